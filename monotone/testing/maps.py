"""The laws of single-valued maps and of gradients."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.functions.base import SmoothFunction
from monotone.linear.low_rank import as_jacobian
from monotone.sets.base import ConvexSet
from monotone.testing.probe import Probe, differences
from monotone.testing.resolvents import ResolventLaws

Evaluation = tuple[Array, Array]


class MapLaws:
    """Values of a map at every scale, never outside its domain, and the checks on them."""

    def __init__(
        self, probe: Probe, forward: Callable[[Array], Any], domain: ConvexSet | None = None
    ) -> None:
        self.probe, self.forward, self.domain = probe, forward, domain
        self._centre: Array | None = None
        if domain is not None:
            inside = [probe.call(domain.project, probe.point(min(probe.scales))) for _ in range(20)]
            self._centre = np.mean(inside, axis=0)
        self.samples = [self.sample(x) for x in probe.points()]
        self._data = probe.space.norm(self.sample(probe.point(min(probe.scales)))[1])

    def _admit(self, x: Array) -> Array:
        """A point of the domain near `x`, pulled off the boundary, where a map may be singular."""
        if self.domain is None or self._centre is None:
            return np.asarray(x)
        return np.asarray(0.99 * self.probe.call(self.domain.project, x) + 0.01 * self._centre)

    def evaluate(self, x: Array) -> Array:
        """F(x)."""
        return self.probe.call(self.forward, x)

    def sample(self, x: Array) -> Evaluation:
        """A point of the domain near `x`, and the map's value there."""
        x = self._admit(x)
        return x, self.evaluate(x)

    def check_constants(
        self, lipschitz: float | None, modulus: float, cocoercivity: float | None, name: str
    ) -> None:
        """Monotonicity and every declared constant, on pairs both far apart and close."""
        space, pairs = self.probe.space, list(itertools.combinations(self.samples, 2))
        beta = cocoercivity if cocoercivity and cocoercivity < math.inf else 0.0
        for one in self.samples[:: self.probe.samples]:
            length = 1e-2 * (space.norm(one[0]) or 1.0)
            moves = self.probe.hard_directions(lambda x: self.sample(x)[1], one[0], length, beta)
            pairs += [(one, self.sample(one[0] + move)) for move in moves]
        laws = [("monotonicity", 0.0, 0.0, math.inf)]
        if lipschitz is not None:
            laws.append((f"lipschitz = {lipschitz:g}", 0.0, 0.0, lipschitz))
        if modulus:
            laws.append((f"{name} = {modulus:g}", modulus, 0.0, math.inf))
        if beta:
            laws.append((f"cocoercivity = {beta:g}", 0.0, beta, math.inf))
        for law, pair in itertools.product(laws, pairs):
            self._check_pair(pair[0], pair[1], *law)

    def _check_pair(
        self, one: Evaluation, other: Evaluation, law: str, modulus: float, beta: float, most: float
    ) -> None:
        space, move, change = self.probe.space, one[0] - other[0], one[1] - other[1]
        apart, moved, inner = space.norm(move), space.norm(change), space.inner(move, change)
        if apart <= self.probe.tol * space.norm(one[0]):
            return
        error = self.probe.tol * (space.norm(one[1]) + space.norm(other[1]) + self._data)
        least = modulus * apart * apart + beta * max(moved - error, 0.0) ** 2
        if moved - error > most * apart * (1 + self.probe.tol):
            finding = f"‖F(x) − F(x′)‖ / ‖x − x′‖ is {moved / apart:.6g}."
        elif inner + error * apart < least * (1 - self.probe.tol):
            finding = f"⟨F(x) − F(x′), x − x′⟩ is {inner:.6g}, but must be at least {least:.6g}."
        else:
            return
        self.probe.fail(
            law, finding, x=one[0], other_x=other[0], value=one[1], other_value=other[1]
        )

    def _segment(self, x: Array) -> tuple[Array, Array]:
        """A point near `x` and a move, of which a hundredth either way stays in the domain."""
        move = self._admit(x + self.probe.point(float(np.abs(x).max(initial=0.0)) or 1.0)) - x
        return np.asarray(x + move / 100), np.asarray(move)

    def check_jacobian(self, jacobian: Callable[[Array], Any], law: str = "its Jacobian") -> None:
        """The Jacobian, if there is one, against differences."""
        for start, _ in self.samples:
            x, move = self._segment(start)
            floor = 1e4 * EPS * self._data / (self.probe.space.norm(move) or 1.0) / 1e-4
            self.probe.check_derivative(law, self.evaluate, jacobian(x.copy()), x, move, floor)

    def check_gradient(self, function: SmoothFunction) -> None:
        """The gradient against differences of the value, and a Hessian declared constant."""
        probe, products = self.probe, []
        direction = probe.point(1.0).ravel()
        for x, gradient in self.samples:
            move = self._segment(x)[1]
            if function.value(x.copy()) is not None:
                found = differences(lambda z: function.value(np.asarray(z)), x, move, abs)
                floor = probe.space.norm(gradient) * probe.space.norm(move)
                claimed = float(np.vdot(gradient, move))
                probe.match("its gradient", claimed, found, abs, floor, x=x, direction=move)
            hessian = as_jacobian(function.hessian(x.copy()), x.size)
            if function.is_quadratic and hessian is not None:
                products.append(hessian.apply(direction))
                miss = np.linalg.norm(products[-1] - products[0])
                probe.require(
                    bool(miss <= probe.tol * np.linalg.norm(products[0])),
                    "is_quadratic",
                    "the Hessian differs between two points.",
                    x=x,
                    other_x=self.samples[0][0],
                )


def check_inverse(laws: ResolventLaws, forward: Callable[[Array], Array]) -> None:
    """The resolvent undoes x ↦ x + step·F(x)."""
    probe, norm = laws.probe, laws.probe.space.norm
    for one in laws.samples:
        back = laws.sample(one.y + one.step * forward(one.y), one.step)
        # Going forward and back again is well conditioned, however steep F is.
        miss = norm(back.y - one.y)
        probe.require(
            miss <= probe.tol * (one.size + back.size),
            "the resolvent against the map",
            f"J(y + step·F(y), step) must be y, but is {miss:.3g} away.",
            y=one.y,
            step=one.step,
        )
