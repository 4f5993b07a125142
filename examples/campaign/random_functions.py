"""Random convex functions from the whole catalogue, and random single-valued maps."""

import numpy as np
import scipy.sparse as sp

import monotone as mt

from . import calculus, functions, sets
from .exact import exact, exact_matrix, mp, zeros
from .random_sets import placed, projectable_set, sliced, slices, some_axis
from .twins import Twin, conjugate, dual_model, indicator, plant_anywhere


def each(parameter, place):
    return exact(np.broadcast_to(parameter, place.shape))


def absolute_values(weight, place):
    ends = place.metric.represent(each(weight, place))
    return calculus.Inverse(sets.Box(place.metric, -ends, ends))


def l1_norm(dice, place, units):
    weight = dice.positive(units.force, place.shape)
    return mt.L1Norm(weight), absolute_values(weight, place)


def l2_norm(dice, place, units):
    weight = dice.about(units.force)
    return mt.L2Norm(weight), calculus.Inverse(sets.Ball(place.metric, mp.mpf(weight)))


def group_norm(dice, place, units):
    if dice.chance(0.5):
        axis = dice.between(0, len(place.shape) - 1)
        groups, free, options = slices(place.shape, axis), [], {"axis": axis}
    else:
        labels = dice.rng.integers(3, size=place.dimension)
        labels[0] = 1
        groups = [np.flatnonzero(labels == label) for label in (1, 2) if label in labels]
        free = [np.flatnonzero(labels == 0)] if 0 in labels else []
        options = {"groups": [group.tolist() for group in groups]}
    weight = dice.positive(units.force, len(groups))
    radii = [*exact(np.broadcast_to(weight, len(groups))), *zeros(len(free))]
    indices = groups + free
    parts = [
        sets.Ball(place.metric.restricted(at), r) for at, r in zip(indices, radii, strict=True)
    ]
    if "axis" in options and place.is_flat:
        weight = float(radii[0])
    dual = sets.SlicedSet(parts, indices, place.metric)
    return mt.GroupL21Norm(weight, **options), calculus.Inverse(dual)


def maximum(dice, place, units):
    weight, axis = dice.about(units.force), some_axis(dice, place)
    real, dual = dice.pick([(mt.Max, sets.Simplex), (mt.LInfNorm, sets.L1Ball)])
    model = sliced(place, axis, lambda metric, _: dual(metric, mp.mpf(weight)))
    return real(weight, axis=axis), calculus.Inverse(model)


def nuclear_norm(dice, place, units):
    weight = dice.about(units.force)
    dual = sets.SpectralBall(place.metric, mp.mpf(weight), place.shape)
    return mt.NuclearNorm(weight), calculus.Inverse(dual)


def elastic_net(dice, place, units):
    l1, l2 = (dice.positive(scale, place.shape) for scale in (units.force, units.slope))
    model = functions.ElasticNet(place.metric, each(l2, place), each(l1, place) / each(l2, place))
    return mt.ElasticNet(l1, l2), model


def separable(name, place, parameter, weight):
    model = getattr(functions, name)(place.metric, each(weight, place), each(parameter, place))
    return getattr(mt, name)(parameter, weight), model


def huber(dice, place, units):
    threshold, weight = (dice.positive(scale, place.shape) for scale in (units.size, units.slope))
    return separable("Huber", place, threshold, weight)


def hinge(dice, place, units):
    return separable(
        "Hinge", place, dice.signs(place.shape), dice.positive(units.force, place.shape)
    )


def logistic_loss(dice, place, units):
    weight = dice.positive(units.force, place.shape)
    return separable("LogisticLoss", place, dice.signs(place.shape), weight)


def log_barrier(dice, place, units):
    weight = dice.positive(units.force * units.size, place.shape)
    return mt.LogBarrier(weight), functions.LogBarrier(place.metric, each(weight, place))


def entropy(dice, place, units):
    reference, weight = (dice.positive(scale, place.shape) for scale in units)
    model = functions.Entropy(place.metric, each(weight, place), each(reference, place))
    return mt.Entropy(weight, reference), model


def kullback_leibler(dice, place, units):
    counts = dice.about(units.size, place.shape) * (dice.rng.random(place.shape) < 0.85)
    return separable("KullbackLeibler", place, counts, dice.positive(units.force, place.shape))


def squared_norm(dice, place, units):
    weight, centre = dice.positive(units.slope, place.shape), dice.normal(units.size, place.shape)
    matrix = exact_matrix(np.diag(np.broadcast_to(weight, place.shape).ravel()))
    model = calculus.Affine(place.metric, matrix, -matrix @ exact(centre), is_map=False)
    return mt.SquaredL2Norm(weight, centre), model


def least_squares(dice, place, units):
    matrix, weight = dice.matrix(dice.between(1, 4), place.dimension), dice.about(units.slope)
    target = dice.normal(units.size, len(matrix))
    if dice.chance(0.4):  # two measurements that disagree widely, and cancel in the gradient
        error = units.size * dice.power(2, 12)
        matrix, target = np.vstack([matrix, -matrix[0]]), np.append(target, error)
        target[0] += error
    rows = exact_matrix(matrix)
    hessian, vector = rows.T @ rows * weight, -exact(target) @ rows * weight
    model = calculus.Affine(place.metric, hessian, vector, is_map=False)
    model.force_data = weight * np.linalg.norm(abs(target) @ abs(matrix)) / place.metric.least
    model.lipschitz = weight * np.linalg.norm(matrix) ** 2 / place.metric.least
    return mt.LeastSquares(matrix, target, weight), model


def quadratic(dice, place, units):
    matrix = dice.monotone_matrix(place.dimension, units.slope, dice.pick([0, 1]), symmetric=True)
    vector = dice.normal(units.force, place.dimension)
    model = calculus.Affine(place.metric, exact_matrix(matrix), exact(vector), is_map=False)
    return mt.Quadratic(matrix, vector), model


def soft_threshold(weight, place):
    threshold = weight / np.diag(place.metric.floats).reshape(place.shape)
    threshold = weight if place.space is None else threshold
    return lambda x, step: np.sign(x) * np.maximum(np.abs(x) - step * threshold, 0.0)


def wrapped_prox(dice, place, units):
    weight = dice.about(units.force)
    value = (lambda x: weight * np.abs(x).sum()) if dice.chance(0.5) else None
    model = absolute_values(weight, place)
    model.is_wrapped = True
    return mt.ConvexFunction.from_prox(
        soft_threshold(weight, place), value, space=place.space
    ), model


#: For each maker: how often it is drawn, and the spaces in which its function has a prox.
ODDS = {
    l1_norm: (3, "weighted"),
    l2_norm: (4, "Euclidean"),
    group_norm: (2, "Euclidean"),
    maximum: (3, "Euclidean"),
    nuclear_norm: (6, "Euclidean"),
    elastic_net: (2, "weighted"),
    hinge: (2, "weighted"),
    log_barrier: (2, "weighted"),
    entropy: (2, "weighted"),
    kullback_leibler: (2, "weighted"),
    wrapped_prox: (2, "weighted"),
    huber: (1, "weighted"),
    logistic_loss: (1, "weighted"),
    squared_norm: (1, "any"),
    least_squares: (2, "any"),
    quadratic: (1, "any"),
}
SMOOTH = (huber, logistic_loss, squared_norm, least_squares, quadratic)
NORMS = (l1_norm, l2_norm, maximum)
WITH_VALUE = [maker for maker in ODDS if maker is not wrapped_prox]
FINITE = [maker for maker in ODDS if maker not in (log_barrier, entropy, kullback_leibler)]


def fits(maker, place):
    if maker is nuclear_norm:
        return not place.is_flat
    if maker in (least_squares, quadratic):
        return place.is_flat
    return place.allows(ODDS[maker][1])


def listed_function(dice, place, units, among=ODDS):
    odds = {maker: ODDS[maker][0] for maker in among if fits(maker, place)}
    real, model = dice.weighted(odds)(dice, place, units)
    return placed(real, plant_anywhere(dice, model, units), place)


def any_function(dice, place, units):
    kind = dice.weighted(
        {"listed": 11, "conjugate": 4, "support": 2, "distance": 2, "indicator": 1}
    )
    if kind == "listed":
        return listed_function(dice, place, units)
    if kind == "conjugate":
        return conjugate(any_function(dice, place, units.swapped))
    if kind == "support":
        inner = projectable_set(dice, place, units.swapped)
        return Twin(mt.SupportFunction(inner.real), dual_model(inner.model))
    inner = projectable_set(dice, place, units)
    if kind == "indicator":
        return indicator(inner)
    weight = dice.about(units.force)
    model = plant_anywhere(dice, functions.Distance(inner.model, mp.mpf(weight)), units)
    return Twin(mt.Distance(inner.real, weight), model)


def wrapped_resolvent(dice, place, units):
    weight = dice.about(units.force)
    model = absolute_values(weight, place)
    model.is_wrapped = True
    real = mt.MaximalMonotoneOperator.from_resolvent(
        soft_threshold(weight, place), space=place.space
    )
    return Twin(real, plant_anywhere(dice, model, units))


def gradient(dice, place, units):
    function, model = listed_function(dice, place, units, SMOOTH)
    model.is_map = True
    return Twin(mt.Gradient(function, space=place.space), model)


def affine_map(dice, place, units, modulus=None, symmetric=False):
    modulus = dice.pick([0, 0, 2.0**-10, 1, 1]) if modulus is None else modulus
    matrix = dice.monotone_matrix(place.dimension, units.slope, modulus, symmetric)
    stored = sp.csr_array(matrix) if dice.chance(0.15) else matrix
    if place.space is None:
        vector = dice.normal(units.force, place.dimension)
        real = mt.AffineMap(stored, vector)
    else:  # an offset would be rounded on its way into the space
        vector, real = np.zeros(place.dimension), mt.AffineMap.from_form(stored, space=place.space)
    model = calculus.Affine(place.metric, exact_matrix(matrix), exact(vector))
    return Twin(real, plant_anywhere(dice, model, units))


def wrapped_map(dice, place, units, modulus=None, symmetric=None):
    """A function of the user's, in a space with diagonal weights."""
    modulus = dice.pick([0, 1]) if modulus is None else modulus
    symmetric = dice.chance(0.4) if symmetric is None else symmetric
    matrix = dice.monotone_matrix(place.dimension, units.slope, modulus, symmetric)
    centre, width = dice.normal(units.size, place.dimension), units.size
    height, weights = dice.pick([0.0, units.force]), np.diag(place.metric.floats)

    def function(x):
        if x.size != centre.size:
            raise mt.InputError(f"x has shape {x.shape}.")
        away = x.ravel() - centre
        return ((matrix @ away + height * np.tanh(away / width)) / weights).reshape(x.shape)

    def jacobian(x):
        bend = height / width * (1 - np.tanh((x.ravel() - centre) / width) ** 2)
        return (matrix + np.diag(bend)) / weights[:, None]

    lipschitz = 1.001 * (np.linalg.norm(matrix, 2) + height / width) / weights.min()
    real = (mt.CocoerciveMap if symmetric else mt.LipschitzMap).from_function(
        function,
        lipschitz if lipschitz and dice.chance(0.6) else None,
        jacobian=jacobian if dice.chance(0.5) else None,
        strong_monotonicity=0.999 * modulus * units.slope / weights.max() * dice.chance(0.5),
        space=place.space,
    )
    model = calculus.Bent(place.metric, exact_matrix(matrix), exact(centre), height, width)
    point = exact(dice.normal(units.size, place.dimension))
    return Twin(real, model.plant(point, model.apply(point)))
