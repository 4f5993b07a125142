"""Hold a problem's nonlinear constraints to what is assumed of them: convex, with true slopes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from monotone.arrays import Array, call, describe, probes
from monotone.errors import InputError, NotMonotoneError
from monotone.form.normal import NormalForm
from monotone.linear.systems import dense
from monotone.operators.inequalities import LARGEST_HESSIAN, Rows
from monotone.operators.lagrange import Constraint
from monotone.operators.stencils import UNDEFINED, noise_of, slopes
from monotone.triples import EpsEnlargement

#: The lengths of the chords that are tried around a point, relative to its size.
_LENGTHS = (1.0, 1e-2, 30.0)
#: The directions tried at each length, beside that of least curvature.
_DIRECTIONS = 4
#: g must lie above a chord by this many roundings, and by this share of its change along it.
_ROUNDINGS, _SHARE = 1e3, 1e-7
#: A given Jacobian is compared with differences in up to this many columns.
_COLUMNS = 100
#: It may be off by this many times their error, and by this share of its own entries.
_ERRORS, _DIGITS = 30.0, 1e-6


def vet_constraints(form: NormalForm, points: Sequence[Array]) -> None:
    """Raise if a g is not convex around or between these lifted points, or has a wrong Jacobian."""
    for one in form.constraints:
        for a, b in _chords(form, one, points):
            with contextlib.suppress(*UNDEFINED):
                _check_chord(form, one, a, b)
        vet_jacobian(one.rows, one.argument(_inside(form, points[0][: form.layout[0]])))


def kink_advice(form: NormalForm, point: Array) -> str | None:
    """What to do, if a run has ended where the differences of a binding constraint fail."""
    for one in form.constraints:
        with contextlib.suppress(*UNDEFINED):
            tangent, u = one.tangent(point[: form.layout[0]]), point[one.at]
            # At the bottom of a g that stays positive, there is no slope to be accurate in.
            if tangent.is_unreliable(u) and not tangent.is_level(u):
                return (
                    f". The differences of {one.rows.name} are unreliable at x, as at a kink or in "
                    "single precision. Write a maximum or an absolute value as several smooth "
                    "entries, and compute in float64"
                )
    return None


def _inside(form: NormalForm, x: Array) -> Array:
    """x within the term that is not lifted. Outside that, g may be anything."""
    point = x.reshape(form.variable_shape)
    return call(form.parts.backward.resolve, point, 1e-12).ravel()


def _chords(
    form: NormalForm, one: Constraint, points: Sequence[Array]
) -> Iterator[tuple[Array, Array]]:
    x, *others = (_inside(form, point[: form.layout[0]]) for point in points)
    yield from ((x, other) for other in others)
    sizes = abs(x) + (abs(x).mean() or 1.0)
    ways = list(sizes * probes().standard_normal((_DIRECTIONS, x.size)))
    with contextlib.suppress(*UNDEFINED):
        ways += [sizes.mean() * way for way in _least_curved(one, x, points[0][one.at])]
    for move in (length * way for length in _LENGTHS for way in ways):
        yield _inside(form, x - move), _inside(form, x + move)


def _least_curved(one: Constraint, x: Array, u: Array) -> list[Array]:
    """The direction in which ⟨u, g⟩ bends down, if any. In many dimensions, chance misses it."""
    entries = one.hessian(x, u)
    if entries is None or entries.shape[0] > LARGEST_HESSIAN:
        return []
    entries = dense(entries)
    values, vectors = np.linalg.eigh(np.diag(entries) if entries.ndim == 1 else entries)
    if not values[0] < 0:
        return []
    way = vectors[:, 0] if one.matrix is None else one.matrix.apply_transpose(vectors[:, 0])
    return [way / (np.linalg.norm(way) or 1.0)]


def _check_chord(form: NormalForm, one: Constraint, a: Array, b: Array) -> None:
    ends, g = (one.argument(a), one.argument(b)), one.rows
    spots = *ends, (ends[0] + ends[1]) / 2
    first, second, middle = values = [g(spot) for spot in spots]
    bulge = middle - (first + second) / 2
    excess = bulge - _SHARE * (abs(first - middle) + abs(second - middle))
    if not (excess > 0).any():
        return
    excess -= _ROUNDINGS * sum(map(noise_of, (g,) * 3, spots, values))
    entry = int(excess.argmax())
    if excess[entry] > 0:
        ends = ends[0].reshape(g.shape), ends[1].reshape(g.shape)
        which = f"entry {entry} of {g.name}" if g.count > 1 else g.name
        error = NotMonotoneError(
            f"Sublevel needs a convex g, but {which} is not convex: halfway between the points "
            f"{describe(ends[0])} and {describe(ends[1])} it lies {bulge[entry]:.3g} above its "
            "chord (they are kept as .points). Check its sign, as the set is g(x) ≤ 0, or restate "
            "it: x·y ≥ 1, for one, is −log x − log y ≤ 0."
        )
        error.points, error.direction = ends, (a - b).reshape(form.variable_shape)
        with contextlib.suppress(*UNDEFINED):
            slope = [np.eye(1, g.count, entry)[0] @ g.tangent(end.ravel()).entries for end in ends]
            error.pair = tuple(
                EpsEnlargement(end, v.reshape(g.shape)) for end, v in zip(ends, slope, strict=True)
            )
        raise error


def vet_jacobian(g: Rows, argument: Array) -> None:
    """Raise if the user's Jacobian disagrees with differences at this flat point."""
    if not g.has_given_jacobian:
        return
    columns = np.sort(probes().permutation(argument.size)[:_COLUMNS])
    try:
        tangent = g.tangent(argument)
        found, given = (
            slopes(g, argument, tangent.value, columns),
            dense(tangent.entries[:, columns]),
        )
    except UNDEFINED:
        return
    allowed = _ERRORS * found.errors + _DIGITS * abs(given).max(axis=1, keepdims=True)
    excess = abs(given - found.entries) - allowed
    row, column = np.unravel_index(excess.argmax(), excess.shape)
    if excess[row, column] > 0:
        raise InputError(
            f"jacobian is not the derivative of {g.name}: at x = {describe(argument)}, its "
            f"entry ({row}, {columns[column]}) is {given[row, column]:.6g}, where differences give "
            f"{found.entries[row, column]:.6g}. Correct it, or leave it out."
        )
