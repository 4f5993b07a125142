"""How far each entry may follow a linear model of F.

An exponential can be flat in one entry and steep in the next by hundreds of digits, so no one
step length serves both. Each entry is judged by how its own output strays from the model.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from monotone.arrays import EPS, Array
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, forward_value

#: A radius that is too long costs evaluations, and one too short factorisations; so start long.
_FIRST = 1e3
#: What a failed move is cut to.
_CUT = 0.25
#: Enough cuts to cross the sixteen digits of a number twice.
_TRIALS = 55
#: Logarithms and powers end at zero or at a bound. A move that failed goes this share of the way.
_APPROACH = 0.9
#: A move of over this many times an entry's size is the first suspect for an overflow.
_LEAP = 10.0
#: A Newton step down a power or an exponential leaves at least a quarter of the error.
_LAG = 0.2


@attrs.frozen(eq=False)
class Model:
    """F near the y of a triple. All arrays are flat."""

    y: Array
    force: Array
    #: What is to be brought to zero.
    error: Array
    #: F′, and the sizes of its entries.
    entries: Any
    sizes: Any
    #: About 1/slope for each entry.
    steps: Array

    def miss(self, trial: EpsEnlargement) -> tuple[Array, Array]:
        """What the model failed to predict at `trial`, and the size of what it did predict."""
        move = trial.y.ravel() - self.y
        miss = forward_value(trial).ravel() - self.force - self.entries @ move
        rounding = 1e3 * EPS * (np.abs(self.force) + self.sizes @ np.abs(self.y))
        return miss, np.maximum(np.abs(self.error), self.sizes @ np.abs(move)) + rounding

    def weighed(self, error: Array) -> float:
        """The length of an error, in units that favour no entry."""
        return float(np.linalg.norm(np.sqrt(self.steps) * error.ravel()))


class Radii:
    """Shortens the moves that overshoot, and lengthens those that keep falling short."""

    def __init__(self, y: Array, bounds: tuple[Array, Array]) -> None:
        self.bounds = bounds
        self.radius = np.full(y.size, _FIRST * max(float(np.abs(y).max()), 1.0))
        self._boost = np.ones(y.size)
        #: The entries in which F has shown itself smooth on the way to zero.
        self._may_cross = np.zeros(y.size, bool)

    def search(
        self, model: Model, newton: Array, visit: Callable[[Array], EpsEnlargement]
    ) -> EpsEnlargement | None:
        """The triple after a step like `newton`. `visit` gives the triple at a flat point."""
        self._boost[newton * model.error >= 0] = 1.0
        trial = self._by_entry(model, (self._boost * newton).clip(-self.radius, self.radius), visit)
        if trial is None:
            self._boost[:] = 1.0
            return self._as_one(model, newton, visit)
        self._learn(model, newton, trial)
        return trial

    def _by_entry(
        self, model: Model, move: Array, visit: Callable[[Array], EpsEnlargement]
    ) -> EpsEnlargement | None:
        """Cut the moves of the entries that overshoot. None if they are not the ones to blame."""
        y, cut = model.y, np.zeros(move.size, bool)
        before = np.full(move.size, np.inf)
        move = (y + move).clip(*self.bounds) - y
        for _ in range(_TRIALS):
            try:
                trial = visit(y + move)
            except OVERFLOW:
                move = self._retreat(y, move)
                continue
            miss, size = model.miss(trial)
            excess = miss * np.sign(move)
            worse = (self._boost > 1) & (trial.v.ravel() * np.sign(move) > np.abs(model.error))
            over = (excess > 0.9 * size) | worse
            if not over.any():
                self.radius = np.where(cut, np.abs(move), self.radius.clip(4 * np.abs(move)))
                self._boost[cut] = 1.0
                return trial
            if (over & ~worse & (excess > 0.99 * before)).any():
                return None
            guarded = self._guarded(y, move)
            shorter = np.where((guarded == move) | self._may_cross, _CUT * move, guarded)
            move, cut = np.where(over, shorter, move), cut | over
            before = np.where(over & ~worse, excess, np.inf)
        return None

    def _retreat(self, y: Array, move: Array) -> Array:
        """A shorter move after F failed. It does not say where, so likely causes go first."""
        leap = _LEAP * np.maximum(np.abs(y), 1.0)
        guarded = self._guarded(y, move)
        for shorter in (move.clip(-leap, leap), np.where(self._may_cross, move, guarded), guarded):
            if not np.array_equal(shorter, move):
                return np.asarray(shorter)
        return _CUT * move

    def _guarded(self, y: Array, move: Array) -> Array:
        """The move, stopped short of zero and of the bounds."""
        lower, upper = self.bounds
        below = y - np.where(y > 0, np.maximum(lower, 0.0), lower)
        above = np.where(y < 0, np.minimum(upper, 0.0), upper) - y
        return np.asarray(move.clip(-_APPROACH * below, _APPROACH * above))

    def _as_one(
        self, model: Model, move: Array, visit: Callable[[Array], EpsEnlargement]
    ) -> EpsEnlargement | None:
        """A plain line search, for an F whose curvature ties entries together."""
        allowed = 0.5 * model.weighed(model.error)
        for cuts in range(_TRIALS):
            try:
                trial = visit(model.y + move)
            except OVERFLOW:
                move = _CUT * move
                continue
            if model.weighed(model.miss(trial)[0]) <= allowed:
                longest = 2 * np.abs(move).max()
                self.radius = np.full(move.size, longest) if cuts else self.radius.clip(longest)
                return trial
            move = 0.5 * move
        return None

    def _learn(self, model: Model, newton: Array, trial: EpsEnlargement) -> None:
        """Double the next move of the entries whose slope fell away under them."""
        move = trial.y.ravel() - model.y
        own = model.entries.diagonal()
        acts_alone = np.abs(own * newton + model.error) < 0.5 * np.abs(model.error)
        miss, arrival = model.miss(trial)[0], trial.y.ravel()
        lagged = -miss * np.sign(move) > _LAG * np.abs(own * move)
        is_smooth = (np.abs(arrival) < np.abs(move)) & (np.abs(miss) < _LAG * np.abs(own * move))
        self._may_cross |= is_smooth | (arrival * model.y < 0)
        same_side = np.sign(trial.v.ravel()) == np.sign(model.error)
        self._boost = np.where(acts_alone & lagged & same_side, 2 * self._boost, 1.0)
