"""Labels, masks, single precision, foreign proxes and operators, threads, files and consoles."""

import contextlib
import functools
import io
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pylops
import pyproximal as pp
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose

import monotone as mt
from monotone.printing import printable


def solved(problem, x0=None, tol=1e-9):
    result = mt.solve(problem, x0, tol=tol, time_limit=20)
    assert result.success
    assert result.certificate.verify(problem)
    return result.x


def nearest(center, *terms):
    return mt.Composite(mt.SquaredL2Norm(center=center), *terms)


def series(a, b, c, order="abc"):
    return pd.Series({"a": a, "b": b, "c": c}, dtype=float)[list(order)]


D = pd.DataFrame(np.diag([1.0, 2, 4]), index=list("abc"), columns=list("abc"))
CAB = list("cab")
LOAD, CAP, FAR = series(1, 4, 12, "cab"), series(1, 2, 3, "bca"), series(9, 9, 9)
ALIGNED = {
    "program": lambda: mt.QuadraticProgram(D, -LOAD),
    "rows": lambda: mt.QuadraticProgram(D, -9 * FAR, D.loc[CAB, list("bca")], None, LOAD[::-1]),
    "square": lambda: mt.AffineMap(D.loc[CAB], -LOAD),
    "quadratic": lambda: mt.Gradient(mt.Quadratic(D.loc[CAB], -LOAD)),
    "fit": lambda: mt.Gradient(mt.LeastSquares(D, LOAD.to_frame())),
    "equations": lambda: mt.Feasibility([mt.AffineSet(D, LOAD)]),
    "polyhedron": lambda: nearest(FAR, mt.Polyhedron(D[CAB], None, LOAD)),
    "box": lambda: mt.Feasibility([mt.Box(series(1, 2, 3), CAP)]),
    "half-space": lambda: nearest(series(1, 2, 5), mt.HalfSpace(series(0, 0, 1, "cab"), 3)),
    "weights": lambda: nearest(FAR, mt.L1Norm(9 - CAP)),
    "centre": lambda: mt.Composite(mt.SquaredL2Norm(LOAD, series(13, 5, 4)), mt.L1Norm(12), None),
    "bounds": lambda: mt.Complementarity(mt.AffineMap(D), CAP),
    "vector": lambda: mt.AffineMap(D) - LOAD,
    "shift": lambda: (2 * mt.AffineMap(D)).shift(CAP),
    "sum": lambda: mt.AffineMap(D) + 3 * mt.NormalCone(mt.Box(CAP, None)),
    "composed": lambda: nearest(FAR, None, mt.Box(None, LOAD), D[CAB]),
    "intersection": lambda: nearest(FAR, mt.Intersection(mt.Box(-FAR, 9), mt.Box(0, CAP))),
    "space": lambda: mt.AffineMap(D.loc[CAB, CAB], -LOAD, space=mt.WeightedSpace(FAR)),
}


@pytest.mark.parametrize("name", ALIGNED)
def test_labels_are_aligned(name):
    assert_allclose(solved(ALIGNED[name]()), [1, 2, 3], atol=1e-7)
    assert list(LOAD.index) == CAB


def test_a_start_and_an_answer_are_aligned_even_after_pickling():
    problem = pickle.loads(pickle.dumps(mt.Feasibility([mt.Box(-FAR, FAR)])))
    assert_allclose(solved(problem, CAP), [1, 2, 3])
    assert mt.QuadraticProgram(None, series(1, 10, 100)).objective(CAP) == 321


def test_the_objective_of_aligned_terms_is_aligned():
    problem = mt.Composite(mt.L1Norm(series(1, 10, 100)), h=mt.L1Norm(1000 * CAP))
    assert problem.objective([1, 0, 0]) == 1001


def test_tables_are_aligned_on_both_axes():
    table = pd.DataFrame([[1.0, 2], [3, 4]], index=["r", "s"], columns=["u", "v"])
    assert_allclose(mt.Box(table, table.iloc[::-1, ::-1] + 1).upper, [[2, 3], [4, 5]])


def test_other_labels_go_by_position_and_later_changes_do_nothing():
    assert_allclose(solved(mt.AffineMap(D, pd.Series([-1, -4, -12]))), [1, 2, 3])
    cap = CAP.copy()
    box = mt.Box(None, cap)
    cap[:] = 0
    assert_allclose(solved(nearest(FAR, box)), [1, 2, 3])


@pytest.mark.parametrize(
    "build",
    [
        lambda: mt.Box(pd.Series([0, 0, 1], list("aab")), pd.Series([2, 3, 4], list("aba"))),
        lambda: mt.AffineMap(D.loc[CAB], [1, 2, 3]),
        lambda: nearest(FAR, mt.Box([0, -1, -2], CAP)),
        lambda: mt.SaddlePoint(D, mt.Box([0, -1, -2], CAP)),
        lambda: mt.Box(0, CAP).in_space(mt.WeightedSpace(FAR)),
    ],
)
def test_an_order_that_would_be_a_guess_is_refused(build):
    with pytest.raises(mt.InputError, match="order"):
        build()


MASKED = np.ma.masked_equal([1.0, -9.0], -9.0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: mt.Box(MASKED, None),
        lambda: mt.MatrixGame([MASKED, [1, 2]]),
        lambda: mt.LipschitzMap.from_function(np.ma.log)([1.0, -1.0]),
        lambda: mt.AffineMap(sla.LinearOperator((2, 2), abs, dtype=float), MASKED),
    ],
)
def test_masked_entries_are_refused(build):
    with pytest.raises(mt.InputError, match="masked"):
        build()


def test_a_mask_that_hides_nothing_is_no_fault():
    assert mt.Box(np.ma.masked_invalid([1.0, 2.0]), None).contains([1, 2])


TARGET = np.array([1000.0, 2000.0])


def single(x):
    return np.float32(x) - np.float32(TARGET)


def operator_of(product, dtype):
    return sla.LinearOperator((2, 2), product, product, dtype=dtype)


@pytest.mark.parametrize(
    "problem",
    [
        mt.AffineMap(operator_of(np.float32, float), -TARGET),
        mt.AffineMap(operator_of(lambda x: np.float32(x).astype(float), np.float32), -TARGET),
        mt.LipschitzMap.from_function(lambda x: list(single(x))),
        mt.LipschitzMap.from_function(lambda x: pd.DataFrame(single(x))),
        mt.NashGame([single], [None], [2]),
    ],
)
def test_no_success_is_claimed_below_single_precision(problem):
    # The map gives exactly zero here, though the point is 3e-5 from the solution.
    assert not mt.solve(problem, TARGET + 2e-5, tol=1e-6, max_iter=5).success
    assert mt.solve(problem, TARGET + 1, tol=1e-1).success


def test_factors_of_a_single_precision_operator_are_no_better_than_it():
    A = pylops.aslinearoperator(operator_of(lambda x: np.float32(x / 3), np.float32))
    for term in (pp.L2(A, TARGET), pp.AffineSet(A, TARGET, 10)):
        result = mt.solve(mt.Composite(term), TARGET, tol=1e-8, max_iter=40)
        room = result.certificate.verify(mt.Composite(term)).displacement
        assert not result.success or np.linalg.norm(result.x - 3 * TARGET) <= room


def test_a_single_precision_jacobian_only_steers():
    F = mt.LipschitzMap.from_function(lambda x: x**3 - 2, jacobian=lambda x: np.float32(3 * x**2))
    assert_allclose(solved(F, [1.0], tol=1e-12), 2 ** (1 / 3), rtol=1e-12)


def test_stored_single_precision_data_are_exact():
    matrix = sla.aslinearoperator(np.float32([[1, 0], [0, 2]]))
    assert_allclose(solved(mt.AffineMap(matrix, -TARGET)), 1000)


def test_a_wrapper_that_borrows_our_name_gets_a_copy():
    @functools.wraps(mt.Box.project)
    def project(x):
        return np.maximum(x, 0, out=x)

    x = np.array([-1.0, 1.0])
    mt.ConvexSet.from_projection(project).project(x)
    assert x[0] == -1


C = np.array([3.0, -0.5, 1.5, 0.0])
ONES, SCALE = np.ones(4), pylops.Diagonal(np.array([1.0, 2, 1, 2]))
SOFT, CLIPPED, GRID = [2, 0, 0.5, 0], [1, 0, 1, 0], np.array([3.0, 0, 0, 0.5])
#: Each operator, with a centre, its prox there and its value at that prox, all worked out on paper.
PROXES = {
    "L1": (pp.L1(), C, SOFT, 2.5),
    "L2": (pp.L2(q=ONES), C, [1, -0.75, 0.25, -0.5], 0.9375),
    "L2 Op": (pp.L2(SCALE, ONES, niter=1), C, [2, 0.3, 1.25, 0.4], 0.63125),
    "L2Convolve": (pp.L2Convolve(np.ones(1), 0 * C, nfft=4), C, C / 2, 1.4375),
    "Quadratic": (pp.Quadratic(SCALE, niter=1), [2, 3, 2, 3], ONES, 3),
    "Huber": (pp.Huber(1.0), C, [2, -0.25, 0.75, 0], 1.8125),
    "HuberCircular": (pp.HuberCircular(1.0), [3, 4], [2.4, 3.2], 3.5),
    "Euclidean": (pp.Euclidean(), [3, 4], [2.4, 3.2], 4),
    "L21": (pp.L21(2), [3, 0, 4, 0.5], [2.4, 0, 3.2, 0], 4),
    "L21_plus_L1": (pp.L21_plus_L1(1.0, 0.0), [[3, 0], [4, 0.5]], [[2.4, 0], [3.2, 0]], 4),
    "Nuclear": (pp.Nuclear((2, 2)), GRID, [2, 0, 0, 0], 2),
    "singular values": (pp.SingularValuePenalty((2, 2), pp.L1()), GRID, [2, 0, 0, 0], 2),
    "NuclearBall": (pp.NuclearBall((2, 2), 1.0), GRID, [1, 0, 0, 0], 0),
    "Simplex": (pp.Simplex(4, 2.0), C, [1.75, 0, 0.25, 0], 0),
    "simplices": (pp.Simplex(4, 1.0, dims=(2, 2), axis=0), C, [1, 0.25, 0, 0.75], 0),
    "L1Ball": (pp.L1Ball(4, 2.0), C, [1.75, 0, 0.25, 0], 0),
    "EuclideanBall": (pp.EuclideanBall(0, 1), [3, 4], [0.6, 0.8], 0),
    "HalfSpace": (pp.HalfSpace(ONES, 0), C, C - 1, 0),
    "AffineSet": (pp.AffineSet(pylops.MatrixMult(ONES[None]), np.zeros(1), 1), C, C - 1, 0),
    "Hankel": (pp.Hankel((2, 2)), C, [3, 0.5, 0.5, 0], 0),
    "Intersection": (pp.Intersection(2, 1, 1.0), [3, 0], [2, 1], 0),
    "sets": (pp.GenericIntersectionProx([pp.Box(0, 5).box, pp.Box(-5, 1).box]), C, CLIPPED, 0),
    "Sum": (pp.Sum([pp.L1(), pp.Box(0, 1)]), C, [1, 0, 0.5, 0], 1.5),
    "VStack": (pp.VStack([pp.L1(), pp.Box(0, 1)], nn=[2, 2]), C, [2, 0, 1, 0], 2),
    "Orthogonal": (pp.Orthogonal(pp.L1(), pylops.Flip(4)), C, SOFT, 2.5),
    "scaled": (2.0 * pp.Box(0, 1), C, CLIPPED, 0),
    "tilted": (pp.Box(0, 1) + ONES, C, [1, 0, 0.5, 0], 1.5),
    "precomposed": (pp.Box(1, 3).precomposition(2.0, 1.0), C, CLIPPED, 0),
}


@pytest.mark.parametrize("name", PROXES)
def test_pyproximal_gives_right_answers_and_values(name):
    operator, center, x, value = PROXES[name]
    problem = nearest(center, operator)
    answer = solved(problem, tol=1e-7)
    assert_allclose(answer, x, atol=1e-6)
    misfit = np.sum(np.subtract(x, center) ** 2) / 2
    assert problem.objective(answer) == pytest.approx(misfit + value, abs=1e-5)


def test_pyproximals_conjugate_has_a_prox_but_no_value():
    problem = pickle.loads(pickle.dumps(nearest(C, pp.L1().H)))
    assert_allclose(solved(problem), [1, -0.5, 1, 0], atol=1e-8)
    with pytest.raises(mt.InputError, match="no value"):
        problem.objective(C)


class Halved(pp.L1):
    def prox(self, x, tau):
        return super().prox(x, tau / 2)


class Hard(pp.ProxOperator):
    def prox(self, x, tau):
        return x * (x * x > 2 * tau)


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (1.0 * pp.L0(), r"not convex.*prox\("),
        (pp.VStack([pp.L1(), pp.SCAD(1.0)], nn=[2, 2]), "not convex"),
        (pp.SingularValuePenalty((2, 2), pp.Log(1.0)), "not convex"),
        (-1.0 * pp.L1(), "not convex"),
        (pp.Quadratic(-SCALE), "not convex"),
        (pp.Nuclear((2, 2), np.array([1.0, 2])), "weights"),
        (pp.L1(lambda count: 1 / (1 + count)), "changes"),
        (pp.L1().chain(pp.Box(0, 1)), "separate terms"),
        (pp.Orthogonal(pp.L1(), SCALE), "identity"),
        (pp.RED(lambda x, _: x, (4,)), "denoiser"),
        (pp.Simplex(3, 1.0), "3 entries"),
        (pp.TV((4,)), r"prox\("),
        (Halved(), "where its value is"),
        (2.0 * Hard(), r"prox\("),
    ],
)
def test_a_wrong_or_non_convex_prox_is_refused(operator, cause):
    with pytest.raises(mt.InputError, match=cause):
        mt.solve(nearest(C, operator))


STEPS = np.arange(6.0)
TWICE = pylops.Diagonal(np.full((3, 2), 2.0))


@pytest.mark.parametrize("data", [STEPS, STEPS.reshape(3, 2)])
@pytest.mark.parametrize(
    "build",
    [
        lambda c: mt.AffineMap(TWICE, -2 * c),
        lambda c: mt.Gradient(mt.Quadratic(TWICE, -2 * c)),
        lambda c: mt.Complementarity(mt.AffineMap(TWICE), c),
        lambda c: nearest(0 * c, mt.AffineSet(TWICE, 2 * c)),
        lambda c: mt.QuadraticProgram(TWICE, 0 * c, TWICE, 2 * c),
        lambda c: mt.QuadraticProgram(TWICE, 0 * c, np.eye(6), c.ravel()),
    ],
)
def test_grid_operators_take_flat_data_and_grids(build, data):
    assert_allclose(solved(build(data), tol=1e-8).ravel(), STEPS, atol=1e-6)


def test_a_program_on_a_grid_has_an_objective_and_multipliers():
    program = mt.QuadraticProgram(TWICE, 0, TWICE, 2 * STEPS + 2)
    result = mt.solve(program, tol=1e-9)
    assert program.objective(result) == pytest.approx(91)
    assert_allclose(program.multipliers(result), -STEPS - 1, atol=1e-6)


def test_a_saddle_point_on_a_grid_takes_flat_terms():
    problem = mt.SaddlePoint(TWICE, mt.SquaredL2Norm(center=STEPS), mt.Box(np.ones(6), 1))
    assert_allclose(solved(problem)[:6], STEPS - 2, atol=1e-8)


def test_operators_need_no_adjoint():
    tall = sla.LinearOperator((3, 2), lambda x: np.array([x[0], x[1], x.sum()]), dtype=float)
    assert_allclose(solved(mt.Gradient(mt.LeastSquares(tall, [1, 2, 3]))), [1, 2], atol=1e-8)
    large = sla.LinearOperator((2500, 2500), lambda x: 2 * x, dtype=float)
    assert_allclose(solved(mt.Gradient(mt.Quadratic(large, -2))), 1, atol=1e-8)
    shift = sla.LinearOperator((2500, 2500), lambda x: np.roll(x, 1), dtype=float)
    with pytest.raises(mt.InputError, match="rmatvec"):
        mt.solve(mt.Gradient(mt.LeastSquares(shift, 1)))
    with pytest.raises(mt.InputError, match="not symmetric"):
        mt.QuadraticProgram(shift, 1)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_threads_share_a_resolvent(form):
    K, x = np.sin(np.arange(150.0**2) ** 2).reshape(150, 150), np.ones(150)
    resolvent, right = (
        mt.AffineMap(form(K - K.T)).resolvent(1),
        np.linalg.solve(np.eye(150) + K - K.T, x),
    )
    with ThreadPoolExecutor(3) as pool:
        assert_allclose(list(pool.map(resolvent, [x] * 600)), [right] * 600, atol=1e-10)


def test_threads_do_not_wait_for_one_anothers_constants():
    meeting = threading.Barrier(2, timeout=5)

    class Slow(mt.LipschitzMap):
        def __call__(self, x):
            return x

        @property
        def lipschitz(self):
            meeting.wait()
            return 1.0

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda F: F.lipschitz, [2 * Slow(), 3 * Slow()])) == [2, 3]


GAME = mt.MatrixGame([[3, -1], [-2, 1]])


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_saving_keeps_a_files_mode(tmp_path, mode):
    path = tmp_path / "proof.npz"
    path.touch()
    path.chmod(mode)
    mt.solve(GAME).certificate.save(path)
    assert path.stat().st_mode & 0o777 == mode


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_everything_prints_on_any_console(encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    problem = nearest(np.ones(5), mt.Intersection(mt.Ball(), mt.Box(0, 1)), mt.L1Norm(), np.eye(5))
    earlier = mt.solve(GAME)
    with contextlib.redirect_stdout(console):
        result = mt.solve(problem)
        report = result.certificate.verify(problem)
        with pytest.raises(mt.InputError) as refusal:
            mt.Ball(-1)
        for item in (
            *(earlier, earlier.plan, *earlier.plan, result, result.message, result.certificate),
            *(report, report.claims, report.assumptions, refusal.value, problem, GAME, GAME.matrix),
            *(GAME.operator, problem.inverse(), problem.yosida(1), problem.resolvent(1)),
            *(mt.Splitting(problem, (5,)), mt.FiniteDifferences((2, 3)), mt.GramSpace(np.eye(2))),
            *(mt.ProductSet([mt.Ball()] * 2, [1, 2]), mt.NotMonotoneWarning("⟨u, x⟩ < 0")),
        ):
            print(item, repr(item))
    console.seek(0)
    assert ("‖v‖" if encoding == "utf-8" else "||v||") in console.read()
    assert console.errors == "strict"


def test_symbols_are_spelled_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert printable("‖x₀‖ ≤ σ·Aᵀ") == "||x0|| <= sigma*A^T"
