"""The map of a problem that is lifted with multipliers of nonlinear constraints."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, as_point, call
from monotone.caching import cached_property
from monotone.enclosures.numbers import Enclosure
from monotone.linear.matrix import Matrix, stored
from monotone.linear.structured import Diagonal, MatrixProduct, MatrixSum, Stack
from monotone.operators.inequalities import CurvedSet, Rows, Tangent
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.operators.stencils import UNDEFINED, noise_of
from monotone.sets import Box, ConvexSet, ProductSet
from monotone.spaces import EUCLIDEAN

#: From this size on, a matrix with under this share of its entries filled is stored as sparse.
_LEAST_SPARSE, _FILLED = 100, 0.1


@final
class Constraint:
    """g(L x − shift) ≤ 0, whose multiplier is the entries `at` of a lifted point."""

    def __init__(
        self, rows: Rows, matrix: Matrix | None, shift: Enclosure | None, at: slice
    ) -> None:
        self.rows, self.matrix, self.shift, self.at = rows, matrix, shift, at
        # A strategy asks for F, its size and its Jacobian at one x in turn.
        self._tangent: tuple[bytes, Tangent] | None = None
        self._hessian: tuple[bytes, Any] | None = None

    def argument(self, x: Array) -> Array:
        """Where g is taken, for a flat x."""
        image = x if self.matrix is None else self.matrix.apply(x)
        return np.asarray(image if self.shift is None else image - self.shift.mid)

    def tangent(self, x: Array) -> Tangent:
        """g and its Jacobian at the argument."""
        argument = self.argument(x)
        key, known = argument.tobytes(), self._tangent
        if known is None or known[0] != key:
            known = self._tangent = key, self.rows.tangent(argument)
        return known[1]

    def rounding(self, x: Array) -> Array:
        """About the rounding in each entry of g."""
        argument = self.argument(x)
        return noise_of(self.rows, argument, self.rows(argument))

    def pull(self, x: Array, u: Array) -> Array:
        """The gradient of ⟨u, g⟩ in x."""
        if not u.any():  # an idle constraint needs no slope, and may have none
            return np.zeros(x.size)
        force = np.asarray(u @ self.tangent(x).entries)
        return force if self.matrix is None else self.matrix.apply_transpose(force)

    def slopes(self, x: Array) -> Matrix:
        """The Jacobian in x."""
        own = _compact(self.tangent(x).entries)
        return own if self.matrix is None else _written_out(MatrixProduct([own, self.matrix]))

    def hessian(self, x: Array, u: Array) -> Any:
        """The Hessian of ⟨u, g⟩ in the argument, as :meth:`Rows.hessian` gives it."""
        key, known = x.tobytes() + u.tobytes(), self._hessian
        if known is None or known[0] != key:
            try:
                known = key, self.rows.hessian(self.argument(x), self.tangent(x), u)
            except UNDEFINED:
                known = key, None
            self._hessian = known
        return known[1]

    def bend(self, x: Array, u: Array) -> Matrix | None:
        """The same in x."""
        entries = self.hessian(x, u)
        if entries is None:
            return None
        own = Diagonal(entries) if entries.ndim == 1 else _compact(entries)
        matrix = self.matrix
        return own if matrix is None else MatrixProduct([matrix.transposed, own, matrix])


@final
class LagrangeMap(LipschitzMap):
    """`linear`, plus (g′(x)ᵀu, −g(x)) for each constraint. It is monotone where each u ≥ 0.

    `rows` has the matrix of each lifted term in turn, or its constraint. The matrix of `linear`
    has zeros in a constraint's place.
    """

    def __init__(
        self, linear: SaddleMap, rows: list[Matrix | Constraint], sets: list[CurvedSet]
    ) -> None:
        self.linear, self.primal, self.rows, self.sets = linear, linear.primal, rows, tuple(sets)
        self.constraints = [row for row in rows if isinstance(row, Constraint)]
        self.space, self.shape, self.cut = linear.space, linear.shape, linear.matrix.shape[1]

    def _riesz(self, force: Array) -> Array:
        return self.primal.space.riesz(force.reshape(self.linear.blocks.shapes[0])).ravel()

    def __call__(self, x: Any) -> Array:
        point = as_point(x, shape=self.shape)
        value, own = self.linear(point), point[: self.cut]
        for one in self.constraints:
            value[: self.cut] += self._riesz(one.pull(own, point[one.at]))
            value[one.at] -= one.rows(one.argument(own))
        return as_point(value, "The force of the constraints")

    def couplings(self, point: Array) -> list[Matrix]:
        """The Jacobian in x of each lifted term's argument."""
        x = point[: self.cut]
        return [row.slopes(x) if isinstance(row, Constraint) else row for row in self.rows]

    def _own_jacobian(self, point: Array) -> Matrix | None:
        try:
            return jacobian_of(self.primal, self.linear.blocks.split(point)[0])
        except UNDEFINED:  # a root has no slope at zero, but has quotients
            return None

    def remainder(self, point: Array) -> _Remainder:
        """As a map of x at these multipliers, the terms whose Jacobians are not known."""
        x, has_own = point[: self.cut], self._own_jacobian(point) is not None
        unknown = [
            (one, np.array(point[one.at]))
            for one in self.constraints
            if one.hessian(x, point[one.at]) is None
        ]
        return _Remainder(self, not has_own, unknown)

    def completed(self, point: Array, remainder: Matrix | None = None) -> Matrix:
        """The Jacobian, given that of the :meth:`remainder`."""
        x, space = point[: self.cut], self.primal.space
        bends = (one.bend(x, point[one.at]) for one in self.constraints)
        terms = [remainder, self._own_jacobian(point)]
        terms += [space.represent(bend) for bend in bends if bend is not None]
        own = _written_out(MatrixSum([term for term in terms if term is not None]))
        dual = jacobian_of(self.linear.dual, self.linear.blocks.split(point)[1])
        assert dual is not None
        return self.linear._arranged(_written_out(Stack(self.couplings(point))), own, dual)

    def jacobian(self, x: Any) -> Matrix | None:
        point = as_point(x, shape=self.shape)
        rest = self.remainder(point)
        return None if rest.has_own or rest.weighted else self.completed(point)

    @cached_property
    def domain(self) -> ConvexSet | None:  # type: ignore[override]
        blocks = self.linear.blocks
        lower = np.full(blocks.size, -np.inf)
        for one in self.constraints:
            lower[one.at] = 0.0
        own, multipliers = (
            self.primal.domain,
            Box(lower[self.cut :].reshape(blocks.shapes[1]), None),
        )
        if own is None and self.space == EUCLIDEAN:
            return Box(lower, None)
        if own is None:
            own = Box(None, None)
            own.space = self.primal.space  # with no bounds the projection is the same in any norm
        multipliers.space = self.linear.dual.space  # which is Euclidean where there are bounds
        return ProductSet([own, multipliers], blocks.shapes)

    def _magnitude(self, x: Array) -> float:
        total, own = self.linear._magnitude(x), x[: self.cut]
        for one in self.constraints:
            u = abs(x[one.at])
            if u.any():
                tangent, argument = one.tangent(own), one.argument(own)
                sizes = abs(tangent.entries)
                pull = u @ sizes
                if tangent.differences is not None:  # their noise is rounding too
                    noise = u @ tangent.differences.noise / abs(tangent.differences.steps)
                    pull = pull + noise / EPS
                total += math.hypot(
                    EUCLIDEAN.norm(pull), EUCLIDEAN.norm((sizes @ abs(argument))[u > 0])
                )
        return total

    def __repr__(self) -> str:
        names = ", ".join(one.rows.name for one in self.constraints)
        return f"({self.linear} with multipliers for {names})"


@attrs.frozen(eq=False, repr=False, slots=False)
class _Remainder(LipschitzMap):
    whole: LagrangeMap
    has_own: bool
    weighted: list[tuple[Constraint, Array]]

    def __attrs_post_init__(self) -> None:
        vars(self).update(space=self.whole.primal.space, domain=self.whole.primal.domain)

    def __call__(self, x: Any) -> Array:
        value = call(self.whole.primal.__call__, x) if self.has_own else np.zeros(x.shape)
        for one, u in self.weighted:
            value = value + self.whole._riesz(one.pull(x.ravel(), u)).reshape(x.shape)
        return np.asarray(value)


def _compact(entries: Any) -> Matrix:
    if sp.issparse(entries) or entries.shape[1] < _LEAST_SPARSE:
        return stored(entries)
    is_scarce = np.count_nonzero(entries) < _FILLED * max(entries.size, entries.shape[1] ** 2)
    return stored(sp.csr_array(entries) if is_scarce else entries)


def _written_out(matrix: Matrix) -> Matrix:
    return stored(matrix.explicit()) if matrix.is_explicit and not matrix.remote else matrix
