"""Where problems with the same matrices leave an ordering and factors for each other."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal, SaddleMatrix
from monotone.linear.systems import ShiftedSystem, Solve

_KEY = "_shelf"


class Factors(NamedTuple):
    """A solver for the entries that are not `pinned`."""

    pinned: Array
    solve: Solve


class SetUp(NamedTuple):
    """What a run has worked out from F′ alone. It holds no vector of any problem."""

    matrix: Matrix
    system: ShiftedSystem
    factors: Factors | None


class Shelf:
    """Room for one :class:`SetUp`. Factors are updated in place, so a run takes it away for as
    long as it works; another thread finds the shelf empty, and makes its own."""

    def __init__(self) -> None:
        self._held: deque[SetUp] = deque(maxlen=1)

    def take(self) -> SetUp | None:
        """The set-up, which is now the caller's alone."""
        try:
            return self._held.pop()
        except IndexError:
            return None

    def put(self, set_up: SetUp) -> None:
        """Leave a set-up that the caller will not touch again."""
        self._held.append(set_up)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, ()


def shelf_of(problem: object) -> Shelf | None:
    """The problem's shelf, if it has one."""
    shelf: Shelf | None = getattr(problem, "__dict__", {}).get(_KEY)
    return shelf


def give_shelf(problem: object, relative: object = None) -> None:
    """Give `problem` the shelf of a `relative` with the same matrices, or else a new one."""
    vars(problem)[_KEY] = shelf_of(relative) or Shelf()


def is_same(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices are put together from the same parts, and so surely equal."""
    if first is second:
        return True
    if type(first) is Diagonal and type(second) is Diagonal:
        return np.array_equal(first.entries, second.entries)
    if isinstance(first, SaddleMatrix) and isinstance(second, SaddleMatrix):
        return all(map(is_same, first.parts, second.parts))
    return False
