"""The calculus of functions and sets, and piecewise linear-quadratic terms however written."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt
from monotone.linear.factorisation import shifted_system
from monotone.linear.matrix import stored
from monotone.linear.structured import Diagonal, SaddleMatrix, Stack

RANDOM = np.random.default_rng(1)
L, ROWS = RANDOM.standard_normal((4, 4)), RANDOM.standard_normal((2, 4))
CENTRE, SHIFT, LABELS = 3 * RANDOM.standard_normal(4), RANDOM.standard_normal(4), [1, -1, 1, 1]
PULL = mt.SquaredL2Norm(center=CENTRE)
TERMS = {
    "hinge": mt.Hinge(LABELS),
    "l1": mt.L1Norm(0.7),
    "linf": mt.LInfNorm(1.3),
    "max": mt.Max(1.3),
    "huber": mt.Huber(0.3, 2.0),
    "elastic net": mt.ElasticNet(0.5, 2.0),
    "pinball": mt.Pinball(0.2, 2.0),
    "box": mt.Indicator(mt.Box(-0.5, 1)),
    "simplex": mt.Indicator(mt.Simplex(2.0, cap=1.0)),
    "l1 ball": mt.Indicator(mt.L1Ball(1.5)),
    "half-space": mt.Indicator(mt.HalfSpace(ROWS[0], -1.0)),
    "affine set": mt.Indicator(mt.AffineSet(ROWS, [1, 2])),
    "polyhedron": mt.Indicator(mt.Polyhedron(ROWS, -1, 0.5)),
    "moved ball": mt.Indicator(mt.L1Ball().shift(SHIFT)),
}
SPELLINGS = {
    "plain": lambda f: f,
    "placed": lambda f: 3 * f.shift(SHIFT),
    "conjugate": lambda f: mt.Conjugate(f.shift(SHIFT) / 2).shift(-SHIFT),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", TERMS)
def test_the_interior_point_strategy_finds_the_prox(name, spelling):
    function = SPELLINGS[spelling](TERMS[name])
    result = mt.InertialHPE(mt.InteriorPoint()).solve(mt.Composite(PULL, function), tol=1e-9)
    assert result.success
    assert_allclose(result.x, function.prox(CENTRE, 1.0), atol=1e-8)


@pytest.mark.parametrize("spelling", ["placed", "conjugate"])
@pytest.mark.parametrize("name", TERMS)
def test_newton_and_the_interior_point_strategy_agree_under_a_matrix(name, spelling):
    problem = mt.Composite(PULL + SPELLINGS[spelling](TERMS[name]).compose(L))
    first, second = (
        mt.InertialHPE(strategy).solve(problem, tol=1e-9)
        for strategy in (mt.InteriorPoint(), mt.SemismoothNewton())
    )
    assert first.success
    assert first.certificate.verify(problem)
    assert_allclose(first.x, second.x, atol=1e-6)


def test_a_plain_function_on_a_set_with_hidden_entries():
    problem = mt.VariationalInequality(lambda x: x - CENTRE, mt.L1Ball(1.5))
    result = mt.InertialHPE(mt.InteriorPoint()).solve(problem, np.zeros(4))
    assert_allclose(result.x, mt.L1Ball(1.5).project(CENTRE), atol=1e-6)


def test_a_built_objective_agrees_with_cvxpy():
    x = cp.Variable(4)
    value = (
        cp.sum_squares(x - CENTRE) / 2 + 2 * cp.norm_inf(L @ x - SHIFT) + cp.sum(cp.huber(x, 0.3))
    )
    best = cp.Problem(cp.Minimize(value), [x - SHIFT >= -1, x - SHIFT <= 1]).solve("CLARABEL")
    parts = [PULL, (np.float64(2) * mt.LInfNorm().shift(SHIFT)).compose(L), 2 * mt.Huber(0.3)]
    problem = mt.Composite(mt.Box(-1, 1).shift(SHIFT) + sum(parts))
    result = mt.solve(problem)
    assert problem.objective(result) == pytest.approx(best, rel=1e-7)
    assert_allclose(result.x, x.value, atol=1e-4)


@pytest.mark.parametrize(
    "built",
    [
        2 * mt.L1Norm().shift(SHIFT),
        mt.Huber().shift(SHIFT) / 3,
        mt.Huber().compose(L) + 2 * PULL,
        mt.Simplex().shift(SHIFT),
    ],
    ids=repr,
)
def test_what_the_calculus_builds_passes_the_users_checks(built):
    assert mt.testing.check(built) is None


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: -1 * mt.L1Norm(), "factor"),
        (lambda: mt.L1Norm() * mt.L1Norm(), "product"),
        (lambda: mt.L1Norm() + 1.0, "not a ConvexFunction"),
        (lambda: mt.L1Norm([1, 2, 3]).shift([1, 2]), "shape"),
        (lambda: mt.L1Norm([1, 2, 3]).compose(L), "rows"),
        (lambda: (mt.L1Norm() + mt.Max()).prox(CENTRE, 1.0), "no formula"),
        (lambda: mt.Pinball(90), "quantile"),
        (lambda: mt.QuadraticProgram(None, [1, 2, 3], bounds=[(0, 1)] * 3), "pair"),
        (lambda: mt.QuadraticProgram(None, [1, 2], bounds=[(0, None), (2, None)]), "two ways"),
        (lambda: mt.QuadraticProgram(None, [1, 2], bounds=(1, 0)), "In bounds"),
        (lambda: mt.Simplex([1, 2, 3], axis=1).project(np.ones((2, 3))), "each slice"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(mt.InputError, match=cause):
        build()


def test_the_pinball_loss_finds_a_quantile():
    sample = RANDOM.standard_normal(101)
    problem = mt.Composite(h=mt.Pinball(0.9).shift(-sample), L=-np.ones((101, 1)))
    assert mt.solve(problem).x[0] == pytest.approx(np.sort(sample)[90])


@pytest.mark.parametrize("strategy", [None, mt.Accelerated()], ids=str)
@pytest.mark.parametrize("penalty", [mt.L1Norm(), mt.ElasticNet(1.0, 1.0)], ids=repr)
def test_separable_terms_keep_exact_zeros_and_bounds_in_any_order(penalty, strategy):
    centre = np.array([0.3, -0.9, 1.7, 30.0, -30.0])
    expected = penalty.prox(centre, 1.0).clip(-1.1, 2.3)
    solve = mt.solve if strategy is None else mt.InertialHPE(strategy).solve
    terms = [mt.SquaredL2Norm(center=centre), penalty, 2 * mt.Indicator(mt.Box(-1.1, 2.3))]
    for order in itertools.permutations(terms):
        x = solve(mt.Composite(sum(order))).x
        assert x[[0, 1, 3, 4]].tolist() == [0, 0, 2.3, -1.1]
        assert_allclose(x, expected, atol=1e-6)


def test_bounds_hold_exactly_and_have_multipliers():
    program = mt.QuadraticProgram(
        np.eye(3),
        [1, -4, -4],
        [[0, 1, 1]],
        [None],
        [3],
        bounds=([0.1, None, None], [None, 1, None]),
    )
    result = mt.solve(program)
    assert result.x[:2].tolist() == [0.1, 1]
    assert_allclose(program.multipliers(result), [2])
    assert_allclose(program.bound_multipliers(result), [-1.1, 1, 0])


def test_labels_are_followed_by_bounds_and_by_the_calculus():
    first, second = pd.Series({"a": 1.0, "b": 2.0}), pd.Series({"b": 20.0, "a": 10.0})
    assert_allclose(mt.solve(mt.QuadraticProgram(None, first, bounds=(second, None))).x, [10, 20])
    objective = 100 * mt.L1Norm().shift(second) + mt.SquaredL2Norm(center=first)
    assert_allclose(mt.solve(mt.Composite(objective)).x, [20, 10])


@pytest.mark.parametrize("cap", [None, 1.6])
@pytest.mark.parametrize("strategy", [mt.InteriorPoint(), mt.SemismoothNewton()], ids=str)
def test_a_total_for_each_slice(strategy, cap):
    totals, target = np.array([1.0, 0.0, 3.0]), RANDOM.standard_normal((2, 3))
    slices = mt.Simplex(totals, axis=0, cap=cap)
    columns = [mt.Simplex(t, cap=cap).project(c) for t, c in zip(totals, target.T, strict=True)]
    problem = mt.AffineMap(np.eye(6), -target) + mt.NormalCone(slices)
    result = mt.InertialHPE(strategy).solve(problem)
    assert result.certificate.verify(problem)
    assert result.success
    assert_allclose(result.x, np.transpose(columns), atol=1e-7)


def test_a_single_row_keeps_the_axis_that_a_set_needs():
    problem = mt.AffineMap(np.eye(2), [-3, 0]) + mt.NormalCone(mt.Simplex(axis=1))
    assert_allclose(mt.solve(problem, np.zeros((1, 2))).x, [[1, 0]])


@pytest.mark.parametrize("index", [None, np.array([0, 2, 3, 5, 8, 9, 12])], ids=["all", "some"])
def test_multipliers_of_x_itself_are_eliminated_rightly(index):
    coupling = Stack([Diagonal(np.arange(1.0, 5)), stored(ROWS), Diagonal(np.ones(4))])
    matrix = SaddleMatrix(coupling, stored(L @ L.T), Diagonal(np.linspace(0, 1, 10)))
    kept = np.arange(14) if index is None else index
    shift, rhs = np.linspace(0.1, 2, kept.size), np.cos(kept)
    whole = sp.csr_array(matrix.explicit()).toarray()[np.ix_(kept, kept)] + np.diag(shift)
    assert_allclose(shifted_system(matrix).factor(shift, index)(rhs), np.linalg.solve(whole, rhs))
