"""Whole problems: an operator with a planted solution or with none, and a start."""

from typing import NamedTuple

import numpy as np

import monotone as mt

from . import calculus, random_sets, trees, twins
from .dice import Place, Units
from .exact import exact, exact_matrix, rounded
from .random_functions import NORMS, WITH_VALUE, affine_map, listed_function, wrapped_map
from .twins import Twin


class Problem(NamedTuple):
    operator: mt.MaximalMonotoneOperator
    #: The judge's model. Its `point` is the planted solution, or None if there is no solution.
    model: calculus.Node
    shape: tuple
    units: Units
    start: np.ndarray
    #: The name of the recipe that made it.
    family: str


def with_map(dice, place, units, second, draw):
    """A sum with the map `draw(units)`, in either order."""
    first = draw(dice.vary(units))
    twins.plant_at(first.model, second.model.point, units)
    return twins.summed(*((first, second) if dice.chance(0.7) else (second, first)))


def general(dice, place, units):
    second = trees.operator(dice, place, units, 2)
    return with_map(dice, place, units, second, lambda u: trees.single_valued(dice, place, u, 2))


def set_valued(dice, place, units):
    return trees.operator(dice, place, units, 2)


def resolvable(dice, place, units):
    return trees.resolvable(dice, place, units, 2)


def linear(dice, place, units):
    """A linear objective over a set, whose solutions often fill a face."""
    return twins.normal_cone(random_sets.any_set(dice, place, units))


def equation(dice, place, units):
    return trees.single_valued(dice, place, units, 2)


def easy(dice, place, units, second=None):
    """A strongly monotone and cocoercive map, and a term with a resolvent."""
    is_wrapped = not place.is_flat or (place.allows("weighted") and dice.chance(0.3))
    draw = wrapped_map if is_wrapped else affine_map
    second = second or trees.resolvable(dice, place, units, dice.between(0, 1))
    return with_map(dice, place, units, second, lambda own: draw(dice, place, own, 1, True))


def easy_with_value(dice, place, units):
    """The same, with a set or a function whose value is known, as extragradient steps need."""
    # A set or a function may be far smaller than the steps that F takes across it.
    own = Units(units.size * dice.power(-8, 0), units.force) if dice.chance(0.5) else units
    kind = dice.pick(["set", "function", *["conjugate"] * place.allows("weighted")])
    if kind == "set":
        second = twins.normal_cone(random_sets.projectable_set(dice, place, own))
    elif kind == "function":
        second = twins.subdifferential(listed_function(dice, place, units, WITH_VALUE))
    else:
        function = listed_function(dice, place, own.swapped, NORMS)
        second = twins.subdifferential(twins.conjugate(function))
    return easy(dice, place, units, second)


def polyhedral(dice, place, units):
    """An affine map over bounds, a simplex or a polyhedron, as ``exact=True`` asks."""
    makers = random_sets.box, random_sets.orthant, random_sets.simplex, random_sets.polyhedron
    cone = twins.normal_cone(random_sets.any_set(dice, place, units, makers))
    return with_map(dice, place, units, cone, lambda own: affine_map(dice, place, own))


def constrained(dice, place, units):
    """A strongly monotone map under equations, which are often nearly dependent."""
    cone = twins.normal_cone(random_sets.affine_set(dice, place, units, ill_share=0.7))
    return with_map(dice, place, units, cone, lambda own: affine_map(dice, place, own, 1))


def program(dice, place, units):
    real, rows = random_sets.polyhedron(dice, place, units)
    matrix = dice.monotone_matrix(place.dimension, units.slope, 0, symmetric=True)
    cost = -rounded(exact_matrix(matrix) @ rows.point + rows.slope)
    objective = calculus.Affine(place.metric, exact_matrix(matrix), exact(cost))
    model = calculus.Sum([objective, rows]).plant(rows.point, exact(np.zeros(place.dimension)))
    hessian = matrix if matrix.any() else None
    return Twin(
        mt.QuadraticProgram(hessian, cost, rounded(rows.matrix), real.lower, real.upper), model
    )


def infeasible(dice, place, units):
    """Two bounded sets that are far apart."""
    first, second = (twins.normal_cone(random_sets.bounded_set(dice, place, units)) for _ in "12")
    apart = dice.signs(place.shape) * units.size * dice.power(1.5, 4) / place.metric.least**0.5
    both = twins.summed(first, twins.shifted(second, apart))
    if dice.chance(0.5):
        return both
    return with_map(dice, place, units, both, lambda own: trees.single_valued(dice, place, own, 0))


def unbounded(dice, place, units):
    """A pull that no normal of the orthant, or no subgradient of a norm, can hold."""
    if dice.chance(0.5):
        holder = twins.normal_cone(random_sets.orthant(dice, place, units))
    else:
        norm = listed_function(dice, place, units, NORMS)
        holder = twins.subdifferential(norm)
    return twins.plus(holder, -dice.about(10 * units.force, place.shape))


UNSOLVABLE = (infeasible, unbounded)
EUCLIDEAN_AND_FLAT = (polyhedral, constrained, program, unbounded)
ODDS = {
    general: 16,
    set_valued: 5,
    resolvable: 6,
    linear: 4,
    equation: 4,
    easy: 6,
    polyhedral: 4,
    constrained: 3,
    program: 2,
    infeasible: 1,
    unbounded: 1,
}


def draw_problem(dice, recipe):
    units = dice.units()
    is_plain = recipe in EUCLIDEAN_AND_FLAT
    place = Place.euclidean((dice.between(1, 5),)) if is_plain else dice.place()
    twin, centre = recipe(dice, place, units), 0.0
    if recipe in UNSOLVABLE:
        twin.model.point = None
    else:
        twin = twins.balanced(twin, place.shape)
        centre = rounded(twin.model.point).reshape(place.shape)
    where = dice.weighted({"near": 16, "solution": 1, "origin": 6 * dice.is_wild})
    start = centre + dice.normal(dice.vary(units).size, place.shape) * (where == "near")
    start = np.zeros(place.shape) if where == "origin" else start
    return Problem(*twin, place.shape, units, start, recipe.__name__)
