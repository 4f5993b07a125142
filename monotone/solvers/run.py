"""The loop of Algorithm 1, written once for every solver and every strategy."""

from __future__ import annotations

import math
import time
import warnings
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.errors import InputError, NotMonotoneError, NotMonotoneWarning, VerificationError
from monotone.linear.deadline import ending_by
from monotone.operators.base import MaximalMonotoneOperator
from monotone.solvers.ledger import Ledger
from monotone.solvers.result import Result, Step
from monotone.solvers.vetting import vet_constraints
from monotone.solvers.watch import Watch
from monotone.steps.admission import admit
from monotone.steps.criterion import Sides, holds, measure, noise, verified
from monotone.steps.goals import AbsoluteGoal, Goal, RelativeGoal
from monotone.steps.splitting import Splitting
from monotone.strategies.automatic import plan_of
from monotone.strategies.base import OutOfTime, Proposal, Ray, Stalled, Strategy, Subproblem
from monotone.strategies.planner import Choice
from monotone.triples import EpsEnlargement, Mixture, forward_value

#: Solves another problem from a start, within the time that is left to a run.
Aside = Callable[..., Result]

#: The relative accuracy of a solution that shows even weak forces.
_SHARP = 1e-11
_NUMBERS = (float, int, np.floating, np.integer)


class Method(ABC):
    """What sets one solver apart from another: its extrapolation, and its next iterate."""

    strategy: Strategy
    sigma: float
    #: Whether the iterates are worthless once monotonicity fails.
    _needs_monotonicity: bool

    @abstractmethod
    def _centre(self, run: Run) -> Array:
        """w̃_k."""

    @abstractmethod
    def _advance(
        self, run: Run, w: Array, lam: float, triple: EpsEnlargement, sides: Sides
    ) -> Array:
        """x_{k+1}."""

    @abstractmethod
    def _solve_briefly(self, problem: MaximalMonotoneOperator, x0: Array, **options: Any) -> Result:
        """Solve a problem that a run meets on its way."""


class Run:
    """The state of one run, which :meth:`step` moves on."""

    def __init__(self, method: Method, operator: Splitting, x0: Array) -> None:
        self.method, self.operator = method, operator
        self.strategy = method.strategy.start(operator)
        self.x0 = self.x = self.before = x0
        #: Whether x0 is another problem's answer, whose size says nothing of this one's data.
        self.is_warm = False
        #: Those of an earlier answer, if the problem has oracles.
        self.mixtures: tuple[Mixture, ...] = ()
        self.k = 0
        self.cuts: deque[EpsEnlargement] = deque()
        self.previous: Proposal | None = None
        self.previous_ratio = 0.0
        self.goal: Goal = AbsoluteGoal(0.0)
        self.deadline = math.inf
        self.ends_on_ray: Callable[[Ray], bool] | None = None
        self.ledger, self.watch = Ledger(operator, x0), Watch(operator)

    @cached_property
    def accurate_goal(self) -> RelativeGoal:
        """A goal near to rounding, which settles for the default one's fair answers."""
        return RelativeGoal(self.operator, self.x0, None, _SHARP)

    @property
    def plan(self) -> tuple[Choice, ...]:
        """The rules that have chosen this run's strategies so far."""
        return plan_of(self.strategy)

    def step(
        self,
        centre: Array | None = None,
        request: float | None = None,
        accuracy: float = math.inf,
        goal: Goal | None = None,
    ) -> Step:
        """Take one verified step, at w̃_k unless another `centre` is given.

        The strategy aims at the run's own goal, unless it is given another.
        """
        operator, sigma, goal = self.operator, self.method.sigma, goal or self.goal
        w = self.method._centre(self) if centre is None else centre
        w.setflags(write=False)
        subproblem = Subproblem(
            operator, w, sigma, self.k, goal.aim, self.previous, self.previous_ratio,
            request, accuracy, self.deadline, self.ledger, None, goal, self.ends_on_ray,
            weakref.proxy(self),  # a cycle would keep the factors alive after the run
        )  # fmt: skip
        with ending_by(self.deadline):
            lam, claim = self._unpack(self.strategy.propose(subproblem))
        return self.take(w, lam, claim)

    def take(self, w: Array, lam: float, claim: EpsEnlargement) -> Step:
        """Verify a proposal at the read-only centre w, and move on by it."""
        operator, sigma = self.operator, self.method.sigma
        try:
            triple = admit(operator, claim, w, lam)
        except VerificationError as error:
            raise self._failure(w, lam, claim, str(error), "inclusion v ∈ T^ε(y)") from None
        proposed, as_proposed = triple, measure(operator, w, lam, triple)
        triple, sides = verified(operator, w, lam, proposed, as_proposed)
        if not holds(operator, w, lam, sigma, triple, sides):
            excess = as_proposed.error - sigma * as_proposed.size
            if excess <= noise(operator, w, lam, proposed) < math.inf:
                raise Stalled("the rounding of the strategy's step hides whether it meets (9)")
            self._refuse(w, lam, triple, sides)
        if self.watch.first is None and self.ledger.first is not None:
            self.observe(self.ledger.first)  # one long step may be the whole run
        self.observe(triple)
        self.ledger.keep(triple, sides.residual)
        self.goal.note(triple)
        self.ledger.keep_cut(triple, sides.residual)

        x = np.asarray(self.method._advance(self, w, lam, triple, sides))
        x.setflags(write=False)
        self.before, self.x, self.previous = self.x, x, (lam, triple)
        self.previous_ratio = sides.error / sides.move if sides.move else 0.0
        self.k += 1
        y = operator.variable(triple.y)
        return Step(self.k - 1, w, lam, triple, x, y, sides.residual, sides.ratio)

    def solve_briefly(self, problem: MaximalMonotoneOperator, x0: Array, **options: Any) -> Result:
        """Solve a problem that the run meets on its way, within the time that is left."""
        left = max(self.deadline - time.perf_counter(), 0.0)
        return self.method._solve_briefly(problem, x0, time_limit=left, **options)

    def tick(self) -> None:
        """End the run if its time is up."""
        if time.perf_counter() > self.deadline:
            raise OutOfTime

    def observe(self, triple: EpsEnlargement, other: EpsEnlargement | None = None) -> None:
        """Show a triple, or a pair, to the watch, and act on what it finds."""
        try:
            if other is None:
                self.watch.see(triple)
            else:
                self.watch.compare(triple, other)
        except NotMonotoneError as error:
            self.give_up_monotonicity(error)
        except VerificationError as error:
            self.ledger.drop_cuts()  # their ε may rest on the false constant
            raise VerificationError(f"At iteration {self.k}: {error}.") from None

    def give_up_monotonicity(self, error: NotMonotoneError) -> None:
        """Drop every claim that needs it, and warn; or raise, if the method itself needs it."""
        first_time, self.ledger.monotone = self.ledger.monotone, False
        self.ledger.drop_cuts()
        if error.pair and error.pair[0].y.shape == self.operator.shape:
            vet_constraints(self.operator.form, [triple.y for triple in error.pair])
        if self.method._needs_monotonicity:
            raise error
        if first_time:
            warning = NotMonotoneWarning(f"{error} Only the residual is claimed from here on.")
            warning.pair, warning.direction = error.pair, error.direction
            warnings.warn(warning, stacklevel=2)

    def _unpack(self, proposal: Any) -> Proposal:
        if isinstance(proposal, tuple) and len(proposal) == 2:
            lam, triple = proposal
            if (
                isinstance(triple, EpsEnlargement)
                and isinstance(lam, _NUMBERS)
                and 0 < lam < math.inf
            ):
                return float(lam), triple
        raise InputError(
            f"{self.strategy}.propose returned something else at iteration {self.k} than it "
            "must: return (lam, triple), with a finite lam > 0 and an EpsEnlargement."
        )

    def _refuse(self, w: Array, lam: float, triple: EpsEnlargement, sides: Sides) -> None:
        """Say why a true triple failed the inequality."""
        operator = self.operator
        if sides.error <= 10 * lam * self.watch.measured_floor(triple.y):
            raise Stalled("F's own rounding hides any further progress")
        cause = f"{self.strategy} stopped too early, or took too long a step"
        if not math.isfinite(sides.error + sides.size):
            cause = "the iterates overflowed; rescale the problem"
        elif operator.form.has_forward and triple.evidence and triple.evidence.forward_at is None:
            at = operator.into_domain(w)
            try:
                self.watch.check_lipschitz(
                    at, operator.evaluate(at), triple.y, forward_value(triple)
                )
            except VerificationError as error:
                cause = str(error)
        raise self._failure(w, lam, triple, cause)

    def _failure(
        self, w: Array, lam: float, triple: EpsEnlargement, cause: str, half: str = "inequality"
    ) -> VerificationError:
        both = ""
        if triple.y.shape == triple.v.shape == w.shape:
            norm, move = self.operator.space.norm, triple.y - w
            left = np.square(norm(lam * triple.v + move)) + 2 * lam * triple.eps
            right = np.square(self.method.sigma * math.hypot(lam * norm(triple.v), norm(move)))
            both = (
                f" In the inequality, the left side ‖λv + y − w‖² + 2λε is {left:.6g}, and "
                f"the right side σ²(‖λv‖² + ‖y − w‖²) is {right:.6g}."
            )
        return VerificationError(
            f"The triple of {self.strategy} fails the {half} of the σ-criterion (9) at iteration "
            f"{self.k}. Likely cause: {cause}.{both}"
        )
