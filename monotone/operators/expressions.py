"""The operator of a function or a set that was built with their calculus."""

from __future__ import annotations

from monotone.functions import ConvexFunction, SmoothFunction
from monotone.functions.calculus import Added, Composed, Placed
from monotone.inheritance import is_ours
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.composition import compose
from monotone.operators.subdifferentials import Gradient, Subdifferential
from monotone.operators.transforms import transform
from monotone.spaces import Space


def operator_of(function: ConvexFunction) -> MaximalMonotoneOperator:
    """∇f if f is smooth, and else ∂f."""
    return Gradient(function) if isinstance(function, SmoothFunction) else Subdifferential(function)


def written_out(operator: MaximalMonotoneOperator) -> MaximalMonotoneOperator:
    """∂ or ∇ of a shift, multiple, sum or composition, as that of the parts' operators."""
    if not isinstance(operator, Gradient | Subdifferential):
        return operator
    is_built = isinstance(operator.function, Placed | Composed | Added)
    if is_built and is_ours(type(operator), "resolve"):
        return _of(operator.function, operator.space)
    return operator


def _of(function: ConvexFunction, space: Space) -> MaximalMonotoneOperator:
    if isinstance(function, Placed):
        return transform(_of(function.function, space), function.scale, function.moved)
    if isinstance(function, Composed):
        return compose(_of(function.function, function.function.space), function.matrix, space)
    if isinstance(function, Added):
        first, *rest = (_of(part, space) for part in function.parts)
        return sum(rest, first)
    if isinstance(function, SmoothFunction):
        return Gradient(function, space=space)
    return Subdifferential(function)
