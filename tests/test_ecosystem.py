"""Each neighbour, through the real package."""

import pickle

import jax.numpy as jnp
import joblib
import numpy as np
import pandas as pd
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from samples import planted_lcp, uniform
from sklearn.linear_model import Lasso

import monotone as mt

A, B = uniform(20, 8), uniform(1, 20, 1)[0]
LASSO = Lasso(0.5 / 20, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(A, B).coef_


@pytest.mark.parametrize(
    ("matrix", "target"),
    [(pylops.MatrixMult(A), B), (pd.DataFrame(A), pd.Series(B)), (sp.csc_matrix(A), B[:, None])],
)
def test_matrices_of_other_packages(matrix, target):
    result = mt.solve(mt.Composite(mt.LeastSquares(matrix, target), mt.L1Norm(0.5)), tol=1e-10)
    assert_allclose(result.x, LASSO, atol=1e-9)


def test_a_pylops_operator_brings_its_shapes():
    noisy = uniform(6, 7)
    answers = [
        mt.solve(
            mt.Composite(mt.SquaredL2Norm(center=noisy), h=mt.GroupL21Norm(0.2), L=D), tol=1e-8
        ).x
        for D in (pylops.Gradient((6, 7), kind="forward"), mt.FiniteDifferences((6, 7)))
    ]
    assert_allclose(*answers, atol=1e-6)


def test_pyproximal_proxes_serve_as_b():
    fit = mt.Gradient(mt.LeastSquares(A, B))
    assert_allclose(
        mt.solve(fit + mt.Subdifferential(pyproximal.L1(0.5)), tol=1e-10).x, LASSO, atol=1e-9
    )
    for theirs, ours in (
        (pyproximal.Box(0, 0.1), mt.Box(0, 0.1)),
        (pyproximal.EuclideanBall(0, 0.2), mt.Ball(0.2)),
    ):
        problem = fit + mt.Subdifferential(theirs)
        for solver in (mt.InertialHPE(mt.Automatic()), mt.InertialHPE(mt.Extragradient())):
            result = solver.solve(problem, tol=1e-8)
            assert_allclose(result.x, mt.solve(fit + mt.NormalCone(ours), tol=1e-9).x, atol=1e-7)
            assert "prox is right" in str(result.certificate.verify(problem))
            assert result.certificate.verify(problem)


def test_a_prox_that_is_known_not_to_be_convex_is_refused():
    with pytest.raises(mt.InputError, match="not convex"):
        mt.Subdifferential(pyproximal.L0(0.5))


@pytest.mark.parametrize("n", [10, 2500])
def test_jax_gives_the_jacobian_and_double_precision(n):
    solution = np.maximum(np.sin(np.arange(n)), 0)

    def model(x):
        return x + jnp.tanh(x) + jnp.roll(x, 1) - jnp.roll(x, -1)

    load = (
        solution
        + np.tanh(solution)
        + np.roll(solution, 1)
        - np.roll(solution, -1)
        - (solution == 0)
    )
    F = mt.LipschitzMap.from_jax(lambda x: model(x) - load)
    result = mt.InertialHPE(mt.SemismoothNewton()).solve(
        mt.Complementarity(F), np.zeros(n), tol=1e-12
    )
    assert_allclose(result.x, solution, atol=1e-11)
    assert jnp.ones(1).dtype == np.float32  # the user's own setting is untouched
    if n == 10:
        assert_allclose(
            F.jacobian(np.zeros(n)),
            2 * np.eye(n) + np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0),
        )


def problems():
    M, q, _ = planted_lcp(5, modulus=0.2)
    space = mt.GramSpace(sp.csr_array(M + M.T))
    return [
        mt.MatrixGame(sp.csr_array(A)),
        mt.QuadraticProgram(sp.identity(8), B[:8], A, -0.1, 0.1),
        mt.Composite(mt.LeastSquares(A, B), mt.Ball(0.3), mt.L1Norm(), mt.FiniteDifferences(8)),
        mt.AffineMap.from_form(M, q, space=space) + mt.NormalCone(mt.Ball(), space=space),
        mt.BlockDiagonal(
            [2 * mt.AffineMap(sp.csr_array(M), q), mt.CocoerciveMap.from_function(np.tanh, 1)],
            [5, 2],
        ),
        mt.SaddlePoint(A, mt.Simplex(), mt.L2Norm(5)),
        mt.AffineMap(sp.csr_array(M), q).inverse(),
    ]


@pytest.mark.parametrize("problem", problems(), ids=lambda problem: type(problem).__name__)
def test_problems_and_results_survive_pickling(problem):
    result = mt.solve(problem)  # first, so that any factorisation is in there
    problem_copy, result_copy = pickle.loads(pickle.dumps((problem, result)))
    assert result_copy.success
    assert result_copy.certificate.verify(problem_copy)
    assert_allclose(mt.solve(problem_copy).x, result.x)


def test_joblib_solves_in_other_processes():
    games = [mt.MatrixGame(np.diag([1.0, k])) for k in (1, 3)]
    results = joblib.Parallel(2)(joblib.delayed(mt.solve)(game) for game in games)
    assert [g.value(r) for g, r in zip(games, results, strict=True)] == pytest.approx(
        [1 / 2, 3 / 4]
    )
