"""Checks of the parameters and points that many sets and functions share."""

from __future__ import annotations

import copy
import numbers
from typing import Any, TypeVar

import numpy as np

from monotone.arrays import Array, Shape, as_data, broadcasts, describe
from monotone.errors import InputError
from monotone.labels import share_space
from monotone.spaces import Euclidean, Space, WeightedSpace, as_space

T = TypeVar("T")


def as_nonnegative(value: Any, name: str, *, strict: bool = False) -> Array:
    """A read-only number or array with entries ≥ 0, or > 0 if `strict`."""
    array = as_data(value, name)
    if (array <= 0 if strict else array < 0).any():
        raise InputError(
            f"{name} holds {array.min():g}. Pass numbers {'>' if strict else '≥'} 0 only."
        )
    return array


def as_axis(axis: Any) -> int | None:
    """An ``axis`` argument."""
    if axis is not None and not isinstance(axis, numbers.Integral):
        raise InputError(f"axis is {axis!r}. Pass one integer, or None for the whole array.")
    return None if axis is None else int(axis)


def common_shape(**parameters: Array) -> Shape | None:
    """The shape to which the parameters broadcast; None if all are single numbers."""
    try:
        return np.broadcast_shapes(*(array.shape for array in parameters.values())) or None
    except ValueError as error:
        shapes = " and ".join(f"{name} has shape {a.shape}" for name, a in parameters.items())
        raise InputError(f"{shapes}. Give them one shape.") from error


def fitted(point: Array, shape: Shape | None, name: str = "x") -> Array:
    """`point`, once it is known that parameters of this `shape` broadcast against it."""
    if shape is None or point.shape == shape:
        return point
    if not broadcasts(shape, point.shape):
        raise InputError(
            f"{name} has shape {point.shape}, but the parameters have shape {shape}. "
            "Give them one shape."
        )
    return point


def is_diagonal(space: Space) -> bool:
    """Whether the inner product treats each entry by itself."""
    return isinstance(space, Euclidean | WeightedSpace)


def inverse_weights(space: Space, shape: Shape) -> Array | None:
    """1/w for each entry of a point in a diagonal space; None if it is Euclidean."""
    return None if isinstance(space, Euclidean) else space.riesz(np.ones(shape))


def moved(item: T, space: Space, *stale: str) -> T:
    """A copy of a set or function in `space`, without the cached attributes named `stale`."""
    twin = copy.copy(item)
    vars(twin)["space"] = as_space(space)
    share_space(twin, space)
    for name in stale:
        vars(twin).pop(name, None)
    return twin


def call_text(item: object, *arguments: Any, **options: Any) -> str:
    """The constructor call of `item`, leaving out the options that are None."""

    def show(value: Any) -> str:
        return describe(np.asarray(value)) if isinstance(value, float | np.ndarray) else repr(value)

    named = [f"{name}={show(value)}" for name, value in options.items() if value is not None]
    return f"{type(item).__name__}({', '.join([*map(show, arguments), *named])})"


def unless_one(value: Array | float) -> Array | float | None:
    """An option for :func:`call_text` whose default is one."""
    return None if np.all(np.equal(value, 1)) else value
