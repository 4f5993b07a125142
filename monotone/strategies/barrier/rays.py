"""Tell from the direction in which the iterates run away that an affine problem has no solution.

A ray is a direction d that stays within the bounds, along which the bounds bear all the change
M d in the force, and against which the force never stops pushing. Each entry of M d that they do
not bear, the leak, must be rounding beside its own terms. A solution that is merely far away fails
that test in any units, and so do large multipliers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, probes
from monotone.steps.admission import aiming_at
from monotone.strategies.barrier.active_sets import PINNED
from monotone.strategies.barrier.equations import K
from monotone.strategies.barrier.field import Aim
from monotone.triples import EpsEnlargement

#: A direction is worth mending once it clears this many times the first point's size, and again
#: each time that it has cleared this many times more.
_PROMISING = K("PR", 30.0)
#: The share of its terms below which a leak is rounding.
_EXACT = 1e-13
#: Shares of the data: below the first a push is rounding, and above the second no default
#: tolerance would forgive it.
_NO_PUSH, _CLEAR_PUSH = 1e-12, 1e-7
#: The stiffness, in equilibrated units, of the proximal steps that mend a direction.
_GENTLE = K("GE", 1e-7)
#: An entry that those steps shrink to this share was no part of the ray.
_COLLAPSED = K("CO", 1e-3)
#: The share of the push that rounding may take at the cut.
_SPARE = 1e-3
_ROUNDS, _SOLVES = int(K("RO", 6)), 3
V = K("V", 0)


class _Ray(NamedTuple):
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
        self._wanted = [_PROMISING * size] * len(self._parts)

    def cut_along(self, directions: tuple[Array, ...]) -> EpsEnlargement | None:
        """A triple far out on a ray, if one of the `directions` can be mended into one."""
        for number, part in enumerate(self._parts):
            ray = max((self._ray(part * way) for way in directions), key=self._radius)
            if V:
                print(f"[{self._radius(ray) / self._wanted[number]:.0e}]", end=" ")
            if self._radius(ray) > self._wanted[number]:
                self._wanted[number] = _PROMISING * min(self._radius(ray), 1e100)
                exact = self._mended(ray, part)
                if exact is not None and self._is_firm(exact):
                    return self._cut(exact)
        return None

    def _ray(self, direction: Array) -> _Ray:
        layout = self.layout
        way = layout.receding(direction)
        way /= float(abs(way / self.scale).max()) or 1.0
        change = self.field.equations.apply(way)
        borne, anchor = layout.bearing(change, way, self._base)
        return _Ray(way, borne, change - borne, anchor, -float(way @ self.field.force(anchor)))

    def _radius(self, ray: _Ray) -> float:
        """About how far from the anchor, in equilibrated units, a solution must be."""
        return ray.push / (float(np.linalg.norm(ray.leak * self.scale)) or 1e-300)

    def _terms(self, y: Array) -> Array:
        """About |M| |y|."""
        shakes = probes().standard_normal((3, y.size)) * self.layout.level(abs(y))
        return self.layout.level(np.hypot.reduce([self.field.equations.apply(x) for x in shakes]))

    def _mended(self, ray: _Ray, part: Array) -> _Ray | None:
        """Proximal steps for M d = 0, on the entries that run away and on those that leak."""
        equations, scale = self.field.equations, self.scale
        is_leaky = np.zeros(scale.size, bool)
        blur = math.sqrt(float(abs(ray.leak * scale).max()))
        for k in range(_ROUNDS):
            terms = self._terms(ray.way)
            if V:
                print(
                    f"\n   round {k} support {np.count_nonzero(ray.way)} leaks {(abs(ray.leak) > _EXACT * terms).sum()} {abs(ray.leak * scale).max():.1e} push {ray.push:.1e}",
                    end=" ",
                )
            if (abs(ray.leak) <= _EXACT * terms).all():
                return ray
            if not ray.push > 0:
                return None
            self.aim.subproblem.tick()
            sizes, way = self.layout.level(abs(ray.way) / scale), np.array(ray.way)
            if not k and not self.layout.blocks:
                way *= sizes > K("TH", 0) * blur
            is_leaky |= abs(ray.borne) <= K("TB", 1e-9) * terms
            is_held = np.where(part, way == 0, ~is_leaky) & ~self.layout.in_cones
            stiffness = _GENTLE / np.where(way == 0, 1.0, sizes) ** K("PW", 1)
            with equations.at_least(0.0):
                if not self.layout.blocks:
                    equations.factor(np.where(is_held, PINNED, stiffness) / scale**2)
                for _ in range(_SOLVES):
                    leak = equations.apply(way) - (ray.borne if self.layout.blocks else 0.0)
                    way -= (part & ~is_held) * equations.solve(self.layout.movable(~is_held * leak))
            is_kept = self.layout.level(abs(way)) > np.maximum(_COLLAPSED * sizes, EPS) * scale
            ray = self._ray(way * is_kept)
        return None

    def _is_firm(self, ray: _Ray) -> bool:
        """Whether the push is more than rounding, and more than the run's tolerance forgives."""
        subproblem, force = self.aim.subproblem, self.field.force(0 * ray.way)
        data = float(abs(ray.way) @ abs(force) + abs(ray.borne) @ abs(ray.anchor))
        least_residual = ray.push / (
            float(np.linalg.norm(ray.way[: subproblem.w.size])) or math.inf
        )
        is_clear = subproblem._is_judged_by_entry and ray.push > _CLEAR_PUSH * data
        if V:
            print("firm", ray.push / data, least_residual)
        return ray.push > _NO_PUSH * data and (is_clear or least_residual > subproblem.tol)

    def _cut(self, ray: _Ray) -> EpsEnlargement:
        """The triple so far out that the rounding of M y is as large as the force."""
        field = self.field
        force = field.force(ray.anchor)
        # M may be monotone only to within rounding, which must not eat up the push.
        curvature = float(abs(ray.way) @ self._terms(ray.way))
        length = float(np.linalg.norm(force * self.scale))
        length = min(length, _SPARE * ray.push / curvature if curvature else math.inf) / EPS
        y = ray.anchor + length * ray.way
        if field.operator.form.terms.intervals is not None:
            return field.triple(y, 0.0)
        wanted = (force + length * ray.leak)[: field.expansion.size]
        return aiming_at(field.operator, field.point(y), wanted.reshape(field.operator.shape))
