"""Single-valued monotone maps."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_number, as_point, as_positive, call, name_of
from monotone.caching import cached_property
from monotone.errors import UnsupportedError
from monotone.inheritance import forget_on_override
from monotone.labels import POINT, labelled
from monotone.linear.low_rank import as_jacobian
from monotone.linear.matrix import Matrix
from monotone.linear.resolvents import LinearResolvents
from monotone.linear.structured import FunctionMatrix
from monotone.operators.autodiff import JaxFunction
from monotone.operators.base import MaximalMonotoneOperator
from monotone.sets.base import ConvexSet, as_callable, as_set
from monotone.spaces import Space, as_space


class _MapDeclarations:
    #: An L with ‖F(x) − F(y)‖ ≤ L‖x − y‖. With None, strategies search for a step.
    lipschitz: float | None = None
    #: The closed convex set outside which F must not be evaluated; None for the whole space.
    domain: ConvexSet | None = None


@attrs.define(eq=False, repr=False, slots=False)
class LipschitzMap(_MapDeclarations, MaximalMonotoneOperator):
    """A continuous monotone map F. Subclass it, with attrs or without, and write ``__call__``.

    Declare ``lipschitz``, ``domain``, ``strong_monotonicity``, ``shape`` or ``space`` as
    attributes where they are known, and write :meth:`jacobian` to allow Newton steps.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        facts = "_is_affine", "_is_subdifferential", "strong_monotonicity", "lipschitz", "jacobian"
        forget_on_override(
            cls,
            LipschitzMap,
            "__call__",
            facts,
        )

    @abstractmethod
    def __call__(self, x: Any) -> Array:
        """F(x)."""

    @classmethod
    @labelled(space=POINT, domain=POINT, fn=POINT)
    def from_function(
        cls,
        fn: Callable[[Array], Any],
        lipschitz: float | None = None,
        *,
        jacobian: Callable[[Array], Any] | None = None,
        domain: ConvexSet | None = None,
        strong_monotonicity: float = 0.0,
        space: Space | None = None,
    ) -> LipschitzMap:
        """The map ``fn(x)``, with whatever is known about it."""
        kind = _CocoerciveFunction if issubclass(cls, CocoerciveMap) else _Function
        space = as_space(space)
        return kind(
            as_callable(fn),
            None if lipschitz is None else as_number(lipschitz, "lipschitz", minimum=0.0),
            None if jacobian is None else as_callable(jacobian, "jacobian"),
            None if domain is None else as_set(domain, "domain").in_space(space),
            as_number(strong_monotonicity, "strong_monotonicity", minimum=0.0),
            space,
        )

    @classmethod
    def from_jax(
        cls, fn: Callable[[Any], Any], lipschitz: float | None = None, **known: Any
    ) -> LipschitzMap:
        """Like :meth:`from_function` for an `fn` written in JAX, with its Jacobian by autodiff.

        It is compiled and run in double precision. Keep its constants in NumPy arrays: JAX rounds
        its own to single precision when they are made.
        """
        compiled = JaxFunction(as_callable(fn))
        return cls.from_function(compiled, lipschitz, jacobian=compiled.jacobian, **known)

    def jacobian(self, x: Any) -> Any:
        """F′(x) on flattened points, as a dense, sparse or matrix-free matrix; None if unknown."""
        return None

    @property
    def cocoercivity(self) -> float | None:
        """A β > 0 with ⟨x − y, F(x) − F(y)⟩ ≥ β‖F(x) − F(y)‖², or None if none is known."""
        return None

    def resolve(self, x: Any, step: float) -> Array:
        solve = self._bind_resolvent(as_positive(step, "step"))
        if solve is None:
            raise UnsupportedError(
                f"{self} can be evaluated, but has no formula for its resolvent. Use a strategy "
                "that evaluates it, such as Tseng() or SemismoothNewton(), or write resolve()."
            )
        return solve(as_point(x))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        if not self._is_affine:
            return super().resolve_inverse(x, step)
        point, step = as_point(x), as_positive(step, "step")
        force = call(self.__call__, np.asarray(point / step))
        return self._linear_resolvents(point).solver(1.0 / step)(force.ravel()).reshape(point.shape)

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        if not self._is_affine:
            return None
        point = as_point(x)
        return FunctionMatrix(point.size, self._linear_resolvents(point).solver(step))

    def __add__(self, other: Any) -> Any:
        return super().__add__(other)

    def __mul__(self, factor: Any) -> LipschitzMap:
        return cast(LipschitzMap, super().__mul__(factor))

    def __rmul__(self, factor: Any) -> LipschitzMap:
        return self.__mul__(factor)

    def _bind_resolvent(self, step: float) -> Callable[[Array], Array] | None:
        if not self._is_affine:
            return None
        bound: dict[Shape, tuple[Callable[[Array], Array], Array]] = {}

        def solve(x: Array) -> Array:
            if x.shape not in bound:
                offset = call(self.__call__, np.zeros(x.shape))
                bound[x.shape] = self._linear_resolvents(x).solver(step), step * offset
            solver, offset = bound[x.shape]
            return solver((x - offset).ravel()).reshape(x.shape)

        return solve

    def _linear_resolvents(self, x: Array) -> LinearResolvents:
        known: dict[int, LinearResolvents] = vars(self).setdefault("_resolvents_by_size", {})
        if x.size not in known:
            known[x.size] = LinearResolvents(cast(Matrix, jacobian_of(self, x)))
        return known[x.size]

    @property
    def _has_resolvent(self) -> bool:
        return self._is_affine or type(self).resolve is not LipschitzMap.resolve

    @property
    def _is_affine(self) -> bool:
        """Whether :meth:`jacobian` is known, and the same everywhere."""
        return False

    def _magnitude(self, x: Array) -> float:
        """The size of the terms that cancel in F(x); its rounding error is about eps times that."""
        return 0.0


@attrs.define(eq=False, repr=False, slots=False)
class CocoerciveMap(LipschitzMap):
    """A (1/L)-cocoercive map, as in (47), where L is ``lipschitz``. Write ``__call__``."""

    @property
    def cocoercivity(self) -> float | None:
        return reciprocal(self.lipschitz)


def is_affine(forward: LipschitzMap) -> bool:
    """Whether the map's Jacobian is known, and the same everywhere."""
    return forward._is_affine


def magnitude(forward: LipschitzMap, x: Array) -> float:
    """An estimate of the terms that cancel in F(x), for steering runs. No claim rests on it."""
    return forward._magnitude(x)


def reciprocal(constant: float | None) -> float | None:
    """1/constant, between a Lipschitz and a cocoercivity constant."""
    return None if constant is None else 1.0 / constant if constant else math.inf


def jacobian_of(forward: LipschitzMap, x: Array) -> Matrix | None:
    """The map's Jacobian at `x`, whatever form its author gave it."""
    return as_jacobian(forward.jacobian(x.copy()), x.size)


def matrix_magnitude(matrix: Matrix, x: Array, space: Space) -> float:
    """The size in `space` of the products that are summed in ``matrix @ x``."""
    norms = matrix.typical_column_norms
    if norms is None:
        return 0.0
    terms = norms * x.ravel()
    if matrix.shape[0] == x.size:
        return space.norm(terms.reshape(x.shape))
    return math.sqrt(terms @ terms)


@attrs.frozen(eq=False, repr=False, slots=False)
class _Function(LipschitzMap):
    fn: Callable[[Array], Any]
    lipschitz: float | None
    jacobian_fn: Callable[[Array], Any] | None
    domain: ConvexSet | None
    strong_monotonicity: float
    space: Space

    def __call__(self, x: Any) -> Array:
        return call(self.fn, as_point(x))

    def jacobian(self, x: Any) -> Any:
        return None if self.jacobian_fn is None else self.jacobian_fn(as_point(x).copy())

    @cached_property
    def shape(self) -> Shape | None:  # type: ignore[override]
        return self.space.shape or (self.domain.shape if self.domain else None)

    def __repr__(self) -> str:
        name = name_of(self.fn)
        return "F" if name == "<lambda>" else name


@final
class _CocoerciveFunction(_Function, CocoerciveMap):
    pass
