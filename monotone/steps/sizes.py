"""The sizes of the terms that cancel in v, against which it is small or large in any units."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, probes
from monotone.errors import MonotoneError
from monotone.linear.scaling import equilibrate, is_stored
from monotone.linear.structured import SaddleMatrix
from monotone.operators.affine import is_zero
from monotone.operators.maps import jacobian_of
from monotone.operators.stencils import UNDEFINED
from monotone.spaces import EUCLIDEAN
from monotone.steps.admission import in_domain, least_at
from monotone.steps.splitting import Splitting, on_bounds
from monotone.triples import EpsEnlargement, forward_value

#: Random moves of y that show its terms. With three, an entry is seldom underrated tenfold.
_PROBES = 3
#: Their relative length: short enough for a slope, long enough to show in single precision.
_REACH = 1e-4
#: An entry of y that is zero counts as this share of its neighbours: of those in balanced units,
#: and of those whose units are unknown.
_BALANCED_FLOOR, _BLIND_FLOOR = 1e-3, 1e-6
#: Data below this share of a block's terms come from the move into the domain, and are none.
_NO_DATA = 1e-18
#: Data below this share of them may be rounding in a file, where zero is meant.
_ROUNDED_ZERO = 1e-11
#: A start whose residual is within this many roundings is a solution.
_SOLVED = 256.0
#: Rounding excuses no residual above this share of the data's size, as far iterates round at will.
MOST_EXCUSED = 1e-9


class Errors(NamedTuple):
    """A triple's relative errors."""

    #: The root mean square of each entry of v over its own terms.
    by_entry: float
    #: The same, with what was there at the start counted among the terms.
    of_progress: float
    #: The largest ratio of norms: of a block of v to its terms, and to its data.
    overall: float
    #: ε over the product of y and the terms.
    of_eps: float
    #: The norm of the terms; and the same without the entries of v that B takes up whole.
    size: float
    unsettled_size: float
    #: The norm of the data; the terms stand in for a block that has none.
    data: float
    #: The norm of those blocks of v that are too large beside their data to count as rounding.
    inexcusable: float


class Sizes:
    """Measures triples, against their own terms and against those at the start `x0`."""

    def __init__(
        self, operator: Splitting, x0: Array, known: EpsEnlargement, is_warm: bool = False
    ) -> None:
        """`known` is any triple, for where the start shows nothing."""
        self.operator, form = operator, operator.form
        first = _at_start(operator, x0, known)
        first = first if first.v.any() or forward_value(first).any() else known
        self._scale, self._floor = np.ones(first.y.size), _BLIND_FLOOR
        self._slopes: Array | None = None
        self._squares: Any = None
        jacobian = jacobian_of(form.forward, first.y) if form.is_affine else None
        if jacobian is not None and form.space == EUCLIDEAN and is_stored(jacobian):
            self._scale, self._floor = equilibrate(jacobian), _BALANCED_FLOOR
            if form.is_lifted and isinstance(jacobian, SaddleMatrix):
                self._slopes = jacobian.primal.column_norms
                self._squares = jacobian.squares if jacobian.is_small_and_sparse else None
        self._start, self._first_force = abs(first.y).ravel(), abs(first.v).ravel()
        self._first_force *= self._first_force > _own_rounding(operator, first)
        self._first_terms = self._terms(first, self._start) + self._first_force
        #: The size of the data, as the start shows it. Nothing later changes it.
        self.data = self._norm(self._first_terms)
        #: Whether the start is a solution as far as arithmetic can tell, and so shows no scale.
        self.is_blind = self.data <= _SOLVED * operator.rounding.in_force(first)
        self._data_terms = self._first_terms
        if is_warm and form.is_affine:
            self._data_terms = self._as_if_cold(known)
        # With no objective, x is a solution once it is feasible, whatever the multipliers are.
        is_flat = is_zero(form.parts.forward)
        self._blocks = form.blocks.slices[form.is_lifted and is_flat and self._only_constraints() :]

    def _as_if_cold(self, known: EpsEnlargement) -> Array:
        """The first terms, with those at zero in each block where these are smaller.

        A warm start may lie far along a direction in which F is level. Its terms then cancel
        each other, and are no data.
        """
        cold = _at_start(self.operator, np.zeros(self.operator.shape), known)
        at_zero = self._terms(cold, abs(cold.y).ravel()) + abs(cold.v).ravel()
        terms = np.array(self._first_terms)
        for block in self.operator.form.blocks.slices:
            if 0 < at_zero[block].max() < terms[block].max():
                terms[block] = at_zero[block]
        return terms

    def _only_constraints(self) -> bool:
        terms = self.operator.form.terms
        sides = zip(terms.terms, terms.blocks.slices, strict=True)
        width = self.operator.form.layout[0]
        return all((term if at.start < width else term.inverse()).is_cone for term, at in sides)

    def _norm(self, flat: Array) -> float:
        """The norm of a vector whose entries have these sizes."""
        return self.operator.space.norm(flat.reshape(self.operator.shape))

    def _terms(self, triple: EpsEnlargement, lengths: Array) -> Array:
        """By entry, about |F′| lengths + |F|. Constants that cancel each other do not count."""
        return np.asarray(self._changes(triple, lengths) + abs(forward_value(triple)).ravel())

    def _changes(self, triple: EpsEnlargement, lengths: Array) -> Array:
        operator, y, longest = self.operator, triple.y, float(lengths.max())
        may_underflow = not longest or lengths[lengths < 1e-100 * longest].any()
        if self._squares is not None and not may_underflow:
            return np.asarray(longest * np.sqrt(self._squares @ (lengths / longest) ** 2))
        value, generator = forward_value(triple), probes()
        base, squares = value, np.zeros(y.shape)
        if triple.evidence is not None and triple.evidence.forward_at is not None:
            base = operator.evaluate(y)
        inward = np.where(y > 0, -1.0, 1.0) * _REACH * lengths.reshape(y.shape)
        for _ in range(_PROBES if operator.form.has_forward and lengths.any() else 0):
            shares = generator.standard_normal(y.shape)
            for move in (inward * shares, inward * abs(shares), -inward * abs(shares)):
                with contextlib.suppress(*UNDEFINED):  # F may end near y
                    change = operator.evaluate(operator.into_domain(np.asarray(y + move))) - base
                    squares = np.hypot(squares, change)
                    break
        return np.ravel(squares / (_REACH * math.sqrt(_PROBES)))

    def _lengths(self, y: Array) -> Array:
        """|y|, with a floor for the entries that are zero but for rounding."""
        lengths = abs(y).ravel() + _BLIND_FLOOR * self._start
        for block in self.operator.form.blocks.slices:
            lengths[block] += (
                self._floor * _mean(lengths[block] / self._scale[block]) * self._scale[block]
            )
        return np.asarray(lengths)

    def errors(self, triple: EpsEnlargement) -> Errors:
        """The errors of a built triple."""
        lengths, residual = self._lengths(triple.y), abs(triple.v).ravel()
        terms = self._terms(triple, lengths)
        size, unsettled = self._norm(terms), self._norm(terms * (residual > 0))
        form = self.operator.form
        for term, block in zip(form.terms.terms, form.terms.blocks.slices, strict=True):
            if not term.graph.separable:  # its entries share their units, and their rounding
                terms[block] += _BALANCED_FLOOR * terms[block].mean()
        # Where F has no terms, B's own slope is unknown, and the first force has to stand in.
        terms = np.where(terms > 0, terms, _BALANCED_FLOOR * self._first_terms)
        shares = _ratio(residual, terms)
        by_entry = max(_root_mean_square(shares[block]) for block in self._blocks)

        left, met = residual * self._scale, (terms + self._first_force) * self._scale
        # An entry that runs away makes all terms large, and must not hide its own residual by that.
        first = self._first_terms * self._scale
        tops = (min(met[at].max(), first[at].max() or math.inf) for at in self._blocks)
        floors = (
            met[at] + _BLIND_FLOOR**2 * top for at, top in zip(self._blocks, tops, strict=True)
        )
        of_progress = max(
            _root_mean_square(_ratio(left[block], floor))
            for block, floor in zip(self._blocks, floors, strict=True)
        )
        data = self._data(triple, terms)
        inexcusable = np.array(residual)
        for block in self._blocks:
            if not data[block].max() > _NO_DATA * terms[block].max():
                data[block] = terms[block]
            excused = MOST_EXCUSED * EUCLIDEAN.norm(data[block])
            inexcusable[block] *= EUCLIDEAN.norm(residual[block]) > excused
        for one in form.constraints:
            # A curved row may be huge at the start, which says nothing of its size here.
            of_progress = max(of_progress, float(shares[one.at].max()))
            rounding = _SOLVED * one.rounding(triple.y[: form.layout[0]])
            inexcusable[one.at] = residual[one.at] * (residual[one.at] > rounding)
        pairs = [
            (left[at], whole[at]) for at in self._blocks for whole in (met, data * self._scale)
        ]
        overall = max(float(_ratio(EUCLIDEAN.norm(a), EUCLIDEAN.norm(b))) for a, b in pairs)
        of_eps = float(_ratio(triple.eps, max(size, self.data) * self._norm(lengths)))
        sizes = size, unsettled, self._norm(data), self._norm(inexcusable)
        return Errors(by_entry, of_progress, overall, of_eps, *sizes)

    def _data(self, triple: EpsEnlargement, terms: Array) -> Array:
        """The terms at the start. Where a file has rounding for zero bounds, those say too little
        of the rows, and F's own slope tells how large x may be."""
        data, form = np.array(self._data_terms), self.operator.form
        rows, slopes = slice(form.layout[0], None), self._slopes
        if slopes is None or not data[rows].max() < _ROUNDED_ZERO * terms[rows].max():
            return data
        lengths = np.zeros(data.size)
        reach = _ratio(data[: slopes.size] * (slopes > 0), slopes)
        lengths[: slopes.size] = np.minimum(abs(triple.y[: slopes.size]), reach)
        data[rows] += self._changes(triple, lengths)[rows]
        return data


def _at_start(operator: Splitting, x0: Array, known: EpsEnlargement) -> EpsEnlargement:
    """The triple of least residual at about x0. Unlike a strategy's, it depends on no step."""
    intervals = operator.form.terms.intervals
    if operator.form.terms.has_oracle:  # its projection is expensive
        return known
    with contextlib.suppress(MonotoneError, ArithmeticError):
        if intervals is not None:
            return on_bounds(operator, x0.ravel().clip(*intervals.domain()).reshape(x0.shape))
        return least_at(operator, in_domain(operator, x0, known))
    return known


def _own_rounding(operator: Splitting, triple: EpsEnlargement) -> Array:
    """What the graph tests of curved terms leave in v where it is zero. That is no datum."""
    terms = operator.form.terms
    sizes = (
        0.0
        if term.graph.separable
        else _SOLVED * EPS * np.max(term.data_sizes(y, b)[1], initial=0.0)
        for term, y, b in terms.each(triple.y, np.asarray(triple.v - forward_value(triple)))
    )
    return terms.join(list(sizes)).ravel()


def _ratio(part: Array | float, whole: Array | float) -> Array:
    """part / whole, where nothing of nothing is zero."""
    with np.errstate(all="ignore"):
        return np.where(part == 0, 0.0, np.divide(part, whole))


def _mean(values: Array) -> float:
    return float(values.sum()) / (values.size or 1)


def _root_mean_square(values: Array) -> float:
    return EUCLIDEAN.norm(values) / math.sqrt(values.size or 1)
