"""The travel times of the Bureau of Public Roads."""

from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, as_point, as_real, describe, frozen
from monotone.errors import InputError, NonFiniteError
from monotone.labels import labelled
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.operators.maps import LipschitzMap
from monotone.sets.arguments import as_nonnegative, common_shape, fitted

#: A power below one has no slope at zero flow, so it is taken at this share of the capacity.
_LEAST_LOAD = 1e-12


def _as_column(value: Any, name: str) -> Array:
    array = as_nonnegative(value, name)
    array = array.squeeze() if array.size > 1 else array
    if array.ndim > 1:
        raise InputError(f"{name} has shape {array.shape}. Pass one number, or one for each link.")
    return array


@final
@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class BPR(LipschitzMap):
    """Each link takes the time free · (1 + b · (flow / capacity) ** power).

    Each argument is one number, or one for each link. With b = 0, power = 0 or an infinite capacity
    the time is constant. A negative flow counts as none.
    """

    free: Array
    capacity: Array
    b: Array
    power: Array

    @labelled(free="x", capacity="x", b="x", power="x")
    def __init__(self, free: Any, capacity: Any, b: Any = 0.15, power: Any = 4.0) -> None:
        limits = as_real(capacity, "capacity")
        is_unlimited = np.squeeze(limits == np.inf) if limits.size > 1 else limits == np.inf
        given = {
            "free": free,
            "capacity": np.where(limits == np.inf, 1.0, limits),
            "b": b,
            "power": power,
        }
        data = {name: _as_column(value, name) for name, value in given.items()}
        shape = common_shape(**data)
        data["capacity"] = frozen(np.where(is_unlimited, np.inf, data["capacity"]))
        congests = (data["free"] > 0) & (data["b"] > 0) & (data["power"] > 0)
        if (is_shut := congests & (data["capacity"] == 0)).any():
            raise InputError(
                f"capacity is 0 on link {int(np.argmax(is_shut))}, whose time would be infinite. "
                "Leave the link out, or give it b = 0 for a constant time."
            )
        # A constant time has the same formula, with nothing that could overflow or divide by zero.
        scale, exponent = np.where(congests, data["capacity"], 1.0), congests * data["power"]
        vars(self).update(data, shape=shape, _scale=scale, _exponent=exponent)

    def _load(self, x: Any) -> Array:
        flows = fitted(as_point(x), self.shape, "x")
        return np.asarray(np.maximum(flows, 0.0) / vars(self)["_scale"])

    def _delays(self, x: Any) -> Array:
        with np.errstate(over="ignore"):
            delays = self.free * self.b * self._load(x) ** vars(self)["_exponent"]
        if not np.isfinite(delays).all():
            raise NonFiniteError(f"The times of {self} overflow. Check the units of the capacity.")
        return np.asarray(delays)

    def __call__(self, x: Any) -> Array:
        return np.asarray(self.free + self._delays(x))

    def jacobian(self, x: Any) -> Matrix:
        scale, exponent = vars(self)["_scale"], vars(self)["_exponent"]
        load = np.maximum(self._load(x), _LEAST_LOAD * (exponent < 1))
        slopes = self.free * self.b * exponent / scale * load ** (exponent - 1)
        return Diagonal(np.ravel(slopes * (as_point(x) >= 0)))

    def objective(self, x: Any) -> float:
        """Beckmann's objective: the sum over the links of the integral of the time up to x."""
        flows, exponent = as_point(x), vars(self)["_exponent"]
        return float(np.sum(flows * (self.free + self._delays(x) / (exponent + 1))))

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"BPR({describe(self.free)})"
