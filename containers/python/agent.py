"""The agent's life: it serves one connection, and undoes everything when that ends."""

from __future__ import annotations

import atexit
import os
import sys

import threads

threads.import_threading_safely()

import survey  # noqa: E402
import wire  # noqa: E402

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType
    from typing import Any

    from debugger import Debugger
    from probes import Probes

# How long a new worker waits for its breakpoints. Celery kills a child that takes 4 s to start.
CHILD_WAIT = 2.5

# Shared with agents of other dockpry versions in this process.
_shared = vars(sys.modules["_dockpry"])
_shared.setdefault("owner", threads.Lock())
_current: Agent | None = None
_followed: tuple[str, int] | None = None
# In a new worker: it was to wait for its breakpoints, and went on without them.
_went_on = False


class Agent:
    def __init__(self, address: str, injector: int, in_job: bool) -> None:
        self.released = threads.Event()
        self.armed = False
        self.followed: tuple[str, int] | None = None
        self.unfollowed_forks = 0
        self._address = address
        self._injector = injector
        self._in_job = in_job
        self._wire: wire.Wire | None = None
        self._probes: Probes | None = None
        self._debugger: Debugger | None = None

    def run(self) -> None:
        global _current
        try:
            link = self._wire = wire.Wire(wire.connect(self._address, self._injector), self._in_job)
        except OSError:
            # An injection that was given up on, and has run late.
            self.released.set()
            return
        owner = _shared["owner"]
        owned = owner.acquire(True, 3)
        try:
            link.emit("hello", taken=not owned, debugged=survey.is_debugged(), obstacle=survey.tracing_obstacle())
            if owned:
                _current = self
                self._serve(link)
        finally:
            self.released.set()
            try:
                self.stop()
            finally:
                if owned:
                    _current = None
                    owner.release()
                link.close()

    def _serve(self, link: wire.Wire) -> None:
        handlers: dict[str, Callable[..., object]] = {
            "ready": self._ready,
            "followForks": self._follow_forks,
            "unfollowedForks": lambda: self.unfollowed_forks,
            "sources": survey.sources,
            "stacks": survey.stacks,
            "exceptionNames": survey.exception_names,
            "check": _check,
            "movedLines": _moved_lines,
            "setProbes": lambda probes: self._probing(link).set(probes),
            "dropped": lambda: self._probing(link).take_dropped(),
            "loadDebugger": _load_debugger,
            "startDebugger": lambda address: self._start_debugger(link, address),
            "stopDebugger": self._stop_debugger,
            "stop": self.stop,
        }
        for request in iter(link.receive, None):
            try:
                with _shared["importing"]:
                    body = handlers[request["command"]](**request["arguments"])
                link.respond(request, success=True, body=body)
            except Exception as error:
                link.respond(request, success=False, message=f"{type(error).__name__}: {error}")

    def _ready(self) -> dict[str, bool]:
        global _went_on
        self.armed = True
        late, _went_on = _went_on, False
        self.released.set()
        return {"late": late}

    def _follow_forks(self, address: str | None) -> None:
        self.followed = (address, self._injector) if address else None
        self.unfollowed_forks = 0

    def _probing(self, link: wire.Wire) -> Probes:
        from probes import Probes

        self._probes = self._probes or Probes(link)
        return self._probes

    def _start_debugger(self, link: wire.Wire, address: str) -> None:
        from debugger import Debugger

        self._stop_debugger()
        self._debugger = Debugger(wire.connect(address, self._injector), link)

    def _stop_debugger(self) -> None:
        # It stays on record meanwhile, or a child forked just then would keep its breakpoints.
        debugger = self._debugger
        try:
            if debugger:
                debugger.stop()
        finally:
            self._debugger = None

    def stop(self) -> None:
        probes, self._probes = self._probes, None
        try:
            self._stop_debugger()
        finally:
            if probes:
                probes.set([])

    def abandon(self) -> None:
        """In a forked child: let go without touching what the parent still uses."""
        if self._debugger:
            self._debugger.abandon()
        if self._probes:
            self._probes.abandon()
        if self._wire:
            self._wire.connection.close()


def _check(expression: str, pure: bool) -> str | None:
    from expressions import problem_with

    return problem_with(expression, pure)


def _moved_lines(path: str) -> object:
    from edits import moved_lines

    return moved_lines(path)


def _load_debugger(**arguments: Any) -> object:
    import pydevd_host

    return pydevd_host.load(**arguments)


def start(address: str, injector: int, in_job: bool = False) -> Agent:
    agent = Agent(address, injector, in_job)
    threads.Thread(agent.run).start()
    return agent


def follow(address: str, injector: int) -> None:
    """In a supervisor: have each child that it forks call in before it does any work."""
    global _followed
    _followed = (address, injector)


def _where_children_call() -> tuple[str, int] | None:
    agent = _current
    return agent.followed if agent and agent.followed else _followed


def _will_execute(hook: FrameType) -> bool:
    """subprocess runs the fork hooks when it has a preexec_fn, though the child is about to become another program."""
    return hook.f_back is not None and hook.f_back.f_globals.get("__name__") == "subprocess"


def _in_parent() -> None:
    agent = _current
    if agent and not _where_children_call() and not _will_execute(sys._getframe()):
        agent.unfollowed_forks += 1


def _in_child() -> None:
    global _current, _followed, _went_on
    inherited, followed = _current, _where_children_call()
    _current, _followed, _went_on = None, None, False
    _shared["owner"] = threads.Lock()
    threads.forget_ours()
    if inherited:
        inherited.abandon()
    if followed and not _will_execute(sys._getframe()) and os.path.exists(f"/proc/{followed[1]}"):
        agent = start(*followed, in_job=inherited is not None)
        agent.released.wait(CHILD_WAIT)
        _went_on = not agent.armed


def _at_exit() -> None:
    # Our threads die with the interpreter, and a stop after that could never be resumed.
    if _current:
        _current.stop()


os.register_at_fork(after_in_parent=_in_parent, after_in_child=_in_child)
atexit.register(_at_exit)
