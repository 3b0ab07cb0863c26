"""Sets every thread's trace function, on Python 3.11 and older.

Those versions can only set the calling thread's, and pydevd's way round that is a native library
built for few platforms. Here the C API does it, in one go, so no thread can end while we hold its
state. An audit hook is bytecode that would run in the middle, so a process with one is refused.
"""

from __future__ import annotations

import ctypes
import sys
from itertools import repeat, takewhile

import survey
from threads import in_one_go

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

_POINTER = ctypes.c_void_p


def _api(name: str, *arguments: Any, result: Any = _POINTER) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_own_state = _api("PyThreadState_Get")
_interpreter = _api("PyInterpreterState_Main")()
_first_state = _api("PyInterpreterState_ThreadHead", _POINTER)
_next_state = _api("PyThreadState_Next", _POINTER)


def _find_trampoline() -> int:
    """The C function that calls a Python trace function. A thread's state holds it two words before that one."""

    def marker(*_event: object) -> None:
        pass

    sys.settrace(marker)
    words = list((_POINTER * 16).from_address(_own_state()))
    sys.settrace(None)
    return int(words[words.index(id(marker)) - 2])


if sys.version_info >= (3, 9):
    _trampoline = _find_trampoline()
    _set_trace = _api("_PyEval_SetTrace", _POINTER, _POINTER, _POINTER, result=ctypes.c_int)

    def _setting(states: list[int], function: Any) -> Iterable[object]:
        return map(_set_trace, states, repeat(function and _trampoline), repeat(function and id(function)))

else:
    _swap = _api("PyThreadState_Swap", _POINTER)

    def _setting(states: list[int], function: Any) -> Iterable[object]:
        """Each state is made current in turn, which the debug allocator takes for a missing GIL."""
        return zip(map(_swap, states), map(sys.settrace, repeat(function)), map(_swap, repeat(_own_state())))


def set_everywhere(function: Any) -> bool:
    """False if the process has an audit hook. Then only threads that start from now on are reached."""
    sys.modules["threading"].settrace(function)
    states: list[int] = []
    try:
        in_one_go(
            map(sys.audit, [survey.NOT_AN_EVENT]),
            map(states.append, map(_first_state, [_interpreter])),
            map(states.append, takewhile(bool, map(_next_state, states))),
            _setting(states, function),
        )
    except TypeError:
        return False
    return True
