"""Semismooth Newton steps inside a growing λ."""

from __future__ import annotations

import contextlib
import math

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import least
from monotone.errors import NonFiniteError
from monotone.steps.splitting import Splitting
from monotone.strategies.accelerated import batch_size, engine_for
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem
from monotone.strategies.linearisation import TINY, Linearisation
from monotone.strategies.metric import Metric
from monotone.strategies.opening import Opening, opening
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, evidence_of, forward_value

_HALVINGS = 10
#: The Newton steps that may pass without halving the error.
_PATIENCE = 100
#: A subproblem counts as solved once its error is this share of the proximal term.
_TIGHTNESS = 0.3
#: The first λ of a path of accurate subproblems, in units of 1/L.
_FIRST_ON_PATH = 200.0
#: A Newton step down a power or an exponential leaves more than this share of the error.
_LAGGING = 0.2
#: A step that leaves only this share of the proximal term has crossed no kink.
_EXACT = 1e-8
#: A tiny problem then tries this λ, in units of 1/L, beyond which a Newton step has too few digits.
_LEAP = 1e8
#: Each failure wastes a Newton step, so there are no more tries than this.
_LEAPS = 3


@attrs.frozen
class SemismoothNewton(Planned):
    """Solves each subproblem by Newton's method, with a λ that grows from step to step.

    It uses the Jacobians of F and of B's resolvent: dense, sparse or matrix-free, and differences
    where there is none. A few first-order steps find the active set beforehand, and a proximal
    term at the iterate damps the Newton steps for as long as the line search finds them too bold.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        return NewtonRun(Linearisation(operator))


class NewtonRun(Strategy):
    """The iterate, the Jacobian and the damping, carried from one subproblem to the next."""

    takes_any_step = True

    def __init__(self, model: Linearisation, impatient: bool = False) -> None:
        """If `impatient`, stall once an interior-point method would have been done."""
        self.operator, self.model, self.impatient = model.operator, model, impatient
        self.triple: EpsEnlargement | None = None
        #: The step t of the normal map, about 1/L.
        self.step, self.metric = 1.0, Metric(self.operator.space)
        #: The longest proximal step that Newton's method is expected to manage next.
        self.pace = 1.0
        self._opened_at = 0.0
        #: Whether the last Newton step stayed on one linear piece, and the leaps that are left.
        self._is_on_one_piece, self._leaps = False, _LEAPS

    def propose(self, subproblem: Subproblem) -> Proposal:
        norm, bent = self.operator.space.norm, not self.operator.form.is_affine
        triple = self.triple or self._open(subproblem)
        if self._is_on_one_piece and (leap := self._leap(subproblem, triple)) is not None:
            return leap
        # Far from where it began, a nonlinear F may have quite another slope.
        if bent and 1e3 * norm(triple.v) < self._opened_at:
            pace, triple = self.pace, self._open(subproblem)
            self.pace = max(pace, 4 * self.step)
        while True:
            try:
                return self._solve(subproblem, triple)
            except Stalled:
                best = subproblem._restart_from_best() if bent else None
                if best is None or not 1e3 * norm(best.v) < self._opened_at:
                    raise
                triple, self._opened_at = self._open(subproblem), norm(best.v)

    def _leap(self, subproblem: Subproblem, triple: EpsEnlargement) -> Proposal | None:
        """A very long step, if the solution lies on the linear piece of `triple`."""
        operator, model, evidence = self.operator, self.model, evidence_of(triple)
        is_wanted = subproblem.tol and subproblem.accuracy == math.inf and not subproblem.lam
        if not (is_wanted and self._leaps) or operator.form.terms.pieces is None:
            return None
        self._leaps, careful = self._leaps - 1, model.careful
        lam = _LEAP * least(self.metric.steps(self.step))
        try:
            error = triple.v + (triple.y - subproblem.w) / lam
            direction = model.direction(triple, 1 / lam, error, subproblem)
            trial = operator.triple(evidence.argument + direction, evidence.step)
        except (np.linalg.LinAlgError, *OVERFLOW):
            return None
        finally:
            model.careful = careful
        if not subproblem.accepts(lam, trial):
            return None
        self.triple = trial
        return lam, trial

    def _solve(self, subproblem: Subproblem, triple: EpsEnlargement) -> Proposal:
        norm, w = self.operator.space.norm, subproblem.w
        reach = norm(triple.y - w) / (norm(triple.v) or math.inf)
        lam = subproblem.lam or max(self.pace, min(10 * reach, 1e3 * self.pace))
        if subproblem.accuracy < math.inf:  # damping would hold back just the moves that are sought
            lam = self._lam_on_path(subproblem)
            self.pace = min(lam / least(self.metric.steps(1.0)), max(lam, 100 * self.pace))
        record, idle, size = math.inf, 0, self.metric.of_force
        while idle < _PATIENCE and self.pace > 1e-30 * self.step:
            # The subproblem's proximal term and the damping at the iterate add up to this one.
            steps = self.metric.steps(self.pace)
            steps = np.where(lam <= 2 * steps, lam, steps)
            centre = w + (1 - steps / lam) * (triple.y - w)
            taken = 0
            while taken < 3:
                triple, length = self._newton_step(subproblem, triple, centre, steps)
                solved, taken = self._solves(subproblem, lam, triple), taken + 1
                pull = (triple.y - centre) / steps
                if solved or length < 0.25 or size(triple.v + pull) < 0.5 * size(pull):
                    break
            idle += taken
            growth = (
                (2.0 if taken > 1 else 8.0) if length == 1 else max(math.sqrt(2 * length), 0.25)
            )
            self.pace = min(
                growth * min(self.pace, lam / least(self.metric.steps(1.0))), 1e100 * self.step
            )
            if solved:
                self.triple = triple
                is_cheap = w.size <= TINY and self.operator.form.is_affine
                self._is_on_one_piece = is_cheap and size(triple.v + pull) <= _EXACT * size(pull)
                return lam, triple
            error = size(triple.v + (triple.y - w) / lam)
            record, idle = (error, 0) if error < 0.5 * record else (record, idle)
            if self.impatient and self.model.overspent():
                break
        raise Stalled("Newton's method made no more progress")

    def _lam_on_path(self, subproblem: Subproblem) -> float:
        return subproblem.lam or _FIRST_ON_PATH * least(self.metric.steps(self.step))

    def _solves(self, subproblem: Subproblem, lam: float, triple: EpsEnlargement) -> bool:
        if not subproblem.accepts(lam, triple):
            return False
        norm = self.operator.space.norm
        error, residual = norm(triple.v + (triple.y - subproblem.w) / lam), norm(triple.v)
        tight = residual <= subproblem.tol or error <= _TIGHTNESS * residual
        return tight or self.operator.rounding.explains(triple, error)

    def _open(self, subproblem: Subproblem) -> EpsEnlargement:
        start = opening(subproblem)
        triple, self.step, self.metric = start.triple, start.step, start.metric
        self._opened_at = self.operator.space.norm(triple.v)
        self.model.open(start, subproblem)
        if subproblem.previous is None:
            triple = self._warm_up(subproblem, start)
        reach = self.metric.of_move(triple.y - subproblem.w) / (
            self.metric.of_force(triple.v) or math.inf
        )
        self.pace = max(min(0.1 * reach, 1e9 * self.step), 4 * self.step)
        if subproblem.previous is not None:
            self.pace = max(self.pace, min(subproblem.previous[0], 1e3 * self.step))
        normal = triple.v - forward_value(triple)
        with contextlib.suppress(*OVERFLOW):
            return self.operator.triple(triple.y + start.steps * normal, start.steps)
        raise Stalled("F is not defined around the point that Newton's method starts from")

    def _warm_up(self, subproblem: Subproblem, start: Opening) -> EpsEnlargement:
        norm, model, triple = self.operator.space.norm, self.model, start.triple
        if model.warm_up_budget(triple) < 30:
            return triple
        engine = engine_for(self.operator, start)
        enough = max(subproblem.tol, 1e-7 * norm(triple.v))
        rho = 0.0
        if subproblem.accuracy < math.inf:
            rho, enough = 1 / self._lam_on_path(subproblem), 1e-4 * norm(triple.v)
        while norm(triple.v + rho * (triple.y - subproblem.w)) > enough:
            if engine.iterations >= model.warm_up_budget(triple):
                break
            triple = engine.advance(subproblem, rho, batch_size(engine.iterations))
            subproblem.offer(triple)
        model.stale = True
        return triple

    def _newton_step(
        self, subproblem: Subproblem, triple: EpsEnlargement, centre: Array, lam: Array
    ) -> tuple[EpsEnlargement, float]:
        """One step on the subproblem at (centre, λ), and the share of it that could be taken."""
        operator, model = self.operator, self.model
        assert triple.evidence is not None
        assert triple.evidence.argument is not None
        error = triple.v + (triple.y - centre) / lam
        size = self.metric.of_force(error)
        if model.stale:
            model.refresh(triple.y, forward_value(triple), subproblem)
        try:
            direction = model.direction(triple, 1 / lam, error, subproblem)
        except (np.linalg.LinAlgError, NonFiniteError):
            return triple, 0.0
        length, failure = 1.0, None
        for _ in range(_HALVINGS):
            try:
                trial = operator.triple(
                    triple.evidence.argument + length * direction, triple.evidence.step
                )
            except OVERFLOW as overflow:
                length, failure = 0.25 * length, overflow
                continue
            failure, left = None, trial.v + (trial.y - centre) / lam
            # A short step may gain nothing if it only passes a kink, which has to be passed.
            limit = 1 - 1e-4 if length > 0.1 else 1.05
            blurred = (
                length == 1
                and operator.rounding.noise(trial) < math.inf
                and operator.rounding.explains(trial, operator.space.norm(left))
            )
            if blurred or self.metric.of_force(left) <= limit * size:
                if length == 1 and not blurred and not operator.form.is_affine:
                    trial = self._further(triple, trial, direction, centre, lam)
                model.compare(triple, trial, length * error)
                return trial, length
            length *= 0.5
        if failure is not None:
            operator.evaluate(triple.y)  # raises if F has stopped working altogether
        model.stale = True
        return triple, 0.0

    def _further(
        self,
        start: EpsEnlargement,
        reached: EpsEnlargement,
        direction: Array,
        centre: Array,
        lam: Array,
    ) -> EpsEnlargement:
        """Double a full step while that pays: down an exponential, one gains only a factor e."""

        def error(triple: EpsEnlargement) -> float:
            return self.metric.of_force(triple.v + (triple.y - centre) / lam)

        if error(reached) < _LAGGING * error(start):
            return reached
        evidence = evidence_of(start)
        with contextlib.suppress(*OVERFLOW):
            for _ in range(_HALVINGS):
                direction = 2 * direction
                trial = self.operator.triple(evidence.argument + direction, evidence.step)
                if not error(trial) < 0.5 * error(reached):
                    break
                reached = trial
        return reached

    def __repr__(self) -> str:
        krylov = self.model.matrix is not None and self.model.system is None
        return "SemismoothNewton[Krylov]" if krylov else "SemismoothNewton"
