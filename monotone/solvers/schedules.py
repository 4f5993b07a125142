"""The inertial parameters α_k and β_k."""

from __future__ import annotations

from collections.abc import Callable

from monotone.arrays import as_number

Schedule = float | Callable[[int], float]


def as_schedule(value: Schedule, name: str) -> Schedule:
    """A number ≥ 0, or a function of k whose values are checked as they are used."""
    return value if callable(value) else as_number(value, name, minimum=0.0)


def value_at(schedule: Schedule, k: int, name: str) -> float:
    """The parameter of step k."""
    if callable(schedule):
        return as_number(schedule(k), f"{name} at k = {k}", minimum=0.0)
    return schedule
