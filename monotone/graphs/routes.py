"""The link flows that carry a demand over a network. A point is a route, and its own witness."""

from __future__ import annotations

from typing import final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.enclosures.numbers import UNDERFLOW, Enclosure
from monotone.errors import VerificationError
from monotone.graphs.networks import Network, Trees
from monotone.graphs.oracles import Oracle, Points, Reply
from monotone.triples import Mixture


def _as_points(links: Array, lengths: Array, pairs: Array, size: int) -> Points:
    ends = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    links = links.astype(np.int32, copy=False)
    # SciPy may sort the indices in place, so they are a copy.
    rows = sp.csr_array((np.ones(links.size), links.copy(), ends), (lengths.size, size))
    return Points(rows, pairs, lengths, links)


class _Quickest(Reply):
    def __init__(self, routes: Routes, costs: Array) -> None:
        self._routes, self._trees = routes, Trees(routes.network, routes.sources, costs)
        self.values = self._trees.distances[routes.trees, routes.sinks]
        self.estimate = float(routes.totals @ self.values) if self._trees.is_exact else self.least

    @cached_property
    def least(self) -> float:
        routes = self._routes
        lowest = Enclosure(self.values, self._trees.shortfalls()[routes.trees])
        return float((lowest * routes.totals).sum().lower)

    def points(self, groups: Array) -> Points:
        routes = self._routes
        links, lengths = self._trees.routes(routes.trees[groups], routes.sinks[groups])
        return _as_points(links, lengths, groups, routes.network.size)


@final
class Routes(Oracle):
    """Each pair of an origin and another destination is a group, with its trips as the total.

    The pairs come sorted, by origin and then by destination.
    """

    is_flow = True

    def __init__(self, network: Network, origins: Array, destinations: Array, trips: Array) -> None:
        self.network, self.totals = network, trips
        self.origins, self.destinations = origins, destinations
        #: The nodes where routes begin; and for each pair, which of those, and where it ends.
        self.sources, self.trees = np.unique(network.exit_of(origins), return_inverse=True)
        self.sinks = network.entry_of(destinations)
        keys = self._keys(self.sources[self.trees], self.sinks)
        self._by_key = np.argsort(keys)
        self._sorted_keys = keys[self._by_key]

    def _keys(self, sources: Array, sinks: Array) -> Array:
        return np.asarray(sources.astype(np.int64) * self.network.nodes + sinks)

    def ask(self, costs: Array, known: Points | None = None) -> Reply:
        return _Quickest(self, costs)

    def least_within(self, costs: Enclosure) -> float:
        # A time of zero is enclosed with room for underflow, which would make it negative.
        lowest = np.where((costs.mid == 0) & (costs.rad < 2 * UNDERFLOW), 0.0, costs.lower)
        lost = 2 * UNDERFLOW * float(self.totals.sum()) * lowest.size
        return float(Enclosure(self.ask(lowest).least, lost).lower)

    def _pairs_of(self, links: Array, lengths: Array) -> Array:
        """The pair that each route serves; −1 if it serves none, is broken, or has a loop."""
        network, ends = self.network, np.cumsum(lengths)
        tails, heads = network.tails[links], network.heads[links]
        sources, sinks = tails[ends - lengths], heads[ends - 1]
        keys = self._keys(sources, sinks)
        at = np.searchsorted(self._sorted_keys, keys).clip(max=self._by_key.size - 1)
        is_route = self._sorted_keys[at] == keys
        owners = np.repeat(np.arange(lengths.size), lengths)
        # A zone that may not be crossed is two nodes, so a route through it is a broken one.
        is_route[owners[1:][(heads[:-1] != tails[1:]) & (owners[:-1] == owners[1:])]] = False
        is_route[owners[heads == sources[owners]]] = False
        visits = np.sort(owners * network.nodes + heads)
        is_route[visits[1:][visits[1:] == visits[:-1]] // network.nodes] = False
        return np.where(is_route, self._by_key[at], -1)

    def _links(self, mixture: Mixture, count: int) -> Array:
        given = mixture.witnesses
        links = given.clip(0, count - 1).astype(np.int32)
        if not np.array_equal(links, given):
            raise VerificationError("a route has a link that the network does not have")
        return links

    def recall(self, mixture: Mixture) -> Points:
        links = self._links(mixture, self.network.size)
        pairs = self._pairs_of(links, mixture.lengths)
        if (pairs < 0).any():
            raise VerificationError(
                f"route {int(np.argmin(pairs))} is no simple path that serves a pair with demand"
            )
        return _as_points(links, mixture.lengths, pairs, self.network.size)

    def mixture(self, points: Points, weights: Array) -> Mixture:
        return Mixture(weights, points.lengths, points.witnesses, self.network.ends)

    def salvage(self, mixture: Mixture) -> tuple[Points, Array]:
        network, lengths = self.network, mixture.lengths
        ends = network.ends if mixture.context is None else mixture.context
        links = network.numbers_of(ends)[self._links(mixture, len(ends))]
        pairs = self._pairs_of(links.clip(0), lengths)
        pairs[np.repeat(np.arange(lengths.size), lengths)[links < 0]] = -1
        kept = np.flatnonzero(pairs >= 0)
        points = _as_points(links.clip(0), lengths, pairs, network.size)
        return points.take(kept), mixture.weights[kept]
