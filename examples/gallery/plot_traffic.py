"""
Traffic and Braess's paradox
============================

In Wardrop's equilibrium no driver can find a quicker route. No routes are listed here: the
unknowns are the total flow on each link and its share from each origin, tied together by
conservation of flow. The same function solves Braess's network, where a new road slows everyone,
and a city of 25 zones and 80 links.
"""

import numpy as np
import scipy.sparse as sp

import monotone as mt


def equilibrium(tails, heads, demand, free, slope, power=1.0, tol=1e-7):
    """The flow on each link, if it takes the time free + slope · flow ** power.

    `demand[i, j]` is the traffic from node i to node j. BPR costs have
    slope = 0.15 · free / capacity ** 4 and power = 4.
    """
    nodes, links = len(demand), len(tails)
    leaving, entering = (sp.identity(nodes, format="csc")[:, ends] for ends in (tails, heads))
    origins = np.flatnonzero(demand.sum(axis=1))
    supply = (np.diag(demand.sum(axis=1)) - demand)[origins].ravel()
    conservation = sp.kron(sp.identity(origins.size), leaving - entering)
    totals = sp.hstack([-sp.identity(links)] * origins.size)
    rows, values = (
        sp.bmat([[sp.identity(links), totals], [None, conservation]]),
        np.r_[np.zeros(links), supply],
    )

    shares = np.zeros(links * origins.size)  # only the totals carry a cost
    F = mt.LipschitzMap.from_function(
        lambda x: np.r_[free + slope * x[:links] ** power, shares],
        jacobian=lambda x: np.r_[power * slope * x[:links] ** (power - 1), shares],
    )
    flows = mt.Intersection(mt.NonnegativeOrthant(), mt.Polyhedron(rows, values, values))
    result = mt.solve(mt.VariationalInequality(F, flows), tol=tol)
    if not result.success:
        raise RuntimeError(result.message)
    return result.x[:links]


def braess(demand, links=5):
    """The flows and the mean travel time, with the new road (the last link) or without it."""
    tails, heads = np.array([[0, 0, 1, 2, 1], [1, 2, 3, 3, 2]])[:, :links]
    free, slope = np.array([[0, 50, 50, 0, 10], [10, 1, 1, 10, 1]])[:, :links]
    trips = np.zeros((4, 4))
    trips[0, 3] = demand
    flow = equilibrium(tails, heads, trips, free, slope)
    return flow, flow @ (free + slope * flow) / demand


def city(seed=0):
    """A 5 × 5 grid of two-way streets: the arguments of `equilibrium`, with BPR costs."""
    rng, grid = np.random.default_rng(seed), np.arange(25).reshape(5, 5)
    one, other = (
        np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()],
        np.r_[grid[1:].ravel(), grid[:, 1:].ravel()],
    )
    demand = rng.uniform(0, 400, (25, 25)) * (1 - np.eye(25))
    free, capacity = rng.uniform(2, 6, 80), rng.uniform(2000, 6000, 80)
    return np.r_[one, other], np.r_[other, one], demand, free, 0.15 * free / capacity**4, 4.0


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    print("Braess, demand 6: flows {} and time {:.4f}".format(*braess(6)))
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    demands = np.linspace(0.5, 10, 20)
    for links, label in ((4, "without the new road"), (5, "with it")):
        left.plot(demands, [braess(demand, links)[1] for demand in demands], label=label)
    left.set(xlabel="demand", ylabel="travel time", title="Braess's paradox")
    left.legend()

    network = city()
    flow = equilibrium(*network)
    for tail, head, amount in zip(*network[:2], flow, strict=True):
        (y0, x0), (y1, x1) = divmod(tail, 5), divmod(head, 5)
        side = 0.06 * np.array([y1 - y0, x0 - x1])  # each direction keeps to its right
        right.plot(
            side[0] + [x0, x1], side[1] + [y0, y1], "C0", linewidth=6 * (amount / flow.max()) ** 2
        )
    right.set(aspect="equal", xticks=[], yticks=[], title="flows in a city of 25 zones")
    plt.show()
