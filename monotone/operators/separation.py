"""Sort the terms of an operator by what can be done with each."""

from __future__ import annotations

import attrs

from monotone.arrays import Shape
from monotone.errors import UnsupportedError
from monotone.operators.base import MaximalMonotoneOperator, Term
from monotone.operators.composition import ComposedMap
from monotone.operators.maps import LipschitzMap
from monotone.operators.subdifferentials import NormalCone, Unconstrained
from monotone.operators.sums import add_maps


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
    if len(rest) > min(len(direct), 1) and forward.domain is not None:
        # A lifted term holds only in the limit, so the domain is what keeps y inside it.
        return Separation(forward, NormalCone(forward.domain), tuple(rest), True)
    # The term that is not lifted holds exactly, and a constraint gains most from that.
    direct.sort(key=lambda term: not isinstance(term.operator, NormalCone))
    backward = direct[0].operator if direct else Unconstrained(space)
    lifted = tuple(term for term in rest if not direct or term is not direct[0])
    return Separation(forward, backward, lifted, bool(maps))
