"""The judge's arithmetic: flat arrays of mpmath numbers, and the inner products on them.

Write ``array * number``, never ``number * array``: mpmath would first try to convert the array.
"""

import math

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.prec = 640  # 192 digits
ZERO, ONE = mp.mpf(0), mp.mpf(1)

#: The relative error that the judge allows itself. The other 80 digits may be lost to Moreau's
#: identity and to ill-conditioned systems.
OWN_ERROR = mp.mpf(10) ** -110


class Undecided(Exception):
    """The judge has no way to settle this question."""


def exact(values):
    """Floats as a flat array of the very same numbers."""
    return array(map(mp.mpf, np.asarray(values, float).ravel().tolist()))


def exact_matrix(matrix):
    return exact(matrix).reshape(np.shape(matrix))


def array(numbers):
    return np.array(list(numbers), dtype=object)


def zeros(*shape):
    return np.full(shape, ZERO, dtype=object)


def identity(dimension):
    return exact_matrix(np.eye(dimension))


def rounded(numbers):
    return np.asarray(numbers).astype(float)


def above(number):
    """The least float that is at least `number`."""
    near = float(number)
    return near if near >= number else math.nextafter(near, math.inf)


def below(number):
    return -above(-number)


def length(numbers):
    """A rough Euclidean or Frobenius norm, as a float."""
    return math.hypot(*rounded(numbers).ravel().tolist())


def solve(matrix, right):
    """matrix⁻¹ right, by elimination with partial pivoting."""
    rows = [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
    count = len(rows)
    for k in range(count):
        best = max(range(k, count), key=lambda i: abs(rows[i][k]))
        rows[k], rows[best] = rows[best], rows[k]
        if not rows[k][k]:
            raise Undecided("a singular system")
        for row in rows[k + 1 :]:
            if factor := row[k] / rows[k][k]:
                for j in range(k + 1, count + 1):
                    row[j] -= factor * rows[k][j]
    answer = []
    for k in reversed(range(count)):
        answer.insert(0, (rows[k][count] - mp.fdot(rows[k][k + 1 : count], answer)) / rows[k][k])
    return array(answer)


class Metric:
    """⟨x, y⟩ = xᵀ G y, for a matrix G of floats."""

    def __init__(self, gram):
        self.floats, self.dimension = gram, len(gram)
        diagonal = np.diag(gram)
        self.is_diagonal = np.count_nonzero(gram) == self.dimension
        self.is_euclidean = self.is_diagonal and bool((diagonal == 1).all())
        self.weights = exact(diagonal)
        self.matrix = None if self.is_diagonal else exact_matrix(gram)
        spectrum = diagonal if self.is_diagonal else np.linalg.eigvalsh(gram)
        self.least, self.most = float(spectrum.min()), float(spectrum.max())

    @classmethod
    def euclidean(cls, dimension):
        return cls(np.eye(dimension))

    @classmethod
    def product(cls, parts):
        gram, start = np.zeros((sum(part.dimension for part in parts),) * 2), 0
        for part in parts:
            block = slice(start, start + part.dimension)
            gram[block, block], start = part.floats, block.stop
        return cls(gram)

    def restricted(self, indices):
        return Metric(self.floats[np.ix_(indices, indices)])

    def lower(self, x):
        """G x."""
        if self.is_euclidean:
            return x
        return x * self.weights if self.is_diagonal else self.matrix @ x

    def represent(self, form):
        """G⁻¹ form."""
        if self.is_euclidean:
            return form
        return form / self.weights if self.is_diagonal else solve(self.matrix, form)

    def inner(self, x, y):
        return mp.fdot(x, self.lower(y))

    def norm(self, x):
        return mp.sqrt(self.inner(x, x))
