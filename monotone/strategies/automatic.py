"""Choose a strategy from what the operator can do, and fall back when it stalls."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import attrs

from monotone.arrays import Array
from monotone.certificates.checker import meets
from monotone.linear.low_rank import low_rank_form
from monotone.operators.maps import jacobian_of
from monotone.operators.splitting import Splitting
from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem
from monotone.strategies.differences import DIFFERENCED, SMALL
from monotone.strategies.exact import ExactResolvent, has_resolvent
from monotone.strategies.interior import InteriorRun
from monotone.strategies.linearisation import TINY, Linearisation
from monotone.strategies.newton import NewtonRun
from monotone.strategies.opening import Opening, opening
from monotone.strategies.search import OVERFLOW

logger = logging.getLogger("monotone")

#: From this size on, even the estimate of a factorisation's cost is put off.
_LARGE = 20_000
#: A strategy that takes this many steps without halving the residual hands over to the next.
_PATIENCE = 25


@attrs.frozen
class Automatic(Planned):
    """The strategy of :func:`monotone.solve`: it tries the others in the order that suits T."""

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        return _AutomaticRun(operator)


class _GrowingResolvent(Strategy):
    def propose(self, subproblem: Subproblem) -> Proposal:
        lam = 1.0 if subproblem.previous is None else min(10 * subproblem.previous[0], 1e100)
        return ExactResolvent(lam).propose(subproblem)

    def __repr__(self) -> str:
        return "ExactResolvent"


class _AutomaticRun(Strategy):
    takes_any_step = True

    def __init__(self, operator: Splitting) -> None:
        self.operator = operator
        self.used: list[Strategy] = []
        self._plan: Iterator[Strategy] | None = None
        self._record, self._waited = math.inf, 0

    def propose(self, subproblem: Subproblem) -> Proposal:
        self.subproblem = subproblem
        if self._plan is None:
            self._plan = self._choices()
            self._hand_over()
        while True:
            try:
                proposal = self.used[-1].propose(subproblem)
                break
            except Stalled as stall:
                logger.info("%s stalled: %s", self.used[-1], stall)
                best = subproblem._restart_from_best()
                if best is not None and subproblem.accuracy == math.inf:
                    if meets(self.operator, best, subproblem.tol):
                        raise
                    if self.operator.space.norm(best.v) <= self.operator._noise(best) / 8:
                        raise Stalled("rounding hides any further progress") from None
                if not self._hand_over():
                    raise
        residual = self.operator.space.norm(proposal[1].v)
        self._waited = 0 if residual < 0.5 * self._record else self._waited + 1
        self._record = self._record if self._waited else residual
        if self._waited > _PATIENCE and not isinstance(self.used[-1], FirstOrderRun):
            self._hand_over()
        return proposal

    def _hand_over(self) -> bool:
        assert self._plan is not None
        following = next(self._plan, None)
        self._record, self._waited = math.inf, 0
        if following is not None and following not in self.used[-1:]:
            self.used.append(following)
        return following is not None

    def _choices(self) -> Iterator[Strategy]:
        """The strategies in turn. Each is worked out only once the one before has stalled."""
        operator = self.operator
        size = math.prod(operator.shape)
        if has_resolvent(operator) and not (operator._has_forward and operator.forward._is_affine):
            yield _GrowingResolvent()
            return

        # First-order steps get a share of what factorising would cost, and often need no more.
        first_order, model = FirstOrderRun(), Linearisation(operator)
        if size > _LARGE:
            first_order.budget = lambda _: 300
            yield first_order
        start = opening(self.subproblem)
        unknowns = math.prod(operator._variable_shape)
        if unknowns > TINY and not _has_jacobian(operator, start.triple.y):
            share = unknowns * max(unknowns / SMALL, 1)
            first_order.budget = (lambda _: share) if unknowns <= DIFFERENCED else None
            yield first_order
        else:
            model.open(start, self.subproblem)
            seconds = math.inf if model.system is None else model.system.cost().seconds
            if size > SMALL and not _has_low_rank_slope(operator, start):
                seconds = math.inf
            # An interior-point solve gains nothing from a head start.
            if seconds > (2.0 if operator._lifted and operator._polyhedral else 0.1):
                first_order.budget = model.warm_up_budget if seconds < math.inf else None
                yield first_order

        direct: list[Strategy] = [NewtonRun(model)]
        if operator._polyhedral is not None and (model.system is not None or model.matrix is None):
            # Constraint rows make a problem degenerate and badly scaled, which slows Newton most.
            direct.insert(0, InteriorRun(model))
            if not operator._lifted:
                direct.insert(0, NewtonRun(model, impatient=True))
        elif model.system is not None and model.system.cost().seconds > 0.005:
            direct[:0] = NewtonRun(model, impatient=True), FirstOrderRun()
        yield from direct
        if first_order.budget is not None or first_order.engine is None:
            yield FirstOrderRun()

    def __repr__(self) -> str:
        return " → ".join(map(repr, self.used)) or "Automatic()"


def _has_jacobian(operator: Splitting, at: Array) -> bool:
    if operator.forward._is_affine:
        return True
    try:
        return jacobian_of(operator.forward, at) is not None
    except OVERFLOW:
        return True


def _has_low_rank_slope(operator: Splitting, start: Opening) -> bool:
    """Whether Newton's equations can be reduced to a factorisation of F′."""
    slope = operator._slope(start.triple.y, start.steps)
    return slope is not None and low_rank_form(slope) is not None
