"""Operators that can be evaluated, whichever way they were written."""

from __future__ import annotations

from typing import Any

import attrs

from monotone.errors import InputError
from monotone.functions import SmoothFunction
from monotone.inheritance import is_ours
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import LipschitzMap
from monotone.operators.subdifferentials import Gradient, Subdifferential
from monotone.operators.transforms import Transformed, TransformedMap


def single_valued(operator: MaximalMonotoneOperator) -> LipschitzMap | None:
    """The operator as a map, if it is one."""
    if isinstance(operator, LipschitzMap):
        return operator
    if isinstance(operator, Transformed):
        inner = single_valued(operator.operator)
        fields = attrs.astuple(operator, recurse=False)[1:]
        return None if inner is None else TransformedMap(inner, *fields)
    if isinstance(operator, Subdifferential) and is_ours(type(operator), "resolve"):
        function = operator.function
        return Gradient(function) if isinstance(function, SmoothFunction) else None
    return None


def as_map(value: Any, name: str = "F") -> LipschitzMap:
    """An argument that must be a map; a plain function will do."""
    if isinstance(value, MaximalMonotoneOperator):
        single = single_valued(value)
    else:
        single = LipschitzMap.from_function(value) if callable(value) else None
    if single is None or hasattr(value, "matvec"):
        raise InputError(
            f"{name} is a {type(value).__name__}, not a single-valued map. Pass a function, "
            "a LipschitzMap, or AffineMap(matrix, offset) for a matrix."
        )
    return single
