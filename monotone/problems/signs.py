"""Find the condition that keeps named unknowns from being monotone.

The symmetric part S of a monotone map's Jacobian has Sᵢᵢ ≥ 0 and Sᵢⱼ² ≤ SᵢᵢSⱼⱼ. A wrong sign breaks
the first if the condition has a slope of its own, and the second if it is only coupled to others.
All this is guesswork for messages: that a problem is not monotone is for the checker to confirm.
"""

from __future__ import annotations

import contextlib
import itertools
from typing import Any, NamedTuple, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.problems.block_jacobians import UNDEFINED, BlockJacobian

#: Less than this share of the entries involved may be the error of their difference quotients.
_NOISE = 1e-4
#: The sets of conditions whose signs are tried, smallest first. Each takes about a millisecond.
_TRIALS = 200
_RULE = "A positive condition pushes its unknown down: write cost − revenue, or supply − demand."


class _Flaw(NamedTuple):
    """Entries of x, one or two, and a direction in them along which F falls."""

    entries: list[int]
    direction: Array


def _flaw(jacobian: Any) -> _Flaw | None:
    """The worst breach of the two inequalities, if there is one."""
    diagonal, sizes = jacobian.diagonal(), abs(jacobian)
    falls = diagonal < -_NOISE * sizes.max(axis=1).toarray().ravel()
    if falls.any():
        return _Flaw([int(np.argmin(np.where(falls, diagonal, 0.0)))], np.ones(1))
    twice = sp.coo_array(sp.triu(jacobian + jacobian.T, 1))
    if not twice.nnz:
        return None
    rows, columns, roots = twice.row, twice.col, np.sqrt(diagonal.clip(0.0))
    noise = _NOISE * np.ravel(sp.csr_array(sizes + sizes.T)[rows, columns])
    excess = np.abs(twice.data) - 2 * roots[rows] * roots[columns] - noise
    worst = int(excess.argmax())
    if excess[worst] <= 0:
        return None
    i, j, coupling = int(rows[worst]), int(columns[worst]), twice.data[worst] / 2
    _, vectors = np.linalg.eigh([[diagonal[i], coupling], [coupling, diagonal[j]]])
    return _Flaw([i, j], vectors[:, 0])


def _listed(names: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


@final
class Signs:
    """Tests of the signs of a model's conditions."""

    def __init__(self, jacobian: BlockJacobian) -> None:
        self._jacobian, self._conditions = jacobian, jacobian.conditions

    @cached_property
    def _reach(self) -> Array:
        """How far each entry of the anchor can move either way, well within its bounds."""
        levels = self._conditions.levels(self._jacobian.anchor)
        rooms = [
            np.minimum(one.upper - levels[name], levels[name] - one.lower).clip(max=one.scale)
            for name, one in self._conditions.variables.items()
        ]
        return np.asarray(np.concatenate(rooms) / 4)

    def _slopes(self, point: Array) -> Any:
        """F′ in units of the reach, so that fixed entries drop out; None if there is none."""
        with contextlib.suppress(*UNDEFINED):
            if (matrix := self._jacobian(point)) is not None:
                return sp.csr_array(sp.diags(self._reach) @ matrix @ sp.diags(self._reach))
        return None

    @cached_property
    def suspicious_pair(self) -> tuple[Array, Array] | None:
        """Two points between which F seems to fall, if the slopes near the start show any."""
        anchor = self._jacobian.anchor
        slopes = self._slopes(anchor)
        if slopes is None or (flaw := _flaw(slopes)) is None:
            return None
        move = np.zeros(anchor.size)
        move[flaw.entries] = flaw.direction * self._reach[flaw.entries]
        return anchor - move, anchor + move

    def likely_cause(self, a: Array, b: Array) -> str:
        """Which condition to look at, given two points between which the whole problem falls."""
        try:
            change = self._conditions(a) - self._conditions(b)
        except UNDEFINED:
            return ""
        products = self._conditions.levels(change * (a - b))
        shares = {name: float(part.sum()) for name, part in products.items()}
        if sum(shares.values()) >= 0:
            return ""  # the fault lies in another term of the problem
        for point in ((a + b) / 2, a, b):
            slopes = self._slopes(point)
            if slopes is not None and (flaw := _flaw(slopes)) is not None:
                return self._wrong_signs(slopes) or self._described(flaw)
        worst = min(shares, key=shares.__getitem__)
        return f"The condition of {worst} is the likely cause: it falls most between them. {_RULE}"

    def _wrong_signs(self, slopes: Any) -> str:
        """The fewest conditions whose negation leaves no flaw, in words."""
        names = list(self._conditions.variables)
        sets = (itertools.combinations(names, count + 1) for count in range(len(names)))
        cures: list[tuple[str, ...]] = []
        for chosen in itertools.islice(itertools.chain.from_iterable(sets), _TRIALS):
            if cures and len(chosen) > len(cures[0]):
                break
            signs = np.ones(slopes.shape[0])
            for name in chosen:
                signs[self._conditions.slices[name]] = -1.0
            if _flaw(sp.csr_array(sp.diags(signs) @ slopes)) is None:
                cures.append(chosen)
        if not cures:
            return ""
        which = ", or else of ".join(map(_listed, cures))
        subject = (
            "condition of {} likely has" if len(cures[0]) == 1 else "conditions of {} likely have"
        )
        return f"The {subject.format(which + ',' * (len(cures) > 1))} the wrong sign. {_RULE}"

    def _described(self, flaw: _Flaw) -> str:
        owners = [self._conditions.owner(entry) for entry in flaw.entries]
        entries = tuple(variable.entry(at) for variable, at in owners)
        names = tuple(dict.fromkeys(variable.name for variable, _ in owners))
        if len(entries) == 1:
            return (
                f"The condition of {names[0]} is the likely cause: it falls as {entries[0]} rises. "
                "Check the sign of that term."
            )
        return (
            f"The likely cause is in the condition{'s' * (len(names) > 1)} of {_listed(names)}: "
            f"the effects of {_listed(entries)} on each other do not cancel, and outweigh their "
            "own slopes. Check the signs of those terms, and that their units match."
        )
