"""The laws that tie a prox or a projection to the values of its function or set."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from monotone.arrays import Array
from monotone.sets.base import ConvexSet
from monotone.testing.resolvents import ResolventLaws, Sample

Value = Callable[[Array], float | None]


def check_membership(laws: ResolventLaws, convex_set: ConvexSet) -> None:
    """Members stay where they are, and `contains` tells them from other points."""
    probe, norm = laws.probe, laws.probe.space.norm
    neighbours = itertools.pairwise([*laws.samples, laws.samples[0]])
    for one, other in neighbours:
        # A convex set holds every mixture of two projections, and those reach its interior.
        for share in (0.0, 0.5, probe.random.random()):
            member = laws.sample(one.y + share * (other.y - one.y), 1.0)
            miss = norm(member.y - member.x)
            probe.require(
                miss <= probe.tol * (one.size + other.size),
                "fixed points",
                f"x is a projection, or lies between two, so it is in the set; yet it is moved by "
                f"{miss:.3g}. Are interior points returned unchanged?",
                x=member.x,
                projection=member.y,
            )
    for one in laws.samples:
        found = {"x": one.x, "projection": one.y}
        accepted = convex_set.contains(one.y.copy())
        probe.require(accepted, "membership", "contains rejects the projection of x.", **found)
        if norm(one.v) > math.sqrt(probe.tol) * one.size:
            finding = f"contains accepts x, but the projection moves it by {norm(one.v):.3g}."
            probe.require(not convex_set.contains(one.x.copy()), "fixed points", finding, **found)


def check_definition(laws: ResolventLaws, value: Value, modulus: float) -> None:
    """f(z) ≥ f(y) + ⟨(x − y)/step, z − y⟩ + μ‖z − y‖²/2 for y = prox(x, step) and every z."""
    probe, space = laws.probe, laws.probe.space
    values = [value(one.y.copy()) for one in laws.samples]
    for one, height in zip(laws.samples, values, strict=True):
        if height is None:
            return
        finding = f"the value at y = prox(x, step) is {height}, but y must be in the domain."
        found = {"x": one.x, "step": one.step, "y": one.y}
        probe.require(math.isfinite(height), "its value", finding, **found)
        # An error in y shows against points close by, above all those that other steps give.
        close = [laws.sample(one.x, one.step * factor) for factor in (0.8, 1.25)]
        close.append(laws.nearby(one))
        rivals = [(other, value(other.y.copy())) for other in close]
        rivals += [*zip(laws.samples, values, strict=True)][:: len(laws.steps) + 1]
        for other, level in rivals:
            assert level is not None
            apart = space.norm(other.y - one.y)
            bound = height + space.inner(one.v, other.y - one.y) + modulus * apart**2 / 2
            slack = abs(level) + _noise(one, height, laws) + _noise(other, 0.0, laws)
            slack += (one.size + other.size) * (
                space.norm(one.v) + apart * (1 / one.step + modulus)
            )
            if not level >= bound - probe.tol * slack:
                probe.fail(
                    "the prox's defining inequality",
                    f"f(z) is {level:.9g}, below the {bound:.9g} that y = prox(x, step) implies. "
                    "The prox and the value describe different functions, or f is not as convex "
                    "as declared.",
                    **found,
                    z=other.y,
                )


def _noise(one: Sample, height: float, laws: ResolventLaws) -> float:
    return abs(height) + one.size * (laws.probe.space.norm(one.v) + one.size / one.step)


def check_conjugate(laws: ResolventLaws, value: Value, conjugate: Value, law: str) -> None:
    """f(y) + f*(v) = ⟨v, y⟩ for v ∈ ∂f(y), and ≥ for any v."""
    probe, space = laws.probe, laws.probe.space
    outside, sloped = [], [one for one in laws.samples if one.v.any()]
    for one in laws.samples:
        height = value(one.y.copy())
        for v in (one.v, np.asarray(2 * one.v), probe.point(probe.scales[0])):
            dual = conjugate(v.copy())
            if height is None or dual is None:
                return
            if dual == math.inf:
                outside += [one] * (v is one.v)  # rounding can put one v there, but not all
                continue
            gap = height + dual - space.inner(v, one.y)
            slack = probe.tol * (abs(dual) + _noise(one, height, laws) + one.size * space.norm(v))
            probe.require(
                gap >= -slack and (gap <= slack or v is not one.v),
                law,
                f"f(y) + f*(v) − ⟨v, y⟩ is {gap:.3g}. It must be ≥ 0, and 0 if v = (x − y)/step.",
                x=one.x,
                step=one.step,
                y=one.y,
                v=v,
            )
    if outside and len(outside) >= len(sloped):
        one, finding = (
            outside[0],
            "it is infinite at every v = (x − y)/step, where it must be finite.",
        )
        probe.fail(law, finding, x=one.x, step=one.step, y=one.y, v=one.v)
