"""Instances of every set and function, each with its definition in CVXPY."""

from collections.abc import Callable

import attrs
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import monotone as mt


@attrs.frozen
class Entry:
    """`model(y)` gives a set's constraints, or a function's expression, in a CVXPY variable."""

    name: str
    item: object
    shape: tuple
    model: Callable

    def apply(self, x, step=1.0):
        is_set = isinstance(self.item, mt.ConvexSet)
        return self.item.project(x) if is_set else self.item.prox(x, step)

    def jacobian(self, x, step=1.0):
        is_set = isinstance(self.item, mt.ConvexSet)
        return self.item.jacobian(x) if is_set else self.item.prox_jacobian(x, step)

    def __repr__(self):
        return self.name


random = np.random.default_rng(7)
c, w = random.normal(size=6), random.uniform(0.2, 2.0, 6)
labels = np.array([1, -1, -1, 1, 1, -1])
counts = np.array([0, 1, 4, 2, 0, 7])
wide, tall = random.normal(size=(3, 6)), random.normal(size=(9, 6))
deficient = np.vstack([wide, wide[0] - 2 * wide[1], np.zeros(6)])
rows = np.vstack([tall, np.eye(6)[:3], -np.eye(6)[:1], np.zeros(6)])
low = np.r_[np.full(4, -np.inf), -np.ones(4), 0.3, -np.ones(4), 0.0]
high = np.r_[np.ones(8), 0.3, np.full(3, np.inf), 0.5, 0.0]
groups = [[4, 0], [1, 2, 5]]
mass = (4 * np.eye(6) + np.eye(6, k=1) + np.eye(6, k=-1)) / 6
WEIGHTED, GRAM = mt.WeightedSpace(w), mt.GramSpace(sp.csr_array(mass))
V, M = (6,), (3, 4)


def polyhedron(y):
    above, below = np.isfinite(low), np.isfinite(high)
    return [rows[above] @ y >= low[above], rows[below] @ y <= high[below]]


def affine(y):
    return [wide @ y == wide @ c]


def distance(y):
    return cp.norm(cp.pos(cp.abs(y) - 0.3))


def squares(matrix, target, y):
    return cp.sum_squares(matrix @ y - target) / 2


SETS = [
    Entry("box", mt.Box(c - 1, c + w), V, lambda y: [y >= c - 1, y <= c + w]),
    Entry("orthant", mt.NonnegativeOrthant(), M, lambda y: [y >= 0]),
    Entry("linf-ball", mt.LInfBall(0.5, c), V, lambda y: [cp.norm_inf(y - c) <= 0.5]),
    Entry("simplex", mt.Simplex(2.5), V, lambda y: [y >= 0, cp.sum(y) == 2.5]),
    Entry("simplex-axis", mt.Simplex(axis=0), M, lambda y: [y >= 0, cp.sum(y, axis=0) == 1]),
    Entry("capped", mt.Simplex(3, cap=w), V, lambda y: [y >= 0, y <= w, cp.sum(y) == 3]),
    Entry(
        "capped-axis",
        mt.Simplex(axis=-1, cap=0.4),
        M,
        lambda y: [y >= 0, y <= 0.4, cp.sum(y, axis=1) == 1],
    ),
    Entry("l1-ball", mt.L1Ball(1.5), V, lambda y: [cp.norm1(y) <= 1.5]),
    Entry("l1-ball-axis", mt.L1Ball(3, axis=1), M, lambda y: [cp.sum(cp.abs(y), axis=1) <= 3]),
    Entry("ball", mt.Ball(1.5, c), V, lambda y: [cp.norm(y - c) <= 1.5]),
    Entry("ball-axis", mt.Ball(2, 0.5, axis=0), M, lambda y: [cp.norm(y - 0.5, axis=0) <= 2]),
    Entry("half-space", mt.HalfSpace(c, -0.5), V, lambda y: [c @ y <= -0.5]),
    Entry("hyperplane", mt.Hyperplane(c), V, lambda y: [c @ y == 0]),
    Entry("affine", mt.AffineSet(deficient, deficient @ c), V, affine),
    Entry("affine-sparse", mt.AffineSet(sp.csr_array(deficient), deficient @ c), V, affine),
    Entry("affine-free", mt.AffineSet(sla.aslinearoperator(wide), wide @ c), V, affine),
    Entry("cone", mt.SecondOrderCone(), V, lambda y: [cp.norm(y[1:]) <= y[0]]),
    Entry("cone-axis", mt.SecondOrderCone(axis=0), M, lambda y: [cp.norm(y[1:], axis=0) <= y[0]]),
    Entry("psd", mt.PSDCone(), (3, 3), lambda y: [y == y.T, y >> 0]),
    Entry("nuclear-ball", mt.NuclearBall(2), M, lambda y: [cp.normNuc(y) <= 2]),
    Entry("polyhedron", mt.Polyhedron(sp.csr_array(rows), low, high), V, polyhedron),
    Entry(
        "product",
        mt.ProductSet([mt.Simplex(), mt.Box(0, 1)], [4, 2]),
        V,
        lambda y: [y >= 0, cp.sum(y[:4]) == 1, y[4:] <= 1],
    ),
    Entry(
        "flat-intersection",
        mt.Intersection(mt.Simplex(), mt.HalfSpace(c, -0.4)),
        V,
        lambda y: [y >= 0, cp.sum(y) == 1, c @ y <= -0.4],
    ),
    Entry(
        "two-cuts",
        mt.Intersection(mt.Ball(2), mt.NonnegativeOrthant(), mt.Hyperplane(w, 2)),
        V,
        lambda y: [cp.norm(y) <= 2, y >= 0, w @ y == 2],
    ),
    Entry(
        "boxed-simplex",
        mt.Intersection(mt.Simplex(), mt.Box(0.1, w / 4 + 0.1)),
        V,
        lambda y: [cp.sum(y) == 1, y >= 0.1, y <= w / 4 + 0.1],
    ),
    Entry(
        "boxed-cone",
        mt.Intersection(mt.SecondOrderCone(), mt.Box(-0.2, 0.7)),
        V,
        lambda y: [cp.norm(y[1:]) <= y[0], y >= -0.2, y <= 0.7],
    ),
    Entry(
        "round-intersection",
        mt.Intersection(mt.Ball(), mt.Box(-0.2, 0.7)),
        V,
        lambda y: [cp.norm(y) <= 1, y >= -0.2, y <= 0.7],
    ),
]

FUNCTIONS = [
    Entry("l1", mt.L1Norm(w), V, lambda y: w @ cp.abs(y)),
    Entry("l2", mt.L2Norm(0.7), M, lambda y: 0.7 * cp.norm(y, "fro")),
    Entry("squared", mt.SquaredL2Norm(w, c), V, lambda y: w @ cp.square(y - c) / 2),
    Entry("linf", mt.LInfNorm(2), V, lambda y: 2 * cp.norm_inf(y)),
    Entry("linf-axis", mt.LInfNorm(axis=0), M, lambda y: cp.sum(cp.max(cp.abs(y), axis=0))),
    Entry("l21", mt.GroupL21Norm(1.5), M, lambda y: 1.5 * cp.sum(cp.norm(y, axis=0))),
    Entry("l21-rows", mt.GroupL21Norm(w[:3], axis=1), M, lambda y: w[:3] @ cp.norm(y, axis=1)),
    Entry(
        "l21-groups",
        mt.GroupL21Norm([1, 2], groups=groups),
        V,
        lambda y: cp.norm(y[groups[0]]) + 2 * cp.norm(y[groups[1]]),
    ),
    Entry("elastic", mt.ElasticNet(w, 0.5), V, lambda y: w @ cp.abs(y) + cp.sum_squares(y) / 4),
    Entry("nuclear", mt.NuclearNorm(0.8), (4, 3), lambda y: 0.8 * cp.normNuc(y)),
    Entry("huber", mt.Huber(0.6, w), V, lambda y: w @ cp.huber(y, 0.6) / 2),
    Entry("pinball", mt.Pinball(0.3, w), V, lambda y: w @ cp.maximum(0.3 * y, -0.7 * y)),
    Entry("hinge", mt.Hinge(labels, w), V, lambda y: w @ cp.pos(1 - cp.multiply(labels, y))),
    Entry(
        "logistic",
        mt.LogisticLoss(labels, w),
        V,
        lambda y: w @ cp.logistic(cp.multiply(-labels, y)),
    ),
    Entry(
        "tall-squares", mt.LeastSquares(tall, np.ones(9), 2), V, lambda y: 2 * squares(tall, 1, y)
    ),
    Entry(
        "wide-squares",
        mt.LeastSquares(sp.coo_array(wide), c[:3]),
        V,
        lambda y: squares(wide, c[:3], y),
    ),
    Entry("quadratic", mt.Quadratic(wide.T @ wide, c), V, lambda y: squares(wide, 0, y) + c @ y),
    Entry("barrier", mt.LogBarrier(w), V, lambda y: -w @ cp.log(y)),
    Entry("entropy", mt.Entropy(0.5, w), V, lambda y: cp.sum(cp.rel_entr(y, w)) / 2),
    Entry("kl", mt.KullbackLeibler(counts, w), V, lambda y: w @ cp.kl_div(counts, y)),
    Entry("max", mt.Max(1.5), V, lambda y: 1.5 * cp.max(y)),
    Entry("max-axis", mt.Max(axis=1), M, lambda y: cp.sum(cp.max(y, axis=1))),
    Entry("distance", mt.Distance(mt.LInfBall(0.3), 0.5), V, lambda y: distance(y) / 2),
    Entry(
        "indicator",
        mt.Indicator(mt.L1Ball()),
        V,
        lambda y: cp.transforms.indicator([cp.norm1(y) <= 1]),
    ),
    Entry("support", mt.SupportFunction(mt.Ball(0.5, c)), V, lambda y: cp.norm(y) / 2 + c @ y),
]


def in_space(space, label, names):
    """The named entries, which stay the same sets and functions in `space`."""
    known = {entry.name: entry for entry in SETS + FUNCTIONS}
    return [
        attrs.evolve(known[name], name=f"{name}-{label}", item=known[name].item.in_space(space))
        for name in names.split()
    ]


IN_SPACES = [
    *in_space(
        WEIGHTED, "weighted", "box simplex capped l1-ball affine affine-sparse polyhedron product"
    ),
    *in_space(WEIGHTED, "weighted", "l1 squared elastic huber hinge logistic tall-squares barrier"),
    *in_space(WEIGHTED, "weighted", "entropy kl indicator"),
    *in_space(GRAM, "gram", "squared quadratic"),
    Entry("ball-gram", mt.Ball(1, c).in_space(GRAM), V, lambda y: [cp.quad_form(y - c, mass) <= 1]),
    Entry("half-space-gram", mt.HalfSpace(c, -1).in_space(GRAM), V, lambda y: [c @ mass @ y <= -1]),
    Entry(
        "hyperplane-weighted",
        mt.Hyperplane(c, 1).in_space(WEIGHTED),
        V,
        lambda y: [(c * w) @ y == 1],
    ),
]

EVERYTHING = SETS + FUNCTIONS + IN_SPACES
