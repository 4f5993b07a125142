"""A first triple, and steps that suit the problem's units."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from monotone.arrays import EPS, Array, call
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Subproblem
from monotone.strategies.metric import Metric, choose_metric
from monotone.strategies.search import OVERFLOW, SHORTEST_STEP
from monotone.triples import EpsEnlargement, forward_value

#: An exponential's slope reaches the largest number there is.
_LEAST_STEP = 1e-305


@attrs.frozen(eq=False)
class Opening:
    """Where an inner solver begins."""

    triple: EpsEnlargement
    #: About 1/L there, in the metric.
    step: float
    metric: Metric

    @property
    def steps(self) -> Array | float:
        """The step of each entry."""
        return self.metric.steps(self.step)


def opening(subproblem: Subproblem) -> Opening:
    """The opening for this subproblem: at the last triple if there is one, and else near w."""
    if subproblem._opening is None:
        subproblem._opening = _open(subproblem)
    known: Opening = subproblem._opening
    return known


def _open(subproblem: Subproblem) -> Opening:
    operator, previous = subproblem.operator, subproblem.previous
    start = None if previous is None else previous[1]
    reusable = start is not None and not start.eps
    if start is None or not reusable:
        start = _defined_near(operator, subproblem.w if start is None else start.y)
    reusable = reusable and operator.rounding.uncertainty(start) < operator.space.norm(
        forward_value(start)
    )
    y, force = start.y, forward_value(start)
    metric = choose_metric(operator, y, lambda: _own_slope(operator, y, subproblem.w))
    step, _ = _local_step(operator.evaluate, operator.resolve, metric, y, force, subproblem.w)
    if not reusable:
        # The normal that comes with the projection of w says nothing; take the one F asks for.
        steps = metric.steps(step)
        with contextlib.suppress(*OVERFLOW):
            start = operator.triple(y - steps * force, steps)
        subproblem.offer(start)
    return Opening(start, step, metric)


def _defined_near(operator: Splitting, w: Array) -> EpsEnlargement:
    """A triple near w. F may blow up on the edge of its domain, as prices do at zero supply."""
    size = float(np.abs(w).max()) or 1.0
    step = 1.0
    if (
        not operator.form.terms.is_constraint
    ):  # short enough not to lose w, long enough to leave a barrier
        for _ in range(40):
            if not operator.space.norm(operator.resolve(w, step) - w) > 2 * size * math.sqrt(
                w.size
            ):
                break
            step *= 0.1
    try:
        return operator.triple(w, step)
    except OVERFLOW:
        inside = operator.resolve(w, step)
        for nudge in (size, -size, 1e-3 * size, -1e-3 * size):
            with contextlib.suppress(*OVERFLOW):
                return operator.triple(inside + nudge, step)
        raise


def _own_slope(operator: Splitting, y: Array, w: Array) -> float:
    """The slope of F before lifting; for a flat F, its size over that of x."""
    parts, x = operator.form.parts, operator.variable(y)

    def evaluate(point: Array) -> Array:
        operator.evaluations += 1
        return call(parts.forward.__call__, point)

    def resolve(point: Array, step: Array | float) -> Array:
        return call(parts.backward.resolve, point, step)

    force = evaluate(np.array(x))
    step, measured = _local_step(
        evaluate, resolve, Metric(operator.form.variable_space), x, force, operator.variable(w)
    )
    return 1 / step if measured or force.any() else 1.0


def _local_step(
    evaluate: Callable[[Array], Array],
    resolve: Callable[[Array, Array | float], Array],
    metric: Metric,
    y: Array,
    force: Array,
    w: Array,
) -> tuple[float, bool]:
    """The reciprocal of F's slope along trial steps, and whether F showed a slope at all."""
    length, strength = max(metric.of_move(y), metric.of_move(w)) or 1.0, metric.of_force(force)
    guess = step = length / (strength or length)
    # Against the force alone, F could look flat: a game's does at the centre, an LP's at zero.
    shake = np.random.default_rng(0).standard_normal(y.shape) / np.sqrt(metric.steps(1.0))
    push = force + 0.5 * (strength or length) / metric.of_force(shake) * shake
    failures = flats = rounds = 0
    short, long = 0.0, math.inf  # steps that proved too short and too long
    for _ in range(100):
        if long <= 4 * short:
            return short, True
        try:
            other = resolve(np.asarray(y - metric.steps(step) * push), metric.steps(step))
            change, move = metric.of_force(evaluate(other) - force), metric.of_move(other - y)
        except OVERFLOW:
            long, failures = step, failures + 1
            # Each cut is deeper than the last, as the way back may be hundreds of digits long.
            step = (
                math.sqrt(short) * math.sqrt(long) if short else step * 0.1 ** ((failures + 2) // 3)
            )
            if step < SHORTEST_STEP * min(guess, 1.0) or not step:
                raise
            continue
        is_held = move <= 1e3 * EPS * metric.of_move(y)  # by B, against this push
        is_flat = change <= 1e3 * EPS * strength
        if (is_held or is_flat) and long < math.inf:
            # F is flat here and steep further on, so the step lies between.
            short, step = step, math.sqrt(step) * math.sqrt(long)
        elif is_held:
            push, flats = -push if flats % 2 == 0 else -4 * push, flats + 1
            if flats > 8:
                break
        elif is_flat:
            step, flats = 1e4 * step, flats + 3
            if flats > 8:
                break
        else:
            found, rounds = move / change, rounds + 1
            if 0.5 * step <= found <= 2 * step or (rounds >= 8 and found > step):
                return min(found, 2 * step), True
            short, long = (step, long) if found > step else (short, step)
            trusted = rounds == 1 and found > 1e-12 * step
            step = max(found if trusted else math.sqrt(step) * math.sqrt(found), _LEAST_STEP)
            if short and long < math.inf and not 2 * short < step < long / 2:
                step = math.sqrt(short) * math.sqrt(long)
    return (step if rounds else min(guess, step)), bool(rounds)
