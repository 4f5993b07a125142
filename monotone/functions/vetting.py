"""A quick search for a proof that a foreign prox is not that of a convex function."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, PrecisionWatch, Shape, probes
from monotone.spaces import EUCLIDEAN

Prox = Callable[[Array, float], Array]
Value = Callable[[Array], float | None]

#: Kinks lie where a point meets a parameter or a step, so the sizes span the usual parameters.
_SIZES = (0.01, 0.1, 0.5, 1.0, 2.0, 10.0, 1e3)
#: Each step is also tried on the other's answers. Neither is 1, where a lost step would hide.
_STEPS = (0.4, 3.0)
#: A neighbour this near makes the inequalities nearly tight, so that a wrong factor shows.
_NEIGHBOUR = 1.05
#: The relative error that is let through: that of a good inner iteration, and the default tol.
_SLACK = 1e-6


class _Pair(NamedTuple):
    """y = prox(z, step), so b = (z − y)/step should be a subgradient at y."""

    z: Array
    step: float
    y: Array
    b: Array
    value: float | None

    @property
    def size(self) -> float:
        return EUCLIDEAN.norm(self.z) + EUCLIDEAN.norm(self.y)

    def __str__(self) -> str:
        return f"prox({_shown(self.z)}, {self.step:g}) = {_shown(self.y)}"


def _shown(x: Array) -> str:
    return np.array2string(x.ravel(), precision=7, threshold=8, separator=", ", max_line_width=200)


def counterexample(prox: Prox, value: Value, shape: Shape) -> str | None:
    """Calls of `prox`, with values, that no convex function could give; None if none is found."""

    def pair(z: Array, step: float) -> _Pair:
        y = prox(np.asarray(z), step)
        return _Pair(z, step, y, (z - y) / step, value(y))

    random = probes()
    previous: list[_Pair] = []
    for size, (step, other) in itertools.product(_SIZES, itertools.permutations(_STEPS)):
        with PrecisionWatch() as watch:
            first = pair(size * random.standard_normal(shape), step)
            near, again = pair(_NEIGHBOUR * first.z, step), pair(first.y + other * first.b, other)
        slack = max(_SLACK, 64 * EPS * watch.coarseness)
        if EUCLIDEAN.norm(again.y - first.y) > slack * (first.size + again.size + 1):
            return f"{first} and {again}, though the first makes y the answer to the second too"
        for one, two in itertools.permutations([first, near, *previous], 2):
            if found := _contradiction(one, two, slack):
                return found
        previous = [first]
    return None


def _contradiction(one: _Pair, two: _Pair, slack: float) -> str | None:
    move, error = two.y - one.y, slack * (one.size + two.size + 1)
    forces = EUCLIDEAN.norm(one.b) + EUCLIDEAN.norm(two.b)
    allowed = error * (forces + (EUCLIDEAN.norm(move) + error) / min(_STEPS))
    if (product := float(np.vdot(two.b - one.b, move))) < -allowed:
        return f"{one} and {two}, whose subgradients have ⟨b − b′, y − y′⟩ = {product:.3g} < 0"
    if one.value is None or two.value is None or not math.isfinite(one.value + two.value):
        return None
    least = one.value + float(np.vdot(one.b, move))
    if two.value < least - allowed - slack * (abs(one.value) + abs(two.value)):
        return (
            f"{one} implies f ≥ {least:.7g} at {_shown(two.y)}, where its value is {two.value:.7g}"
        )
    return None
