"""Exact projection on {y : lower ≤ A y ≤ upper} for a sparse A.

The method of multipliers, with Newton steps and an exact line search inside, finds the active
rows. From then on its steps are iterative refinement of their equations. A point is returned only
when it meets the optimality conditions up to rounding.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.errors import InputError, MonotoneError
from monotone.sets.projectors import Equations, UnitRows

_PENALTIES = [1e2, 1e4, 1e6, 1e8, 1e10] + [1e12] * 30
_NEWTON_STEPS = 200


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
            y, multipliers = self._minimise(x, y, multipliers, penalty)
        raise self._failure()

    def _slack(self, x: Array, y: Array) -> Array:
        slack: Array = self.rounding * max(np.abs(x).max(initial=0), np.abs(y).max(initial=0))
        return slack

    def _is_optimal(self, x: Array, y: Array, multipliers: Array) -> bool:
        values = self.rows @ y
        allowed = values.clip(self.lower, self.upper)
        due = np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, allowed))
        if (np.abs(values - due) > self._slack(x, y)).any():
            return False
        terms = np.abs(x) + np.abs(y) + self._sizes @ np.abs(multipliers)
        imbalance = x - y - self._columns @ multipliers
        return bool(np.linalg.norm(imbalance) <= 100 * EPS * np.linalg.norm(terms))

    def _minimise(self, x: Array, y: Array, centre: Array, penalty: float) -> tuple[Array, Array]:
        """Minimise ‖y − x‖² + penalty · dist²(A y + centre/penalty, [lower, upper])."""
        shift = centre / penalty
        for _ in range(_NEWTON_STEPS):
            values, slack = self.rows @ y, self._slack(x, y)
            # A row with a multiplier stays active when only rounding says otherwise.
            high = values + shift > self.upper - slack * (centre > 0)
            low = values + shift < self.lower + slack * (centre < 0)
            active = np.flatnonzero(high | low | (self.lower == self.upper))
            multipliers = np.zeros(centre.size)
            multipliers[active] = centre[active]
            move, change = Equations(self.rows[active], 1 / penalty).solve(
                x - y - self._columns @ multipliers,
                (np.where(high, self.upper, self.lower) - values)[active],
            )
            multipliers[active] += change
            slopes = self.rows @ move
            reached = values + shift + slopes
            due = reached.clip(self.lower, self.upper)
            pulls = np.where(high, 1.0, -1.0) * multipliers < 0
            multipliers[pulls & (self.lower < self.upper)] = 0.0
            error = np.abs(reached - due - multipliers / penalty)
            if (error <= slack + self.rounding * np.abs(move).max() + 8 * EPS * abs(reached)).all():
                return y + move, multipliers
            length = self._line_search(y - x, move, values + shift, slopes, penalty)
            if length * np.abs(move).max() <= EPS * np.abs(y).max():
                break
            y = y + length * move
        return y, multipliers

    def _line_search(
        self, offset: Array, move: Array, values: Array, slopes: Array, penalty: float
    ) -> float:
        """The root of the piecewise linear derivative along `move`."""
        start, curvature = float(offset @ move), float(move @ move)

        def derivative(length: float) -> float:
            reached = values + length * slopes
            excess = reached - reached.clip(self.lower, self.upper)
            return start + length * curvature + penalty * float(excess @ slopes)

        moving = np.abs(slopes) > EPS * np.abs(slopes).max()
        kinks = ((np.stack([self.lower, self.upper]) - values)[:, moving] / slopes[moving]).ravel()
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
