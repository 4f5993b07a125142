"""One verified step on a Dask cluster, against the same step in memory.

    python examples/benchmarks/cluster.py

The cluster is two single-threaded workers on this machine, so it has no more cores than NumPy has:
the ratio shows the cost of the round trips alone.
"""

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from measuring import require, timed

import monotone as mt

STEPS = 5


def step_time(matrix, lipschitz):
    """Seconds for one step of Algorithm 3, and where the steps lead."""
    game = mt.SaddleMap(matrix)
    F = mt.LipschitzMap.from_function(game, lipschitz)  # a known L keeps the norm out of the time
    strategies = mt.ProductSet([mt.Simplex()] * 2, matrix.shape)
    solver, start = mt.InertialStrongPP(mt.Tseng()), np.full(sum(matrix.shape), 1 / len(matrix))
    steps = solver.iterate(F + mt.NormalCone(strategies), start)
    seconds, last = timed(lambda: [next(steps) for _ in range(STEPS)][-1])
    return seconds / STEPS, last


if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        for n in (2000, 4000, 8000, 16_000):
            blocks = da.random.default_rng(0).uniform(-1, 1, (n, n), chunks=(n // 4, n))
            remote, there = step_time(blocks, 1.2 * np.sqrt(n))
            local, here = step_time(blocks.compute(), 1.2 * np.sqrt(n))
            require(here.k != there.k or np.allclose(here.x, there.x), "the iterates differ")
            print(
                f"{blocks.nbytes / 1e9:5.2f} GB: {remote:.3f} s a step; "
                f"in memory {local:.3f} s: {remote / local:.2f} times as long",
                flush=True,
            )
