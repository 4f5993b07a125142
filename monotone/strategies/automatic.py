"""Run the strategies that the planner chooses, each until it stalls."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import attrs

from monotone.linear.deadline import TooSlow
from monotone.steps.splitting import Splitting
from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.base import Planned, Proposal, RanAway, Stalled, Strategy, Subproblem
from monotone.strategies.facts import Facts
from monotone.strategies.planner import Choice, choices

logger = logging.getLogger("monotone")

#: A strategy that takes this many steps without halving the residual hands over to the next.
_PATIENCE = 25


@attrs.frozen
class Automatic(Planned):
    """The strategy of :func:`monotone.solve`: it tries the others in the order that suits T.

    ``result.plan`` says which it chose, and why.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        return _AutomaticRun(operator)


def plan_of(strategy: Strategy) -> tuple[Choice, ...]:
    """The choices that a started strategy has made so far. Only :class:`Automatic` makes any."""
    return tuple(strategy.plan) if isinstance(strategy, _AutomaticRun) else ()


def put_away(strategy: Strategy) -> None:
    """Let a started strategy, which will not be used again, leave its set-up for later runs."""
    if isinstance(strategy, _AutomaticRun) and strategy._facts is not None:
        strategy._facts.put_away()


class _AutomaticRun(Strategy):
    takes_any_step = True

    def __init__(self, operator: Splitting) -> None:
        self.operator = operator
        self.used: list[Strategy] = []
        self.plan: list[Choice] = []
        self._facts: Facts | None = None
        self._choices: Iterator[tuple[Choice, Strategy]] = iter(())
        self._record, self._waited = math.inf, 0

    def propose(self, subproblem: Subproblem) -> Proposal:
        if self._facts is None:
            self._facts = Facts(subproblem)
            self._choices = choices(self._facts)
            self._hand_over(None)
        self._facts.subproblem = subproblem
        while True:
            try:
                proposal = self.used[-1].propose(subproblem)
                break
            except RanAway:
                raise
            except (Stalled, TooSlow) as stall:
                logger.info("%s stalled: %s", self.used[-1], stall)
                best = subproblem._restart_from_best()
                if best is not None and subproblem.accuracy == math.inf:
                    if subproblem._is_run_over(best):
                        raise
                    if subproblem._is_hopeless(best):
                        raise Stalled("rounding hides any further progress") from None
                if not self._hand_over(str(stall)):
                    raise
        residual = self.operator.space.norm(proposal[1].v)
        self._waited = 0 if residual < 0.5 * self._record else self._waited + 1
        self._record = self._record if self._waited else residual
        if self._waited > _PATIENCE and not isinstance(self.used[-1], FirstOrderRun):
            why = f"{self._waited} steps did not halve the residual of {self._record:.3g}"
            logger.info("%s is slow: %s", self.used[-1], why)
            self._hand_over(why)
        return proposal

    def _hand_over(self, why: str | None) -> bool:
        """Move on to the next rule that applies, if there is one, and record `why`."""
        following = next(self._choices, None)
        self._record, self._waited = math.inf, 0
        if following is None:
            return False
        choice, strategy = following
        if self.plan:
            self.plan[-1] = attrs.evolve(self.plan[-1], handed_over=why)
        self.plan.append(choice)
        logger.info("%s", choice)
        if strategy not in self.used[-1:]:  # the head start may go on under a second rule
            self.used.append(strategy)
        return True

    def __repr__(self) -> str:
        return " → ".join(map(repr, self.used)) or "Automatic()"
