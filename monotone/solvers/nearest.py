"""Steps centred at x0, and the test that ``nearest=True`` adds to (30).

The points y(λ) = (I + λT)⁻¹ x0 tend to the nearest solution as λ grows, for polyhedral problems
like x* + c/λ. So two of them extrapolate to x* with an error of order 1/λ², long before rounding,
which grows with λ, spoils them. A proximal step from there makes the residual small.
"""

from __future__ import annotations

import enum
import math

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.checker.report import above
from monotone.errors import UnsupportedError
from monotone.operators.base import MaximalMonotoneOperator, is_subdifferential
from monotone.solvers.face import Face, Foot, has_face
from monotone.solvers.nearest_path import (
    Extrapolation,
    Limit,
    Outlook,
    PathPoint,
    distance,
    longest_step,
    rounding_in,
    threshold_at,
)
from monotone.solvers.result import Step
from monotone.solvers.run import Aside, Run
from monotone.solvers.starts import unlifted
from monotone.steps.admission import adopted
from monotone.steps.criterion import holds, measure
from monotone.steps.splitting import Splitting
from monotone.strategies.base import RanAway, Stalled
from monotone.triples import EpsEnlargement

#: λ grows by this factor a step, so that each point is about one digit nearer to the limit.
_GROWTH = 10.0
#: A step with no more evaluations of F than this has not had to change its active set.
_EASY_STEP = 3
#: Steps are solved to this share of what they are to measure, so as not to blur it.
_ACCURACY = 0.01
#: The first point needs no accuracy. But the bound is finite, which tells strategies of the path.
_ANY_ACCURACY = 1e300
#: Recentring throws the path away, so it is rationed lest the search never end.
_RECENTRINGS = 6
#: After recentring, λ goes back two steps, to where rounding is small again.
_SETBACK = 1e-2
#: Moves that shrink by a slower rate than this are too alike to sum as a geometric series.
_TRUSTED_RATE = 0.9
#: At a slower rate than this, a threefold λ saves more steps than measuring the rate anew costs.
_SLOW_RATE, _SPEED_UP = 0.7, 3
#: A landing that leaves a force of over this many roundings is repeated with this many times its λ.
_ROUNDINGS, _PROBING = 32.0, 1e3


def nearest_splitting(
    problem: MaximalMonotoneOperator, point: Array, operator: Splitting
) -> Splitting:
    """`operator`, or another form of the problem, whose nearest solution has the nearest x."""
    parts = operator.form.parts
    terms = parts.backward, *(term.operator for term in parts.lifted)
    # In a minimisation, any solution goes with any optimal multiplier: the set is a product.
    if not parts.lifted or operator.form.is_minimisation():
        return operator
    if all(map(is_subdifferential, terms)) and parts.forward.strong_monotonicity:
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


class Phase(enum.Enum):
    """What the next step is for. A search succeeds only off the path."""

    #: Find any solution of a polyhedral minimisation, and project on its face. Else on to the path.
    SOLVING = enum.auto()
    #: The step from x0 that ends on that face, whose triple is the proof. Then on to landing.
    ON_FACE = enum.auto()
    #: Follow y(λ) with a growing λ. Leads to each of the others.
    PATH = enum.auto()
    #: Plain proximal steps, for a linear system. Back to the path if rounding grows too large.
    STRAIGHT = enum.auto()
    #: Proximal steps from the best extrapolation. Back to the path if they miss.
    LANDING = enum.auto()
    #: The same, when the path can be followed no further. A miss ends the run.
    FORCED_LANDING = enum.auto()


@attrs.define(eq=False)
class NearestSearch:
    """Decides the centre and the λ of each step, and estimates the distance to P_S(x0)."""

    #: The estimate for :attr:`candidate`.
    error: float = math.inf
    #: The latest guess at the nearest solution.
    candidate: EpsEnlargement | None = None
    #: Whether the candidate passes the test.
    reached: bool = False
    phase: Phase = Phase.PATH
    _path: Extrapolation = attrs.Factory(Extrapolation)
    #: The latest λ, and the factor from it to the next one on the path.
    _lam: float | None = None
    _growth: float = _GROWTH
    #: The centre of the path once its multipliers have moved from x0's, and how often they have.
    _centre: Array | None = None
    _recentrings: int = 0
    #: The projection on the optimal face, until the step to it has been taken.
    _foot: Foot | None = None
    #: Whether a landing has yet to show that it is not on a plateau.
    _is_in_doubt: bool = False
    _is_proved: bool = False
    #: A solution that was found on the way, which is better than a point of an unfinished path.
    _on_hand: EpsEnlargement | None = None

    @classmethod
    def begun(cls, run: Run) -> NearestSearch:
        """A search for this run's problem."""
        return cls(phase=Phase.SOLVING if has_face(run.operator) else Phase.PATH)

    @property
    def answer(self) -> EpsEnlargement | None:
        """The triple to return if the run ends now."""
        return self.candidate if self.reached else self._on_hand or self.candidate

    @property
    def is_done(self) -> bool:
        """Whether the candidate passes the test, and no step is left that could add to that."""
        return self.reached and not self._is_in_doubt and self.phase is not Phase.ON_FACE

    def step(self, run: Run, aside: Aside) -> Step:
        """Take the next step of `run`."""
        if self.phase is Phase.SOLVING:
            return self._towards_face(run, aside)
        if self.phase is Phase.ON_FACE:
            return self._on_face(run)
        if self.phase is Phase.STRAIGHT:
            return self._straight_on(run)
        if self.phase is Phase.PATH:
            try:
                return self._along_path(run)
            except Stalled as stall:
                if self._path.best is None or isinstance(stall, RanAway):
                    raise
                self._begin_landing(forced=True)
        return self._land(run)

    # Transitions. Nothing else sets the phase.

    def _begin_landing(self, forced: bool) -> None:
        self.phase = Phase.FORCED_LANDING if forced else Phase.LANDING

    def _abandon_landing(self, lam: float) -> None:
        self.phase, self._path.best = Phase.PATH, None
        if self._lam is not None and lam > _GROWTH * self._lam:  # so far, the path was a plateau
            self._lam = lam
            self._path.forget_points()

    def _begin_straight(self) -> None:
        self.phase, self._path.move = Phase.STRAIGHT, math.inf

    def _abandon_straight(self) -> None:
        self.phase, self._path.best = Phase.PATH, None
        self._path.forget_points()

    def _begin_new_path(self, centre: Array) -> None:
        self.phase, self._path, self._growth = Phase.PATH, Extrapolation(), _SETBACK
        self._centre, self._recentrings = centre, self._recentrings + 1

    def _begin_on_face(self, run: Run, foot: Foot) -> None:
        self.phase, self._foot = Phase.ON_FACE, foot
        self.candidate, self.error, self.reached = foot.triple, foot.error, True
        self._path.best = Limit(
            foot.triple.y, foot.error, min(foot.lam, longest_step(run, foot.triple))
        )

    # By way of the optimal face.

    def _towards_face(self, run: Run, aside: Aside) -> Step:
        """Only an accurate solution shows the face, whatever the user's tolerance is."""
        goal = run.accurate_goal
        try:
            step = run.step(run.previous[1].y if run.k and run.previous else run.x0, goal=goal)
        except RanAway:
            raise
        except Stalled:
            best = goal.passed or run.ledger.best
            if best is None or not goal.is_met_by(run.operator, best, True):
                raise
            self._project(run, aside, best)
            return self.step(run, aside)
        goal.note(step.triple)
        if goal.is_met_by(run.operator, step.triple):
            self._project(run, aside, step.triple)
        return step

    def _project(self, run: Run, aside: Aside, solved: EpsEnlargement) -> None:
        run.goal.note(run.ledger.first or solved)
        judged = run.accurate_goal.tolerance(solved, True)
        solved = solved if judged is None else judged.triple  # the goal may have found a better one
        foot = Face(run, solved).foot(aside)
        self.candidate = self._on_hand = solved if foot is None else foot.triple
        run.tick()
        if foot is not None and foot.error <= threshold_at(run, foot.triple.y):
            self._begin_on_face(run, foot)
        else:  # the multipliers' start is free, and these are the best there are
            self._begin_new_path(
                run.x0 + solved.y - run.operator.form.without_multipliers(solved.y)
            )
            run.strategy = run.method.strategy.start(run.operator)

    def _on_face(self, run: Run) -> Step:
        foot, self._foot = self._foot, None
        self._begin_landing(forced=False)
        if foot is None:  # the run was resumed
            return self._land(run)
        self._is_in_doubt = _has_force_left(run, foot.triple) and not run.accurate_goal.is_accurate(
            foot.triple
        )
        foot.centre.setflags(write=False)
        if not foot.is_exact:
            run.previous = foot.lam, foot.step
            step = run.step(foot.centre, foot.lam, _ANY_ACCURACY)
            run.ledger.spare = run.ledger.exact = step.triple
            return step
        run.ledger.spare = run.ledger.exact = foot.step
        sides = measure(run.operator, foot.centre, foot.lam, foot.step)
        if not holds(run.operator, foot.centre, foot.lam, run.method.sigma, foot.step, sides):
            if self.is_done and run.goal.is_met_by(run.operator, foot.triple):
                raise Stalled("the face is reached, and no step is needed")
            return self._land(run)
        return run.take(foot.centre, foot.lam, foot.step)

    # On the path.

    def _along_path(self, run: Run) -> Step:
        before, earlier, evaluations = self._path.point, self._lam, run.operator.evaluations
        centre = run.x0 if self._centre is None else self._centre
        accuracy = self._accuracy(run, centre)
        step = run.step(centre, earlier and self._growth * earlier, accuracy)
        point = PathPoint.of(run, step, centre)
        self._path.point, self._lam, self._growth = point.y, step.lam, _GROWTH
        if point.is_lost_in_rounding() or (before is not None and point.is_off_path(accuracy)):
            self._discard(run, step)
            return step

        self.candidate = run.ledger.spare = step.triple
        if before is None:
            return step
        active_set_stands = run.operator.evaluations - evaluations <= _EASY_STEP
        if active_set_stands and point.allows_growth(_GROWTH**2):
            self._growth = _GROWTH**2
        # Extrapolating from two λ that are closer than this would magnify the points' errors.
        if earlier is not None and step.lam >= 2 * earlier:
            self.error, outlook = self._path.extend(run, point, before, earlier)
            self._choose_phase(run, point, centre, outlook)
        return step

    def _accuracy(self, run: Run, centre: Array) -> float:
        """How near to the path the next point has to be."""
        before = self._path.point
        if before is None:
            return _ANY_ACCURACY
        length = run.operator.space.norm(before - centre)
        move = min(self._path.move, length)
        # Moves are of order 1/λ, so this is of order 1/λ², like the extrapolation's own error.
        return _ACCURACY * max(threshold_at(run, before), move**2 / (length or 1.0))

    def _discard(self, run: Run, step: Step) -> None:
        """Drop a point that says nothing about the path, and land if there is anywhere to land."""
        if self._path.best is not None:
            self._begin_landing(forced=True)
        elif step.residual <= run.operator.rounding.noise(step.triple):
            raise Stalled("rounding hides the way to the nearest solution")
        self._path.forget_points()

    def _choose_phase(self, run: Run, point: PathPoint, centre: Array, outlook: Outlook) -> None:
        """After an extrapolation: recentre, land, go straight on, or stay on the path."""
        better = self._better_centre(run, point, centre)
        if better is not None:
            self._begin_new_path(better)
        elif outlook is not Outlook.OPEN:
            self._begin_landing(forced=outlook is Outlook.BLURRED)
        if self.phase is Phase.PATH and _is_linear(run.operator) and point.is_near_rounding():
            self._begin_straight()

    def _better_centre(self, run: Run, point: PathPoint, centre: Array) -> Array | None:
        """Large multipliers need a large λ. Their start is free, so move it to them and go back."""
        operator, best = run.operator, self._path.best
        if not operator.form.is_lifted or self._recentrings >= _RECENTRINGS:
            return None
        if best is not None and best.is_good_enough(point):
            return None
        drift = point.y - centre
        drift -= operator.form.without_multipliers(drift)
        # An order of magnitude in the multipliers costs a whole step, and a digit to rounding.
        travel = max(distance(run, point.y, run.x0), self._path.move)
        multipliers_dominate = operator.space.norm(drift) > 10 * travel
        return np.asarray(centre + drift) if point.is_rough() or multipliers_dominate else None

    # Off the path.

    def _straight_on(self, run: Run) -> Step:
        """For a linear system, proximal steps never move along the solutions: λ need not grow."""
        assert self.candidate is not None
        before = self.candidate.y
        threshold = threshold_at(run, before)
        step = run.step(before, self._lam, _ACCURACY * threshold)
        move, rounding = distance(run, step.triple.y, before), rounding_in(run, step)
        rate = move / (self._path.move or math.inf)
        self._path.move, self.candidate = move, step.triple

        # `rounding` is a bound: a tenth of it is the least error that is worth claiming.
        if move <= rounding:
            self.error = max(move, rounding / 10)
            self.reached = self.error <= threshold
        elif 0 < rate < _TRUSTED_RATE:
            self.error = max(move * rate / (1 - rate), rounding / 10)
            self.reached = self.error <= 0.1 * threshold  # a margin, as the rate may yet slow

        threshold_is_out_of_reach = rounding > 10 * threshold
        if not self.reached and threshold_is_out_of_reach:
            self._abandon_straight()
        elif rate > _SLOW_RATE and move > rounding:
            self._lam, self._path.move = _SPEED_UP * step.lam, math.inf
        return step

    def _land(self, run: Run) -> Step:
        """Proximal steps from the best extrapolation, until the residual is small too."""
        best = self._path.best
        assert best is not None
        threshold = threshold_at(run, best.y)
        centre = self.candidate.y if self.reached and self.candidate is not None else best.y
        lam = best.lam
        if self._is_in_doubt and run.previous and self.candidate:
            lam = min(_PROBING * run.previous[0], longest_step(run, self.candidate))
        step = run.step(centre, lam, _ACCURACY * threshold)
        self.candidate = step.triple
        self.error = best.error + distance(run, step.triple.y, best.y)
        self.reached = self.error <= threshold
        self._is_in_doubt = self.reached and _may_be_on_plateau(run, step)
        if not self.reached:
            if self.phase is Phase.FORCED_LANDING:
                raise Stalled("the steps centred at x0 could be made no longer")
            self._abandon_landing(step.lam)
        return step

    # For results.

    def allows(self, run: Run, triple: EpsEnlargement) -> bool:
        """Whether a triple that the goal has put in the candidate's place passes the test too."""
        assert self.candidate is not None
        error = self.error + distance(run, triple.y, self.candidate.y)
        return triple is self.candidate or error <= threshold_at(run, triple.y)

    def adopt_proof(self, run: Run, error: float | None) -> None:
        """Take the certificate's bound in place of the estimate, if it passes the test too."""
        assert self.candidate is not None
        self._is_proved = error is not None and error <= threshold_at(run, self.candidate.y)
        self.error = error if error is not None and self._is_proved else self.error

    def summary(self) -> str:
        """How far the search got."""
        if self._is_proved:
            return (
                f"the nearest solution, for that v, is proved to be within {above(self.error)} of x"
            )
        if self.error == math.inf or self.answer is not self.candidate:
            return "the steps so far do not show how far the nearest solution is"
        return f"the nearest solution is about {self.error:.1g} from x, by estimate"

    def saved(self) -> NearestSearch:
        """A copy to keep in a result."""
        return self._copy(self.candidate and attrs.evolve(self.candidate))

    def restored(self, run: Run) -> NearestSearch:
        """A copy that can carry on in `run`."""
        return self._copy(self.candidate and adopted(run.operator, self.candidate, math.inf))

    def _copy(self, candidate: EpsEnlargement | None) -> NearestSearch:
        return attrs.evolve(
            self, candidate=candidate, path=attrs.evolve(self._path), foot=None, on_hand=None
        )


def _is_linear(operator: Splitting) -> bool:
    return operator.form.is_affine and not operator.form.has_backward


def _has_force_left(run: Run, triple: EpsEnlargement) -> bool:
    return run.operator.space.norm(triple.v) > _ROUNDINGS * run.operator.rounding.uncertainty(
        triple
    )


def _may_be_on_plateau(run: Run, step: Step) -> bool:
    """Whether a weak force is left, which a bound may have hidden from the path so far.

    Longer steps either remove it or follow it. They are affordable only with factorisations.
    """
    operator = run.operator
    is_affordable = operator.factor_seconds > 0 or operator.form.has_resolvent
    is_left = _has_force_left(run, step.triple)
    return is_affordable and is_left and _GROWTH * step.lam <= longest_step(run, step.triple)
