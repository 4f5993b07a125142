"""The choice of a strategy, what users pass, and what happens while it runs."""

import logging
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from samples import Counted, game_gap, lcp, planted_lcp, uniform
from scipy.sparse.linalg import aslinearoperator

import monotone as mt
from monotone.linear import factorisation
from monotone.linear.systems import ShiftedSystem
from monotone.strategies.newton import NewtonRun

SMALL = np.array([[2, 1, 0], [0, 3, 1], [1, 0, 2]])
FORMS = [
    lambda a: a.tolist(),
    *(lambda a, kind=kind: a.astype(kind) for kind in (int, np.uint8, np.float32)),
    np.asfortranarray,
    pd.DataFrame,
    *(
        getattr(sp, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("matrix", "array")
    ),
    lambda a: sp.csr_matrix(a).todense(),
    lambda a: aslinearoperator(a.astype(float)),
]


@pytest.mark.parametrize("form", FORMS)
def test_every_type_gives_the_float64_answer(form):
    assert game_gap(SMALL, mt.solve(mt.MatrixGame(form(SMALL)), tol=1e-10).x) <= 2e-10
    program = mt.QuadraticProgram(
        form(np.eye(3, dtype=int)), np.zeros(3, np.uint8), form(SMALL), [3, 4, 3], [3, 4, 3]
    )
    assert_allclose(mt.solve(program, np.float32([1, 2, 3]), tol=1e-10).x, np.ones(3))


@pytest.mark.parametrize(
    "strategy", [mt.Automatic(), mt.Tseng(), mt.Extragradient(), mt.Accelerated()]
)
def test_aliasing_does_no_harm(strategy):
    buffer, x0 = np.empty(2), np.array([3.0, -2.0])
    x0.setflags(write=False)

    def in_place(x):
        value, x[:] = x.copy(), np.nan
        return value

    clean, *others = (
        mt.InertialHPE(strategy).solve(mt.VariationalInequality(F, mt.Box([1, -5], 5)), x0)
        for F in (np.copy, lambda x: x, lambda x: np.add(x, 0, out=buffer), in_place)
    )
    assert_allclose(clean.x, [1, 0], atol=1e-6)
    for other in others:
        assert_array_equal(other.x, clean.x)


def test_callers_arrays_are_neither_changed_nor_shared():
    A, x0 = sp.coo_array(([1.0, 2, 0, 4], ([0, 0, 1, 1], [0, 0, 0, 1]))), np.full(4, 0.5)
    game = mt.MatrixGame(A)
    result = mt.solve(game, x0)
    assert (list(A.data), list(x0), x0.flags.writeable) == ([1, 2, 0, 4], [0.5] * 4, True)
    A.data[:] = x0[:] = result.x[:] = 7
    assert result.certificate.verify(game)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": [1, 2]}, "x0 has shape"),
        ({"x0": np.full(8, np.nan)}, "x0 contains NaN"),
        ({"x0": np.full(8, 1j)}, "x0 is complex"),
        ({"x0": "start"}, "x0"),
        ({"tol": -1}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"radius": 0}, "radius"),
        ({"callback": 3}, "callback"),
        ({"resume": np.zeros(8)}, "resume"),
        ({"problem": mt.Simplex()}, "problem.*NormalCone"),
        ({"problem": mt.NormalCone(mt.Simplex())}, "x0 is needed"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(mt.InputError, match=words):
        mt.solve(**{"problem": lcp()[0], **options})


def chain(n):
    return sp.diags([-1.0, 2.5, -1.2], [-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize(
    ("problem", "x0", "chosen"),
    [
        (mt.NormalCone(mt.Ball()), [3, 4], "ExactResolvent"),
        (lcp()[0], None, "SemismoothNewton"),
        (mt.QuadraticProgram(None, [1, 1], [[1, 2], [2, 1]], 1, 2), None, "InteriorPoint"),
        (mt.LipschitzMap.from_function(np.arctan), np.ones(5000), "by entry"),
        (
            mt.LipschitzMap.from_function(lambda x: np.arctan(x) + x.mean()),
            np.ones(5000),
            "averaged extragradient",
        ),
        (
            mt.Complementarity(mt.AffineMap(aslinearoperator(chain(900) + chain(900).T), -1)),
            None,
            "momentum",
        ),
        (
            mt.MatrixGame(sp.random(12_000, 12_000, 5e-4, random_state=np.random.default_rng(0))),
            None,
            "primal–dual",
        ),
    ],
)
def test_solve_says_what_it_chose(problem, x0, chosen):
    result = mt.solve(problem, x0, tol=1e-4)
    assert result.success
    assert chosen in result.method
    assert result.method in str(result)
    assert len(str(result).splitlines()) < 10


def test_solve_falls_back_when_a_strategy_stalls(monkeypatch):
    def stall(*_):
        raise mt.Stalled("on purpose")

    monkeypatch.setattr(NewtonRun, "propose", stall)
    problem, solution = lcp()
    result = mt.solve(problem)
    assert "SemismoothNewton → InteriorPoint" in result.method
    assert_allclose(result.x, solution, atol=1e-6)


def test_a_wrong_jacobian_costs_time_but_not_the_answer():
    F = mt.LipschitzMap.from_function(lambda x: x**3 + x - 2, jacobian=lambda x: -np.eye(2))
    assert_allclose(mt.solve(F + mt.NormalCone(mt.Ball(9.0)), [5.0, -3.0]).x, [1, 1], atol=1e-6)


def test_factors_that_would_not_fit_are_not_attempted(monkeypatch):
    monkeypatch.setattr(factorisation, "memory_allowance", lambda: 1e4)
    monkeypatch.setattr(np.linalg, "cholesky", None)
    result = mt.solve(mt.MatrixGame(uniform(60)))
    assert "Accelerated" in result.method
    assert game_gap(uniform(60), result.x) <= 2e-6


@pytest.mark.parametrize("form", [lambda J: J.toarray(), sp.csr_array, aslinearoperator, None])
def test_newton_takes_any_kind_of_jacobian(form):
    K, solution = chain(600), np.maximum(np.sin(np.arange(600) / 9), 0)
    load = K @ solution + solution**3 - (solution == 0)
    jacobian = form and (lambda x: form(K + sp.diags(3 * x**2)))
    F = mt.LipschitzMap.from_function(lambda x: K @ x + x**3 - load, jacobian=jacobian)
    result = mt.InertialHPE(mt.SemismoothNewton()).solve(
        mt.Complementarity(F), np.zeros(600), tol=1e-12
    )
    assert result.success
    assert_allclose(result.x, solution, atol=1e-11)


def test_sparse_input_stays_sparse():
    n = 30_000
    problems = [
        mt.Complementarity(mt.AffineMap(chain(n), np.sin(np.arange(n)))),
        mt.QuadraticProgram(sp.identity(n), np.sin(np.arange(n)), chain(n), -0.5, 0.5),
    ]
    tracemalloc.start()
    try:
        assert all(mt.solve(problem).success for problem in problems)
        assert tracemalloc.get_traced_memory()[1] < 1e8  # one dense matrix would take 7 GB
    finally:
        tracemalloc.stop()


def test_no_vector_is_kept_per_step():
    game, peaks = mt.MatrixGame(uniform(2, 2000)), []
    for steps in (50, 1000):
        tracemalloc.start()
        assert (
            mt.InertialStrongPP(mt.Tseng()).solve(game, tol=0, max_iter=steps).iterations == steps
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 20 * 2000 * 8


@pytest.mark.parametrize("strategy", [mt.Automatic(), mt.Accelerated()])
def test_badly_scaled_problems_are_solved_in_the_users_units(strategy):
    M, q, solution = planted_lcp(30, modulus=0.1)
    units = np.logspace(-4, 4, 30)
    M, q = units[:, None] * M * units, units * q
    result = mt.InertialHPE(strategy).solve(mt.Complementarity(mt.AffineMap(M, q)), tol=1e-9)
    assert np.linalg.norm(np.minimum(result.x, M @ result.x + q)) <= 1e-9
    assert_allclose(result.x * units, solution, atol=1e-4)


@pytest.mark.parametrize("solve", [mt.solve, mt.InertialHPE(mt.Accelerated()).solve])
def test_a_black_box_game_takes_few_evaluations(solve):
    A = uniform(200)
    F = Counted(lambda z: np.r_[A @ z[200:], -A.T @ z[:200]])
    strategies = mt.ProductSet([mt.Simplex(), mt.Simplex()], [200, 200])
    result = solve(mt.VariationalInequality(F, strategies), np.full(400, 1 / 200))
    assert game_gap(A, result.x) <= 2e-6
    assert F.calls <= 25_000


def test_warm_starts_save_work(monkeypatch):
    made, factor = [], ShiftedSystem.factor
    monkeypatch.setattr(ShiftedSystem, "factor", lambda *args: made.append(1) or factor(*args))

    def counted(*args, **options):
        made.clear()
        return mt.solve(*args, **options), len(made)

    rows, cost = np.r_[uniform(20, 40), np.eye(40)], uniform(1, 40, 1)[0]
    families = [
        lambda t: mt.QuadraticProgram(np.eye(40), (5 + t) * cost, rows, -0.3, 0.3),
        lambda t: mt.MatrixGame(uniform(80) + t * uniform(80, seed=1)),
    ]
    for family in families:
        earlier, problem = mt.solve(family(0)), family(1e-3)
        (cold, many), (warm, few) = counted(problem), counted(problem, warm_start=earlier)
        assert warm.evaluations < cold.evaluations
        assert few < 0.6 * many
        assert_allclose(warm.x, cold.x, atol=1e-4)
        assert warm.certificate.verify(problem)
    with pytest.raises(mt.InputError, match="warm_start"):
        mt.solve(families[0](0), warm_start=earlier)


@pytest.mark.parametrize("memory", [1, 4])
@pytest.mark.parametrize("declared", [True, False])
def test_a_resumed_run_is_the_same_run(memory, declared):
    M, q, _ = planted_lcp(8)
    F = mt.AffineMap(M, q) if declared else mt.LipschitzMap.from_function(lambda x: M @ x + q)
    problem, solver = (
        mt.Complementarity(F),
        mt.InertialStrongPP(mt.Tseng(), 0.8, 0.3, lambda k: 0.1 / (k + 1), memory),
    )
    whole, half = (solver.solve(problem, np.ones(8), max_iter=steps) for steps in (40, 15))
    rest = solver.solve(problem, resume=half, max_iter=25)
    assert_array_equal(rest.history["residual"], whole.history["residual"])
    assert_array_equal(rest.certificate.x0, np.ones(8))
    assert rest.certificate.distance_lower_bound == whole.certificate.distance_lower_bound
    with pytest.raises(mt.InputError, match="another problem"):
        solver.solve(mt.Complementarity(2 * F), resume=half)
    with pytest.raises(mt.InputError, match="same solver"):
        mt.InertialHPE(mt.Tseng()).solve(problem, resume=half)


@pytest.mark.parametrize(
    "strategy",
    [mt.Automatic(), mt.Accelerated(), mt.SemismoothNewton(), mt.InteriorPoint(), mt.Tseng()],
)
def test_the_time_limit_holds_inside_inner_solvers(monkeypatch, strategy):
    M, q, _ = planted_lcp(40)
    F = Counted(lambda x: M @ x + q)
    monkeypatch.setattr(
        time, "perf_counter", lambda: float(F.calls)
    )  # each evaluation takes a second
    problem = mt.Complementarity(F)
    result = mt.InertialHPE(strategy).solve(problem, np.ones(40), tol=1e-12, time_limit=20)
    assert (result.status, result.success) == (mt.Status.TIME_LIMIT, False)
    assert F.calls <= 26
    assert result.certificate.verify(problem)


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 1}, {"time_limit": 0}])
def test_a_limit_returns_the_best_certificate(limit):
    game = mt.MatrixGame(uniform(30))
    result = mt.solve(game, tol=1e-12, **limit)
    assert not result.success
    assert result.certificate.tol is None
    assert result.certificate.residual <= result.history["residual"].min(initial=np.inf)
    assert result.certificate.verify(game)


def fail_with(kind):
    def fail(x):
        raise kind

    return fail


@pytest.mark.parametrize(
    "strategy", [mt.Automatic(), mt.Tseng(), mt.Accelerated(), mt.InteriorPoint()]
)
@pytest.mark.parametrize(
    ("then", "kind"),
    [
        (fail_with(KeyboardInterrupt), KeyboardInterrupt),
        (fail_with(KeyError), KeyError),
        (fail_with(ZeroDivisionError), ZeroDivisionError),
        (lambda x: x * np.nan, mt.NonFiniteError),
    ],
)
def test_errors_propagate_with_the_result_so_far(strategy, then, kind):
    M, q, solution = planted_lcp(4, modulus=0.5)
    solver, sound = mt.InertialHPE(strategy), mt.Complementarity(lambda x: M @ x + q)
    with pytest.raises(kind) as caught:
        solver.solve(mt.Complementarity(Counted(sound.F, 10, then)), np.ones(4), tol=1e-13)
    partial = caught.value.result
    assert partial.status is mt.Status.INTERRUPTED
    assert partial.certificate.verify(sound)
    assert_allclose(solver.solve(sound, resume=partial).x, solution, atol=1e-5)


def test_a_callback_sees_each_step_and_can_stop():
    seen = []
    result = mt.InertialHPE(mt.Tseng()).solve(
        lcp()[0], callback=lambda step: seen.append(step) or step.k == 4
    )
    assert (result.status, result.iterations) == (mt.Status.INTERRUPTED, 5)
    frame = pd.DataFrame(result.history)
    assert list(frame.iteration) == [0, 1, 2, 3, 4]
    assert_allclose(frame.residual, [np.linalg.norm(step.triple.v) for step in seen])
    assert (frame.sigma_ratio <= 0.9).all()


def test_progress_bar_and_log(capsys, caplog):
    with caplog.at_level(logging.DEBUG, "monotone"):
        result = mt.solve(lcp()[0], progress=True)
    assert f"residual={result.certificate.residual:.2e}" in capsys.readouterr().err
    assert len(caplog.records) == len(result.plan) + result.iterations + 1


def test_plots_compare_results():
    problem = lcp()[0]
    results = mt.solve(problem), mt.InertialHPE(mt.Extragradient()).solve(problem)
    figure = results[0].plot(results[1], labels=["$a", "b"])
    figure.canvas.draw()
    for panel, column in zip(
        figure.axes, ["residual", "eps", "sigma_ratio", "distance_lower_bound"], strict=True
    ):
        for line, result in zip(panel.lines, results, strict=True):
            assert_array_equal(line.get_ydata(), result.history[column])
    with pytest.raises(mt.InputError, match="labels"):
        mt.plot(*results, labels=["one"])


def test_notebook_views_keep_names_as_text():
    name = {"__repr__": lambda _: "<script>x</script>"}
    operator = type("Named", (mt.LipschitzMap,), {**name, "__call__": lambda _, x: x})()
    result = mt.InertialHPE(type("Named", (mt.Tseng,), name)()).solve(operator, [1.0])
    for view in (result._repr_html_(), result.certificate.verify(operator)._repr_html_()):
        assert "&lt;script&gt;" in view
        assert "<script>" not in view


def test_steps_follow_a_slope_that_falls_by_thirty_orders():
    shift = np.arange(5) - 1.0  # Kanzow's problem
    F = mt.Complementarity(lambda x: 2 * (x - shift) * np.exp(np.sum((x - shift) ** 2)))
    assert_allclose(mt.solve(F, np.full(5, 5.0)).x, [0, 0, 1, 2, 3], atol=1e-6)


@pytest.mark.parametrize("inside", [mt.Box(0, 0.3), mt.Simplex()])
@pytest.mark.parametrize(
    "strategy", [mt.Automatic(), mt.InteriorPoint(), mt.Accelerated(), mt.Tseng()]
)
def test_f_is_never_called_outside_its_domain(strategy, inside):
    M, q, _ = planted_lcp(12, modulus=0.2)

    def F(x):
        assert inside.contains(x)
        return M @ x + q + x**3

    problem = mt.VariationalInequality(mt.LipschitzMap.from_function(F, domain=inside), inside)
    solver = mt.InertialHPE(strategy)
    result = solver.solve(problem, np.full(12, -3.0))
    assert problem.residual(result) <= 1e-6
    assert solver.solve(2 * problem + np.sin(np.arange(12)), warm_start=result).success
