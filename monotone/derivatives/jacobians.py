"""The Jacobians of F and of B's resolvent as stored entries, to more digits than Newton needs."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, call, probes
from monotone.atoms.terms import Term, Terms
from monotone.derivatives.quotients import FIRST_STEP, INVALID, Curve
from monotone.errors import InputError, UnsupportedError
from monotone.form.normal import NormalForm
from monotone.linear.low_rank import low_rank_form
from monotone.linear.matrix import Matrix
from monotone.operators.maps import jacobian_of
from monotone.strategies.compression import Compression, Response

#: Up to this size, a search for the pattern takes about as many probes as there are columns.
_NOT_SEARCHED = 200
#: A matrix that is read column by column may have this many entries, which is 400 MB.
_MOST_ENTRIES = 35_000_000
#: The step of a plain central difference that balances curvature against rounding.
_CENTRAL_STEP = EPS ** (1 / 3)


@attrs.frozen(eq=False)
class ResolventSlope:
    """D = entries + left @ right.T, with all three sparse."""

    entries: Any
    left: Any
    right: Any
    is_differenced: bool

    def apply(self, x: Array) -> Array:
        """D x."""
        return np.asarray(self.entries @ x + self.left @ (self.right.T @ x))

    def apply_transpose(self, x: Array) -> Array:
        """Dᵀx."""
        return np.asarray(self.entries.T @ x + self.right @ (self.left.T @ x))


def from_columns(columns: Iterable[Array], height: int) -> Any:
    """The sparse matrix with these columns, which are never all held in full."""
    rows, values, starts = [np.zeros(0, int)], [np.zeros(0)], [0]
    for column in columns:
        rows.append(np.flatnonzero(column))
        values.append(column[rows[-1]])
        starts.append(starts[-1] + rows[-1].size)
        if starts[-1] > _MOST_ENTRIES:
            raise UnsupportedError(
                f"The derivative needs a matrix with {height} rows that is too full to store. Use "
                "a smaller problem, fewer parameters, or sparse matrices in a diagonal space."
            )
    parts = np.concatenate(values), np.concatenate(rows), starts
    return sp.csr_array(sp.csc_array(parts, shape=(height, len(starts) - 1)))


def force(form: NormalForm, y: Array) -> Array:
    """F at a flat point, which is first brought into its domain."""
    point, domain = y.reshape(form.shape), form.forward.domain
    return form.estimate(point if domain is None else call(domain.project, point)).ravel()


def forward_slope(form: NormalForm, y: Array) -> tuple[Any, bool]:
    """F′(y), and whether it came from differences."""
    with contextlib.suppress(*INVALID):  # a root has no slope at zero, which may not matter
        matrix = jacobian_of(form.forward, y.reshape(form.shape))
        if matrix is not None:
            return _entries(matrix), False
    blocks = [np.abs(block).ravel() for block in form.blocks.split(y)]
    sizes = np.concatenate([np.maximum(b, 1e-2 * b.max(initial=0.0) or 1.0) for b in blocks])
    domain = form.forward.domain

    def project(point: Array) -> Array:
        return point if domain is None else call(domain.project, point.reshape(form.shape)).ravel()

    def inside(point: Array) -> Array:
        if np.array_equal(project(point), y) and not np.array_equal(point, y):
            raise InputError("F ends here.")
        return force(form, point)

    return _differenced(lambda point: force(form, point), y, sizes, inside), True


def resolvent_slope(terms: Terms, w: Array, steps: Array, sizes: Array) -> ResolventSlope:
    """The Jacobian of the resolvent at the flat point w, whose entries have these sizes."""
    shaped = (array.reshape(terms.shape) for array in (w, steps, sizes))
    parts = [_of_term(*part) for part in terms.each(*shaped)]
    entries, left, right = (
        sp.csr_array(sp.block_diag([sp.coo_array(getattr(part, name)) for part in parts]))
        for name in ("entries", "left", "right")
    )
    return ResolventSlope(entries, left, right, any(part.is_differenced for part in parts))


def _of_term(term: Term, w: Array, steps: Array, sizes: Array) -> ResolventSlope:
    alone, empty = Terms([term], term.shape), np.zeros((w.size, 0))
    matrix = alone.slope(w, steps)
    if matrix is None:

        def resolve(point: Array) -> Array:
            return alone.resolve(point.reshape(w.shape), steps).ravel()

        entries = _differenced(resolve, w.ravel(), sizes.ravel(), resolve)
        return ResolventSlope(entries, empty, empty, True)
    if (low := low_rank_form(matrix)) is not None:
        return ResolventSlope(sp.diags(low.diagonal), low.left, low.right, False)
    return ResolventSlope(_entries(matrix), empty, empty, False)


def _entries(matrix: Matrix) -> Any:
    if matrix.is_explicit:
        return sp.csr_array(matrix.explicit())
    size = matrix.shape[0]
    ones = np.ones(size)
    found = _compressed(Response(matrix.apply, ones, ones, ones, 0.0))
    if found is not None:
        return found
    return from_columns((matrix.apply(np.eye(1, size, j)[0]) for j in range(size)), size)


def _compressed(response: Response) -> Any:
    size = response.steps.size
    with contextlib.suppress(*INVALID):
        entries = Compression(size).read(response) if size > _NOT_SEARCHED else None
        if entries is not None:
            # Its own test is loose enough for Newton's method, and a derivative needs more.
            move = probes().uniform(0.5, 1.5, size) * response.steps
            allowed = abs(entries) @ (1e-9 * move + 8 * response.precision * response.point)
            allowed += 8 * response.precision * response.value
            if (np.abs(entries @ move - response.change(move)) <= allowed).all():
                return sp.csr_array(entries)
    return None


def _differenced(
    function: Callable[[Array], Array], x: Array, sizes: Array, inside: Callable[[Array], Array]
) -> Any:
    """`inside` is `function`, but raises for a move that leads straight out of its domain."""
    value, random = function(x), probes()
    terms = np.abs(value)
    for _ in range(3):  # what a random move changes shows the terms that cancel in each value
        with contextlib.suppress(*INVALID):
            move = FIRST_STEP * x * random.uniform(-1, 1, x.size)
            terms = np.maximum(terms, np.abs(function(x + move) - value) / FIRST_STEP)
    terms = np.maximum(terms, 1e-3 * terms.max(initial=0.0) or 1.0)

    def change(move: Array) -> Array:
        return np.asarray((function(x + move) - function(x - move)) / 2)

    def column(j: int) -> Array:
        def along(entry: float) -> Array:
            point = x.copy()
            point[j] = entry
            return inside(point)

        # Measured from an origin at which the entry has its size, so that steps suit that.
        size = float(sizes[j])
        return Curve(lambda s: along(x[j] + (s - size)), size, value, terms).slope(size).value

    found = _compressed(Response(change, _CENTRAL_STEP * sizes, sizes, terms, EPS))
    return from_columns(map(column, range(x.size)), x.size) if found is None else found
