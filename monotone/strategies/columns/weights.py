"""Solve a restricted problem, and leave no weight on the points that it does not need."""

from __future__ import annotations

import contextlib

import numpy as np

from monotone.arrays import Array
from monotone.strategies.columns.barrier import REGULARISATION, interior_weights
from monotone.strategies.columns.homotopy import followed
from monotone.strategies.columns.restricted import FAILURES, Restricted, Tick, Weighing
from monotone.strategies.columns.transfers import transferred

#: The most Newton steps on the points in use, which may change between them.
_NEWTON_STEPS = 8
#: In those, a point with no weight moves as readily as one with this share of its group's total.
_LEAST_SHARE = 1e-6
#: Weight is taken off the points whose excess is this many times what its loss would change.
_CLEARLY_IDLE = (1.0, 10.0, 1e2, 1e4)
#: That may raise the gap this many times, where the target has been missed.
_TIDYING = 1.5
#: Each corner of an exact step takes a factorisation. A barrier solve takes about this many.
_FEW_CORNERS = 30
#: With more points than this, those from a start that is not yet near are always too many.
_MOST_PIVOTED = 2000
#: A gap within this many times the estimate of its rounding is as small as it gets.
_NEAR_ROUNDING = 4.0
#: A solve that ends above this many times it is stuck, and starts again up to so many times.
_FAR_FROM_ROUNDING, _RESTARTS = 1e3, 2


def _gap(weighing: Weighing) -> float:
    return weighing.gap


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


def _levelled(problem: Restricted, near: Weighing, tick: Tick) -> Weighing | None:
    """Newton's method from near the solution, in which many points may enter or leave at once."""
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


def _pivoted(problem: Restricted, start: Weighing, corners: int, tick: Tick) -> Weighing | None:
    """Exact Newton steps, for as long as they gain. None if the first does not get through."""
    best, at = None, start
    with contextlib.suppress(*FAILURES):
        for _ in range(_NEWTON_STEPS):
            problem.linearise(at.weights)
            if (weights := followed(problem, at, corners, tick)) is None:
                break
            before, at = at, _weighing(problem, weights)
            best = at if best is None or at.gap < best.gap else best
            if at.gap <= problem.rounding / 16 or not 2 * at.gap < before.gap:
                break
    return best


def _near(problem: Restricted, start: Weighing, target: float, tick: Tick) -> Weighing:
    """Interior-point solves, with transfers in between if one gets stuck."""
    best = at = interior_weights(problem, start, target, tick)
    for _ in range(_RESTARTS):
        if best.gap <= max(2 * target, _FAR_FROM_ROUNDING * problem.rounding):
            break
        at = interior_weights(problem, transferred(problem, at, tick), target, tick)
        best = min(best, at, key=_gap)
    return best


def solve_roughly(problem: Restricted, target: float, is_last: bool, tick: Tick) -> None:
    """Bring the gap down to `target`. If this solve `is_last`, leave no trace on idle points."""
    if not problem.start.size or (found := _weighing(problem, problem.start)).gap <= target:
        return
    found = _near(problem, found, target / 2, tick)
    problem.linearise(found.weights)
    level = _levelled(problem, found, tick) if is_last else None
    is_level = level is not None and level.gap <= max(target, found.gap)
    problem.commit((level if level and is_level else _tidied(problem, found, target)).weights)


def solve_exactly(problem: Restricted, tick: Tick) -> None:
    """Bring the gap down to rounding, with all weight on points that cost the same.

    A small gap alone would not do: where H is nearly singular, it is the square of the error.
    """
    if not problem.start.size:
        return
    found, is_small = _weighing(problem, problem.start), problem.start.size <= _MOST_PIVOTED
    exact = _pivoted(problem, found, _FEW_CORNERS, tick) if is_small else None
    if exact is None or not exact.gap <= _NEAR_ROUNDING * problem.rounding:
        found = min(found, exact or found, key=_gap)
        found = _near(problem, found, 0.0, tick)
        problem.linearise(found.weights)
        found = min(found, _levelled(problem, found, tick) or found, key=_gap)
        found = _tidied(problem, found, problem.rounding)
        exact = _pivoted(problem, found, _FEW_CORNERS + is_small * problem.start.size, tick)
    is_exact = exact is not None and exact.gap <= max(found.gap, _NEAR_ROUNDING * problem.rounding)
    problem.commit((exact if exact and is_exact else found).weights)
