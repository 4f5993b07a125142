"""Jacobians where the user gave none, or gave one only as products."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, call
from monotone.linear.matrix import DenseMatrix, Matrix, stored
from monotone.linear.structured import FunctionMatrix, SaddleMatrix
from monotone.operators.lagrange import LagrangeMap
from monotone.operators.maps import jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.spaces import EUCLIDEAN
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Subproblem
from monotone.strategies.compression import Compression, Response
from monotone.strategies.search import OVERFLOW
from monotone.strategies.sparsity import FULL

#: Up to this size, a matrix-free Jacobian is built column by column.
SMALL = 500
#: Up to this size, so is a dense one that has to come from differences.
DIFFERENCED = 3000
#: Up to this size, neither sparse storage nor a search for the pattern pays.
_NEVER_SPARSE = 100
#: Up to this size, the search takes about as many probes as there are columns.
_NOT_SEARCHED = 200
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


def _compact(entries: Array) -> Matrix:
    """Where an output does not depend on an input, the entry is exactly zero."""
    scarce = len(entries) > _NEVER_SPARSE and np.count_nonzero(entries) < FULL * entries.size
    return stored(sp.csr_array(entries) if scarce else entries)


class Jacobians:
    """F′ at one point after another, with what the earlier points taught about it."""

    def __init__(self, operator: Splitting) -> None:
        self.operator, self._forward = operator, operator.forward
        self._size = math.prod(operator.shape)
        if operator.form.is_lifted and operator.space == EUCLIDEAN:
            # Only the user's own block is unknown.
            self._forward, self._size = operator.form.parts.forward, operator.form.layout[0]
        self._compression = Compression(self._size)
        self._latest: Any = None
        self._has_worked = False

    def given(self, y: Array) -> Matrix | None:
        """F's own Jacobian, if it has one here. A root has no slope at zero, but has quotients."""
        try:
            matrix = jacobian_of(self.operator.forward, y)
        except OVERFLOW:
            return None
        except ValueError as error:  # as from math.log(0)
            if type(error) is not ValueError:
                raise
            if not self._has_worked:  # an error that lasts propagates from here
                nudge = 1e-3 * self._inward(y) * np.where(y, np.abs(y), 1.0)
                jacobian_of(self.operator.forward, self.operator.into_domain(np.asarray(y + nudge)))
            matrix = None
        self._has_worked = True
        return matrix

    def is_sparse(self, y: Array, reach: float, subproblem: Subproblem) -> bool:
        """Whether differences at y show a pattern that saves most of their cost."""
        with contextlib.suppress(*OVERFLOW):
            return self._size > _NOT_SEARCHED and self._compression.is_sparse(
                self._differences(y, reach, subproblem)
            )
        return False

    def at(self, y: Array, reach: float, subproblem: Subproblem) -> tuple[Matrix, bool]:
        """F′(y), and whether it cost many calls. `reach` is a typical move in y."""
        matrix = self.given(y)
        if matrix is not None:
            with contextlib.suppress(*OVERFLOW):  # products may fail only once they are taken
                return self._explicit(matrix, y, subproblem)
        matrix = self._by_differences(y, reach, subproblem)
        return self._whole(matrix, y), matrix.is_explicit

    def _own(self, y: Array) -> Array:
        """The part of a point that the user's map takes."""
        return y if self._forward is self.operator.forward else self.operator.variable(y)

    def _focus(self, y: Array) -> None:
        """With nonlinear constraints, the map to difference depends on the multipliers."""
        forward = self.operator.forward
        if isinstance(forward, LagrangeMap) and self._forward is not forward:
            self._forward = forward.remainder(y)

    def _whole(self, own: Matrix, y: Array) -> Matrix:
        forward = self.operator.forward
        if self._forward is forward:
            return own
        if isinstance(forward, LagrangeMap):
            return forward.completed(y, own)
        assert isinstance(forward, SaddleMap)
        return SaddleMatrix(forward.matrix, own, None)

    def _explicit(self, matrix: Matrix, y: Array, subproblem: Subproblem) -> tuple[Matrix, bool]:
        """A given Jacobian in the form that is cheapest to factorise."""
        is_affine = self.operator.form.is_affine
        if isinstance(matrix, DenseMatrix) and y.size > SMALL and not is_affine:
            return _compact(matrix.entries), False
        if matrix.is_explicit or matrix.remote:
            return matrix, False
        if y.size <= SMALL:
            return stored(columns(matrix.apply, y.size, subproblem)), True
        if is_affine or self._size <= _NOT_SEARCHED or self.operator.form.constraints:
            return matrix, False
        multipliers = np.zeros(y.size - self._size)

        def product(move: Array) -> Array:
            subproblem.tick()
            return matrix.apply(np.concatenate([move, multipliers]))[: move.size]

        ones = np.ones(self._size)
        entries = self._compression.read(Response(product, ones, ones, ones, 0.0))
        return (matrix, False) if entries is None else (self._whole(stored(entries), y), True)

    def _by_differences(self, y: Array, reach: float, subproblem: Subproblem) -> Matrix:
        size = self._size
        self._focus(y)
        if size > _NOT_SEARCHED and not self._compression.failed:
            with contextlib.suppress(*OVERFLOW):
                entries = self._compression.read(self._differences(y, reach, subproblem))
                if entries is not None:
                    self._latest = entries
                    return stored(entries)
        if size > DIFFERENCED:
            x = self._own(y)
            return quotients(self._evaluate, x, self._evaluate(x), _extent(x, reach))
        response = self._differences(y, reach, subproblem)
        self._latest = columns(
            lambda unit: response.change(unit * response.steps), size, subproblem
        )
        self._latest /= response.steps
        return _compact(self._latest)

    def _evaluate(self, point: Array) -> Array:
        self.operator.evaluations += 1
        domain = self._forward.domain
        return call(
            self._forward.__call__, point if domain is None else call(domain.project, point)
        )

    def _inward(self, y: Array) -> Array:
        """−1 for the entries that are all but at an upper bound, where F may end, and else 1."""
        pieces = self.operator.form.terms.pieces
        if pieces is None:
            return np.ones(y.shape)
        lower, upper = (bound[: y.size].reshape(y.shape) for bound in pieces.domain())
        return np.where(upper - y < np.minimum(y - lower, 1e-3 * (np.abs(y) + 1)), -1.0, 1.0)

    def _differences(self, y: Array, reach: float, subproblem: Subproblem) -> Response:
        self._focus(y)
        x = self._own(y)
        value = self._evaluate(x)
        point, force = np.abs(x).ravel(), np.abs(value).ravel()

        def change(move: Array) -> Array:
            subproblem.tick()
            try:
                return np.ravel(self._evaluate(np.asarray(x + move.reshape(x.shape))) - value)
            except OVERFLOW:
                return np.ravel(value - self._evaluate(np.asarray(x - move.reshape(x.shape))))

        # An entry near zero borrows the size of the others, unless F is known to be steep in it.
        least = np.full(x.size, 1e-2 * _extent(x, reach))
        if self._latest is not None:
            terms, slope = force + abs(self._latest) @ point, np.abs(self._latest.diagonal())
            steep = (terms > 0) & (terms < least * slope)
            least[steep] = terms[steep] / slope[steep]
        precision = EPS * max(self.operator.rounding.coarseness, 1.0)
        steps = math.sqrt(precision) * np.maximum(np.maximum(point, least), 1e-290)
        return Response(change, steps * self._own(self._inward(y)).ravel(), point, force, precision)


def _extent(x: Array, reach: float) -> float:
    return float(max(np.abs(x).max(), reach)) or 1.0
