"""The triple (y, v, ε), and the evidence that goes with it."""

from __future__ import annotations

import math
import numbers
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_data, as_number, is_finite


@final
@attrs.frozen(eq=False)
class Mixture:
    """Shows that a point is in a set that is known by an oracle, as a mean of points of that set.

    Each point has a weight and a witness: the costs for which the oracle gives it, or the links of
    a route. The witnesses lie end to end, with these `lengths`.
    """

    weights: Array
    lengths: Array
    witnesses: Array
    #: What a changed set needs to make sense of them in a warm start. It is not saved or checked.
    context: Any = None

    def is_well_formed(self) -> bool:
        """Whether the arrays are flat, finite and fit each other, and no weight is negative."""
        weights, lengths, witnesses = arrays = self.weights, self.lengths, self.witnesses
        kinds = zip(arrays, ("f", "i", "fi"), strict=True)
        if not all(type(a) is np.ndarray and a.ndim == 1 and a.dtype.kind in k for a, k in kinds):
            return False
        if not 0 < weights.size == lengths.size or not np.isfinite(witnesses).all():
            return False
        fills = 0 < lengths.min() <= lengths.max() <= witnesses.size == lengths.sum()
        return bool(fills and weights.dtype == float and is_finite(weights) and weights.min() >= 0)


@final
@attrs.frozen(eq=False)
class Evidence:
    """How v splits into a value of F and a b from B, so that both can be computed again.

    Either b = (`argument` − ỹ) / `step` with ỹ = (I + step·B)⁻¹ `argument`, where ỹ = y unless
    `enlarged`; or there is no argument, and `normal` is b itself. F is taken at y, or at
    `forward_at` if F is cocoercive. The step may differ between the independent blocks of B.
    Each set that is known by an oracle has one of the `mixtures`, in the order of the blocks.
    """

    argument: Array | None = None
    step: Array | float = math.inf
    normal: Array | None = None
    enlarged: bool = False
    forward_at: Array | None = None
    mixtures: tuple[Mixture, ...] = ()

    def fits(self, shape: Shape) -> bool:
        """Whether each field is of its kind, with finite arrays of this shape and steps above 0."""
        step, arrays = self.step, [self.argument, self.normal, self.forward_at]
        if isinstance(step, np.ndarray):
            arrays.append(step)
        elif not isinstance(step, numbers.Real):
            return False
        for array in (array for array in arrays if array is not None):
            if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype != float:
                return False
            if not is_finite(array):
                return False
        if not isinstance(self.mixtures, tuple) or not all(
            isinstance(one, Mixture) and one.is_well_formed() for one in self.mixtures
        ):
            return False
        return isinstance(self.enlarged, bool | np.bool_) and bool(np.all(step > 0))


def _as_y(y: Any) -> Array:
    return as_data(y, "y")


def _as_v(v: Any) -> Array:
    return as_data(v, "v")


def _as_eps(eps: Any) -> float:
    return as_number(eps, "eps")


@final
@attrs.frozen(eq=False, slots=False)
class EpsEnlargement:
    """A triple that claims v ∈ T^ε(y), as in (7). Its arrays are read-only.

    One that :class:`Splitting` builds holds by construction. One that is made directly, or
    changed in any way, is tested before it is used.
    """

    y: Array = attrs.field(converter=_as_y)
    v: Array = attrs.field(converter=_as_v)
    eps: float = attrs.field(default=0.0, converter=_as_eps)
    evidence: Evidence | None = attrs.field(default=None, kw_only=True, repr=False)

    # Not fields, so that attrs.evolve, copying and pickling all drop them.
    _builder = None
    _forward = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.y, self.v, self.eps, self.evidence)


def _rebuild(y: Array, v: Array, eps: float, evidence: Evidence | None) -> EpsEnlargement:
    return EpsEnlargement(y, v, eps, evidence=evidence)


def issue(
    builder: object, y: Array, v: Array, eps: float, evidence: Evidence, forward: Array
) -> EpsEnlargement:
    """A triple that `builder` vouches for. It takes over the arrays without copying them."""
    y.setflags(write=False)
    v.setflags(write=False)
    triple = object.__new__(EpsEnlargement)
    vars(triple).update(y=y, v=v, eps=eps, evidence=evidence, _builder=builder, _forward=forward)
    return triple


def untrusted(triple: EpsEnlargement) -> EpsEnlargement:
    """The same claim with no one to vouch for it. It shares the arrays that are the triple's
    own."""
    y, v = triple.y, triple.v
    if not all(x.flags.owndata and x.flags.c_contiguous and is_finite(x) for x in (y, v)):
        return attrs.evolve(triple)
    copy = object.__new__(EpsEnlargement)
    vars(copy).update(y=y, v=v, eps=_as_eps(triple.eps), evidence=triple.evidence)
    return copy


def forward_value(triple: EpsEnlargement) -> Array:
    """The value of F that went into a built triple; not to be written to."""
    value: Array = vars(triple)["_forward"]
    return value


def built_by(triple: EpsEnlargement, builder: object) -> bool:
    """Whether `builder` issued the triple."""
    return triple._builder is builder


def mixtures_of(triple: EpsEnlargement) -> tuple[Mixture, ...]:
    """The mixtures in the triple's evidence, if it has any."""
    return () if triple.evidence is None else triple.evidence.mixtures


def evidence_of(triple: EpsEnlargement) -> Evidence:
    """The evidence of a built triple, which always has some."""
    assert triple.evidence is not None
    return triple.evidence
