"""The nearest solution of a polyhedral minimisation, as a projection on its optimal face.

The multipliers of any one solution fix that face: each entry of x, and of L x, lies where its term
has that force, and the gradient is the same throughout.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array
from monotone.atoms.pieces import Pieces
from monotone.linear.definiteness import is_clearly_definite
from monotone.linear.matrix import stored
from monotone.linear.scaling import equilibrate, is_stored
from monotone.linear.structured import Diagonal, Gram, SaddleMatrix, triplets
from monotone.operators.affine import AffineMap
from monotone.operators.maps import jacobian_of
from monotone.operators.subdifferentials import NormalCone
from monotone.sets import Box
from monotone.solvers.run import Aside, Run
from monotone.spaces import EUCLIDEAN
from monotone.steps.splitting import Splitting, on_bounds
from monotone.triples import EpsEnlargement, evidence_of, forward_value

#: A force below this share of the terms beside it holds nothing.
_NO_FORCE = 1e-14
#: Terms count as at least this share of their neighbours, in balanced units.
_FLOOR = 1e-3
#: The share of the way to a change of sign that the multipliers of the cut may go.
_MOST = 0.9
#: The share of v that may be rounding in a cut that cannot be exact.
_OFF_FACE = 1e-7


class Foot(NamedTuple):
    """The projection of x0 on the face."""

    triple: EpsEnlargement
    #: An estimate of its distance from the true one.
    error: float
    #: A λ at which the step from `centre` stays on the face, and about the triple that it finds.
    lam: float
    centre: Array
    step: EpsEnlargement
    #: Whether that triple is exact, as it is with a linear objective.
    is_exact: bool


def _saddle(operator: Splitting) -> SaddleMatrix | None:
    """F′, if the problem is an LP or a QP with rows, is lifted to the like, or is separable."""
    form = operator.form
    is_polyhedral = form.is_affine and form.has_forward and form.terms.intervals is not None
    if not (is_polyhedral and form.space == EUCLIDEAN and len(form.shape) == 1):
        return None
    matrix = jacobian_of(form.forward, np.zeros(form.shape))
    if isinstance(matrix, Diagonal):
        matrix = SaddleMatrix(stored(sp.csr_array((0, matrix.shape[0]))), matrix, None)
    if not (isinstance(matrix, SaddleMatrix) and is_stored(matrix) and form.is_minimisation()):
        return None
    return matrix if form.forward.domain is None else None


def has_face(operator: Splitting) -> bool:
    """Whether :class:`Face` applies."""
    return _saddle(operator) is not None


def _least_forces(operator: Splitting, y: Array) -> EpsEnlargement:
    """The triple at y; with no multipliers if x needs none, as they are then all rounding."""
    form, whole = operator.form, on_bounds(operator, y)
    intervals = form.terms.intervals
    assert intervals is not None
    bare = on_bounds(operator, form.without_multipliers(y).clip(*intervals.domain()))
    is_no_worse = (abs(bare.v) <= abs(whole.v).max()).all() and not bare.v[: form.layout[0]].any()
    return bare if is_no_worse else whole


class Face:
    """The solutions, as a triple that solves the problem shows them."""

    def __init__(self, run: Run, solved: EpsEnlargement) -> None:
        operator, matrix = run.operator, _saddle(run.operator)
        assert matrix is not None
        assert operator.form.terms.intervals is not None
        self.operator, self.intervals, self.cut = (
            operator,
            operator.form.terms.intervals,
            matrix.cut,
        )
        self.x0, self.solved = run.x0[: self.cut], _least_forces(operator, solved.y)
        self.rows, self.x = sp.csr_array(matrix.coupling.explicit()), solved.y[: self.cut]
        self.normal = np.asarray(evidence_of(self.solved).normal)
        curvature = matrix.primal.factor if isinstance(matrix.primal, Gram) else matrix.primal
        #: Rows whose products with x are the same at all solutions.
        self.level = sp.csr_array(curvature.explicit())
        self.level = self.level[abs(self.level) @ np.ones(self.cut) > 0]
        self._is_hessian = curvature is matrix.primal
        #: The interval of each entry of x, and then of L x.
        self.lower, self.upper = self._intervals(self._blur(equilibrate(matrix), matrix))

    def _blur(self, scale: Array, matrix: SaddleMatrix) -> Array:
        """The force, on x and in the multipliers, that cannot be told from none."""
        cut, sizes, y = self.cut, abs(self.rows), abs(self.solved.y)
        terms = sizes.T @ y[cut:] + abs(forward_value(self.solved)[:cut])
        terms += abs(matrix.primal.apply(y[:cut]))
        self._rounding = EPS * EUCLIDEAN.norm(terms)
        terms += _FLOOR * (terms * scale[:cut]).mean() / scale[:cut]
        rows, columns, values = triplets(sizes)
        shares = np.zeros(sizes.shape[0])
        np.maximum.at(shares, rows, values / np.maximum(terms, 1e-300)[columns])
        return _NO_FORCE * np.concatenate([terms, 1 / np.maximum(shares, 1e-300)])

    def _intervals(self, blur: Array) -> tuple[Array, Array]:
        own, force = self._own_terms(), self._forces()
        inverse = own.inverse()
        ends = ((force + sign * blur).clip(*inverse.domain()) for sign in (-1, 1))
        lower, upper = (inverse.values(end)[side] for side, end in enumerate(ends))
        return lower, upper

    def _own_terms(self) -> Pieces:
        """B, and the lifted terms as they were before they were inverted."""
        is_row = np.arange(self.normal.size) >= self.cut
        lower, upper, inverted = self.intervals.lower, self.intervals.upper, self.intervals.inverted
        return Pieces(lower, upper, inverted != is_row, anchors=self.intervals.anchors)

    def _forces(self) -> Array:
        return np.concatenate([self.normal[: self.cut], self.solved.y[self.cut :]])

    def _curved_entries(self) -> tuple[Array, Any]:
        """The entries of x that the curvature fixes by itself, and the rows that are left."""
        level, is_fixed = self.level, np.zeros(self.cut, bool)
        level.eliminate_zeros()
        is_lone = np.diff(level.indptr) == 1
        is_fixed[level.indices[level.indptr[:-1][is_lone]]] = True
        level = level[~is_lone]
        used = np.unique(level.indices)
        is_square = self._is_hessian and used.size == level.shape[0] > 0
        if is_square and is_clearly_definite(level[:, used]):
            is_fixed[used], level = True, level[:0]
        return is_fixed, level

    def foot(self, aside: Aside) -> Foot | None:
        """The projection, or None if it was not found."""
        cut, (is_fixed, level) = self.cut, self._curved_entries()
        free = np.flatnonzero(~is_fixed & (self.lower[:cut] < self.upper[:cut]))
        rows, lower, upper = self.rows, self.lower[cut:], self.upper[cut:]
        if self.level.nnz:  # these rows go through x, so the others have to as well
            image, height = rows @ self.x, level @ self.x
            is_equal = lower == upper
            lower = np.concatenate([np.where(is_equal, image, np.minimum(lower, image)), height])
            upper = np.concatenate([np.where(is_equal, image, np.maximum(upper, image)), height])
            rows = sp.csr_array(sp.vstack([rows, level]))
        x, pull, error = np.array(self.x), np.zeros(rows.shape[0]), 0.0
        x[free] = 0.0
        taken, rows = rows @ x, rows[:, free]
        kept = np.flatnonzero(
            (np.diff(rows.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
        )
        x[free] = self.x0[free].clip(self.lower[free], self.upper[free])
        if kept.size:
            ends = ((end - taken)[kept] for end in (lower, upper))
            found = self._projection(aside, free, rows[kept], *ends)
            if found is None:
                return None
            x[free], pull[kept], error = found
        return self._foot(x, pull[: self.rows.shape[0]], error)

    def _projection(
        self, aside: Aside, free: Array, rows: Any, lower: Array, upper: Array
    ) -> tuple[Array, Array, float] | None:
        """The `free` entries, the multipliers of the `rows`, and the residual, which is a
        length."""
        unit, start = 1 / np.sqrt(rows.power(2) @ np.ones(free.size)), self.x0[free]
        box = NormalCone(Box(self.lower[free], self.upper[free]))
        held = NormalCone(Box(unit * lower, unit * upper)).compose(sp.diags(unit) @ rows)
        result = aside(AffineMap(Diagonal(np.ones(free.size)), -start) + box + held, start)
        if not result.success:
            return None
        return result.x, unit * result.multipliers[0], result.certificate.residual

    def _foot(self, x: Array, pull: Array, error: float) -> Foot:
        """`pull` holds the multipliers of the projection. Over λ, they join those of the
        problem."""
        operator, u = self.operator, self.solved.y[self.cut :]
        triple = on_bounds(operator, np.concatenate([x, u]))
        change = np.concatenate([self.x0 - x - self.rows.T @ pull, pull])
        low, high = self._own_terms().values(np.concatenate([self.x, self.normal[self.cut :]]))
        force, is_pinned = self._forces(), self.lower == self.upper
        room = np.where(change > 0, high - force, force - low)[is_pinned]
        lam = float(np.max(abs(change[is_pinned]) / (_MOST * room), initial=0.0, where=room > 0))
        # No λ is too short for the face, but one that swamps the multipliers would lose their
        # digits.
        size = EUCLIDEAN.norm(force)
        lam = max(lam, EUCLIDEAN.norm(change) / size if size else 0.0) or 1.0
        if self.level.nnz:  # the step then ends about 1/λ off the face, and rounding grows with λ
            lam = max(lam, _OFF_FACE * EUCLIDEAN.norm(self.x0 - x) / (self._rounding or math.inf))
        y = np.concatenate([x, u + pull / lam]).clip(*self.intervals.domain())
        centre = np.concatenate([self.x0, y[self.cut :]])
        step = on_bounds(operator, y, (centre - y) / lam)
        return Foot(triple, error, lam, centre, step, not self.level.nnz)
