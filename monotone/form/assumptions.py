"""Find the parts of a problem whose properties have to be taken on trust."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import attrs

from monotone.form.convexity import curvature_of
from monotone.functions import Quadratic
from monotone.functions.base import ConvexFunction, SmoothFunction
from monotone.inheritance import is_ours
from monotone.linear.definiteness import Definiteness
from monotone.operators.affine import AffineMap
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.inequalities import CurvedSet
from monotone.operators.maps import LipschitzMap
from monotone.sets.base import ConvexSet
from monotone.sets.oracle import is_oracle_set

_PARTS = (MaximalMonotoneOperator, ConvexSet, ConvexFunction)
_SEQUENCES = (tuple, list)
#: The seconds, by the cost model, that a report spends on a matrix which no run has tested.
_PATIENCE = 0.05


def is_users(part: Any) -> bool:
    """Whether `part` runs a user's code: it is a subclass, or it wraps a function."""
    return not type(part).__module__.startswith("monotone.") or hasattr(part, "fn")


@lru_cache(256)
def _is_part(kind: type) -> bool:
    return issubclass(kind, _PARTS)


@lru_cache(256)
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in attrs.fields(kind)) if attrs.has(kind) else ()


def parts_of(part: Any) -> Iterator[Any]:
    """An operator, and every operator, set and function that the library composed it from."""
    yield part
    if is_users(part) and not hasattr(part, "operator"):
        return
    fields = {name: getattr(part, name) for name in _field_names(part.__class__)}
    for value in {**getattr(part, "__dict__", {}), **fields}.values():
        for child in value if isinstance(value, _SEQUENCES) else (value,):
            if _is_part(child.__class__) and child is not part:
                yield from parts_of(child)


def oracle_sets(part: Any) -> list[ConvexSet]:
    """The sets in an operator that are known only by an oracle."""
    return list(filter(is_oracle_set, parts_of(part)))


def _also(part: Any, *methods: str) -> str:
    written = [name for name in methods if not is_ours(type(part), name)]
    return f", with its {' and '.join(written)}" if written else ""


def _assumption(part: Any) -> str | None:
    found = curvature_of(part, _PATIENCE)
    if found is not None and found.verdict is Definiteness.SURE:
        return None
    if found is not None and found.verdict is Definiteness.TO_ROUNDING:
        return f"eigenvalues in {part} that are zero to within rounding are not negative"
    if isinstance(part, AffineMap):
        return f"the matrix of {part} is monotone"
    if isinstance(part, Quadratic):
        return f"the matrix of {part} is positive semidefinite"
    if not is_users(part):
        return None
    if isinstance(part, LipschitzMap):
        return f"{part} is monotone"
    if isinstance(part, CurvedSet):
        given = "" if part.jacobian_fn is None else ", and its Jacobian is right"
        return f"in {part}, each entry is convex{given}"
    if is_oracle_set(part):
        return f"{part} is convex, and its oracle gives its points and minimises to rounding"
    if isinstance(part, ConvexSet):
        return f"{part} is convex, and its projection is right" + _also(part, "support")
    if isinstance(part, SmoothFunction):
        return f"{part} is convex, and its gradient is right"
    if isinstance(part, ConvexFunction):
        return f"{part} is convex, and its prox is right" + _also(part, "value", "conjugate_value")
    return f"{part} is maximal monotone, and its resolvent is right"


def assumptions_of(problem: MaximalMonotoneOperator) -> list[str]:
    """What the claims about `problem` rest on, each once."""
    return list(dict.fromkeys(filter(None, map(_assumption, parts_of(problem)))))
