"""The normal cone of {y : lower ≤ A y ≤ upper}: b = G⁻¹Aᵀμ, with μ on the rows that hold tight."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from monotone.arrays import EPS, Array
from monotone.enclosures.geometry import norm_above, riesz
from monotone.enclosures.numbers import Enclosure, power_above
from monotone.enclosures.products import Products
from monotone.graphs.base import ConeGraph, GraphPoint, graph_point
from monotone.linear.matrix import DenseMatrix
from monotone.spaces import EUCLIDEAN, Space

#: A row counts as tight within this many roundings. The choice affects only what can be shown.
_TIGHT = 1e3 * EPS
#: Beyond this condition number, y is no longer near its set at the level of rounding.
_WORST_CONDITION = 4e4


class RowsGraph(ConeGraph):
    """The test for dense `rows`, in a space with diagonal weights."""

    def __init__(self, space: Space, rows: Array, lower: Array, upper: Array, name: str) -> None:
        used = rows.any(axis=1)
        self.possible = bool(((lower <= 0) & (upper >= 0))[~used].all())
        scale = power_above(abs(rows[used]).max(axis=1, initial=0.0))
        self.space, self.name, self.rows = space, name, rows[used] / scale[:, None]
        self.lower, self.upper = lower[used] / scale, upper[used] / scale
        self._latest: tuple[Array, tuple[Array, Array, Array]] | None = None

    def _decomposed(self, tight: Array) -> tuple[Array, Array, Array]:
        """The singular value decomposition of the tight rows, without what is lost in rounding."""
        if self._latest is None or not np.array_equal(self._latest[0], tight):
            left, values, right = np.linalg.svd(self.rows[tight], full_matrices=False)
            kept = values > EPS * (8 + math.sqrt(left.shape[0] * right.shape[1])) * values[0]
            if kept.sum() < len(left):
                self.assumptions = (
                    f"rows of {self.name} that are dependent to within rounding are exactly so",
                )
            self._latest = tight, (left[:, kept], values[kept], right[kept])
        return self._latest[1]

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        product = Products(careful=True).apply
        heights = product(DenseMatrix(self.rows), Enclosure(y))
        margin = _TIGHT * abs(self.rows).sum(axis=1) * abs(y).max(initial=0.0)
        low, high = heights.mid <= self.lower + margin, heights.mid >= self.upper - margin
        equal = self.lower == self.upper
        high = high & ~(low & (heights.mid - self.lower < self.upper - heights.mid))
        tight, possible = low | high, self.possible
        move = force = Enclosure(np.zeros(y.size))
        self.conditioning = 1.0
        if tight.any():
            rows, (left, values, right) = DenseMatrix(self.rows[tight]), self._decomposed(tight)
            self.conditioning = min(values[0] / values[-1], _WORST_CONDITION)
            # As one product, the bound cancels before anything is rounded.
            joined = np.column_stack([-rows.entries, np.where(high, self.upper, self.lower)[tight]])
            missing = product(DenseMatrix(joined), Enclosure(np.append(y, 1.0)))
            guess = Enclosure(missing.mid @ left / values @ right)
            # What the guess leaves is made up by a move no longer than it over the least value.
            rest = missing - product(rows, guess)
            if len(values) < len(left):  # dependent rows, which must agree to within rounding
                scale = margin[tight].max() + _TIGHT * abs(guess.mid).sum()
                possible = possible and bool(abs(rest.mid).max() <= 10 * scale)
                rest = product(DenseMatrix(left.T), rest)
            move = Enclosure(guess.mid, 2 * norm_above(EUCLIDEAN, rest) / values[-1])
            load = self.space.gram(b).ravel()
            if equal[tight].all():
                for _ in range(4):  # later rounds make up for the rounding of large μ
                    mu = left @ (right @ (load - force.mid) / values)
                    force += product(rows, Enclosure(mu), True)
            else:
                signs = np.where(equal, 0.0, np.where(high, 1.0, -1.0))[tight]
                force = product(rows, Enclosure(_signed_fit(rows.entries, load, signs)), True)
        ends = heights + product(DenseMatrix(self.rows), move)
        inside = (
            possible and (tight | ((ends.lower >= self.lower) & (ends.upper <= self.upper))).all()
        )
        yield graph_point(
            move.reshape(y.shape) + y, riesz(self.space, force.reshape(y.shape)), inside
        )

    def holds(self, y: Enclosure) -> bool:
        heights = Products().apply(DenseMatrix(self.rows), y)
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
