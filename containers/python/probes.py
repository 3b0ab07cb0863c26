"""Captures and log lines that need no tracing and no round trip to the service."""

from __future__ import annotations

import os
import sys
from types import SimpleNamespace

import survey
import threads
from expressions import HAS_FAST_LOCALS, compile_condition, compile_expression
from interruptions import raise_if_signalled
from lines import is_repeat
from render import name_of, render

if sys.version_info >= (3, 12):
    from probe_monitoring import Hooks
else:
    from probe_rewriting import Hooks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import FrameType
    from typing import Any

    from expressions import Evaluator
    from wire import Wire

    # A frame's code and globals, the condition compiled for them, and whether its f_locals is to be emptied.
    Prepared = tuple[Any, object, Callable[[Any], object], bool]

MAX_LOCALS = 30
STACK_DEPTH = 8
# A probe's share of the time is judged each time it has used this many seconds.
COST_WINDOW = 0.25
# After a pass that took less than QUICK seconds, only one in TIMING_STRIDE is timed.
QUICK = 20e-6
TIMING_STRIDE = 17

_USES_THE_COPY = frozenset(("locals", "vars", "exec", "eval", "f_locals"))

_getframe = sys._getframe
_references = sys.getrefcount
_clock = threads.time.perf_counter


def _describe(error: BaseException) -> str:
    cause = error.args[0] if error.args and type(error.args[0]) is str else render(error.args)
    return f"{name_of(type(error))}: {cause[:300]}"


class Probe:
    """Its methods run on the app's threads, so they never block, and raise nothing of their own."""

    def __init__(self, spec: dict[str, Any], link: Wire) -> None:
        self.spec = spec
        self.on = True
        self.dropped = 0
        self._link = link
        self._prepared: dict[int, Prepared] = {}
        self._last: Prepared = (None, None, id, False)
        self._untimed = self._stride = 1
        self._watches = [(text, compile_expression(text, spec["pure"])) for text in spec["expressions"]]
        self._passes = 0
        self._complained = False
        self._spent = 0.0
        self._tokens = float(spec["perSecond"])
        self._judged = self._refilled = _clock()

    def visit(self, frame: FrameType | None = None) -> None:
        """Rewritten code calls this with no frame. A line event passes one, and may be a repeat."""
        if not self.on:
            return
        # Reading the clock costs as much as a simple condition, so quick ones are timed now and then.
        self._untimed = untimed = self._untimed - 1
        began = _clock() if untimed <= 0 else 0.0
        try:
            here = frame or _getframe(1)
            code, scope, condition, copied = self._last
            if here.f_code is not code or here.f_globals is not scope:
                code, scope, condition, copied = self._last = self._prepare(here)
            names = here.f_locals
            try:
                if condition(names) and not (frame and is_repeat(code, here.f_lineno, here.f_lasti)):
                    self._hit(here, _clock())
            finally:
                if copied and _references(names) == 3:  # The frame's, ours and the argument: the app has none.
                    names.clear()
        except Exception as error:
            raise_if_signalled(error)
            if not self._complained:
                self._complained = True
                self._link.emit("conditionFailed", id=self.spec["id"], error=_describe(error))
        if began:
            self._account(_clock() - began)

    def __reduce__(self) -> tuple[object, ...]:
        """Rewritten code holds us, and Dask, Ray or joblib may pickle it. The copy then does nothing."""
        return SimpleNamespace, (), {"visit": int}

    def _prepare(self, frame: FrameType) -> Prepared:
        code, text = frame.f_code, self.spec["condition"]
        known = self._prepared.get(id(code))
        if known and known[1] is frame.f_globals:
            return known
        condition = compile_condition(text, self.spec["pure"], frame) if text else id
        # Before 3.13, f_locals is a copy that stays with the frame, and would keep alive what the app deletes.
        copied = sys.version_info < (3, 13) and bool(code.co_flags & HAS_FAST_LOCALS)
        prepared = (code, frame.f_globals, condition, copied and _USES_THE_COPY.isdisjoint(code.co_names))
        if len(self._prepared) < 100:
            self._prepared[id(code)] = prepared
        return prepared

    def _account(self, seconds: float) -> None:
        self._spent += seconds * self._stride
        self._untimed = self._stride = TIMING_STRIDE if seconds < QUICK else 1
        if self._spent > COST_WINDOW:
            self._judge()

    def _judge(self) -> None:
        now = _clock()
        percent = 100 * self._spent / max(now - self._judged, self._spent)
        self._spent, self._judged = 0.0, now
        if percent > self.spec["maxCost"]:
            self.on = False
            self._link.emit("tooCostly", id=self.spec["id"], percent=round(percent))

    def _hit(self, frame: FrameType, now: float) -> None:
        spec = self.spec
        self._passes += 1
        self._tokens = min(spec["perSecond"], self._tokens + (now - self._refilled) * spec["perSecond"])
        self._refilled = now
        if (self._passes - 1) % spec["sample"] or self._tokens < 1:
            self.dropped += 1
            return
        self._tokens -= 1
        names = list(frame.f_locals.items()) if spec["locals"] else []
        shown = [(name, value) for name, value in names if not name.startswith("__")][:MAX_LOCALS]
        sent = self._link.emit(
            "capture",
            id=spec["id"],
            locals=[{"name": name, "value": self._render(value)} for name, value in shown],
            watches=[{"name": text, "value": self._watch(evaluate, frame)} for text, evaluate in self._watches],
            frames=survey.outline(frame, STACK_DEPTH),
        )
        self.dropped += not sent

    def _render(self, value: object) -> str:
        return render(value, self.spec["depth"], self.spec["size"])

    def _watch(self, evaluate: Evaluator, frame: FrameType) -> str:
        try:
            return self._render(evaluate(frame.f_globals, frame.f_locals))
        except Exception as error:
            raise_if_signalled(error)
            return f"<{_describe(error)}>"


class Probes:
    def __init__(self, link: Wire) -> None:
        self._link = link
        self._probes: dict[str, Probe] = {}
        self._hooks = Hooks()

    def set(self, specs: list[dict[str, Any]]) -> dict[str, dict[str, str]]:
        """Replaces all probes. Returns a "problem" or a "note" for those that have one."""
        kept = {s["id"]: self._probes[s["id"]] for s in specs if getattr(self._probes.get(s["id"]), "spec", None) == s}
        for key, probe in self._probes.items():
            if key not in kept:
                probe.on = False
        self._probes = {s["id"]: kept.get(s["id"]) or Probe(s, self._link) for s in specs}

        wanted: dict[str, dict[int, list[Probe]]] = {}
        for probe in self._probes.values():
            wanted.setdefault(os.path.realpath(probe.spec["path"]), {}).setdefault(probe.spec["line"], []).append(probe)
        remarks = self._hooks.set(wanted)
        return {probe.spec["id"]: remark for (path, line), remark in remarks.items() for probe in wanted[path][line]}

    def take_dropped(self) -> dict[str, int]:
        counts = {key: probe.dropped for key, probe in self._probes.items()}
        for key, count in counts.items():
            self._probes[key].dropped -= count
        return counts

    def abandon(self) -> None:
        """In a forked child. Restoring code would cost it a scan of the heap, so probes just go quiet."""
        for probe in self._probes.values():
            probe.on = False
        self._hooks.abandon()
