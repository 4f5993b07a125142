"""Matrix games: against HiGHS, a bare NumPy loop, plain extragradient and PyProximal."""

import itertools
import json
import runpy
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from measuring import Row, iterations_needed, loosest, require, timed
from scipy.optimize import linprog
from scipy.sparse.linalg import svds

import monotone as mt


def uniform(n, seed=42):
    return np.random.RandomState(seed).uniform(-1, 1, (n, n))


def sparse(n, per_row):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(n), per_row), rng.integers(n, size=n * per_row)
    return sp.csr_array((rng.uniform(-1, 1, n * per_row), places), shape=(n, n))


def gap(A, x, y):
    x, y = x.clip(0) / x.clip(0).sum(), y.clip(0) / y.clip(0).sum()
    return (A.T @ x).max() - (A @ y).min()


def onto_simplex(x):
    descending = np.sort(x)[::-1]
    levels = (descending.cumsum() - 1) / np.arange(1, x.size + 1)
    return np.maximum(x - levels.max(), 0)


def newton(A):
    result = mt.InertialStrongPP(mt.SemismoothNewton()).solve(mt.MatrixGame(A), tol=5e-9)
    return np.split(result.x, 2)


def highs(A, method):
    n = len(A)
    rows, total = np.c_[A.T, -np.ones(n)], np.r_[np.ones(n), 0][None]
    bounds = [(0, None)] * n + [(None, None)]
    answer = linprog(np.eye(n + 1)[-1], rows, np.zeros(n), total, [1], bounds, method=method)
    return answer.x[:n], -answer.ineqlin.marginals


def dense():
    for n, factor in ((200, 1), (1000, 4)):
        A = uniform(n)
        ours, answer = timed(lambda A=A: newton(A))
        require(gap(A, *answer) <= 1e-8, "the gap is too large")
        peers = {m: timed(lambda A=A, m=m: highs(A, m)) for m in ("highs-ds", "highs-ipm")}
        require(all(gap(A, *found) <= 1e-8 for _, found in peers.values()), "HiGHS missed the gap")
        simplex, interior = (seconds for seconds, _ in peers.values())
        ratio = min(simplex, interior) / ours
        figures = (
            f"{ours:.3g} s; HiGHS simplex {simplex:.3g} s, interior {interior:.3g} s: {ratio:.1f}×"
        )
        yield Row(f"dense game, n = {n}, gap 1e-8", figures, f"{factor}×", ratio >= factor)


def large():
    A = uniform(3000)
    tracemalloc.start()
    seconds, answer = timed(lambda: newton(A), 1)
    ratio = 1 + tracemalloc.get_traced_memory()[1] / A.nbytes
    tracemalloc.stop()
    require(gap(A, *answer) <= 1e-8, "the gap is too large")
    figures = f"{seconds:.3g} s; peak memory {ratio:.1f}× the matrix, the caller's copy included"
    yield Row("dense game, n = 3000, gap 1e-8", figures, "under 5×", ratio < 5)


def bare_algorithm_3(A, lam, steps):
    n = len(A)
    x0 = x = np.full(2 * n, 1 / n)
    for _ in range(steps):
        force = np.concatenate([A @ x[n:], -(A.T @ x[:n])])
        z = x - lam * force
        y = np.concatenate([onto_simplex(z[:n]), onto_simplex(z[n:])])
        v = np.concatenate([A @ y[n:], -(A.T @ y[:n])]) + (z - y) / lam
        back, excess = x0 - x, (x - y) @ v
        bb, bv, vv = back @ back, back @ v, v @ v
        if bb * vv - bv**2 > excess * bv:
            x = x + excess / (bb * vv - bv**2) * (bv * back - bb * v)
        else:
            x = x0 - (bv + excess) / vv * v
    return x


def step():
    for n, steps, limit in ((200, 2000, 2.0), (2000, 300, 1.2)):
        A = uniform(n)
        game, solver = mt.MatrixGame(A), mt.InertialStrongPP(mt.Tseng(), sigma=0.9)
        early = list(itertools.islice(solver.iterate(game), 10))[-1]
        require(np.allclose(early.x, bare_algorithm_3(A, early.lam, 10)), "the iterates differ")
        calls = (
            partial(bare_algorithm_3, A, early.lam, steps),
            partial(solver.solve, game, tol=0, max_iter=steps),
        )
        # In turns, so that a slow spell of the machine falls on both.
        bare, ours = np.min([[timed(call, 1)[0] for call in calls] for _ in range(7)], 0) / steps
        figures = (
            f"{ours * 1e6:.0f} µs; bare NumPy {bare * 1e6:.0f} µs: {ours / bare:.2f}× its time"
        )
        yield Row(
            f"verified step of Algorithm 3, n = {n}", figures, f"{limit}×", ours <= limit * bare
        )


def plain_extragradient(F, n, lam, limit):
    """The evaluations until ‖v‖ ≤ 1e-6, given the true L; None if `limit` is not enough."""
    x = np.full(2 * n, 1 / n)
    for count in range(2, limit, 2):
        z = x - lam * F(x)
        y = np.concatenate([onto_simplex(z[:n]), onto_simplex(z[n:])])
        force = F(y)
        if np.linalg.norm(force + (z - y) / lam) <= 1e-6:
            return count
        z = x - lam * force
        x = np.concatenate([onto_simplex(z[:n]), onto_simplex(z[n:])])
    return None


def black_box():
    n, limit, counts = 200, 300_000, {"default": [], "first-order": [], "plain": []}
    for seed in (42, 0, 1, 2, 3):
        A, calls = uniform(n, seed), [0]

        def F(z, A=A, calls=calls):
            calls[0] += 1
            return np.concatenate([A @ z[n:], -(A.T @ z[:n])])

        problem = mt.VariationalInequality(F, mt.ProductSet([mt.Simplex()] * 2, [n, n]))
        for name, solve in (
            ("default", mt.solve),
            ("first-order", mt.InertialHPE(mt.Accelerated()).solve),
        ):
            calls[0] = 0
            result = solve(problem, np.full(2 * n, 1 / n), tol=1e-6)
            require(result.success and gap(A, *np.split(result.x, 2)) <= 2e-6, "not solved")
            counts[name].append(calls[0])
        counts["plain"].append(
            plain_extragradient(F, n, 0.9 / np.linalg.norm(A, 2), limit) or f">{limit}"
        )
    figures = (
        f"evaluations {counts['default']}; Accelerated() alone {counts['first-order']}; "
        f"plain extragradient {counts['plain']}"
    )
    yield Row(
        "5 black-box games, n = 200, ‖v‖ 1e-6", figures, "25,000", max(counts["default"]) <= 25_000
    )


def pyproximal_game(A, iterations, watch=None):
    import pylops
    import pyproximal

    n, size = (
        A.shape[0],
        0.99 / svds(A, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0],
    )
    simplex, centre = pyproximal.Simplex(n, 1.0), np.full(n, 1 / n)
    return pyproximal.optimization.primaldual.PrimalDual(
        simplex, simplex.H, pylops.MatrixMult(sp.csr_matrix(A.T)), centre, size, size, y0=centre,
        niter=iterations, callback=watch, callbacky=True, returny=True,
    )  # fmt: skip


def pdlp_game(A):
    """OR-Tools runs in a process of its own: it and highspy cannot be loaded together."""
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(Path(folder, "game.npz"), A)
        script = Path(__file__).with_name("pdlp_game.py")
        done = subprocess.run(
            [sys.executable, script, folder], capture_output=True, text=True, check=True
        )
    return json.loads(done.stdout.splitlines()[-1])


def sparse_game():
    A = sparse(50_000, 20)

    def solve(tol):
        return np.split(mt.solve(mt.MatrixGame(A), tol=tol).x, 2)

    tol, ours = loosest(solve, lambda found: gap(A, *found) <= 1e-4, 1e-2 / 1.5 ** np.arange(14))
    needed = iterations_needed(
        lambda *a: pyproximal_game(A, *a), lambda *z: gap(A, *z) <= 1e-4, 20_000, 1
    )
    peer, pdlp = timed(lambda: pyproximal_game(A, needed))[0], pdlp_game(A)
    figures = (
        f"{ours:.3g} s at tol={tol:.1e}; PyProximal {peer:.3g} s: {peer / ours:.1f}×; "
        f"PDLP {pdlp['seconds']:.3g} s for a gap of {pdlp['gap']:.0e}"
    )
    yield Row("sparse game, 50,000², gap 1e-4", figures, "3×", peer >= 3 * ours)


def step_costs(A):
    """The time of an iteration, the peak memory, and the time of SciPy's two products alone."""
    solver, x = mt.InertialHPE(mt.Accelerated()), np.ones(A.shape[0])
    seconds, result = timed(lambda: solver.solve(mt.MatrixGame(A), tol=0, max_iter=3))
    tracemalloc.start()
    solver.solve(mt.MatrixGame(A), tol=0, max_iter=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds / result.evaluations, peak, timed(lambda: (A @ x, A.T @ x), 10)[0]


def growth():
    small = step_costs(sparse(20_000, 20))
    for how, A in (("rows", sparse(200_000, 20)), ("entries a row", sparse(20_000, 200))):
        time, memory, bare = np.divide(step_costs(A), small)
        text = f"time per iteration {time:.1f}× (bare products {bare:.1f}×), memory {memory:.1f}×"
        yield Row(f"ten times the {how}", text, "12×", max(time, memory) <= 12)


def blotto():
    page = runpy.run_path(str(Path(__file__).parents[1] / "gallery" / "plot_blotto.py"))
    for name, prizes in (("equal", np.ones(6)), ("unequal", np.arange(1.0, 7))):
        game = page["blotto"](30, prizes)
        seconds, result = timed(partial(mt.solve, game, tol=1e-6))
        sides = zip(game.split(game.F(result.x)), game.split(result), strict=True)
        gap = sum(np.sum(costs * (x - page["best_deployment"](costs))) for costs, x in sides)
        require(result.success and gap <= 1e-6, "the duality gap is too large")
        yield Row(f"Blotto, 30 troops, 6 {name} prizes", f"{seconds:.2g} s, gap {gap:.0e}")
