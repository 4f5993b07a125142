import dataclasses

import attrs
import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from samples import planted_lcp
from scipy.sparse.linalg import aslinearoperator

import monotone as mt
from monotone.linear.systems import ShiftedSystem

RNG = np.random.default_rng(0)
M, Q, _ = planted_lcp(4, modulus=0.5)
F, S = mt.AffineMap(M, Q), mt.AffineMap(M + M.T)
L1, BOX = mt.Subdifferential(mt.L1Norm()), mt.NormalCone(mt.Box(-1, 2))
TALL, X = RNG.standard_normal((6, 4)), np.array([3.0, -0.2, 0.7, -4.0])
HUBER = mt.Gradient(mt.Huber())


class Plain(mt.LipschitzMap):
    def __init__(self, slope):
        self.lipschitz = slope

    def __call__(self, x):
        return self.lipschitz * (x - 3)


@attrs.define
class Slotted(mt.CocoerciveMap):
    lipschitz: float

    def __call__(self, x):
        return self.lipschitz * (x - 3)


@attrs.frozen
class Frozen(mt.MaximalMonotoneOperator):
    top: float

    def resolve(self, x, step):
        return np.minimum(x, self.top)


@dataclasses.dataclass
class Data(mt.MaximalMonotoneOperator):
    top: float

    def resolve(self, x, step):
        x[x > self.top] = self.top  # in place, which must do no harm
        return x


@pytest.mark.parametrize("forward", [Plain(2.0), Slotted(2.0)])
@pytest.mark.parametrize("backward", [Frozen(1.0), Data(1.0)])
def test_one_method_makes_an_operator(forward, backward):
    for problem in (forward + backward, backward + 3 * forward, sum([forward, backward / 2])):
        assert_allclose(mt.solve(problem, np.zeros((2, 3))).x, np.ones((2, 3)))
    assert all(map(attrs.has, [mt.LipschitzMap, mt.AffineMap, mt.NormalCone, mt.Resolvent]))


def test_the_one_method_is_required():
    for base in (mt.MaximalMonotoneOperator, mt.LipschitzMap, mt.CocoerciveMap, mt.Strategy):
        with pytest.raises(TypeError, match="abstract"):
            type("Empty", (base,), {})()


def soft(x, level):
    return np.sign(x) * np.maximum(abs(x) - level, 0)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [
        (3 * L1, soft(X, 1.5)),
        (L1.shift(Q), Q + soft(X - Q, 0.5)),
        (L1 + Q, soft(X - 0.5 * Q, 0.5)),
        (Q + L1 / 2 - 1, soft(X - 0.5 * (Q - 1), 0.25)),
        (L1.inverse(), X.clip(-1, 1)),
        (mt.Subdifferential(mt.Conjugate(mt.L2Norm())), X / np.linalg.norm(X)),
        (F, np.linalg.solve(np.eye(4) + M / 2, X - Q / 2)),
        (F + S, np.linalg.solve(np.eye(4) + M + M.T / 2, X - Q / 2)),
        (mt.AffineMap(M).inverse(), np.linalg.solve(np.eye(4) + np.linalg.inv(M) / 2, X)),
        (mt.AffineMap(aslinearoperator(M)), np.linalg.solve(np.eye(4) + M / 2, X)),
        (L1.yosida(1.0), np.where(abs(X) <= 1.5, X / 1.5, soft(X, 0.5))),
        (mt.BlockDiagonal([L1, BOX], [1, 3]), [2.5, -0.2, 0.7, -1]),
    ],
    ids=str,
)
def test_calculus_of_resolvents(operator, expected):
    assert_allclose(operator.resolvent(0.5)(X), expected, atol=1e-13)
    mt.testing.check(operator, 4)


@pytest.mark.parametrize(
    ("operator", "formula"),
    [
        (2 * F.shift(X) - 1, lambda x: 2 * (M @ (x - X) + Q) - 1),
        (F + HUBER, lambda x: M @ x + Q + x.clip(-1, 1)),
        (HUBER.compose(TALL), lambda x: TALL.T @ (TALL @ x).clip(-1, 1)),
        (F.compose(TALL[:4]), lambda x: TALL[:4].T @ (M @ TALL[:4] @ x + Q)),
        (BOX.yosida(0.1), lambda x: 10 * (x - x.clip(-1, 2))),
        (mt.BlockDiagonal([HUBER, 3 * HUBER], [1, 3]), lambda x: [1, 3, 3, 3] * x.clip(-1, 1)),
        (
            mt.SaddleMap([[1, 2, 3]], HUBER),
            lambda x: np.r_[x[:3].clip(-1, 1) + x[3] * np.r_[1:4], -x[:3] @ np.r_[1:4]],
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, mt.LipschitzMap) else "",
)
def test_calculus_of_maps(operator, formula):
    assert_allclose(operator(X), formula(X))
    mt.testing.check(operator, 4)  # the Jacobian, and every constant that was carried through


def test_constants_carry_through():
    one = mt.CocoerciveMap.from_function(abs, 4.0, strong_monotonicity=1.0)
    two = mt.LipschitzMap.from_function(abs, 3.0)

    def constants(operator):
        return operator.lipschitz, operator.cocoercivity, operator.strong_monotonicity

    assert constants(2 * one.shift(1) + 5) == (8, 1 / 8, 2)
    assert constants(one + one / 2) == (6, pytest.approx(1 / 6), 1.5)
    assert constants(one + two) == (7, None, 1)
    assert constants(one.compose(3 * np.eye(2)))[:2] == pytest.approx((36, 1 / 36))
    assert constants(mt.BlockDiagonal([one, 2 * one], [1, 1])) == (8, 1 / 8, 1)
    assert constants(mt.Subdifferential(mt.SquaredL2Norm(2)).yosida(0.5)) == (2, 0.5, 1)
    assert constants(mt.AffineMap(np.diag([2, 5]))) == pytest.approx((5, 0.2, 2))
    assert constants(mt.AffineMap([[2, 1], [-1, 2]])) == (
        pytest.approx(5**0.5),
        None,
        pytest.approx(2),
    )
    assert (one + mt.LipschitzMap.from_function(abs)).lipschitz is None
    assert (one + L1).strong_monotonicity == 1
    assert mt.AffineMap(np.diag([2, 5])).inverse().strong_monotonicity == pytest.approx(0.2)


@pytest.mark.parametrize("form", [np.array, sp.coo_array, lambda a: aslinearoperator(np.array(a))])
def test_the_norm_is_not_an_eigenvalue(form):
    assert mt.AffineMap(form([[1.0, 10], [0, 1]])).lipschitz == pytest.approx(5 + np.sqrt(26))
    large = np.random.default_rng(0).standard_normal((400, 400))
    assert 1 - 1e-12 <= mt.AffineMap(form(large)).lipschitz / np.linalg.norm(large, 2) <= 1 + 1e-8


@pytest.mark.parametrize(
    "make", [lambda: -F, lambda: -2 * L1, lambda: F - S, lambda: 1 - F, lambda: F * S]
)
def test_what_breaks_monotonicity_is_refused(make):
    with pytest.raises(mt.InputError, match="monotone"):
        make()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: 0 * F, "factor"),
        (lambda: np.nan * F, "NaN"),
        (lambda: F + mt.Simplex(), "NormalCone"),
        (lambda: F + mt.L1Norm(), "Subdifferential"),
        (lambda: mt.AffineMap(TALL), "matrix.*square"),
        (lambda: mt.AffineMap(X), "matrix.*two axes"),
        (lambda: mt.AffineMap(1j * M), "matrix is complex"),
        (lambda: mt.AffineMap(sp.csr_array(1j * M)), "matrix is complex"),
        (lambda: mt.AffineMap(aslinearoperator(1j * M)), "matrix is complex"),
        (lambda: mt.AffineMap(sp.csr_array(M * np.nan)), "matrix contains NaN"),
        (lambda: mt.AffineMap(M, [1, 2]), "offset has shape"),
        (lambda: F([1, 2]), "x has shape"),
        (lambda: F.resolvent(-1), "step"),
        (lambda: mt.NormalCone(mt.L1Norm()), "convex_set"),
        (lambda: mt.Gradient(mt.L1Norm()), "no gradient"),
        (lambda: mt.LipschitzMap.from_function(abs, -1), "lipschitz"),
        (lambda: mt.LipschitzMap.from_function(np.sum)([1, 2]), "output of sum has shape"),
        (lambda: mt.LipschitzMap.from_function(abs).resolve(X, 1), "no formula"),
        (lambda: (F + L1).resolve(X, 1), "no formula"),
        (lambda: F.compose(TALL), "6 rows"),
        (lambda: mt.BlockDiagonal([L1, BOX]), "shapes"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(mt.InputError, match=words):
        make()


def test_operators_print_as_formulas():
    operator = (
        2 * Plain(1)
        + mt.NormalCone(mt.Simplex())
        + (L1 + BOX).compose(TALL)
        + L1.shift(1).inverse()
    )
    assert str(operator) == (
        "2·Plain + N[Simplex()] + [6×4]ᵀ∘(∂[L1Norm(1)] + N[Box(-1, 2)])∘[6×4]"
        " + (∂[L1Norm(1)](x − 1))⁻¹"
    )


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_resolvents_keep_their_factors(monkeypatch, form):
    calls, factor = [], ShiftedSystem.factor
    monkeypatch.setattr(ShiftedSystem, "factor", lambda *a, **k: calls.append(1) or factor(*a, **k))
    operator = mt.AffineMap(form(M), Q)
    resolvents = [operator.resolvent(step) for step in (1, 2, 3, 4)]
    for resolvent in 3 * resolvents:
        y = resolvent(X)
        assert_allclose(y + resolvent.step * (M @ y + Q), X)
    assert len(calls) == 4


@pytest.mark.parametrize("shape", [(5,), (3, 4), (2, 1, 3)])
def test_finite_differences(shape):
    D, x = mt.FiniteDifferences(shape), RNG.standard_normal(shape)
    expected = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]
    entries, u = D.explicit().toarray(), RNG.standard_normal(D.shape[0])
    assert_allclose(D(x), expected)
    assert_allclose(entries @ x.ravel(), np.ravel(expected))
    assert_allclose(D.apply_transpose(u), entries.T @ u)
    assert D.norm == pytest.approx(np.linalg.norm(entries, 2))


@pytest.mark.parametrize("strategy", [mt.Automatic(), mt.Accelerated(), mt.Tseng()])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_sum_of_many_terms_is_lifted(strategy, unit):
    ball, centre = mt.NormalCone(mt.Ball(2.0)), np.array([2.0, -3, 1, 0.5])
    pull = mt.Gradient(mt.SquaredL2Norm(center=centre))
    problem = (
        pull + L1 / 3 + ball + (mt.Subdifferential(mt.L2Norm(0.2)) + BOX).compose(TALL)
    ).shift(X)
    unit = 1 if isinstance(strategy, mt.Tseng) else unit
    result = mt.InertialHPE(strategy).solve(unit * problem, tol=1e-7)
    x = cp.Variable(4)
    cost = cp.sum_squares(x - centre) / 2 + cp.norm1(x) / 3 + 0.2 * cp.norm(TALL @ x)
    cp.Problem(cp.Minimize(cost), [cp.norm(x) <= 2, TALL @ x >= -1, TALL @ x <= 2]).solve(
        cp.CLARABEL
    )
    assert result.success
    assert_allclose(result.x - X, x.value, atol=1e-4)
    assert result.certificate.verify(unit * problem)
    assert [u.shape for u in result.multipliers] == [(4,), (6,), (6,)]


def test_a_product_of_sums_is_solved_block_by_block():
    first, second = Plain(1.0) + BOX, mt.AffineMap(np.eye(2), [-5, 0.1]) + L1 + BOX
    problem = mt.BlockDiagonal([first, second], [(1, 2), 2])
    one, two = problem.split(mt.solve(problem, tol=1e-9).x)
    assert_allclose(np.r_[one[0], two], [2, 2, 2, 0], atol=1e-8)
