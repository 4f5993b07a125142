"""Which strategy to try next: a list of rules over facts about the problem.

Each rule in :data:`RULES` is looked at once, and only when the strategies before it have stalled.
Times come from a cost model rather than a clock, so that one problem always gets one plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.caching import cached_property
from monotone.form.piecewise import piecewise
from monotone.linear.low_rank import low_rank_form
from monotone.linear.matrix import DenseMatrix
from monotone.linear.scaling import is_stored
from monotone.spaces import EUCLIDEAN
from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.base import Proposal, Strategy, Subproblem
from monotone.strategies.differences import DIFFERENCED, SMALL
from monotone.strategies.entrywise import EntrywiseRun
from monotone.strategies.exact import ExactResolvent
from monotone.strategies.interior import InteriorRun
from monotone.strategies.linearisation import TINY, Linearisation, reach_of
from monotone.strategies.newton import NewtonRun
from monotone.strategies.opening import Opening, opening
from monotone.triples import EpsEnlargement, forward_value

#: Above this size, even the estimate of a factorisation's cost is put off...
_LARGE = 20_000
#: ...for this many first-order iterations, which are enough for a well-conditioned problem.
_FIRST_LOOK = 300
#: A factorisation of more seconds than this is worth trying to avoid by first-order steps.
_EXPENSIVE = 0.1
#: The same where an interior-point solve comes next, which gains nothing from a head start.
_EXPENSIVE_FOR_INTERIOR = 2.0
#: Up to these seconds a factorisation, even a slow Newton iteration is not worth interrupting.
_NEGLIGIBLE = 0.005
#: With two calls of a nonlinear F and their copies, an iteration takes this many affine ones.
_NONLINEAR_ITERATION = 5.0
#: A diagonal entry below this share of its row's largest does not hold its unknown.
_WEAK = 0.1
#: An entry whose own slope is this many times its coupling is out of scale with the rest.
_STEEP = 30.0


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


class Facts:
    """What the rules may ask about the problem F + B.

    The expensive facts are worked out when a rule first asks, at the point that the run has
    reached by then, and are kept.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        #: The subproblem at hand. Whoever runs the plan keeps it up to date.
        self.subproblem = subproblem
        self.operator = operator = subproblem.operator
        #: The number of entries with the multipliers, and without them.
        self.size, self.unknowns = (
            math.prod(operator.shape),
            math.prod(operator.form.variable_shape),
        )
        self.lifted = operator.form.is_lifted
        #: F′ and its factors, which the Newton and interior-point strategies share.
        self.model = Linearisation(operator)
        #: The first-order run that goes before any factorisation, under one rule or two.
        self.head_start = FirstOrderRun()

    @property
    def is_one_resolvent(self) -> bool:
        """Whether T has a resolvent that is more than a linear solve, which Newton does better."""
        form = self.operator.form
        return form.has_resolvent and not (form.has_forward and form.is_affine)

    @property
    def is_polyhedral(self) -> bool:
        """Whether B is piecewise linear."""
        return self.operator.form.terms.pieces is not None

    @property
    def has_kinks_in_map(self) -> bool:
        """Whether F is affine but for terms such as Huber's, which can be written as pieces."""
        return piecewise(self.operator.form) is not None

    @cached_property
    def _opening(self) -> Opening:
        return opening(self.subproblem)

    @cached_property
    def lacks_jacobian(self) -> bool:
        """Whether F′ needs differences, and is too large and full for those to be cheap."""
        if self.unknowns <= TINY or self.operator.form.is_affine:
            return False
        start, jacobians = self._opening, self.model.jacobians
        if jacobians.given(start.triple.y) is not None:
            return False
        reach = reach_of(self.operator, start.steps, forward_value(start.triple))
        return not jacobians.is_sparse(start.triple.y, reach, self.subproblem)

    @cached_property
    def factor_seconds(self) -> float:
        """The time to factorise F′; infinite if it is lacking, matrix-free or too large."""
        if self.lacks_jacobian:
            return math.inf
        self.model.open(self._opening, self.subproblem)
        return math.inf if self.model.system is None else self.model.system.cost().seconds

    @cached_property
    def newton_seconds(self) -> float:
        """The same, but infinite too if Newton's equations cannot be reduced to those factors."""
        seconds, start = self.factor_seconds, self._opening
        if self.lacks_jacobian or self.size <= SMALL:
            return seconds
        slope = self.operator.form.terms.slope(start.triple.y, start.steps)
        return math.inf if slope is None or low_rank_form(slope) is None else seconds

    @property
    def affordable_seconds(self) -> float:
        """The longest factorisation that is begun without a first-order head start."""
        return _EXPENSIVE_FOR_INTERIOR if self.has_multipliers else _EXPENSIVE

    @property
    def has_many_rows(self) -> bool:
        """Whether the problem is lifted, and too large to try active sets one after another."""
        return self.lifted and self.size > SMALL

    @property
    def has_multipliers(self) -> bool:
        """Whether the problem is polyhedral with multipliers, be they ours or the user's."""
        return (self.lifted and self.is_polyhedral) or self.hides_multipliers

    @cached_property
    def hides_multipliers(self) -> bool:
        """Whether F on bounds is like an LP's optimality conditions: mostly without a diagonal."""
        pieces = self.operator.form.terms.intervals
        if pieces is None or self.lifted or self.size <= TINY or self.factor_seconds == math.inf:
            return False
        matrix = self.model.matrix
        # On a dense affine F, first-order steps and Newton's small free blocks do better.
        is_dense_affine = isinstance(matrix, DenseMatrix) and self.operator.form.is_affine
        if matrix is None or is_dense_affine or not is_stored(matrix) or matrix.symmetric:
            return False
        sizes = abs(sp.csr_array(matrix.explicit()))
        weak = sizes.diagonal() < _WEAK * sizes.max(axis=1).toarray().ravel()
        bounded = np.isfinite(pieces.lower) | np.isfinite(pieces.upper)
        return bool(2 * np.count_nonzero(weak & bounded) > self.size)

    @property
    def suits_entrywise_steps(self) -> bool:
        """Whether F is nonlinear, B acts entry by entry, and any solution will do."""
        form, on_path = self.operator.form, self.subproblem.accuracy < math.inf
        if form.is_affine or form.terms.intervals is None or on_path:
            return False
        return self.operator.space == EUCLIDEAN and self.suits_interior_point

    @cached_property
    def starts_steeply(self) -> bool:
        """Whether a problem with multipliers has its largest residual on a steep slope of F."""
        interior_is_next = self.has_many_rows or self.hides_multipliers
        if not (interior_is_next and self.suits_entrywise_steps) or self.model.matrix is None:
            return False
        unit = np.zeros(self.size)
        worst = np.abs(self._opening.triple.v).argmax()
        unit[worst] = 1.0
        column = np.abs(self.model.matrix.apply(unit))
        return bool(column[worst] > _STEEP * np.delete(column, worst).sum())

    @property
    def suits_interior_point(self) -> bool:
        """Whether B is polyhedral and F′ can be factorised, or may be once it is differenced."""
        return self.is_polyhedral and (self.lacks_jacobian or self.factor_seconds < math.inf)

    @property
    def newton_is_a_gamble(self) -> bool:
        """Whether many Newton steps would be felt, with no interior-point method to turn to."""
        return not self.is_polyhedral and _NEGLIGIBLE < self.factor_seconds < math.inf

    @property
    def has_wandered(self) -> bool:
        """Whether the last triple is from a head start, whose active set is not worth a try."""
        return self.starts_steeply or self.head_start.engine is not None

    @property
    def first_order_has_failed(self) -> bool:
        """Whether the head start ran with no limit on its work."""
        return self.head_start.budget is None and self.head_start.engine is not None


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


def _why_no_factors(facts: Facts) -> str:
    if facts.factor_seconds == math.inf:
        return _factor_cost(facts)
    return f"the resolvent's Jacobian in {_sizes(facts)} is not diagonal plus low rank"


RULES = (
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
        applies=lambda facts: facts.size > _LARGE,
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
        start=lambda facts: InteriorRun(facts.model),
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
