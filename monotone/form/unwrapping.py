"""Take an operator that has a resolvent apart, down to its atoms."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from monotone.arrays import Array, Shape
from monotone.atoms.base import Atom
from monotone.atoms.terms import Term, Terms
from monotone.checker.derived import DistanceGraph, MapGraph, YosidaGraph
from monotone.enclosures.numbers import Enclosure
from monotone.form.assumptions import is_users
from monotone.form.values import MapValues
from monotone.functions import ConvexFunction, Distance, Indicator, SmoothFunction, SupportFunction
from monotone.functions.calculus import Placed
from monotone.functions.conjugate import Conjugate
from monotone.graphs.base import Graph
from monotone.graphs.probed import ProbedGraph
from monotone.inheritance import is_ours
from monotone.operators.affine import broadcast
from monotone.operators.base import is_subdifferential
from monotone.operators.inverses import Inverse, Yosida
from monotone.operators.maps import LipschitzMap, is_affine, magnitude
from monotone.operators.named import Named
from monotone.operators.products import BlockDiagonal
from monotone.operators.subdifferentials import Gradient, NormalCone, Subdifferential, Unconstrained
from monotone.operators.transforms import Transformed
from monotone.sets import Box, ConvexSet, ProductSet, PSDCone, SecondOrderCone
from monotone.sets.cones import SecondOrderCones
from monotone.sets.shifted import ShiftedSet
from monotone.spaces import EUCLIDEAN


def terms_of(atom: Atom, shape: Shape) -> Terms:
    """The atom on points of this shape, as terms that contain no further calculus."""
    if type(atom) is Box:  # the commonest case, which would otherwise be tried last
        return _single(atom, shape)
    if not is_ours(type(atom), "resolve") or not is_ours(type(atom), "graph_test"):
        return _single(atom, shape)
    if isinstance(atom, Placed):
        return _moved(atom.function, shape, atom.scale, atom.moved)
    if isinstance(atom, ShiftedSet):
        return _moved(atom.base, shape, 1.0, atom.moved)
    if isinstance(atom, Named):
        return terms_of(atom.operator, shape)
    if isinstance(atom, NormalCone | Indicator):
        return terms_of(atom.convex_set, shape)
    if isinstance(atom, Subdifferential):
        return terms_of(atom.function, shape)
    if isinstance(atom, Gradient) and not is_affine(atom):
        return terms_of(atom.function.in_space(atom.space), shape)
    if isinstance(atom, Inverse):
        return terms_of(atom.operator, shape).inverse()
    if isinstance(atom, Conjugate):
        return terms_of(atom.function, shape).inverse()
    if isinstance(atom, SupportFunction):
        return terms_of(atom.convex_set, shape).inverse()
    if isinstance(atom, Transformed):
        return terms_of(atom.operator, shape).placed(atom.scale, *atom.displacements(shape))
    if isinstance(atom, BlockDiagonal | ProductSet):
        atom.blocks.check(shape)
        parts = atom.operators if isinstance(atom, BlockDiagonal) else atom.sets
        pairs = zip(parts, atom.blocks.shapes, strict=True)
        blocks = itertools.starmap(terms_of, _stacked(pairs))
        return Terms([term for block in blocks for term in block.terms], shape)
    return _single(atom, shape)


def _stacked(parts: Iterable[tuple[Atom, Shape]]) -> Iterator[tuple[Atom, Shape]]:
    """The parts of a product, with each run of second-order cones, or of equal PSD ones, as one."""

    def kind(part: tuple[Atom, Shape]) -> object:
        atom, shape = part
        if atom.space == EUCLIDEAN and isinstance(atom, SecondOrderCone) and len(shape) == 1:
            return SecondOrderCone if shape[0] and atom.axis in (None, 0, -1) else object()
        return shape if isinstance(atom, PSDCone) and len(shape) == 2 else object()

    for _, group in itertools.groupby(parts, kind):
        atoms, shapes = zip(*group, strict=True)
        if len(atoms) == 1:
            yield atoms[0], shapes[0]
        elif isinstance(atoms[0], PSDCone):
            yield atoms[0], (len(atoms), *shapes[0])
        else:
            yield SecondOrderCones([length for (length,) in shapes]), (sum(map(sum, shapes)),)


def _moved(atom: Atom, shape: Shape, scale: float, by: Array) -> Terms:
    shift = Enclosure(broadcast(by, np.empty(shape), "the shift"))
    return terms_of(atom, shape).placed(scale, shift, None)


def _single(atom: Atom, shape: Shape) -> Terms:
    is_set = isinstance(atom, ConvexSet | Unconstrained)
    return Terms([Term(atom, shape, partial(_graph_of, atom, shape), is_set)], shape)


def _unknown(_: Array) -> None:
    return None


def _graph_of(atom: Atom, shape: Shape) -> Graph:
    test, space = atom.graph_test(shape), atom.space
    if isinstance(test, Graph):
        return test
    if isinstance(atom, Distance):
        return DistanceGraph(space, terms_of(atom.convex_set, shape), atom.weight)
    if isinstance(atom, Yosida):
        return YosidaGraph(space, terms_of(atom.operator, shape), atom.step)
    if test is None and isinstance(atom, LipschitzMap) and not is_users(atom):
        return _map_graph(atom)
    if isinstance(atom, SmoothFunction) and atom.is_quadratic and is_ours(type(atom), "gradient"):
        return _map_graph(Gradient(atom))
    # The catalogue's own support functions and conjugates forgive, so no claim may rest on them.
    if isinstance(atom, ConvexSet):
        support = None if is_ours(type(atom), "support") else atom.support
        graph = ProbedGraph(space, shape, atom.resolve, None, support, test)
    elif isinstance(atom, ConvexFunction) and is_users(atom):
        graph = ProbedGraph(space, shape, atom.resolve, atom.value, atom.conjugate_value, test)
    else:
        graph = ProbedGraph(space, shape, atom.resolve, _unknown, None, test)
    if test is not None:
        graph.assumptions = (f"the graph test of {atom} is right",)
    elif isinstance(atom, LipschitzMap):
        graph.assumptions = (f"the resolvent of {atom} is right",)
    elif not is_users(atom):
        graph.assumptions = (f"the iterative projection on {atom} is right to rounding",)
    return graph


def _map_graph(forward: LipschitzMap) -> Graph:
    values = MapValues(terms_of)
    graph = MapGraph(
        forward.space,
        partial(values.enclose, forward, careful=True),
        partial(magnitude, forward),
        is_affine(forward) and is_subdifferential(forward),
        lambda: forward.strong_monotonicity,
    )
    graph.assumptions = values.assumptions
    return graph
