"""A solution to full precision, with the units and the linear system that belong to it."""

from __future__ import annotations

import contextlib
import math

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, probes
from monotone.derivatives.jacobians import force, forward_slope, resolvent_slope
from monotone.derivatives.quotients import INVALID
from monotone.derivatives.system import System
from monotone.form.normal import NormalForm
from monotone.linear.matrix import stored
from monotone.linear.scaling import equilibrate_from

#: Newton's method needs two or three steps from a solved result, unless the solution is singular.
_NEWTON_STEPS = 8
#: A residual of this share is rounding; and one of the second will do if Newton gains no more.
_EXACT, _ENOUGH = 8 * EPS, 1e-11
#: A kink this near, as a share of an entry's size, is at the solution.
_AT_KINK = 1e-9
#: How many times further than that the point moves off a kink, to leave room for differences.
_ROOM = 3e3
#: No entry counts as smaller than this share of the largest, whose rounding reaches it.
_LEAST_SHARE = 1e-3


class Anchor:
    """The natural residual y − J(y − t F(y)) near a solution y. All arrays are flat.

    The steps t = `units`² equilibrate F′, and the linear system is in those units.
    """

    def __init__(self, form: NormalForm, y: Array) -> None:
        self.form, self.y, self.count = form, y.ravel(), form.layout[0]
        self._snap_to_zero()
        self._matrix, self._is_differenced = forward_slope(form, self.y)
        self._choose_units()
        #: Whether y could be made exact. If not, nothing else here is of use.
        self.is_exact = self._polish()
        self.force = force(form, self.y)
        self.argument = self.y - self.steps * self.force
        nudge = self._off_kinks()
        self.has_kinks = bool(nudge.any())
        #: The resolvent's argument, moved to the smooth piece that is differentiated.
        self.smooth_argument = self.argument + nudge
        self.system = self._linearise(self.smooth_argument)

    def resolve(self, w: Array, form: NormalForm | None = None) -> Array:
        """J(w), for this form or for that of a nearby problem."""
        shape = self.form.shape
        return (form or self.form).terms.resolve(w.reshape(shape), self._shaped_steps).ravel()

    def residual(self, y: Array, form: NormalForm | None = None) -> Array:
        """The natural residual."""
        return y - self.resolve(y - self.steps * force(form or self.form, y), form)

    def share(self, move: Array) -> float:
        """The largest entry of a move, or of its part in x alone, as a share of its size."""
        return float(np.abs(move / self.sizes[: move.size]).max(initial=0.0))

    def response(self, push: Array) -> Array:
        """The move of y that makes up for a change of J by `push`."""
        return np.asarray(self.units * self.system.least(push / self.units))

    def argument_move(self, move: Array) -> Array:
        """How y − t F(y) follows a move of y."""
        return np.asarray(move - self.steps * (self._matrix @ move))

    def _snap_to_zero(self) -> None:
        """Around a solution at zero, y is all error and says nothing about sizes."""
        self.steps, zero = np.ones(self.y.size), np.zeros(self.y.size)
        with contextlib.suppress(*INVALID):
            if not self.residual(zero).any():
                self.y = zero

    @property
    def _shaped_steps(self) -> Array:
        return self.steps.reshape(self.form.shape)

    def _choose_units(self) -> None:
        count, matrix, point = self.count, self._matrix, np.abs(self.y)
        forces = np.abs(force(self.form, self.y)) + abs(matrix) @ point
        # Equilibration leaves the ratio of x to the multipliers free, so the solution settles it.
        length, pull = point[:count].max(), forces[:count].max()
        start = np.full(point.size, math.sqrt(length / pull) if length and pull else 1.0)
        rows = abs(matrix[count:, :count]) @ start[:count]
        start[count:] = 1 / np.where(rows > 0, rows, start[0])
        terms = self.form.terms
        self.steps = terms.levelled(equilibrate_from(stored(matrix), start) ** 2).ravel()
        self.units = np.sqrt(self.steps)
        sizes = (point + self.steps * forces) / self.units
        largest = (point / self.units).max() or sizes.max() or 1 / self.units[:count].max()
        sizes = np.maximum(sizes, _LEAST_SHARE * largest).reshape(self.form.shape)
        levelled = [own if t.is_intervals else own.max(initial=0.0) for t, own in terms.each(sizes)]
        #: By entry, the size of the terms that cancel in the residual.
        self.sizes: Array = self.units * terms.join(levelled).ravel()

    def _linearise(self, argument: Array) -> System:
        units = sp.diags(self.units)
        slope = resolvent_slope(self.form.terms, argument, self.steps, self.sizes)
        return System(sp.csr_array(units @ self._matrix @ units), slope, self._is_differenced)

    def _polish(self) -> bool:
        residual = self.residual(self.y)
        for _ in range(_NEWTON_STEPS):
            error = self.share(residual)
            if error <= _EXACT:
                return True
            try:
                argument = self.y - self.steps * force(self.form, self.y)
                self.system = self._linearise(argument)
                y = self.resolve(argument + self.argument_move(self.response(-residual)))
                residual = self.residual(y)
            except INVALID:
                return False
            if not self.share(residual) < error / 2 and error <= _ENOUGH:
                return True
            if not self.share(residual) < 1:
                return False
            self.y = y
            if not self.form.is_affine:
                self._matrix, self._is_differenced = forward_slope(self.form, y)
        return self.share(residual) <= _EXACT

    def _off_kinks(self) -> Array:
        """A move to the side of each kink on which x is freest, where a tie in x shows.

        The mean second difference of J is zero where J is smooth, and at a kink points to the side
        with the greater slope. Multipliers take the other side, on which they constrain nothing.
        """
        w, random = self.argument, probes()
        centre, bend, draws = self.resolve(w), np.zeros(w.size), 6
        for _ in range(draws):
            move = _AT_KINK * self.sizes * random.standard_normal(w.size)
            bend += ((self.resolve(w + move) + self.resolve(w - move)) / 2 - centre) / draws
        bend[np.abs(bend) < 1e-3 * _AT_KINK * self.sizes] = 0.0
        bend[self.count :] *= -1
        return _ROOM * bend
