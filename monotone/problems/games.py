"""Matrix games."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from monotone.arrays import Array
from monotone.errors import InputError
from monotone.labels import label_blocks
from monotone.linear.matrix import Matrix, as_matrix
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import NormalCone
from monotone.problems.base import BlockProblem
from monotone.sets import ProductSet, Simplex


@final
class MatrixGame(BlockProblem):
    """min over x, max over y, of ⟨x, A y⟩, for mixed strategies x and y.

    **The row player x minimises**: ``A[i, j]`` is what row i pays to column j. If your matrix holds
    the row player's winnings, pass ``-A`` and negate the value. The start is uniform play.
    """

    matrix: Matrix

    def __init__(self, A: Any) -> None:
        matrix = as_matrix(A, "A")
        if 0 in matrix.shape:
            raise InputError(f"A has shape {matrix.shape}. Give each player at least one strategy.")
        strategies = ProductSet([Simplex(), Simplex()], matrix.shape)
        payoffs = SaddleMap(matrix.transposed, shapes=((matrix.shape[0],), (matrix.shape[1],)))
        uniform = np.concatenate([np.full(size, 1 / size) for size in matrix.shape])
        operator = payoffs + NormalCone(strategies)
        self._define(operator, matrix=matrix, blocks=strategies.blocks, default_start=uniform)
        label_blocks(self, [A])

    def strategies(self, answer: Any) -> tuple[Array, Array]:
        """The minimising row player's strategy, then the maximising column player's."""
        x, y = self.split(answer)
        return x, y

    def value(self, answer: Any) -> float:
        """⟨x, A y⟩: what the row player pays. It is within the duality gap of the game's value."""
        x, y = self.strategies(answer)
        return float(x @ self.matrix.apply(y))

    def duality_gap(self, answer: Any) -> float:
        """max(Aᵀx) − min(A y): what the two players together could gain by deviating."""
        x, y = self.strategies(answer)
        costs, gains = self.matrix.apply_both(y, x)
        return float(gains.max() - costs.min())

    def __repr__(self) -> str:
        return f"MatrixGame({self.matrix})"
