"""Automatic scaling: how much longer a step each entry can take than the others."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from monotone.arrays import Array
from monotone.errors import MonotoneError
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix
from monotone.linear.scaling import equilibrate, is_stored
from monotone.linear.structured import SaddleMatrix, Stack
from monotone.operators.affine import is_zero
from monotone.operators.lagrange import LagrangeMap
from monotone.operators.maps import jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.spaces import EUCLIDEAN, Space
from monotone.steps.admission import least_at
from monotone.steps.splitting import Splitting
from monotone.strategies.search import OVERFLOW

#: Steps that differ by less than this factor are not worth telling apart.
_WORTHWHILE = 30.0
#: Where a term takes only one step, units are rougher, and are corrected from this factor on.
_ODD_UNITS = 1e4
#: A point this far away is resolved to the edge of a bounded domain, and stays far out in another.
_FAR = 1e60


class Metric:
    """Relative steps, at most one, and the norms in which a problem so scaled is measured."""

    def __init__(self, space: Space, weights: Array | None = None) -> None:
        self.space, self.weights = space, weights
        self._root = None if weights is None else np.sqrt(weights)

    def steps(self, step: float) -> Array | float:
        """The step of each entry."""
        return step if self.weights is None else step * self.weights

    def of_move(self, move: Array) -> float:
        """The length of a change in y."""
        return self.space.norm(move if self._root is None else move / self._root)

    def of_force(self, force: Array) -> float:
        """The length of a value of T."""
        return self.space.norm(force if self._root is None else force * self._root)

    def inner(self, move: Array, other: Array) -> float:
        """The inner product of two changes in y."""
        return self.space.inner(move, other if self.weights is None else other / self.weights)


def choose_metric(operator: Splitting, y: Array, slope: Callable[[], float]) -> Metric:
    """The scaling that B allows. `slope` measures the unlifted F in the user's own variable."""
    weights = None
    forward = operator.forward
    form, is_separable = operator.form, operator.form.terms.intervals is not None
    if (is_separable or form.is_lifted) and operator.space == EUCLIDEAN and form.is_affine:
        jacobian = jacobian_of(forward, y)
        if jacobian is not None and is_stored(jacobian):
            weights = _balanced(jacobian).reshape(y.shape)
    if weights is not None and not is_separable:
        weights = form.terms.levelled(weights)
        own = operator.variable(weights)
        weights = weights if own.max() > _ODD_UNITS * own.min() else None
    if weights is None and operator.form.is_lifted:
        weights = _by_block(operator, y, _slope_of_losses(operator, y) or slope())
    if weights is None or not _WORTHWHILE * weights.min() < weights.max() < math.inf:
        return Metric(operator.space)
    return Metric(operator.space, np.maximum(weights / weights.max(), 1e-100))


def _balanced(jacobian: Matrix) -> Array:
    """Equilibration leaves free how a saddle's two sides trade off; the primal slope settles it."""
    scale = equilibrate(jacobian)
    weights = scale**2
    if isinstance(jacobian, SaddleMatrix) and not jacobian.primal.symmetric:
        own = scale[: jacobian.cut]
        probe = np.random.default_rng(0).standard_normal(own.size)
        slope = np.linalg.norm(own * jacobian.primal.apply(own * probe)) / np.linalg.norm(probe)
        weights[: jacobian.cut] /= slope
        weights[jacobian.cut :] *= slope
    return weights


def _slope_of_losses(operator: Splitting, y: Array) -> float | None:
    """Where F is zero but for lifted losses: their steepest pull, over how far their data lie.

    It is None if they have no such limit, or if a slope of one is as good a guess.
    """
    form = operator.form
    if not is_zero(form.parts.forward) or form.constraints:
        return None
    if any(term.graph.believed for term in form.terms.terms):
        return None
    with contextlib.suppress(MonotoneError, ArithmeticError):
        misfit = least_at(operator, form.without_multipliers(y)).v
        misfit = misfit - form.without_multipliers(misfit)
        length = form.space.norm(misfit)
        edge = operator.resolve(-_FAR / length * misfit, 1.0)
        pull = form.space.norm(edge - form.without_multipliers(edge))
        slope = cast(SaddleMap, operator.forward).matrix.norm_estimate ** 2 * pull / length
        if 0 < pull < math.sqrt(_FAR) and not 1 / _ODD_UNITS < slope < _ODD_UNITS:
            return slope
    return None


def _by_block(operator: Splitting, y: Array, steepness: float) -> Array | None:
    """x steps by 1/slope, and the multiplier of a term with matrix L by slope/‖L‖²."""
    forward = operator.forward
    if isinstance(forward, LagrangeMap):
        try:
            rows = forward.couplings(y)
        except OVERFLOW:
            return None
    else:
        matrix = cast(SaddleMap, forward).matrix
        is_stacked = isinstance(matrix, Stack) and len(operator.form.parts.lifted) > 1
        rows = list(cast(Stack, matrix).parts) if is_stacked else [matrix]
    if not 0 < steepness < math.inf:
        return None
    duals = (np.full(row.shape[0], steepness / (row.norm_estimate**2 or 1.0)) for row in rows)
    return Blocks.join([np.full(operator.form.layout[0], 1 / steepness), *duals])
