"""Steep and flat maps, Jacobians found by probing, and maps written in JAX."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt
from monotone.arrays import EPS
from monotone.strategies.compression import Compression, Response

from_function, from_jax = mt.LipschitzMap.from_function, mt.LipschitzMap.from_jax

#: A map, its root, and starts where it is flat, steep or far away.
CURVES = {
    "exp": (lambda x: np.exp(x) - 1000, math.log(1000), [0, -800, 600]),
    "small exp": (lambda x: 1e8 * np.exp(x) - 1, math.log(1e-8), [0, -50, 50]),
    "sinh": (lambda x: np.sinh(x) - 1e4, math.asinh(1e4), [0, -600]),
    "log": (lambda x: np.log(x) - 3, math.exp(3), [1e-12, 1e9]),
    "root": (lambda x: x**0.1 - 0.5, 2.0**-10, [0, 1e6]),
    "power": (lambda x: x**9 - 512, 2, [0, -1e6]),
    "demand": (lambda x: 2 - 32 * np.sqrt(x) ** -8, 2, [1e-6, 1e6]),
    "math.exp": (lambda x: [math.exp(x[0]) - 1e6], math.log(1e6), [-30]),
    "math.log": (lambda x: [math.log(x[0]) + 3], math.exp(-3), [100]),
}


@pytest.mark.parametrize(("F", "root", "starts"), CURVES.values(), ids=CURVES)
def test_curves_are_solved_from_anywhere(F, root, starts):
    for start in starts:
        result = mt.solve(from_function(F), [start], tol=1e-7)
        assert result.success
        assert_allclose(result.x, root, rtol=1e-5)


@pytest.mark.parametrize("start", [1e-3, 40])
@pytest.mark.parametrize("lower", [0, -np.inf])
def test_entries_of_different_kinds_are_solved_together(start, lower):
    kind, answer = np.arange(40) % 4, np.linspace(0.2, 9, 40)

    def G(x):
        curves = np.choose(kind, [np.exp(x), np.log(x), x**5, -(x**-1.5)])
        return curves + np.roll(x, 1) - np.roll(x, -1)

    problem = mt.Complementarity(lambda x: G(x) - G(answer), lower)
    assert_allclose(mt.solve(problem, np.full(40, start), tol=1e-8).x, answer, rtol=1e-6)


@pytest.mark.parametrize("start", [0, -30, 50])
def test_an_exponential_is_solved_on_a_ball(start):
    problem = mt.VariationalInequality(lambda x: np.exp(x) - [1e3, 2e3], mt.Ball(400.0))
    assert_allclose(mt.solve(problem, [start, start], tol=1e-6).x, np.log([1e3, 2e3]))


@pytest.mark.parametrize("slope", [lambda x: 0.5 * math.pow(x, -0.5), lambda x: 0.5 / math.sqrt(x)])
def test_a_jacobian_may_fail_on_the_edge_of_its_domain(slope):
    F = from_function(
        lambda x: np.sqrt(x) - [3, -1], jacobian=lambda x: [slope(float(t)) for t in x]
    )
    assert_allclose(mt.solve(mt.Complementarity(F), [0, 0], tol=1e-9).x, [9, 0])


def test_a_jacobian_that_never_works_raises():
    with pytest.raises(ValueError, match=r"math domain|expected a"):
        mt.solve(from_function(np.sinh, jacobian=lambda _: math.log(-1)), [1.0])


def test_a_stall_blames_rounding_only_when_it_is_at_fault():
    problem = from_function(lambda x: np.exp(x) - 1000)
    assert "rounding" in mt.solve(problem, [0.0], tol=1e-17).message
    result = mt.InertialHPE(mt.Accelerated()).solve(problem, [-30.0], tol=1e-6)
    assert result.success or "rounding" not in result.message


def reading(compression, F, x):
    """The Jacobian that probing finds, and the evaluations that it took."""
    moves, value = [], F(x)

    def change(move):
        moves.append(None)
        return F(x + move) - value

    response = Response(change, np.full(x.size, 1e-7), abs(x), abs(value), EPS)
    return compression.read(response), len(moves)


def test_a_grid_takes_far_fewer_evaluations_than_it_has_unknowns():
    line = sp.diags([-1.0, 2.0, -1.5], [-1, 0, 1], shape=(100, 100))
    matrix, compression = sp.csr_array(sp.kronsum(line, line)), Compression(10_000)
    for most in (300, 12):
        found, count = reading(compression, matrix.dot, np.ones(10_000))
        assert abs(found - matrix).max() < 1e-6
        assert count <= most


@pytest.mark.parametrize(("mirror", "most"), [(-1.0, 200), (0.0, 1200)])
def test_a_dense_row_does_not_spoil_the_colours(mirror, most):
    matrix, compression = sp.lil_array(sp.identity(1000)), Compression(1000)
    weights = np.linspace(1, 2, 999)
    matrix[0, 1:], matrix[1:, 0] = weights, mirror * weights
    for allowed in (most, 6):
        found, count = reading(compression, matrix.tocsr().dot, np.zeros(1000))
        assert abs(found - matrix).max() < 1e-6
        assert count <= allowed


def test_entries_that_a_flat_region_hid_are_found_later():
    def F(x):
        return 2 * x + np.maximum(np.roll(x, 7) - 1, 0)

    compression = Compression(500)
    assert reading(compression, F, np.zeros(500))[0].nnz == 500
    found = reading(compression, F, np.full(500, 2.0))[0]
    assert_allclose(found.toarray(), 2 * np.eye(500) + np.roll(np.eye(500), 7, 0), atol=1e-6)


def test_a_dense_map_is_recognised_at_once():
    assert reading(Compression(500), lambda x: x + x.sum(), np.ones(500)) == (None, 5)


@pytest.mark.parametrize("strategy", [mt.Automatic(), mt.InteriorPoint(), mt.SemismoothNewton()])
def test_a_large_plain_function_gets_factorised(strategy):
    answer = np.maximum(np.sin(np.arange(4000)), 0)

    def G(x):
        return x**3 + x + 30 * (2 * x - np.roll(x, 1) - np.roll(x, -1))

    load = G(answer) - (answer == 0)
    problem = mt.Complementarity(lambda x: G(x) - load)
    result = mt.InertialHPE(strategy).solve(problem, np.zeros(4000), tol=1e-8)
    assert_allclose(result.x, answer, atol=1e-7)
    assert result.evaluations < 2000


@pytest.mark.parametrize("start", [0, 1e-3, 1])
def test_a_market_goes_to_the_interior_point_method(start):
    rng = np.random.default_rng(0)
    cost, b = rng.uniform(1, 3, (10, 25)), rng.uniform(5, 20, 25)

    def F(z):
        x, rent, price = z[:250].reshape(10, 25), z[250:260], z[260:]
        margin = cost + rent[:, None] - price
        return np.concatenate([margin.ravel(), 1e3 - x.sum(1), x.sum(0) - b * price**-1.5])

    result = mt.solve(mt.Complementarity(F), np.full(285, start), tol=1e-8)
    assert result.plan[-1].rule == "hidden multipliers"
    assert_allclose(result.x[260:], cost.min(0))  # capacity is ample, so the cheapest plant sets it


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.mark.parametrize("jitted", [False, True])
def test_a_new_jax_map_sees_new_constants(jax, jitted):
    level = [1.0]
    fn = (jax.jit if jitted else lambda plain: plain)(lambda x: x - level[0])
    assert from_jax(fn)([0.0]) == -1
    level[0] = 2.0
    assert from_jax(fn)([0.0]) == -2


def test_jax_maps_are_checked_as_any_function_is(jax):
    F = from_jax(lambda x: jax.numpy.log(x) + 5)
    assert_allclose(mt.solve(F, [10.0], tol=1e-9).x, math.exp(-5))
    with pytest.raises(mt.NonFiniteError):
        F([-1.0])
    with pytest.raises(mt.InputError, match="shape"):
        from_jax(lambda x: x[:2])(np.ones(3))
    coarse = from_jax(lambda x: x.astype("float32") - 1)
    assert not mt.solve(coarse, [0.0], tol=1e-12).success


@pytest.mark.parametrize("n", [2, 2001])
def test_a_custom_vjp_gives_the_jacobian(jax, n):
    fn = jax.custom_vjp(lambda x: x**3 + x - 2)
    fn.defvjp(lambda x: (fn(x), x), lambda x, d: ((3 * x**2 + 1) * d,))
    result = mt.solve(from_jax(fn), np.zeros(n), tol=1e-9)
    assert_allclose(result.x, 1)
    assert result.evaluations < 30
    assert "Krylov" not in result.method
