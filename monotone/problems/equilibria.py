"""Convex–concave saddle points and Nash games."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, final

import attrs

from monotone.arrays import Array, as_point, note_precision
from monotone.errors import InputError, UnsupportedError
from monotone.functions import ConvexFunction, SmoothFunction
from monotone.functions.of_sets import as_term
from monotone.labels import labelled
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import as_matrix
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.saddle import SaddleMap
from monotone.operators.shapes import shape_beside
from monotone.operators.subdifferentials import Gradient, NormalCone, Subdifferential, Unconstrained
from monotone.problems.base import BlockProblem
from monotone.sets import ConvexSet
from monotone.sets.base import as_callable, as_set
from monotone.solvers.result import Result
from monotone.solvers.starts import as_result
from monotone.spaces import EUCLIDEAN


def _own_terms(terms: Sequence[Any], name: str, shapes: Any) -> BlockDiagonal:
    """Each player's set or function as one operator; None leaves a player free."""
    operators: list[MaximalMonotoneOperator] = []
    for term in terms:
        if term is None:
            operators.append(Unconstrained(EUCLIDEAN))
        elif isinstance(term, ConvexSet):
            operators.append(NormalCone(term))
        else:
            operators.append(Subdifferential(as_term(term, name)))
    return BlockDiagonal(operators, shapes)


@attrs.frozen(eq=False)
class _Stacked:
    """The players' gradients, each with its sign, as one function of the flat point."""

    gradients: tuple[Callable[..., Any], ...]
    signs: tuple[float, ...]
    blocks: Blocks
    __name__ = "F"

    def __call__(self, point: Array) -> Array:
        parts, values = self.blocks.split(point), []
        for number, (gradient, sign, own) in enumerate(
            zip(self.gradients, self.signs, parts, strict=True)
        ):
            name = f"The gradient of player {number}"
            raw = gradient(*(part.copy() for part in parts))
            note_precision(raw)
            value = as_point(raw, name)
            if value.size != own.size:
                raise InputError(
                    f"{name} has shape {value.shape}, but the player's variable has shape "
                    f"{own.shape}. Differentiate with respect to that variable alone."
                )
            values.append(sign * value)
        return Blocks.join(values)


@final
class NashGame(BlockProblem):
    """Each player i minimises a cost θᵢ(x₁, x₂, …) over xᵢ in ``sets[i]``.

    :param gradients: for each player, a function of all players' variables, one argument each,
        that gives ∂θᵢ/∂xᵢ. Together they must be monotone.
    :param sets: for each player a set, a convex function to add to the cost, or None.
    :param shapes: each variable's size or shape, unless all the sets fix their own.
    :param shared: a set for the whole flat point. The answer is then the variational equilibrium,
        in which all players face the same prices for the shared constraints.
    :param jacobian: the Jacobian of the stacked gradients, as a function of the flat point.
    """

    def __init__(
        self,
        gradients: Sequence[Callable[..., Any]],
        sets: Sequence[Any],
        shapes: Any = None,
        *,
        shared: ConvexSet | None = None,
        jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        if len(gradients) != len(sets):
            raise InputError(
                f"gradients has {len(gradients)} entries and sets has {len(sets)}. "
                "Pass one of each for every player."
            )
        own = _own_terms(sets, "An entry of sets", shapes)
        functions = tuple(as_callable(gradient, "An entry of gradients") for gradient in gradients)
        stacked = _Stacked(functions, (1.0,) * len(functions), own.blocks)
        operator = LipschitzMap.from_function(stacked, jacobian=jacobian) + own
        if shared is not None:
            operator += NormalCone(as_set(shared, "shared"))
        self._define(operator, blocks=own.blocks)

    def strategies(self, answer: Any) -> tuple[Array, ...]:
        """Each player's strategy."""
        return self.split(answer)

    def multipliers(self, result: Result) -> tuple[Array, ...]:
        """The prices of the constraints that were lifted; those of `shared` come last."""
        return as_result(result, "result").multipliers


@final
class SaddlePoint(BlockProblem):
    """min over x, max over y, of f(x) + K(x, y) − g(y), for K convex in x and concave in y.

    :param coupling: a matrix L, for K = ⟨y, L x⟩; or a pair of functions of (x, y) that give
        ∂K/∂x and ∂K/∂y.
    :param f: a convex function, a set for x, or None.
    :param g: a convex function, a set for y, or None.
    :param shapes: the sizes or shapes of x and y, if neither the matrix nor the terms fix them.
    """

    @labelled(coupling="rc", f="c", g="r")
    def __init__(self, coupling: Any, f: Any = None, g: Any = None, shapes: Any = None) -> None:
        forward: LipschitzMap
        if (
            isinstance(coupling, tuple | list)
            and len(coupling) == 2
            and all(map(callable, coupling))
        ):
            own = _own_terms([f, g], "f or g", shapes)
            forward = LipschitzMap.from_function(_Stacked(tuple(coupling), (1.0, -1.0), own.blocks))
        else:
            smooth = [
                Gradient(term) if isinstance(term, SmoothFunction) else None for term in (f, g)
            ]
            matrix = as_matrix(coupling)
            shapes = shapes or (
                shape_beside(f, matrix.input_shape or matrix.shape[1:]),
                shape_beside(g, matrix.output_shape or matrix.shape[:1]),
            )
            forward = SaddleMap(matrix, *smooth, shapes=shapes)
            rest = [None if isinstance(term, SmoothFunction) else term for term in (f, g)]
            own = _own_terms(rest, "f or g", forward.blocks.shapes)
        self._define(forward + own, blocks=own.blocks, _forward=forward, _sides=(f, g))

    def value(self, answer: Any) -> float:
        """f(x) + ⟨y, L x⟩ − g(y), for a coupling given as a matrix."""
        forward, parts = vars(self)["_forward"], self.split(answer)
        values = [
            term.value(part) if isinstance(term, ConvexFunction) else 0.0
            for term, part in zip(vars(self)["_sides"], parts, strict=True)
        ]
        if not isinstance(forward, SaddleMap) or values[0] is None or values[1] is None:
            raise UnsupportedError(
                "The value needs a matrix as coupling, and terms with values. Evaluate your own "
                "function at problem.split(result)."
            )
        return float(
            values[0] + parts[1].ravel() @ forward.matrix.apply(parts[0].ravel()) - values[1]
        )
