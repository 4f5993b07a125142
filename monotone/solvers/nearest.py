"""Steps centred at x0, and the test that ``nearest=True`` adds to (30).

The points y(λ) = (I + λT)⁻¹ x0 tend to the nearest solution as λ grows, for polyhedral problems
like x* + c/λ. So two of them extrapolate to x* with an error of order 1/λ², long before rounding,
which grows with λ, spoils them. A proximal step from there makes the residual small.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.certificates.membership import recompute
from monotone.errors import UnsupportedError
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement
from monotone.solvers.result import Step
from monotone.solvers.run import Run
from monotone.solvers.starts import unlifted
from monotone.strategies.base import Stalled

_GROWTH = 10.0
_RESTARTS = 6
#: The accuracy, relative to ‖y − x0‖, that is asked for however small the tolerance is.
_RELATIVE_FLOOR = 1e-7


def nearest_splitting(
    problem: MaximalMonotoneOperator, point: Array, operator: Splitting
) -> Splitting:
    """`operator`, or another form of the problem, whose nearest solution has the nearest x."""
    parts = operator._separation
    terms = (parts.forward, parts.backward, *(term.operator for term in parts.lifted))
    # In a minimisation, any solution goes with any optimal multiplier: the set is a product.
    if not parts.lifted or all(term._is_subdifferential for term in terms):
        return operator
    if all(term._is_subdifferential for term in terms[1:]) and parts.forward.strong_monotonicity:
        return operator
    whole = unlifted(problem, point)
    if whole is not None:
        return whole
    raise UnsupportedError(
        f"nearest is True, but {problem} has to be lifted with multipliers and is not a "
        "minimisation. Its solutions may then need different multipliers, and the pair nearest to "
        "the start need not have the nearest x. Give the constraints as one set with a projection, "
        "such as an Intersection, or leave nearest out."
    )


@attrs.define(eq=False)
class NearestSearch:
    """Decides the centre and the λ of each step, and estimates the distance to P_S(x0)."""

    #: The estimate for :attr:`candidate`.
    error: float = math.inf
    #: The triple to return if the run ends now.
    candidate: EpsEnlargement | None = None
    #: Whether the candidate passes the test.
    reached: bool = False
    _lam: float | None = None
    _centre: Array | None = None
    _restarts: int = 0
    _flat: bool = False
    _point: Array | None = None
    _move: float = math.inf
    _change: float = math.inf
    _growth: float = _GROWTH
    #: The latest extrapolation, and the best one with its estimated error and its λ.
    _limit: Array | None = None
    _best: tuple[float, Array, float] | None = None
    _landing: bool = False
    _exhausted: bool = False

    def step(self, run: Run) -> Step:
        """Take the next step of `run`."""
        if self._flat:
            return self._straight_on(run)
        if not self._landing:
            try:
                return self._along_path(run)
            except Stalled:
                if self._best is None:
                    raise
                self._landing = self._exhausted = True
        return self._land(run)

    def _distance(self, run: Run, a: Array, b: Array) -> float:
        return run.operator._variable_space.norm(run.operator.variable(a - b))

    def _threshold(self, run: Run, y: Array) -> float:
        size = self._distance(run, y, 0 * y)
        return max(run.tol, _RELATIVE_FLOOR * max(self._distance(run, y, run.x0), 1e-3 * size))

    def _along_path(self, run: Run) -> Step:
        operator, before, earlier = run.operator, self._point, self._lam
        accuracy, evaluations = 1e300, operator.evaluations
        centre = run.x0 if self._centre is None else self._centre
        if before is not None:
            length = operator.space.norm(before - centre)
            move = min(self._move, length)
            accuracy = 0.01 * max(self._threshold(run, before), move**2 / (length or 1.0))
        step = run.step(centre, earlier and self._growth * earlier, accuracy)
        y, goal = step.triple.y, 0.1 * self._threshold(run, step.triple.y)
        self._point, self._lam, self._growth = y, step.lam, _GROWTH
        rounding = step.lam * operator._uncertainty(step.triple)
        # y is within this of the path. Far off it, two points can agree by mere rounding.
        stray = operator.space.norm(step.lam * step.triple.v + y - centre)
        if rounding > 1e4 * goal or (before is not None and stray > max(10 * accuracy, 100 * goal)):
            self._landing = self._exhausted = self._best is not None
            if not self._landing and step.residual <= operator._noise(step.triple):
                raise Stalled("rounding hides the way to the nearest solution")
            self._point = self._limit = None
            return step
        if operator.evaluations - evaluations <= 3 and _GROWTH**2 * rounding <= goal:
            self._growth = _GROWTH**2 if before is not None else _GROWTH  # the active set stands
        self.candidate = step.triple
        run.ledger.spare = step.triple
        if before is not None and earlier is not None and step.lam >= 2 * earlier:
            self._extrapolate(run, step, before, earlier / (step.lam - earlier), stray, rounding)
            self._recentre(run, centre, y, rough=rounding > 30 * goal)
            linear = operator.forward._is_affine and not operator._has_backward
            self._flat = linear and not self._landing and rounding > 0.3 * goal
            self._move = math.inf if self._flat else self._move
        return step

    def _recentre(self, run: Run, centre: Array, y: Array, rough: bool) -> None:
        """Large multipliers need a large λ. Their start is free, so move it to them and go back."""
        if not run.operator._lifted or self._restarts >= _RESTARTS:
            return
        drift = y - centre
        drift -= run.operator._without_multipliers(drift)
        size, distance = run.operator.space.norm(drift), self._distance(run, y, run.x0)
        found = self._best is not None and self._best[0] <= 0.5 * self._threshold(run, y)
        if not found and (rough or size > 10 * max(distance, self._move)):
            self._centre, self._restarts = np.asarray(centre + drift), self._restarts + 1
            self._point = self._limit = self._best = None
            self._move, self._change, self._growth = math.inf, math.inf, 1e-2
            self._landing = self._exhausted = False

    def _extrapolate(
        self, run: Run, step: Step, before: Array, ahead: float, stray: float, rounding: float
    ) -> None:
        """Estimate the end of the path from its last two points, and decide whether to land."""
        y, older = step.triple.y, self._limit
        goal, move = 0.1 * self._threshold(run, y), run.operator.space.norm(y - before)
        limit = self._limit = np.asarray(y + ahead * (y - before))
        remaining = self.error = ahead * self._distance(run, y, before)
        slowing, blurred = move <= 0.5 * self._move or move <= 0.01 * goal, move <= 3 * rounding
        self._move = move
        if older is None:
            return
        if not slowing and not blurred:  # the path has yet to begin its approach
            self._best, self.error = None, math.inf
            return
        # The change is the older estimate's error. Where those fall fast, this one's is far less.
        change, earlier_change = self._distance(run, limit, older), self._change
        error = change / 10 if 30 * change <= earlier_change < math.inf else change
        error = max(min(error, remaining) if remaining <= goal else error, stray / 10)
        self._change, self.error = change, error + remaining
        best = self._best
        if (
            best is None
            or error <= best[0]
            or self._distance(run, limit, best[1]) > best[0] + stray
        ):
            best = self._best = error, limit, step.lam
        # Go on while rounding allows: a larger λ may yet release a constraint that only just holds.
        enough = remaining <= 100 * goal or rounding > goal
        # And while a change is left that could be a far slower part, only now beginning to move.
        enough = enough and change <= max(1e-3 * goal, 3 * rounding)
        self._exhausted = blurred and rounding > goal
        self._landing = self._exhausted or (best[0] <= 5 * goal and enough)

    def _straight_on(self, run: Run) -> Step:
        """For a linear system, proximal steps never move along the solutions: λ need not grow."""
        assert self.candidate is not None
        threshold, before = self._threshold(run, self.candidate.y), self.candidate.y
        step = run.step(before, self._lam, 0.01 * threshold)
        move, rounding = (
            self._distance(run, step.triple.y, before),
            step.lam * run.operator._uncertainty(step.triple),
        )
        rate, self._move, self.candidate = move / (self._move or math.inf), move, step.triple
        if move <= rounding or 0 < rate < 0.9:
            self.error = max(move if move <= rounding else move * rate / (1 - rate), rounding / 10)
            self.reached = self.error <= threshold and (
                move <= rounding or self.error <= 0.1 * threshold
            )
        if not self.reached and rounding > 10 * threshold:
            self._flat, self._point, self._limit, self._best = False, None, None, None
        elif rate > 0.7 and move > rounding:
            self._lam, self._move = 3 * step.lam, math.inf
        return step

    def _land(self, run: Run) -> Step:
        """Proximal steps from the best extrapolation, until the residual is small too."""
        assert self._best is not None
        error, limit, lam = self._best
        threshold = self._threshold(run, limit)
        centre = self.candidate.y if self.reached and self.candidate is not None else limit
        step = run.step(centre, lam, 0.01 * threshold)
        self.candidate = step.triple
        self.error = error + self._distance(run, step.triple.y, limit)
        self.reached = self.error <= threshold
        if not self.reached:
            if self._exhausted:
                raise Stalled("the steps centred at x0 could be made no longer")
            self._landing, self._best = False, None
        return step

    def summary(self) -> str:
        """How far the search got."""
        if self.error == math.inf:
            return "the steps so far do not show how far the nearest solution is"
        return f"the nearest solution is about {self.error:.1g} from x, by estimate"

    def saved(self) -> NearestSearch:
        """A copy to keep in a result."""
        return attrs.evolve(self, candidate=self.candidate and attrs.evolve(self.candidate))

    def restored(self, run: Run) -> NearestSearch:
        """A copy that can carry on in `run`."""
        return attrs.evolve(
            self, candidate=self.candidate and recompute(run.operator, self.candidate)
        )
