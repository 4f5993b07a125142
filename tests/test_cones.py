"""Second-order and semidefinite cones in the interior-point strategy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt
from monotone.form.normal import NormalForm
from monotone.strategies.barrier import conic_equations
from monotone.strategies.barrier.cones import SecondOrder, Semidefinite

interior = mt.InertialHPE(mt.InteriorPoint()).solve
cone = mt.NormalCone


def planted(convex_set, shape, seed=0):
    """A point on the set's edge, and a normal there."""
    z = np.random.default_rng(seed).standard_normal(shape)
    x = convex_set.project(z)
    return x, z - x


@pytest.mark.parametrize("kind", [SecondOrder(3, 4), Semidefinite(2, 3)])
def test_the_scaling_takes_s_to_z_and_steps_end_on_the_edge(kind):
    rng = np.random.default_rng(0)
    s, z = (kind.project(rng.standard_normal(kind.identity.size)) + kind.identity for _ in "sz")
    kind.move_to(s, z)
    assert_allclose(kind.stiffness(s), z, atol=1e-12)
    ds = kind.project(rng.standard_normal(s.size)) - 9 * kind.identity
    assert kind.least(s + ds / kind.falls(ds, ds)[0].max()).min() == pytest.approx(0, abs=1e-12)
    # With no second-order term, z + Δz is the target times the inverse of s.
    assert s @ (z + kind.aimed(0.3, 0 * s, 0 * s)) == pytest.approx(0.3 * kind.degree)


@pytest.mark.parametrize("count", [1, 40, 2000])
def test_a_turning_map_on_many_small_cones(count):
    cones = mt.ProductSet([mt.SecondOrderCone()] * count, [3] * count)
    x, normal = planted(mt.SecondOrderCone(axis=1), (count, 3))
    M = sp.diags([-1.0, 0.1, 1.0], [-2, 0, 2], shape=(3 * count,) * 2)
    problem = mt.AffineMap(M, -M @ x.ravel() - normal.ravel()) + cone(cones)
    assert len(NormalForm(problem, (3 * count,)).terms.terms) == 1
    result = (interior if count == 1 else mt.solve)(problem)
    assert result.method == "InertialHPE(InteriorPoint)"
    assert_allclose(result.x, x.ravel(), atol=1e-6)
    assert result.certificate.verify(problem)


@pytest.mark.parametrize(
    ("convex_set", "shape"),
    [
        (mt.SecondOrderCone(axis=0), (4, 3)),
        (mt.SecondOrderCone(), (150,)),
        (mt.PSDCone(), (2, 4, 4)),
    ],
)
def test_a_nonlinear_map_with_no_objective(convex_set, shape):
    x, normal = planted(convex_set, shape)

    def G(z):
        flat = z.ravel()
        return (flat + flat**3 + np.roll(flat, 1) - np.roll(flat, -1)).reshape(shape)

    result = interior(mt.VariationalInequality(lambda z: G(z) - G(x) - normal, convex_set), 0 * x)
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)


def pentagon():
    """Rows that hold the trace at one, and one entry of X for each edge at zero."""
    edges = np.eye(25)[[5 * i + (i + 1) % 5 for i in range(5)]]
    return np.vstack([np.eye(5).ravel(), edges]), np.eye(6)[0]


def test_lovasz_number_of_the_pentagon_in_standard_form():
    rows, target = pentagon()
    problem = cone(mt.PSDCone()) + cone(mt.Box(target, target)).compose(rows) - np.ones((5, 5))
    result = mt.solve(problem, np.zeros((5, 5)))
    assert result.plan[0].rule == "cones"
    assert result.x.sum() == pytest.approx(np.sqrt(5), rel=1e-7)


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_the_same_number_from_a_matrix_inequality(is_symmetric):
    rows = pentagon()[0].reshape(6, 5, 5)
    mirrored = rows[1:].transpose(0, 2, 1)
    # With an unknown for each entry, it is the cone that has to make them agree.
    edges = [rows[1:] + mirrored] if is_symmetric else [rows[1:], mirrored]
    A = np.concatenate([rows[:1], *edges]).reshape(-1, 25).T
    inequality = cone(mt.ProductSet([mt.PSDCone()], [(5, 5)])).shift(np.ones(25)).compose(A)
    problem = inequality + np.eye(A.shape[1])[0]
    result = mt.solve(problem)
    assert result.x[0] == pytest.approx(np.sqrt(5), rel=1e-7)
    assert result.certificate.verify(problem)


def test_highams_nearest_correlation_matrix():
    C, diagonal = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), np.eye(9)[[0, 4, 8]]
    problem = mt.Composite(mt.SquaredL2Norm(center=C), mt.PSDCone(), mt.Box(1, 1), diagonal)
    assert_allclose(interior(problem, C).x[0], [1, 0.7607, 0.1573], atol=1e-4)


def test_a_large_block_leaves_only_its_complement(monkeypatch):
    sizes, dense = [], conic_equations._dense_solver
    monkeypatch.setattr(
        conic_equations, "_dense_solver", lambda a: sizes.append(len(a)) or dense(a)
    )
    C = np.random.default_rng(0).standard_normal((40, 40))
    trace = cone(mt.Box(1, 1)).compose(sp.csr_array(np.eye(40).reshape(1, -1)))
    result = mt.solve(cone(mt.PSDCone()) + trace + (C + C.T), np.zeros((40, 40)))
    assert np.vdot(C + C.T, result.x) == pytest.approx(np.linalg.eigvalsh(C + C.T)[0], rel=1e-7)
    assert set(sizes) == {1}


def test_cones_beside_bounds_kinks_and_a_simplex():
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(1)
    A, c, b = rng.standard_normal((4, 6)), rng.standard_normal(6), np.array([-1.0, 0, 0, 0])
    x = cp.Variable(6)
    held = [cp.SOC(A[0] @ x + 1, A[1:] @ x), x >= 0, cp.sum(x) == 1]
    optimum = cp.Problem(cp.Minimize(c @ x + cp.norm1(A @ x)), held).solve(solver="CLARABEL")
    terms = mt.Subdifferential(mt.L1Norm()) + cone(mt.SecondOrderCone()).shift(b)
    found = interior(cone(mt.Simplex()) + terms.compose(A) + c).x
    assert c @ found + abs(A @ found).sum() == pytest.approx(optimum, rel=1e-6)


def test_another_curved_set_is_refused():
    with pytest.raises(mt.UnsupportedError, match="cones"):
        interior(cone(mt.Ball()) + np.ones(2))


def test_cones_of_mixed_sizes_are_one_term_with_the_same_projection():
    sizes = [3, 1, 5, 3, 2] * 4
    product = mt.ProductSet([mt.SecondOrderCone()] * len(sizes), sizes)
    (term,), z = NormalForm(cone(product), product.shape).terms.terms, np.cos(np.arange(56.0) ** 2)
    assert_allclose(term.resolve(z, 1.0), product.project(z))
    assert_allclose(
        term.slope(z, 1.0).apply(z[::-1]), product.jacobian(z).apply(z[::-1]), atol=1e-14
    )
    problem = mt.AffineMap(np.eye(56), -z) + cone(product)
    assert_allclose(mt.solve(problem).x, product.project(z), atol=1e-7)


def test_a_shifted_cone_that_the_start_is_inside_of():
    pull = np.random.default_rng(0).standard_normal((3, 3))
    held = cone(mt.PSDCone()).shift(np.full((3, 3), -0.1)) + cone(mt.Box(-0.3, 0.3))
    assert mt.solve(mt.LipschitzMap.from_function(lambda x: x - pull) + held, 0 * pull).success
