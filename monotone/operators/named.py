"""An operator under another name."""

from __future__ import annotations

from typing import Any

import attrs

from monotone.arrays import Array, as_point, call
from monotone.caching import cached_property
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.sums import Sum
from monotone.operators.transforms import Transformed


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Named(MaximalMonotoneOperator):
    """A name for `operator`, which does all the work."""

    operator: MaximalMonotoneOperator

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.operator.resolve, as_point(x), step)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.operator.resolve_inverse, as_point(x), step)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return self.operator.strong_monotonicity

    @property
    def _has_resolvent(self) -> bool:
        return self.operator._has_resolvent

    @property
    def _is_subdifferential(self) -> bool:
        return self.operator._is_subdifferential

    def _explanation(self, certificate: Any) -> str:
        """What the problem can add, in its own terms, to the message that it has no solution."""
        return ""

    def __repr__(self) -> str:
        return format(self.operator)


def default_start(operator: MaximalMonotoneOperator) -> Array | None:
    """A better start than zero, where a named problem brings one."""
    if isinstance(operator, Sum):
        return next((x for term in operator.terms if (x := default_start(term)) is not None), None)
    if isinstance(operator, Transformed):
        inner = default_start(operator.operator)
        return None if inner is None else inner + operator.moved
    return vars(operator).get("default_start") if isinstance(operator, Named) else None


def explanation(operator: MaximalMonotoneOperator, certificate: Any) -> str:
    """A named problem's addition to the message of a ``NO_SOLUTION`` result."""
    return operator._explanation(certificate) if isinstance(operator, Named) else ""
