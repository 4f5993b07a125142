"""Find out why a problem has no solution, and put that in its certificate."""

from __future__ import annotations

import contextlib
import copy
import math

import attrs
import numpy as np

from monotone.certificates.certificate import Certificate
from monotone.checker.causes import FEASIBLE, feasible_distance
from monotone.checker.report import below, two_digits
from monotone.checker.review import REFUSALS
from monotone.linear.structured import Diagonal
from monotone.operators.affine import AffineMap
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.named import explanation
from monotone.solvers.divergence import Divergence
from monotone.solvers.ledger import passed
from monotone.solvers.run import Aside, Run
from monotone.steps.admission import least_at
from monotone.triples import EpsEnlargement


class Causes:
    """For a run that has been followed out along a ray, and whose ledger holds the cut."""

    def __init__(self, run: Run, divergence: Divergence, aside: Aside) -> None:
        assert divergence.move is not None
        self.run, self.form, self.aside = run, run.operator.form, aside
        self.checker, self.scale, self.move = divergence.checker, divergence.scale, divergence.move
        #: The radius that the user asked for. Any other may shrink for the sake of a cause.
        self.asked, self.needed = divergence.radius, divergence.needed

    def explained(self, plain: Certificate) -> Certificate:
        """`plain` with its cause, if one can be proved."""
        with contextlib.suppress(*REFUSALS):
            return self._infeasible(plain) or self._unbounded(plain) or plain
        return plain

    def _infeasible(self, plain: Certificate | None) -> Certificate | None:
        if plain is None or plain.cut is None or plain.radius is None:
            return None
        # Half of it, so that the claim still verifies on hardware that rounds otherwise.
        cut = self.checker.examined(plain.cut, True)
        reach = feasible_distance(self.form, cut, plain.x0) / 2
        if reach < self.needed:
            return None
        radius = plain.radius if reach >= plain.radius else two_digits(reach)
        return passed(self.checker, attrs.evolve(plain, cause="infeasible", radius=radius))

    def _unbounded(self, plain: Certificate) -> Certificate | None:
        assert plain.cut is not None
        assert plain.radius is not None
        form, operator, answer = self.form, self.run.operator, plain.triple
        travel = form.variable_space.norm(form.variable(self.move))
        if travel < plain.radius / 2 or not form.is_minimisation():
            return None
        if form.is_lifted and not self._is_plainly_feasible(answer):
            tethered = self._tethered()
            if tethered is None:
                return None
            if tethered.cause == "infeasible":  # it would be unbounded, were anything feasible
                assert tethered.cut is not None
                return self._infeasible(self._with(answer, least_at(operator, tethered.cut.y)))
            answer = attrs.evolve(least_at(operator, tethered.triple.y))
        whole: Certificate | None = self.run.ledger.certificate(
            self.checker, answer, radius=plain.radius
        )
        if self._as_unbounded(whole) is None and form.is_lifted:
            whole = self._with(answer, self._from(answer, plain.cut))
        return self._as_unbounded(whole)

    def _as_unbounded(self, plain: Certificate | None) -> Certificate | None:
        return plain and passed(self.checker, attrs.evolve(plain, cause="unbounded"))

    def _from(self, answer: EpsEnlargement, cut: EpsEnlargement) -> EpsEnlargement:
        """The cut on the ray from a feasible `answer`, with whichever multipliers miss less."""
        operator, width = self.run.operator, self.form.layout[0]
        x = (answer.y + self.move)[:width]
        own, other = (least_at(operator, np.append(x, one.y[width:])) for one in (answer, cut))
        is_better = [
            abs(a) <= abs(b) if term.graph.separable else abs(a).max() <= abs(b).max()
            for term, a, b in self.form.terms.each(own.v, other.v)
        ]
        return least_at(operator, np.where(self.form.terms.join(is_better), own.y, other.y))

    def _is_plainly_feasible(self, triple: EpsEnlargement) -> bool:
        """Whether no lifted term is missed at all. Any small miss could be a matter of units."""
        return not np.ravel(triple.v)[self.form.layout[0] :].any()

    def _tethered(self) -> Certificate | None:
        """The outcome with a spring from x to x0, which has a solution if anything is feasible."""
        form, operator = self.form, self.run.operator
        x0 = form.variable(self.run.x0)
        pull = form.space.norm(form.without_multipliers(operator.evaluate(self.run.x0)))
        stiffness = (pull or 1.0) / (self.scale if FEASIBLE**2 < self.scale < math.inf else 1.0)
        spring = AffineMap(
            Diagonal(np.full(x0.size, stiffness)), -stiffness * x0, space=form.variable_space
        )
        result = self.aside(form.problem + spring, x0)
        is_decided = result.success or result.cause == "infeasible"
        return (
            result.certificate if is_decided and result.certificate.layout == form.layout else None
        )

    def _with(self, answer: EpsEnlargement, cut: EpsEnlargement) -> Certificate | None:
        """The certificate with these two triples, if it proves a radius that will do."""
        ledger = copy.copy(self.run.ledger)
        ledger.take_ray(cut, self.checker)
        proven = ledger.proven_radius(self.checker)
        if not proven >= self.needed:
            return None
        return ledger.certificate(self.checker, answer, radius=self.asked or two_digits(proven))


def described(certificate: Certificate, problem: MaximalMonotoneOperator) -> str:
    """The message of a ``NO_SOLUTION`` result."""
    assert certificate.radius is not None
    within = f"within a radius of {below(certificate.radius)} of x0"
    detail = explanation(problem, certificate)
    if certificate.cause == "infeasible":
        return f"infeasible: no point {within} meets the constraints{detail}"
    message = f"no solution lies {within}"
    if certificate.multiplier_radius is not None:
        message += (
            f", with multipliers within {below(certificate.multiplier_radius, 2)} of their start"
        )
    if certificate.cause == "unbounded":
        return f"unbounded: x is feasible, and the objective falls along a ray{detail}; {message}"
    return f"{message}; the cause is not known"
