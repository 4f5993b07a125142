"""The restricted problem where other terms stand beside the oracles, for the library to solve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.atoms.terms import Term
from monotone.functions import ConvexFunction
from monotone.linear.matrix import stored
from monotone.operators.affine import AffineMap
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.maps import LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.subdifferentials import NormalCone, Subdifferential
from monotone.operators.transforms import transform
from monotone.sets import Box, ConvexSet, Simplex
from monotone.steps.hulls import Hull
from monotone.strategies.columns.restricted import Proximal
from monotone.strategies.differences import Jacobians

#: The relative accuracy of the solve, which is about the best that Newton's method reaches.
_ACCURACY = 1e-13


def _as_operator(term: Term) -> MaximalMonotoneOperator:
    atom = term.atom
    if isinstance(atom, ConvexSet):
        atom = NormalCone(atom)
    elif isinstance(atom, ConvexFunction):
        atom = Subdifferential(atom)
    operator = as_operator(atom).inverse() if term.inverted else as_operator(atom)
    if term.point.scale is not None:
        operator = transform(operator.inverse(), term.point.factor).inverse()
    if not term.is_placed:
        return operator
    shift, offset = (np.asarray(side.moved) for side in (term.point, term.force))
    return transform(operator, term.force.factor, shift, offset)


def _shares(hull: Hull) -> MaximalMonotoneOperator:
    """The constraints on each point's share of its group's total."""
    groups = hull.points.groups
    if hull.oracle.totals.size == 1:
        return NormalCone(Simplex())
    sums = sp.csr_array((np.ones(groups.size), (groups, np.arange(groups.size))))
    return NormalCone(Box(0.0, None)) + NormalCone(Box(1.0, 1.0)).compose(sums)


class _Unknowns:
    """z holds the shares in the place of each oracle's block, and y = spread @ z + shift."""

    def __init__(self, hulls: Sequence[Hull], proximal: Proximal, y: Array) -> None:
        self.proximal, self.operator = proximal, proximal.subproblem.operator
        terms, left = self.operator.form.terms, iter(hulls)
        parts, starts, spreads, gathers = [], [], [], []
        for term, at in terms.each(y):
            if term.oracle is None:
                parts.append(_as_operator(term))
                starts.append(at)
                spreads.append(sp.identity(at.size))
                gathers.append(spreads[-1])
                continue
            hull = next(left)
            totals = hull.oracle.totals[hull.points.groups]
            rows = sp.diags(term.point.factor * totals) @ sp.csr_array(hull.points.rows)
            parts.append(_shares(hull))
            starts.append(hull.weights / totals)
            spreads.append(rows.T)
            gathers.append(rows @ sp.csr_array(term.atom.space.gram_matrix(at.size).explicit()))
        self.backward = BlockDiagonal(parts, [start.shape for start in starts])
        self.start = np.concatenate([start.ravel() for start in starts])
        self.spread, self.gather = (sp.csr_array(sp.block_diag(m)) for m in (spreads, gathers))
        self.shift = terms.join([t.point.moved if t.oracle else 0.0 for t in terms.terms])
        self.offset = terms.join([t.force.moved if t.oracle else 0.0 for t in terms.terms])

    def point(self, z: Array) -> Array:
        return np.asarray((self.spread @ z).reshape(self.shift.shape) + self.shift)

    def value(self, z: Array) -> Array:
        y = self.point(z)
        force = self.operator.evaluate(self.operator.into_domain(y)) - self.proximal.aim(y)
        return np.asarray(self.gather @ (force + self.offset).ravel())

    def forward(self, jacobians: Jacobians) -> LipschitzMap:
        """The map of z, which is monotone as F is."""
        space, stiffness = self.backward.space, sp.diags(self.proximal.stiffness.ravel())

        def jacobian(z: Array) -> Any:
            given = jacobians.given(self.point(z))
            if given is None or not given.is_explicit:
                return None
            moves = given.explicit() @ self.spread + stiffness @ self.spread
            return stored(self.gather @ (moves if sp.issparse(moves) else np.asarray(moves)))

        if self.operator.form.is_affine and (matrix := jacobian(self.start)) is not None:
            return AffineMap(matrix, self.value(0 * self.start), space=space)
        return LipschitzMap.from_function(self.value, jacobian=jacobian, space=space)


def solve_beside(
    hulls: Sequence[Hull], proximal: Proximal, jacobians: Jacobians, y: Array
) -> Array:
    """Weigh the hulls, and return a point with the other terms' blocks. `y` is the start."""
    unknowns, subproblem = _Unknowns(hulls, proximal, y), proximal.subproblem
    problem = unknowns.forward(jacobians) + unknowns.backward
    z = subproblem._run.solve_briefly(problem, unknowns.start, rtol=_ACCURACY).x
    subproblem.tick()
    blocks = zip(unknowns.operator.form.terms.terms, unknowns.backward.split(z), strict=True)
    for hull, shares in zip(hulls, (at for term, at in blocks if term.oracle), strict=True):
        hull.weigh(shares)
    return unknowns.point(z)
