import nearest_solutions
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import onto_simplex

import monotone as mt


@pytest.mark.parametrize("family", nearest_solutions.FAMILIES)
@pytest.mark.parametrize(("n", "seed"), [(40, 0), (40, 1), (200, 2)])
def test_nearest_agrees_with_clarabel(family, n, seed):
    rng = np.random.default_rng(seed)
    build, solutions = family(rng, n)
    x0 = rng.random(n) * (4 / n if "Game" in repr(build()) else 1)
    result = mt.solve(build(), x0, nearest=True)
    reference = nearest_solutions.two_stages(build, solutions, x0, 1e-14)
    assert result.success
    assert np.linalg.norm(result.x - reference) <= 1e-6
    distance = np.linalg.norm(reference - x0)
    assert distance - 1e-4 <= result.certificate.distance_lower_bound <= distance + 1e-9
    assert result.certificate.distance == pytest.approx(distance)
    assert result.certificate.verify(build())


X0 = np.array([1.5, 0.2, -1.0, 0.9])


def total(x):
    """With x ≥ 0, its zeros are the simplex."""
    return np.full(x.size, x.sum() - 1)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e6])
def test_a_small_residual_is_not_enough(unit):
    result = mt.solve(
        mt.Complementarity(mt.AffineMap(np.full((4, 4), unit), -unit)), X0, nearest=True
    )
    assert result.success
    assert_allclose(result.x, onto_simplex(X0), atol=1e-6)


def test_nearest_is_in_the_users_variable_whatever_the_rows_units():
    rows = np.r_[np.full((1, 4), 1e4), np.diag([1e-3, 5, 70, 1])]
    program = mt.QuadraticProgram(None, [1, 1, 1, 1], rows, [1e4, 0, 0, 0, 0], np.inf)
    assert_allclose(mt.solve(program, X0, nearest=True).x, onto_simplex(X0), atol=1e-6)


@pytest.mark.parametrize(
    "solver",
    [
        mt.InertialStrongPP(mt.Automatic()),
        mt.InertialStrongPP(mt.SemismoothNewton(), alpha=0.5, memory=4),
        mt.InertialStrongPP(mt.InteriorPoint()),
    ],
)
def test_a_black_box_works_too(solver):
    result = solver.solve(mt.Complementarity(lambda x: np.tanh(total(x))), X0, nearest=True)
    assert result.success
    assert_allclose(result.x, onto_simplex(X0), atol=1e-6)


def test_a_run_that_is_cut_short_says_how_far_it_got_and_resumes():
    problem = mt.Complementarity(total)
    short = mt.solve(problem, X0, nearest=True, max_iter=3)
    assert short.status is mt.Status.ITERATION_LIMIT
    assert "nearest solution is about" in short.message
    assert 0.5 <= short.nearest_error / np.linalg.norm(short.x - onto_simplex(X0)) <= 3
    assert_allclose(mt.solve(problem, resume=short).x, onto_simplex(X0), atol=1e-6)


def test_a_start_that_solves_is_returned():
    result = mt.solve(mt.Complementarity(total), [0.25] * 4, nearest=True)
    assert result.success
    assert_allclose(result.x, 0.25)


def test_a_polyhedron_keeps_its_projection_if_lifting_would_mislead():
    F = mt.AffineMap([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])  # x₁ = x₂ = 0, and x₃ is free
    problem = mt.VariationalInequality(F, mt.Polyhedron([[1, 1, 1], [2, 0, 0], [0, 2, 0]], -3, 3))
    result = mt.solve(problem, [1.0, 1, 2], nearest=True)
    assert result.success
    assert_allclose(result.x, [0, 0, 2], atol=1e-6)
    assert result.certificate.verify(problem)


def test_what_cannot_be_promised_is_refused():
    turning = (
        mt.AffineMap([[0, 1], [-1, 0]]) + mt.NormalCone(mt.Box(0, 1)) + mt.NormalCone(mt.Ball())
    )
    with pytest.raises(mt.UnsupportedError, match=r"nearest.*multipliers"):
        mt.solve(turning, nearest=True)
    for solver in (mt.InertialHPE(mt.SemismoothNewton()), mt.InertialStrongPP(mt.Tseng())):
        with pytest.raises(mt.InputError, match="nearest"):
            solver.solve(mt.Complementarity(total), X0, nearest=True)


def test_a_lifted_run_cannot_be_resumed_into_a_nearest_one():
    half = mt.Polyhedron([[1, 1]], -np.inf, 0)
    problem = mt.VariationalInequality(mt.AffineMap([[0, 1], [-1, 0]]), half)
    assert_allclose(mt.solve(2 * problem, [1, -3], nearest=True).x, [2, -2], atol=1e-6)
    begun = mt.InertialStrongPP(mt.Automatic()).solve(problem, [1, -3], max_iter=1)
    with pytest.raises(mt.InputError, match="resume"):
        mt.solve(problem, nearest=True, resume=begun)


def test_a_much_weaker_part_is_not_taken_for_flat():
    program = mt.QuadraticProgram(np.diag([1e6, 0]), [-1e6, 1e-8], np.eye(2), 0, 10)
    result = mt.solve(program, [0, 5], nearest=True)
    assert not result.success or np.allclose(result.x, [1, 0])


@pytest.mark.parametrize("condition", [1e2, 1e3, 1e4])
def test_ill_conditioned_least_squares(condition):
    rng = np.random.default_rng(0)
    for _ in range(5):
        rows = np.linalg.qr(rng.standard_normal((20, 10)))[0].T
        A, x = np.geomspace(1, 1 / condition, 10)[:, None] * rows, rng.standard_normal(20)
        result = mt.solve(mt.Composite(mt.LeastSquares(A, A @ x)), nearest=True)
        assert result.success
        assert_allclose(result.x, rows.T @ rows @ x, atol=1e-6)


def test_a_false_constant_withdraws_every_cut_of_a_nearest_run():
    steps = []

    class Steepening(mt.LipschitzMap):
        lipschitz = 1.0

        def __call__(self, x):
            return (x - 5.0) + (100.0 * (x - steps[0].y) if steps else 0.0)

    with pytest.raises(mt.VerificationError, match="too small") as caught:
        mt.solve(Steepening(), np.zeros(3), nearest=True, callback=steps.append)
    certificate = caught.value.result.certificate
    assert steps
    assert certificate.cut is None
    assert certificate.distance_lower_bound == 0
