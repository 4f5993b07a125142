import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt

WEIGHTS = np.array([1.0, 4.0, 25.0])
GRAM = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
SPACES = [
    (mt.WeightedSpace(WEIGHTS), np.diag(WEIGHTS)),
    (mt.GramSpace(GRAM), GRAM),
    (mt.GramSpace(sp.csr_array(GRAM)), GRAM),
]


@pytest.mark.parametrize(("space", "gram"), SPACES)
def test_nearest_solution_and_certificate_follow_the_space(space, gram):
    a, x0 = np.array([1.0, 2, -1]), np.array([3.0, 1, 0])
    problem = mt.AffineMap.from_form(np.outer(a, a), -a, space=space)  # solved where a·x = 1
    way = np.linalg.solve(gram, a)
    nearest = x0 - (a @ x0 - 1) / (a @ way) * way
    for result in (
        mt.solve(problem, x0, nearest=True),
        mt.InertialStrongPP(mt.Tseng(), memory=2).solve(problem, x0, tol=1e-9),
    ):
        assert_allclose(result.x, nearest, atol=1e-7)
        proof, v = result.certificate, result.certificate.triple.v
        assert proof.residual == pytest.approx(np.sqrt(v @ gram @ v))
        assert proof.distance_lower_bound == pytest.approx(
            np.sqrt((nearest - x0) @ gram @ (nearest - x0)), rel=1e-4
        )
        assert proof.verify(problem)
    assert problem.lipschitz == pytest.approx(a @ way)
    assert not result.certificate.verify(mt.AffineMap(np.outer(a, a), -a))


@pytest.mark.parametrize(("space", "gram"), SPACES)
def test_adjoints_follow_the_space(space, gram):
    L, x = np.array([[1.0, 2, 0], [0, 1, -1]]), np.array([1.0, -2, 3])
    inner = mt.Gradient(mt.SquaredL2Norm(), space=mt.WeightedSpace([2, 5]))
    composed = inner.compose(L, space=space)
    assert_allclose(composed(x), np.linalg.solve(gram, L.T @ L @ x))
    mt.testing.check(composed)

    # min ½‖x‖² in the space, subject to L x ≥ 1, where both rows bind.
    rows = mt.NormalCone(mt.Box(1, np.inf), space=mt.WeightedSpace([2, 5])).compose(L, space=space)
    result = mt.solve(mt.AffineMap(np.eye(3), space=space) + rows, tol=1e-10)
    ways = np.linalg.solve(gram, L.T)
    prices = np.linalg.solve(L @ ways, [1, 1])
    expected = ways @ prices if (prices > 0).all() else ways[:, 1] / (L[1] @ ways[:, 1])
    assert_allclose(result.x, expected, atol=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda space: mt.NormalCone(mt.Box(0, 1), space=space),
        lambda space: mt.Subdifferential(mt.L1Norm(), space=space),
        lambda space: mt.NormalCone(mt.ConvexSet.from_projection(abs), space=space),
        lambda space: mt.Complementarity(mt.AffineMap(np.eye(3), space=space)),
        lambda space: mt.AffineMap(np.eye(3), space=space) + mt.NormalCone(mt.Ball()),
    ],
)
def test_nothing_is_silently_euclidean(make):
    with pytest.raises(mt.InputError, match="space"):
        make(mt.GramSpace(GRAM))


@pytest.mark.parametrize(
    "make",
    [
        lambda: mt.WeightedSpace([1, 0]),
        lambda: mt.GramSpace([[1, 2], [0, 1]]),
        lambda: mt.GramSpace([[1, 2], [2, 1]]),
        lambda: mt.GramSpace(sp.csr_array([[1.0, 2], [2, 1]])),
        lambda: mt.GramSpace(sp.csr_array([[1.0, -1], [-1, 1]])),
    ],
)
def test_what_gives_no_norm_is_refused(make):
    with pytest.raises(mt.InputError, match=r"weights|matrix"):
        make()


def test_tiny_and_huge_vectors_keep_their_norm():
    assert mt.Euclidean().norm(np.array([3e-200, 4e-200])) == pytest.approx(5e-200, abs=0)
    with np.errstate(over="ignore"):
        assert mt.Euclidean().norm(np.array([3e200, 4e200])) == pytest.approx(5e200)


def integral_problem(cells):
    """u + ∫(s − t)u(t)dt + ∫min(s, t)u(t)dt = 4 sin 7s in L²(0, 1), with |u| ≤ 2."""
    s, space = (np.arange(cells) + 0.5) / cells, mt.WeightedSpace(np.full(cells, 1 / cells))
    kernel = 5 * np.subtract.outer(s, s) + np.minimum.outer(s, s)
    F = mt.AffineMap(np.eye(cells) + kernel / cells, -4 * np.sin(7 * s), space=space)
    return F + mt.NormalCone(mt.Box(-2, 2), space=space)


@pytest.mark.parametrize(
    ("solver", "tol"), [(mt.InertialHPE(mt.Tseng()), 1e-8), (mt.InertialStrongPP(mt.Tseng()), 1e-2)]
)
def test_iterations_do_not_grow_with_the_grid(solver, tol):
    results = [solver.solve(integral_problem(cells), tol=tol) for cells in (32, 128, 512)]
    counts = [result.iterations for result in results]
    assert all(result.success for result in results)
    assert max(counts) <= 1.5 * min(counts)
