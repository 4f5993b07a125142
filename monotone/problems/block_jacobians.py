"""The sparse Jacobian of named conditions, with a block for each unknown that a condition reads.

A block's pattern is found once, at a point in general position, and grows if a later point shows
more. A block that is linear there is read with long steps, which makes it exact to rounding, and is
kept for as long as one probe bears it out. The others are read by coloured differences.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, Shape, probes
from monotone.caching import cached_property
from monotone.problems.conditions import Condition, Conditions, Levels
from monotone.problems.unknowns import Variable
from monotone.strategies.search import OVERFLOW
from monotone.strategies.sparsity import colour, cut_finer, members, part_widths, pattern_of

#: What a condition may raise at a point that the library chose, and no solver has asked for.
UNDEFINED = (*OVERFLOW, ArithmeticError, ValueError, AssertionError)

_ROOT_EPS = math.sqrt(EPS)
#: Up to this many columns, a search takes more probes than it saves.
_FEW_COLUMNS = 8
#: If a column reaches more than this share of the rows, hardly any can be probed together.
_CROWDED = 0.25
#: A crowded block with more entries is left to the solver, which can do without a Jacobian.
_LARGEST_FULL = 250_000
#: The same for a pattern, whose colouring then takes seconds.
_LARGEST_PATTERN = 3_000_000
#: A block is linear if it predicts a change to this share, which is below a quotient's own error.
_LINEAR = 1e-9
#: A row lacks an entry if it misses by this share, which is far above a quotient's error.
_MISSING = 1e-3
#: Tests and searches take steps this many times longer, to lift weak entries above rounding.
_STRETCH = 1e3
#: A change below this share of the value has too few digits for a quotient.
_FAINT = 1e-11


class _TooFull(Exception):
    """A block has too many entries to be read at each point."""


@attrs.frozen(eq=False)
class _Probe:
    """One condition around one point, as a function of one unknown."""

    condition: Condition
    variable: Variable
    levels: Levels
    value: Array

    @property
    def x(self) -> Array:
        return self.levels[self.variable.name]

    def change(self, move: Array) -> Array:
        try:
            return np.asarray(self._moved(move) - self.value)
        except OVERFLOW:
            return np.asarray(self.value - self._moved(-move))

    def _moved(self, move: Array) -> Array:
        return self.condition({**self.levels, self.variable.name: self.x + move})

    def along(self, columns: Any, steps: Array) -> Array:
        move = np.zeros(steps.size)
        move[columns] = steps[columns]
        return self.change(move)

    def inward(self, lengths: Array) -> Array:
        """Steps of about these lengths that keep within the bounds, and that x takes exactly."""
        up, down = self.variable.upper - self.x, self.x - self.variable.lower
        room = np.maximum(up, down) / 2
        lengths = np.where(room > 0, np.minimum(lengths, room), lengths)
        steps = np.where((up < 2 * lengths) & (down > up), -lengths, lengths)
        taken = (self.x + steps) - self.x
        return np.where(taken != 0, taken, np.spacing(self.x))

    def misses(self, matrix: Any, move: Array, share: float) -> Array:
        """The rows in which `matrix` fails to predict the change for a move."""
        sizes = abs(matrix)
        rounding = 8 * EPS * (np.abs(self.value) + sizes @ np.abs(self.x))
        error = np.abs(matrix @ move - self.change(move))
        return np.asarray(error > share * (sizes @ np.abs(move)) + rounding)


@attrs.frozen(eq=False)
class _Pattern:
    """Where a block may have entries."""

    marks: Any
    #: For each colour: its columns, and the places and rows of their entries.
    groups: list[tuple[Array, Array, Array]]

    @classmethod
    def of(cls, marks: Any) -> _Pattern:
        is_full = marks.nnz == math.prod(marks.shape)
        colours = np.arange(marks.shape[1]) if is_full else colour(marks)
        count, rows = int(colours.max()) + 1, marks.tocoo().row
        pairs = zip(members(colours, count), members(colours[marks.indices], count), strict=True)
        return cls(marks, [(columns, at, rows[at]) for columns, at in pairs if at.size])

    def read(self, probe: _Probe, steps: Array) -> Any:
        marks, entries = self.marks, np.zeros(self.marks.nnz)
        for columns, places, rows in self.groups:
            entries[places] = probe.along(columns, steps)[rows]
        entries /= steps[marks.indices]
        return sp.csr_array((entries, marks.indices, marks.indptr), shape=marks.shape)


def _search(react: Callable[[Any], Array], rows: Array, shape: tuple[int, int]) -> Any:
    """The pattern of these rows. Runs of columns are cut ever finer, and probed by colour."""
    height, size = shape
    sample = probes().integers(size, size=5)  # an odd few, for a median that one hub cannot move
    if size <= _FEW_COLUMNS or np.median([react(one).mean() for one in sample]) > _CROWDED:
        if size > _FEW_COLUMNS and height * size > _LARGEST_FULL:
            raise _TooFull
        return sp.csr_array(np.ones(shape, bool))
    runs = np.zeros_like(rows)
    for width in part_widths(size):
        finer = cut_finer(react, rows, runs, width, shape, math.inf)
        assert finer is not None
        rows, runs, _ = finer
        exists = runs * width < size
        rows, runs = rows[exists], runs[exists]
        if rows.size > _LARGEST_PATTERN:
            raise _TooFull
    return pattern_of(rows, runs, shape)


def _search_by_axes(react: Callable[[Any], Array], grid: Shape, height: int) -> Any:
    """A pattern that covers the true one, from a probe for each slice; None if it is too loose.

    For sums along an axis it is exact, and these take the general search longest.
    """
    numbers = np.arange(math.prod(grid)).reshape(grid)
    reached = [
        np.array([react(numbers.take(at, axis).ravel()) for at in range(length)])
        for axis, length in enumerate(grid)
    ]
    counts = np.prod([hits.sum(0) for hits in reached], axis=0)
    if counts.max() > numbers.size / min(grid) or counts.sum() > _LARGEST_PATTERN:
        return None
    columns = [numbers[np.ix_(*(hits[:, row] for hits in reached))] for row in range(height)]
    rows = np.repeat(np.arange(height), counts)
    return pattern_of(rows, np.concatenate(columns, axis=None), (height, numbers.size))


class _Block:
    """The derivative of one condition with respect to one unknown."""

    def __init__(self, condition: Condition, variable: Variable, anchor: Levels) -> None:
        self.variable = variable
        self._shape = condition.own.axes.size, variable.axes.size
        # Uneven, so that the entries of a row do not cancel.
        self._weights = probes().uniform(0.5, 1.0, variable.axes.size)
        self._pattern = _Pattern(sp.csr_array(self._shape, dtype=bool), [])
        self._constant: Any = None
        with contextlib.suppress(*UNDEFINED):
            probe = _Probe(condition, variable, anchor, condition(anchor))
            steps = probe.inward(np.full(self._shape[1], variable.scale / 2))
            self._extend(probe, steps, np.arange(self._shape[0]))
            matrix = self._pattern.read(probe, steps)
            if not probe.misses(matrix, self._weights * steps, _LINEAR).any():
                self._constant = matrix

    def at(self, probe: _Probe) -> Any:
        sizes = np.abs(probe.x)
        # An entry near zero borrows the size of the others.
        lengths = _ROOT_EPS * np.maximum(sizes, 1e-2 * max(sizes.max(), self.variable.scale))
        if self._constant is not None:
            move = self._weights * probe.inward(_STRETCH**2 * lengths)
            with contextlib.suppress(*OVERFLOW):
                if not probe.misses(self._constant, move, _LINEAR).any():
                    return self._constant
        steps = self._steps(probe, lengths)
        matrix = self._pattern.read(probe, steps)
        if self._pattern.marks.nnz < math.prod(self._shape):
            wrong = np.flatnonzero(probe.misses(matrix, self._weights * steps, _MISSING))
            if wrong.size and self._extend(probe, probe.inward(_STRETCH * np.abs(steps)), wrong):
                matrix = self._pattern.read(probe, steps)
        return matrix

    def _steps(self, probe: _Probe, lengths: Array) -> Array:
        """Steps long enough to show above rounding, and short where the condition is steep."""
        faint = _FAINT * np.abs(probe.value)
        for _ in range(2):
            if (np.abs(probe.change(self._weights * probe.inward(lengths))) > faint).any():
                break
            lengths = _STRETCH * lengths
        steps, sizes = probe.inward(lengths), np.abs(probe.x)
        is_small = (sizes > 0) & (sizes < _STRETCH * lengths)
        if not is_small.any():
            return steps
        # As with a logarithm or a root, a steep slope grows by some per cent as its step halves.
        long, short = (abs(self._pattern.read(probe, steps * k)).tocoo() for k in (1.0, 0.5))
        shows = short.data * lengths[short.col] > faint[short.row]
        is_steep = np.zeros(sizes.size, bool)
        is_steep[short.col[shows & (short.data > 1.02 * long.data)]] = True
        return probe.inward(np.where(is_small & is_steep, sizes / _STRETCH, lengths))

    def _extend(self, probe: _Probe, steps: Array, rows: Array) -> bool:
        """Search these rows, and say whether the pattern grew."""
        uneven, known, grid = self._weights * steps, self._pattern.marks, self.variable.shape

        def react(columns: Any) -> Array:
            return np.asarray(probe.along(columns, uneven) != 0)

        (height, size), found = self._shape, None
        if not known.nnz and height < size and len(grid) > 1 and min(grid) > 1:
            found = _search_by_axes(react, grid, height)
        if found is None:
            found = _search(react, rows, self._shape)
        marks = sp.csr_array(found + known)
        if marks.nnz > known.nnz:
            marks.sort_indices()
            self._pattern = _Pattern.of(marks)
        return bool(marks.nnz > known.nnz)


@final
class BlockJacobian:
    """F′ as a function of the flat point. It is None if some block is too large and full."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self._is_too_full = False

    @cached_property
    def anchor(self) -> Array:
        """A point near the start that is inside the bounds, and has nothing special about it."""
        random, parts = probes(), []
        for one in self.conditions.variables.values():
            start = one.start.clip(one.lower, one.upper)
            up, down = one.upper - start, start - one.lower
            room = np.where(up >= np.minimum(down, one.scale), up, -down)
            parts.append(
                start + random.uniform(0.2, 0.4, up.size) * room.clip(-one.scale, one.scale)
            )
        return np.concatenate(parts)

    @cached_property
    def _blocks(self) -> list[list[_Block]]:
        anchor = self.conditions.levels(self.anchor)
        return [[_Block(row, one, anchor) for one in row.reads] for row in self.conditions.each]

    def __call__(self, point: Array) -> Any:
        if not self._is_too_full:
            try:
                with np.errstate(all="ignore"):
                    return self._assembled(point)
            except _TooFull:
                self._is_too_full = True
        return None

    def _assembled(self, point: Array) -> Any:
        levels, slices = self.conditions.levels(point), self.conditions.slices
        parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for condition, blocks in zip(self.conditions.each, self._blocks, strict=True):
            value, top = condition(levels), slices[condition.own.name].start
            for block in blocks:
                matrix = block.at(_Probe(condition, block.variable, levels, value))
                rows = np.repeat(np.arange(top, top + value.size), np.diff(matrix.indptr))
                parts.append(
                    (matrix.data, rows, matrix.indices + slices[block.variable.name].start)
                )
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        kept = entries != 0
        return sp.csr_array((entries[kept], (rows[kept], columns[kept])), shape=(point.size,) * 2)
