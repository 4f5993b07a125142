"""Named unknowns as text: their levels and slacks, and the entries that are most violated."""

from __future__ import annotations

import numpy as np

from monotone.arrays import Array
from monotone.problems.conditions import Conditions

Rows = list[tuple[str, str]]


def _columns(*cells: float | str) -> str:
    # Adding zero turns −0 into 0.
    return " ".join(f"{c:>12}" if isinstance(c, str) else f"{c + 0.0:>12.6g}" for c in cells)


def structure(conditions: Conditions) -> Rows:
    """Each unknown's shape and set, and what its condition reads."""
    rows = []
    for condition in conditions.each:
        own = condition.own
        reads = ", ".join(one.name for one in condition.reads) or "nothing"
        where = "free" if own.within is None else f"within {own.within}"
        rows.append(
            (own.name, f"{'×'.join(map(str, own.shape)) or 'number'}, {where}; reads {reads}")
        )
    return rows


def levels_and_slacks(conditions: Conditions, x: Array, slack: Array, limit: int | None) -> Rows:
    """Up to `limit` entries of each unknown. Of a longer one, those of the largest level."""
    rows = [("", _columns("level", "slack"))]
    for name, variable in conditions.variables.items():
        level, own = x[conditions.slices[name]], slack[conditions.slices[name]]
        shown = np.sort(np.argsort(-np.abs(level), kind="stable")[:limit])
        rows += [(variable.entry(at), _columns(level[at], own[at])) for at in shown]
        if rest := level.size - shown.size:
            rows.append((f"{name}[…]", f"{rest:,} more, of no larger level"))
    return rows


def most_violated(
    conditions: Conditions, x: Array, slack: Array, violation: Array, limit: int
) -> Rows:
    """Up to `limit` entries, the worst first."""
    rows = [("most violated", _columns("level", "slack", "violation"))]
    for position in np.argsort(-violation, kind="stable")[:limit]:
        if violation[position] > 0:
            variable, at = conditions.owner(int(position))
            cells = x[position], slack[position], violation[position]
            rows.append((variable.entry(at), _columns(*cells)))
    return rows if len(rows) > 1 else []
