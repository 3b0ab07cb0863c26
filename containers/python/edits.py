"""Notices a file that was edited after the process loaded it, as in a bind mount with no reloader."""

from __future__ import annotations

import dis
import os
import warnings
from types import CodeType, FunctionType

import survey
import threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

# By path, the change time at which a file was last found to be what runs.
_current: dict[str, float] = {}
# Code that a probe has rewritten, by id, with itself (to keep the id taken) and its original.
originals: dict[int, tuple[CodeType, CodeType]] = {}


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if type(constant) is CodeType:
            yield from nested(constant)


def _started() -> float:
    """When the container started. A worker's own start won't do: its supervisor may have loaded the file."""
    try:
        with open("/proc/1/stat", "rb") as file:
            ticks = int(file.read().rpartition(b")")[2].split()[19])
    except OSError:
        return 0
    clock = threads.time
    return float(clock.time() - clock.clock_gettime(clock.CLOCK_BOOTTIME) + ticks / os.sysconf("SC_CLK_TCK"))


def _running(path: str) -> set[CodeType]:
    codes = [function.__code__ for function in survey.instances(FunctionType)]
    codes += [frame.f_code for frame in survey.app_frames()]
    own = [originals.get(id(code), (code, code))[1] for code in codes if code.co_filename == path]
    return {inner for code in own for inner in nested(code)}


def _lines(code: CodeType) -> list[int]:
    return sorted({line for _, line in dis.findlinestarts(code) if line})


def _likeness(saved: CodeType, running: CodeType) -> int:
    """0 unless each line of one is certain to be the same line of the other."""
    if saved.co_name != running.co_name or len(_lines(saved)) != len(_lines(running)):
        return 0
    if saved == running:
        return 3
    if (saved.co_code, saved.co_names, saved.co_varnames) != (running.co_code, running.co_names, running.co_varnames):
        return 0
    plain = [[one for one in code.co_consts if type(one) is not CodeType] for code in (saved, running)]
    return 2 if plain[0] == plain[1] else 1


def _differ(saved: set[CodeType], running: set[CodeType]) -> bool:
    """Either side alone proves nothing: a definition may never have run, and a reload leaves old ones about."""
    spelled = [{(code, tuple(_lines(code))) for code in side} for side in (saved, running)]
    names = [{code.co_name for code, _ in spelled[side] - spelled[1 - side]} for side in (0, 1)]
    return bool(names[0] & names[1])


def moved_lines(path: str) -> list[tuple[int, int]] | None:
    """None if the file is what runs. Else each of its lines that still runs, with its number in the running code."""
    try:
        changed = os.stat(path).st_ctime
        if changed < _started() or _current.get(path) == changed:
            return None
        with open(path, "rb") as file:
            source = file.read()
    except OSError:
        return None
    running = _running(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = set(nested(compile(source, path, "exec", dont_inherit=True))) if running else set()
    except (SyntaxError, ValueError):
        return []
    if not _differ(saved, running):
        _current[path] = changed
        return None

    moved: dict[int, int] = {}
    for code in saved:
        ranked = [(_likeness(code, other), other) for other in running]
        best = max(likeness for likeness, _ in ranked)
        twins = [other for likeness, other in ranked if likeness == best]
        if best and len(twins) == 1:
            moved.update(zip(_lines(code), _lines(twins[0])))
    return sorted(moved.items())
