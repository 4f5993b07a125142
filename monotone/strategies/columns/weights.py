"""Solve a restricted problem, and leave no weight on the points that it does not need."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from monotone.arrays import Array
from monotone.strategies.columns.barrier import REGULARISATION, interior_weights
from monotone.strategies.columns.restricted import FAILURES, Restricted, Weighing

#: The most Newton steps on the points in use, which may change between them.
_NEWTON_STEPS = 8
#: In those, a point with no weight moves as readily as one with this share of its group's total.
_LEAST_SHARE = 1e-6
#: Weight is taken off the points whose excess is this many times what its loss would change.
_CLEARLY_IDLE = (1.0, 10.0, 1e2, 1e4)
#: That may raise the gap this many times, where the target has been missed.
_TIDYING = 1.5


def _weighing(problem: Restricted, weights: Array) -> Weighing:
    weights = problem.scaled(weights)
    return Weighing.of(weights, problem.excess(weights))


def _is_idle(problem: Restricted, found: Weighing, margin: float) -> Array:
    is_busiest = found.weights == problem.simplices.max(found.weights)
    return np.asarray((margin * problem.curvatures * found.weights < found.excess) & ~is_busiest)


def _newton_step(problem: Restricted, at: Weighing, is_used: Array) -> tuple[Weighing, bool]:
    """The step that makes the points in use cost the same, and whether it took one below zero."""
    problem.linearise(at.weights)
    # Where H is singular, a move in proportion to the weights is the likeliest to keep their signs.
    shares = is_used * np.maximum(at.weights / problem.totals, _LEAST_SHARE)
    curvatures = np.maximum(problem.curvatures, 1e-290)
    weights = at.weights + problem.solver(shares / (REGULARISATION * curvatures))(-at.excess)
    return _weighing(problem, np.maximum(weights, 0.0)), bool(weights.min() < 0)


def _exact(problem: Restricted, near: Weighing, tick: Callable[[], None]) -> Weighing | None:
    """The best that Newton's method finds from a point near the solution."""
    best: Weighing | None = None
    with contextlib.suppress(*FAILURES):
        is_used = ~_is_idle(problem, near, 1.0)
        at = _weighing(problem, near.weights * is_used)
        for _ in range(_NEWTON_STEPS):
            tick()
            at, was_blocked = _newton_step(problem, at, is_used)
            before, best = best, at if best is None or at.gap < best.gap else best
            is_at_rest = before is not None and 2 * best.gap >= before.gap and best.gap <= near.gap
            if best.gap <= problem.rounding / 8 or is_at_rest:
                break
            is_used = at.weights > 0
            if not was_blocked:
                is_used |= at.excess < problem.simplices.min(np.where(is_used, at.excess, np.inf))
    return best


def _tidied(problem: Restricted, found: Weighing, target: float) -> Weighing:
    for margin in _CLEARLY_IDLE:
        with contextlib.suppress(*FAILURES):
            tidy = _weighing(problem, found.weights * ~_is_idle(problem, found, margin))
            if tidy.gap <= max(target, _TIDYING * found.gap):
                return tidy
    return found


def solve_weights(
    problem: Restricted, target: float, is_exact: bool, tick: Callable[[], None]
) -> None:
    """Bring the gap down to `target`; and if the solve `is_exact`, try for rounding level."""
    if not problem.start.size:
        return
    found = _weighing(problem, problem.start)
    if found.gap <= (0.0 if is_exact else target):
        return
    problem.linearise(found.weights)
    if found.gap > max(target, problem.rounding):
        found = interior_weights(problem, found, target / 2, tick)
    exact = _exact(problem, found, tick) if is_exact else None
    if exact is not None and exact.gap <= max(target, found.gap, problem.rounding):
        problem.commit(exact.weights)
    else:
        problem.commit(_tidied(problem, found, target).weights)
