"""What solvers hand back."""

from __future__ import annotations

import enum
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.certificates.certificate import Certificate
from monotone.checker.report import as_html, as_text
from monotone.printing import console_safe, printable
from monotone.solvers.plotting import plot
from monotone.strategies.planner import Choice
from monotone.triples import EpsEnlargement

#: The columns of :attr:`Result.history`.
HISTORY = np.dtype(
    [
        ("iteration", np.int64),
        ("residual", float),
        ("eps", float),
        ("lam", float),
        ("sigma_ratio", float),
        ("distance_lower_bound", float),
        ("evaluations", np.int64),
        ("seconds", float),
    ]
)


console_safe(Choice)  # results are the only way by which a plan reaches the user


class Status(enum.Enum):
    """Why a run ended."""

    #: The certificate shows max(‖v‖, ε) ≤ tol. Nothing else is a success.
    SOLVED = "solved"
    #: The certificate shows that no solution lies within a radius of the start.
    NO_SOLUTION = "no solution"
    #: ``max_iter`` steps were taken.
    ITERATION_LIMIT = "iteration limit"
    #: ``time_limit`` seconds passed.
    TIME_LIMIT = "time limit"
    #: Arithmetic, or the strategy, can go no further.
    STALLED = "stalled"
    #: The callback asked to stop, or an exception that carries this result ended the run.
    INTERRUPTED = "interrupted"


@final
@attrs.define(eq=False, repr=False)
class Step:
    """One verified step. Its arrays are read-only, and include the multipliers if lifted."""

    k: int
    #: The centre w̃_k; x0 itself in the centred steps of ``nearest=True``.
    w: Array
    lam: float
    triple: EpsEnlargement
    #: The next iterate x_{k+1}.
    x: Array
    #: The triple's y in the user's own variable, without multipliers.
    y: Array
    #: ‖v‖.
    residual: float
    #: The least σ for which this step meets the inequality in (9); meaningless if v is rounding.
    sigma_ratio: float

    def __repr__(self) -> str:
        return f"Step(k={self.k}, lam={self.lam:.3g}, residual={self.residual:.3g})"


@final
@attrs.frozen(eq=False)
class State:
    """Where the loop stood, so that a run can resume."""

    method: str
    k: int
    x0: Array
    x: Array
    before: Array
    cuts: tuple[EpsEnlargement, ...]
    previous: tuple[float, EpsEnlargement] | None
    previous_ratio: float
    nearest: Any = None


@console_safe
@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a run. Whatever the status, it holds the best certificate found."""

    #: The answer y, in the user's own variable.
    x: Array
    status: Status
    message: str = attrs.field(converter=printable)
    #: The number of steps, those before a resume included.
    iterations: int
    certificate: Certificate
    #: A structured array with one row a step; ``pandas.DataFrame(result.history)`` takes it.
    history: Array
    #: The solver, and the strategies that it used.
    method: str = attrs.field(converter=printable)
    #: A record of each rule by which :class:`Automatic` chose a strategy in this call, in order.
    plan: tuple[Choice, ...] = ()
    #: The multiplier of each term that was lifted, in the order of the sum.
    multipliers: tuple[Array, ...] = ()
    #: With ``nearest=True``, the distance from `x` to the nearest solution: the certificate's
    #: ``nearest`` claim where the message says that it is proved, and else an estimate.
    nearest_error: float | None = None
    #: The number of times F was evaluated.
    evaluations: int = 0
    seconds: float = 0.0
    _state: State
    #: Named unknowns as text. The problem itself is not kept, as it may not pickle.
    _listing: tuple[tuple[str, str], ...] = ()

    @property
    def success(self) -> bool:
        """Whether the status is ``SOLVED``."""
        return self.status is Status.SOLVED

    @property
    def cause(self) -> str | None:
        """After ``NO_SOLUTION``: ``"infeasible"``, ``"unbounded"``, or None if neither is
        proved."""
        return self.certificate.cause

    def plot(self, *others: Result, labels: list[str] | None = None) -> Any:
        """Draw the residual, ε, the σ-ratio and the distance bound; return the figure."""
        return plot(self, *others, labels=labels)

    def _rows(self) -> list[tuple[str, str]]:
        proof = self.certificate
        rules = " → ".join(choice.rule for choice in self.plan)
        entries = np.array2string(self.x.ravel(), precision=6, threshold=6, max_line_width=200)
        return [
            ("method", self.method),
            *([("plan", f"{rules} ({self.plan[-1].reason})")] if self.plan else []),
            (
                "work",
                f"steps {self.iterations}, evaluations {self.evaluations}, {self.seconds:.3g} s",
            ),
            ("residual", f"‖v‖ = {proof.residual:.3g}, ε = {proof.triple.eps:.3g}"),
            (
                "distance",
                f"‖y − x0‖ = {proof.distance:.8g}, lower bound {proof.distance_lower_bound:.8g}",
            ),
            *(self._listing or [("x", entries)]),
        ]

    def __repr__(self) -> str:
        return as_text(f"{self.status.name}: {self.message}", self._rows())

    def _repr_html_(self) -> str:
        return as_html(f"{self.status.name}: {self.message}", self._rows())
