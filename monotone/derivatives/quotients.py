"""The slope of a function of one number, by differences that choose their own step."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from monotone.arrays import EPS, Array
from monotone.errors import MonotoneError

#: What building or evaluating a problem raises outside its allowed range.
INVALID = (MonotoneError, ValueError, ArithmeticError)
#: The first step, as a share of the number. It leaves 1e-8 of curvature and 1e-12 of rounding.
FIRST_STEP = 1e-4
#: Estimates agree if they are this near, as a share of the slope.
_AGREED = 1e-7
#: A change below this share of the values has lost too many digits to them.
_FAINT = 1e-7
#: Each try shortens the step this much; all of them together reach the number's own rounding.
_SHORTER, _TRIES = 1 / 8, 12
#: The rounding of a difference of two values, as a share of their terms.
ROUNDING = 4 * EPS


@attrs.frozen(eq=False)
class Slope:
    """An estimate of a derivative."""

    value: Array
    #: By entry, about how wrong it may be.
    error: Array
    step: float
    #: 1 or −1 if the function exists on that side only, and else 0.
    side: int
    #: Whether the estimates agreed, which they do not at a kink.
    is_settled: bool


@attrs.frozen(eq=False)
class Curve:
    """`function` around the number `at`, where it has `value`, made of terms of `sizes` > 0."""

    function: Callable[[float], Array]
    at: float
    value: Array
    sizes: Array

    def slope(self, typical: float) -> Slope:
        """The derivative. `typical` stands in for the size of a number that is all but zero.

        If the function exists on neither side, its own error is raised.
        """
        step = FIRST_STEP * (abs(self.at) or typical)
        found = self._shortening(step)
        if found.is_settled and found.step == step:
            return self._lengthening(found, FIRST_STEP * typical)
        return found

    def _size(self, vector: Array) -> float:
        return float(np.abs(vector / self.sizes).max(initial=0.0))

    def _shortening(self, step: float) -> Slope:
        best, failure = None, None
        for attempt in range(_TRIES):
            try:
                found = self._estimate(step * _SHORTER**attempt)
            except INVALID as error:
                failure = error
                continue
            if best is not None and self._is_rounded_away(best, found):
                break
            if found.is_settled:
                return found
            if best is None or self._size(found.error) < self._size(best.error):
                best = found
        if best is None:
            assert failure is not None
            raise failure
        return best

    def _is_rounded_away(self, longer: Slope, shorter: Slope) -> bool:
        """Whether the step is now so short that rounding would pass for agreement."""
        was_clear = longer.error < 0.1 * np.abs(longer.value)
        is_lost = (was_clear & (shorter.value == 0)).any()  # as in single precision
        return bool(is_lost) or self._size(longer.value) * shorter.step < 1e4 * ROUNDING

    def _lengthening(self, found: Slope, usual: float) -> Slope:
        """A small number beside large ones needs a step that is long for it."""
        for _ in range(4):
            change = self._size(found.value) * found.step
            if change >= _FAINT:
                break
            is_seen = change > 8 * ROUNDING
            step = found.step * 10 * _FAINT / change if is_seen else max(1e4 * found.step, usual)
            try:
                longer = self._estimate(step)
            except INVALID:
                break
            if self._is_staircase(found, longer):
                return attrs.evolve(found, error=np.abs(longer.value), is_settled=False)
            slack = 4 * ROUNDING / found.step + self._size(found.error)
            if not longer.is_settled or self._size(longer.value - found.value) > slack:
                break
            if self._size(longer.value) * step <= 8 * ROUNDING:
                break  # the function ignores the number
            found = attrs.evolve(longer, side=found.side)
        return found

    def _is_staircase(self, shorter: Slope, longer: Slope) -> bool:
        """Whether a function that is level close by is a clear, straight slope from further off."""
        is_straight = not longer.side and self._size(longer.error) < 0.05 * self._size(longer.value)
        is_visible = self._size(longer.value) * shorter.step > 1e2 * ROUNDING
        return is_straight and is_visible and not shorter.value.any()

    def _quotient(self, step: float) -> Array:
        moved = self.at + step
        return np.asarray((self.function(moved) - self.value) / (moved - self.at))

    def _estimate(self, step: float) -> Slope:
        sides, failure = {}, None
        # Uneven steps keep an odd function from passing for a straight line.
        for side, length in ((1, step), (-1, -step / 2)):
            try:
                sides[side] = self._quotient(length)
            except INVALID as error:
                failure = error
        if failure is not None and not sides:
            raise failure
        side, remainder = sum(sides), None
        if side:
            length, far = (step if side > 0 else -step / 2), sides[side]
            middle, near = self._quotient(length / 2), self._quotient(length / 4)
            value = (8 * near - 6 * middle + far) / 3
            spread, noise = np.abs(value - (2 * near - middle)), 16 * ROUNDING / step
        else:
            right, near_left, noise = sides[1], sides[-1], 2 * ROUNDING / step
            value, spread = (2 * right + near_left) / 3, np.abs(right - near_left)
            if self._size(spread) > noise:
                near_right, left = self._quotient(step / 2), self._quotient(-step)
                wide, narrow = (right + left) / 2, (near_right + near_left) / 2
                value, jump = (4 * narrow - wide) / 3, 2 * (near_right - near_left) - (right - left)
                spread, noise = np.maximum(np.abs(wide - narrow), np.abs(jump)), 4 * noise
                remainder = np.abs(jump)  # extrapolation has removed the rest of the spread
        is_settled = self._size(spread) <= _AGREED * self._size(value) + noise < math.inf
        doubt = remainder if is_settled and remainder is not None else spread
        return Slope(value, doubt + (value != 0) * self.sizes * EPS / step, step, side, is_settled)
