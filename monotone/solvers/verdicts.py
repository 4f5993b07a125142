"""Certificates for the end of a run. None that claims an outcome leaves here unchecked."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.certificates.certificate import Certificate
from monotone.checker.inclusion import share_of
from monotone.checker.locating import ROUNDING
from monotone.checker.report import above
from monotone.checker.review import REFUSALS, Checker
from monotone.errors import NotMonotoneError, VerificationError
from monotone.linear.matrix import Matrix
from monotone.solvers.ledger import Hearing, passed
from monotone.solvers.run import Run
from monotone.steps.admission import least_at, settled
from monotone.steps.first_mixtures import far_triple
from monotone.steps.goals import Tolerance
from monotone.steps.mixing import gap_triple
from monotone.steps.snapping import Snapper
from monotone.steps.splitting import on_bounds
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, evidence_of, forward_value, mixtures_of, untrusted

#: Inner solvers stall within this many times the rounding in v.
_NEAR_ROUNDING = 1e3
#: Any solve takes about this long, so a test of its matrices may too.
_FREE_SECONDS = 0.003
#: The opening's triple and one step's may be all but the same.
_FEW_TRIPLES = 2
#: What an evaluation of F takes with the step around it, and each multiplication in it.
_CALL_SECONDS, _PRODUCT_SECONDS = 1e-4, 4e-10


class Verdicts:
    """Puts a run's triples before the checker."""

    def __init__(self, run: Run) -> None:
        self.run, self.operator = run, run.operator
        #: Why the checker last refused a triple that seemed to meet the tolerance.
        self.objection: str | None = None
        #: The distance to the nearest solution that the latest success proves, if it does.
        self.nearest_error: float | None = None

    def solved(
        self, tolerance: Tolerance, error: float | None, last_chance: bool
    ) -> Certificate | None:
        """A checked certificate of success at the y of the tolerance's triple, if there is one.

        Unless this is the `last_chance`, x must be exactly on the kinks and bounds that hold it.
        """
        run, norm, (triple, wanted, tol) = self.run, self.operator.space.norm, tolerance
        if triple.eps > tol or not norm(triple.v) <= tol + self.operator.rounding.noise(triple):
            return None
        self._check_repeatable(triple)
        snapped = self._snapper.snapped(triple)
        plain = self._variants(triple) if snapped is triple or last_chance else ()
        for built in itertools.chain([snapped] if snapped is not triple else [], plain):
            if max(norm(built.v), built.eps) > tol:
                continue
            answer = (checker := Hearing(self.operator)).copy(built)
            try:
                found = checker.answer(answer, max(wanted, norm(built.v)))
            except REFUSALS as refusal:
                self.objection = str(refusal)
                continue
            proved = max(found.residual, found.eps, norm(built.v), built.eps)
            if proved > tol:
                self.objection = f"with its rounding, it is up to {proved:.2g}"
                continue
            # The margin is for other machines, on which the checker's bound may differ.
            claimed = wanted if proved <= wanted else min(2 * proved, tol)
            self._check_matrices(built)
            self._look_back(built)
            if run.ledger.cut is not None:
                run.observe(run.ledger.cut, built)
            certificate = run.ledger.certificate(checker, answer, claimed, error=error)
            final = passed(checker, certificate) or passed(checker, _without_cut(certificate))
            if final is not None and error is not None:
                self.nearest_error = next((claim.value for claim in checker.nearest(final)), None)
            return final
        return None

    def no_solution(
        self, checker: Hearing, triple: EpsEnlargement, radius: float
    ) -> Certificate | None:
        """A checked certificate that no solution lies within `radius`, if there is one."""
        self._check_matrices(triple)
        if not self.run.ledger.monotone:
            return None
        answer = self._true(triple)
        return passed(checker, self.run.ledger.certificate(checker, answer, radius=radius))

    def unfinished(self, triple: EpsEnlargement, broken: bool = False) -> Certificate:
        """The certificate of a run that claims no outcome. If it is `broken`, F may fail."""
        ledger, answer = self.run.ledger, attrs.evolve(triple)
        with contextlib.suppress(BaseException if broken else Exception):
            answer = self._true(triple)
            return ledger.certificate(Hearing(self.operator), answer)
        return ledger.certificate(None, answer)

    def diagnosis(
        self, cause: str, triple: EpsEnlargement, certificate: Certificate
    ) -> tuple[str, str]:
        """The `cause` of a stall on `triple`, if the checker bears it out, and what to do."""
        try:
            found = Checker(self.operator.form).answer(certificate.triple, 0.0)
        except REFUSALS as refusal:
            return cause, f", but the checker objects: {refusal}"
        rounding = max(found.error, self.operator.rounding.sensitivity(triple))
        if self.run.watch.runs_users_code:
            rounding = max(rounding, self.run.watch.measured_floor(triple.y) / _NEAR_ROUNDING)
        proved = max(found.residual, found.eps)
        if proved <= _NEAR_ROUNDING * rounding:
            return cause, (
                f". That is near the rounding in v, which is about {rounding:.1g} here. Raise tol: "
                f"this x meets tol={above(1.1 * proved)}"
            )
        cause = "no step makes any more progress" if "rounding" in cause else cause
        if self.objection is not None:
            return cause, f", but the checker objects: {self.objection}"
        return cause, (
            ". That is far above the precision of the arithmetic, so try another start or "
            "strategy, and check that the problem is monotone and has a solution"
        )

    @cached_property
    def _snapper(self) -> Snapper:
        return Snapper(self.operator)

    def _seconds_so_far(self) -> float:
        """About how long the run has taken, by the cost model."""
        operator = self.operator
        matrices = (getattr(part, "matrix", None) for part in self.run.watch.parts)
        work = sum(matrix.work for matrix in matrices if isinstance(matrix, Matrix))
        each = _CALL_SECONDS + _PRODUCT_SECONDS * work
        return _FREE_SECONDS + operator.evaluations * each + operator.factor_seconds

    def _check_matrices(self, at: EpsEnlargement) -> None:
        """Look for an indefinite matrix, with no more work than the run has taken."""
        run = self.run
        try:
            if run.ledger.monotone:
                run.watch.check_matrices(at, self._seconds_so_far())
        except NotMonotoneError as error:
            run.give_up_monotonicity(error)

    def _true(self, triple: EpsEnlargement) -> EpsEnlargement:
        """A copy of the triple with B's true share; or another, if it is off B's graph."""
        if mixtures_of(triple):  # the gap says more than a step's ε
            return untrusted(gap_triple(self.operator, triple)[0])
        first = self._settled(triple)
        if self.operator.form.terms.intervals is None:  # bounds are resolved exactly
            for other in itertools.chain([first], self._stand_ins(first.y)):
                if self._is_on_graph(other):
                    return attrs.evolve(other)
        return attrs.evolve(first)

    def _is_on_graph(self, triple: EpsEnlargement) -> bool:
        """Whether the checker will pass it. F is evaluated again only if B's share is in doubt."""
        form, normal = self.operator.form, np.asarray(triple.v - forward_value(triple))
        try:
            share = share_of(form.terms, triple, normal, form.magnitude(triple.y))
            miss = form.space.norm(np.asarray(share.b.distance(normal)))
            if miss > ROUNDING * form.space.norm(abs(normal) + abs(triple.v)):
                Checker(form).answer(triple, None)
        except REFUSALS:
            return False
        return True

    def _settled(self, triple: EpsEnlargement) -> EpsEnlargement:
        """One round may mend y, and another v."""
        once = settled(self.operator, triple)
        return once if once.y is triple.y else settled(self.operator, once, aim=once.v)

    def _stand_ins(self, y: Array) -> Iterator[EpsEnlargement]:
        operator = self.operator
        for at in (y, self.run.x0):
            for step in (1.0, 1e-4, 1e4, 1e-8, 1e8):
                yield self._settled(operator.triple(at, step))
            yield least_at(operator, operator.form.without_multipliers(at))

    def _variants(self, triple: EpsEnlargement) -> Iterator[EpsEnlargement]:
        """The triple; then, if only the resolvent's rounding is in the way, another at its y."""
        operator, evidence = self.operator, evidence_of(triple)
        yield triple
        if evidence.mixtures:
            return
        if evidence.forward_at is not None or evidence.enlarged:
            yield settled(operator, triple)
        elif operator.form.terms.intervals is not None:
            yield on_bounds(operator, triple.y, step=evidence.step)
        else:
            yield settled(operator, triple, aim=np.zeros(operator.shape))

    def _look_back(self, answer: EpsEnlargement) -> None:
        """A run that lands at once has shown the watch no two points, so show it another."""
        run = self.run
        if not run.watch.runs_users_code:
            return
        with contextlib.suppress(*OVERFLOW):
            if mixtures_of(answer):
                run.observe(far_triple(self.operator, answer), answer)
            elif run.watch.count <= _FEW_TRIPLES:
                run.observe(self.operator.triple(run.x0, 1.0))

    def _check_repeatable(self, triple: EpsEnlargement) -> None:
        operator, at = self.operator, evidence_of(triple).forward_at
        if not self.run.watch.runs_users_code:
            return
        change = operator.evaluate(triple.y if at is None else at) - forward_value(triple)
        if not operator.space.norm(change) <= operator.rounding.noise(triple):
            raise VerificationError(
                f"At iteration {self.run.k - 1}, the final triple failed when evaluated again: F "
                f"moved by {operator.space.norm(change):.3g}. F must give the same output each "
                "time for the same input."
            )


def _without_cut(certificate: Certificate) -> Certificate:
    return attrs.evolve(certificate, cut=None, distance_lower_bound=0.0)
