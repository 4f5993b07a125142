"""Variational inequalities, complementarity problems and convex feasibility."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

import numpy as np

from monotone.arrays import Array, as_bounds, as_vector, call
from monotone.errors import InputError
from monotone.labels import POINT, aligned_parts, inherit_labels, labelled
from monotone.linear.shelf import give_shelf
from monotone.operators.affine import AffineMap, declares_lipschitz
from monotone.operators.maps import LipschitzMap
from monotone.operators.single_valued import as_map
from monotone.operators.subdifferentials import NormalCone
from monotone.problems.base import Problem
from monotone.problems.replacing import UNCHANGED, renewed
from monotone.sets import Box, ConvexSet, ProductSet
from monotone.sets.base import as_set
from monotone.spaces import EUCLIDEAN, Space


class VariationalInequality(Problem):
    """Find x in C with ⟨F(x), y − x⟩ ≥ 0 for every y in C. F is a map or a plain function.

    C is taken into F's space, so a ball's norm and a half-space's normal are that space's.
    """

    F: LipschitzMap
    C: ConvexSet

    @labelled(F=POINT, C=POINT)
    def __init__(self, F: Any, C: ConvexSet) -> None:
        forward, convex_set = as_map(F), as_set(C, "C")
        cone = NormalCone(convex_set, space=None if forward.space == EUCLIDEAN else forward.space)
        self._define(forward + cone, F=forward, C=cone.convex_set)

    def residual(self, answer: Any) -> float:
        """‖x − P_C(x − F(x))‖, which is zero just at solutions."""
        x = self._point(answer)
        return self.space.norm(x - call(self.C.project, x - call(self.F.__call__, x)))

    def split(self, answer: Any) -> tuple[Array, ...]:
        """The blocks of the answer, if C is a product; otherwise the answer alone."""
        x = self._point(answer).copy()
        return tuple(self.C.split(x)) if isinstance(self.C, ProductSet) else (x,)


@final
class Complementarity(VariationalInequality):
    """Find lower ≤ x ≤ upper with Fᵢ(x) ≥ 0 at a lower bound, ≤ 0 at an upper one, else = 0.

    The defaults give 0 ≤ x ⊥ F(x) ≥ 0. Infinite bounds make a variable free.
    """

    @labelled(F=POINT, lower=POINT, upper=POINT)
    def __init__(self, F: Any, lower: Any = 0.0, upper: Any = np.inf) -> None:
        forward = as_map(F)
        size = forward.shape[0] if forward.shape and len(forward.shape) == 1 else None
        super().__init__(forward, Box(*as_bounds(lower, upper, size)))
        give_shelf(self)

    def replace(
        self, *, q: Any = UNCHANGED, lower: Any = UNCHANGED, upper: Any = UNCHANGED
    ) -> Complementarity:
        """A new problem with these bounds, and with `q` as the offset of an :class:`AffineMap` F.

        It shares this one's matrix and its set-up, as in :meth:`QuadraticProgram.replace`.
        """
        box, forward = self.C, self.F
        assert isinstance(box, Box)
        if q is not UNCHANGED:
            forward = _with_offset(forward, q := renewed(None, q, "q", self))
        lower = renewed(box.lower, lower, "lower", self, q)
        upper = renewed(box.upper, upper, "upper", self, q)
        problem = Complementarity(forward, lower, upper)
        inherit_labels(problem, self, [q, lower, upper])
        give_shelf(problem, self)
        return problem

    def slack(self, answer: Any) -> Array:
        """F(x): the bounds' multipliers, positive at lower bounds and negative at upper ones."""
        return call(self.F.__call__, self._point(answer))


def _with_offset(forward: LipschitzMap, q: Any) -> AffineMap:
    if type(forward) is not AffineMap:
        raise InputError(
            f"q is given, but F is {forward}, which is no AffineMap and has no offset to replace. "
            "Build the problem from AffineMap(M, q), or build a new one."
        )
    offset = as_vector(q, "q", forward.offset.size, forward.shape).reshape(forward.shape or -1)
    lipschitz = forward.lipschitz if declares_lipschitz(forward) else None
    return AffineMap(forward.matrix, offset, lipschitz=lipschitz, space=forward.space)


@final
class Feasibility(Problem):
    """Find a point that lies in all the `sets`; with ``nearest=True``, project x0 on them."""

    sets: tuple[ConvexSet, ...]

    def __init__(self, sets: Sequence[ConvexSet], *, space: Space | None = None) -> None:
        cones = [NormalCone(as_set(part, "An entry of sets"), space=space) for part in sets]
        cones = aligned_parts(self, cones, "sets")
        if not cones:
            raise InputError("sets is empty. Pass a list of one or more sets.")
        self._define(sum(cones[1:], cones[0]), sets=tuple(cone.convex_set for cone in cones))

    def distances(self, answer: Any) -> Array:
        """The distance from the answer to each set."""
        x = self._point(answer)
        return np.array([self.space.norm(x - call(part.project, x)) for part in self.sets])
