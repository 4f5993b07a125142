"""Tell from the direction in which the iterates run away that an affine problem has no solution.

A ray is a direction d that stays within the bounds, along which the bounds bear all the change
M d in the force, and against which the force never stops pushing. Each entry of M d that they do
not bear, the leak, must be rounding beside its own terms. A solution that is merely far away fails
that test in any units, and so do large multipliers.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, probes
from monotone.steps.admission import aiming_at
from monotone.strategies.barrier.equations import PINNED
from monotone.strategies.barrier.field import Aim
from monotone.strategies.base import Ray

#: A direction is worth mending once it clears this many times the first point's size, and again
#: each time that it has cleared this many times more.
_PROMISING = 30.0
#: Failing that, it is mended again after this many looks, up to this many attempts in all.
_WAIT, _ATTEMPTS = 3, 6
#: The attempts take turns to drop the entries below these shares of the leak's root.
_PRUNINGS = 1.0, 1e-3, 0.0
#: The share of its terms below which a leak is rounding.
_EXACT = 1e-13
#: Shares of the data: below the first a push is rounding, and above the second no default
#: tolerance would forgive it.
_NO_PUSH, _CLEAR_PUSH = 1e-12, 1e-7
#: The stiffness in the steps that mend a direction, in equilibrated units: of its largest entry,
#: and of one that leaks. Both are weak beside M, so that a few steps reach rounding.
_GENTLE, _LOOSE = 1e-7, 1e-10
#: An entry that those steps shrink to this share was no part of the ray.
_COLLAPSED = 1e-2
_ROUNDS, _SOLVES = 6, 3
#: The share of the push that rounding may take at the cut.
_SPARE = 1e-3


class _Guess(NamedTuple):
    #: The largest entry is one unit.
    way: Array
    #: M d, as what the bounds bear and the leak.
    borne: Array
    leak: Array
    #: A point on the bounds that bear it, and how hard the force there pushes along d.
    anchor: Array
    push: float


class Runaway:
    """Looks at the directions of one path."""

    def __init__(self, aim: Aim, first: Array) -> None:
        self.aim, self.field, self.layout = aim, aim.field, aim.field.layout
        layout, self.scale = self.layout, aim.field.scale
        self._base = layout.inside(aim.centre)
        # In a minimisation either x runs away or the multipliers do, each side on its own.
        is_split = (layout.sides < 0).any() and self.field.operator.form.has_objective()
        self._parts = (
            [layout.sides < 0, layout.sides > 0] if is_split else [layout.sides < math.inf]
        )
        size = float(np.linalg.norm((first - self._base) / self.scale))
        #: Whether the latest directions were so far from a ray that the next will be too.
        self.is_unlikely = False
        self._least_radius, self.attempts = _PROMISING * size, 0
        self._wanted, self._waited = (
            [start] * len(self._parts) for start in (_PROMISING * size, 0.0)
        )

    def along(self, directions: tuple[Array, ...]) -> Ray | None:
        """A ray, if one of the `directions` can be mended into one."""
        self.is_unlikely = True
        for number, part in enumerate(self._parts):
            ray = max((self._guess(part * way) for way in directions), key=self._radius)
            radius = self._radius(ray)
            self.is_unlikely &= _PROMISING * radius < self._least_radius
            self._waited[number] += radius > self._least_radius
            is_due = self._waited[number] > _WAIT and self.attempts < _ATTEMPTS
            if radius > self._wanted[number] or is_due:
                self._wanted[number], self._waited[number] = _PROMISING * min(radius, 1e100), 0
                exact = self._mended(ray, part, _PRUNINGS[self.attempts % len(_PRUNINGS)])
                self.attempts += 1
                if exact is not None and self._is_firm(exact):
                    return self._cut(exact)
        return None

    def confirmed(self, direction: Array) -> Ray | None:
        """The same for one direction that another strategy has found, with every attempt."""
        for part, pruning in itertools.product(self._parts, _PRUNINGS):
            exact = self._mended(self._guess(part * direction), part, pruning)
            if exact is not None and self._is_firm(exact):
                return self._cut(exact)
        return None

    def _guess(self, direction: Array) -> _Guess:
        layout = self.layout
        way = layout.receding(direction)
        way /= float(abs(way / self.scale).max()) or 1.0
        change = self.field.equations.apply(way)
        borne, anchor = layout.bearing(change, way, self._base)
        return _Guess(way, borne, change - borne, anchor, -float(way @ self.field.force(anchor)))

    def _radius(self, ray: _Guess) -> float:
        """About how far from the anchor, in equilibrated units, a solution must be."""
        return ray.push / (float(np.linalg.norm(ray.leak * self.scale)) or 1e-300)

    def _terms(self, y: Array) -> Array:
        """About |M| |y|."""
        shakes = probes().standard_normal((3, y.size)) * self.layout.level(abs(y))
        return self.layout.level(np.hypot.reduce([self.field.equations.apply(x) for x in shakes]))

    def _mended(self, ray: _Guess, part: Array, pruning: float) -> _Guess | None:
        """Close the leaks, and drop the entries that only came along."""
        least = pruning * math.sqrt(abs(ray.leak * self.scale).max())
        if self.layout.blocks:  # towards the edge of a cone the steps only crawl
            pruned, least = self._guess(ray.way * (abs(ray.way) > 10 * least * self.scale)), 0.0
            ray = max(ray, pruned, key=self._radius)
        for _ in range(_ROUNDS):
            if (abs(ray.leak) <= _EXACT * self._terms(ray.way)).all():
                return ray
            if not ray.push > 0:
                return None
            self.aim.subproblem.tick()
            sizes, least = self._sizes(ray.way) * (self._sizes(ray.way) > least), 0.0
            way = self._sealed(ray, sizes, part)
            ray = self._guess(way * (self._sizes(way) > np.maximum(_COLLAPSED * sizes, EPS)))
        return None

    def _sizes(self, way: Array) -> Array:
        return self.layout.level(abs(way) / self.scale)

    def _sealed(self, ray: _Guess, sizes: Array, part: Array) -> Array:
        """Proximal steps against the leaks. Each entry of d, and of what is borne, gives way in
        proportion to its size, so as to keep its sign. Cones do so by the path's own scaling."""
        equations, layout, runs = self.field.equations, self.layout, sizes > 0
        way, stiffness = ray.way * runs, _LOOSE + abs(ray.borne) * self.scale / _GENTLE
        stiffness[runs] = _GENTLE / sizes[runs]
        is_held = part & ~runs & ~layout.in_cones & (len(self._parts) > 1)
        with equations.at_least(0.0):
            if not layout.blocks:
                equations.factor(np.where(is_held, PINNED, stiffness) / self.scale**2)
            for _ in range(_SOLVES):
                leak = equations.apply(way)
                leak -= layout.bearing(leak, ray.way, self._base)[0] * (ray.borne != 0)
                way -= (part & ~is_held) * equations.solve(layout.movable(~is_held * leak))
        return np.asarray(way)

    def _is_firm(self, ray: _Guess) -> bool:
        """Whether the push is more than rounding, and more than the run's tolerance forgives."""
        subproblem, force = self.aim.subproblem, self.field.force(0 * ray.way)
        data = float(abs(ray.way) @ abs(force) + abs(ray.borne) @ abs(ray.anchor))
        least_residual = ray.push / (
            float(np.linalg.norm(ray.way[: subproblem.w.size])) or math.inf
        )
        is_clear = subproblem._is_judged_by_entry and ray.push > _CLEAR_PUSH * data
        return ray.push > _NO_PUSH * data and (is_clear or least_residual > subproblem.tol)

    def _cut(self, ray: _Guess) -> Ray:
        """The triple so far out that the rounding of M y is as large as the force."""
        field = self.field
        force = field.force(ray.anchor)
        # M may be monotone only to within rounding, which must not eat up the push.
        curvature = float(abs(ray.way) @ self._terms(ray.way))
        length = float(np.linalg.norm(force * self.scale))
        length = min(length, _SPARE * ray.push / curvature if curvature else math.inf) / EPS
        y, shape, size = ray.anchor + length * ray.way, field.operator.shape, field.expansion.size
        move = length * ray.way[:size].reshape(shape)
        if field.operator.form.terms.intervals is not None:
            return Ray(field.triple(y, 0.0), move)
        wanted = (force + length * ray.leak)[:size].reshape(shape)
        return Ray(aiming_at(field.operator, field.point(y), wanted), move)
