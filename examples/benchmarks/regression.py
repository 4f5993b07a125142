"""The lasso and total-variation denoising: against PyProximal and scikit-learn."""

import numpy as np
import pylops
import pyproximal
from measuring import Row, iterations_needed, loosest, require, timed
from scipy.sparse.linalg import svds
from skimage.data import camera
from sklearn.linear_model import Lasso

import monotone as mt


def lasso_problem(rows=500, columns=5000, correlation=0.9):
    """Neighbouring columns are correlated; 50 of them make the response."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    for column in range(1, columns):
        A[:, column] = correlation * A[:, column - 1] + np.sqrt(1 - correlation**2) * A[:, column]
    A /= np.sqrt(rows)
    truth = np.zeros(columns)
    truth[rng.choice(columns, 50, replace=False)] = rng.standard_normal(50)
    b = A @ truth + 0.1 * rng.standard_normal(rows) / np.sqrt(rows)
    return A, b, 0.02 * np.abs(A.T @ b).max()


def lasso():
    A, b, weight = lasso_problem()

    def accurate(x):
        z = x - A.T @ (A @ x - b)
        return np.linalg.norm(x - (z - z.clip(-weight, weight))) <= 1e-8

    def fista(iterations, watch=None):
        step = 0.99 / svds(A, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0] ** 2
        return pyproximal.optimization.primal.ProximalGradient(
            pyproximal.L2(pylops.MatrixMult(A), b), pyproximal.L1(weight), np.zeros(A.shape[1]),
            tau=step, niter=iterations, acceleration="fista", callback=watch,
        )  # fmt: skip

    def descent(tol):
        return Lasso(weight / len(b), fit_intercept=False, tol=tol, max_iter=10**6).fit(A, b).coef_

    ours, x = timed(
        lambda: mt.solve(mt.Composite(mt.LeastSquares(A, b), mt.L1Norm(weight)), tol=1e-8).x
    )
    require(accurate(x), "not solved")
    needed = iterations_needed(fista, accurate, 200_000)
    slow, quick = (
        timed(lambda: fista(needed))[0],
        loosest(descent, accurate, 10.0 ** -np.arange(6, 15))[1],
    )
    figures = (
        f"{ours:.3g} s; FISTA {slow:.3g} s: {slow / ours:.0f}×; "
        f"scikit-learn {quick:.3g} s: {ours / quick:.1f}× its time"
    )
    met = slow >= 5 * ours and ours <= 2 * quick
    yield Row("lasso, 500 × 5000, residual 1e-8", figures, "5×; within 2×", met)


def denoising():
    noisy = camera() / 255 + 0.1 * np.random.default_rng(0).standard_normal((512, 512))
    weight, gradient = 0.1, pylops.Gradient(noisy.shape, kind="forward", edge=False)

    def accurate(x, u):
        x, u = x.reshape(noisy.shape), u.reshape(2, *noisy.shape)
        u = u / np.maximum(np.hypot(*u) / weight, 1)
        primal = np.square(x - noisy).sum() / 2 + weight * np.hypot(*(gradient @ x)).sum()
        dual = (np.square(noisy).sum() - np.square(noisy - gradient.H @ u).sum()) / 2
        return primal - dual <= 1e-4 * primal

    def solve(tol):
        terms = mt.SquaredL2Norm(center=noisy), None, mt.GroupL21Norm(weight)
        result = mt.solve(mt.Composite(*terms, mt.FiniteDifferences(noisy.shape)), tol=tol)
        return result.x, result.multipliers[0]

    def primal_dual(iterations, watch=None, ratio=1.0):
        size = 0.99 / np.sqrt(8)
        return pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.L2(b=noisy.ravel()), pyproximal.L21(2, weight), gradient, 0 * noisy.ravel(),
            size / ratio, size * ratio, niter=iterations, callback=watch, callbacky=True,
        )  # fmt: skip

    tol, ours = loosest(solve, lambda found: accurate(*found), 0.1 / 1.5 ** np.arange(14))
    peers = []
    for ratio in (1.0, 16.0):
        needed = iterations_needed(lambda *a, r=ratio: primal_dual(*a, ratio=r), accurate, 20_000)
        peers.append(timed(lambda n=needed, r=ratio: primal_dual(n, ratio=r))[0])
    figures = (
        f"{ours:.3g} s at tol={tol:.1e}; PyProximal {peers[0]:.3g} s with equal steps, "
        f"{peers[1]:.3g} s with steps tuned by hand"
    )
    yield Row("TV denoising, 512², relative gap 1e-4", figures, "no slower", ours <= peers[0])
