"""The normal form of a problem."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from monotone.arrays import Array, Shape, call
from monotone.caching import cached_property
from monotone.enclosures.numbers import Enclosure
from monotone.errors import UnsupportedError
from monotone.form.assumptions import assumptions_of, oracle_sets
from monotone.form.conic import Conic, conic
from monotone.form.lifting import lifting, violation
from monotone.form.separation import separate
from monotone.form.unwrapping import terms_of
from monotone.form.values import MapValues
from monotone.linear.blocks import Blocks
from monotone.operators.affine import AffineMap, ConstantMap
from monotone.operators.base import MaximalMonotoneOperator, has_resolvent, is_subdifferential
from monotone.operators.lagrange import LagrangeMap
from monotone.operators.maps import is_affine, magnitude
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import Unconstrained
from monotone.sets.arguments import is_diagonal
from monotone.spaces import EUCLIDEAN


@final
class NormalForm:
    """T(x) = F(x) + B(x) + Σ Lᵢ* Cᵢ(Lᵢ x), where B and each Cᵢ are placed atoms or their inverses.

    Each Cᵢ is lifted: the point becomes (x, u) with a multiplier uᵢ ∈ Cᵢ(Lᵢ x), F gains
    (L*u, −L x), and B gains the Cᵢ⁻¹(uᵢ). So all readers see one map and one row of terms. A
    nonlinear constraint has g(L x) in the place of L x.
    """

    def __init__(self, problem: MaximalMonotoneOperator, shape: Shape, lift: bool = True) -> None:
        self.problem, self.lift = problem, lift
        self.variable_shape, self.variable_space = shape, problem.space
        #: The problem before it is lifted.
        self.parts = parts = separate(problem, shape, lift)
        self.is_lifted = bool(parts.lifted)
        #: The user's variable, and then each multiplier.
        self.blocks = Blocks.of([shape, *(part.shape for part in parts.lifted)])
        self.layout = tuple(math.prod(block) for block in self.blocks.shapes)
        self.forward, self.backward = parts.forward, parts.backward
        if parts.lifted:
            self.forward, self.backward = lifting(parts, shape)
        #: The nonlinear constraints.
        self.constraints = (
            self.forward.constraints
            if isinstance(self.forward, LagrangeMap) and parts.lifted
            else []
        )
        self.space = self.backward.space
        self.shape: Shape = (self.blocks.size,) if parts.lifted else shape
        self.terms = terms_of(self.backward, self.shape)
        self.has_forward = parts.has_forward or self.is_lifted
        self.has_backward = not isinstance(self.backward, Unconstrained)
        self._values = MapValues(terms_of)
        self._magnitude: tuple[Array, float] | None = None

    def require_oracles_as_constraints(self) -> None:
        """Refuse an oracle's set that is not one of the terms of B, as nothing could be proved."""
        held = [term.atom for term in self.terms.terms if term.oracle is not None]
        is_inside = (term.oracle is None and oracle_sets(term.atom) for term in self.terms.terms)
        is_astray = (all(one is not atom for atom in held) for one in oracle_sets(self.forward))
        if any(is_inside) or any(is_astray):
            raise UnsupportedError(
                f"In {self.problem}, a set that is known by an oracle is composed, inverted, "
                "inside a function, or on the same entries as another. It can only constrain x, "
                "or a block of x: use NormalCone(C), alone, in a ProductSet, or in a sum with "
                "terms that need no oracle."
            )

    def variable(self, point: Array) -> Array:
        """The user's own variable in a point: all of it, unless the problem is lifted."""
        return point[: self.layout[0]].reshape(self.variable_shape) if self.is_lifted else point

    def without_multipliers(self, point: Array) -> Array:
        """A copy of the point with its multipliers set to zero."""
        own = np.array(point)
        own.reshape(-1)[self.layout[0] :] = 0.0
        return own

    @cached_property
    def is_affine(self) -> bool:
        """Whether F is affine."""
        return is_affine(self.forward)

    @property
    def has_plain_rounding(self) -> bool:
        """Whether F is a single product with a matrix of known column norms, plus a vector."""
        forward = self.forward
        if self.space != EUCLIDEAN or not isinstance(forward, AffineMap | SaddleMap):
            return False
        if self.terms.has_oracle:
            return False
        sides = (forward.primal, forward.dual) if isinstance(forward, SaddleMap) else ()
        plain = self.is_affine and all(isinstance(side, ConstantMap) for side in sides)
        return plain and forward.matrix.column_norms is not None

    @property
    def has_resolvent(self) -> bool:
        """Whether the whole problem is one term with a resolvent."""
        return not self.has_forward or (not self.has_backward and has_resolvent(self.forward))

    def enclose(self, y: Enclosure, careful: bool) -> Enclosure:
        """Every value that F takes on the enclosure."""
        return self._values.enclose(self.forward, y, careful)

    def estimate(self, y: Array) -> Array:
        """F(y) in plain floats."""
        return call(self.forward.__call__, y)

    def magnitude(self, y: Array) -> float:
        """About the size of the terms that cancel in F(y)."""
        known = self._magnitude  # many estimates in a row are for one read-only point
        if known is None or known[0] is not y or y.flags.writeable:
            known = self._magnitude = y, magnitude(self.forward, y)
        return known[1]

    def cocoercivity(self) -> float | None:
        """F's constant β in (47), if it has one."""
        return self.forward.cocoercivity

    def lipschitz(self) -> float:
        """F's Lipschitz constant if the space has a Gram matrix, and else infinity."""
        constant = None if is_diagonal(self.space) else self.forward.lipschitz
        return math.inf if constant is None else constant

    def modulus(self) -> float:
        """A μ ≥ 0 for which F + B is μ-strongly monotone."""
        return self.forward.strong_monotonicity + self.backward.strong_monotonicity

    def has_objective(self) -> bool:
        """Whether F + B belongs to a minimisation, or to a convex–concave saddle function."""
        forward = self.forward
        sides = (forward.primal, forward.dual) if isinstance(forward, SaddleMap) else (forward,)
        if not all(map(is_subdifferential, (*sides, self.backward))):
            return False
        # A term that ties the two players together belongs to neither's objective.
        tied = isinstance(forward, SaddleMap) and self.terms.halves(forward.blocks) is None
        return not tied or all(term.graph.separable for term in self.terms.terms)

    def is_minimisation(self) -> bool:
        """Whether T, before it was lifted, is the subdifferential of an objective."""
        parts = self.parts
        terms = parts.forward, parts.backward, *(term.operator for term in parts.lifted)
        return all(map(is_subdifferential, terms))

    def violation(self) -> MaximalMonotoneOperator:
        """The problem in (x, u) whose x misses the lifted sets least, and whose u is by how
        much."""
        return violation(self.parts, self.variable_shape)

    def assumptions(self) -> list[str]:
        """What the claims checked so far rest on, each once."""
        found = [*assumptions_of(self.problem), *self._values.assumptions]
        found += [text for term in self.terms.terms for text in term.graph.assumptions]
        if not is_diagonal(self.space):
            found.append(
                "the rounding of solves with the Gram matrix, and the norm of F, are as measured"
            )
        return list(dict.fromkeys(found))

    @cached_property
    def conic(self) -> Conic | None:
        """B as linear pieces and cones, if that is all that it has."""
        return conic(self.terms)
