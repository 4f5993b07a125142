"""`replace` gives the problem that the constructor would, and warm starts keep its set-up."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import monotone as mt
from monotone.checker.locating import locate
from monotone.form.unwrapping import terms_of
from monotone.linear.pattern import Pattern

SIZE = 30
ROWS = sp.vstack([np.ones((1, SIZE)), sp.identity(SIZE)], format="csr")
TARGET = np.linspace(-1, 1, SIZE)


def ends(total):
    return np.r_[total, np.zeros(SIZE)], np.r_[total, np.full(SIZE, np.inf)]


def projection(total):
    """The program for the point of a simplex that is nearest to TARGET."""
    return mt.QuadraticProgram(sp.identity(SIZE), -TARGET, ROWS, *ends(total))


def with_total(program, total):
    lower, upper = ends(total)
    return program.replace(lower=lower, upper=upper)


def nearest(total):
    shift = max((np.cumsum(TARGET[::-1]) - total) / np.arange(1, SIZE + 1))
    return np.maximum(TARGET - shift, 0)


@pytest.fixture
def calls(monkeypatch):
    """The number of patterns that were analysed, and of factorisations."""
    counts = {"__init__": 0, "factor": 0}
    for name in counts:

        def counted(*args, name=name, method=getattr(Pattern, name), **options):  # noqa: B008
            counts[name] += 1
            return method(*args, **options)

        monkeypatch.setattr(Pattern, name, counted)
    return counts


@pytest.mark.parametrize("tol", [None, 1e-9])
def test_the_ordering_is_kept_and_so_are_factors_that_serve(calls, tol):
    program = projection(1.0)
    result = mt.solve(program, tol=tol)
    calls.update(__init__=0, factor=0)
    for total in (1.001, 1.002, 1.003):
        result = mt.solve(with_total(program, total), tol=tol, warm_start=result)
        assert result.x == pytest.approx(nearest(total), abs=1e-8)
    assert calls == {"__init__": 0, "factor": 1}
    for total in (2.0, 40.0, 0.01):
        result = mt.solve(with_total(program, total), tol=tol, warm_start=result)
        assert result.x == pytest.approx(nearest(total), abs=1e-8)
    assert calls["__init__"] == 0


def test_each_certificate_is_for_its_own_data():
    old = projection(1.0)
    first = mt.solve(old)
    new = with_total(old, 2.0)
    second = mt.solve(new, warm_start=first)
    assert first.certificate.verify(old)
    assert second.certificate.verify(projection(2.0))
    assert not first.certificate.verify(new)
    assert not second.certificate.verify(old)
    assert first.x == pytest.approx(nearest(1.0), abs=1e-7)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("change", "answer"),
    [
        ({"q": [-4, 0]}, [2, 0]),
        ({"lower": 0}, [0, 0]),
        ({"lower": None, "upper": None, "q": [-3, -5]}, [3, 5]),
        ({"bounds": (None, [0.5, 9])}, [0.5, 1.5]),
        ({"bounds": (None, None), "q": [-4, 0]}, [3, -1]),
        ({"bounds": (0, 0.5)}, "infeasible"),
    ],
)
def test_new_vectors_may_change_the_structure(form, change, answer):
    data = {"P": form(np.eye(2)), "q": [0, 0], "A": form([[1.0, 1]]), "lower": 2, "upper": 2}
    data["bounds"] = (0, 9)
    program = mt.QuadraticProgram(**data)
    result = mt.solve(program.replace(**change), warm_start=mt.solve(program))
    assert result.certificate.verify(mt.QuadraticProgram(**data | change))
    assert (result.cause or result.x) == pytest.approx(answer, abs=1e-6)


def test_a_linear_program_may_move_to_another_vertex_or_become_unbounded():
    program = mt.QuadraticProgram(None, [1, 1], [[1, 2], [2, 1]], 3, None, bounds=(0, None))
    result = mt.solve(program.replace(q=[1, 5]), warm_start=mt.solve(program))
    assert result.x == pytest.approx([3, 0], abs=1e-6)
    assert mt.solve(program.replace(q=[-1, 1]), warm_start=result).cause == "unbounded"
    assert mt.solve(program.replace(bounds=None)).x == pytest.approx([1, 1], abs=1e-6)


def test_complementarity():
    problem = mt.Complementarity(mt.AffineMap([[2, 1], [-1, 2]], [-3, -1]))
    result = mt.solve(problem)
    for change, answer in [({"q": [-4, 6]}, [2, 0]), ({"upper": [0.5, 9]}, [0.5, 0.75])]:
        assert mt.solve(problem.replace(**change), warm_start=result).x == pytest.approx(answer)
    assert result.certificate.verify(problem)
    cubic = mt.Complementarity(lambda x: x**3 - 8, np.zeros(1))
    assert mt.solve(cubic.replace(upper=1)).x == pytest.approx([1])
    with pytest.raises(mt.InputError, match="q is given"):
        cubic.replace(q=[1])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"q": [1, 2, 3]}, "q has shape"),
        ({"q": [np.nan, 0]}, "q contains NaN"),
        ({"lower": 5}, "lower exceeds upper"),
        ({"upper": [1, 2]}, "upper has shape"),
        ({"bounds": 3}, "not a pair"),
        ({"bounds": (2, 1)}, "In bounds"),
    ],
)
def test_bad_vectors_are_refused(change, complaint):
    with pytest.raises(mt.MonotoneError, match=complaint):
        mt.QuadraticProgram(np.eye(2), [0, 0], [[1, 1]], 0, 1).replace(**change)


def test_row_bounds_need_rows():
    with pytest.raises(mt.InputError, match="A is None"):
        mt.QuadraticProgram(np.eye(2), [0, 0]).replace(lower=0)


def test_the_callers_array_is_copied():
    q = np.array([-1.0, -2.0])
    program = mt.QuadraticProgram(np.eye(2), [0, 0]).replace(q=q)
    q[:] = 0
    assert mt.solve(program).x == pytest.approx([1, 2])


def test_labels_are_matched_along_a_chain():
    pd = pytest.importorskip("pandas")
    rows = pd.DataFrame([[1.0, 1], [1, -1]], ["sum", "gap"], ["a", "b"])
    program = mt.QuadraticProgram(np.eye(2), [0, 0], rows, 0, 1).replace(q=[0, 0], lower=-1)
    level, backwards = pd.Series({"gap": 1, "sum": 3}), pd.Series({"b": 5, "a": 7})
    changed = program.replace(lower=level, upper=level, q=backwards, bounds=(0, backwards))
    assert mt.solve(changed).x == pytest.approx([2, 1])
    assert list(changed.q) == list(changed.bounds.upper) == [7, 5]
    problem = mt.Complementarity(mt.AffineMap(np.eye(2), pd.Series({"a": 1, "b": 1})))
    assert mt.solve(problem.replace(q=[0, 0]).replace(q=-backwards)).x == pytest.approx([7, 5])


def test_a_chain_keeps_no_ancestors_and_pickles():
    program = projection(1.0)
    result = mt.solve(program)
    ancestors = [weakref.ref(x) for x in (program, result.certificate.triple)]
    for total in (1.1, 1.2):
        program = with_total(program, total)
        result = mt.solve(program, warm_start=result)
    gc.collect()
    assert [ancestor() for ancestor in ancestors] == [None, None]
    program, result = pickle.loads(pickle.dumps((program, result)))
    again = mt.solve(with_total(program, 1.3), warm_start=result)
    assert again.x == pytest.approx(nearest(1.3), abs=1e-7)


def test_threads_share_a_program_and_get_the_answers_of_one():
    program, totals = projection(1.0), np.linspace(0.5, 3, 16)
    start = mt.solve(program)

    def answer(total):
        return mt.solve(with_total(program, total), warm_start=start).x

    with ThreadPoolExecutor(4) as pool:
        answers = np.array(list(pool.map(answer, totals)))
    assert answers == pytest.approx(np.array(list(map(nearest, totals))), abs=1e-7)
    assert np.array_equal(answers, list(map(answer, totals)))


@pytest.mark.parametrize(
    ("atom", "y", "b", "true"),
    [
        (mt.Box(0, 1), [0, 0.5, 1], [-2, 0, 3], [-2, 0, 3]),
        (mt.Box(0, 1), [0, 0.5, 1], [2, 1, -3], [0, 0, 0]),
        (mt.L1Norm(), [-1, 0, 2], [-1, 0.5, 1 + 2e-16], [-1, 0.5, 1]),
        (mt.L1Norm(), [-1, 0, 2], [1, 4, 0], [-1, 1, 1]),
        (mt.Simplex(), [0.25, 0.75, 0], [1, 3, -7], [2, 2, -7]),
    ],
)
def test_the_checkers_short_ways_give_true_pairs(atom, y, b, true):
    found = locate(terms_of(atom, (3,)), np.array(y, float), np.array(b, float))
    assert not found.y.distance(y).any()
    assert not found.b.distance(true).any()


def test_a_tiny_game_leaps_once_its_supports_are_known():
    result = mt.solve(mt.MatrixGame([[2, -1], [-1, 1]]))
    assert result.x == pytest.approx([0.4, 0.6, 0.4, 0.6])
    assert result.iterations <= 2


@pytest.mark.parametrize(
    ("P", "q", "A", "upper", "new_q"),
    [
        ([[1, 1], [1, 1]], [2e6, 0], [[0, -3], [3, 3]], [2, -1], [0, -2]),
        ([[4, 2], [2, 1]], [3e6, -2e6], [[-1, 0]], 2, [-1e-3, 0]),
        ([[1, 2], [2, 4]], [1, 3], [[2, -1]], 2, [0, -1e-7]),
    ],
)
def test_a_far_warm_start_does_not_solve_an_unbounded_program(P, q, A, upper, new_q):
    program = mt.QuadraticProgram(P, q, A, upper=upper)
    result = mt.solve(program.replace(q=new_q), warm_start=mt.solve(program), max_iter=10)
    assert not result.success


def test_labels_that_only_the_bounds_have_are_kept():
    pd = pytest.importorskip("pandas")
    program = mt.QuadraticProgram(np.eye(2), [-5, -5], bounds=(0, pd.Series({"a": 1.0, "b": 20.0})))
    again = program.replace(bounds=(0, pd.Series({"b": 20.0, "a": 1.0})))
    np.testing.assert_allclose(mt.solve(again).x, [1, 5], atol=1e-7)
