"""Exact projection on {y : lower ≤ A y ≤ upper} for a sparse A.

The method of multipliers, with Newton steps and an exact line search inside, finds the active
rows. From then on its steps are iterative refinement of their equations. A point is returned only
when it meets the optimality conditions up to rounding.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.errors import InputError, MonotoneError
from monotone.sets.projectors import Equations, UnitRows

# The last ones serve points so far away that the polyhedron is lost in their rounding.
_PENALTIES = [1e2, 1e4, 1e6, 1e8, 1e10] + [1e12] * 3 + [1e14] * 4 + [1e15] * 20
_NEWTON_STEPS = 200
_INEXACTNESS = 1e-3


class Inequalities:
    """lower ≤ A diag(stretch) y ≤ upper, with each row scaled to length one."""

    def __init__(self, entries: Any, lower: Array, upper: Array, stretch: Array) -> None:
        scaled = UnitRows(entries, stretch)
        self.rows, self.rounding = scaled.entries, scaled.rounding
        self._columns = self.rows.T
        self._sizes = abs(self._columns)
        self.lower, self.upper = lower / scaled.lengths, upper / scaled.lengths

    def violation(self, y: Array) -> Array:
        """The distance of `y` from each row's slab."""
        values = self.rows @ y
        distances: Array = np.abs(values - values.clip(self.lower, self.upper))
        return distances

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """The projection of `x`, and the multipliers of the rows."""
        y, multipliers = x.copy(), np.zeros(self.lower.size)
        for penalty in _PENALTIES:
            if self._is_optimal(x, y, multipliers):
                return y, multipliers
            # Dependent rows can give an exactly zero pivot under the largest penalties.
            with contextlib.suppress(RuntimeError):
                y, multipliers = self._minimise(x, y, multipliers, penalty)
        raise self._failure()

    def _is_optimal(self, x: Array, y: Array, multipliers: Array) -> bool:
        values = self.rows @ y
        allowed = values.clip(self.lower, self.upper)
        due = np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, allowed))
        size = max(np.abs(x).max(initial=0.0), np.abs(y).max(initial=0.0))
        if (np.abs(values - due) > self.rounding * size).any():
            return False
        terms = np.abs(x) + np.abs(y) + self._sizes @ np.abs(multipliers)
        imbalance = x - y - self._columns @ multipliers
        return bool(np.linalg.norm(imbalance) <= 100 * EPS * np.linalg.norm(terms))

    def _minimise(self, x: Array, y: Array, centre: Array, penalty: float) -> tuple[Array, Array]:
        """Minimise ‖z − x‖² + penalty · dist²(A z + centre/penalty, [lower, upper]), from z = y."""
        # Bounds are kept relative to the iterate, so that rows near them keep all their digits.
        values, shift = self.rows @ y, centre / penalty
        below, above = self.lower - values - shift, self.upper - values - shift
        pull, equations = x - y, self.lower == self.upper
        for _ in range(_NEWTON_STEPS):
            sides = np.where(above <= 0, 1.0, np.where(below >= 0, -1.0, 0.0))
            active = np.flatnonzero(sides)
            multipliers = centre * np.abs(sides)
            move, change = Equations(self.rows[active], 1 / penalty).solve(
                pull - self._columns @ multipliers,
                (np.where(sides > 0, above, below) + shift)[active],
            )
            multipliers[active] += change
            slopes = self.rows @ move
            released = (sides * multipliers < 0) & ~equations
            # Rows that change sides by a hair can wait for the next round, or are only rounding.
            hair = _INEXACTNESS * np.abs(change).max(initial=0.0)
            wrong = np.abs(multipliers[released]) > hair + EPS * np.abs(pull).max()
            multipliers[released] = 0.0
            overshoot = np.abs(slopes - slopes.clip(below, above))[sides == 0]
            if not wrong.any() and (overshoot <= hair / penalty + EPS * np.abs(y).max()).all():
                return y + move, multipliers
            length = _line_search(pull, move, slopes, below, above, penalty)
            if length == 0:
                break
            y, pull = y + length * move, pull - length * move
            below, above = below - length * slopes, above - length * slopes
        return y, multipliers

    def _failure(self) -> MonotoneError:
        from scipy.optimize import LinearConstraint, milp  # slow to import, and seldom needed

        constraint = LinearConstraint(self.rows, self.lower, self.upper)
        cost = np.zeros(self.rows.shape[1])
        if milp(cost, constraints=constraint, bounds=(-np.inf, np.inf)).status == 2:
            return InputError(
                "The polyhedron is empty: no point meets all its rows, so there is no projection. "
                "Check lower and upper against the matrix."
            )
        return MonotoneError(
            "The projection on the polyhedron did not reach rounding level: it is empty by a very "
            "thin margin, or has nearly parallel rows. Widen the bounds or rescale the variables."
        )


def _line_search(
    pull: Array, move: Array, slopes: Array, below: Array, above: Array, penalty: float
) -> float:
    """The root of the piecewise linear derivative along `move`."""
    start, curvature = -float(pull @ move), float(move @ move)

    def derivative(length: float) -> float:
        reached = length * slopes
        excess = reached - reached.clip(below, above)
        return start + length * curvature + penalty * float(excess @ slopes)

    moving = np.abs(slopes) > EPS * np.abs(slopes).max()
    kinks = (np.stack([below, above])[:, moving] / slopes[moving]).ravel()
    kinks = np.sort(np.append(kinks[(kinks > 0) & (kinks < np.inf)], 0.0))
    kinks = np.append(kinks, 2 * kinks[-1] + 1)
    low, high = 0, kinks.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if derivative(kinks[middle]) < 0 else (low, middle)
    before, after = derivative(kinks[low]), derivative(kinks[high])
    if not before < min(after, 0.0):
        return float(kinks[low])
    return float(kinks[low] + (kinks[high] - kinks[low]) * before / (before - after))
