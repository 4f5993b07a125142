"""One object made twice: by the library, and as the judge's own model of it."""

from typing import NamedTuple

import numpy as np

import monotone as mt

from . import calculus, functions
from .exact import exact, exact_matrix, mp, rounded


class Twin(NamedTuple):
    """`real` is a set, a function or an operator of the library. `model` has a planted pair."""

    real: object
    model: calculus.Node


def plant_anywhere(dice, model, units):
    """Plant the pair that the resolvent gives at a random point."""
    z, step = exact(dice.normal(2 * units.size, model.dimension)), mp.mpf(units.step)
    point = model.resolve(z, step).point
    return model.plant(point, (z - point) / step)


def plant_at(model, point, units):
    """Plant a pair at this point, for an operator that is defined everywhere."""
    if model.is_smooth:
        return model.plant(point, model.apply(point))
    step = mp.mpf(10) ** -60 * units.step
    return model.plant(point, (point - model.resolve(point, step).point) / step)


def shifted(twin, by):
    real, model = twin
    moved = calculus.Moved(model, shift=exact(by))
    return Twin(real.shift(by), moved.plant(model.point + moved.shift, model.slope))


def scaled(twin, factor):
    real, model = twin
    moved = calculus.Moved(model, scale=mp.mpf(factor))
    return Twin(factor * real, moved.plant(model.point, model.slope * moved.scale))


def summed(first, second):
    """The sum of two operators that are planted at the same point."""
    models = first.model, second.model
    terms = [t for m in models for t in (m.children if isinstance(m, calculus.Sum) else [m])]
    model = calculus.Sum(terms).plant(first.model.point, first.model.slope + second.model.slope)
    return Twin(first.real + second.real, model)


def plus(twin, vector):
    real, model = twin
    if model.is_map or isinstance(model, calculus.Sum):  # the library then adds a term
        return summed(twin, Twin(vector, calculus.Constant(model.metric, exact(vector))))
    moved = calculus.Moved(model, offset=exact(vector))
    return Twin(real + vector, moved.plant(model.point, model.slope + moved.offset))


def balanced(twin, shape):
    """Add the vector that makes the planted point a solution, up to that vector's rounding."""
    vector = -rounded(twin.model.slope).reshape(shape)
    # What is left of a zero after the model's own rounding must not become data.
    vector[abs(vector) < 1e-150 * max(abs(vector).max(), 1.0)] = 0.0
    return plus(twin, vector) if vector.any() else twin


def dual_model(model):
    return calculus.Inverse(model).plant(model.slope, model.point)


def inverse(twin):
    # The inverse of an inverse is the first operator itself, and is lifted as that one is.
    if twin.model.is_inverted:
        return Twin(twin.real.inverse(), twin.model.inner)
    model = dual_model(twin.model)
    model.is_inverted = True
    return Twin(twin.real.inverse(), model)


def yosida(twin, step):
    real, model = twin
    smooth = calculus.Yosida(model, mp.mpf(step))
    return Twin(real.yosida(step), smooth.plant(model.point + model.slope * step, model.slope))


def composed(twin, matrix, place, point, stored=None):
    """L*∘T∘L, planted at a point that L takes to T's own. `stored` is another form of L."""
    model = calculus.Composed(twin.model, exact_matrix(matrix), place.metric)
    real = twin.real.compose(matrix if stored is None else stored, space=place.space)
    return Twin(real, model.plant(point, model.adjoint(twin.model.slope)))


def side_by_side(real, kind, twins):
    models = [twin.model for twin in twins]
    point = np.concatenate([model.point for model in models])
    slope = np.concatenate([model.slope for model in models])
    return Twin(real, kind(models).plant(point, slope))


def conjugate(twin):
    return Twin(mt.Conjugate(twin.real), dual_model(twin.model))


def indicator(twin):
    model = functions.Indicator(twin.model).plant(twin.model.point, twin.model.slope)
    return Twin(mt.Indicator(twin.real), model)


def normal_cone(twin):
    return Twin(mt.NormalCone(twin.real), twin.model)


def subdifferential(twin):
    return Twin(mt.Subdifferential(twin.real), twin.model)
