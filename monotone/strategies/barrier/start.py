"""The first point of a path."""

from __future__ import annotations

import contextlib

import numpy as np

from monotone.arrays import Array
from monotone.strategies.barrier.field import Aim
from monotone.strategies.barrier.layout import Point
from monotone.strategies.search import OVERFLOW

#: What is this many times larger than the rest would only mislead the start.
_FAR = 1e4
#: The stiffness, in equilibrated units, that holds an entry with no bounds: F affine, and not.
_LOOSE, _CAUTIOUS = 1e-8, 1e-2


def first_point(aim: Aim, opening: Array) -> Point:
    """After Mehrotra: a least-squares point, with slacks and multipliers pushed well inside."""
    field, layout, scale = aim.field, aim.field.layout, aim.field.scale
    y, force = _rough_start(aim, opening)
    if not layout.degree:
        return Point(y, np.zeros(0), np.zeros(0))
    # A spring of unit stiffness, in equilibrated units, ties each bounded entry to its place.
    unit, bounds = scale[layout.entry], layout.bounds
    layout.move_to(Point(y, unit * layout.identity, layout.identity / unit))
    springs = np.full(layout.size, _LOOSE if field.is_affine else _CAUTIOUS)
    springs[layout.entry] = 0.0  # the cones' own scaling is their spring
    springs[layout.entry[bounds]] = 1.0
    field.equations.factor(aim.weights + springs / scale**2)
    move = field.equations.once(layout.movable(-aim.pulled(force, y)))
    if field.is_affine:
        return _pushed_inside(aim, y, move)

    # A nonlinear F may exist only within the bounds, so start there and stay there.
    size = float(np.abs(move / scale).mean()) + float(np.abs(y / scale).mean()) or 1.0
    margin = np.minimum(size * scale, (layout.upper - layout.lower) / 4)
    y = y.clip(layout.lower + margin, layout.upper - margin)
    lack = np.maximum(size * unit - _least(aim, layout.slack(y)), 0.0) * layout.identity
    lack[bounds] = 0.0
    y = y + layout.gather(lack)
    s, size = layout.slack(y), max(size, float(np.abs(field.force(y) * scale).mean()))
    return Point(y, s, layout.identity * size * np.minimum(1, size * unit / _least(aim, s)) / unit)


def _least(aim: Aim, s: Array) -> Array:
    return aim.field.layout.each(lambda cone, part: cone.least(part), s)


def _rough_start(aim: Aim, opening: Array) -> tuple[Array, Array]:
    """The opening's point and its force; or the centre's, if the opening has run far off."""
    field, layout = aim.field, aim.field.layout
    is_kinked = field.padded(field.expansion.bounds.inverted) > 0
    y, centre = (
        layout.inside(np.where(is_kinked, 0.0, at)) for at in (field.variables(opening), aim.centre)
    )
    force = field.force(y)
    with contextlib.suppress(*OVERFLOW):
        other = force if np.array_equal(y, centre) else field.force(centre)
        if np.linalg.norm(force * field.scale) > _FAR * np.linalg.norm(other * field.scale) > 0:
            y, force = centre, other
    own = y[layout.width :].copy()
    y[layout.width :] -= force[layout.kinks]  # each kink takes up what it can
    y = layout.inside(y)
    force[layout.kinks] += y[layout.width :] - own
    return y, force


def _pushed_inside(aim: Aim, y: Array, move: Array) -> Point:
    layout, scale = aim.field.layout, aim.field.scale
    unit, identity = scale[layout.entry], layout.identity
    s, z = layout.slack(y + move) / unit, -layout.spread(move) / unit
    size = max(float(np.abs(move / scale).max()), float(np.abs(y / scale).max()) * 1e-3) or 1.0
    # A bound that is far away would drag every other multiplier up with it.
    least_s, least_z = _least(aim, s), _least(aim, z)
    near = least_s <= max(_FAR * size, least_s.min())
    near[layout.bounds.stop :] = True
    s = s + (max(-1.5 * least_s.min(), 0.0) + 1e-2 * size) * identity
    z = z + (max(-1.5 * least_z[near].min(), 0.0) + 1e-2 * size) * identity
    counted = near * identity
    half = s[near] @ z[near] / 2
    s, z = s + half / (z @ counted) * identity, z + half / (s @ counted) * identity
    z = np.where(near, z, s[near] @ z[near] / counted.sum() / s)
    return Point(y + move, s * unit, z / unit)
