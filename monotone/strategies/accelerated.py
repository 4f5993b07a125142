"""The first-order inner solver, for an F that is opaque or too large to factorise."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs

from monotone.operators.base import is_subdifferential
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem, best_step
from monotone.strategies.engines.averaging import Averaging
from monotone.strategies.engines.base import Engine
from monotone.strategies.engines.momentum import Momentum
from monotone.strategies.engines.primal_dual import PrimalDual
from monotone.strategies.opening import Opening, opening
from monotone.triples import EpsEnlargement

#: Each step aims to cut the residual by this factor.
_REDUCTION = 0.1
_LONGEST_STAGE = 5000
_LEAST_BEFORE_GIVING_UP = 30_000


def engine_for(operator: Splitting, start: Opening) -> Engine:
    """The first-order iteration that the structure of F allows."""
    if is_subdifferential(operator.forward) and is_subdifferential(operator.backward):
        return Momentum(operator, start)
    return PrimalDual.fitting(operator, start) or Averaging(operator, start)


def batch_size(iterations: int) -> int:
    """How many iterations to take before the next look at the residual."""
    return min(5 + iterations // 8, 50)


@attrs.frozen
class Accelerated(Planned):
    """Many cheap steps for each long proximal one. It needs no L and no Jacobian.

    The steps are primal–dual where F is a saddle map, use momentum where F is a gradient, and
    otherwise are extragradient steps restarted from their average.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        return FirstOrderRun()


class FirstOrderRun(Strategy):
    """One engine carried through all subproblems."""

    takes_any_step = True

    def __init__(self) -> None:
        #: The iterations allowed, given the latest triple, before another strategy takes over.
        self.budget: Callable[[EpsEnlargement], float] | None = None
        self.engine: Engine | None = None
        self.triple: EpsEnlargement | None = None
        self._record, self._record_at = math.inf, 0

    def propose(self, subproblem: Subproblem) -> Proposal:
        operator, w = subproblem.operator, subproblem.w
        norm = operator.space.norm
        if self.engine is None or self.triple is None:
            start = opening(subproblem)
            self.triple, self.engine = start.triple, engine_for(operator, start)
        engine, triple = self.engine, self.triple
        target = _REDUCTION * norm(triple.v)
        goal = 0.95 * subproblem.tol if norm(triple.v) > subproblem.tol else 0.0
        target = goal if target < 2 * goal else target
        # (9) needs v to point back towards w. A loose σ lets that pull be a small part of v,
        # so that it hardly slows the iteration.
        share = 0.4 if subproblem.sigma >= 0.85 else 0.8
        began, patience = engine.iterations, min(100 + engine.iterations, _LONGEST_STAGE)
        gain = engine.metric.of_force(triple.v) / (norm(triple.v) or 1.0)
        before, farthest = norm(triple.v), 0.0
        while True:
            away = triple.y - w
            distance = max(norm(away), norm(engine.metric.steps(engine.step) * triple.v), 1e-300)
            # Were ρ to rise freely as y nears w, it would pin y there.
            farthest = max(farthest, distance)
            # The pull must be small in the engine's own scaling too, down to the tolerance.
            harmless = min(gain * distance / (engine.metric.of_force(away) or 1e-300), 1.0)
            pull = share * max(harmless * target, min(goal, target))
            rho = 1 / subproblem.lam if subproblem.lam else pull / max(distance, farthest / 3)
            triple = self.triple = engine.advance(subproblem, rho, batch_size(engine.iterations))
            residual, error = norm(triple.v), norm(triple.v + rho * (triple.y - w))
            lam = subproblem.lam or best_step(subproblem, triple)
            if subproblem.accepts(lam, triple) and (subproblem.lam or residual <= target):
                return lam, triple
            if self.budget and residual > 2 * goal and engine.iterations >= self.budget(triple):
                raise Stalled("the first-order iteration used up its share of the work")
            self._check_progress(triple, error if subproblem.lam else residual)
            if engine.iterations - began >= patience:
                if error > 0.5 * before and residual <= goal and not subproblem.lam:
                    raise Stalled("the tolerance is met, and the iteration goes no further")
                if error > 0.5 * before:  # settle for less, so that steps keep coming
                    target = max(target, min(max(2 * target, 1.1 * residual), 3 * self._record))
                farthest = distance
                began, before, patience = engine.iterations, error, max(patience // 2, 50)

    def _check_progress(self, triple: EpsEnlargement, error: float) -> None:
        assert self.engine is not None
        iterations = self.engine.iterations
        if not 0.5 * self._record < error:
            self._record, self._record_at = error, iterations
        if iterations > self._record_at + 100 and error <= self.engine.operator.rounding.noise(
            triple
        ):
            if self.engine.operator.rounding.explains(triple, error):
                raise Stalled("rounding hides any further progress")
            raise Stalled("the first-order steps have become too short to gain anything")
        if iterations >= max(8 * self._record_at, _LEAST_BEFORE_GIVING_UP):
            raise Stalled("the first-order iteration has all but stopped gaining")

    def __repr__(self) -> str:
        return f"Accelerated[{self.engine.name}]" if self.engine else "Accelerated"
