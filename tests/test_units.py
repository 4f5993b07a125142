"""With no tolerance given, a problem gets the same answer in any units."""

import numpy as np
import pytest
import units
from numpy.testing import assert_allclose

import monotone as mt

RANDOM = np.random.default_rng(0)
A, X = RANDOM.standard_normal((30, 10)), np.maximum(RANDOM.standard_normal(10), 0)


def nonnegative_fit(scale):
    return mt.Composite(mt.LeastSquares(scale * A, scale * A @ X), mt.NonnegativeOrthant())


def test_a_slice_of_the_campaign_over_units():
    outcomes = [units.trial(seed)[1] for seed in range(70)]
    assert set(outcomes) <= {"right", "STALLED", "TIME_LIMIT"}
    assert outcomes.count("right") >= 69


def test_that_campaign_notices_an_absolute_tolerance(monkeypatch):
    solve = mt.solve
    monkeypatch.setattr(mt, "solve", lambda *given, **_: solve(*given, tol=1e-6, max_iter=20))
    assert "WRONG" in [units.trial(seed)[1] for seed in range(1, 40, 7)]


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1, 1e4, 1e8])
@pytest.mark.parametrize("strategy", [None, mt.Accelerated(), mt.Tseng()], ids=str)
def test_least_squares_in_any_units(scale, strategy):
    problem = nonnegative_fit(scale)
    result = (mt.solve if strategy is None else mt.InertialHPE(strategy).solve)(problem)
    assert result.success
    assert np.linalg.norm(result.x - X) <= 1e-5 * np.linalg.norm(X)
    assert result.certificate.verify(problem)["residual"].value <= result.certificate.tol
    rounding = 1e-16 * scale**2 * np.linalg.norm(A.T @ A @ X)
    assert result.certificate.tol <= max(1e-6, 1e4 * rounding)


def test_an_explicit_tolerance_is_absolute():
    assert mt.solve(nonnegative_fit(1e-4), tol=1e-6).certificate.tol == 1e-6
    assert mt.solve(nonnegative_fit(1e8), tol=1e-6).status is mt.Status.STALLED


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_rtol_sets_the_relative_accuracy(scale):
    solver, counts = mt.InertialHPE(mt.Tseng()), []
    for rtol in (1e-3, 1e-11):
        result = solver.solve(nonnegative_fit(scale), rtol=rtol)
        assert result.success
        assert np.linalg.norm(result.x - X) <= 30 * rtol * np.linalg.norm(X)
        counts.append(result.iterations)
    assert 2 * counts[0] < counts[1]


@pytest.mark.parametrize("options", [{"rtol": 0}, {"rtol": 1}, {"rtol": 1e-3, "tol": 1e-3}])
def test_a_bad_rtol_is_refused(options):
    with pytest.raises(mt.InputError, match="rtol"):
        mt.solve(nonnegative_fit(1), **options)


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
@pytest.mark.parametrize("cost", [1e-8, 1, 1e8])
def test_no_units_make_a_problem_with_no_solution_pass(cost, length):
    singular = mt.AffineMap(cost / length * np.ones((2, 2)), cost * np.array([1.0, 0.999]))
    unbounded = mt.QuadraticProgram(None, [-cost, 0], [[1, -1]], -length, length)
    infeasible = mt.QuadraticProgram(None, [cost, 0], [[1, 1]], None, -length, bounds=(0, None))
    for problem in (singular, unbounded, infeasible):
        assert not mt.solve(problem, max_iter=40).success


@pytest.mark.parametrize("length", [1e-9, 1e9])
def test_the_nearest_solution_in_any_units(length):
    problem = mt.Composite(mt.LeastSquares([[1.0, 1.0]], [2 * length]), mt.NonnegativeOrthant())
    result = mt.solve(problem, [length, 0.0], nearest=True)
    assert result.success
    assert_allclose(result.x / length, [1.5, 0.5], rtol=1e-5)


def test_a_start_that_is_a_solution_is_its_own_nearest():
    result = mt.solve(mt.Complementarity(mt.AffineMap(np.eye(2), [1, 1])), nearest=True)
    assert (result.success, result.x.tolist()) == (True, [0, 0])


@pytest.mark.parametrize("gap", [1e-4, 1e-5])
def test_multipliers_that_run_away_excuse_no_other_residual(gap):
    assert not mt.solve(mt.Feasibility([mt.Box(None, 1e3), mt.Box(1e3 + gap, None)]), [0]).success


def test_idle_bounds_and_large_weights_loosen_nothing():
    rows = [[1, 1], [1, 1]], [1.0001, None], [None, 1]
    assert not mt.solve(mt.QuadraticProgram(None, [1, 1], *rows, bounds=(0, 1e12))).success
    G, centre = A[:4], 1e-6 * A[5]
    penalty = mt.L1Norm(1e6).shift(1e-6 * X[:4]).compose(G)
    result = mt.solve(mt.Composite(mt.SquaredL2Norm(center=centre) + penalty))
    assert result.success
    assert_allclose(result.x, centre - np.linalg.pinv(G) @ (G @ centre - 1e-6 * X[:4]), atol=1e-11)


@pytest.mark.parametrize("h", [mt.L1Norm(5), mt.L2Norm(5), mt.LInfNorm(50), mt.Box(0, 0)], ids=repr)
def test_an_answer_of_zero(h):
    result = mt.solve(mt.Composite(mt.SquaredL2Norm(center=A[0]), h=h, L=A))
    assert result.success
    assert_allclose(result.x, 0, atol=1e-12)


def test_a_target_that_no_column_can_explain():
    target = np.ones(30) - A @ np.linalg.lstsq(A, np.ones(30), rcond=None)[0]
    assert mt.solve(mt.Composite(mt.LeastSquares(A, target))).success


@pytest.mark.parametrize(("weight", "column"), [(1e-8, 1), (1e8, 1), (1, 1e6), (1, 1e-6)])
def test_a_curved_loss_in_any_units(weight, column):
    unit, target = np.r_[column, np.ones(9)], np.cos(np.arange(30.0))
    result = mt.solve(mt.Composite(mt.L2Norm(weight).shift(target).compose(A / unit)), max_iter=200)
    assert result.success
    assert_allclose(result.x / unit, np.linalg.lstsq(A, target, rcond=None)[0], atol=1e-6)


def test_a_cost_that_bars_a_route_loosens_nothing():
    rows = np.vstack([np.kron(np.eye(2), np.ones(2)), np.kron(np.ones(2), np.eye(2))])
    mass = [1, 3, 2, 2]
    result = mt.solve(
        mt.QuadraticProgram(None, [4, 1e20, 2, 3], rows, mass, mass, bounds=(0, None))
    )
    assert result.success
    assert result.certificate.tol <= 1e-6
    assert_allclose(result.x, [1, 0, 1, 2], atol=1e-7)


@pytest.mark.parametrize("forward", [lambda x: x**3, lambda x: -np.exp(-x), lambda x: 0 * x])
def test_a_map_that_fades_away_is_solved(forward):
    result = mt.solve(mt.LipschitzMap.from_function(forward), [1.0], max_iter=500)
    assert result.success
    assert abs(forward(result.x)) <= 1e-6


def test_the_advice_after_a_stall_can_be_followed():
    problem = nonnegative_fit(1e4)
    message = mt.solve(problem, tol=1e-12).message
    assert mt.solve(problem, tol=float(message.split("meets tol=")[1].split(";")[0])).success


def test_a_stall_far_above_rounding_does_not_blame_it():
    class Quitting(mt.Strategy):
        def propose(self, subproblem):
            raise mt.Stalled("rounding hides any further progress")

    message = mt.InertialHPE(Quitting()).solve(nonnegative_fit(1)).message
    assert "rounding" not in message
    assert "Raise tol" not in message


@pytest.mark.parametrize("total", [1e-11, 1e-13, 1e-15])
def test_a_row_whose_bound_is_a_rounded_zero(total):
    bounds = [-np.inf, -np.inf, 0], None
    program = mt.QuadraticProgram(np.eye(3), [-3, 0, 1], [[1, 1, 0]], total, total, bounds=bounds)
    result = mt.solve(program)
    assert result.success
    np.testing.assert_allclose(result.x, [1.5, -1.5, 0], atol=1e-7)


@pytest.mark.parametrize("cost", [1e9, 1e12])
def test_an_entry_that_runs_away_beside_a_huge_cost_is_no_success(cost):
    forward = mt.AffineMap(np.diag([1, 1, 1, 1, 0]), [-0.9, -0.5, cost, -0.1, -1e-4])
    sets = mt.ProductSet([mt.Simplex(), mt.NonnegativeOrthant()], [4, 1])
    assert not mt.solve(mt.VariationalInequality(forward, sets)).success
