"""Call the conditions of named unknowns, each with the unknowns that its signature names."""

from __future__ import annotations

import copy
import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, final

import numpy as np

from monotone.arrays import Array, as_real, is_domain_error, is_finite, kind_of, note_precision
from monotone.errors import InputError, NonFiniteError
from monotone.linear.blocks import Blocks
from monotone.problems.captured import with_ordered_data
from monotone.problems.tables import OrderedArray, shared_indexes
from monotone.problems.unknowns import Variable, no_such_unknown

#: The flat entries of each unknown, by name.
Levels = Mapping[str, Array]

#: Summing in another order moves a value by less than this share, even in single precision.
_REORDERING = 1e-6
#: How NumPy and pandas say that two arrays do not fit.
_SHAPE_ERROR = re.compile(r"broadcast|mismatch|not aligned|[Ll]ength|[Ss]hape|axis")


@final
class Condition:
    """The condition of the unknown `own`, as a function of flat arrays."""

    def __init__(
        self,
        own: Variable,
        function: Callable[..., Any],
        variables: Mapping[str, Variable],
        indexes: tuple[Any, ...],
    ) -> None:
        self.own, self._function, self._indexes = own, function, indexes
        self._title = f"The condition of {own.name}"
        names, self._positional = _arguments(function, list(variables), self._title)
        self.reads = tuple(variables[name] for name in names)

    def __call__(self, levels: Levels) -> Array:
        raw = self._raw(levels)
        note_precision(raw)
        if raw is None:
            raise InputError(f"{self._title} returned None. Return its value.")
        # A square table that comes back transposed has met the unknowns the wrong way round.
        raw = self.own.axes.ordered(raw, self._title, may_turn=len(set(self.own.shape)) > 1)
        try:
            value = as_real(raw, self._title)
        except InputError as error:
            if not np.iscomplexobj(raw):
                raise
            raise NonFiniteError(str(error)) from None  # Python's own root of a negative number
        if value.shape != self.own.shape:
            value = self._reshaped(value)
        flat = value.flatten()
        if not is_finite(flat):
            first = int(np.argmin(np.isfinite(flat)))
            raise self._undefined(f"it is {flat[first]} for {self.own.entry(first)}")
        return flat

    def check(self, levels: Levels) -> None:
        """Raise for a wrong shape or label, or for data that are used in the wrong order."""
        value = self(levels)
        function, moved = with_ordered_data(self._function, self._indexes)
        if not moved:
            return
        twin = copy.copy(self)
        twin._function = function
        if np.abs(twin(levels) - value).max() > _REORDERING * np.abs(value).max():
            raise InputError(
                f"{self._title} uses {' or '.join(dict.fromkeys(moved))} by position, but its "
                "labels are in another order than the unknowns'. Put it in order with .reindex()."
            )

    def _raw(self, levels: Levels) -> Any:
        arguments = {one.name: self._argument(one, levels[one.name]) for one in self.reads}
        leading = [arguments.pop(one.name) for one in self.reads[: self._positional]]
        try:
            return self._function(*leading, **arguments)
        except Exception as error:
            if is_domain_error(error):
                raise self._undefined(str(error)) from error
            shapes = ", ".join(f"{one.name} of shape {one.shape}" for one in self.reads)
            if type(error) is ValueError and _SHAPE_ERROR.search(str(error)):
                raise InputError(
                    f"{self._title} failed on {shapes or 'no unknowns'}: {str(error).strip()}. "
                    "Check the shapes of its data, and add axes as in x[:, None]."
                ) from error
            error.add_note(f"{self._title} raised this, on {shapes or 'no unknowns'}.")
            raise

    def _argument(self, variable: Variable, entries: Array) -> Any:
        if not variable.shape:
            return entries[0]
        array = entries.reshape(variable.shape).copy()
        return OrderedArray.of(array, self._indexes) if self._indexes else array

    def _reshaped(self, value: Array) -> Array:
        # Only a constant is spread out: a number from the unknowns is mostly a sum with no axis.
        if value.size == 1 and (self.own.axes.size == 1 or not self.reads):
            return np.full(self.own.shape, value.item())
        raise InputError(
            f"{self._title} has shape {value.shape}, but {self.own.name} has shape "
            f"{self.own.shape}. Return one value for each of its entries."
        )

    def _undefined(self, cause: str) -> NonFiniteError:
        return NonFiniteError(
            f"{self._title} is undefined here: {cause}. Keep the unknowns where it is defined "
            "with within=, and give them a start= there."
        )


@final
class Conditions:
    """All the conditions, as one function of the flat point."""

    def __init__(self, variables: Sequence[Variable], functions: Sequence[Any]) -> None:
        self.variables = {one.name: one for one in variables}
        self.blocks = Blocks.of_shapes(tuple(one.shape for one in variables))
        self.slices = dict(zip(self.variables, self.blocks.slices, strict=True))
        indexes = shared_indexes({one.name: one.axes for one in variables})
        pairs = zip(variables, functions, strict=True)
        self.each = tuple(Condition(own, fn, self.variables, indexes) for own, fn in pairs)
        self.__name__ = f"F({', '.join(self.variables)})"

    def levels(self, point: Array, name: str = "x") -> dict[str, Array]:
        """Views of each unknown's entries in a flat point."""
        self.blocks.check(point.shape, name)
        return {key: point[at] for key, at in self.slices.items()}

    def owner(self, position: int) -> tuple[Variable, int]:
        """The unknown that has this entry of the flat point, and the entry's position in it."""
        name, at = next((name, at) for name, at in self.slices.items() if position < at.stop)
        return self.variables[name], position - at.start

    def __call__(self, point: Array) -> Array:
        levels = self.levels(point)
        return np.concatenate([condition(levels) for condition in self.each])


def _arguments(function: Any, names: list[str], title: str) -> tuple[list[str], int]:
    """The unknowns that a function reads, and how many of them it takes by position only."""
    if not callable(function):
        raise InputError(f"{title} is {kind_of(function)}. Pass a function of the unknowns.")
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"{title} does not show the names of its arguments. Wrap it in a lambda that does."
        ) from None
    bound = function.keywords if isinstance(function, functools.partial) else {}
    reads: list[str] = []
    positional = 0
    for number, parameter in enumerate(parameters):
        name, is_positional = parameter.name, parameter.kind is parameter.POSITIONAL_ONLY
        if parameter.kind is parameter.VAR_POSITIONAL:
            raise InputError(f"{title} takes *{name}. Name each unknown that it reads.")
        if parameter.kind is parameter.VAR_KEYWORD:
            reads += [other for other in names if other not in reads and other not in bound]
        elif name not in names:
            if parameter.default is parameter.empty:
                raise InputError(f"{title} reads {no_such_unknown(name, names)}")
        elif parameter.default is not parameter.empty:
            # It could be meant as data or as the unknown, and either guess would go unnoticed.
            if name not in bound:
                raise InputError(
                    f"{title} has a default for {name!r}, which is an unknown. Remove the default "
                    "to read the unknown, or rename the argument if it is data."
                )
        else:
            reads.append(name)
            positional = number + 1 if is_positional else positional
    return reads, positional
