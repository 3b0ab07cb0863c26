"""Reaches a line on Python 3.12 and later, with line events on just the code that holds it."""

from __future__ import annotations

import os
import sys

import survey
from interruptions import raise_if_signalled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType
    from typing import Any

    from probes import Probe

_monitoring: Any = vars(sys)["monitoring"]
_events = _monitoring.events
# Python reserves 0 to 2 and 5 for debuggers, coverage, profilers and optimisers.
_FREE_TOOL_IDS = (4, 3)


class Hooks:
    def __init__(self) -> None:
        self._tool: int | None = None
        self._wanted: dict[str, dict[int, list[Probe]]] = {}
        self._by_filename: dict[str, dict[int, list[Probe]]] = {}
        self._watched: list[CodeType] = []

    def set(self, wanted: dict[str, dict[int, list[Probe]]]) -> dict[tuple[str, int], dict[str, str]]:
        self.abandon()
        if not wanted:
            return {}
        tool = self._tool = next((tool for tool in _FREE_TOOL_IDS if not _monitoring.get_tool(tool)), None)
        if tool is None:
            problem = {"problem": "other tools hold every free sys.monitoring id"}
            return {(path, line): problem for path in wanted for line in wanted[path]}

        self._wanted = wanted
        _monitoring.use_tool_id(tool, "dockpry")
        _monitoring.register_callback(tool, _events.LINE, self._on_line)
        # Each function reports its next start once. That finds closures and later imports as well.
        _monitoring.register_callback(tool, _events.PY_START, self._on_start)
        _monitoring.register_callback(tool, _events.PY_RESUME, self._on_start)
        _monitoring.set_events(tool, _events.PY_START | _events.PY_RESUME)
        _monitoring.restart_events()
        for frame in survey.app_frames():
            self._on_start(frame.f_code, 0)
        return {}

    def abandon(self) -> None:
        tool, self._tool = self._tool, None
        self._wanted, self._by_filename = {}, {}
        if tool is None:
            return
        _monitoring.set_events(tool, 0)
        while self._watched:
            _monitoring.set_local_events(tool, self._watched.pop(), 0)
        for event in (_events.LINE, _events.PY_START, _events.PY_RESUME):
            _monitoring.register_callback(tool, event, None)
        _monitoring.free_tool_id(tool)

    def _on_start(self, code: CodeType, _offset: int) -> object:
        try:
            name, known = code.co_filename, self._by_filename
            if name not in known:
                known[name] = self._wanted.get(os.path.realpath(name), {})
            if known[name] and any(line in known[name] for _, _, line in code.co_lines()):
                self._watched.append(code)
                _monitoring.set_local_events(self._tool, code, _events.LINE)
        except Exception as error:
            raise_if_signalled(error)  # Or else the probes were removed meanwhile.
        return _monitoring.DISABLE

    def _on_line(self, code: CodeType, line: int) -> object:
        try:
            probes = self._by_filename[code.co_filename][line]
        except KeyError:
            return _monitoring.DISABLE
        for probe in probes:
            probe.visit(sys._getframe(1))
        return None
