"""Mehrotra's predictor–corrector iteration for F + ρ(· − w) + B, and the triples along its way."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.strategies.barrier.active_sets import landed, pivoted, polished
from monotone.strategies.barrier.field import Aim, Field
from monotone.strategies.barrier.iterate import Iterate, Step
from monotone.strategies.barrier.layout import Point
from monotone.strategies.barrier.rays import Runaway
from monotone.strategies.barrier.start import first_point
from monotone.strategies.base import RanAway, Subproblem
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement

_ITERATIONS = 200
#: The path ends after this many steps in which neither μ nor the infeasibility falls to this share.
_PATIENCE, _GAIN = 12, 0.7
#: Once μ has fallen to this share, the active bounds begin to show.
_LATE = 1e-6
#: Infeasibility below this share of the first point's size is rounding.
_FEASIBLE = 1e-11
#: A run of this many steps, each shorter than this, shows a start far smaller than the solution.
_JAM, _SHORT = 5, 0.25
#: The iteration then begins again from this many times the largest slack, at most this often.
_INFLATION, _RESTARTS = 100.0, 2
#: Beside a factorisation of more seconds than this, a triple for the run to keep costs nothing.
_SLOW = 0.02
#: After a predictor shorter than this, a triple this far above the tolerance will not meet it next.
_BOLD, _FAR = 0.9, 1e3
#: So up to this many are left out in a row, as each costs half a step.
_MOST_SKIPPED = 3
#: A long step along a curved constraint leaves it, and the next returns. So a first path lets the
#: residual grow by this factor in one step.
_LEEWAY = 1e3
_BREAKDOWN = (np.linalg.LinAlgError, *OVERFLOW)


def path_triples(
    field: Field, subproblem: Subproblem, rho: float, opening: Array, warm: bool
) -> Iterator[EpsEnlargement]:
    """Ever better triples for the subproblem with λ = 1/ρ.

    If `warm`, the last triple's active set is tried first.
    """
    aim = Aim(field, subproblem, rho)
    is_all_in_sight = not field.expansion.hidden and not field.layout.blocks
    if subproblem.previous is not None and is_all_in_sight and warm:
        field.equations.restart(0.0)
        with contextlib.suppress(*_BREAKDOWN):
            yield from pivoted(aim, subproblem.previous[1])
    if (
        field.is_affine and not field.layout.degree
    ):  # a linear system, which one factorisation solves
        field.equations.restart(0.0)
        with contextlib.suppress(*_BREAKDOWN):
            yield from polished(
                aim, field.layout.inside(field.variables(opening)), np.zeros(0, bool), 1
            )
    for leeway in (_LEEWAY, 1.0) if field.operator.form.constraints else (1.0,):
        field.equations.restart()
        with contextlib.suppress(*_BREAKDOWN):
            yield from _Path(aim, first_point(aim, opening), leeway).triples()


class _Path:
    """One run of the iteration: when it lands, begins again, finds a ray, or gives up."""

    def __init__(self, aim: Aim, point: Point, leeway: float) -> None:
        self._leeway = leeway
        self.aim, self.field, self.layout = aim, aim.field, aim.field.layout
        self.first = self.now = Iterate(aim, point, self.field.force(point.y))
        self._error, self._active, self._tried = math.inf, np.zeros(0, bool), np.zeros(0, bool)
        self._records, self._idle = [math.inf, math.inf], 0
        self._latest: deque[tuple[float, float]] = deque(maxlen=_JAM)
        self._restarts = self._skipped = self._held = 0

    def triples(self) -> Iterator[EpsEnlargement]:
        subproblem, equations = self.aim.subproblem, self.field.equations
        for _ in range(_ITERATIONS):
            subproblem.tick()
            before, is_late = self.now, self.now.mu <= _LATE * self.first.mu
            self.field.relinearise(subproblem, before.point.y, before.force)
            before.factor(is_late)
            predictor, delta = before.predictor(), equations.delta
            if is_late:
                yield from self._landings(predictor)
            elif equations.cost.seconds > _SLOW:  # in case time runs out
                subproblem.offer(self.aim.triple(self.layout.inside(before.point.y)))
            step = before.corrector(predictor)
            if equations.delta > delta:  # the predictor came from factors that have failed since
                step = before.corrector(before.refined(before.predictor()))
            self.now = before.after(step, self._leeway)
            self._held = self._held + 1 if self._is_held_back(before) else min(self._held + 1, 0)
            if self._held > 1:
                self._look_for_ray(step)
            equations.relax()
            if self._is_jammed(step):
                self._restart()
            elif self._is_spent():
                return

    def _is_held_back(self, before: Iterate) -> bool:
        """Whether the last step left over half of an infeasibility that is more than rounding."""
        left, floor = self.now.infeasibility, _FEASIBLE * math.sqrt(self.first.mu)
        return self.field.is_affine and left > max(0.5 * before.infeasibility, floor)

    @cached_property
    def _runaway(self) -> Runaway:
        return Runaway(self.aim, self.first.point.y)

    def _look_for_ray(self, step: Step) -> None:
        ends_on_ray, ray = self.aim.subproblem._ends_on_ray, None
        if ends_on_ray is None:
            return
        with contextlib.suppress(*_BREAKDOWN):
            ray = self._runaway.along((step.direction.y, self.now.point.y))
        if self._runaway.is_unlikely:
            self._held = -_MOST_SKIPPED
        if ray is not None and ends_on_ray(ray):
            raise RanAway("the iterates run away along a ray")

    def _is_jammed(self, step: Step) -> bool:
        self._latest.append((self.now.mu, max(step.lengths)))
        if len(self._latest) < _JAM or self._restarts >= _RESTARTS or not self.field.is_affine:
            return False
        is_crawling = all(length < _SHORT for _, length in self._latest)
        is_infeasible = self.now.infeasibility > _FEASIBLE * math.sqrt(self.first.mu)
        if not (is_crawling and is_infeasible and self.now.mu > _GAIN * self._latest[0][0]):
            return False
        # A linear program that has shown something like a ray is on its way to a better one.
        return not (self.field.is_bilinear and self._runaway.attempts)

    def _restart(self) -> None:
        (y, s, z), unit = self.now.point, self.field.slack_scale
        added = _INFLATION * max(abs(s / unit).max(), abs(z * unit).max()) * self.layout.identity
        self.now = Iterate(self.aim, Point(y, s + added * unit, z + added / unit), self.now.force)
        self._records, self._idle, self._restarts = [math.inf, math.inf], 0, self._restarts + 1
        self._latest.clear()

    def _is_spent(self) -> bool:
        mu, first = self.now.mu, self.first.mu
        self._idle += 1
        for which, merit in enumerate((mu, max(self.now.infeasibility, _FEASIBLE * first**0.5))):
            if merit < _GAIN * self._records[which]:
                self._records[which], self._idle = merit, 0
        return self._idle > _PATIENCE or not 1e-36 * first <= mu <= 1e30 * first

    def _landings(self, predictor: Step) -> Iterator[EpsEnlargement]:
        """The triple that the predictor points to, and that of its active set if the path lags."""
        aim, layout, bounds = self.aim, self.layout, self.layout.bounds
        is_far = min(predictor.lengths) < _BOLD and self._error > _FAR * aim.subproblem.tol
        may_skip = is_far and self._skipped < _MOST_SKIPPED and not layout.matrices()
        self._skipped = self._skipped + 1 if may_skip else 0
        if self._skipped:
            return
        (y, s, z), ((dy, ds, dz), lengths, _) = self.now.point, self.now.refined(predictor)
        # Tapia's indicator: at an active bound, the predictor wipes out the slack.
        active, length = ds[bounds] / s[bounds] < dz[bounds] / z[bounds], min(lengths)
        is_steady, self._active = np.array_equal(active, self._active), active
        triple = aim.triple(landed(layout, y + (1.0 if length > 0.5 else length) * dy, active))
        before, self._error = self._error, aim.error(triple)
        yield triple
        # Without strict complementarity the path closes in only linearly.
        is_lagging = is_steady and self._error > 0.1 * before and not layout.blocks
        if is_lagging and not np.array_equal(active, self._tried):
            self._tried = active
            with contextlib.suppress(*_BREAKDOWN):
                yield from polished(aim, y, active, rounds=1)
            self.now.factor(is_late=True)
