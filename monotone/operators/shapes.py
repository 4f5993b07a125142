"""The shape of the points of a sum, whose terms may see them as grids or as flat vectors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Shape, broadcasts, fullest_shape
from monotone.sets import Polyhedron


def _insists(part: Any) -> bool:
    """Whether a part needs its own shape. A matrix takes any shape with the right size."""
    if not type(part).__module__.startswith("monotone."):
        return False
    if isinstance(part, Polyhedron) and part.matrix.is_explicit:
        # Rows that bound one variable become a box, whose bounds are flat.
        rows = sp.csr_array(part.matrix.explicit())
        return bool((abs(rows.data[rows.indptr[:-1][np.diff(rows.indptr) == 1]]) == 1).any())
    if hasattr(part, "matrix"):
        return False
    for name in ("function", "convex_set", "operator"):
        if (inner := getattr(part, name, None)) is not None and inner.shape == part.shape:
            return _insists(inner)
    inside = getattr(part, "terms", None) or getattr(part, "sets", None)
    return inside is None or any(each.shape == part.shape and _insists(each) for each in inside)


def shape_beside(term: Any, grid: Shape) -> Shape:
    """The shape of one side of a matrix, unless the term there needs another of that size."""
    own: Shape | None = getattr(term, "shape", None)
    if own and math.prod(own) == math.prod(grid) and not broadcasts(own, grid) and _insists(term):
        return own
    return grid


def shape_of_sum(terms: Sequence[Any]) -> Shape | None:
    """The fullest shape of the terms, unless it is only a matrix's and another term is flat."""
    shape = fullest_shape(term.shape for term in terms)
    if shape is None or broadcasts(flat := (math.prod(shape),), shape):
        return shape
    needed = {term.shape for term in terms if term.shape is not None and _insists(term)}
    return flat if needed == {flat} else shape
