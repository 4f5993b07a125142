"""The set where convex functions are not positive. Its projection is a problem of its own."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import Array, as_number, as_point, as_shape
from monotone.errors import InputError, NonFiniteError, UnsupportedError
from monotone.labels import POINT, labelled
from monotone.linear.structured import Diagonal
from monotone.operators.affine import AffineMap
from monotone.operators.inequalities import CurvedSet, rows_of
from monotone.operators.subdifferentials import NormalCone
from monotone.operators.tangents import nearest_point
from monotone.sets.base import as_callable
from monotone.solvers.result import Status
from monotone.solvers.solve import solve
from monotone.solvers.vetting import vet_jacobian
from monotone.spaces import Space

#: The accuracy of a solve that stands in for a projection: about the most that differences allow.
_ACCURACY = 1e-10
#: Such a solve takes under ten steps if it succeeds at all.
_STEPS = 30


@final
class Sublevel(CurvedSet):
    """{x : g(x) ≤ 0}, where each entry of g is convex and differentiable.

    Solvers lift it with a multiplier u ≥ 0 for each entry, which ``result.multipliers`` holds. A
    start need not lie in the set, but g must exist there.

    :param g: gives a number, or an array with an entry for each constraint.
    :param jacobian: gives a dense or sparse matrix, with a row for each entry of g and a column
        for each entry of x. Without it, JAX differentiates a g that returns JAX arrays, and any
        other g is differenced, at an error that counts against the tolerance.
    :param hessian: ``hessian(x, u)`` gives that of ⟨u, g⟩, as a matrix or a diagonal. It only
        saves time, in large problems.
    :param shape: the size or shape of the points, if nothing else in the problem fixes it.
    """

    @labelled(g=POINT)
    def __init__(
        self,
        g: Callable[[Array], Any],
        jacobian: Callable[[Array], Any] | None = None,
        *,
        hessian: Callable[[Array, Array], Any] | None = None,
        shape: Any = None,
    ) -> None:
        self.fn, self.uses_jax = as_callable(g, "g"), False
        self.jacobian_fn = None if jacobian is None else as_callable(jacobian, "jacobian")
        self.hessian_fn = None if hessian is None else as_callable(hessian, "hessian")
        self._is_vetted = False
        self.shape = None if shape is None else as_shape(shape)

    @classmethod
    def from_jax(cls, g: Callable[[Any], Any], *, shape: Any = None) -> Sublevel:
        """The set of a `g` that JAX can trace. It is compiled, and run in double precision."""
        made = cls(g, shape=shape)
        made.uses_jax = True
        return made

    def _holds(self, point: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                return bool((rows_of(self, point.shape)(point) <= 0).all())
        except NonFiniteError:
            return False

    def project(self, x: Any) -> Array:
        """The nearest point of the set, by iteration. It raises an error if that fails."""
        point = np.array(as_point(x))
        if self._holds(point):
            return point
        rows, flat = rows_of(self, point.shape), point.ravel()
        with np.errstate(all="ignore"):
            found = nearest_point(rows, self.space, flat, flat)
            if found is None:
                solved = self._solved(point).ravel()
                found = nearest_point(rows, self.space, flat, solved)
                found = solved if found is None else found
            if not self._is_vetted:  # once, as it takes longer than a projection
                vet_jacobian(rows, found)
                self._is_vetted = True
        return found.reshape(point.shape)

    def _solved(self, point: Array) -> Array:
        spring = AffineMap(Diagonal(np.ones(point.size)), -point.ravel(), space=self.space)
        result = solve(spring + NormalCone(self), point, rtol=_ACCURACY, max_iter=_STEPS)
        if result.status is Status.NO_SOLUTION:
            raise InputError(f"{self} is empty ({result.message}). Loosen its constraints.")
        if not result.success:
            raise UnsupportedError(
                f"The projection on {self} was not found ({result.message}). Check that g is "
                "smooth, and that some point has g(x) < 0."
            )
        return result.x

    def contains(self, x: Any, tol: float = 0.0) -> bool:
        point, reach = as_point(x), as_number(tol, "tol", minimum=0.0)
        try:
            return self._holds(point) or super().contains(point, reach)
        except NonFiniteError:  # g does not exist at x
            return False

    def in_space(self, space: Space) -> Sublevel:
        moved = copy.copy(self)
        moved.space = space
        return moved

    def __repr__(self) -> str:
        return f"{{{self.name}(x) ≤ 0}}"
