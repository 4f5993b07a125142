"""When a run stops, and what it then returns."""

from __future__ import annotations

import contextlib
import logging
import math
import struct
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from monotone.certificates.certificate import Certificate
from monotone.linear.deadline import TooSlow
from monotone.operators.named_unknowns import listing
from monotone.solvers.causes import Causes, described
from monotone.solvers.divergence import Divergence
from monotone.solvers.emptiness import proof_of_emptiness
from monotone.solvers.nearest import NearestSearch
from monotone.solvers.progress import ProgressBar
from monotone.solvers.result import HISTORY, Result, State, Status, Step
from monotone.solvers.run import Aside, Run
from monotone.solvers.verdicts import Verdicts
from monotone.solvers.vetting import kink_advice, vet_constraints
from monotone.steps.first_mixtures import first_triple
from monotone.steps.gap_goal import GapGoal
from monotone.steps.goals import AbsoluteGoal, Goal, RelativeGoal
from monotone.strategies.base import OutOfTime, Stalled
from monotone.triples import EpsEnlargement, mixtures_of, untrusted

logger = logging.getLogger("monotone")
#: A problem with nonlinear constraints and a solution seldom takes more steps than this.
_STEPS_BEFORE_DOUBT = 3
#: The steps without progress after which rounding is suspected. Beside an oracle, a multiplier in
#: other units than x's does nothing until λ has grown to suit it.
_WAIT, _WAIT_WITH_ORACLES = 10, 30
_ROW = struct.Struct("=qdddddqd")


@attrs.frozen
class Limits:
    """The checked arguments that govern stopping."""

    tol: float | None
    rtol: float | None
    max_iter: int
    time_limit: float
    radius: float | None
    callback: Callable[[Step], Any] | None
    progress: bool


def _goal_of(run: Run, limits: Limits) -> Goal:
    if run.operator.form.terms.has_oracle:
        return GapGoal(run.operator, run.x0, limits.tol, limits.rtol)
    if limits.tol is None:
        return RelativeGoal(run.operator, run.x0, limits.rtol, is_warm=run.is_warm)
    return AbsoluteGoal(limits.tol)


class Driver:
    """Steps a run until (30) holds, or until it can say why not."""

    def __init__(
        self,
        run: Run,
        limits: Limits,
        began: float,
        aside: Aside,
        nearest: NearestSearch | None = None,
        earlier: Result | None = None,
    ) -> None:
        self.run, self.limits, self.aside, self.nearest = run, limits, aside, nearest
        run.goal = _goal_of(run, limits)
        run.deadline = began + limits.time_limit
        self.divergence, self.verdicts = Divergence(run, limits.radius), Verdicts(run)
        # A cycle of references would keep the factors alive after the run.
        run.ends_on_ray = partial(Divergence.ends_on_ray, weakref.proxy(self.divergence))
        self.began = began - (earlier.seconds if earlier else 0.0)
        self.rows = bytearray(earlier.history.tobytes() if earlier else b"")
        run.operator.evaluations += earlier.evaluations if earlier else 0
        self._progress_score, self._progress_k = math.inf, run.k
        self._repeats, self._last_residual, self._last_lam = 0, math.nan, math.nan
        form = run.operator.form
        #: Only these problems need a proof of emptiness that follows no ray.
        self._may_try_emptiness = form.is_lifted and bool(form.constraints or form.terms.has_oracle)

    def solve(self) -> Result:
        """The result. An exception on the way gets the result so far as ``error.result``."""
        try:
            with np.errstate(all="ignore"), ProgressBar(self.limits.progress) as bar:
                result = self._finish(bar)
        except BaseException as error:
            so_far = None
            if self.run.ledger.best is not None:
                with np.errstate(all="ignore"):
                    so_far = self._unfinished(
                        Status.INTERRUPTED, f"ended by {type(error).__name__}"
                    )
            with contextlib.suppress(AttributeError):
                error.result = so_far  # type: ignore[attr-defined]
            raise
        logger.info("%s: %s", result.status.name, result.message)
        return result

    def _finish(self, bar: ProgressBar) -> Result:
        try:
            try:
                return self._loop(bar)
            except Stalled as stall:
                # Strategies step around failures of F; a lasting one is an error.
                if self.run.ledger.best is not None:
                    self.run.operator.evaluate(self.run.ledger.best.y)
                outcome = self._solved_on_the_way(False) or self._no_solution(True)
                outcome = outcome or self._solved_on_the_way()
                return outcome or self._unfinished(Status.STALLED, str(stall))
        except (OutOfTime, TooSlow) as end:
            message = f"stopped at time_limit={self.limits.time_limit:g} s"
            if isinstance(end, TooSlow):
                message = f"stopped short of time_limit={self.limits.time_limit:g} s, as {end}"
            return self._solved_on_the_way() or self._unfinished(Status.TIME_LIMIT, message)

    def _loop(self, bar: ProgressBar) -> Result:
        run, limits, nearest = self.run, self.limits, self.nearest
        vet_constraints(run.operator.form, [run.x0])
        verbose = logger.isEnabledFor(logging.DEBUG)
        if suspects := run.watch.suspects():
            run.observe(*suspects)
        for _ in range(limits.max_iter):
            run.tick()
            step = run.step() if nearest is None else nearest.step(run, self.aside)
            self.rows += _ROW.pack(
                step.k, step.residual, step.triple.eps, step.lam, step.sigma_ratio,
                run.ledger.bound, run.operator.evaluations, time.perf_counter() - self.began,
            )  # fmt: skip
            if verbose:
                logger.debug("step %d: ‖v‖ = %.3g, λ = %.3g", step.k, step.residual, step.lam)
            bar.show(step)
            stop = limits.callback is not None and limits.callback(step)
            # A residual that repeats may be only the resolvent's rounding.
            triple = step.triple if nearest is None else self._latest()
            hopeful = run.goal.is_within_reach(run.operator.space.norm(triple.v)) or self._repeats
            if hopeful and (nearest is None or nearest.is_done):
                solved = self._solved(triple)
                if solved is not None:
                    return solved
            if isinstance(stop, bool | np.bool_) and stop:
                return self._unfinished(Status.INTERRUPTED, "stopped by the callback")
            hopeless = self._no_solution(False)
            if hopeless is not None:
                return hopeless
            if nearest is None or nearest.is_done:
                self._check_progress(step)
        message = f"stopped at max_iter={limits.max_iter}"
        return self._solved_on_the_way() or self._unfinished(Status.ITERATION_LIMIT, message)

    def _latest(self) -> EpsEnlargement:
        """The triple to return if the run ends now."""
        run, nearest = self.run, self.nearest
        triple = (nearest.answer if nearest else None) or run.ledger.best
        return triple or first_triple(run.operator, run.x0, run.mixtures)

    def _solved_on_the_way(self, last_chance: bool = True) -> Result | None:
        """A success, if the run met the tolerance somewhere, though no step ended there."""
        if self.nearest is not None:
            return self._solved(self._latest(), last_chance) if self.nearest.reached else None
        for triple in dict.fromkeys(filter(None, (self.run.goal.passed, self._latest()))):
            if (result := self._solved(triple, last_chance)) is not None:
                return result
        return None

    def _solved(self, triple: EpsEnlargement, last_chance: bool = False) -> Result | None:
        tol = self.run.goal.tolerance(triple, last_chance)
        if tol is not None and self.nearest and not self.nearest.allows(self.run, tol.triple):
            return None
        error = self.nearest.error if self.nearest else None
        certificate = None if tol is None else self.verdicts.solved(tol, error, last_chance)
        if certificate is None:
            return None
        return self._result(Status.SOLVED, f"max(‖v‖, ε) ≤ {certificate.tol:g}", certificate)

    def _emptiness(self, last_chance: bool) -> Certificate | None:
        """Once in a run that does not end at once, see whether its constraints can be met."""
        run = self.run
        if not self._may_try_emptiness or not (last_chance or self._is_in_doubt()):
            return None
        self._may_try_emptiness = False
        return proof_of_emptiness(run, self.aside, self._latest(), self.limits.radius)

    def _is_in_doubt(self) -> bool:
        """Whether the run has gone on for longer than one with a solution would."""
        run = self.run
        if run.k < _STEPS_BEFORE_DOUBT or not run.operator.form.terms.has_oracle:
            return run.k >= _STEPS_BEFORE_DOUBT
        # Column generation takes more steps, but each cuts the residual many times.
        before, latest = np.frombuffer(bytes(self.rows), HISTORY)["residual"][-2:]
        return bool(2 * latest > before)

    def _no_solution(self, last_chance: bool) -> Result | None:
        if (empty := self._emptiness(last_chance)) is not None:
            message = described(empty, self.run.operator.form.problem)
            return self._result(Status.NO_SOLUTION, message, empty)
        radius = self.divergence.proven_radius(last_chance)
        if radius is None:
            return None
        checker = self.divergence.checker
        certificate = self.verdicts.no_solution(checker, self._latest(), radius)
        if certificate is None:
            return None
        if self.divergence.move is not None:
            certificate = Causes(self.run, self.divergence, self.aside).explained(certificate)
        message = described(certificate, self.run.operator.form.problem)
        return self._result(Status.NO_SOLUTION, message, certificate)

    def _unfinished(self, status: Status, message: str) -> Result:
        triple = self._latest()
        certificate = self.verdicts.unfinished(triple, broken=status is Status.INTERRUPTED)
        reached = max(certificate.residual, certificate.triple.eps)
        objection = self.verdicts.objection
        advice = "" if objection is None else f", but the checker objects: {objection}"
        if status is Status.STALLED and (self.nearest is None or self.nearest.reached):
            message, advice = self.verdicts.diagnosis(message, triple, certificate)
        if status is not Status.INTERRUPTED:
            advice = kink_advice(self.run.operator.form, triple.y) or advice
        message += f"; max(‖v‖, ε) is {reached:.3g}, against {self.run.goal}{advice}"
        return self._result(status, message, certificate)

    def _check_progress(self, step: Step) -> None:
        """Raise :class:`Stalled` once the residual has stopped falling for want of digits."""
        run, ledger = self.run, self.run.ledger
        self._repeats = self._repeats + 1 if step.residual == self._last_residual else 0
        self._last_residual = step.residual
        is_lengthening, self._last_lam = 1.5 * self._last_lam < step.lam < 1e100, step.lam
        if self._repeats >= 5 and not is_lengthening and np.array_equal(run.x, run.before):
            raise Stalled("the iterates no longer move in floating-point arithmetic")
        if ledger.score < 0.9 * self._progress_score:
            self._progress_score, self._progress_k = ledger.score, run.k
        waited = run.k - self._progress_k
        is_due = waited % (_WAIT_WITH_ORACLES if mixtures_of(step.triple) else _WAIT) == 0
        if waited and is_due and ledger.best is not None:
            rounding, patient = run.operator.rounding, waited >= max(2000, run.k // 2)
            if rounding.explains(ledger.best, ledger.score):
                raise Stalled("rounding hides any further progress")
            if patient and ledger.score <= max(1e6 * rounding.noise(ledger.best), run.watch.floor):
                raise Stalled("the residual has stopped falling")

    def _listing(self, status: Status, triple: EpsEnlargement) -> tuple[tuple[str, str], ...]:
        operator, cause = self.run.operator, self.run.watch.likely_cause
        residual = None if status is Status.SOLVED else operator.variable(triple.v)
        rows: list[tuple[str, str]] = []
        # The run may have ended because a condition fails, and it still has a result.
        with contextlib.suppress(BaseException if status is Status.INTERRUPTED else Exception):
            rows = listing(operator.form.problem, operator.variable(triple.y), residual)
        return (*rows, ("not monotone", cause)) if cause else tuple(rows)

    def _result(self, status: Status, message: str, certificate: Certificate) -> Result:
        run, operator, nearest = self.run, self.run.operator, self.nearest
        if status is not Status.INTERRUPTED:
            proofs = filter(
                None, (certificate.cut if certificate.radius else None, certificate.triple)
            )
            vet_constraints(operator.form, [*(triple.y for triple in proofs), run.x0])
        if nearest is not None and status is not Status.NO_SOLUTION:
            if status is Status.SOLVED:
                nearest.adopt_proof(run, self.verdicts.nearest_error)
            message += f"; {nearest.summary()}"
        if not run.ledger.monotone:
            message += "; the operator is not monotone, so only the residual is claimed"
            if status is Status.SOLVED:
                message += ": x is a stationary point, and may be no minimum of any objective"
        history = np.frombuffer(bytes(self.rows), HISTORY).copy()
        history["distance_lower_bound"][-1:] = run.ledger.bound  # cuts may follow the last step
        name = type(run.method).__name__
        previous = run.previous and (run.previous[0], untrusted(run.previous[1]))
        cuts = tuple(map(attrs.evolve, run.cuts))
        return Result(
            x=np.array(operator.variable(certificate.triple.y)),
            status=status,
            message=message,
            iterations=run.k,
            certificate=certificate,
            history=history,
            method=f"{name}({run.strategy})",
            plan=run.plan,
            multipliers=operator.multipliers(certificate.triple.y),
            nearest_error=nearest.error if nearest else None,
            evaluations=operator.evaluations,
            seconds=time.perf_counter() - self.began,
            listing=self._listing(status, certificate.triple),
            state=State(
                name, run.k, run.x0, run.x, run.before, cuts, previous, run.previous_ratio,
                nearest.saved() if nearest else None,
            ),
        )  # fmt: skip
