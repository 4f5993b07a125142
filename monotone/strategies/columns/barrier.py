"""An interior-point method for the weights of a restricted problem, started from those at hand.

It is Mehrotra's, with a central path on which weight · slack is in proportion to the group's total.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.linear.systems import Solve
from monotone.strategies.columns.restricted import FAILURES, Restricted, Tick, Weighing

_MOST_ITERATIONS = 60
#: This share of H's diagonal is added to it, which keeps the equations' condition in bounds.
REGULARISATION = 1e-11
#: The path is entered where the products add up to this share of the gap at hand.
_ENTRY = 0.3
#: The bounds on the share of the products that a step aims at, and that of a cautious step.
_BOLDEST, _MEEKEST, _CAUTIOUS = 1e-3, 0.5, 0.3
#: Among thousands of groups, some weight always blocks a step. So a step first goes further, and
#: what would pass zero keeps this share of itself.
_KEPT = 0.05
#: The share of the way to the boundary that a step goes if that fails.
_INSIDE = 0.995
#: The trials of a corrected step and of a cautious one, and the ratio of their lengths.
_TRIALS, _SHORTER = (4, 25), 0.6
#: A step must lower the merit by this share of its length.
_DESCENT = 0.1
#: Between steps a slack changes by this factor at most, so that it stays near the path.
_REFIT = 10.0


class _Iterate(NamedTuple):
    weights: Array
    slacks: Array
    excess: Array
    #: The products, and how far the slacks are from fitting the costs, in units of the gap.
    merit: float


def _iterate(problem: Restricted, weights: Array, slacks: Array, excess: Array) -> _Iterate:
    simplices = problem.simplices
    misses = simplices.centred(excess - slacks, weights)
    # A point with little weight matters all the same, if it is cheaper than its group's price.
    bargains = simplices.max(np.maximum(-misses - slacks, 0.0))
    return _Iterate(weights, slacks, excess, float(weights @ (slacks + abs(misses) + bargains)))


def _entry(problem: Restricted, start: Weighing) -> _Iterate:
    """Each weight is raised to about what it has on the path, were it the only one to move."""
    totals, sizes = problem.totals, problem.simplices.sizes[problem.simplices.labels]
    mu = _ENTRY * start.gap / totals.sum()
    problem.linearise(start.weights)
    resistance = start.excess + np.sqrt(mu * problem.curvatures * totals) + 2 * mu * sizes
    weights = problem.scaled(np.maximum(start.weights, totals * mu / resistance))
    excess = problem.excess(weights)
    return _iterate(problem, weights, np.maximum(excess, mu * totals / weights), excess)


def _refitted(problem: Restricted, at: _Iterate) -> _Iterate:
    """The slacks moved to what the costs say, which a step that went past zero has left behind."""
    fitting = at.slacks + problem.simplices.centred(at.excess - at.slacks, at.weights)
    slacks = np.where(fitting > 0, fitting.clip(at.slacks / _REFIT, at.slacks * _REFIT), at.slacks)
    return _iterate(problem, at.weights, slacks, at.excess)


def _direction(solve: Solve, at: _Iterate, products: Array | float) -> tuple[Array, Array]:
    move = solve(products / at.weights - at.excess)
    return move, (products - at.slacks * move) / at.weights - at.slacks


def _searched(
    problem: Restricted, at: _Iterate, moves: tuple[Array, Array], trials: int
) -> _Iterate | None:
    values = at.weights, at.slacks
    steepest = max(float((-move / value).max()) for move, value in zip(moves, values, strict=True))
    inside, length = _INSIDE / max(steepest, _INSIDE), 1.0
    for trial in range(trials):
        kept = _KEPT if length > inside else 0.0
        weights, slacks = (
            np.maximum(value + length * move, kept * value)
            for value, move in zip(values, moves, strict=True)
        )
        with contextlib.suppress(*FAILURES):
            weights = problem.scaled(weights)
            found = _iterate(problem, weights, slacks, problem.excess(weights))
            if found.merit <= (1 - _DESCENT * length) * at.merit:
                return found
        is_past = length > inside and 3 * trial < trials
        length = max(inside, _SHORTER * length) if is_past else min(length / 2, inside)
    return None


def _step(problem: Restricted, at: _Iterate, target: float) -> _Iterate | None:
    weights, slacks, totals = at.weights, at.slacks, problem.totals
    problem.linearise(weights)
    solve = problem.solver(
        1 / (slacks / weights + REGULARISATION * problem.curvatures), is_rough=True
    )
    move, change = _direction(solve, at, 0.0)
    now, spread = float(weights @ slacks), totals / totals.sum()
    left = np.maximum(weights + move, 0.0) @ np.maximum(slacks + change, 0.0)
    share = np.clip(((left + abs(move) @ abs(change) / 2) / now) ** 3, _BOLDEST, _MEEKEST)
    aim = max(share * now, target / 10) * spread
    # The correction is meant for small steps, and so is kept within bounds.
    corrected = np.clip(aim - move * change, aim / 10, aim + weights * slacks)
    cautious = np.maximum(aim, _CAUTIOUS * now * spread)
    for products, trials in zip((corrected, cautious), _TRIALS, strict=True):
        if found := _searched(problem, at, _direction(solve, at, products), trials):
            return _refitted(problem, found)
    return None


def interior_weights(problem: Restricted, start: Weighing, target: float, tick: Tick) -> Weighing:
    """The best weights found, on the way to a gap of `target`."""
    best = start
    with contextlib.suppress(*FAILURES):
        at: _Iterate | None = _entry(problem, start)
        for _ in range(_MOST_ITERATIONS):
            tick()
            if at is None or (at := _step(problem, at, target)) is None:
                break
            best = min(best, Weighing.of(at.weights, at.excess), key=lambda one: one.gap)
            if best.gap <= max(target, problem.rounding):
                break
    return best
