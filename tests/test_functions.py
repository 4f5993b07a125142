"""Known proxes, hard inputs, and the constants of the functions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from catalogue import FUNCTIONS, GRAM, WEIGHTED, c, mass, w
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit

import monotone as mt
from monotone.form.unwrapping import terms_of
from monotone.linear import resolvents
from monotone.linear.matrix import DenseMatrix

quick = settings(derandomize=True, max_examples=80, deadline=None, database=None)
magnitudes = st.floats(-8, 8).map(lambda power: 10.0**power)
reals = magnitudes | magnitudes.map(lambda size: -size)


def test_huber_prox_uses_its_step():
    assert_allclose(mt.Huber(1).prox([3, 1.5, -3], 1), [2, 0.75, -2])


@quick
@given(reals, magnitudes)
def test_logistic_prox_at_any_scale(x, step):
    expected = brentq(
        lambda y: y - x - step * expit(-y), x - 1, x + step + 1, xtol=1e-15, maxiter=999
    )
    assert mt.LogisticLoss().prox(x, step) == pytest.approx(expected, abs=1e-14 * (1 + abs(x)))


@quick
@given(magnitudes, magnitudes)
def test_logarithmic_proxes_keep_their_digits_near_zero(y, step):
    assert mt.LogBarrier().prox(y - step / y, step) == pytest.approx(y, rel=1e-13, abs=0)
    assert mt.Entropy().prox(y + step * (np.log(y) + 1), step) == pytest.approx(y, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "function",
    [mt.LogBarrier(), mt.Entropy(), mt.KullbackLeibler([0, 2]), mt.Indicator(mt.Box(0, 1))],
    ids=repr,
)
def test_value_is_infinite_outside_the_domain(function):
    assert function.value([-1e-3, 1]) == np.inf


@pytest.mark.parametrize("entry", FUNCTIONS, ids=repr)
def test_conjugate_is_finite_at_a_subgradient(entry):
    x = 3 * np.random.default_rng(1).normal(size=entry.shape)
    y = entry.item.prox(x, 0.7)
    v = (x - y) / 0.7
    assert entry.item.conjugate_value(v) == pytest.approx(
        np.vdot(v, y) - entry.item.value(y), abs=1e-9
    )


@pytest.mark.parametrize(
    "function",
    [
        mt.L1Norm(),
        mt.L2Norm(),
        mt.LInfNorm(),
        mt.GroupL21Norm(),
        mt.NuclearNorm(),
        mt.Huber(),
        mt.Max(),
        mt.ElasticNet(1, 0),
        mt.Hinge(-1),
        mt.LogisticLoss(-1),
        mt.KullbackLeibler(0),
        mt.LogBarrier(),
        mt.SquaredL2Norm(0),
        mt.Quadratic([[0]]),
        mt.Distance(mt.Ball()),
        mt.Indicator(mt.PSDCone()),
    ],
    ids=repr,
)
def test_conjugate_is_infinite_just_outside_its_domain(function):
    assert function.conjugate_value([[1 + 1e-9]]) == np.inf


@pytest.mark.parametrize(
    "kind",
    [mt.L1Norm, mt.L2Norm, mt.LInfNorm, mt.GroupL21Norm, mt.NuclearNorm, mt.Max, mt.SquaredL2Norm],
)
def test_zero_weight_and_zero_point(kind):
    x = np.array([[0.0, 1], [0, -2]])
    assert_allclose(kind(0).prox(x, 1), x, atol=1e-15)
    assert_allclose(kind(0).prox_jacobian(x, 1).apply(np.arange(4.0)), np.arange(4), atol=1e-15)
    assert np.isfinite(kind(1).prox(0 * x, 1)).all()
    assert np.isfinite(kind(1).prox_jacobian(0 * x, 1).apply(np.ones(4))).all()


def test_constants():
    assert mt.LeastSquares([[1, 10], [0, 1]], 0).lipschitz == pytest.approx(10.099**2, rel=1e-5)
    quadratic = mt.Quadratic([[2, 1], [1, 2]])
    assert (quadratic.strong_convexity, quadratic.lipschitz) == pytest.approx((1, 3))
    assert quadratic.in_space(mt.WeightedSpace(4)).strong_convexity == pytest.approx(0.25)
    assert mt.LeastSquares([[1, 2]], 0).strong_convexity == 0
    assert mt.SquaredL2Norm(3 * w).in_space(WEIGHTED).strong_convexity == pytest.approx(3)
    assert mt.ElasticNet(1, 2).in_space(WEIGHTED).strong_convexity == pytest.approx(2 / w.max())
    assert (mt.LogisticLoss(1, 2).lipschitz, mt.Huber(5, 2).lipschitz) == (0.5, 2)


@pytest.mark.parametrize(
    "form",
    [np.array, np.asfortranarray, pd.DataFrame, sp.dok_array, sp.csc_matrix, sla.aslinearoperator],
)
def test_quadratics_take_every_kind_of_matrix(form):
    matrix = np.array([[200, 100], [100, 200]], dtype=np.uint8)
    exact = matrix.astype(float)
    expected = np.linalg.solve(np.eye(2) + 2 * exact, [1 - 6, 2 - 8])
    assert_allclose(mt.Quadratic(form(matrix), [[3], [4]]).prox([1, 2], 2), expected, 1e-12)
    expected = np.linalg.solve(np.eye(2) + 2 * exact @ exact, [1, 2] + 2 * exact @ [3, 4])
    assert_allclose(mt.LeastSquares(form(matrix), [3, 4]).prox([1, 2], 2), expected, 1e-12)


def test_matrix_free_quadratic_in_a_gram_space():
    function = mt.Quadratic(sla.aslinearoperator(np.diag(w)), c).in_space(GRAM)
    assert_allclose(function.prox(w, 2), np.linalg.solve(mass + 2 * np.diag(w), mass @ w - 2 * c))


def test_factorises_when_first_needed_and_only_once(monkeypatch):
    calls, original = [], resolvents.LinearResolvents._factor
    monkeypatch.setattr(
        resolvents.LinearResolvents, "_factor", lambda *args: calls.append(1) or original(*args)
    )
    function = mt.LeastSquares(mass, c)
    assert not calls
    assert "norm" not in vars(function.matrix)
    function.prox(c, 2)
    function.prox(w, 2)
    assert len(calls) == 1


def test_gradient_makes_one_trip_to_a_remote_matrix():
    class Remote(DenseMatrix):
        remote, trips = True, 0

        def apply_gram(self, x):
            self.trips += 1
            return self.entries.T @ (self.entries @ x)

    function = mt.LeastSquares(Remote(mass), c, 3)
    assert_allclose(function.gradient(w), 3 * mass.T @ (mass @ w - c))
    assert function.matrix.trips == 1


def test_polyhedral_form_follows_the_space():
    form = mt.L1Norm(2).in_space(WEIGHTED).linear_pieces((6,))
    assert_allclose([form.lower, form.upper], [-2 / w, 2 / w])
    assert form.inverted.all()
    form = terms_of(mt.SupportFunction(mt.Box(-1, 3)), (2,)).pieces
    assert_array_equal(form.resolve(np.array([5.0, -0.5]), 1.0), [2, 0])
