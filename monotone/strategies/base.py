"""What a strategy is asked, and what it must answer."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, final

import attrs

from monotone.arrays import Array
from monotone.errors import MonotoneError
from monotone.steps.criterion import holds, measure, noise, verified
from monotone.steps.goals import AbsoluteGoal, Goal
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, Mixture, built_by

Proposal = tuple[float, EpsEnlargement]


class Stalled(MonotoneError):
    """Raised by a strategy that can make no more progress. The run then ends as ``STALLED``."""


class RanAway(Stalled):
    """The run has its proof that there is no solution, so no other strategy need try."""


class Ray(NamedTuple):
    """A triple far out on an exact ray, and the way there from a point of ordinary size."""

    cut: EpsEnlargement
    move: Array


class OutOfTime(BaseException):
    """Unwinds a strategy at the time limit, past any ``except Exception`` in it."""


class _Keeper(Protocol):
    best: EpsEnlargement | None

    def keep(self, triple: EpsEnlargement, residual: float) -> None: ...


class Host(Protocol):
    """What column generation asks of its run, as each of its steps is many rounds."""

    #: Those of an earlier answer, for the oracles' sets to begin with.
    mixtures: tuple[Mixture, ...]

    def observe(self, triple: EpsEnlargement) -> None:
        """Hold a built triple against monotonicity."""

    def solve_briefly(self, problem: Any, x0: Array, **options: Any) -> Any:
        """The result for another problem, with the options of ``solve``."""


@final
@attrs.define(eq=False)
class Subproblem:
    """The proximal system (8) at the point `w`, for a λ of the strategy's choosing."""

    #: The problem as F + B. Its methods build triples.
    operator: Splitting
    #: The centre w̃_k, read-only.
    w: Array
    sigma: float
    #: The number of steps so far.
    k: int = 0
    #: The residual that the whole run aims at, or 0 if there is none.
    tol: float = 0.0
    #: The λ and the triple of the last step, or of a warm start.
    previous: Proposal | None = None
    #: The root of the left side of (9) in that step, over its ‖y − w‖; 0 if unknown.
    previous_ratio: float = 0.0
    #: A λ that the solver asks for, with ‖λv + y − w‖ ≤ `accuracy`; see ``takes_any_step``.
    lam: float | None = None
    accuracy: float = math.inf
    _deadline: float = math.inf
    _ledger: _Keeper | None = None
    _opening: Any = None
    _goal: Goal | None = None
    #: Says whether a ray proves that there is no solution.
    _ends_on_ray: Callable[[Ray], bool] | None = None
    _host: Host | None = None

    def accepts(self, lam: float, triple: EpsEnlargement) -> bool:
        """Whether a triple that :attr:`operator` built meets (9) at (w, `lam`).

        It also honours the time limit, and keeps the triple in case it is the run's best.
        """
        operator, w = self.operator, self.w
        sides = measure(operator, w, lam, triple)
        self.offer(triple, sides.residual)
        if not holds(operator, w, lam, self.sigma, triple, sides):
            return False
        excess = sides.error - self.accuracy
        if excess > 0 and not excess <= noise(operator, w, lam, triple) / 16:
            return False
        true, sides = verified(operator, w, lam, triple, sides)
        return true is triple or holds(operator, w, lam, self.sigma, true, sides)

    def offer(self, triple: EpsEnlargement, residual: float | None = None) -> None:
        """Keep a built triple in case the run is cut short, and honour the time limit."""
        if self._ledger is not None and built_by(triple, self.operator):
            size = self.operator.space.norm(triple.v) if residual is None else residual
            self._ledger.keep(triple, size)
            if self._goal is not None:
                self._goal.note(triple)
                self.tol = self._goal.aim
        self.tick()

    def _ends_run(self, triple: EpsEnlargement) -> bool:
        """Whether a built triple can be expected to pass as a success."""
        return (self._goal or AbsoluteGoal(self.tol)).is_met_by(self.operator, triple)

    def _settles_for(self, triple: EpsEnlargement) -> bool:
        """The same, from a strategy that has gone as far as any will."""
        return self._goal is not None and self._goal.is_met_by(self.operator, triple, True)

    @property
    def _is_judged_by_entry(self) -> bool:
        """Whether the tolerance is the same in any units."""
        return self._goal is not None and self._goal.is_by_entry

    def _is_run_over(self, best: EpsEnlargement) -> bool:
        """Whether `best`, or an earlier triple, is good enough to end the run."""
        return (self._goal is not None and self._goal.passed is not None) or self._ends_run(best)

    def _is_hopeless(self, best: EpsEnlargement) -> bool:
        """Whether `best` is so near to rounding that no other strategy can do better."""
        rounding, residual = self.operator.rounding, self.operator.space.norm(best.v)
        if not rounding.explains(best, 8 * residual):
            return False
        goal = self._goal
        return goal is None or not goal.is_by_entry or goal.tolerance(best, True) is not None

    def _restart_from_best(self) -> EpsEnlargement | None:
        """Make the run's best triple the one that the next opening starts from, and return it."""
        best = None if self._ledger is None or self.lam is not None else self._ledger.best
        if best is not None:
            self.previous, self._opening = (best_step(self, best), best), None
        return best

    @property
    def _run(self) -> Host:
        assert self._host is not None
        return self._host

    def tick(self) -> None:
        """End the run if its time is up. Call this inside long loops."""
        if time.perf_counter() > self._deadline:
            raise OutOfTime


class Strategy(ABC):
    """Finds a σ-approximate solution of each subproblem. Subclass it and write :meth:`propose`."""

    #: Whether :meth:`propose` tries to honour ``subproblem.lam``, as ``nearest=True`` needs.
    takes_any_step: bool = False
    #: False where multipliers would spoil what the strategy needs, so sets are better projected on.
    _likes_lifting = True

    @abstractmethod
    def propose(self, subproblem: Subproblem) -> Proposal:
        """A step λ > 0, and a triple that meets (9) at ``(subproblem.w, λ)``."""

    def start(self, operator: Splitting) -> Strategy:
        """The object that serves one run. Return a fresh one if it keeps state between steps."""
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Planned(Strategy):
    """Settings alone. The object that :meth:`start` returns does the work and holds the state."""

    @abstractmethod
    def start(self, operator: Splitting) -> Strategy:
        """The object that serves one run."""

    def propose(self, subproblem: Subproblem) -> Proposal:
        return self.start(subproblem.operator).propose(subproblem)


def likes_lifting(strategy: Strategy) -> bool:
    """Whether `strategy` is better served by multipliers than by each set's own projection."""
    return strategy._likes_lifting


def best_step(subproblem: Subproblem, triple: EpsEnlargement) -> float:
    """The λ at which a triple with ε = 0 comes nearest to meeting (9): ‖y − w‖ / ‖v‖."""
    operator = subproblem.operator
    move, residual = operator.space.norm(triple.y - subproblem.w), operator.space.norm(triple.v)
    lam = move / max(residual, operator.rounding.uncertainty(triple), 1e-300)
    return min(lam, 1e300) or 1.0
