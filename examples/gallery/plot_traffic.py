"""
Traffic and Braess's paradox
============================

In Wardrop's equilibrium no driver can find a quicker route. A :class:`~monotone.TrafficEquilibrium`
needs only the links, the demand and the links' times, and finds the routes that matter by itself.
Here it solves Braess's network, where a new road slows everyone, and a city of 100 zones that a
river cuts in two.
"""

import numpy as np

import monotone as mt


def braess(trips, links=5):
    """The flows and the travel time, with the new road (the last link) or without it."""
    tails, heads = np.array([[0, 0, 1, 2, 1], [1, 2, 3, 3, 2]])[:, :links]
    free, slope = np.array([[0, 50, 50, 0, 10], [10, 1, 1, 10, 1]])[:, :links]
    demand = np.zeros((4, 4))
    demand[0, 3] = trips
    problem = mt.TrafficEquilibrium(tails, heads, demand, lambda flows: free + slope * flows)
    result = mt.solve(problem)
    return result.x, problem.pair_times(result)[0, 3]


def city(side=16, zones=100, seed=0):
    """Two-way streets on a bent grid, with three bridges: the nodes' places, and the problem."""
    rng = np.random.default_rng(seed)
    grid = rng.permutation(side**2).reshape(side, side)  # so that the zones lie all over it
    rows, columns = np.divmod(np.argsort(grid.ravel()), side)
    places = np.c_[columns, rows + np.sin(columns / 3)] + rng.uniform(-0.2, 0.2, (side**2, 2))

    one = np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()]
    other = np.r_[grid[1:].ravel(), grid[:, 1:].ravel()]
    is_main = np.where(rows[one] == rows[other], rows[one], columns[one]) % 5 == 2
    is_over_river = (rows[one] < side // 2) != (rows[other] < side // 2)
    one, other, is_main = (part[is_main | ~is_over_river] for part in (one, other, is_main))
    tails, heads, is_main = np.r_[one, other], np.r_[other, one], np.tile(is_main, 2)

    minutes = np.linalg.norm(places[tails] - places[heads], axis=1) * np.where(is_main, 0.6, 1.0)
    apart = np.linalg.norm(places[:zones, None] - places[:zones], axis=2)
    demand = rng.uniform(0, 30, (zones, zones)) * np.exp(-apart / 8)
    times = mt.BPR(minutes, capacity=np.where(is_main, 2400, 700))
    return places, mt.TrafficEquilibrium(tails, heads, demand, times)


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from matplotlib.collections import LineCollection

    places, problem = city()
    result = mt.solve(problem)
    print(problem, f"has a relative gap of {problem.relative_gap(result):.0e}")
    print("verified:", bool(result.certificate.verify(problem)))

    ends = places[np.c_[problem.tails, problem.heads]]
    right = (ends[:, 1] - ends[:, 0]) @ [[0, -0.08], [0.08, 0]]  # each direction keeps to its side
    streets = LineCollection(
        ends + right[:, None],
        linewidths=0.3 + 4 * result.x / result.x.max(),
        array=problem.times(result) / problem.cost.free,
        cmap="plasma",
    )
    _, axes = plt.subplots(figsize=(7, 6), layout="constrained")
    axes.add_collection(streets)
    axes.plot(*places[:100].T, "k.", markersize=3)
    axes.set(aspect="equal", xticks=[], yticks=[], title="flows, as the widths of the streets")
    plt.colorbar(streets, label="time over that on an empty street")

    print("Braess, 6 trips: flows {} and time {:.4f}".format(*braess(6)))
    plt.figure(figsize=(5, 3.5), layout="constrained")
    demands = np.linspace(0.5, 10, 20)
    for links, label in ((4, "without the new road"), (5, "with it")):
        plt.plot(demands, [braess(trips, links)[1] for trips in demands], label=label)
    plt.gca().set(xlabel="trips", ylabel="travel time", title="Braess's paradox")
    plt.legend()
    plt.show()
