"""The interface of an atom: the catalogue's side of it, and a user's."""

import numpy as np
import pytest
from catalogue import EVERYTHING
from numpy.testing import assert_allclose

import monotone as mt
from monotone.checker.locating import locate
from monotone.errors import VerificationError
from monotone.form.unwrapping import terms_of

#: Curved sets that meet have no test but their projection.
PROBED = {"two-cuts", "boxed-cone", "round-intersection"}


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def point_for(entry, seed=0):
    return 2 * np.random.default_rng(seed).standard_normal(entry.shape)


def miss(terms, y, b):
    found = locate(terms, y, b)
    return np.linalg.norm(found.y.distance(y)), np.linalg.norm(found.b.distance(b))


@pytest.mark.parametrize("entry", EVERYTHING, ids=repr)
def test_the_two_resolvents_meet_moreaus_identity(entry):
    z, step = point_for(entry), 0.7
    rest = step * entry.item.resolve_inverse(z / step, 1 / step)
    assert_allclose(entry.apply(z, step) + rest, z, atol=1e-10)


@pytest.mark.parametrize("entry", EVERYTHING, ids=repr)
def test_a_graph_test_finds_true_pairs_and_no_others(entry):
    terms = terms_of(entry.item, entry.shape)
    assert any(term.graph.believed for term in terms.terms) == (entry.name in PROBED)
    for seed in range(3):
        z, wrong = point_for(entry, seed), point_for(entry, seed + 10)
        y = entry.apply(z)
        assert max(miss(terms, y, z - y)) < 1e-11
        assert max(miss(terms.inverse(), z - y, y)) < 1e-11
        # The resolvent is nonexpansive, so this is a lower bound on the distance from the graph.
        least = np.linalg.norm(entry.apply(z + wrong) - y) / 3
        assert sum(miss(terms, y, z - y + wrong)) >= least - 1e-11


@pytest.mark.parametrize("size", [1e-12, 1e12])
@pytest.mark.parametrize("entry", [e for e in EVERYTHING if e.name not in PROBED], ids=repr)
def test_an_inverse_stays_in_its_domain_at_any_step(entry, size):
    inverse, z = terms_of(entry.item, entry.shape).inverse(), size * point_for(entry)
    y = inverse.resolve(z, size)
    locate(inverse, y, (z - y) / size)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (mt.L2Norm(2.0), [1.2, -1.6]),
        (mt.L1Norm(2.0), [2, -2]),
        (mt.Max(2.0), [2, 0]),
        (mt.LInfNorm(2.0), [0, -2]),
        (mt.GroupL21Norm(2.0), [1.2, -1.6]),
        (mt.Huber(0.5, 4.0), [2, -2]),
        (mt.Hinge(weight=2.0), [0, -2]),
        (mt.Distance(mt.Ball(1e-3), 2.0), [1.2, -1.6]),
    ],
    ids=repr,
)
def test_a_conjugate_is_accurate_far_away(function, expected):
    far = np.array([3e17, -4e17])
    assert_allclose(mt.Conjugate(function).prox(far, 1.0), expected, atol=1e-14)
    inverse = (3 * mt.Subdifferential(function)).inverse()
    assert_allclose(inverse.resolve(far, 1.0), 3 * np.array(expected), atol=1e-14)


def test_the_inverse_of_a_users_prox_is_mended_where_it_cancels():
    norm = mt.ConvexFunction.from_prox(lambda x, t: x * max(1 - t / np.linalg.norm(x), 0))
    assert_allclose(mt.Conjugate(norm).prox([3e11, -4e11], 1.0), [0.6, -0.8], atol=1e-12)


def test_a_point_outside_the_domain_has_no_pair():
    with pytest.raises(VerificationError, match="not in the domain of Box"):
        locate(terms_of(mt.Box(0, 1e12), (2,)), np.array([1e12, -1e-9]), np.zeros(2))


class Floor(mt.ConvexSet):
    """x ≥ 0, with all that an atom can say of itself."""

    class Test(mt.GraphTest):
        separable = True

        def points_near(self, y, b, step):
            yield mt.GraphPoint(np.maximum(y, 0), 0 * b)
            yield mt.GraphPoint(0 * y, np.minimum(b, 0))

    def project(self, x):
        return np.maximum(x, 0)

    def resolve_inverse(self, x, step):
        return np.minimum(x, 0)

    def graph_test(self, shape):
        return self.Test()

    def linear_pieces(self, shape):
        return mt.Pieces.intervals(0, np.inf, shape)


def test_a_users_atom_can_implement_the_whole_interface():
    problem = mt.AffineMap(np.eye(2), [-1e9, 2]) + mt.NormalCone(Floor())
    result = mt.InertialHPE(mt.InteriorPoint()).solve(problem)
    report = result.certificate.verify(problem)
    assert (result.success, result.x.tolist(), report.displacement) == (True, [1e9, 0], 0)
    assert "the graph test of Floor is right" in report.assumptions


def test_an_override_from_a_mixin_outranks_the_parents_graph_test():
    class Halving:
        def project(self, x):
            return np.clip(x, 0, 0.5)

    problem = mt.AffineMap(np.eye(2), -5) + mt.NormalCone(type("Low", (Halving, mt.Box), {})(0, 1))
    assert_allclose(mt.solve(problem).x, 0.5)


def test_an_iterative_projection_is_accepted_with_its_noise_reported():
    def roughly(x):
        return np.clip(x, 0, 1) + 1e-10 * np.sin(1e6 * x)

    problem = mt.AffineMap(np.eye(2), [-3, -0.4]) + mt.NormalCone(
        mt.ConvexSet.from_projection(roughly)
    )
    result = mt.solve(problem)
    assert result.success
    assert 1e-12 < result.certificate.verify(problem).displacement < 1e-8
