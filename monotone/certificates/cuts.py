"""What one triple says about where solutions lie, and what two say about monotonicity.

Every solution z has ⟨z − y, v⟩ ≤ ε, so ⟨x0 − y, v⟩ − ε ≤ ‖z − x0‖‖v‖.
"""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement, forward_value


def sensitivity(operator: Splitting, triple: EpsEnlargement) -> float:
    """The rounding in v, with that of an opaque F measured by moving y in its last digits."""
    uncertainty = operator._uncertainty(triple)
    assert triple.evidence is not None
    if operator.forward._is_affine and operator.forward._magnitude(triple.y):
        return uncertainty
    at = triple.y if triple.evidence.forward_at is None else triple.evidence.forward_at
    signs = np.random.default_rng(0).choice([-1.0, 1.0], at.shape)
    # Several units in the last place, as one often rounds away; towards zero, to keep the signs.
    nearby = operator.into_domain(np.asarray(at * (1 - (3 + 2 * signs) * EPS)))
    return uncertainty + operator.space.norm(operator.evaluate(nearby) - forward_value(triple)) / 2


def distance_bound(
    operator: Splitting,
    triple: EpsEnlargement,
    x0: Array,
    rounding: float,
    multiplier_radius: float | None = None,
) -> float:
    """A distance from `x0` within which no solution lies, if v is right to within `rounding`.

    With `multiplier_radius`, the distance is in the user's variable alone, and speaks of the
    solutions whose multipliers are within that radius of those in `x0`.
    """
    space = operator.space
    offset, residual = x0 - triple.y, space.norm(triple.v)
    length = space.norm(offset)
    rounding += 4 * EPS * residual
    depth = space.inner(offset, triple.v) - triple.eps - rounding * length
    depth -= operator._point_rounding(triple) * residual
    if not 0 < depth < math.inf:
        return 0.0
    if multiplier_radius is None:
        return depth / (residual + rounding)
    own = operator._without_multipliers(triple.v)
    depth -= multiplier_radius * (space.norm(triple.v - own) + rounding)
    return max(depth, 0.0) / (space.norm(own) + rounding)


def violation(
    operator: Splitting, a: EpsEnlargement, b: EpsEnlargement, floor: float = 0.0
) -> float:
    """⟨v₁ − v₂, y₁ − y₂⟩ if it is more negative than monotonicity and rounding allow, else 0.

    `floor` is a size of v below which the caller does not trust F's digits.
    """
    space = operator.space
    change, move = a.v - b.v, a.y - b.y
    product = space.inner(change, move)
    slack = (math.sqrt(a.eps) + math.sqrt(b.eps)) ** 2
    if not product < -slack:
        return 0.0
    change_norm, move_norm = space.norm(change), space.norm(move)
    slack += 1e-7 * change_norm * move_norm
    if not product < -slack:
        return 0.0
    for triple in (a, b):
        assert triple.evidence is not None
        source = triple.y if triple.evidence.argument is None else triple.evidence.argument
        slack += (30 * operator._noise(triple) + floor) * move_norm
        slack += (1e3 * EPS * space.norm(source) + operator._point_rounding(triple)) * change_norm
    return product if product < -slack else 0.0
