"""Reaches a line on Python 3.11 and older, by recompiling its function with a call added.

Only functions whose code is exactly what the file on disk compiles to are swapped, so an edit that
the process has not loaded can never slip in.
"""

from __future__ import annotations

import ast
import os
import sys
from importlib.machinery import SourceFileLoader
from types import CodeType, FunctionType

import survey
import threads
from code_objects import ProbingLoader, compiling_quietly, nested, originals
from interruptions import raise_if_signalled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from typing import Any

    from probes import Probe

    Lines = dict[int, list[Probe]]

_RUNNING = "a call that is already running keeps its old code, so only later calls are captured"
_UNREACHABLE = "the line is outside any function, or the file changed after the process loaded it"


def _insert_calls(tree: ast.AST, lines: Lines) -> set[int]:
    """Puts a call before the first statement that starts on each line, and returns the lines found."""
    found: set[int] = set()
    for parent in list(ast.walk(tree)):
        for field in ("body", "orelse", "finalbody"):
            block = getattr(parent, field, None)
            for statement in list(block) if isinstance(block, list) else ():
                line = statement.lineno
                if line in lines and line not in found:
                    found.add(line)
                    for index in range(len(lines[line])):
                        visit = ast.Attribute(ast.Constant(f"\0probe {line} {index}"), "visit", ast.Load())
                        call = ast.Expr(ast.Call(visit, [], []))
                        for node in ast.walk(call):
                            ast.copy_location(node, statement)
                        block.insert(block.index(statement), call)  # type: ignore[union-attr]
    return found


def _merge(original: CodeType, marked: CodeType, probes: dict[str, Probe]) -> CodeType:
    """The marked code with probes in place of their markers; the original itself where it has none."""
    inner = iter([constant for constant in original.co_consts if type(constant) is CodeType])
    constants, changed = [], False
    for constant in marked.co_consts:
        if type(constant) is CodeType:
            before = next(inner)
            constant = _merge(before, constant, probes)
            changed |= constant is not before
        elif type(constant) is str and constant in probes:
            constant, changed = probes[constant], True
        constants.append(constant)
    if not changed:
        return original
    code = marked.replace(co_consts=tuple(constants))
    originals[id(code)] = (code, original)
    return code


class _File:
    def __init__(self, filename: str, lines: Lines) -> None:
        with open(filename, "rb") as file, compiling_quietly(filename):
            tree = ast.parse(file.read(), filename)
            self.original = compile(tree, filename, "exec", dont_inherit=True)
            self.found = _insert_calls(tree, lines)
            marked = compile(tree, filename, "exec", dont_inherit=True)
        probes = {f"\0probe {line} {index}": probe for line in lines for index, probe in enumerate(lines[line])}
        self.rewritten = _merge(self.original, marked, probes)
        pairs = zip(nested(self.original), nested(self.rewritten))
        self.swaps = {(old.co_name, old.co_firstlineno): (old, new) for old, new in pairs if old is not new}


def _holds(code: CodeType, probe: Probe) -> bool:
    return any(constant is probe for constant in code.co_consts)


class Hooks:
    def __init__(self) -> None:
        self._wanted: dict[str, Lines] = {}
        self._finding: set[tuple[int, str]] = set()

    def set(self, wanted: dict[str, Lines]) -> dict[tuple[str, int], dict[str, str]]:
        self.abandon()
        self._wanted = wanted
        if wanted:
            sys.meta_path.insert(0, self)
        by_filename: dict[str, list[FunctionType]] = {}
        for function in survey.instances(FunctionType):
            code = function.__code__
            if id(code) in originals:
                function.__code__ = originals[id(code)][1]
            by_filename.setdefault(code.co_filename, []).append(function)
        # Code that only this table still refers to can't turn up in a function again.
        for key in [key for key in originals if sys.getrefcount(originals[key][0]) <= 2]:
            del originals[key]

        remarks: dict[tuple[str, int], dict[str, str]] = {}
        names = {os.path.basename(path) for path in wanted}
        loaded = {os.path.realpath(name): name for name in by_filename if os.path.basename(name) in names}
        for path, lines in wanted.items():
            filename = loaded.get(path, path)
            for line, remark in self._rewrite(filename, lines, by_filename.get(filename, [])).items():
                remarks[path, line] = remark
        return remarks

    def _rewrite(self, filename: str, lines: Lines, functions: list[FunctionType]) -> dict[int, dict[str, str]]:
        try:
            file = _File(filename, lines)
        except (OSError, SyntaxError, StopIteration) as error:
            return {line: {"problem": f"its source can't be compiled ({error})"} for line in lines}
        remarks = {line: {"problem": "no statement starts on that line"} for line in lines if line not in file.found}

        reached: list[CodeType] = []
        for function in functions:
            code = function.__code__
            old, new = file.swaps.get((code.co_name, code.co_firstlineno), (None, None))
            if new and old == code:
                originals[id(new)] = (new, code)
                function.__code__ = new
                reached.extend(nested(new))
        for line, probes in lines.items():
            if functions and not any(_holds(code, probes[0]) for code in reached):
                remarks.setdefault(line, {"problem": _UNREACHABLE})
        for frame in survey.app_frames():
            key = (frame.f_code.co_name, frame.f_code.co_firstlineno)
            if frame.f_code.co_filename == filename and key in file.swaps:
                for line, probes in lines.items():
                    if _holds(file.swaps[key][1], probes[0]):
                        remarks.setdefault(line, {"note": _RUNNING})
        return remarks

    def abandon(self) -> None:
        self._wanted = {}
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Rewrites a module that is imported later, as it loads."""
        stem = name.rpartition(".")[2]
        if not any(wanted.endswith((f"/{stem}.py", f"/{stem}/__init__.py")) for wanted in self._wanted):
            return None
        # A finder of the app's may ask all the others in turn too, and so come back here.
        search = (threads.get_ident(), name)
        if search in self._finding:
            return None
        self._finding.add(search)
        try:
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            spec = next(filter(None, (finder.find_spec(name, path, target) for finder in finders)), None)
        finally:
            self._finding.discard(search)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            lines = self._wanted.get(os.path.realpath(spec.origin))
            try:
                if lines:
                    loader = ProbingLoader(name, spec.origin)
                    loader.code = _File(spec.origin, lines).rewritten
                    spec.loader = loader
            except Exception as error:
                raise_if_signalled(error)  # Or else it loads as it would have without us.
        return spec
