"""The classical proximal point step."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from monotone.arrays import as_positive, call
from monotone.errors import UnsupportedError
from monotone.strategies.base import Proposal, Strategy, Subproblem


def _as_step(step: float | Callable[[int], float]) -> float | Callable[[int], float]:
    return step if callable(step) else as_positive(step, "step")


@attrs.frozen
class ExactResolvent(Strategy):
    """y = (I + λT)⁻¹ w̃, where T has a resolvent. `step` is λ: a number, or a function of k."""

    step: float | Callable[[int], float] = attrs.field(default=1.0, converter=_as_step)
    takes_any_step = True
    _likes_lifting = False

    def propose(self, subproblem: Subproblem) -> Proposal:
        operator, k = subproblem.operator, subproblem.k
        form = operator.form
        if not (form.has_resolvent or (form.is_affine and operator.forward.lipschitz == 0)):
            raise UnsupportedError(
                f"strategy is ExactResolvent, but {operator.form.problem} has no formula for its "
                "resolvent. Use Tseng() or SemismoothNewton(), or let solve() choose."
            )
        lam = subproblem.lam or as_positive(
            self.step(k) if callable(self.step) else self.step, f"step at k = {k}"
        )
        if not operator.form.has_forward:
            return lam, operator.triple(subproblem.w, lam)
        if form.has_backward:  # F is a constant, which only moves the argument
            return lam, operator.triple(subproblem.w - lam * operator.evaluate(subproblem.w), lam)
        # Here T is F and B is zero, so the triple at y is (y, F(y), 0).
        return lam, operator.triple(call(operator.forward.resolve, subproblem.w, lam), lam)
