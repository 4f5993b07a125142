"""First and second derivatives of a smooth function of several entries, from its values alone."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, PrecisionWatch, probes
from monotone.errors import NonFiniteError

Function = Callable[[Array], Array]

#: How a function shows that it does not exist at a point.
UNDEFINED = (NonFiniteError, ArithmeticError)
#: The first step, relative to x. At this, a five-point formula is limited by rounding alone.
_FIRST_STEP = 2.0**-11
#: A fourth difference of more roundings than this shows the function's own bends.
_ROUGH = 30.0
#: Each try divides the step by two or more, up to this factor. Most often one or two are enough.
_TRIES, _MOST_SHRINKING = 16, 64.0
#: The relative error of a slope that needs no more tries, and of one that is past any sharp bend.
_GOOD, _FAIR = 1e-11, 1e-4
#: Relative strides too short for any bend to show. The second is for values that the first leaves.
_SHORT, _LONG = 2.0**-30, 2.0**-20
#: Offsets from x, and the weights of the slope at x. One side serves where the function ends.
#: The last point gives a second fourth difference, as one alone vanishes at some joints.
_FORMULAS = (
    ((-2, -1, 0, 1, 2, 3), np.array([1, -8, 0, 8, -1, 0]) / 12),
    ((0, 1, 2, 3, 4, 5), np.array([-25, 48, -36, 16, -3, 0]) / 12),
    ((0, -1, -2, -3, -4, -5), np.array([25, -48, 36, -16, 3, 0]) / 12),
)
#: The points on each line along which the rounding is measured. Fewer often miss it.
_LINE = 8
#: Second differences take this share of the steps, as their formula is of lower order.
_BEND_STEP = 1 / 8


class Slopes(NamedTuple):
    """A Jacobian from differences."""

    entries: Array
    #: An estimate of each entry's error. At a kink it is as large as the jump.
    errors: Array
    #: For each column, a step to a point where the function exists.
    steps: Array
    #: About the rounding in each value.
    noise: Array


def _fourth_difference(line: Array) -> Array:
    """The largest along a line of values, for each entry."""
    return np.asarray(abs(np.diff(line, 4, axis=0)).max(axis=0))


def noise_of(function: Function, x: Array, value: Array) -> Array:
    """About the rounding in each of the function's values at a flat x."""
    noise, is_still = EPS * abs(value), np.ones(value.shape, bool)
    pattern = 0.75 + np.sin(np.arange(1, 2 * x.size + 1)).reshape(2, -1) / 4
    pattern[1, ::2] *= -1
    # The last is for a row that hides a constant, as exp(x) − 1 does near zero.
    for stride, sizes in ((_SHORT, x), (_LONG, x), (_SHORT, np.sign(x) + (x == 0))):
        was_still = is_still
        for move in pattern * stride * sizes:
            with contextlib.suppress(*UNDEFINED), PrecisionWatch() as precision:
                line = np.array([value, *(function(x + k * move) for k in range(1, _LINE))]) - value
                terms = abs(value) + abs(line[1]) / stride * (sizes is x)
                seen = np.maximum(
                    _fourth_difference(line) / 8, EPS * max(precision.coarseness, 1) * terms
                )
                noise = np.where(was_still, np.maximum(noise, seen), noise)
                is_still = is_still & ~np.diff(line, axis=0).all(axis=0)
        if not is_still.any():
            break
    return noise


def _column(
    function: Function, x: Array, value: Array, index: int, step: float
) -> tuple[Array, Array, float] | None:
    """The slope, the fourth difference and a signed step; None if no formula has its points."""
    point = x.copy()
    for offsets, weights in _FORMULAS:
        changes = np.zeros((len(offsets), value.size))
        with contextlib.suppress(*UNDEFINED):
            for row, offset in enumerate(offsets):
                if offset:
                    point[index] = x[index] + offset * step
                    changes[row] = function(point) - value
            return (
                weights @ changes / step,
                _fourth_difference(changes),
                math.copysign(step, offsets[4]),
            )
    return None


def _shrinking(
    function: Function, x: Array, value: Array, index: int, noise: Array
) -> tuple[Array, Array, float]:
    """One column, its error and its step, which shrinks until each row is smooth along it."""
    size = max(abs(x[index]), float(np.abs(x).mean()), 1.0)
    step = _FIRST_STEP * 2.0 ** math.floor(math.log2(size))  # a power of two keeps x + step exact
    slope, error, kept = np.zeros(value.size), np.full(value.size, np.inf), 0.0
    is_open = np.ones(value.size, bool)
    for _ in range(_TRIES):
        shrink = _MOST_SHRINKING
        if (tried := _column(function, x, value, index, step)) is not None:
            new, fourth, taken = tried
            new_error = (fourth + 4 * noise) / step + 4 * EPS * abs(new)
            # A fair slope that a shorter step spoils has met rounding which `noise` did not show.
            is_worse = (new_error >= error) | (abs(new - slope) > error)
            is_open &= ~(is_worse & (error < _FAIR * abs(slope)))
            slope, error = np.where(is_open, new, slope), np.where(is_open, new_error, error)
            kept = taken if is_open.any() else kept
            limit = _ROUGH * (noise + EPS * abs(new) * step)
            is_open &= (fourth > limit) & (error > _GOOD * abs(slope))
            if not is_open.any():
                break
            excess = (fourth / np.maximum(limit, EPS * fourth + 1e-300))[is_open].max()
            shrink = min(shrink, 2.0 ** max(math.ceil(math.log2(excess) / 4), 1))
        if (step := step / shrink) < _MOST_SHRINKING * np.spacing(abs(x[index])):
            break
    if not kept:
        raise NonFiniteError(
            f"g is undefined on both sides of x in entry {index}, so it has no differences. "
            "Pass its jacobian, or start inside its domain."
        )
    return slope, error, kept


def slopes(
    function: Function, x: Array, value: Array, columns: Iterable[int] | None = None
) -> Slopes:
    """These columns of the Jacobian at a flat x."""
    noise, wanted = noise_of(function, x, value), range(x.size) if columns is None else columns
    found = (_shrinking(function, x, value, index, noise) for index in wanted)
    entries, errors, steps = map(np.array, zip(*found, strict=True))
    return Slopes(entries.T, errors.T, steps, noise)


def second_differences(
    function: Callable[[Array], float], x: Array, known: Slopes, noise: float
) -> Array:
    """The Hessian at a flat x; its diagonal alone if the function is a sum over the entries."""
    steps, value = _BEND_STEP * known.steps, function(x)

    def change(indices: list[int], times: float = 1.0) -> float:
        point = x.copy()
        point[indices] += times * steps[indices]
        return function(point) - value

    singles = np.array([change([index]) for index in range(x.size)])
    diagonal = np.array([change([index], 2.0) for index in range(x.size)]) - 2 * singles
    # Over halves chosen at random, a sum's change is the sum of its entries' changes.
    halves = (np.flatnonzero(row).tolist() for row in probes().random((4, x.size)) < 0.5)
    if (
        all(
            abs(change(some) - singles[some].sum()) <= 4 * noise * (len(some) + 1)
            for some in (list(range(x.size)), *halves)
        )
        and x.size > 10
    ):
        return np.asarray(diagonal / steps**2)
    whole = np.diag(diagonal)
    for i, j in itertools.combinations(range(x.size), 2):
        whole[i, j] = whole[j, i] = change([i, j]) - singles[i] - singles[j]
    return np.asarray(whole / np.outer(steps, steps))
