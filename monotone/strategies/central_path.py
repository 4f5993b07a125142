"""Follow the central path, and turn its points into triples on the boundary."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import least
from monotone.form.piecewise import piecewise
from monotone.linear.factorisation import affordable_system
from monotone.linear.matrix import Matrix
from monotone.linear.scaling import equilibrate
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.steps.splitting import on_bounds
from monotone.strategies.barrier import Equations, Layout, Newton, Point, residuals
from monotone.strategies.base import Subproblem
from monotone.strategies.expansion import Expansion
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.opening import Opening
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement

_ITERATIONS = 150
_PATIENCE = 12
_FAR = 1e4
_BREAKDOWN = (np.linalg.LinAlgError, *OVERFLOW)


class _Aim:
    """The subproblem with λ = 1/ρ."""

    def __init__(self, subproblem: Subproblem, rho: float, expansion: Expansion) -> None:
        self.subproblem, self._rho = subproblem, rho
        self.rho, self._centre = expansion.proximal_weights(rho), expansion.variables(subproblem.w)

    def pull(self, y: Array) -> Array:
        """The proximal term, in the expansion's variables."""
        return np.asarray(self.rho * (y - self._centre))

    def wanted(self, own: Array) -> Array:
        """The v with which this point of the problem's own would solve the subproblem."""
        return np.asarray(self._rho * (self.subproblem.w - own))


class CentralPath:
    """The interior-point iteration for one operator, run afresh for each subproblem.

    Its y are flat, and in the variables of the :class:`Expansion`.
    """

    def __init__(self, model: Linearisation, start: Opening, centre: Array, cold: bool) -> None:
        """If `cold`, the first path is begun without trying the last triple's active set."""
        self._cold = cold
        assert model.matrix is not None
        assert model.system is not None
        assert model.operator.form.terms.pieces is not None
        self.operator, self.model, self.start = model.operator, model, start.triple
        self.step, self.steps = least(start.steps), start.steps
        pieces, matrix, system = model.operator.form.terms.pieces, model.matrix, model.system
        #: What is left of F, where its bends have become pieces.
        self.straight: LipschitzMap | None = None
        if (view := piecewise(self.operator.form)) is not None:
            slopes = jacobian_of(view.forward, start.triple.y)
            if slopes is not None and (factors := affordable_system(slopes)) is not None:
                self.straight, pieces, matrix, system = view.forward, view.pieces, slopes, factors
        self.has_one_jacobian = self.operator.form.is_affine or self.straight is not None
        self.affine = self.has_one_jacobian and self.operator.forward.domain is None
        self.expansion = Expansion(pieces)
        self.layout = Layout(self.expansion.bounds)
        matrix, system = self.expansion.linearised(matrix, system)
        self.scale, self.seconds = self._units(matrix, centre), system.cost().seconds
        if self.operator.form.is_lifted or self.expansion.links is not None:
            self.steps = self.operator.form.terms.levelled(self.scale[: self.expansion.size] ** 2)
        self.equations = Equations(self.layout, matrix, system, self.scale)
        self.first_residual = self.operator.space.norm(start.triple.v)

    def triples(self, subproblem: Subproblem, rho: float) -> Iterator[EpsEnlargement]:
        """Ever better triples for the subproblem with λ = 1/ρ."""
        self.equations.careful = False
        cold, self._cold = self._cold, False
        aim = _Aim(subproblem, rho, self.expansion)
        is_all_in_sight = self.layout.sums is None and not self.expansion.hidden
        if subproblem.previous is not None and is_all_in_sight and not cold:
            with contextlib.suppress(*_BREAKDOWN):
                yield from self._pivot(aim, subproblem.previous[1])
        self.equations.careful = False
        with contextlib.suppress(*_BREAKDOWN):
            yield from self._follow(aim)

    def _units(self, matrix: Matrix, centre: Array) -> Array:
        forward, expansion = self.operator.forward, self.expansion
        cut = forward.matrix.shape[1] if isinstance(forward, SaddleMap) else expansion.size
        if cut == expansion.size and not expansion.hidden:
            return equilibrate(matrix)
        # The opening is in the wrong units too, so the data are taken elsewhere if F allows.
        for at in (np.zeros(self.layout.size), expansion.variables(centre)):
            with contextlib.suppress(*OVERFLOW):
                return expansion.units(matrix, self._force(at), cut)
        return expansion.units(matrix, self._force(expansion.variables(self.start.y)), cut)

    def _value(self, y: Array) -> Array:
        return self.operator.evaluate(self._inside(y))

    def _force(self, y: Array) -> Array:
        value = self._value(y) if self.straight is None else self.straight(self._inside(y))
        return self.expansion.force(y, value.ravel())

    def _inside(self, y: Array) -> Array:
        """The problem's own point, in its shape, and where a nonlinear F is sure to exist."""
        if self.affine:
            return self.expansion.point(y).reshape(self.operator.shape)
        bounded = np.where(self.layout.inverted, y, y.clip(*self.layout.domain))
        return self.operator.into_domain(self.expansion.point(bounded).reshape(self.operator.shape))

    def _relinearise(self, subproblem: Subproblem, y: Array, force: Array) -> None:
        if not self.has_one_jacobian:
            value = self.expansion.value(y, force)
            self.model.refresh(self._inside(y), value.reshape(self.operator.shape), subproblem)
            assert self.model.matrix is not None
            if self.model.system is None:
                raise np.linalg.LinAlgError("the Jacobian no longer fits in memory")
            both = self.expansion.linearised(self.model.matrix, self.model.system)
            self.equations.matrix, self.equations.system = both

    def _rough_start(self, aim: _Aim) -> tuple[Array, Array]:
        """The opening's point and its force; or the centre's, if the opening has run far off."""
        y, centre = (
            np.where(self.layout.inverted, 0.0, self.expansion.variables(at))
            for at in (self.start.y, aim.subproblem.w)
        )
        y, centre = y.clip(*self.layout.domain), centre.clip(*self.layout.domain)
        force = self._force(y)
        with contextlib.suppress(*OVERFLOW):
            other = self._force(centre)
            if np.linalg.norm(force * self.scale) > _FAR * np.linalg.norm(other * self.scale) > 0:
                return centre, other
        return y, force

    def _first_point(self, aim: _Aim) -> Point:
        """After Mehrotra: a least-squares point, with slacks and multipliers pushed well inside."""
        layout, scale, bounds = self.layout, self.scale, self.layout.bounds
        y, force = self._rough_start(aim)
        force, rho = force + aim.pull(y), aim.rho
        p = np.where(layout.inverted, -force, y).clip(bounds.lower, bounds.upper)
        unit = np.where(layout.inverted, 1 / scale, scale)[layout.entry]
        nu = np.zeros(0 if layout.sums is None else layout.sums.shape[0])
        slack = layout.sign * (p[layout.entry] - layout.bound)
        if not layout.entry.size:
            return Point(y, p, slack, slack, nu)

        # A spring of unit stiffness, in equilibrated units, ties each bounded entry to its place.
        bounded = layout.gather(np.ones(slack.size)) > 0
        self.equations.factor(rho + np.maximum(bounded, 1e-8 if self.affine else 1e-2) / scale**2)
        rhs = -force - np.where(layout.inverted, p, 0.0)
        rest = nu if layout.sums is None else bounds.totals - layout.sums @ y
        move, nu = self.equations.solve(rhs, rest, 0)
        shift = np.where(layout.inverted, bounded * move / scale**2, move)
        normal = np.where(layout.inverted, move, move / scale**2)
        s = (slack + layout.sign * shift[layout.entry]) / unit
        z = -layout.sign * normal[layout.entry] * unit
        size = max(float(np.abs(move / scale).max()), float(np.abs(y / scale).max()) * 1e-3) or 1.0
        if self.affine:
            # A bound that is far away would drag every other multiplier up with it.
            near = s <= max(_FAR * size, s.min())
            s = s + max(-1.5 * s.min(), 0.0) + 1e-2 * size
            z = z + max(-1.5 * z[near].min(), 0.0) + 1e-2 * size
            product = s[near] @ z[near]
            s, z = s + 0.5 * product / z[near].sum(), z + 0.5 * product / s[near].sum()
            z = np.where(near, z, s[near] @ z[near] / near.sum() / s)
            return Point(y + move, p + shift, s * unit, z / unit, nu)

        # A nonlinear F may exist only within the bounds, so start there and stay there.
        size = float(np.abs(move / scale).mean()) + float(np.abs(y / scale).mean()) or 1.0
        margin = np.minimum(
            size * np.where(layout.inverted, 1 / scale, scale), (bounds.upper - bounds.lower) / 4
        )
        p = p.clip(bounds.lower + margin, bounds.upper - margin)
        y = np.where(layout.inverted, 0.0, p)
        s = layout.sign * (p[layout.entry] - layout.bound)
        size = max(size, float(np.abs(self._force(y) * scale).mean()))
        return Point(y, p, s, size * np.minimum(1.0, size * unit / s) / unit, 0 * nu)

    def _infeasibility(self, parts: tuple[Array, Array, Array, Array]) -> float:
        residual, row_gap, slack_gap, sum_gap = parts
        unit = np.where(self.layout.inverted, self.scale, 1 / self.scale)[self.layout.entry]
        scaled = (
            residual * self.scale,
            row_gap / self.scale,
            slack_gap * unit,
            sum_gap / self.scale.mean(),
        )
        return math.sqrt(sum(float(part @ part) for part in scaled))

    def _follow(self, aim: _Aim) -> Iterator[EpsEnlargement]:
        layout, subproblem = self.layout, aim.subproblem
        count = max(layout.entry.size, 1)
        point = self._first_point(aim)
        force, first = self._force(point.y), float(point.s @ point.z) / count
        record = error = math.inf
        active = tried = np.zeros(0, bool)
        idle = 0
        for _ in range(_ITERATIONS):
            subproblem.tick()
            self._relinearise(subproblem, point.y, force)
            newton = Newton(self.equations, point, force + aim.pull(point.y), aim.rho)
            self.operator.factor_seconds += self.seconds
            products = point.s * point.z
            mu = float(products.sum()) / count
            late = mu <= 1e-6 * first
            predictor = newton.direction(-products, 4 if late else 0)
            length = min(point.room(predictor), 1.0)

            if late:
                # Tapia's indicator: at an active bound, the predictor wipes out the slack.
                guess = predictor.s / point.s < predictor.z / point.z
                reach = 1.0 if length > 0.5 else length
                triple = self._triple(aim, point.y + reach * predictor.y, guess)
                before, error = error, float(np.linalg.norm(triple.v - aim.wanted(triple.y)))
                yield triple
                steady, active = np.array_equal(guess, active), guess
                # Without strict complementarity the path closes in only linearly.
                if (
                    steady
                    and error > 0.1 * before
                    and layout.sums is None
                    and not np.array_equal(guess, tried)
                ):
                    tried, careful = guess, self.equations.careful
                    with contextlib.suppress(*_BREAKDOWN):
                        yield from self._polish(aim, point.y, guess, rounds=1)
                    self.equations.careful = careful
                    newton = Newton(self.equations, point, force + aim.pull(point.y), aim.rho)

            ahead = point.moved(predictor, length)
            reached = float(ahead.s @ ahead.z) / count
            centring = (
                min(max((reached / mu) ** 3, 1e-8 if self.affine else 1e-3), 1.0) if mu else 0.0
            )
            change = centring * mu - products - min(1.0, 3 * length) * predictor.s * predictor.z
            corrector = newton.direction(change, 4 if late else 2)
            length = min(point.room(corrector) * (1 - min(max(centring, 1e-3), 1e-2)), 1.0)
            gaps = newton.residual, newton.row_gap, newton.slack_gap, newton.sum_gap
            infeasibility = self._infeasibility(gaps)
            limit = max(infeasibility, math.sqrt(mu * count))
            point, force = self._advance(aim, point, corrector, length, limit)

            merit = max(mu, 1e-150) * max(infeasibility, 1e-12 * math.sqrt(first), 1e-150)
            record, idle = (merit, 0) if merit < 0.7 * record else (record, idle + 1)
            if idle > _PATIENCE or not 1e-36 * first <= mu <= 1e15 * first:
                return

    def _advance(
        self, aim: _Aim, point: Point, direction: Point, length: float, limit: float
    ) -> tuple[Point, Array]:
        """Step along `direction`, less far if a nonlinear F would undo the gain."""
        for _ in range(20):
            trial = point.moved(direction, length)
            if self.affine:
                return trial, self._force(trial.y)
            with contextlib.suppress(*OVERFLOW):
                force = self._force(trial.y)
                gaps = residuals(self.layout, trial, force + aim.pull(trial.y))
                if self._infeasibility(gaps) <= (1 - 0.01 * length) * limit:
                    return trial, force
            length *= 0.5
        raise np.linalg.LinAlgError("no step along the central path lowered the residual")

    def _snapped(self, y: Array, active: Array) -> tuple[Array, Array, Array]:
        """y put on an active set; which entries that pins; and b where it is the one pinned."""
        layout = self.layout
        held = layout.gather(active) > 0
        edge = np.where(layout.bounds.lower == layout.bounds.upper, layout.bounds.lower, 0.0)
        edge[layout.entry[active]] = layout.bound[active]
        pinned = layout.fixed | np.where(layout.inverted, layout.rows & ~held, held)
        y = np.where(pinned, np.where(layout.inverted, 0.0, edge), y)
        return y, pinned, np.where(layout.inverted, edge, 0.0)

    def _triple(self, aim: _Aim, y: Array, active: Array) -> EpsEnlargement:
        operator, layout = self.operator, self.layout
        y = self._snapped(y, active)[0].clip(*layout.domain)
        # A multiplier of the wrong sign would claim the row's other bound.
        wrong = active & layout.inverted[layout.entry] & (layout.sign * y[layout.entry] > 0)
        y[layout.entry[wrong]] = 0.0
        own = self.expansion.point(y).reshape(operator.shape)
        if operator.form.terms.intervals is not None:
            return on_bounds(operator, own, aim.wanted(own), self.steps)
        return operator.triple(own + self.steps * (aim.wanted(own) - self._value(y)), self.steps)

    def _polish(self, aim: _Aim, y: Array, active: Array, rounds: int) -> Iterator[EpsEnlargement]:
        """Solve the equations of an active set, and correct the set by what they then violate."""
        layout, subproblem, none = self.layout, aim.subproblem, np.zeros(0)
        for _ in range(rounds):
            subproblem.tick()
            y, pinned, normal = self._snapped(y, active)
            if not self.affine:
                self._relinearise(subproblem, y, self._force(y))
            self.equations.factor(aim.rho + 1e30 * pinned / self.scale**2)
            before = math.inf
            for _ in range(8):
                pull = -self._force(y) - aim.pull(y)
                rest = np.where(pinned, 0.0, pull - normal)
                size = float(np.linalg.norm(rest * self.scale))
                if not 0 < size < 0.5 * before:
                    break
                y, before = y + ~pinned * self.equations.solve(rest, none, 2)[0], size
            triple = self._triple(aim, y, active)
            yield triple
            value = np.where(layout.inverted, pull, y)[layout.entry]
            force = np.where(layout.inverted, y, pull)[layout.entry]
            guess = np.where(
                active, layout.sign * force < 0, layout.sign * (value - layout.bound) < 0
            )
            if np.array_equal(guess, active):
                return
            active = guess

    def _pivot(self, aim: _Aim, earlier: EpsEnlargement) -> Iterator[EpsEnlargement]:
        """Try the active set of an earlier answer, and its neighbours, before starting cold."""
        layout, y = self.layout, self.expansion.variables(earlier.y)
        at = y[layout.entry]
        active = np.where(layout.inverted[layout.entry], layout.sign * at < 0, at == layout.bound)
        return self._polish(aim, y, active, rounds=5)
