"""A first triple, and a step that suits the problem's units."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement, forward_value
from monotone.strategies.base import Subproblem
from monotone.strategies.search import OVERFLOW, TRIALS


def opening(subproblem: Subproblem) -> tuple[EpsEnlargement, float]:
    """Where an inner solver begins, and about 1/L there."""
    if subproblem._opening is None:
        subproblem._opening = _open(subproblem)
    return subproblem._opening


def _open(subproblem: Subproblem) -> tuple[EpsEnlargement, float]:
    operator, previous = subproblem.operator, subproblem.previous
    if previous is not None:
        start = previous[1]
        assert start.evidence is not None
        if start.evidence.forward_at is None and start.evidence.step < math.inf:
            return start, start.evidence.step
    start = _defined_near(operator, subproblem.w if previous is None else previous[1].y)
    step = _local_step(operator, start.y, forward_value(start))
    # The normal that comes with the projection of w says nothing; take the one that F asks for.
    try:
        forward = operator.triple(start.y - step * forward_value(start), step)
    except OVERFLOW:
        forward = start
    subproblem.offer(forward)
    return forward, step


def _defined_near(operator: Splitting, w: Array) -> EpsEnlargement:
    """A triple near w. F may blow up on the edge of its domain, as prices do at zero supply."""
    size = float(np.abs(w).max()) or 1.0
    step = 1.0 if operator._is_constraint else 1e-8
    try:
        return operator.triple(w, step)
    except OVERFLOW:
        for nudge in (size, -size, 1e-3 * size, -1e-3 * size):
            with contextlib.suppress(*OVERFLOW):
                return operator.triple(w + nudge, step)
        raise


def _local_step(operator: Splitting, y: Array, force: Array) -> float:
    """The reciprocal of F's slope, measured along trial steps until it settles."""
    norm = operator.space.norm
    length = norm(y) or 1.0
    step = length / (norm(force) or length)
    # Against the force alone, F could look flat: a game's does at the centre, an LP's at zero.
    shake = np.random.default_rng(0).standard_normal(y.shape)
    shake *= (norm(force) or length) / norm(shake)
    failures = 0
    for attempt in range(TRIALS):
        try:
            other = operator.resolve(np.asarray(y - step * (force + 0.5 * shake)), step)
            change, move = norm(operator.evaluate(other) - force), norm(other - y)
        except OVERFLOW:
            step, failures = 0.1 * step, failures + 1
            if failures > 50:
                raise
            continue
        if change <= 1e3 * EPS * norm(force) or not move:
            if failures or attempt >= 3 or not move:
                return step if attempt == failures or change else step / 1e4**attempt
            step *= 1e4
        elif (
            0.5 * step <= move / change <= 2 * step
            or attempt - failures >= 8
            and move / change > step
        ):
            return min(move / change, 2 * step)
        elif operator.forward._is_affine:
            return move / change
        else:
            step = math.sqrt(step * move / change) if attempt else move / change
            step = max(step, 1e-300)
    return step
