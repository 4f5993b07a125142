"""B as one product of cones: a slack s = G y − h lies in it, and B(y) is the tilt less Gᵀz.

Each row of G is a single ±1. A kink with two finite slopes gets one more unknown, its force, which
is bounded by those slopes. Any other kink is a bound on its own entry.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.form.conic import ConeBlock
from monotone.strategies.barrier.cones import Cone, Orthant, SecondOrder, Semidefinite, symmetric


class Point(NamedTuple):
    """An iterate, or a direction."""

    y: Array
    s: Array
    z: Array


class Layout:
    """The cones of `pieces`, whose kinks are at zero, and of `blocks`.

    `sides` is 1 for an entry in the units of x, and −1 for one in those of a multiplier.
    """

    def __init__(self, pieces: Pieces, blocks: tuple[ConeBlock, ...], sides: Array) -> None:
        low, high, inverted = pieces.lower, pieces.upper, pieces.inverted
        is_kink = inverted & (-np.inf < low) & (low < high) & (high < np.inf)
        #: The number of unknowns before the forces of the kinks, and the entries that have those.
        self.width, self.kinks = low.size, np.flatnonzero(is_kink)
        slope = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        self.tilts = np.where(inverted & ~is_kink, slope, 0.0)
        self.lower, self.upper = (
            np.concatenate([own, ends[self.kinks]])
            for own, ends in zip(pieces.domain(), (low, high), strict=True)
        )
        self.size, self.sides = self.lower.size, np.concatenate([sides, -sides[self.kinks]])
        self.fixed = self.lower == self.upper
        below, above = (
            np.flatnonzero(np.isfinite(e) & ~self.fixed) for e in (self.lower, self.upper)
        )
        #: The slacks of the bounds, which come first.
        self.bounds = slice(0, below.size + above.size)
        self.orthant, self.blocks = Orthant(self.bounds.stop), blocks
        self.entry = np.concatenate([below, above, *(block.entries.ravel() for block in blocks)])
        signs = (np.full(block.entries.size, block.sign) for block in blocks)
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size), *signs])
        apexes = (block.apex.ravel() for block in blocks)
        self.edge = np.concatenate([self.lower[below], self.upper[above], *apexes])
        self.cones: list[Cone] = [self.orthant, *map(_cone_of, blocks)]
        ends = np.cumsum([0, *(cone.identity.size for cone in self.cones)]).tolist()
        self.slices = list(map(slice, ends, ends[1:]))
        self.in_cones = np.zeros(self.size, bool)
        self.in_cones[self.entry[self.bounds.stop :]] = True
        self.degree = sum(cone.degree for cone in self.cones)
        self.identity = np.concatenate([cone.identity for cone in self.cones])
        # One entry of each cone stands for it.
        firsts = (block.entries.reshape(len(block.entries), -1)[:, 0] for block in blocks)
        is_primal = self.sides[np.concatenate([below, above, *firsts])] > 0
        self._by_side = np.flatnonzero(is_primal), np.flatnonzero(~is_primal)
        self._is_primal = 1.0 * (self.sides > 0), 1.0 * (self.sides[self.entry] > 0)

    def each(self, action: Callable[..., Array], *arrays: Array) -> Array:
        """`action` of each cone and its part of the arrays, joined."""
        if not self.blocks:
            return action(self.orthant, *arrays)
        pairs = zip(self.cones, self.slices, strict=True)
        return np.concatenate([action(cone, *(x[at] for x in arrays)) for cone, at in pairs])

    def matrices(self) -> list[tuple[ConeBlock, Semidefinite, slice]]:
        """The semidefinite blocks, with their cones and their places among the slacks."""
        listed = zip(self.blocks, self.cones[1:], self.slices[1:], strict=True)
        return [(block, cone, at) for block, cone, at in listed if isinstance(cone, Semidefinite)]

    def spread(self, y: Array) -> Array:
        """G y, with its matrices made symmetric."""
        return self._symmetric(self.sign * y[self.entry])

    def slack(self, y: Array) -> Array:
        """G y − h, likewise."""
        return self._symmetric(self.sign * (y[self.entry] - self.edge))

    def _symmetric(self, s: Array) -> Array:
        for _, cone, at in self.matrices() if self.blocks else ():
            s[at] = symmetric(s[at].reshape(cone.shape)).ravel()
        return s

    def gather(self, z: Array) -> Array:
        """Gᵀz."""
        return np.bincount(self.entry, self.sign * z, self.size).astype(float, copy=False)

    def on_bounds(self, values: Array) -> Array:
        """For each unknown, the sum of `values` over its bounds."""
        return np.bincount(self.entry[self.bounds], values, self.size).astype(float, copy=False)

    def movable(self, force: Array) -> Array:
        """`force`, in place, less what is borne by fixed entries and by a matrix's symmetry."""
        force[self.fixed] = 0.0
        for block, _, _ in self.matrices() if self.blocks else ():
            if block.sign > 0:
                force[block.entries] = symmetric(force[block.entries])
        return force

    def inside(self, y: Array) -> Array:
        """y within its bounds, and with no skew part where it may have none."""
        y = np.minimum(np.maximum(y, self.lower), self.upper)
        for block, _, _ in self.matrices() if self.blocks else ():
            if block.sign > 0:
                y[block.entries] = block.apex + symmetric(y[block.entries] - block.apex)
        return np.asarray(y)

    def level(self, sizes: Array) -> Array:
        """`sizes`, with the largest of each cone throughout it."""
        for block in self.blocks:
            rows, sizes = block.entries.reshape(len(block.entries), -1), np.array(sizes)
            sizes[rows] = sizes[rows].max(axis=1, keepdims=True)
        return sizes

    def _towards_cones(self, y: Array) -> Array:
        """The nearest point of the second-order and semidefinite cones, and zero elsewhere."""
        nearest = self.each(lambda cone, s: cone.project(s), self.spread(y))
        nearest[self.bounds] = 0.0
        return self.gather(nearest)

    def _skew_parts(self, y: Array, sign: float) -> Array:
        parts = np.zeros(self.size)
        for block, _, _ in self.matrices():
            if block.sign == sign:
                parts[block.entries] = y[block.entries] - symmetric(y[block.entries])
        return parts

    def receding(self, direction: Array) -> Array:
        """The nearest direction that never leaves the bounds or the cones."""
        is_barred = np.isfinite(np.where(direction > 0, self.upper, self.lower))
        way = np.where(is_barred | self.in_cones, 0.0, direction)
        return (
            way + self._towards_cones(direction) + self._skew_parts(direction, -1)
            if self.blocks
            else way
        )

    def bearing(self, force: Array, way: Array, base: Array) -> tuple[Array, Array]:
        """The part of `force` that bounds and cones can bear where `way` is zero; and `base`,
        moved to those that do."""
        is_still, ends = self.level(abs(way)) == 0, np.where(force > 0, self.lower, self.upper)
        is_borne = is_still & np.isfinite(ends) & (force != 0)
        borne, anchor = is_borne * force, np.where(is_borne, ends, base)
        if self.blocks:
            borne += is_still * self._towards_cones(force) + self._skew_parts(force, 1)
            anchor[self.entry[self.bounds.stop :]] = self.edge[self.bounds.stop :]
        return borne, anchor

    def move_to(self, point: Point) -> None:
        """Scale the cones at `point`."""
        for cone, at in zip(self.cones, self.slices, strict=True):
            cone.move_to(point.s[at], point.z[at])

    def room(self, direction: Point) -> tuple[float, float]:
        """The steps at which the unknowns like x, and those like multipliers, reach an edge."""
        pairs = zip(self.cones, self.slices, strict=True)
        falls = [cone.falls(direction.s[at], direction.z[at]) for cone, at in pairs]
        of_s, of_z = map(np.concatenate, zip(*falls, strict=True)) if self.blocks else falls[0]
        first, second = (
            1 / float(np.maximum.reduce(np.concatenate([of_s[a], of_z[b]]), initial=1e-300))
            for a, b in (self._by_side, self._by_side[::-1])
        )
        return first, second

    def _steps(self, lengths: tuple[float, float]) -> tuple[Array | float, Array | float]:
        """The lengths for s and for z."""
        first, second = lengths
        if first == second:
            return first, first
        of_s = second + (first - second) * self._is_primal[1]
        return of_s, (first + second) - of_s

    def products_after(self, point: Point, direction: Point, lengths: tuple[float, float]) -> Array:
        """s times z, by entry, after a step that has one length for either side."""
        of_s, of_z = self._steps(lengths)
        return np.asarray((point.s + of_s * direction.s) * (point.z + of_z * direction.z))

    def moved(self, point: Point, direction: Point, lengths: tuple[float, float]) -> Point:
        """The point after such a step."""
        (first, second), (of_s, of_z) = lengths, self._steps(lengths)
        of_y = first if first == second else second + (first - second) * self._is_primal[0]
        (y, s, z), (dy, ds, dz) = point, direction
        return Point(y + of_y * dy, s + of_s * ds, z + of_z * dz)


def _cone_of(block: ConeBlock) -> Cone:
    return (SecondOrder if block.entries.ndim == 2 else Semidefinite)(*block.entries.shape[:2])
