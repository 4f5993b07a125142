"""Semismooth Newton steps inside a growing λ."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement, forward_value
from monotone.strategies.accelerated import batch_size, engine_for
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem
from monotone.strategies.costs import iteration_seconds
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.opening import opening
from monotone.strategies.search import OVERFLOW

_STEPS = 15
_ATTEMPTS = 40
_HALVINGS = 12
#: A subproblem counts as solved once its error is this share of the proximal term.
_TIGHTNESS = 0.3
#: The first-order steps at the start may take as long as this many factorisations.
_WARM_UP = 4.0


@attrs.frozen
class SemismoothNewton(Planned):
    """Solves each subproblem by Newton's method, and lets λ grow as fast as that stays easy.

    It uses the Jacobians of F and of B's resolvent: dense, sparse or matrix-free, and differences
    where there is none. A few first-order steps find the active set beforehand. Where Newton's
    method fails, it goes by way of shorter proximal steps, for which it must succeed.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        return NewtonRun(Linearisation(operator))


class NewtonRun(Strategy):
    """The iterate, the Jacobian and the pace of λ, carried from one subproblem to the next."""

    takes_any_step = True

    def __init__(self, model: Linearisation) -> None:
        self.operator, self.model = model.operator, model
        self.triple: EpsEnlargement | None = None
        #: The step t of the normal map, about 1/L.
        self.step = 1.0
        #: The λ that Newton's method is expected to manage next.
        self.pace = 1.0

    def propose(self, subproblem: Subproblem) -> Proposal:
        norm, w = self.operator.space.norm, subproblem.w
        triple = self.triple or self._open(subproblem)
        lam = subproblem.lam or self.pace
        failures = 0

        def finished(trial: EpsEnlargement) -> bool:
            if not subproblem.accepts(lam, trial):
                return False
            error, residual = norm(trial.v + (trial.y - w) / lam), norm(trial.v)
            return residual <= subproblem.tol or error <= max(
                _TIGHTNESS * residual, self.operator._noise(trial)
            )

        for _ in range(_ATTEMPTS):
            # Short of λ, add a proximal term at the iterate; together they have this centre.
            pace = lam if lam <= 4 * self.pace and not failures else min(self.pace, lam)
            centre = w if pace == lam else triple.y + (pace / lam) * (w - triple.y)
            reached, steps = self._descend(subproblem, triple, centre, pace, finished)
            if steps is None:
                failures += 1
                self.pace = pace / 4**failures
                if norm(reached.v + (reached.y - w) / lam) < norm(triple.v + (triple.y - w) / lam):
                    triple = reached
                if failures > 6:
                    break
                continue
            growth = 30.0 if steps <= 2 else 8.0 if steps <= 4 else 3.0
            triple, self.pace = reached, min(pace * growth, 1e100 * self.step)
            failures = max(failures - 1, 0)
            if finished(triple):
                self.triple = triple
                return lam, triple
        raise Stalled("Newton's method made no more progress")

    def _open(self, subproblem: Subproblem) -> EpsEnlargement:
        norm = self.operator.space.norm
        triple, self.step = opening(subproblem)
        if subproblem.previous is None:
            triple = self._warm_up(subproblem, triple)
        reach = norm(triple.y - subproblem.w) / (norm(triple.v) or math.inf)
        self.pace = max(min(reach, 1e6 * self.step), 4 * self.step)
        if subproblem.previous is not None:
            self.pace = max(self.pace, min(subproblem.previous[0], 1e3 * self.step))
        evidence = triple.evidence
        if evidence is not None and evidence.argument is not None and evidence.step == self.step:
            return triple
        normal = triple.v - forward_value(triple)
        return self.operator.triple(triple.y + self.step * normal, self.step)

    def _warm_up(self, subproblem: Subproblem, triple: EpsEnlargement) -> EpsEnlargement:
        norm, model = self.operator.space.norm, self.model
        model.refresh(triple.y, forward_value(triple), self.step, subproblem)
        assert model.matrix is not None
        budget = 100.0
        if model.system is not None:
            budget = _WARM_UP * model.system.cost().seconds / iteration_seconds(model.matrix)
        if budget < 10:
            return triple
        engine = engine_for(self.operator, triple, self.step)
        enough = max(subproblem.tol, 1e-7 * norm(triple.v))
        rho = 1 / subproblem.lam if subproblem.lam else 0.0
        while engine.iterations < budget and norm(triple.v) > enough:
            triple = engine.advance(subproblem, rho, batch_size(engine.iterations))
            subproblem.offer(triple)
        return triple

    def _descend(
        self,
        subproblem: Subproblem,
        triple: EpsEnlargement,
        centre: Array,
        lam: float,
        finished: Callable[[EpsEnlargement], bool],
    ) -> tuple[EpsEnlargement, int | None]:
        """Newton's method at (centre, λ): its last triple, and its steps if it succeeded."""
        operator, norm, model = self.operator, self.operator.space.norm, self.model
        error = triple.v + (triple.y - centre) / lam
        sizes = [norm(error)]
        for steps in range(1, _STEPS + 1):
            if model.stale:
                model.refresh(triple.y, forward_value(triple), self.step, subproblem)
            try:
                direction = model.direction(triple, 1 / lam, error, subproblem)
            except np.linalg.LinAlgError:
                break
            # Measured against a recent error, a step may pass a kink instead of creeping up to it.
            trial, length, better = self._search(triple, direction, centre, lam, max(sizes[-3:]))
            if trial is not None:
                model.compare(triple, trial, length * sizes[-1])
            if trial is None or not better:
                if model.stale and model.at is not triple.y:
                    continue
                break
            triple, error = trial, trial.v + (trial.y - centre) / lam
            sizes.append(norm(error))
            if finished(triple):
                return triple, steps
            if (
                centre is not subproblem.w
                and sizes[-1] <= _TIGHTNESS * norm(triple.y - centre) / lam
            ):
                return triple, steps
            if sizes[-1] <= operator._noise(triple):
                return triple, steps
        return triple, _STEPS if sizes[-1] <= operator._noise(triple) else None

    def _search(
        self, triple: EpsEnlargement, direction: Array, centre: Array, lam: float, limit: float
    ) -> tuple[EpsEnlargement | None, float, bool]:
        """Halve the step until the error is under `limit`: the last trial, its length, and if so."""
        assert triple.evidence is not None
        trial, length, tried = None, 1.0, 1.0
        for _ in range(_HALVINGS):
            try:
                trial = self.operator.triple(
                    triple.evidence.argument + length * direction, self.step
                )
            except OVERFLOW:
                length *= 0.25
                continue
            size = self.operator.space.norm(trial.v + (trial.y - centre) / lam)
            if size <= (1 - 1e-4 * length) * limit:
                return trial, length, True
            if length == 1 and size <= self.operator._noise(trial) < math.inf:
                return trial, length, True
            tried, length = length, 0.5 * length
        return trial, tried, False

    def __repr__(self) -> str:
        return "SemismoothNewton" + (
            "" if self.model.system or not self.model.matrix else "[Krylov]"
        )
