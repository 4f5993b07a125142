import sys

import numpy as np
import pytest
import scipy.sparse as sp
from catalogue import EVERYTHING

import monotone as mt

ORTHANT = mt.NormalCone(mt.NonnegativeOrthant())
function = mt.LipschitzMap.from_function


def jacobian(build, theta, x0=None, **options):
    """dx/dθ in full, after a check that both products give it."""
    J = mt.derivative(build, theta, mt.solve(build(theta), x0, **options))
    forward, backward = J @ np.eye(J.shape[1]), (J.T @ np.eye(J.shape[0])).T
    assert np.abs(forward - backward).max() <= 1e-7 * np.abs(forward).max() + 1e-9
    return forward


def close(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(found, np.reshape(expected, found.shape), rtol=0, atol=tolerance)


@pytest.mark.parametrize("entry", EVERYTHING, ids=repr)
def test_the_catalogue_agrees_with_central_differences(entry):
    random, size, space = np.random.default_rng(3), np.prod(entry.shape), entry.item.space
    skew, offset, push = random.normal(size=(size, size)), *random.normal(size=(2, size))
    is_set = isinstance(entry.item, mt.ConvexSet)
    B = mt.NormalCone(entry.item) if is_set else mt.Subdifferential(entry.item)

    def build(theta):
        matrix = np.eye(size) + theta[0] * (skew - skew.T)

        def F(x):
            return space.riesz((matrix @ x.ravel() + 2 * offset + theta[1] * push).reshape(x.shape))

        slope = np.transpose([space.riesz(column) for column in matrix.T])
        return function(F, jacobian=lambda x: slope, space=space) + theta[2] * B

    theta, direction, x0 = np.array([0.2, 0.0, 0.8]), np.array([0.3, 1, -0.5]), np.ones(entry.shape)
    result, h = mt.solve(build(theta), x0), 1e-4
    ends = [mt.solve(build(theta + s * direction), warm_start=result, tol=1e-12).x for s in (h, -h)]
    close(mt.derivative(build, theta, result) @ direction, (ends[0] - ends[1]) / (2 * h), 1e-6)


@pytest.mark.parametrize(("length", "cost"), [(1, 1), (1e-8, 1e-8), (1e-8, 1e8), (1e8, 1e-8)])
def test_a_program_in_any_units(length, cost):
    def build(t):  # project (t0, 0, −1) on x0 + x1 = t1, x2 ≥ t2
        P, q = cost / length**2 * np.eye(3), -cost / length * np.array([t[0], 0, -1])
        low = [-np.inf, -np.inf, t[2] * length]
        return mt.QuadraticProgram(
            P, q, [[1, 1, 0]], t[1] * length, t[1] * length, bounds=(low, None)
        )

    found = jacobian(build, np.array([3.0, 1.0, 0.0])) / length
    close(found, [[0.5, 0.5, 0], [-0.5, 0.5, 0], [0, 0, 1]])


def test_tiny_parameters_beside_large_data():
    found = jacobian(
        lambda t: mt.AffineMap(np.eye(2), [5 - t[0], 1e9 - t[1]]), np.array([1e-19, 0])
    )
    close(found, np.eye(2))


def test_a_matrix_of_parameters():
    M, q = np.array([[2.0, 1, 0], [-1, 3, 0], [0, 0.5, 1]]), np.array([1.0, -2, 3])
    expected = np.kron(np.linalg.inv(M), np.linalg.solve(M, q))
    close(jacobian(lambda M: mt.AffineMap(M, q), M), expected)
    P = M + M.T  # one entry at a time breaks its symmetry
    expected = np.kron(np.linalg.inv(P), np.linalg.solve(P, q))
    close(jacobian(lambda P: mt.QuadraticProgram(P, q), P), expected)


def test_rows_that_stop_being_bounds():
    A = np.array([[1.0, 0], [1, 2]])
    found = jacobian(lambda A: mt.QuadraticProgram(np.eye(2), [-9, -9], A, None, [1, 3]), A)
    close(found, -np.kron(np.linalg.inv(A), [1, 1]))


def test_parameters_at_the_edge_of_their_range():
    def lasso(weight):
        return mt.AffineMap(np.eye(2), [-2, 1]) + mt.Subdifferential(mt.L1Norm(weight))

    close(jacobian(lasso, 0.0), [-1, 1])
    close(jacobian(lasso, 1.5), [-1, 0])
    close(jacobian(lasso, 1 - 1e-6), [-1, 1])
    found = jacobian(lambda b: mt.QuadraticProgram(np.eye(2), [0, 0], [[1, 1]], *b), np.ones(2))
    close(found, [[0.5, 0], [0.5, 0]])


def test_a_matrix_game():
    def build(a):  # both play (1, a)/(1 + a)
        return mt.MatrixGame([[a, 0], [0, 1]])

    close(jacobian(build, 2.0), np.array([-1, 1, -1, 1]) / 9)


def test_a_game_with_a_shared_limit_and_no_jacobian():
    def build(t):
        gradients = [lambda a, b: 2 * a + b - t[0], lambda a, b: a + 2 * b - 10]
        sets = [mt.NonnegativeOrthant()] * 2
        return mt.NashGame(gradients, sets, [1, 1], shared=mt.Polyhedron([[1, 1]], None, t[1]))

    close(jacobian(build, np.array([9.0, 4.0])), [[0.5, 0.5], [-0.5, 0.5]])


def test_nonlinear_maps_from_rough_results():
    close(jacobian(lambda t: function(lambda x: np.exp(x) - t), 2.0, np.ones(1), tol=1e-2), 0.5)
    close(jacobian(lambda t: function(lambda x: np.exp(x) - t), 1.0, np.ones(1)), 1)

    def roots(t):
        return function(lambda x: np.sqrt(x) - t, domain=mt.NonnegativeOrthant()) + ORTHANT

    close(jacobian(roots, np.array([3.0, -1.0]), np.ones(2)), [[6, 0], [0, 0]])


def transport(supply, demand):
    rows = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    totals = [*supply, *demand]
    return mt.QuadraticProgram(None, [1, 3, 2, 1], rows, totals, totals, bounds=(0, None))


def test_multipliers_need_not_be_unique():
    close(jacobian(lambda t: transport([3 + t, 2], [1, 4 + t]), 0.0), [0, 1, 0, 0])

    def twice(t):
        return mt.QuadraticProgram(np.eye(2), [-3, -3], [[1, 1], [2, 2]], None, [t, 2 * t])

    close(jacobian(twice, 1.0), [0.5, 0.5])


def test_a_kink_that_theta_does_not_touch_is_harmless():
    close(jacobian(lambda t: mt.AffineMap(np.eye(2), [-t, 0]) + ORTHANT, 1.0), [1, 0])
    close(jacobian(lambda t: function(lambda x: x - [t, 0]) + ORTHANT, 1.0, np.ones(2)), [1, 0])


def test_a_large_sparse_problem_and_its_calls():
    size, calls = 20_000, []
    matrix = sp.diags([-1.0, 3, -1], [-1, 0, 1], shape=(size, size), format="csr")
    load = np.sin(np.arange(size) / 50)

    def build(t):
        calls.append(t)
        return mt.AffineMap(matrix, -t * load) + ORTHANT

    result = mt.solve(build(2.0), tol=1e-10)
    J, before = mt.derivative(build, 2.0, result), len(calls)
    close(J @ [2.0], result.x)  # x is proportional to the load
    close(J.T @ load / size, result.x @ load / 2 / size)
    assert len(calls) == before < 30


def program(P, q, A=None, upper=None, **options):
    return mt.QuadraticProgram(P, q, A, None, upper, **options)


SPIN, EYE = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], np.eye(2)
REFUSED = {
    "tie": ("not unique", lambda t: program(None, [-1, -1], [[1, 1]], 1 + t, bounds=(0, None))),
    "tie at a bound": ("not unique", lambda t: program(None, [1, 0], bounds=([t, 0], 1))),
    "tie in a game": ("not unique", lambda t: mt.AffineMap(SPIN, [0, 0, t - 1]) + ORTHANT),
    "flat": ("not unique", lambda t: function(lambda x: np.tanh(x.sum() - 1 - t) + 0 * x)),
    "weak bound": ("kink", lambda t: mt.AffineMap(EYE, [t, -1]) + ORTHANT),
    "weak row": ("kink", lambda t: program(EYE, [-1, -1], [[1, 1]], 2 + t)),
    "rows part": ("kink", lambda t: program(EYE, [-3, -3], [[1, 1], [2, 2]], [1, 2 + t])),
    "rows turn": ("kink", lambda t: program(EYE, [-3, -3], [[1, 1], [1 + t, 1 - t]], [1, 1])),
    "unbalanced": ("move apart", lambda t: transport([3 + t, 2], [1, 4])),
    "kink in build": ("do not settle", lambda t: mt.AffineMap(EYE, [abs(t), 1])),
    "kink in F": ("not smooth", lambda t: function(lambda x: x + np.maximum(x - 1, 0) - 1 - t)),
    "wrong jacobian": ("jacobian", lambda t: function(lambda x: x - t, jacobian=lambda x: 2 * EYE)),
    "cube root": ("infinite", lambda t: function(lambda x: x**3 - t)),
    "shifted cube root": ("cannot refine", lambda t: function(lambda x: (x - 1) ** 3 - t)),
    "single precision": ("digits", lambda t: mt.AffineMap(EYE, np.float32([1.3 + t, 1]))),
    "no room": (
        "too little",
        lambda t: mt.Subdifferential(mt.Quadratic([[2, 1 + t], [1, 3]], [1, 2])),
    ),
    "ill-conditioned": (
        "lost in rounding",
        lambda t: mt.AffineMap([[1, 1], [1, 1 + 1e-8]], [t - 1] * 2),
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_derivative_is_refused(name):
    reason, build = REFUSED[name]
    result = mt.solve(build(0.0), np.zeros(build(0.0).shape or 2))
    with pytest.raises(mt.NotDifferentiableError, match=reason):
        mt.derivative(build, 0.0, result)


def test_an_infinite_slope_that_rounding_hides_is_refused():
    with pytest.raises(mt.NotDifferentiableError, match="rounding of theta"):
        jacobian(lambda t: function(lambda x: x**3 + 1 - t), 1.0, np.ones(1))


def test_a_layout_that_cannot_be_kept_is_an_error():
    def build(t):
        rows = mt.NormalCone(mt.Polyhedron([[t, 0], [1, 1]], None, 1))
        return mt.AffineMap(EYE, [-3, -3]) + rows + mt.Subdifferential(mt.L2Norm())

    with pytest.raises(mt.InputError, match="which terms have multipliers"):
        jacobian(build, 1.0)


def test_bad_input():
    def build(t):
        return function(lambda x: x**3 + x - t)

    def rigid(t):
        return build(2.0) + mt.NormalCone(mt.Box(9 + abs(t), 9))

    result = mt.solve(build(2.0), np.zeros(1))
    with pytest.raises(mt.InputError, match="does not solve"):
        mt.derivative(build, 2.1, result)
    with pytest.raises(mt.InputError, match="ITERATION_LIMIT"):
        mt.derivative(build, 2.0, mt.solve(build(2.0), [50.0], max_iter=1, tol=1e-14))
    with pytest.raises(mt.NonFiniteError, match="theta"):
        mt.derivative(build, np.nan, result)
    with pytest.raises(mt.InputError, match="neither raised nor lowered"):
        mt.derivative(rigid, 0.0, mt.solve(rigid(0.0), np.zeros(1)))
    with pytest.raises(mt.InputError, match=r"build\(theta\)"):
        mt.derivative(lambda t: "problem", 2.0, result)


def test_jax_transformations():
    jax = pytest.importorskip("jax")
    solution = mt.jax_solver(lambda x, t: t["a"] * x - t["b"][t["order"]], ORTHANT, np.zeros(2))
    b, order = np.array([-1.0, 3.0]), np.array([1, 0])

    def loss(a, b):  # x = (b1/a, 0)
        return (solution({"a": a, "b": b, "order": order}) ** 2).sum()

    both = jax.value_and_grad(loss, (0, 1))
    for value, (by_a, by_b) in (both(2.0, b), jax.jit(both)(2.0, b)):
        close(np.array([value, by_a, *by_b]), [2.25, -2.25, 0, 1.5], 1e-5)
    batch = jax.jit(jax.vmap(jax.grad(loss), (0, None)))(np.array([1.0, 3.0]), b)
    close(np.array(batch), [-18, -2 / 3], 1e-4)


def test_jax_failures_are_errors():
    jax = pytest.importorskip("jax")
    kinked = mt.jax_solver(lambda x, t: x - t, mt.NonnegativeOrthant(), np.zeros(1))
    with pytest.raises(mt.NotDifferentiableError, match="kink"):
        jax.grad(lambda t: kinked(t)[0])(0.0)
    unbounded = mt.jax_solver(lambda x, t: 0 * x - t, ORTHANT, np.zeros(1), max_iter=20)
    with pytest.raises(mt.MonotoneError, match="The solve ended"):
        unbounded(1.0)
    with pytest.raises(Exception, match="The solve ended"):
        jax.jit(jax.grad(lambda t: unbounded(t)[0]))(1.0).block_until_ready()
    with pytest.raises(mt.InputError, match="tolerance is not an option"):
        mt.jax_solver(lambda x, t: x, None, [0.0], tolerance=1)


def test_jax_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(mt.MissingExtraError):
        mt.jax_solver(lambda x, t: x, None, [0.0])


def test_labelled_parameters_keep_their_labels_and_their_order():
    pd = pytest.importorskip("pandas")
    theta = pd.Series({"b": -1.0, "a": -1.0})

    def build(t):
        return mt.QuadraticProgram(np.diag([1.0, 2.0]), [t["a"], t["b"]])

    slopes = mt.derivative(build, theta, mt.solve(build(theta))) @ np.eye(2)
    np.testing.assert_allclose(slopes, [[0, -1], [-0.5, 0]], atol=1e-8)


@pytest.mark.parametrize(
    ("build", "theta"),
    [
        (lambda t: mt.QuadraticProgram(np.eye(2), -t, bounds=(0, None)), [1, -1e-12]),
        (lambda t: mt.QuadraticProgram(np.eye(2), -t, bounds=(0, None)), [1, 0.3 - 0.1 - 0.2]),
        (lambda t: mt.QuadraticProgram(np.eye(2), [-1, 0], [[0, 2]], upper=t), [-1e-12]),
        (lambda t: mt.QuadraticProgram(np.eye(2), np.float32(1e4) + t.astype("f4")), [1.0, 2.0]),
    ],
)
def test_a_tiny_parameter_at_a_kink_and_a_staircase_are_refused(build, theta):
    theta = np.array(theta)
    with pytest.raises(mt.NotDifferentiableError):
        mt.derivative(build, theta, mt.solve(build(theta)))
