"""Read a sparse Jacobian from a few products, on a pattern that is a guess and is kept tested."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, probes
from monotone.strategies.sparsity import colour, find_pattern, looks_sparse, members

#: A row is wrong if it misses by this share of its terms, which is far above a quotient's error.
_TOLERANCE = 1e-3
#: A wrong row passes about one test in a hundred, so a pattern that grew is tested again.
_TESTS = 3
#: Up to this size, dense rows are worth a probe for each column.
_READABLE = 20_000


@attrs.frozen(eq=False)
class Response:
    """How F answers to small moves from one point. All arrays are flat."""

    #: The change in F for a move: a difference, or an exact product.
    change: Callable[[Array], Array]
    #: The move of each entry for a quotient.
    steps: Array
    #: The sizes of the entries of x and of F(x).
    point: Array
    value: Array
    #: The relative rounding in F, or 0 for exact products.
    precision: float

    def along(self, columns: Array | int, weights: Array | float = 1.0) -> Array:
        """The change when only these entries take their steps."""
        move = np.zeros(self.steps.size)
        move[columns] = weights * self.steps[columns]
        return self.change(move)

    def misses(self, rows: Any, move: Array, change: Array, index: Array | slice) -> Array:
        """Which `rows` of a Jacobian, those at `index`, fail to predict the change for a move."""
        sizes = abs(rows)
        rounding = 8 * self.precision * (self.value[index] + sizes @ self.point)
        allowed = _TOLERANCE * (sizes @ np.abs(move)) + rounding
        return np.asarray(np.abs(rows @ move - change[index]) > allowed)


class Compression:
    """The pattern of one map's Jacobian, with its colours, from one point to the next."""

    def __init__(self, size: int) -> None:
        self.size, self._random = size, probes()
        #: Whether the search has been given up.
        self.failed = False
        self._pattern: Any = None
        self._dense = np.zeros(size, bool)
        self._dense_rows: Any = None
        #: For each colour: its columns, and the places and rows of their entries.
        self._groups: list[tuple[Array, Array, Array]] = []

    def is_sparse(self, response: Response) -> bool:
        """Whether there is a pattern. The first call searches for it."""
        if self._pattern is None and not self.failed:
            self.failed = not looks_sparse(self._reaction(response), self.size)
            if not self.failed:
                self._extend(response, np.ones(self.size, bool))
        return not self.failed

    def read(self, response: Response) -> Any:
        """The Jacobian as a sparse array, or None if it is not sparse enough."""
        if not self.is_sparse(response):
            return None
        for _ in range(_TESTS):
            entries = self._sparse_rows(response)
            move = self._random.uniform(0.5, 1.5, self.size) * response.steps
            change = response.change(move)
            wrong = response.misses(entries, move, change, slice(None)) & ~self._dense
            # If the search finds nothing new, a kink or F's own rounding was the cause.
            if not (wrong.any() and self._extend(response, wrong)):
                break
        else:
            entries = self._sparse_rows(response)
        if self._dense.any() and not self.failed:
            entries = self._with_dense_rows(entries, response, move, change)
        return None if self.failed else entries

    def _reaction(self, response: Response) -> Callable[[Array], Array]:
        # Long moves lift weak entries above rounding, and uneven ones keep them from cancelling.
        stretch = response.precision**-0.25 if response.precision else 1.0
        weights = stretch * self._random.uniform(0.5, 1.0, self.size)
        return lambda columns: response.along(columns, weights[columns]) != 0

    def _extend(self, response: Response, rows: Array) -> bool:
        """Search these rows, and say whether the pattern grew."""
        found = find_pattern(self._reaction(response), rows, budget=self.size)
        if found is None:
            self.failed = True
            return False
        pattern, dense = found[0], found[1] | self._dense
        if self._pattern is not None:
            pattern = pattern + self._pattern
            if pattern.nnz == self._pattern.nnz and np.array_equal(dense, self._dense):
                return False
        # The diagonal is the likeliest entry to be hidden by a flat start, and costs one colour.
        pattern = sp.csr_array(pattern + sp.identity(self.size, dtype=bool, format="csr"))
        self._pattern, self._dense, self._dense_rows = pattern, dense, None
        colours = colour(pattern[np.flatnonzero(~dense)])
        # A dense row's own column is probed alone, which gives the entries that such rows share.
        colours[dense] = colours.max() + 1 + np.arange(np.count_nonzero(dense))
        count, owner = int(colours.max()) + 1, pattern.tocoo().row
        both = zip(members(colours, count), members(colours[pattern.indices], count), strict=True)
        self._groups = [(columns, places, owner[places]) for columns, places in both]
        return True

    def _sparse_rows(self, response: Response) -> Any:
        """The entries on the pattern, which are right in all but the dense rows."""
        pattern, values = self._pattern, np.zeros(self._pattern.nnz)
        for columns, places, rows in self._groups:
            if places.size:
                values[places] = response.along(columns)[rows]
        values /= response.steps[pattern.indices]
        return sp.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)

    def _with_dense_rows(self, entries: Any, response: Response, move: Array, change: Array) -> Any:
        """Dense rows are as last time if linear, and else mostly mirror their own columns."""
        index, rows = np.flatnonzero(self._dense), self._dense_rows
        if rows is None or response.misses(rows, move, change, index).any():
            rows = self._mirrored(response, index)
        if response.misses(rows, move, change, index).any():
            if self.size > _READABLE:
                self.failed = True
                return None
            changes = [response.along(column)[index] for column in range(self.size)]
            rows = np.transpose(changes) / response.steps
        self._dense_rows = rows
        placing = sp.identity(self.size, format="csc")[:, index]
        return sp.csr_array(sp.diags(1.0 * ~self._dense) @ entries + placing @ sp.csr_array(rows))

    def _mirrored(self, response: Response, index: Array) -> Array:
        """Each row as a multiple of its column: 1 for a gradient, and −1 for a multiplier."""
        rows = np.array([response.along(column) / response.steps[column] for column in index])
        shared, others = rows[:, index].T, np.flatnonzero(~self._dense)
        weights = self._random.uniform(0.5, 1.5, others.size)
        predicted = rows[:, others] @ (weights * response.steps[others])
        ratio = response.along(others, weights)[index] / np.where(predicted, predicted, math.inf)
        rows *= ratio[:, None]
        rows[:, index] = shared
        return rows
