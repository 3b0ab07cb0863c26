"""What our fork hooks need in order to run inside the app's fork() unnoticed."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import os

import threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType

# Seconds in which the hooks have surely returned.
RETURNING = 0.02


def will_execute(hook: FrameType) -> bool:
    """subprocess runs the fork hooks when it has a preexec_fn, though the child is about to become another program."""
    return hook.f_back is not None and hook.f_back.f_globals.get("__name__") == "subprocess"


def with_signals_put_off(work: Callable[[], None]) -> None:
    """Python throws away what a signal handler raises inside a fork hook, even SystemExit.

    So the signals that arrive meanwhile are taken, and sent again once the hook has returned.
    """
    blocked = _signal.valid_signals() - _signal.pthread_sigmask(_signal.SIG_BLOCK, _signal.valid_signals())
    try:
        work()
    finally:
        taken = [info.si_signo for info in iter(lambda: _signal.sigtimedwait(blocked, 0), None)]
        handled = [number for number in taken if callable(_signal.getsignal(number))]
        returned = threads.Event()
        try:
            _send([number for number in taken if number not in handled])
            if handled:
                threads.Thread(lambda: _send_later(handled, returned)).start()
        finally:
            _signal.pthread_sigmask(_signal.SIG_UNBLOCK, blocked)
            returned.set()


def _send(numbers: list[int]) -> None:
    for number in numbers:
        os.kill(os.getpid(), number)


def _send_later(numbers: list[int], returned: threads.Event) -> None:
    returned.wait(1)
    threads.time.sleep(RETURNING)
    _send(numbers)
