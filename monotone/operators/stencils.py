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
#: Each try at least halves the step, and most often one or two are enough.
_TRIES = 16
#: Relative strides too short for any bend to show. The second is for values that the first leaves.
_NOISE_STRIDES = (2.0**-30, 2.0**-20)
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
    for stride in _NOISE_STRIDES if x.any() else ():
        was_still = is_still
        for move in pattern * stride * x:
            with contextlib.suppress(*UNDEFINED), PrecisionWatch() as precision:
                line = np.array([value, *(function(x - k * move) for k in range(1, _LINE))]) - value
                terms = abs(value) + abs(line[1]) / stride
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


def slopes(
    function: Function, x: Array, value: Array, columns: Iterable[int] | None = None
) -> Slopes:
    """These columns of the Jacobian at a flat x. Each step shrinks until the function is smooth."""
    noise, typical = noise_of(function, x, value), max(float(np.abs(x).mean()), 1.0)
    entries, errors, steps = [], [], []
    for index in range(x.size) if columns is None else columns:
        # Powers of two, so that x + step is exact.
        step, found = _FIRST_STEP * 2.0 ** math.floor(math.log2(max(abs(x[index]), typical))), None
        for _ in range(_TRIES):
            tried = _column(function, x, value, index, step)
            shrink = 64.0
            if tried is not None:
                found, limit = tried, _ROUGH * (noise + EPS * abs(tried[0]) * step)
                if (tried[1] <= limit).all():
                    break
                excess = float((tried[1] / np.maximum(limit, 1e-9 * tried[1] + 1e-300)).max())
                shrink = min(shrink, 2.0 ** max(math.ceil(math.log2(excess) / 4), 1))
            if (step := step / shrink) < 64 * np.spacing(abs(x[index])):
                break
        if found is None:
            raise NonFiniteError(
                f"g is undefined on both sides of x in entry {index}, so it has no differences. "
                "Pass its jacobian, or start inside its domain."
            )
        slope, fourth, taken = found
        entries.append(slope)
        errors.append((fourth + 4 * noise) / abs(taken) + 4 * EPS * abs(slope))
        steps.append(taken)
    return Slopes(np.array(entries).T, np.array(errors).T, np.array(steps), noise)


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
