"""Jacobians where the user gave none, or gave one only as products."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, call
from monotone.linear.matrix import Matrix, stored
from monotone.linear.structured import FunctionMatrix, SaddleMatrix
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.spaces import EUCLIDEAN
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Subproblem
from monotone.strategies.search import OVERFLOW

#: Up to this size, a matrix-free Jacobian is built column by column.
SMALL = 500
#: Up to this size, so is one that has to come from differences.
DIFFERENCED = 3000
_ROOT_EPS = math.sqrt(EPS)


def quotients(function: Callable[[Array], Array], x: Array, value: Array, size: float) -> Matrix:
    """The Jacobian of `function` at x as difference quotients, for entries of about `size`."""

    def product(direction: Array) -> Array:
        length = float(np.abs(direction).max())
        if not length:
            return np.zeros(x.size)
        # Scaled to the entries that move, since others may be far larger or smaller.
        local = float(np.abs(x.ravel() * direction).max()) / length
        h = _ROOT_EPS * max(local, 1e-2 * size) / length
        try:
            other = function(np.asarray(x + h * direction.reshape(x.shape)))
        except OVERFLOW:
            h = -h
            other = function(np.asarray(x + h * direction.reshape(x.shape)))
        quotient: Array = np.ravel(other - value) / h
        return quotient

    return FunctionMatrix(x.size, product)


def columns(product: Callable[[Array], Array], size: int, subproblem: Subproblem) -> Array:
    """The entries of a matrix, from its product with each unit vector."""
    entries, unit = np.empty((size, size)), np.zeros(size)
    for column in range(size):
        subproblem.tick()
        unit[column] = 1.0
        entries[column] = product(unit)
        unit[column] = 0.0
    return entries.T


def _given(forward: LipschitzMap, x: Array) -> Matrix | None:
    try:
        return jacobian_of(forward, x)
    except OVERFLOW:  # a root has no slope at zero, but it has a difference quotient
        return None


def _by_differences(
    operator: Splitting, forward: LipschitzMap, x: Array, reach: float, subproblem: Subproblem
) -> Matrix:
    domain = forward.domain

    def evaluate(point: Array) -> Array:
        operator.evaluations += 1
        return call(forward.__call__, point if domain is None else call(domain.project, point))

    matrix = quotients(evaluate, x, evaluate(x), float(max(np.abs(x).max(), reach)) or 1.0)
    if x.size > DIFFERENCED:
        return matrix
    entries = columns(matrix.apply, x.size, subproblem)
    # Where an output does not depend on an input, the quotient is exactly zero.
    scarce = x.size > 100 and 20 * np.count_nonzero(entries) < entries.size
    return stored(sp.csr_array(entries) if scarce else entries)


def jacobian_at(
    operator: Splitting, y: Array, reach: float, subproblem: Subproblem
) -> tuple[Matrix, bool]:
    """F′(y), and whether it cost a call for each column. `reach` is a typical move in y."""
    forward = operator.forward
    matrix = _given(forward, y)
    if matrix is not None:
        if matrix.is_explicit or matrix.remote or y.size > SMALL:
            return matrix, False
        return stored(columns(matrix.apply, y.size, subproblem)), True
    if (
        operator.form.is_lifted and operator.space == EUCLIDEAN
    ):  # only the user's own block is unknown
        assert isinstance(forward, SaddleMap)
        own = _by_differences(operator, forward.primal, operator.variable(y), reach, subproblem)
        return SaddleMatrix(forward.matrix, own, None), own.is_explicit
    matrix = _by_differences(operator, forward, y, reach, subproblem)
    return matrix, matrix.is_explicit
