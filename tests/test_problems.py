"""Named problems, and problems with published answers, all with default settings."""

import csv
import os
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from gallery import plot_kuhn_poker
from numpy.testing import assert_allclose
from samples import game_gap, uniform

import monotone as mt

INF = np.inf
RNG = np.random.default_rng(0)
GAMES = {
    "zeros": np.zeros((3, 4)),
    "one by one": np.array([[5.0]]),
    "one row": uniform(1, 6),
    "repeated": np.tile(uniform(6), (3, 2)),
    "rank one": np.outer(RNG.standard_normal(20), RNG.standard_normal(30)),
    "signs": np.sign(uniform(40)),
    "wide": uniform(5, 20_000),
    "tall": uniform(3000, 4),
    "sparse": sp.random(300, 200, 0.03, random_state=0) - sp.random(300, 200, 0.03, random_state=1),
    "the paper's": uniform(200),
    "offset": uniform(30) + 1e4,
}


@pytest.mark.parametrize("solve", [mt.solve, mt.InertialStrongPP(mt.SemismoothNewton()).solve])
@pytest.mark.parametrize("name", GAMES)
def test_games_of_every_kind(name, solve):
    game = mt.MatrixGame(GAMES[name])
    result = solve(game, tol=1e-8)
    assert result.success
    assert game_gap(GAMES[name], result.x) <= 2e-8
    assert game.duality_gap(result) == pytest.approx(game_gap(GAMES[name], result.x), abs=1e-11)
    assert result.certificate.verify(game)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_games_in_any_units(unit):
    result = mt.solve(mt.MatrixGame(unit * uniform(40)), tol=1e-9 * unit)
    assert result.success
    assert game_gap(uniform(40), result.x) <= 2e-9


def test_colonel_blotto():
    winnings = np.array([[4, 2, 1, 0], [1, 3, 0, -1], [-2, 2, 2, -2], [-1, 0, 3, 1], [0, 1, 2, 4]])
    game = mt.MatrixGame(-winnings)
    result = mt.solve(game)
    assert -game.value(result) == pytest.approx(14 / 9, abs=1e-6)
    assert_allclose(game.strategies(result)[0], np.array([4, 0, 1, 0, 4]) / 9, atol=1e-5)


def test_kuhn_poker():
    game = mt.MatrixGame(-plot_kuhn_poker.winnings())
    assert game.matrix.shape == (27, 64)
    assert -game.value(mt.solve(game)) == pytest.approx(-1 / 18, abs=1e-6)


def cournot(q):
    price = (5000 / q.sum()) ** (1 / 1.1)
    margin = np.array([10, 8, 6, 4, 2]) + (q / 5) ** (1 / np.array([1.2, 1.1, 1, 0.9, 0.8]))
    return margin - price + q * price / (1.1 * q.sum())


@pytest.mark.parametrize(
    ("solve", "start"),
    [(mt.solve, start) for start in (-1, 0, 1e-3, 10, 1e4)]
    + [(mt.InertialHPE(s).solve, 10) for s in (mt.Tseng(), mt.Accelerated(), mt.InteriorPoint())],
)
def test_cournot_market(solve, start):
    result = solve(mt.Complementarity(cournot), np.full(5, start))
    assert result.success
    assert_allclose(result.x, [36.932511, 41.818142, 43.706579, 42.659240, 39.178953], atol=2e-5)


@pytest.mark.parametrize("start", [1e-6, 1e-3, 10])
def test_cournot_market_with_a_slack_quota(start):
    limits = mt.NormalCone(mt.Ball(1e3)) + mt.NormalCone(mt.NonnegativeOrthant())
    result = mt.solve(mt.LipschitzMap.from_function(cournot) + limits, np.full(5, start))
    assert result.success
    assert result.x[0] == pytest.approx(36.932511)


def test_river_basin_game():
    M, gains = np.full((3, 3), 0.01) + np.diag([0.03, 0.11, 0.03]), np.array([2.9, 2.88, 2.85])
    rows = np.array([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]])
    gradients = [lambda *x, i=i: M[i] @ np.concatenate(x) - gains[i] for i in range(3)]
    shared = mt.Polyhedron(rows, -INF, 100)
    game = mt.NashGame(gradients, [mt.NonnegativeOrthant()] * 3, [1, 1, 1], shared=shared)
    whole = mt.Polyhedron(np.r_[rows, np.eye(3)], [-INF, -INF, 0, 0, 0], [100, 100, INF, INF, INF])
    inequality = mt.VariationalInequality(mt.AffineMap(M, -gains), whole)
    for problem in (inequality, game):
        result = mt.solve(problem)
        assert_allclose(result.x, [21.144796, 16.027853, 2.725963], atol=1e-5)
        assert inequality.residual(result) <= 1e-6
    assert_allclose(game.multipliers(result)[-1], [0.574, 0], atol=1e-3)
    assert len(game.strategies(result)) == 3


@pytest.mark.parametrize("n", [6, 64, 500])
def test_murtys_lcp(n):
    problem = mt.Complementarity(mt.AffineMap(np.triu(np.full((n, n), 2)) - np.eye(n), -np.ones(n)))
    result = mt.solve(problem)
    assert_allclose(result.x, np.eye(n)[-1], atol=1e-5)
    assert_allclose(problem.slack(result), 1 - np.eye(n)[-1], atol=1e-5)


@pytest.mark.parametrize("start", [np.zeros(4), np.ones(4), np.full(4, 30.0), [0, 5, 0, 0.1]])
def test_kojima_shindo_is_solved_or_called_not_monotone(start):
    def F(x):
        a, b, c, d = x
        return [
            3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
            2 * a * a + a + b * b + 10 * c + 2 * d - 2,
            3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
            a * a + 3 * b * b + 2 * c + 3 * d - 3,
        ]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.NotMonotoneWarning)
        result = mt.solve(mt.Complementarity(F), start)
    solutions = np.array([[np.sqrt(6) / 2, 0, 0, 0.5], [1, 0, 3, 0]])
    assert result.status is not mt.Status.NO_SOLUTION
    if result.success:
        assert np.abs(solutions - result.x).max(axis=1).min() < 1e-4
    else:
        assert "not monotone" in result.message


def test_mixed_complementarity():
    F = mt.AffineMap(np.eye(4), [5, -5, 5, -0.5])
    result = mt.solve(mt.Complementarity(F, [[-1], [0], [-INF], [0]], [1, 2, INF, 1]), tol=1e-10)
    assert_allclose(result.x, [-1, 2, -5, 0.5])


@pytest.mark.parametrize(
    ("rows", "lower", "upper", "expected"),
    [
        ([[1], [1]], [-INF, 1], [1, INF], 1),
        ([[0], [0], [2]], [0, -INF, 1], [0, 0, 4], 0.5),
        ([[-1], [1]], [-3, -1e20], [-2, 1e20], 2),
    ],
)
def test_programs_with_one_point_or_empty_rows(rows, lower, upper, expected):
    result = mt.solve(mt.QuadraticProgram(None, [1], rows, lower, upper))
    assert result.success
    assert_allclose(result.x, [expected])


def test_program_reports_objective_and_multipliers():
    rows = np.array([[1.0, 1, 0], [-1, 0, 0], [0, 0, 1], [0, 1, 0]])
    program = mt.QuadraticProgram(np.eye(3), [-4, -4, 1], rows, [-INF, -1, 0, -9], [3, 5, 9, 9])
    result = mt.solve(program)
    assert program.objective(result) == pytest.approx(-9.5)
    for answer in (result, result.x):
        assert_allclose(np.r_[program.split(answer)], [1, 2, 0, 2, -1, -1, 0], atol=1e-9)
    assert_allclose(mt.solve(mt.QuadraticProgram(2 * np.eye(2), [2, -4])).x, [-1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mt.QuadraticProgram([[1, 1], [0, 1]], [0, 0]), "P is not symmetric"),
        (lambda: mt.QuadraticProgram(np.diag([1, -1]), [0, 0]), "not convex"),
        (lambda: mt.QuadraticProgram(np.eye(2), [0, 0], np.eye(3), 0, 1), "A has 3 columns"),
        (lambda: mt.QuadraticProgram(None, [0], None, 0, 1), "A is None"),
        (lambda: mt.QuadraticProgram(None, [0], [[1]], 2, 1), "lower exceeds upper"),
        (lambda: mt.QuadraticProgram(None, [0, np.nan], np.eye(2), 0, 1), "q contains NaN"),
        (lambda: mt.MatrixGame(np.zeros((0, 2))), "at least one strategy"),
        (lambda: mt.MatrixGame([[1, INF]]), "A contains an infinite"),
        (lambda: mt.VariationalInequality(np.eye(2), mt.Simplex()), "F is a ndarray"),
        (lambda: mt.Composite(mt.L1Norm(), L=np.eye(2)), "h is not"),
        (lambda: mt.Feasibility([]), "sets is empty"),
        (lambda: mt.NashGame([abs], [None, None], [1, 1]), "every player"),
        (lambda: mt.solve(mt.NashGame([lambda x: [1, 2, 3]], [None], [2])), "player 0"),
    ],
)
def test_bad_problems_are_named(make, words):
    with pytest.raises(mt.InputError, match=words):
        make()


def test_composite_minimisation():
    A, b = RNG.standard_normal((8, 12)), RNG.standard_normal(8)
    problem = mt.Composite(
        mt.LeastSquares(A, b), mt.Box(-0.3, 1), mt.L1Norm(0.4), mt.FiniteDifferences(12)
    )
    x = cp.Variable(12)
    cost = cp.sum_squares(A @ x - b) / 2 + 0.4 * cp.tv(x)
    best = cp.Problem(cp.Minimize(cost), [x >= -0.3, x <= 1]).solve(cp.CLARABEL)
    result = mt.solve(problem)
    assert problem.objective(result) == pytest.approx(best, abs=1e-6)
    assert np.abs(problem.multipliers(result)[0]).max() == pytest.approx(0.4)


def test_total_variation_of_an_image():
    noisy = np.kron(np.eye(2), np.ones((5, 6))) + 0.2 * RNG.standard_normal((10, 12))
    D = mt.FiniteDifferences(noisy.shape)
    problem = mt.Composite(mt.SquaredL2Norm(center=noisy), h=mt.GroupL21Norm(0.2), L=D)
    x = cp.Variable(120)
    field = cp.reshape(D.explicit() @ x, (2, 120), order="C")
    cost = cp.sum_squares(x - noisy.ravel()) / 2 + 0.2 * cp.sum(cp.norm(field, axis=0))
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    result = mt.solve(problem)
    assert (result.success, result.x.shape) == (True, (10, 12))
    assert problem.objective(result) == pytest.approx(best, abs=1e-5)


def test_saddle_points():
    # min over x, max over |y| ≤ 1, of ½‖x − c‖² + ⟨y, x⟩: soft thresholding.
    c = np.array([3.0, 0.5])
    by_matrix = mt.SaddlePoint(np.eye(2), mt.SquaredL2Norm(center=c), mt.Box(-1, 1))
    by_gradients = mt.SaddlePoint(
        (lambda x, y: x - c + y, lambda x, y: x), None, mt.Box(-1, 1), [2, 2]
    )
    for problem in (by_gradients, by_matrix):
        result = mt.solve(problem, tol=1e-9)
        assert_allclose(problem.split(result.x), [[2, 0], [1, 0.5]], atol=1e-8)
    assert by_matrix.value(result) == pytest.approx(2.625)


def test_feasibility():
    problem = mt.Feasibility([mt.Ball(1.0), mt.HalfSpace([-1, 0, 0], -0.6), mt.Box(-1, [1, 1, 0])])
    assert problem.distances(mt.solve(problem, [-3, 4, 5])).max() <= 1e-6
    assert_allclose(mt.solve(problem, [-3, 4, 5], nearest=True).x, [0.6, 0.8, 0], atol=1e-6)


def reference_files():
    folder = os.environ.get("MONOTONE_REFERENCE_DATA")
    if not folder:
        return [
            pytest.param(None, None, marks=pytest.mark.skip("MONOTONE_REFERENCE_DATA is not set"))
        ]
    with open(Path(folder, "optima.csv")) as file:
        return [
            pytest.param(Path(folder, name), best, id=name)
            for name, best in list(csv.reader(file))[1:]
        ]


@pytest.mark.parametrize(("path", "optimum"), reference_files())
def test_public_programs_just_as_they_load(path, optimum):
    data = scipy.io.loadmat(path)
    program = mt.QuadraticProgram(*(data[key] for key in "PqAlu"))
    if optimum == "infeasible":
        for solver in (mt.InertialHPE, mt.InertialStrongPP):
            for strategy in (mt.Automatic(), mt.SemismoothNewton()):
                result = solver(strategy).solve(program)
                assert result.status is mt.Status.NO_SOLUTION
                assert result.certificate.verify(program)["no_solution"].holds
        return
    result = mt.solve(program, tol=1e-7)
    x, y = program.split(result)
    assert result.success
    assert program.objective(result) + data["r"].item() == pytest.approx(float(optimum), rel=1e-6)
    assert np.linalg.norm(data["P"] @ x + data["q"].ravel() + data["A"].T @ y) <= 1e-7
    assert result.certificate.verify(program, exact=True)
