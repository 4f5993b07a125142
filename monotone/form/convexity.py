"""Test the stored matrices of a problem for monotonicity, where that is affordable."""

from __future__ import annotations

from typing import Any

from monotone.functions import Quadratic
from monotone.inheritance import is_ours
from monotone.linear.definiteness import Curvature, curvature
from monotone.linear.matrix import Matrix
from monotone.linear.structured import MatrixProduct, Solved
from monotone.operators.affine import AffineMap
from monotone.spaces import EUCLIDEAN, Space


def form_of(matrix: Matrix, space: Space) -> Matrix:
    """G M, which is monotone in the Euclidean sense just if M is in the space."""
    if space == EUCLIDEAN:
        return matrix
    known: dict[Space, Matrix] = vars(matrix).setdefault("_forms", {})
    if space not in known:
        gram = space.gram_matrix(matrix.shape[0])
        parts = matrix.parts if isinstance(matrix, MatrixProduct) else (matrix,)
        is_weak_form = isinstance(parts[0], Solved) and parts[0].matrix is gram
        known[space] = MatrixProduct(parts[1:] if is_weak_form else [gram, matrix])
    return known[space]


def curvature_of(part: Any, seconds: float) -> Curvature | None:
    """The verdict on an affine map or a quadratic, if it can be had in about this time."""
    if isinstance(part, AffineMap) and is_ours(type(part), "__call__"):
        return curvature(form_of(part.matrix, part.space), seconds)
    return curvature(part.matrix, seconds) if isinstance(part, Quadratic) else None
