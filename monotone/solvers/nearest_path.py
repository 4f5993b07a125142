"""Judge the points of the path y(λ) = (I + λT)⁻¹ x0, and extrapolate from them to its end.

Three lengths recur. The *threshold* is the error that success allows. The *goal* is a tenth of it,
which leaves room for estimates to be wrong. The *rounding* is how far rounding in v can move y.
"""

from __future__ import annotations

import enum
import math

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.solvers.result import Step
from monotone.solvers.run import Run
from monotone.steps.mixing import unresolved
from monotone.triples import EpsEnlargement, mixtures_of

#: The accuracy, relative to ‖y − x0‖, that is asked for however small the tolerance is.
_RELATIVE_FLOOR = 1e-7
#: A start very near to y counts as this share of ‖y‖ away, as y has only so many digits.
_LEAST_DISTANCE = 1e-3
#: The difference of two points, each with its rounding, says nothing below this many roundings.
_BLUR = 3
#: The stray is a bound, and the error is usually this many times less.
_SELDOM_ATTAINED = 10


def distance(run: Run, a: Array, b: Array) -> float:
    """‖a − b‖ in the user's variable, without the multipliers."""
    return run.operator.form.variable_space.norm(run.operator.variable(a - b))


def threshold_at(run: Run, y: Array) -> float:
    """How far from the nearest solution an answer near to y may be."""
    size, travel = distance(run, y, 0 * y), distance(run, y, run.x0)
    floor = _RELATIVE_FLOOR * max(travel, _LEAST_DISTANCE * size)
    return max(run.goal.length(max(size, travel)), floor)


def rounding_in(run: Run, step: Step) -> float:
    """How far rounding in v can have moved the y of this step."""
    return step.lam * run.operator.rounding.uncertainty(step.triple)


def longest_step(run: Run, triple: EpsEnlargement) -> float:
    """The λ at which rounding in v, near this triple, moves y by the goal."""
    return min(
        0.1 * threshold_at(run, triple.y) / (run.operator.rounding.in_force(triple) or 1e-200),
        1e100,
    )


@attrs.frozen(eq=False)
class PathPoint:
    """A computed y(λ), and how well it is known."""

    y: Array
    lam: float
    goal: float
    rounding: float
    #: y is within this of the path.
    stray: float

    @classmethod
    def of(cls, run: Run, step: Step, centre: Array) -> PathPoint:
        """The point that a step from `centre` found."""
        y = step.triple.y
        stray = run.operator.space.norm(step.lam * step.triple.v + y - centre)
        if mixtures_of(step.triple):  # unlike the bound, this error is real
            stray = max(stray, _SELDOM_ATTAINED * unresolved(run.operator, step.triple))
        return cls(y, step.lam, 0.1 * threshold_at(run, y), rounding_in(run, step), stray)

    def allows_growth(self, factor: float) -> bool:
        """Whether rounding, which grows with λ, would still meet the goal at `factor` times λ."""
        return factor * self.rounding <= self.goal

    def is_near_rounding(self) -> bool:
        """Whether the next, tenfold λ would put rounding well above the goal."""
        return self.rounding > 0.3 * self.goal

    def is_rough(self) -> bool:
        """Whether rounding is a few times the threshold, so that a smaller λ is worth a restart."""
        return self.rounding > 30 * self.goal

    def is_lost_in_rounding(self) -> bool:
        """Whether rounding is so large that even a very pessimistic bound cannot explain it."""
        return self.rounding > 1e4 * self.goal

    def is_off_path(self, accuracy: float) -> bool:
        """Whether y misses both the `accuracy` asked for and the threshold, each tenfold.

        Far off the path, two points can agree by mere rounding.
        """
        return self.stray > max(10 * accuracy, 100 * self.goal)


@attrs.frozen(eq=False)
class Limit:
    """An estimate of the end of the path, with its own error and the λ that gave it."""

    y: Array
    error: float
    lam: float

    def is_good_enough(self, point: PathPoint) -> bool:
        """Whether it is within half the threshold. The other half is for the landing."""
        return self.error <= 5 * point.goal


class Outlook(enum.Enum):
    """What a larger λ could still bring."""

    #: A better estimate.
    OPEN = enum.auto()
    #: Nothing that is needed: the best estimate will do.
    SETTLED = enum.auto()
    #: Nothing: the points move only by rounding.
    BLURRED = enum.auto()


@attrs.define(eq=False)
class Extrapolation:
    """What the points so far say about the end of the path."""

    #: The latest point, and the length of the latest move.
    point: Array | None = None
    move: float = math.inf
    #: The estimate to land on.
    best: Limit | None = None
    #: The latest estimate, and how far it lay from the one before.
    _limit: Array | None = None
    _change: float = math.inf

    def forget_points(self) -> None:
        """See that nothing is extrapolated across a break in the path."""
        self.point = self._limit = None

    def extend(
        self, run: Run, point: PathPoint, before: Array, earlier_lam: float
    ) -> tuple[float, Outlook]:
        """Extrapolate from `before` through `point`. Gives the latter's error, and the outlook."""
        y, older = point.y, self._limit
        ahead = earlier_lam / (point.lam - earlier_lam)  # exact for x* + c/λ
        limit = self._limit = np.asarray(y + ahead * (y - before))
        remaining = ahead * distance(run, y, before)
        earlier_move, self.move = self.move, run.operator.space.norm(y - before)
        if older is None:
            return remaining, Outlook.OPEN

        # In the approach each move is a tenth of the last. Halving shows it, or a negligible move.
        approaching = self.move <= 0.5 * earlier_move or self.move <= 0.01 * point.goal
        blurred = self.move <= _BLUR * point.rounding
        if not approaching and not blurred:
            self.best = None
            return math.inf, Outlook.OPEN

        earlier_change, self._change = self._change, distance(run, limit, older)
        error = _error_of_limit(point, remaining, self._change, earlier_change)
        best = self.best = self._better(run, Limit(limit, error, point.lam), point.stray)
        if blurred and point.rounding > point.goal:
            return error + remaining, Outlook.BLURRED
        settled = best.is_good_enough(point) and _is_far_enough(point, remaining, self._change)
        return error + remaining, Outlook.SETTLED if settled else Outlook.OPEN

    def _better(self, run: Run, latest: Limit, stray: float) -> Limit:
        """The estimate with the smaller error, unless the latest shows that error to be false."""
        best = self.best
        if best is None or latest.error <= best.error:
            return latest
        refuted = distance(run, latest.y, best.y) > best.error + stray
        return latest if refuted else best


def _error_of_limit(point: PathPoint, remaining: float, change: float, earlier: float) -> float:
    """The error of the latest estimate, from how much it and the `earlier` one changed."""
    # The change is the older estimate's error. Of order 1/λ², that falls a hundredfold a step:
    # where a thirtyfold fall is seen, it is safe to count on a further tenfold one.
    falling_fast = 30 * change <= earlier < math.inf
    error = change / 10 if falling_fast else change
    if remaining <= point.goal:  # the point itself would do, and the estimate is no worse
        error = min(error, remaining)
    return max(error, point.stray / _SELDOM_ATTAINED)


def _is_far_enough(point: PathPoint, remaining: float, change: float) -> bool:
    """Whether a larger λ is unlikely to bring a surprise."""
    # Go on to within ten thresholds of the end, while rounding allows: a larger λ may yet release
    # a constraint that only just holds.
    near_the_end = remaining <= 100 * point.goal or point.rounding > point.goal
    # Even a change far below the goal could be a much slower part, only now beginning to move.
    at_rest = change <= max(1e-3 * point.goal, _BLUR * point.rounding)
    return near_the_end and at_rest
