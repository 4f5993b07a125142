"""Laws that every set and function in the catalogue must obey."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from catalogue import EVERYTHING, FUNCTIONS, GRAM, SETS, WEIGHTED

import monotone as mt
from monotone.form.constraints import constraints_of
from monotone.linear.low_rank import as_jacobian
from monotone.testing import check

every = pytest.mark.parametrize("entry", EVERYTHING, ids=repr)


def point(entry, seed=0):
    return 2 * np.random.default_rng(seed).normal(size=entry.shape)


def test_every_export_has_an_entry():
    exported = {*mt.sets.__all__, *mt.functions.__all__}
    covered = {type(entry.item).__name__ for entry in SETS + FUNCTIONS}
    assert exported - covered == {"ConvexSet", "ConvexFunction", "SmoothFunction"}


@every
def test_passes_check(entry):
    check(entry.item, entry.shape, scales=(1, 1e-3, 1e3), samples=2)


@every
def test_agrees_with_cvxpy(entry):
    x, step, y = point(entry), 0.6, cp.Variable(entry.shape)
    gram = np.array([entry.item.space.gram(e.reshape(x.shape)).ravel() for e in np.eye(x.size)])
    distance = cp.quad_form(cp.vec(y - x, order="C"), gram) / 2
    model = entry.model(y)
    if isinstance(entry.item, mt.ConvexSet):
        problem = cp.Problem(cp.Minimize(distance), model)
    else:
        problem = cp.Problem(cp.Minimize(distance + step * model))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    np.testing.assert_allclose(entry.apply(x, step), y.value, atol=5e-5)
    if isinstance(entry.item, mt.ConvexFunction):
        y.value = entry.apply(x, step)
        assert entry.item.value(y.value) == pytest.approx(model.value, abs=1e-9)


@every
def test_output_is_in_the_domain_at_every_scale(entry):
    for seed, scale in enumerate([1e-8, 1e-4, 1, 1e4, 1e8]):
        x = scale * point(entry, seed)
        if isinstance(entry.item, mt.ConvexSet):
            assert entry.item.contains(entry.apply(x))
        else:
            assert all(np.isfinite(entry.item.value(entry.apply(x, t))) for t in (1e-8, 1, 1e8))


@every
def test_argument_is_neither_changed_nor_returned(entry):
    outside = point(entry)
    for x in (outside, entry.apply(outside).copy()):
        x.setflags(write=False)
        first, second = entry.apply(x), entry.apply(x)
        entry.jacobian(x)
        assert first.flags.writeable
        assert not np.shares_memory(first, x)
        assert not np.shares_memory(first, second)


@every
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_any_type_gives_the_float64_answer(entry):
    x = np.random.default_rng(0).integers(0, 200, entry.shape)
    forms = [x, x.tolist(), x.astype(np.uint8), x.astype(np.float32), np.asfortranarray(x * 1.0)]
    forms += [np.matrix(x), pd.DataFrame(x), sp.coo_array(x)] if x.ndim == 2 else [pd.Series(x)]
    expected = entry.apply(x * 1.0, 2.0)
    for form in forms:
        y = entry.apply(form, np.uint8(2))
        assert type(y) is np.ndarray
        assert y.dtype == np.float64
        np.testing.assert_allclose(y, expected, rtol=1e-13, atol=1e-13)


@every
def test_bad_points_and_steps_are_named(entry):
    for bad, cause in [
        (np.nan, "x contains NaN"),
        (-np.inf, "x contains an inf"),
        (1j, "x is complex"),
    ]:
        x = point(entry).astype(type(bad))
        x.flat[2] = bad
        for method in (entry.apply, entry.jacobian):
            with pytest.raises(mt.InputError, match=cause):
                method(x)
    if entry.item.shape or entry.item.space.shape:
        with pytest.raises(mt.InputError, match=r"x has shape \(7,\)"):
            entry.apply(np.full(7, 3.0))
    for step in (0, -1.0, np.nan, np.inf) if isinstance(entry.item, mt.ConvexFunction) else ():
        with pytest.raises(mt.InputError, match="step is"):
            entry.apply(point(entry), step)


@every
def test_pickles_after_use(entry):
    expected = entry.apply(point(entry))
    twin = pickle.loads(pickle.dumps(entry.item))
    y = twin.project(point(entry)) if isinstance(twin, mt.ConvexSet) else twin.prox(point(entry), 1)
    np.testing.assert_allclose(y, expected, atol=1e-13)
    assert repr(twin) == repr(entry.item)
    assert len(repr(twin)) < 70


@every
def test_jacobian_exists_and_has_its_transpose(entry):
    x = point(entry)
    jacobian = as_jacobian(entry.jacobian(x), x.size)
    if jacobian is None:
        assert entry.name in ("two-cuts", "boxed-cone", "round-intersection")
        return
    units = np.eye(x.size)
    columns = np.transpose([jacobian.apply(unit) for unit in units])
    np.testing.assert_allclose([jacobian.apply_transpose(u) for u in units], columns, atol=1e-10)


@pytest.mark.parametrize("entry", SETS + FUNCTIONS, ids=repr)
def test_a_space_is_followed_or_refused(entry):
    spaces = [mt.WeightedSpace(np.linspace(0.1, 3, np.prod(entry.shape)).reshape(entry.shape))]
    for space in spaces + [GRAM] * (entry.shape == (6,)):
        try:
            item = entry.item.in_space(space)
        except mt.UnsupportedError:
            continue
        assert item.space == space
        assert entry.item.space == mt.Euclidean()
        check(item, entry.shape, scales=(2,), steps=(0.5, 3), samples=2)


@pytest.mark.parametrize(
    ("item", "space"),
    [
        (mt.Box(0, 1), GRAM),
        (mt.Simplex(), GRAM),
        (mt.L1Norm(), GRAM),
        (mt.Polyhedron(np.ones((1, 6)), 0, 1), GRAM),
        (mt.ProductSet([mt.Ball(), mt.Ball()], [3, 3]), GRAM),
        (mt.Ball(axis=0), WEIGHTED),
        (mt.L2Norm(), WEIGHTED),
        (mt.SupportFunction(mt.Box(0, 1)), WEIGHTED),
    ],
    ids=repr,
)
def test_refusal_names_the_space(item, space):
    with pytest.raises(mt.UnsupportedError, match=f"space is {type(space).__name__}"):
        item.in_space(space)


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        (mt.Box(0, 1), 1),
        (mt.Simplex(2), 2),
        (mt.Simplex(cap=1), 1),
        (mt.L1Ball(), 1),
        (mt.Ball(), 1),
        (mt.Ball(1, 5), 4),
        (mt.HalfSpace(2, 1), 0.5),
        (mt.Hyperplane(1), 0),
        (mt.SecondOrderCone(), 3),
        (mt.AffineSet([[2]], 1), 0.5),
        (mt.Polyhedron([[2]], 0, 1), 0.5),
        (mt.Intersection(mt.Ball(2), mt.Box(1, 5)), 2),
        (mt.Intersection(mt.L1Ball(2), mt.Box(1, 5)), 2),
        (mt.L1Norm(), 2),
        (mt.L2Norm(), 2),
        (mt.LInfNorm(), 2),
        (mt.Max(), 2),
        (mt.Huber(), 2),
        (mt.SquaredL2Norm(1, 1), 2),
        (mt.ElasticNet(), 1),
        (mt.Hinge(-1), 2),
        (mt.LogBarrier(4), 4),
        (mt.KullbackLeibler(3), 3),
        (mt.Entropy(1, 2), 2),
        (mt.LogisticLoss(-1, 6), 0),
        (mt.Quadratic([[2]]), 1),
        (mt.Distance(mt.Box(0, 1)), 2),
        (mt.SupportFunction(mt.Ball()), 2),
    ],
    ids=repr,
)
def test_a_single_number_is_a_point(item, expected):
    y = item.project(3) if isinstance(item, mt.ConvexSet) else item.prox(3, 1)
    assert type(y) is np.ndarray
    assert y.shape == ()
    assert y == pytest.approx(expected)
    check(item, (), scales=(2,), steps=(0.5, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mt.Box(1, 0), "lower exceeds upper"),
        (lambda: mt.Polyhedron([[1]], 1, 0), "lower exceeds upper"),
        (lambda: mt.Polyhedron([[np.nan]], 0, 1), "matrix contains NaN"),
        (lambda: mt.Simplex(-1), "total is -1"),
        (lambda: mt.Simplex(axis=0.5), "axis is 0.5"),
        (lambda: mt.Simplex(axis=1).project([1]), "has no axis 1"),
        (lambda: mt.Simplex().project([]), "at least one entry"),
        (lambda: mt.Simplex(cap=0.3).project([1, 2, 3]), "cap adds up to 0.9"),
        (lambda: mt.Ball(-1), "radius is -1"),
        (lambda: mt.Ball(1, [1j]), "center is complex"),
        (lambda: mt.LInfBall([1, 2], [1, 2, 3]), "radius has shape .* and center has shape"),
        (lambda: mt.HalfSpace([0, 0], -1), "normal is zero"),
        (lambda: mt.Hyperplane([0, 0], 1), "normal is zero"),
        (lambda: mt.AffineSet([[1, 1], [2, 2]], [1, 2.0001]), "inconsistent"),
        (lambda: mt.AffineSet(sp.csr_array([[1, 1], [2, 2]]), [1, 2.0001]), "inconsistent"),
        (lambda: mt.AffineSet([[0, 0]], 1), "inconsistent"),
        (lambda: mt.PSDCone().project(np.ones((2, 3))), "square matrix"),
        (lambda: mt.NuclearNorm().prox([1, 2], 1), "a matrix"),
        (lambda: mt.ProductSet(mt.Ball()), "sets is a Ball"),
        (lambda: mt.ProductSet([mt.Ball()]), "shapes must give"),
        (lambda: mt.Intersection(), "sets is empty"),
        (lambda: mt.Intersection(mt.Ball(), 3), "not a ConvexSet"),
        (lambda: mt.Intersection(mt.Ball(), mt.Ball().in_space(GRAM)), "different spaces"),
        (
            lambda: constraints_of(mt.Intersection(mt.HalfSpace([1]), mt.HalfSpace([1, 1]))),
            "different sizes",
        ),
        (lambda: mt.L1Norm([1, -2]), "weight holds -2"),
        (lambda: mt.LogBarrier(0), "weight holds 0"),
        (lambda: mt.Hinge([0, 1]), "labels holds 0"),
        (lambda: mt.GroupL21Norm(groups=[[0, 1], [1]]), "overlap at index 1"),
        (lambda: mt.GroupL21Norm(groups=[0, 1]), "groups must be"),
        (lambda: mt.GroupL21Norm(axis=1, groups=[[0]]), "only one"),
        (lambda: mt.GroupL21Norm([1, 2], groups=[[0]]), "weight has shape"),
        (lambda: mt.GroupL21Norm(groups=[[3]]).prox([1, 2], 1), "index 3"),
        (lambda: mt.LeastSquares(np.eye(3), [1, 2]), "target has shape"),
        (lambda: mt.Quadratic([[1, 1], [0, 1]]), "not symmetric"),
        (lambda: mt.Quadratic([[-1]]), "negative diagonal entry"),
        (lambda: mt.Quadratic([[1, 2], [2, 1]]).prox([0, 0], 1), "negative eigenvalue -1"),
    ],
)
def test_guards(build, message):
    with pytest.raises(mt.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "build",
    [
        lambda a: mt.Box(a, 9),
        lambda a: mt.Ball(1, a),
        lambda a: mt.Simplex(2.5, cap=a),
        mt.HalfSpace,
        lambda a: mt.Polyhedron(a[None], 0, 1),
        mt.L1Norm,
        mt.KullbackLeibler,
        lambda a: mt.LeastSquares(np.eye(2), a),
    ],
)
def test_objects_keep_their_own_data(build):
    data = np.array([1.0, 2.0])
    items = build(data), build(data.copy())
    data[:] = 7
    x = [5, -1]
    first, second = (i.project(x) if isinstance(i, mt.ConvexSet) else i.prox(x, 1) for i in items)
    np.testing.assert_array_equal(first, second)
