"""Random expressions over the calculus of operators, each with a planted pair."""

import numpy as np
import scipy.sparse as sp

import monotone as mt

from . import calculus, twins
from .dice import Units
from .exact import exact, exact_matrix, rounded
from .random_functions import (
    FINITE,
    affine_map,
    any_function,
    gradient,
    listed_function,
    wrapped_map,
    wrapped_resolvent,
)
from .random_sets import any_set, projectable_set, set_around
from .twins import Twin


def atom(dice, place, units):
    """A set-valued operator, as a rule, whose resolvent the judge has."""
    if place.allows("weighted") and dice.chance(0.03):
        return wrapped_resolvent(dice, place, units)
    if dice.chance(0.5):
        return twins.normal_cone(projectable_set(dice, place, units))
    return twins.subdifferential(any_function(dice, place, units))


def far(dice, scale, shape):
    """A shift or an added vector: often of the size of the rest, and sometimes far from it."""
    if dice.chance(0.3):
        scale = dice.power(-12, 12) if dice.is_wild else scale * dice.power(-6, 6)
    return dice.normal(scale, shape)


def transformed(dice, draw, place, units, offsets=True):
    """A multiple of `draw(units)`, a shift of it, or its sum with a vector."""
    kind = dice.weighted({"multiple": 1, "shift": 1, "vector": offsets})
    if kind == "multiple":
        factor = dice.power(-12, 12) * units.force if dice.chance(0.3) else dice.about(1.0)
        return twins.scaled(draw(Units(units.size, units.force / factor)), factor)
    twin = draw(units)
    if kind == "shift":
        return twins.shifted(twin, far(dice, units.size, place.shape))
    return twins.plus(twin, far(dice, units.force, place.shape))


def can_split(place):
    return place.is_flat and place.dimension > 1 and place.allows("weighted")


def blocks(dice, draw, place, units):
    places = dice.split(place)
    parts = [draw(own, dice.vary(units)) for own in places]
    real = mt.BlockDiagonal([part.real for part in parts], [own.shape for own in places])
    return twins.side_by_side(real, calculus.Blocks, parts)


def resolvable(dice, place, units, depth):
    """An operator that has a resolvent. It is not posed as a map."""
    odds = {"atom": 5, "transformed": 3, "inverse": 2, "inverse map": 1, "blocks": can_split(place)}
    kind = dice.weighted(odds) if depth > 0 else "atom"
    if kind == "transformed":
        return transformed(dice, lambda own: resolvable(dice, place, own, depth - 1), place, units)
    if kind == "inverse":
        inverse = twins.inverse(resolvable(dice, place, units.swapped, depth - 1))
        return atom(dice, place, units) if inverse.model.is_map else inverse
    if kind == "inverse map":
        draw = dice.pick([gradient, yosida, *[affine_map] * place.is_flat])
        return twins.inverse(draw(dice, place, units.swapped))
    if kind == "blocks":
        return blocks(dice, lambda *where: resolvable(dice, *where, depth - 1), place, units)
    return atom(dice, place, units)


def yosida(dice, place, units):
    return twins.yosida(resolvable(dice, place, units, 1), dice.about(dice.vary(units).step))


def saddle(dice, place, units):
    places = dice.split(place)
    matrix = dice.matrix(places[1].dimension, places[0].dimension, dice.about(units.slope))
    sides = []
    for own in places:
        if own.space is None and dice.chance(0.5):
            point = exact(dice.normal(units.size, own.dimension))
            zero = calculus.Constant(own.metric)
            sides.append(Twin(None, zero.plant(point, zero.vector)))
        else:
            sides.append(single_valued(dice, own, dice.vary(units), 0))
    real = mt.SaddleMap(matrix, *(s.real for s in sides), shapes=[own.shape for own in places])
    model = calculus.Saddle(exact_matrix(matrix), *(side.model for side in sides))
    point = np.concatenate([side.model.point for side in sides])
    return Twin(real, twins.plant_at(model, point, units))


def single_valued(dice, place, units, depth):
    """An operator that is posed as a map."""

    def part(own_place, own_units):
        return single_valued(dice, own_place, own_units, depth - 1)

    odds = {
        affine_map: 6 * place.is_flat,
        wrapped_map: 3 * place.allows("weighted"),
        gradient: 4,
        yosida: 1,
    }
    if depth > 0:
        odds |= {saddle: 2 * can_split(place), "blocks": can_split(place)}
        odds |= {"transformed": 2, "sum": 1, "composed": place.is_flat}
    kind = dice.weighted(odds)
    if kind == "transformed":
        return transformed(dice, lambda own: part(place, own), place, units)
    if kind == "blocks":
        return blocks(dice, part, place, units)
    if kind == "sum":
        first = part(place, units)
        return twins.summed(first, map_at(dice, place, dice.vary(units), first.model.point, 0))
    if kind == "composed":
        return composed(dice, part, place, units, exact(dice.normal(units.size, place.dimension)))
    return kind(dice, place, units)


def moved_to(twin, place, point):
    """The operator, shifted so that its planted point is this one, up to rounding."""
    by = rounded(point - twin.model.point).reshape(place.shape)
    return twins.shifted(twin, by) if by.any() else twin


def map_at(dice, place, units, point, depth):
    twin = single_valued(dice, place, units, depth)
    if dice.chance(0.2):
        twin = moved_to(twin, place, point)
    twins.plant_at(twin.model, point, units)
    return twin


def composed(dice, draw, place, units, point):
    """L*∘T∘L for T = `draw(place, units)`, planted at this point."""
    inner = dice.place(dice.between(1, 3))
    scale = dice.power(-6, 6) if dice.is_wild and dice.chance(0.5) else 1.0
    matrix = dice.matrix(inner.dimension, place.dimension, scale)
    if inner.dimension == place.dimension and dice.chance(0.3):
        matrix = scale * np.eye(place.dimension)
    own, image = Units(units.size * scale, units.force / scale), exact_matrix(matrix) @ point
    twin = moved_to(draw(inner, own), inner, image) if draw else term_at(dice, inner, own, image, 0)
    stored = sp.csr_array(matrix) if dice.chance(0.15) else None
    return twins.composed(twin, matrix, place, point, stored)


def term_at(dice, place, units, point, depth):
    """A further term of a sum, set-valued as a rule, that is planted at this point."""
    odds = {"set": 2, "function": 2, "moved": 2, "composed": 4 * (place.is_flat and depth > 0)}
    kind = dice.weighted(odds)
    if kind == "set":
        return twins.normal_cone(set_around(dice, place, units, point))
    if kind == "function":
        twin = listed_function(dice, place, units, FINITE)
        twins.plant_at(twin.model, point, units)
        return twins.subdifferential(twin)
    if kind == "moved":
        return moved_to(operator(dice, place, units, depth - 1), place, point)
    draw = (lambda *where: operator(dice, *where, depth - 1)) if dice.chance(0.5) else None
    return composed(dice, draw, place, units, point)


def operator(dice, place, units, depth):
    """Any operator that the library can lift."""
    odds = {"resolvable": 8, "set": 2}
    if depth > 0:
        odds |= {"with a map": 1, "sum": 2, "transformed": 1}
        odds |= {"composed": place.is_flat, "blocks": can_split(place)}
    kind = dice.weighted(odds)
    if kind == "resolvable":
        return resolvable(dice, place, units, max(depth, 1))
    if kind == "set":
        return twins.normal_cone(any_set(dice, place, units))
    if kind == "transformed":
        return transformed(dice, lambda own: operator(dice, place, own, depth - 1), place, units)
    if kind == "blocks":
        return blocks(dice, lambda *where: operator(dice, *where, depth - 1), place, units)
    if kind == "composed":
        point = exact(dice.normal(units.size, place.dimension))
        return composed(dice, lambda *where: operator(dice, *where, depth - 1), place, units, point)
    first = operator(dice, place, units, depth - 1)
    draw = term_at if kind == "sum" else map_at
    return twins.summed(first, draw(dice, place, dice.vary(units), first.model.point, depth))
