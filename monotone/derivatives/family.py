"""How the natural residual changes with each parameter, at a fixed point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array, probes
from monotone.derivatives.anchor import Anchor
from monotone.derivatives.jacobians import force, from_columns
from monotone.derivatives.quotients import FIRST_STEP, INVALID, Curve, Slope
from monotone.errors import InputError, NotDifferentiableError
from monotone.form.normal import NormalForm
from monotone.operators.base import as_operator

#: Differences that never agree to this share of the slope straddle a kink, or drown in rounding.
_TOLERATED = 1e-6


class LayoutError(InputError):
    """A change of a parameter changes which terms have multipliers."""


class Family:
    """The problems `build` makes near `theta`, and the `pushes` that each parameter gives J."""

    def __init__(self, build: Callable[[Array], Any], theta: Array, anchor: Anchor) -> None:
        self._build, self._shape, self.anchor = build, theta.shape, anchor
        self.theta = theta.flatten()
        #: For each parameter, a change that moves J by about its own size, or is of θ's size.
        self.units = np.zeros(theta.size)
        #: The same for trials. Beside a kink, they must reach it however small the parameter is.
        self.reaches = np.zeros(theta.size)
        #: 1 or −1 for a parameter that can only rise or only fall, and else 0.
        self.sides = np.zeros(theta.size)
        #: About the error of the pushes for a random change of one unit in each.
        self.error = np.zeros(anchor.y.size)
        self.pushes = from_columns(self._columns(), anchor.y.size)

    def form(self, theta: Array) -> NormalForm:
        """The normal form for these flat parameters."""
        own = self.anchor.form
        problem = as_operator(self._build(theta.reshape(self._shape)), "build(theta)")
        form = NormalForm(problem, own.variable_shape, own.lift)
        if form.layout != own.layout:
            raise LayoutError("it changes which terms have multipliers")
        return form

    def _columns(self) -> Iterator[Array]:
        anchor, random = self.anchor, probes()
        value = anchor.resolve(anchor.smooth_argument)
        typical = max(float(np.abs(self.theta).max(initial=0.0)), 1.0)
        for index in range(self.theta.size):
            slope = self._slope(index, value, typical)
            unit = 1 / max(FIRST_STEP / slope.step, anchor.share(slope.value))
            self.units[index], self.sides[index] = unit, slope.side
            whole = 1 / max(1 / typical, anchor.share(slope.value))
            self.reaches[index] = max(unit, whole) if anchor.has_kinks else unit
            self.error += unit * slope.error * random.choice([-1.0, 1.0], value.size)
            yield slope.value

    def _slope(self, index: int, value: Array, typical: float) -> Slope:
        anchor = self.anchor

        def resolved(entry: float) -> Array:
            theta = self.theta.copy()
            theta[index] = entry
            form = self.form(theta)
            change = anchor.steps * (force(form, anchor.y) - anchor.force)
            return anchor.resolve(anchor.smooth_argument - change, form)

        place = ", ".join(map(str, np.unravel_index(index, self._shape))) if self._shape else ""
        name = f"theta[{place}]" if place else "theta"
        try:
            slope = Curve(resolved, float(self.theta[index]), value, anchor.sizes).slope(typical)
        except LayoutError as error:
            raise LayoutError(
                f"{name} cannot be changed, as {error}. Write rows that depend on theta as "
                "NormalCone(Box(lower, upper)).compose(A), which lifts them all."
            ) from None
        except INVALID as error:
            raise InputError(
                f"{name} can be neither raised nor lowered by itself: {error} Let build map free "
                "parameters to valid data, as (P + P.T) / 2 does for a symmetric matrix."
            ) from error
        if not slope.is_settled and not (
            anchor.share(slope.error) <= _TOLERATED * anchor.share(slope.value)
        ):
            raise NotDifferentiableError(
                f"The problem has no derivative with respect to {name}: differences to the left "
                "and right do not settle. It has a kink there, or is computed to too few digits. "
                "Move theta off the kink, and compute in double precision."
            )
        size = abs(self.theta[index]) or typical
        is_blurred = EPS / slope.step > _TOLERATED * max(anchor.share(slope.value), 0.1 / size)
        if is_blurred and slope.step < FIRST_STEP * size:
            raise NotDifferentiableError(
                f"{name} can change by only {slope.step:.0e} before the problem is invalid or has "
                "a kink, which is too little for differences. Move theta, or let build map free "
                "parameters to valid data, as (P + P.T) / 2 does for a symmetric matrix."
            )
        return slope
