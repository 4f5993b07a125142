"""Resolvents whose step differs from block to block, or from entry to entry.

If B acts on its blocks independently, y = (I + diag(step) B)⁻¹ z still has (z − y)/step ∈ B(y).
That lets strategies scale a problem while every triple stays in the user's units.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from monotone.arrays import Array, call
from monotone.errors import UnsupportedError
from monotone.linear.blocks import Blocks
from monotone.linear.low_rank import block_diagonal
from monotone.linear.matrix import Matrix
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.inverses import resolvent_jacobian_of


def _pieces(
    operator: MaximalMonotoneOperator, z: Array, step: Array
) -> Iterator[tuple[MaximalMonotoneOperator, Array, float]]:
    """The largest blocks of B that have one step throughout."""
    if step.min() == step.max():
        yield operator, z, float(step.flat[0])
        return
    parts = operator._parts()
    if parts is None:
        raise UnsupportedError(f"step differs within {operator}, which couples those entries.")
    for block in zip(parts[1], parts[0].split(z), parts[0].split(step), strict=True):
        yield from _pieces(*block)


def resolve_by_block(operator: MaximalMonotoneOperator, z: Array, step: Array) -> Array:
    """(I + diag(step) B)⁻¹ z."""
    pieces = _pieces(operator, z, step)
    return Blocks.join(call(part.resolve, at, size) for part, at, size in pieces).reshape(z.shape)


def slope_by_block(operator: MaximalMonotoneOperator, z: Array, step: Array) -> Matrix | None:
    """The Jacobian of that, if it is known."""
    return block_diagonal([resolvent_jacobian_of(*piece) for piece in _pieces(operator, z, step)])


def least(step: Array | float) -> float:
    """The shortest of the steps."""
    return step if isinstance(step, float) else float(np.min(step))
