"""The two solvers: Algorithm 1, and its weakly convergent relative."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, as_count, as_number, as_positive
from monotone.errors import InputError
from monotone.operators.base import MaximalMonotoneOperator, as_operator, takes_shape
from monotone.sets.base import as_callable
from monotone.solvers.driver import Driver, Limits
from monotone.solvers.halfspaces import project_on_many, project_on_two
from monotone.solvers.nearest import NearestSearch, nearest_splitting
from monotone.solvers.result import Result, Status, Step
from monotone.solvers.run import Method, Run
from monotone.solvers.schedules import Schedule, as_schedule, value_at
from monotone.solvers.starts import as_result, lifted, resumed, starting_point, unlifted, warm_up
from monotone.steps.criterion import Sides
from monotone.steps.splitting import Splitting
from monotone.strategies.automatic import Automatic, put_away
from monotone.strategies.base import Stalled, Strategy, likes_lifting
from monotone.triples import EpsEnlargement, mixtures_of

MAX_ITER = 100_000
#: The steps for a problem that a run solves on its way. It can do without the answer.
_STEPS_ASIDE = 50


def _as_strategy(strategy: Strategy) -> Strategy:
    if not isinstance(strategy, Strategy):
        raise InputError(
            f"strategy is {strategy!r}. Pass an instance of a Strategy, such as Tseng()."
        )
    return strategy


def _as_sigma(sigma: float) -> float:
    if as_number(sigma, "sigma", minimum=0.0) >= 1:
        raise InputError(f"sigma is {sigma:g}, but (9) needs 0 ≤ σ < 1. Pass a smaller one.")
    return float(sigma)


def _as_alpha(alpha: Schedule) -> Schedule:
    return as_schedule(alpha, "alpha")


def _as_beta(beta: Schedule) -> Schedule:
    if not callable(beta) and as_schedule(beta, "beta") != 0:
        raise InputError(
            f"beta is the constant {beta:g}, which breaks Assumption 3.2: the squares of β_k must "
            f"have a finite sum. Pass a function such as lambda k: {beta:g} / (k + 1)."
        )
    return as_schedule(beta, "beta")


def _as_rtol(rtol: float, tol: float | None) -> float:
    if tol is not None:
        raise InputError("tol and rtol are both given, but each sets the tolerance. Leave one out.")
    if as_positive(rtol, "rtol") >= 1:
        raise InputError(f"rtol is {rtol:g}, which any start would meet. Pass one below 1.")
    return float(rtol)


def _as_memory(memory: int) -> int:
    return as_count(memory, "memory")


@attrs.frozen(slots=False)
class _Solver(Method):
    strategy: Strategy = attrs.field(converter=_as_strategy)
    sigma: float = attrs.field(default=0.9, converter=_as_sigma)
    alpha: Schedule = attrs.field(default=0.0, converter=_as_alpha)

    def iterate(self, problem: MaximalMonotoneOperator, x0: Any = None) -> Iterator[Step]:
        """Yield verified steps, with no stopping rule. They end only if the strategy stalls."""
        point = starting_point(as_operator(problem, "problem"), x0)
        operator = self._splitting(problem, point)
        return _steps(Run(self, operator, lifted(operator, point)))

    def solve(
        self,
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
        """Step until the tolerance is met. The arguments are those of :func:`monotone.solve`."""
        began = time.perf_counter()
        problem = as_operator(problem, "problem")
        endless = time_limit is None or time_limit == math.inf
        limits = Limits(
            None if tol is None else as_number(tol, "tol", minimum=0.0),
            None if rtol is None else _as_rtol(rtol, tol),
            as_count(max_iter, "max_iter", 0),
            math.inf if endless else as_number(time_limit, "time_limit", minimum=0.0),
            None if radius is None else as_positive(radius, "radius"),
            None if callback is None else as_callable(callback, "callback"),
            bool(progress),
        )
        if isinstance(x0, Result):
            x0, warm_start = (x0.x if nearest else None), x0
        if resume is not None:
            if x0 is not None or warm_start is not None:
                raise InputError("resume brings its own start. Leave out x0 and warm_start.")
            run = resumed(self, problem, as_result(resume, "resume"))
            proven = resume.certificate.radius
            if proven is not None and (limits.radius or 0.0) <= proven:
                return resume  # nothing is left to do
            search = resume._state.nearest
            if (
                nearest
                and run.operator.form.lift
                and not nearest_splitting(problem, resume.x, run.operator).form.lift
            ):
                raise InputError(
                    "resume is a run on the lifted problem, whose nearest solution need not have "
                    "the nearest x. Start afresh with nearest=True."
                )
        else:
            run, search = self._begin(problem, x0, nearest, warm_start), None
        if nearest or search is not None:
            self._check_nearest(run)
            search = NearestSearch.begun(run) if search is None else search.restored(run)
        aside = partial(_solve_aside, run)
        result = Driver(run, limits, began, aside, search, resume).solve()
        if result.status is not Status.TIME_LIMIT:  # haste may have chosen a poor ordering
            put_away(run.strategy)
        return result

    def _splitting(self, problem: MaximalMonotoneOperator, point: Array) -> Splitting:
        operator = Splitting(problem, point.shape)
        if operator.form.is_lifted and not likes_lifting(self.strategy):
            return unlifted(problem, point) or operator
        return operator

    def _begin(
        self, problem: MaximalMonotoneOperator, x0: Any, nearest: bool, warm: Result | None
    ) -> Run:
        warm = None if warm is None else as_result(warm, "warm_start")
        default = warm.x if warm is not None and not nearest else None
        if warm is not None and warm.status is Status.NO_SOLUTION:
            # Its point is far out on a ray, where rounding would pass for a solution.
            start = warm.certificate.x0.ravel()[: warm.x.size].reshape(warm.x.shape)
            return self._begin(problem, start if x0 is None and not nearest else x0, nearest, None)
        earlier = () if warm is None else mixtures_of(warm.certificate.triple)
        if earlier and default is not None and not takes_shape(problem, default.shape):
            # A network has gained or lost links. Its other routes are still of use.
            run = self._begin(problem, x0, nearest, None)
            if any(term.oracle and term.oracle.is_flow for term in run.operator.form.terms.terms):
                run.mixtures = earlier
                return run
        point = starting_point(
            problem, default if x0 is None else x0, "warm_start.x" if x0 is None else "x0"
        )
        operator = self._splitting(problem, point)
        if nearest and operator.form.is_lifted:
            operator = nearest_splitting(problem, point, operator)
        if warm is None:
            return Run(self, operator, lifted(operator, point))
        as_result(warm, "warm_start", operator)
        run = Run(self, operator, lifted(operator, point, warm.multipliers))
        run.is_warm = x0 is None and not nearest
        warm_up(run, warm)
        return run

    def _check_nearest(self, run: Run) -> None:
        raise InputError(
            f"nearest is True, but {type(self).__name__} converges to some solution, not to the "
            "nearest. Use InertialStrongPP, or solve(problem, x0, nearest=True)."
        )

    def _solve_briefly(self, problem: MaximalMonotoneOperator, x0: Array, **options: Any) -> Result:
        return InertialHPE(Automatic()).solve(problem, x0, max_iter=_STEPS_ASIDE, **options)

    def _extrapolated(self, run: Run, alpha: float) -> Array:
        return np.asarray(run.x + alpha * (run.x - run.before)) if alpha else run.x


def _solve_aside(run: Run, problem: MaximalMonotoneOperator, x0: Array, **options: Any) -> Result:
    result = run.solve_briefly(problem, x0, **options)
    run.operator.evaluations += result.evaluations
    return result


def _steps(run: Run) -> Iterator[Step]:
    while True:
        try:
            with np.errstate(all="ignore"):
                step = run.step()
        except Stalled:
            return
        yield step


@final
@attrs.frozen(slots=False)
class InertialStrongPP(_Solver):
    """Algorithm 1, whose iterates converge strongly to the solution nearest to x0.

    :param strategy: finds the triple of each step.
    :param sigma: the relative error σ in [0, 1) that (9) allows.
    :param alpha: α_k ≥ 0 in (17): a number, or a bounded function of k = 0, 1, ...
    :param beta: β_k ≥ 0 in (17): zero, or a function of k whose squares have a finite sum.
    :param memory: how many of the latest cuts H_k are kept beside W_k. The paper keeps one.
    """

    beta: Schedule = attrs.field(default=0.0, converter=_as_beta)
    memory: int = attrs.field(default=1, converter=_as_memory)
    _needs_monotonicity = True

    def _centre(self, run: Run) -> Array:
        w = self._extrapolated(run, value_at(self.alpha, run.k, "alpha"))
        beta = value_at(self.beta, run.k, "beta")
        return np.asarray(w + beta * (w - run.x0)) if beta else w

    def _advance(
        self, run: Run, w: Array, lam: float, triple: EpsEnlargement, sides: Sides
    ) -> Array:
        if self.memory == 1:
            return project_on_two(run.operator.space, run.x0, run.x, triple)
        run.cuts.append(triple)
        while len(run.cuts) > self.memory:
            run.cuts.popleft()
        return project_on_many(run.operator.space, run.x0, run.x, run.cuts)

    def _check_nearest(self, run: Run) -> None:
        if not run.strategy.takes_any_step:
            raise InputError(
                f"nearest is True, but {self.strategy} cannot take the long steps that show when "
                "the nearest solution is reached. Use solve(problem, x0, nearest=True)."
            )


@final
@attrs.frozen(slots=False)
class InertialHPE(_Solver):
    """The inertial hybrid proximal extragradient method, which converges weakly to some solution.

    With :class:`Tseng` it is the paper's IneFBF.

    :param strategy: finds the triple of each step.
    :param sigma: the relative error σ in [0, 1) that (9) allows.
    :param alpha: α_k in [0, 1): a number, or a function of k. Convergence is known only for small
        values, below 1/3.
    """

    _needs_monotonicity = False

    def __attrs_post_init__(self) -> None:
        if not callable(self.alpha):
            self._inertia(0)

    def _inertia(self, k: int) -> float:
        alpha = value_at(self.alpha, k, "alpha")
        if alpha >= 1:
            raise InputError(
                f"alpha is {alpha:g}, but InertialHPE needs α < 1. Lower it, or use "
                "InertialStrongPP, which allows any bounded α."
            )
        return alpha

    def _centre(self, run: Run) -> Array:
        return self._extrapolated(run, self._inertia(run.k))

    def _advance(
        self, run: Run, w: Array, lam: float, triple: EpsEnlargement, sides: Sides
    ) -> Array:
        # The extragradient step needs more than (9); projecting on the cut needs nothing more.
        if sides.error <= (1 + self.sigma) / 2 * sides.move:
            return np.asarray(w - lam * triple.v)
        if sides.ratio > self.sigma:  # all rounding: v has no direction
            return triple.y
        return project_on_two(run.operator.space, w, w, triple)
