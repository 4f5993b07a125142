"""The labels of named unknowns, and pandas data put in their order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape
from monotone.errors import InputError, import_extra
from monotone.labels import aligned_point, indexes_of, is_pandas


def is_index(value: Any) -> bool:
    """Whether `value` is a pandas index."""
    return any(
        base.__name__ == "Index" and base.__module__.startswith("pandas")
        for base in type(value).__mro__
    )


def order_of(wanted: Any, given: Any) -> Array | None:
    """The positions in `given` of the labels `wanted`; None unless they are the same labels."""
    if len(wanted) != len(given) or wanted.nlevels != given.nlevels or not given.is_unique:
        return None
    order: Array = given.get_indexer(wanted)
    return order if (order >= 0).all() else None


def in_order(value: Any, indexes: tuple[Any, ...]) -> Any:
    """`value`, with each axis that has the labels of one of the `indexes` in that one's order."""
    for axis, given in enumerate(value.axes if is_pandas(value) else ()):
        if not any(wanted.equals(given) for wanted in indexes):
            orders = (order_of(wanted, given) for wanted in indexes)
            if (order := next((one for one in orders if one is not None), None)) is not None:
                value = value.take(order, axis=axis)
    return value


def _mismatch(wanted: Any, given: Any, name: str) -> InputError:
    missing = [label for label in wanted if label not in given]
    extra = [label for label in given if label not in wanted]
    faults = [f"lacks the label {label!r}" for label in missing[:1]]
    faults += [f"has the label {label!r}, which the unknown has not" for label in extra[:1]]
    return InputError(
        f"{name} {' and '.join(faults) or 'repeats a label'}. Give it the unknown's labels, "
        "or use .to_numpy() to go by position."
    )


@final
@attrs.frozen(eq=False)
class Axes:
    """A shape, with a pandas index or None for each axis."""

    shape: Shape
    indexes: tuple[Any, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def has_labels(self) -> bool:
        return any(index is not None for index in self.indexes)

    def subscript(self, position: int) -> str:
        """The labels of the entry at this flat position, in brackets."""
        pairs = zip(self.indexes, np.unravel_index(position, self.shape), strict=True)
        labels = [at if index is None else index[at] for index, at in pairs]
        parts = [part for one in labels for part in (one if isinstance(one, tuple) else (one,))]
        return f"[{', '.join(map(str, parts))}]" if parts else ""

    def labelled(self, entries: Array, name: str) -> Any:
        """A copy of the entries as a float, an array, a Series or a DataFrame."""
        array = np.array(entries).reshape(self.shape)
        if not self.has_labels:
            return array if self.shape else float(array)
        pandas = import_extra("pandas", "pandas")
        if array.ndim == 1:
            return pandas.Series(array, self.indexes[0], name=name)
        return pandas.DataFrame(array, *self.indexes)

    def ordered(self, value: Any, name: str, may_turn: bool = True) -> Any:
        """`value` in the order of these labels, if both have labels. A table may be transposed."""
        if not (is_pandas(value) and self.has_labels and value.ndim == len(self.shape)):
            return value
        if value.ndim == 2 and not self._fits(value.axes) and self._fits(value.axes[::-1]):
            if not may_turn:
                raise InputError(f"{name} has its rows and columns swapped. Transpose its data.")
            value = value.T
        for axis, (wanted, given) in enumerate(zip(self.indexes, value.axes, strict=True)):
            if wanted is not None and not wanted.equals(given):
                if (order := order_of(wanted, given)) is None:
                    raise _mismatch(wanted, given, name)
                value = value.take(order, axis=axis)
        return value

    def _fits(self, axes: Sequence[Any]) -> bool:
        return all(
            wanted is None or wanted.equals(given) or order_of(wanted, given) is not None
            for wanted, given in zip(self.indexes, axes, strict=True)
        )

    def ordered_term(self, term: Any, name: str) -> Any:
        """A set or a function that was built from labelled data, in the order of these labels."""
        if not self.has_labels:
            return term
        for wanted, known in zip(self.indexes[::-1], indexes_of(term)[::-1], strict=False):
            rivals = [index for index in known if wanted is not None and len(index) == len(wanted)]
            if rivals and all(order_of(wanted, index) is None for index in rivals):
                raise _mismatch(wanted, rivals[0], name)
        return aligned_point(self.labelled(np.zeros(self.size), name), term, name)


@final
class OrderedArray(np.ndarray[Any, Any]):
    """An argument of a condition. pandas data that meet it in arithmetic take the model's order.

    With a plain array, ``supply - ship.sum(1)`` would pair the entries by position and then bear
    the labels of `supply`, which no later alignment could put right.
    """

    # These make pandas leave its operators and ufuncs to this class.
    __pandas_priority__ = __array_priority__ = 5000
    indexes: tuple[Any, ...] = ()

    @classmethod
    def of(cls, array: Any, indexes: tuple[Any, ...]) -> Any:
        """A view of `array` in a model with these indexes. Other values stay as they are."""
        if type(array) is not np.ndarray or not array.ndim:
            return array
        view = array.view(cls)
        view.indexes = indexes
        return view

    def __array_finalize__(self, source: Any) -> None:
        self.indexes = getattr(source, "indexes", ())

    def __getitem__(self, key: Any) -> Any:
        part = self.view(np.ndarray)[key]
        # Whoever picks entries by position has chosen an order of their own.
        keeps_order = all(
            item.step is None if isinstance(item, slice) else not np.ndim(item)
            for item in (key if isinstance(key, tuple) else (key,))
        )
        return self.of(part, self.indexes) if keeps_order else part

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        for key in options.keys() & {"out", "where"}:
            given = options[key]
            options[key] = tuple(map(self._plain, given)) if key == "out" else self._plain(given)
        return self.of(getattr(ufunc, method)(*map(self._plain, inputs), **options), self.indexes)

    def _plain(self, value: Any) -> Any:
        if isinstance(value, OrderedArray):
            return value.view(np.ndarray)
        return in_order(value, self.indexes)


def shared_indexes(axes: dict[str, Axes]) -> tuple[Any, ...]:
    """The distinct indexes of the unknowns. The same labels in two orders are refused."""
    known: list[tuple[Any, str]] = []
    for name, own in axes.items():
        for index in own.indexes:
            if index is None or any(index.equals(other) for other, _ in known):
                continue
            for other, owner in known:
                if order_of(other, index) is not None:
                    raise InputError(
                        f"The shape of {name} has the labels of {owner} in another order, so their "
                        "entries would not line up in a condition. Use one index for both."
                    )
            known.append((index, name))
    return tuple(index for index, _ in known)
