"""What each PyProximal class means: its prox and its value, mended where PyProximal's are not.

Wrappers are taken apart, so that what is inside them is mended or refused as it would be alone.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_data, as_number, as_vector, call, note_precision
from monotone.errors import InputError
from monotone.functions.vetting import Prox, counterexample
from monotone.linear.matrix import Matrix, as_matrix
from monotone.linear.resolvents import LinearResolvents
from monotone.linear.structured import Gram
from monotone.sets import (
    AffineSet,
    ConvexSet,
    Intersection,
    L1Ball,
    NuclearBall,
    Polyhedron,
    Simplex,
)
from monotone.sets.base import MEMBERSHIP_ROUNDING
from monotone.spaces import EUCLIDEAN

_NOT_CONVEX = frozenset(
    {
        *("ETP", "Geman", "L0", "L0Ball", "L01Ball", "L10Ball", "Log", "Log1", "SCAD"),
        *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2"),
        "RelaxedMumfordShah",
    }
)
_NO_PROX = {
    "RED": "whose denoiser need not come from a convex function. Write it as a LipschitzMap",
    "_ChainOperator": "and one prox after another is no prox. Pass the two as separate terms",
}
#: The attributes that fix the size of the point: by their length, or as its shape.
_DATA, _SHAPES = ("b", "q", "g", "w", "center", "lower", "upper"), ("dim", "dims")
#: Dykstra's iterations stop at an absolute change, and points of size 1000 can still reach this.
_TIGHT = 1e-11
#: Up to this size, all the eigenvalues of a matrix take a fraction of a second.
_LARGEST_SPECTRUM = 500


class Part(NamedTuple):
    """A prox; its value, with its constraints or without; and the size of its points, if fixed."""

    prox: Prox
    value: Callable[[Array, bool], float | None]
    size: int | None = None


def _kind(operator: Any) -> str | None:
    """The PyProximal class that computes for `operator`; None if a user's subclass does."""
    for base in type(operator).__mro__:
        if vars(base).keys() & {"prox", "proxdual", "__call__"}:
            return base.__name__ if base.__module__.startswith("pyproximal.") else None
    return None


def _refusal(operator: Any, name: str, why: str) -> InputError:
    return InputError(f"{name} uses PyProximal's {type(operator).__name__}, {why}.")


def translate(operator: Any, name: str) -> Part:
    """The function that `operator` stands for; refused if it is known to be no convex one."""
    kind = _kind(operator)
    if kind in _NOT_CONVEX:
        raise _refusal(
            operator,
            name,
            f"which is not convex, so its subdifferential is not monotone{_evidence(operator)}. "
            "Use a convex penalty, such as L1",
        )
    if kind in _NO_PROX:
        raise _refusal(operator, name, _NO_PROX[kind])
    if kind is not None and callable(getattr(operator, "sigma", None)):
        raise _refusal(operator, name, "whose sigma changes from call to call. Pass a number")
    return _RULES.get(kind or "", _as_it_is)(operator, name)


def _evidence(operator: Any) -> str:
    part = _as_it_is(operator, "")
    try:
        with np.errstate(all="ignore"):
            # Twelve entries divide into the most numbers of groups.
            found = counterexample(part.prox, lambda x: part.value(x, False), (part.size or 12,))
    except (ArithmeticError, IndexError, TypeError, ValueError):
        return ""
    return f": {found}" if found else ""


def _size(operator: Any) -> int | None:
    if _kind(operator) in (None, "L2Convolve", "ProxOperator"):
        return None
    shapes = [getattr(operator, key, None) for key in _SHAPES]
    sizes = [int(np.prod(shape)) for shape in shapes if shape is not None]
    sizes += [np.size(getattr(operator, key, 0)) for key in _DATA]
    return next((size for size in sizes if size > 1), None)


def _outside(prox: Prox, x: Array) -> float:
    """An indicator. PyProximal's own tests leave no room for rounding, or far too much."""
    near = EUCLIDEAN.norm(prox(x, 1.0) - x) <= MEMBERSHIP_ROUNDING * EUCLIDEAN.norm(x)
    return 0.0 if near else math.inf


def _total(values: Iterable[float | None], factor: float = 1.0) -> float | None:
    terms = list(values)
    known = [term for term in terms if term is not None]
    return factor * sum(known) if len(known) == len(terms) else None


def _as_it_is(operator: Any, name: str) -> Part:
    # Parameters with several axes broadcast against a point of their shape, not a flat one.
    tables = (np.shape(getattr(operator, key, 0)) for key in (*_DATA, "sigma"))
    is_known = _kind(operator) in ("Box", "EuclideanBall", "L1", "L2")
    shape = next((table for table in tables if len(table) > 1), -1) if is_known else -1

    def theirs(x: Array, step: float) -> Any:
        # Operators keep warm starts and counts, so each call gets its own copy. A plain float
        # as the step would be rounded to the precision of single-precision parameters.
        return copy.copy(operator).prox(x.reshape(shape), np.float64(step))

    def flat(x: Array, step: float) -> Any:
        try:
            y = theirs(x, step)
        except ValueError as error:
            if _kind(operator) in (None, "ProxOperator", "Nonlinear"):
                raise
            why = f"which fails on {x.size} entries ({error}). Check the sizes of its parameters"
            raise _refusal(operator, name, why) from error
        y = y.real if _kind(operator) == "L2Convolve" else y  # an inverse FFT of real data
        return y.ravel() if isinstance(y, np.ndarray) else y

    flat.__name__ = f"{type(operator).__name__}.prox"

    def prox(x: Array, step: float) -> Array:
        return call(_Guarded(flat), x.ravel(), step).reshape(x.shape)

    def value(x: Array, constrained: bool) -> float | None:
        try:
            number = operator(x.reshape(shape).copy())
        except NotImplementedError:
            return None
        if isinstance(number, bool | np.bool_):
            return _outside(prox, x) if constrained else 0.0
        note_precision(number)
        return float(number)

    return Part(prox, value, _size(operator))


class _Guarded:
    """A function of ours that runs foreign code, and so gets the copies and checks of `call`."""

    def __init__(self, function: Prox) -> None:
        self.function, self.__name__ = function, function.__name__

    def __call__(self, x: Array, step: float) -> Array:
        return self.function(x, step)


def _of_set(convex_set: ConvexSet, shape: Any) -> Part:
    def prox(x: Array, step: float) -> Array:
        return convex_set.project(x.reshape(shape)).reshape(x.shape)

    size = None if shape == -1 else int(np.prod(shape))
    return Part(prox, lambda x, constrained: _outside(prox, x) if constrained else 0.0, size)


def _simplex(operator: Any, name: str) -> Part:
    if operator.dims is None:
        return _of_set(Simplex(operator.radius), operator.n)
    return _of_set(Simplex(operator.radius, axis=operator.axis), tuple(operator.dims))


def _matrix(operator: Any, name: str) -> Matrix:
    is_stored = type(operator).__name__ == "MatrixMult" and operator.A.shape == operator.shape
    return as_matrix(operator.A if is_stored else operator, f"The Op of {name}")


def _affine_set(operator: Any, name: str) -> Part:
    matrix = _matrix(operator.Op, name)
    return _of_set(AffineSet(matrix, np.ravel(operator.b)), matrix.shape[1])


def _huber(operator: Any, name: str) -> Part:
    """PyProximal's prox changes branch at alpha, where the true one does so at alpha + step."""
    alpha = as_number(operator.alpha, f"The alpha of {name}", minimum=0.0, strict=True)

    def prox(x: Array, step: float) -> Array:
        inner = abs(x) <= alpha + step
        return np.where(inner, x * (alpha / (alpha + step)), x - step * np.sign(x))

    return Part(prox, _as_it_is(operator, name).value)


def _sparse_groups(operator: Any, name: str) -> Part:
    """The groups are the columns of the point, so it must keep its shape."""
    sigma, rho = float(operator.sigma), float(operator.rho)

    def prox(x: Array, step: float) -> Array:
        y = np.sign(x) * np.maximum(abs(x) - step * sigma * rho, 0.0)
        norms = np.sqrt(np.sum(y * y, axis=0))
        kept = np.maximum(norms - step * sigma * (1 - rho), 0.0)
        return np.asarray(y * (kept / np.where(norms > 0, norms, 1.0)))

    return Part(prox, lambda x, _: float(operator(x.copy())))


def _solving(matrix: Matrix, curvature: Matrix, load: Array, value: Callable[[Array], Any]) -> Part:
    """xᵀ curvature x / 2 − loadᵀx, solved to rounding where PyProximal takes ten iterations."""
    resolvents = LinearResolvents(curvature)

    def prox(x: Array, step: float) -> Array:
        matrix.note_precision()
        return resolvents.solver(step)(x.ravel() + step * load).reshape(x.shape)

    return Part(prox, lambda x, _: float(value(x.flatten())), load.size)


def _least_squares(operator: Any, name: str) -> Part:
    sigma = as_number(operator.sigma, f"The sigma of {name}", minimum=0.0)
    if operator.Op is None:
        return _as_it_is(operator, name)
    if operator.b is None:
        raise _refusal(operator, name, "which ignores Op when b is None. Pass zeros as b")
    matrix = _matrix(operator.Op, name)
    rows, columns = matrix.shape
    target = as_vector(np.ravel(operator.b), f"The b of {name}", rows)
    linear = as_vector(0.0 if operator.q is None else operator.q, f"The q of {name}", columns)
    linear = operator.alpha * linear
    return _solving(
        matrix,
        Gram(matrix, sigma),
        sigma * matrix.apply_transpose(target) - linear,
        lambda x: sigma / 2 * np.sum((matrix.apply(x) - target) ** 2) + linear @ x,
    )


def _quadratic(operator: Any, name: str) -> Part:
    if operator.Op is None:
        return _as_it_is(operator, name)
    matrix = _matrix(operator.Op, name)
    if not matrix.symmetric:
        raise _refusal(operator, name, "whose Op is not symmetric. Pass (Op + Op.H) / 2")
    if (size := matrix.shape[0]) <= _LARGEST_SPECTRUM:
        values = np.linalg.eigvalsh([matrix.apply(unit) for unit in np.eye(size)])
        if values[0] < -MEMBERSHIP_ROUNDING * size * values[-1]:
            why = (
                f"which is not convex: Op has the eigenvalue {values[0]:g}. Pass a semidefinite Op"
            )
            raise _refusal(operator, name, why)
    linear, constant = as_vector(operator.b, f"The b of {name}", size), float(operator.c)
    return _solving(
        matrix, matrix, -linear, lambda x: x @ (matrix.apply(x) / 2 + linear) + constant
    )


def _spectral(inner: Part, dim: Any) -> Part:
    """A function of the singular values, which PyProximal takes from XᵀX with half their digits."""

    def prox(x: Array, step: float) -> Array:
        left, values, right = np.linalg.svd(x.reshape(dim), full_matrices=False)
        return np.reshape((left * inner.prox(values, step)) @ right, x.shape)

    def value(x: Array, constrained: bool) -> float | None:
        return inner.value(np.linalg.svd(x.reshape(dim), compute_uv=False), constrained)

    return Part(prox, value, math.prod(dim))


def _nuclear(operator: Any, name: str) -> Part:
    if np.ptp(operator.sigma):
        why = "whose unequal weights make it non-convex, or its prox wrong. Pass one weight"
        raise _refusal(operator, name, why)
    sigma = as_number(np.ravel(operator.sigma)[0], f"The sigma of {name}", minimum=0.0)
    l1 = Part(lambda s, step: np.maximum(s - step * sigma, 0.0), lambda s, _: sigma * float(sum(s)))
    return _spectral(l1, operator.dim)


def _scaled(operator: Any, name: str) -> Part:
    inner, factor = translate(operator.f, name), float(operator.sigma)
    if not factor > 0:
        why = f"with the factor {factor:g}, so it is not convex, or is zero. Pass a positive one"
        raise _refusal(operator, name, why)
    return Part(
        lambda x, step: inner.prox(x, factor * step),
        lambda x, constrained: _total([inner.value(x, constrained)], factor),
        inner.size,
    )


def _like(data: Array, x: Array) -> Array:
    return data.reshape(x.shape) if data.size == x.size else data


def _tilted(operator: Any, name: str) -> Part:
    inner, v = translate(operator.f, name), as_data(operator.v, f"The vector added to {name}")
    return Part(
        lambda x, step: inner.prox(x - step * _like(v, x), step),
        lambda x, constrained: _total([inner.value(x, constrained), np.sum(_like(v, x) * x)]),
        inner.size,
    )


def _precomposed(operator: Any, name: str) -> Part:
    inner, a, b = translate(operator.f, name), operator.a, as_data(operator.b, f"The b of {name}")
    if not a:
        raise _refusal(operator, name, "with a = 0, which is a constant. Leave the term out")
    return Part(
        lambda x, step: (inner.prox(a * x + _like(b, x), a * a * step) - _like(b, x)) / a,
        lambda x, constrained: inner.value(a * x + _like(b, x), constrained),
        inner.size,
    )


def _conjugate(operator: Any, name: str) -> Part:
    """``f.H`` has the prox of f*, but reports the value of f; so its value is unknown."""
    inner = translate(operator.f, name)
    return Part(
        lambda x, step: x - step * inner.prox(x / step, 1 / step), lambda *_: None, inner.size
    )


def _orthogonal(operator: Any, name: str) -> Part:
    inner, matrix = translate(operator.f, name), _matrix(operator.Q, name)
    b = as_vector(operator.b, f"The b of {name}", matrix.shape[0])
    alpha = float(operator.alpha) if operator.partial else 1.0
    probe = np.cos(np.arange(matrix.shape[0]))
    missed = EUCLIDEAN.norm(matrix.transposed.apply_gram(probe) - alpha * probe)
    if missed > MEMBERSHIP_ROUNDING * alpha * EUCLIDEAN.norm(probe):
        why = f"but Q Qᵀ is not {alpha:g} times the identity. Pass f and Q as h and L of Composite"
        raise _refusal(operator, name, why)

    def prox(x: Array, step: float) -> Array:
        image = matrix.apply(x.ravel()) + b
        move = matrix.apply_transpose(inner.prox(image, alpha * step) - image) / alpha
        return np.asarray(x + move.reshape(x.shape))

    return Part(
        prox,
        lambda x, constrained: inner.value(matrix.apply(x.ravel()) + b, constrained),
        matrix.shape[1],
    )


def _stacked(operator: Any, name: str) -> Part:
    size = int(operator.nx)
    if hasattr(operator, "nn"):
        places = list(map(np.arange, operator.xin, operator.xend))
    else:
        places = [np.array(restriction.iava) for restriction in operator.restr]
    if not np.array_equal(np.sort(np.concatenate(places)), np.arange(size)):
        raise _refusal(operator, name, "whose blocks overlap or leave gaps. Use each entry once")
    blocks = list(zip((translate(part, name) for part in operator.ops), places, strict=True))

    def prox(x: Array, step: float) -> Array:
        y = np.empty(size)
        for part, at in blocks:
            y[at] = part.prox(x.ravel()[at], step)
        return y.reshape(x.shape)

    def value(x: Array, constrained: bool) -> float | None:
        return _total(part.value(x.ravel()[at], constrained) for part, at in blocks)

    return Part(prox, value, size)


def _sum(operator: Any, name: str) -> Part:
    if operator.use_original_tau:
        raise _refusal(operator, name, "whose prox and value disagree. Unset use_original_tau")
    parts = [translate(part, name) for part in operator.ops]
    tight = type(operator)(parts, niter=operator.niter, tol=min(operator.tol, _TIGHT))
    return Part(
        _as_it_is(tight, name).prox,
        lambda x, constrained: _total(part.value(x.ravel(), constrained) for part in parts),
        next((part.size for part in parts if part.size), None),
    )


def _intersection(operator: Any, name: str) -> Part:
    return _of_set(Intersection(*map(ConvexSet.from_projection, operator.projections)), -1)


def _pairwise(operator: Any, name: str) -> Part:
    """|xᵢ − xⱼ| ≤ sigma[i, j] for each two rows of a k × n point."""
    first, second = np.triu_indices(operator.k, 1)
    units, reach = np.eye(operator.k), np.repeat(operator.sigma[first, second], operator.n)
    rows = sp.kron(units[first] - units[second], sp.identity(operator.n))
    return _of_set(Polyhedron(rows, -reach, reach), operator.k * operator.n)


#: PyProximal finds the projections on the simplex and the two balls by loose bisections.
_RULES: dict[str, Callable[[Any, str], Part]] = {
    **dict.fromkeys(("_Simplex", "_Simplex_numba", "_Simplex_cuda"), _simplex),
    "L1Ball": lambda ball, _: _of_set(L1Ball(ball.radius), -1),
    "NuclearBall": lambda ball, _: _of_set(NuclearBall(ball.radius), tuple(ball.dims)),
    "AffineSet": _affine_set,
    "Huber": _huber,
    "L21_plus_L1": _sparse_groups,
    "L2": _least_squares,
    "Quadratic": _quadratic,
    "Nuclear": _nuclear,
    "SingularValuePenalty": lambda f, name: _spectral(translate(f.penalty, name), f.dim),
    "_PostcompositionOperator": _scaled,
    "_SumOperator": _tilted,
    "_PrecompositionOperator": _precomposed,
    "_AdjointOperator": _conjugate,
    "Orthogonal": _orthogonal,
    "VStack": _stacked,
    "Sum": _sum,
    "GenericIntersectionProx": _intersection,
    "Intersection": _pairwise,
}
