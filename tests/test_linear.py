"""Every structured solver against a dense solve of the same system."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from samples import planted_lcp, uniform

from monotone.linear.factorisation import affordable_system, shifted_system
from monotone.linear.matrix import as_matrix
from monotone.linear.scaling import equilibrate
from monotone.linear.structured import Diagonal, Gram, MatrixSum, SaddleMatrix
from monotone.linear.systems import Border

M = planted_lcp(230)[0]
THIN = sp.random(30, 45, 0.1, random_state=0)
MATRICES = {
    "dense": as_matrix(M),
    "symmetric": as_matrix(M + M.T),
    "sparse": as_matrix(sp.bmat([[None, THIN.T], [-THIN, sp.identity(30)]])),
    "wide saddle": SaddleMatrix(as_matrix(uniform(3, 200)), None, Diagonal(np.ones(3))),
    "tall saddle": SaddleMatrix(as_matrix(uniform(40, 25)), Diagonal(np.ones(25)), None),
    "saddle with a Hessian": SaddleMatrix(as_matrix(uniform(5, 230)), as_matrix(M), None),
    "filling saddle": SaddleMatrix(
        as_matrix(sp.random(520, 700, 0.03, random_state=0)), None, None
    ),
    "wide gram": MatrixSum([Gram(as_matrix(uniform(9, 50)), 2.0), Diagonal(np.ones(50))]),
    "tall gram": Gram(as_matrix(uniform(70, 50)), np.arange(70.0)),
    "sparse gram": Gram(as_matrix(THIN)),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("rank", [0, 2, 20])
def test_shifted_systems(name, careful, rank):
    matrix, rng = MATRICES[name], np.random.default_rng(0)
    size, system = matrix.shape[0], shifted_system(matrix)
    entries = np.array([matrix.apply(unit) for unit in np.eye(size)]).T
    assert_allclose(matrix.apply_transpose(np.ones(size)), entries.sum(axis=0), atol=1e-9)
    for index in (None, None, None, np.flatnonzero(rng.random(size) < 0.7)):  # orderings get reused
        kept = np.arange(size) if index is None else index
        shift, rhs = 0.1 + rng.random(kept.size), rng.standard_normal(kept.size + rank)
        left = rng.standard_normal((kept.size, rank))
        whole = np.block(
            [[entries[np.ix_(kept, kept)] + np.diag(shift), left], [-left.T, np.eye(rank)]]
        )
        solve = system.factor(
            shift, index, Border(left, -left, np.eye(rank)) if rank else None, careful
        )
        assert_allclose(solve(rhs), np.linalg.solve(whole, rhs), atol=1e-9)


def test_fill_is_foreseen():
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(300, 300))
    tangled = sp.random(200_000, 200_000, 5e-5, random_state=np.random.default_rng(0))
    assert affordable_system(as_matrix(sp.kronsum(line, line))).cost().seconds < 5
    assert affordable_system(as_matrix(tangled)) is None


def test_equilibration_undoes_units():
    units = np.logspace(-6, 6, 230)
    scale = equilibrate(as_matrix(units[:, None] * M * units))
    assert np.ptp(np.log10(scale * units)) < 1


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("size", [3, 300])
def test_a_huge_entry_hides_no_asymmetry(form, size):
    entries = np.zeros((size, size))
    entries[0, 0], entries[1, -1], entries[-1, 1] = 1e15, 1, -1
    for mirror, expected in [(-1, False), (0, False), (1, True), (1 + 1e-15, True)]:
        entries[-1, 1] = mirror
        matrix = as_matrix(form(entries))
        assert matrix.symmetric_within(1e-13)
        assert matrix.symmetric == matrix.transposed.symmetric == expected


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_rounding_in_a_badly_scaled_product_is_no_asymmetry(form):
    rng = np.random.default_rng(0)
    factor = np.linalg.qr(rng.standard_normal((200, 200)))[0] * np.geomspace(1e-8, 1e8, 200)
    entries = (3 * factor.T) @ factor
    assert not np.array_equal(entries, entries.T)
    assert as_matrix(form(entries)).symmetric
