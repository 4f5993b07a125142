"""Find which outputs depend on which inputs, and group the inputs that can be moved together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, probes

#: Which outputs change when the inputs with these indices are moved.
Reaction = Callable[[Array], Array]

#: The parts that a block is cut into. Two cost as many probes, and twice the colourings.
_PARTS = 4
#: With fewer blocks than this, an ordinary row may touch most of them.
_TELLING = 32
#: Beyond this share of the entries, dense storage and a probe for each column do as well.
FULL = 0.05


def looks_sparse(react: Reaction, size: int) -> bool:
    """Whether most of five columns are sparse. A few dense ones do no harm."""
    sample = probes().choice(size, (5, 1), replace=False)
    return bool(np.median([np.count_nonzero(react(column)) for column in sample]) <= FULL * size)


def colour(pattern: Any) -> Array:
    """A number for each column, such that columns with one number share no row."""
    pattern = sp.csc_array(pattern)
    rows, colours = pattern.indices.tolist(), []
    taken = [0] * pattern.shape[0]  # the colours that each row has met, as bits
    for first, last in itertools.pairwise(pattern.indptr.tolist()):
        mine, used = rows[first:last], 0
        for row in mine:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in mine:
            taken[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)


def members(labels: Array, count: int) -> list[Array]:
    """The indices that bear each of the labels 0, …, count − 1."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count + 1)))[:-1]


def find_pattern(react: Reaction, wanted: Array, budget: float) -> tuple[Any, Array] | None:
    """The pattern of the `wanted` rows, and a mask of those left out of it for being dense.

    Blocks of columns are cut ever finer. Blocks that share no row are probed together, so each
    round takes a few probes for each entry of a row. None if that takes over `budget` probes.
    """
    size, dense = wanted.size, np.zeros(wanted.size, bool)
    rows = np.flatnonzero(wanted)
    blocks = np.zeros_like(rows)
    for width in part_widths(size):
        finer = cut_finer(react, rows, blocks, width, (size, size), budget)
        if finer is None:
            return None
        (rows, blocks, budget), total = finer, math.ceil(size / width)
        dense |= _stand_out(np.bincount(rows, minlength=size), total)
        kept = ~dense[rows] & (blocks < total)
        rows, blocks = rows[kept], blocks[kept]
    return pattern_of(rows, blocks, (size, size)), dense


def cut_finer(
    react: Reaction, rows: Array, blocks: Array, width: int, shape: tuple[int, int], budget: float
) -> tuple[Array, Array, float] | None:
    """Cut each row's blocks into parts of this `width`, and keep those that the row reacts to.

    It gives their rows and numbers, and the `budget` that is left; None if that does not suffice.
    """
    height, size = shape
    parent, part = np.divmod(np.arange(size) // width, _PARTS)
    colours = colour(pattern_of(rows, blocks, (height, parent[-1] + 1)))
    count = int(colours.max()) + 1
    budget -= _PARTS * count
    if budget < 0:
        return None
    moved = members(_PARTS * colours[parent] + part, _PARTS * count)
    found = np.zeros((rows.size, _PARTS), bool)
    for shade, entries in enumerate(members(colours[blocks], count)):
        for cut, columns in enumerate(moved[_PARTS * shade : _PARTS * (shade + 1)]):
            if columns.size and entries.size:
                found[entries, cut] = react(columns)[rows[entries]]
    entry, cuts = np.nonzero(found)
    return rows[entry], _PARTS * blocks[entry] + cuts, budget


def part_widths(size: int) -> Iterator[int]:
    """The widths of the parts, round by round, down to single columns."""
    width = 1
    while _PARTS * width < size:
        width *= _PARTS
    while width:
        yield width
        width //= _PARTS


def _stand_out(touched: Array, blocks: int) -> Array:
    """The rows that touch very many blocks, if they are few enough to be treated one by one."""
    root = math.sqrt(touched.size)
    crowded = touched > min(blocks / 2, 2 * root)
    are_few = blocks >= _TELLING and np.count_nonzero(crowded) <= root / 2
    return np.asarray(crowded & are_few)


def pattern_of(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """The pattern with these entries."""
    return sp.csr_array((np.ones(rows.size, bool), (rows, columns)), shape=shape)
