"""Hold what the user declared about an operator against the triples that a run meets."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.certificates.assumptions import is_users, parts_of
from monotone.certificates.cuts import violation
from monotone.certificates.membership import check_cocoercive
from monotone.errors import NotMonotoneError, VerificationError
from monotone.operators.splitting import Splitting
from monotone.operators.stepwise import least
from monotone.operators.triples import EpsEnlargement, forward_value
from monotone.strategies.search import OVERFLOW

_EVERY_STEP_UNTIL = 64
_THEN_EVERY = 16


class Watch:
    """Compares a triple with the one before it, and with the first."""

    def __init__(self, operator: Splitting) -> None:
        self.operator = operator
        self.first: EpsEnlargement | None = None
        self.last: EpsEnlargement | None = None
        self.count = 0
        #: F's digits are not trusted below this size: it may cancel large terms unseen.
        self.floor = 0.0
        # Constants that the library derives are dear to compute, and right.
        self._declared = any(
            is_users(part) or getattr(part, "_declares_lipschitz", False)
            for part in parts_of(operator.forward)
        )

    def see(self, triple: EpsEnlargement) -> None:
        """Raise if `triple` contradicts monotonicity or a constant, together with earlier ones."""
        first, last, self.last = self.first, self.last, triple
        self.count += 1
        if first is None or last is None:
            self.first = triple
            self.floor = 1e-11 * self.operator.space.norm(forward_value(triple))
        elif self.count <= _EVERY_STEP_UNTIL or self.count % _THEN_EVERY == 0:
            self._check_constants(last, triple)
            self.compare(last, triple)
            if first is not last:
                self.compare(first, triple)

    def compare(self, a: EpsEnlargement, b: EpsEnlargement) -> None:
        """Raise :class:`NotMonotoneError` if no monotone operator has both triples."""
        product = violation(self.operator, a, b, self.floor)
        if product and violation(self.operator, a, b, self.measured_floor(b.y)):
            error = NotMonotoneError(
                f"{self.operator._problem} is not monotone: two of its triples have "
                f"⟨v₁ − v₂, y₁ − y₂⟩ = {product:.3g} < 0 (they are kept as .pair). Check the signs "
                "in F, and your own proxes with monotone.testing.check."
            )
            error.pair = (a, b)
            raise error

    def measured_floor(self, y: Array) -> float:
        """Before blaming F, see how rough it is around y: it may work in single precision."""
        operator = self.operator
        if self._declared:
            shake = 1e-6 * np.random.default_rng(0).random(y.shape) * y
            with contextlib.suppress(*OVERFLOW):
                values = [
                    operator.evaluate(operator.into_domain(np.asarray(y - k * shake)))
                    for k in range(5)
                ]
                # Third differences vanish for a smooth F, and leave only its noise.
                rough = max(operator.space.norm(part) for part in np.diff(values, 3, axis=0))
                self.floor = max(self.floor, 10 * rough)
        return self.floor

    def _check_constants(self, a: EpsEnlargement, b: EpsEnlargement) -> None:
        assert b.evidence is not None
        if self._declared or b.evidence.forward_at is not None:
            points = _forward_point(a), forward_value(a), _forward_point(b), forward_value(b)
            try:
                check_cocoercive(self.operator, *points, least(b.evidence.step), self.floor)
            except VerificationError:
                check_cocoercive(
                    self.operator, *points, least(b.evidence.step), self.measured_floor(b.y)
                )
            self.check_lipschitz(*points)

    def check_lipschitz(self, a: Array, at_a: Array, b: Array, at_b: Array) -> None:
        """Raise if F changes faster between two points than its constant allows."""
        forward, norm = self.operator.forward, self.operator.space.norm
        lipschitz = forward.lipschitz
        if lipschitz is None:
            return
        change, gap = norm(at_a - at_b), norm(a - b)
        if change <= lipschitz * gap * (1 + 1e-3):  # a constant may be quoted to four digits
            return
        noise = 1e3 * EPS * (norm(at_a) + forward._magnitude(a) + lipschitz * norm(a))
        if change > lipschitz * gap * (1 + 1e-3) + noise + self.measured_floor(b):
            ratio = change / gap if gap else math.inf
            raise VerificationError(
                f"F declares the Lipschitz constant L = {lipschitz:.4g}, which is too small: the "
                f"ratio ‖F(a) − F(b)‖/‖a − b‖ was {ratio:.4g} on two points. Raise lipschitz, or "
                "leave it out so that the step is searched for"
            )


def _forward_point(triple: EpsEnlargement) -> Array:
    at = triple.evidence.forward_at if triple.evidence is not None else None
    return triple.y if at is None else at
