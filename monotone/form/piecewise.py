"""Read a problem whose F is piecewise linear, as Huber's loss makes it, as affine plus pieces."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monotone.arrays import Shape
from monotone.atoms.pieces import Pieces
from monotone.form.normal import NormalForm
from monotone.form.unwrapping import terms_of
from monotone.operators.composition import ComposedMap
from monotone.operators.expressions import written_out
from monotone.operators.maps import LipschitzMap, is_affine
from monotone.operators.saddle import SaddleMap
from monotone.operators.sums import MapSum, add_maps
from monotone.operators.transforms import TransformedMap
from monotone.spaces import EUCLIDEAN


class Piecewise(NamedTuple):
    """F + B as an affine map, plus pieces that take in the rest of F."""

    forward: LipschitzMap
    pieces: Pieces


def piecewise(form: NormalForm) -> Piecewise | None:
    """That reading, if F is not affine but all its other terms are piecewise linear."""
    own, pieces = form.parts.forward, form.terms.pieces
    if pieces is None or form.is_affine or form.space != EUCLIDEAN or own.domain is not None:
        return None
    if form.constraints:
        return None
    terms = _summands(own)
    unbound = Pieces.intervals(-np.inf, np.inf, (math.prod(form.shape) - form.layout[0],))
    for term in terms:
        if not is_affine(term):
            bent = Pieces.join([_pieces_of(term, form.variable_shape), unbound])
            if bent is None:
                return None
            pieces = pieces.plus(bent)
    rest, whole = add_maps(list(filter(is_affine, terms)), EUCLIDEAN), form.forward
    if form.is_lifted:
        assert isinstance(whole, SaddleMap)
        shapes = whole.blocks.shapes
        rest = SaddleMap(whole.matrix, rest, whole.dual, shapes=(shapes[0], shapes[1]))
    return Piecewise(rest, pieces)


def _summands(forward: LipschitzMap) -> list[LipschitzMap]:
    whole = written_out(forward)
    assert isinstance(whole, LipschitzMap)
    if isinstance(whole, MapSum):
        return [part for term in whole.terms for part in _summands(term)]
    return [whole]


def _pieces_of(forward: LipschitzMap, shape: Shape) -> Pieces | None:
    """The map as pieces whose own entries are free, with all its bends among the hidden ones."""
    if isinstance(forward, TransformedMap):
        inner = _pieces_of(forward.operator, shape)
        moves = (np.broadcast_to(move, shape) for move in (forward.moved, forward.offset))
        return None if inner is None else inner.scaled(1.0, forward.scale).shifted(*moves)
    if not isinstance(forward, ComposedMap):
        pieces = terms_of(forward, shape).pieces
        return pieces if pieces is not None and pieces.has_free_entries else None
    if forward.operator.space != EUCLIDEAN or not forward.matrix.is_explicit:
        return None
    inverse = terms_of(written_out(forward.operator), forward.inner_shape).inverse().pieces
    return None if inverse is None else inverse.dual_through(forward.matrix.explicit())
