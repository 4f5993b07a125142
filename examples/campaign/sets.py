"""The judge's own convex sets. Each stands for its normal cone."""

import numpy as np

from .calculus import Blocks, Node, Resolved, Sliced
from .exact import ZERO, Undecided, array, identity, length, mp, rounded, solve, zeros

#: A row counts as violated, or as independent of others, only beyond these relative amounts.
VIOLATED, INDEPENDENT = mp.mpf(10) ** -150, mp.mpf(10) ** -100


class Set(Node):
    #: Whether the library prefers this set as the term that it does not lift.
    is_preferred = False

    def resolve(self, z, step):
        return Resolved(self.project(z), lambda: ZERO)

    def project(self, z):
        raise NotImplementedError

    def as_rows(self):
        """The same set as `Rows`."""
        raise Undecided(f"no projection on an intersection with {type(self).__name__}")


class Box(Set):
    """Its bounds are no part of its sizes: nothing is computed from them."""

    is_preferred = True

    def __init__(self, metric, lower, upper):
        super().__init__(metric)
        self.lower, self.upper = lower, upper

    def project(self, z):
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def as_rows(self):
        return Rows(self.metric, identity(self.dimension), self.lower, self.upper)


class Ball(Set):
    def __init__(self, metric, radius, centre=None):
        super().__init__(metric)
        self.radius, self.centre = radius, zeros(self.dimension) if centre is None else centre
        self.position_data = float(radius) / metric.least**0.5 + length(self.centre)

    def project(self, z):
        away = z - self.centre
        distance = self.metric.norm(away)
        return z if distance <= self.radius else self.centre + away * (self.radius / distance)


def fill(z, weights, total, caps):
    """clip(z − level / weights, 0, caps), at the level where that sums to `total`."""

    def at(level):
        return np.minimum(np.maximum(z - array(level / w for w in weights), ZERO), caps)

    # No entry can pass the total, so with that as a cap the sum is linear between these levels.
    caps = np.minimum(caps, total)
    levels = sorted([*(z * weights), *((z - caps) * weights)], reverse=True)
    high, reached = levels[0], ZERO
    for low in levels[1:]:
        mass = mp.fsum(at(low))
        if mass >= total:
            return at(high + (low - high) * (total - reached) / (mass - reached))
        high, reached = low, mass
    return at(high)


class Simplex(Set):
    def __init__(self, metric, total, caps=None):
        super().__init__(metric)
        self.total, self.position_data = total, float(total)
        self.caps = array([total] * self.dimension) if caps is None else caps
        self.is_preferred = metric.least == metric.most

    def project(self, z):
        return fill(z, self.metric.weights, self.total, self.caps)


def shrink(z, weights, radius):
    """The projection on the ℓ1 ball."""
    if mp.fsum(abs(z)) <= radius:
        return z
    return fill(abs(z), weights, radius, array([radius] * len(z))) * array(map(mp.sign, z))


class L1Ball(Set):
    def __init__(self, metric, radius):
        super().__init__(metric)
        self.radius, self.position_data = radius, float(radius)

    def project(self, z):
        return shrink(z, self.metric.weights, self.radius)


class SecondOrderCone(Set):
    def project(self, z):
        height, width = z[0], mp.sqrt(mp.fdot(z[1:], z[1:]))
        if width <= abs(height):
            return z if height > 0 else zeros(len(z))
        middle = (height + width) / 2
        return array([middle, *(z[1:] * (middle / width))])


def entries(matrix):
    return np.array(matrix.tolist(), dtype=object)


class PSDCone(Set):
    def project(self, z):
        square = z.reshape(round(len(z) ** 0.5), -1)
        values, vectors = map(entries, mp.eigsy(mp.matrix(((square + square.T) / 2).tolist())))
        return (vectors * np.maximum(values.ravel(), ZERO) @ vectors.T).ravel()


class NuclearBall(L1Ball):
    def __init__(self, metric, radius, shape):
        super().__init__(metric, radius)
        self.shape = shape

    def project(self, z):
        left, values, right = map(entries, mp.svd_r(mp.matrix(z.reshape(self.shape).tolist())))
        return (left * self.reduce(values.ravel()) @ right).ravel()

    def reduce(self, values):
        return shrink(values, self.metric.weights[: len(values)], self.radius)


class SpectralBall(NuclearBall):
    def reduce(self, values):
        return np.minimum(values, self.radius)


class Rows(Set):
    """{x : lower ≤ matrix x ≤ upper}."""

    #: The planted multiplier of each row.
    multipliers = None
    #: Whether the library gives the rows multipliers even outside an intersection, and whether
    #: it first takes out those that bound one variable.
    is_lifted = has_bounds = False

    def __init__(self, metric, matrix, lower, upper):
        super().__init__(metric)
        self.matrix, self.lower, self.upper = matrix, lower, upper
        self.directions = np.array([metric.represent(row) for row in matrix])
        self.lengths = [length(row) or 1.0 for row in matrix]
        self.position_data = max(
            max((abs(float(end)) for end in ends if mp.isfinite(end)), default=0.0) / size
            for *ends, size in zip(lower, upper, self.lengths, strict=True)
        )
        spectrum = np.linalg.svd(rounded(matrix) / np.c_[self.lengths], compute_uv=False)
        # Rows that repeat exactly are harmless; the generators make none this nearly dependent.
        self.condition = spectrum[0] / spectrum[spectrum > 1e-15 * spectrum[0]][-1]

    def as_rows(self):
        return self

    def project(self, z):
        return self.nearest(z)[0]

    def nearest(self, z):
        """The projection and the rows' multipliers, by the dual method of Goldfarb and Idnani."""
        x, multipliers, sides = z, zeros(len(self.matrix)), {}
        margin = VIOLATED * (max(abs(z)) + self.position_data)
        for _ in range(100):
            image = self.matrix @ x
            excess = np.maximum(image - self.upper, self.lower - image) / self.lengths
            row = max(range(len(excess)), key=lambda k: ZERO if k in sides else excess[k])
            if row in sides or excess[row] <= margin:
                return x, multipliers
            x = self._activate(
                x, row, 1 if image[row] > self.upper[row] else -1, sides, multipliers
            )
        raise Undecided("the active set does not settle")

    def _activate(self, x, row, side, sides, multipliers):
        """Move x onto one side of a row, and drop the rows whose multipliers vanish on the way."""
        normal, bound = self.matrix[row], self.upper[row] if side > 0 else self.lower[row]
        while True:
            active, direction = list(sides), self.directions[row] * side
            rates = []
            if active:
                rows, others = self.matrix[active], self.directions[active]
                rates = solve(rows @ others.T, rows @ direction)
                direction = direction - rates @ others
            speed, full = mp.fdot(normal, direction), mp.inf
            if abs(speed) > INDEPENDENT * mp.fdot(normal, self.directions[row]):
                full = (mp.fdot(normal, x) - bound) / speed
            stops = [
                (multipliers[k] / rate, k)
                for k, rate in zip(active, rates, strict=True)
                if rate * sides[k] * self.lengths[k] > INDEPENDENT * self.lengths[row]
                and self.lower[k] < self.upper[k]
            ]
            step, dropped = min([(full, -1), *stops])
            if step == mp.inf:
                raise Undecided("the polyhedron is empty")
            x = x - direction * step
            multipliers[row] += side * step
            for k, rate in zip(active, rates, strict=True):
                multipliers[k] -= rate * step
            if dropped < 0:
                sides[row] = side
                return x
            del sides[dropped]
            multipliers[dropped] = ZERO


def stacked(parts):
    """The rows of several sets, as those of one."""
    columns = zip(*((part.matrix, part.lower, part.upper) for part in parts), strict=True)
    return Rows(parts[0].metric, *map(np.concatenate, columns))


class Intersection(Set):
    """It has a projection only if its parts are boxes and rows."""

    def __init__(self, children):
        super().__init__(children[0].metric)
        self.children, self._rows = tuple(children), None
        self.position_data = max(node.position_data for node in self.walk())

    def project(self, z):
        self._rows = self._rows or stacked([child.as_rows() for child in self.children])
        return self._rows.project(z)


class SlicedSet(Sliced, Set):
    """One set for each slice along an axis."""

    @property
    def is_preferred(self):
        return self.metric.least == self.metric.most and self.children[0].is_preferred


class ProductSet(Blocks, Set):
    @property
    def is_preferred(self):
        return all(child.is_preferred for child in self.children)
