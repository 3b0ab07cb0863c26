"""Turns any value into bounded text, from its structure alone.

No __repr__, property, __getattr__ or __iter__ of the app's is ever called, so rendering can't
consume an iterator, run a lazy query, hang or raise.
"""

from __future__ import annotations

from collections import deque
from itertools import islice
from types import (
    BuiltinFunctionType,
    FunctionType,
    GeneratorType,
    GetSetDescriptorType,
    MemberDescriptorType,
    ModuleType,
)

from interruptions import raise_if_signalled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

MAX_ITEMS = 20

mro_of: Callable[[type], tuple[type, ...]] = vars(type)["__mro__"].__get__
_members_of: Callable[[type], dict[str, Any]] = vars(type)["__dict__"].__get__
name_of: Callable[[type], str] = vars(type)["__name__"].__get__
_module_of: Callable[[type], object] = vars(type)["__module__"].__get__

_SCALARS = (bool, float, complex, range, type(None), type(...))
_CODE = (BuiltinFunctionType, FunctionType, GeneratorType)
# Standard modules whose types are small values with harmless methods.
_VALUE_MODULES = ("datetime", "decimal", "fractions", "ipaddress", "pathlib", "pathlib._local", "uuid", "zoneinfo")
_BRACKETS: dict[Any, str] = {list: "[]", tuple: "()", set: "{}", frozenset: "{}", deque: "[]"}
MISSING = object()


def class_member(kind: type, name: str) -> Any:
    for base in mro_of(kind):
        if name in _members_of(base):
            return _members_of(base)[name]
    return MISSING


def is_enum(kind: type) -> bool:
    return class_member(kind, "_member_map_") is not MISSING


def is_value(kind: type) -> bool:
    return _module_of(kind) in _VALUE_MODULES


def has_own_repr(value: object) -> bool:
    """Whether someone wrote a __repr__ for this class, as opposed to generating or inheriting one."""
    method = class_member(type(value), "__repr__")
    return type(method) is FunctionType and not hasattr(method, "__wrapped__") and method.__code__.co_filename[0] != "<"


def namespace(value: object) -> dict[str, Any]:
    """The instance dictionary, unless the class has put code of its own in front of it."""
    descriptor = class_member(type(value), "__dict__")
    if type(descriptor) in (GetSetDescriptorType, MemberDescriptorType):
        found = descriptor.__get__(value)
        if type(found) is dict:
            return found
    return {}


def _fields(value: object) -> list[tuple[str, object]]:
    fields = [item for item in list(namespace(value).items())[:200] if type(item[0]) is str]
    for base in mro_of(type(value)):
        if "__slots__" in _members_of(base):
            for name, member in list(_members_of(base).items()):
                if type(member) is MemberDescriptorType and not name.startswith("__"):
                    try:
                        fields.append((name, member.__get__(value)))
                    except AttributeError:
                        pass
    return [field for field in fields if not field[0].startswith("_")] or fields


class _Renderer:
    def __init__(self, size: int) -> None:
        self._left = size
        self._open: set[int] = set()

    def value(self, value: Any, depth: int) -> str:
        text = self._leaf(value)
        if text is not None:
            self._left -= len(text) + 2
            return text
        if id(value) in self._open:
            return "<cycle>"
        self._open.add(id(value))
        try:
            return self._branch(value, depth - 1)
        finally:
            self._open.discard(id(value))

    def _leaf(self, value: Any) -> str | None:
        kind = type(value)
        bases = mro_of(kind)
        if any(kind is known for known in _SCALARS + _CODE) or is_value(kind):
            return repr(value)
        if issubclass(kind, type):
            return f"<class '{name_of(value)}'>"
        if issubclass(kind, ModuleType):
            return f"<module {self.value(namespace(value).get('__name__'), 0)}>"
        if is_enum(kind) and type(namespace(value).get("_name_")) is str:
            return f"{name_of(kind)}.{namespace(value)['_name_']}"
        if int in bases:
            bits = int.bit_length(value)
            return int.__repr__(value) if bits < 2000 else f"<int of {bits} bits>"
        if float in bases:
            return float.__repr__(value)
        base: Any
        for base in (str, bytes, bytearray):
            if base in bases:
                length, room = base.__len__(value), max(self._left, 40)
                text = repr(base.__getitem__(value, slice(room)))
                return text if length <= room else f"{text}\u2026 ({length} long)"
        return None

    def _branch(self, value: Any, depth: int) -> str:
        kind = type(value)
        bases, name = mro_of(kind), name_of(kind)

        def named(field: tuple[str, object]) -> str:
            self._left -= len(field[0])
            return f"{field[0][:80]}={self.value(field[1], depth)}"

        def entry(item: tuple[object, object]) -> str:
            return f"{self.value(item[0], depth)}: {self.value(item[1], depth)}"

        if dict in bases:
            text = "{" + self._join(dict.items(value), dict.__len__(value), entry, depth) + "}"
            return text if kind is dict else f"{name}({text})"
        if tuple in bases and type(class_member(kind, "_fields")) is tuple:
            names = class_member(kind, "_fields")
            return f"{name}({self._join(zip(names, tuple.__iter__(value)), len(names), named, depth)})"
        if BaseException in bases:
            value, bases = vars(BaseException)["args"].__get__(value), (tuple,)
            return f"{name}({self._join(value, len(value), lambda item: self.value(item, depth), depth)})"
        for base, brackets in _BRACKETS.items():
            if base in bases:
                opening, closing = brackets[0], brackets[1]
                length = base.__len__(value)
                items = self._join(base.__iter__(value), length, lambda item: self.value(item, depth), depth)
                if opening == "{" and not length:
                    return f"{name}()"
                text = opening + items + ("," if opening == "(" and length == 1 else "") + closing
                return text if any(kind is plain for plain in (list, tuple, set)) else f"{name}({text})"
        fields = _fields(value)
        self._left -= len(name)
        return f"{name}({self._join(fields, len(fields), named, depth)})" if fields else f"<{name}>"

    def _join(self, items: Iterable[Any], total: int, show: Callable[[Any], str], depth: int) -> str:
        if depth < 0 and total:
            return "\u2026"
        parts = []
        for item in list(islice(items, MAX_ITEMS)):
            if self._left <= 0:
                break
            parts.append(show(item))
        self._left -= 2
        if len(parts) < total:
            parts.append(f"\u2026 {total - len(parts)} more")
        return ", ".join(parts)


def render(value: object, depth: int = 3, size: int = 400) -> str:
    """About `size` characters, and `depth` levels of nesting."""
    try:
        return _Renderer(size).value(value, depth)
    except Exception as error:
        raise_if_signalled(error)
        return f"<{name_of(type(value))}>"  # Another thread changed it meanwhile.
