"""Leave the interior: put a point on the bounds that seem to hold, and solve for the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from monotone.arrays import Array
from monotone.strategies.barrier.equations import PINNED
from monotone.strategies.barrier.field import Aim
from monotone.strategies.barrier.layout import Layout
from monotone.triples import EpsEnlargement

#: Each solve on an active set is a proximal step, and a few of them reach rounding.
_SOLVES = 8
#: The δ of those steps. Nothing else holds the free entries, so the factors need more than usual.
_DELTA = 1e-10


def snapped(layout: Layout, y: Array, active: Array) -> tuple[Array, Array]:
    """y with the `active` bounds met exactly, and which entries that pins."""
    held = layout.entry[layout.bounds][active]
    y, pinned = np.array(y), np.array(layout.fixed)
    y[held], pinned[held] = layout.edge[layout.bounds][active], True
    if layout.kinks.size:
        # An entry may leave its kink only to the side whose slope its force has reached.
        way = -layout.on_bounds(layout.sign[layout.bounds] * active)[layout.width :]
        y[layout.kinks] *= way * y[layout.kinks] > 0
    return y, pinned


def landed(layout: Layout, y: Array, active: Array) -> Array:
    """The same point, within all its bounds."""
    return layout.inside(snapped(layout, y, active)[0])


def polished(aim: Aim, y: Array, active: Array, rounds: int) -> Iterator[EpsEnlargement]:
    """Solve the equations of an active set, and correct the set by what they then violate."""
    field, layout, equations = aim.field, aim.field.layout, aim.field.equations
    for _ in range(rounds):
        aim.subproblem.tick()
        y, pinned = snapped(layout, y, active)
        if not field.is_affine:
            field.relinearise(aim.subproblem, y, field.force(y))
        with equations.at_least(_DELTA):
            equations.factor(aim.weights + PINNED * pinned / field.scale**2)
            before = math.inf
            for _ in range(_SOLVES):
                force = aim.pulled(field.exact_force(y), y)
                rest = np.where(pinned, 0.0, -force)
                size = float(np.linalg.norm(rest * field.scale))
                if not 0 < size < 0.5 * before:
                    break
                y, before = y + ~pinned * equations.solve(rest), size
        yield aim.triple(landed(layout, y, active))
        guess = np.where(active, layout.spread(force) > 0, layout.slack(y) < 0)
        if np.array_equal(guess, active):
            return
        active = guess


def pivoted(aim: Aim, earlier: EpsEnlargement) -> Iterator[EpsEnlargement]:
    """Try the active set of an earlier answer, and its neighbours, before starting cold."""
    layout, y = aim.field.layout, aim.field.variables(earlier.y)
    ends, at = (end[layout.width :] for end in (layout.lower, layout.upper)), y[layout.kinks]
    y[layout.width :] = np.select([at < 0, at > 0], list(ends), layout.inside(y)[layout.width :])
    active = layout.slack(y) == 0
    is_idle = np.zeros(layout.size, bool)
    is_idle[layout.width :] = at == 0
    return polished(aim, y, active & ~is_idle[layout.entry], rounds=5)
