"""Turns tracing on and off for every thread, on Python 3.11 and older.

Those versions can only set the calling thread's trace function, and pydevd's way round that is a
native library built for few platforms. Here each thread's state is made current in turn.

sys.settrace() calls audit hooks. One would run on another thread's state, and crash the process.
"""

from __future__ import annotations

import ctypes
import gc
import sys
from collections import deque
from functools import lru_cache
from itertools import chain, repeat, takewhile

import survey
from threads import call

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


@lru_cache(maxsize=None)
def _api(name: str, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(ctypes.c_void_p, *arguments)((name, ctypes.pythonapi))


def _set_everywhere(function: Any) -> bool:
    """False, with nothing changed, if the process has an audit hook."""
    pointer = ctypes.c_void_p
    swap, following = _api("PyThreadState_Swap", pointer), _api("PyThreadState_Next", pointer)
    own, interpreter = _api("PyThreadState_Get")(), _api("PyInterpreterState_Main")()
    states: list[int] = []
    # Every step is a lazy iterator over C functions, and one deque() runs them all. No bytecode
    # runs in between, so the GIL is never given up: no thread can end while we hold its state, and
    # none runs while its state is current here. The collector is off because finalisers are bytecode.
    steps = chain(
        map(sys.audit, [survey.NOT_AN_EVENT]),
        map(states.append, map(_api("PyInterpreterState_ThreadHead", pointer), [interpreter])),
        map(states.append, takewhile(bool, map(following, states))),
        zip(map(swap, states), map(sys.settrace, repeat(function)), map(swap, repeat(own))),
    )
    collecting = gc.isenabled()
    try:
        deque(chain(map(call, [gc.disable]), steps, map(call, [gc.enable] * collecting)), 0)
    except TypeError:
        return False
    finally:
        if collecting:
            gc.enable()
    return True


def start(function: Any) -> bool:
    sys.modules["threading"].settrace(function)
    return _set_everywhere(function)


def stop() -> bool:
    sys.modules["threading"].settrace(None)
    stopped = _set_everywhere(None)
    for frame in survey.app_frames():
        frame.f_trace = None
    return stopped
