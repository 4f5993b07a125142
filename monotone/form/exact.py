"""The residual of an affine problem over bounds and simplices, in rational arithmetic."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.atoms.terms import Term
from monotone.checker.report import Claim, above
from monotone.errors import UnsupportedError
from monotone.form.normal import NormalForm
from monotone.functions import Quadratic
from monotone.graphs.curves import Kink
from monotone.linear.matrix import Matrix, StoredMatrix
from monotone.linear.structured import Diagonal, Stack
from monotone.operators.affine import AffineMap, ConstantMap
from monotone.operators.maps import LipschitzMap
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import Gradient
from monotone.operators.sums import MapSum
from monotone.spaces import EUCLIDEAN


def exact_claim(form: NormalForm, y: Array, tol: float | None) -> Claim:
    """The claim ``exact_residual``."""
    residual, moved = _exact_residual(form, y.ravel())
    where = f"a point within {above(moved)} of y" if moved else "y"
    statement = f"in rational arithmetic, T at {where} has an element of norm ≤ {above(residual)}"
    if tol is None:
        return Claim("exact_residual", residual < math.inf, statement, residual)
    return Claim("exact_residual", residual <= tol, statement, residual, tol - residual)


def _exact_residual(form: NormalForm, y: Array) -> tuple[float, float]:
    """Upper bounds on the distance from 0 to T(ŷ), and on ‖ŷ − y‖.

    Floats seldom add up to exactly one, so on a simplex ŷ is y with its largest free entry mended.
    """
    bounds = form.terms.pieces
    if bounds is None or bounds.links is not None or form.space != EUCLIDEAN:
        raise _unsupported(form.backward)
    if not all(map(_is_exact, form.terms.terms)):
        raise _unsupported(form.backward)
    point = _rationals(y)
    groups = [] if bounds.sums is None else np.split(bounds.sums.indices, bounds.sums.indptr[1:-1])
    for group, total in zip(groups, [] if bounds.totals is None else bounds.totals, strict=True):
        room = np.minimum(y - bounds.lower, bounds.upper - y)[group]
        point[group[np.argmax(room)]] += Fraction(total) - point[group].sum()
    if not (bounds.inverted | ((bounds.lower <= point) & (point <= bounds.upper))).all():
        return math.inf, 0.0

    force = _evaluate(form.forward, point, form.shape)
    low, high = bounds.values(point)
    for group in groups:
        force[group] += Fraction(_multiplier(force[group].astype(float), low[group], high[group]))
    square = Fraction(0)
    for pull, least, most in zip(-force, low.tolist(), high.tolist(), strict=True):
        nearest = least if pull < least else most if pull > most else pull
        if abs(nearest) == math.inf:
            return math.inf, 0.0
        square += (pull - Fraction(nearest)) ** 2
    return _root_above(square), _root_above(((point - _rationals(y)) ** 2).sum())


def _unsupported(part: Any) -> UnsupportedError:
    return UnsupportedError(
        f"exact=True cannot handle {part}. It needs affine maps with stored entries, over bounds, "
        "polyhedra and simplices, in the Euclidean space. Verify without it."
    )


def _is_exact(term: Term) -> bool:
    """Whether the term's pieces are its own numbers, and not rounded sums or multiples of them."""
    graph = term.graph.inverse() if term.inverted else term.graph
    rounded = isinstance(graph, Kink) and not (graph.low.is_exact and graph.high.is_exact)
    return not (term.is_placed or rounded or graph.believed)


def _rationals(array: Array) -> Array:
    return np.array([Fraction(entry) for entry in array.ravel().tolist()], dtype=object)


def _multiplier(force: Array, low: Array, high: Array) -> float:
    """A good shift for the entries of one sum. Any shift gives a true bound."""
    left, right = float(-force.max()), float(-force.min())
    for _ in range(100):  # bisection on the slope of a convex function
        middle = (left + right) / 2
        pull = -(force + middle)
        left, right = (middle, right) if (pull - pull.clip(low, high)).sum() > 0 else (left, middle)
    return right


def _root_above(square: Fraction) -> float:
    """The least float, give or take one, that is at least √square."""
    if not square:
        return 0.0
    numerator, denominator = square.as_integer_ratio()
    root = Fraction(math.isqrt(numerator * denominator << 128) + 1, denominator << 64)
    return math.nextafter(float(root), math.inf)


def _evaluate(forward: LipschitzMap, x: Array, shape: tuple[int, ...]) -> Array:
    """F(x) for a flat array of fractions."""
    value: Array
    if type(forward) is ConstantMap:
        offset = forward.offset
        value = _rationals(offset if offset.size == x.size else np.broadcast_to(offset, shape))
    elif type(forward) is AffineMap:
        value = _product(forward.matrix, x) + _rationals(forward.offset)
    elif isinstance(forward, Gradient) and type(forward.function) is Quadratic:
        value = _product(forward.function.matrix, x) + _rationals(forward.function.vector)
    elif isinstance(forward, MapSum):
        value = sum((_evaluate(term, x, shape) for term in forward.terms), np.zeros(x.size, object))
    elif isinstance(forward, SaddleMap):
        (first, second), shapes = np.split(x, [forward.matrix.shape[1]]), forward.blocks.shapes
        top = _evaluate(forward.primal, first, shapes[0]) + _product(forward.matrix, second, True)
        bottom = _evaluate(forward.dual, second, shapes[1]) - _product(forward.matrix, first)
        value = np.concatenate([top, bottom])
    else:
        raise _unsupported(forward)
    return value


def _product(matrix: Matrix, x: Array, transpose: bool = False) -> Array:
    if isinstance(matrix, Stack):
        if not transpose:
            return np.concatenate([_product(part, x) for part in matrix.parts])
        pairs = zip(matrix.parts, matrix.rows.slices, strict=True)
        return sum(
            (_product(part, x[at], True) for part, at in pairs), np.zeros(matrix.shape[1], object)
        )
    if not isinstance(matrix, StoredMatrix | Diagonal):
        raise _unsupported(f"the matrix {matrix}")
    used = np.flatnonzero(x)
    entries = matrix.explicit().T if transpose else matrix.explicit()
    rows = sp.csr_array(entries[:, used])
    # Fractions would spend their time on common divisors; these are all integers times 2^k.
    mantissas, exponents = np.frexp(rows.data)
    least = int(exponents.min(initial=0)) - 53
    denominator = math.lcm(*(entry.denominator for entry in x[used]))
    integers = np.array([int(entry * denominator) for entry in x[used]], dtype=object)
    unit, result = Fraction(2) ** least / denominator, np.zeros(rows.shape[0], object)
    for row, (start, stop) in enumerate(zip(rows.indptr[:-1], rows.indptr[1:], strict=True)):
        whole = (mantissas[start:stop] * 2.0**53).astype(np.int64).astype(object)
        whole <<= (exponents[start:stop] - 53 - least).astype(object)
        result[row] = unit * (whole * integers[rows.indices[start:stop]]).sum()
    return result
