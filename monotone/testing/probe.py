"""What every check needs: random points, sizes of rounding, differences and a way to fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from monotone.arrays import EPS, Array, Shape, as_count, as_positive, as_shape, call
from monotone.errors import InputError, MonotoneError
from monotone.linear.low_rank import as_jacobian
from monotone.spaces import Space

SCALES = (1.0, 0.1, 10.0, 1e-3, 1e3)
STEPS = (1.0, 0.03, 30.0)
_KRYLOV_SIZE = 12


class CheckError(MonotoneError, AssertionError):
    """An object broke `law` at the points and steps in the dictionary `counterexample`."""

    law: str
    counterexample: dict[str, Any]


def _all_positive(values: Sequence[float], name: str) -> tuple[float, ...]:
    if not np.size(values):
        raise InputError(f"{name} is empty. Pass one or more positive numbers.")
    return tuple(as_positive(value, name) for value in np.ravel(values))


class Probe:
    """The settings and the random numbers of one check."""

    def __init__(
        self,
        subject: Any,
        shape: Any = None,
        *,
        scales: Sequence[float] = SCALES,
        steps: Sequence[float] = STEPS,
        samples: int = 3,
        tol: float = 1e-9,
        seed: int = 0,
    ) -> None:
        self.subject = subject
        self.space: Space = subject.space
        known = (shape, subject.shape, self.space.shape, 5)
        self.shape: Shape = as_shape(next(each for each in known if each is not None))
        self.scales, self.steps = _all_positive(scales, "scales"), _all_positive(steps, "steps")
        self.samples, self.tol = as_count(samples, "samples"), as_positive(tol, "tol")
        self.random = np.random.default_rng(as_count(seed, "seed", 0))

    def point(self, scale: float) -> Array:
        """A random point with entries of about this size."""
        return np.asarray(scale * self.random.standard_normal(self.shape))

    def points(self) -> Iterator[Array]:
        """Random points at every scale, some mostly positive and some mostly negative."""
        for scale in self.scales:
            for number in range(self.samples):
                yield np.asarray(self.point(scale) + scale * (0, 1, -1)[number % 3])

    def require(self, holds: bool, law: str, finding: str, **counterexample: Any) -> None:
        """Fail unless the law `holds`."""
        if not holds:
            self.fail(law, finding, **counterexample)

    def fail(self, law: str, finding: str, **counterexample: Any) -> NoReturn:
        """Raise the error that shows the counterexample."""
        lines = [f"{self.subject} fails the check of {law}: {finding}"]
        with np.printoptions(threshold=30, precision=10):
            lines += [f"  {name} = {value!r}" for name, value in counterexample.items()]
        error = CheckError("\n".join(lines))
        error.law, error.counterexample = law, counterexample
        raise error

    def call(self, function: Callable[..., Any], x: Array, *step: float) -> Array:
        """Call as the solvers do. An unusable output is a failure, with `x` as its example."""
        try:
            return call(function, np.asarray(x), *step)
        except InputError as error:
            if not str(error).startswith("The output of"):
                raise
            self.fail("its output", str(error), x=x, **dict(zip(["step"], step, strict=False)))
        except (ValueError, IndexError) as error:
            error.add_note(f"The check used points of shape {self.shape}; pass shape= for another.")
            raise

    def check_derivative(
        self,
        law: str,
        function: Callable[[Array], Array],
        derivative: Any,
        x: Array,
        move: Array,
        floor: float = 0.0,
        **context: Any,
    ) -> None:
        """Compare a Jacobian with differences along `move`, up to 1e-4 of it plus `floor`."""
        jacobian = as_jacobian(derivative, x.size)
        if jacobian is None:
            return
        claimed, norm = jacobian.apply(move.flatten()).reshape(x.shape), self.space.norm
        found = differences(function, x, move, norm)
        self.match(law, claimed, found, norm, floor * norm(move), x=x, direction=move, **context)

    def match(
        self,
        law: str,
        claimed: Any,
        found: Iterator[tuple[Any, float]],
        norm: Callable[[Any], float],
        floor: float,
        **context: Any,
    ) -> None:
        """Fail unless one of the differences agrees: any other may straddle a kink."""
        misses = []
        for difference, noise in found:
            miss = norm(difference - claimed)
            if miss <= 1e-4 * (norm(claimed) + floor) + noise:
                return
            misses.append((miss, difference))
        miss, difference = min(misses, key=lambda pair: pair[0])
        finding = f"along the direction it is {miss:.3g} away from the nearest finite difference."
        self.fail(law, finding, **context, claimed=claimed, difference=difference)

    def hard_directions(
        self, function: Callable[[Array], Array], x: Array, length: float, cocoercivity: float
    ) -> Iterator[Array]:
        """Moves from `x` along which `function` is steepest, least monotone and least cocoercive.

        Random moves miss these in many dimensions, so they are sought in a Krylov space.
        """
        inner, norm = self.space.inner, self.space.norm
        basis: list[Array] = []
        images: list[Array] = []
        centre, vector = function(x), self.point(1.0)
        for _ in range(min(x.size, _KRYLOV_SIZE)):
            vector = vector / (norm(vector) or 1.0) + self.point(1e-6)
            for known in basis + basis:
                vector = vector - inner(known, vector) * known
            basis.append(vector / norm(vector))
            vector = (function(x + length * basis[-1]) - centre) / length
            images.append(vector)
        if not basis:
            return
        largest = max(map(norm, images)) or 1.0
        rows = np.reshape(images, (len(images), -1)) / largest
        pairs, squares = (
            np.array([self.space.gram(np.asarray(v)).ravel() for v in side]) @ rows.T
            for side in (basis, images)
        )
        pairs = (pairs + pairs.T) / 2
        for form in (-squares, pairs, pairs - cocoercivity * squares):
            lowest = np.linalg.eigh(form)[1][:, 0]
            yield length * np.tensordot(lowest, np.array(basis), 1)


def differences(
    function: Callable[[Array], Any], x: Array, move: Array, norm: Callable[[Any], float]
) -> Iterator[tuple[Any, float]]:
    """Central and one-sided differences over shrinking shares of `move`, with their rounding."""
    centre = function(x)
    for share in (1e-6, 1e-3, 1e-8, 1e-10):
        ahead, behind = function(x + share * move), function(x - share * move)
        noise = 8 * EPS * norm(centre) / share
        yield (ahead - behind) / (2 * share), noise
        yield (ahead - centre) / share, noise
        yield (centre - behind) / share, noise
