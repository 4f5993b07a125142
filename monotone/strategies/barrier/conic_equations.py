"""Newton's equations where B has second-order or semidefinite cones too.

A second-order cone's Θ is a diagonal and two outer products, each of which becomes one more unknown
of a sparse system. A semidefinite block is eliminated, and leaves its Schur complement there.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import Array
from monotone.linear.deadline import require_time
from monotone.linear.factorisation import memory_allowance
from monotone.linear.matrix import Matrix
from monotone.linear.pattern import Pattern
from monotone.linear.structured import triplets
from monotone.linear.systems import Cost, ShiftedSystem, Solve, dense_cost, lu
from monotone.strategies.barrier.complements import Complement
from monotone.strategies.barrier.cones import SecondOrder
from monotone.strategies.barrier.equations import Equations
from monotone.strategies.base import Stalled

#: A system this small, or with this share of its entries filled, is factorised as a dense one.
_SMALL, _FULL = 100, 0.2
#: The Krylov method's relative error, and the most vectors that it keeps.
_KRYLOV_ERROR, _KRYLOV_VECTORS = 1e-9, 300
#: The share by which a complement's diagonal is raised, so that rounding leaves it definite.
_LAST_DIGITS = 1e-15
#: The bytes that each entry of a complement takes, with its places in the whole.
_ENTRY_BYTES = 100.0


class _Places(NamedTuple):
    """Where the values go: in a sparse pattern, or in a flat dense matrix."""

    pattern: Any
    #: The values of F′, and the places of those that change and of the diagonal.
    base: Array
    changing: Array
    diagonal: Array


class ConicEquations(Equations):
    """The unknowns that are kept are the coordinates in a `basis`, and then the added ones."""

    def relinearise(self, matrix: Matrix, system: ShiftedSystem) -> None:
        layout, whole = self.layout, matrix.explicit()
        entries = sp.csr_array(whole)
        self._product = entries.__matmul__ if sp.issparse(whole) else matrix.apply
        self._rounds = [
            (block.entries, cone)
            for block, cone in zip(layout.blocks, layout.cones[1:], strict=True)
            if isinstance(cone, SecondOrder)
        ]
        is_plain = ~layout.fixed[: layout.width]
        for block, _, _ in layout.matrices():
            is_plain[block.entries] = False
        self._is_plain, self._plain = is_plain, np.flatnonzero(is_plain)
        self._complements = [
            Complement(b, cone, entries, is_plain) for b, cone, _ in layout.matrices()
        ]
        self._basis: Any = None
        if not is_plain.all():
            own = sp.csr_array(sp.identity(layout.width))[self._plain]
            self._basis = sp.csr_array(sp.vstack([own, *(c.skew_basis for c in self._complements)]))
            self._across = sp.csr_array(self._basis.T)
            entries = sp.csr_array(self._basis @ entries @ self._across)
        self._kept, self._position = entries.shape[0], np.cumsum(is_plain) - 1
        self._fixed = triplets(entries)
        self._arranged: _Places | None = None
        self._size = self._kept + sum(2 * cone.degree for _, cone in self._rounds)
        count = sum(part.neighbours.size * part.neighbours.shape[1] for part in self._complements)
        self._is_dense = self._size <= _SMALL or entries.nnz + count > _FULL * self._size**2
        own = dense_cost(self._size, 0)
        if not self._is_dense:
            fits = _ENTRY_BYTES * count <= memory_allowance()
            own = self._places.pattern.cost if fits else Cost(math.inf, math.inf)
        self._own_cost = own._replace(bytes=own.bytes + _ENTRY_BYTES * count)
        self.cost = self._cost(None)
        self.is_direct = all(complement.is_exact for complement in self._complements)

    def _cost(self, given: Array | None) -> Cost:
        parts = self._own_cost, *(part.cost(given) for part in self._complements)
        return Cost(sum(part.seconds for part in parts), sum(part.bytes for part in parts))

    @property
    def _places(self) -> _Places:
        self._arranged = self._arranged or self._arrange()
        return self._arranged

    def _arrange(self) -> _Places:
        fixed, size, rows, columns, signs = self._fixed, self._kept, [], [], []
        for entries, cone in self._rounds:
            own = self._position[entries].ravel()
            for sign in (-1.0, 1.0):
                added = np.repeat(size + np.arange(cone.degree), entries.shape[1])
                rows += [own, added]
                columns += [added, own]
                signs += [np.ones(own.size), np.full(own.size, sign)]
                size += cone.degree
        for complement in self._complements:
            pairs = self._position[complement.neighbours]
            rows.append(np.repeat(pairs, pairs.shape[1], axis=1).ravel())
            columns.append(np.tile(pairs, pairs.shape[1]).ravel())
            signs.append(np.ones(rows[-1].size))
        changing = np.concatenate(rows), np.concatenate(columns), np.concatenate(signs)
        if self._is_dense:
            base = np.bincount(fixed[0] * np.int64(size) + fixed[1], fixed[2], size**2)
            return _Places(
                None, base, changing[0] * size + changing[1], np.arange(size) * (size + 1)
            )
        # The signs stand in for the values, to show which rows make the matrix symmetric.
        weight = np.abs(fixed[2]).max(initial=1.0)
        i, j, values = map(
            np.concatenate, zip(fixed, (*changing[:2], weight * changing[2]), strict=True)
        )
        pattern = Pattern(
            sp.csr_array((values, (i, j)), (size, size)), symmetrisable=_pairs_up(fixed)
        )
        base = np.bincount(pattern.places(*fixed[:2]), fixed[2], pattern.matrix.nnz)
        return _Places(pattern, base, pattern.places(*changing[:2]), pattern.diagonal)

    def _changing(self, shift: Array) -> tuple[Array, Array]:
        """The diagonal, and the other values that change from step to step."""
        values, diagonal = [], np.array(shift)
        for entries, cone in self._rounds:
            up, down = map(np.ravel, cone.rank_two())
            values += [up, -up, down, down]
            diagonal[entries] += 1 / cone.eta**2
            self._weight[entries] /= 1 + self.scale[entries] ** 2 * (up**2).reshape(entries.shape)
        values += [part.factor(self._given, shift).ravel() for part in self._complements]
        own = diagonal if self._basis is None else self._basis.power(2) @ diagonal
        return np.concatenate([own, np.ones(self._size - self._kept)]), np.concatenate(values)

    def _factors(self, shift: Array) -> Solve:
        cost = self._cost(self._given)
        if cost.bytes > memory_allowance():
            raise Stalled("the Schur complement for so short a step would not fit in memory")
        require_time(cost.seconds)
        places, (diagonal, changing) = self._places, self._changing(shift)
        values = places.base + np.bincount(places.changing, changing, places.base.size).astype(
            float
        )
        values[places.diagonal] += diagonal + _LAST_DIGITS * values[places.diagonal]
        if places.pattern is not None:
            core = places.pattern.factor(values)
        else:
            core = _dense_solver(values.reshape(self._size, self._size))

        def kept(rhs: Array) -> Array:
            own = rhs if self._basis is None else self._basis @ rhs
            move = core(np.concatenate([own, np.zeros(self._size - self._kept)]))[: self._kept]
            return np.asarray(move if self._basis is None else self._across @ move)

        def direct(rhs: Array) -> Array:
            rest = np.array(rhs)
            for part in self._complements:
                rest -= part.passed_on(rhs)
            move = kept(rest)
            for part in self._complements:
                part.fill_in(rhs, move)
            return move

        return direct if self.is_direct else lambda rhs: self._iterated(direct, rhs)

    def _iterated(self, direct: Solve, rhs: Array) -> Array:
        """GMRES, on what the eliminations leave out of F′."""
        unit, size = self.scale[: rhs.size], rhs.size

        def product(scaled: Array) -> Array:
            left_out = np.sum(
                [part.left_out @ (unit * scaled) for part in self._complements], axis=0
            )
            return np.asarray(scaled + direct(left_out) / unit)

        system, first = sla.LinearOperator((size, size), product, dtype=float), direct(rhs) / unit
        options = {"rtol": _KRYLOV_ERROR, "restart": min(size, _KRYLOV_VECTORS), "maxiter": 1}
        return np.asarray(unit * sla.gmres(system, first, **options)[0])

    def _left(self, rhs: Array, move: Array) -> Array:
        left = super()._left(rhs, move)
        for entries, cone in self._rounds:
            left[entries] -= cone.stiffness(move[entries]).reshape(entries.shape)
        for part in self._complements:
            part.absorb(left)
        return left

    def multipliers(self, aimed: Array, ds: Array, dy: Array, residual: Array) -> Array:
        dz = super().multipliers(aimed, ds, dy, residual)
        if self._complements:
            # Θ would magnify the rounding in Δy, so these come from the balance of forces.
            balance = self.layout.spread(residual + self.apply(dy) + self._given * dy)
            for _, _, at in self.layout.matrices():
                dz[at] = balance[at]
        return dz


def _pairs_up(entries: tuple[Array, Array, Array]) -> bool:
    """Whether each entry is as large as its mirror image, which added values could hide."""
    rows, columns, values = entries
    size = max(rows.max(initial=0), columns.max(initial=0)) + 1
    sizes = sp.csr_array((abs(values), (rows, columns)), (size, size))
    return bool(abs(sizes - sizes.T).sum() <= 1e-12 * sizes.sum())


def _dense_solver(entries: Array) -> Solve:
    """L U with pivoting, which needs the rows in like units."""
    if not entries.size:
        return np.array
    unit = 1 / np.sqrt(np.abs(entries).max(axis=1))
    solve = lu(unit[:, None] * entries * unit)
    return lambda rhs: np.asarray(unit * solve(unit * rhs))
