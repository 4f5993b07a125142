"""Road networks, public and generated, and a judge of link flows that uses none of the library."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree

PUBLIC = ("SiouxFalls", "EMA", "Winnipeg")


@dataclass(frozen=True, eq=False)
class Network:
    """Links that take free·(1 + b·(flow/capacity)^power), and the demand between zones.

    The zones are the first nodes. No route passes through a node below `first_through`.
    """

    tails: np.ndarray
    heads: np.ndarray
    free: np.ndarray
    capacity: np.ndarray
    b: np.ndarray
    power: np.ndarray
    demand: np.ndarray
    first_through: int = 0

    @property
    def nodes(self):
        return int(max(self.tails.max() + 1, self.heads.max() + 1, len(self.demand)))

    @property
    def pairs(self):
        return np.count_nonzero(self.demand) - np.count_nonzero(self.demand.diagonal())

    def bpr(self):
        import monotone as mt

        return mt.BPR(self.free, self.capacity, self.b, self.power)

    def problem(self, cost=None):
        """The equilibrium problem, with the network's own link times unless `cost` is given."""
        import monotone as mt

        cost = self.bpr() if cost is None else cost
        return mt.TrafficEquilibrium(
            self.tails, self.heads, self.demand, cost, first_through=self.first_through
        )


def _collections():
    return Path(os.environ["MONOTONE_REFERENCE_DATA"], "collections")


def public(name):
    """One of `PUBLIC`, from $MONOTONE_REFERENCE_DATA/collections/traffic."""
    with np.load(_collections() / "traffic" / f"{name}.npz") as file:
        fields = dict(file)
    return Network(**fields | {"first_through": int(fields["first_through"])})


def best_objective(name):
    """The Beckmann objective at a public network's equilibrium."""
    with open(_collections() / "answers.csv") as file:
        answers = {row["file"]: row["answer"] for row in csv.DictReader(file)}
    return float(answers[f"traffic/{name}.npz"])


def _congestion(network, flows):
    # Rounding may leave a flow just below zero, which has no fractional power.
    return network.b * (np.maximum(flows, 0) / network.capacity) ** network.power


def link_times(network, flows):
    return network.free * (1 + _congestion(network, flows))


def beckmann(network, flows):
    """The sum over links of the integral of the time from zero to the flow."""
    mean_times = network.free * (1 + _congestion(network, flows) / (network.power + 1))
    return float(mean_times @ flows)


def shortest_times(network, times):
    """The least time from each zone to each zone, infinite where there is no route."""
    nodes, zones, closed = network.nodes, len(network.demand), network.first_through
    # A closed node's links leave from a copy of it, which nothing enters.
    exits = np.arange(nodes)
    exits[:closed] += nodes
    size = nodes + closed
    # A sparse matrix would add parallel links up, so only the quickest of each is kept.
    order = np.argsort(times)
    keys = exits[network.tails] * size + network.heads
    kept = order[np.unique(keys[order], return_index=True)[1]]
    ends = exits[network.tails[kept]].astype(np.int32), network.heads[kept].astype(np.int32)
    graph = sp.csr_matrix((times[kept], ends), shape=(size, size))  # a stored zero is a link
    least = dijkstra(graph, indices=exits[:zones])[:, :zones]
    np.fill_diagonal(least, 0)
    return least


def relative_gap(network, flows, times=None):
    """(total time − time on shortest routes) / total time, by default at the network's own times.

    It means something only for flows that carry the demand: see `imbalance`.
    """
    times = link_times(network, flows) if times is None else times
    wanted = network.demand > 0
    total = float(times @ flows)
    least = float(network.demand[wanted] @ shortest_times(network, times)[wanted])
    return (total - least) / total if total else 0.0


def imbalance(network, flows):
    """The worst failure of conservation, as a fraction of all trips.

    Negative flow counts, and so does flow through a closed node. Link flows do not say where their
    trips began, so zero is necessary for carrying the demand, but not sufficient.
    """
    trips = network.demand - np.diag(network.demand.diagonal())
    nodes, zones = network.nodes, np.arange(len(trips))
    out = np.bincount(network.tails, flows, nodes) - np.bincount(zones, trips.sum(axis=1), nodes)
    into = np.bincount(network.heads, flows, nodes) - np.bincount(zones, trips.sum(axis=0), nodes)
    failures = np.r_[abs(out - into), abs(out[: network.first_through]), -flows]
    return float(failures.max() / (trips.sum() or 1.0))


def _streets(side, rng):
    """The junctions' places in km, and each street's two ends and whether it is an arterial."""
    across, up = np.cumsum(rng.uniform(0.3, 0.7, (2, side)), axis=1)
    places = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    places += rng.uniform(-0.1, 0.1, places.shape)
    grid = np.arange(side**2, dtype=np.int32).reshape(side, side)
    starts = np.r_[grid[:, :-1].ravel(), grid[:-1].ravel()]
    ends = np.r_[grid[:, 1:].ravel(), grid[1:].ravel()]
    lines = np.where(ends == starts + 1, starts // side, starts % side)
    is_arterial = lines % 4 == side // 2 % 4
    # Some local streets are missing, but none of a spanning tree, so that all stays connected.
    weights = sp.csr_matrix((rng.uniform(1, 2, starts.size), (starts, ends)), (side**2, side**2))
    tree = minimum_spanning_tree(weights)
    is_needed = np.asarray((tree + tree.T)[starts, ends]).ravel() > 0
    kept = is_arterial | is_needed | (rng.random(starts.size) > 0.25)
    return places, starts[kept], ends[kept], is_arterial[kept]


def city(side=25, zones=320, *, load=0.6, free_connectors=False, crossable=False, seed=0):
    """An irregular grid of side × side junctions, with trips between every two zones.

    The default has about 3,000 links and 102,080 pairs, and its worst link carries about twice its
    capacity. So does that of city(15, 38, load=0.28), which has about 900 links. Times are in
    minutes and flows in vehicles an hour. Every fourth street is an arterial, and each zone has
    connectors to one to three junctions, whose times are constant: zero with `free_connectors`.
    With `crossable`, routes may pass through zones. Demand follows a gravity model with jobs
    gathered in the centre. It is scaled so that, on empty roads, its total time would be `load`
    times that of every street at capacity.
    """
    if side < 2 or not 2 <= zones <= side**2:
        raise ValueError("A city needs side ≥ 2, and from 2 to side² zones.")
    rng = np.random.default_rng(seed)
    places, starts, ends, is_arterial = _streets(side, rng)
    lengths = np.linalg.norm(places[starts] - places[ends], axis=1)
    speeds = np.where(is_arterial, 55, 32) * rng.uniform(0.9, 1.1, starts.size)
    capacity = np.where(is_arterial, 2400, 800) * rng.uniform(0.8, 1.2, starts.size)
    street_times = 60 * lengths / speeds

    centres = places[rng.choice(side**2, zones, replace=False)] + rng.uniform(-0.2, 0.2, (zones, 2))
    distances, nearest = KDTree(places).query(centres, 3)
    # Where zones are few, each is large and has more ways in.
    counts = 1 + rng.binomial(2, min(1, 0.08 * side**2 / zones), zones)
    zone, rank = np.nonzero(np.arange(3) < counts[:, None])
    access = np.zeros(zone.size) if free_connectors else 0.5 + 3 * distances[zone, rank]

    one, other = np.r_[starts + zones, zone], np.r_[ends, nearest[zone, rank]] + zones
    roads = {
        "tails": np.r_[one, other],
        "heads": np.r_[other, one],
        "free": np.tile(np.r_[street_times, access], 2),
        "capacity": np.tile(np.r_[capacity, np.full(zone.size, 1e5)], 2),
        "b": np.tile(np.r_[np.full(starts.size, 0.15), np.zeros(zone.size)], 2),
        "power": np.full(2 * one.size, 4.0),
        "first_through": 0 if crossable else zones,
    }

    remoteness = np.linalg.norm(centres - places.mean(axis=0), axis=1) / np.ptp(places)
    homes, jobs = rng.lognormal(0, 0.4, (2, zones))
    jobs *= 1 + 2 * np.exp(-((remoteness / 0.2) ** 2))
    apart = np.linalg.norm(centres[:, None] - centres, axis=2)
    demand = np.outer(homes, jobs) * np.exp(-apart / 4)
    np.fill_diagonal(demand, 0)
    # Only time on streets counts, with zones closed, so that the options leave the demand alone.
    driving = np.tile(np.r_[street_times, np.zeros(zone.size)], 2)
    closed = Network(**roads | {"first_through": zones}, demand=demand)
    driven = np.sum(demand * shortest_times(closed, driving)) or 1.0
    return Network(**roads, demand=demand * (load * 2 * (street_times @ capacity) / driven))


def junction_matrix(network, strength=0.15):
    """A sparse, asymmetric, monotone K: K @ flows is the delay at junctions, by approach.

    At each junction the street of most capacity is the major approach. Each other street that
    enters, a minor one, is delayed by w·major flow, and never delays the major. Here w is such
    that the major at capacity costs `strength` times the median street's free time.

    That alone would not be monotone, so both also queue behind their own flow, by 0.55 w. Such a
    pair adds w·(0.55 x² + x y + 0.55 y²) ≥ w·(x + y)²/2 ≥ 0 to ⟨flows, K @ flows⟩, and K is the sum
    of the pairs. With less than 0.5 it would fail, so K is nearly as asymmetric as it can be.
    """
    size = network.tails.size
    is_street = np.minimum(network.tails, network.heads) >= network.first_through
    congests = is_street & (network.b > 0) & (network.power > 0)
    if not congests.any():
        return sp.csr_array((size, size))
    # Some data fold the capacity into b, so take the flow at which a link is 15% slower.
    capacity = np.zeros(size)
    b, power = network.b[congests], network.power[congests]
    capacity[congests] = network.capacity[congests] * (0.15 / b) ** (1 / power)

    order = np.argsort(-capacity, kind="stable")
    junctions, first = np.unique(network.heads[order], return_index=True)
    major = order[first][np.searchsorted(junctions, network.heads)]
    minor = np.flatnonzero(is_street & congests[major] & (major != np.arange(size)))
    major = major[minor]
    w = strength * np.median(network.free[congests]) / capacity[major]
    entries = np.r_[w, 0.55 * w, 0.55 * w]
    rows, columns = np.r_[minor, minor, major], np.r_[major, minor, major]
    return sp.csr_array((entries, (rows, columns)), shape=(size, size))
