"""No strategy and no declaration is trusted."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import lcp, planted_lcp

import monotone as mt

M, Q, SOLUTION = planted_lcp(6, modulus=0.5)
L = np.linalg.norm(M, 2)
PROBLEM = mt.AffineMap(M, Q) + mt.NormalCone(mt.Box(0, 10))
SOLVERS = [mt.InertialStrongPP, mt.InertialHPE]


class Own(mt.Strategy):
    """Algorithm 3, or 2, in plain NumPy; from step 3 on, `lie` changes the bare triple."""

    def __init__(self, lie=None, extragradient=False):
        self.lie, self.extragradient = lie, extragradient

    def propose(self, subproblem):
        w, lam = subproblem.w, 0.5 / L
        y = np.clip(w - lam * (M @ w + Q), 0, 10)
        v, eps = M @ (y - w) + (w - y) / lam, 0.0
        if self.extragradient:
            tilde = np.clip(w - lam * (M @ y + Q), 0, 10)
            v = (w - tilde) / lam
            eps = (v - M @ y - Q) @ (tilde - y)
        if self.lie and subproblem.k >= 3:
            y, v, eps = self.lie(y, v, eps, w, lam)
        return lam, mt.EpsEnlargement(y, v, eps)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("extragradient", [False, True])
def test_honest_bare_triples_pass(solver, extragradient):
    result = solver(Own(extragradient=extragradient)).solve(PROBLEM, np.full(6, 3.0), tol=1e-3)
    assert result.success
    assert result.certificate.verify(PROBLEM)
    assert_allclose(result.x, SOLUTION, atol=1e-2)


LIES = {
    "y": lambda y, v, eps, w, lam: (y + 1e-6, v, eps),
    "y outside": lambda y, v, eps, w, lam: (y - 20, v, 1e-3),
    "v": lambda y, v, eps, w, lam: (y, v * (1 + 1e-6), eps),
    "v that fits the inequality": lambda y, v, eps, w, lam: (y, (w - y) / lam, 0.0),
    "solved": lambda y, v, eps, w, lam: (w, 0 * v, 0.0),
    "negative eps": lambda y, v, eps, w, lam: (y, v, -1e-3),
    "large eps": lambda y, v, eps, w, lam: (y, v, 1e3),
    "shape": lambda y, v, eps, w, lam: (y[:2], v[:2], eps),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("lie", LIES)
def test_lies_are_caught_at_once(solver, lie):
    with pytest.raises(mt.VerificationError, match=r"iteration 3\..*Likely cause") as caught:
        solver(Own(LIES[lie])).solve(PROBLEM, np.full(6, 3.0))
    assert ("left side" in str(caught.value) and "right side" in str(caught.value)) != (
        lie == "shape"
    )
    assert not caught.value.result.success
    assert caught.value.result.certificate.verify(PROBLEM)


def test_an_eps_that_is_too_small_is_caught():
    class Understated(mt.Strategy):
        def propose(self, subproblem):  # b = 1 is in the ε-normal cone of [0, 1] at ½ for ε ≥ ½
            return 1.0, mt.EpsEnlargement([0.5], [1.0], 0.01)

    with pytest.raises(mt.VerificationError, match=r"0\.5 is needed"):
        mt.InertialHPE(Understated()).solve(mt.NormalCone(mt.Box(0, 1)), [1.5])
    opaque = mt.NormalCone(mt.ConvexSet.from_projection(lambda x: x.clip(0, 1)))
    with pytest.raises(mt.VerificationError, match="no test for ε"):
        mt.InertialHPE(Understated()).solve(opaque, [1.5])


def test_a_changed_or_foreign_triple_loses_its_standing():
    class Edited(mt.Strategy):
        def propose(self, subproblem):
            lam, triple = mt.Tseng().propose(subproblem)
            with pytest.raises(ValueError, match="read-only"):
                triple.v[:] = 0
            return lam, attrs.evolve(triple, v=(subproblem.w - triple.y) / lam)

    class Foreign(mt.Strategy):
        def propose(self, subproblem):
            other = mt.Splitting(mt.NormalCone(mt.Box(0, 10)), (6,))
            return 1.0, other.triple(subproblem.w, 1.0)

    for strategy in (Edited(), Foreign()):
        with pytest.raises(mt.VerificationError, match="iteration 0"):
            mt.InertialStrongPP(strategy).solve(PROBLEM, np.full(6, 3.0))


def test_a_step_too_short_to_move_is_no_success():
    result = mt.InertialHPE(mt.ExactResolvent(1e-30)).solve(
        mt.Subdifferential(mt.L2Norm()), [1.0, 2]
    )
    assert result.status is mt.Status.STALLED


@pytest.mark.parametrize("answer", [None, (0.0, mt.EpsEnlargement([0], [0])), (1.0, ([0], [0], 0))])
def test_a_malformed_proposal_is_explained(answer):
    strategy = type("Odd", (mt.Strategy,), {"propose": lambda self, subproblem: answer})()
    with pytest.raises(mt.InputError, match=r"return \(lam, triple\)"):
        mt.InertialHPE(strategy).solve(PROBLEM)


@pytest.mark.parametrize(
    "strategy", [mt.Tseng(), mt.Extragradient(), mt.ForwardBackward(), mt.Automatic()]
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_constant_ten_times_too_small_gives_the_ratio(solver, strategy):
    problem = mt.CocoerciveMap.from_function(lambda x: 7 * x - 1, 0.7) + mt.NormalCone(
        mt.Box(-9, 9)
    )
    with pytest.raises(mt.VerificationError, match=r"0\.7.*ratio.* (was|is) 7\b"):
        solver(strategy).solve(problem, [1.0, 2.0])


def test_a_tiny_constant_cannot_buy_a_success_in_one_step():
    problem = mt.CocoerciveMap.from_function(lambda x: x - 0.5, 1e-9) + mt.NormalCone(mt.Box(0, 1))
    with pytest.raises(mt.VerificationError, match="ratio"):
        mt.InertialHPE(mt.ForwardBackward()).solve(problem, [1.0])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rotation_is_not_cocoercive(solver):
    rotation = mt.CocoerciveMap.from_function(lambda x: np.array([x[1], -x[0]]), 1.0)
    with pytest.raises(mt.VerificationError, match=r"cocoercive.*rotation"):
        solver(mt.ForwardBackward()).solve(rotation, [1.0, 0.0])


def test_a_function_that_changes_its_mind_is_no_success():
    rng = np.random.default_rng(0)
    fickle = mt.LipschitzMap.from_function(lambda x: x + 1e-5 * rng.standard_normal(1))
    with pytest.raises(mt.VerificationError, match="same output"):
        mt.InertialHPE(mt.Tseng()).solve(fickle, [1.0], tol=0.1)


def test_strong_solver_raises_with_the_pair_and_plain_solve_warns():
    problem = mt.AffineMap(np.diag([1.0, -1.0])) + mt.NormalCone(mt.Box(-1, 1))
    with pytest.raises(mt.NotMonotoneError) as caught:
        mt.InertialStrongPP(mt.Tseng()).solve(problem, [0.01, 0.1])
    a, b = caught.value.pair
    assert (a.v - b.v) @ (a.y - b.y) < 0

    with pytest.warns(mt.NotMonotoneWarning):
        result = mt.solve(problem, [0.01, 0.1])
    assert result.success
    assert_allclose(result.x, np.clip(result.x - [1, -1] * result.x, -1, 1), atol=1e-6)
    report = result.certificate.verify(problem)
    assert [claim.name for claim in report.claims] == ["inclusion", "residual", "distance"]
    assert result.certificate.distance_lower_bound == 0


@pytest.mark.parametrize("strategy", [mt.Tseng(), mt.Automatic()])
def test_a_single_precision_function_raises_no_false_alarm(strategy):
    single = mt.LipschitzMap.from_function(lambda x: np.float32(M) @ np.float32(x) + np.float32(Q))
    result = mt.InertialStrongPP(strategy, memory=5).solve(
        mt.Complementarity(single), np.ones(6), tol=1e-12, max_iter=3000
    )
    assert not result.success
    assert_allclose(result.x, SOLUTION, atol=1e-3)


@pytest.mark.parametrize(
    "solver",
    [
        mt.InertialHPE(mt.Automatic()),
        mt.InertialStrongPP(mt.SemismoothNewton()),
        mt.InertialHPE(mt.InteriorPoint()),
        mt.InertialHPE(mt.Accelerated()),
        mt.InertialHPE(mt.Tseng()),
        mt.InertialHPE(mt.Extragradient()),
    ],
)
def test_a_tolerance_below_rounding_stalls_quickly(solver):
    problem, solution = lcp()
    result = solver.solve(problem, tol=1e-30)
    assert result.status is mt.Status.STALLED
    assert result.evaluations < 5000
    assert_allclose(result.x, solution, atol=1e-10)
    assert result.certificate.verify(problem)


@pytest.mark.parametrize(
    "backward",
    [
        mt.NormalCone(mt.NonnegativeOrthant()).shift(-1e9),
        mt.BlockDiagonal([mt.NormalCone(mt.Box(0, 2e12)).shift(-1e12)], [2]),
        mt.Subdifferential(mt.L1Norm(1e12)) - 1e12,
    ],
)
def test_rounding_inside_a_resolvent_counts_against_success(backward):
    result = mt.solve(mt.AffineMap(1e3 * np.eye(2), [-300.1, -700.7]) + backward, max_iter=50)
    assert not result.success or np.linalg.norm(1e3 * result.x - [300.1, 700.7]) <= 1e-6


def test_an_override_outranks_what_the_parent_class_knew():
    class Lower(mt.Box):
        def project(self, x):
            return np.minimum(super().project(x), 0.5)

    class Cubic(mt.AffineMap):
        def __call__(self, x):
            return super().__call__(x) + x**3

    problem = (
        mt.AffineMap(np.eye(2), -5) + mt.NormalCone(mt.Box(-9, 9)) + mt.NormalCone(Lower(0, 1))
    )
    assert_allclose(mt.solve(problem).x, 0.5, atol=1e-6)
    assert_allclose(mt.solve(Cubic(np.eye(2), [-10, -2])).x, [2, 1], atol=1e-6)
    with pytest.raises(mt.UnsupportedError):
        mt.solve(Cubic(np.eye(2)).inverse() - 1)


def test_no_answer_lies_outside_a_declared_domain():
    F = mt.LipschitzMap.from_function(lambda x: np.sqrt(x) + 5, domain=mt.NonnegativeOrthant())
    l1 = mt.Subdifferential(mt.L1Norm())
    routes = F.compose([[1, 1], [1, 0]]) + mt.NormalCone(mt.Simplex())
    for problem in (F, F + l1, F + l1.compose(np.eye(2))):
        assert_allclose(mt.solve(problem, np.ones(2)).x, 0)
    assert_allclose(mt.solve(routes).x, [0, 1])


def test_single_precision_cannot_claim_more_digits_than_it_has():
    F = mt.LipschitzMap.from_function(
        lambda x: np.tanh(np.float32(x)) + np.float32(x) - np.float32(1.3)
    )
    assert mt.solve(F, np.zeros(3), tol=1e-12).status is mt.Status.STALLED
    result = mt.solve(F, np.zeros(3), tol=1e-6)
    assert result.success
    assert np.linalg.norm(np.tanh(result.x) + result.x - 1.3) <= 1e-6
