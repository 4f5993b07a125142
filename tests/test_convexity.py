"""A stored matrix that is not monotone is found out, and one that is needs no assumption."""

import numpy as np
import pytest
import scipy.sparse as sp

import monotone as mt

SADDLE = np.array([[2.0, 3.0], [3.0, 2.0]])


def chain(size, diagonal):
    return sp.diags([-1.0, diagonal, -1.0], [-1, 0, 1], shape=(size, size), format="csr")


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e7, 1, 1), (1, 1e-9, 1e4)])
def test_one_triangle_is_refused_in_any_scaling(units, kind):
    triangle = np.array([[1.0, 0, 0], [0, 2, 1], [0, 0, 2]]) * np.outer(units, units)
    with pytest.raises(mt.InputError, match="not symmetric"):
        mt.QuadraticProgram(kind(triangle), np.ones(3))


@pytest.mark.parametrize(
    "P",
    [
        SADDLE,
        SADDLE * np.outer([1e5, 1e-3], [1e5, 1e-3]),
        np.array([[0.0, 1], [1, 0]]),
        chain(400, 1.99),
    ],
    ids=["plain", "scaled", "hollow", "sparse"],
)
def test_a_stationary_point_of_an_indefinite_program_is_called_that(P):
    program = mt.QuadraticProgram(P, np.zeros(P.shape[0]), bounds=(-10, 10))
    with pytest.warns(mt.NotMonotoneWarning, match="direction") as seen:
        result = mt.solve(program)
    direction = seen[0].message.direction
    assert direction @ (P @ direction) < 0
    assert "stationary point" in result.message
    assert "gap" not in result.certificate.verify(program)


def test_the_strong_solver_refuses_it():
    with pytest.raises(mt.NotMonotoneError):
        mt.solve(mt.Complementarity(mt.AffineMap(SADDLE, [1, 1])), nearest=True)


@pytest.mark.filterwarnings("error")
def test_lost_digits_and_terms_that_make_up_for_it_raise_no_alarm():
    factor = np.random.default_rng(0).standard_normal((3, 12))
    printed = np.vectorize(lambda entry: float(f"{entry:.6g}"))(factor.T @ factor)
    assert np.linalg.eigvalsh(printed)[0] < -1e-7
    program = mt.QuadraticProgram(printed, np.ones(12), bounds=(0, 1))
    assert "is monotone" in mt.solve(program).certificate.verify(program).assumptions[0]
    assert mt.solve(mt.AffineMap(SADDLE, [1, 1]) + mt.AffineMap(2 * np.eye(2))).certificate.monotone


@pytest.mark.filterwarnings("error")
def test_a_row_that_is_all_rounding_raises_no_alarm():
    covariance = [[1.0, 0.5, 1e-18], [0.5, 1.0, -3e-18], [1e-18, -3e-18, -2e-18]]
    assert mt.solve(mt.QuadraticProgram(covariance, np.ones(3), bounds=(0, 1))).success


@pytest.mark.parametrize(
    "M", [np.eye(2), [[0, 1], [-1, 0]], [[1, 5], [-2, 3]], chain(400, 2.0)], ids=range(4)
)
def test_monotonicity_that_is_established_is_not_assumed(M):
    problem = mt.AffineMap(M, 1.0)
    assert not mt.solve(problem).certificate.verify(problem).assumptions
