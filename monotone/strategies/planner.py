"""Which strategy to try next: a list of rules over facts about the problem.

Each rule in :data:`RULES` is looked at once, and only when the strategies before it have stalled.
Times come from a cost model rather than a clock, so that one problem always gets one plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import final

import attrs

from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.base import Proposal, Strategy, Subproblem
from monotone.strategies.columns.generation import ColumnRun
from monotone.strategies.differences import DIFFERENCED, SMALL
from monotone.strategies.entrywise import EntrywiseRun
from monotone.strategies.exact import ExactResolvent
from monotone.strategies.facts import Facts
from monotone.strategies.interior import InteriorRun
from monotone.strategies.newton import NewtonRun
from monotone.triples import EpsEnlargement

#: Above this size, even the estimate of a factorisation's cost is put off...
_LARGE = 20_000
#: ...for this many first-order iterations, which are enough for a well-conditioned problem.
_FIRST_LOOK = 300
#: With two calls of a nonlinear F and their copies, an iteration takes this many affine ones.
_NONLINEAR_ITERATION = 5.0


@final
@attrs.frozen
class Choice:
    """One entry of ``result.plan``: a rule that fired, and what came of it."""

    #: The rule's name, as in the table of :doc:`solving`.
    rule: str
    #: The name of the strategy that it chose.
    strategy: str
    #: Why the rule applied, in words and with the problem's own figures.
    reason: str
    #: Why the strategy gave way to the next; None if it was the last.
    handed_over: str | None = None

    def __str__(self) -> str:
        ending = "" if self.handed_over is None else f"; handed over: {self.handed_over}"
        return f"{self.rule}: {self.strategy}, as {self.reason}{ending}"


@attrs.frozen
class Rule:
    """If the rule `applies`, `start` gives the next strategy and `reason` says why."""

    name: str
    strategy: str
    applies: Callable[[Facts], bool]
    reason: Callable[[Facts], str]
    start: Callable[[Facts], Strategy]
    #: Whether no other strategy could do better after this one.
    ends_plan: bool = False


def _is_too_short(subproblem: Subproblem, triple: EpsEnlargement) -> bool:
    """Whether the step's own rounding blurs v, which a longer step would put right."""
    rounding, residual = subproblem.operator.rounding, subproblem.operator.space.norm(triple.v)
    harmless = max(1e-4 * residual, 1e-2 * subproblem.tol, rounding.in_force(triple))
    return rounding.from_step(triple) > harmless


class _GrowingResolvent(Strategy):
    def propose(self, subproblem: Subproblem) -> Proposal:
        lam = 1.0 if subproblem.previous is None else min(10 * subproblem.previous[0], 1e100)
        while True:
            proposal = ExactResolvent(lam).propose(subproblem)
            if subproblem.lam or lam >= 1e100 or not _is_too_short(subproblem, proposal[1]):
                return proposal
            lam *= 1e3

    def __repr__(self) -> str:
        return "ExactResolvent"


def _head_start(facts: Facts, iterations: float | None) -> Strategy:
    """First-order steps up to this many iterations in all, or with no limit."""
    facts.head_start.budget = None if iterations is None else lambda _: iterations
    return facts.head_start


def _head_start_on_differences(facts: Facts) -> Strategy:
    # Differences take an evaluation for each unknown, and large dense factors cost more again.
    unknowns = facts.unknowns
    cost = unknowns * max(unknowns / SMALL, 1)
    return _head_start(facts, cost if unknowns <= DIFFERENCED else None)


def _head_start_on_factors(facts: Facts) -> Strategy:
    dearness = 1.0 if facts.operator.form.is_affine else _NONLINEAR_ITERATION
    facts.head_start.budget = lambda triple: facts.model.warm_up_budget(triple) / dearness
    return facts.head_start


def _sizes(facts: Facts) -> str:
    multipliers = _counted(facts.size - facts.unknowns, "multiplier")
    return _counted(facts.unknowns, "unknown") + (f" and {multipliers}" if facts.lifted else "")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _factor_cost(facts: Facts) -> str:
    if facts.lacks_jacobian:
        return f"differences can stand in for the Jacobian in {_sizes(facts)}"
    if facts.factor_seconds == math.inf:
        return f"the Jacobian in {_sizes(facts)} is matrix-free, or its factors would not fit"
    return f"a factorisation in {_sizes(facts)} takes about {facts.factor_seconds:.2g} s"


def _cone_cost(facts: Facts) -> str:
    cones = _counted(facts.cones, "cone")
    return (
        f"with {cones} in {_sizes(facts)}, a factorisation takes about {facts.cone_seconds:.2g} s"
    )


def _why_no_factors(facts: Facts) -> str:
    if facts.factor_seconds == math.inf:
        return _factor_cost(facts)
    return f"the resolvent's Jacobian in {_sizes(facts)} is not diagonal plus low rank"


RULES = (
    Rule(
        "oracle",
        "ColumnGeneration",
        applies=lambda facts: facts.operator.form.terms.has_oracle,
        reason=lambda facts: f"a set is known only by an oracle, in {_sizes(facts)}",
        start=lambda facts: ColumnRun(facts.operator),
        ends_plan=True,
    ),
    Rule(
        "resolvent",
        "ExactResolvent",
        applies=lambda facts: facts.is_one_resolvent,
        reason=lambda facts: f"the problem is one term with a resolvent, in {_sizes(facts)}",
        start=lambda _: _GrowingResolvent(),
        ends_plan=True,
    ),
    # First-order steps get a share of what factorising would cost, and often need no more.
    Rule(
        "very large",
        "Accelerated",
        applies=lambda facts: facts.size > _LARGE and not facts.is_program,
        reason=lambda facts: f"{_sizes(facts)} are more than {_LARGE:,}",
        start=lambda facts: _head_start(facts, _FIRST_LOOK),
    ),
    Rule(
        "no Jacobian",
        "Accelerated",
        applies=lambda facts: facts.lacks_jacobian,
        reason=lambda facts: f"F has no Jacobian, and {facts.unknowns:,} unknowns to difference",
        start=_head_start_on_differences,
    ),
    Rule(
        "cones",
        "InteriorPoint",
        applies=lambda facts: facts.suits_cones,
        reason=_cone_cost,
        start=lambda facts: facts.on_cones,
    ),
    Rule(
        "no factorisation",
        "Accelerated",
        applies=lambda facts: not facts.lacks_jacobian and facts.newton_seconds == math.inf,
        reason=_why_no_factors,
        start=lambda facts: _head_start(facts, None),
    ),
    Rule(
        "expensive factorisation",
        "Accelerated",
        applies=lambda facts: facts.affordable_seconds < facts.newton_seconds < math.inf,
        reason=lambda facts: f"{_factor_cost(facts)}, more than {facts.affordable_seconds:g} s",
        start=_head_start_on_factors,
    ),
    Rule(
        "warm start",
        "ActiveSet",
        applies=lambda facts: facts.has_active_set,
        reason=lambda facts: (
            f"the warm start's active set gives linear equations in {_sizes(facts)}"
        ),
        start=Facts.on_active_set,
    ),
    Rule(
        "piecewise linear",
        "InteriorPoint",
        applies=lambda facts: facts.suits_interior_point and facts.has_kinks_in_map,
        reason=lambda facts: f"F is piecewise linear, and the rest polyhedral in {_sizes(facts)}",
        start=lambda facts: InteriorRun(facts.model, cold=facts.has_wandered),
    ),
    # The interior-point method scales itself once, so it should not begin up an exponential.
    Rule(
        "steep start",
        "SemismoothNewton",
        applies=lambda facts: facts.starts_steeply,
        reason=lambda facts: f"F is steep where it is largest, in {_sizes(facts)}",
        start=lambda facts: EntrywiseRun(facts.model, brief=True),
    ),
    # Constraint rows make a problem degenerate and badly scaled, which slows Newton most.
    Rule(
        "hidden multipliers",
        "InteriorPoint",
        applies=lambda facts: facts.hides_multipliers,
        reason=lambda facts: f"most of {_sizes(facts)} are bounded, with little slope of their own",
        start=lambda facts: InteriorRun(facts.model, cold=facts.has_wandered),
    ),
    Rule(
        "nonlinear",
        "SemismoothNewton",
        applies=lambda facts: not facts.has_many_rows and facts.suits_entrywise_steps,
        reason=lambda facts: f"F is nonlinear, and the rest is separable in {_sizes(facts)}",
        start=lambda facts: EntrywiseRun(facts.model),
    ),
    Rule(
        "simple constraints",
        "SemismoothNewton",
        applies=lambda facts: facts.suits_interior_point and not facts.lifted,
        reason=lambda facts: f"the problem is polyhedral, with {_sizes(facts)} and no multipliers",
        start=lambda facts: NewtonRun(facts.model, impatient=True),
    ),
    Rule(
        "polyhedral",
        "InteriorPoint",
        applies=lambda facts: facts.suits_interior_point,
        reason=lambda facts: f"the problem is polyhedral, with {_sizes(facts)}",
        start=lambda facts: InteriorRun(facts.model, cold=facts.has_lost_active_set),
    ),
    Rule(
        "nonlinear with rows",
        "SemismoothNewton",
        applies=lambda facts: facts.has_many_rows and facts.suits_entrywise_steps,
        reason=lambda facts: f"F is nonlinear, and the rest is separable in {_sizes(facts)}",
        start=lambda facts: EntrywiseRun(facts.model),
    ),
    Rule(
        "Newton on trial",
        "SemismoothNewton",
        applies=lambda facts: facts.newton_is_a_gamble,
        reason=lambda facts: f"the problem is not polyhedral, and {_factor_cost(facts)}",
        start=lambda facts: NewtonRun(facts.model, impatient=True),
    ),
    Rule(
        "after the trial",
        "Accelerated",
        applies=lambda facts: facts.newton_is_a_gamble,
        reason=lambda facts: f"Newton's method did not finish, and {_factor_cost(facts)}",
        start=lambda _: FirstOrderRun(),
    ),
    Rule(
        "Newton",
        "SemismoothNewton",
        applies=lambda _: True,
        reason=_factor_cost,
        start=lambda facts: NewtonRun(facts.model),
    ),
    Rule(
        "cones at last",
        "InteriorPoint",
        applies=lambda facts: not facts.suits_cones and facts.cone_seconds < math.inf,
        reason=_cone_cost,
        start=lambda facts: facts.on_cones,
    ),
    Rule(
        "last resort",
        "Accelerated",
        applies=lambda facts: not facts.first_order_has_failed,
        reason=lambda facts: f"only first-order steps with no limit are left for {_sizes(facts)}",
        start=lambda _: FirstOrderRun(),
    ),
)


def choices(facts: Facts) -> Iterator[tuple[Choice, Strategy]]:
    """The strategies in turn. Each is worked out only once the one before has stalled."""
    for rule in RULES:
        if rule.applies(facts):
            yield Choice(rule.name, rule.strategy, rule.reason(facts)), rule.start(facts)
            if rule.ends_plan:
                return
