"""Nonlinear constraints: wherever a set goes, with each source of derivatives, and each guard."""

import math
import pickle

import attrs
import numpy as np
import pytest
import scipy.sparse as sp

import monotone as mt
from monotone.operators.inequalities import rows_of

UNIT = np.array([0.6, 0.8])


def linear(c):
    return mt.AffineMap(np.zeros((len(c), len(c))), c)


def spring(target):
    return mt.AffineMap(np.eye(len(target)), -np.asarray(target, float))


def disc(x):
    return x @ x - 1


DISC = mt.Sublevel(disc)


def solved(problem, x0=None, **options):
    result = mt.solve(problem, x0, **options)
    assert result.success, result.message
    assert result.certificate.verify(problem)
    return result


@pytest.mark.parametrize("jacobian", [None, lambda x: 2 * x, lambda x: sp.csr_array([2 * x])])
@pytest.mark.parametrize("radius", [1e-5, 1.0, 1e5])
def test_a_ball_in_any_units_has_its_point_and_its_multiplier(jacobian, radius):
    ball = mt.Sublevel(lambda x: x @ x - radius**2, jacobian)
    result = solved(linear([3.0, 4.0]) + mt.NormalCone(ball), [50 * radius, -radius])
    np.testing.assert_allclose(result.x, -radius * UNIT, rtol=1e-6)
    np.testing.assert_allclose(result.multipliers, [[2.5 / radius]], rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (mt.NormalCone(DISC.shift([5.0, 5.0])), 5 - UNIT),
        (3 * mt.NormalCone(DISC).shift([5.0, 5.0]), 5 - UNIT),
        (mt.NormalCone(DISC).compose(2 * np.eye(2)).shift([1.0, 0.0]), [0.7, -0.4]),
        (mt.Subdifferential(mt.Indicator(DISC.shift(1.0)).compose(2 * np.eye(2))), [0.2, 0.1]),
        (mt.NormalCone(mt.Intersection(DISC, mt.Box(-0.6, 1))), [-0.6, -0.6]),
        (mt.NormalCone(mt.Intersection(mt.Ball(radius=2), DISC)), -UNIT),
        (mt.NormalCone(mt.Intersection(DISC, mt.Polyhedron([[1, -1]], 0, 0))), [-(0.5**0.5)] * 2),
        (mt.NormalCone(mt.ProductSet([DISC.shift(3.0), mt.Box(0, 1)], [1, 1])), [2, 0]),
        (mt.NormalCone(DISC) + mt.Subdifferential(mt.L1Norm(3.5)), [0, -1]),
    ],
    ids=str,
)
def test_it_goes_wherever_a_set_does(term, expected):
    result = solved(linear([3.0, 4.0]) + term)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)
    assert (1,) in [multiplier.shape for multiplier in result.multipliers]


def test_named_problems_take_it():
    columns = mt.Sublevel(lambda x: (x * x).sum(axis=0) - 2, shape=(2, 3))
    problem = mt.VariationalInequality(lambda x: x - 3, columns)
    result = solved(problem)
    np.testing.assert_allclose(result.x, np.ones((2, 3)), atol=1e-7)
    np.testing.assert_allclose(result.multipliers[0], [1, 1, 1], atol=1e-6)
    assert problem.residual(result) < 1e-6

    fit = mt.Composite(mt.LeastSquares(np.eye(2), [3.0, 4.0]), DISC)
    result = solved(fit)
    np.testing.assert_allclose(result.x, UNIT, atol=1e-7)
    assert fit.objective(result) == pytest.approx(8.0)


def test_the_nearest_common_point_of_two_discs_is_a_corner():
    problem = mt.Feasibility([DISC, DISC.shift([1.0, 0.0])])
    result = solved(problem, [0.5, 5.0], nearest=True)
    np.testing.assert_allclose(result.x, [0.5, 0.75**0.5], atol=1e-6)


def test_a_weighted_space_has_its_own_projection():
    space = mt.WeightedSpace([1.0, 4.0])
    ellipse = mt.Sublevel(lambda x: x @ (x * [1, 4]) - 1).in_space(space)
    pull = mt.AffineMap(np.eye(2), [-3.0, -2.0], space=space)
    np.testing.assert_allclose(solved(pull + mt.NormalCone(ellipse)).x, [0.6, 0.4], atol=1e-7)
    np.testing.assert_allclose(ellipse.project([3.0, 2.0]), [0.6, 0.4], atol=1e-11)


@pytest.mark.parametrize("strategy", [mt.Tseng(), mt.SemismoothNewton(), mt.ForwardBackward()])
def test_each_kind_of_strategy_solves_it(strategy):
    problem = spring([3, 4]) + mt.NormalCone(mt.Sublevel(disc, lambda x: 2 * x))
    result = mt.InertialHPE(strategy).solve(problem, np.zeros(2), tol=1e-5)
    assert result.success
    np.testing.assert_allclose(result.x, UNIT, atol=1e-4)


@pytest.mark.parametrize("distance", [1 + 1e-13, 1 + 1e-6, 5.0, 1e6])
def test_the_projection_is_accurate_near_and_far(distance):
    np.testing.assert_allclose(DISC.project(distance * UNIT), UNIT, atol=1e-11)
    assert DISC.contains(distance * UNIT, 1e-9) == (distance < 1 + 1e-9)


def test_jax_is_used_in_double_precision():
    jnp = pytest.importorskip("jax.numpy")
    for ball in (mt.Sublevel(lambda x: jnp.sum(x**2) - 1), mt.Sublevel.from_jax(disc)):
        problem = linear([3.0, 4.0]) + mt.NormalCone(ball)
        result = solved(problem, tol=1e-13)
        np.testing.assert_allclose(result.x, -UNIT, atol=1e-13)
        assert "differences" not in str(result.certificate.verify(problem))


def test_a_large_sparse_problem_needs_no_dense_hessian():
    size = 3000
    target = np.linspace(1, 2, size)
    for hessian in (None, lambda x, u: 2 * u):
        rows = mt.Sublevel(lambda x: x * x - 2, lambda x: sp.diags(2 * x), hessian=hessian)
        result = solved(mt.AffineMap(sp.eye(size), -target) + mt.NormalCone(rows))
        np.testing.assert_allclose(result.x, np.minimum(target, 2**0.5), atol=1e-6)


def test_a_constraint_may_end_at_a_bound():
    product = mt.Sublevel(lambda x: -math.log(x[0]) - math.log(x[1]))
    problem = linear([1.0, 4.0]) + mt.NormalCone(mt.Intersection(product, mt.Box(0, None)))
    np.testing.assert_allclose(solved(problem).x, [2, 0.5], atol=1e-6)


def test_the_certificate_saves_and_belongs_to_its_own_constraint(tmp_path):
    problem = spring([3, 4]) + mt.NormalCone(DISC)
    result = solved(problem)
    result.certificate.save(tmp_path / "disc.npz")
    loaded = mt.Certificate.load(tmp_path / "disc.npz")
    report = loaded.verify(pickle.loads(pickle.dumps(problem)))
    assert report
    assert any("differences" in text for text in report.assumptions)
    assert any("convex" in text for text in report.assumptions)
    for other in (lambda x: disc(x) + 1e-4, lambda x: disc(x) + 1e-4 * (x[0] - 0.6)):
        assert not loaded.verify(spring([3, 4]) + mt.NormalCone(mt.Sublevel(other)))


def test_a_negative_multiplier_is_refused():
    # (0.6, 0.8) is stationary with u = −2.5, but it is the maximum.
    problem = linear([3.0, 4.0]) + mt.NormalCone(DISC)
    honest = solved(problem).certificate
    triple = mt.EpsEnlargement([0.6, 0.8, -2.5], np.zeros(3))
    forged = attrs.evolve(
        honest, triple=triple, residual=0.0, distance=1.0, cut=None, distance_lower_bound=0.0
    )
    assert not forged.verify(problem)


def test_the_error_of_differences_counts_against_the_claim():
    exact = linear([3.0, 4.0]) + mt.NormalCone(mt.Sublevel(disc, lambda x: 2 * x))
    certificate = solved(exact, tol=1e-13).certificate
    assert not certificate.verify(linear([3.0, 4.0]) + mt.NormalCone(DISC))


def test_a_tie_in_a_maximum_is_no_false_success():
    # Central differences give the slope (½, ½, ½) at a tie, which is no subgradient.
    problem = linear([-1.0, -1.0, -1.0]) + mt.NormalCone(mt.Sublevel(lambda x: x.max() - 1))
    result = mt.solve(problem, np.ones(3), max_iter=2)
    assert not result.success
    assert "kink" in result.message


@pytest.mark.parametrize(
    "term",
    [
        mt.NormalCone(mt.Sublevel(lambda x: x @ x + 1)),
        mt.NormalCone(mt.Sublevel(lambda x: np.exp(x).sum() + 1)),
        mt.NormalCone(mt.Intersection(DISC, DISC.shift([3.0, 0.0]))),
        mt.NormalCone(mt.Intersection(DISC, mt.Box(2, 3))),
        mt.NormalCone(mt.Intersection(DISC, mt.Polyhedron([[1, 1]], 3, None))),
        mt.Subdifferential(mt.L1Norm())
        + mt.NormalCone(mt.Sublevel(lambda x: disc(x - 1) + 1.0001)),
    ],
    ids=str,
)
def test_an_empty_set_has_no_solution(term):
    problem = spring([3, 4]) + term
    result = mt.solve(problem)
    assert (result.status, result.cause) == (mt.Status.NO_SOLUTION, "infeasible")
    assert result.certificate.verify(problem)
    assert not result.certificate.verify(spring([3, 4]) + mt.NormalCone(DISC))


def test_a_set_that_is_far_away_is_not_empty():
    result = solved(spring([0, 0]) + mt.NormalCone(mt.Sublevel(lambda x: 1 - 1e-9 * x[0])))
    np.testing.assert_allclose(result.x, [1e9, 0], rtol=1e-6, atol=1e-3)


def test_a_fall_along_a_parabola_is_unbounded():
    problem = linear([0.0, -1.0]) + mt.NormalCone(mt.Sublevel(lambda x: x[0] ** 2 - x[1]))
    result = mt.solve(problem)
    assert result.cause == "unbounded"
    assert result.certificate.verify(problem)


@pytest.mark.parametrize(
    ("g", "size"),
    [
        (lambda x: 1 - x @ x, 2),
        (lambda x: 1 - x[0] * x[1], 2),
        (lambda x: x @ x - 1.1 * x.sum() ** 2 / 30 - 1, 30),  # concave in one direction alone
    ],
)
def test_a_g_that_is_not_convex_is_reported_with_two_points(g, size):
    problem = spring(np.arange(size) - size / 2) + mt.NormalCone(mt.Sublevel(g))
    with pytest.raises(mt.NotMonotoneError, match="not convex") as caught:
        mt.solve(problem)
    a, b = caught.value.points
    assert g((a + b) / 2) > (g(a) + g(b)) / 2


def test_g_need_be_convex_only_within_the_bounds():
    cubes = mt.Intersection(mt.Sublevel(lambda x: (x**3).sum() - 2), mt.Box(0, None))
    np.testing.assert_allclose(solved(spring([3, 3]) + mt.NormalCone(cubes)).x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"g": 3.0}, "g is a float"),
        ({"g": disc, "jacobian": np.eye(2)}, "jacobian is a ndarray"),
        ({"g": disc, "jacobian": lambda x: x}, "jacobian is not the derivative"),
        ({"g": disc, "jacobian": lambda x: np.ones(3)}, r"\(1, 2\) is needed"),
        ({"g": disc, "hessian": lambda x, u: np.ones(3)}, r"\(2, 2\) is needed"),
        ({"g": lambda x: np.zeros(0)}, "no entries"),
        ({"g": lambda x: x @ x <= 1}, "True or False"),
        ({"g": lambda x: "far"}, "output of g"),
        ({"g": lambda x: np.ones(1 + (x[0] != 1))}, "1 entries at one point and 2"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(mt.InputError, match=words):
        mt.solve(spring([3, 4]) + mt.NormalCone(mt.Sublevel(**arguments)))


def test_a_far_start_excuses_no_violation():
    result = mt.solve(mt.Feasibility([mt.Sublevel(lambda x: x @ x + 1)]), [1e5, 1e5])
    assert result.cause == "infeasible"
    far = mt.Sublevel(lambda x: ((x - 1e6) ** 2).sum() + 1, lambda x: 2 * (x - 1e6))
    assert not mt.solve(mt.Feasibility([far]), [0, 0], max_iter=6).success


def test_a_row_in_small_units_counts_beside_a_large_one():
    rows = mt.Sublevel(lambda x: [1e9, 1e-9] * (x * x - 1), lambda x: np.diag([2e9, 2e-9] * x))
    np.testing.assert_allclose(solved(spring([3, 4]) + mt.NormalCone(rows)).x, 1, atol=1e-5)


def test_a_slight_but_steady_slope_leads_to_a_solution():
    trough = mt.Sublevel(lambda x: x[0] ** 2 + 1 - x[1] / 1e12)
    assert solved(mt.Feasibility([trough]), [1, 0]).x[1] >= 1e12 * (1 - 1e-6)


def test_long_steps_along_a_curved_constraint():
    parabola = mt.Sublevel(lambda x: x[0] ** 2 - x[1], lambda x: [2 * x[0], -1])
    result = solved(linear([-1, 1e-3]) + mt.NormalCone(parabola), max_iter=5)
    np.testing.assert_allclose(result.x, [500, 500**2], rtol=1e-5)


@pytest.mark.parametrize(
    ("convex_set", "expected"),
    [
        (mt.Sublevel(lambda x: disc(x.clip(0)), lambda x: 2 * x.clip(0)), [1, 0]),
        (mt.Sublevel(lambda x: (1e8 + x @ x) - (1e8 + 1), lambda x: 2 * x), [1, 0]),
        (
            mt.Intersection(
                mt.Sublevel(lambda x: sum(float(t) ** 1.5 for t in x) - 1), mt.Box(0, 9)
            ),
            [1, 0],
        ),
        (
            mt.Intersection(mt.Box(None, 9), mt.Box(0.1, None), mt.Sublevel(lambda x: 1 / x - 1)),
            [3, 1],
        ),
    ],
)
def test_a_sound_constraint_is_not_accused(convex_set, expected):
    result = solved(spring([3, 0]) + mt.NormalCone(convex_set))
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


def test_a_factorisation_that_fails_marks_the_end_of_g():
    def volume(x):
        return 3 - 2 * np.log(np.linalg.cholesky((x + x.T) / 2).diagonal()).sum()

    problem = mt.VariationalInequality(lambda x: x - np.eye(2), mt.Sublevel(volume))
    np.testing.assert_allclose(solved(problem, 2 * np.eye(2)).x, np.exp(1.5) * np.eye(2), atol=1e-5)


def test_single_precision_claims_no_more_than_it_has():
    problem = spring([3, 4]) + mt.NormalCone(mt.Sublevel(lambda x: np.float32(disc(x))))
    result = mt.solve(problem, tol=1e-10, max_iter=4)
    assert not result.success
    assert result.certificate.verify(problem)


def test_a_projection_checks_the_jacobian_and_descends_an_exponential():
    with pytest.raises(mt.InputError, match="not the derivative"):
        mt.Sublevel(disc, lambda x: 2 * x * [1, 2]).project([3.0, 4.0])
    assert mt.Sublevel(lambda x: np.exp(x) - 1).project([100.0]) == pytest.approx(0, abs=1e-9)


def test_labelled_data_in_another_order_are_refused():
    pd = pytest.importorskip("pandas")
    most = pd.Series({"b": 100.0, "a": 1.0})

    def model(labels):
        within = mt.Sublevel(lambda x: x**2 - most)
        return mt.Equilibrium(x=mt.Unknown(pd.Index(labels), lambda x: x - 30, within))

    with pytest.raises(mt.InputError, match="uses most by position"):
        model(["a", "b"])
    np.testing.assert_allclose(solved(model(["b", "a"])).x, [10, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("g", "slope", "x"),
    [
        (lambda x: np.exp(x[0]) - 1 + 1e-8 * (x[1] - 1), [1, 1e-8], [1e-17, 1]),
        (lambda x: np.log(x[0]) + x[1], [1e6, 1], [1e-6, 1]),
        (lambda x: np.hypot(*x), UNIT, 1e-7 * UNIT),
        (lambda x: np.hypot(*(x - 1e4)), UNIT, 1e4 + UNIT),
        (lambda x: (x.clip(0) ** 2).sum() - 1, [0, 2], [0, 1]),
        (lambda x: np.exp(30 * x).sum(), 30 * np.exp([30, 27]), [1, 0.9]),
        (lambda x: (1e8 + x @ x) - 1e8, 2 * UNIT, UNIT),
    ],
)
def test_differences_know_their_own_error(g, slope, x):
    point = np.array(x, float)
    with np.errstate(all="ignore"):
        found = rows_of(mt.Sublevel(g), (2,)).tangent(point).differences
    assert (abs(found.entries - slope) <= found.errors).all()
    assert found.errors.max() < 1e-3 * max(slope)
