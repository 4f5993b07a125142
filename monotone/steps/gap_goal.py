"""The tolerance of a problem with oracles. A run ends on a triple whose ε is the gap function."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple, final

import numpy as np

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.checker.locating import ROUNDING
from monotone.graphs.oracles import Reply
from monotone.operators.stencils import UNDEFINED
from monotone.steps.goals import LOOSEST, Goal, Tolerance
from monotone.steps.mixing import gap_triple
from monotone.steps.sizes import Sizes
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, forward_value

#: The default relative gap of flows, as is the custom in traffic assignment.
_FLOW_GAP = 1e-8
#: The most for other sets. The error in x is about its root.
_GAP = 1e-12
#: The one that will do for those, once further rounds bring little.
_FAIR_GAP = 1e-8
#: A fair answer gets a third more rounds to become a good one, and at least this many.
_LEAST_EXTRA_ROUNDS = 30
#: By default the other terms' v may be this many times the gap, as x is as good as v itself.
_RESIDUAL_OVER_GAP = 100.0
#: The share of the way to a point over which F's slope is measured.
_PROBE = 1e-4
#: A run aims at this share of the tolerance, which leaves room for the checker's rounding.
_MARGIN = 0.9
#: The error in x that nearest=True allows by default, as a share of x.
_LENGTH = 1e-6
#: This share of the generous estimate of ε's rounding can usually be reached.
_NEAR_ROUNDING = 0.25
#: The checker's bounds may be this many times the estimates of rounding.
_CHECKED = 8.0
#: Even where all is zero, the checker leaves room for underflow.
_LEAST_TOL = 1e-290


class _Judged(NamedTuple):
    """The triple of least v at some y, with the sizes that its ε and its v are shares of."""

    triple: EpsEnlargement
    gap_scale: float
    #: v over the terms that cancel in it.
    residual_share: float


@final
class GapGoal(Goal):
    """max(‖v‖, ε) ≤ `tol`, or else a relative gap, where v is zero on the oracles' blocks.

    A small v there would leave a gap of ‖v‖ times the set's width, which nobody has measured.
    """

    def __init__(self, operator: Splitting, x0: Array, tol: float | None, rtol: float | None):
        self.operator, self.x0, self.tol, self.rtol = operator, x0, tol, rtol
        oracles = [term.oracle for term in operator.form.terms.terms]
        self._is_flow = all(oracle is None or oracle.is_flow for oracle in oracles)
        #: A gap hides the entries on which F is weak, so it is made as small as it can be.
        self._goes_to_rounding = None not in oracles and not (self._is_flow or rtol)
        self.accuracy = rtol or (_FLOW_GAP if self._is_flow else _GAP)
        self.fair = rtol or _FAIR_GAP
        self._cap = math.inf if rtol or self._is_flow else LOOSEST
        self.aim = LOOSEST if tol is None else tol
        self._first: EpsEnlargement | None = None
        self._judged: dict[EpsEnlargement, _Judged] = {}
        self._verdicts: dict[EpsEnlargement, Tolerance] = {}
        self._latest: EpsEnlargement | None = None
        self._rounds, self._last_round = 0, math.inf
        #: The scale of the gap at the latest triple.
        self._scale = 0.0

    def note(self, triple: EpsEnlargement) -> None:
        if triple is self._latest:
            return
        self._first, self._latest, self._rounds = self._first or triple, triple, self._rounds + 1
        if self.tol is None:
            self._scale = self._rough_scale(triple)
            self.aim = min(self.accuracy * self._scale, self._cap)

    def length(self, size: float) -> float:
        if self.tol is not None:
            return self.tol
        size = size or 1.0
        return self.rtol * size if self.rtol else min(LOOSEST, _LENGTH * size)

    def is_within_reach(self, residual: float) -> bool:
        return True

    def _rough_scale(self, triple: EpsEnlargement) -> float:
        assert self._first is not None
        if self._is_flow:
            return abs(float(np.sum(self._on_oracles(forward_value(triple) * triple.y))))
        return self._spread(triple, self._first.y)

    def _on_oracles(self, x: Array) -> Array:
        terms = self.operator.form.terms
        return terms.join([0.0 if term.oracle is None else at for term, at in terms.each(x)])

    def _spread(self, triple: EpsEnlargement, other: Array) -> float:
        """The size of the terms in ⟨F, y − other⟩ near y. It is the same wherever the origin is."""
        operator, value = self.operator, forward_value(triple)
        way, sizes = self._on_oracles(np.asarray(other - triple.y)), abs(value)
        if way.any():
            with contextlib.suppress(*UNDEFINED):
                change = operator.evaluate(np.asarray(triple.y + _PROBE * way)) - value
                sizes = sizes + abs(change) / _PROBE
        return abs(operator.space.inner(sizes, abs(way)))

    def _gap_scale(self, triple: EpsEnlargement, replies: list[Reply]) -> float:
        if self._is_flow:  # the time on the quickest routes, which is less than the total time
            return abs(sum(reply.estimate for reply in replies))
        terms, left = self.operator.form.terms, iter(replies)
        best = []
        for term, at in terms.each(triple.y):
            if term.oracle is not None:
                own = term.oracle.best_point(next(left)).reshape(term.shape)
                at = term.point.factor * own + term.point.moved
            best.append(at)
        return max(self._rough_scale(triple), self._spread(triple, terms.join(best)))

    @cached_property
    def _sizes(self) -> Sizes:
        assert self._first is not None
        return Sizes(self.operator, self.x0, self._first)

    def _judge(self, triple: EpsEnlargement) -> _Judged:
        if triple not in self._judged:
            least, replies = gap_triple(self.operator, triple)
            scale = share = 0.0
            if self.tol is None:
                scale = self._gap_scale(least, replies)
                if least.v.any():  # rounding in the norm is no excuse, as blocks differ in units
                    errors = self._sizes.errors(least)
                    share = max(errors.overall, errors.of_progress)
            self._judged = {triple: _Judged(least, scale, share)}
        return self._judged[triple]

    def _is_worth_judging(self, triple: EpsEnlargement, is_last: bool) -> bool:
        """Judging takes a call of each oracle, and the gap is seldom below a step's ε."""
        if is_last or triple.eps <= self.operator.rounding.in_gap(triple):
            return True
        if self.tol is not None:
            return triple.eps <= self.tol
        is_fair = triple.eps <= min(self.fair * self._scale, self._cap)
        if is_fair and self._last_round == math.inf:
            self._last_round = self._rounds + max(self._rounds // 3, _LEAST_EXTRA_ROUNDS)
        return triple.eps <= self.aim or (is_fair and self._rounds >= self._last_round)

    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> Tolerance | None:
        self.note(triple)
        if triple not in self._verdicts and self._is_worth_judging(triple, last_chance):
            found = self._verdict(self._judge(triple), last_chance)
            if found is not None:
                self._verdicts[triple] = found
        return self._verdicts.get(triple)

    def _verdict(self, judged: _Judged, is_last: bool) -> Tolerance | None:
        triple, rounding, norm = judged.triple, self.operator.rounding, self.operator.space.norm
        reached = max(norm(triple.v), triple.eps)
        if self.tol is not None:
            is_met = reached <= (1.0 if is_last else _MARGIN) * self.tol
            return Tolerance(triple, self.tol, self.tol) if is_met else None
        is_settling = is_last or self._rounds >= self._last_round
        accuracy = self.fair if is_settling else self.accuracy
        wanted, blur = min(accuracy * judged.gap_scale, self._cap), rounding.in_gap(triple)
        enough = _MARGIN * wanted
        if self._goes_to_rounding and not is_settling:
            enough = min(enough, _NEAR_ROUNDING * blur)
        # Rounding excuses a gap only in the end. Single precision does not: the user can mend it.
        if is_last and not (self._is_flow or rounding.coarseness):
            enough = max(enough, blur)
        allowed = accuracy if self.rtol or self._is_flow else _RESIDUAL_OVER_GAP * accuracy
        if not (triple.eps <= enough and judged.residual_share <= allowed):
            return None
        # ‖v‖ is in other units than ε, and has been judged in its own. Both have their rounding.
        force = 32 * (rounding.in_force(triple) + rounding.measured(triple.y))
        if norm(triple.v) > max(self._cap, force):
            return None
        claimed = max(min(self.accuracy * judged.gap_scale, wanted), reached / _MARGIN, _LEAST_TOL)
        if not judged.gap_scale:  # as when all trips take no time, so any rounding is too much
            blur = max(blur, ROUNDING * norm(forward_value(triple)) * norm(triple.y))
        excused = 0.0 if rounding.coarseness else _CHECKED * max(blur, force)
        return Tolerance(triple, claimed, max(claimed, wanted, excused))

    def __str__(self) -> str:
        if self.tol is not None:
            return f"tol={self.tol:g}"
        return f"a relative gap of {self.accuracy:g}, or about tol={self.aim:.2g}"
