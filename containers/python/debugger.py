"""One DAP session with pydevd, with tracing on only while a breakpoint, step or pause needs it."""

from __future__ import annotations

from itertools import count
from types import SimpleNamespace

import pydevd_host
import survey
import threads
import wire
from expressions import compile_expression
from interruptions import raise_if_signalled, set_own_trace
from keepalive import Keepalive
from lines import is_repeat
from render import mro_of, name_of
from tracers import Monitoring, Settrace

TYPE_CHECKING = False
if TYPE_CHECKING:
    from _socket import socket
    from types import FrameType, TracebackType
    from typing import Any

_load = pydevd_host.importer.load
pydevd = _load("pydevd")
_RUNNING = pydevd.STATE_RUN
_Schema = _load("_pydevd_bundle._debug_adapter.pydevd_base_schema").BaseSchema
# Frames that a stop needs below the recursion limit.
_ROOM = 50
# What the service puts between the conditions of breakpoints that share a line.
_ANY_OF = "\0"
# pydevd's caches outlive a session and are keyed by this number, so no two sessions may share one.
_generations = count(step=1 << 20)
# pydevd asks about a hit only when there is a condition, and we want a say in all of them.
_load("_pydevd_bundle.pydevd_breakpoints").LineBreakpoint.has_condition = True
# It would import the app's modules to find an exception's class. We match by name.
_load("_pydevd_bundle.pydevd_breakpoints").get_exception_class = lambda _name: None


_ThreadState = _load("_pydevd_bundle.pydevd_additional_thread_info_regular").PyDBAdditionalThreadInfo
_update_stepping_info = _ThreadState.update_stepping_info


def _update_and_wake(info: Any) -> None:
    """pydevd wakes some other thread here, so every step and resume would wait for its 200 ms poll."""
    _update_stepping_info(info)
    engine, thread = pydevd.get_global_debugger(), info.weak_thread and info.weak_thread()
    if engine and thread:
        engine.get_internal_queue_and_event(pydevd.get_thread_id(thread))[1].set()


_ThreadState.update_stepping_info = _update_and_wake


class Debugger(pydevd.PyDB):  # type: ignore[name-defined, misc]
    def __init__(self, connection: socket, link: wire.Wire) -> None:
        _release_threads()
        super().__init__()
        # pydevd would keep the threads of every session, and the id of every frame and variable.
        _load("_pydevd_bundle.pydevd_constants")._thread_id_to_thread_found.clear()
        _Schema.initialize_ids_translation()
        self.mtime = next(_generations)
        self.get_exception_breakpoint = _exception_breakpoint
        self._connection = connection
        self._link = link
        self._keepalive = Keepalive()
        self.switching = threads.RLock()
        self._tracing = False
        self._conditions: dict[str, Any] = {}
        self._complained: set[tuple[str, str, int]] = set()
        try:
            self._tracer = (Monitoring if pydevd.PYDEVD_USE_SYS_MONITORING else Settrace)(self)
        except Exception:
            pydevd.set_global_debugger(None)
            connection.close()
            raise

        log = _load("_pydev_bundle.pydev_log")._LoggingGlobals
        log._debug_stream = SimpleNamespace(write=lambda text: link.emit("log", text=text), flush=lambda: None)
        log._debug_stream_initialized = True

        self.writer = pydevd.WriterThread(connection, self)
        self.reader = pydevd.ReaderThread(connection, self, pydevd.PyDevJsonCommandProcessor, None)
        handle = self.reader.process_net_command_json

        def handle_and_retrace(engine: Any, request: bytes) -> None:
            # The answer must not leave before tracing is on, or a request sent right after could miss it.
            with self.switching:
                handle(engine, request)
                self._retrace()

        self.reader.process_net_command_json = handle_and_retrace
        self.add_dap_messages_listener(SimpleNamespace(before_send=self._after_retrace, after_receive=id))
        self.writer.start()
        self.reader.start()
        self._create_pydb_command_thread()

    def _after_retrace(self, _message: object) -> None:
        with self.switching:
            pass

    def _retrace(self) -> None:
        with self.switching:
            busy = any(info.pydev_step_cmd != -1 or info.pydev_state != _RUNNING for info in _thread_states())
            wanted = bool(busy or self.break_on_caught_exceptions or any(list(self.breakpoints.values())))
            wanted = wanted and not self.pydb_disposed
            if wanted != self._tracing:
                self._tracing = wanted
                self._tracer.switch(wanted)

    def stop(self) -> None:
        """Resumes every thread and takes tracing off. Any thread may call it, any number of times."""
        with self.switching:
            if self.pydb_disposed:
                return
            self._dispose()
        for thread in (self.writer, self.reader, self.py_db_command_thread):
            thread.do_kill_pydev_thread()
        for thread in list(self.created_pydb_daemon_threads):
            thread.do_kill_pydev_thread()
        self.hang_up()
        for thread in (self.writer, self.reader, self.py_db_command_thread):
            if thread is not threads.current_thread():
                thread.join(1)
        self._connection.close()

    def hang_up(self) -> None:
        wire.hang_up(self._connection)

    def abandon(self) -> None:
        """In a forked child, where our threads are gone and may have held any lock."""
        self.switching, self._main_lock = threads.RLock(), threads.Lock()
        _load("_pydevd_bundle.pydevd_constants").after_fork()
        if not self.pydb_disposed:
            self._dispose()
        self._connection.close()

    def _dispose(self) -> None:
        self.breakpoints: dict[str, Any] = {}
        self.break_on_caught_exceptions: dict[str, Any] = {}
        self.pydb_disposed = True
        _release_threads()
        self._retrace()
        self._tracer.close()
        # Threads on their way out of a stop still look it up, so it stays, disposed, until the next.

    # What follows overrides pydevd.

    def dispose_and_kill_all_pydevd_threads(self, *_arguments: object, **_keywords: object) -> None:
        self.stop()

    def get_plugin_lazy_init(self) -> None:
        return None

    def enable_tracing(self, thread_trace_func: Any = None, apply_to_all_threads: bool = False) -> None:
        set_own_trace(thread_trace_func)
        if not self._tracing:
            set_own_trace(None)  # It was switched off while this thread was on its way here.

    def do_wait_suspend(self, thread: Any, *arguments: Any, **keywords: Any) -> None:
        try:
            with self._keepalive:
                super().do_wait_suspend(thread, *arguments, **keywords)
        except BaseException as error:
            # Mostly a signal handler of the app's has raised, as for a timeout. The thread is gone from its stop.
            _release(thread.additional_info)
            body = {"threadId": _Schema._translate_id_to_dap(pydevd.get_thread_id(thread)), "by": name_of(type(error))}
            event = {"type": "event", "event": "interrupted", "body": body}
            self.writer.add_command(_load("_pydevd_bundle.pydevd_net_command").NetCommand(0, 0, event, is_json=True))
            raise
        finally:
            self._retrace()

    def handle_breakpoint_condition(self, _info: Any, breakpoint: Any, frame: FrameType) -> bool:
        if is_repeat(frame.f_code, frame.f_lineno, frame.f_lasti):
            return False
        conditions = (breakpoint.condition or "").split(_ANY_OF)
        holds = any(not text or self._holds(text, frame) for text in conditions)
        if holds and not _has_room(_ROOM):
            self._link.emit(
                "log", text=f"A hit in {frame.f_code.co_name} was passed over: it is at the recursion limit."
            )
            return False
        return holds

    def _holds(self, text: str, frame: FrameType) -> bool:
        try:
            if text not in self._conditions:
                self._conditions[text] = compile_expression(text, False)
            return bool(self._conditions[text](frame.f_globals, frame.f_locals))
        except Exception as error:
            raise_if_signalled(error)
            path = survey.absolute(frame.f_code.co_filename)
            if (text, path, frame.f_lineno) not in self._complained:
                self._complained.add((text, path, frame.f_lineno))
                cause = f"{type(error).__name__}: {error}"[:300]
                self._link.emit("conditionFailed", error=cause, path=path, line=frame.f_lineno, condition=text)
            return False

    def exclude_exception_by_filter(self, _breakpoint: Any, trace: TracebackType) -> bool:
        """An exception stops once, in the first of the user's frames that it passes through."""
        in_library = []
        entry: TracebackType | None = trace
        while entry:
            in_library.append(survey.is_library(entry.tb_frame.f_code.co_filename))
            entry = entry.tb_next
        return in_library[0] or not all(in_library[1:])


def _thread_states() -> list[Any]:
    return [info for info in (getattr(t, "additional_info", None) for t in list(threads._active.values())) if info]


def _has_room(frames: int) -> bool:
    try:
        return frames == 0 or _has_room(frames - 1)
    except RecursionError:
        return False


def _release(info: Any) -> None:
    info.pydev_state, info.pydev_step_stop = _RUNNING, None
    info.pydev_step_cmd = info.pydev_original_step_cmd = -1
    info.update_stepping_info()


def _release_threads() -> None:
    for info in _thread_states():
        _release(info)


def _exception_breakpoint(kind: type, breakpoints: dict[str, Any]) -> Any:
    names = [name_of(base) for base in mro_of(kind)]
    return next((found for name, found in breakpoints.items() if name.rpartition(".")[2] in names), None)
