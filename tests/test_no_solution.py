import warnings

import numpy as np
import pytest

import monotone as mt

INF = np.inf
function = mt.LipschitzMap.from_function
TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
LCP = mt.Complementarity(mt.AffineMap([[1, -1], [-1, 1]], [-1, -1]))
EMPTY = {
    "thin": (mt.QuadraticProgram(None, [0], [[1], [1]], [-INF, 1e-4], [0, INF]), None),
    "thin sets": (mt.Feasibility([mt.Box(-INF, 1e3), mt.Box(1e3 + 1e-4, INF)]), [0]),
    "unbounded": (mt.QuadraticProgram(None, [-1, -1], [[1, -1], [1, 0]], [-1, 0], [1, INF]), None),
    "lcp": (LCP, None),
    "skew lcp": (mt.Complementarity(mt.AffineMap([[0, 1], [-1, 0]], [-1, -1])), None),
    "singular": (mt.AffineMap(TURN[:, 2:] @ TURN[:, 2:].T, np.ones(8)), None),
    "black box": (function(lambda x: np.arctan(x) + 2), [0, 0]),
    "balls": (mt.Feasibility([mt.Ball(1.0), mt.Ball(1.0, [3, 1])]), None),
    "near miss": (mt.Feasibility([mt.Ball(1.0), mt.HalfSpace([-0.6, -0.8], -1.001)]), None),
    "resolvent": (mt.Subdifferential(mt.L1Norm()) + np.array([2, 0.5]), None),
}
DISTANT = {
    "flat": (mt.AffineMap([[1e-12]], [-1]), None),
    "two scales": (mt.Complementarity(mt.AffineMap(np.diag([1e8, 1e-8]), [-1, -100])), None),
    "two scales, opaque": (function(lambda x: np.array([1, 1e-13]) * x - 1), [0, 0]),
    "constant until far out": (function(lambda x: np.clip(x - 1e12, -1, 1)), [0]),
    "tiny row": (mt.QuadraticProgram(None, [1], [[1e-9]], [1e3], [INF]), None),
    "long box": (mt.QuadraticProgram(None, [-1], [[1]], [0], [1e15]), None),
    "large ball": (mt.AffineMap(np.zeros((2, 2)), 1) + mt.NormalCone(mt.Ball(1e14)), None),
    "nearly singular": (mt.AffineMap(TURN * np.logspace(0, -11, 8) @ TURN.T, TURN[:, -1]), None),
    "chain": (
        mt.QuadraticProgram(
            None, np.zeros(12), np.eye(12) - 10 * np.eye(12, k=-1), np.eye(12)[0], INF
        ),
        None,
    ),
    "wedge": (
        mt.QuadraticProgram(None, [0, 0], [[1, -1], [1, -1 - 1e-9]], [1, -INF], [INF, 0]),
        None,
    ),
}
SOLVERS = [
    mt.solve,
    lambda *args: mt.solve(*args, nearest=True),
    mt.InertialStrongPP(mt.SemismoothNewton()).solve,
]


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("name", EMPTY)
def test_no_solution_is_proved(name, solve):
    result = solve(*EMPTY[name])
    certificate = result.certificate
    assert (result.status, result.success) == (mt.Status.NO_SOLUTION, False)
    assert certificate.distance_lower_bound >= certificate.radius >= 1e8
    assert float(result.message.split("radius of ")[1].split()[0]) == pytest.approx(
        certificate.radius, rel=0.01
    )
    assert certificate.verify(EMPTY[name][0])
    assert mt.solve(EMPTY[name][0], resume=result).certificate.radius == certificate.radius


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("name", DISTANT)
def test_a_distant_solution_is_not_mistaken_for_none(name, solve):
    assert solve(*DISTANT[name]).status in (mt.Status.SOLVED, mt.Status.STALLED)


@pytest.mark.parametrize("solver", [mt.InertialStrongPP, mt.InertialHPE])
def test_the_papers_steps_prove_it_too(solver):
    result = solver(mt.Tseng()).solve(LCP)
    assert result.status is mt.Status.NO_SOLUTION
    assert not result.certificate.verify(mt.Complementarity(mt.AffineMap(np.eye(2), [-1, -1])))


def test_the_radius_can_be_set():
    problem = mt.AffineMap([[1.0]], [-100])
    near = mt.solve(problem, radius=50)
    assert (near.status, near.certificate.radius) == (mt.Status.NO_SOLUTION, 50)
    assert 50 <= near.certificate.distance_lower_bound <= 100
    assert mt.solve(problem, radius=100.001).success


def test_an_operator_that_is_not_monotone_gets_no_such_proof():
    # It pushes x₁ outwards for ever from the start, yet (0, −1) solves it.
    problem = mt.AffineMap([[0, -1], [0, 0]], [-1, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.NotMonotoneWarning)
        assert mt.solve(problem, max_iter=200).status is not mt.Status.NO_SOLUTION


@pytest.mark.parametrize(
    "far",
    [mt.Polyhedron([[1, 2], [2, 1]], -INF, 1e10), mt.Intersection(mt.Box(0, INF), mt.Ball(1e10))],
)
def test_a_bound_past_the_rounding_horizon_still_counts(far):
    problem = mt.VariationalInequality(mt.AffineMap(np.zeros((2, 2)), -1e-4), far)
    assert mt.solve(problem, max_iter=60).status is not mt.Status.NO_SOLUTION
