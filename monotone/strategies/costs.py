"""A rough model of running time, to share work between first-order steps and factorisations.

It is a model rather than a clock, so that the same problem always gets the same answer.
"""

from __future__ import annotations

from monotone.linear.matrix import Matrix


def iteration_seconds(jacobian: Matrix) -> float:
    """The time of one first-order iteration on a problem with this Jacobian."""
    return 5e-5 + 1e-8 * jacobian.shape[0] + 2e-10 * jacobian.work
