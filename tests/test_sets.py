"""Known projections, hard inputs, and the structure that sets hand to solvers."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from catalogue import WEIGHTED, c, deficient, high, low, rows, tall
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import monotone as mt
from monotone.form.constraints import RowSplit, constraints_of
from monotone.linear.low_rank import DiagonalPlusLowRank

EPS = np.finfo(float).eps
FORMATS = [sp.bsr_array, sp.coo_array, sp.csc_matrix, sp.dia_array, sp.dok_array, sp.lil_matrix]


def exact_capped_simplex(x, total, cap):
    """Interpolate between the kinks of the sum, in rational arithmetic."""
    x, total, cap = list(map(Fraction, x)), Fraction(total), Fraction(cap)

    def clipped(shift):
        return [min(max(entry - shift, 0), cap) for entry in x]

    kinks = sorted({*x, *(entry - cap for entry in x)})
    right = next(k for k in kinks if sum(clipped(k)) < total)
    left = kinks[kinks.index(right) - 1]
    above, below = sum(clipped(left)), sum(clipped(right))
    return np.array(clipped(left + (right - left) * (above - total) / (above - below)), float)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.floats(-2, 2) | st.floats(-1e18, 1e18), min_size=3, max_size=9),
    st.sampled_from([1e-8, 1.0, 3.0]),
    st.sampled_from([0.0, 1e12]),
)
def test_simplex_matches_rational_arithmetic(entries, total, offset):
    x = np.array(entries) + offset
    for axis in (None, 0):
        for cap in (None, 0.4 * total):
            y = mt.Simplex(total, axis=axis, cap=cap).project(x)
            assert_allclose(y, exact_capped_simplex(x, total, cap or total), 0, 8 * EPS * total)


@pytest.mark.parametrize("n", [200, 2049, 50_000])
@pytest.mark.parametrize("kind", ["normal", "offset", "inside", "spike", "ties", "sorted"])
def test_simplex_of_any_size_is_optimal_and_sums_exactly(n, kind):
    noise = np.random.default_rng(n).random(n)
    x = {
        "normal": np.random.default_rng(n).normal(size=n),
        "offset": 1e9 + noise / 100,
        "inside": noise / noise.sum(),
        "spike": np.r_[0.9, noise[1:] / n / 10],
        "ties": np.round(noise * 3),
        "sorted": np.sort(noise),
    }[kind]
    for simplex in (mt.Simplex(), mt.Simplex(axis=0)):
        y = simplex.project(x)
        assert y.min() >= 0
        assert abs(math.fsum(y) - 1) <= 4 * EPS
        shifts = x - x.max() - y
        assert shifts.max() - shifts[y > 0].min() <= 200 * EPS


def test_huge_entries():
    assert_array_equal(mt.Simplex().project([1e17, 0, -1e17]), [1, 0, 0])
    assert_array_equal(mt.L1Ball().project([1e17, 0, -1e17]), [0.5, 0, -0.5])
    assert_allclose(mt.Ball().project([3e200, 4e200]), [0.6, 0.8])
    assert_allclose(mt.Ball(1e-200, axis=0).project([3e-200, 4e-200]), [6e-201, 8e-201])


def test_nan_is_found_in_a_long_vector():
    with pytest.raises(mt.InputError, match="x contains NaN"):
        mt.Simplex().project(np.r_[np.ones(5000), np.nan])


@pytest.mark.parametrize(
    "convex_set",
    [
        mt.L1Ball(),
        mt.L1Ball(axis=0),
        mt.Ball(),
        mt.Ball(1, [0.3, 0.3]),
        mt.Ball(1, [0.3, 0.3], axis=0),
        mt.LInfBall(),
        mt.HalfSpace([1, 2], 3),
        mt.HalfSpace([0, 0]),
        mt.Hyperplane([0, 0]),
        mt.SecondOrderCone(),
        mt.Polyhedron([[1, 3]], -1, 1),
        mt.Polyhedron(np.zeros((2, 2)), [0, -np.inf], 0),
        mt.Polyhedron(np.zeros((0, 2)), [], []),
        mt.AffineSet(np.zeros((1, 2))),
        mt.AffineSet(np.zeros((0, 2))),
        mt.AffineSet(sp.csr_array((1, 2))),
        mt.Intersection(mt.L1Ball(), mt.Ball(1, 0.1)),
    ],
    ids=repr,
)
def test_interior_point_is_unchanged(convex_set):
    assert_array_equal(convex_set.project([0.2, -0.1]), [0.2, -0.1])


def scaled_sets(s):
    box = mt.Box(-0.2 * s, 0.7 * s)
    return [
        mt.Simplex(s),
        mt.Simplex(s, cap=0.3 * s),
        mt.L1Ball(s),
        mt.Ball(s, c),
        mt.Ball(s * np.linalg.norm(c), s * c),
        mt.HalfSpace(c, -s),
        mt.Hyperplane(np.ones(6)),
        mt.AffineSet(deficient, s * deficient @ c),
        mt.AffineSet(tall),
        mt.AffineSet(sp.csr_array(tall), s * tall @ c),
        mt.Polyhedron(rows, s * low, s * high),
        mt.Polyhedron(tall, 0, None),
        mt.Intersection(mt.Ball(s), box),
        mt.Intersection(mt.L1Ball(s), box),
        mt.Intersection(mt.Hyperplane(c, s / 10), box),
    ]


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("scale", [1e-8, 1e4, 1e8])
def test_sets_of_any_size_accept_their_projections(size, scale):
    for convex_set in scaled_sets(size):
        support = mt.SupportFunction(convex_set)
        for x in (scale * np.ones(6), scale * c):
            assert convex_set.contains(convex_set.project(x)), convex_set
            assert support.value(support.prox(x, 0.3)) != np.inf, convex_set


@pytest.mark.parametrize(
    "convex_set",
    [
        mt.Box(0, 1),
        mt.Polyhedron(np.eye(2), 0, 1),
        mt.ProductSet([mt.Ball(), mt.Ball()], [1, 1]),
        mt.Intersection(mt.HalfSpace([1, 0], 1), mt.HalfSpace([0, 1], 1)),
    ],
    ids=repr,
)
def test_tolerance_of_contains_is_a_distance(convex_set):
    answers = [convex_set.contains([1.3, 1.4], tol) for tol in (0, 0.45, 0.51)]
    assert answers == [False, False, True]


@pytest.mark.parametrize("form", [np.array, sla.aslinearoperator, *FORMATS])
def test_every_kind_of_matrix(form):
    matrix = np.array([[200, 200, 0], [0, 0, 1]], dtype=np.uint8)
    bounds = np.array([[200], [3]], dtype=np.uint8)
    assert_allclose(
        mt.Polyhedron(form(matrix), -1e20, bounds).project([2, 1, 5]), [1, 0, 3], 0, 1e-14
    )
    assert_allclose(mt.AffineSet(form(matrix), bounds).project([2, 1, 0]), [1, 0, 3], 0, 1e-14)


def test_large_sparse_sets_stay_sparse():
    n = 30_000  # a dense matrix of this size would take 7 GB
    x, steps = np.tile([0, 0, 1, 0, 0], n // 5), sp.diags([1.0, -1.0], [0, 1], shape=(n - 1, n))
    assert_allclose(mt.AffineSet(steps).project(x), 0.2, atol=1e-9)
    expected = np.tile([0, 1, 4, 1, 0], n // 5) / 6
    assert_allclose(mt.Polyhedron(steps, -0.5, 0.5).project(x), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("convex_set", "message"),
    [
        (mt.Polyhedron([[1], [1]], [-np.inf, 1e-4], [0, np.inf]), "polyhedron is empty"),
        (mt.Polyhedron([[1], [1]], [-np.inf, 1e-10], [0, np.inf]), "very thin margin"),
        (mt.Polyhedron([[0]], 1, 2), "polyhedron is empty"),
        (mt.Intersection(mt.HalfSpace([1]), mt.HalfSpace([-1], -1e-4)), "polyhedron is empty"),
        (mt.Intersection(mt.Ball(), mt.Box(1.0001, 2)), "intersection is empty"),
        (mt.Intersection(mt.L1Ball(), mt.Box(1.0001, 2)), "do not meet"),
    ],
    ids=repr,
)
def test_an_empty_set_has_no_projection(convex_set, message):
    with pytest.raises(mt.MonotoneError, match=message):
        convex_set.project([3.0])
    assert not convex_set.contains([3.0])


def test_one_feasible_point():
    assert_allclose(mt.Polyhedron([[1], [1]], [-np.inf, 1], [1, np.inf]).project([7]), [1], 1e-14)
    assert_allclose(
        mt.Intersection(mt.Ball(), mt.Ball(1, [2, 0])).project([4, 4]), [1, 0], 0, 1e-14
    )


def test_intersection_of_bare_projections_reaches_rounding_level():
    disc = mt.ConvexSet.from_projection(lambda x: x / max(1, np.linalg.norm(x)))
    strip = mt.ConvexSet.from_projection(lambda x: np.minimum(x, [0.6, np.inf]))
    for far in (2, 1e6):
        assert_allclose(
            mt.Intersection(disc, strip).project([2 * far, far]), [0.6, 0.8], 0, 1e-13 * far
        )


def test_nearest_correlation_matrix():
    # Higham, "Computing the nearest correlation matrix", 2002.
    unit_diagonal = mt.Box(np.where(np.eye(3), 1, -np.inf), np.where(np.eye(3), 1, np.inf))
    y = mt.Intersection(mt.PSDCone(), unit_diagonal).project([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert_allclose(y[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize("convex_set", [mt.PSDCone(), mt.NuclearBall(4)], ids=repr)
def test_a_stack_is_projected_matrix_by_matrix(convex_set):
    stack = np.random.default_rng(0).normal(size=(4, 3, 3)) * np.reshape([0.1, 1, 3, 9], (4, 1, 1))
    assert_allclose(convex_set.project(stack), [convex_set.project(x) for x in stack], atol=1e-13)


@pytest.mark.parametrize("kind", [mt.Simplex, mt.L1Ball, mt.Ball, mt.SecondOrderCone])
def test_a_middle_axis(kind):
    x = np.random.default_rng(0).normal(size=(3, 4, 5))
    assert_allclose(kind(axis=1).project(x), np.apply_along_axis(kind().project, 1, x), atol=1e-14)
    jacobian = kind(axis=1).jacobian(x)
    assert isinstance(jacobian, DiagonalPlusLowRank)
    assert sp.issparse(jacobian.left)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_polyhedron_takes_the_first_unit_row_as_a_bound(form):
    matrix = form([[2, 0, 0], [0, -1, 0], [1, 1, 0], [0, 1, 0], [0, 0, 0], [1, 0, 0]])
    polyhedron = mt.Polyhedron(matrix, [-1, -2, -3, -4, -5, -6], [1, np.inf, 3, 4, 5, 7])
    split = RowSplit.of(polyhedron.matrix)
    found = zip(split.bound_rows, split.bound_columns, split.bound_signs, strict=True)
    assert sorted(found) == [(1, 1, -1), (5, 0, 1)]
    assert_array_equal(split.general_rows, [0, 2, 3, 4])
    (identity, bounds), (general, box) = constraints_of(polyhedron)
    assert identity is None
    assert_array_equal([bounds.lower, bounds.upper], [[-6, -np.inf, -np.inf], [7, 2, np.inf]])
    assert_array_equal(general.apply(np.array([1.0, 10, 100])), [2, 11, 10, 0])
    assert_array_equal(box.upper, [1, 3, 4, 5])


def test_polyhedron_leaves_out_empty_pairs():
    def kinds(matrix):
        return [m is None for m, _ in constraints_of(mt.Polyhedron(matrix, 0, 1))]

    assert kinds(np.eye(2)) == [True]
    assert kinds(np.ones((2, 2))) == kinds(sla.aslinearoperator(np.eye(2))) == [False]
    assert kinds(np.zeros((0, 2))) == []


def test_constraints_describe_the_same_set():
    polyhedron = mt.Polyhedron([[1, 0], [1, 1]], -1, 1)
    mixed = mt.Intersection(
        mt.Ball(1.5), mt.HalfSpace([1, -1], 1), polyhedron, mt.HalfSpace([0, 1], 1)
    )
    product = mt.ProductSet([mt.Box(-1, 1), mixed], [1, 2])
    pairs, verdicts = constraints_of(product), set()
    assert [None if m is None else m.shape for m, _ in pairs] == [None, (2, 3), (1, 3), (2, 3)]
    for x in np.random.default_rng(0).uniform(-1.5, 1.5, (200, 3)):
        a, b, d = x
        expected = max(abs(a), math.hypot(b, d) / 1.5, b - d, abs(b), abs(b + d), d) <= 1
        assert all(part.contains(x if m is None else m.apply(x)) for m, part in pairs) == expected
        verdicts.add(expected)
    assert verdicts == {True, False}
    assert constraints_of(mt.ProductSet([mt.Ball()], [2])) is None
    assert constraints_of(mt.AffineSet(np.eye(2))) is None
    assert constraints_of(mt.AffineSet(sp.eye(2), 3))[0][1].contains([3, 3])


def test_polyhedral_form():
    form = mt.ProductSet([mt.Box(-1, 1), mt.Simplex(2, axis=0, cap=3)], [1, (2, 2)]).linear_pieces(
        (5,)
    )
    assert_array_equal([form.lower, form.upper], [[-1, 0, 0, 0, 0], [1, 3, 3, 3, 3]])
    assert_array_equal(form.sums.toarray(), [[0, 1, 0, 1, 0], [0, 0, 1, 0, 1]])
    assert_array_equal(form.totals, [2, 2])
    assert mt.Simplex().in_space(WEIGHTED).linear_pieces((6,)) is None
