"""The Euclidean norm, and its sum over groups of entries."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_number, as_point, as_positive, as_real, frozen
from monotone.enclosures.numbers import Groups
from monotone.errors import InputError
from monotone.functions.base import ConvexFunction
from monotone.functions.separable import zero_within
from monotone.graphs.base import GraphTest
from monotone.graphs.rounded import BallGraph
from monotone.linear.matrix import Matrix
from monotone.sets.arguments import as_axis, as_nonnegative, call_text
from monotone.sets.ball import Ball, checked_norm
from monotone.sets.slices import Slices, blockwise, capped_shares, kept_shares, ratio


def _shrinkage_jacobian(x: Array, labels: Array, norms: Array, levels: Array | float) -> Matrix:
    unit = ratio(x.ravel(), norms[labels])
    kept = kept_shares(norms, levels)[labels]
    unit *= kept > 0
    return blockwise(kept, labels, ((1 - kept) * unit, unit))


@final
class L2Norm(ConvexFunction):
    """weight · √(Σ xᵢ²)."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = as_number(weight, "weight", minimum=0.0)

    def prox(self, x: Any, step: float) -> Array:
        point, level = as_real(x, "x"), self.weight * as_positive(step, "step")
        norm = checked_norm(self.space, point)
        return np.asarray(point * (1 - level / norm)) if norm > level else np.zeros(point.shape)

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        point, level = as_point(x), self.weight * as_positive(step, "step")
        whole = Slices(point.shape, None)
        return _shrinkage_jacobian(point, whole.labels, whole.norms(point), level)

    def value(self, x: Any) -> float:
        return self.weight * self.space.norm(as_point(x))

    def conjugate_value(self, v: Any) -> float:
        return zero_within(self.space.norm(as_point(v, "v")), self.weight)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return Ball(self.weight).project(x)

    def graph_test(self, shape: Shape) -> GraphTest:
        return BallGraph(self.space, Groups(), self.weight, None).inverse()

    def __repr__(self) -> str:
        return call_text(self, self.weight)


class _IndexGroups:
    """Listed groups, with the interface of :class:`Slices`. Unlisted entries form a last one."""

    def __init__(self, listed: Array, count: int, x: Array, name: str) -> None:
        if x.size < listed.size:
            raise InputError(
                f"{name} has shape {x.shape}, but groups holds the index {listed.size - 1}. "
                "Index the entries of the flattened array."
            )
        self.count, self.name = count + 1, name
        self.labels = np.concatenate([listed, np.full(x.size - listed.size, count)])

    def norms(self, x: Array) -> Array:
        flat = as_point(x, self.name).ravel()
        largest = np.abs(flat).max(initial=0.0) or 1.0
        norms: Array = largest * np.sqrt(
            np.bincount(self.labels, (flat / largest) ** 2, self.count)
        )
        return norms

    def scale(self, x: Array, factors: Array) -> Array:
        return np.asarray(x * factors[self.labels].reshape(x.shape))


def _as_groups(groups: Any) -> tuple[Array, ...]:
    members = [np.asarray(group) for group in groups] if isinstance(groups, Iterable) else []
    if not members or not all(
        group.ndim == 1 and group.size and group.dtype.kind in "iu" and group.min() >= 0
        for group in members
    ):
        raise InputError(
            "groups must be a list of nonempty lists of indices ≥ 0, as in [[0, 1], [2, 3, 4]]."
        )
    return tuple(frozen(group.astype(np.intp)) for group in members)


@final
class GroupL21Norm(ConvexFunction):
    """Σ weight_g ‖x_g‖ over groups g: the slices along `axis`, or else the given `groups`.

    `groups` are disjoint lists of indices into the flattened array; entries in none are free.
    `weight` is one number, or one for each group.
    """

    def __init__(self, weight: Any = 1.0, *, axis: int = 0, groups: Any = None) -> None:
        self.weight, self.axis = as_nonnegative(weight, "weight"), as_axis(axis)
        self.groups = None if groups is None else _as_groups(groups)
        self._weights = self.weight.ravel() if self.weight.size > 1 else self.weight.reshape(())
        if self.groups is None:
            return
        if self.axis != 0:
            raise InputError("axis and groups both say how to group the entries. Pass only one.")
        members, count = np.concatenate(self.groups), len(self.groups)
        if (uses := np.bincount(members)).max() > 1:
            raise InputError(
                f"groups overlap at index {uses.argmax()}, and then the prox has no formula. "
                "Add one GroupL21Norm for each family of disjoint groups."
            )
        self._listed = np.full(uses.size, count)
        self._listed[members] = np.repeat(np.arange(count), [group.size for group in self.groups])
        self._check_weights(count)
        self._weights = np.append(np.broadcast_to(self._weights, count), 0.0)

    def _check_weights(self, count: int) -> None:
        if self.weight.size not in (1, count):
            raise InputError(
                f"weight has shape {self.weight.shape}, but there are {count} groups. "
                "Pass one number, or one for each group."
            )

    def _grouped(self, x: Any, name: str = "x") -> tuple[Array, Slices | _IndexGroups]:
        point = as_real(x, name)
        if self.groups is not None:
            return point, _IndexGroups(self._listed, len(self.groups), point, name)
        slices = Slices(point.shape, self.axis, name)
        self._check_weights(slices.count)
        return point, slices

    def prox(self, x: Any, step: float) -> Array:
        point, groups = self._grouped(x)
        levels = as_positive(step, "step") * self._weights[()]
        return groups.scale(point, kept_shares(groups.norms(point), levels))

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        point, groups = self._grouped(x)
        levels = as_positive(step, "step") * self._weights
        return _shrinkage_jacobian(point, groups.labels, groups.norms(point), levels)

    def value(self, x: Any) -> float:
        point, groups = self._grouped(x)
        return float(np.sum(self._weights * groups.norms(point)))

    def conjugate_value(self, v: Any) -> float:
        direction, groups = self._grouped(v, "v")
        return zero_within(groups.norms(direction), self._weights)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, groups = self._grouped(x)
        return groups.scale(point, capped_shares(groups.norms(point), self._weights[()]))

    def graph_test(self, shape: Shape) -> GraphTest:
        groups = Groups(self._grouped(np.empty(shape))[1].labels.reshape(shape))
        radii = np.ravel(self._weights)[: groups.count]
        return BallGraph(self.space, groups, radii if radii.size > 1 else radii[0], None).inverse()

    def __repr__(self) -> str:
        if self.groups is not None:
            return f"{call_text(self, self.weight)[:-1]}, {len(self.groups)} groups)"
        return call_text(self, self.weight, axis=self.axis or None)
