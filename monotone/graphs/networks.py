"""Directed networks, and trees of shortest routes with a proof of how short routes can be."""

from __future__ import annotations

from typing import Any, final

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from monotone.arrays import EPS, Array
from monotone.caching import cached_property
from monotone.enclosures.numbers import INFLATION

#: Arrays of an entry for each tree and arc are worked on in pieces of about this size.
_PIECE = 2**16


@final
class Network:
    """Links between nodes, of which the `zones` are there even if no link touches them.

    Inside, nodes are numbered without gaps. A node below `first_through` is split in two, one that
    links enter and one that they leave, so that no route can cross it.
    """

    def __init__(self, tails: Array, heads: Array, zones: Array, first_through: int) -> None:
        #: The tail and the head of each link, as they were given.
        self.ends, self.size = np.column_stack([tails, heads]), tails.size
        self._names = np.union1d(zones, self.ends)
        self._closed = int(np.searchsorted(self._names, first_through))
        self.nodes = self._names.size + self._closed
        self.tails, self.heads = self.exit_of(tails), self.entry_of(heads)
        # Parallel links are one arc, which the cheapest of them stands for.
        keys, self._arcs = np.unique(self.tails * self.nodes + self.heads, return_inverse=True)
        self.arc_tails, self.arc_heads = np.divmod(keys, self.nodes)
        self._starts = np.searchsorted(self.arc_tails, np.arange(self.nodes + 1))

    def entry_of(self, nodes: Array) -> Array:
        """The inner numbers at which routes arrive at these nodes."""
        return np.searchsorted(self._names, nodes)

    def exit_of(self, nodes: Array) -> Array:
        """The inner numbers from which routes leave them."""
        entries = self.entry_of(nodes)
        return np.asarray(entries + self._names.size * (entries < self._closed))

    def cheapest_links(self, costs: Array) -> Array:
        """One link for each arc."""
        order = np.lexsort((costs, self._arcs))
        return order[np.searchsorted(self._arcs[order], np.arange(self.arc_tails.size))]

    def graph(self, weights: Array) -> Any:
        """The arcs with these weights, as SciPy takes them. A stored zero is an arc too."""
        structure = (part.astype(np.int32) for part in (self.arc_heads, self._starts))
        return sp.csr_matrix((weights, *structure), (self.nodes, self.nodes))

    def numbers_of(self, ends: Array) -> Array:
        """Our number for each link of another network, or −1. Parallel links pair off in order."""
        if np.array_equal(ends, self.ends):
            return np.arange(self.size)
        own: dict[tuple[int, ...], list[int]] = {}
        for link, pair in reversed(list(enumerate(self.ends.tolist()))):
            own.setdefault(tuple(pair), []).append(link)
        return np.array([(own.get(tuple(pair)) or [-1]).pop() for pair in ends.tolist()])


@final
class Trees:
    """The shortest routes from each of the `sources`, for these costs of the links."""

    def __init__(self, network: Network, sources: Array, costs: Array) -> None:
        self.network, self.sources = network, sources
        self._links = network.cheapest_links(costs)
        self._costs = costs[self._links]
        levels = self._levels()
        #: False if a cycle costs less than nothing. The routes are then merely good ones.
        self.is_exact = levels is not None
        levels = np.zeros(network.nodes) if levels is None else levels
        weights = self._costs + levels[network.arc_tails] - levels[network.arc_heads]
        self.distances, self._parents = dijkstra(
            network.graph(np.maximum(weights, 0.0)), indices=sources, return_predecessors=True
        )
        if levels.any():
            self.distances += levels - levels[sources, None]

    def _levels(self) -> Array | None:
        """Johnson's potentials, which make every cost nonnegative; None if there are none."""
        network, levels = self.network, np.zeros(self.network.nodes)
        # A shortest route takes each negative arc once, but may need the others to get there.
        for _ in range(network.nodes + 1):
            offers = levels[network.arc_tails] + self._costs
            if (offers >= levels[network.arc_heads]).all():
                return levels
            np.minimum.at(levels, network.arc_heads, offers)
        return None

    def _pieces(self) -> list[slice]:
        rows = max(_PIECE // self._costs.size, 1)
        return [slice(start, start + rows) for start in range(0, self.sources.size, rows)]

    def shortfalls(self) -> Array:
        """For each tree, how much less than its distances any simple route can truly cost.

        Along a route, the distances rise by the cost of each arc plus that arc's excess. So the
        sum of all excesses is a bound, whether or not the distances are right.
        """
        network, costs, found = self.network, self._costs, []
        with np.errstate(invalid="ignore"):
            for piece in self._pieces():
                distances = self.distances[piece]
                behind = distances[:, network.arc_tails]
                rise = distances[:, network.arc_heads] - behind
                excess = rise - costs + EPS * (abs(rise) + abs(costs))
                found.append(np.where(behind < np.inf, np.maximum(excess, 0.0), 0.0).sum(axis=1))
        at_source = self.distances[np.arange(self.sources.size), self.sources]
        return np.asarray(INFLATION * (np.concatenate(found) + abs(at_source)))

    @cached_property
    def _last_links(self) -> Array:
        """The link by which each tree reaches each node."""
        network, last = self.network, np.full(self._parents.shape, -1, np.int32)
        for piece in self._pieces():
            trees, arcs = np.nonzero(self._parents[piece, network.arc_heads] == network.arc_tails)
            last[piece][trees, network.arc_heads[arcs]] = self._links[arcs]
        return last

    def routes(self, trees: Array, sinks: Array) -> tuple[Array, Array]:
        """The links of the route in each tree to its sink, in order and end to end; and how many
        each route has."""
        last, tails = self._last_links.ravel(), self.network.tails
        lengths, layers = np.zeros(trees.size, int), []
        owners, offsets = np.arange(trees.size), trees * self.network.nodes
        links = last[offsets + sinks]
        while (is_on := links >= 0).any():
            owners, offsets, links = owners[is_on], offsets[is_on], links[is_on]
            layers.append((owners, links))
            lengths[owners] = len(layers)
            links = last[offsets + tails[links]]
        ends, found = np.cumsum(lengths), np.empty(lengths.sum(), np.int32)
        for depth, (owners, links) in enumerate(layers, 1):
            found[ends[owners] - depth] = links
        return found, lengths
