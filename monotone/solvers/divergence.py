"""Decide that a run which keeps moving away has no solution to find.

One cut proves that no solution is near. That alone is no reason to give up, as the solution may
be far. So by default the cuts are followed outwards until arithmetic itself ends, and only a
residual that has not begun to fall by then counts.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from monotone.arrays import EPS, Array, probes
from monotone.caching import cached_property
from monotone.checker.report import two_digits
from monotone.checker.review import REFUSALS
from monotone.linear.scaling import equilibrate, is_stored
from monotone.operators.affine import ConstantMap
from monotone.operators.maps import jacobian_of
from monotone.solvers.ledger import Hearing
from monotone.solvers.run import Run
from monotone.steps.splitting import on_bounds
from monotone.strategies.base import Ray, Subproblem
from monotone.strategies.interior import exact_rays
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, forward_value

#: The share of v that is rounding, from which on nothing farther can be seen.
_HORIZON = 1e-2
#: Where rounding does not grow with y, this many times the start of the ray is far enough.
_FAR = 1e30
_LEAST_RADIUS = 1e4
#: Entries that move by less than this share of the others settle, and do not run away.
_SETTLED = 1e-6
_LARGEST_EIGENPROBLEM = 1000


class Divergence:
    """Watches the distance bound of a run, and says when it amounts to ``NO_SOLUTION``."""

    def __init__(self, run: Run, radius: float | None) -> None:
        self.run, self.radius = run, radius
        #: The latest cuts that each proved four times the distance of the one before.
        self._marks: deque[EpsEnlargement] = deque(maxlen=5)
        self._mark_bound, self._mark_score = 0.0, math.inf
        #: The checker that has seen the cut, and the radius that a strategy's ray has proved.
        self.checker, self._on_ray = Hearing(run.operator), 0.0
        #: The way out along the ray; None if the run has only passed the radius that was asked for.
        self.move: Array | None = None
        #: The least radius that the latest claim had to reach.
        self.needed = math.inf

    def ends_on_ray(self, ray: Ray) -> bool:
        """Whether the run should end on this ray, which is exact by entry."""
        ledger = self.run.ledger
        if not ledger.monotone:
            return False
        before = ledger.cut, ledger.spare, ledger.bound
        with contextlib.suppress(*REFUSALS):
            ledger.take_ray(ray.cut, self.checker)
            # On bounds the test by entry is the evidence. A radius only mixes all the units.
            is_on_bounds = self.run.operator.form.terms.intervals is not None
            self._on_ray = (
                self._claimed(min(self.scale, 1.0) if is_on_bounds else self.scale) or 0.0
            )
        if not self._on_ray and ledger.monotone:
            ledger.cut, ledger.spare, ledger.bound = before
        self.move = ray.move if self._on_ray else None
        return bool(self._on_ray)

    def proven_radius(self, last_chance: bool = False) -> float | None:
        """A radius within which there is no solution, if the run should end on it."""
        ledger = self.run.ledger
        if ledger.cut is None or self._on_ray:
            return self._on_ray or None
        cut, exhausted = ledger.cut, False
        if ledger.bound > 4 * self._mark_bound:
            if ledger.score <= 0.8 * self._mark_score:  # the residual is still falling
                self._marks.clear()
            self._mark_bound, self._mark_score = ledger.bound, ledger.score
            exhausted = bool(self._marks) and self._follow(self._marks[-1], cut)
            self._marks.append(cut)
        if last_chance and not exhausted:
            rays = itertools.combinations([*self._marks, cut], 2)
            exhausted = any(self._follow(near, far) for near, far in rays)
        # A lifted cut bounds x and the multipliers together, so it must reach the horizon.
        wanted = (
            math.inf if self.radius is None or self.run.operator.form.is_lifted else self.radius
        )
        if not exhausted and ledger.bound < wanted:
            return None
        self.checker = Hearing(self.run.operator)
        if ledger.bound < wanted and self._exact_rays is not None:
            # The horizon is one of norms, and a problem in mixed units may have a solution past it.
            with contextlib.suppress(*REFUSALS):
                exact = self._exact_rays(np.asarray(ledger.cut.y - ledger.x0))
                return self._on_ray if exact is not None and self.ends_on_ray(exact) else None
            return None
        move = np.asarray(ledger.cut.y - ledger.x0)
        self.move = move * (abs(move) > _SETTLED * abs(move).max()) if exhausted else None
        return self._claimed(max(self.scale, self._balanced_scale()))

    @cached_property
    def _exact_rays(self) -> Callable[[Array], Ray | None] | None:
        run = self.run
        return exact_rays(Subproblem(run.operator, run.x0, run.method.sigma, deadline=run.deadline))

    def _claimed(self, scale: float) -> float | None:
        """The radius of the ledger's cut, if that is far beyond this size, or the one asked for."""
        proven = self.run.ledger.proven_radius(self.checker)
        self.needed = _LEAST_RADIUS * scale if self.radius is None else self.radius
        if not proven >= self.needed or not proven or not self._still_monotone():
            return None
        return self.radius or two_digits(proven)

    def _triple_near(self, point: Array, like: EpsEnlargement) -> EpsEnlargement:
        """A triple at about `point`, with about the v of `like`."""
        operator = self.run.operator
        assert like.evidence is not None
        step = like.evidence.step
        if operator.form.terms.intervals is not None:
            inside = (
                point.ravel().clip(*operator.form.terms.intervals.domain()).reshape(point.shape)
            )
            return on_bounds(operator, inside, like.v, step)
        # Lengthen the step until the resolvent's rounding is no obstacle; F's alone must be.
        blur = EPS * operator.space.norm(point / step) / operator.space.norm(like.v)
        step = step * max(1.0, 1e4 * blur)
        force = operator.evaluate(operator.into_domain(point))
        return operator.triple(point + step * (like.v - force), step)

    def _follow(self, near: EpsEnlargement, far: EpsEnlargement) -> bool:
        """Take cuts along the ray through two triples; whether the pull outwards never eases."""
        operator, ledger = self.run.operator, self.run.ledger
        space, direction = operator.space, far.y - near.y
        pull, size = -space.inner(far.v, direction), space.norm(far.v)
        if not pull > 0.1 * size * space.norm(direction) or 100 * ledger.score < size:
            return False
        end = _FAR * max(space.norm(far.y) + space.norm(ledger.x0), 1.0)
        try:
            while space.norm(direction) < end:
                self.run.tick()
                direction, pull = 3 * direction, 3 * pull
                triple = self._along(far, direction)
                if triple is None:
                    return False
                self.run.observe(far, triple)
                residual, blur = space.norm(triple.v), operator.rounding.sensitivity(triple) / size
                eased = -space.inner(triple.v, direction) < (0.99 - min(3 * blur, 0.2)) * pull
                if eased or not residual <= 10 * size:
                    return False
                ledger.keep_cut(triple, residual)
                if blur >= _HORIZON:
                    return self._unobstructed(
                        far, max(end / space.norm(direction), 1.0) * direction
                    )
        except OVERFLOW:
            return False
        return True

    def _unobstructed(self, far: EpsEnlargement, move: Array) -> bool:
        """Past the horizon v is all rounding, but a bound across the ray would still show."""
        operator = self.run.operator
        # Entries that only settle, and do not run away, must not be magnified this much.
        settled = np.where(np.abs(move) > _SETTLED * np.abs(move).max(), move, 0.0)
        ends = (self._along(far, way) for way in (move, settled))
        return any(
            end is not None
            and operator.space.norm(end.v) <= 1e4 * operator.rounding.sensitivity(end)
            for end in ends
        )

    def _along(self, far: EpsEnlargement, move: Array) -> EpsEnlargement | None:
        """The triple that far from `far`, or None if B's domain ends before."""
        norm, triple = self.run.operator.space.norm, self._triple_near(far.y + move, far)
        return triple if norm(triple.y - far.y - move) <= 0.01 * norm(move) else None

    @cached_property
    def scale(self) -> float:
        """The size of the data in units of x: where a solution would be looked for."""
        operator, x0 = self.run.operator, self.run.x0
        norm = operator.space.norm
        try:
            triple = operator.triple(x0, 1.0)
        except OVERFLOW:
            return norm(x0)
        points, forces = operator.form.terms.data_sizes(triple.y, triple.v - forward_value(triple))
        scale = max(norm(x0), norm(abs(triple.y) + points))
        if operator.form.is_lifted:  # multipliers have the size of F, and x that of their forces
            scale = max(scale, norm(abs(forward_value(triple)) + forces))
        jacobian = jacobian_of(operator.forward, triple.y) if operator.form.is_affine else None
        slopes = None if jacobian is None else jacobian.column_norms
        if slopes is not None and slopes.any():
            force = np.abs(forward_value(triple)).ravel()
            scale = max(scale, float((force[slopes > 0] / slopes[slopes > 0]).max()))
        return scale

    def _balanced_scale(self) -> float:
        """The size of the largest multiplier that the data call for. A small row has a large
        one."""
        operator, x0 = self.run.operator, self.run.x0
        is_plain = operator.form.is_lifted and operator.form.is_affine
        jacobian = jacobian_of(operator.forward, x0) if is_plain else None
        if jacobian is None or not is_stored(jacobian):
            return 0.0
        scale, cut = equilibrate(jacobian), operator.form.layout[0]
        return float(abs(operator.evaluate(x0) * scale)[:cut].max() * scale[cut:].max(initial=0.0))

    def _is_surely_monotone(self) -> bool:
        """Whether F is a constant and B is the catalogue's sets, as in a linear or a conic
        program."""
        form = self.run.operator.form
        is_known = (term.is_set and not term.graph.believed for term in form.terms.terms)
        return isinstance(form.parts.forward, ConstantMap) and all(is_known)

    def _still_monotone(self) -> bool:
        """Look once more for a counterexample, as the whole proof rests on there being none."""
        run, operator = self.run, self.run.operator
        if self._is_surely_monotone():
            return True
        cut, best = run.ledger.cut, run.ledger.best
        assert cut is not None
        assert best is not None
        generator = probes()
        size = (
            operator.space.norm(run.x0) + operator.space.norm(operator.resolve(run.x0, 1.0)) or 1.0
        )
        moves = [
            size * 10.0**power * generator.standard_normal(operator.shape) for power in range(-2, 7)
        ]
        moves += [size * 10.0**power * way for way in self._least_direction() for power in (0, 4)]
        seen: deque[EpsEnlargement] = deque(maxlen=2)
        for move in (sign * move for move in moves for sign in (1, -1)):
            try:
                triple = operator.triple(run.x0 + move, 1.0)
                triple = (
                    operator.triple(triple.y, 1.0) if operator.form.terms.is_constraint else triple
                )
            except OVERFLOW:
                continue
            for other in (cut, best, *seen):
                run.observe(triple, other)
            seen.append(triple)
        return run.ledger.monotone

    def _least_direction(self) -> list[Array]:
        """For a stored matrix of moderate size, the direction in which it is least monotone."""
        operator = self.run.operator
        if not operator.form.is_affine or self.run.x0.size > _LARGEST_EIGENPROBLEM:
            return []
        jacobian = jacobian_of(operator.forward, self.run.x0)
        if jacobian is None or not jacobian.is_explicit:
            return []
        entries = jacobian.explicit() @ np.eye(self.run.x0.size)
        return [np.linalg.eigh(entries + entries.T)[1][:, 0].reshape(operator.shape)]
