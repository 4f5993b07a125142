"""Random sets from the whole catalogue, each with a planted point and normal.

A maker that takes `point` gives a set that holds that point exactly.
"""

import numpy as np
import scipy.sparse as sp

import monotone as mt

from . import sets
from .exact import above, below, exact, exact_matrix, mp, zeros
from .twins import Twin, plant_anywhere, side_by_side


def placed(real, model, place):
    return Twin(real if place.space is None else real.in_space(place.space), model)


def somewhere(dice, place, units, point):
    return exact(dice.normal(units.size, place.dimension)) if point is None else point


def bounds_around(dice, values, width, force, equations=True):
    """Bounds that hold these values, and a multiplier for each that fits them."""
    lower, upper, multipliers = [], [], []
    huge = dice.chance(0.2)
    for value in values:
        side = dice.weighted({"lower": 3, "upper": 3, "neither": 4, "both": equations})
        room = [dice.power(6, 12) if huge else dice.about(1.0) for _ in range(2)]
        room = [np.inf if not huge and dice.chance(0.25) else width * part for part in room]
        lower.append(below(value if side in ("lower", "both") else value - room[0]))
        upper.append(above(value if side in ("upper", "both") else value + room[1]))
        sign = {"lower": -1, "upper": 1, "neither": 0, "both": dice.signs()}[side]
        multipliers.append(sign * dice.about(force) * dice.chance(0.9))
    # The manual says that a bound from 1e20 on is no bound.
    lower, upper = np.array(lower), np.array(upper)
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
    return lower, upper, exact(multipliers)


def box(dice, place, units, point=None):
    point = somewhere(dice, place, units, point)
    lower, upper, slope = bounds_around(dice, point, *units)
    model = sets.Box(place.metric, exact(lower), exact(upper)).plant(point, slope)
    return placed(mt.Box(lower.reshape(place.shape), upper.reshape(place.shape)), model, place)


def ball(dice, place, units, point=None):
    point = somewhere(dice, place, units, point)
    reach = dice.vary(units).size
    centre = np.zeros(place.dimension) if dice.chance(0.3) else dice.normal(reach, place.dimension)
    away = point - exact(centre)
    radius, slope = above(place.metric.norm(away)), zeros(place.dimension)
    if radius and dice.chance(0.7):
        slope = away * dice.about(units.force / radius)
    else:
        radius += dice.about(reach)
    model = sets.Ball(place.metric, mp.mpf(radius), exact(centre)).plant(point, slope)
    real = mt.Ball(radius, centre.reshape(place.shape) if centre.any() else None)
    return placed(real, model, place)


def plant_rows(model, point, multipliers):
    model.multipliers = multipliers
    return model.plant(point, multipliers @ model.directions)


def row_scale(dice):
    return dice.power(-6, 6) if dice.is_wild and dice.chance(0.5) else 1.0


def half_space(dice, place, units, point=None):
    point, scale = somewhere(dice, place, units, point), row_scale(dice)
    normal, is_active = dice.matrix(1, place.dimension, scale)[0], dice.chance(0.75)
    row = place.metric.lower(exact(normal))
    offset = above(row @ point + (0 if is_active else dice.about(scale * units.size)))
    model = sets.Rows(place.metric, row[None], exact(-np.inf), exact(offset))
    plant_rows(model, point, exact(is_active * dice.about(units.force / scale)))
    return placed(mt.HalfSpace(normal.reshape(place.shape), offset), model, place)


def plant_on_rows(dice, model, units):
    point, multipliers = model.nearest(exact(dice.normal(2 * units.size, model.dimension)))
    return plant_rows(model, point, multipliers / units.step)


def hyperplane(dice, place, units):
    scale = row_scale(dice)
    normal = dice.matrix(1, place.dimension, scale)[0]
    offset = float(dice.normal(scale * units.size, 1)[0])
    row = place.metric.lower(exact(normal))
    model = plant_on_rows(dice, sets.Rows(place.metric, row[None], *[exact(offset)] * 2), units)
    return placed(mt.Hyperplane(normal.reshape(place.shape), offset), model, place)


def independent_rows(dice, count, dimension, scale):
    while np.linalg.matrix_rank(matrix := dice.matrix(count, dimension, scale)) < count:
        pass
    return matrix


def affine_set(dice, place, units, ill_share=0.2):
    count = dice.between(1, max(place.dimension - 1, 1))
    matrix = independent_rows(dice, count, place.dimension, row_scale(dice))
    closeness = 1.0
    if count > 1 and dice.chance(0.8 if dice.is_wild else ill_share):
        closeness = dice.power(-13, dice.pick([-10, -4]))
        matrix[-1] = matrix[0] + closeness * matrix[-1]
    target = matrix @ dice.normal(units.size, place.dimension)
    if dice.chance(0.15):  # an equation that says nothing new
        matrix, target = np.vstack([matrix, 2 * matrix[0]]), np.append(target, 2 * target[0])
    model = sets.Rows(place.metric, exact_matrix(matrix), exact(target), exact(target))
    model.is_lifted = dice.chance(0.15)
    model.condition = max(model.condition, 1 / closeness)
    try:
        real = mt.AffineSet(sp.csr_array(matrix) if model.is_lifted else matrix, target)
    except mt.InputError:
        if closeness == 1:
            raise
        return affine_set(dice, place, units)  # it may take such rows for inconsistent ones
    return placed(real, plant_on_rows(dice, model, units), place)


def polyhedron(dice, place, units, point=None):
    point, scale = somewhere(dice, place, units, point), row_scale(dice)
    matrix = dice.matrix(dice.between(1, 3), place.dimension, scale)
    if dice.chance(0.3):
        matrix[0] = dice.signs() * np.eye(place.dimension)[dice.between(0, place.dimension - 1)]
    rows = exact_matrix(matrix)
    lower, upper, multipliers = bounds_around(
        dice, rows @ point, scale * units.size, units.force / scale
    )
    model = sets.Rows(place.metric, rows, exact(lower), exact(upper))
    model.is_lifted = model.has_bounds = True
    real = mt.Polyhedron(sp.csr_array(matrix) if dice.chance(0.2) else matrix, lower, upper)
    return placed(real, plant_rows(model, point, multipliers), place)


def slices(shape, axis):
    """The entries of each slice along an axis."""
    entries = np.arange(np.prod(shape)).reshape(shape)
    return (
        [entries.ravel()]
        if axis is None
        else list(np.moveaxis(entries, axis, -1).reshape(-1, shape[axis]))
    )


def some_axis(dice, place):
    return dice.pick([None, *range(len(place.shape))]) if place.space is None else None


def sliced(place, axis, make):
    """The set whose slices are `make(metric, entries)`."""
    indices = slices(place.shape, axis)
    parts = [make(place.metric.restricted(at), at) for at in indices]
    return parts[0] if len(parts) == 1 else sets.SlicedSet(parts, indices, place.metric)


def planted(dice, real, model, place, units):
    return placed(real, plant_anywhere(dice, model, units), place)


def orthant(dice, place, units):
    model = sets.Box(place.metric, zeros(place.dimension), exact(np.full(place.dimension, np.inf)))
    return planted(dice, mt.NonnegativeOrthant(), model, place, units)


def cube(dice, place, units):
    radius = dice.about(units.size) * (dice.power(6, 12) if dice.chance(0.2) else 1)
    centre = dice.normal(units.size, place.shape) if dice.chance(0.5) else None
    middle = zeros(place.dimension) if centre is None else exact(centre)
    model = sets.Box(place.metric, middle - radius, middle + radius)
    if centre is not None:  # these bounds are computed, unlike those of a box
        model.position_data = radius + np.linalg.norm(centre)
    return planted(dice, mt.LInfBall(radius, centre), model, place, units)


def simplex(dice, place, units):
    total, axis = dice.about(units.size), some_axis(dice, place)
    count = len(slices(place.shape, axis)[0])
    cap = dice.positive(3 * total / count, place.shape) if dice.chance(0.3) else None
    caps = exact(np.broadcast_to(total if cap is None else cap, place.shape))
    model = sliced(place, axis, lambda metric, at: sets.Simplex(metric, mp.mpf(total), caps[at]))
    return planted(dice, mt.Simplex(total, axis=axis, cap=cap), model, place, units)


def l1_ball(dice, place, units):
    radius, axis = dice.about(units.size), some_axis(dice, place)
    model = sliced(place, axis, lambda metric, _: sets.L1Ball(metric, mp.mpf(radius)))
    return planted(dice, mt.L1Ball(radius, axis=axis), model, place, units)


def balls(dice, place, units):
    radius, axis = dice.about(units.size), some_axis(dice, place)
    model = sliced(place, axis, lambda metric, _: sets.Ball(metric, mp.mpf(radius)))
    return planted(dice, mt.Ball(radius, axis=axis), model, place, units)


def second_order_cone(dice, place, units):
    axis = some_axis(dice, place)
    model = sliced(place, axis, lambda metric, _: sets.SecondOrderCone(metric))
    return planted(dice, mt.SecondOrderCone(axis=axis), model, place, units)


def psd_cone(dice, place, units):
    return planted(dice, mt.PSDCone(), sets.PSDCone(place.metric), place, units)


def nuclear_ball(dice, place, units):
    radius = dice.about(units.size)
    model = sets.NuclearBall(place.metric, mp.mpf(radius), place.shape)
    return planted(dice, mt.NuclearBall(radius), model, place, units)


def wrapped_projection(dice, place, units):
    radius = dice.about(units.size)
    if place.space is None and dice.chance(0.5):
        model = sets.Ball(place.metric, mp.mpf(radius))

        def project(x):
            norm = np.hypot.reduce(np.abs(x), axis=None, initial=0.0)
            return x if norm <= radius else x / norm * radius
    else:
        ends = exact(np.full(place.dimension, radius))
        model = sets.Box(place.metric, -ends, ends)

        def project(x):
            return np.clip(x, -radius, radius)

    model.is_wrapped, model.is_preferred = True, False
    real = mt.ConvexSet.from_projection(project, space=place.space)
    return Twin(real, plant_anywhere(dice, model, units))


def product(dice, place, units):
    places = dice.split(place)
    parts = [any_set(dice, own, dice.vary(units)) for own in places]
    real = mt.ProductSet([part.real for part in parts], [own.shape for own in places])
    return side_by_side(real, sets.ProductSet, parts)


def intersection(dice, place, units, polyhedral=False):
    """Unless it is `polyhedral`, the judge can follow it only where it is lifted."""
    among = (box, half_space, polyhedron) if polyhedral else ()
    first = any_set(dice, place, units, among or [m for m in ODDS if m is not intersection])
    point = first.model.point
    parts = [
        first,
        *(set_around(dice, place, units, point, among) for _ in range(dice.pick([1, 1, 2]))),
    ]
    models = [part.model for part in parts]
    model = sets.Intersection(models).plant(point, sum(part.slope for part in models))
    model.is_wrapped = place.space is not None  # weights round its rows, so the checker probes it
    return Twin(mt.Intersection(*(part.real for part in parts)), model)


def polyhedral_intersection(dice, place, units):
    return intersection(dice, place, units, polyhedral=True)


#: For each maker: how often it is drawn, and the spaces in which its set has a projection.
ODDS = {
    box: (5, "weighted"),
    orthant: (2, "weighted"),
    cube: (2, "weighted"),
    simplex: (4, "weighted"),
    l1_ball: (2, "weighted"),
    ball: (3, "any"),
    balls: (2, "any"),
    half_space: (3, "any"),
    hyperplane: (2, "any"),
    affine_set: (4, "weighted"),
    polyhedron: (2, "weighted"),
    second_order_cone: (2, "Euclidean"),
    psd_cone: (5, "Euclidean"),
    nuclear_ball: (5, "Euclidean"),
    wrapped_projection: (2, "weighted"),
    product: (3, "weighted"),
    intersection: (2, "any"),
}


def fits(maker, place):
    if maker in (psd_cone, nuclear_ball) and place.is_flat:
        return False
    if maker in (affine_set, polyhedron, product, intersection) and not place.is_flat:
        return False
    if maker in (product, second_order_cone) and place.dimension == 1:
        return False
    return place.allows(ODDS[maker][1])


def any_set(dice, place, units, among=ODDS):
    odds = {maker: ODDS[maker][0] for maker in among if fits(maker, place)}
    return dice.weighted(odds)(dice, place, units)


def projectable_set(dice, place, units):
    """A set on which the judge can project."""
    if place.is_flat and place.allows("weighted") and dice.chance(0.03):
        return polyhedral_intersection(dice, place, units)
    while True:
        twin = any_set(dice, place, units)
        if not any(isinstance(node, sets.Intersection) for node in twin.model.walk()):
            return twin


def set_around(dice, place, units, point, among=()):
    makers = [m for m in among or (box, ball, half_space, polyhedron) if fits(m, place)]
    return dice.pick(makers)(dice, place, dice.vary(units), point)


def bounded_set(dice, place, units):
    """A set that lies within a few sizes of the origin."""
    return any_set(dice, place, units, (balls, simplex, l1_ball, wrapped_projection))
