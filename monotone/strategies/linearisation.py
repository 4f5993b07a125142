"""Newton directions for Robinson's normal map of a subproblem.

With y = J(z), the resolvent of B for the step t, the map is G(z) = F(y) + ρ(y − w) + (z − y)/t.
Its Jacobian is (M + ρ) D + (I − D)/t, where M = F′(y) and D = J′(z).
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.form.piecewise import Piecewise, piecewise
from monotone.linear.factorisation import affordable_system
from monotone.linear.low_rank import DiagonalPlusLowRank, low_rank_form
from monotone.linear.matrix import Matrix
from monotone.linear.scaling import is_stored
from monotone.linear.shelf import Factors, SetUp, is_same
from monotone.linear.systems import Border, ShiftedSystem, Solve, lu
from monotone.operators.maps import jacobian_of
from monotone.operators.saddle import share_jacobian
from monotone.spaces import EUCLIDEAN
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Subproblem
from monotone.strategies.differences import SMALL, Jacobians, columns, quotients
from monotone.strategies.opening import Opening
from monotone.triples import EpsEnlargement, forward_value

#: Up to this size, a Newton step costs little more than a first-order one.
TINY = 50


class _Inaccurate(Exception):
    """Factors without pivoting were not good enough."""


class Linearisation:
    """F′ at some recent point, with its factorisations."""

    def __init__(self, operator: Splitting, earlier: SetUp | None = None) -> None:
        """The set-up of an `earlier` run is used if its matrix turns out to be F′."""
        self.operator, self._earlier = operator, earlier
        #: The factors of the latest active set that a warm start has tried.
        self.factors: Factors | None = None
        self._is_stored = False
        self.matrix: Matrix | None = None
        self.system: ShiftedSystem | None = None
        #: The point at which F′ was taken, and whether F has since strayed from it.
        self.at: Array | None = None
        self.stale = True
        #: Whether to pivot, which is needed once λ is so large that quick factors fail.
        self.careful = False
        #: Whether F′ took many calls of F, so that it should serve for as long as it can.
        self.costly = False
        self._spent = 0.0
        self._step: Array | float = 1.0
        self._free: Array | None = None
        self._kept: tuple[Array, DiagonalPlusLowRank, Solve] | None = None

    @cached_property
    def jacobians(self) -> Jacobians:
        """The source of F′ where it is no stored matrix."""
        return Jacobians(self.operator)

    @cached_property
    def piecewise(self) -> Piecewise | None:
        """The problem as an affine map plus pieces, if F is piecewise linear and not affine."""
        return piecewise(self.operator.form)

    def open(self, start: Opening, subproblem: Subproblem) -> None:
        """Take F′ where a strategy begins."""
        self._step, self._kept = start.steps, None
        if self.stale:
            self.refresh(start.triple.y, forward_value(start.triple), subproblem)

    def open_stored(self) -> bool:
        """Take F′ if it is a stored matrix, which needs no point; and say whether it is."""
        if self._is_stored:
            return True
        operator = self.operator
        at = np.zeros(operator.shape)
        is_plain = operator.form.is_affine and operator.forward.domain is None
        matrix = (
            jacobian_of(operator.forward, at) if is_plain and operator.space == EUCLIDEAN else None
        )
        if matrix is None:
            return False
        earlier = self._earlier if self._earlier and is_same(self._earlier.matrix, matrix) else None
        if earlier is None and not is_stored(matrix):
            return False
        self._earlier, self._is_stored = None, True
        if self.at is None and earlier is not None:
            self.at, (self.matrix, self.system, self.factors) = at, earlier
            share_jacobian(operator.forward, earlier.matrix)
        elif self.at is None:
            self.at, self.matrix, self.system = at, matrix, affordable_system(matrix)
        return True

    def set_up(self) -> SetUp | None:
        """What would serve a run on other vectors."""
        if not self._is_stored or self.matrix is None or self.system is None:
            return self._earlier
        return SetUp(self.matrix, self.system, self.factors)

    def refresh(self, y: Array, force: Array, subproblem: Subproblem) -> None:
        """Take F′ at y, where F has the value `force`."""
        operator = self.operator
        self.stale = False
        if self.at is y or (self.at is not None and operator.form.is_affine):
            return
        matrix, self.costly = self.jacobians.at(
            y, reach_of(operator, self._step, force), subproblem
        )
        self.at, self.matrix, self.system, self._kept = y, matrix, affordable_system(matrix), None

    def warm_up_budget(self, triple: EpsEnlargement) -> float:
        """How many first-order iterations take as long as the Newton steps from here would.

        This is a model rather than a clock, so that one problem always gets the same answer.
        """
        if self.matrix is None or self.system is None:
            return 100.0
        normal = triple.v - forward_value(triple)
        slope = self.operator.form.terms.slope(triple.y + self._step * normal, self._step)
        form = None if slope is None else low_rank_form(slope)
        free = np.ones(normal.size, bool) if form is None else form.diagonal > 0
        count = np.count_nonzero(free)
        budget = 6 * self.system.cost(count / free.size).seconds / self._iteration_seconds()
        budget += 50 if free.size > TINY else 0
        # Each entry that has yet to change sides costs Newton's method a shortened step.
        unsettled = self._free is not None and 50 * np.count_nonzero(free != self._free) > count
        self._free = free
        return 5 * budget if unsettled else budget

    def _iteration_seconds(self) -> float:
        assert self.matrix is not None
        return 5e-5 + 1e-8 * self.matrix.shape[0] + 2e-10 * self.matrix.work

    def overspent(self) -> bool:
        """Whether the Newton steps so far cost as much as an interior-point solve would."""
        if self.system is None:
            return False
        return self._spent > 15 * (self.system.cost().seconds + 15 * self._iteration_seconds())

    def compare(self, before: EpsEnlargement, after: EpsEnlargement, gain: Array) -> None:
        """Mark F′ stale if it mispredicted a step by a real share of the `gain` that was sought."""
        if self.operator.form.is_affine or self.matrix is None:
            return
        change = forward_value(after) - forward_value(before)
        predicted = self.matrix.apply((after.y - before.y).ravel()).reshape(change.shape)
        share = 0.05 if self.costly else 1e-3
        norm, miss, root = self.operator.space.norm, change - predicted, np.sqrt(self._step)
        is_large = norm(root * miss) > share * norm(root * gain)
        self.stale = is_large and not self.operator.rounding.explains(after, norm(miss))

    def direction(
        self, triple: EpsEnlargement, weight: Array | float, error: Array, subproblem: Subproblem
    ) -> Array:
        """The Newton step in z against `error`. Factors are kept while the active set stands."""
        operator, evidence = self.operator, triple.evidence
        assert evidence is not None
        assert evidence.argument is not None
        z, step = evidence.argument, evidence.step
        slope = operator.form.terms.slope(z, step)
        if slope is None:
            size = float(np.abs(z).max()) or 1.0
            slope = quotients(lambda x: operator.resolve(x, step), z, triple.y, size)
        form = low_rank_form(slope)
        rhs = -error.ravel()
        rho, step = (np.broadcast_to(value, z.shape).ravel() for value in (weight, step))
        while form is not None:
            if not (
                self._kept and np.array_equal(self._kept[0], rho) and _same(form, self._kept[1])
            ):
                self._kept = None  # its memory is needed for the next factors
                solve = self._reduced(form, rho, step)
                if solve is None:
                    break
                self._kept = rho, form, solve
            try:
                return self._kept[2](rhs).reshape(z.shape)
            except _Inaccurate:
                self.careful, self._kept = True, None
        return self._unreduced(slope, rho, step, subproblem)(rhs).reshape(z.shape)

    def _reduced(self, slope: DiagonalPlusLowRank, rho: Array, step: Array) -> Solve | None:
        """Solve for dy = D dz on the entries that can move; the low rank of D becomes a border."""
        matrix, system = self.matrix, self.system
        if matrix is None or system is None:
            return None
        moving = slope.diagonal > 1e-12
        index, rank = np.flatnonzero(moving), slope.left.shape[1]
        diagonal = slope.diagonal[index]
        self._spent += system.cost(index.size / moving.size).seconds + 5 * self._iteration_seconds()
        self.operator.factor_seconds += system.cost(index.size / moving.size).seconds
        border = None
        if rank:
            if any(abs(factor[~moving]).sum() for factor in (slope.left, slope.right)):
                return None
            left, right = slope.left[index], slope.right[index]
            if sp.issparse(left):
                right = sp.diags(1 / diagonal) @ right
                border = Border(
                    sp.diags(-1 / (step[index] * diagonal)) @ left,
                    right,
                    -sp.identity(rank) - right.T @ left,
                )
            else:
                right = right / diagonal[:, None]
                border = Border(
                    left / (-step[index] * diagonal)[:, None], right, -np.eye(rank) - right.T @ left
                )
        shift = rho[index] + np.maximum(1 / diagonal - 1, 0.0) / step[index]
        try:
            solve = system.factor(shift, index, border, self.careful)
        except np.linalg.LinAlgError:
            if self.careful:
                raise
            self.careful = True
            solve = system.factor(shift, index, border, careful=True)

        def whole(rhs: Array) -> Array:
            dz, rest, size = np.zeros(rhs.size), rhs, np.linalg.norm(np.sqrt(step) * rhs)
            for _ in range(3):  # iterative refinement
                move = np.zeros(rhs.size)
                move[index] = solve(np.concatenate([rest[index], np.zeros(rank)]))[: index.size]
                part = move + step * (rest - matrix.apply(move) - rho * move)
                # What the solver left over shows as a gap between D dz and the move.
                slip = slope.apply(part) - move
                dz += part
                if np.linalg.norm(slip / np.sqrt(step)) <= 1e-3 * size:
                    return dz
                rest = slip / step - matrix.apply(slip) - rho * slip
            if self.careful:
                return dz
            raise _Inaccurate

        return whole

    def _unreduced(self, slope: Matrix, rho: Array, step: Array, subproblem: Subproblem) -> Solve:
        matrix, size = self.matrix, slope.shape[0]
        assert matrix is not None

        root = np.sqrt(step)

        def product(scaled: Array) -> Array:
            subproblem.tick()
            dz = root * scaled
            dy = slope.apply(dz)
            return np.asarray(root * (matrix.apply(dy) + rho * dy + (dz - dy) / step))

        if size <= SMALL and not matrix.remote:
            solve = lu(columns(product, size, subproblem))
            return lambda rhs: np.asarray(root * solve(root * rhs))
        jacobian = sla.LinearOperator((size, size), product, dtype=float)
        options = {"rtol": 1e-3, "restart": int(min(max(2e7 // size, 20), 200)), "maxiter": 5}
        return lambda rhs: np.asarray(root * sla.gmres(jacobian, root * rhs, **options)[0])


def reach_of(operator: Splitting, steps: Array | float, force: Array) -> float:
    """A length that is small beside a first-order step, for differences at a point near zero."""
    return 1e-3 * float(np.abs(operator.variable(steps * force)).max())


def _same(a: DiagonalPlusLowRank, b: DiagonalPlusLowRank) -> bool:
    if a.left.shape != b.left.shape or not np.array_equal(a.diagonal, b.diagonal):
        return False
    return not a.left.shape[1] or not (abs(a.left - b.left).sum() or abs(a.right - b.right).sum())
