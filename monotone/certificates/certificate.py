"""The proof that a user takes home."""

from __future__ import annotations

import os
from typing import Any, final

import attrs

from monotone.arrays import Array, Shape, as_data
from monotone.certificates.report import Report
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.triples import EpsEnlargement

#: The largest unpacked size of a file that :meth:`Certificate.load` accepts by default.
MAX_FILE_BYTES = 2**30


def _as_start(x0: Any) -> Array:
    return as_data(x0, "x0")


@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Certificate:
    """Claims about a problem, with all that is needed to check them again.

    If the problem was lifted, the triples and `x0` are those of the lifted operator: the user's
    variable comes first, flattened, and the multipliers follow.
    """

    #: The best triple. Its y is the answer.
    triple: EpsEnlargement
    #: The start, from which distances are measured.
    x0: Array = attrs.field(converter=_as_start)
    #: The shape of the user's variable.
    shape: Shape
    #: ‖v‖, in the problem's space.
    residual: float
    #: The tolerance for which max(‖v‖, ε) ≤ tol is claimed; None if the run did not succeed.
    tol: float | None = None
    #: ‖y − x0‖, in the user's variable.
    distance: float = 0.0
    #: No solution is nearer to x0 than this.
    distance_lower_bound: float = 0.0
    #: The triple that proves the lower bound.
    cut: EpsEnlargement | None = None
    #: If lifted, the lower bound speaks of solutions whose multipliers are this near to x0's.
    multiplier_radius: float | None = None
    #: For a ``NO_SOLUTION`` result, the radius within which there is none.
    radius: float | None = None
    #: False if the run saw monotonicity fail; the claims that need it are then left out.
    monotone: bool = True
    #: False if sets such as polyhedra kept their own projections instead of being lifted.
    lift: bool = True

    def verify(self, problem: MaximalMonotoneOperator, *, exact: bool = False) -> Report:
        """Check every claim against `problem`, evaluating afresh and trusting nothing stored.

        With `exact`, the residual is also bounded in rational arithmetic. That works for games,
        LPs, QPs and LCPs: an affine map with stored entries, over bounds and simplices.
        """
        from monotone.certificates.checker import verify

        return verify(self, problem, exact)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ``.npz`` file at exactly `path`. A failure leaves any old file as it was."""
        from monotone.certificates.storage import save

        save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str], *, max_bytes: int = MAX_FILE_BYTES) -> Certificate:
        """Read a saved certificate, unless it would unpack to more than `max_bytes`."""
        from monotone.certificates.storage import load

        return load(path, max_bytes)

    def __repr__(self) -> str:
        return (
            f"Certificate(‖v‖={self.residual:.3g}, ε={self.triple.eps:.3g}, "
            f"distance={self.distance:.9g}, distance_lower_bound={self.distance_lower_bound:.9g})"
        )
