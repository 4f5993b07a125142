"""The judge's own operators: the ways of making one from others, in high precision."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .exact import ONE, ZERO, Metric, Undecided, exact_matrix, length, mp, rounded, solve, zeros


class Resolved(NamedTuple):
    point: np.ndarray
    #: For T = ∂f, computes f(point) up to a constant. Few callers need it.
    value: Callable


class Node:
    """A maximal monotone operator on flat arrays."""

    children = ()
    #: Whether it is posed as a map, and whether it could be evaluated as one.
    is_map = is_smooth = False
    #: A bound on the Euclidean slope, if it is smooth.
    lipschitz = 0.0
    #: The largest number in its own data that is a position, and the largest that is a force.
    position_data = force_data = 0.0
    #: The condition number of its own rows, if it is a set given by rows.
    condition = 1.0
    #: Whether the library sees only a function that the user wrote.
    is_wrapped = False
    #: Whether it was posed as the inverse of `inner`, and not as a conjugate or a norm.
    is_inverted = False
    #: The planted pair: `slope` is in the operator at `point`, up to rounding of the data.
    point = slope = None

    def __init__(self, metric):
        self.metric, self.dimension = metric, metric.dimension

    def resolve(self, z, step):
        """(I + step·T)⁻¹ z, as a `Resolved`."""
        raise Undecided(f"{type(self).__name__} has no resolvent")

    def apply(self, x):
        """T(x), if it is smooth."""
        raise NotImplementedError

    def sizes(self, x, b):
        """The sizes of the positions and of the forces that make up the pair (x, b).

        Both arguments are floats without signs. Rounding level means ε times these.
        """
        position = length(x) + self.position_data
        return position, length(b) + self.force_data + self.lipschitz * position

    def plant(self, point, slope):
        self.point, self.slope = point, slope
        return self

    def walk(self):
        yield self
        for child in self.children:
            yield from child.walk()


class Affine(Node):
    """x ↦ G⁻¹(matrix x + vector). Its value is meant only if the matrix is symmetric."""

    is_smooth = True

    def __init__(self, metric, matrix, vector, is_map=True):
        super().__init__(metric)
        self.matrix, self.vector, self.is_map = matrix, vector, is_map
        self.lipschitz = length(matrix) / metric.least
        self.force_data = length(vector) / metric.least

    def apply(self, x):
        return self.metric.represent(self.matrix @ x + self.vector)

    def resolve(self, z, step):
        system = self.matrix * step + exact_matrix(self.metric.floats)
        point = solve(system, self.metric.lower(z) - self.vector * step)
        return Resolved(point, lambda: mp.fdot(point, self.matrix @ point / 2 + self.vector))


class Constant(Node):
    is_map = is_smooth = True

    def __init__(self, metric, vector=None):
        super().__init__(metric)
        self.vector = zeros(metric.dimension) if vector is None else vector
        self.slope, self.force_data = self.vector, length(self.vector)

    def apply(self, x):
        return self.vector

    def resolve(self, z, step):
        point = z - self.vector * step
        return Resolved(point, lambda: self.metric.inner(self.vector, point))


class Bent(Node):
    """x ↦ G⁻¹(matrix d + height·tanh(d / width)), where d = x − centre."""

    is_map = is_smooth = True

    def __init__(self, metric, matrix, centre, height, width):
        super().__init__(metric)
        self.matrix, self.centre, self.height, self.width = matrix, centre, height, width
        self.lipschitz = (length(matrix) + height / width) / metric.least
        self.position_data = length(centre)

    def apply(self, x):
        away = x - self.centre
        bend = [mp.tanh(max(-1000, min(1000, entry / self.width))) * self.height for entry in away]
        return self.metric.represent(self.matrix @ away + bend)


class Wrapper(Node):
    def __init__(self, inner, metric=None):
        super().__init__(metric or inner.metric)
        self.inner, self.children = inner, (inner,)


class Moved(Wrapper):
    """x ↦ scale·T(x − shift) + offset."""

    def __init__(self, inner, scale=ONE, shift=None, offset=None):
        super().__init__(inner)
        self.scale = scale
        self.shift = zeros(self.dimension) if shift is None else shift
        self.offset = zeros(self.dimension) if offset is None else offset
        self.is_map, self.is_smooth = inner.is_map, inner.is_smooth
        self.lipschitz = float(scale) * inner.lipschitz

    def apply(self, x):
        return self.inner.apply(x - self.shift) * self.scale + self.offset

    def resolve(self, z, step):
        own = self.inner.resolve(z - self.shift - self.offset * step, step * self.scale)
        point = own.point + self.shift
        return Resolved(
            point, lambda: self.scale * own.value() + self.metric.inner(self.offset, point)
        )

    def sizes(self, x, b):
        scale = float(self.scale)
        position, force = self.inner.sizes(
            x + abs(rounded(self.shift)), (b + abs(rounded(self.offset))) / scale
        )
        return position, scale * force


class Inverse(Wrapper):
    """T⁻¹, which is ∂f* if T is ∂f."""

    def resolve(self, z, step):
        own = self.inner.resolve(z / step, 1 / step)
        point = z - own.point * step
        # On the graph, Fenchel's inequality is an equation.
        return Resolved(point, lambda: self.metric.inner(point, own.point) - own.value())

    def sizes(self, x, b):
        return self.inner.sizes(b, x)[::-1]


class Yosida(Wrapper):
    is_map = is_smooth = True

    def __init__(self, inner, step):
        super().__init__(inner)
        self.step = step
        self.lipschitz = (self.metric.most / self.metric.least) ** 0.5 / float(step)

    def apply(self, x):
        return (x - self.inner.resolve(x, self.step).point) / self.step

    def resolve(self, z, step):
        own = self.inner.resolve(z, step + self.step)
        slope = (z - own.point) / (step + self.step)
        return Resolved(
            z - slope * step, lambda: own.value() + self.step * self.metric.inner(slope, slope) / 2
        )

    def sizes(self, x, b):
        position, force = self.inner.sizes(x, b)
        # The resolvent's point is x − step·b, which may be far larger than x.
        return position + float(self.step) * length(b), force + self.lipschitz * position


class Composed(Wrapper):
    """L*∘T∘L."""

    def __init__(self, inner, matrix, metric):
        super().__init__(inner, metric)
        self.matrix, self.is_map = matrix, inner.is_map
        self.stretch = length(matrix) * inner.metric.most / metric.least
        self.lipschitz = self.stretch * inner.lipschitz * length(matrix)
        self.is_smooth = inner.is_map

    def adjoint(self, u):
        return self.metric.represent(self.inner.metric.lower(u) @ self.matrix)

    def apply(self, x):
        return self.adjoint(self.inner.apply(self.matrix @ x))

    def sizes(self, x, b):
        _, force = self.inner.sizes(abs(rounded(self.matrix)) @ x, np.zeros(len(self.matrix)))
        return length(x), length(b) + self.stretch * force


class Sum(Node):
    def __init__(self, children):
        super().__init__(children[0].metric)
        self.children = tuple(children)
        self.is_map = self.is_smooth = all(child.is_map for child in children)
        self.lipschitz = sum(child.lipschitz for child in children)

    def apply(self, x):
        return sum((child.apply(x) for child in self.children[1:]), self.children[0].apply(x))

    def sizes(self, x, b):
        positions, forces = zip(*(child.sizes(x, b) for child in self.children), strict=True)
        return max(positions), sum(forces)


class Sliced(Node):
    """Operators that act independently, each on its own list of entries."""

    def __init__(self, children, indices, metric):
        super().__init__(metric)
        self.children, self.indices = tuple(children), indices
        self.lipschitz = max(child.lipschitz for child in children)

    def each(self):
        return zip(self.children, self.indices, strict=True)

    def gather(self, pieces):
        whole = zeros(self.dimension)
        for at, piece in zip(self.indices, pieces, strict=True):
            whole[at] = piece
        return whole

    def apply(self, x):
        return self.gather([child.apply(x[at]) for child, at in self.each()])

    def resolve(self, z, step):
        parts = [child.resolve(z[at], step) for child, at in self.each()]
        return Resolved(
            self.gather([part.point for part in parts]),
            lambda: sum((part.value() for part in parts), ZERO),
        )

    def sizes(self, x, b):
        each = [child.sizes(x[at], b[at]) for child, at in self.each()]
        return tuple(length(column) for column in zip(*each, strict=True))


class Blocks(Sliced):
    """Operators on consecutive blocks."""

    def __init__(self, children):
        ends = np.cumsum([child.dimension for child in children])
        indices = np.split(np.arange(ends[-1]), ends[:-1])
        super().__init__(children, indices, Metric.product([child.metric for child in children]))
        self.is_map = self.is_smooth = all(child.is_map for child in children)


class Saddle(Blocks):
    """(x, u) ↦ (primal(x) + L*u, dual(u) − L x)."""

    def __init__(self, matrix, primal, dual):
        super().__init__([primal, dual])
        self.matrix, self.coupling = matrix, Composed(dual, matrix, primal.metric)
        self.lipschitz += max(self.coupling.stretch, length(matrix))

    def apply(self, x):
        first, second = (x[at] for at in self.indices)
        return super().apply(x) + self.gather([self.coupling.adjoint(second), -self.matrix @ first])

    def resolve(self, z, step):
        raise Undecided("a saddle map has no resolvent here")

    def sizes(self, x, b):
        position, force = super().sizes(x, b)
        first, second = (length(x[at]) for at in self.indices)
        return position, force + length(self.matrix) * first + self.coupling.stretch * second
