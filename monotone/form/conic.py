"""Read B as linear pieces together with second-order and semidefinite cones."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.atoms.terms import Term, Terms
from monotone.sets import PSDCone, SecondOrderCone
from monotone.sets.cones import SecondOrderCones
from monotone.sets.slices import Slices
from monotone.sets.spectral import as_matrices
from monotone.spaces import EUCLIDEAN


class ConeBlock(NamedTuple):
    """Cones of one size: sign · (y[entries] − apex) lies in each, and B is the normal cone."""

    #: Second-order cones as rows, or semidefinite ones as a stack of matrices.
    entries: Array
    apex: Array
    #: −1 for the inverse of a cone's term. A matrix is then free to have a skew part.
    sign: float


class Conic(NamedTuple):
    """B as pieces, in which the entries of the cones are free, plus those cones."""

    pieces: Pieces
    cones: tuple[ConeBlock, ...]


def conic(terms: Terms) -> Conic | None:
    """That reading, if each term is piecewise linear or such a cone."""
    if terms.pieces is not None:
        return Conic(terms.pieces, ())
    parts: list[Pieces | None] = []
    alike: dict[tuple[float, ...], list[ConeBlock]] = {}
    for term, at in zip(terms.terms, terms.blocks.slices, strict=True):
        if term.atom.space != EUCLIDEAN:
            return None
        listed = _places(term)
        free = partial(Pieces.intervals, -np.inf, np.inf, term.shape, anchors=term.force.moved)
        parts.append(free() if listed else term.pieces)
        for places in listed:
            apex = np.broadcast_to(term.point.moved, term.shape).ravel()[places]
            block = ConeBlock(at.start + places, apex, -1.0 if term.inverted else 1.0)
            alike.setdefault((block.sign, *places.shape[1:]), []).append(block)
    pieces = Pieces.join(parts)
    return None if pieces is None else Conic(pieces, tuple(map(_stacked, alike.values())))


def _places(term: Term) -> list[Array]:
    """The entries of the term's cones, for each size; none if it is no such term."""
    atom, places = term.atom, np.arange(math.prod(term.shape)).reshape(term.shape)
    if isinstance(atom, SecondOrderCones):
        return atom.rows
    if isinstance(atom, SecondOrderCone):
        return [Slices(term.shape, atom.axis).nonempty().rows(places).astype(np.intp)]
    return (
        [as_matrices(places, square=True).reshape(-1, *term.shape[-2:]).astype(np.intp)]
        if isinstance(atom, PSDCone)
        else []
    )


def _stacked(blocks: list[ConeBlock]) -> ConeBlock:
    entries, apexes, signs = zip(*blocks, strict=True)
    return ConeBlock(np.concatenate(entries), np.concatenate(apexes), signs[0])
