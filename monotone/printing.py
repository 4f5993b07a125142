"""Spell out the symbols that the console cannot show, so that printing never fails."""

from __future__ import annotations

import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

_SPELLINGS = {
    **{"‖": "||", "−": "-", "–": "-", "·": "*", "×": "x", "∘": " o ", "±": "+-", "…": "..."},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∈": "in", "∉": "not in", "∩": "&", "→": "->"},
    **{"⟨": "<", "⟩": ">", "∂": "d", "∇": "grad", "√": "sqrt", "∞": "inf", "′": "'", "↦": "->"},
    **{"ᵀ": "^T", "⁻": "^-", "¹": "1", "²": "^2", "½": "1/2", "ε": "eps", "λ": "lambda"},
    "ŷ": "y_hat",
}


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _spelled(symbol: str) -> str:
    if symbol in _SPELLINGS:
        return _SPELLINGS[symbol]
    name = unicodedata.name(symbol, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower()
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore")
    return (plain or symbol.encode("ascii", "backslashreplace")).decode()


def printable(text: str) -> str:
    """`text`, with an ASCII spelling for each symbol that ``sys.stdout`` cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None)
    if not isinstance(encoding, str) or _fits(text, encoding):
        return text
    return "".join(symbol if _fits(symbol, encoding) else _spelled(symbol) for symbol in text)


def _spelling_out(method: Callable[[Any], str]) -> Callable[[Any], str]:
    @functools.wraps(method)
    def text(self: Any) -> str:
        return printable(method(self))

    return text


def console_safe(kind: Kind) -> Kind:
    """Make the ``str`` and ``repr`` that one of the library's classes defines printable."""
    if kind.__module__.startswith("monotone."):
        for name in vars(kind).keys() & {"__str__", "__repr__"}:
            setattr(kind, name, _spelling_out(vars(kind)[name]))
    return kind
