"""What the named problems share."""

from __future__ import annotations

from typing import Any

from monotone.arrays import Array, as_point
from monotone.labels import aligned_point
from monotone.linear.blocks import Blocks
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.named import Named
from monotone.solvers.result import Result


class Problem(Named):
    """A named problem. Methods that report on an `answer` take a :class:`Result` or a point."""

    def _define(self, operator: MaximalMonotoneOperator, **data: Any) -> None:
        vars(self).update(operator=operator, space=operator.space, shape=operator.shape)
        vars(self).update(data)

    def _point(self, answer: Any) -> Array:
        if isinstance(answer, Result):
            return answer.x
        return as_point(aligned_point(self, answer, "answer"), "answer")


class BlockProblem(Problem):
    """A problem whose point is several players' variables in one flat array."""

    blocks: Blocks

    def split(self, answer: Any) -> tuple[Array, ...]:
        """Each player's part of the answer, in order and in its own shape."""
        return tuple(part.copy() for part in self.blocks.split(self._point(answer), "answer"))
