"""One interior point, and the step from it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.strategies.barrier.field import Aim
from monotone.strategies.barrier.layout import Point
from monotone.strategies.search import OVERFLOW

#: The least share of μ to aim at: for an affine F, for another, and with curved cones. Off the
#: central path, a curved cone's s and z are out of line by the root of μ, and so is the triple.
_LEAST_CENTRING, _NONLINEAR_CENTRING, _CURVED_CENTRING = 1e-8, 1e-3, 0.05
#: The most corrections for such cones, which bring the step's end to the path on one factorisation.
_RECENTRINGS = 4
#: The most of Gondzio's corrections, and the seconds of a factorisation from which they pay.
_LENGTHENINGS, _WORTH_LENGTHENING = 2, 0.01
#: A step this long has little to gain from them.
_LONG = 0.9
#: The relative error of a direction: early on, late, and with curved cones, whose Θ inflates the
#: right side that it is measured against.
_EARLY_ERROR, _LATE_ERROR, _CURVED_ERROR = 1e-5, 1e-7, 1e-12


class Step(NamedTuple):
    """A direction, with the lengths for the unknowns like x and for those like multipliers."""

    direction: Point
    lengths: tuple[float, float]
    #: The Δz that it would have with Δs = 0.
    aimed: Array


class Iterate:
    """A point with its force, and what is left of the central path's equations there."""

    def __init__(self, aim: Aim, point: Point, force: Array) -> None:
        self.aim, self.field, self.point, self.force = aim, aim.field, point, force
        self.layout = layout = aim.field.layout
        #: What is left of F + b = 0, and of the slacks' definition.
        self.residual = layout.movable(aim.pulled(force, point.y) - layout.gather(point.z))
        self.gap = layout.slack(point.y) - point.s
        self.mu = float(point.s @ point.z) / max(layout.degree, 1)
        forces, lengths = self.residual * aim.field.scale, self.gap / aim.field.slack_scale
        self.infeasibility = math.sqrt(forces @ forces + lengths @ lengths)

    def factor(self, is_late: bool) -> None:
        """Factorise Newton's equations here."""
        layout, equations = self.layout, self.field.equations
        self._is_late = is_late
        self._error = _CURVED_ERROR if layout.blocks else _LATE_ERROR if is_late else _EARLY_ERROR
        layout.move_to(self.point)
        equations.factor(self.aim.weights + layout.on_bounds(layout.orthant.theta))
        self.field.operator.factor_seconds += equations.cost.seconds
        self._closing = layout.each(lambda cone, gap: cone.stiffness(gap), self.gap)

    def _step(
        self, aimed: Array, share: float, refined: bool = True, rough: Array | None = None
    ) -> Step:
        """The direction that removes all residuals, and this `share` of the way to an edge."""
        layout, equations = self.layout, self.field.equations
        rhs = layout.gather(aimed - self._closing) - self.residual
        dy = equations.solve(rhs, rough, self._error) if refined else equations.once(rhs)
        ds = layout.spread(dy) + self.gap
        direction = Point(dy, ds, equations.multipliers(aimed, ds, dy, self.residual))
        first, second = (min(share * room, 1.0) for room in layout.room(direction))
        if not self.field.is_bilinear or self.aim.rho or layout.blocks:
            first = second = min(first, second)
        return Step(direction, (first, second), aimed)

    def predictor(self) -> Step:
        """The step that aims at μ = 0, as the factors give it."""
        return self._step(-self.point.z, 1.0, refined=False)

    def refined(self, step: Step, share: float = 1.0) -> Step:
        """Such a step, accurate enough to take."""
        return self._step(step.aimed, share, rough=step.direction.y)

    def corrector(self, predictor: Step) -> Step:
        """The step to take."""
        layout, reach = self.layout, min(predictor.lengths)
        products = layout.products_after(self.point, predictor.direction, predictor.lengths)
        left = products.sum() / (self.mu * layout.degree or 1)
        if layout.blocks:
            centring, share = min(max(left**2, _CURVED_CENTRING), 1.0), 0.9 + 0.09 * reach
        else:
            least = _LEAST_CENTRING if self.field.is_affine else _NONLINEAR_CENTRING
            centring = min(max(left**3, least), 1.0)
            share = 1 - min(max(centring, 1e-3), 1e-2)
        target = centring * self.mu
        # After a short predictor, its second-order term would be a poor guess.
        aimed = self._bent(target, predictor, min(1.0, 3 * reach))
        if not layout.blocks and self.field.equations.cost.seconds <= _WORTH_LENGTHENING:
            return self._step(aimed, share)
        step = self._step(aimed, share, refined=False)
        if layout.blocks:
            rounds = _RECENTRINGS if self._is_late or layout.matrices() else 1
            step = self._improved(step, share, partial(self._bent, target), rounds, 1.0)
        elif min(step.lengths) < _LONG:
            step = self._improved(step, share, partial(self._evened, target), _LENGTHENINGS, 1.02)
        return self.refined(step, share)

    def _bent(self, target: float, step: Step, trust: float = 1.0) -> Array:
        """The aim that allows for the second-order term of `step`."""
        _, ds, dz = step.direction
        return self.layout.each(lambda cone, a, b: cone.aimed(target, a, b), trust * ds, dz)

    def _evened(self, target: float, step: Step) -> Array:
        """Gondzio's aim: to keep the products within a factor of ten, after a longer step."""
        first, second = (min(1.5 * length + 0.1, 1.0) for length in step.lengths)
        products = self.layout.products_after(self.point, step.direction, (first, second))
        change = np.maximum(products.clip(target / 10, 10 * target) - products, -10 * target)
        return np.asarray(step.aimed + change / self.point.s)

    def _improved(
        self, step: Step, share: float, aim: Callable[[Step], Array], rounds: int, gain: float
    ) -> Step:
        """Correct the step again and again, while its length grows by the factor `gain`."""
        for _ in range(rounds):
            other = self._step(aim(step), share, refined=False)
            if not sum(other.lengths) >= gain * sum(step.lengths):
                break
            step = other
        return step

    def after(self, step: Step, leeway: float = 1.0) -> Iterate:
        """The next iterate, less far along if a nonlinear F would undo the gain `leeway` times."""
        limit = leeway * max(self.infeasibility, math.sqrt(self.mu * self.layout.degree))
        first, second = step.lengths
        for _ in range(20):
            point = self.layout.moved(self.point, step.direction, (first, second))
            with contextlib.suppress(*OVERFLOW):
                trial = Iterate(self.aim, point, self.field.force(point.y))
                if self.field.is_affine or trial.infeasibility <= (1 - 0.01 * first) * limit:
                    return trial
            first, second = first / 2, second / 2
        raise np.linalg.LinAlgError("no step along the central path lowered the residual")
