"""The tests that a linearisation must pass before it is called a derivative."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, probes
from monotone.derivatives.anchor import Anchor
from monotone.derivatives.family import Family
from monotone.derivatives.jacobians import ResolventSlope, force
from monotone.derivatives.quotients import INVALID, ROUNDING
from monotone.derivatives.system import System
from monotone.errors import NotDifferentiableError
from monotone.form.normal import NormalForm
from monotone.sets.arguments import is_diagonal
from monotone.solvers.solve import solve

#: The share of a derivative by which it may be in doubt.
_ACCURACY = 1e-6
#: The lengths of trial moves, as shares of the sizes. A shorter one stays clear of a kink nearby.
_MOVES = (1e-6, 1e-8, 1e-9)
#: The share of a trial move that curvature may leave over.
_MISS = 4e-6
#: A random direction and its opposite show any kink. More are for parameters with one side.
_DIRECTIONS = 2
#: A search for another solution that takes more steps than this is given up, as undecided.
_PROBE_STEPS = 200

_NOT_UNIQUE = (
    "The solution is not unique, or is too ill-conditioned to tell, so it has no derivative. "
    "Add a strongly monotone term, such as a small SquaredL2Norm, to single one out."
)
_KINK = (
    "The solution has a kink at theta: {}, so its derivatives from the two sides differ. Move "
    "theta off the kink, or smooth the problem."
)


def require_unique(anchor: Anchor) -> None:
    """Raise unless x is the only solution. The multipliers need not be."""
    if np.abs(_null_direction(anchor)[: anchor.count]).max() > _ACCURACY:
        raise NotDifferentiableError(_NOT_UNIQUE)


def require_unique_at_kinks(anchor: Anchor) -> None:
    """In a game, other solutions may lie on a piece that is not the freest, and so go unseen."""
    form, x, sizes = anchor.form, anchor.y[: anchor.count], anchor.sizes[: anchor.count]
    if not anchor.has_kinks or form.is_minimisation() or _is_strictly_monotone(anchor):
        return
    # Solutions form a convex set, so a random move or its opposite projects on another, if any.
    move = 1e-2 * sizes * probes().standard_normal(x.size)
    tol = 1e-7 * min(sizes.max(), (anchor.sizes / anchor.steps).max())
    for start in (x + move, x - move):
        start = start.reshape(form.variable_shape)
        other = solve(form.problem, start, nearest=True, tol=tol, max_iter=_PROBE_STEPS)
        if not other.success or anchor.share(other.x.ravel() - x) > 10 * _ACCURACY:
            raise NotDifferentiableError(_NOT_UNIQUE)


def require_smooth(family: Family) -> None:
    """Raise unless the linearisation predicts the solutions of nearby problems."""
    anchor, random, count = family.anchor, probes(), family.anchor.count
    loose, null = _null_direction(anchor), None
    if np.abs(loose).max() > _ACCURACY:
        null = anchor.units * loose / anchor.share(anchor.units * loose)
    doubt = anchor.share(anchor.response(family.error)[:count])
    for _ in range(_DIRECTIONS):
        lengths = family.units * random.uniform(0.5, 1.0, family.theta.size)
        signs = random.choice([-1.0, 1.0], lengths.size)
        for sign in (1, -1):
            direction = lengths * np.where(family.sides, family.sides, sign * signs)
            push = family.pushes @ direction
            move = anchor.response(push)
            left = anchor.units * anchor.system.apply(move / anchor.units) - push
            slack = 10 * anchor.share(family.error) + 1e3 * EPS * anchor.share(move)
            if not anchor.share(left) <= _ACCURACY * anchor.share(push) + slack:
                raise NotDifferentiableError(
                    _KINK.format("active constraints that depend on each other move apart")
                )
            # A solution that all but ignores theta is judged against its own size instead.
            if not doubt <= _ACCURACY * max(anchor.share(move[:count]), 0.1):
                raise NotDifferentiableError(
                    "The derivative is lost in rounding, as the problem is too ill-conditioned at "
                    "theta. Rescale it, or add a strongly monotone term."
                )
            if anchor.has_kinks:
                direction = direction * family.reaches / family.units
                move = anchor.response(family.pushes @ direction)
            reach = max(anchor.share(move), anchor.share(anchor.argument_move(move)), 1.0)
            if not any(_predicts(family, direction * (s / reach), null) for s in _MOVES):
                raise NotDifferentiableError(
                    _KINK.format("a constraint is only just active, or F is not smooth")
                    + " An infinite slope or a wrong `jacobian` looks the same."
                )
    blur = family.pushes @ (EPS * family.theta * random.uniform(0.5, 1.0, family.theta.size))
    if not anchor.form.is_affine and anchor.share(anchor.response(blur)[:count]) > _ACCURACY:
        raise NotDifferentiableError(
            "The rounding of theta alone moves the solution, whose slope may be infinite. Move "
            "theta, or add a strongly monotone term."
        )


def _is_strictly_monotone(anchor: Anchor) -> bool:
    count, system, space = anchor.count, anchor.system, anchor.form.variable_space
    if not is_diagonal(space):
        return False
    weights = space.gram(np.ones(anchor.form.variable_shape)).ravel()
    own = sp.diags(weights / weights.max()) @ system.forward[:count, :count]
    empty = sp.csr_array((count, 0))
    free = ResolventSlope(sp.identity(count, format="csr"), empty, empty, False)
    symmetric = System(sp.csr_array(own + own.T), free, is_differenced=True)
    return bool(np.abs(symmetric.null_part(probes().standard_normal(count))).max() <= _ACCURACY)


def _null_direction(anchor: Anchor) -> Array:
    return anchor.system.null_part(probes().standard_normal(anchor.y.size))


def _predicts(family: Family, change: Array, null: Array | None) -> bool:
    """Whether the predicted point solves the changed problem, to first order."""
    anchor, theta = family.anchor, family.theta + change
    push = family.pushes @ (theta - family.theta)
    move = anchor.response(push)
    try:
        form = family.form(theta)
        shift = anchor.argument_move(move) - anchor.steps * (force(form, anchor.y) - anchor.force)
        y = anchor.resolve(anchor.argument + shift, form)
        base = anchor.residual(anchor.y)
        misses = [y - anchor.y - move, anchor.residual(y, form)]
        if null is not None:
            misses.append(_with_other_multipliers(anchor, form, move, null))
    except INVALID:
        return False
    length = max(map(anchor.share, (move, shift, push)))
    allowed = _MISS * length + 4 * (ROUNDING + anchor.share(base))
    return all(anchor.share(miss) <= allowed for miss in misses)


def _with_other_multipliers(anchor: Anchor, form: NormalForm, move: Array, null: Array) -> Array:
    """How much the move of x would differ, had the solver found other multipliers."""
    other = anchor.y.copy()
    other[anchor.count :] += null[anchor.count :]
    own, theirs = (force(form, y + move) - force(anchor.form, y) for y in (anchor.y, other))
    push = anchor.system.slope.apply(anchor.steps * (theirs - own))
    return anchor.response(push)[: anchor.count]
