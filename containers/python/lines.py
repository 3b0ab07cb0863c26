"""Tells reaching a line from coming back to it."""

from __future__ import annotations

import dis
from functools import lru_cache

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType

_COMPREHENSIONS = ("<genexpr>", "<listcomp>", "<setcomp>", "<dictcomp>")


@lru_cache(maxsize=256)
def _returns(code: CodeType, line: int, _first_line: int) -> frozenset[int]:
    starts = [offset for offset, number in dis.findlinestarts(code) if number == line]
    raw = code.co_code
    # The compiler copies loop tests and finally blocks, and a copy begins with the same instruction.
    return frozenset(at for at in starts if raw[at : at + 2] != raw[starts[0] : starts[0] + 2])


def is_repeat(code: CodeType, line: int, offset: int) -> bool:
    """Python reports a line again for the end of a long call or a with, and for each comprehension item."""
    if code.co_name in _COMPREHENSIONS:
        return code.co_firstlineno == line
    return offset in _returns(code, line, code.co_firstlineno)
