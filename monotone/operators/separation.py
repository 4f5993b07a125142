"""Sort the terms of an operator by what can be done with each."""

from __future__ import annotations

import math

import attrs
import numpy as np

from monotone.arrays import Shape, call
from monotone.errors import UnsupportedError
from monotone.operators.base import MaximalMonotoneOperator, Term
from monotone.operators.composition import ComposedMap
from monotone.operators.maps import LipschitzMap
from monotone.operators.subdifferentials import NormalCone, Unconstrained
from monotone.operators.sums import add_maps
from monotone.sets.base import ConvexSet


@attrs.frozen(eq=False)
class Separation:
    """T = forward + backward + Σ lifted: a map, an operator with a resolvent, and the rest."""

    forward: LipschitzMap
    backward: MaximalMonotoneOperator
    lifted: tuple[Term, ...]
    has_forward: bool


def separate(operator: MaximalMonotoneOperator, shape: Shape, lift: bool = True) -> Separation:
    """Separate `operator`. Without `lift`, sets keep their own projections, however dear."""
    space = operator.space
    if lift:
        terms = operator._terms(shape)
    else:
        terms = [Term(term, None, shape) for term in operator._summands()]
    unevaluated = [term for term in terms if not isinstance(term.operator, LipschitzMap)]
    # In the paper's F + B, a B that happens to be smooth is still used through its resolvent.
    plain = len(terms) > len(unevaluated) == 1 and unevaluated[0].matrix is None
    kept = unevaluated[0] if plain and unevaluated[0].operator._has_resolvent else None

    maps: list[LipschitzMap] = []
    rest: list[Term] = []
    for term in terms:
        single = None if term is kept else term.operator._as_map()
        if single is None:
            rest.append(term)
        elif term.matrix is None:
            maps.append(single)
        else:
            maps.append(ComposedMap(single, term.matrix, term.shape, space))
    for term in rest:
        if not term.operator._has_resolvent:
            raise UnsupportedError(
                f"The term {term.operator} can be neither evaluated nor resolved. Restate it: "
                "0 ∈ T⁻¹(x) + S(x), for one, is 0 ∈ T(u) − S⁻¹(−u)."
            )

    forward = add_maps(maps, space)
    direct = [term for term in rest if term.matrix is None]
    # The term that is not lifted holds exactly. Bounds gain most from that, as F may need them.
    direct.sort(key=_rank)
    domain = forward.domain
    if domain is not None and not (len(rest) == len(direct) == 1 and _stays_in(direct[0], domain)):
        # F ends at its domain, so something has to keep y inside it.
        return Separation(forward, NormalCone(domain), tuple(rest), True)
    backward = direct[0].operator if direct else Unconstrained(space)
    lifted = tuple(term for term in rest if not direct or term is not direct[0])
    return Separation(forward, backward, lifted, bool(maps))


def _rank(term: Term) -> int:
    if not isinstance(term.operator, NormalCone):
        return 2
    return 1 if term.operator._polyhedral(term.shape) is None else 0


def _stays_in(term: Term, domain: ConvexSet) -> bool:
    """Whether B's domain seems to lie in F's, as the paper assumes. The checker tests y itself."""
    signs = (-1.0) ** np.arange(math.prod(term.shape)).reshape(term.shape)
    points = [
        size * way for size in (1e6, -1e6) for way in (np.asarray(signs), np.ones(term.shape))
    ]
    ends = (call(term.operator.resolve, np.asarray(point), 1.0) for point in points)
    return all(domain.contains(end, 1e-8) for end in ends)
