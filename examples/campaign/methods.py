"""Honest ways to solve a problem, and whether each can be expected to reach its tolerance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import monotone as mt

from . import problems
from .exact import length, rounded

EPS = np.finfo(float).eps
#: A tolerance is attainable only this far above the rounding at the planted solution.
HEADROOM = 1e4
#: The most that a slope may exceed the problem's units by, and the worst condition of rows.
STIFFEST = WORST_ROWS = 1e4
#: Seconds. Only a backstop: the caps on iterations should end a run first.
TIME_LIMIT = 1.0


class Kind(NamedTuple):
    odds: int
    #: The recipes that it is given; None for all.
    recipes: tuple | None
    #: The range of the digits asked for, relative to the size of the forces.
    digits: tuple
    max_iter: int
    #: Whether it is only expected to succeed where there are no multipliers.
    needs_unlifted: bool = False


FIRST_ORDER = Kind(2, (problems.easy,), (1, 2), 1000, True)
KINDS = {
    "solve": Kind(30, None, (3, 10), 200),
    "nearest": Kind(4, None, (3, 8), 200, True),
    "SemismoothNewton": Kind(5, None, (3, 10), 200),
    "InteriorPoint": Kind(2, (problems.polyhedral, problems.program), (3, 10), 200),
    "Accelerated": Kind(2, (problems.easy,), (2, 6), 200, True),
    "ExactResolvent": Kind(2, (problems.resolvable,), (1, 2), 1000, True),
    "Tseng": FIRST_ORDER,
    "Extragradient": FIRST_ORDER._replace(recipes=(problems.easy_with_value,)),
    "ForwardBackward": FIRST_ORDER,
}


class Method(NamedTuple):
    name: str
    #: Call it as ``solve(operator, start, **options)``.
    solve: Callable
    options: dict
    is_attainable: bool


def draw_kind(dice):
    """The name of a method, and a recipe for a problem that suits it."""
    name = dice.weighted({name: kind.odds for name, kind in KINDS.items()})
    recipes = KINDS[name].recipes
    return name, dice.pick(recipes) if recipes else dice.weighted(problems.ODDS)


def rounding_at_solution(graph):
    """The rounding of all that cancels in v at the planted solution, slopes times x included."""
    units, parts = graph.units, graph.parts
    x = abs(rounded(graph.planted[: graph.own]))
    position, force = parts.backward.node.sizes(x, abs(rounded(parts.backward.slope)))
    x = np.full(len(x), position)  # a shift inside B rounds the x that every other term sees
    force += sum(part.sizes(x, 0 * x)[1] for part in parts.maps)
    force += units.force + units.slope * position
    for node, matrix, multiplier in parts.lifted:
        matrix = np.eye(len(x)) if matrix is None else abs(rounded(matrix))
        image, pull = node.sizes(matrix @ x, abs(rounded(multiplier)))
        # The multiplier's own equation is in the units of L x, and shares the one tolerance.
        force += length(matrix) * pull + units.slope * image + image + units.step * pull
    return EPS * force * graph.metric.most**0.5


def is_well_conditioned(dice, judge):
    graph = judge.graph()
    slope = sum(part.lipschitz for part in graph.parts.maps)
    is_stiff = slope > STIFFEST * graph.units.slope
    return not (dice.is_wild or is_stiff or judge.condition > WORST_ROWS)


def solver_of(dice, name, units):
    if name in ("solve", "nearest"):
        return mt.solve
    step = (units.step * dice.power(1, 3),) if name == "ExactResolvent" else ()
    strategy, alpha = getattr(mt, name)(*step), dice.pick([0.0, 0.1])
    if dice.chance(0.7):
        return mt.InertialHPE(strategy, dice.pick([0.5, 0.9]), alpha).solve
    return mt.InertialStrongPP(strategy, alpha=alpha, memory=dice.pick([1, 3])).solve


def draw_method(dice, name, problem, judge):
    """Tolerance and attainability are settled here, from the judge's model alone."""
    kind, units, graph = KINDS[name], problem.units, judge.graph()
    tol = units.force * 10 ** -dice.rng.uniform(*kind.digits)
    options, is_attainable = {"nearest": True} if name == "nearest" else {}, False
    if graph.planted is not None:
        floor = HEADROOM * rounding_at_solution(graph)
        if name in ("Extragradient", "ForwardBackward"):
            # Their ε, a position times a force, has to meet the same tolerance.
            floor = max(floor * max(units.size, 1), 1e-3 * units.size * units.force)
        if dice.chance(0.85):
            tol = max(tol, floor * dice.rng.uniform(1, 10))
        elif dice.chance(0.5):
            tol = floor * 10 ** -dice.rng.uniform(2, 8)  # around rounding level, and below it
        is_suited = not (kind.needs_unlifted and graph.parts.lifted)
        is_attainable = tol >= floor and is_suited and is_well_conditioned(dice, judge)
    if dice.chance(0.5 if graph.planted is None else 0.04):
        # With a radius, NO_SOLUTION may be the right answer to a problem that has a solution.
        options["radius"], is_attainable = units.size * dice.power(-2, 3), False
    max_iter = kind.max_iter if is_attainable else dice.pick([0, 3, 30, 30, 100])
    options |= {"tol": tol, "max_iter": max_iter}
    # A run that need not succeed is there for its claims, which a short one makes as well.
    options["time_limit"] = TIME_LIMIT if is_attainable else TIME_LIMIT / 20
    return Method(name, solver_of(dice, name, units), options, is_attainable)
