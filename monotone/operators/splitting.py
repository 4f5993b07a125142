"""The form F + B in which solvers see every problem, and the only place where triples are built."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, final

import numpy as np

from monotone.arrays import EPS, Array, Shape, as_point, as_positive, call, coarseness
from monotone.errors import InputError, UnsupportedError
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal, Stack
from monotone.operators.affine import zero_map
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.inverses import resolvent_jacobian_of
from monotone.operators.maps import LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.saddle import SaddleMap
from monotone.operators.separation import Separation, separate
from monotone.operators.stepwise import least, resolve_by_block, slope_by_block
from monotone.operators.subdifferentials import NormalCone, Unconstrained
from monotone.operators.triples import EpsEnlargement, Evidence, forward_value, issue
from monotone.sets.polyhedral import Polyhedral
from monotone.spaces import EUCLIDEAN, Space, WeightedSpace


@final
class Splitting:
    """A problem as T = F + B, where F can be evaluated and B has a resolvent.

    Further terms L*∘C∘L are lifted: the point becomes (x, u) with a multiplier u ∈ C(L x), F
    gains (L*u, −L x), and B gains C⁻¹(u). Strategies get their triples from the methods here.
    """

    #: F, which is zero if the problem has no single-valued term.
    forward: LipschitzMap
    #: B, which is zero if the problem has no set-valued term.
    backward: MaximalMonotoneOperator
    #: The space of the points, multipliers included.
    space: Space
    #: The shape of the points, which are flat if the problem is lifted.
    shape: Shape

    def __init__(self, problem: MaximalMonotoneOperator, shape: Shape, lift: bool = True) -> None:
        parts = separate(problem, shape, lift)
        self._problem, self._separation, self._lift = problem, parts, lift
        self._variable_shape, self._variable_space = shape, problem.space
        self._lifted = bool(parts.lifted)
        self.forward, self.backward = parts.forward, parts.backward
        if parts.lifted:
            self.forward, self.backward = self._lifting(parts)
        self.space = self.backward.space
        self.shape = (self.backward.shape or ()) if parts.lifted else shape
        self._has_forward = parts.has_forward or self._lifted
        self._has_backward = not isinstance(self.backward, Unconstrained)
        #: Nonzero once a user's function has answered in less than double precision.
        self._coarseness = 0.0
        #: How many times F has been evaluated.
        self.evaluations = 0

    def _lifting(self, parts: Separation) -> tuple[LipschitzMap, MaximalMonotoneOperator]:
        shape = self._variable_shape
        identity = Diagonal(np.ones(math.prod(shape)))
        rows: list[Matrix] = [term.matrix or identity for term in parts.lifted]
        duals = [term.operator.inverse() for term in parts.lifted]
        shapes = [term.shape for term in parts.lifted]
        dual, dual_shape = duals[0], shapes[0]
        if len(duals) > 1:
            dual = BlockDiagonal(duals, shapes)
            dual_shape = (dual.blocks.size,)
        coupling = rows[0] if len(rows) == 1 else Stack(rows)
        forward = SaddleMap(
            coupling, parts.forward, zero_map(dual.space), shapes=(shape, dual_shape)
        )
        return forward, BlockDiagonal([parts.backward, dual], [shape, dual_shape])

    def variable(self, point: Array) -> Array:
        """The user's own variable in a point: all of it, unless the problem is lifted."""
        if not self._lifted:
            return point
        return point[: math.prod(self._variable_shape)].reshape(self._variable_shape)

    def multipliers(self, point: Array) -> tuple[Array, ...]:
        """The multiplier of each lifted term in a point."""
        shapes = [self._variable_shape, *(term.shape for term in self._separation.lifted)]
        return Blocks.of(shapes).split(point.reshape(-1))[1:]

    def _without_multipliers(self, point: Array) -> Array:
        own = np.array(point)
        own.reshape(-1)[math.prod(self._variable_shape) :] = 0.0
        return own

    def _noting_precision(self, function: Callable[..., Any], x: Array, *args: Any) -> Array:
        coarseness.seen = 0.0
        value = call(function, x, *args)
        self._coarseness = coarseness.seen or self._coarseness
        return value

    def evaluate(self, x: Array) -> Array:
        """F(x)."""
        self.evaluations += 1
        return self._noting_precision(self.forward.__call__, x)

    def resolve(self, x: Array, step: Array | float) -> Array:
        """(I + step·B)⁻¹ x. The step is a number, or an array that is level on each block of B."""
        if not isinstance(step, np.ndarray):
            return self._noting_precision(self.backward.resolve, x, step)
        if self._intervals is None:
            return resolve_by_block(self.backward, x, step)
        return self._intervals.resolve(x.ravel(), step.ravel()).reshape(x.shape)

    def _slope(self, x: Array, step: Array | float) -> Matrix | None:
        """The Jacobian of :meth:`resolve`, if it is known."""
        if not isinstance(step, np.ndarray):
            return resolvent_jacobian_of(self.backward, x, step)
        if self._intervals is None:
            return slope_by_block(self.backward, x, step)
        return Diagonal(self._intervals.slope(x.ravel(), step.ravel()))

    def into_domain(self, x: Array) -> Array:
        """The paper's w′: `x` projected on the domain of F, if F declares one."""
        domain = self.forward.domain
        return x if domain is None else call(domain.project, x)

    def triple(self, argument: Any, step: Array | float) -> EpsEnlargement:
        """y = (I + step·B)⁻¹ argument, v = F(y) + (argument − y) / step, and ε = 0."""
        z = as_point(argument, "argument", self.shape).copy()
        if not least(step) > 0:
            raise InputError(f"step is {least(step):g}. Pass a number > 0.")
        y = self.resolve(z, step)
        forward = self.evaluate(y)
        v = np.asarray(z - y)
        v /= step
        v += forward
        return issue(self, y, v, 0.0, Evidence(z, step), forward)

    def extragradient_triple(
        self, base: EpsEnlargement, argument: Any, step: float
    ) -> EpsEnlargement:
        """The y of `base`, with B = ∂f taken at another point, and ε by Proposition 2.1(g)."""
        if (
            base._builder is not self
            or base.evidence is None
            or base.evidence.forward_at is not None
        ):
            raise UnsupportedError("base must be a triple that this object's triple() returned.")
        z = as_point(argument, "argument", self.shape).copy()
        normal, eps = self._transported(base.y, z, step, trusted=True)
        forward = forward_value(base)
        evidence = Evidence(z, step, enlarged=True)
        return issue(self, base.y, np.asarray(forward + normal), eps, evidence, forward)

    def _transported(
        self, y: Array, z: Array, step: Array | float, trusted: bool
    ) -> tuple[Array, float]:
        """b ∈ ∂f(ỹ) from the resolvent at z, and the ε for which b ∈ ∂_ε f(y)."""
        source = self.resolve(z, step)
        normal = (z - source) / step
        rise = 0.0
        if not (trusted and self._is_constraint):
            here, there = self.backward._potential(y), self.backward._potential(source)
            if here is None or there is None:
                raise UnsupportedError(
                    f"An extragradient triple needs B to be a normal cone, or the subdifferential "
                    f"of a function with a value, but B is {self.backward}. Use Tseng()."
                )
            rise = here - there
        return normal, max(rise + self.space.inner(normal, source - y), 0.0)

    def cocoercive_triple(self, at: Any, centre: Any, step: float) -> EpsEnlargement:
        """y = (I + step·B)⁻¹(centre − step·F(at)), with ε as in (58). F(y) is not needed."""
        point = as_point(at, "at", self.shape).copy()
        forward = self.evaluate(point)
        z = np.asarray(as_point(centre, "centre", self.shape) - step * forward)
        y = self.resolve(z, step)
        v = np.asarray(forward + (z - y) / step)
        eps = self._cocoercive_eps(y, point)
        return issue(self, y, v, eps, Evidence(z, step, forward_at=point), forward)

    def _cocoercive_eps(self, y: Array, at: Array) -> float:
        modulus = self.forward.cocoercivity
        if modulus is None:
            raise UnsupportedError(
                f"{self.forward} is not declared cocoercive with a constant. Make it a "
                "CocoerciveMap with lipschitz set, or use Tseng(), which needs no such claim."
            )
        return self.space.norm(y - at) ** 2 / (4 * as_positive(min(modulus, 1e300), "1/lipschitz"))

    def _settled(
        self, y: Array, aim: Array | float = 0.0, step: Array | float = math.inf
    ) -> EpsEnlargement:
        """For a B of bounds alone, the exact triple at y whose v is nearest to `aim`."""
        assert self._intervals is not None
        y, forward = np.array(y), self.evaluate(y)
        low, high = self._intervals.values(y.ravel())
        normal = np.minimum(np.maximum(np.ravel(aim - forward), low), high).reshape(y.shape)
        evidence = Evidence(step=step, normal=normal)
        return issue(self, y, np.asarray(forward + normal), 0.0, evidence, forward)

    def _uncertainty(self, triple: EpsEnlargement) -> float:
        """How far rounding may have moved v. It counts against every claim of a small residual."""
        evidence, norm = triple.evidence, self.space.norm
        assert evidence is not None
        size = self.forward._magnitude(triple.y) + norm(forward_value(triple)) + norm(triple.v)
        if evidence.argument is not None and self._has_backward:
            point, force = self.backward._hidden_sizes(triple.y, triple.v - forward_value(triple))
            size += 2 * norm((np.abs(triple.y) + point) / evidence.step + force)
        if self._coarseness:
            size += (
                self._coarseness
                / 4
                * (norm(triple.y / evidence.step) + norm(forward_value(triple)))
            )
        return EPS * size

    def _point_rounding(self, triple: EpsEnlargement) -> float:
        """How far rounding may have moved y off the graph."""
        point, _ = self.backward._hidden_sizes(triple.y, triple.v - forward_value(triple))
        return 8 * EPS * self.space.norm(np.abs(triple.y) + point)

    def _noise(self, triple: EpsEnlargement) -> float:
        """A generous bound on the rounding in v: a discrepancy below it is no one's fault."""
        evidence = triple.evidence
        assert evidence is not None
        # A user's F hides its own cancellations; 1/step is the best guess at its slope.
        hidden = self.space.norm(triple.y / evidence.step)
        return 32 * (self._uncertainty(triple) + EPS * hidden)

    @cached_property
    def _polyhedral(self) -> Polyhedral | None:
        if (
            self._has_backward
            and self.space != EUCLIDEAN
            and not isinstance(self.space, WeightedSpace)
        ):
            return None
        return self.backward._polyhedral(self.shape)

    @cached_property
    def _intervals(self) -> Polyhedral | None:
        bounds = self._polyhedral
        return bounds if bounds is not None and bounds.sums is None else None

    @cached_property
    def _is_constraint(self) -> bool:
        """Whether B is a normal cone."""

        def is_cone(operator: MaximalMonotoneOperator) -> bool:
            if isinstance(operator, BlockDiagonal):
                return all(map(is_cone, operator.operators))
            return isinstance(operator, NormalCone | Unconstrained)

        return is_cone(self.backward)

    def __repr__(self) -> str:
        return f"Splitting(F = {self.forward}, B = {self.backward})"
