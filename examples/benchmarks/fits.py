"""Piecewise linear fits on scikit-learn's unscaled data sets, against CVXPY with Clarabel."""

from functools import partial

import cvxpy as cp
import numpy as np
from measuring import Row, require, timed
from sklearn import datasets

import monotone as mt

DATA = {
    "wine": datasets.load_wine,
    "cancer": datasets.load_breast_cancer,
    "diabetes": partial(datasets.load_diabetes, scaled=False),
    "digits": datasets.load_digits,
}
QUANTILE = 0.9


def svm(Z, target):
    labels, ridge = (
        np.where(target > np.min(target) / 2 + np.median(target) / 2, 1, -1),
        Z[0] * 0 + 1,
    )
    ridge[-1] = 0  # the intercept is free
    return (
        lambda: mt.Composite(mt.SquaredL2Norm(ridge), h=mt.Hinge(labels), L=Z),
        lambda w: cp.sum_squares(w[:-1]) / 2 + cp.sum(cp.pos(1 - cp.multiply(labels, Z @ w))),
    )


def least_deviations(Z, target):
    return (
        lambda: mt.Composite(h=mt.L1Norm().shift(target), L=Z),
        lambda w: cp.norm1(Z @ w - target),
    )


def minimax(Z, target):
    return (
        lambda: mt.Composite(h=mt.LInfNorm().shift(target), L=Z),
        lambda w: cp.norm_inf(Z @ w - target),
    )


def quantile(Z, target):
    return (
        lambda: mt.Composite(h=mt.Pinball(QUANTILE).shift(-target), L=-Z),
        lambda w: cp.sum(cp.pos(rest := target - Z @ w)) + (QUANTILE - 1) * cp.sum(rest),
    )


def by_peer(objective, size):
    w = cp.Variable(size)
    cp.Problem(cp.Minimize(objective(w))).solve("CLARABEL")
    return w.value


def fits():
    for family in (svm, least_deviations, minimax, quantile):
        ratios = []
        for load in DATA.values():
            X, target = load(return_X_y=True)
            build, objective = family(np.c_[X, np.ones(len(X))], target.astype(float))
            ours, result = timed(lambda build=build: mt.solve(build(), time_limit=10))
            theirs, w = timed(partial(by_peer, objective, X.shape[1] + 1))
            mine, other = (objective(cp.Constant(x)).value for x in (result.x, w))
            require(result.success and mine <= other * (1 + 1e-6), f"{result}\nagainst {other}")
            ratios.append(ours / theirs)
        figures = ", ".join(
            f"{name} {ratio:.2f}×" for name, ratio in zip(DATA, ratios, strict=True)
        )
        name = family.__name__.replace("_", " ")
        yield Row(f"fit: {name}", f"{figures} CVXPY's time", "2×", max(ratios) <= 2)


def basis_pursuit():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((200, 1000)), np.zeros(1000)
    x[:20] = rng.standard_normal(20)
    b = A @ x
    spellings = {
        "Box(b, b)": lambda: mt.Composite(mt.L1Norm(), h=mt.Box(b, b), L=A),
        "AffineSet": lambda: mt.Composite(mt.L1Norm(), mt.AffineSet(A, b)),
        "Polyhedron": lambda: mt.Composite(mt.Polyhedron(A, b, b), mt.L1Norm()),
    }
    times = {}
    for name, build in spellings.items():
        times[name], result = timed(lambda build=build: mt.solve(build(), time_limit=20))
        require(result.success and np.linalg.norm(result.x - x) <= 1e-6, result)
    figures = "; ".join(f"{name} {seconds:.2g} s" for name, seconds in times.items())
    yield Row(
        "basis pursuit, 200 × 1000", figures, "3×", max(times.values()) <= 3 * min(times.values())
    )
