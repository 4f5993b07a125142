"""The proof that a user takes home."""

from __future__ import annotations

import os
from typing import final

import attrs
import numpy as np

from monotone.certificates import storage
from monotone.checker.problem import Claims
from monotone.checker.report import Claim, Report
from monotone.checker.review import REFUSALS, Checker, check_fields
from monotone.errors import VerificationError
from monotone.form.exact import exact_claim
from monotone.form.normal import NormalForm
from monotone.operators.base import MaximalMonotoneOperator, as_operator, takes_shape
from monotone.printing import console_safe, printable

#: The largest unpacked size of a file that :meth:`Certificate.load` accepts by default.
MAX_FILE_BYTES = 2**30


@console_safe
@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Certificate(Claims):
    """Claims about a problem, with all that is needed to check them again.

    If the problem was lifted, the triples and `x0` are those of the lifted operator: the user's
    variable comes first, flattened, and the multipliers follow.
    """

    def verify(self, problem: MaximalMonotoneOperator, *, exact: bool = False) -> Report:
        """Check every claim against `problem`, evaluating afresh and trusting nothing stored.

        With `exact`, the residual is also bounded in rational arithmetic. That works for games,
        LPs, QPs and LCPs: an affine map with stored entries, over bounds and simplices.
        """
        problem = as_operator(problem, "problem")
        with np.errstate(all="ignore"):
            try:
                check_fields(self)
                if not takes_shape(problem, self.shape):
                    raise VerificationError(
                        f"its points have shape {problem.shape}, not {self.shape}"
                    )
                checker = Checker(form := NormalForm(problem, self.shape, self.lift))
                claims, found = checker.review(self)
                following = checker.consequences(self, found) if self.monotone else []
            except REFUSALS as error:
                failure = Claim("inclusion", False, f"v ∈ T^ε(y) fails for this problem: {error}")
                return Report(format(problem), (failure,))
            if exact:
                claims.append(exact_claim(form, self.triple.y, self.tol))
        assumptions = form.assumptions()
        triples = [triple for triple in (self.triple, self.cut) if triple is not None]
        if any(
            getattr(getattr(t, "evidence", None), "forward_at", None) is not None for t in triples
        ):
            assumptions.append(
                f"{form.forward} is cocoercive, with its declared or estimated constant"
            )
        if any(claim.name == "solution_distance" for claim in following):
            if assumptions:
                assumptions.append("any declared constant of strong monotonicity is right")
            assumptions += [
                f"{term.atom} is cocoercive, with its declared or estimated constant"
                for term in form.terms.terms
                if term.inverted and not term.graph.separable
            ]
        assumed = tuple(map(printable, assumptions))
        return Report(format(problem), (*claims, *following), assumed, found.displacement)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ``.npz`` file at exactly `path`. A failure leaves any old file as it was."""
        storage.save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str], *, max_bytes: int = MAX_FILE_BYTES) -> Certificate:
        """Read a saved certificate, unless it would unpack to more than `max_bytes`."""
        return storage.load(Certificate, path, max_bytes)

    def __repr__(self) -> str:
        return (
            f"Certificate(‖v‖={self.residual:.3g}, ε={self.triple.eps:.3g}, "
            f"distance={self.distance:.9g}, distance_lower_bound={self.distance_lower_bound:.9g})"
        )
