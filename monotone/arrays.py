"""Turn what users pass, and what their functions return, into clean float64 arrays."""

from __future__ import annotations

import math
import numbers
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from monotone.errors import InputError, NonFiniteError
from monotone.printing import printable

Array = NDArray[Any]
Shape = tuple[int, ...]

EPS = float(np.finfo(np.float64).eps)
#: Bounds at or beyond this size mean "no bound", as in the common LP and QP file formats.
INFINITE_BOUND = 1e20
_FLOAT = np.dtype(np.float64)
_COARSE = {"float32": 2.0**-23 / EPS, "float16": 2.0**-10 / EPS, "bfloat16": 2.0**-7 / EPS}
_SEED = np.random.SeedSequence(0x6D6F6E6F)
_PLAIN = frozenset({float, int, bool, np.float64})
#: What ``math`` says where NumPy gives NaN, before Python 3.14 and since.
_DOMAIN_ERROR = re.compile(r"math domain error|expected a (positive|nonnegative|finite|number) ")
_DOMAIN_ADVICE = (
    "If it is defined only on part of the space, start there, and for a map declare domain=."
)


class _Coarseness(threading.local):
    """How many times coarser than float64 a user's function last computed. Readers reset it."""

    seen = 0.0


coarseness = _Coarseness()


class PrecisionWatch:
    """Finds the coarseness of all that is computed within it, and hides none from outer readers."""

    coarseness = 0.0

    def __enter__(self) -> PrecisionWatch:
        self._before, coarseness.seen = coarseness.seen, 0.0
        return self

    def __exit__(self, *_: object) -> None:
        self.coarseness = coarseness.seen
        coarseness.seen = max(self._before, self.coarseness)


def coarseness_of(kind: Any) -> float:
    """How many times coarser than float64 a dtype is; zero if it is not."""
    if kind is None or kind is _FLOAT:
        return 0.0
    name = getattr(kind, "__name__", None) or getattr(kind, "name", None) or str(kind)
    return _COARSE.get(name.lower().removeprefix("torch."), 0.0)


def _leaves(value: Any) -> Iterator[Any]:
    """`value`, or whatever is not a plain number in the lists that it is made of."""
    is_boxed = isinstance(value, np.ndarray) and value.dtype == object
    if is_boxed or not isinstance(value, list | tuple):
        yield value
    items = np.asarray(value).ravel() if is_boxed else value
    if (is_boxed or isinstance(value, list | tuple)) and not set(map(type, items)) <= _PLAIN:
        for item in items:
            yield from _leaves(item)


def note_precision(output: Any) -> None:
    """Record it in `coarseness` if foreign code gave numbers in less than double precision."""
    if type(output) is np.ndarray and output.dtype is _FLOAT:
        return
    for leaf in _leaves(output):
        kinds = [leaf.dtype] if hasattr(leaf, "dtype") else getattr(leaf, "dtypes", ())
        coarseness.seen = max([coarseness.seen, *map(coarseness_of, kinds)])


def _is_masked(value: Any) -> bool:
    # A Dask array shows what its blocks are only by a sample of their type.
    is_lazy = isinstance(getattr(value, "_meta", None), np.ma.MaskedArray)
    value = value.compute() if is_lazy else value
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def probes() -> np.random.Generator:
    """Fixed random numbers. Users' data often come from small seeds, and must not match them."""
    return np.random.Generator(np.random.PCG64(_SEED))


def as_real(value: Any, name: str) -> Array:
    """View `value` as a float64 array, which may share memory with it and may hold NaN."""
    if type(value) is np.ndarray and value.dtype == _FLOAT:
        return value
    if sp.issparse(value):
        value = value.toarray()
    if type(value) not in _PLAIN and any(map(_is_masked, _leaves(value))):
        raise NonFiniteError(
            f"{name} has masked entries, which stand for no number. Leave them out, "
            "or give them values with .filled()."
        )
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not an array of real numbers ({error}). Pass a rectangular numeric array."
        ) from error
    if array.dtype.kind == "c":
        raise InputError(
            f"{name} is complex, but the spaces here are real. "
            "Stack the real and imaginary parts into one real array."
        )
    raise InputError(f"{name} is a {type(value).__name__}, not numeric. Pass real numbers.")


def is_finite(array: Array) -> bool:
    """Whether no entry is NaN or infinite."""
    # One BLAS call settles the usual case; it overflows only for entries beyond 1e150.
    flat = array if array.ndim == 1 else array.ravel(order="K")
    return math.isfinite(np.vdot(flat, flat)) or bool(np.isfinite(array).all())


def as_point(value: Any, name: str = "x", shape: Shape | None = None) -> Array:
    """View `value` as a finite float64 array. The result may alias it: never write to it."""
    array = as_real(value, name)
    if not is_finite(array):
        cause = "NaN" if np.isnan(array).any() else "an infinite entry"
        raise NonFiniteError(f"{name} contains {cause}. Pass finite numbers only.")
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but {shape} is needed. Reshape it.")
    return array


def frozen(array: Array) -> Array:
    """A read-only copy, so that neither side can change the other's data later."""
    copy = np.array(array, order="C")
    copy.setflags(write=False)
    return copy


def as_data(value: Any, name: str) -> Array:
    """A finite, read-only float64 copy of `value`, for an object to keep."""
    return frozen(as_point(value, name))


def flatten_vector(array: Array, name: str, size: int, grid: Shape | None = None) -> Array:
    """A row, a column, a number, or an array shaped like `grid`, as a vector of `size` entries."""
    if array.shape == grid:
        return array.reshape(size)
    if array.size == 1:
        return np.broadcast_to(array.reshape(()), (size,))
    if array.size != size or sum(length != 1 for length in array.shape) > 1:
        raise InputError(
            f"{name} has shape {array.shape}, but a vector of {size} entries is needed. "
            "Check it against the matrix."
        )
    return array.reshape(size)


def as_vector(value: Any, name: str, size: int, grid: Shape | None = None) -> Array:
    """Like :func:`as_data`, for a vector of known size that may come as a row or a column."""
    return frozen(flatten_vector(as_point(value, name), name, size, grid))


def _without_none(value: Any, stand_in: float) -> Any:
    """A bound, with `stand_in` for None, be that all of it or some entries."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    if isinstance(value, list | tuple):
        return [_without_none(entry, stand_in) for entry in value]
    if getattr(value, "dtype", None) == np.dtype(object):
        return _without_none(value.tolist(), stand_in)
    return stand_in if value is None else value


def as_bounds(
    lower: Any, upper: Any, size: int | None = None, grid: Shape | None = None
) -> tuple[Array, Array]:
    """Read-only bounds of one shape. ``None``, and sizes from 1e20 on, mean no bound."""
    bounds = []
    for name, value, sign in (("lower", lower, -1.0), ("upper", upper, 1.0)):
        array = as_real(_without_none(value, sign * np.inf), name)
        reach = array if sign > 0 else -array
        least = np.minimum.reduce(reach, axis=None, initial=np.inf)
        if least != least:
            raise NonFiniteError(f"{name} contains NaN. Use {sign * np.inf} for no bound.")
        if least == -np.inf:
            raise InputError(f"{name} contains {-sign * np.inf}, which no point can meet.")
        array = np.where(reach >= INFINITE_BOUND, sign * np.inf, array)
        bounds.append(array if size is None else flatten_vector(array, name, size, grid))
    try:
        low, high = bounds if bounds[0].shape == bounds[1].shape else np.broadcast_arrays(*bounds)
    except ValueError as error:
        raise InputError(
            f"lower has shape {bounds[0].shape} and upper has shape {bounds[1].shape}. "
            "Give them one shape."
        ) from error
    if (low > high).any():
        first = int(np.argmax(low > high))
        raise InputError(
            f"lower exceeds upper at entry {first} ({low.flat[first]:g} > {high.flat[first]:g}), "
            "so the set is empty. Correct or swap the bounds."
        )
    return frozen(low), frozen(high)


def as_number(value: Any, name: str, *, minimum: float = -math.inf, strict: bool = False) -> float:
    """A finite float that is at least `minimum`, or above it if `strict`."""
    if type(value) is not float:
        array = as_real(value, name)
        if array.size != 1:
            raise InputError(f"{name} has shape {array.shape}. Pass a single number.")
        value = array.item()
    number: float = value
    if not math.isfinite(number) or number < minimum or (strict and number == minimum):
        limit = "" if minimum == -math.inf else f" {'>' if strict else '≥'} {minimum:g}"
        shown = "NaN" if math.isnan(number) else f"{number:g}"
        raise InputError(f"{name} is {shown}. Pass a finite number{limit}.")
    return number


def as_positive(value: Any, name: str) -> float:
    """A finite float above zero."""
    return as_number(value, name, minimum=0.0, strict=True)


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """A whole number that is at least `minimum`."""
    if type(value) is int and value >= minimum:
        return value
    if not isinstance(value, numbers.Real) or not float(value).is_integer() or value < minimum:
        raise InputError(f"{name} is {value!r}. Pass a whole number ≥ {minimum}.")
    return int(float(value))


def as_shape(value: Any, name: str = "shape") -> Shape:
    """A size, or a sequence of sizes, as a tuple."""
    lengths = value if isinstance(value, tuple | list) else (value,)
    return tuple(as_count(length, name, 0) for length in lengths)


def broadcasts(own: Shape, shape: Shape) -> bool:
    """Whether parameters of the shape `own` spread over points of this `shape`."""
    pairs = zip(reversed(own), reversed(shape), strict=False)
    return len(own) <= len(shape) and all(length in (1, given) for length, given in pairs)


def fullest_shape(shapes: Iterable[Shape | None]) -> Shape | None:
    """The fullest of the shapes that terms declare; the others broadcast or flatten to it."""
    known = [shape for shape in shapes if shape is not None]
    return max(known, key=lambda shape: (math.prod(shape), len(shape)), default=None)


def kind_of(value: Any) -> str:
    """What a wrong argument is, for a message."""
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    return f"a {type(value).__name__}"


def name_of(function: Any) -> str:
    """What to call a user's function or method in a message or a formula."""
    owner = getattr(function, "__self__", None)
    name = str(getattr(function, "__name__", type(function).__name__))
    return name if owner is None else f"{type(owner).__name__}.{name}"


def is_domain_error(error: Exception) -> bool:
    """Whether this is how ``math`` says that a function does not exist at a point."""
    return type(error) is ValueError and _DOMAIN_ERROR.match(str(error)) is not None


def call(function: Callable[..., Any], x: Array, *args: Any) -> Array:
    """Call a map, projection, prox or resolvent, and return an array that is ours alone.

    The library's own methods never touch their argument and return fresh arrays. Other code may
    do anything, so it gets a copy, and its output is copied and checked.
    """
    # Not __module__, which an adapter has from its class and a user's wrapper from functools.wraps.
    if getattr(function, "__globals__", {}).get("__name__", "").startswith("monotone."):
        result: Array = function(x, *args)
        return result
    name = f"The output of {name_of(function)}"
    try:
        raw = function(np.array(x), *args)
    except ValueError as error:
        if not is_domain_error(error):
            raise
        raise NonFiniteError(f"{name} is undefined ({error}). {_DOMAIN_ADVICE}") from error
    note_precision(raw)
    try:
        output = np.array(as_real(raw, name), order="C")
    except InputError as error:
        if "complex" not in str(error):
            raise
        raise NonFiniteError(str(error)) from None  # Python's own root of a negative number
    if not is_finite(output):
        cause = "NaN" if np.isnan(output).any() else "an infinite entry"
        raise NonFiniteError(f"{name} contains {cause}. {_DOMAIN_ADVICE}")
    if output.shape != x.shape:
        if output.squeeze().shape != x.squeeze().shape:
            raise InputError(
                f"{name} has shape {output.shape} for an input of shape {x.shape}. "
                "Return an array shaped like the input."
            )
        output = output.reshape(x.shape)
    return output


def describe(array: Array) -> str:
    """A number, or a short stand-in for an array, for printed formulas."""
    if array.size and (array == array.flat[0]).all():
        return f"{array.flat[0]:g}"
    if array.ndim == 1 and array.size <= 4:
        return "(" + ", ".join(f"{entry:g}" for entry in array) + ")"
    return printable("[" + "×".join(map(str, array.shape)) + "]")
