"""Give each lifted term its multiplier: one map and one resolvent, on the point (x, u)."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Shape
from monotone.form.separation import Separation, Summand
from monotone.form.unwrapping import terms_of
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix, stored
from monotone.linear.structured import Diagonal, Stack
from monotone.operators.affine import AffineMap, zero_map
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.inequalities import rows_of
from monotone.operators.lagrange import Constraint, LagrangeMap
from monotone.operators.maps import LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import Unconstrained


def lifting(
    parts: Separation, shape: Shape, is_soft: bool = False
) -> tuple[LipschitzMap, MaximalMonotoneOperator]:
    """F and B of the lifted problem. If `is_soft`, each term gives way by its multiplier."""
    duals = [part.operator.inverse() for part in parts.lifted]
    shapes = [part.shape for part in parts.lifted]
    dual, dual_shape = duals[0], shapes[0]
    if len(duals) > 1:
        dual = BlockDiagonal(duals, shapes)
        dual_shape = (dual.blocks.size,)
    size, places = math.prod(shape), Blocks.of([shape, *shapes]).slices[1:]
    rows = [_row(part, size, at) for part, at in zip(parts.lifted, places, strict=True)]
    matrices = [
        stored(sp.csr_array((row.rows.count, size))) if isinstance(row, Constraint) else row
        for row in rows
    ]
    give: LipschitzMap = zero_map(dual.space)
    if is_soft:
        give = AffineMap(Diagonal(np.ones(math.prod(dual_shape))), space=dual.space)
    coupling = matrices[0] if len(rows) == 1 else Stack(matrices)
    linear = SaddleMap(coupling, parts.forward, give, shapes=(shape, dual_shape))
    curved = [part.curve.convex_set for part in parts.lifted if part.curve is not None]
    forward = LagrangeMap(linear, rows, curved) if curved else linear
    return forward, BlockDiagonal([parts.backward, dual], [shape, dual_shape])


def _row(part: Summand, size: int, at: slice) -> Matrix | Constraint:
    curve = part.curve
    if curve is None:
        return part.matrix or Diagonal(np.ones(size))
    shift = None if curve.shift is None else curve.shift.reshape((math.prod(curve.shape),))
    return Constraint(rows_of(curve.convex_set, curve.shape), part.matrix, shift, at)


def violation(parts: Separation, shape: Shape) -> MaximalMonotoneOperator:
    """The optimality conditions of the least sum of squared distances from the lifted sets."""
    space = parts.forward.space
    lifted = [
        attrs.evolve(part, operator=_if_set(part.operator, part.shape)) for part in parts.lifted
    ]
    sets = Separation(zero_map(space), _if_set(parts.backward, shape), tuple(lifted), False)
    forward, backward = lifting(sets, shape, is_soft=True)
    return forward + backward  # type: ignore[no-any-return]


def _if_set(operator: MaximalMonotoneOperator, shape: Shape) -> MaximalMonotoneOperator:
    """The operator without its functions, which have no say in what is feasible."""
    if isinstance(operator, BlockDiagonal):
        shapes = operator.blocks.shapes
        return BlockDiagonal(list(map(_if_set, operator.operators, shapes)), shapes)
    is_set = all(term.is_set and not term.inverted for term in terms_of(operator, shape).terms)
    return operator if is_set else Unconstrained(operator.space)
