"""Move weight between two points at a time. It is slow, but needs no slope, and so gets past the
places where a linear model is useless: a root at zero, or the foot of a very high power."""

from __future__ import annotations

import contextlib

import numpy as np

from monotone.arrays import Array
from monotone.strategies.columns.restricted import FAILURES, Restricted, Tick, Weighing

_TRANSFERS = 10
#: The amount is sought between the whole weight and 2 to this power of it, by so many bisections.
_LEAST_POWER, _BISECTIONS = -64.0, 16


def _moved(weights: Array, source: int, sink: int, share: float) -> Array:
    moved = weights.copy()
    moved[sink] += share * weights[source]
    moved[source] *= 1 - share
    return moved


def _transfer(problem: Restricted, at: Weighing) -> Array:
    """Level the point that wastes most with the cheapest of its group."""
    source, labels = int(np.argmax(at.weights * at.excess)), problem.simplices.labels
    sink = int(np.argmin(np.where(labels == labels[source], at.excess, np.inf)))

    def is_worth(power: float) -> bool:
        with contextlib.suppress(*FAILURES):
            costs = problem.costs(_moved(at.weights, source, sink, 2.0**power))
            return bool(costs[source] >= costs[sink])
        return False

    low, high = (0.0, 0.0) if is_worth(0.0) else (_LEAST_POWER, 0.0)
    for _ in range(_BISECTIONS if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if is_worth(middle) else (low, middle)
    return _moved(at.weights, source, sink, 2.0**low)


def transferred(problem: Restricted, start: Weighing, tick: Tick) -> Weighing:
    """The weights after some transfers. If F has an objective, each lowers that."""
    at = start
    with contextlib.suppress(*FAILURES):
        for _ in range(_TRANSFERS):
            tick()
            weights = _transfer(problem, at)
            at = Weighing.of(weights, problem.excess(weights))
    return at
