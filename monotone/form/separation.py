"""Write an operator as a sum, and decide which summands get multipliers.

These rules fix the order and the meaning of the multipliers, in results and in saved certificates.
A change to them needs a new version of the format, with these kept for the old ones.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from monotone.arrays import Array, Shape, call
from monotone.enclosures.numbers import Enclosure
from monotone.enclosures.products import Products
from monotone.errors import InputError, UnsupportedError
from monotone.form.assumptions import oracle_sets
from monotone.form.constraints import constraints_of, selection
from monotone.functions import Indicator
from monotone.inheritance import is_ours
from monotone.linear.matrix import Matrix
from monotone.operators.affine import ConstantMap, broadcast
from monotone.operators.base import MaximalMonotoneOperator, has_resolvent
from monotone.operators.composition import ComposedMap, Composition, chain, compose
from monotone.operators.expressions import written_out
from monotone.operators.inequalities import CurvedSet, rows_of
from monotone.operators.maps import LipschitzMap
from monotone.operators.named import Named
from monotone.operators.products import BlockDiagonal, BlockMap
from monotone.operators.single_valued import single_valued
from monotone.operators.subdifferentials import NormalCone, Subdifferential, Unconstrained
from monotone.operators.sums import Sum, add_maps
from monotone.operators.transforms import Transformed, transform
from monotone.sets import Box, ConvexSet, Intersection, ProductSet, Simplex
from monotone.sets.shifted import ShiftedSet


@attrs.frozen(eq=False)
class Curve:
    """z ↦ g(z − shift), for the g of a set and a z of this shape."""

    convex_set: CurvedSet
    shape: Shape
    shift: Enclosure | None = None


@attrs.frozen(eq=False)
class Summand:
    """L*∘operator∘L, where L is `matrix` (None for the identity) and L x has shape `shape`.

    With a `curve` g, the operator is taken at g(L x), which then has that shape.
    """

    operator: MaximalMonotoneOperator
    matrix: Matrix | None
    shape: Shape
    curve: Curve | None = None

    @property
    def is_direct(self) -> bool:
        """Whether the operator is taken at x itself."""
        return self.matrix is None and self.curve is None


@attrs.frozen(eq=False)
class Separation:
    """T = forward + backward + Σ lifted: a map, an operator with a resolvent, and the rest."""

    forward: LipschitzMap
    backward: MaximalMonotoneOperator
    lifted: tuple[Summand, ...]
    has_forward: bool


def summands(operator: MaximalMonotoneOperator, shape: Shape) -> list[Summand]:
    """The operator, on points of this shape, as a sum of maps and of parts with resolvents."""
    operator = written_out(operator)
    if isinstance(operator, LipschitzMap) or not is_ours(type(operator), "resolve"):
        return [Summand(operator, None, shape)]
    if isinstance(operator, Named):
        return summands(operator.operator, shape)
    if isinstance(operator, Sum):
        return [part for term in operator.terms for part in summands(term, shape)]
    if isinstance(operator, Composition):
        return _of_composition(operator, shape)
    if isinstance(operator, Transformed):
        return _of_transformed(operator, shape)
    if isinstance(operator, BlockDiagonal):
        return _of_blocks(operator, shape)
    if isinstance(operator, Subdifferential) and isinstance(operator.function, Indicator):
        return summands(NormalCone(operator.function.convex_set), shape)
    if isinstance(operator, NormalCone) and isinstance(moved := operator.convex_set, ShiftedSet):
        parts = summands(transform(NormalCone(moved.base), shift=moved.moved), shape)
        if len(parts) != 1 or not parts[0].is_direct:
            return parts
    if isinstance(operator, NormalCone) and isinstance(curved := operator.convex_set, CurvedSet):
        values = rows_of(curved, shape).value_shape
        return [Summand(NormalCone(Box(None, 0.0)), None, values, Curve(curved, shape))]
    if (
        isinstance(operator, NormalCone)
        and isinstance(product := operator.convex_set, ProductSet)
        and _has_curves(product)
    ):
        factors = BlockDiagonal(list(map(NormalCone, product.sets)), product.blocks.shapes)
        return _of_blocks(factors, shape)
    if isinstance(operator, NormalCone) and (merged := _with_one_box(operator.convex_set)):
        return summands(NormalCone(merged), shape)
    if (
        isinstance(operator, NormalCone)
        and (pairs := constraints_of(operator.convex_set)) is not None
    ):
        space = operator.space
        cones = [
            NormalCone(part, space=space)
            if matrix is None
            else compose(NormalCone(part), matrix, space)
            for matrix, part in pairs
        ]
        return [part for cone in cones for part in summands(cone, shape)]
    return [Summand(operator, None, shape)]


def _has_curves(convex_set: ConvexSet) -> bool:
    if isinstance(convex_set, ProductSet | Intersection):
        return any(map(_has_curves, convex_set.sets))
    if isinstance(convex_set, ShiftedSet):
        return _has_curves(convex_set.base)
    return isinstance(convex_set, CurvedSet)


def _with_one_box(convex_set: ConvexSet) -> ConvexSet | None:
    """An intersection with its boxes as one, so that a g in it is evaluated within them all."""
    if not isinstance(convex_set, Intersection) or not _has_curves(convex_set):
        return None
    boxes = [p for p in convex_set.sets if isinstance(p, Box) and is_ours(type(p), "project")]
    if len(boxes) < 2:
        return None
    lower = functools.reduce(np.maximum, (box.lower for box in boxes))
    upper = functools.reduce(np.minimum, (box.upper for box in boxes))
    if (lower > upper).any():
        return None
    rest = (part for part in convex_set.sets if part not in boxes)
    return Intersection(Box(lower, upper).in_space(convex_set.space), *rest)


def _of_composition(operator: Composition, shape: Shape) -> list[Summand]:
    if math.prod(shape) != operator.matrix.shape[1]:
        raise InputError(
            f"x has shape {shape}, but the matrix in {operator} has {operator.matrix.shape[1]} "
            "columns. Give it one entry for each column."
        )
    parts = summands(operator.operator, operator.inner_shape)
    return [attrs.evolve(part, matrix=chain(part.matrix, operator.matrix)) for part in parts]


def _of_transformed(operator: Transformed, shape: Shape) -> list[Summand]:
    parts = summands(operator.operator, shape)
    if len(parts) == 1 and parts[0].operator is operator.operator:
        return [Summand(operator, None, shape)]
    moved = Enclosure(broadcast(operator.moved, np.empty(shape), "the shift"), operator.moved_error)
    changed = []
    for part in parts:
        image = moved
        if part.matrix is not None:
            image = Products(careful=True).apply(part.matrix, moved)
            image = image.reshape((part.curve or part).shape)
        if (curve := part.curve) is not None:  # a multiple of a normal cone is that cone
            shift = image if curve.shift is None else image + curve.shift
            changed.append(attrs.evolve(part, curve=attrs.evolve(curve, shift=shift)))
            continue
        placed = transform(
            part.operator, operator.scale, image.mid, shift_error=np.asarray(image.rad)
        )
        changed.append(attrs.evolve(part, operator=placed))
    if operator.offset.any():
        changed.append(Summand(ConstantMap(operator.offset, operator.space), None, shape))
    return changed


def _of_blocks(operator: BlockDiagonal, shape: Shape) -> list[Summand]:
    blocks = operator.blocks
    blocks.check(shape)
    parts = list(map(separate, operator.operators, blocks.shapes))
    found = [Summand(BlockDiagonal([p.backward for p in parts], blocks.shapes), None, shape)]
    if any(part.has_forward for part in parts):
        found.append(Summand(BlockMap([p.forward for p in parts], blocks.shapes), None, shape))
    for part, block in zip(parts, blocks.slices, strict=True):
        for lifted in part.lifted:
            matrix = chain(lifted.matrix, selection(block, blocks.size))
            found.append(attrs.evolve(lifted, matrix=matrix))
    return found


def _as_written(operator: MaximalMonotoneOperator) -> list[MaximalMonotoneOperator]:
    """The operator as a sum, with every set left whole."""
    operator = written_out(operator)
    if isinstance(operator, Named) and is_ours(type(operator), "resolve"):
        return _as_written(operator.operator)
    if isinstance(operator, Sum):
        return [part for term in operator.terms for part in _as_written(term)]
    if isinstance(operator, Transformed):
        first, *rest = _as_written(operator.operator)
        scale, moved = operator.scale, operator.moved
        return [
            transform(first, scale, moved, operator.offset),
            *(transform(part, scale, moved) for part in rest),
        ]
    return [operator]


def separate(operator: MaximalMonotoneOperator, shape: Shape, lift: bool = True) -> Separation:
    """Separate `operator`. Without `lift`, sets keep their own projections, however expensive."""
    space = operator.space
    if lift:
        parts = summands(operator, shape)
    else:
        parts = [Summand(part, None, shape) for part in _as_written(operator)]
    unevaluated = [part for part in parts if not isinstance(part.operator, LipschitzMap)]
    # In the paper's F + B, a B that happens to be smooth is still used through its resolvent.
    plain = len(parts) > len(unevaluated) == 1 and unevaluated[0].is_direct
    kept = unevaluated[0] if plain and has_resolvent(unevaluated[0].operator) else None

    maps: list[LipschitzMap] = []
    rest: list[Summand] = []
    for part in parts:
        single = None if part is kept else single_valued(part.operator)
        if single is None:
            rest.append(part)
        elif part.matrix is None:
            maps.append(single)
        else:
            maps.append(ComposedMap(single, part.matrix, part.shape, space))
    for part in rest:
        if not has_resolvent(part.operator):
            raise UnsupportedError(
                f"The term {part.operator} can be neither evaluated nor resolved. Restate it: "
                "0 ∈ T⁻¹(x) + S(x), for one, is 0 ∈ T(u) − S⁻¹(−u)."
            )

    forward = add_maps(maps, space)
    # The term that is not lifted holds exactly. Bounds gain most from that, as F may need them.
    direct = [part for part in rest if part.is_direct]
    direct = sorted(direct, key=_rank) if len(direct) > 1 else direct
    domain = forward.domain
    if domain is not None and not _keeps_within(direct, len(rest), domain):
        # F ends at its domain, so something has to keep y inside it.
        return Separation(forward, NormalCone(domain), tuple(rest), True)
    backward = direct[0].operator if direct else Unconstrained(space)
    lifted = tuple(part for part in rest if not direct or part is not direct[0])
    return Separation(forward, backward, lifted, bool(maps))


def _rank(part: Summand) -> int:
    cone = part.operator
    if oracle_sets(cone):  # which cannot be lifted
        return -1
    if not isinstance(cone, NormalCone):
        return 2
    return 0 if is_ours(type(cone), "resolve") and _is_bounds(cone.convex_set, part.shape) else 1


def _is_bounds(convex_set: ConvexSet, shape: Shape) -> bool:
    """Whether the set is a box, a simplex with equal weights, or a product of those."""
    if isinstance(convex_set, ProductSet):
        return all(map(_is_bounds, convex_set.sets, convex_set.blocks.shapes))
    if isinstance(convex_set, ShiftedSet):
        return _is_bounds(convex_set.base, shape)
    if isinstance(convex_set, Simplex):
        return bool(np.ptp(convex_set.space.riesz(np.ones(shape))) == 0)
    return isinstance(convex_set, Box) and is_ours(type(convex_set), "project")


def _keeps_within(direct: list[Summand], terms: int, domain: ConvexSet) -> bool:
    """Whether B's domain seems to lie in F's, as the paper assumes. The checker tests y itself."""
    if direct and oracle_sets(direct[0].operator):
        return True
    if not terms == len(direct) == 1:
        return False
    part = direct[0]
    signs = (-1.0) ** np.arange(math.prod(part.shape)).reshape(part.shape)
    ways: tuple[Array, ...] = np.asarray(signs), np.ones(part.shape)
    points = [np.asarray(size * way) for size in (1e6, -1e6) for way in ways]
    return all(domain.contains(call(part.operator.resolve, point, 1.0), 1e-8) for point in points)
