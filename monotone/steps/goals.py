"""What a run must reach: a tolerance that the user gave, or one that suits the problem.

A goal only decides when to stop, and which tolerance to claim. The checker proves that claim.
"""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, final

import numpy as np

from monotone.arrays import EPS, Array
from monotone.caching import cached_property
from monotone.errors import MonotoneError
from monotone.steps.admission import in_domain, least_at, meets
from monotone.steps.sizes import MOST_EXCUSED, Errors, Sizes
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, evidence_of, forward_value

#: With neither tol nor rtol, the tolerance is no looser than this, where rounding allows.
LOOSEST = 1e-6
#: The default relative accuracy. It gives five digits of x up to a condition number of 1000.
_ACCURACY = 1e-8
#: The accuracy that will do by default once further work brings little.
_FAIR = 1e-6
#: In such an answer, single entries may lag this far behind the norm.
_LAGGING = 10.0
#: Solvers usually come within this many roundings of the terms in v.
_ROUNDINGS = 64.0
#: A run that can get no further has shown that rounding adds up to more, to this many at most.
_ROUNDINGS_AT_LAST = 1e5
#: An entry of v this large beside its terms, in a small v, suggests that the terms vanish too.
_VANISHING = 1e-3
#: The aim falls by no more than this at once, as the errors may shift between entries.
_DEEPEST_AIM = 1e3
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


class Tolerance(NamedTuple):
    """The tolerance to claim, and the most to which the checker's bound may raise it."""

    #: The triple to end on.
    triple: EpsEnlargement
    wanted: float
    loosest: float


class Goal(ABC):
    """Says whether a triple ends a run."""

    #: The residual that strategies aim at.
    aim: float
    #: The best triple that has passed :meth:`is_met_by`.
    passed: EpsEnlargement | None = None
    #: Whether small entries of v matter, though ‖v‖ is lost in the rounding of large ones.
    is_by_entry = False

    @abstractmethod
    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> Tolerance | None:
        """The tolerance to claim if the run ends on `triple`; None if that is not good enough."""

    @abstractmethod
    def length(self, size: float) -> float:
        """The error in x that is allowed, where x is about `size` long or that far from x0."""

    @abstractmethod
    def is_within_reach(self, residual: float) -> bool:
        """Whether a triple with this ‖v‖ is worth judging."""

    def is_met_by(self, operator: Splitting, triple: EpsEnlargement, is_last: bool = False) -> bool:
        """Whether a built triple can be expected to pass as a success, so that a search can end."""
        tol = self.tolerance(triple, is_last)
        if tol is None or not meets(operator, tol.triple, tol.loosest):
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

    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> Tolerance:
        return Tolerance(triple, self.aim, self.aim)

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

    def __init__(
        self,
        operator: Splitting,
        x0: Array,
        rtol: float | None,
        default: float = _ACCURACY,
        is_warm: bool = False,
    ) -> None:
        self._is_warm = is_warm
        self.operator, self.x0, self.rtol = operator, x0, rtol
        self.accuracy, self.fair = rtol or default, rtol or _FAIR
        self.aim, self.cap = LOOSEST, LOOSEST if rtol is None else math.inf
        self._first: EpsEnlargement | None = None
        self._judged = self._reach = math.inf
        self._stride = 0.0
        #: Since a fair answer was reached: its residual, and the evaluations by which to better it.
        self._extra: tuple[float, int] | None = None
        self._verdicts: dict[EpsEnlargement, Tolerance] = {}

    def note(self, triple: EpsEnlargement) -> None:
        if self._first is None:
            # This size is rough but free. The true one is measured once the residual is small.
            self._first, form, norm = triple, self.operator.form, self.operator.space.norm
            size = norm(triple.v) + norm(forward_value(triple)) + form.magnitude(triple.y)
            self.aim = min(self.cap, self.accuracy * size) or LOOSEST
            move = evidence_of(triple).step * forward_value(triple)
            stride = norm(form.without_multipliers(move))
            self._stride = stride if stride < math.inf else 0.0
            self._reach = max(LOOSEST, _NEAR * self.fair * size)

    @cached_property
    def _sizes(self) -> Sizes:
        assert self._first is not None
        return Sizes(self.operator, self.x0, self._first, self._is_warm)

    def length(self, size: float) -> float:
        # Where x0 and the answer are both near zero, only a strategy's step shows a scale.
        size = max(size, self._stride) or 1.0
        return min(LOOSEST, _FAIR * size) if self.rtol is None else self.rtol * size

    def is_within_reach(self, residual: float) -> bool:
        return residual <= self._reach

    def tolerance(self, triple: EpsEnlargement, last_chance: bool = False) -> Tolerance | None:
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
        tol = self._judge(triple, last_chance)
        if tol is not None:
            self._verdicts = {triple: tol} | {
                kept: known for kept, known in self._verdicts.items() if kept is self.passed
            }
        return tol

    def is_accurate(self, triple: EpsEnlargement) -> bool:
        """Whether each entry of v meets the accuracy, and is not just fair."""
        self.note(triple)
        return self._sizes.errors(triple).by_entry <= max(self.accuracy, self._digit)

    def _may_be_rounding(self, triple: EpsEnlargement, last_chance: bool) -> bool:
        rounding, residual = self.operator.rounding, self.operator.space.norm(triple.v)
        return last_chance and residual <= _FAIR / EPS * rounding.uncertainty(triple)

    def _judge(self, triple: EpsEnlargement, is_last: bool) -> Tolerance | None:
        rounding, residual = self.operator.rounding, self.operator.space.norm(triple.v)
        if self._sizes.is_blind:
            is_rounding = max(residual, triple.eps) <= rounding.noise(triple)
            return Tolerance(triple, LOOSEST, LOOSEST) if is_rounding else None
        errors = self._sizes.errors(triple)
        if self._is_good(triple, errors):
            return self._tolerance(triple, errors)
        norm = self.operator.space.norm
        if errors.by_entry > _VANISHING or norm(triple.y) < _FAIR * norm(self.x0):
            for other in self._with_a_block_at_zero(triple):
                if self._is_good(other, found := self._sizes.errors(other)):
                    return self._tolerance(other, found)
        shortfall = self._shortfall(errors)
        tolerance = self._tolerance(triple, errors) if shortfall <= 1 else None
        if tolerance is not None and (is_last or self._has_had_its_time(residual)):
            return tolerance
        needed = shortfall if shortfall > 1 else errors.by_entry / self.accuracy
        self.aim = min(self.aim, residual / min(max(needed, 2.0), _DEEPEST_AIM))
        return None

    @property
    def _digit(self) -> float:
        """The relative rounding that solvers can reach, which single precision raises."""
        return EPS * max(self.operator.rounding.coarseness, _ROUNDINGS)

    def _shortfall(self, errors: Errors) -> float:
        """How many times too large v is for a fair answer."""
        worst = max(errors.overall, errors.of_progress / _LAGGING)
        return worst / max(self.fair, self._digit) if worst == worst else math.inf

    def _is_good(self, triple: EpsEnlargement, errors: Errors) -> bool:
        reached = max(self.operator.space.norm(triple.v), triple.eps)
        return (
            self._shortfall(errors) <= 1
            and errors.by_entry <= max(self.accuracy, self._digit)
            and errors.of_eps <= max(self.accuracy**2, self._digit)
            and reached <= max(self.cap, self._digit * errors.unsettled_size)
        )

    def _tolerance(self, triple: EpsEnlargement, errors: Errors) -> Tolerance | None:
        """What to claim for a fair triple; None if it is over the cap with no excuse."""
        rounding = self.operator.rounding
        reached = max(self.operator.space.norm(triple.v), triple.eps)
        blur = max(rounding.in_force(triple), EPS * errors.size)
        # Single precision is no excuse, as the user can mend it.
        excused = min(_ROUNDINGS_AT_LAST * blur, MOST_EXCUSED * errors.data)
        suitable = self.accuracy * max(errors.size, _FAIR * errors.data)
        wanted = min(max(suitable, 2 * reached) or LOOSEST, self.cap)
        loosest = wanted if rounding.coarseness else max(wanted, excused)
        is_excused = reached <= loosest and errors.inexcusable <= wanted
        return Tolerance(triple, wanted, loosest) if is_excused else None

    def _with_a_block_at_zero(self, triple: EpsEnlargement) -> Iterator[EpsEnlargement]:
        """The triples with x, or one multiplier, put to zero, where that makes v no worse.

        A block that is zero but for rounding has no terms to be small against, until it is exact.
        """
        operator, norm = self.operator, self.operator.space.norm
        allowed = _LAGGING * max(norm(triple.v), operator.rounding.in_force(triple))
        for block in operator.form.blocks.slices:
            y = np.array(triple.y)
            size = abs(y.ravel()[block]).max(initial=0.0)
            y.reshape(-1)[block] = 0.0
            with contextlib.suppress(MonotoneError, ArithmeticError):
                least = abs(in_domain(operator, y, triple).ravel()[block]).max(initial=0.0)
                if (
                    least < _VANISHING * size
                    and norm((other := least_at(operator, y)).v) <= allowed
                ):
                    yield other

    def _has_had_its_time(self, residual: float) -> bool:
        """Whether the work since the answer became fair is enough to give up on a better one."""
        evaluations = self.operator.evaluations
        if residual <= EPS * min(self._sizes.data, 1.0) * MOST_EXCUSED:  # T just fades away
            return True
        if self._extra is None or residual <= _GOOD_PROGRESS * self._extra[0]:
            extra = min(max(evaluations, _LEAST_EXTRA_WORK), _MUCH_WORK + evaluations // 5)
            self._extra = residual, evaluations + extra
        return evaluations >= self._extra[1]

    def __str__(self) -> str:
        return f"a relative accuracy of {self.accuracy:g}, or about tol={self.aim:.2g}"
