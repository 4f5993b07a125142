"""The normal cone of {y : lower ≤ A y ≤ upper}: b = G⁻¹Aᵀμ, with μ on the rows that hold tight."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from monotone.arrays import EPS, Array
from monotone.enclosures.geometry import norm_above, riesz
from monotone.enclosures.numbers import Enclosure, power_above
from monotone.enclosures.products import Products, exact_product
from monotone.graphs.base import ConeGraph, GraphPoint, graph_point
from monotone.linear.matrix import DenseMatrix
from monotone.spaces import EUCLIDEAN, Space

#: A row counts as tight within this many roundings. The choice affects only what can be shown.
_TIGHT = 1e3 * EPS
#: Beyond this condition number, y is no longer near its set at the level of rounding.
_WORST_CONDITION = 4e4
#: Each round of fitting μ makes up for the rounding of the last, which is large if μ is.
_ROUNDS = 8


def row_scales(rows: Array) -> Array:
    """A power of two for each row, by which it can be divided without rounding."""
    return np.asarray(power_above(abs(rows).max(axis=1, initial=0.0)))


def row_space(rows: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition of scaled rows, without what is lost in rounding."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    size = np.count_nonzero(rows.any(axis=1)) * rows.shape[1]
    kept = values > EPS * (8 + math.sqrt(size)) * values.max(initial=0.0)
    return left[:, kept], values[kept], right[kept]


class RowsGraph(ConeGraph):
    """The test for dense `rows`, in a space with diagonal weights."""

    def __init__(self, space: Space, rows: Array, lower: Array, upper: Array, name: str) -> None:
        used = rows.any(axis=1)
        self.possible = bool(((lower <= 0) & (upper >= 0))[~used].all())
        scale = row_scales(rows[used])
        self.space, self.name, self.rows = space, name, rows[used] / scale[:, None]
        self.lower, self.upper = lower[used] / scale, upper[used] / scale
        self._latest: tuple[Array, tuple[Array, Array, Array]] | None = None

    def _decomposed(self, tight: Array) -> tuple[Array, Array, Array]:
        latest = self._latest  # read once, as another thread may replace it
        if latest is None or not np.array_equal(latest[0], tight):
            left, values, right = row_space(self.rows[tight])
            if len(values) < len(left):
                self.assumptions = (
                    f"rows of {self.name} that agree to within rounding agree exactly",
                )
            latest = self._latest = tight, (left, values, right)
        return latest[1]

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        heights = self._heights(Enclosure(y))
        margin = _TIGHT * abs(self.rows).sum(axis=1) * abs(y).max(initial=0.0)
        low, high = heights.mid <= self.lower + margin, heights.mid >= self.upper - margin
        high = high & ~(low & (heights.mid - self.lower < self.upper - heights.mid))
        tight, self.conditioning = low | high, 1.0
        move = force = Enclosure(np.zeros(y.size))
        if tight.any():
            move = self._move(tight, np.where(high, self.upper, self.lower)[tight], y.ravel())
            signs = np.where(self.lower == self.upper, 0.0, np.where(high, 1.0, -1.0))
            force = self._normal(tight, signs[tight], self.space.gram(b).ravel())
        ends = heights + self._heights(move)
        inside = (tight | ((ends.lower >= self.lower) & (ends.upper <= self.upper))).all()
        force = riesz(self.space, force.reshape(y.shape))
        yield graph_point(move.reshape(y.shape) + y, force, self.possible and inside)

    def _heights(self, y: Enclosure) -> Enclosure:
        return Products().apply(DenseMatrix(self.rows), y)

    def _move(self, tight: Array, bounds: Array, y: Array) -> Enclosure:
        """The shortest move that puts y on the tight rows."""
        rows, (left, values, right) = self.rows[tight], self._decomposed(tight)
        self.conditioning = min(values[0] / values[-1], _WORST_CONDITION)
        # As one product, the bound cancels before anything is rounded.
        missing = exact_product(np.column_stack([-rows, bounds]), np.append(y, 1.0))
        guess = missing.mid @ left / values @ right
        # What the guess leaves is made up by a move no longer than it over the least value.
        rest = missing - exact_product(rows, guess)
        spanned = Products().apply(DenseMatrix(left.T), rest)
        radius = 2 * norm_above(EUCLIDEAN, spanned) / values[-1]
        if len(values) < len(rows):  # dependent rows, which disagree by this much
            radius += (
                8 * norm_above(EUCLIDEAN, rest) / max(values[-1], values[0] / _WORST_CONDITION)
            )
        return Enclosure(guess, radius)

    def _normal(self, tight: Array, signs: Array, load: Array) -> Enclosure:
        """Aᵀμ near `load`, for a μ with these signs; a sign of zero leaves it free."""
        rows, (left, values, right) = self.rows[tight], self._decomposed(tight)
        if signs.any():
            return exact_product(rows.T, _signed_fit(rows, load, signs))
        normal = Enclosure(np.zeros(load.size))
        for _ in range(_ROUNDS):
            normal += exact_product(rows.T, left @ (right @ (load - normal.mid) / values))
            if abs(load - normal.mid).max() <= _TIGHT / 100 * abs(load).max():
                break
        return normal

    def holds(self, y: Enclosure) -> bool:
        heights = self._heights(y)
        return bool(((heights.lower >= self.lower) & (heights.upper <= self.upper)).all())


def _signed_fit(rows: Array, load: Array, signs: Array) -> Array:
    """A μ with rowsᵀμ near `load`, and with the given signs; a sign of zero leaves it free."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    free, size = signs == 0, power_above(abs(load).max())
    ways = np.where(free, 1.0, signs)
    try:
        weights = nnls(np.hstack([rows.T * ways, -rows[free].T]), load / size)[0].clip(0.0)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(signs.size)
    mu: Array = ways * weights[: signs.size]
    mu[free] -= weights[signs.size :]
    return np.asarray(mu * size)
