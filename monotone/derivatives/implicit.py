"""dx/dθ by the implicit function theorem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from monotone.arrays import Array, as_point
from monotone.derivatives.anchor import Anchor
from monotone.derivatives.family import Family, LayoutError
from monotone.derivatives.scrutiny import require_smooth, require_unique, require_unique_at_kinks
from monotone.errors import InputError, NotDifferentiableError
from monotone.form.normal import NormalForm
from monotone.operators.base import as_operator
from monotone.sets.base import as_callable
from monotone.solvers.result import Result
from monotone.solvers.solve import solve
from monotone.solvers.starts import as_result

#: The accuracy of a second solve, where the first is too rough to show the active constraints.
_TIGHT = 1e-12


class Sensitivity:
    """A solution that was found to be unique and differentiable, with its products."""

    def __init__(self, build: Callable[[Array], Any], theta: Array, anchor: Anchor) -> None:
        require_unique(anchor)
        family = Family(build, theta, anchor)
        require_smooth(family)
        require_unique_at_kinks(anchor)  # last, as it may have to solve
        self._anchor, self._pushes = anchor, family.pushes
        #: The solution, refined to full precision.
        self.x = anchor.y[: anchor.count].reshape(anchor.form.variable_shape)

    def forward(self, change: Any) -> Array:
        """The move of x for a change of θ."""
        anchor, push = self._anchor, self._pushes @ as_point(change, "The vector").ravel()
        return np.asarray(anchor.units * anchor.system.solve(push / anchor.units))[: anchor.count]

    def backward(self, weights: Any) -> Array:
        """The gradient of ⟨weights, x⟩ with respect to θ."""
        return np.asarray(self._pushes.T @ self._adjoint(weights))

    def backward_to_force(self, weights: Any) -> Array:
        """The gradient of ⟨weights, x⟩ with respect to a constant that is added to F."""
        anchor = self._anchor
        pull = anchor.system.slope.apply_transpose(self._adjoint(weights))
        return np.asarray(-anchor.steps * pull)[: anchor.count]

    def _adjoint(self, weights: Any) -> Array:
        anchor, whole = self._anchor, np.zeros(self._anchor.y.size)
        whole[: anchor.count] = as_point(weights, "The vector").ravel()
        return np.asarray(anchor.system.solve(anchor.units * whole, True) / anchor.units)


def sensitivity(build: Callable[[Array], Any], theta: Array, result: Result) -> Sensitivity:
    """Differentiate `result`, which must be a solution of ``build(theta)``."""
    if not result.success:
        raise InputError(
            f"result has status {result.status.name}, so it is no solution to differentiate. "
            "Pass a result whose success is True."
        )
    problem, proof = as_operator(build(theta.copy()), "build(theta)"), result.certificate
    if not proof.verify(problem):
        raise InputError(
            "result does not solve build(theta): its certificate fails for that problem. Pass the "
            "result of solve(build(theta)) for this same theta."
        )
    with np.errstate(all="ignore"):
        anchor = _anchor_of(NormalForm(problem, proof.shape, proof.lift), result)
        try:
            return Sensitivity(build, theta, anchor)
        except LayoutError as error:
            # Which rows of a polyhedron are lifted depends on its entries. Left whole, none are.
            whole = NormalForm(problem, proof.shape, lift=False)
            if whole.is_lifted or not (anchor := Anchor(whole, anchor.y[: anchor.count])).is_exact:
                raise InputError(str(error)) from None
            return Sensitivity(build, theta, anchor)


def _anchor_of(form: NormalForm, result: Result) -> Anchor:
    anchor = Anchor(form, result.certificate.triple.y)
    if not anchor.is_exact:
        proof = solve(form.problem, warm_start=result, rtol=_TIGHT).certificate
        anchor = Anchor(NormalForm(form.problem, proof.shape, proof.lift), proof.triple.y)
    if not anchor.is_exact:
        raise NotDifferentiableError(
            "Newton's method cannot refine the solution, so it is singular, or the problem is "
            "computed to too few digits. Add a strongly monotone term, and use double precision."
        )
    return anchor


def _like(theta: Any, value: Array) -> Any:
    """`value` as a number if `theta` is one, and with its labels if it has any."""
    if hasattr(theta, "iloc"):
        return type(theta)(value, *theta.axes)
    return value if value.ndim else float(value)


def derivative(build: Callable[[Any], Any], theta: Any, result: Result) -> LinearOperator:
    """dx/dθ for the solution x of ``build(θ)``, as a SciPy operator of shape (x.size, θ.size).

    ``J @ dtheta`` is the move of x, and ``J.T @ g`` the gradient of ⟨g, x⟩. Both take flat vectors
    and share one factorisation. `build` is called a few times for each parameter, here and not
    later, and those problems are not solved.

    :param build: makes the problem from an array shaped like `theta`, or from a number.
    :param theta: the parameters: a number, an array of any shape, or a pandas Series or DataFrame.
    :param result: a successful result for ``build(theta)``.
    :raises NotDifferentiableError: if x is not unique, or has a kink at `theta`.
    """
    make, at = as_callable(build, "build"), np.array(as_point(theta, "theta"))
    result = as_result(result, "result")
    found = sensitivity(lambda value: make(_like(theta, value)), at, result)
    return LinearOperator((result.x.size, at.size), found.forward, found.backward, dtype=float)
