"""Keeps a paused gunicorn worker from being killed for its silence."""

from __future__ import annotations

import os
import sys

import survey
import threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

INTERVAL = 0.5


def _heartbeat() -> Any:
    base = getattr(sys.modules.get("gunicorn.workers.base"), "Worker", None)
    if base is None:
        return None
    # The worker is usually on some stack. Under gevent it is in a greenlet that isn't running.
    nearby = (f.f_locals.get("self") for f in survey.app_frames() if "/gunicorn/workers/" in f.f_code.co_filename)
    for candidates in (lambda: nearby, lambda: survey.instances(base)):
        worker: Any
        for worker in candidates():
            if issubclass(type(worker), base) and getattr(worker, "pid", None) == os.getpid():
                return worker.tmp.notify
    return None


class Keepalive:
    """Beats for the worker while any thread is inside `with`. After that its timeout counts as before."""

    def __init__(self) -> None:
        self._holders: list[None] = []
        self._lock = threads.Lock()
        self._beating = False
        self._notify: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._holders.append(None)
            if not self._beating and "gunicorn" in sys.modules:
                self._beating = True
                threads.Thread(self._beat).start()

    def __exit__(self, *_error: object) -> None:
        self._holders.pop()

    def _beat(self) -> None:
        self._notify = self._notify or _heartbeat()
        while self._notify:
            self._notify()
            threads.time.sleep(INTERVAL)
            with self._lock:
                if not self._holders:
                    self._beating = False
                    return
