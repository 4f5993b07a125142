"""For a saddle with bilinear coupling: Chambolle–Pock steps under Halpern's iteration."""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import Array, call
from monotone.atoms.terms import Terms
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix, StoredMatrix
from monotone.linear.scaling import equilibrate, is_stored
from monotone.linear.structured import Diagonal, MatrixProduct, SaddleMatrix
from monotone.operators.base import is_subdifferential
from monotone.operators.maps import LipschitzMap, is_affine, jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.spaces import EUCLIDEAN
from monotone.steps.splitting import Splitting, on_bounds
from monotone.strategies.base import Subproblem
from monotone.strategies.engines.base import Engine
from monotone.strategies.engines.restarts import Restarts
from monotone.strategies.opening import Opening
from monotone.triples import EpsEnlargement


class _Side:
    """One player's terms. An affine map with one slope throughout joins the resolvent."""

    def __init__(self, forward: LipschitzMap, backward: Terms, at: Array) -> None:
        self.forward, self.backward, self.shape = forward, backward, at.shape
        self.bounds = backward.intervals
        #: The step of each entry is this times a common number.
        self.metric: Array | float = 1.0
        self.slope = 0.0
        self.offset: Array = np.zeros(())
        self.jacobian = jacobian_of(forward, at) if is_affine(forward) else None
        self.explicit = True
        if isinstance(self.jacobian, Diagonal) and np.ptp(self.jacobian.entries) == 0:
            self.explicit, self.slope = False, float(self.jacobian.entries[0])
            self.offset = call(forward.__call__, np.zeros(at.shape)).ravel()

    def curvature(self) -> float | None:
        """A Lipschitz constant, in this side's metric, of what is left to take by gradient."""
        if not self.explicit:
            return 0.0
        if not is_subdifferential(self.forward) or self.forward.domain is not None:
            return None
        if self.jacobian is None:
            constant = self.forward.lipschitz
            return None if constant is None else constant * float(np.max(self.metric))
        root = Diagonal(np.sqrt(np.broadcast_to(self.metric, self.jacobian.shape[:1])))
        return MatrixProduct([root, self.jacobian, root]).lanczos_norm(20, 1e-2)

    def prepare(self, size: float, rho: float, w: Array) -> None:
        """Fix the step and the proximal term for the coming iterations."""
        self.keep = 1 / (1 + size * self.metric * (self.slope + rho))
        self.step = size * self.metric * self.keep
        self.pull = self.step * (rho * w - self.offset)

    def argument(self, x: Array, force: Array, sign: float) -> Array:
        """The resolvent's argument for a step from x against sign · force, which is overwritten."""
        if self.explicit:
            force += sign * call(self.forward.__call__, x.reshape(self.shape)).ravel()
        force *= -sign * self.step
        force += self.pull
        force += self.keep * x
        return force

    def resolve(self, argument: Array) -> Array:
        if np.ndim(self.step) and self.bounds is not None:
            return self.bounds.resolve(argument, self.step)
        return self.backward.resolve(argument.reshape(self.shape), float(self.step)).ravel()


class PrimalDual(Engine):
    """Restarted, reflected Halpern PDHG (Lu and Yang, 2024), balancing the two steps as it goes."""

    name = "primal–dual"

    @classmethod
    def fitting(cls, operator: Splitting, start: Opening) -> PrimalDual | None:
        """The engine, if the problem has the structure for it."""
        forward = operator.forward
        if not isinstance(forward, SaddleMap) or operator.space != EUCLIDEAN:
            return None
        halves = operator.form.terms.halves(forward.blocks)
        # This method needs A x and Aᵀ u one after the other, which doubles the trips.
        if halves is None or forward.matrix.remote:
            return None
        maps, points = (forward.primal, forward.dual), forward.blocks.split(start.triple.y)
        sides = [_Side(*terms) for terms in zip(maps, halves, points, strict=True)]
        coupling = forward.matrix
        if all(side.bounds for side in sides) and is_stored(coupling):
            coupling = _rescale(coupling, sides)
        first, second = sides[0].curvature(), sides[1].curvature()
        if first is None or second is None or not coupling.norm_estimate:
            return None
        return cls(operator, start, sides, (first, second), coupling)

    def __init__(
        self,
        operator: Splitting,
        start: Opening,
        sides: list[_Side],
        curvatures: tuple[float, float],
        scaled: Matrix,
    ) -> None:
        super().__init__(operator, start)
        assert isinstance(operator.forward, SaddleMap)
        self.matrix, self.cut = operator.forward.matrix, operator.forward.matrix.shape[1]
        self.sides, self.curvatures, self.norm = sides, curvatures, 1.01 * scaled.norm_estimate
        self.unmeasured: Matrix | None = scaled
        # Gradient steps leave less room for over-relaxation.
        self.reflection = 0.5 if any(curvatures) else 1.0
        self.balance = 1.0
        if start.metric.weights is not None and np.ndim(sides[0].metric) == 0:
            self.balance = math.sqrt(start.metric.weights[-1] / start.metric.weights[0])
        self.anchor = np.split(start.triple.y, [self.cut])
        self.point = [np.array(part) for part in self.anchor]
        self.restarts, self.age = Restarts(), 0

    def advance(self, subproblem: Subproblem, rho: float, count: int) -> EpsEnlargement:
        primal, dual = self.sides
        if self.unmeasured is not None and self.iterations >= 60:  # a long run repays a closer look
            self.norm, self.unmeasured = 1.01 * self.unmeasured.lanczos_norm(25, 1e-2), None
        sizes = [
            1 / (self.norm * weight + curvature)
            for weight, curvature in zip(
                (self.balance, 1 / self.balance), self.curvatures, strict=True
            )
        ]
        for side, size, w in zip(
            self.sides, sizes, np.split(subproblem.w, [self.cut]), strict=True
        ):
            side.prepare(size, rho, w)
        for remaining in reversed(range(count)):
            subproblem.tick()
            x, u = self.point
            first = primal.argument(x, self.matrix.apply_transpose(u), 1.0)
            new_x = primal.resolve(first)
            move_x = new_x - x
            second = dual.argument(u, self.matrix.apply(new_x + move_x), -1.0)
            new_u = dual.resolve(second)
            moves = [move_x, new_u - u]
            if not remaining:
                error = self._error(moves, sizes)
            self.age += 1
            for point, move, anchor in zip(self.point, moves, self.anchor, strict=True):
                move *= 1 + self.reflection
                point += move
                point -= anchor
                point *= self.age / (self.age + 1)
                point += anchor
        self.iterations += count
        self.operator.evaluations += count
        if self.restarts.due(error, count):
            self._restart([new_x, new_u])

        steps = Blocks.join(
            [np.broadcast_to(primal.step, x.shape), np.broadcast_to(dual.step, u.shape)]
        )
        if self.operator.form.terms.intervals is None:
            return self.operator.triple(Blocks.join([first, second]), steps)
        y = Blocks.join([new_x, new_u])
        return on_bounds(self.operator, y, rho * (subproblem.w - y), steps)

    def _lengths(self, moves: list[Array]) -> list[float]:
        pairs = zip(moves, self.sides, strict=True)
        return [math.sqrt(float(move @ (move / side.metric))) for move, side in pairs]

    def _error(self, moves: list[Array], sizes: list[float]) -> float:
        """The length of a step in the norm for which the method is nonexpansive."""
        first, second = self._lengths(moves)
        diagonal = first**2 / sizes[0] + second**2 / sizes[1]
        square = diagonal - 2 * float(moves[1] @ self.matrix.apply(moves[0]))
        if square < -1e-9 * diagonal:  # the estimate of the norm was too small
            self.norm *= 1.2
        return math.sqrt(abs(square))

    def _restart(self, point: list[Array]) -> None:
        first, second = self._lengths(
            [new - old for new, old in zip(point, self.anchor, strict=True)]
        )
        if first > 0 and second > 0:
            change = min(max(math.sqrt(second / first / self.balance), 0.1), 10.0)
            self.balance *= change
        self.anchor, self.point, self.age = point, [np.array(part) for part in point], 0


def _rescale(coupling: Matrix, sides: list[_Side]) -> Matrix:
    """Give each entry a step of its own, which bounds allow; return the coupling in that metric."""
    hessians = [
        s.jacobian if isinstance(s.jacobian, Diagonal | StoredMatrix) else None for s in sides
    ]
    scale = equilibrate(SaddleMatrix(coupling, *hessians))
    columns, rows = np.split(scale, [coupling.shape[1]])
    sides[0].metric, sides[1].metric = columns**2, rows**2
    return MatrixProduct([Diagonal(rows), coupling, Diagonal(columns)])
