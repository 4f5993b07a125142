"""Orderings, their counts and the engines, against dense arithmetic; and the limits on them."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import monotone as mt
from monotone.linear import engines, pattern, sparse_systems
from monotone.linear.deadline import TooSlow, ending_by
from monotone.linear.ordering import Fill, elimination, envelope, minimum_degree
from monotone.linear.pattern import Pattern
from monotone.linear.sparse_systems import SparseSystem


def saddle(rows, columns, seed=0, shuffled=False):
    rng = np.random.default_rng(seed)
    L, B = (sp.random(height, columns, 3 / columns, random_state=rng) for height in (rows, columns))
    whole = sp.csr_array(sp.bmat([[B.T @ B + sp.identity(columns), L.T], [-L, sp.identity(rows)]]))
    order = rng.permutation(rows + columns) if shuffled else np.arange(rows + columns)
    return whole[order][:, order]


def true_heights(filled):
    filled = filled.copy()
    for k in range(len(filled)):
        below = k + np.flatnonzero(filled[k:, k])
        filled[np.ix_(below, below)] = True
    return np.tril(filled).sum(axis=0)


@pytest.fixture
def without_qdldl(monkeypatch):
    monkeypatch.setattr(pattern, "qdldl_module", lambda: None)


@pytest.mark.parametrize("seed", range(4))
def test_fill_is_counted_exactly(seed):
    matrix = Pattern(saddle(40, 60, seed)).matrix
    filled = matrix.toarray() != 0
    position = np.random.default_rng(seed).permutation(100) if seed % 2 else minimum_degree(matrix)
    order, heights = elimination(matrix, position)
    assert_array_equal(heights, true_heights(filled[np.ix_(order, order)]))
    given = np.argsort(position)
    assert heights.sum() == true_heights(filled[np.ix_(given, given)]).sum()


def test_a_dense_row_goes_last():
    arrow = sp.lil_array(sp.identity(400))
    arrow[0], arrow[:, 0] = 1.0, 1.0
    matrix = Pattern(arrow).matrix
    assert Fill.of(elimination(matrix, minimum_degree(matrix))[1]).entries == 799
    assert envelope(matrix, np.arange(400) == 0).entries == 799


@pytest.mark.parametrize("tail", [1, 30, 99])
@pytest.mark.parametrize("name", ["Qdldl", "SuperLU", "DenseTail"])
def test_each_engine_solves_and_keeps_earlier_factors(name, tail):
    if name == "Qdldl":
        pytest.importorskip("qdldl")
    whole, rhs = Pattern(saddle(40, 60, shuffled=True)), np.cos(np.arange(200.0)).reshape(100, 2)
    order, signs = np.argsort(minimum_degree(whole.matrix)), whole._signs
    given = {"Qdldl": (signs,), "SuperLU": (order,), "DenseTail": (signs, order, tail)}[name]
    engine = getattr(engines, name)(whole.matrix, *given)
    first, second = (engine.factor(factor * whole.matrix.data) for factor in (1, 2))
    expected = np.linalg.solve(whole.matrix.toarray(), rhs)
    assert_allclose(first(rhs), expected, atol=1e-11)
    assert_allclose(second(rhs[:, 0]), expected[:, 0] / 2, atol=1e-11)


def test_a_matrix_that_no_signs_make_symmetric_gets_no_symmetric_engine():
    turning = sp.csr_array([[1.0, 1, -1], [-1, 1, 1], [1, -1, 1]])
    for matrix in (turning, sp.csr_array([[1.0, 2], [-1, 1]])):
        rhs = np.arange(matrix.shape[0]) + 1.0
        solve = SparseSystem(matrix).factor(np.ones(rhs.size))
        assert_allclose(matrix @ solve(rhs) + solve(rhs), rhs)


def degenerate_program():
    """A transport problem, whose last balance follows from the others. Its optimum is HiGHS's."""
    rng, ones = np.random.default_rng(0), np.ones((1, 12))
    A = sp.vstack([sp.kron(sp.identity(12), ones), sp.kron(ones, sp.identity(12))])
    cost, totals = rng.integers(1, 9, 144).astype(float), np.ones(24)
    optimum = linprog(cost, A_eq=A, b_eq=totals).fun
    return mt.QuadraticProgram(None, cost, A, totals, totals, bounds=(0, None)), optimum


@pytest.mark.parametrize("has_extra", [True, False])
def test_a_degenerate_program_needs_one_ordering_and_no_pivots(request, monkeypatch, has_extra):
    if not has_extra:
        request.getfixturevalue("without_qdldl")
    made, factor = [], Pattern.factor

    def watched(self, values, careful=False):
        solve = factor(self, values, careful)
        made.append((self._engine, careful))
        return solve

    monkeypatch.setattr(Pattern, "factor", watched)
    program, optimum = degenerate_program()
    result = mt.solve(program)
    assert program.objective(result) == pytest.approx(optimum, rel=1e-9)
    assert result.history["sigma_ratio"].size >= 1
    assert len(made) > 5
    assert set(made) == {(made[0][0], False)}
    assert isinstance(made[0][0], engines.Qdldl) == (has_extra and bool(engines.qdldl_module()))


def test_a_factorisation_that_cannot_end_in_time_is_not_begun(monkeypatch):
    grid = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(40, 40))
    system = SparseSystem(sp.csr_array(sp.kronsum(sp.kronsum(grid, grid), grid)))
    monkeypatch.setattr(Pattern, "factor", None)
    with ending_by(time.perf_counter() + 0.5), pytest.raises(TooSlow, match="more than is left"):
        system.factor(np.ones(40**3))


@pytest.mark.parametrize("solve", [mt.solve, mt.InertialHPE(mt.InteriorPoint()).solve])
def test_a_run_with_no_time_to_factorise_ends_on_its_limit(monkeypatch, solve):
    monkeypatch.setattr(SparseSystem, "cost", lambda *_: sparse_systems.Cost(1.5, 1.0))
    monkeypatch.setattr(Pattern, "factor", None)
    program = degenerate_program()[0]
    result = solve(program, tol=1e-30, time_limit=0.05)
    # On a quick machine, steps that need no factors get to rounding level first.
    assert result.status is mt.Status.TIME_LIMIT or result.certificate.residual < 1e-14
    assert result.certificate.verify(program)
