"""Inputs that tempt a false claim or a false alarm, each with the right outcome."""

import itertools
from fractions import Fraction

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt

exact = np.vectorize(Fraction, otypes=[object])
UNIT_BALLS = {
    "inverse": mt.Subdifferential(mt.L2Norm()).inverse(),
    "conjugate": mt.Subdifferential(mt.Conjugate(mt.L2Norm())),
    "groups": mt.Subdifferential(mt.GroupL21Norm()).inverse(),
    "support": mt.Subdifferential(mt.Conjugate(mt.SupportFunction(mt.Ball()))),
    "scaled": (4 * mt.Subdifferential(mt.L2Norm(0.25))).inverse(),
}


def constant(*values):
    return mt.AffineMap(np.zeros((len(values),) * 2), values)


def claim(triple, **fields):
    """A certificate for `triple`, whose other numbers are consistent with it."""
    fields = {"x0": triple.y, "shape": triple.y.shape, "tol": 1e-6} | fields
    distance = float(np.linalg.norm(triple.y - fields["x0"]))
    residual = float(np.linalg.norm(triple.v))
    return mt.Certificate(
        triple=attrs.evolve(triple), residual=residual, distance=distance, **fields
    )


def cut_claim(cut, x0, radius, **fields):
    fields |= {"tol": None, "cut": cut, "distance_lower_bound": radius, "radius": radius}
    return claim(cut, x0=np.array(x0), **fields)


class Fixed(mt.Strategy):
    def __init__(self, make):
        self.make = make

    def propose(self, subproblem):
        return 1.0, self.make(subproblem.operator, subproblem.w)


@pytest.mark.parametrize("nearest", [False, True])
@pytest.mark.parametrize("size", [5.0, 5e6])
@pytest.mark.parametrize("ball", UNIT_BALLS)
def test_a_linear_objective_on_a_ball_written_as_an_inverse(ball, size, nearest):
    pull = size * np.array([0.6, -0.8])
    result = mt.solve(UNIT_BALLS[ball] - pull, [0, 0], tol=1e-14 * size, nearest=nearest)
    assert result.success or nearest
    assert_allclose(result.x, [0.6, -0.8], atol=1e-7)


def test_a_huge_step_cannot_make_a_zero_multiplier_look_right():
    problem = mt.Composite(mt.SquaredL2Norm(center=[1.0, 2.0]), h=mt.L2Norm(7.0), L=np.eye(2))
    long = Fixed(lambda operator, _: operator.triple([1, 2, 1e22, 2e22], 1e22))
    with pytest.raises(mt.VerificationError):
        mt.InertialHPE(long).solve(problem, [1.0, 2.0])


def test_a_small_conjugate_raises_no_alarm_under_extragradient_steps():
    problem = mt.AffineMap(np.eye(2), [-6, -8]) + mt.Subdifferential(mt.Conjugate(mt.L2Norm(1e-7)))
    result = mt.InertialHPE(mt.Extragradient()).solve(problem)
    assert result.success
    assert_allclose(result.x, [6e-8, 8e-8])


def test_a_target_that_cancels_counts_against_success():
    target = [3e13 + 0.7, 3e13]
    result = mt.solve(mt.Composite(mt.LeastSquares([[1.0], [-1.0]], target)))
    gradient = 2 * Fraction(result.x[0]) - Fraction(target[0]) + Fraction(target[1])
    assert not result.success or abs(gradient) <= 1e-6


@pytest.mark.parametrize("tilt", [2.0**-20, 2.0**-42])
def test_nearly_parallel_equations_are_solved_exactly(tilt):
    # They say x₁ + x₂ + x₃ = 3 and x₂ = x₃, however small the tilt.
    rows = mt.AffineSet([[1, 1, 1], [1, 1 + tilt, 1 - tilt]], [3, 3])
    problem = mt.AffineMap(np.eye(3), [-4, -1, 0]) + mt.NormalCone(rows)
    result = mt.solve(problem, tol=1e-9)
    error = np.linalg.norm(result.x - np.array([10, -0.5, -0.5]) / 3)
    assert result.success
    assert error <= result.certificate.verify(problem)["solution_distance"].value + 1e-15 < 1e-8


def test_the_gap_counts_rounding_times_the_width_of_the_set():
    problem = mt.VariationalInequality(mt.AffineMap([[7.0]], [-1.0]), mt.Box(-1e13, 1e13))
    result = mt.solve(problem, [1 / 7])
    y = Fraction(result.x[0])
    true = (7 * y - 1) * y + abs(7 * y - 1) * 10**13
    assert 1e-4 < true <= result.certificate.verify(problem)["gap"].value < 1


@pytest.mark.parametrize("step", [1e3, 1e7, 1e15])
@pytest.mark.parametrize("ball", UNIT_BALLS)
def test_the_worst_point_of_a_ball_is_not_optimal(ball, step):
    problem = UNIT_BALLS[ball] + constant(0.0, -2.0)
    operator = mt.Splitting(problem, (2,))
    triple = operator.extragradient_triple(operator.triple([0, -1], 1.0), [0, 1 + 2 * step], step)
    assert triple.eps == pytest.approx(4)
    assert not claim(attrs.evolve(triple, eps=0.0)).verify(problem)


def test_a_normal_that_is_nearly_right_proves_no_distance():
    problem = mt.NormalCone(mt.HalfSpace([0.0, 1.0], 0.0)) + constant(0.0, -1.0)  # solved by (t, 0)
    cut = mt.EpsEnlargement([0.0, 0.0], [1e-13, 0.0], 1e-200)
    assert not cut_claim(cut, [1e4, 0.0], 1e3).verify(problem)


@pytest.mark.parametrize("shape", [(0, 2), (0,), (), (1,), (2, -1), (10**12,), None, [2]])
def test_a_shape_that_is_not_the_problems_is_refused(shape):
    for y in (np.zeros((0, 2)), np.zeros(2)):
        forged = claim(mt.EpsEnlargement(y, y), shape=shape)
        assert not forged.verify(mt.QuadraticProgram(None, [1.0, -1.0]))


@pytest.mark.parametrize("step", [5e-324, 1e-310, 1e-20])
@pytest.mark.parametrize("function", [mt.Hinge(weight=0.4), mt.L1Norm(0.4)])
def test_a_step_that_is_lost_in_rounding_proves_nothing(function, step):
    problem = mt.Subdifferential(function)
    triple = mt.Splitting(problem, (1,)).triple([0.5], step)
    assert triple.v[0] == 0
    assert not claim(triple).verify(problem)
    assert not claim(triple, tol=None).verify(problem)


@pytest.mark.parametrize("field", ["tol", "residual", "distance", "radius", "multiplier_radius"])
@pytest.mark.parametrize("value", [np.inf, np.nan, -1.0, "0", np.zeros(2)], ids=repr)
def test_a_field_that_is_no_size_is_refused(field, value):
    problem = mt.AffineMap([[1.0]], [-1.0])
    assert not attrs.evolve(mt.solve(problem).certificate, **{field: value}).verify(problem)


@pytest.mark.parametrize("step", [1e-300, 1e-15, 1e-9])
@pytest.mark.parametrize("term", [0, mt.Subdifferential(mt.L1Norm(50.0))], ids=str)
def test_a_short_step_buys_no_room_in_the_criterion(term, step):
    far = Fixed(lambda operator, w: operator.triple(w + 30.0, step))
    steps = mt.InertialHPE(far, sigma=0.1).iterate(mt.AffineMap([[2.0]], [1.0]) + term, [1.0])
    try:
        assert next(steps, None) is None
    except mt.VerificationError as error:
        assert "inequality" in str(error)


def test_a_short_step_gets_its_true_share():
    # With the share that rounding leaves, v = F(y) = 1, the step would meet (9) exactly.
    problem = constant(1.0) + mt.Subdifferential(mt.L1Norm(0.05))
    short = Fixed(lambda operator, w: operator.triple(w - 1.0, 1e-30))
    step = next(mt.InertialHPE(short).iterate(problem, [5.0]))
    assert step.triple.v[0] == 1.05


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0.05}])
def test_a_triple_that_meets_the_tolerance_is_a_success_when_a_limit_strikes(limit):
    class Dawdling(mt.Strategy):
        def propose(self, subproblem):
            subproblem.offer(subproblem.operator.triple([2.0], 1.0))
            for _ in itertools.count() if "time_limit" in limit else ():
                subproblem.tick()
            return mt.Tseng().propose(subproblem)

    problem = mt.AffineMap([[1.0]], [-2.0])
    result = mt.InertialHPE(Dawdling()).solve(problem, [0.0], **limit)
    assert (result.status, result.x[0]) == (mt.Status.SOLVED, 2.0)
    assert result.certificate.verify(problem)


def test_no_outcome_is_returned_that_the_checker_refuses(monkeypatch):
    from monotone.checker.review import Checker

    monkeypatch.setattr(Checker, "_residual", lambda *_: mt.Claim("residual", False, "refused"))
    for problem in (mt.AffineMap([[1.0]], [-2.0]), constant(1.0)):
        status = mt.solve(problem, max_iter=30).status
        assert status not in (mt.Status.SOLVED, mt.Status.NO_SOLUTION)


def test_the_displacement_is_reported_and_is_true():
    problem = mt.AffineMap(np.eye(3), [-1, -0.9, -0.7]) + mt.NormalCone(mt.Simplex(0.7))
    result = mt.solve(problem, tol=1e-12)
    off = abs(exact(result.x).sum() - Fraction(0.7)) / 2
    assert off <= result.certificate.verify(problem).displacement < 1e-15


def test_a_tolerance_below_the_worst_case_of_a_long_sum_is_proved_carefully():
    rng = np.random.default_rng(0)
    turn = rng.standard_normal((400, 400))
    M, q = (turn - turn.T) / 20 + np.eye(400), rng.standard_normal(400)
    result = mt.solve(mt.AffineMap(M, q), tol=2e-13)
    assert result.success
    assert np.linalg.norm((exact(M[:20]) @ exact(result.x) + exact(q[:20])).astype(float)) <= 2e-13


def test_an_enlarged_triple_cannot_be_enlarged_again():
    operator = mt.Splitting(mt.AffineMap([[1.0]], [-3.0]) + mt.Subdifferential(mt.L1Norm()), (1,))
    enlarged = operator.extragradient_triple(operator.triple([2.0], 1.0), [-2.0], 1.0)
    with pytest.raises(mt.UnsupportedError, match="base must be"):
        operator.extragradient_triple(enlarged, [-2.0], 1.0)


def test_rounded_bounds_are_not_taken_for_an_intersections_own():
    both = mt.Intersection(mt.LInfBall(0.3, center=[1e12]), mt.Box(0, np.inf))
    top = 1e12 + 0.3
    assert abs(Fraction(top) - 10**12 - Fraction(0.3)) > 1e-5
    assert not mt.solve(mt.Subdifferential(mt.SupportFunction(both)) - top, [1.0], tol=1e-9).success


@pytest.mark.parametrize("side", [1, -1])
def test_a_matrix_that_is_nearly_symmetric_proves_no_distance_from_its_solution(side):
    skew = 2.0**-44
    matrix = np.array([[1, skew - 1], [-1 - skew, 1]])
    problem, far = mt.AffineMap(matrix), np.ones(2) / skew
    y = far + side * np.array([0.5, -0.5])
    cut = mt.Splitting(problem, (2,)).cocoercive_triple(far, y + matrix @ far, 1.0)
    assert not cut_claim(cut, [0.0, 0.0], 0.1).verify(problem)


def test_an_unbounded_program_has_no_gap_though_the_ends_of_its_rounding_have():
    class Line(mt.ConvexSet):
        def project(self, x):
            return x - x.mean()

        def support(self, v):
            return 0.0 if v[0] == v[1] else np.inf

    problem = constant(1.0, 1.0) + np.array([1e-17, -1e-17]) + mt.NormalCone(Line())
    report = claim(mt.EpsEnlargement(np.zeros(2), np.zeros(2))).verify(problem)
    assert report
    assert "gap" not in report


def test_a_subclass_with_another_resolvent_keeps_no_modulus():
    class Weak(mt.Subdifferential):
        def resolve(self, x, step):
            return super().resolve(x, step / 1000)

    assert Weak(mt.SquaredL2Norm()).strong_monotonicity == 0


def test_a_users_random_vector_does_not_hide_the_norm():
    spike = np.random.default_rng(0).standard_normal(50)
    matrix = 3 * np.eye(50) - 2 * np.outer(spike, spike) / (spike @ spike)
    assert mt.AffineMap(sp.csr_array(matrix)).lipschitz == pytest.approx(3)


def test_a_modulus_counts_the_rounding_of_its_space():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    gram = turn * np.logspace(0, -12, 4) @ turn.T
    space = mt.GramSpace((gram + gram.T) / 2)
    assert 0.6 < mt.AffineMap(0.7 * np.eye(4), space=space).strong_monotonicity <= 0.7
    big = float(int(1e16 / 3) | 1)  # 3·big rounds, which leaves a modulus of 0.0113
    skew = mt.AffineMap([[0.3, big], [-3 * big, 0.3]], space=mt.WeightedSpace([3.0, 1.0]))
    assert skew.strong_monotonicity <= 0.0113


def test_a_point_just_outside_the_domain_of_a_map_is_an_assumption():
    forward = mt.LipschitzMap.from_function(lambda x: x, domain=mt.Box(0, 1))
    for edge in (1.0, 1 + 2e-14):
        problem = forward + mt.NormalCone(mt.Box(edge, edge))
        report = mt.solve(problem, [0.5]).certificate.verify(problem)
        assert any("domain" in text for text in report.assumptions) == (edge > 1)


def test_printed_bounds_are_rounded_outwards():
    problem = mt.AffineMap([[1.0]])
    report = claim(mt.EpsEnlargement([1.2349], [1.2349]), tol=None).verify(problem)
    assert "within 1.24 " in report["solution_distance"].statement
    report = cut_claim(mt.EpsEnlargement([1e-6], [1e-6]), [1.2357], 1.2356).verify(problem)
    assert "within 1.23 " in report["no_solution"].statement


@pytest.mark.parametrize("seed", range(3))
def test_a_textbook_projection_is_not_probed_where_it_breaks(seed):
    def onto_simplex(x):
        falling = np.sort(x)[::-1]
        levels = (np.cumsum(falling) - 1) / np.arange(1, x.size + 1)
        return np.maximum(x - levels[falling > levels][-1], 0)

    target = np.random.default_rng(seed).standard_normal(20)
    cone = mt.NormalCone(mt.ConvexSet.from_projection(onto_simplex))
    result = mt.solve(mt.AffineMap(np.eye(20), -target) + cone, tol=1e-9)
    assert result.success
    assert_allclose(result.x, mt.Simplex().project(target), atol=1e-8)


def test_a_fine_grid_in_its_energy_norm_is_proved_to_many_digits():
    size = 1000
    stiffness = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(size, size), format="csr") * (size + 1)
    space = mt.GramSpace(stiffness)
    problem = mt.AffineMap.from_form(stiffness, -np.ones(size) / size, space=space)
    result = mt.solve(problem + mt.NormalCone(mt.Ball(0.1), space=space), tol=1e-10)
    assert result.success
    assert space.norm(result.x) == pytest.approx(0.1)
