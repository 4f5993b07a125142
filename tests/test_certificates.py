import sys
from fractions import Fraction

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from samples import game_gap, lcp, planted_lcp, uniform
from scipy.optimize import linprog

import monotone as mt

A = uniform(7, 5)
GAME = mt.MatrixGame(A)
PROGRAM = mt.QuadraticProgram(np.eye(2), [-3, 0], [[1, 1], [1, 0], [1, -2]], [1, 0, -9], [1, 5, 9])
SYMMETRIC = lcp(skew=0)[0]
RUNS = {
    "newton": (GAME, lambda: mt.solve(GAME, tol=1e-9)),
    "extragradient": (GAME, lambda: mt.InertialHPE(mt.Extragradient()).solve(GAME, tol=1e-3)),
    "cocoercive": (SYMMETRIC, lambda: mt.InertialHPE(mt.ForwardBackward()).solve(SYMMETRIC)),
    "lifted": (PROGRAM, lambda: mt.solve(PROGRAM)),
}
CHANGES = {
    "y": lambda t: attrs.evolve(t, y=t.y + 1e-7),
    "v": lambda t: attrs.evolve(t, v=t.v + 1e-10),
    "eps": lambda t: attrs.evolve(t, eps=1.0),
    "negative eps": lambda t: attrs.evolve(t, eps=-1.0),
    "bare": lambda t: mt.EpsEnlargement(np.roll(t.y, 1), t.v),
    "shape": lambda t: mt.EpsEnlargement(t.y[1:], t.v[1:]),
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_triple_is_rejected(run, change):
    problem, solve = RUNS[run]
    certificate = solve().certificate
    assert certificate.verify(problem)
    triple = CHANGES[change](certificate.triple)
    forged = attrs.evolve(certificate, triple=triple, residual=np.linalg.norm(triple.v))
    assert not forged.verify(problem)
    assert "REJECTED" in str(forged.verify(problem))


def test_an_eps_that_was_needed_cannot_be_dropped():
    certificate = mt.InertialHPE(mt.ForwardBackward()).solve(SYMMETRIC, tol=0.1).certificate
    assert certificate.triple.eps > 0
    assert not attrs.evolve(certificate, triple=attrs.evolve(certificate.triple, eps=0)).verify(
        SYMMETRIC
    )


@pytest.mark.parametrize(
    "change",
    [
        {"tol": 1e-14},
        {"residual": 0.0},
        {"distance": 9.0},
        {"distance_lower_bound": 9.0},
        {"distance_lower_bound": np.nan},
        {"cut": None},
        {"radius": 9.0},
        {"monotone": False},
        {"x0": np.zeros(12)},
        {"shape": (3,)},
    ],
)
def test_an_inflated_claim_is_rejected(change):
    certificate = mt.InertialHPE(mt.Tseng()).solve(GAME, tol=1e-3).certificate
    assert not attrs.evolve(certificate, **change).verify(GAME)


@pytest.mark.parametrize("other", [A + 1e-6, A.T, -A, uniform(3)])
def test_another_problem_is_rejected(other):
    assert not mt.solve(GAME, tol=1e-9).certificate.verify(mt.MatrixGame(other))


def test_verify_evaluates_afresh_and_lists_assumptions():
    shift = [1.0]

    def pull(x):
        return x - shift[0]

    class Positive(mt.ConvexSet):
        def project(self, x):
            return np.maximum(x, 0)

    problem = 2 * mt.LipschitzMap.from_function(pull) + mt.NormalCone(Positive())
    certificate = mt.solve(problem, [5.0]).certificate
    assert certificate.verify(problem).assumptions == (
        "pull is monotone",
        "Positive is convex, and its projection is right",
    )
    shift[0] = 1.1
    assert not certificate.verify(problem)
    assert mt.solve(GAME).certificate.verify(GAME).assumptions == ()


@pytest.mark.parametrize("strategy", [mt.Tseng(), mt.Extragradient()])
@pytest.mark.parametrize("steps", [1, 30, 300])
def test_duality_gap_of_a_game_is_the_true_one(strategy, steps):
    result = mt.InertialHPE(strategy).solve(GAME, max_iter=steps)
    claimed = result.certificate.verify(GAME)["duality_gap"].value
    assert game_gap(A, result.x) <= claimed <= game_gap(A, result.x) + 1e-13


@pytest.mark.parametrize("steps", [1, 5, 50])
def test_gap_on_a_bounded_set_and_distance_under_strong_monotonicity(steps):
    M, q, solution = planted_lcp(8, modulus=0.4)
    problem = mt.VariationalInequality(mt.AffineMap(M, q), mt.Box(0, 2))
    result = mt.InertialHPE(mt.Extragradient()).solve(problem, max_iter=steps)
    report, force = result.certificate.verify(problem), M @ result.x + q
    worst = force @ result.x - linprog(force, bounds=(0, 2)).fun
    assert report["gap"].value == pytest.approx(worst)
    assert "duality_gap" not in report
    error = np.linalg.norm(result.x - solution)
    assert error <= report["solution_distance"].value <= 30 * error
    assert 0 < result.certificate.distance_lower_bound <= np.linalg.norm(solution)
    assert report["distance_lower_bound"].slack >= 0


def test_duality_gap_of_a_program_is_that_of_its_objectives():
    result = mt.InertialHPE(mt.Tseng()).solve(PROGRAM, tol=1e-2)
    x, y = PROGRAM.split(result)
    dual = -x @ x / 2 - np.where(y > 0, [1, 5, 9], [1, 0, -9]) @ y
    claimed = result.certificate.verify(PROGRAM)["duality_gap"].value
    assert claimed == pytest.approx(abs(PROGRAM.objective(result) - dual))


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
def test_exact_residual_is_the_rational_one(form):
    M, q, _ = planted_lcp(6)
    problem = mt.Complementarity(mt.AffineMap(form(M), q))
    result = mt.solve(problem, tol=1e-12)
    exact = np.vectorize(Fraction)
    force = exact(M) @ exact(result.x) + exact(q)
    square = sum(f**2 for f, x in zip(force, result.x, strict=True) if x > 0 or f < 0)
    bound = result.certificate.verify(problem, exact=True)["exact_residual"].value
    assert square <= Fraction(bound) ** 2 <= square * (1 + Fraction(1, 10**12))


@pytest.mark.parametrize("run", ["newton", "lifted"])
def test_exact_check_of_games_and_programs(run):
    problem, solve = RUNS[run]
    certificate = solve().certificate
    report = certificate.verify(problem, exact=True)
    assert report
    assert report["exact_residual"].value <= certificate.residual + 1e-15


def test_exact_check_sees_what_rounding_hid():
    problem = mt.AffineMap([[3.0]], [-1.0])  # 3 · fl(⅓) − 1 is zero in floats
    certificate = attrs.evolve(
        mt.solve(problem).certificate, triple=mt.EpsEnlargement([1 / 3], [0.0]), tol=1e-20
    )
    claim = certificate.verify(problem, exact=True)["exact_residual"]
    assert (claim.holds, claim.value) == (False, pytest.approx(2.0**-54))


def test_exact_check_refuses_what_it_cannot_do():
    for problem in (mt.LipschitzMap.from_function(np.tanh), mt.NormalCone(mt.Ball())):
        with pytest.raises(mt.UnsupportedError, match="exact=True"):
            mt.solve(problem, [1.0, 2.0]).certificate.verify(problem, exact=True)


def test_verify_runs_no_solver_code(tmp_path):
    mt.solve(GAME).certificate.save(tmp_path / "proof.npz")
    certificate, files = mt.Certificate.load(tmp_path / "proof.npz"), set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        assert certificate.verify(GAME, exact=True)
    finally:
        sys.setprofile(None)
    assert any("certificates" in name for name in files)
    assert not any("solvers" in name or "strategies" in name for name in files)
