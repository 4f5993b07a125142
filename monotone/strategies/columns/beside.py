"""The restricted problem where other terms stand beside the oracles, for the library to solve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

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
from monotone.steps.mixing import force_at
from monotone.strategies.columns.restricted import Proximal
from monotone.strategies.differences import Jacobians

#: The relative accuracy of the solve, which is about the best that Newton's method reaches.
#: A network needs less, and trying for more there takes several times as long.
_ACCURACY, _FLOW_ACCURACY = 1e-13, 1e-10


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


class _Block(NamedTuple):
    """One term's unknowns z: their constraints and start, and y = spread @ z + shift."""

    operator: MaximalMonotoneOperator
    start: Array
    spread: Any


def _mixture_block(hull: Hull) -> _Block:
    """The unknowns are each point's share of its group's total."""
    groups, factor = hull.points.groups, hull.term.point.factor
    totals = hull.oracle.totals[groups]
    mixing, shares = sp.csr_array(hull.points.rows).T @ sp.diags(totals), hull.weights / totals
    if not hull.oracle.is_flow:
        return _Block(NormalCone(Simplex()), shares, factor * mixing)
    # Routes share links, so F's slope in the shares alone would be dense. The flows follow them.
    links = sp.identity(mixing.shape[0])
    sums = sp.csr_array((np.ones(groups.size), (groups, np.arange(groups.size))))
    rows = sp.bmat([[sums, None], [-mixing, links]], "csr")
    values = np.concatenate([np.ones(sums.shape[0]), np.zeros(links.shape[0])])
    constraints = NormalCone(Box(0.0, None)) + NormalCone(Box(values, values)).compose(rows)
    spread = sp.hstack([sp.csr_array(mixing.shape), factor * links])
    return _Block(constraints, np.concatenate([shares, mixing @ shares]), spread)


class _Unknowns:
    """The blocks side by side. Each of the other terms keeps its own unknowns."""

    def __init__(self, hulls: Sequence[Hull], proximal: Proximal, y: Array) -> None:
        self.proximal, self.operator = proximal, proximal.subproblem.operator
        terms, left = self.operator.form.terms, iter(hulls)
        blocks, gathers = [], []
        for term, at in terms.each(y):
            if term.oracle is None:
                blocks.append(_Block(_as_operator(term), at, sp.identity(at.size)))
                gathers.append(blocks[-1].spread)
            else:
                blocks.append(_mixture_block(next(left)))
                gram = sp.csr_array(term.atom.space.gram_matrix(at.size).explicit())
                gathers.append(blocks[-1].spread.T @ gram)
        operators, starts, spreads = zip(*blocks, strict=True)
        self.backward = BlockDiagonal(operators, [start.shape for start in starts])
        self.start = np.concatenate([start.ravel() for start in starts])
        self.spread, self.gather = (sp.csr_array(sp.block_diag(m)) for m in (spreads, gathers))
        self.shift = terms.join([t.point.moved if t.oracle else 0.0 for t in terms.terms])
        self.offset = terms.join([t.force.moved if t.oracle else 0.0 for t in terms.terms])

    def point(self, z: Array) -> Array:
        return np.asarray((self.spread @ z).reshape(self.shift.shape) + self.shift)

    def value(self, z: Array) -> Array:
        y = self.point(z)
        force = force_at(self.operator, self.operator.into_domain(y)) - self.proximal.aim(y)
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
            return AffineMap(matrix, self.value(self.start) - matrix.apply(self.start), space=space)
        return LipschitzMap.from_function(self.value, jacobian=jacobian, space=space)


def solve_beside(
    hulls: Sequence[Hull], proximal: Proximal, jacobians: Jacobians, y: Array
) -> Array:
    """Weigh the hulls, and return a point with the other terms' blocks. `y` is the start."""
    unknowns, subproblem = _Unknowns(hulls, proximal, y), proximal.subproblem
    problem = unknowns.forward(jacobians) + unknowns.backward
    accuracy = _FLOW_ACCURACY if any(hull.oracle.is_flow for hull in hulls) else _ACCURACY
    z = subproblem._run.solve_briefly(problem, unknowns.start, rtol=accuracy).x
    subproblem.tick()
    blocks = zip(unknowns.operator.form.terms.terms, unknowns.backward.split(z), strict=True)
    for hull, shares in zip(hulls, (at for term, at in blocks if term.oracle), strict=True):
        hull.weigh(shares[: hull.weights.size])
    return unknowns.point(z)
