"""Programs and generalised Nash problems with nonlinear constraints, against outside answers."""

import numpy as np
import pytest

import monotone as mt


def solved(problem, x0=None):
    result = mt.solve(problem, x0)
    assert result.success, result.message
    assert result.certificate.verify(problem)
    return result


@pytest.mark.parametrize(("size", "count", "is_differenced"), [(5, 3, True), (10, 30, False)])
@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_qcqps_agree_with_cvxpy(size, count, is_differenced, curvature):
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(size)
    roots, b = rng.standard_normal((count, size, size)), rng.standard_normal((count, size))
    Q, q = roots.transpose(0, 2, 1) @ roots, 3 * rng.standard_normal(size)
    x = cp.Variable(size)
    rows = [cp.sum_squares(root @ x) / 2 + row @ x <= 1 for root, row in zip(roots, b, strict=True)]
    cp.Problem(cp.Minimize(curvature * cp.sum_squares(x) / 2 + q @ x), rows).solve("CLARABEL")

    jacobian = None if is_differenced else lambda x: Q @ x + b
    feasible = mt.Sublevel(lambda x: Q @ x @ x / 2 + b @ x - 1, jacobian)
    problem = mt.AffineMap(curvature * np.eye(size), q) + mt.NormalCone(feasible)
    result = solved(problem, np.full(size, 10.0))
    np.testing.assert_allclose(result.x, x.value, atol=1e-4)
    prices = np.ravel([row.dual_value for row in rows])
    np.testing.assert_allclose(result.multipliers[0], prices, atol=1e-3)


def test_a_geometric_program_gives_the_largest_box():
    # Boyd, Kim, Vandenberghe and Hassibi (2007), section 2.4, in the logarithms of h, w and d.
    def limits(x):
        h, w, d = x
        walls = np.logaddexp(h + w, h + d) - np.log(100 / 2)
        ratios = np.array([h - w, w - h, d - w, w - d]) - np.log(2)
        return np.array([walls, w + d - np.log(10), *ratios])

    result = solved(mt.VariationalInequality(lambda x: -np.ones(3), mt.Sublevel(limits, shape=3)))
    # The walls and both ratios bind: h = 2w and d = w/1.5, with the floor full.
    np.testing.assert_allclose(np.exp(result.x), [60**0.5, 15**0.5, (20 / 3) ** 0.5], rtol=1e-6)


def game(F, own, shared, size):
    gradients = [lambda *x, i=i: F(np.concatenate(x))[i] for i in range(size)]
    return mt.NashGame(gradients, [own] * size, [1] * size, shared=mt.Sublevel(shared))


def river_basin(x):
    return np.array([0.1, 0.12, 0.15]) + np.array([0.03, 0.11, 0.03]) * x - 3 + 0.01 * x.sum()


def pollution(x):
    return np.array([[6.5, 5.0, 5.5], [4.583, 6.25, 3.75]]) @ (x * [0.5, 0.25, 0.75]) - 100


def oligopoly(x):
    price = (5000 / x.sum()) ** (1 / 1.1)
    costs = np.array([10, 8, 6, 4, 2]) + (x / 5) ** (1 / np.array([1.2, 1.1, 1.0, 0.9, 0.8]))
    return costs - price + x * price / (1.1 * x.sum())


POSITIVE = mt.Box(0, None)
PUBLISHED = {
    "Rosen 1965": (
        game(lambda x: [x[0] - x[1], 2 * x[1] + x[0]], POSITIVE, lambda x: 1 - x.sum(), 2),
        [1, 0],
    ),
    "Harker 1991": (
        game(
            lambda x: [2 * x[0] + 8 / 3 * x[1] - 34, 2 * x[1] + 1.25 * x[0] - 24.25],
            mt.Box(0, 10),
            lambda x: x.sum() - 15,
            2,
        ),
        [5, 9],
    ),
    "Outrata, Kočvara and Zowe 1998": (
        game(oligopoly, POSITIVE, lambda x: x.sum() - 75, 5),
        [10.404, 13.036, 15.407, 17.382, 18.771],
    ),
    "Krawczyk and Uryasev 2000": (
        game(river_basin, POSITIVE, pollution, 3),
        [21.145, 16.028, 2.726],
    ),
    "Kesselman, Leonardi and Bonifaci 2005": (
        game(
            lambda x: 1 - (x.sum() - x) / x.sum() ** 2,
            mt.Box(0.01, None),
            lambda x: x.sum() - 1,
            10,
        ),
        [0.09] * 10,
    ),
    "Facchinei, Fischer and Piccialli 2009": (
        game(lambda x: 2 * (x - [1, 0.5]), None, lambda x: x.sum() - 1, 2),
        [0.75, 0.25],
    ),
}


@pytest.mark.parametrize("source", PUBLISHED)
def test_published_variational_equilibria(source):
    problem, expected = PUBLISHED[source]
    result = solved(problem, np.ones(len(expected)))
    np.testing.assert_allclose(result.x, expected, atol=1e-3)


def test_the_river_basin_has_its_published_tax():
    problem = PUBLISHED["Krawczyk and Uryasev 2000"][0]
    np.testing.assert_allclose(problem.multipliers(solved(problem))[-1], [0.574, 0], atol=1e-3)


def test_own_and_shared_curved_constraints_in_a_potential_game():
    cp = pytest.importorskip("cvxpy")
    a, b, wish = cp.Variable(2), cp.Variable(2), np.array([[4.0, 1.0], [3.0, 5.0]])
    potential = cp.sum_squares(a + b) + cp.sum_squares(a - wish[0]) + cp.sum_squares(b - wish[1])
    rows = [cp.sum_squares(a) <= 0.25, cp.sum(cp.exp(a)) + cp.sum(cp.exp(b)) <= 8]
    cp.Problem(cp.Minimize(potential / 2), [*rows, b >= 0]).solve("CLARABEL")

    problem = mt.NashGame(
        [lambda a, b: 2 * a + b - wish[0], lambda a, b: 2 * b + a - wish[1]],
        [mt.Sublevel(lambda a: a @ a - 0.25), POSITIVE],
        [2, 2],
        shared=mt.Sublevel(lambda x: np.exp(x).sum() - 8),
    )
    result = solved(problem)
    np.testing.assert_allclose(problem.strategies(result), [a.value, b.value], atol=1e-4)
    prices = [np.ravel(row.dual_value) for row in rows]
    np.testing.assert_allclose(problem.multipliers(result), prices, atol=1e-3)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_the_derivative_of_a_projection_on_a_disc(has_jacobian):
    def build(theta):
        disc = mt.Sublevel(
            lambda x: x @ x - theta[2] ** 2, (lambda x: 2 * x) if has_jacobian else None
        )
        return mt.Equilibrium(x=mt.Unknown(2, lambda x: x - theta[:2], within=disc))

    theta, unit = np.array([3.0, 4.0, 1.0]), np.array([0.6, 0.8])
    slopes = mt.derivative(build, theta, solved(build(theta))) @ np.eye(3)
    np.testing.assert_allclose(
        slopes, np.c_[(np.eye(2) - np.outer(unit, unit)) / 5, unit], atol=1e-7
    )
