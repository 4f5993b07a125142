"""Begin a run: from a point, from an earlier result, or from where a run left off."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from monotone.arrays import Array, Shape, as_point, frozen
from monotone.errors import InputError, UnsupportedError, VerificationError
from monotone.form.assumptions import parts_of
from monotone.labels import aligned_point
from monotone.linear.blocks import Blocks
from monotone.operators.base import MaximalMonotoneOperator, takes_shape
from monotone.operators.named import default_start
from monotone.operators.named_unknowns import start_by_name
from monotone.solvers.result import Result
from monotone.solvers.run import Method, Run
from monotone.steps.admission import adopted
from monotone.steps.splitting import Splitting
from monotone.strategies.search import OVERFLOW
from monotone.triples import mixtures_of


def starting_point(problem: MaximalMonotoneOperator, x0: Any, name: str = "x0") -> Array:
    """`x0` checked against the problem; or, if it is None, the problem's own start or zero."""
    shape: Shape | None = problem.shape
    if x0 is None:
        own = default_start(problem)
        if own is None and shape is None:
            raise InputError(
                f"x0 is needed, as {problem} does not fix the shape of its points. "
                "Pass a start, such as np.zeros(n)."
            )
        return np.zeros(shape or ()) if own is None else own
    if isinstance(x0, Mapping):
        return start_by_name(problem, x0, name)
    point = as_point(aligned_point(problem, x0, "x0"), "x0")
    if point.size == 0:
        raise InputError("x0 is empty. Pass a start with at least one entry.")
    if not takes_shape(problem, point.shape):
        raise InputError(
            f"{name} has shape {point.shape}, but the points of {problem} have shape {shape}. "
            "Pass a start of that shape."
        )
    # A row, a column or a lone number will do for a vector.
    is_vector = shape == (point.size,) and point.squeeze().ndim <= 1
    return point.ravel() if is_vector and not _needs_axes(problem, point) else point


def _needs_axes(problem: MaximalMonotoneOperator, point: Array) -> bool:
    """Whether some part works on slices of `point` that its flat form would not have."""
    axes = {getattr(part, "axis", None) for part in parts_of(problem)} if point.ndim > 1 else ()
    return any(
        isinstance(axis, int) and (axis not in (0, -1) or point.shape[axis] != point.size)
        for axis in axes
    )


def unlifted(problem: MaximalMonotoneOperator, point: Array) -> Splitting | None:
    """The problem with every set's own projection, if it then needs no multipliers."""
    try:
        operator = Splitting(problem, point.shape, lift=False)
    except UnsupportedError:
        return None
    return None if operator.form.is_lifted else operator


def lifted(operator: Splitting, point: Array, multipliers: tuple[Array, ...] = ()) -> Array:
    """`point` as a read-only point of `operator`, with these multipliers or with zeros."""
    if not operator.form.is_lifted:
        return frozen(point)
    rest = multipliers or (np.zeros(math.prod(operator.shape) - point.size),)
    return frozen(Blocks.join([point, *rest]))


def as_result(value: Any, name: str, operator: Splitting | None = None) -> Result:
    """An argument that must be an earlier result, of a problem shaped like this one."""
    if not isinstance(value, Result):
        raise InputError(f"{name} is a {type(value).__name__}. Pass the Result of an earlier run.")
    if operator is not None and value.certificate.x0.shape != operator.shape:
        raise InputError(
            f"{name} is for a problem with {value.certificate.x0.size} unknowns and multipliers, "
            f"but this one has {math.prod(operator.shape)}. Start afresh, or pass x0."
        )
    return value


def warm_up(run: Run, earlier: Result) -> None:
    """Give the strategy a similar problem's answer, on the same face of B, as its last step."""
    triple, evidence = earlier.certificate.triple, earlier.certificate.triple.evidence
    if run.operator.form.terms.has_oracle:
        run.mixtures = mixtures_of(triple)
        return
    if evidence is None or earlier._state.previous is None:
        return
    step = evidence.step if np.all(evidence.step < math.inf) else 1.0
    argument = evidence.argument
    if argument is None:
        argument = triple.y + step * (0.0 if evidence.normal is None else evidence.normal)
    with contextlib.suppress(*OVERFLOW):
        run.previous = earlier._state.previous[0], run.operator.triple(argument, step)


def resumed(method: Method, problem: MaximalMonotoneOperator, earlier: Result) -> Run:
    """The run that gave `earlier`, with its x0, iterates and cuts."""
    certificate, state = earlier.certificate, earlier._state
    if state.method != type(method).__name__:
        raise InputError(
            f"resume is a result of {state.method}, whose iterates mean nothing to "
            f"{type(method).__name__}. Resume with the same solver, or pass it as warm_start."
        )
    operator = Splitting(problem, certificate.shape, certificate.lift)
    run = Run(method, operator, frozen(state.x0))
    run.k, run.x, run.before = state.k, frozen(state.x), frozen(state.before)
    run.previous_ratio, run.ledger.monotone = state.previous_ratio, certificate.monotone
    try:
        best = adopted(operator, certificate.triple, certificate.tol)
        run.ledger.keep(best, certificate.residual)
        run.mixtures = mixtures_of(best)
        if certificate.cut is not None:
            cut = adopted(operator, certificate.cut, math.inf)
            run.ledger.keep_cut(cut, operator.space.norm(cut.v))
        run.cuts = deque(adopted(operator, cut, math.inf) for cut in state.cuts)
        if state.previous is not None:
            run.previous = state.previous[0], adopted(operator, state.previous[1], math.inf)
    except VerificationError as error:
        raise InputError(
            f"resume is the result of another problem ({error}). Pass it as warm_start instead."
        ) from None
    return run
