"""A Newton step for the weights that is exact, as points enter and leave one at a time.

The weights at hand solve the linearised problem if its costs are changed by some residual. That
residual is taken away gradually, and the solution moves along a broken line.
"""

from __future__ import annotations

import numpy as np

from monotone.arrays import Array, probes
from monotone.strategies.columns.restricted import Restricted, Tick, Weighing

#: This share of H's diagonal is added to it, as points in use may depend on each other.
_REGULARISATION = 1e-12


def _blocking(values: Array, moves: Array, allowance: Array | float) -> Array:
    """The share of each move that takes its value to zero; one if it stays within `allowance`."""
    is_blocked = values + moves < -allowance
    return np.where(is_blocked, values / np.where(is_blocked, -moves, 1.0), 1.0)


def followed(problem: Restricted, start: Weighing, corners: int, tick: Tick) -> Array | None:
    """The weights that solve the problem as it is linearised, if so many `corners` lead there."""
    simplices, weights = problem.simplices, start.weights
    is_used = weights > 0
    costs = simplices.centred(start.excess, weights)
    # Unequal slacks keep points that tie from all entering at once.
    slacks = ~is_used * np.maximum(costs, -costs * probes().uniform(0.1, 0.2, costs.size))
    residual, noise = costs - slacks, problem.rounding / (16 * problem.totals.sum())
    damping = _REGULARISATION * np.maximum(problem.curvatures, 1e-280)
    for _ in range(corners + 1):
        tick()
        move = problem.solver(is_used / damping)(-residual)
        change = residual + problem.product(move) + damping * move
        change = ~is_used * simplices.centred(change, is_used.astype(float))
        shares = np.minimum(_blocking(weights, move, 0.0), _blocking(slacks, change, noise))
        first = int(np.argmin(shares))
        share = shares[first]
        weights = np.maximum(weights + share * move, 0.0)
        if share >= 1:
            return np.asarray(weights)
        slacks, residual = np.maximum(slacks + share * change, 0.0), (1 - share) * residual
        weights[first] = slacks[first] = 0.0
        is_used[first] = not is_used[first]
    return None
