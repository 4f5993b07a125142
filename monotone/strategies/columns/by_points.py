"""The restricted problem of a few dense points, with one equation for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import numpy as np
from scipy.linalg import block_diag

from monotone.arrays import EPS, Array
from monotone.linear.deadline import require_time
from monotone.linear.matrix import Matrix
from monotone.linear.systems import DENSE_SECONDS, Solve, lu
from monotone.spaces import EUCLIDEAN
from monotone.steps.hulls import Hull
from monotone.strategies.columns.restricted import Proximal, Restricted, Simplices
from monotone.strategies.differences import Jacobians

#: H is taken anew once it has missed the change in the costs by this share.
_STALE = 0.01


@final
class ByPoints(Restricted):
    """Each hull is one group, and H is written out. If F has no Jacobian, it is differenced
    towards each point, and so is never needed outside the set."""

    def __init__(self, hulls: Sequence[Hull], proximal: Proximal, jacobians: Jacobians) -> None:
        self._hulls, self._proximal, self._jacobians = hulls, proximal, jacobians
        self._operator = operator = proximal.subproblem.operator
        self._rows = block_diag(*(hull.term.point.factor * hull.points.rows for hull in hulls))
        self.simplices = Simplices(np.repeat(range(len(hulls)), [h.weights.size for h in hulls]))
        self.start = np.concatenate([hull.weights for hull in hulls])
        self.totals = self.simplices.sum(self.start)
        self._shift = operator.form.terms.join([hull.term.point.moved for hull in hulls]).ravel()
        # Points may share a large part, which would only take digits from their differences.
        self._ways = self._centred(self._rows)
        self._widths = self.totals @ abs(self._ways) / self.simplices.sizes.mean()
        self._matrix: Array | None = None
        self._latest = self._taken = self.start, np.zeros(self.start.size)

    def _mixed(self, rows: Array, weights: Array) -> Array:
        """The weighted sum of each row's group."""
        sums = np.add.reduceat(weights[:, None] * rows, self.simplices.starts)
        return np.asarray(sums[self.simplices.labels])

    def _centred(self, rows: Array) -> Array:
        return np.asarray(rows - self._mixed(rows, self.start) / self.totals[:, None])

    def _point(self, weights: Array) -> Array:
        return np.asarray(weights @ self._rows + self._shift)

    def costs(self, weights: Array) -> Array:
        costs = self._proximal.costs(self._point(weights))
        # The weights are rounded too, and the costs follow them.
        moved = 0.0 if self._matrix is None else weights @ (self.curvatures * self.totals)
        self.rounding = 4 * EPS * float(abs(costs) @ self._widths + moved)
        self._latest = weights, self._ways @ costs
        return self._latest[1]

    def _still_serves(self, weights: Array, costs: Array) -> bool:
        if self._matrix is None:
            return False
        change = costs - self._taken[1]
        miss = self._matrix @ (weights - self._taken[0]) - change
        noise = 64 * EPS * float(abs(self._matrix).max() * self.totals.max() + abs(costs).max())
        return (
            self._operator.form.is_affine or abs(miss).max() <= _STALE * abs(change).max() + noise
        )

    def linearise(self, weights: Array) -> None:
        costs = self._latest[1] if self._latest[0] is weights else self.costs(weights)
        if not self._still_serves(weights, costs):
            y = self._point(weights).reshape(self._operator.shape)
            given = self._jacobians.given(y)
            moves = self._differences(y, weights) if given is None else self._products(given)
            moves = moves + self._ways * self._proximal.stiffness.ravel()
            if (space := self._operator.space) != EUCLIDEAN:
                moves = np.array([space.gram(row.reshape(y.shape)).ravel() for row in moves])
            self._matrix = self._ways @ moves.T
            # In a game the diagonal is zero, and it is the other entries that hold a point.
            self.curvatures = abs(self._matrix).max(axis=1)
        self._taken = weights, costs

    def _products(self, jacobian: Matrix) -> Array:
        if jacobian.is_explicit:
            return np.asarray(jacobian.explicit() @ self._ways.T).T
        return np.array([jacobian.apply(way) for way in self._ways])

    def _differences(self, y: Array, weights: Array) -> Array:
        operator = self._operator
        towards = self._rows * self.totals[:, None] - self._mixed(self._rows, weights)
        value, changes = operator.evaluate(y), np.zeros(towards.shape)
        precision = EPS * max(operator.rounding.coarseness, 1.0)
        for number, way in enumerate(towards):
            self._proximal.subproblem.tick()
            if length := float(abs(way).max()):
                # Long enough to show in the digits of y, and never past the point.
                share = min(np.sqrt(precision * max(float(abs(y).max()) / length, 1.0)), 1.0)
                moved = operator.evaluate(np.asarray(y + share * way.reshape(y.shape)))
                changes[number] = (moved - value).ravel() / (share * self.totals[number])
        return self._centred(changes)

    def product(self, move: Array) -> Array:
        assert self._matrix is not None
        return np.asarray(self._matrix @ move)

    def solver(self, ease: Array, is_rough: bool = False) -> Solve:
        assert self._matrix is not None
        free, groups = np.flatnonzero(ease), self.simplices.starts.size
        count = free.size
        require_time(DENSE_SECONDS * count**3)
        scale = 1 / np.sqrt(self.curvatures[free] + 1 / ease[free])
        system = np.zeros((count + groups, count + groups))
        system[:count, :count] = self._matrix[np.ix_(free, free)] * scale * scale[:, None]
        system[np.arange(count), np.arange(count)] += scale * scale / ease[free]
        spread = np.zeros(ease.size)
        spread[free] = scale
        border, sums = (spread / self.simplices.max(spread))[free], self.simplices.labels[free]
        system[np.arange(count), count + sums] = system[count + sums, np.arange(count)] = border
        solve = lu(system)

        def move(rhs: Array) -> Array:
            found = np.zeros(ease.size)
            found[free] = (
                scale * solve(np.concatenate([scale * rhs[free], np.zeros(groups)]))[:count]
            )
            return found

        return move

    def commit(self, weights: Array) -> None:
        parts = np.split(weights, self.simplices.starts[1:])
        for hull, part in zip(self._hulls, parts, strict=True):
            hull.weigh(part)
