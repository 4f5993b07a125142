"""LPs, QPs and complementarity problems: against OSQP, Clarabel and Lemke's method."""

import csv
import os
from pathlib import Path

import clarabel
import numpy as np
import scipy.io
import scipy.sparse as sp
from measuring import Row, require, timed

import monotone as mt


def by_osqp(P, q, A, lower, upper, tol):
    import osqp

    solver = osqp.OSQP()
    solver.setup(P, q, A, lower, upper, eps_abs=tol, eps_rel=tol, verbose=False)
    answer = solver.solve(raise_error=False)
    return answer.x, answer.info.status == "solved"


def by_clarabel(P, q, A, lower, upper, tol):
    A, equal = sp.csr_matrix(A), lower == upper
    above, below = (upper < 1e20) & ~equal, (lower > -1e20) & ~equal
    rows = sp.vstack([A[equal], A[above], -A[below]], format="csc")
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    bounds = np.r_[upper[equal], upper[above], -lower[below]]
    answer = clarabel.DefaultSolver(
        sp.triu(P, format="csc"), q, rows, bounds, cones, settings
    ).solve()
    return np.array(answer.x), str(answer.status) == "Solved"


def by_monotone(data):
    problem = mt.QuadraticProgram(*(data[key] for key in "PqAlu"))
    result = mt.solve(problem, tol=1e-7)
    return result.x, result.success


def collection():
    folder = os.environ.get("MONOTONE_REFERENCE_DATA")
    if not folder:
        yield Row("public LPs and QPs", "skipped: set MONOTONE_REFERENCE_DATA")
        return
    with open(Path(folder, "optima.csv")) as file:
        listed = [row for row in csv.DictReader(file) if row["optimum"] != "infeasible"]
    seconds, solved = np.zeros(3), np.zeros(3, int)
    for row in listed:
        data = scipy.io.loadmat(Path(folder, row["file"]))
        P, A = (sp.csc_matrix(data[key], dtype=float) for key in "PA")
        q, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
        clean = P, q, A, lower, upper, 1e-7
        calls = (
            lambda d=data: by_monotone(d),
            lambda c=clean: by_osqp(*c),
            lambda c=clean: by_clarabel(*c),
        )
        for column, call in enumerate(calls):
            spent, (x, claimed) = timed(call, pause=0)
            objective = x @ (P @ x) / 2 + q @ x + data["r"].item()
            seconds[column] += spent
            solved[column] += claimed and abs(objective / float(row["optimum"]) - 1) <= 1e-6
    names = "", "OSQP ", "Clarabel "
    figures = "; ".join(
        f"{a}{b:.2f} s, {c} solved" for a, b, c in zip(names, seconds, solved, strict=True)
    )
    met = solved[0] == len(listed) and seconds[0] < seconds[1]
    yield Row(f"{len(listed)} public LPs and QPs, tol=1e-7", figures, "all, under OSQP's time", met)


def natural_residual(M, q, x, lower=0.0):
    return np.linalg.norm(np.minimum(x - lower, M @ x + q))


def lcp():
    from quantecon.optimize import lcp_lemke

    n, rng = 1000, np.random.default_rng(0)
    B, S, q = rng.standard_normal((n, n)), rng.standard_normal((n, n)), rng.standard_normal(n)
    M = B @ B.T / n + (S - S.T) / np.sqrt(n)
    lcp_lemke(M[:3, :3].copy(), q[:3].copy())  # compiles it
    ours, x = timed(lambda: mt.solve(mt.Complementarity(mt.AffineMap(M, q)), tol=1e-8).x)
    peer, z = timed(lambda: lcp_lemke(M, q).z)
    require(max(natural_residual(M, q, x), natural_residual(M, q, z)) <= 1e-8, "not solved")
    figures = f"{ours:.3g} s; Lemke {peer:.3g} s: {peer / ours:.1f}×"
    yield Row("dense LCP, n = 1000, residual 1e-8", figures, "5×", peer >= 5 * ours)


def obstacle_problem(side):
    """A loaded membrane over a dome, with the five-point Laplacian on the unit square."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    grid = np.linspace(0, 1, side + 2)[1:-1]
    dome = 0.3 - 3 * np.add.outer((grid - 0.5) ** 2, (grid - 0.5) ** 2)
    return (
        sp.csc_matrix(sp.kronsum(line, line)),
        np.full(side**2, 2 / (side + 1) ** 2),
        dome.ravel(),
    )


def obstacle():
    K, load, dome = obstacle_problem(300)
    program = K, load, sp.identity(len(load), format="csc"), dome, np.full(len(load), np.inf)

    ours, x = timed(lambda: mt.solve(mt.Complementarity(mt.AffineMap(K, load), dome), tol=1e-8).x)
    require(natural_residual(K, load, x, dome) <= 1e-8, "not solved")
    # No setting takes Clarabel to this residual, so it is timed at a coarser one.
    peers = [timed(lambda: by_osqp(*program, 1e-9)), timed(lambda: by_clarabel(*program, 1e-9))]
    figures = f"{ours:.3g} s" + "".join(
        f"; {name} {seconds:.3g} s for {natural_residual(K, load, found[0], dome):.0e}"
        for name, (seconds, found) in zip(("OSQP", "Clarabel"), peers, strict=True)
    )
    met = all(ours < seconds for seconds, _ in peers)
    yield Row("obstacle, 300 × 300, residual 1e-8", figures, "faster than both", met)
