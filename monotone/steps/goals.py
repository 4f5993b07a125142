"""What a run must reach: a tolerance that the user gave, or one that suits the problem.

A goal only decides when to stop, and which tolerance to claim. The checker proves that claim.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import final

from monotone.arrays import EPS, Array
from monotone.caching import cached_property
from monotone.steps.admission import meets
from monotone.steps.sizes import Sizes
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, forward_value

#: With neither tol nor rtol, the tolerance is no looser than this, where rounding allows.
LOOSEST = 1e-6
#: The default relative accuracy. It gives five digits of x up to a condition number of 1000.
_ACCURACY = 1e-8
#: The accuracy that will do by default once further work brings little.
_FAIR = 1e-6
#: In such an answer, single entries may lag this far behind the norm.
_LAGGING = 10.0
#: Solvers come within this many times the estimated rounding in v, with the checker's bound on top.
_ROUNDINGS = 256.0
#: A run that can get no further has shown that rounding adds up to more, to this many at most.
_ROUNDINGS_AT_LAST = 1e5
#: Rounding excuses no residual above this share of the data's size, as far iterates round at will.
_MOST_EXCUSED = 1e-9
#: A residual is first judged this many times above where it would be fair by a rough size.
_NEAR = 100.0
#: It is judged again once it has fallen to this share, as judging costs evaluations.
_WORTH_JUDGING = 0.7
#: A fair answer gets as much work again, and at least this many evaluations, to become a good one.
_LEAST_EXTRA_WORK = 30
#: Past this many it gets only a fifth more, as such a run converges slowly.
_MUCH_WORK = 500
#: A residual that falls to this share within that work earns more of it.
_GOOD_PROGRESS = 0.03


class Goal(ABC):
    """Says whether a triple ends a run."""

    #: The residual that strategies aim at.
    aim: float
    #: The best triple that has passed :meth:`is_met_by`.
    passed: EpsEnlargement | None = None
    #: Whether small entries of v matter, though ‖v‖ is lost in the rounding of large ones.
    is_by_entry = False

    @abstractmethod
    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> float | None:
        """The tolerance to claim if the run ends on `triple`; None if that is not good enough."""

    @abstractmethod
    def length(self, size: float) -> float:
        """The error in x that is allowed, where x is about `size` long or that far from x0."""

    @abstractmethod
    def is_within_reach(self, residual: float) -> bool:
        """Whether a triple with this ‖v‖ is worth judging."""

    def is_met_by(self, operator: Splitting, triple: EpsEnlargement) -> bool:
        """Whether a built triple can be expected to pass as a success, so that a search can end."""
        tol = self.tolerance(triple)
        if tol is None or not meets(operator, triple, tol):
            return False
        norm = operator.space.norm
        if self.passed is None or norm(triple.v) < norm(self.passed.v):
            self.passed = triple
        return True

    def note(self, triple: EpsEnlargement) -> None:  # noqa: B027
        """Take note of a triple that the run has met."""


@final
class AbsoluteGoal(Goal):
    """max(‖v‖, ε) ≤ tol."""

    def __init__(self, tol: float) -> None:
        self.aim = tol

    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> float:
        return self.aim

    def length(self, size: float) -> float:
        return self.aim

    def is_within_reach(self, residual: float) -> bool:
        return residual <= self.aim

    def __str__(self) -> str:
        return f"tol={self.aim:g}"


@final
class RelativeGoal(Goal):
    """Each entry of v is small beside the terms that cancel in it, and v beside the problem's data.

    The first test is the same in any units. The second keeps iterates that run away, and whose
    terms grow with them, from passing.
    """

    is_by_entry = True

    def __init__(self, operator: Splitting, x0: Array, rtol: float | None) -> None:
        self.operator, self.x0, self.rtol = operator, x0, rtol
        self.accuracy, self.fair = rtol or _ACCURACY, rtol or _FAIR
        self.aim, self.cap = LOOSEST, LOOSEST if rtol is None else math.inf
        self._first: EpsEnlargement | None = None
        self._judged = self._reach = math.inf
        #: Since a fair answer was reached: its residual, and the evaluations by which to better it.
        self._extra: tuple[float, int] | None = None
        self._verdicts: dict[EpsEnlargement, float] = {}

    def note(self, triple: EpsEnlargement) -> None:
        if self._first is None:
            # This size is rough but free. The true one is measured once the residual is small.
            self._first, norm = triple, self.operator.space.norm
            size = norm(triple.v) + norm(forward_value(triple))
            size += self.operator.form.magnitude(triple.y)
            self.aim = min(self.cap, self.accuracy * size) or LOOSEST
            self._reach = max(LOOSEST, _NEAR * self.fair * size)

    @cached_property
    def _sizes(self) -> Sizes:
        assert self._first is not None
        return Sizes(self.operator, self.x0, self._first)

    def length(self, size: float) -> float:
        return min(LOOSEST, _FAIR * size) if self.rtol is None else self.rtol * size

    def is_within_reach(self, residual: float) -> bool:
        return residual <= self._reach

    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> float | None:
        if triple in self._verdicts:
            return self._verdicts[triple]
        self.note(triple)
        operator, residual = self.operator, self.operator.space.norm(triple.v)
        if not (self.is_within_reach(residual) or self._may_be_rounding(triple, last_chance)):
            return None
        is_overdue = self._extra is not None and operator.evaluations >= self._extra[1]
        is_new = residual <= max(_WORTH_JUDGING * self._judged, operator.rounding.noise(triple))
        if not (is_new or is_overdue or last_chance):
            return None
        self._judged = residual
        tol = self._judge(triple, residual, last_chance)
        if tol is not None:
            self._verdicts = {triple: tol} | {
                kept: known for kept, known in self._verdicts.items() if kept is self.passed
            }
        return tol

    def _may_be_rounding(self, triple: EpsEnlargement, last_chance: bool) -> bool:
        rounding, residual = self.operator.rounding, self.operator.space.norm(triple.v)
        return last_chance and residual <= _FAIR / EPS * rounding.in_force(triple)

    def _judge(self, triple: EpsEnlargement, residual: float, last_chance: bool) -> float | None:
        rounding, sizes = self.operator.rounding, self._sizes
        if not sizes.data:  # x0 itself is a solution, and shows no scale
            return LOOSEST if max(residual, triple.eps) <= rounding.noise(triple) else None
        if residual > max(self.cap, _MOST_EXCUSED * sizes.data) and not rounding.coarseness:
            return None
        errors = sizes.errors(triple)
        blur = max(rounding.in_force(triple), EPS * errors.size) * max(rounding.coarseness / 64, 1)
        excused = (_ROUNDINGS_AT_LAST if last_chance else _ROUNDINGS) * blur
        if not rounding.coarseness:
            excused = min(excused, _MOST_EXCUSED * sizes.data)
        # Rounding loosens the tolerance only where the usual one is out of reach.
        reached = max(residual, triple.eps)
        loosest = self.cap if reached + _ROUNDINGS / 16 * blur <= self.cap else math.inf
        ceiling = max(min(self.cap, self.fair * max(errors.size, sizes.data)), excused)
        if not max(residual, triple.eps * (self.rtol is None)) <= max(ceiling, 0.0):
            return None
        floor = _ROUNDINGS * EPS * max(rounding.coarseness / 64, 1)
        accuracy, fair = max(self.accuracy, floor), max(self.fair, floor)
        if not (worst := max(errors.overall, errors.of_progress / _LAGGING)) <= fair:
            self.aim = min(self.aim, residual * fair / worst)
            return None
        is_good = errors.by_entry <= accuracy and errors.of_eps <= max(accuracy**2, floor)
        if not (is_good or last_chance or self._has_had_its_time(residual)):
            self.aim = min(self.aim, residual * min(max(accuracy / errors.by_entry, 1e-3), 0.5))
            return None
        wanted = min(self.cap, accuracy * max(errors.size, _FAIR * sizes.data))
        return min(max(wanted, 2 * reached + min(excused, _ROUNDINGS * blur)), loosest)

    def _has_had_its_time(self, residual: float) -> bool:
        """Whether the work since the answer became fair is enough to give up on a better one."""
        evaluations = self.operator.evaluations
        if residual <= EPS * min(self._sizes.data, 1.0) * _MOST_EXCUSED:  # T just fades away
            return True
        if self._extra is None or residual <= _GOOD_PROGRESS * self._extra[0]:
            extra = min(max(evaluations, _LEAST_EXTRA_WORK), _MUCH_WORK + evaluations // 5)
            self._extra = residual, evaluations + extra
        return evaluations >= self._extra[1]

    def __str__(self) -> str:
        return f"a relative accuracy of {self.accuracy:g}, or about tol={self.aim:.2g}"
