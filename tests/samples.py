"""Problems and reference formulas that several test files use. None of it calls a solver."""

import itertools

import numpy as np

import monotone as mt


def uniform(n, m=None, seed=42):
    return np.random.RandomState(seed).uniform(-1, 1, (n, m or n))


def onto_simplex(x):
    """By bisection on the threshold."""
    low, high = x.min() - 1, x.max()
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if np.maximum(x - middle, 0).sum() > 1 else (low, middle)
    return np.maximum(x - high, 0)


def game_gap(A, point):
    x, y = np.split(point, [A.shape[0]])
    assert min(x.min(), y.min()) >= 0
    assert abs(x.sum() - 1) + abs(y.sum() - 1) < 1e-12
    return (A.T @ x).max() - (A @ y).min()


def planted_lcp(n, seed=0, skew=1.0, rank=None, modulus=0.0):
    """M, q and a solution of 0 ≤ x ⊥ M x + q ≥ 0."""
    rng = np.random.default_rng(seed)
    root, turn = rng.standard_normal((n, rank or n)), rng.standard_normal((n, n))
    M = root @ root.T / n + skew * (turn - turn.T) / np.sqrt(n) + modulus * np.eye(n)
    used = rng.random(n) < 0.5
    x = used * (0.1 + rng.random(n))
    return M, ~used * (0.1 + rng.random(n)) - M @ x, x


def lcp(n=8, **options):
    M, q, x = planted_lcp(n, modulus=0.3, **options)
    return mt.Complementarity(mt.AffineMap(M, q)), x


def first_steps(solver, problem, x0, count):
    return list(itertools.islice(solver.iterate(problem, x0), count))


class Counted:
    """A function that counts its calls, and from call number `after` on does `then` instead."""

    def __init__(self, function, after=np.inf, then=None):
        self.function, self.after, self.then, self.calls = function, after, then, 0

    def __call__(self, x):
        self.calls += 1
        return self.then(x) if self.calls >= self.after else self.function(x)
