"""What the named problems share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs

from monotone.arrays import Array, Shape, as_point, call
from monotone.linear.blocks import Blocks
from monotone.operators.base import MaximalMonotoneOperator, Term
from monotone.solvers.result import Result


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Problem(MaximalMonotoneOperator):
    """A name for `operator`, which does all the work.

    Methods that report on an `answer` take a :class:`Result` or a point.
    """

    operator: MaximalMonotoneOperator

    def _define(self, operator: MaximalMonotoneOperator, **data: Any) -> None:
        vars(self).update(operator=operator, space=operator.space, shape=operator.shape)
        vars(self).update(data)

    def _point(self, answer: Any) -> Array:
        return answer.x if isinstance(answer, Result) else as_point(answer, "answer")

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.operator.resolve, as_point(x), step)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return self.operator.strong_monotonicity

    @property
    def _has_resolvent(self) -> bool:
        return self.operator._has_resolvent

    @property
    def _is_subdifferential(self) -> bool:
        return self.operator._is_subdifferential

    def _terms(self, shape: Shape) -> list[Term]:
        return self.operator._terms(shape)

    def _summands(self) -> tuple[MaximalMonotoneOperator, ...]:
        return self.operator._summands()

    def __repr__(self) -> str:
        return str(self.operator)


class BlockProblem(Problem):
    """A problem whose point is several players' variables in one flat array."""

    blocks: Blocks

    def split(self, answer: Any) -> tuple[Array, ...]:
        """Each player's part of the answer, in order and in its own shape."""
        return tuple(part.copy() for part in self.blocks.split(self._point(answer), "answer"))
