"""What comparing and rewriting code have in common."""

from __future__ import annotations

import re
import warnings
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from types import CodeType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

# Code that a probe has rewritten, by id, with itself (to keep the id taken) and its original.
originals: dict[int, tuple[CodeType, CodeType]] = {}


class ProbingLoader(SourceFileLoader):
    """Loads a module from code that already has its probes."""

    code: CodeType | None = None

    def get_code(self, fullname: str) -> CodeType | None:
        code, self.code = self.code, None
        return code or super().get_code(fullname)


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if type(constant) is CodeType:
            yield from nested(constant)


@contextmanager
def compiling_quietly(filename: str) -> Iterator[None]:
    """Not catch_warnings(): that swaps the filters of every thread, and one of the app's could keep ours."""
    filters: Any = warnings.filters
    entry = ("ignore", None, Warning, re.compile(re.escape(re.sub(r"\.py$", "", filename)) + "$"), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        if entry in filters:
            filters.remove(entry)
