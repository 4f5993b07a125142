"""Whether a matrix is monotone, and how strongly."""

from __future__ import annotations

import enum
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import EPS, Array
from monotone.linear.deadline import seconds_left
from monotone.linear.factorisation import memory_allowance
from monotone.linear.matrix import Matrix
from monotone.linear.sparse_systems import SparseSystem
from monotone.linear.structured import triplets
from monotone.linear.systems import dense_cost, shifted, take

#: Files with five or six digits leave eigenvalues this far below zero, as a share of the norm.
_LOST_DIGITS = 1e-5
#: What is below this share of the numbers beside it is left from a cancellation.
_NOTHING = 1e-13
#: Up to this size a sparse matrix is tested as a dense one, which is quicker.
_SMALL = 200
#: Beyond this size, the step from "to rounding" to "surely" is not worth a factorisation.
_LARGE = 1000
#: About the time that the passes over a matrix take, for each multiplication in a product with it.
_ENTRY_SECONDS = 3e-9


def sure_modulus(form: Array, gram: Array | None, rounding: Array) -> float:
    """A μ ≥ 0 with form ⪰ μ·gram, even if each entry of the dense `form` is off by `rounding`.

    A `gram` of None is the identity.
    """
    if gram is None:
        values = la.eigvalsh(form)
        return max(float(values[0] - _slack(values) - _norm(rounding)), 0.0)
    # On a unit diagonal, a weight that is merely small costs no digits.
    scale = np.outer(*[1 / np.sqrt(gram.diagonal())] * 2)
    form, gram = form * scale, gram * scale
    guess = float(la.eigvalsh(form, gram)[0])
    metric, rest = la.eigvalsh(gram), la.eigvalsh(form - guess * gram)
    blur = rounding * scale + 4 * EPS * (abs(form) + abs(guess * gram))
    shortfall = max(_slack(rest) + _norm(blur) - float(rest[0]), 0.0)
    least = float(metric[0]) - _slack(metric)
    return max(guess - shortfall / least, 0.0) if least > 0 else 0.0


def _slack(values: Array) -> float:
    """More than the error of a symmetric eigensolver that gave these values."""
    return 8 * values.size * EPS * float(abs(values).max())


def _norm(sizes: Array) -> float:
    """A bound on the spectral norm of any matrix whose entries are no larger than these."""
    return math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())


class Definiteness(enum.Enum):
    """What is known of the least eigenvalue of a matrix's symmetric part."""

    SURE = enum.auto()
    #: It is zero or more, to within rounding.
    TO_ROUNDING = enum.auto()
    #: It is negative, but by no more than the digits that files lose could explain.
    DOUBTFUL = enum.auto()
    NEGATIVE = enum.auto()


class Curvature(NamedTuple):
    """The verdict on a matrix M, and if it is negative, a unit d with ⟨d, M d⟩ = `value` < 0."""

    verdict: Definiteness
    direction: Array | None = None
    value: float = 0.0


def curvature(matrix: Matrix, seconds: float) -> Curvature | None:
    """Whether a stored square matrix is monotone; None if finding out would take over `seconds`.

    The answer is the same in any units, as the test is made on a unit diagonal.
    """
    known: dict[str, Curvature] = vars(matrix)
    is_in_reach = matrix.is_explicit and _ENTRY_SECONDS * matrix.work <= seconds
    if "_curvature" not in known and is_in_reach and (found := _test(matrix.explicit(), seconds)):
        known["_curvature"] = found
    return known.get("_curvature")


def _test(entries: Any, seconds: float) -> Curvature | None:
    """A sparse matrix that uses few of its rows and columns is tested on those, as a dense one."""
    if not sp.issparse(entries):
        return _test_whole(entries, seconds)
    (rows, columns, values), is_used = triplets(entries), np.diff(entries.indptr) > 0
    is_used[columns] = True
    count, place = int(is_used.sum()), np.cumsum(is_used) - 1
    if not 0 < count <= _SMALL:
        return _test_whole(entries, seconds)
    block = np.bincount(place[rows] * count + place[columns], values, count**2)
    found = _test_whole(block.reshape(count, count), seconds)
    if found is None or found.direction is None:
        return found
    return found._replace(direction=is_used * found.direction[place])


def _test_whole(entries: Any, seconds: float) -> Curvature | None:
    form = entries + entries.T
    diagonal, magnitudes = np.array(form.diagonal()), abs(form)
    sums = magnitudes @ np.ones(diagonal.size)
    terms = int(np.diff(form.indptr).max(initial=0)) if sp.issparse(form) else diagonal.size
    if (2 * diagonal >= sums * (1 + (terms + 2) * EPS)).all():
        return Curvature(Definiteness.SURE)  # by Gershgorin; a skew matrix is one case
    if diagonal.size > _LARGE and (2 * diagonal >= sums * (1 - (terms + 2) * EPS)).all():
        return Curvature(Definiteness.TO_ROUNDING)  # as a Laplacian is
    is_sparse = sp.issparse(form)
    cost = SparseSystem(sp.csr_array(form)).cost() if is_sparse else dense_cost(diagonal.size, 0)
    if cost.seconds > seconds or cost.bytes > memory_allowance():
        return None
    used = np.flatnonzero(sums > 0)  # a row of zeros would only make the rest look singular
    whole = 1 / np.sqrt(np.where(sums > 0, _own_sizes(entries, diagonal), np.inf))
    scale, size = whole[used], max(float((whole * (magnitudes @ whole)).max()), 1.0)
    if is_sparse:
        form = sp.csc_array(sp.diags(scale) @ sp.csr_array(form)[used][:, used] @ sp.diags(scale))
    else:
        form = form if used.size == diagonal.size else take(form, used, used)
        form *= scale
        form *= scale[:, None]
    rounding = 2 * EPS * used.size * size
    for shift, verdict in (
        (-rounding, Definiteness.SURE),
        (rounding, Definiteness.TO_ROUNDING),
        (_LOST_DIGITS * size, Definiteness.DOUBTFUL),
    ):
        if _is_positive(form, shift):
            return Curvature(verdict)
    # A row that is all rounding, as for a constant column in a covariance, has no units of its own.
    is_noise = sums[used] <= _NOTHING * diagonal.max()
    if is_noise.any():
        kept = np.flatnonzero(~is_noise)
        form, used, scale = form[kept][:, kept], used[kept], scale[kept]
        if not kept.size or _is_positive(form, _LOST_DIGITS * size):
            return Curvature(Definiteness.DOUBTFUL)
    direction = np.zeros(diagonal.size)
    direction[used] = scale * _downhill(form, _LOST_DIGITS * size)
    direction /= np.linalg.norm(direction) or 1.0
    value = float(direction @ (entries @ direction))
    if not value < 0:
        return Curvature(Definiteness.DOUBTFUL)
    return Curvature(Definiteness.NEGATIVE, direction, value)


def is_clearly_definite(form: Any) -> bool:
    """Whether a sparse symmetric matrix is definite by a margin that lost digits cannot explain."""
    diagonal = form.diagonal()
    if not (diagonal > 0).all() or SparseSystem(form).cost().seconds > seconds_left():
        return False
    unit = sp.diags(1 / np.sqrt(diagonal))
    scaled = sp.csc_array(unit @ form @ unit)
    return _is_positive(scaled.toarray() if diagonal.size <= _SMALL else scaled, -_LOST_DIGITS)


def _own_sizes(entries: Any, diagonal: Array) -> Array:
    """The size of each diagonal entry; where that is nothing, what its row's rounding could be."""
    magnitudes, ones = abs(entries), np.ones(diagonal.size)
    rows = magnitudes @ ones + magnitudes.T @ ones
    return np.where(diagonal > _NOTHING * rows, diagonal, np.maximum(abs(diagonal), 1e-3 * rows))


def _pivoted(form: Any, shift: float) -> Any:
    """Sparse L D Lᵀ as SuperLU's factors, or None if a pivot is zero."""
    moved = sp.csc_array(form + shift * sp.identity(form.shape[0]))
    try:
        factors = sla.splu(moved, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _is_positive(form: Any, shift: float) -> bool:
    if sp.issparse(form):
        factors = _pivoted(form, shift)
        return factors is not None and bool((factors.U.diagonal() > 0).all())
    diagonal = np.array(form.diagonal())
    try:
        np.linalg.cholesky(shifted(form, np.asarray(shift)).T)  # in LAPACK's own order
    except np.linalg.LinAlgError:
        return False
    finally:
        np.fill_diagonal(form, diagonal)
    return True


def _downhill(form: Any, shift: float) -> Array:
    """A direction in which the form plus `shift` is negative, or zero if none is found."""
    if not sp.issparse(form):
        return np.asarray(la.eigh(form, subset_by_index=(0, 0))[1][:, 0])
    factors, unit = _pivoted(form, shift), np.zeros(form.shape[0])
    if factors is None:
        return unit
    # With U = D Lᵀ, the solution of U x = eₖ has the curvature 1/dₖ.
    unit[np.argmax(factors.U.diagonal() < 0)] = 1.0
    return np.asarray(sla.spsolve_triangular(factors.U.tocsr(), unit, lower=False)[factors.perm_c])
