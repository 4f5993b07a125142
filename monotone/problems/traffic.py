"""Wardrop's equilibrium on a road network."""

from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, as_count, call
from monotone.errors import InputError, VerificationError
from monotone.graphs.networks import Network, Trees
from monotone.graphs.routes import Routes
from monotone.labels import labelled
from monotone.operators.base import takes_shape
from monotone.operators.maps import LipschitzMap
from monotone.operators.single_valued import as_map
from monotone.operators.subdifferentials import NormalCone
from monotone.problems.base import Problem
from monotone.problems.demand import Demand, as_demand, as_nodes
from monotone.sets import Box
from monotone.sets.oracle import Flows
from monotone.solvers.result import Result
from monotone.triples import mixtures_of


@final
@attrs.frozen
class Route:
    """A route that carries trips."""

    #: The nodes where it begins and ends.
    origin: int
    destination: int
    #: The numbers of its links, in order.
    links: tuple[int, ...]
    flow: float
    time: float


@final
class TrafficEquilibrium(Problem):
    """Find link flows at which no trip has a quicker route. ``result.x`` is those flows.

    :param tails: the node at which each link begins. Nodes are numbered from 0.
    :param heads: the node at which each ends.
    :param demand: the trips from zone i to zone j at ``[i, j]``: an array, a sparse matrix or a
        DataFrame. The zones are the first nodes, unless its labels are the numbers of others
        (see :doc:`traffic`). Trips within a zone use no link.
    :param cost: the links' times as a map of their flows: a :class:`BPR`, or any monotone map or
        plain function. No time may be negative.
    :param first_through: no route passes through a node below this one.

    By default :func:`solve` stops at a relative gap of 1e-8, and `rtol` sets another.
    """

    tails: Array
    heads: Array
    cost: LipschitzMap
    _demand: Demand
    _network: Network
    #: None if no trip leaves its zone.
    _routes: Routes | None

    @labelled(tails="x", heads="x", cost="x")
    def __init__(
        self, tails: Any, heads: Any, demand: Any, cost: Any, first_through: int = 0
    ) -> None:
        tails, heads = as_nodes(tails, "tails"), as_nodes(heads, "heads")
        if tails.size != heads.size:
            raise InputError(
                f"tails has {tails.size} entries, but heads has {heads.size}. Give each link both."
            )
        times = as_map(cost, "cost")
        if not takes_shape(times, tails.shape):
            raise InputError(
                f"cost is for {times.shape} links, but tails and heads list {tails.size}. "
                "Give it one entry for each link."
            )
        first = as_count(np.asarray(first_through)[()], "first_through", 0)
        wanted = as_demand(demand, np.concatenate([tails, heads]), first)
        network = Network(tails, heads, np.union1d(wanted.rows, wanted.columns), first)
        routes = None
        if wanted.trips.size:
            routes = Routes(network, wanted.origins, wanted.destinations, wanted.trips)
            _require_routes(routes, wanted, first)
        empty = np.zeros(tails.size)
        flows = Box(empty, empty) if routes is None else Flows(routes)
        self._define(
            times + NormalCone(flows, space=times.space),
            tails=tails, heads=heads, cost=times, _demand=wanted, _network=network, _routes=routes,
        )  # fmt: skip

    def flows(self, answer: Any) -> Array:
        """The flow on each link."""
        flows = self._point(answer)
        if flows.shape != self.tails.shape:
            raise InputError(
                f"answer has shape {flows.shape}, but the network has {self.tails.size} links. "
                "Pass a result of this problem, or one flow for each link."
            )
        return flows.copy()

    def times(self, answer: Any) -> Array:
        """The time that each link takes."""
        return call(self.cost.__call__, self.flows(answer))

    def total_time(self, answer: Any) -> float:
        """The time that all trips take together."""
        return float(self.flows(answer) @ self.times(answer))

    def relative_gap(self, answer: Any) -> float:
        """The share of the total time that trips would save by taking their quickest routes.

        It is zero just at an equilibrium, among flows that carry the demand.
        """
        times = self.times(answer)
        total = float(self.flows(answer) @ times)
        least = 0.0 if self._routes is None else self._routes.ask(times).estimate
        return (total - least) / (abs(total) or abs(least) or 1.0)

    def pair_times(self, answer: Any) -> Any:
        """The least time from each zone to each, shaped and labelled like the demand.

        It is zero within a zone, and infinite where there is no route.
        """
        network, rows, columns = self._network, self._demand.rows, self._demand.columns
        trees = Trees(network, network.exit_of(rows), self.times(answer))
        least = trees.distances[:, network.entry_of(columns)]
        return self._demand.table(np.where(rows[:, None] == columns, 0.0, least))

    def routes(self, result: Result) -> list[Route]:
        """The routes that carry trips, by origin and destination, with the busiest first.

        They add up to the link flows. Other sets of routes often do too.
        """
        if not isinstance(result, Result):
            raise InputError(
                f"result is a {type(result).__name__}, and link flows do not say which routes "
                "they are on. Pass the Result of solve()."
            )
        oracle, times = self._routes, self.times(result)
        if oracle is None:
            return []
        try:
            (mixture,) = mixtures_of(result.certificate.triple)
            points = oracle.recall(mixture)
            carried = np.bincount(points.groups, mixture.weights, oracle.totals.size)
            if not np.allclose(carried, oracle.totals, 1e-9, 0.0):
                raise VerificationError("its routes carry another demand")
        except (ValueError, VerificationError) as error:
            raise InputError(
                f"result is not of this problem ({error}). Solve this one, with it as warm_start."
            ) from None
        order = np.lexsort((-mixture.weights, points.groups))
        points, flows = points.take(order), mixture.weights[order].tolist()
        links, ends = points.witnesses.tolist(), np.cumsum(points.lengths).tolist()
        paths = [tuple(links[a:b]) for a, b in zip([0, *ends[:-1]], ends, strict=True)]
        pairs = (nodes[points.groups].tolist() for nodes in (oracle.origins, oracle.destinations))
        return list(map(Route, *pairs, paths, flows, (points.rows @ times).tolist()))

    def __repr__(self) -> str:
        return f"TrafficEquilibrium({self.tails.size:,} links, {self._demand.trips.size:,} pairs)"


def _require_routes(routes: Routes, demand: Demand, first_through: int) -> None:
    stranded = np.flatnonzero(routes.ask(np.ones(routes.network.size)).values == np.inf)
    if not stranded.size:
        return
    at = stranded[0]
    origin, destination = (
        demand.name(int(ends[at])) for ends in (demand.origins, demand.destinations)
    )
    barred = f" that crosses no node below first_through={first_through}" if first_through else ""
    others = f", nor have {stranded.size - 1:,} other pairs" if stranded.size > 1 else ""
    raise InputError(
        f"demand has {demand.trips[at]:g} trips from zone {origin} to zone {destination}, but that "
        f"pair has no route{barred}{others}. Add links, or set the demand to zero. Links are "
        "one-way, and zones and nodes are both numbered from 0."
    )
