"""The laws of a linear oracle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from monotone.arrays import Array
from monotone.checker.mixtures import NOISIEST
from monotone.inheritance import is_ours
from monotone.sets.oracle import Flows, OracleSet
from monotone.testing.probe import Probe

#: A greedy oracle is right for many costs, so there are this many for each of the probe's points.
_COSTS_A_POINT = 12
#: Costs differ from the ones before by these shares. A better point most often lies nearby.
_NUDGES = (0.03, 0.3)


def _costs(probe: Probe) -> Iterator[Array]:
    for first in probe.points():
        yield first
        for number in range(1, _COSTS_A_POINT):
            noise = probe.point(float(abs(first).mean()))
            yield np.asarray(first + _NUDGES[number % 2] * noise if number % 3 else noise)


def check_oracle(probe: Probe, convex_set: OracleSet) -> None:
    """Check that no point which the oracle gives beats the one that it gave for other costs."""
    is_flow = isinstance(convex_set, Flows)
    asked = [abs(c) if is_flow else c for c in _costs(probe)]
    given = [probe.call(convex_set.argmin, c) for c in asked]
    costs, points = (np.reshape(side, (len(side), -1)) for side in (asked, given))
    # Entry [i, j] is how much more point i costs than point j does, for the costs of point i.
    products, sizes = costs @ points.T, abs(costs) @ abs(points).T
    regrets = np.diag(products)[:, None] - products
    excess = regrets / np.maximum(np.diag(sizes)[:, None] + sizes, 1e-300)
    own, other = np.unravel_index(np.argmax(excess), excess.shape)
    probe.require(
        excess[own, other] <= probe.tol,
        "minimising",
        f"its point for c has ⟨c, x⟩ = {products[own, own]:.9g}, but one that it gave for other "
        f"costs has only {products[own, other]:.9g}. Does it maximise, or stop at a good guess?",
        c=asked[own],
        x=given[own],
        better=given[other],
    )
    for c, x in list(zip(asked, given, strict=True))[::_COSTS_A_POINT]:
        again = probe.call(convex_set.argmin, c)
        probe.require(
            abs(again - x).max() <= NOISIEST * abs(points).max(),
            "repeatability",
            "it gave two points for the same c, so a certificate could not obtain them again.",
            c=c,
            x=x,
            again=again,
        )
        if not is_ours(type(convex_set), "contains"):
            probe.require(
                convex_set.contains(x, probe.tol * probe.space.norm(x)),
                "membership",
                "contains() refuses a point that the oracle gave.",
                c=c,
                x=x,
            )
