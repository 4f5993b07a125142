"""The laws of resolvents, and so of proxes and projections."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.testing.probe import Probe


@attrs.frozen(eq=False)
class Sample:
    """y = J(x, step), so that v = (x − y)/step is in T(y). `size` sets the scale of rounding."""

    x: Array
    step: float
    y: Array
    v: Array
    size: float


class ResolventLaws:
    """Samples of a resolvent at every scale and step, and the checks on them."""

    def __init__(
        self,
        probe: Probe,
        resolve: Callable[[Array, float], Array],
        steps: tuple[float, ...],
    ) -> None:
        self.probe, self.resolve, self.steps = probe, resolve, steps
        # The image of zero tells how large the operator's own data are.
        zero = np.zeros(probe.shape)
        self._data = max(probe.space.norm(resolve(zero, step)) for step in steps)
        self.samples = [self.sample(x, step) for x in probe.points() for step in steps]

    def sample(self, x: Array, step: float) -> Sample:
        """The resolvent at one more point."""
        x, norm = np.asarray(x), self.probe.space.norm
        y = self.resolve(x, step)
        return Sample(x, step, y, np.asarray((x - y) / step), norm(x) + norm(y) + self._data)

    def nearby(self, sample: Sample) -> Sample:
        """A sample a tenth of the way around this one."""
        move = self._move(sample) / 10
        return self.sample(sample.x + move, sample.step)

    def _move(self, sample: Sample) -> Array:
        move = self.probe.point(1.0)
        return np.asarray(move * (sample.size / (self.probe.space.norm(move) or 1.0)))

    def check_identity(self) -> None:
        """J(y + t·v, t) = y for every step t."""
        probe = self.probe
        for one, step in itertools.product(self.samples, self.steps):
            other = self.sample(one.y + step * one.v, step)
            miss = probe.space.norm(other.y - one.y)
            probe.require(
                miss <= probe.tol * (one.size * (1 + step / one.step) + other.size),
                "the resolvent identity",
                f"for y = J(x, step), J(y + other_step·(x − y)/step, other_step) must be y again, "
                f"but is {miss:.3g} away. Is the step ignored, or used in the wrong place?",
                x=one.x,
                step=one.step,
                other_step=step,
                y=one.y,
                other_y=other.y,
            )

    def check_firmness(self, modulus: float, name: str) -> None:
        """⟨Jx − Jx′, x − x′⟩ ≥ (1 + step·μ)‖Jx − Jx′‖², first for μ = 0 and then as declared."""
        pairs = [(one, self.nearby(one)) for one in self.samples]
        pairs += [
            pair for pair in itertools.combinations(self.samples, 2) if pair[0].step == pair[1].step
        ]
        for one in self.samples[:: len(self.steps) * self.probe.samples + 1]:
            moves = self.probe.hard_directions(
                self._at(one.step), one.x, 1e-2 * one.size, 1 + one.step * modulus
            )
            pairs += [(one, self.sample(one.x + move, one.step)) for move in moves]
        for one, other in pairs:
            self._check_pair(one, other, 0.0, "firm nonexpansiveness")
        for one, other in pairs if modulus else []:
            self._check_pair(one, other, modulus, f"{name} = {modulus:g}")

    def _at(self, step: float) -> Callable[[Array], Array]:
        return lambda x: self.resolve(x, step)

    def _check_pair(self, one: Sample, other: Sample, modulus: float, law: str) -> None:
        space, factor = self.probe.space, 1 + one.step * modulus
        moved, apart = space.norm(one.y - other.y), space.norm(one.x - other.x)
        inner, error = (
            space.inner(one.y - other.y, one.x - other.x),
            self.probe.tol * (one.size + other.size),
        )
        if inner + error * apart < factor * max(moved - error, 0.0) ** 2:
            self.probe.fail(
                law,
                f"⟨y − y′, x − x′⟩ is {inner:.6g} for the images y and y′, but must be at least "
                f"{factor:g}·‖y − y′‖² = {factor * moved**2:.6g}.",
                x=one.x,
                other_x=other.x,
                step=one.step,
                y=one.y,
                other_y=other.y,
            )

    def check_jacobian(self, jacobian: Callable[[Array, float], Any]) -> None:
        """The Jacobian, if there is one, against differences."""
        for one in self.samples:
            derivative, move = jacobian(one.x.copy(), one.step), self._move(one)
            self.probe.check_derivative(
                "its Jacobian", self._at(one.step), derivative, one.x, move, 1.0, step=one.step
            )
