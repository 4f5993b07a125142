"""Find out why a problem has no solution, and put that in its certificate."""

from __future__ import annotations

import contextlib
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
from monotone.solvers.ledger import Hearing, passed
from monotone.solvers.run import Aside, Run
from monotone.steps.admission import least_at
from monotone.triples import EpsEnlargement

#: A cause may cost the radius this factor. Beyond it, the cut shows something else.
_SHORTER = 1e-3


class Causes:
    """For one run, whose ledger holds the cut. `scale` is the size of the data in units of x."""

    def __init__(self, run: Run, checker: Hearing, aside: Aside, scale: float) -> None:
        self.run, self.form, self.checker = run, run.operator.form, checker
        self.aside, self.scale = aside, scale

    def explained(self, plain: Certificate, is_fixed: bool) -> Certificate:
        """`plain` with its cause, if one can be proved. The radius may shrink unless `is_fixed`."""
        with contextlib.suppress(*REFUSALS):
            return self._infeasible(plain, is_fixed) or self._unbounded(plain, is_fixed) or plain
        return plain

    def _infeasible(self, plain: Certificate, is_fixed: bool) -> Certificate | None:
        assert plain.cut is not None
        assert plain.radius is not None
        # Half of it, so that the claim still verifies on hardware that rounds otherwise.
        cut = self.checker.examined(plain.cut, True)
        reach = feasible_distance(self.form, cut, plain.x0) / 2
        if reach < plain.radius * (1.0 if is_fixed else _SHORTER):
            return None
        radius = plain.radius if reach >= plain.radius else two_digits(reach)
        return passed(self.checker, attrs.evolve(plain, cause="infeasible", radius=radius))

    def _unbounded(self, plain: Certificate, is_fixed: bool) -> Certificate | None:
        assert plain.cut is not None
        assert plain.radius is not None
        form, run = self.form, self.run
        travel = form.variable_space.norm(form.variable(plain.cut.y - plain.x0))
        if travel < plain.radius / 2 or not form.is_minimisation():
            return None
        answer = plain.triple
        if form.is_lifted and not self._is_plainly_feasible(answer):
            tethered = self._tethered()
            if tethered is None:
                return None
            if tethered.cause == "infeasible":  # it would be unbounded, were anything feasible
                assert tethered.cut is not None
                return self._with_cut(plain, least_at(run.operator, tethered.cut.y), is_fixed)
            answer = attrs.evolve(least_at(run.operator, tethered.triple.y))
        whole = run.ledger.certificate(self.checker, answer, radius=plain.radius)
        return passed(self.checker, attrs.evolve(whole, cause="unbounded"))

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

    def _with_cut(
        self, plain: Certificate, cut: EpsEnlargement, is_fixed: bool
    ) -> Certificate | None:
        ledger, (kept, bound) = self.run.ledger, (self.run.ledger.cut, self.run.ledger.bound)
        ledger.take_ray(cut, self.checker)
        proven = ledger.proven_radius(self.checker)
        if proven > 0:
            radius = plain.radius if is_fixed else two_digits(proven)
            other = ledger.certificate(self.checker, plain.triple, radius=radius)
            if (found := self._infeasible(other, is_fixed)) is not None:
                return found
        ledger.cut, ledger.bound = kept, bound
        return None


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
