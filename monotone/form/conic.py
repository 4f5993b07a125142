"""Read B as linear pieces together with second-order and semidefinite cones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.atoms.terms import Term, Terms
from monotone.sets import PSDCone, SecondOrderCone
from monotone.sets.slices import Slices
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
        block = _block(term, at.start)
        if block is None:
            parts.append(term.pieces)
        else:
            parts.append(Pieces.intervals(-np.inf, np.inf, term.shape, anchors=term.force.moved))
            alike.setdefault((block.sign, *block.entries.shape[1:]), []).append(block)
    pieces = Pieces.join(parts)
    return None if pieces is None else Conic(pieces, tuple(map(_stacked, alike.values())))


def _block(term: Term, start: int) -> ConeBlock | None:
    if not isinstance(term.atom, SecondOrderCone | PSDCone):
        return None
    places = np.arange(math.prod(term.shape)).reshape(term.shape)
    if isinstance(term.atom, SecondOrderCone):
        places = Slices(term.shape, term.atom.axis).nonempty().rows(places).astype(np.intp)
    else:
        places = places.reshape(-1, *term.shape[-2:])
    apex = np.broadcast_to(term.point.moved, term.shape).ravel()[places]
    return ConeBlock(start + places, apex, -1.0 if term.inverted else 1.0)


def _stacked(blocks: list[ConeBlock]) -> ConeBlock:
    entries, apexes, signs = zip(*blocks, strict=True)
    return ConeBlock(np.concatenate(entries), np.concatenate(apexes), signs[0])
