"""The form F + B in which strategies see every problem, and the methods that build triples."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import (
    Array,
    Shape,
    as_point,
    as_positive,
    as_real,
    as_shape,
    call,
    coarseness,
)
from monotone.atoms.terms import Term, Terms
from monotone.checker.inclusion import transported
from monotone.checker.locating import ROUNDING
from monotone.enclosures.numbers import Enclosure
from monotone.errors import NonFiniteError, UnsupportedError
from monotone.form.normal import NormalForm
from monotone.graphs.base import Pair
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.maps import LipschitzMap
from monotone.printing import console_safe
from monotone.sets.oracle import nearest_mixture
from monotone.spaces import Space
from monotone.steps.hulls import Hull, priced
from monotone.steps.rounding import Rounding
from monotone.triples import EpsEnlargement, Evidence, built_by, evidence_of, forward_value, issue


@console_safe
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
        # These two serve the library's own strategies, and are no part of the public interface.
        self.form = form = NormalForm(as_operator(problem, "problem"), as_shape(shape), bool(lift))
        form.require_oracles_as_constraints()
        self.rounding = Rounding(form)
        self.forward, self.backward = form.forward, form.backward
        self.space, self.shape = form.space, form.shape
        #: How many times F has been evaluated.
        self.evaluations = 0
        #: About how long the run's factorisations have taken, by the cost model.
        self.factor_seconds = 0.0

    def variable(self, point: Array) -> Array:
        """The user's own variable in a point: all of it, unless the problem is lifted."""
        return self.form.variable(point)

    def multipliers(self, point: Array) -> tuple[Array, ...]:
        """The multiplier of each lifted term in a point."""
        return self.form.blocks.split(point.reshape(-1))[1:]

    def _noting_precision(self, function: Callable[..., Any], x: Array, *args: Any) -> Array:
        coarseness.seen = 0.0
        value = call(function, x, *args)
        if coarseness.seen:
            self.rounding.coarseness = coarseness.seen
        return value

    def evaluate(self, x: Array) -> Array:
        """F(x)."""
        self.evaluations += 1
        return self._noting_precision(self.form.forward.__call__, x)

    def resolve(self, x: Array, step: Array | float) -> Array:
        """(I + step·B)⁻¹ x. The step is a number, or an array that is level on each block of B."""
        return self._noting_precision(self.form.terms.resolve, as_real(x, "x"), step)

    def into_domain(self, x: Array) -> Array:
        """The paper's w′: `x` projected on the domain of F, if F declares one."""
        domain = self.forward.domain
        return x if domain is None else call(domain.project, x)

    def _as_step(self, step: Array | float) -> Array | float:
        if not isinstance(step, np.ndarray) or not step.ndim:
            return as_positive(step, "step")
        steps = np.full(self.shape, as_point(step, "step"))
        steps.setflags(write=False)
        as_positive(float(steps.min()), "step")
        return steps

    def triple(self, argument: Any, step: Array | float) -> EpsEnlargement:
        """y = (I + step·B)⁻¹ argument, v = F(y) + (argument − y) / step, and ε = 0."""
        z, step = as_point(argument, "argument", self.shape).copy(), self._as_step(step)
        if self.form.terms.has_oracle:
            return self._triple_by_mixtures(z, step)
        y = self.resolve(z, step)
        forward = self.evaluate(y)
        v = np.asarray(z - y)
        v /= step
        v += forward
        return issue(self, y, v, 0.0, Evidence(z, step), forward)

    def _triple_by_mixtures(self, z: Array, step: Array | float) -> EpsEnlargement:
        """The same with projections by oracles, whose errors ε pays for."""
        terms, parts, hulls = self.form.terms, [], []
        for term, at, steps in terms.each(z, np.broadcast_to(step, z.shape)):
            if term.oracle is None:
                parts.append(Terms([term], term.shape).resolve(at, steps))
                continue
            inner = term.point.inward(np.asarray(at - steps * term.force.moved))
            hulls.append(Hull(term, *nearest_mixture(term.oracle, inner)))
            parts.append(hulls[-1].point())
        y = terms.join(parts)
        forward, normal = self.evaluate(y), np.asarray((z - y) / step)
        eps, _ = priced(terms, y, normal, [hull.points for hull in hulls])
        evidence = Evidence(z, step, mixtures=tuple(hull.mixture() for hull in hulls))
        return issue(self, y, np.asarray(forward + normal), eps, evidence, forward)

    def _refuse_oracles(self, kind: str) -> None:
        if self.form.terms.has_oracle:
            raise UnsupportedError(
                f"{self.backward} is known by an oracle, and has no {kind} triples. Leave the "
                "strategy to solve(), or pass ColumnGeneration()."
            )

    def extragradient_triple(
        self, base: EpsEnlargement, argument: Any, step: float
    ) -> EpsEnlargement:
        """The y of `base`, with B = ∂f taken at another point, and ε by Proposition 2.1(g)."""
        self._refuse_oracles("extragradient")
        evidence = evidence_of(base) if built_by(base, self) else None
        if evidence is None or evidence.enlarged or evidence.forward_at is not None:
            raise UnsupportedError("base must be a triple that this object's triple() returned.")
        z, steps = as_point(argument, "argument", self.shape).copy(), self._as_step(step)
        forward, source, terms = forward_value(base), self.resolve(z, steps), self.form.terms
        normal = np.asarray((z - source) / steps)
        if terms.is_constraint:
            eps = self.space.inner(normal, source - base.y)
        else:
            ends = terms.each(base.y, np.asarray(base.v - forward), source, normal)
            eps = sum(self._transported(*each) for each in ends)
        if not math.isfinite(eps):
            raise NonFiniteError(
                "The ε of an extragradient triple overflowed. Take a shorter step."
            )
        evidence = Evidence(z, steps, enlarged=True)
        return issue(self, base.y, np.asarray(forward + normal), max(eps, 0.0), evidence, forward)

    def _transported(self, term: Term, y: Array, a: Array, source: Array, b: Array) -> float:
        here, there = (
            Pair(Enclosure(term.point.inward(point)), Enclosure(term.force.inward(force)))
            for point, force in ((y, a), (source, b))
        )
        with np.errstate(all="ignore"):
            eps = transported(term, here, there)
        if eps is None:
            raise UnsupportedError(
                f"An extragradient triple needs B to be a normal cone, or the subdifferential "
                f"of a function with a value, but B is {self.backward}. Use Tseng()."
            )
        # Its rounding is usually that of ⟨b, y⟩, which (9) allows for. Any more has to count.
        usual = ROUNDING * term.atom.space.norm(abs(a) + abs(b)) * term.atom.space.norm(y)
        return float(eps.upper if eps.rad > usual else eps.mid)

    def cocoercive_triple(self, at: Any, centre: Any, step: float) -> EpsEnlargement:
        """y = (I + step·B)⁻¹(centre − step·F(at)), with ε as in (58). F(y) is not needed."""
        self._refuse_oracles("cocoercive")
        modulus = self.forward.cocoercivity
        if modulus is None:
            raise UnsupportedError(
                f"{self.forward} is not declared cocoercive with a constant. Make it a "
                "CocoerciveMap with lipschitz set, or use Tseng(), which needs no such claim."
            )
        point, steps = as_point(at, "at", self.shape).copy(), self._as_step(step)
        forward = self.evaluate(point)
        z = np.asarray(as_point(centre, "centre", self.shape) - steps * forward)
        y = self.resolve(as_point(z, "centre − step·F(at)"), steps)
        v, length = np.asarray(forward + (z - y) / steps), self.space.norm(y - point)
        eps = length * length / (4 * as_positive(min(modulus, 1e300), "1/lipschitz"))
        return issue(self, y, v, eps, Evidence(z, steps, forward_at=point), forward)

    def __repr__(self) -> str:
        return f"Splitting(F = {self.forward}, B = {self.backward})"


def on_bounds(
    operator: Splitting, y: Array, aim: Array | float = 0.0, step: Array | float = math.inf
) -> EpsEnlargement:
    """For a B of bounds alone, the exact triple at y whose v is nearest to `aim`."""
    intervals = operator.form.terms.intervals
    assert intervals is not None
    y, forward = np.array(y), operator.evaluate(y)
    low, high = intervals.values(y.ravel())
    normal = np.minimum(np.maximum(np.ravel(aim - forward), low), high).reshape(y.shape)
    evidence = Evidence(step=step, normal=normal)
    return issue(operator, y, np.asarray(forward + normal), 0.0, evidence, forward)
