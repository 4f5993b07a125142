"""Time each prox that PyProximal also has, against PyProximal's, and check that they agree.

Run ``python examples/benchmarks/proxes.py [name ...]``; it takes about a minute. A ratio below one
means that monotone is faster. Each time is the best of alternating runs after a first call, so
factorisations are not counted, on either side. PyProximal's iterative proxes get the iterations or
the tolerance that they need to agree, and no warm start from the identical previous call.
"""

import math
import sys
import time

import numpy as np
import pylops
import pyproximal as pp
import scipy.sparse as sp

import monotone as mt
from monotone.printing import printable

SIZES = (10**3, 10**6)
STEP = 0.7
AGREEMENT = 1e-4
TARGETS = {"Simplex": 1 / 3, "L1Ball": 1 / 3}


def cases(n, random):
    """For each name, a function that makes our object, theirs and the shape of the point."""
    a, half = random.normal(size=n), n // 2
    matrix = (40, 25) if n == 1000 else (math.isqrt(n),) * 2
    band = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr")
    radius = math.sqrt(n) / 2

    def matrix_free(entries):
        operator = pylops.MatrixMult(entries)
        operator.explicit = False  # PyProximal would otherwise form dense n × n matrices
        return operator

    def affine():
        rows, target = random.normal(size=(5, n)), random.normal(size=5)
        return mt.AffineSet(rows, target), pp.AffineSet(pylops.MatrixMult(rows), target, 5), n

    def intersection(count):
        ours = [mt.Box(-0.2, 1.0), mt.Ball(radius / 2), mt.HalfSpace(a, -n / 50)][:count]
        theirs = [
            pp.projection.BoxProj(-0.2, 1.0),
            pp.projection.EuclideanBallProj(0.0, radius / 2),
            pp.projection.HalfSpaceProj(a, -n / 50),
        ][:count]
        return mt.Intersection(*ours), pp.GenericIntersectionProx(theirs, tol=1e-8), n

    def product():
        ours = mt.ProductSet([mt.Box(0, 1), mt.Ball()], [half, half])
        return ours, pp.VStack([pp.Box(0, 1), pp.EuclideanBall(0.0, 1.0)], nn=[half, half]), n

    return {
        "Box": lambda: (mt.Box(-0.5, 1), pp.Box(-0.5, 1), n),
        "Simplex": lambda: (mt.Simplex(), pp.Simplex(n, 1.0), n),
        "L1Ball": lambda: (mt.L1Ball(), pp.L1Ball(n, 1.0, xtol=1e-8), n),
        "Ball": lambda: (mt.Ball(radius, a), pp.EuclideanBall(a, radius), n),
        "HalfSpace": lambda: (mt.HalfSpace(a, -n / 2), pp.HalfSpace(a, -n / 2), n),
        "AffineSet": affine,
        "NuclearBall": lambda: (
            mt.NuclearBall(radius),
            pp.NuclearBall(matrix, radius, xtol=1e-8),
            matrix,
        ),
        "ProductSet": product,
        "Intersection2": lambda: intersection(2),
        "Intersection3": lambda: intersection(3),
        "L1Norm": lambda: (mt.L1Norm(0.5), pp.L1(0.5), n),
        "L2Norm": lambda: (mt.L2Norm(2), pp.Euclidean(2), n),
        "SquaredL2Norm": lambda: (mt.SquaredL2Norm(2, a), pp.L2(b=a, sigma=2), n),
        "GroupL21Norm": lambda: (mt.GroupL21Norm(0.5), pp.L21(2, 0.5), (2, half)),
        "Huber": lambda: (mt.Huber(0.5, 2), pp.Huber(0.5), n),
        "NuclearNorm": lambda: (mt.NuclearNorm(5), pp.Nuclear(matrix, 5), matrix),
        "LeastSquares": lambda: (
            mt.LeastSquares(band, a),
            pp.L2(
                matrix_free(band),
                a,
                niter=30,
                warm=False,
                solver="cg",
                kwargs_solver={"tol": 1e-14},
            ),
            n,
        ),
        "Quadratic": lambda: (
            mt.Quadratic(band, a),
            pp.Quadratic(matrix_free(band), a, niter=100, warm=False),
            n,
        ),
    }


def timed(function, repeats):
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def compare(ours, theirs, x):
    """Our time, their time, and the largest difference, or None if their result is wrong."""
    flat = x.ravel()
    calls = (
        (lambda: ours.project(x)) if isinstance(ours, mt.ConvexSet) else lambda: ours.prox(x, STEP),
        lambda: theirs.prox(flat, STEP),
    )
    results = [call().ravel() for call in calls]
    difference = np.abs(results[0] - results[1]).max()
    if difference > AGREEMENT and isinstance(ours, mt.ConvexFunction):
        # The definition decides which is wrong, with PyProximal's own value of the function.
        mine, other = (theirs(y) + np.sum((y - flat) ** 2) / (2 * STEP) for y in results)
        difference = None if mine < other else difference
    best = [timed(call, 1) for call in calls]
    repeats = [math.ceil(0.005 / seconds) for seconds in best]
    deadline = time.perf_counter() + 0.4 * (sum(best) < 2)
    while time.perf_counter() < deadline:
        best = [min(old, timed(*run)) for old, *run in zip(best, calls, repeats, strict=True)]
    return *best, difference


def main(names):
    random = np.random.default_rng(0)
    builders = {n: cases(n, random) for n in SIZES}
    columns = "".join(
        f" |{f'n={n:,}: µs':>17}{'theirs':>10}{'ratio':>7}{'differ':>8}" for n in SIZES
    )
    print(printable(f"{'':14}{columns}"))
    misses, disagreements = [], []
    for name in names or builders[SIZES[0]]:
        line = f"{name:14}"
        for n in SIZES:
            ours, theirs, shape = builders[n][name]()
            mine, other, difference = compare(ours, theirs, random.normal(size=shape))
            line += f" |{mine * 1e6:17.1f}{other * 1e6:10.1f}{mine / other:7.2f}"
            line += f"{'*':>8}" if difference is None else f"{difference:8.0e}"
            if mine / other > TARGETS.get(name, 1.2):
                misses.append(f"{name} at {n:,}")
            if difference is not None and not difference <= AGREEMENT:
                disagreements.append(f"{name} at {n:,}")
        print(line, flush=True)
    print(
        "* The results differ, and PyProximal's has the larger prox objective by its own measure."
    )
    print("Over the target (1.2, or 1/3 for Simplex and L1Ball):", ", ".join(misses) or "none")
    if disagreements:
        sys.exit("The results differ: " + ", ".join(disagreements))


if __name__ == "__main__":
    main(sys.argv[1:])
