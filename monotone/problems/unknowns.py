"""One named unknown: its shape, its labels, its condition and its set."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, as_shape, broadcasts, frozen, kind_of
from monotone.caching import cached_property
from monotone.errors import InputError
from monotone.form.assumptions import parts_of
from monotone.form.separation import separate
from monotone.form.unwrapping import terms_of
from monotone.functions import ConvexFunction
from monotone.functions.of_sets import as_term
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.inequalities import CurvedSet
from monotone.operators.subdifferentials import NormalCone, Subdifferential, Unconstrained
from monotone.problems.captured import with_ordered_data
from monotone.problems.tables import Axes, is_index
from monotone.sets import ConvexSet
from monotone.spaces import EUCLIDEAN


@final
@attrs.frozen(eq=False)
class Unknown:
    """An unknown of an :class:`Equilibrium`, with the condition that determines it.

    :param shape: a size, a shape, or ``()`` for a number. A pandas index may stand for the size of
        a vector, or of either axis of a table.
    :param condition: a function whose argument names are the unknowns that it reads. It gets them
        as NumPy arrays, and returns one value for each entry of this unknown. A positive value
        pushes the entry down: write cost − revenue, or supply − demand.
    :param within: a set, a convex function whose subdifferential is added to the condition, or
        None for an equation.
    :param start: a number, an array, or a labelled Series or DataFrame. The default is zero.
    """

    shape: Any
    condition: Callable[..., Any]
    within: ConvexSet | ConvexFunction | None = None
    start: Any = None


@final
@attrs.frozen(eq=False, slots=False)
class Variable:
    """An :class:`Unknown` that has its name, and has been checked."""

    name: str
    axes: Axes
    within: ConvexSet | ConvexFunction | None
    operator: MaximalMonotoneOperator
    #: Flat bounds that hold wherever the solver evaluates the conditions.
    lower: Array
    upper: Array
    start: Array

    @classmethod
    def of(cls, name: str, unknown: Any) -> Variable:
        """Check an argument of :class:`Equilibrium`."""
        if not isinstance(unknown, Unknown):
            raise InputError(f"{name} is {kind_of(unknown)}. Pass Unknown(shape, condition).")
        axes = _as_axes(unknown.shape, name)
        within = _as_within(unknown.within, axes, name)
        operator: MaximalMonotoneOperator = Unconstrained(EUCLIDEAN)
        if within is not None:
            is_set = isinstance(within, ConvexSet)
            operator = NormalCone(within) if is_set else Subdifferential(within)  # type: ignore[arg-type]
        lower, upper = _bounds(operator, axes, name)
        start = np.zeros(axes.size).clip(lower, upper)
        if unknown.start is not None:
            start = as_level(unknown.start, axes, f"The start of {name}")
        return cls(name, axes, within, operator, lower, upper, frozen(start))

    @property
    def shape(self) -> Shape:
        return self.axes.shape

    @cached_property
    def scale(self) -> float:
        """The size of an entry, as far as the start tells it."""
        return float(np.abs(self.start).max()) or 1.0

    def entry(self, position: int) -> str:
        """The name of one entry, such as ``ship[Seattle, Chicago]``."""
        return self.name + self.axes.subscript(position)


def as_level(value: Any, axes: Axes, name: str) -> Array:
    """The flat entries of a value that a user gave for an unknown. A number stands for all."""
    array = as_point(axes.ordered(value, name), name)
    if array.size != 1 and array.shape != axes.shape:
        raise InputError(
            f"{name} has shape {array.shape}, but the unknown has shape {axes.shape}. "
            "Pass one number, or an array of that shape."
        )
    return np.broadcast_to(array.ravel(), (axes.size,)).copy()


def no_such_unknown(name: Any, names: Iterable[str]) -> str:
    """The end of a message about a name that is not one of `names`."""
    known = list(names)
    close = difflib.get_close_matches(str(name), known, 1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return f"{name!r}, which is not an unknown.{guess} The unknowns are {', '.join(known)}."


def _as_axes(shape: Any, name: str) -> Axes:
    given = list(shape) if isinstance(shape, tuple | list) else [shape]
    indexes = tuple(axis if is_index(axis) else None for axis in given)
    try:
        lengths = as_shape([len(axis) if is_index(axis) else axis for axis in given])
    except InputError:
        raise InputError(
            f"The shape of {name} is {shape!r}. Pass a size, a tuple of sizes, () for a number, "
            "or a pandas.Index for each axis that has labels."
        ) from None
    axes = Axes(lengths, indexes)
    if not axes.size:
        raise InputError(f"The shape of {name} is {lengths}, which is empty. Leave {name} out.")
    if axes.has_labels and len(lengths) > 2:
        raise InputError(
            f"The shape of {name} has labels and {len(lengths)} axes, but a table has two. "
            "Join some of them with pandas.MultiIndex.from_product."
        )
    for index in indexes:
        if index is not None and not index.is_unique:
            raise InputError(
                f"The shape of {name} repeats the label {index[index.duplicated()][0]!r}. "
                "Make the labels unique."
            )
    return axes


def _as_within(within: Any, axes: Axes, name: str) -> ConvexSet | ConvexFunction | None:
    if within is None:
        return None
    argument = f"within of {name}"
    term = within if isinstance(within, ConvexSet) else as_term(within, argument)
    if term.space != EUCLIDEAN:
        raise InputError(
            f"{argument} is in {term.space}, but an Equilibrium is Euclidean. Leave the space out."
        )
    own = term.shape
    if own is not None and not broadcasts(own, axes.shape) and np.prod(own) != axes.size:
        raise InputError(
            f"{argument} is for points of shape {own}, but {name} has shape {axes.shape}. "
            "Give them one shape."
        )
    ordered: ConvexSet | ConvexFunction = axes.ordered_term(term, argument)
    _check_constraints(ordered, axes, argument)
    return ordered


def _check_constraints(term: Any, axes: Axes, argument: str) -> None:
    """A Sublevel's functions get plain arrays, so their labelled data must be in order already."""
    indexes = tuple(index for index in axes.indexes if index is not None)
    curved = (part for part in parts_of(term) if indexes and isinstance(part, CurvedSet))
    for part in curved:
        for function in filter(None, (part.fn, part.jacobian_fn)):
            if moved := with_ordered_data(function, indexes)[1]:
                raise InputError(
                    f"{argument} has a Sublevel that uses {' and '.join(dict.fromkeys(moved))} by "
                    "position, but the labels are in another order than the unknown's. Put them "
                    "in order with .reindex()."
                )


def _bounds(operator: MaximalMonotoneOperator, axes: Axes, name: str) -> tuple[Array, Array]:
    try:
        pieces = terms_of(separate(operator, axes.shape).backward, axes.shape).pieces
    except InputError as error:
        raise InputError(f"within of {name} does not fit its shape {axes.shape}: {error}") from None
    if pieces is None:
        return np.full(axes.size, -np.inf), np.full(axes.size, np.inf)
    lower, upper = pieces.domain()
    return frozen(lower[: axes.size]), frozen(upper[: axes.size])
