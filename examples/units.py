"""The campaign over units and spellings: python examples/units.py [count] [first seed]

Each problem is well conditioned, and has one planted solution. It is then put into other units,
written in one of several equivalent ways, and solved with no tolerance given.
"""

import collections
import sys
import warnings

import numpy as np
import scipy.sparse as sp

import monotone as mt

#: A success may be this far from the solution, as a share of it in the units where it was planted.
ALLOWED = 1e-5


class Dice:
    """The random choices of one problem. `column` is the unit of x, and `cost` the objective's."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.n = int(self.random.integers(3, 25))
        self.cost = 10.0 ** self.pick(0, 0, -8, 8, self.random.uniform(-8, 8))
        self.length = 10.0 ** self.pick(0, 0, -6, 6, self.random.uniform(-6, 6))
        self.column = self.length * self.odd_ones(self.n)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def normal(self, *shape):
        return self.random.standard_normal(shape)

    def positive(self, count):
        return self.random.uniform(0.3, 1.5, count)

    def odd_ones(self, count):
        """Ones, perhaps with a few entries of quite another size."""
        units = np.ones(count)
        for _ in range(self.pick(0, 0, 1, 2)):
            units[self.random.integers(count)] = 10.0 ** self.random.uniform(-6, 6)
        return units

    def matrix(self, rows, columns):
        """One with singular values between 0.5 and 2."""
        left, _, right = np.linalg.svd(self.normal(rows, columns), full_matrices=False)
        return left * self.random.uniform(0.5, 2, len(right)) @ right

    def stored(self, matrix):
        return self.pick(np.asarray, np.asarray, sp.csr_array)(matrix)

    def sparse_point(self):
        x = self.positive(self.n) * (self.random.random(self.n) < 0.6)
        x[0] = 1.0
        return x

    def force(self, vector):
        return self.cost * vector / self.column

    def slope(self, matrix):
        return self.cost * matrix / self.column / self.column[:, None]


def cone(dice, lower, upper):
    """The normal cone of a box, in one of its spellings."""
    box = mt.Box(lower, upper)
    return dice.pick(
        lambda: mt.NormalCone(box),
        lambda: mt.Subdifferential(3 * mt.Indicator(box)),
        lambda: mt.Subdifferential(mt.SupportFunction(box)).inverse(),
        lambda: mt.NormalCone(mt.Box(lower - dice.column, upper - dice.column).shift(dice.column)),
        lambda: mt.NormalCone(mt.Polyhedron(np.eye(dice.n), lower, upper)),
    )()


def rows_cone(dice, A, lower, upper):
    """The same for rows, each in a unit of its own."""
    unit = dice.length * dice.odd_ones(len(A))
    A, lower, upper = dice.stored(unit[:, None] * A / dice.column), unit * lower, unit * upper
    spellings = [
        lambda: mt.NormalCone(mt.Polyhedron(A, lower, upper)),
        lambda: mt.NormalCone(mt.Box(lower, upper)).compose(A),
        lambda: mt.Subdifferential(mt.Indicator(mt.Box(lower - upper, 0).shift(upper)).compose(A)),
    ]
    if np.array_equal(lower, upper) and np.ptp(dice.column) == 0:
        spellings.append(lambda: mt.NormalCone(mt.AffineSet(A, upper)))
    return dice.pick(*spellings)()


def affine(dice, M, q):
    M, q = dice.slope(M), dice.force(q)
    return dice.pick(
        lambda: mt.AffineMap(dice.stored(M), q),
        lambda: 4 * mt.AffineMap(M / 4) + q,
        lambda: mt.LipschitzMap.from_function(lambda x: M @ x + q, jacobian=lambda _: M),
    )()


def complementarity(dice):
    x, root, turn = dice.sparse_point(), dice.matrix(dice.n, dice.n), dice.normal(dice.n, dice.n)
    M = root.T @ root + dice.pick(0, 0.3) * (turn - turn.T)
    forward = affine(dice, M, dice.positive(dice.n) * (x == 0) - M @ x)
    return forward + cone(dice, np.zeros(dice.n), np.full(dice.n, np.inf)), x


def least_squares(dice):
    x, A = dice.sparse_point(), dice.matrix(2 * dice.n, dice.n)
    fit = mt.LeastSquares(dice.stored(A / dice.column), A @ x, dice.cost)
    squares = dice.cost * mt.SquaredL2Norm().shift(A @ x).compose(A / dice.column)
    return mt.Composite(dice.pick(fit, squares), dice.pick(None, mt.NonnegativeOrthant())), x


def lasso(dice):
    x, A = dice.sparse_point() * np.sign(dice.normal(dice.n)), dice.matrix(2 * dice.n, dice.n)
    slopes = np.where(x == 0, dice.random.uniform(-0.8, 0.8, dice.n), np.sign(x))
    fit = mt.LeastSquares(A / dice.column, A @ x + np.linalg.pinv(A.T) @ slopes, dice.cost)
    weight = dice.force(1.0)
    penalty = dice.pick(
        mt.L1Norm(weight),
        dice.cost * mt.L1Norm().compose(sp.diags(1 / dice.column)),
        mt.Conjugate(mt.Indicator(mt.LInfBall(weight))),
        mt.Pinball(0.5, 2 * weight),
        mt.ElasticNet(weight, 0.0),
        mt.L1Norm(weight) + mt.Box(-9 * dice.column, 9 * dice.column),
    )
    return dice.pick(mt.Composite(fit, penalty), mt.Composite(penalty + fit)), x


def program(dice):
    """An LP at a vertex, or a strictly convex QP, with bounds and rows."""
    x, is_linear = dice.sparse_point(), dice.pick(True, False)
    free = np.flatnonzero(x)
    count = free.size if is_linear else (free.size + 1) // 2
    A = 0.3 * dice.normal(count, dice.n)
    A[:, free] = dice.matrix(count, free.size)
    root = dice.matrix(dice.n, dice.n) * (not is_linear)
    q = dice.positive(dice.n) * (x == 0) - root.T @ root @ x - A.T @ dice.positive(count)
    rows = rows_cone(dice, A, A @ x - dice.pick(0, 1, np.inf), A @ x)
    bounds = cone(dice, np.zeros(dice.n), dice.column * dice.pick(3, np.inf))
    return affine(dice, root.T @ root, q) + dice.pick(bounds + rows, rows + bounds), x


def robust_fit(dice):
    """Each loss is least at residuals of zero, as the data fit exactly but for a few outliers."""
    x, A = dice.normal(dice.n), 3 * dice.matrix(6 * dice.n, dice.n)
    target, outlier = A @ x, np.eye(len(A))[0]
    loss, target = dice.pick(
        (mt.L1Norm(), target + outlier),
        (mt.Pinball(0.4), target + outlier),
        (mt.LInfNorm(), target),
        (mt.Max() + mt.Max().compose(-np.eye(len(A))) + mt.L1Norm(), target),
        (mt.Huber(0.1), target),
    )
    A = dice.stored(A / dice.column)
    whole = mt.Composite(dice.cost * loss.shift(target).compose(A))
    return dice.pick(whole, mt.Composite(h=(dice.cost * loss).shift(target), L=A)), x


def curved_set(dice):
    dice.column = np.full(dice.n, dice.length)
    x, root = dice.normal(dice.n), dice.matrix(dice.n, dice.n)
    M = root.T @ root * dice.pick(0, 1)
    ball = mt.NormalCone(mt.Ball(dice.length * np.linalg.norm(x)))
    return affine(dice, M, -M @ x - x) + ball, x


def nonlinear_map(dice):
    x, root = dice.sparse_point(), dice.matrix(dice.n, dice.n)
    bend = dice.pick(np.tanh, np.exp, lambda t: t**3)
    level = root.T @ root @ x + bend(x) - dice.positive(dice.n) * (x == 0)

    def forward(point):
        return dice.force(root.T @ root @ (t := point / dice.column) + bend(t) - level)

    return mt.Complementarity(forward), x


FAMILIES = complementarity, least_squares, lasso, program, robust_fit, curved_set, nonlinear_map


def trial(seed):
    """The family's name, the outcome, and the result."""
    dice, family = Dice(seed), FAMILIES[seed % len(FAMILIES)]
    problem, x = family(dice)
    with warnings.catch_warnings():
        warnings.simplefilter("error", mt.NotMonotoneWarning)
        result = mt.solve(problem, np.zeros(dice.n), time_limit=3)
    outcome = result.status.name
    if result.success:
        is_near = np.linalg.norm(result.x / dice.column - x) <= ALLOWED * np.linalg.norm(x)
        outcome = "right" if is_near and result.certificate.verify(problem) else "WRONG"
    return family.__name__, outcome, result


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(2000, 0)[len(sys.argv) - 1 :])
    tally = collections.Counter()
    for seed in range(first, first + count):
        name, outcome, result = trial(seed)
        tally[outcome] += 1
        if outcome != "right":
            print(f"seed {seed}, {name}: {outcome}: {result.message}", flush=True)
    print(dict(tally))
    sys.exit(bool(tally["WRONG"] or tally["NO_SOLUTION"] or tally["right"] < 0.99 * count))
