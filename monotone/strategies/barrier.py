"""Mehrotra's predictor–corrector iteration for F + ρ(· − w) + B, where B is made of bounds.

Each entry pairs a value p in its interval with a normal d = Σ ∓z, one multiplier z for each finite
bound, whose slack is s. Where B is a normal cone, y = p and b = d; where it is inverted, y = d and
b = p. Either way Newton's equations reduce to (F′ + ρ + a positive diagonal) Δy = rhs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.linear.matrix import Matrix
from monotone.linear.systems import Border, ShiftedSystem, Solve

#: The least diagonal, in equilibrated units, for factors without pivoting and with it.
_QUICK_FLOOR, _CAREFUL_FLOOR = 1e-9, 1e-13


class Layout:
    """The bounds of B as flat lists, and the entries that are not fixed from the start."""

    def __init__(self, bounds: Pieces) -> None:
        lower, upper, inverted = bounds.lower, bounds.upper, bounds.inverted
        self.bounds, self.size, self.inverted = bounds, lower.size, inverted
        equal = lower == upper
        below = np.flatnonzero(np.isfinite(lower) & ~equal)
        above = np.flatnonzero(np.isfinite(upper) & ~equal)
        self.entry = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self.bound = np.concatenate([lower[below], upper[above]])
        bounded = np.bincount(self.entry, minlength=self.size) > 0
        #: Entries whose y is known: a fixed variable, or the multiplier of a row with no bounds.
        self.fixed = np.where(inverted, ~bounded & ~equal, equal)
        #: Inverted entries with room between their bounds: inequality rows.
        self.rows = inverted & bounded
        self.index = np.flatnonzero(~self.fixed) if self.fixed.any() else None
        self.domain = bounds.domain()
        self.sums: Any = bounds.sums
        self.border = None
        if self.sums is not None:
            columns = sp.csr_array(self.sums.T)[~self.fixed]
            self.border = Border(columns, columns, sp.csr_array((columns.shape[1],) * 2))

    def gather(self, values: Array) -> Array:
        """For each entry, the sum of `values` over its bounds."""
        return np.bincount(self.entry, values, self.size)


class Point(NamedTuple):
    """An iterate, or a direction; `nu` holds the multipliers of the sums."""

    y: Array
    p: Array
    s: Array
    z: Array
    nu: Array

    def moved(self, direction: Point, length: float) -> Point:
        """This point plus `length` times `direction`."""
        return Point(*(mine + length * step for mine, step in zip(self, direction, strict=True)))

    def room(self, direction: Point) -> float:
        """The step along `direction` at which a slack or a multiplier reaches zero."""
        fall = max(
            (-direction.s / self.s).max(initial=0.0), (-direction.z / self.z).max(initial=0.0)
        )
        return 1 / fall if fall > 0 else np.inf


class Equations:
    """Solves (M + diag(shift)) Δy + sumsᵀ Δν = rhs, sums Δy = rest, with the fixed entries out."""

    def __init__(self, layout: Layout, matrix: Matrix, system: ShiftedSystem, scale: Array) -> None:
        self.layout, self.matrix, self.system, self.scale = layout, matrix, system, scale
        self.careful = False
        self._solve: Solve = np.array
        self._shift = self._weight = np.zeros(0)

    def factor(self, shift: Array) -> None:
        """Factorise for this diagonal, plus a little that :meth:`solve` refines away."""
        layout, square = self.layout, self.scale**2
        padded = np.maximum(shift, (_CAREFUL_FLOOR if self.careful else _QUICK_FLOOR) / square)
        self._shift = shift
        # Where the diagonal is huge, so is the rounding, and it does no harm.
        self._weight = ~layout.fixed * self.scale / (1 + shift * square)
        kept = padded if layout.index is None else padded[layout.index]
        try:
            self._solve = self.system.factor(kept, layout.index, layout.border, self.careful)
        except np.linalg.LinAlgError:
            if self.careful:
                raise
            self.careful = True
            self.factor(shift)

    def _once(self, rhs: Array, rest: Array) -> tuple[Array, Array]:
        index = self.layout.index
        own = rhs if index is None else rhs[index]
        both = self._solve(np.concatenate([own, rest]) if rest.size else own)
        if index is None:
            return both[: own.size], both[own.size :]
        move = np.zeros(rhs.size)
        move[index] = both[: own.size]
        return move, both[own.size :]

    def solve(self, rhs: Array, rest: Array, refinements: int) -> tuple[Array, Array]:
        """Δy and Δν. If refinement cannot mend quick factors, careful ones take over."""
        layout, weight = self.layout, self._weight
        move, nu = self._once(rhs, rest)
        if not refinements:
            return move, nu
        whole, best, answer = _length(rhs * weight), np.inf, (move, nu)
        for remaining in reversed(range(refinements + 1)):
            left, over = rhs - self.matrix.apply(move) - self._shift * move, rest
            if rest.size:
                left, over = left - layout.sums.T @ nu, rest - layout.sums @ move
            size = _length(left * weight)
            slow = not size < 0.5 * best
            if size < best:
                best, answer = size, (move, nu)
            if slow or not remaining or (size <= 1e-10 * whole and not rest.size):
                break
            more, extra = self._once(left, over)
            move, nu = move + more, nu + extra
        if not self.careful and not best <= 1e-5 * whole:
            self.careful = True
            self.factor(self._shift)
            return self.solve(rhs, rest, refinements)
        return answer


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class Newton:
    """The linear model of the central path's equations at one point."""

    def __init__(
        self, equations: Equations, point: Point, force: Array, rho: Array | float
    ) -> None:
        """`force` is F(y) + ρ(y − w)."""
        layout = equations.layout
        self.equations, self.layout, self.point = equations, layout, point
        self.residual, self.row_gap, self.slack_gap, self.sum_gap = residuals(layout, point, force)
        theta = layout.gather(point.z / point.s)
        self.row_give = np.where(layout.rows, 1 / np.where(layout.rows, theta, 1.0), 0.0)
        equations.factor(rho + np.where(layout.inverted, self.row_give, theta))

    def direction(self, change: Array, refinements: int) -> Point:
        """The step that removes all residuals, and changes each product s·z by `change`."""
        layout, point = self.layout, self.point
        push = -layout.gather(layout.sign * (change - point.z * self.slack_gap) / point.s)
        lag = push + self.row_gap
        rhs = np.where(layout.inverted, lag * self.row_give, -push) - self.residual
        dy, dnu = self.equations.solve(rhs, self.sum_gap, refinements)
        dp = np.where(layout.inverted, (dy - lag) * self.row_give, dy)
        ds = layout.sign * dp[layout.entry] + self.slack_gap
        return Point(dy, dp, ds, (change - point.z * ds) / point.s, dnu)


def residuals(layout: Layout, point: Point, force: Array) -> tuple[Array, Array, Array, Array]:
    """What is left of F + b = 0, of y = d on rows, of the slacks' definitions, and of the sums."""
    normal = -layout.gather(layout.sign * point.z)
    residual = force + np.where(layout.inverted, point.p, normal)
    sum_gap = np.zeros(0)
    if layout.sums is not None:
        residual += layout.sums.T @ point.nu
        sum_gap = layout.bounds.totals - layout.sums @ point.y
    residual[layout.fixed] = 0.0
    slack_gap = layout.sign * (point.p[layout.entry] - layout.bound) - point.s
    return residual, np.where(layout.rows, normal - point.y, 0.0), slack_gap, sum_gap
