"""The calculus, written once: any shift, multiple, inverse or product of atoms has this form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, call
from monotone.atoms.base import Atom, inverse_slope_of, slope_of
from monotone.atoms.pieces import Pieces
from monotone.caching import cached_property
from monotone.enclosures.numbers import Enclosure
from monotone.errors import UnsupportedError
from monotone.graphs.base import Graph
from monotone.graphs.oracles import Oracle
from monotone.linear.blocks import Blocks
from monotone.linear.low_rank import block_diagonal
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.spaces import EUCLIDEAN, WeightedSpace

#: Steps are kept within these, so that they and their reciprocals are ordinary floats.
_STEPS = 1e-300, 1e300


@final
@attrs.frozen(eq=False)
class Placement:
    """t ↦ scale · t + shift, on one side of a graph. None stands for one, and for zero.

    Both are enclosures, as folding several operations into one rounds.
    """

    scale: Enclosure | None = None
    shift: Enclosure | None = None

    def then(self, scale: float, shift: Enclosure | None) -> Placement:
        """This placement, followed by another."""
        factor, moved = self.scale, self.shift
        if scale != 1.0:
            factor = Enclosure(scale) if factor is None else factor * scale
            moved = None if moved is None else moved * scale
        if shift is not None:
            moved = shift if moved is None else moved + shift
        return Placement(factor, moved)

    @property
    def is_identity(self) -> bool:
        """Whether it changes nothing."""
        return self.scale is None and self.shift is None

    @property
    def factor(self) -> float:
        """The scale as a float."""
        return 1.0 if self.scale is None else float(self.scale.mid)

    @property
    def moved(self) -> Any:
        """The shift as floats."""
        return 0.0 if self.shift is None else self.shift.mid

    def outward(self, inner: Enclosure) -> Enclosure:
        """From the atom's own units to the problem's."""
        inner = inner if self.scale is None else inner * self.scale
        return inner if self.shift is None else inner + self.shift

    def inward(self, outer: Array) -> Array:
        """The other way, in plain floats."""
        return outer if self.is_identity else np.asarray((outer - self.moved) / self.factor)

    def enclose_inward(self, outer: Enclosure) -> Enclosure:
        """The other way, with its rounding."""
        outer = outer if self.shift is None else outer - self.shift
        return outer if self.scale is None else outer / self.scale


@final
@attrs.frozen(eq=False, slots=False)
class Term:
    """The operator whose graph is {(point(y), force(b))} for the pairs (y, b) of an atom, or of
    its inverse."""

    atom: Atom
    shape: Shape
    #: Makes the atom's graph test. The reduction to normal form supplies it.
    make_graph: Callable[[], Graph] | None = None
    #: Whether the atom is the normal cone of a set.
    is_set: bool = False
    inverted: bool = False
    point: Placement = Placement()
    force: Placement = Placement()

    def inverse(self) -> Term:
        """The term with the two sides of its graph exchanged."""
        return attrs.evolve(self, inverted=not self.inverted, point=self.force, force=self.point)

    def placed(self, scale: float, shift: Enclosure | None, offset: Enclosure | None) -> Term:
        """x ↦ scale · term(x − shift) + offset."""
        point, force = self.point.then(1.0, shift), self.force.then(scale, offset)
        return attrs.evolve(self, point=point, force=force)

    @cached_property
    def is_placed(self) -> bool:
        """Whether the term is shifted or scaled at all."""
        return not (self.point.is_identity and self.force.is_identity)

    @cached_property
    def graph(self) -> Graph:
        """The graph test in the atom's own units, with any inversion done."""
        assert self.make_graph is not None
        return self.make_graph().inverse() if self.inverted else self.make_graph()

    @cached_property
    def oracle(self) -> Oracle | None:
        """The oracle, if the term is the normal cone of a set that is known by one."""
        return self.graph if self.is_set and isinstance(self.graph, Oracle) else None

    def _inward(self, z: Array, step: float) -> tuple[Array, float]:
        if not self.is_placed:
            return z, step
        own_step = min(max(step * self.force.factor / self.point.factor, _STEPS[0]), _STEPS[1])
        return self.point.inward(np.asarray(z - step * self.force.moved)), own_step

    def resolve(self, z: Array, step: float) -> Array:
        """(I + step·term)⁻¹ z."""
        resolve = self.atom.resolve_inverse if self.inverted else self.atom.resolve
        if not self.is_placed:
            return call(resolve, z, step)
        inner, own_step = self._inward(z, step)
        y = call(resolve, inner, own_step)
        # An entry that the atom leaves alone must not lose its digits to a large shift.
        moved = self.point.factor * y + self.point.moved
        return np.asarray(np.where(y == inner, z - step * self.force.moved, moved))

    def slope(self, z: Array, step: float) -> Matrix | None:
        """The Jacobian of :meth:`resolve`, if it is known."""
        return (inverse_slope_of if self.inverted else slope_of)(self.atom, *self._inward(z, step))

    @cached_property
    def pieces(self) -> Pieces | None:
        """The term's linear pieces, if it has them."""
        pieces = self.atom.linear_pieces(self.shape)
        if pieces is not None and self.inverted:
            pieces = pieces.inverse()
        if pieces is None or not self.is_placed:
            return pieces
        pieces = pieces.scaled(self.point.factor, self.force.factor)
        return pieces.shifted(self.point.moved, self.force.moved)

    @property
    def is_intervals(self) -> bool:
        """Whether each entry is one interval, so that each can take a step of its own."""
        may_be = self.graph.separable or self.graph.believed  # which spares writing out any links
        return may_be and self.pieces is not None and self.pieces.is_separable

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        """The sizes of the numbers, shifts among them, that cancel in y and in b."""
        point, force = self.graph.data_sizes(self.point.inward(y), self.force.inward(b))
        return (
            self.point.factor * point + abs(self.point.moved),
            self.force.factor * force + abs(self.force.moved),
        )

    def scaled_product(self, product: Enclosure) -> Enclosure:
        """A product of a move and a force, such as an ε, from the atom's units to the problem's."""
        for scale in (self.point.scale, self.force.scale):
            product = product if scale is None else product * scale
        return product

    @property
    def is_cone(self) -> bool:
        """Whether the term is the normal cone of a set."""
        return self.is_set and not self.inverted and self.force.shift is None

    def gap(self, y: Enclosure, b: Enclosure) -> Enclosure:
        """An upper bound on Fenchel's gap, as in :meth:`Graph.gap`, in the problem's units."""
        gap = self.graph.gap(self.point.enclose_inward(y), self.force.enclose_inward(b))
        return self.scaled_product(Enclosure(gap))


@final
class Terms:
    """Terms side by side, each on its own block of the flattened points of this `shape`."""

    def __init__(self, terms: Sequence[Term], shape: Shape) -> None:
        self.terms, self.shape = tuple(terms), shape
        self.blocks = Blocks.of_shapes(tuple(term.shape for term in terms))
        self._with_slices = tuple(zip(self.terms, self.blocks.slices, strict=True))
        self._whole = terms[0] if len(terms) == 1 and terms[0].shape == shape else None

    def split(self, x: Array) -> tuple[Array, ...]:
        """Each term's block of `x`."""
        return (x,) if self._whole else self.blocks.split(x if x.ndim == 1 else x.ravel())

    def each(self, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        """Each term, with its block of each array."""
        return zip(self.terms, *map(self.split, arrays), strict=True)

    def each_oracle(self, *arrays: Array) -> list[tuple[Any, ...]]:
        """The same for the terms that are known by an oracle."""
        return [block for block in self.each(*arrays) if block[0].oracle is not None]

    def join(self, parts: Sequence[Any]) -> Array:
        """The array with these blocks; a number stands for a whole block."""
        whole = np.empty(self.shape)
        flat = whole.reshape(-1)
        for (term, at), part in zip(self._with_slices, parts, strict=True):
            (flat[at] if len(term.shape) == 1 else flat[at].reshape(term.shape))[...] = part
        return whole

    def inverse(self) -> Terms:
        """The inverse operator."""
        return Terms([term.inverse() for term in self.terms], self.shape)

    def cut_up(self, x: Enclosure) -> list[Enclosure]:
        """Each term's block of an enclosure."""
        whole = x.reshape(self.shape)
        return list(map(Enclosure, self.split(whole.mid), self.split(whole.rad)))

    def placed(self, scale: float, shift: Enclosure | None, offset: Enclosure | None) -> Terms:
        """x ↦ scale · B(x − shift) + offset."""
        blocks = zip(self.terms, self._nonzero(shift), self._nonzero(offset), strict=True)
        return Terms([term.placed(scale, *moves) for term, *moves in blocks], self.shape)

    def _nonzero(self, x: Enclosure | None) -> list[Enclosure | None]:
        if x is None:
            return [None] * len(self.terms)
        return [part if part.distance(0.0).any() else None for part in self.cut_up(x)]

    def halves(self, blocks: Blocks) -> tuple[Terms, Terms] | None:
        """The terms on each of two blocks, unless one term spans both."""
        starts = [at.start for at in self.blocks.slices]
        if blocks.slices[1].start not in starts[1:]:
            return None
        cut = starts.index(blocks.slices[1].start, 1)
        return Terms(self.terms[:cut], blocks.shapes[0]), Terms(self.terms[cut:], blocks.shapes[1])

    def resolve(self, z: Array, step: Array | float) -> Array:
        """(I + step·B)⁻¹ z. The step may differ between terms, and within those made of bounds."""
        if not isinstance(step, np.ndarray):
            if self._whole:
                return self._whole.resolve(z, step)
            flat = z.ravel()
            parts = [
                term.resolve(flat[at].reshape(term.shape), step) for term, at in self._with_slices
            ]
        elif self.intervals is not None:
            return self.intervals.resolve(z.ravel(), step.ravel()).reshape(z.shape)
        else:
            parts = [
                term.resolve(at, level)
                if (level := _level(steps))
                else _bounds(term).resolve(at.ravel(), steps.ravel())
                for term, at, steps in self.each(z, step)
            ]
        return Blocks.join(parts).reshape(z.shape)

    def slope(self, z: Array, step: Array | float) -> Matrix | None:
        """The Jacobian of :meth:`resolve`, if it is known."""
        if not isinstance(step, np.ndarray):
            parts = [term.slope(block, step) for term, block in self.each(z)]
        elif self.intervals is not None:
            return Diagonal(self.intervals.slope(z.ravel(), step.ravel()))
        else:
            parts = [
                term.slope(at, level)
                if (level := _level(steps))
                else Diagonal(_bounds(term).slope(at.ravel(), steps.ravel()))
                for term, at, steps in self.each(z, step)
            ]
        return parts[0] if len(parts) == 1 else block_diagonal(parts)

    def levelled(self, steps: Array) -> Array:
        """The flat `steps`, with their geometric mean throughout each term that takes only one."""
        pairs = self.each(steps.reshape(self.shape))
        return self.join(
            [own if t.is_intervals else np.exp(np.log(own).mean()) for t, own in pairs]
        )

    @cached_property
    def pieces(self) -> Pieces | None:
        """The linear pieces of all the terms, if all have them."""
        parts = []
        for term in self.terms:
            diagonal = term.atom.space == EUCLIDEAN or isinstance(term.atom.space, WeightedSpace)
            part = term.pieces
            if part is None or not (diagonal or part.is_free):
                return None
            if part.hidden and term.atom.space != EUCLIDEAN:
                return None
            parts.append(part)
        return parts[0] if len(parts) == 1 else Pieces.join(parts)

    @cached_property
    def intervals(self) -> Pieces | None:
        """The same, if no entries are tied together."""
        return self.pieces if all(term.is_intervals for term in self.terms) else None

    @cached_property
    def has_oracle(self) -> bool:
        """Whether some term is known by an oracle."""
        return any(term.oracle is not None for term in self.terms)

    @cached_property
    def is_constraint(self) -> bool:
        """Whether B is a normal cone."""
        return all(term.is_cone for term in self.terms)

    def least_force(self) -> Array:
        """By entry, the size of b below which the graph tests see only rounding."""
        return self.join([term.force.factor * term.graph.least_sizes()[1] for term in self.terms])

    @cached_property
    def has_data(self) -> bool:
        """Whether :meth:`data_sizes` can be other than zero."""
        return any(term.is_placed or term.graph.has_data for term in self.terms)

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        """The sizes, by entry, of the terms' own numbers that cancel in y and in b."""
        if not self.has_data:
            return 0.0, 0.0
        points, forces = zip(*(term.data_sizes(*at) for term, *at in self.each(y, b)), strict=True)
        return self.join(points), self.join(forces)


def _level(steps: Array) -> float | None:
    """The one value of the steps, if they have only one."""
    return (
        None if steps.size and steps.min() != steps.max() else float(steps.max(initial=_STEPS[0]))
    )


def _bounds(term: Term) -> Pieces:
    if term.pieces is None or not term.pieces.is_separable:
        raise UnsupportedError(f"step differs within {term.atom}, which takes only one.")
    return term.pieces


def least(step: Array | float) -> float:
    """The shortest of the steps."""
    return step if isinstance(step, float) else float(np.min(step, initial=math.inf))
