"""Quick estimates of the rounding in a triple. They steer a run, and no claim rests on them."""

from __future__ import annotations

import contextlib
import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from monotone.arrays import EPS, Array, call
from monotone.atoms.terms import least
from monotone.checker.review import REFUSALS
from monotone.enclosures.numbers import Enclosure
from monotone.enclosures.products import signs
from monotone.form.normal import NormalForm
from monotone.triples import EpsEnlargement, evidence_of, forward_value, mixtures_of

#: F's measured rounding serves until y has moved by this share of itself.
_STILL_NEAR = 1e-2
#: Below this, a step times an ordinary force may be lost to underflow.
_UNDERFLOWING = 1e-150
#: A measured bound is about this many times the rounding that is typical.
_MEASURED_OVER_TYPICAL = 4.0
#: A restricted solve comes within this many times the rounding of ε's terms.
_GAP_ROUNDINGS = 16.0


class Rounding:
    """The estimates for the triples that were built on one problem."""

    def __init__(self, form: NormalForm) -> None:
        self.form, self.norm = form, form.space.norm
        #: Nonzero once a user's function has answered in less than double precision.
        self.coarseness = 0.0
        self._measured: tuple[Array, float] | None = None
        self._blurred: tuple[Array, Array] | None = None
        self._in_gaps: WeakKeyDictionary[EpsEnlargement, tuple[float, float]] = WeakKeyDictionary()
        self._sizes: tuple[Array, Array, float, float] | None = None

    def _data(self, triple: EpsEnlargement) -> tuple[Any, Any]:
        terms = self.form.terms
        if not terms.has_data:
            return 0.0, 0.0
        return terms.data_sizes(triple.y, np.asarray(triple.v - forward_value(triple)))

    def _size(self, data: Any) -> float:
        return self.norm(data) if isinstance(data, np.ndarray) else 0.0

    def in_force(self, triple: EpsEnlargement) -> float:
        """The rounding in v that comes from the problem's numbers, and not from the step."""
        known = self._sizes
        # Many tests in a row are of one triple. Holding that itself would make a cycle.
        if known is None or known[0] is not triple.y or known[1] is not triple.v:
            value = self.norm(forward_value(triple))
            size = self.form.magnitude(triple.y) + value + self.norm(triple.v)
            size += self._size(self._data(triple)[1])
            known = self._sizes = triple.y, triple.v, size, value
        # A mixture has no step, from which the slope of an opaque F could be guessed.
        hidden = self.measured(triple.y) if mixtures_of(triple) and not self.form.is_affine else 0.0
        return EPS * (known[2] + self.coarseness / 4 * known[3]) + hidden / _MEASURED_OVER_TYPICAL

    def from_step(self, triple: EpsEnlargement) -> float:
        """The rounding in v from dividing a difference of points by the step."""
        evidence = evidence_of(triple)
        if evidence.argument is None or not self.form.has_backward:
            return 0.0
        data, step = self._data(triple)[0], evidence.step
        if least(step) < _UNDERFLOWING:
            return math.inf
        sizes = np.abs(triple.y) + data if isinstance(data, np.ndarray) else triple.y
        return (
            2
            * EPS
            * (self.norm(sizes) / step if isinstance(step, float) else self.norm(sizes / step))
        )

    def in_point(self, triple: EpsEnlargement) -> float:
        """How far rounding may have moved y off the graph."""
        return 8 * EPS * self.norm(np.abs(triple.y) + self._data(triple)[0])

    def in_gap(self, triple: EpsEnlargement, lam: float = math.inf) -> float:
        """A generous size for the rounding in the oracles' ε, which is ⟨costs, y − z⟩.

        It goes entry by entry, as a huge cost does no harm where no point has anything. In a step,
        the costs have (y − w)/λ in them.
        """
        if triple not in self._in_gaps:
            terms, mixtures = self.form.terms, iter(mixtures_of(triple))
            widths, sizes = [], []
            for term, y in terms.each(triple.y):
                width, size = 0 * y, abs(y)
                if term.oracle is not None:
                    own = term.oracle.extent(next(mixtures), term.point.inward(y))
                    width, size = (term.point.factor * side for side in own)
                widths.append(width)
                sizes.append(size + abs(term.point.moved))
            width, size = terms.join(widths), terms.join(sizes)
            costs = EPS * abs(triple.v - forward_value(triple))
            parts = (self._blur(triple.y, width, size), width), (costs, size), (EPS * size, width)
            of_forces, of_sums, of_step = (abs(self.form.space.inner(*part)) for part in parts)
            self._in_gaps[triple] = _GAP_ROUNDINGS * (of_forces + of_sums), _GAP_ROUNDINGS * of_step
        own, of_step = self._in_gaps[triple]
        return own + of_step / lam

    def _blur(self, y: Array, width: Array, size: Array) -> Array:
        """By entry, how much F can change over the last digits of numbers of this size."""
        known = self._blurred
        if known is None or not self.norm(y - known[0]) <= _STILL_NEAR * self.norm(width):
            blur = np.zeros(y.shape)
            with contextlib.suppress(*REFUSALS):
                blur = blur + self.form.enclose(Enclosure(y, EPS * size), True).rad
            known = self._blurred = y, np.where(blur < math.inf, blur, 0.0)
        return known[1]

    def _slope_guess(self, triple: EpsEnlargement) -> float:
        """A user's F hides its own cancellations; 1/step is the best guess at its slope."""
        return EPS * self.norm(triple.y / evidence_of(triple).step)

    def uncertainty(self, triple: EpsEnlargement) -> float:
        """About how far rounding has moved v."""
        coarse = self.coarseness and self.coarseness / 4 * self._slope_guess(triple)
        return self.in_force(triple) + self.from_step(triple) + coarse

    def noise(self, triple: EpsEnlargement) -> float:
        """A generous size for the rounding in v: below it, a run has nothing left to gain."""
        return 32 * (self.uncertainty(triple) + self._slope_guess(triple))

    def measured(self, y: Array) -> float:
        """How much F can change over the last digit of y, as the checker finds it."""
        known = self._measured
        if known is None or not self.norm(y - known[0]) <= _STILL_NEAR * self.norm(y):
            size = 0.0
            with contextlib.suppress(*REFUSALS):
                size = self.norm(
                    np.asarray(self.form.enclose(Enclosure(y, EPS * abs(y)), True).rad)
                )
            known = self._measured = y, size if size < math.inf else 0.0
        return known[1]

    def sensitivity(self, triple: EpsEnlargement) -> float:
        """The uncertainty, with that of an opaque F measured by moving y in its last digits."""
        form, at = self.form, evidence_of(triple).forward_at
        if form.is_affine and form.magnitude(triple.y):
            return self.uncertainty(triple)
        at = triple.y if at is None else at
        # Several units in the last place, as one often rounds away; towards zero, to keep signs.
        nearby = np.asarray(at * (1 - (3 + 2 * signs(at.shape)) * EPS))
        if form.forward.domain is not None:
            nearby = call(form.forward.domain.project, nearby)
        change = call(form.forward.__call__, nearby) - forward_value(triple)
        return self.uncertainty(triple) + self.norm(change) / 2

    def explains(self, triple: EpsEnlargement, size: float) -> bool:
        """Whether an error of this size in v is mere rounding, whatever step the triple took.

        :meth:`noise` takes the step for F's slope, which for a nonlinear F may be far off.
        """
        if not size <= self.noise(triple):
            return False
        if self.form.is_affine:
            return True
        with contextlib.suppress(*REFUSALS):
            return size <= 32 * (self.sensitivity(triple) - self.from_step(triple))
        return False

    def resolved_size(self, triple: EpsEnlargement) -> float:
        """The size of the numbers that went into the resolvent, of which y is what is left."""
        evidence, force = evidence_of(triple), self._data(triple)[1]
        assert evidence.argument is not None
        return self.norm(evidence.argument) + self._size(
            evidence.step * force if np.ndim(force) else 0.0
        )
