"""nearest=True against a plain solve, and against solving first and then projecting.

Each family gives a problem, and its solution set as the rows lower ≤ A x ≤ upper, worked out from
any one solution. Clarabel projects on those rows; that is both the reference and the second stage.
"""

import numpy as np
import scipy.sparse as sp
from measuring import Row, timed
from programs import by_clarabel

import monotone as mt

ZERO = 1e-7


def face(rows, values, vanishing):
    """{x ≥ 0 : rows @ x = values, x = 0 where `vanishing`}."""
    A = sp.vstack([sp.csr_array(rows), sp.identity(vanishing.size)])
    return A, np.r_[values, np.zeros(vanishing.size)], np.r_[values, np.where(vanishing, 0, np.inf)]


def game(A):
    def solutions(result):
        x, y = np.split(result.x, [len(A)])
        value = x @ A @ y
        unused = np.r_[A @ y > value + ZERO, A.T @ x < value - ZERO]
        rows, lower, upper = face(sp.block_diag([np.ones((1, n)) for n in A.shape]), [1, 1], unused)
        lower = np.r_[lower, np.where(y > ZERO, value, -np.inf), np.full(x.size, value)]
        upper = np.r_[upper, np.full(y.size, value), np.where(x > ZERO, value, np.inf)]
        return sp.vstack([rows, sp.block_diag([A.T, A])]), lower, upper

    return lambda: mt.MatrixGame(A), solutions


def low_rank_game(rng, n):
    return game(rng.standard_normal((n // 2, 10)) @ rng.standard_normal((10, n // 2)) / 3)


def repeated_strategies(rng, n):
    A, picks = rng.uniform(-1, 1, (n // 4, n // 4)), rng.integers(n // 4, size=(2, n // 2))
    return game(A[picks[0]][:, picks[1]])


def lp_with_a_face(rng, n):
    A, used = rng.standard_normal((n // 4, n)), rng.random(n) < 0.6
    b, reduced = A @ (used * rng.random(n)), ~used * rng.uniform(0.1, 1, n)
    rows, cost = face(A, b, np.zeros(n, bool)), A.T @ rng.standard_normal(len(A)) + reduced
    return lambda: mt.QuadraticProgram(None, cost, *rows), lambda _: face(A, b, ~used)


def singular_lcp(rng, n):
    B, used = rng.standard_normal((n // 4, n)) / np.sqrt(n), rng.random(n) < 0.6
    M, x = B.T @ B, used * rng.random(n)
    q = ~used * rng.uniform(0.1, 1, n) - M @ x
    return lambda: mt.Complementarity(mt.AffineMap(M, q)), lambda _: face(B, B @ x, ~used)


def duplicate_columns(rng, n):
    A = np.tile(rng.standard_normal((n // 5, n // 2)) / np.sqrt(n // 5), 2)
    b = A[:, :10] @ rng.standard_normal(10) + 0.01 * rng.standard_normal(len(A))
    weight = 0.05 * np.abs(A.T @ b).max()

    def solutions(result):
        pull, pairs = A.T @ (b - A @ result.x), sp.hstack([sp.identity(n // 2)] * 2)
        lower = np.r_[pairs @ result.x, np.where(pull < ZERO - weight, -np.inf, 0)]
        upper = np.r_[pairs @ result.x, np.where(pull > weight - ZERO, np.inf, 0)]
        return sp.vstack([pairs, sp.identity(n)]), lower, upper

    return lambda: mt.Composite(mt.LeastSquares(A, b), mt.L1Norm(weight)), solutions


def underdetermined_system(rng, n):
    A, b = rng.standard_normal((n // 3, n)) / np.sqrt(n), rng.standard_normal(n // 3)
    return lambda: mt.Composite(mt.LeastSquares(A, b)), lambda _: (A, b, b)


FAMILIES = (
    low_rank_game,
    repeated_strategies,
    lp_with_a_face,
    singular_lcp,
    duplicate_columns,
    underdetermined_system,
)


def two_stages(build, solutions, x0, tol):
    rows = solutions(mt.solve(build(), x0, tol=1e-11))
    return by_clarabel(sp.identity(x0.size, format="csc"), -x0, *rows, tol)[0]


def compare(family, n, seed):
    rng = np.random.default_rng(seed)
    build, solutions = family(rng, n)
    x0 = rng.random(n) * (4 / n if "Game" in repr(build()) else 1)
    plain = timed(lambda: mt.solve(build(), x0))[0]
    ours, result = timed(lambda: mt.solve(build(), x0, nearest=True))
    usual = timed(lambda: two_stages(build, solutions, x0, 1e-10))[0]
    error = np.linalg.norm(result.x - two_stages(build, solutions, x0, 1e-14))
    figures = (
        f"error {error:.0e}; {ours:.3g} s: {ours / plain:.1f}× plain, {ours / usual:.2f}× two-stage"
    )
    met = result.success and error <= 1e-6 and ours <= 3 * plain and ours < usual
    return Row(f"nearest: {family.__name__.replace('_', ' ')}", figures, "1e-6, 3×, 1×", met)


def nearest():
    return (compare(family, 1000, 0) for family in FAMILIES)
