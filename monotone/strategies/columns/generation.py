"""The strategy for sets that are known by an oracle."""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.errors import UnsupportedError
from monotone.spaces import EUCLIDEAN
from monotone.steps.criterion import holds, measure
from monotone.steps.mixing import mixed_triple, with_mixtures
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Planned, Proposal, Stalled, Strategy, Subproblem
from monotone.strategies.columns.beside import solve_beside
from monotone.strategies.columns.by_links import ByLinks
from monotone.strategies.columns.by_points import ByPoints
from monotone.strategies.columns.pool import Pool
from monotone.strategies.columns.restricted import Proximal
from monotone.strategies.columns.weights import solve_exactly, solve_roughly
from monotone.strategies.differences import Jacobians
from monotone.triples import EpsEnlargement, forward_value

#: (9) asks for ε ≤ about ‖y − w‖²/λ, so the first step is taken once ε has fallen this many times.
_FIRST_FALL = 10.0
#: λ grows by this factor a step. Less would cost rounds that only follow the proximal term.
_GROWTH = 30.0
#: A restricted problem is solved to this share of the last ε, as the next points will change it.
_RESTRICTED_SHARE = 0.1
#: The run stalls if ε has not fallen to this share in so many rounds, and one for each point in
#: use, up to a limit. A game's ε wanders until the points span the face of its solution.
_PROGRESS, _PATIENCE, _MOST_PATIENCE = 0.9, 60, 600
#: Or after this many rounds in which the oracles had nothing new.
_IDLE_ROUNDS = 4
#: On the path to the nearest solution, a network is solved exactly once ε is this many roundings.
_NEAR_ROUNDING = 1e6
#: The proximal term is not felt once it changes the gap by this share of its rounding.
_UNFELT = 1e-2
_LONGEST_STEP = 1e250


@final
@attrs.frozen
class ColumnGeneration(Planned):
    """For sets that are known by an oracle: solve on the mixtures of the points found so far, and
    ask the oracle for a better point. The same call gives the ε of the triple.

    Points that stay idle are dropped. Other terms may stand beside the sets, in a product or a sum.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        if not operator.form.terms.has_oracle:
            raise UnsupportedError(
                f"{operator.form.problem} has no set that is known by an oracle. Leave the "
                "strategy to solve(), or make one with ConvexSet.from_oracle."
            )
        return ColumnRun(operator)


class ColumnRun(Strategy):
    """One run. A round is a restricted solve and a call of each oracle, and a step takes some."""

    takes_any_step = True

    def __init__(self, operator: Splitting) -> None:
        self.operator, self._jacobians = operator, Jacobians(operator)
        self._pool: Pool | None = None
        self._lam = 0.0
        terms = operator.form.terms.terms
        oracles = [term.oracle for term in terms]
        self._has_flows = any(oracle is not None and oracle.is_flow for oracle in oracles)
        self._is_one_network = (
            self._has_flows
            and len(terms) == 1
            and not terms[0].is_placed
            and operator.space == EUCLIDEAN
        )
        self._has_few_points = None not in oracles and not self._has_flows

    def propose(self, subproblem: Subproblem) -> Proposal:
        if self._pool is None:
            self._pool = Pool(subproblem)
            resumed = subproblem.previous if subproblem.k else None
            self._lam = resumed[0] if resumed else self._first_step(subproblem) / _GROWTH
        pool = self._pool
        self._lam = subproblem.lam or min(_GROWTH * self._lam, _LONGEST_STEP)
        record, waited, idle, is_on_path = math.inf, 0, 0, subproblem.accuracy < math.inf
        while True:
            is_exact = idle > 0 or (is_on_path and self._is_nearly_complete(pool))
            triple, gained = self._round(subproblem, pool, is_exact)
            subproblem.offer(triple)
            if self._passes(subproblem, triple, is_complete=is_exact and not gained):
                return self._lam, triple
            subproblem._run.observe(triple)
            if not is_on_path and subproblem._ends_run(triple):
                raise Stalled("the gap is closed, and no step is needed")
            if subproblem.lam is None and self._is_held_back(subproblem, pool):
                self._lam, record = _GROWTH**2 * self._lam, math.inf
            is_better = triple.eps < _PROGRESS * record
            record, waited = (triple.eps, 0) if is_better else (record, waited + 1)
            idle = 0 if gained else idle + 1
            is_exhausted = min(waited, idle) >= _IDLE_ROUNDS
            if is_exhausted or waited > min(_PATIENCE + pool.in_use(), _MOST_PATIENCE):
                if not is_on_path:
                    subproblem._settles_for(triple)
                raise Stalled(
                    "the oracle has no better point, and its mixtures get no better"
                    if is_exhausted
                    else f"{waited} more points from the oracle did not lower ε"
                )

    def _is_nearly_complete(self, pool: Pool) -> bool:
        return pool.triple.eps <= _NEAR_ROUNDING * self.operator.rounding.in_gap(pool.triple)

    def _first_step(self, subproblem: Subproblem) -> float:
        assert self._pool is not None
        norm, triple = self.operator.space.norm, self._pool.triple
        length = max(norm(triple.y - subproblem.w), self._pool.width) or norm(triple.y) or 1.0
        gap = triple.eps + length * norm(triple.v)
        if not gap or subproblem.accuracy < math.inf:  # the path must begin far above rounding
            gap = max(gap, length * norm(forward_value(triple))) or 1.0
        return min(_FIRST_FALL * length * (length / gap), _LONGEST_STEP)

    def _stiffness(self, subproblem: Subproblem, pool: Pool) -> Array:
        """1/λ; but less where that could make a link's cost negative, if any step will do."""
        stiffness = np.full(subproblem.w.shape, 1 / self._lam)
        is_any_step = subproblem.lam is None and subproblem.accuracy == math.inf
        if not (self._has_flows and is_any_step):
            return stiffness
        terms, times = self.operator.form.terms, forward_value(pool.triple)
        return terms.join([
            np.where(w > 0, np.minimum(own, np.maximum(time, 0.0) / (2 * w)), own)
            if term.oracle is not None and term.oracle.is_flow
            else own
            for term, own, time, w in terms.each(stiffness, times, subproblem.w)
        ])  # fmt: skip

    def _round(
        self, subproblem: Subproblem, pool: Pool, is_exact: bool
    ) -> tuple[EpsEnlargement, int]:
        """The next triple, and how many points it brought."""
        proximal, y = Proximal(subproblem, self._stiffness(subproblem, pool)), pool.triple.y
        if self._has_few_points:  # an exact solve is then cheap, and shows which are idle
            solve_exactly(ByPoints(pool.hulls, proximal, self._jacobians), subproblem.tick)
        elif self._is_one_network:
            problem = ByLinks(pool.hulls[0], proximal, self._jacobians)
            target = _RESTRICTED_SHARE * max(pool.triple.eps, subproblem.tol)
            if is_exact:
                solve_exactly(problem, subproblem.tick)
            else:
                solve_roughly(problem, target, target <= subproblem.tol, subproblem.tick)
        else:
            y = solve_beside(pool.hulls, proximal, self._jacobians, y)
        y = with_mixtures(self.operator, pool.hulls, y)
        triple, replies = mixed_triple(self.operator, pool.hulls, y, proximal.aim(y))
        return triple, pool.take_in(triple, replies, self._lam)

    def _passes(self, subproblem: Subproblem, triple: EpsEnlargement, is_complete: bool) -> bool:
        """Whether (9) holds. ε may count as rounding only on the path to the nearest solution,
        and once the hulls are complete, so that the oracles have no better point."""
        operator, w, lam, sigma = self.operator, subproblem.w, self._lam, subproblem.sigma
        sides = measure(operator, w, lam, triple)
        stray = operator.space.norm(lam * triple.v + triple.y - w)
        error = math.hypot(stray, math.sqrt(2 * lam * triple.eps))
        if error < sigma * sides.size and error <= subproblem.accuracy:
            return True
        if subproblem.accuracy == math.inf or not is_complete:
            return False
        is_exact = triple.eps <= operator.rounding.in_gap(triple, lam)
        return is_exact and holds(operator, w, lam, sigma, triple, sides)

    def _is_held_back(self, subproblem: Subproblem, pool: Pool) -> bool:
        """Whether the subproblem is as good as solved, so that only a longer step can gain more."""
        operator, triple = self.operator, pool.triple
        move, rounding = operator.space.norm(triple.y - subproblem.w), operator.rounding
        enough = max(subproblem.tol, _RESTRICTED_SHARE * move * move / self._lam)
        is_solved = triple.eps <= max(enough, rounding.in_gap(triple))
        size = operator.space.norm(triple.y) + pool.width
        is_felt = size * move / self._lam > _UNFELT * rounding.in_gap(triple)
        return is_solved and is_felt and self._lam < _LONGEST_STEP

    def __repr__(self) -> str:
        return "ColumnGeneration()"
