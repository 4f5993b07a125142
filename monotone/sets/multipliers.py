"""Project on an intersection, given only the projection on each set.

This is the method of multipliers for min ‖y − x‖² subject to y ∈ Cᵢ, with Newton steps inside.
Dykstra's method is simpler, but its iteration count grows with the distance of x from the sets.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from monotone.arrays import EPS, Array, call
from monotone.errors import MonotoneError
from monotone.linear.low_rank import as_jacobian
from monotone.sets.base import ConvexSet
from monotone.spaces import Space

_ROUNDS = 60
_NEWTON_STEPS = 50
#: Rounding in the gradient grows with the penalty, relative to ‖x‖/‖y‖, so the penalty stops here.
_LARGEST_PENALTY = 1e6


class _Lagrangian:
    """‖y − x‖² / 2 + penalty · Σ dist²(y + shiftᵢ, Cᵢ) / 2."""

    def __init__(self, sets: Sequence[ConvexSet], x: Array, space: Space) -> None:
        self.sets, self.x, self.space = sets, x, space
        self.penalty, self.shifts = 10.0, np.zeros((len(sets), *x.shape))

    def gradient(self, y: Array) -> tuple[Array, Array]:
        """The gradient, and the projection of y + shiftᵢ on each set."""
        trials = y + self.shifts
        feet = np.stack(
            [call(part.project, np.asarray(z)) for part, z in zip(self.sets, trials, strict=True)]
        )
        return y - self.x + self.penalty * (trials - feet).sum(axis=0), feet

    def rounding(self, y: Array) -> float:
        """The size of the rounding errors in the projections."""
        pairs = zip(self.sets, y + self.shifts, strict=True)
        return EPS * (
            sum(part._magnitude(z) for part, z in pairs) + self.space.norm(self.x) / self.penalty
        )

    def minimise(self, y: Array) -> tuple[Array, Array, float]:
        """An approximate minimiser, its projections, and its error as a distance from the sets."""
        norm = self.space.norm
        gradient, feet = self.gradient(y)
        for _ in range(_NEWTON_STEPS):
            if norm(gradient) <= max(
                norm(y - foot) for foot in feet
            ) / 10 + 2 * self.penalty * self.rounding(y):
                break
            move = _conjugate_gradients(self._hessian(y, feet), -gradient, self.space)
            before = norm(gradient)
            y, gradient, feet = self._line_search(y, move, self.space.inner(gradient, move))
            if before / 2 <= norm(gradient) <= 100 * self.penalty * self.rounding(y):
                break
        return y, feet, max(norm(gradient) / self.penalty, *(norm(y - foot) for foot in feet))

    def _hessian(self, y: Array, feet: Array) -> Callable[[Array], Array]:
        derivatives = list(map(_derivative, self.sets, y + self.shifts, feet))
        return lambda d: d + self.penalty * sum(d - derivative(d) for derivative in derivatives)

    def _line_search(self, y: Array, move: Array, slope: float) -> tuple[Array, Array, Array]:
        """Bisect on the derivative along `move`; values would lose half the digits."""
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(50):
            trial = y + length * move
            gradient, feet = self.gradient(trial)
            reached = self.space.inner(gradient, move)
            if reached <= -0.1 * slope and (length == 1 or reached >= 0.1 * slope):
                break
            low, high = (length, high) if reached < 0 else (low, length)
            length = (low + high) / 2
        return trial, gradient, feet


def _derivative(part: ConvexSet, z: Array, foot: Array) -> Callable[[Array], Array]:
    jacobian = as_jacobian(part.jacobian(np.array(z)), z.size)
    if jacobian is not None:
        return lambda d: jacobian.apply(d.ravel()).reshape(z.shape)
    reach = math.sqrt(EPS) * (part._magnitude(z) or 1.0)

    def difference(d: Array) -> Array:
        length = reach / part.space.norm(d)
        return np.asarray((call(part.project, z + length * d) - foot) / length)

    return difference


def _conjugate_gradients(apply: Callable[[Array], Array], target: Array, space: Space) -> Array:
    solution, residual, direction = np.zeros_like(target), target, target
    first = square = space.inner(target, target)
    for _ in range(min(3 * target.size, 300)):
        image = apply(direction)
        # The Hessian is at least the identity, whatever noise differences have put in it.
        curvature = max(space.inner(direction, image), space.inner(direction, direction))
        solution = solution + square / curvature * direction
        residual = residual - square / curvature * image
        previous, square = square, space.inner(residual, residual)
        if square <= 1e-8 * first:
            break
        direction = residual + square / previous * direction
    return solution


def nearest_common_point(sets: Sequence[ConvexSet], x: Array, space: Space) -> Array:
    """The projection of `x` on the intersection, to rounding level."""
    problem, y, previous = _Lagrangian(sets, x, space), x, math.inf
    for _ in range(_ROUNDS):
        y, feet, error = problem.minimise(y)
        slow = error > previous / 10
        if error <= (200 if slow else 4) * problem.rounding(y):
            return np.array(y)
        problem.shifts += y - feet
        size = space.norm(y)
        if slow and problem.penalty * size < _LARGEST_PENALTY * max(size, space.norm(x)):
            problem.penalty *= 10
            problem.shifts /= 10
        previous = error
    raise MonotoneError(
        f"The projection on the intersection stopped {error:.3g} away from one of its sets: they "
        "do not meet, so it is empty, or they barely touch. Use solve, which treats the sets one "
        "by one and can prove that they do not meet."
    )
