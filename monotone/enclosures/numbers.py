"""Arrays of real numbers, each known to lie within a radius of a float."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.caching import cached_property

#: The relative error of one rounding.
UNIT = EPS / 2
#: More than a sum of underflowing products can lose, and itself far from the slow subnormals.
UNDERFLOW = 1e-300
#: Radii are rounded too, by UNIT an operation. This covers a billion operations.
INFLATION = 1 + 1e-6
#: The relative error allowed to the platform's exp, log and their like.
_LIBM = 4 * EPS


class Enclosure:
    """Numbers within `rad` of `mid`, entry by entry. NaN anywhere means that nothing is known."""

    __slots__ = ("mid", "rad")
    __array_ufunc__ = None  # so that `array * enclosure` comes here

    def __init__(self, mid: Any, rad: Any = 0.0) -> None:
        self.mid, self.rad = mid, rad

    def __reduce__(self) -> tuple[Any, ...]:
        return Enclosure, (self.mid, self.rad)

    @property
    def is_exact(self) -> bool:
        """Whether every radius is zero."""
        return not (self.rad.any() if isinstance(self.rad, np.ndarray) else self.rad)

    @property
    def upper(self) -> Any:
        """A float that no number exceeds; infinite where nothing is known."""
        top = self.mid + (INFLATION * self.rad + 2 * EPS * abs(self.mid) * (self.rad != 0))
        return np.where(top == top, top, np.inf)

    @property
    def lower(self) -> Any:
        """A float that no number is below."""
        return -(-self).upper

    def distance(self, x: Any) -> Any:
        """How far from `x` each number can be."""
        return abs(self.mid - x) + self.rad

    def reshape(self, shape: Any) -> Enclosure:
        """The same numbers in another shape, with a radius for each."""
        mid, rad = np.asarray(self.mid), self.rad
        if type(rad) is not np.ndarray or rad.shape != mid.shape:
            rad = np.full(mid.shape, rad)
        if shape == mid.shape or (shape == -1 and mid.ndim == 1):
            return Enclosure(mid, rad)
        return Enclosure(mid.reshape(shape), rad.reshape(shape))

    def moved(self, rearrange: Callable[[Array], Array]) -> Enclosure:
        """The result of a function that only selects or rearranges entries."""
        mid, rad = np.asarray(self.mid), self.rad
        if np.shape(rad) != mid.shape:
            rad = np.full(mid.shape, rad)
        return Enclosure(rearrange(mid), rearrange(np.asarray(rad)))

    def __neg__(self) -> Enclosure:
        return Enclosure(-self.mid, self.rad)

    def __add__(self, other: Any) -> Enclosure:
        other = enclose(other)
        total = self.mid + other.mid
        # Knuth's two-sum gives the error itself, so a sum that is exact costs nothing.
        part = total - self.mid
        error = (self.mid - (total - part)) + (other.mid - part)
        rad = abs(error)
        for more in (self.rad, other.rad):
            if type(more) is not float or more:  # adding a plain zero takes as long as any array
                rad = rad + more
        return Enclosure(total, rad)

    def __sub__(self, other: Any) -> Enclosure:
        other = enclose(other)
        return self + Enclosure(-other.mid, other.rad)

    def __rsub__(self, other: Any) -> Enclosure:
        return -self + enclose(other)

    def __mul__(self, other: Any) -> Enclosure:
        other = enclose(other)
        product, own, theirs = self.mid * other.mid, abs(self.mid), abs(other.mid)
        rad = UNIT * abs(product) + own * other.rad + self.rad * (theirs + other.rad)
        return Enclosure(
            product, rad + UNDERFLOW * ((own + self.rad > 0) & (theirs + other.rad > 0))
        )

    def __truediv__(self, other: Any) -> Enclosure:
        other = enclose(other)
        quotient = np.divide(self.mid, other.mid)
        least = np.maximum(abs(other.mid) - INFLATION * other.rad, 0.0)
        rad = UNIT * abs(quotient) + np.divide(self.rad + abs(quotient) * other.rad, least)
        return Enclosure(quotient, rad + UNDERFLOW * (abs(self.mid) + self.rad > 0))

    def __rtruediv__(self, other: Any) -> Enclosure:
        return enclose(other) / self

    def __radd__(self, other: Any) -> Enclosure:
        return self + enclose(other)

    def __rmul__(self, other: Any) -> Enclosure:
        return self * enclose(other)

    def clip(self, low: Any, high: Any) -> Enclosure:
        """The numbers put into [low, high]; exact where they are all beyond one end."""
        beyond = (self.upper <= low) | (self.lower >= high)
        return Enclosure(np.clip(self.mid, low, high), np.where(beyond, 0.0, self.rad))

    def through(self, monotone: Callable[[Any], Any]) -> Enclosure:
        """The values of an increasing or decreasing function of the platform, such as exp."""
        mid, ends = monotone(self.mid), (monotone(self.lower), monotone(self.upper))
        spread = np.maximum(abs(ends[0] - mid), abs(ends[1] - mid))
        return Enclosure(mid, spread + _LIBM * (abs(mid) + spread) + UNDERFLOW)

    def sum(self) -> Enclosure:
        """The sum of all entries."""
        return Groups().sum(self)


def enclose(value: Any) -> Enclosure:
    """Floats as exact numbers; an enclosure stays as it is."""
    return value if type(value) is Enclosure else Enclosure(value)


def where(condition: Any, first: Any, second: Any) -> Enclosure:
    """`first` where the condition holds, and `second` elsewhere."""
    a, b = enclose(first), enclose(second)
    return Enclosure(np.where(condition, a.mid, b.mid), np.where(condition, a.rad, b.rad))


def join(parts: list[Enclosure]) -> Enclosure:
    """The flattened parts, one after another."""
    flat = [part.reshape(-1) for part in parts]
    return Enclosure(np.concatenate([p.mid for p in flat]), np.concatenate([p.rad for p in flat]))


def power_above(size: Any) -> Any:
    """A power of two in (size, 2·size], or one for zero. Scaling by it is exact."""
    return np.ldexp(1.0, np.frexp(size)[1])


class Groups:
    """A partition of an array's entries by `labels` from 0 on; with None they are one group."""

    def __init__(self, labels: Array | None = None) -> None:
        self.count = 1 if labels is None else int(labels.max(initial=0)) + 1
        self.labels = labels if self.count > 1 else None

    def largest(self, size: int) -> int:
        """The most entries in one group, of an array of this size."""
        return size if self.labels is None else self._largest

    @cached_property
    def _largest(self) -> int:
        assert self.labels is not None
        return int(np.bincount(self.labels.ravel()).max())

    def add(self, values: Any) -> Any:
        """The plain floating-point sum of each group."""
        if self.labels is None:
            return np.add.reduce(values, axis=None)
        return np.bincount(self.labels.ravel(), np.ravel(values), self.count)

    def max(self, values: Array) -> Any:
        """The largest entry of each group."""
        if self.labels is None:
            return np.maximum.reduce(values, axis=None, initial=-math.inf)
        tops = np.full(self.count, -math.inf)
        np.maximum.at(tops, self.labels.ravel(), values.ravel())
        return tops

    def first_max(self, values: Array) -> Array:
        """A mask with one entry of each group, where `values` is largest."""
        order = np.arange(values.size, dtype=float).reshape(values.shape)
        rank = np.where(values == self.spread(self.max(values)), -order, -math.inf)
        return np.asarray(-order == self.spread(self.max(rank)))

    def spread(self, values: Any) -> Any:
        """Each group's value, at each of its entries."""
        if self.labels is None:
            return values
        if isinstance(values, Enclosure):
            return Enclosure(self.spread(values.mid), self.spread(values.rad))
        return values[self.labels] if np.ndim(values) else values

    def sum(self, terms: Enclosure, start: Any = None) -> Enclosure:
        """The sum of each group, to about one rounding. With a `start`, which is added first and
        may cancel all the rest, twice the digits are kept, so that even a tiny sum has its sign."""
        rest, total = np.asarray(terms.mid), None if start is None else Enclosure(start)
        for _ in range(1 if start is None else 2):
            # On a common grid, the leading parts add up exactly (Rump, Ogita and Oishi, 2008).
            grid = self.spread(2 * power_above(self.add(abs(rest))))
            leading = (rest + grid) - grid
            rest, part = rest - leading, Enclosure(self.add(leading))
            total = part if total is None else total + part
        return Enclosure(
            self.add(rest), self.add(rest.size * EPS * abs(rest) + terms.rad)
        ) + enclose(total)
