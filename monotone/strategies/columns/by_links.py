"""The restricted problem of very many sparse routes, with one equation for each link."""

from __future__ import annotations

from typing import Any, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, probes
from monotone.linear.systems import Solve
from monotone.steps.hulls import Hull
from monotone.strategies.columns.restricted import Proximal, Restricted, Simplices
from monotone.strategies.columns.stretches import Stretches
from monotone.strategies.differences import Jacobians, columns

#: A Jacobian by differences is taken anew once it has missed the change in the times by this share.
_STALE = 0.05
#: Sums of thousands of whole numbers below this are exact, and are seldom equal by chance.
_HASH_RANGE = 2**40


def _distinct_rows(matrix: Any) -> tuple[Any, Any]:
    """S and U with matrix = S U, where U has each nonzero row once, up to its sign."""
    hashes = matrix @ probes().integers(1, _HASH_RANGE, matrix.shape[1]).astype(float)
    used = np.flatnonzero(hashes)
    _, first, which = np.unique(abs(hashes[used]), return_index=True, return_inverse=True)
    signs = np.sign(hashes[used]) * np.sign(hashes[used[first]])[which]
    ends = np.concatenate([[0], np.cumsum(hashes != 0)])
    return sp.csr_array((signs, which, ends), (hashes.size, first.size)), matrix[used[first]]


@final
class ByLinks(Restricted):
    """A route is its pair's busiest one plus a detour. Many routes share a detour, and links in a
    row lie on the same detours, so the equations have each such stretch of road only once."""

    def __init__(self, hull: Hull, proximal: Proximal, jacobians: Jacobians) -> None:
        self._hull, self._proximal, self._jacobians = hull, proximal, jacobians
        groups, rows = hull.points.groups, hull.points.rows
        has_choice = np.flatnonzero(np.bincount(groups)[groups] > 1)
        self._order = has_choice[np.lexsort((-hull.weights[has_choice], groups[has_choice]))]
        self.simplices = simplices = Simplices(groups[self._order])
        self.start, self.totals = hull.weights[self._order], hull.oracle.totals[groups[self._order]]
        self._flows = hull.point().ravel()
        busiest = self._order[simplices.starts[simplices.labels]]
        #: Routes × detours, detours × stretches, and stretches × links.
        self._taken, detours = _distinct_rows(rows[self._order] - rows[busiest])
        members, crossed = _distinct_rows(detours.T.tocsr())
        self._members = members.T.tocsr()
        self._stretches = Stretches(crossed.T.tocsr(), proximal.subproblem.tick)
        self._takers, self._links = self._taken.T.tocsr(), members
        self._slopes: Any = None
        self._latest = self._earlier = self._flows, np.zeros(self._flows.size)
        self._latest_weights: Array | None = None
        self._differenced: Any = None

    def _on_stretches(self, moves: Array) -> Array:
        return np.asarray(self._stretches.crossed @ (self._takers @ moves))

    def _on_routes(self, times: Array) -> Array:
        return np.asarray(self._taken @ (self._stretches.detours @ times))

    def _point(self, weights: Array) -> Array:
        flows = self._flows + self._links @ self._on_stretches(weights - self.start)
        return np.asarray(np.maximum(flows, 0.0))  # rounding may leave less, which has no root

    def costs(self, weights: Array) -> Array:
        flows = self._point(weights)
        self._latest = flows, times = flows, self._proximal.costs(flows)
        self._latest_weights = weights
        self.rounding = 4 * EPS * float(abs(times) @ flows)
        return self._on_routes(self._members @ times)

    def _jacobian(self, flows: Array) -> Any:
        subproblem, stiffness = self._proximal.subproblem, self._proximal.stiffness
        (_, times), (earlier_flows, earlier_times) = self._latest, self._earlier
        if self._differenced is not None:
            change = times - earlier_times
            miss = self._differenced @ (flows - earlier_flows) - change
            if abs(miss) @ flows <= _STALE * abs(change) @ flows + 16 * self.rounding:
                return self._differenced
        matrix, was_expensive = self._jacobians.at(flows, 0.0, subproblem)
        entries = (
            matrix.explicit()
            if matrix.is_explicit
            else columns(matrix.apply, flows.size, subproblem)
        )
        entries = sp.csr_array(entries) + sp.diags(stiffness)
        self._differenced = entries if was_expensive or not matrix.is_explicit else None
        return entries

    def linearise(self, weights: Array) -> None:
        if weights is not self._latest_weights:
            self.costs(weights)
        slopes = sp.csr_array(self._members @ self._jacobian(self._latest[0]) @ self._links)
        self._earlier, diagonal = self._latest, np.maximum(slopes.diagonal(), 0.0)
        is_diagonal = slopes.count_nonzero() == np.count_nonzero(slopes.diagonal())
        self._slopes = diagonal if is_diagonal else slopes
        on_detours = abs(self._stretches.detours) @ diagonal
        self.curvatures = self.simplices.max(abs(self._taken) @ on_detours)

    def _between_detours(self, ease: Array) -> Any:
        """The change of flow on each detour for a change of time on each, with H left out."""
        weighted = ease / np.sqrt(self.simplices.sum(ease))
        ends = np.append(self.simplices.starts, ease.size)
        sums = sp.csr_array((weighted, np.arange(ease.size), ends)) @ self._taken
        return sp.csr_array(sp.diags(abs(self._takers) @ ease) - sums.T @ sums)

    def product(self, move: Array) -> Array:
        flows, slopes = self._on_stretches(move), self._slopes
        return self._on_routes(slopes * flows if slopes.ndim == 1 else slopes @ flows)

    def solver(self, ease: Array, is_rough: bool = False) -> Solve:
        times = self._stretches.solver(self._slopes, self._between_detours(ease), is_rough)

        def move(rhs: Array) -> Array:
            free = ease * self.simplices.centred(rhs, ease)
            pushed = rhs - self._on_routes(times(self._on_stretches(free)))
            return np.asarray(ease * self.simplices.centred(pushed, ease))

        return move

    def commit(self, weights: Array) -> None:
        whole = self._hull.weights.copy()
        whole[self._order] = weights
        self._hull.weigh(whole)
