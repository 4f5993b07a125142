"""Certificates for the end of a run. None that claims an outcome leaves here unchecked."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.certificates.certificate import Certificate
from monotone.checker.review import REFUSALS, Checker, check_fields
from monotone.errors import VerificationError
from monotone.solvers.ledger import Hearing
from monotone.solvers.run import Run
from monotone.steps.admission import least_at, settled
from monotone.steps.splitting import on_bounds
from monotone.triples import EpsEnlargement, evidence_of, forward_value


class Verdicts:
    """Puts a run's triples before the checker."""

    def __init__(self, run: Run) -> None:
        self.run, self.operator = run, run.operator
        #: Why the checker last refused a triple that seemed to meet the tolerance.
        self.objection: str | None = None

    def solved(self, triple: EpsEnlargement, tol: float, error: float | None) -> Certificate | None:
        """A checked certificate of success at the y of `triple`, if there is one."""
        run, norm = self.run, self.operator.space.norm
        if triple.eps > tol or not norm(triple.v) <= tol + self.operator.rounding.noise(triple):
            return None
        self._check_repeatable(triple)
        for built in self._variants(triple):
            if max(norm(built.v), built.eps) > tol:
                continue
            answer = (checker := Hearing(self.operator)).copy(built)
            try:
                found = checker.answer(answer, tol)
            except REFUSALS as refusal:
                self.objection = str(refusal)
                continue
            if max(found.residual, found.eps) > tol:
                self.objection = (
                    f"with its rounding, it is up to {max(found.residual, found.eps):.2g}"
                )
                continue
            if run.ledger.cut is not None:
                run.observe(run.ledger.cut, built)
            certificate = run.ledger.certificate(checker, answer, tol, error=error)
            return _passed(checker, certificate) or _passed(checker, _without_cut(certificate))
        return None

    def no_solution(self, triple: EpsEnlargement, radius: float) -> Certificate | None:
        """A checked certificate that no solution lies within `radius`, if there is one."""
        checker, answer = Hearing(self.operator), self._true(triple)
        return _passed(checker, self.run.ledger.certificate(checker, answer, radius=radius))

    def unfinished(self, triple: EpsEnlargement, broken: bool = False) -> Certificate:
        """The certificate of a run that claims no outcome. If it is `broken`, F may fail."""
        ledger, answer = self.run.ledger, attrs.evolve(triple)
        with contextlib.suppress(BaseException if broken else Exception):
            answer = self._true(triple)
            checker = Hearing(self.operator)
            if self.operator.form.terms.intervals is None:  # bounds are resolved exactly
                answer = self._confirmed(checker, answer)
            return ledger.certificate(checker, answer)
        return ledger.certificate(None, answer)

    def _confirmed(self, checker: Checker, answer: EpsEnlargement) -> EpsEnlargement:
        """`answer` if the checker can place it on the graph, and else a triple that it can."""
        for triple in itertools.chain([answer], self._stand_ins(answer.y)):
            with contextlib.suppress(*REFUSALS):
                checker.answer(triple, None)
                return triple
        return answer

    def _stand_ins(self, y: Array) -> Iterator[EpsEnlargement]:
        operator = self.operator
        for at in (y, self.run.x0):
            for step in (1.0, 1e-4, 1e4, 1e-8, 1e8):
                yield self._true(operator.triple(at, step))
            yield attrs.evolve(least_at(operator, operator.form.without_multipliers(at)))

    def _true(self, triple: EpsEnlargement) -> EpsEnlargement:
        """A copy of the triple with B's true share. One round may mend y, and another v."""
        once = settled(self.operator, triple)
        if once.y is not triple.y:
            once = settled(self.operator, once, aim=once.v)
        return attrs.evolve(once)

    def _variants(self, triple: EpsEnlargement) -> Iterator[EpsEnlargement]:
        """The triple; then, if only the resolvent's rounding is in the way, another at its y."""
        operator, evidence = self.operator, evidence_of(triple)
        yield triple
        if evidence.forward_at is not None or evidence.enlarged:
            yield settled(operator, triple)
        elif operator.form.terms.intervals is not None:
            yield on_bounds(operator, triple.y, step=evidence.step)
        else:
            yield settled(operator, triple, aim=np.zeros(operator.shape))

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


def _passed(checker: Checker, certificate: Certificate) -> Certificate | None:
    with contextlib.suppress(*REFUSALS):
        check_fields(certificate)
        if all(claim.holds for claim in checker.review(certificate)[0]):
            return certificate
    return None


def _without_cut(certificate: Certificate) -> Certificate:
    return attrs.evolve(certificate, cut=None, distance_lower_bound=0.0)
