"""The nearest solution of a polyhedral minimisation, and its proof."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import monotone as mt

QP = mt.QuadraticProgram


def planted(seed, curved, force=1.0):
    """A program, a start, and the nearest solution, from which the start was moved along a
    normal."""
    rng, n = np.random.default_rng(seed), 12
    A, x, B = rng.standard_normal((9, n)), rng.standard_normal(n), rng.standard_normal((3, n))
    B = B if curved else B[:0]
    # Rows 0 to 2 hold the objective, 3 and 4 only the projection, and the others nothing.
    upper = A @ x + np.r_[np.zeros(5), 1 + rng.random(4)]
    q = -B.T @ B @ x - A[:3].T @ (1 + rng.random(3))
    x0 = x + A[:5].T @ np.r_[rng.standard_normal(3), 1 + rng.random(2)] + B.sum(axis=0)
    return QP(force * B.T @ B if curved else None, force * q, A, upper - 50, upper), x0, x


@pytest.mark.parametrize("force", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_projection_on_the_face_in_any_units(seed, curved, force):
    program, x0, x = planted(seed, curved, force)
    result = mt.solve(program, x0, nearest=True)
    assert result.success
    assert_allclose(result.x, x, atol=1e-7)
    assert result.certificate.verify(program)
    distance = np.linalg.norm(x - x0)
    assert 1 - 1e-4 <= result.certificate.distance_lower_bound / distance <= 1 + 1e-12


@pytest.mark.parametrize("tol", [None, 1e-2])
def test_a_linear_program_gets_a_proof(tol):
    program, x0, x = planted(0, curved=False)
    result = mt.solve(program, x0, nearest=True, tol=tol)
    claim = result.certificate.verify(program)["nearest"]
    assert "proved" in result.message
    assert np.linalg.norm(result.x - x) <= claim.value == result.nearest_error <= 1e-6


def test_another_solution_gets_no_such_proof():
    program, x0, x = planted(0, curved=False)
    proof = mt.solve(program, x0, nearest=True).certificate
    other = mt.solve(program, x0 + 3, nearest=True).certificate.triple
    distance = np.linalg.norm(other.y[:12] - x0)
    swapped = attrs.evolve(proof, triple=other, distance=distance, residual=np.linalg.norm(other.v))
    report = swapped.verify(program)
    assert report
    assert np.linalg.norm(other.y[:12] - x) > 1
    assert "nearest" not in report


def test_a_median_with_many_answers():
    problem = mt.Composite(h=mt.L1Norm().shift([1, 2, 5, 9]), L=np.ones((4, 1)))
    found = [mt.solve(problem, [start], nearest=True).x[0] for start in (-3, 3.5, 20)]
    assert_allclose(found, [2, 3.5, 5], atol=1e-9)


@pytest.mark.parametrize("weak", [1e-6, 1e-10, 1e-13])
def test_a_plateau_is_not_the_end(weak):
    box = QP(None, [1.0, -weak], np.eye(2), 0.0, 1.0)
    rows = QP(None, [1.0, -weak], 2 * np.eye(2), 0.0, 2.0)
    for program in (box, rows):
        result = mt.solve(program, [-0.01, -0.01], nearest=True)
        assert result.success or weak < 1e-12
        assert not result.success or result.x == pytest.approx([0, 1], abs=1e-6)


def test_a_search_can_be_resumed_at_each_step():
    program, x0, x = planted(1, curved=False)
    result = mt.solve(program, x0, nearest=True, max_iter=0)
    for _ in range(6):
        result = result if result.success else mt.solve(program, resume=result, max_iter=1)
    assert result.success
    assert_allclose(result.x, x, atol=1e-7)


def test_a_plateau_on_the_path_is_no_success_either():
    turning = mt.AffineMap([[0, 0, 0], [0, 1, 1], [0, -1, 1]], [-1e-10, 1, 1])
    result = mt.solve(turning + mt.NormalCone(mt.Box(0, 1)), [-0.01] * 3, nearest=True)
    assert not result.success or result.x[0] == pytest.approx(1)
    assert result.x[0] > 0.1


@pytest.mark.parametrize("weak", [1e-3, 1e-9, 1e-12])
def test_a_solution_at_zero_does_not_displace_the_nearest(weak):
    program = QP(None, [1, weak, 0], [[1, 1, 1]], None, 10, bounds=(0, 5))
    assert_allclose(mt.solve(program, [1, 3, 2], nearest=True).x, [0, 0, 2], atol=1e-9)


def test_a_projection_has_no_forces():
    A = np.random.default_rng(6).integers(-2, 3, (3, 6))
    program = QP(None, np.zeros(6), A, A.sum(axis=1), A.sum(axis=1), bounds=(0, 5))
    result = mt.solve(program, 1 + A[0], nearest=True)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-9)
