"""What solvers may ask of a problem whose unknowns have names, alone or as a term of another."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.errors import InputError
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.named import Named, default_start
from monotone.operators.sums import Sum
from monotone.operators.transforms import Transformed


class NamedUnknowns(Named):
    """A problem whose flat point is made of named unknowns. No claim rests on these methods."""

    @abstractmethod
    def _point_by_name(self, given: Mapping[Any, Any], others: Array, name: str) -> Array:
        """The point with the `given` unknowns, and the rest from `others`."""

    @abstractmethod
    def _listing(
        self, x: Array, moved: Array | float, residual: Array | None, is_alone: bool
    ) -> list[tuple[str, str]]:
        """Rows that show a solution; or, given a `residual`, where x fails to be one."""

    @abstractmethod
    def _suspicious_pair(self) -> tuple[Array, Array] | None:
        """Two points between which the problem seems to fall."""

    @abstractmethod
    def _likely_cause(self, a: Array, b: Array) -> str:
        """Which condition makes the problem fall between two points; empty if none does."""


class _Found(NamedTuple):
    model: NamedUnknowns
    #: The model is evaluated at the whole problem's point less this.
    moved: Array | float


def _find(operator: MaximalMonotoneOperator) -> _Found | None:
    if isinstance(operator, NamedUnknowns):
        return _Found(operator, 0.0)
    if isinstance(operator, Sum):
        return next(filter(None, map(_find, operator.terms)), None)
    if isinstance(operator, Transformed) and (inner := _find(operator.operator)):
        return _Found(inner.model, inner.moved + operator.moved)
    return None


def start_by_name(problem: MaximalMonotoneOperator, given: Mapping[Any, Any], name: str) -> Array:
    """The problem's own start, with the `given` unknowns replaced."""
    found, start = _find(problem), default_start(problem)
    if found is None or start is None:
        raise InputError(
            f"{name} is a dictionary, but {problem} has no named unknowns. Pass an array."
        )
    return found.model._point_by_name(given, start, name)


def listing(
    problem: MaximalMonotoneOperator, x: Array, residual: Array | None
) -> list[tuple[str, str]]:
    """The rows that show x by name in a printed result. An unsolved one gives its `residual`."""
    if (found := _find(problem)) is None:
        return []
    return found.model._listing(x, found.moved, residual, found.model is problem)


def suspicious_pair(problem: MaximalMonotoneOperator) -> list[Array]:
    """Two points at which to test the problem's monotonicity before a run, or none."""
    found = _find(problem)
    pair = None if found is None else found.model._suspicious_pair()
    return [] if found is None or pair is None else [np.asarray(x + found.moved) for x in pair]


def likely_cause(problem: MaximalMonotoneOperator, a: Array, b: Array) -> str:
    """Which condition makes the problem fall between two points; empty if that is not known."""
    found = _find(problem)
    return "" if found is None else found.model._likely_cause(a - found.moved, b - found.moved)
