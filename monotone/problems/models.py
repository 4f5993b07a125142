"""An equilibrium written as named unknowns, each paired with its condition."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, final

import numpy as np

from monotone.arrays import Array, frozen
from monotone.checker.report import as_text
from monotone.errors import InputError
from monotone.inheritance import is_ours
from monotone.linear.blocks import Blocks
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import LipschitzMap
from monotone.operators.named_unknowns import NamedUnknowns
from monotone.operators.products import BlockDiagonal
from monotone.operators.subdifferentials import NormalCone
from monotone.printing import printable
from monotone.problems import listings
from monotone.problems.base import BlockProblem
from monotone.problems.block_jacobians import BlockJacobian
from monotone.problems.conditions import Conditions
from monotone.problems.signs import Signs
from monotone.problems.unknowns import Unknown, Variable, as_level, no_such_unknown
from monotone.sets import Box, ProductSet, Simplex
from monotone.strategies.search import OVERFLOW

#: The entries of each unknown, or the violated ones, that a printed result has room for.
_PRINTED = 8


@final
class Equilibrium(BlockProblem, NamedUnknowns):
    """Named unknowns, each with 0 ∈ condition + N_within. Together the conditions must be monotone.

    Each keyword names an :class:`Unknown`. The operator's point is their entries in one flat
    array, in the order given. A start, or an `answer`, may also be a dictionary by name.
    """

    _conditions: Conditions
    _signs: Signs
    default_start: Array

    def __init__(self, /, **unknowns: Unknown) -> None:
        if not unknowns:
            raise InputError("There are no unknowns. Pass each as name=Unknown(shape, condition).")
        variables = [Variable.of(name, unknown) for name, unknown in unknowns.items()]
        conditions = Conditions(variables, [unknown.condition for unknown in unknowns.values()])
        jacobian = BlockJacobian(conditions)
        _try_each(conditions, jacobian.anchor)
        forward = LipschitzMap.from_function(conditions, jacobian=jacobian)
        self._define(
            forward + _own_terms(variables),
            blocks=conditions.blocks,
            default_start=frozen(Blocks.join(one.start for one in variables)),
            _conditions=conditions,
            _signs=Signs(jacobian),
        )

    def values(self, answer: Any) -> dict[str, Any]:
        """Each unknown's level, by name: a float, an array, or a labelled Series or DataFrame."""
        return self._by_name(self._point(answer))

    def slacks(self, answer: Any) -> dict[str, Any]:
        """The same for each condition's value: positive at a lower bound, and zero off bounds."""
        return self._by_name(self._conditions(self._point(answer)))

    def report(self, answer: Any) -> str:
        """A table of the level and slack of every entry, where a printed result has only some."""
        x = self._point(answer)
        rows = listings.levels_and_slacks(self._conditions, x, self._conditions(x), None)
        return printable(as_text(repr(self), rows))

    def _by_name(self, point: Array) -> dict[str, Any]:
        levels, variables = self._conditions.levels(point, "answer"), self._conditions.variables
        return {name: one.axes.labelled(levels[name], name) for name, one in variables.items()}

    def _point(self, answer: Any) -> Array:
        if not isinstance(answer, Mapping):
            return super()._point(answer)
        point = self._point_by_name(answer, self.default_start, "answer")
        if missing := [name for name in self._conditions.variables if name not in answer]:
            raise InputError(f"answer lacks {', '.join(missing)}. Give every unknown a value.")
        return point

    def _point_by_name(self, given: Mapping[Any, Any], others: Array, name: str) -> Array:
        point, variables = np.array(others), self._conditions.variables
        for key, value in given.items():
            if key not in variables:
                raise InputError(f"{name} names {no_such_unknown(key, variables)}")
            level = as_level(value, variables[key].axes, f"{name}[{key!r}]")
            point[self._conditions.slices[key]] = level
        return point

    def _listing(
        self, x: Array, moved: Array | float, residual: Array | None, is_alone: bool
    ) -> listings.Rows:
        conditions = self._conditions
        slack = conditions(np.asarray(x - moved))
        if residual is None:
            return listings.levels_and_slacks(conditions, x, slack, _PRINTED)
        violation = np.abs(residual)
        for name, one in conditions.variables.items():
            if is_alone and _is_box(one):
                # |x − P(x − F)| does not blame an entry for being just short of its bound.
                at = conditions.slices[name]
                violation[at] = np.abs(slack[at].clip(x[at] - one.upper, x[at] - one.lower))
        # With none violated, what is left of the residual is in the constraints of some set.
        rows = listings.most_violated(conditions, x, slack, violation, _PRINTED)
        return rows or listings.levels_and_slacks(conditions, x, slack, _PRINTED)

    def _suspicious_pair(self) -> tuple[Array, Array] | None:
        return self._signs.suspicious_pair

    def _likely_cause(self, a: Array, b: Array) -> str:
        return self._signs.likely_cause(a, b)

    def __repr__(self) -> str:
        return f"Equilibrium({', '.join(self._conditions.variables)})"

    def __str__(self) -> str:
        return as_text(repr(self), listings.structure(self._conditions))

    def __format__(self, spec: str) -> str:
        # Formulas and messages name the model within one line.
        return format(repr(self), spec)


def _try_each(conditions: Conditions, point: Array) -> None:
    """Raise now for a wrong shape or label. Where a condition is defined is left to the run."""
    for condition in conditions.each:
        with contextlib.suppress(*OVERFLOW), np.errstate(all="ignore"):
            condition.check(conditions.levels(point))


def _is_box(variable: Variable) -> bool:
    within = variable.within
    return within is None or (isinstance(within, Box) and is_ours(type(within), "project"))


def _own_terms(variables: list[Variable]) -> MaximalMonotoneOperator:
    """The sets and functions. Bounds make one set, which stays unlifted when terms are added."""
    shapes = [one.shape for one in variables]
    if not all(_is_box(one) or isinstance(one.within, Simplex) for one in variables):
        return BlockDiagonal([one.operator for one in variables], shapes)
    if all(map(_is_box, variables)):
        lower = Blocks.join(one.lower for one in variables)
        return NormalCone(Box(lower, Blocks.join(one.upper for one in variables)))
    sets: list[Any] = [Box(-np.inf, np.inf) if v.within is None else v.within for v in variables]
    return NormalCone(ProductSet(sets, shapes))
