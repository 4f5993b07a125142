"""All that the interior-point iteration asks of a cone, and the three cones that it knows.

A cone holds a slack s and its multiplier z, as flat arrays. Newton's equations for s ∘ z = μ e, in
the scaling of Nesterov and Todd, are Δz = aimed − Θ Δs. Each class handles many cones of one size.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from monotone.arrays import Array
from monotone.sets import PSDCone, SecondOrderCone
from monotone.sets.spectral import flip


class Cone(ABC):
    """Self-dual cones side by side."""

    #: The number of eigenvalues in all, and the identity e.
    degree: int
    identity: Array

    @abstractmethod
    def least(self, s: Array) -> Array:
        """For each entry, the least eigenvalue of the cone that it belongs to."""

    @abstractmethod
    def project(self, s: Array) -> Array:
        """The nearest point of the cones."""

    @abstractmethod
    def move_to(self, s: Array, z: Array) -> None:
        """Take the scaling at this interior pair, to which the other methods refer."""

    @abstractmethod
    def stiffness(self, ds: Array) -> Array:
        """Θ Δs."""

    @abstractmethod
    def aimed(self, target: float, ds: Array, dz: Array) -> Array:
        """The Δz for Δs = 0 that makes s ∘ z = `target` e − Δs ∘ Δz, for this earlier direction."""

    @abstractmethod
    def falls(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        """For each cone, the reciprocal of the step at which s leaves it, and that for z."""


class Orthant(Cone):
    """Nonnegative numbers."""

    def __init__(self, size: int) -> None:
        self.degree, self.identity = size, np.ones(size)

    def least(self, s: Array) -> Array:
        return s

    def project(self, s: Array) -> Array:
        return np.asarray(np.maximum(s, 0.0))

    def move_to(self, s: Array, z: Array) -> None:
        self.s, self.z, self.theta = s, z, z / s

    def stiffness(self, ds: Array) -> Array:
        return np.asarray(self.theta * ds)

    def aimed(self, target: float, ds: Array, dz: Array) -> Array:
        return np.asarray((target - ds * dz) / self.s - self.z)

    def falls(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        return -ds / self.s, -dz / self.z


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b)[:, None])


class SecondOrder(Cone):
    """Rows (t, u) with ‖u‖ ≤ t. The scaling W is η times the boost that takes e to w."""

    def __init__(self, count: int, length: int) -> None:
        self.shape, self.degree = (count, length), count
        self._head = np.eye(1, length)
        self._mirror = 2 * self._head - 1
        self.identity = np.tile(self._head[0], count)

    def _split(self, s: Array) -> tuple[Array, Array]:
        rows = s.reshape(self.shape)
        return rows[:, :1], np.sqrt(_dots(rows[:, 1:], rows[:, 1:]))

    def least(self, s: Array) -> Array:
        return np.repeat(np.subtract(*self._split(s)), self.shape[1])

    def project(self, s: Array) -> Array:
        return SecondOrderCone(axis=1).project(s.reshape(self.shape)).ravel()

    def _unit(self, s: Array) -> tuple[Array, Array]:
        """The rows with a determinant of one, and the root of the determinant that they had."""
        head, radius = self._split(s)
        if not (head > radius).all():
            raise np.linalg.LinAlgError("rounding has put a point on the edge of its cone")
        root = np.sqrt((head - radius) * (head + radius))
        return s.reshape(self.shape) / root, root

    @staticmethod
    def _boost(w: Array, x: Array) -> Array:
        inner = _dots(w[:, 1:], x[:, 1:])
        image = x + (x[:, :1] + inner / (1 + w[:, :1])) * w
        image[:, :1] = w[:, :1] * x[:, :1] + inner
        return np.asarray(image)

    def move_to(self, s: Array, z: Array) -> None:
        self._s, self._z, self.z = self._unit(s), self._unit(z), z
        (unit_s, root_s), (unit_z, root_z) = self._s, self._z
        self._w = (unit_s + self._mirror * unit_z) / np.sqrt(2 + 2 * _dots(unit_s, unit_z))
        self._back, self.eta = self._mirror * self._w, np.sqrt(root_s / root_z)
        self._scaled = self.eta * self._boost(self._w, z.reshape(self.shape))

    def stiffness(self, ds: Array) -> Array:
        rows, back = ds.reshape(self.shape), self._back
        return np.ravel((2 * _dots(back, rows) * back - self._mirror * rows) / self.eta**2)

    def rank_two(self) -> tuple[Array, Array]:
        """Rows a and c with Θ = I/η² + a aᵀ − c cᵀ."""
        head, radius = self._split(self._back)
        stretch = (head + radius) ** 2
        way = self._back * (1 - self._head) / np.where(radius > 0, radius, 1.0)
        growth = np.sqrt(np.maximum(stretch - 1, 0.0) / 2) / self.eta
        return growth * (self._head + way), growth / np.sqrt(stretch) * (self._head - way)

    def aimed(self, target: float, ds: Array, dz: Array) -> Array:
        a = self._boost(self._back, ds.reshape(self.shape))
        b, point = self._boost(self._w, dz.reshape(self.shape)), self._scaled
        wanted = -(a[:, :1] * b + b[:, :1] * a)
        wanted[:, :1] = target - _dots(a, b)
        head = _dots(self._mirror * point, wanted) / (self._s[1] * self._z[1])
        quotient = (wanted - head * point) / point[:, :1]
        quotient[:, :1] = head
        return np.ravel(self._boost(self._back, quotient) / self.eta) - self.z

    def _fall(self, at: tuple[Array, Array], move: Array) -> Array:
        head, radius = self._split(self._boost(self._mirror * at[0], move.reshape(self.shape)))
        return np.ravel((radius - head) / at[1])

    def falls(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        return self._fall(self._s, ds), self._fall(self._z, dz)


def symmetric(x: Array) -> Array:
    """The symmetric part of each matrix."""
    return np.asarray((x + flip(x)) / 2)


class Semidefinite(Cone):
    """Symmetric matrices, stored whole. R⁻¹ S R⁻ᵀ and Rᵀ Z R are one diagonal matrix."""

    def __init__(self, count: int, side: int) -> None:
        self.shape, self.degree = (count, side, side), count * side
        self.identity = np.tile(np.eye(side).ravel(), count)

    def least(self, s: Array) -> Array:
        values = np.linalg.eigvalsh(s.reshape(self.shape))
        return np.repeat(values[:, 0], math.prod(self.shape[1:]))

    def project(self, s: Array) -> Array:
        return PSDCone().project(s.reshape(self.shape)).ravel()

    def move_to(self, s: Array, z: Array) -> None:
        of_s, of_z = (np.linalg.cholesky(x.reshape(self.shape)) for x in (s, z))
        left, self._values, right = np.linalg.svd(flip(of_z) @ of_s)
        self._root = np.sqrt(self._values)[:, None, :]
        #: R, with Θ⁻¹ X = R Rᵀ X R Rᵀ; and R⁻ᵀ.
        self.factor, self._dual = of_s @ flip(right) / self._root, of_z @ left / self._root
        self.z = z

    def _scaled(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        pairs = (self._dual, ds), (self.factor, dz)
        first, second = (flip(by) @ x.reshape(self.shape) @ by for by, x in pairs)
        return first, second

    def _unscaled(self, core: Array) -> Array:
        return symmetric(self._dual @ core @ flip(self._dual)).ravel()

    def stiffness(self, ds: Array) -> Array:
        return self._unscaled(flip(self._dual) @ ds.reshape(self.shape) @ self._dual)

    def aimed(self, target: float, ds: Array, dz: Array) -> Array:
        wanted = target * np.eye(self.shape[1]) - symmetric(np.matmul(*self._scaled(ds, dz)))
        means = (self._values[:, :, None] + self._values[:, None, :]) / 2
        return np.asarray(self._unscaled(wanted / means) - self.z)

    def falls(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        both = np.array(self._scaled(ds, dz)) / self._root / flip(self._root)
        of_s, of_z = -np.linalg.eigvalsh(both)[..., 0]
        return of_s, of_z
