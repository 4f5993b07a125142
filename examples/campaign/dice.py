"""Random numbers, units and spaces."""

import math
from typing import NamedTuple

import numpy as np

import monotone as mt

from .exact import Metric


class Units(NamedTuple):
    """The typical size of a point, and of a value of the operator."""

    size: float
    force: float

    @property
    def step(self):
        return self.size / self.force

    @property
    def slope(self):
        return self.force / self.size

    @property
    def swapped(self):
        return Units(self.force, self.size)


class Place(NamedTuple):
    """Where an operator acts. `space` is the library's, or None for the Euclidean one."""

    shape: tuple
    metric: Metric
    space: object = None

    @classmethod
    def euclidean(cls, shape):
        return cls(shape, Metric.euclidean(math.prod(shape)))

    @classmethod
    def weighted(cls, weights):
        return cls(weights.shape, Metric(np.diag(weights)), mt.WeightedSpace(weights))

    @property
    def dimension(self):
        return self.metric.dimension

    @property
    def is_flat(self):
        return len(self.shape) == 1

    def allows(self, spaces):
        """Whether it is among the spaces that the manual calls by this word."""
        if spaces == "Euclidean":
            return self.space is None
        return spaces == "any" or self.space is None or isinstance(self.space, mt.WeightedSpace)


def shortened(numbers, bits):
    mantissas, exponents = np.frexp(numbers)
    return np.ldexp(np.round(mantissas * 2**bits), exponents - bits)


class Dice:
    """The source of every random choice for one seed."""

    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)
        #: Round numbers make ties, degenerate corners and solutions that are exact in floats.
        self.is_round = self.chance(0.25)
        #: In a wild problem, the terms have units of their own and data may be ill-conditioned.
        self.is_wild = False

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high):
        """An integer, with both ends included."""
        return int(self.rng.integers(low, high + 1))

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def weighted(self, odds):
        """A key of `odds`, whose values are whole numbers."""
        return self.pick([key for key, count in odds.items() for _ in range(count)])

    def power(self, low, high):
        """10 to a power between these."""
        number = 10.0 ** self.rng.uniform(low, high)
        return float(shortened(number, 1)) if self.is_round else number

    def about(self, scale, shape=None):
        """A positive number near `scale`, or an array of them."""
        numbers = scale * self.rng.uniform(0.5, 2, shape)
        numbers = shortened(numbers, 2) if self.is_round else numbers
        return float(numbers) if shape is None else numbers

    def positive(self, scale, shape):
        """A parameter that broadcasts: one number, or one for each entry."""
        return self.about(scale, shape if self.chance(0.5) else None)

    def normal(self, scale, shape):
        numbers = self.rng.standard_normal(shape)
        if self.is_round:
            return np.round(2 * numbers) / 2 * shortened(scale, 1)
        return scale * numbers

    def signs(self, shape=None):
        return self.rng.integers(2, size=shape) * 2.0 - 1

    def matrix(self, rows, columns, scale=1.0):
        """A matrix with no row of zeros."""
        matrix = self.normal(1.0, (rows, columns))
        matrix[~matrix.any(axis=1), self.between(0, columns - 1)] = 1.0
        return matrix * scale

    def monotone_matrix(self, dimension, slope, modulus, symmetric):
        """Its entries have so few bits that no rounding can spoil its monotonicity."""
        bits = 1 if self.is_round else 6

        def integers(columns):
            return np.round(self.rng.standard_normal((dimension, columns)) * 2**bits) / 2**bits

        root, turn = integers(self.between(0, dimension)), integers(dimension)
        matrix = root @ root.T / 4 + modulus * np.eye(dimension)
        if not symmetric and self.chance(0.7):
            matrix += (turn - turn.T) / 4
        return matrix * shortened(slope, 24)

    def units(self):
        decades = self.pick([1, 4, 12])
        return Units(self.power(-decades, decades), self.power(-decades, decades))

    def vary(self, units):
        """The units of a part of a problem."""
        if not self.is_wild or self.chance(0.5):
            return units
        return Units(*(min(max(unit * self.power(-8, 8), 1e-12), 1e12) for unit in units))

    def place(self, dimension=None):
        if dimension is None and self.chance(0.1):
            return Place.euclidean(self.weighted({(2, 2): 6, (3, 3): 1}))
        dimension = dimension or self.pick([1, 2, 2, 2, 3, 3, 4, 5])
        kind = self.weighted({"Euclidean": 7, "weighted": 2, "Gram": dimension > 1})
        decades = 3 if self.is_wild else 0.5
        if kind == "Euclidean":
            return Place.euclidean((dimension,))
        weights = np.array([self.power(-decades, decades) for _ in range(dimension)])
        if kind == "weighted":
            return Place.weighted(weights)
        column = self.about(0.5, dimension) * self.signs(dimension)
        gram = np.diag(weights) + np.outer(column, column)
        return Place((dimension,), Metric(gram), mt.GramSpace(gram))

    def split(self, place):
        """Two places whose product is this flat one, whose space is diagonal."""
        cut = self.between(1, place.dimension - 1)
        if place.space is not None:
            return [Place.weighted(part) for part in np.split(np.diag(place.metric.floats), [cut])]
        counts = cut, place.dimension - cut
        return [Place.euclidean((2, 2) if n == 4 and self.chance(0.5) else (n,)) for n in counts]
