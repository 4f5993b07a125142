"""Newton steps for a nonlinear F and a separable B, scaled and damped entry by entry."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import Array
from monotone.steps.splitting import on_bounds
from monotone.strategies.base import Proposal, Stalled, Strategy, Subproblem, best_step
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.opening import opening
from monotone.strategies.radii import Model, Radii
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, forward_value

#: The steps that may pass without halving the residual: about one interior-point solve.
_PATIENCE = 30
#: On a steep slope every step halves the residual, so this many that do not mark its end.
_BRIEF = 2
#: The steps allowed past the tolerance, to meet (9) as well.
_EXTRA = 3
#: (9) needs v to point back to w. This share of the tolerance is left in v to that end.
_PULL = 1e-2
#: A costly Jacobian is kept while it predicts each entry to this share.
_FAITHFUL = 0.05
#: The least damping, relative to an entry's slope, which keeps singular systems solvable.
_FLOOR = 1e-12
#: The drag after a first setback; three more bring it to the size of the coupling.
_LEAST_DRAG = 1 / 64


class EntrywiseRun(Strategy):
    """Heads for a solution of T itself, and proposes the triples on the way that meet (9)."""

    takes_any_step = True

    def __init__(self, model: Linearisation, brief: bool = False) -> None:
        """If `brief`, only descend the steep slopes, with steps that are heavily damped."""
        self.operator, self.model, self.brief = model.operator, model, brief
        #: A proximal term at the iterate, as a share of each entry's coupling to the others.
        self._drag = 1.0 if brief else 0.0
        intervals = self.operator.form.terms.intervals
        assert intervals is not None
        self.intervals = intervals
        self._state: tuple[EpsEnlargement, Radii] | None = None
        self._record, self._idle, self._extra = math.inf, 0, 0

    def propose(self, subproblem: Subproblem) -> Proposal:
        if subproblem.accuracy < math.inf:
            raise Stalled("steps by entry do not follow the path to the nearest solution")
        norm = self.operator.space.norm
        triple, radii = self._state or self._open(subproblem)
        target = 0.1 * norm(triple.v)
        while self._idle < (_BRIEF if self.brief else _PATIENCE) and self._extra <= _EXTRA:
            following = None
            with contextlib.suppress(np.linalg.LinAlgError, *OVERFLOW):
                following = self._step(subproblem, triple, radii)
            if following is None:
                break
            triple, self._state, residual = following, (following, radii), norm(following.v)
            gained = residual < 0.5 * self._record
            self._record, self._idle = (residual, 0) if gained else (self._record, self._idle + 1)
            met = residual <= subproblem.tol
            self._extra += met
            lam = best_step(subproblem, triple)
            if subproblem.accepts(lam, triple) and (met or residual <= target):
                return lam, triple
        self.model.stale = True
        if self._extra:
            raise Stalled("the tolerance is met, and Newton's method goes no further")
        raise Stalled("Newton's method, damped by entry, made no more progress")

    def _open(self, subproblem: Subproblem) -> tuple[EpsEnlargement, Radii]:
        start = opening(subproblem)
        self.model.open(start, subproblem)
        triple = on_bounds(self.operator, start.triple.y, step=start.steps)
        return triple, Radii(triple.y, self.intervals.domain())

    def _step(
        self, subproblem: Subproblem, triple: EpsEnlargement, radii: Radii
    ) -> EpsEnlargement | None:
        operator, shape = self.operator, self.operator.shape
        if self.model.stale:
            self.model.refresh(triple.y, forward_value(triple), subproblem)
        if self.model.matrix is None or self.model.system is None:
            return None
        away = triple.y - subproblem.w
        pull = _PULL * subproblem.tol * away / (operator.space.norm(away) or 1.0)
        local = self._local(triple, pull.ravel(), radii.radius)
        newton = self._direction(local, pull.ravel(), radii.radius)

        def visit(y: Array) -> EpsEnlargement:
            subproblem.tick()
            inside = operator.into_domain(y.clip(*radii.bounds).reshape(shape))
            return on_bounds(operator, inside, -pull, local.steps.reshape(shape))

        trial = radii.search(local, newton, visit)
        if trial is not None and not self.brief:
            # Cuts by entry spoil a direction that rests on strong coupling, unless it is damped.
            rose = operator.space.norm(trial.v) > operator.space.norm(triple.v)
            self._drag = min(max(4 * self._drag, _LEAST_DRAG), 1.0) if rose else self._drag / 2
        if trial is not None:
            miss, size = local.miss(trial)
            in_all = local.weighed(miss) <= _FAITHFUL * local.weighed(local.error)
            is_faithful = in_all and (np.abs(miss) <= _FAITHFUL * size).all()
            self.model.stale = not (self.model.costly and is_faithful)
        return trial

    def _local(self, triple: EpsEnlargement, pull: Array, radius: Array) -> Model:
        assert self.model.matrix is not None
        y, force = triple.y.ravel(), forward_value(triple).ravel()
        entries = self.model.matrix.explicit()
        sizes = abs(entries)
        error = force + pull + (-force - pull).clip(*self.intervals.values(y))
        own = np.maximum(sizes.diagonal(), np.abs(error) / radius)
        # A multiplier has no slope of its own, and takes that of its coupling.
        slope = np.where(sizes.diagonal() > 0, own, own + sizes @ np.ones(y.size))
        return Model(y, force, error, entries, sizes, 1 / np.where(slope > 1e-300, slope, 1.0))

    def _direction(self, local: Model, pull: Array, radius: Array) -> Array:
        """The Newton step on the piece of B that a forward step lands on."""
        assert self.model.system is not None
        y, steps, force = local.y, local.steps, local.force + pull
        landing = self._resolve(y - steps * force, steps)
        low, high = self.intervals.values(landing)
        free = low == high
        index, normal = np.flatnonzero(free), np.where(free, low, 0.0)
        move = np.where(free, 0.0, landing - y)
        # So much that an entry on its own would move by no more than its radius.
        damping = np.abs(local.error) / radius - local.entries.diagonal()
        coupling = local.sizes @ np.ones(y.size) - local.sizes.diagonal()
        shift = (np.maximum(damping, _FLOOR / steps) + self._drag * coupling.clip(0))[index]
        rhs = -(force + normal + local.entries @ move)[index]
        for careful in (False, True):
            with contextlib.suppress(np.linalg.LinAlgError):
                move[index] = self.model.system.factor(shift, index, None, careful)(rhs)
                left = (force + normal + local.entries @ move)[index] + shift * move[index]
                terms = (np.abs(force + normal) + local.sizes @ np.abs(move))[index]
                if np.abs(left).max(initial=0.0) <= 1e-6 * terms.max(initial=0.0):
                    break
        if not np.isfinite(move).all():
            raise np.linalg.LinAlgError("the Newton step overflowed")
        # An entry that leaves its piece stops at the kink.
        arrival = self._resolve(y + move + steps * normal, steps)
        stopped = free & np.not_equal(*self.intervals.values(arrival))
        return np.where(stopped, arrival - y, move)

    def _resolve(self, z: Array, steps: Array) -> Array:
        shape = self.operator.shape
        return self.operator.resolve(z.reshape(shape), steps.reshape(shape)).ravel()

    def __repr__(self) -> str:
        return "SemismoothNewton[by entry]"
