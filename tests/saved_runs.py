"""The runs whose certificates are kept in data/, one file for each version of the format."""

import numpy as np

import monotone as mt

random = np.random.RandomState(3)
TURN, PULL = random.randn(5, 5), random.randn(5)
F = mt.AffineMap(TURN - TURN.T + np.eye(5), 2 * PULL)
ZERO = np.zeros(5)
SQUARES = mt.Gradient(mt.SquaredL2Norm(center=PULL))
EMPTY = mt.QuadraticProgram(None, [0], [[1], [1]], [-np.inf, 1], [0, np.inf])
ROWS = mt.Intersection(mt.Ball(0.7), mt.Polyhedron(TURN[:2], -0.1, 0.1))


def by(strategy, **options):
    return lambda problem: mt.InertialHPE(strategy).solve(problem, ZERO, **options)


RUNS = {
    "solved": (mt.MatrixGame([[3, -1], [-2, 1]]), mt.solve),
    "no_solution": (EMPTY, mt.solve),
    "lifted": (mt.VariationalInequality(F, ROWS), mt.solve),
    "semidefinite": (mt.Composite(mt.SquaredL2Norm(center=TURN + TURN.T), mt.PSDCone()), mt.solve),
    "enlarged": (F + mt.Subdifferential(mt.L1Norm(0.5)), by(mt.Extragradient(), tol=1e-4)),
    "cocoercive": (SQUARES + mt.NormalCone(mt.Simplex()), by(mt.ForwardBackward(), tol=1e-4)),
    "unfinished": (F + mt.Subdifferential(mt.L2Norm(0.5)).inverse(), by(mt.Tseng(), max_iter=4)),
}
