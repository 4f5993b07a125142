"""The end of a run's time, as factorisations see it. One that has begun cannot be interrupted."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Overrunning by this many seconds is no worse than any other step's doing so.
_GRACE = 0.1

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class TooSlow(BaseException):
    """A factorisation was not begun, as it could not have ended in time."""


@contextmanager
def ending_by(deadline: float) -> Iterator[None]:
    """Within this, no factorisation begins that would end after `deadline` on ``perf_counter``."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """How long a factorisation may take, if it begins now."""
    return max(_deadline.get() - time.perf_counter(), 0.0) + _GRACE


def require_time(seconds: float) -> None:
    """Raise :class:`TooSlow` unless this much time is left."""
    if seconds > seconds_left():
        raise TooSlow(f"a factorisation takes about {seconds:.2g} s, more than is left")
