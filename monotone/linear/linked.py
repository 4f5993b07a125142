"""A shifted system with further unknowns, which sparse links tie to those of a first one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.linear.systems import Border, Cost, ShiftedSystem, Solve, by_rows, dense_cost

#: A border of up to this many columns costs little, whatever the first system is.
_NARROW = 16


class _Leaves(NamedTuple):
    """Unknowns that are each linked to one other at most, and so can be eliminated for nothing."""

    at: Array
    #: The unknown that each is linked to, and that link in the leaf's equation and in the other's.
    parents: Array
    own: Array
    theirs: Array

    def gathered(self, values: Array, size: int) -> Array:
        """For each unknown, the sum over its leaves of its link times their `values`."""
        if values.ndim == 1:
            return np.bincount(self.parents, self.theirs * values, size)
        if values.shape[1] == 1:
            return self.gathered(values[:, 0], size)[:, None]
        places = self.parents, np.arange(self.at.size)
        return np.asarray(sp.csr_array((self.theirs, places), (size, self.at.size)) @ values)


class _Plan(NamedTuple):
    levels: list[_Leaves]
    #: The first system's unknowns that are in use; and the further ones that are no leaves.
    first: Array | None
    width: int
    rest: Array
    border: Border | None


class LinkedSystem(ShiftedSystem):
    """[[M, 0], [0, 0]] + links, where `first` is the system for M, of this `size`.

    Within M's own block the links are diagonal. Leaves are eliminated, and the other further
    unknowns become a border. If that is wide and sparse, the `whole` system takes over.
    """

    def __init__(
        self, first: ShiftedSystem, size: int, links: Any, whole: Callable[[], ShiftedSystem]
    ) -> None:
        self.first, self.size, self.diagonal = first, size, links.diagonal()
        self.links = sp.csr_array(links - sp.diags(self.diagonal))
        self.links.eliminate_zeros()
        self._make_whole = whole
        self._latest: tuple[Array | None, _Plan | None] | None = None

    @cached_property
    def _whole(self) -> ShiftedSystem:
        return self._make_whole()

    def cost(self, share: float = 1.0) -> Cost:
        plan = self._plan(None)
        if plan is None:
            return self._whole.cost(share)
        first, border = self.first.cost(share), dense_cost(plan.rest.size, self.size)
        return Cost(first.seconds + border.seconds, first.bytes + border.bytes)

    def factor(
        self,
        shift: Array,
        index: Array | None = None,
        border: Border | None = None,
        careful: bool = False,
    ) -> Solve:
        plan = self._plan(index)
        is_wide = border is not None and sp.issparse(border.left) and border.left.shape[1] > _NARROW
        # Pivoting across a border helps, but in sparse factors only a narrow one is affordable.
        if plan is None or is_wide or (careful and 0 < plan.rest.size <= _NARROW):
            return self._whole.factor(shift, index, border, careful)
        return super().factor(shift, index, border, careful)

    def _plan(self, index: Array | None) -> _Plan | None:
        latest = self._latest
        if latest is None or latest[0] is not index:
            latest = self._latest = index, self._eliminate(index)
        return latest[1]

    def _eliminate(self, index: Array | None) -> _Plan | None:
        links = self.links if index is None else self.links[index][:, index]
        count = self.size if index is None else int(np.searchsorted(index, self.size))
        pattern, levels = (links != 0).astype(float), []
        left = np.ones(links.shape[0], bool)
        further = np.arange(left.size) >= count
        while True:
            is_leaf = left & further & (pattern @ left <= 1)
            is_leaf &= pattern @ is_leaf == 0  # two that hold only each other go to the border
            if not is_leaf.any():
                break
            left &= ~is_leaf
            # A sum over a leaf's one remaining link picks that link out.
            at, kept = np.flatnonzero(is_leaf), left.astype(float)
            parents = (pattern @ (kept * np.arange(kept.size)))[at].astype(np.intp)
            levels.append(_Leaves(at, parents, (links @ kept)[at], (links.T @ kept)[at]))
        first, rest = None if index is None else index[:count], np.flatnonzero(left & further)
        if not rest.size:
            return _Plan(levels, first, count, rest, None)
        columns, rows = links[:count][:, rest], links[rest]
        is_thin = rest.size > _NARROW and 8 * columns.nnz < count * rest.size
        if is_thin and not (self.first.is_dense and rest.size <= count):
            return None
        parts = columns, rows[:, :count].T, rows[:, rest]
        return _Plan(levels, first, count, rest, Border(*(part.toarray() for part in parts)))

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        plan = self._plan(index)
        assert plan is not None
        diagonal = shift + (self.diagonal if index is None else self.diagonal[index])
        for leaves in plan.levels:
            diagonal -= leaves.gathered(leaves.own / diagonal[leaves.at], diagonal.size)
        gives = [1 / diagonal[leaves.at] for leaves in plan.levels]
        border = plan.border
        if border is not None:
            border = border._replace(corner=border.corner + np.diag(diagonal[plan.rest]))
        core = self.first.factor(diagonal[: plan.width], plan.first, border, careful)
        kept = np.concatenate([np.arange(plan.width), plan.rest])

        def solve(rhs: Array) -> Array:
            x = np.array(rhs)
            levels = list(zip(plan.levels, gives, strict=True))
            for leaves, give in levels:
                x -= leaves.gathered(by_rows(give, x[leaves.at]), len(x))
            x[kept] = core(x[kept])
            for leaves, give in reversed(levels):
                x[leaves.at] = by_rows(give, x[leaves.at] - by_rows(leaves.own, x[leaves.parents]))
            return x

        return solve


class DiagonalSystem(ShiftedSystem):
    """A diagonal M."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries

    def cost(self, share: float = 1.0) -> Cost:
        return Cost(1e-4 + 1e-8 * self.entries.size, 16.0 * self.entries.size)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        total = shift + (self.entries if index is None else self.entries[index])
        if not total.all():
            raise np.linalg.LinAlgError("the matrix is singular")
        return lambda rhs: by_rows(1 / total, rhs)


class ReorderedSystem(ShiftedSystem):
    """A system whose unknown i is unknown ``places[i]`` of an `inner` one."""

    def __init__(self, inner: ShiftedSystem, places: Array) -> None:
        self.inner, self.places = inner, places
        self._latest: tuple[Array | None, Array | None, Array] | None = None

    def cost(self, share: float = 1.0) -> Cost:
        return self.inner.cost(share)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        latest = self._latest
        if latest is None or latest[0] is not index:
            places = self.places if index is None else self.places[index]
            order = np.argsort(places)
            latest = self._latest = index, None if index is None else places[order], order
        order, back = latest[2], np.argsort(latest[2])
        solve = self.inner.factor(shift[order], latest[1], None, careful)
        return lambda rhs: np.asarray(solve(rhs[order])[back])
