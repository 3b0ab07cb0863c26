"""What the process can tell about itself without running any of the app's code."""

from __future__ import annotations

import gc
import os
import sys
from collections import deque
from functools import partial
from itertools import chain, compress
from types import FunctionType, ModuleType

import threads
from render import name_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import FrameType
    from typing import Any, TypeVar

    T = TypeVar("T")

MAX_THREADS = 1000
MAX_FRAMES = 60
# Python 3.12 freezes a few hundred objects of its own.
FROZEN_BY_PYTHON = 1000
LARGE = 10_000
MAX_WALKED = 300_000
_COLLECTIONS = (dict, list, tuple, set, frozenset, deque)

# sys.audit() looks at its argument only if there is a hook. Then this raises TypeError, and no hook runs.
NOT_AN_EVENT: Any = None

_namespace_of = vars(ModuleType)["__dict__"].__get__
_STDLIB = os.path.dirname(getattr(os, "__file__", "/?")) + "/"


def is_library(path: str) -> bool:
    return path.startswith(("<", _STDLIB)) or "/site-packages/" in path or "/dist-packages/" in path


def absolute(path: str) -> str:
    try:
        return os.path.abspath(path)
    except FileNotFoundError:
        return os.path.normpath("/" + path)  # The working directory has been deleted.


def is_debugged() -> bool:
    """Whether the app was started under a debugpy of its own."""
    return bool(getattr(sys.modules.get("pydevd"), "get_global_debugger", lambda: None)())


def tracing_obstacle() -> str | None:
    """What the process has that rules tracing out. tracing.py gives the reasons."""
    if sys.version_info >= (3, 12):
        return None
    try:
        sys.audit(NOT_AN_EVENT)
    except TypeError:
        return "an audit hook (sys.addaudithook)"
    debugging = sys.flags.dev_mode or "debug" in os.environ.get("PYTHONMALLOC", "") or hasattr(sys, "gettotalrefcount")
    return "the debug allocator (-X dev or PYTHONMALLOC)" if debugging and sys.version_info < (3, 9) else None


def frames_from(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def app_frames() -> Iterator[FrameType]:
    for ident, top in threads.current_frames().items():
        if not threads.is_ours(ident):
            yield from frames_from(top)


def instances(kind: type[T]) -> list[T]:
    """The app must not run while we hold all objects: tuple() fails if its unfinished result is held."""
    held: list[Any] = []
    found: list[T] = []
    # With no GIL it runs anyway. Every function refers to the builtins, and no unfinished tuple does.
    alone = getattr(sys, "_is_gil_enabled", lambda: True)()
    scan = gc.get_objects if alone else partial(gc.get_referrers, vars(sys.modules["builtins"]))
    fits = map(partial(type.__subclasscheck__, kind), map(type, held))
    threads.in_one_go(
        map(held.extend, map(threads.call, [scan])),
        map(found.extend, [compress(held, fits)]),
        map(threads.call, [held.clear]),
    )
    frozen = _reachable() if gc.get_freeze_count() > FROZEN_BY_PYTHON else ()
    return list({id(item): item for item in chain(found, frozen) if issubclass(type(item), kind)}.values())


def _reachable() -> Iterator[Any]:
    """gc.freeze() hides objects from the collector's lists, so walk to them from the modules.

    Large collections are data, and to note all that is in them could take more memory than there is.
    """
    seen: set[int] = set()
    waiting: deque[object] = deque(module_namespaces())
    while waiting and len(seen) < MAX_WALKED:
        item = waiting.popleft()
        yield item
        for part in () if is_large(item, LARGE) else gc.get_referents(item):
            if gc.is_tracked(part) and id(part) not in seen:
                seen.add(id(part))
                waiting.append(part)


def is_large(item: Any, size: int) -> bool:
    kind = type(item)
    return issubclass(kind, _COLLECTIONS) and any(issubclass(kind, b) and b.__len__(item) > size for b in _COLLECTIONS)


def module_namespaces() -> list[dict[str, Any]]:
    """Reading a namespace directly keeps a lazy module from importing itself."""
    return [_namespace_of(m) for m in list(sys.modules.values()) if issubclass(type(m), ModuleType)]


def sources(thorough: bool) -> dict[str, object]:
    """The Python files that are loaded, and the folders that others could be imported from."""
    modules = module_namespaces()
    files = {namespace.get("__file__") for namespace in modules if type(namespace.get("__file__")) is str}
    for frame in app_frames():
        files.add(frame.f_code.co_filename)
    if thorough:
        # Code that was loaded by its path, as plug-ins are, need not be in sys.modules.
        files.update(function.__code__.co_filename for function in instances(FunctionType))
    return {
        "files": sorted(absolute(path) for path in files if path and not path.startswith(("<", "/<"))),
        "roots": [absolute(path) for path in ("", *sys.path) if type(path) is str],
        "standard": _STDLIB,
    }


def exception_names() -> list[str]:
    kinds: list[type] = [BaseException]
    for kind in kinds:
        kinds.extend(type.__subclasses__(kind))
    return sorted({name_of(kind) for kind in kinds})


def outline(top: FrameType | None, limit: int = MAX_FRAMES) -> list[dict[str, object]]:
    frames: list[dict[str, object]] = []
    for frame in frames_from(top):
        path = frame.f_code.co_filename
        if len(frames) == limit:
            break
        if path.startswith(("<frozen dockpry", "/<dockpry>/")):
            frames.clear()  # Whatever lies above our own frame, we called.
        else:
            path = path if path.startswith("<") else absolute(path)
            frames.append({"name": frame.f_code.co_name, "path": path, "line": frame.f_lineno or 0})
    return frames


def stacks() -> list[dict[str, object]]:
    tops = [item for item in reversed(threads.current_frames().items()) if not threads.is_ours(item[0])]
    return [{"name": threads.name_of(ident), "frames": outline(top)} for ident, top in tops[:MAX_THREADS]]
