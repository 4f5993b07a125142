"""For an F that is a gradient: proximal gradient steps with Nesterov's momentum."""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Stalled, Subproblem
from monotone.strategies.engines.base import Engine
from monotone.strategies.opening import Opening
from monotone.strategies.search import OVERFLOW, SHORTEST_STEP
from monotone.triples import EpsEnlargement, forward_value


class Momentum(Engine):
    """FISTA, restarted when a step turns back, with a step that follows the local curvature."""

    name = "momentum"

    def __init__(self, operator: Splitting, start: Opening) -> None:
        super().__init__(operator, start)
        self.last = self.before = start.triple
        self.age = 1.0
        self.affine = operator.form.is_affine and operator.forward.domain is None

    def advance(self, subproblem: Subproblem, rho: float, count: int) -> EpsEnlargement:
        for _ in range(count):
            subproblem.tick()
            age = (1 + math.sqrt(1 + 4 * self.age**2)) / 2
            drift = self.last.y - self.before.y
            point, force = self._extrapolate((self.age - 1) / age, drift)
            triple, move = self._descend(subproblem.w, rho, point, force)
            turned = self.metric.inner(move, triple.y - self.last.y) < 0
            self.before, self.last, self.age = self.last, triple, 1.0 if turned else age
        self.iterations += count
        return self.last

    def _extrapolate(self, weight: float, drift: Array) -> tuple[Array, Array]:
        y, force = self.last.y, forward_value(self.last)
        if weight and self.affine:
            return y + weight * drift, force + weight * (force - forward_value(self.before))
        if weight:
            try:
                point = self.operator.into_domain(np.asarray(y + weight * drift))
                return point, self.operator.evaluate(point)
            except OVERFLOW:
                self.age = 1.0
        return y, force

    def _descend(
        self, w: Array, rho: float, point: Array, force: Array
    ) -> tuple[EpsEnlargement, Array]:
        operator, space = self.operator, self.operator.space
        failure: BaseException = Stalled("no step of the gradient method was short enough")
        while self.step > SHORTEST_STEP:
            step = self._steps(rho)
            argument = point - step * force
            argument += step * rho * (w - point)
            try:
                triple = operator.triple(argument, step)
            except OVERFLOW as error:
                failure, self.step = error, 0.1 * self.step
                continue
            move = triple.y - point
            square = self.metric.inner(move, move)
            bend = self.step * space.inner(forward_value(triple) - force, move)
            if bend <= square:
                self.step *= 1.1 if bend < 0.5 * square and self.step < 1e100 else 1.0
                return triple, move
            if square <= (8 * EPS) ** 2 * self.metric.inner(
                point, point
            ):  # the test is all rounding
                return triple, move
            self.step *= max(0.8 * square / bend, 0.1)
        raise failure
