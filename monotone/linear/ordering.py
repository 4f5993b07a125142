"""Order a sparse symmetric pattern, and count the fill of its factors without computing them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse import csgraph

from monotone.arrays import Array


class Fill(NamedTuple):
    """The size of a Cholesky factor, and the multiplications that make it."""

    entries: float
    operations: float

    @classmethod
    def of(cls, heights: Array) -> Fill:
        """From the number of entries in each column."""
        sizes = heights.astype(float)
        return cls(float(sizes.sum()), float(sizes @ sizes) / 2)


def crowded_rows(pattern: Any) -> Array:
    """Which rows are so full that they belong last. The limit is that of Amestoy, Davis and Duff's
    AMD, without which a minimum degree ordering takes quadratic time."""
    return np.asarray(np.diff(pattern.indptr) > max(16, 10 * math.sqrt(pattern.shape[0])))


def _with_last(pattern: Any, last: Array, order: Any) -> Array:
    """Each row's position: the `last` ones at the end, and the others as `order` places them."""
    count = int(np.count_nonzero(~last))
    position = np.empty(last.size, np.int32)
    position[last] = np.arange(count, last.size)
    if count:
        position[~last] = order(pattern[~last][:, ~last] if count < last.size else pattern)
    return position


def envelope(pattern: Any, last: Array) -> Fill:
    """The fill under a bandwidth ordering. It is quick to find, and seldom below the true one."""

    def by_bandwidth(block: Any) -> Array:
        return np.argsort(csgraph.reverse_cuthill_mckee(sp.csr_matrix(block), symmetric_mode=True))

    position = _with_last(pattern, last, by_bandwidth)
    first = np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    # A column's height is the number of rows that have begun and not yet ended.
    return Fill.of(np.cumsum(np.bincount(first, minlength=last.size) - 1) + 1)


def minimum_degree(pattern: Any) -> Array:
    """Each row's position in a minimum degree ordering. The pattern has a full diagonal."""

    def by_degree(block: Any) -> Array:
        # SciPy orders only on the way to a factorisation, so ask for one that drops everything.
        owner = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
        values = np.where(block.indices == owner, 1.0, 1e-30)
        identity = sp.csc_array((values, block.indices, block.indptr), block.shape)
        options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
        factors = sla.spilu(identity, 1.0, 1.0, "basic", "MMD_AT_PLUS_A", 0.0, 1, 1, options)
        return np.asarray(factors.perm_c)

    return _with_last(pattern, crowded_rows(pattern), by_degree)


def elimination(pattern: Any, position: Array) -> tuple[Array, Array]:
    """The rows in an order with the same fill, whose tallest columns come as late as they can;
    and the entries in each column of the Cholesky factor.

    Row i of the factor is the union of the tree's paths from its entries up to i. As in Gilbert, Ng
    and Peyton's method, each path's start counts one, and each meeting of two takes one back.
    """
    size = position.size
    rows, columns = np.repeat(position, np.diff(pattern.indptr)), position[pattern.indices]
    rows, columns = rows[rows >= columns], columns[rows >= columns]
    parent = _elimination_tree(rows, columns, size)
    nodes = np.arange(size)
    tree = sp.csr_matrix((np.ones(size), (parent[:size], nodes)), (size + 1, size + 1))
    visit = np.argsort(csgraph.depth_first_order(tree, size, return_predecessors=False))
    order = np.argsort(rows.astype(np.int64) * (size + 1) + visit[columns])
    rows, columns = rows[order], columns[order]
    is_pair = rows[1:] == rows[:-1]
    meetings = _common_ancestors(parent, visit, columns[:-1][is_pair], columns[1:][is_pair])
    ends = np.concatenate([meetings, parent[:size]])
    counts = (np.bincount(columns, minlength=size + 1) - np.bincount(ends)).tolist()
    tallest = [0] * (size + 1)
    for node, above in enumerate(parent[:size].tolist()):
        counts[above] += counts[node]
        if counts[node] > tallest[node]:
            tallest[node] = counts[node]
        if tallest[node] > tallest[above]:
            tallest[above] = tallest[node]
    order = np.argsort(tallest[:size], kind="stable")
    return np.argsort(position)[order], np.array(counts)[order]


def _elimination_tree(rows: Array, columns: Array, size: int) -> Array:
    """Each column's parent, with one more node as the root of all."""
    # The tree depends only on when parts become connected, which a spanning tree keeps.
    graph = sp.csr_matrix((rows + 1.0, (rows, columns)), (size, size))
    spanning = csgraph.minimum_spanning_tree(graph).tocoo()
    lows, highs = np.sort([spanning.row, spanning.col], axis=0)
    parent, top, order = [size] * (size + 1), list(range(size)), np.argsort(highs)
    for low, high in zip(lows[order].tolist(), highs[order].tolist(), strict=True):
        while top[low] != low:
            top[low], low = high, top[low]
        parent[low] = top[low] = high
    return np.array(parent)


def _common_ancestors(parent: Array, visit: Array, earlier: Array, later: Array) -> Array:
    """For pairs of nodes in depth-first order: the first ancestor of the later one that is visited
    no later than the earlier one."""
    jumps = [parent]
    while (jumps[-1] != parent[-1]).any():
        jumps.append(jumps[-1][jumps[-1]])
    limit = visit[earlier]
    for jump in reversed(jumps):
        above = jump[later]
        later = np.where(visit[above] > limit, above, later)
    return np.asarray(parent[later])
