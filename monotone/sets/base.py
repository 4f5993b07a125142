"""The base class of closed convex sets."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, final

import attrs

from monotone.arrays import (
    EPS,
    Array,
    Shape,
    as_data,
    as_number,
    as_point,
    as_real,
    as_shape,
    call,
    kind_of,
    name_of,
)
from monotone.atoms.base import ATOM_FACTS, Atom
from monotone.atoms.pieces import Pieces
from monotone.errors import InputError, UnsupportedError
from monotone.inheritance import forget_on_override
from monotone.labels import POINT, labelled
from monotone.linear.matrix import Matrix
from monotone.printing import console_safe
from monotone.spaces import EUCLIDEAN, Space, as_space

#: Relative distance from a set that rounding in a projection can account for.
MEMBERSHIP_ROUNDING = 1e4 * EPS


class ConvexSet(Atom):
    """A nonempty closed convex set. Subclass it and write :meth:`project`; or, if it is compact
    and easier to minimise over, ``argmin(c)`` as in :meth:`from_oracle`.

    The other methods are optional; each one lets solvers or certificates do more. As an
    :class:`Atom`, a set stands for its normal cone.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        console_safe(cls)
        if hasattr(cls, "argmin") and not cls.__module__.startswith("monotone."):
            from monotone.sets.oracle import follow_argmin

            follow_argmin(cls)
        forget_on_override(
            cls, ConvexSet, "project", (*ATOM_FACTS, "_linear_rows", "contains", "support")
        )

    @abstractmethod
    def project(self, x: Any) -> Array:
        """The point of the set nearest to `x`."""

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.project, as_real(x, "x"))

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        return self.jacobian(x)

    @staticmethod
    def from_projection(fn: Callable[[Array], Any], *, space: Space | None = None) -> ConvexSet:
        """The set on which `fn` projects, in the norm of `space`."""
        return _FromProjection(as_callable(fn), as_space(space))

    @staticmethod
    def from_oracle(
        argmin: Callable[[Array], Any], shape: Any, *, space: Space | None = None
    ) -> ConvexSet:
        """The compact set in which ``argmin(c)`` is a point of this `shape` that minimises the sum
        of c · x. Only the direction of c means anything, and its entries may have any signs."""
        from monotone.sets.oracle import FromOracle

        return FromOracle(as_callable(argmin, "argmin"), as_shape(shape), as_space(space))

    def contains(self, x: Any, tol: float = 0.0) -> bool:
        """Whether `x` is within `tol` of the set, beyond what rounding explains."""
        point = as_point(x)
        distance = self.space.norm(point - call(self.project, point))
        allowance = MEMBERSHIP_ROUNDING * self._magnitude(point)
        return distance <= as_number(tol, "tol", minimum=0.0) + allowance

    def jacobian(self, x: Any) -> Any:
        """A generalised Jacobian of :meth:`project` on flattened points, or None if unknown.

        Any kind of matrix will do, or an array shaped like `x` for a diagonal one.
        """
        return None

    def support(self, v: Any) -> float | None:
        """sup ⟨v, x⟩ over the set, in its space; None if there is no formula for it."""
        return None

    def in_space(self, space: Space) -> ConvexSet:
        """The same set, projecting in the norm of `space`; refused if it cannot."""
        if space != self.space:
            raise UnsupportedError(
                f"space is {space}, but the projection on {self} is valid only in {self.space}. "
                "Write the projection for that norm: ConvexSet.from_projection(fn, space=space)."
            )
        return self

    @labelled(self=POINT, by=POINT)
    def shift(self, by: Any) -> ConvexSet:
        """The set moved by this vector: {c + by : c in the set}."""
        from monotone.sets.shifted import ShiftedSet

        return ShiftedSet(self, as_data(by, "by"))

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        rows = self._linear_rows()
        if rows is None or not rows[0].is_explicit or rows[0].remote or self.space != EUCLIDEAN:
            return None
        matrix, lower, upper = rows
        multipliers = Pieces.intervals(lower, upper, matrix.shape[:1], inverted=True)
        return multipliers.dual_through(matrix.explicit())

    def _magnitude(self, point: Array) -> float:
        """The size of the numbers from which a projection near `point` is computed."""
        return self.space.norm(point)

    def _linear_rows(self) -> tuple[Matrix, Array, Array] | None:
        """(A, lower, upper) with C = {x : lower ≤ A x ≤ upper}, if the set is given that way."""
        return None

    def __repr__(self) -> str:
        return type(self).__name__


def linear_rows(convex_set: ConvexSet) -> tuple[Matrix, Array, Array] | None:
    """(A, lower, upper) with C = {x : lower ≤ A x ≤ upper}, if the set is given that way."""
    return convex_set._linear_rows()


def as_callable(fn: Any, name: str = "fn") -> Callable[..., Any]:
    """An argument that must be a function."""
    if not callable(fn):
        raise InputError(
            f"{name} is a {type(fn).__name__}, which cannot be called. Pass a function."
        )
    function: Callable[..., Any] = fn
    return function


def as_set(value: Any, name: str = "convex_set") -> ConvexSet:
    """An argument that must be a set."""
    if not isinstance(value, ConvexSet):
        raise InputError(
            f"{name} is {kind_of(value)}, not a ConvexSet. Pass a set such as Box(0, 1), "
            "or wrap a function with ConvexSet.from_projection or ConvexSet.from_oracle."
        )
    return value


@final
@attrs.frozen(eq=False, repr=False)
class _FromProjection(ConvexSet):
    fn: Callable[[Array], Any]
    space: Space

    def project(self, x: Any) -> Array:
        return call(self.fn, as_point(x))

    def __repr__(self) -> str:
        return f"Set({name_of(self.fn)})"
