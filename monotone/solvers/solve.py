"""The front door."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from monotone.operators.base import MaximalMonotoneOperator
from monotone.solvers.methods import MAX_ITER, InertialHPE, InertialStrongPP
from monotone.solvers.result import Result, Step
from monotone.strategies.automatic import Automatic


def solve(
    problem: MaximalMonotoneOperator,
    x0: Any = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    nearest: bool = False,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    progress: bool = False,
    radius: float | None = None,
    callback: Callable[[Step], Any] | None = None,
    warm_start: Result | None = None,
    resume: Result | None = None,
) -> Result:
    """Find x with 0 ∈ T(x), choosing the strategy from the structure of T.

    :param problem: any operator, or a named problem.
    :param x0: the start. It can be left out if the problem fixes the shape of its points.
        For an :class:`Equilibrium` it may be a dictionary of some unknowns, by name.
    :param tol: success means max(‖v‖, ε) ≤ tol for a verified v ∈ T^ε(x), in the problem's units.
        Left out, it is chosen from the problem's own scale, and is at most 1e-6 unless rounding
        puts that out of reach. ``result.certificate.tol`` is the number that was proved.
    :param rtol: choose the tolerance in that way, for this relative accuracy and with no cap.
    :param nearest: return the solution nearest to x0. Success then also needs
        ``result.nearest_error`` to be at most max(tol, 1e-7·‖x − x0‖, 1e-10·‖x‖). A tolerance
        that is left out counts there as a share of x: `rtol`, or 1e-6 and no more than 1e-6.
    :param max_iter: the most proximal steps to take in this call.
    :param time_limit: the most seconds to spend, inner iterations included.
    :param progress: show a progress bar; it needs tqdm.
    :param radius: report ``NO_SOLUTION`` once no solution can lie this near to x0. By default that
        is reported only if there is none as far out as arithmetic can see.
    :param callback: called with each :class:`Step`; returning True stops the run.
    :param warm_start: the result of a similar problem, whose answer and multipliers to start from.
    :param resume: a result of this same problem, to carry on from with its x0 and cuts.
    :raises MonotoneError: if a triple fails verification. Any exception that ends a run, Ctrl-C
        too, carries the best result so far as ``error.result``.
    """
    strong = nearest or (isinstance(resume, Result) and resume._state.method == "InertialStrongPP")
    solver = (InertialStrongPP if strong else InertialHPE)(Automatic())
    return solver.solve(
        problem,
        x0,
        tol=tol,
        rtol=rtol,
        nearest=nearest,
        max_iter=max_iter,
        time_limit=time_limit,
        progress=progress,
        radius=radius,
        callback=callback,
        warm_start=warm_start,
        resume=resume,
    )
