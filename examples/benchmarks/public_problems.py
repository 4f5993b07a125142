"""The public collections: each problem for us and for Clarabel, and a judge of the answers.

The judges use NumPy and the peers alone.
"""

import clarabel
import numpy as np
import scipy.io
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import monotone as mt

TIME_LIMIT = 15.0
#: The relative error allowed in an objective, and in the constraints beside the largest.
ACCURACY = 1e-6


def run_clarabel(P, q, rows, bounds, cones, tol=None):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, TIME_LIMIT
    if tol:
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    found = clarabel.DefaultSolver(
        sp.triu(P, format="csc"), q, sp.csc_matrix(rows), bounds, cones, settings
    ).solve()
    return np.array(found.x), str(found.status)


def clarabel_program(P, q, A, lower, upper, tol=None):
    A, equal = sp.csr_matrix(A), lower == upper
    above, below = (upper < 1e20) & ~equal, (lower > -1e20) & ~equal
    rows = sp.vstack([A[equal], A[above], -A[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    return run_clarabel(P, q, rows, np.r_[upper[equal], upper[above], -lower[below]], cones, tol)


def outcome(result):
    """x, and the status in Clarabel's words."""
    if result.status is mt.Status.NO_SOLUTION:
        causes = {"infeasible": "PrimalInfeasible", "unbounded": "DualInfeasible"}
        return result.x, causes.get(result.cause, "NoSolution")
    return result.x.ravel(), "Solved" if result.success else result.status.name


class Program:
    """An LP or a QP. `answer` is its optimum, "infeasible", or None where none is known."""

    def __init__(self, path, answer):
        data = scipy.io.loadmat(path)
        self.P, self.A = (sp.csc_matrix(data[key], dtype=float) for key in "PA")
        self.q, self.lower, self.upper = (data[key].ravel().astype(float) for key in "qlu")
        self.constant, self.answer = float(data["r"].item()), answer

    def problem(self):
        P = self.P if self.P.nnz else None
        return mt.QuadraticProgram(P, self.q, self.A, self.lower, self.upper)

    def ours(self):
        return outcome(mt.solve(self.problem(), time_limit=TIME_LIMIT))

    def peer(self):
        return clarabel_program(self.P, self.q, self.A, self.lower, self.upper)

    def objective(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x + self.constant

    def is_right(self, x, status):
        if self.answer == "infeasible" and status != "Solved":
            return status == "PrimalInfeasible"
        image = self.A @ x
        excess = np.maximum(self.lower - image, image - self.upper)
        if status != "Solved" or excess.max() > ACCURACY * (1 + abs(image).max()):
            return False
        if self.answer in (None, "infeasible"):  # the latter misses by less than the tolerance
            return True
        return abs(self.objective(x) - self.answer) <= ACCURACY * max(abs(self.answer), 1.0)


class Nearest(Program):
    """The solution of least norm. Its peer is our own plain solve."""

    def ours(self):
        return outcome(mt.solve(self.problem(), nearest=True, time_limit=TIME_LIMIT))

    def peer(self):
        return super().ours()

    def is_nearest(self, x):
        """No point as good that the peers find is nearer: for an LP, the best on HiGHS's face."""
        if self.P.nnz:
            rival, status = super().peer()
        else:
            identity, zero = sp.identity(x.size), np.zeros(x.size)
            rival, status = clarabel_program(identity, zero, self.A, *self._face(), tol=1e-10)
        is_beaten = np.linalg.norm(x) > (1 + 100 * ACCURACY) * np.linalg.norm(rival)
        excess = self.objective(rival) - self.objective(x)
        is_as_good = excess <= 1e-12 * abs(self.objective(x)) and self.is_right(rival, status)
        return not (is_beaten and is_as_good)

    def _face(self):
        A, (lower, upper) = sp.csr_matrix(self.A), np.array([self.lower, self.upper])
        above, below = np.flatnonzero(upper < 1e20), np.flatnonzero(lower > -1e20)
        rows, ends = sp.vstack([A[above], -A[below]]), np.r_[upper[above], -lower[below]]
        found = scipy.optimize.linprog(self.q, rows, ends, bounds=(None, None), method="highs-ds")
        holds = found.ineqlin.marginals < -1e-9
        at_upper, at_lower = above[holds[: above.size]], below[holds[above.size :]]
        lower[at_upper], upper[at_lower] = self.upper[at_upper], self.lower[at_lower]
        return lower, upper


class Contact:
    """z and M z + q are orthogonal, and each three entries of both are in a second-order cone."""

    def __init__(self, path, _):
        data = scipy.io.loadmat(path)
        self.M, self.q = sp.csc_matrix(data["M"]), data["q"].ravel()

    def ours(self):
        cones = mt.ProductSet([mt.SecondOrderCone(axis=1)], [(self.q.size // 3, 3)])
        problem = mt.AffineMap(self.M, self.q) + mt.NormalCone(cones)
        return outcome(mt.solve(problem, tol=1e-8 * np.linalg.norm(self.q), time_limit=TIME_LIMIT))

    def peer(self):
        """Clarabel needs an objective, so it gets the symmetric part of M."""
        size, P = self.q.size, (self.M + self.M.T) / 2
        cones = [clarabel.SecondOrderConeT(3)] * (size // 3)
        return run_clarabel(P, self.q, -sp.identity(size), np.zeros(size), cones)

    def is_right(self, z, status):
        moved = (z - self.M @ z - self.q).reshape(-1, 3)
        head, length = moved[:, 0], np.linalg.norm(moved[:, 1:], axis=1)
        height = np.maximum((head + length) / 2, 0.0)
        edge = np.c_[height, moved[:, 1:] * (height / np.maximum(length, 1e-300))[:, None]]
        projection = np.where((length <= head)[:, None], moved, edge).ravel()
        return status == "Solved" and np.linalg.norm(z - projection) <= 1e-8 * np.linalg.norm(
            self.q
        )


class Semidefinite:
    """Minimise cᵀx with A x − b in a product of PSD blocks, and of orthants for negative sizes."""

    def __init__(self, path, answer):
        data = scipy.io.loadmat(path)
        self.A, self.answer = sp.csr_matrix(data["A"], dtype=float), answer
        self.c, self.b = (data[key].ravel().astype(float) for key in "cb")
        self.shapes = [(n, n) if n > 0 else (-n,) for n in map(int, data["sizes"].ravel())]
        self.starts = np.cumsum([0, *map(np.prod, self.shapes)])

    def ours(self):
        sets = [mt.PSDCone() if len(shape) > 1 else mt.Box(0, None) for shape in self.shapes]
        cones = mt.NormalCone(mt.ProductSet(sets, self.shapes)).shift(self.b)
        return outcome(mt.solve(cones.compose(self.A) + self.c, time_limit=TIME_LIMIT))

    def peer(self):
        rows, weights, cones = [], [], []
        for shape, start in zip(self.shapes, self.starts, strict=False):
            side, is_matrix = shape[0], len(shape) > 1
            i, j = np.tril_indices(side) if is_matrix else (np.arange(side),) * 2
            rows.append(start + is_matrix * i * side + j)
            weights.append(np.where(i == j, 1.0, np.sqrt(2)))
            cones.append(
                (clarabel.PSDTriangleConeT if is_matrix else clarabel.NonnegativeConeT)(side)
            )
        rows, weights = np.concatenate(rows), np.concatenate(weights)
        A, P = sp.diags(weights) @ self.A[rows], sp.csc_matrix((self.c.size,) * 2)
        return run_clarabel(P, self.c, -A, -weights * self.b[rows], cones)

    def is_right(self, x, status):
        if self.answer == "infeasible" or status != "Solved":
            return self.answer == "infeasible" and status.endswith("Infeasible")
        slack = self.A @ x - self.b
        blocks = map(np.reshape, np.split(slack, self.starts[1:-1]), self.shapes)
        least = min((scipy.linalg.eigvalsh(b) if b.ndim > 1 else b).min() for b in blocks)
        # SDPLIB gives its optima to seven digits.
        is_optimal = abs(self.c @ x - self.answer) <= 2 * ACCURACY * max(abs(self.answer), 1.0)
        return is_optimal and least >= -ACCURACY * (1 + abs(slack).max())
