"""One problem as the interior-point iteration sees it: its unknowns, their units, and the force."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from monotone.arrays import Array
from monotone.form.conic import ConeBlock
from monotone.linear.factorisation import affordable_system
from monotone.linear.matrix import Matrix
from monotone.linear.scaling import equilibrate
from monotone.operators.lagrange import LagrangeMap
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.operators.saddle import SaddleMap
from monotone.steps.splitting import on_bounds
from monotone.strategies.barrier.conic_equations import ConicEquations
from monotone.strategies.barrier.equations import Equations
from monotone.strategies.barrier.expansion import Expansion
from monotone.strategies.barrier.layout import Layout
from monotone.strategies.base import Subproblem
from monotone.strategies.linearisation import Linearisation
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement


class Field:
    """Its y are flat: those of the :class:`Expansion`, and then the forces of the kinks."""

    def __init__(self, model: Linearisation, near: Sequence[Array], steps: Array | float) -> None:
        """`near` holds points at which F may exist, and `steps` suit B's resolvent."""
        self.operator, self.model, form = model.operator, model, model.operator.form
        assert model.matrix is not None
        assert model.system is not None
        assert form.conic is not None
        (pieces, cones), matrix, system = form.conic, model.matrix, model.system
        #: What is left of F, where its bends have become pieces.
        self._straight: LipschitzMap | None = None
        if (view := model.piecewise) is not None:
            slopes = jacobian_of(view.forward, near[-1])
            if slopes is not None and (factors := affordable_system(slopes)) is not None:
                self._straight, pieces, matrix, system = view.forward, view.pieces, slopes, factors
        self.has_one_jacobian = form.is_affine or self._straight is not None
        self.is_affine = self.has_one_jacobian and form.forward.domain is None
        self.expansion = expansion = Expansion(pieces)
        linear = form.forward.linear if isinstance(form.forward, LagrangeMap) else form.forward
        cut = linear.matrix.shape[1] if isinstance(linear, SaddleMap) else expansion.size
        self.layout = layout = Layout(expansion.bounds, cones, expansion.sides(cut))
        matrix, system = expansion.linearised(matrix, system)
        self._offset: Array | None = None
        scale = _levelled(self._units(matrix, cut, near), cones)
        self.scale, self.steps = np.concatenate([scale, 1 / scale[layout.kinks]]), steps
        self.slack_scale = self.scale[layout.entry]
        if form.is_lifted or expansion.links is not None or cones:
            self.steps = form.terms.levelled(scale[: expansion.size] ** 2)
        self.equations = (ConicEquations if cones else Equations)(
            layout, self.scale, matrix, system
        )
        #: Whether F only couples the two sides, as in an LP, so that each can take its own step.
        self.is_bilinear = self.is_affine and self._only_couples()
        if self.is_affine:
            self._offset = self.exact_force(np.zeros(layout.size))

    def _units(self, matrix: Matrix, cut: int, near: Sequence[Array]) -> Array:
        expansion, layout = self.expansion, self.layout
        if cut == layout.width:
            return equilibrate(matrix)
        # The opening is in the wrong units too, so the data are taken elsewhere if F allows.
        *others, last = np.zeros(layout.size), *map(self.variables, near)
        for at in others:
            with contextlib.suppress(*OVERFLOW):
                return expansion.units(matrix, self._own_force(at), cut)
        return expansion.units(matrix, self._own_force(last), cut)

    def _only_couples(self) -> bool:
        probe, sides = np.cos(np.arange(self.layout.size)), self.layout.sides
        return bool(sides.all()) and not any(
            self.equations.apply(probe * own)[own].any() for own in (sides > 0, sides < 0)
        )

    def variables(self, point: Array) -> Array:
        """A y for one of the problem's own points. What that does not tell is zero."""
        return self.padded(self.expansion.variables(point))

    def padded(self, values: Array) -> Array:
        """`values`, with zeros for the unknowns that they leave out."""
        return np.concatenate([values, np.zeros(self.layout.size - values.size)])

    def point(self, y: Array) -> Array:
        """The problem's own point, in its shape."""
        return self.expansion.point(y).reshape(self.operator.shape)

    def _inside(self, y: Array) -> Array:
        """The same, where a nonlinear F is sure to exist."""
        if self.is_affine:
            return self.point(y)
        return self.operator.into_domain(self.point(self.layout.inside(y)))

    def _own_force(self, y: Array) -> Array:
        value = (self._straight or self.operator.evaluate)(self._inside(y))
        return self.expansion.force(y[: self.layout.width], value.ravel())

    def exact_force(self, y: Array) -> Array:
        """All that acts at y but the cones, with F evaluated as the checker will."""
        layout = self.layout
        force = self._own_force(y) + layout.tilts
        force[layout.kinks] += y[layout.width :]
        return np.concatenate([force, -y[layout.kinks]])

    def force(self, y: Array) -> Array:
        """The same, by one product if F is affine."""
        if self._offset is None:
            return self.exact_force(y)
        self.operator.evaluations += 1
        return np.asarray(self.equations.apply(y) + self._offset)

    def relinearise(self, subproblem: Subproblem, y: Array, force: Array) -> None:
        """Take F′ at y, unless it is the same everywhere."""
        if self.has_one_jacobian:
            return
        layout, model = self.layout, self.model
        own = force[: layout.width] - layout.tilts
        own[layout.kinks] -= y[layout.width :]
        value = self.expansion.value(y[: layout.width], own)
        model.refresh(self._inside(y), value.reshape(self.operator.shape), subproblem)
        assert model.matrix is not None
        if model.system is None:
            raise np.linalg.LinAlgError("the Jacobian no longer fits in memory")
        self.equations.relinearise(*self.expansion.linearised(model.matrix, model.system))

    def triple(self, y: Array, wanted: Array | float) -> EpsEnlargement:
        """A triple at or near y, which is within its bounds, whose v is near to the `wanted`
        one."""
        operator, own = self.operator, self.point(y)
        if operator.form.terms.intervals is not None:
            return on_bounds(operator, own, wanted, self.steps)
        pull = wanted - operator.evaluate(self._inside(y))
        return operator.triple(own + self.steps * pull, self.steps)


class Aim:
    """The subproblem with λ = 1/ρ, in a field's unknowns."""

    def __init__(self, field: Field, subproblem: Subproblem, rho: float) -> None:
        self.field, self.subproblem, self.rho = field, subproblem, rho
        #: ρ for each unknown. The subproblem knows nothing of the added ones.
        self.weights = field.padded(np.full(subproblem.w.size, rho))
        self.centre = field.variables(subproblem.w)

    def pulled(self, force: Array, y: Array) -> Array:
        """`force` plus the proximal term."""
        return np.asarray(force + self.weights * (y - self.centre)) if self.rho else force

    def triple(self, y: Array) -> EpsEnlargement:
        """The triple for y that comes nearest to solving the subproblem."""
        return self.field.triple(y, self.rho * (self.subproblem.w - self.field.point(y)))

    def error(self, triple: EpsEnlargement) -> float:
        """How far its v is from doing so."""
        return float(np.linalg.norm(triple.v + self.rho * (triple.y - self.subproblem.w)))


def _levelled(scale: Array, cones: tuple[ConeBlock, ...]) -> Array:
    """The entries of one cone share their unit."""
    level = np.array(scale)
    for block in cones:
        rows = block.entries.reshape(len(block.entries), -1)
        level[rows] = np.exp(np.log(scale[rows]).mean(axis=1, keepdims=True))
    return level
