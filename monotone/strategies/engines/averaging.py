"""For any monotone F: extragradient steps, restarted from their average."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Stalled, Subproblem
from monotone.strategies.engines.base import Engine
from monotone.strategies.engines.restarts import Restarts
from monotone.strategies.opening import Opening
from monotone.strategies.search import OVERFLOW, SHORTEST_STEP
from monotone.triples import EpsEnlargement, forward_value


class Averaging(Engine):
    """Needs only values of F. The steps circle a solution, so their average lies far nearer."""

    name = "averaged extragradient"

    def __init__(self, operator: Splitting, start: Opening) -> None:
        super().__init__(operator, start)
        self.x: Array = start.triple.y
        self.force = forward_value(start.triple)
        self.sum, self.weight = np.zeros(operator.shape), 0.0
        self.restarts = Restarts()

    def advance(self, subproblem: Subproblem, rho: float, count: int) -> EpsEnlargement:
        operator, w = self.operator, subproblem.w
        for _ in range(count):
            subproblem.tick()
            last = self._iterate(w, rho)
        self.iterations += count

        mean, step = np.asarray(self.sum / self.weight), self._steps(rho)
        candidates = [last]
        with contextlib.suppress(*OVERFLOW):
            force = operator.evaluate(mean) + rho * (mean - w)
            candidates.append(operator.triple(mean - step * force, step))
        errors = [self.metric.of_force(triple.v + rho * (triple.y - w)) for triple in candidates]
        best = candidates[int(np.argmin(errors))]
        if self.restarts.due(min(errors), count):
            self.x, self.force = best.y, forward_value(best)
            self.sum, self.weight = np.zeros(operator.shape), 0.0
        return best

    def _iterate(self, w: Array, rho: float) -> EpsEnlargement:
        operator, norm, x = self.operator, self.metric.of_move, self.x
        failure: BaseException = Stalled("no extragradient step was short enough")
        while self.step > SHORTEST_STEP:
            step = self._steps(rho)
            base = x + step * rho * (w - x)
            try:
                trial = operator.triple(base - step * self.force, step)
                move = norm(trial.y - x)
                turn = self.step * self.metric.of_force(forward_value(trial) - self.force)
                blurred = move <= 8 * EPS * norm(x)
                if turn > move and not blurred:
                    self.step *= max(0.8 * move / turn, 0.1)
                    continue
                following = operator.resolve(np.asarray(base - step * forward_value(trial)), step)
                self.x, self.force = following, operator.evaluate(following)
            except OVERFLOW as error:
                failure, self.step = error, 0.1 * self.step
                continue
            self.sum += self.step * trial.y
            self.weight += self.step
            # Steering for a turn short of the limit damps the fastest rotations.
            growth = min(math.sqrt(0.8 * move / turn), 1.2) if turn and not blurred else 1.2
            self.step = min(self.step * growth, 1e100)
            return trial
        raise failure
