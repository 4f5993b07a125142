"""One sparse pattern: what its factors will cost, and the engine that is best for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.linear.deadline import seconds_left
from monotone.linear.engines import DenseTail, Engine, Qdldl, SuperLU, qdldl_module, superlu
from monotone.linear.ordering import Fill, crowded_rows, elimination, envelope, minimum_degree
from monotone.linear.structured import triplets
from monotone.linear.systems import Cost, Solve

#: If factors cannot take more seconds than this, making them is the cheapest way to cost them.
_WORTH_A_TRY = 0.4
#: Factors that take fewer seconds than this could not repay the search for a better engine.
_NOT_WORTH_TUNING = 0.015
#: With no more entries than this, counting the fill takes as long as a few factorisations.
_FEW_ENTRIES = 30_000
#: An ordering that may take longer is not begun. Such a matrix nearly always fills up anyway.
_LONGEST_ORDERING = 10.0
#: Fitted to random patterns: the time goes with the square of the degree times the mean height.
_ORDERING_SECONDS = 4e-9
#: Entries that differ from their mirror images by less are equal for a solver that refines.
_SYMMETRY = 1e-12


class _Plan(NamedTuple):
    cost: Cost
    #: It takes the pattern, as a cycle of references would keep old factors alive.
    make: Callable[[Pattern], Engine]
    #: Whether the cost is a guess, which the first factors will put right.
    is_trial: bool = False


class Pattern:
    """The places of a sparse matrix's entries, with their mirror images and the diagonal.

    If the matrix is [[P, Lᵀ], [−L, Q]], `cut` may give the size of P. If it is not `symmetrisable`,
    later values need not be symmetric where the first ones are.
    """

    def __init__(self, entries: Any, cut: int | None = None, symmetrisable: bool = True) -> None:
        self.size, self._cut, self._symmetrisable = entries.shape[0], cut, symmetrisable
        self.matrix = entries.tocsr()
        if not (self.matrix.has_canonical_format and self._take_places()):
            (rows, columns, values), along = (
                triplets(self.matrix),
                np.arange(self.size, dtype=np.int32),
            )
            places = np.concatenate([rows, columns, along]), np.concatenate([columns, rows, along])
            padded = np.concatenate([values, np.zeros(values.size + self.size)])
            self.matrix = sp.csr_array((padded, places), entries.shape)
            self._take_places()
        self._engine: Engine | None = None
        self._plan: _Plan | None = None

    def _take_places(self) -> bool:
        """Whether the matrix has the mirror images and the diagonal already."""
        matrix, flipped = self.matrix, self.matrix.tocsc()
        #: The row of each entry, and the place of each diagonal entry among them.
        self.rows, self._mirrored = (
            np.repeat(np.arange(self.size), np.diff(matrix.indptr)),
            flipped.data,
        )
        self.diagonal = np.flatnonzero(matrix.indices == self.rows)
        pairs = (matrix.indptr, flipped.indptr), (matrix.indices, flipped.indices)
        return self.diagonal.size == self.size and all(np.array_equal(*pair) for pair in pairs)

    def places(self, rows: Array, columns: Array) -> Array:
        """Where these entries are among the values."""
        keys = self.rows * self.size + self.matrix.indices
        return np.asarray(np.searchsorted(keys, rows.astype(np.int64) * self.size + columns))

    @property
    def cost(self) -> Cost:
        """That of one factorisation."""
        return self._planned().cost

    def factor(self, values: Array, careful: bool = False) -> Solve:
        """A solver for the matrix with these entries. Only `careful` factors pivot."""
        if careful:
            matrix = sp.csr_array(
                (values, self.matrix.indices, self.matrix.indptr), (self.size,) * 2
            )
            factors = superlu(matrix.tocsc(), "COLAMD")
            return lambda rhs: np.asarray(factors.solve(rhs))
        plan = self._planned()
        engine = self._engine = self._engine or plan.make(self)
        solve = engine.factor(values)
        if plan.is_trial and isinstance(engine, Qdldl):
            position, fill = engine.ordering()
            self._plan = _Plan(Qdldl.cost(fill, self.size), lambda _: engine)
            if self._plan.cost.seconds > _NOT_WORTH_TUNING:
                self._plan, self._engine = self._best(position, lambda _: engine), None
        return solve

    def _planned(self) -> _Plan:
        if self._plan is None:
            self._plan = self._trial() or self._from_ordering()
        return self._plan

    def _trial(self) -> _Plan | None:
        """A plan to factorise at once, where that is sure to be quick."""
        longest = min(_WORTH_A_TRY, seconds_left())
        bounds = self._full, lambda: self._envelope
        if not any(Qdldl.cost(bound(), self.size).seconds <= longest for bound in bounds):
            return None
        # Until it is known, a fill of a few times the matrix is the usual one.
        entries = min(2.0 * self.matrix.nnz, self.size**2 / 2)
        usual = Fill(entries, entries**2 / max(self.size, 1))
        if self._suits_qdldl:
            return _Plan(Qdldl.cost(usual, self.size), Pattern._qdldl, is_trial=True)
        return (
            _Plan(SuperLU.cost(usual, self.size), Pattern._superlu)
            if self.matrix.nnz <= _FEW_ENTRIES
            else None
        )

    def _full(self) -> Fill:
        """The fill if all fills up that can. A diagonal P or Q goes first, and makes little."""
        counts, kept, first = np.diff(self.matrix.indptr), self.size, Fill(0.0, 0.0)
        if self._cut is not None:
            is_first = np.arange(self.size) < self._cut
            has_partner = np.zeros(self.size, bool)
            is_own_side = is_first[self.rows] == is_first[self.matrix.indices]
            has_partner[self.rows[is_own_side & (self.rows != self.matrix.indices)]] = True
            alone = max(is_first & ~has_partner, ~is_first & ~has_partner, key=np.count_nonzero)
            kept, first = self.size - np.count_nonzero(alone), Fill.of(counts[alone])
        return Fill(first.entries + kept**2 / 2, first.operations + kept**3 / 6)

    @cached_property
    def _envelope(self) -> Fill:
        counts = np.diff(self.matrix.indptr)
        fill = envelope(self.matrix, crowded_rows(self.matrix))
        # Hubs, as the balances of a market are, widen every band but cause little fill.
        hubs = counts > 4 * np.median(counts)
        if Qdldl.cost(fill, self.size).seconds > _WORTH_A_TRY and hubs.any():
            return min(fill, envelope(self.matrix, hubs), key=lambda one: one.operations)
        return fill

    @property
    def ordering_seconds(self) -> float:
        """The longest that finding :attr:`cost` may take. Random patterns come near to it."""
        if self._plan is not None or self._trial() is not None:
            return 0.0
        counts = np.diff(self.matrix.indptr)
        degree = float(counts[~crowded_rows(self.matrix)].sum()) / self.size
        return float(_ORDERING_SECONDS * (degree * self._envelope.entries / self.size) ** 2)

    def _from_ordering(self) -> _Plan:
        if self.ordering_seconds > min(_LONGEST_ORDERING, seconds_left()):
            return _Plan(SuperLU.cost(self._envelope, self.size), Pattern._superlu)
        return self._best(minimum_degree(self.matrix), Pattern._qdldl)

    def _best(self, position: Array, qdldl: Callable[[Pattern], Engine]) -> _Plan:
        """The quickest engine under this ordering."""
        order, heights = elimination(self.matrix, position)
        fill, signs = Fill.of(heights), self._signs
        plans = [_Plan(SuperLU.cost(fill, self.size), lambda own: SuperLU(own.matrix, order))]
        if self._suits_qdldl:
            plans.append(_Plan(Qdldl.cost(fill, self.size), qdldl))
        if signs is not None and plans[0].cost.seconds > _NOT_WORTH_TUNING:
            cost, tail = DenseTail.best(heights)
            plans.append(_Plan(cost, lambda own: DenseTail(own.matrix, signs, order, tail)))
        return min(plans, key=lambda plan: plan.cost.seconds)

    @property
    def _suits_qdldl(self) -> bool:
        return qdldl_module() is not None and self._signs is not None

    def _qdldl(self) -> Engine:
        assert self._signs is not None
        return Qdldl(self.matrix, self._signs)

    def _superlu(self) -> Engine:
        return SuperLU(self.matrix, np.argsort(minimum_degree(self.matrix)))

    @cached_property
    def _signs(self) -> Array | None:
        """Signs for the rows that make the matrix symmetric, if there are any."""
        if not self._symmetrisable:
            return None
        values, mirrored = self.matrix.data, self._mirrored
        if (abs(abs(values) - abs(mirrored)) > _SYMMETRY * abs(values)).any():
            return None
        rows, columns, likeness = (
            self.rows,
            self.matrix.indices,
            np.sign(values) * np.sign(mirrored),
        )
        signs = np.where(
            np.arange(self.size) < (math.inf if self._cut is None else self._cut), 1, -1
        )
        if (signs[rows] * signs[columns] * likeness >= 0).all():
            return signs.astype(float)
        # Each row gets a node for either sign, and each entry links the choices that go together.
        rows, columns, is_skew = (part[likeness != 0] for part in (rows, columns, likeness < 0))
        ends = (
            np.concatenate([rows, rows + self.size]),
            np.concatenate([columns + self.size * is_skew, columns + self.size * ~is_skew]),
        )
        graph = sp.csr_matrix((np.ones(ends[0].size), ends), (2 * self.size,) * 2)
        plus, minus = connected_components(graph, directed=False)[1].reshape(2, -1)
        return None if (plus == minus).any() else np.where(plus < minus, 1.0, -1.0)
