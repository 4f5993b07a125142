"""Finish a warm start on the earlier answer's active set, or on one that is a few changes away.

F is a stored matrix plus a vector, and B is one interval for each entry. An entry has a *level*,
which its interval bounds, and an *excess*, which is zero unless the level is at an end. For a bound
these are y and its force; for a kink, the force and y. Its *side* is the end that it is at, or 0.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.linear.scaling import equilibrate
from monotone.linear.shelf import Factors
from monotone.linear.sparse_systems import SparseSystem
from monotone.linear.systems import Solve
from monotone.steps.splitting import on_bounds
from monotone.strategies.barrier.equations import PINNED
from monotone.strategies.base import Proposal, Stalled, Strategy, Subproblem, best_step
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, forward_value

#: A cold interior-point solve takes about twice this many factorisations.
_ROUNDS = 8
#: Each solve is a proximal step with this 1/λ, in equilibrated units, so no pivoting is needed.
_DELTA = 1e-10
#: A few such steps reach rounding, or never will.
_SOLVES = 8
#: An objective is less accurate than its residual, so the solves go on to this share of tol.
_WELL_PAST = 1e-2
#: Below this share of the largest entry, a violation may be rounding, and would only cycle.
_ROUNDING = 64 * EPS


class ActiveSetRun(Strategy):
    """One attempt to end the run. While the active set stands, so do its factors."""

    def __init__(self, model: Linearisation) -> None:
        intervals = model.operator.form.terms.intervals
        assert intervals is not None
        assert model.matrix is not None
        self.operator, self.model, self.intervals = model.operator, model, intervals
        self._scale, self._product = equilibrate(model.matrix), model.matrix.apply
        if isinstance(model.system, SparseSystem):  # one product is quicker than one for each block
            self._product = model.system.pattern.matrix.__matmul__
        self._has_tried = False
        #: Whether the active set kept changing, so that no other strategy need try it.
        self.is_lost = False

    def propose(self, subproblem: Subproblem) -> Proposal:
        if self._has_tried or subproblem.previous is None:
            raise Stalled("its answer did not end the run")
        self._has_tried, start = True, subproblem.previous[1]
        well_past = 0.0 if subproblem._is_judged_by_entry else _WELL_PAST * subproblem.tol
        if subproblem._is_judged_by_entry:  # the goal takes its first bearings from a sound triple
            subproblem.offer(start)
        with contextlib.suppress(np.linalg.LinAlgError, *OVERFLOW):
            # A v within the tolerance may still point the wrong way for (9), until it is rounding.
            for enough in dict.fromkeys((well_past, 0.0)):
                triple = self._settled(subproblem, start, enough)
                if triple is None or not subproblem._ends_run(triple):
                    break
                if subproblem.accepts(lam := best_step(subproblem, triple), triple):
                    return lam, triple
                start = triple
        raise Stalled("no active set near the warm start's gives a step")

    def _settled(
        self, subproblem: Subproblem, start: EpsEnlargement, enough: float
    ) -> EpsEnlargement | None:
        """The triple of the first active set that its own solution bears out."""
        box, y, force = self.intervals, start.y.ravel(), forward_value(start).ravel()
        at_end = 1.0 * (y >= box.upper) - (y <= box.lower)
        sides = np.where(box.inverted, np.sign(y - box.anchors), at_end)
        is_fixed, seen = box.lower == box.upper, set()
        for _ in range(_ROUNDS):
            subproblem.tick()
            sides[is_fixed] = 1.0
            seen.add((sides + 0.0).tobytes())
            y, force = self._solved(sides, y, force, enough)
            following = np.where(is_fixed, 1.0, self._corrected(sides, y, force))
            if np.array_equal(following, sides):
                low, high = box.domain()
                inside = np.minimum(np.maximum(y, low), high).reshape(start.y.shape)
                return on_bounds(self.operator, inside, 0.0, self._scale.reshape(inside.shape) ** 2)
            if (following + 0.0).tobytes() in seen:
                break
            sides = following
        self.is_lost = True
        return None

    def _solved(self, sides: Array, y: Array, force: Array, enough: float) -> tuple[Array, Array]:
        """The y that solves the equations of these sides, and F there; from any y and its F."""
        box = self.intervals
        ends, pinned = np.where(sides > 0, box.upper, box.lower), (sides == 0) == box.inverted
        held = np.where(pinned, np.where(box.inverted, box.anchors, ends), y)
        load, solve = np.where(box.inverted, ends, box.anchors), self._factors(pinned)
        if not np.array_equal(held, y):
            y, force = held, force + self._product(held - y)
        before = math.inf
        for _ in range(_SOLVES):
            rest = np.where(pinned, 0.0, -force - load)
            size = _length(rest * self._scale)
            if not 0 < size < 0.5 * before or (before < math.inf and _length(rest) <= enough):
                break
            moved = np.where(pinned, y, y + solve(rest))
            y, force, before = moved, force + self._product(moved - y), size
            self.operator.evaluations += 1
        return y, force

    def _corrected(self, sides: Array, y: Array, force: Array) -> Array:
        """Let go of the ends that pull the wrong way, and take up those that are passed."""
        box, scale = self.intervals, self._scale
        level = np.where(box.inverted, -force, y)
        excess = np.where(box.inverted, y, -force) - box.anchors
        blur = _ROUNDING * max(abs(y / scale).max(), abs(force * scale).max())
        unit = np.where(box.inverted, 1 / scale, scale)
        room = blur * unit
        passed = 1.0 * (level > box.upper + room) - (level < box.lower - room)
        return np.asarray(np.where(sides == 0, passed, sides * (sides * excess * unit >= -blur)))

    def _factors(self, pinned: Array) -> Solve:
        model = self.model
        if model.factors is None or not np.array_equal(model.factors.pinned, pinned):
            model.factors = None  # its memory is needed for the next factors
            model.factors = Factors(pinned, self._factorised(pinned))
        return model.factors.solve

    def _factorised(self, pinned: Array) -> Solve:
        system, stiffness = self.model.system, 1 / self._scale**2
        assert system is not None
        self.operator.factor_seconds += system.cost().seconds
        if not system.is_dense:  # holding entries in place keeps the ordering
            return system.factor((_DELTA + PINNED * pinned) * stiffness)
        free = np.flatnonzero(~pinned)
        solve = system.factor(_DELTA * stiffness[free], free)

        def padded(rhs: Array) -> Array:
            move = np.zeros(rhs.size)
            move[free] = solve(rhs[free])
            return move

        return padded

    def __repr__(self) -> str:
        return "ActiveSet"


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)
