"""The function g of a set {x : g(x) ≤ 0}, with its derivatives from whichever source has them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import (
    EPS,
    Array,
    Shape,
    as_point,
    as_real,
    is_domain_error,
    is_finite,
    name_of,
    note_precision,
)
from monotone.errors import InputError, NonFiniteError
from monotone.operators.autodiff import JaxRows
from monotone.operators.stencils import UNDEFINED, Slopes, second_differences, slopes
from monotone.sets.base import ConvexSet

#: Beyond this many entries, second derivatives are left to a strategy, which looks for sparsity.
LARGEST_HESSIAN = 500
#: Only the shape of g's value is wanted at these levels of x, but g may not exist at all of them.
_TRIAL_LEVELS = (1.0, 0.0, 1e-3, -1.0, 1e3)
#: Differences of a smooth g are far more accurate than this share of its slope.
_KINK = 1e-6
#: A change of no more roundings than this says nothing of a slope.
_LEVEL = 2.0


class Tangent(NamedTuple):
    """g and its Jacobian at one point, with rows and columns flat."""

    value: Array
    #: Dense or sparse.
    entries: Any
    #: How the entries came about, if that was by differences.
    differences: Slopes | None = None

    def is_level(self, u: Array) -> bool:
        """Whether the steps of the differences hardly change uᵀg."""
        found = self.differences
        assert found is not None
        return bool((u @ abs(found.entries * found.steps)).max() <= _LEVEL * (u @ found.noise))

    def is_unreliable(self, u: Array) -> bool:
        """Whether differences give uᵀg′ to few digits, as they do at a kink."""
        found = self.differences
        return (
            found is not None and (u @ found.errors).max() > _KINK * (u @ abs(found.entries)).max()
        )


@final
class Rows:
    """g on points of one shape. Its methods take and give flat arrays."""

    def __init__(self, owner: CurvedSet, shape: Shape) -> None:
        self.name, self.shape, self._fn = owner.name, shape, (fn := owner.fn)
        self._jacobian, self._hessian = owner.jacobian_fn, owner.hessian_fn
        self._jax = JaxRows(fn) if owner.uses_jax else None
        sample = self._sample()
        parts = sample if isinstance(sample, list | tuple) else [sample]
        if any(np.asarray(part).dtype == bool for part in parts):
            raise InputError(
                f"{self.name} returns True or False. For a ≤ b, return the difference a − b."
            )
        if self._jax is None and any(type(part).__module__.startswith("jax") for part in parts):
            self._jax = JaxRows(fn)  # left to itself, JAX would compute in single precision
        #: The shape of g's value, and so of the multiplier.
        self.value_shape = as_real(sample, f"The output of {self.name}").shape or (1,)
        self.count = math.prod(self.value_shape)
        if not self.count:
            raise InputError(f"{self.name} returns no entries. Return one for each constraint.")

    @property
    def has_given_jacobian(self) -> bool:
        """Whether the Jacobian is the user's own."""
        return self._jacobian is not None

    @property
    def is_differenced(self) -> bool:
        """Whether the Jacobian comes from differences."""
        return self._jacobian is None and self._jax is None

    def _sample(self) -> Any:
        points = [np.full(self.shape, level) for level in _TRIAL_LEVELS]
        if len(self.shape) == 2:  # a function of a matrix may need it to be definite
            points.append(np.eye(*self.shape))
        for point in points:
            with contextlib.suppress(*UNDEFINED), np.errstate(all="ignore"):
                return self._raw(self._jax or self._fn, point)
        raise InputError(
            f"{self.name} raises at every point tried, so its number of entries is not known. Let "
            "it return NaN where it is undefined, as NumPy's functions do."
        )

    def _raw(self, function: Callable[[Any], Any], x: Array) -> Any:
        try:
            raw = function(np.array(x.reshape(self.shape)))
        except (ValueError, np.linalg.LinAlgError) as error:
            if not (isinstance(error, np.linalg.LinAlgError) or is_domain_error(error)):
                raise
            raise NonFiniteError(
                f"{self.name} is undefined ({error}). Start where it exists."
            ) from error
        if np.iscomplexobj(raw):  # Python's own root of a negative number
            raise NonFiniteError(f"{self.name} is complex here. Start where it is real.")
        return raw

    def __call__(self, x: Array) -> Array:
        raw = self._raw(self._jax or self._fn, x)
        note_precision(raw)
        value = np.array(as_real(raw, f"The output of {self.name}")).ravel()
        if value.size != self.count:
            raise InputError(
                f"{self.name} returned {self.count} entries at one point and {value.size} at "
                "another. Return one for each constraint, everywhere."
            )
        if not is_finite(value):
            raise NonFiniteError(
                f"The output of {self.name} is not finite. If it is defined only on part of the "
                "space, start there, and intersect the set with bounds that keep x there."
            )
        return value

    def tangent(self, x: Array) -> Tangent:
        """g and its Jacobian."""
        value = self(x)
        if self._jacobian is not None:
            return Tangent(value, self._checked(self._raw(self._jacobian, x), x.size))
        if self._jax is not None:
            return Tangent(value, self._checked(self._jax.jacobian(x.reshape(self.shape)), x.size))
        found = slopes(self, x, value)
        return Tangent(value, found.entries, found)

    def _checked(self, raw: Any, size: int) -> Any:
        name = f"The jacobian of {self.name}"
        note_precision(raw)
        entries: Any = (
            sp.csr_array(raw, dtype=float, copy=True)
            if sp.issparse(raw)
            else np.array(as_real(raw, name))
        )
        allowed = (self.count, size), (*self.value_shape, *self.shape), (self.count, *self.shape)
        if _squeezed(entries.shape) not in map(_squeezed, allowed):
            raise InputError(
                f"{name} has shape {entries.shape}, but {allowed[0]} is needed. Give it a row for "
                "each entry of g, and a column for each entry of x."
            )
        entries = entries.reshape(self.count, size)
        if not is_finite(entries.data if sp.issparse(entries) else entries):
            raise NonFiniteError(f"{name} is not finite. Start at a point where g is smooth.")
        return entries

    def hessian(self, x: Array, at: Tangent, weights: Array) -> Any:
        """The Hessian of ⟨weights, g⟩, or its diagonal if that is all; None if it is too large."""
        if not weights.any():
            return np.zeros(x.size)
        if (given := self._hessian) is not None:
            u = np.array(weights.reshape(self.value_shape))
            return self._checked_hessian(self._raw(lambda z: given(z, u), x), x.size)
        if x.size > LARGEST_HESSIAN:
            return None
        if at.differences is not None:
            noise = float(abs(weights) @ at.differences.noise)
            return second_differences(lambda z: float(weights @ self(z)), x, at.differences, noise)
        if self._jax is not None and self._jacobian is None:
            found = self._jax.hessian(x.reshape(self.shape), weights).reshape(x.size, x.size)
        else:
            found = np.array([self._bend(x, at, weights, index) for index in range(x.size)])
        if not is_finite(found):
            raise NonFiniteError(f"{self.name} has no second derivative here.")
        return np.asarray((found + found.T) / 2)

    def _checked_hessian(self, raw: Any, size: int) -> Any:
        name = f"The hessian of {self.name}"
        if sp.issparse(raw):
            entries = sp.csr_array(raw, dtype=float, copy=True)
            as_point(entries.data, name)
        else:
            entries = np.array(as_point(raw, name))
        if entries.shape == (size, size):
            return entries
        if sp.issparse(raw) or entries.size != size:
            raise InputError(
                f"{name} has shape {entries.shape}, but {(size, size)} is needed. Return the sum "
                "of the entries' Hessians, weighted by u, or the diagonal of that."
            )
        return entries.ravel()

    def _bend(self, x: Array, at: Tangent, weights: Array, index: int) -> Array:
        """One column of the Hessian, from the change in the given Jacobian."""
        assert self._jacobian is not None
        # An entry near zero borrows the size of the others.
        step = math.sqrt(EPS) * (max(abs(x[index]), 1e-2 * abs(x).mean()) or 1.0)
        point = x.copy()
        try:
            point[index] += step
            other = self._checked(self._raw(self._jacobian, point), x.size)
        except UNDEFINED:
            point[index] = x[index] - step
            other = self._checked(self._raw(self._jacobian, point), x.size)
        return np.asarray(weights @ (other - at.entries) / (point[index] - x[index]))


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


class CurvedSet(ConvexSet):
    """A set {x : g(x) ≤ 0}, which is lifted with a multiplier for each entry of g."""

    fn: Callable[[Any], Any]
    jacobian_fn: Callable[[Any], Any] | None
    hessian_fn: Callable[[Any, Any], Any] | None
    uses_jax: bool

    @property
    def name(self) -> str:
        """What to call g in messages."""
        name = name_of(self.fn)
        return "g" if name == "<lambda>" else name

    def _rows(self, shape: Shape) -> Rows:
        known: dict[Shape, Rows] = vars(self).setdefault("_rows_by_shape", {})
        if shape not in known:
            known[shape] = Rows(self, shape)
        return known[shape]


def rows_of(convex_set: CurvedSet, shape: Shape) -> Rows:
    """The set's g on points of this shape."""
    return convex_set._rows(shape)
