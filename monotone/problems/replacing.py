"""What the ``replace`` methods share."""

from __future__ import annotations

import enum
from typing import Any

from monotone.labels import aligned_point


class Unchanged(enum.Enum):
    """The default of an argument for which None has a meaning of its own."""

    UNCHANGED = enum.auto()

    def __repr__(self) -> str:
        return "unchanged"


UNCHANGED = Unchanged.UNCHANGED


def renewed(old: Any, new: Any, name: str, *leaders: Any) -> Any:
    """`new` in the order of the labels that the `leaders` have; or `old`, if none is given."""
    if new is UNCHANGED:
        return old
    for leader in leaders:
        new = aligned_point(leader, new, name)
    return new


def row_labels(count: int, *values: Any) -> tuple[Any, ...]:
    """A small stand-in for each pandas value, with its labels along these `count` rows."""
    found: list[Any] = []
    for value in values:
        if not hasattr(value, "iloc") or not value.size:
            continue
        if value.ndim == 2:
            value = value.iloc[:, 0] if len(value) == count else value.iloc[0]
        if not any(value.index.equals(known.index) for known in found):
            found.append(value.copy())
    return tuple(found)
