"""The two ways in which pydevd follows the app's threads, each with a switch that pydevd lacks."""

from __future__ import annotations

import sys
from functools import partial
from types import SimpleNamespace

import pydevd_host
import survey
import threads
from interruptions import set_own_trace

if sys.version_info < (3, 12):
    import trace_guard
    from tracing import set_everywhere

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType
    from typing import Any

_load = pydevd_host.importer.load
pydevd = _load("pydevd")


# Seconds between renewals. Python drops a trace function that raises, as at the recursion limit.
RENEWAL = 1


class Settrace:
    """Python 3.11 and older."""

    def __init__(self, engine: Any) -> None:
        if survey.tracing_obstacle():
            raise RuntimeError(f"the app now has {survey.tracing_obstacle()}, so it can only be observed")
        self._engine = engine
        self._off = threads.Event()
        engine.fix_top_level_trace_and_get_trace_func = self._tracer_for_thread
        engine.trace_dispatch = partial(trace_guard.guard(trace_guard.dispatching.trace_dispatch), engine)

    @staticmethod
    def _tracer_for_thread(engine: Any, _frame: FrameType) -> tuple[Any, bool]:
        """pydevd's own looks on the stack for a Thread of its threading module, which the app's are not."""
        thread = threads.current_thread()
        if thread.pydev_do_not_trace:
            set_own_trace(None)
            return None, False
        info = engine.set_additional_thread_info(thread)
        if info.thread_tracer is None or info.thread_tracer._args[0] is not engine:
            caches = (trace_guard.dispatching.global_cache_skips, trace_guard.dispatching.global_cache_frame_skips)
            info.thread_tracer = trace_guard.dispatching.ThreadTracer((engine, thread, info, *caches))
        return info.thread_tracer, True

    def switch(self, on: bool) -> None:
        trace_guard.on = on
        if on:
            off = self._off = threads.Event()
            self._install()
            self._engine.set_tracing_for_untraced_contexts()
            threads.Thread(lambda: self._renew(off)).start()
            return
        self._off.set()
        set_everywhere(None)
        for frame in survey.app_frames():
            frame.f_trace = None

    def _install(self) -> None:
        if not set_everywhere(self._engine.trace_dispatch):
            self._engine.hang_up()  # The service connects again, and is told why that fails.

    def _renew(self, off: threads.Event) -> None:
        while not off.wait(RENEWAL):
            with self._engine.switching:
                if not off.is_set():
                    self._install()

    def close(self) -> None:
        pass


class Monitoring:
    """Python 3.12 and later. pydevd never takes its events off a code object again, so we do."""

    def __init__(self, _engine: Any) -> None:
        self._real = vars(sys)["monitoring"]
        if self._real.get_tool(self._real.DEBUGGER_ID):
            raise RuntimeError(f"{self._real.get_tool(self._real.DEBUGGER_ID)} is already debugging this process")
        self._touched: dict[int, CodeType] = {}
        self._module = _load("_pydevd_sys_monitoring._pydevd_sys_monitoring")
        ours = {"set_local_events": self._set_local_events, "set_events": self._set_events}
        self._module.monitor = SimpleNamespace(**{**vars(self._real), **ours})
        self._module.start_monitoring(all_threads=True)

    def _set_events(self, tool: int, events: int) -> None:
        unwind = self._real.events.PY_UNWIND
        self._real.register_callback(tool, unwind, self._on_unwind if events else None)
        # pydevd watches only calls that start, and would miss a coroutine or generator that is already under way.
        resume = self._real.events.PY_RESUME
        self._real.register_callback(tool, resume, self._module._start_method_event if events & resume else None)
        self._real.set_events(tool, events and events | unwind)

    def _on_unwind(self, *_arguments: object) -> None:
        """pydevd loses a step whose frame an exception ends. This stops it in the caller."""
        thread, frame = getattr(self._module._thread_local_info, "thread_info", None), sys._getframe(1)
        info = thread and thread.additional_info
        if info and info.pydev_step_stop is frame and info.pydev_step_cmd != -1:
            self._module._stop_on_return(pydevd.get_global_debugger(), thread, info, info.pydev_step_cmd, frame, None)

    def _set_local_events(self, tool: int, code: CodeType, events: int) -> None:
        self._touched[id(code)] = code
        try:
            self._real.set_local_events(tool, code, events)
        except ValueError:
            pass  # The session has just ended, and this is the app's thread.

    def switch(self, on: bool) -> None:
        self._module.update_monitor_events()
        self._real.restart_events()
        while self._touched and not on:
            self._real.set_local_events(self._real.DEBUGGER_ID, self._touched.popitem()[1], 0)

    def close(self) -> None:
        self.switch(False)
        self._module.stop_monitoring(all_threads=True)
