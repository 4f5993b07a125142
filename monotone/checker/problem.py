"""What the checker is told of a problem, and what a certificate claims of it."""

from __future__ import annotations

from typing import Any, Protocol

import attrs

from monotone.arrays import Array, Shape, as_data
from monotone.atoms.terms import Terms
from monotone.enclosures.numbers import Enclosure
from monotone.spaces import Space
from monotone.triples import EpsEnlargement

#: The version of the certificates that this release makes.
VERSION = 2
#: A file holds a cause as its place in this list.
CAUSES = (None, "infeasible", "unbounded")


class Inclusion(Protocol):
    """0 ∈ F(y) + B(y), where y is the user's variable followed by any multipliers."""

    space: Space
    shape: Shape
    variable_space: Space
    #: The size of the user's variable, and then that of each multiplier.
    layout: tuple[int, ...]
    #: B.
    terms: Terms
    has_backward: bool

    def enclose(self, y: Enclosure, careful: bool) -> Enclosure:
        """Every value that F takes on the enclosure."""

    def estimate(self, y: Array) -> Array:
        """F(y) in plain floats."""

    def magnitude(self, y: Array) -> float:
        """About the size of the terms that cancel in F(y). It says what counts as rounding."""

    def variable(self, point: Array) -> Array:
        """The user's own variable in a point."""

    def cocoercivity(self) -> float | None:
        """F's constant β in (47), if it has one."""

    def lipschitz(self) -> float:
        """F's Lipschitz constant, where it is of use to the checker, and else infinity."""

    def modulus(self) -> float:
        """A μ ≥ 0 for which F + B is μ-strongly monotone."""

    def has_objective(self) -> bool:
        """Whether F + B belongs to a minimisation, or to a convex–concave saddle function."""

    def is_minimisation(self) -> bool:
        """Whether T, before it was lifted, is the subdifferential of an objective."""


def _as_start(x0: Any) -> Array:
    return as_data(x0, "x0")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Claims:
    """The fields of a certificate."""

    #: The best triple. Its y is the answer.
    triple: EpsEnlargement
    #: The start, from which distances are measured.
    x0: Array = attrs.field(converter=_as_start)
    #: The shape of the user's variable.
    shape: Shape
    #: ‖v‖, in the problem's space.
    residual: float
    #: The tolerance for which max(‖v‖, ε) ≤ tol is claimed; None if the run did not succeed.
    tol: float | None = None
    #: ‖y − x0‖, in the user's variable.
    distance: float = 0.0
    #: No solution is nearer to x0 than this.
    distance_lower_bound: float = 0.0
    #: The triple that proves the lower bound.
    cut: EpsEnlargement | None = None
    #: If lifted, the lower bound speaks of solutions whose multipliers are this near to x0's.
    multiplier_radius: float | None = None
    #: For a ``NO_SOLUTION`` result, the radius within which there is none.
    radius: float | None = None
    #: Why there is none, if that is proved too: ``"infeasible"`` or ``"unbounded"``.
    cause: str | None = None
    #: False if the run saw monotonicity fail; the claims that need it are then left out.
    monotone: bool = True
    #: False if sets such as polyhedra kept their own projections instead of being lifted.
    lift: bool = True
    #: The size of the user's variable, and then of each multiplier; None if not recorded.
    layout: tuple[int, ...] | None = None
    #: The version of the format, which fixes the rules by which the problem is lifted.
    version: int = VERSION
