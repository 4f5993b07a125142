"""All that solvers and the checker may ask of a set, a function or an operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array, Shape, as_point, as_positive, call
from monotone.atoms.pieces import Pieces
from monotone.graphs.base import GraphTest
from monotone.linear.low_rank import as_jacobian, blend
from monotone.linear.matrix import Matrix
from monotone.spaces import EUCLIDEAN, Space

#: What an atom says of itself beyond its resolvent. A subclass that replaces that inherits none.
ATOM_FACTS = ("resolve_inverse", "graph_test", "linear_pieces")
#: A difference this much smaller than its terms has lost enough digits to be worth mending.
_CANCELLED = 1e-2


class Atom(ABC):
    """A maximal monotone operator A that describes itself: a set's normal cone, a function's
    subdifferential, or an operator. Only the resolvent is needed; the rest is then probed.

    :class:`ConvexSet`, :class:`ConvexFunction` and :class:`MaximalMonotoneOperator` are atoms,
    so subclass one of those. Shifts, multiples, inverses and products are not the atom's concern.
    """

    #: The shape of the points, where the atom fixes it.
    shape: Shape | None = None
    #: The Hilbert space in which it is monotone, and whose norm its resolvent uses.
    space: Space = EUCLIDEAN

    @abstractmethod
    def resolve(self, x: Any, step: float) -> Array:
        """(I + step·A)⁻¹ x."""

    def resolve_inverse(self, x: Any, step: float) -> Array:
        """(I + step·A⁻¹)⁻¹ x. By default it is Moreau's identity, mended where that cancels."""
        return moreau(self.resolve, self.space, as_point(x), as_positive(step, "step"))

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        """A generalised Jacobian of :meth:`resolve` on flattened points, or None if unknown.

        Any kind of matrix will do, or an array shaped like `x` for a diagonal one.
        """
        return None

    def graph_test(self, shape: Shape) -> GraphTest | None:
        """How the checker finds points of A's graph. With None it believes the resolvent."""
        return None

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        """The graph as pieces that the interior-point strategy can take, or None."""
        return None


def slope_of(atom: Atom, x: Array, step: float) -> Matrix | None:
    """The Jacobian of the atom's resolvent, whatever form its author gave it."""
    return as_jacobian(atom.resolvent_jacobian(np.array(x), step), x.size)


def inverse_slope_of(atom: Atom, x: Array, step: float) -> Matrix | None:
    """The Jacobian of the resolvent of its inverse."""
    inner = slope_of(atom, np.asarray(x / step), 1.0 / step)
    return None if inner is None else blend(1.0, -1.0, inner)


def moreau(resolve: Callable[..., Any], space: Space, x: Array, step: float) -> Array:
    """u = (I + step·A⁻¹)⁻¹ x from A's resolvent: u ∈ A(p) and u + step·p = x."""
    scaled = np.asarray(x / step)
    p = call(resolve, scaled, 1.0 / step)
    u = np.asarray((scaled - p) * step)
    whole, length = space.norm(x), space.norm(p)
    size, noise = space.norm(u), 8 * EPS * whole
    if size >= _CANCELLED * whole:
        return u
    # p has kept its digits, so proximal steps for u ∈ A(p), at a step that suits u, restore u's.
    first = u
    for _ in range(8):
        short = _CANCELLED * length / (size or noise or np.inf)
        if not 0 < short < np.inf:
            break
        z = np.asarray(p + short * u)
        better = np.asarray((z - call(resolve, z, short)) / short)
        if space.norm(better - first) > noise:
            break
        change, u, size = space.norm(better - u), better, space.norm(better)
        if change <= 1e3 * EPS * size:
            break
    return u
