"""Sets that are known by an oracle. Their twins in the catalogue are solved by projections."""

import itertools
import pickle
import time

import attrs
import numpy as np
import pytest
from gallery.plot_blotto import best_deployment, blotto
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import monotone as mt
from monotone.testing import CheckError, check

VI = mt.VariationalInequality


def corner(c):
    return np.where(c > 0, -1.0, 1.0)


def vertex(c):
    return np.eye(c.size)[c.argmin()]


def box(n):
    return mt.ConvexSet.from_oracle(corner, n)


def simplex(n):
    return mt.ConvexSet.from_oracle(vertex, n)


def ball(n):
    return mt.ConvexSet.from_oracle(lambda c: -c / np.linalg.norm(c), n)


def monotone_map(n, seed=0):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((2, n, n))
    return mt.AffineMap(A @ A.T / n + B - B.T + 0.1 * np.eye(n), 2 * rng.standard_normal(n))


F = monotone_map(8, seed=1)
ON_BOX = VI(F, box(8))


def box_gap(costs, y):
    return costs @ y + abs(costs).sum()


def solved(problem, *args, **options):
    result = mt.solve(problem, *args, **options)
    assert result.success, result.message
    assert result.certificate.verify(problem)
    return result


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 9), st.integers(-9, 9), st.integers(-6, 6))
def test_the_answer_is_that_of_the_projection_in_any_units(seed, n, force, length):
    forward, force, length = monotone_map(n, seed), 10.0**force, 10.0**length
    wide = mt.ConvexSet.from_oracle(lambda c: length * corner(c), n)
    result = solved(VI(lambda x: force * forward(x / length), wide))
    assert_allclose(result.x / length, mt.solve(VI(forward, mt.Box(-1, 1))).x, atol=1e-6)
    assert [choice.rule for choice in result.plan] == ["oracle"]


WEIGHTED = mt.WeightedSpace(np.arange(1.0, 9))
PLACES = {
    "curved": lambda C: F + mt.NormalCone(ball(8) if C is box else mt.Ball()),
    "nonlinear": lambda C: VI(lambda x: F(x) + np.exp(6 * x), C(8)),
    "shifted": lambda C: F + 3 * mt.NormalCone(C(8).shift(np.arange(8) / 4)),
    "pushed": lambda C: F + (mt.NormalCone(C(8)) + np.arange(8.0)),
    "weighted": lambda C: VI(mt.LipschitzMap.from_function(np.sinh, space=WEIGHTED) + 1.0, C(8)),
    "product": lambda C: VI(F, mt.ProductSet([C(3), C(5)], [3, 5])),
    "mixed": lambda C: VI(F, mt.ProductSet([mt.NonnegativeOrthant(), C(3), mt.Ball()], [2, 3, 3])),
    "cut": lambda C: VI(F, mt.Intersection(mt.HalfSpace(np.ones(8), -5), C(8))),
    "sum": lambda C: mt.Subdifferential(mt.L1Norm(0.5)) + F + mt.NormalCone(C(8)),
}


@pytest.mark.parametrize("build", PLACES.values(), ids=PLACES)
def test_the_set_can_stand_wherever_it_constrains_x(build):
    twin = mt.solve(build(lambda n: mt.Box(-np.ones(n), 1)))
    assert_allclose(solved(build(box)).x, twin.x, atol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        mt.NormalCone(box(8)).compose(np.eye(8)),
        mt.NormalCone(box(8)).inverse(),
        mt.NormalCone(mt.Intersection(box(8), ball(8))),
        mt.Subdifferential(mt.Distance(box(8))),
        ON_BOX + mt.Subdifferential(mt.Distance(ON_BOX.C)),
        mt.NormalCone(box(8)).yosida(1.0),
    ],
)
def test_other_places_are_refused(term):
    with pytest.raises(mt.UnsupportedError, match="can only constrain x"):
        mt.solve(F + term)


def test_a_subclass_needs_only_argmin():
    @attrs.frozen
    class Cube(mt.ConvexSet):
        half: float

        def argmin(self, c):
            return self.half * corner(c)

    target = np.array([[3, 0.5], [-1, -7]])
    result = solved(VI(lambda x: x - target, Cube(2.0)), np.zeros((2, 2)))
    assert_allclose(result.x, target.clip(-2, 2), atol=1e-9)
    assert_allclose(Cube(2.0).project(target), target.clip(-2, 2), atol=1e-12)
    assert Cube(2.0).support(target) == 23
    assert Cube(2.0).contains([2, 0.3]) and not Cube(2.0).contains([2.001, 0.3])
    with pytest.raises(TypeError, match="abstract"):
        type("Nothing", (mt.ConvexSet,), {})()


def test_a_projection_outranks_a_method_named_argmin():
    class Base(mt.ConvexSet):
        def argmin(self):
            return "something else"

    class Old(Base):
        def project(self, x):
            return np.clip(x, -1, 1)

    assert "oracle" not in [choice.rule for choice in solved(VI(F, Old())).plan]


@pytest.mark.parametrize("solver", [mt.InertialHPE, mt.InertialStrongPP])
def test_every_step_meets_the_criterion_with_its_true_eps(solver):
    steps, F = [], monotone_map(40)
    assert solver(mt.ColumnGeneration()).solve(VI(F, box(40)), callback=steps.append).success
    assert max(step.triple.eps for step in steps) > 1e-6
    for step in steps:
        (y, v, eps), w, lam = attrs.astuple(step.triple, recurse=False)[:3], step.w, step.lam
        assert abs(y).max() <= 1 + 1e-15
        assert box_gap(F(y) - v, y) <= eps + 1e-12
        squares = [x @ x for x in (lam * v + y - w, lam * v, y - w)]
        assert squares[0] + 2 * lam * eps <= 0.81 * (squares[1] + squares[2])


@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-11])
def test_tol_bounds_the_gap(tol):
    result = solved(ON_BOX, tol=tol)
    gap = box_gap(F(result.x), result.x)
    assert gap <= result.certificate.verify(ON_BOX)["gap"].value <= tol


def test_a_tol_below_rounding_stalls():
    result = mt.solve(ON_BOX, tol=1e-20)
    assert result.status is mt.Status.STALLED
    assert box_gap(F(result.x), result.x) < 1e-12


def test_limits_resume_and_warm_starts():
    calls = []
    problem = VI(
        monotone_map(30), mt.ConvexSet.from_oracle(lambda c: calls.append(1) or corner(c), 30)
    )
    whole, cold_calls = solved(problem), len(calls)
    for limit in ({"max_iter": 0}, {"max_iter": 1}, {"time_limit": 0}):
        cut_short = mt.solve(problem, **limit)
        assert not cut_short.success
        assert cut_short.certificate.verify(problem)
        assert_allclose(solved(problem, resume=cut_short).x, whole.x, atol=1e-8)
    calls.clear()
    solved(problem, warm_start=pickle.loads(pickle.dumps(whole)))
    assert len(calls) < cold_calls
    smaller = VI(problem.F, mt.ConvexSet.from_oracle(lambda c: corner(c) / 2, 30))
    assert abs(solved(smaller, warm_start=whole).x).max() == pytest.approx(0.5)
    with pytest.raises(mt.InputError, match="another problem"):
        mt.solve(smaller, resume=whole)


def test_a_slow_oracle_meets_the_time_limit():
    slow = mt.ConvexSet.from_oracle(lambda c: time.sleep(0.01) or corner(c), 100)
    assert mt.solve(VI(monotone_map(100), slow), time_limit=0.05).status is mt.Status.TIME_LIMIT


def test_nearest_on_a_face_of_solutions():
    x0, costs = np.array([3, 0.2, -0.4, -5, 0.9]), np.array([1.0, 0, 0, 0, -1e-6])
    result = solved(VI(lambda x: costs, box(5)), x0, nearest=True)
    assert_allclose(result.x, [-1, 0.2, -0.4, -1, 1], atol=1e-9)
    assert result.certificate.distance_lower_bound == pytest.approx(result.certificate.distance)
    assert_allclose(solved(mt.NormalCone(box(5)), x0, nearest=True).x, x0.clip(-1, 1), atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_nearest_in_a_degenerate_game(seed):
    rng = np.random.default_rng(seed)
    A, x0 = np.tile(rng.integers(-2, 3, (8, 8)), (2, 2)), rng.random(32)
    game = VI(mt.SaddleMap(A.T), mt.ProductSet([simplex(16)] * 2))
    twin = mt.solve(mt.MatrixGame(A), x0, nearest=True)
    assert_allclose(solved(game, x0, nearest=True).x, twin.x, atol=1e-6)


def test_nearest_claims_no_more_digits_than_a_curved_set_shows():
    x0 = np.array([0.6, 0.8, 0]) * 1.001
    result = mt.solve(VI(lambda x: x - [3, 4, 0], ball(3)), x0, nearest=True, tol=1e-12)
    assert not result.success or np.linalg.norm(result.x - x0 / 1.001) <= 1e-10


def test_a_small_blotto_game_agrees_with_its_matrix():
    prizes = np.array([1, 2, 4])
    plans = np.array([p for p in itertools.product(range(7), repeat=3) if sum(p) == 6])
    losses = np.sign(plans - plans[:, None]) @ prizes
    game = blotto(6, prizes)
    first, _ = game.split(solved(game))
    # The table's worst loss against any plan is the value of the matrix game.
    against = np.sign(plans[:, :, None] - np.arange(7)) * prizes[:, None]
    matrix_game = mt.MatrixGame(losses)
    value = matrix_game.value(mt.solve(matrix_game))
    assert (against * first).sum(axis=(1, 2)).max() == pytest.approx(value, abs=1e-9)


def test_blotto_with_thirty_troops():
    game = blotto(30, np.ones(6))
    result = solved(game, tol=1e-6)
    gaps = [
        np.sum(costs * (table - best_deployment(costs)))
        for costs, table in zip(game.split(game.F(result.x)), game.split(result), strict=True)
    ]
    assert sum(gaps) <= result.certificate.verify(game)["duality_gap"].value <= 1e-6


def test_f_may_end_at_the_boundary():
    costs = np.array([0.0, 1, 2, 5])
    result = solved(VI(lambda x: np.log(x) + costs, simplex(4)))
    assert_allclose(result.x, np.exp(-costs) / np.exp(-costs).sum(), rtol=1e-6)


def test_an_lp_solver_and_random_ties_will_do():
    rng = np.random.default_rng(0)
    by_lp = mt.ConvexSet.from_oracle(lambda c: linprog(c, bounds=(-1, 1)).x, 8)
    assert_allclose(solved(VI(1e-9 * F, by_lp)).x, mt.solve(ON_BOX).x, atol=1e-5)
    fickle = mt.ConvexSet.from_oracle(
        lambda c: np.eye(6)[rng.choice(np.flatnonzero(c == c.min()))], 6
    )
    assert_allclose(solved(VI(lambda x: x, fickle)).x, 1 / 6)


def test_the_papers_strategy_works_through_the_projection():
    problem = VI(mt.AffineMap([[1, 1], [-1, 1]], [-3, 0]), box(2))
    result = mt.InertialHPE(mt.Tseng()).solve(problem, tol=1e-7)
    assert result.success and result.certificate.verify(problem)
    assert_allclose(result.x, [1, 1], atol=1e-6)
    with pytest.raises(mt.UnsupportedError, match="no set that is known by an oracle"):
        mt.InertialHPE(mt.ColumnGeneration()).solve(F)


def test_a_map_that_is_not_monotone_is_noticed():
    with pytest.warns(mt.NotMonotoneWarning):
        mt.solve(VI(lambda x: F(x) - 9 * x, box(8)))


WRONG = {
    "maximises": lambda c: -corner(c),
    "ignores signs": lambda c: vertex(abs(c)),
    "greedy": lambda c: np.where(np.cumsum(c) > 0, -1.0, 1.0),
}


@pytest.mark.parametrize("argmin", WRONG.values(), ids=WRONG)
def test_check_catches_an_oracle_that_does_not_minimise(argmin):
    wrong = mt.ConvexSet.from_oracle(argmin, 8)
    for whole in (wrong, mt.ProductSet([box(2), wrong.shift(1.0)]), VI(F, wrong)):
        with pytest.raises(CheckError, match="minimising") as caught:
            check(whole)
        c, x, better = map(caught.value.counterexample.get, ("c", "x", "better"))
        assert c @ better < c @ x
    check(ON_BOX)


@pytest.mark.parametrize("argmin", WRONG.values(), ids=WRONG)
def test_a_run_that_sees_a_contradiction_raises(argmin):
    with pytest.raises(mt.OracleError, match="contradicts itself") as caught:
        mt.solve(VI(F, mt.ConvexSet.from_oracle(argmin, 8)))
    given_point, better = caught.value.points
    assert caught.value.costs @ better < caught.value.costs @ given_point


@pytest.mark.parametrize(
    ("argmin", "error"),
    [(lambda c: c[:3], "shape"), (lambda c: c * np.nan, "NaN"), (3, "argmin is a int")],
)
def test_unusable_oracles_are_named(argmin, error):
    with pytest.raises(mt.InputError, match=error):
        mt.solve(VI(F, mt.ConvexSet.from_oracle(argmin, 8)))


def forged(certificate, y=None, **changes):
    triple = certificate.triple
    mixtures = (attrs.evolve(triple.evidence.mixtures[0], **changes),)
    evidence = attrs.evolve(triple.evidence, normal=None, mixtures=mixtures if y is None else ())
    triple = attrs.evolve(triple, evidence=evidence, y=triple.y if y is None else y)
    return attrs.evolve(certificate, triple=triple)


def test_both_halves_of_the_proof_are_tested():
    certificate = solved(ON_BOX).certificate
    mixture = certificate.triple.evidence.mixtures[0]
    assert forged(certificate).verify(ON_BOX)
    assert "its oracle" in " ".join(certificate.verify(ON_BOX).assumptions)
    for change in (
        {"weights": mixture.weights[::-1].copy()},
        {"weights": -mixture.weights},
        {"weights": 0 * mixture.weights},
        {"witnesses": -mixture.witnesses},
        {"lengths": mixture.lengths[1:]},
    ):
        assert not forged(certificate, **change).verify(ON_BOX)
    # Outside the set, where F vanishes, the gap is zero.
    outside = np.linalg.solve(F.matrix.explicit(), -F.offset)
    assert abs(outside).max() > 1
    assert not forged(certificate, y=outside).verify(ON_BOX)
    # A larger set has the same points, and better ones.
    known = {w.tobytes() for w in mixture.witnesses.reshape(-1, 8)}
    larger = mt.ConvexSet.from_oracle(
        lambda c: corner(c) * (1 if c.tobytes() in known else 1 + 1e-7), 8
    )
    assert "ε is" in str(certificate.verify(VI(F, larger)))


@pytest.mark.parametrize("place", ["product", "mixed", "cut"])
def test_certificates_save_and_load(tmp_path, place):
    problem = PLACES[place](box)
    certificate = mt.solve(problem).certificate
    certificate.save(tmp_path / "proof")
    loaded = mt.Certificate.load(tmp_path / "proof")
    assert loaded.verify(problem)
    np.testing.assert_equal(attrs.asdict(loaded), attrs.asdict(certificate))


TARGET = np.linspace(-1.4, 1.3, 10)
SHARES = np.arange(1.0, 10) / 45


@pytest.mark.parametrize(
    ("forward", "convex_set", "answer"),
    [
        (lambda x: x - 1e8 - TARGET, box(10).shift(1e8), 1e8 + TARGET.clip(-1, 1)),
        (lambda x: x - np.r_[SHARES, -1e15], simplex(10), np.r_[SHARES, 0]),
        (lambda x: x - TARGET, mt.ConvexSet.from_oracle(lambda c: 1e6 * corner(c), 10), TARGET),
        (lambda x: x + 1, mt.ConvexSet.from_oracle(lambda c: c < 0, 10), np.zeros(10)),
    ],
    ids=["far from the origin", "one huge cost", "very wide", "only zero"],
)
def test_sizes_that_cost_no_digits_excuse_no_error(forward, convex_set, answer):
    assert_allclose(solved(VI(forward, convex_set)).x, answer, rtol=0, atol=1e-5)


@pytest.mark.parametrize("argmin", [lambda c: vertex(-c), lambda c: c / np.linalg.norm(c)])
def test_a_flipped_sign_is_caught_though_its_first_point_is_fixed(argmin):
    with pytest.raises(mt.OracleError):
        mt.solve(VI(lambda x: x + np.arange(4.0), mt.ConvexSet.from_oracle(argmin, 4)))


def test_a_miss_that_the_mixture_shows_counts_against_the_gap():
    problem = VI(lambda x: np.array([1, 1 + 1e-8]) + 0 * x, simplex(2))
    certificate = solved(VI(lambda x: x, simplex(2))).certificate
    known = {w.tobytes() for w in certificate.triple.evidence.mixtures[0].witnesses.reshape(-1, 2)}
    sloppy = mt.ConvexSet.from_oracle(lambda c: vertex(c) if c.tobytes() in known else [0, 1], 2)
    triple = attrs.evolve(forged(certificate).triple, v=np.zeros(2), eps=1.0)
    bare = {"tol": None, "residual": 0.0, "cut": None, "distance_lower_bound": 0.0}
    report = attrs.evolve(certificate, triple=triple, **bare).verify(VI(problem.F, sloppy))
    assert report["gap"].value >= 0.5e-8


def test_constraints_that_the_set_cannot_meet():
    problem = VI(lambda x: x, mt.Intersection(simplex(4), mt.Box(0, 0.2)))
    result = mt.solve(problem)
    assert result.cause == "infeasible"
    assert result.certificate.verify(problem)
    assert solved(VI(lambda x: x, mt.Intersection(simplex(4), mt.Box(0, 0.25)))).x.max() < 0.2501


def test_a_large_force_excuses_no_miss_of_a_limit():
    small = mt.ConvexSet.from_oracle(lambda c: 1e-3 * vertex(c), 4)
    pull = 1e12 * np.array([0.9, 0.5, -0.2, 0.1])
    result = solved(VI(lambda x: 1e15 * x - pull, mt.Intersection(small, mt.Box(0, 3e-4))))
    assert_allclose(result.x, [3e-4, 3e-4, 1e-4, 3e-4], rtol=1e-5)
