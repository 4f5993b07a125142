"""An interior-point inner solver, for problems whose set-valued part is polyhedral."""

from __future__ import annotations

import math

import attrs

from monotone.errors import UnsupportedError
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem, best_step
from monotone.strategies.barrier.field import Field
from monotone.strategies.barrier.path import path_triples
from monotone.atoms.terms import least
from monotone.strategies.opening import Opening
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.opening import opening

#: In units of 1/L: the first λ where λ is fixed beforehand, and the last.
_FIRST_STEP, _LAST_STEP = 1e4, 1e40


@attrs.frozen
class InteriorPoint(Planned):
    """Follows the central path of each subproblem, and ends on the exact active set.

    It needs an F whose Jacobian can be factorised, and a B made of polyhedral sets and piecewise
    linear-quadratic functions. Its work hardly depends on λ or on scaling, so it tries one very
    long step first.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        if operator.form.conic is None:
            raise UnsupportedError(
                f"strategy is InteriorPoint(), but {operator.backward} is not piecewise "
                "linear. Use SemismoothNewton(), or let solve() choose."
            )
        return InteriorRun(Linearisation(operator))


class InteriorRun(Strategy):
    """One bold attempt at a solution; failing that, subproblems with a fixed and growing λ."""

    takes_any_step = True

    def __init__(self, model: Linearisation, cold: bool = False) -> None:
        self.operator, self.model, self.cold = model.operator, model, cold
        self.field: Field | None = None
        self.lam: float | None = None

    def propose(self, subproblem: Subproblem) -> Proposal:
        if self.field is None:
            self._opening = start = opening(subproblem)
            self.model.open(start, subproblem)
            if self.model.system is None:
                raise Stalled("the Jacobian of F cannot be factorised within the memory at hand")
            self.field = Field(self.model, (subproblem.w, start.triple.y), start.steps)
            self.step, self.first_residual = least(start.steps), self.operator.space.norm(start.triple.v)
        if self.lam is None:
            self.lam = _FIRST_STEP * self.step
            found = self._best(subproblem, None) if subproblem.accuracy == math.inf else None
            if found is not None:
                self.lam = max(self.lam, min(found[0], 1e10 * self.step))
                return found
        for _ in range(1 if subproblem.lam else 3):
            lam = subproblem.lam or self.lam
            found = self._best(subproblem, lam) if lam < _LAST_STEP * self.step else None
            if found is not None:
                self.lam = 100 * lam
                return found
            self.lam = lam / 1e3
        raise Stalled("the interior-point iteration made no more progress")

    def _best(self, subproblem: Subproblem, fixed: float | None) -> Proposal | None:
        """The most exact of the path's triples that meets (9), at λ = `fixed` or at any λ."""
        assert self.field is not None
        warm, self.cold = not self.cold, False
        operator, norm, w = self.operator, self.operator.space.norm, subproblem.w
        best, least, solved, extra = None, math.inf, False, 0
        for triple in path_triples(self.field, subproblem, 1 / fixed if fixed else 0.0, self._opening.triple.y, warm):
            residual = norm(triple.v)
            subproblem.offer(triple, residual)
            ends_run = subproblem.accuracy == math.inf and subproblem._ends_run(triple)
            solved, tol = solved or ends_run, subproblem.tol
            # Without a proximal term the path may end far out on a face, where digits are scarce.
            if fixed or ends_run or (not tol and residual <= 1e-9 * self.first_residual):
                lam = fixed or best_step(subproblem, triple)
                error = norm(triple.v + (triple.y - w) / lam) if fixed else residual
                if error < least and subproblem.accepts(lam, triple):
                    best, least = (lam, triple), error
                    # Well past the tolerance, as an objective is less accurate than its residual.
                    if error <= max(
                        1e-8 * residual if fixed else 1e-2 * tol,
                        operator.rounding.noise(triple) / 8,
                    ):
                        break
            extra += solved or best is not None
            if extra > (20 if best is None else 8 if fixed else 3):
                break
        if best is None and solved:
            raise Stalled("the tolerance is met, and the path goes no further")
        return best

    def __repr__(self) -> str:
        return "InteriorPoint"
