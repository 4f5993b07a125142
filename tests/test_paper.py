"""The solvers against the paper: its iterates, its propositions and its theorems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import Counted, first_steps, game_gap, planted_lcp, uniform
from scipy.optimize import nnls

import monotone as mt
from monotone import bounds
from monotone.solvers.halfspaces import project_on_many, project_on_two

SIGMA = 0.6
STRATEGIES = {2: mt.Extragradient(), 3: mt.Tseng(), 4: mt.ForwardBackward()}


def nearest_in(normals, offsets, x0):
    """The projection on {z : normals @ z ≤ offsets}, by trying every set of active rows."""
    best = None
    for mask in np.ndindex(*[2] * len(offsets)):
        rows = np.array(mask, bool)
        z = x0 - np.linalg.pinv(normals[rows]) @ (normals[rows] @ x0 - offsets[rows])
        feasible = (normals @ z <= offsets + 1e-13 * np.linalg.norm(normals, axis=1)).all()
        if feasible and (best is None or np.linalg.norm(z - x0) < np.linalg.norm(best - x0)):
            best = z
    return best


def paper_triple(algorithm, F, L, w, inside):
    """Equations (37), (39), (49), (56) and (58), for the orthant."""
    lam = 2 * SIGMA**2 / L if algorithm == 4 else SIGMA / L
    y = np.maximum(w - lam * F(inside), 0)
    if algorithm == 2:
        tilde = np.maximum(w - lam * F(y), 0)
        q = (w - tilde) / lam - F(y)
        return lam, y, F(y) + q, q @ (tilde - y)
    if algorithm == 3:
        return lam, y, F(y) - F(inside) + (w - y) / lam, 0.0
    return lam, y, (w - y) / lam, L * np.sum((y - inside) ** 2) / 4


@pytest.mark.parametrize("algorithm", STRATEGIES)
@pytest.mark.parametrize("domain", [None, mt.NonnegativeOrthant()])
@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (0.3, 0), (2, 0.5)])
def test_algorithms_give_the_papers_iterates(algorithm, domain, alpha, beta):
    M, q, _ = planted_lcp(6, skew=0 if algorithm == 4 else 1)
    L, x0 = np.linalg.norm(M, 2), np.linspace(-1, 2, 6)
    family = mt.CocoerciveMap if algorithm == 4 else mt.LipschitzMap
    F = family.from_function(lambda x: M @ x + q, L, domain=domain)
    solver = mt.InertialStrongPP(STRATEGIES[algorithm], SIGMA, alpha, lambda k: beta / (k + 1))
    x = before = x0
    for k, step in enumerate(
        first_steps(solver, F + mt.NormalCone(mt.NonnegativeOrthant()), x0, 25)
    ):
        w = x + alpha * (x - before)
        w = w + beta / (k + 1) * (w - x0)
        lam, y, v, eps = paper_triple(algorithm, F, L, w, np.maximum(w, 0) if domain else w)
        following = nearest_in(np.array([v, x0 - x]), np.array([y @ v + eps, x @ (x0 - x)]), x0)
        assert (step.k, step.lam) == (k, pytest.approx(lam))
        found = step.w, step.triple.y, step.triple.v, step.triple.eps, step.x
        assert_allclose(np.hstack(found), np.hstack([w, y, v, eps, following]), atol=1e-9)
        x, before = step.x, x


def test_weak_solver_with_tseng_is_inertial_fbf():
    M, q, _ = planted_lcp(6)
    problem, L = mt.Complementarity(mt.AffineMap(M, q)), np.linalg.norm(M, 2)
    x = before = np.ones(6)
    for step in first_steps(mt.InertialHPE(mt.Tseng(), SIGMA, 0.1), problem, x, 60):
        w = x + 0.1 * (x - before)
        y = np.maximum(w - SIGMA / L * (M @ w + q), 0)
        x, before = y - SIGMA / L * M @ (y - w), x
        assert_allclose(step.x, x, atol=1e-12)


def test_exact_resolvents_give_the_proximal_point_method():
    solver = mt.InertialHPE(mt.ExactResolvent(lambda k: k + 1), sigma=0)
    steps = first_steps(solver, mt.Subdifferential(mt.L1Norm()), [7.0, -2.0], 4)
    assert [list(step.x) for step in steps] == [[6, -1], [4, 0], [1, 0], [0, 0]]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.integers(0, 10**6), st.sampled_from(["free", "start", "parallel", "zero"]), st.integers(1, 4)
)
def test_projection_on_cuts_in_every_position(seed, case, count):
    rng = np.random.default_rng(seed)
    x0, x, solution = rng.standard_normal((3, 4))
    x = x0 if case == "start" else x
    solution += max((solution - x) @ (x0 - x), 0) * 3 * (x - x0) / (np.sum((x - x0) ** 2) or 1)
    normals = rng.standard_normal((count, 4))
    normals[-1] = {"parallel": rng.choice([-2, 3]) * (x0 - x), "zero": 0}.get(case, normals[-1])
    cuts = [mt.EpsEnlargement(solution, v, rng.random()) for v in normals]
    offsets = [*(cut.y @ cut.v + cut.eps for cut in cuts), x @ (x0 - x)]
    expected = nearest_in(np.vstack([normals, x0 - x]), np.array(offsets), x0)
    project = project_on_many if count > 1 else project_on_two
    assert_allclose(
        project(mt.Euclidean(), x0, x, cuts if count > 1 else cuts[0]), expected, atol=1e-7
    )


def face_problem():
    """min ½(Σx − 1)² over x ≥ 0, whose solutions are the simplex; a start; and its projection."""
    problem = mt.Complementarity(mt.AffineMap(np.ones((3, 3)), -np.ones(3)))
    return problem, np.array([1.5, 1.0, -1.0]), np.array([0.75, 0.25, 0.0])


THEOREMS = [
    (mt.Extragradient(), bounds.extragradient),
    (mt.Tseng(), bounds.tseng),
    (mt.ForwardBackward(), bounds.forward_backward),
]


@pytest.mark.parametrize(("strategy", "theorem"), THEOREMS)
@pytest.mark.parametrize(("alpha", "beta", "memory"), [(0, 0, 1), (1.5, 0.4, 1), (0.2, 0, 5)])
def test_runs_obey_the_propositions_and_theorems(strategy, theorem, alpha, beta, memory):
    problem, x0, nearest = face_problem()
    d0, norm, squares = np.linalg.norm(nearest - x0), np.linalg.norm, beta**2 * np.pi**2 / 6
    solver = mt.InertialStrongPP(strategy, SIGMA, alpha, lambda k: beta / (k + 1), memory)
    steps = first_steps(solver, problem, x0, 1500)
    iterates = np.array([x0, *(step.x for step in steps)])
    away, moves = norm(iterates - x0, axis=1), norm(np.diff(iterates, axis=0), axis=1)
    misses = np.array([norm(step.x - step.w) for step in steps])

    assert (away[1:] ** 2 >= away[:-1] ** 2 + moves**2 - 1e-12).all()  # 3.1(a)
    assert away.max() <= d0 + 1e-12  # 3.1(b)
    for step, miss in zip(steps, misses, strict=True):
        y, v, eps = step.triple.y, step.triple.v, step.triple.eps
        assert (
            miss >= (1 - SIGMA**2) / 2 * max(step.lam * norm(v), norm(step.w - y)) - 1e-7
        )  # 3.1(c)
        assert ((np.eye(3) - y) @ v <= eps + 1e-12).all()  # A.1: every solution is in H
        assert ((np.eye(3) - step.x) @ (x0 - step.x) <= 1e-9).all()  # and in W
    assert np.sum(moves**2) <= d0**2 + 1e-12  # 3.4(a)
    inertia = (1 + alpha) * ((1 + beta) * (1 + alpha * (1 + beta)) + squares)
    assert np.sum(misses**2) <= inertia * d0**2  # 3.4(b)
    assert norm(steps[-1].triple.y - iterates[-2]) < 5e-3  # 3.4(c)
    assert_allclose(steps[-1].triple.y, nearest, atol=2e-2)  # Theorem 3.6

    constants = {
        "distance": d0,
        "sigma": SIGMA,
        "alpha": alpha,
        "beta": beta,
        "beta_squares": squares,
    }
    for k in (0, 3, 30, 300, len(steps) - 1):
        limit = theorem(k, lipschitz=3, **constants)
        assert any(
            s.residual <= limit.residual and s.triple.eps <= limit.eps for s in steps[: k + 1]
        )
    promised = bounds.iterations(theorem, 0.05, lipschitz=3, **constants)
    assert solver.solve(problem, x0, tol=0.05, max_iter=promised).success


def test_theorem_3_7_and_strong_convergence_with_exact_steps():
    problem, x0 = (
        mt.AffineMap([[1, 1, 0], [1, 1, 0], [0, 0, 0]], [-2, -2, 0]),
        np.array([3.0, 1, 5]),
    )
    steps = first_steps(mt.InertialStrongPP(mt.ExactResolvent(0.3), 0, alpha=0.5), problem, x0, 80)
    for k in range(len(steps)):
        limit = bounds.proximal_point(k, distance=np.sqrt(2), sigma=0, lam=0.3, alpha=0.5)
        assert min(step.residual for step in steps[: k + 1]) <= limit.residual
    assert_allclose(steps[-1].x, [2, 0, 5], atol=1e-9)


def test_strong_solver_finds_the_nearest_equilibrium_and_the_weak_one_does_not():
    game, x0 = mt.MatrixGame([[1, -1], [-3, 3], [0.2, -0.2]]), np.array([0.3, 0.6, 0.1, 0.95, 0.05])
    ends = np.array([[3 / 4, 1 / 4, 0], [0, 1 / 16, 15 / 16]])
    share = nnls((ends[1] - ends[0])[:, None], x0[:3] - ends[0])[0]
    nearest = np.r_[ends[0] + share * (ends[1] - ends[0]), 0.5, 0.5]
    x0[3:] = 1, 0
    strong = mt.InertialStrongPP(mt.Tseng(), memory=5).solve(game, x0, tol=1e-7)
    assert_allclose(strong.x, nearest, atol=1e-4)


def test_bounds_are_the_printed_formulas():
    given = {"distance": 2, "sigma": 0.5, "alpha": 1, "beta": 1, "beta_squares": 2}  # factor 16
    assert bounds.proximal_point(3, lam=4, **given) == pytest.approx((8 / 3, 64 / 9))
    assert bounds.extragradient(3, lipschitz=3, **given) == pytest.approx((64, 512 / 3))
    assert bounds.tseng(3, lipschitz=3, **given) == pytest.approx((64, 0))
    given["sigma"] = 0.25
    assert bounds.forward_backward(3, lipschitz=3, **given) == pytest.approx((204.8, 24576 / 225))


@pytest.mark.parametrize("tol", [1e3, 3.0, 0.07])
def test_iterations_turn_a_bound_round(tol):
    given = {"distance": 2, "sigma": 0.9, "lipschitz": 0.1}
    count = bounds.iterations(bounds.extragradient, tol, **given)
    assert max(bounds.extragradient(count - 1, **given)) <= tol
    assert count == 1 or max(bounds.extragradient(count - 2, **given)) > tol


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mt.InertialStrongPP(mt.Tseng(), beta=0.1), "beta.*Assumption 3.2"),
        (lambda: mt.InertialStrongPP(mt.Tseng(), sigma=1), "sigma"),
        (lambda: mt.InertialStrongPP(mt.Tseng(), alpha=-1), "alpha"),
        (lambda: mt.InertialStrongPP(mt.Tseng(), memory=0), "memory"),
        (lambda: mt.InertialStrongPP(mt.Tseng), "strategy"),
        (lambda: mt.InertialHPE(mt.Tseng(), alpha=1), "alpha"),
        (lambda: mt.ExactResolvent(0), "step"),
        (lambda: mt.InertialHPE(mt.Tseng(), 0).solve(*face_problem()[:2]), "sigma"),
        (
            lambda: mt.InertialHPE(mt.Tseng(), alpha=lambda k: -k).solve(*face_problem()[:2]),
            "k = 1",
        ),
        (lambda: mt.InertialHPE(mt.ExactResolvent()).solve(*face_problem()[:2]), "resolvent"),
        (
            lambda: mt.InertialHPE(mt.ForwardBackward()).solve(mt.MatrixGame(np.eye(2))),
            "cocoercive",
        ),
        (lambda: bounds.tseng(1, distance=1, sigma=1, lipschitz=1), "sigma"),
        (lambda: bounds.tseng(1, distance=1, sigma=0.5, lipschitz=1, beta=1), "beta_squares"),
    ],
)
def test_bad_settings_are_refused(make, words):
    with pytest.raises(mt.InputError, match=words):
        make()


def test_a_small_step_is_not_a_success():
    A = uniform(30)
    solver = mt.InertialStrongPP(mt.Tseng(), sigma=0.37, alpha=20)
    steps = first_steps(solver, mt.MatrixGame(A), None, 2)
    assert np.array_equal(steps[0].x, steps[1].x)
    result = solver.solve(mt.MatrixGame(A), max_iter=50)
    assert (result.status, result.iterations) == (mt.Status.ITERATION_LIMIT, 50)
    assert game_gap(A, result.x) > 1e-3


@pytest.mark.parametrize("strategy", STRATEGIES.values())
def test_searched_step_shrinks_at_an_overflow_and_grows_back(strategy):
    F = mt.CocoerciveMap.from_function(lambda x: np.sinh(x) / 100)
    result = mt.InertialHPE(strategy).solve(F, [20.0], tol=1e-10)
    assert result.success
    assert abs(result.x[0]) <= 1e-8
    assert result.history["lam"][-1] > 1e6 * result.history["lam"][0]


@pytest.mark.parametrize(("algorithm", "each"), [(2, 2), (3, 2), (4, 1)])
def test_verification_costs_no_evaluation(algorithm, each):
    F = Counted(lambda x: x / 100)
    problem = mt.CocoerciveMap.from_function(F, 1.0) + mt.NormalCone(mt.Box(-5, 5))
    first_steps(mt.InertialStrongPP(STRATEGIES[algorithm]), problem, [3.0, 1.0], 40)
    assert F.calls == 40 * each


def test_strategies_that_lifting_would_spoil_project_on_a_polyhedron():
    cone = mt.NormalCone(mt.Polyhedron([[1, 1], [1, -1]], -np.inf, [1, 5]))
    pulled = mt.AffineMap(np.eye(2), [-3, -2]) + cone
    for strategy, problem in ((mt.ExactResolvent(), cone), (mt.ForwardBackward(), pulled)):
        result = mt.InertialStrongPP(strategy).solve(problem, [3, 2], tol=1e-4)
        assert_allclose(result.x, [1, 0], atol=1e-3)
        assert result.certificate.verify(problem)
