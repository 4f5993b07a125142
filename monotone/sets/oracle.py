"""Compact sets that are known only by minimising linear costs over them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeGuard, final

import attrs
import numpy as np
from scipy.optimize import nnls

from monotone.arrays import EPS, Array, Shape, as_point, call, name_of
from monotone.errors import UnsupportedError
from monotone.graphs.argmin import Argmin
from monotone.graphs.base import GraphTest
from monotone.graphs.oracles import Oracle, Points
from monotone.graphs.routes import Routes
from monotone.sets.arguments import fitted
from monotone.sets.base import ConvexSet
from monotone.spaces import Euclidean, Space

#: Wolfe's method is finite on a polytope, and mostly takes a few rounds for each dimension.
_ROUNDS, _ROUNDS_AN_ENTRY = 200, 20


def nearest_mixture(oracle: Oracle, x: Array) -> tuple[Points, Array]:
    """Points and weights whose mixture is the projection of `x`, by Wolfe's method."""
    if oracle.is_flow:
        raise UnsupportedError(
            "The flows on a network have no projection that is affordable, and derivatives and "
            "most strategies need one. solve() and ColumnGeneration() do not."
        )
    space, only = oracle.space, np.zeros(1, int)
    towards = -space.gram(x).ravel()
    points = oracle.ask(towards if towards.any() else np.ones(x.size)).points(only)
    weights, distance = np.ones(1), np.inf
    for _ in range(_ROUNDS + _ROUNDS_AN_ENTRY * x.size):
        y = weights @ points.rows
        way = y.reshape(x.shape) - x
        costs, before, distance = space.gram(way).ravel(), distance, space.norm(way)
        reply = oracle.ask(costs, points)
        rounding = 4 * EPS * float(abs(costs) @ np.ravel(oracle.reach))
        if costs @ y - reply.values[0] <= rounding or not distance < before:
            return points, weights
        points = points.joined(reply.points(only))
        weights = _least_mixture(space, (points.rows - x.ravel()).reshape(-1, *x.shape))
        points, weights = points.take(np.flatnonzero(weights)), weights[weights > 0]
    raise UnsupportedError(
        "The projection by an oracle did not settle, as happens on curved sets of many "
        "dimensions. Write project() instead, or leave the strategy to solve()."
    )


def _least_mixture(space: Space, ways: Array) -> Array:
    """The weights of the shortest mixture of the `ways`, by nonnegative least squares."""
    flat = ways.reshape(len(ways), -1)
    if not isinstance(space, Euclidean):
        products = flat @ np.array([space.gram(way).ravel() for way in ways]).T
        values, vectors = np.linalg.eigh(products)
        flat = vectors * np.sqrt(np.maximum(values, 0.0))
    # The residual of [ways; ones] u = [0; 1] is least where u is a multiple of those weights.
    system = np.vstack([flat.T / (abs(flat).max() or 1.0), np.ones(len(ways))])
    amounts = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(ways))[0]
    return np.asarray(amounts / amounts.sum())


class OracleSet(ConvexSet):
    """What follows from ``argmin``. A subclass of :class:`ConvexSet` that has it is lent these."""

    @abstractmethod
    def argmin(self, c: Any) -> Array:
        """A point of the set at which the sum of c · x is least."""

    def graph_test(self, shape: Shape) -> GraphTest:
        return Argmin(self.argmin, shape, self.space, format(self))

    def project(self, x: Any) -> Array:
        point = fitted(as_point(x), self.shape, "x")
        oracle = self.graph_test(point.shape)
        assert isinstance(oracle, Oracle)
        points, weights = nearest_mixture(oracle, point)
        return np.asarray(weights @ points.rows).reshape(point.shape)

    def support(self, v: Any) -> float | None:
        costs = -self.space.gram(fitted(as_point(v, "v"), self.shape, "v"))
        return -float(np.vdot(costs, call(self.argmin, costs))) if costs.any() else 0.0

    def in_space(self, space: Space) -> ConvexSet:
        return self if space == self.space else FromOracle(self.argmin, self.shape, space)


def follow_argmin(kind: type[ConvexSet]) -> None:
    """Lend a user's class what follows from its ``argmin``; or take that back, if it projects."""
    has_projection = kind.project not in (ConvexSet.project, OracleSet.project)
    old, new = (OracleSet, ConvexSet) if has_projection else (ConvexSet, OracleSet)
    for name in ("project", "graph_test", "support", "in_space"):
        if getattr(kind, name) is getattr(old, name):
            setattr(kind, name, getattr(new, name))


def is_oracle_set(part: Any) -> TypeGuard[OracleSet]:
    """Whether `part` is a set that is known only by an oracle."""
    return getattr(type(part), "project", None) is OracleSet.project


@final
@attrs.frozen(eq=False, repr=False)
class FromOracle(OracleSet):
    """The set over which `fn` minimises."""

    fn: Callable[[Array], Any]
    shape: Shape | None
    space: Space

    def argmin(self, c: Any) -> Array:
        return call(self.fn, fitted(as_point(c, "c"), self.shape, "c"))

    def __repr__(self) -> str:
        return f"Oracle({name_of(self.fn)})"


@final
class Flows(OracleSet):
    """The link flows that carry a demand over a network by simple routes."""

    def __init__(self, routes: Routes) -> None:
        self.routes, self.shape = routes, (routes.network.size,)

    def graph_test(self, shape: Shape) -> GraphTest:
        return self.routes

    def argmin(self, c: Any) -> Array:
        return self.routes.best_point(self.routes.ask(as_point(c, "c", self.shape)))

    def __repr__(self) -> str:
        return "Flows"
