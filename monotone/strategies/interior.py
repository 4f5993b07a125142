"""An interior-point inner solver, for a set-valued part made of polyhedra and cones."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import least
from monotone.errors import UnsupportedError
from monotone.linear.factorisation import memory_allowance
from monotone.steps.splitting import Splitting
from monotone.strategies.barrier.field import Aim, Field
from monotone.strategies.barrier.path import path_triples
from monotone.strategies.barrier.rays import Runaway
from monotone.strategies.base import (
    Planned,
    Proposal,
    Ray,
    Stalled,
    Strategy,
    Subproblem,
    best_step,
)
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.opening import opening
from monotone.triples import EpsEnlargement

#: In units of 1/L: the first λ where λ is fixed beforehand, and the last.
_FIRST_STEP, _LAST_STEP = 1e4, 1e40
#: An objective is less accurate than its residual, so the path goes on to this share of tol.
_WELL_PAST = 1e-2
#: The further triples that it gets for that, with a free λ and with a fixed one.
_EXTRA, _EXTRA_IF_FIXED = 3, 8
#: Triples that fail this often in a row to lower the residual are as good as they will get.
_LEVEL = 3
#: Polyhedra get longer, as a weak force stays in the residual until μ has fallen below it.
_LEVEL_IF_FLAT = 6
#: One that falls to this share will soon be followed by a better one.
_FAST = 0.1


@attrs.frozen
class InteriorPoint(Planned):
    """Follows the central path of each subproblem, and ends on the exact active set.

    It needs an F whose Jacobian can be factorised, and a B made of polyhedral sets, piecewise
    linear-quadratic functions, and second-order and semidefinite cones. Its work hardly depends on
    λ or on scaling, so it tries one very long step first.
    """

    takes_any_step = True

    def start(self, operator: Splitting) -> Strategy:
        if operator.form.conic is None:
            raise UnsupportedError(
                f"strategy is InteriorPoint(), but {operator.backward} is not piecewise linear, "
                "or made of cones in a Euclidean space. Use SemismoothNewton(), or let solve() "
                "choose."
            )
        return InteriorRun(Linearisation(operator))


class _Setting(NamedTuple):
    field: Field
    #: A point at which F exists, the residual there, and about 1/L.
    start: Array
    residual: float
    step: float


class InteriorRun(Strategy):
    """One bold attempt at a solution; failing that, subproblems with a fixed and growing λ."""

    takes_any_step = True

    def __init__(self, model: Linearisation, cold: bool = False) -> None:
        """If `cold`, the first path is begun without trying the last triple's active set."""
        self.operator, self.model, self.cold = model.operator, model, cold
        self.lam: float | None = None
        self._setting: _Setting | None = None

    def field(self, subproblem: Subproblem) -> Field:
        """The problem as the iteration sees it. It stalls if the equations cannot be factorised."""
        self._setting = self._setting or self._set_up(subproblem)
        return self._setting.field

    def _set_up(self, subproblem: Subproblem) -> _Setting:
        operator, model, w = self.operator, self.model, subproblem.w
        # With rows, the units come from the matrix, and no slopes need be measured.
        start = None if operator.form.is_lifted and model.open_stored() else opening(subproblem)
        if start is not None:
            model.open(start, subproblem)
        field = model.system and Field(
            model, *(((w, start.triple.y), start.steps) if start else ((w,), 1.0))
        )
        if not field or field.equations.cost.bytes > memory_allowance():
            raise Stalled("the Jacobian of F cannot be factorised within the memory at hand")
        if start is not None:
            return _Setting(
                field, start.triple.y, operator.space.norm(start.triple.v), least(start.steps)
            )
        near = w if subproblem.previous is None else subproblem.previous[1].y
        triple = field.triple(field.layout.inside(field.variables(near)), 0.0)
        subproblem.offer(triple)
        return _Setting(field, near, operator.space.norm(triple.v), least(field.steps))

    def propose(self, subproblem: Subproblem) -> Proposal:
        self.field(subproblem)
        assert self._setting is not None
        step = self._setting.step
        if self.lam is None:
            self.lam = _FIRST_STEP * step
            found = self._best(subproblem, None) if subproblem.accuracy == math.inf else None
            if found is not None:
                self.lam = max(self.lam, min(found[0], 1e10 * step))
                return found
        for _ in range(1 if subproblem.lam else 3):
            lam = subproblem.lam or self.lam
            found = self._best(subproblem, lam) if lam < _LAST_STEP * step else None
            if found is not None:
                self.lam = 100 * lam
                return found
            self.lam = lam / 1e3
        raise Stalled("the interior-point iteration made no more progress")

    def _best(self, subproblem: Subproblem, fixed: float | None) -> Proposal | None:
        """The most exact of the path's triples that meets (9), at λ = `fixed` or at any λ."""
        assert self._setting is not None
        (field, start, first, _), warm, self.cold = self._setting, not self.cold, False
        search = _Search(field, subproblem, fixed, first)
        for triple in path_triples(field, subproblem, 1 / fixed if fixed else 0.0, start, warm):
            if search.is_ended_by(triple):
                break
        else:
            search.settle()
        if search.best is None and search.is_solved:
            raise Stalled("the tolerance is met, and the path goes no further")
        return search.best

    def __repr__(self) -> str:
        return "InteriorPoint"


def exact_rays(subproblem: Subproblem) -> Callable[[Array], Ray | None] | None:
    """A test that turns a direction into an exact ray, if it is near to one.

    There is none unless F is a stored matrix that can be factorised, and B is bounds and kinks.
    """
    model = Linearisation(subproblem.operator)
    if model.operator.form.terms.intervals is None or not model.open_stored() or not model.system:
        return None
    aim = Aim(Field(model, (subproblem.w,), 1.0), subproblem, 0.0)
    runaway = Runaway(aim, aim.centre)
    return lambda direction: runaway.confirmed(aim.field.padded(direction.ravel()))


class _Search:
    """Picks among the triples of one path."""

    def __init__(
        self, field: Field, subproblem: Subproblem, fixed: float | None, first_residual: float
    ) -> None:
        self._units, self._patience = (
            field.scale[: subproblem.w.size],
            _LEVEL if field.layout.blocks else _LEVEL_IF_FLAT,
        )
        self.subproblem, self.fixed, self._first = subproblem, fixed, first_residual
        self.best: Proposal | None = None
        self.is_solved, self._may_end_run = False, subproblem.accuracy == math.inf
        self._error = self._merit = math.inf
        self._least: EpsEnlargement | None = None
        self._extra = self._level = 0

    def is_ended_by(self, triple: EpsEnlargement) -> bool:
        """Take in the next triple, and say whether to stop."""
        subproblem, fixed = self.subproblem, self.fixed
        residual = subproblem.operator.space.norm(triple.v)
        subproblem.offer(triple, residual)
        # In balanced units, as the rounding in one block of v may hide all progress in another.
        merit = float(np.linalg.norm(triple.v.ravel() * self._units))
        self._level = 0 if merit < 0.95 * self._merit else self._level + 1
        is_on_its_way = (
            subproblem.tol < residual and merit < _FAST * self._merit
        )  # judging takes time
        if merit < self._merit:
            self._least, self._merit = triple, merit
        ends_run = self._may_end_run and not is_on_its_way and subproblem._ends_run(triple)
        self.is_solved |= ends_run
        # Without a proximal term the path may end far out on a face, where digits are scarce.
        is_candidate = fixed or ends_run or (not subproblem.tol and residual <= 1e-9 * self._first)
        if is_candidate and self._is_exact(triple, residual):
            return True
        self._extra += self.is_solved or self.best is not None
        if self._level == self._patience and not fixed and self.settle():
            return True
        return self._extra > (_EXTRA_IF_FIXED if fixed or self.best is None else _EXTRA)

    def _is_exact(self, triple: EpsEnlargement, residual: float) -> bool:
        """Keep the triple if it is the best that meets (9); and whether no better is needed."""
        subproblem, fixed, operator = self.subproblem, self.fixed, self.subproblem.operator
        lam = fixed or best_step(subproblem, triple)
        error = (
            operator.space.norm(triple.v + (triple.y - subproblem.w) / lam) if fixed else residual
        )
        if not (error < self._error and subproblem.accepts(lam, triple)):
            return False
        self.best, self._error = (lam, triple), error
        enough = 1e-8 * residual if fixed else _WELL_PAST * subproblem.tol
        return error <= max(enough, operator.rounding.noise(triple) / 8)

    def settle(self) -> bool:
        """Whether the least triple so far will do, now that the path brings no more."""
        least = self._least
        if least is not None and self._may_end_run and not self.fixed and not self.is_solved:
            self.is_solved = self.subproblem._settles_for(least)
            if self.is_solved:
                self._is_exact(least, self.subproblem.operator.space.norm(least.v))
        return self.is_solved
