"""Hold what the user declared about an operator against the triples that a run meets."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from monotone.arrays import EPS, Array, call, describe, probes
from monotone.atoms.terms import least
from monotone.checker.consequences import contradiction
from monotone.checker.inclusion import check_cocoercive, examine
from monotone.checker.locating import ROUNDING
from monotone.checker.review import REFUSALS
from monotone.errors import NotMonotoneError, VerificationError
from monotone.form.assumptions import is_users, parts_of
from monotone.form.convexity import curvature_of, form_of
from monotone.linear.definiteness import curvature
from monotone.operators.affine import declares_lipschitz
from monotone.operators.maps import is_affine, jacobian_of, magnitude
from monotone.operators.named_unknowns import likely_cause, suspicious_pair
from monotone.steps.mixing import without_eps
from monotone.steps.splitting import Splitting
from monotone.strategies.search import OVERFLOW
from monotone.triples import EpsEnlargement, evidence_of, forward_value

_EVERY_STEP_UNTIL = 64
_THEN_EVERY = 16
#: Steps at which a projection adds next to nothing to v, and at which a prox hardly moves y.
_LONG_STEP, _SHORT_STEP = 1e6, 1e-6


class Watch:
    """Compares a triple with the one before it, and with the first."""

    def __init__(self, operator: Splitting) -> None:
        self.operator = operator
        self.first: EpsEnlargement | None = None
        self.last: EpsEnlargement | None = None
        self.count = 0
        #: The condition that seems to keep the problem from being monotone, in words.
        self.likely_cause = ""
        #: F's digits are not trusted below this size: it may cancel large terms unseen.
        self.floor = 0.0
        #: F, and all that it is made of.
        self.parts = tuple(parts_of(operator.forward))
        # Constants that the library derives are expensive to compute, and right.
        self.runs_users_code = any(
            is_users(part) or declares_lipschitz(part) for part in self.parts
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
        if self.operator.form.terms.has_oracle:  # a large ε would hide what F does
            a, b = without_eps(self.operator, a), without_eps(self.operator, b)
        product = self._violation(a, b, self.floor)
        if product and self._violation(a, b, self.measured_floor(b.y)) and self._confirmed(a, b):
            ends = (self.operator.variable(triple.y) for triple in (a, b))
            self.likely_cause = self.likely_cause or likely_cause(self.operator.form.problem, *ends)
            advice = "Check the signs in F, and your own proxes with monotone.testing.check."
            error = NotMonotoneError(
                f"{self.operator.form.problem} is not monotone: two of its triples have "
                f"⟨v₁ − v₂, y₁ − y₂⟩ = {product:.3g} < 0 (they are kept as .pair). "
                f"{self.likely_cause or advice}"
            )
            error.pair, error.direction = (a, b), self.operator.variable(np.asarray(a.y - b.y))
            raise error

    def suspects(self) -> list[EpsEnlargement]:
        """Two triples that the problem itself suspects of contradicting monotonicity, or none.

        A run may never meet such a pair: a model with a wrong sign often has a solution too.
        """
        operator = self.operator
        step = _LONG_STEP if operator.form.terms.is_constraint else _SHORT_STEP
        points = suspicious_pair(operator.form.problem)
        multipliers = (0, math.prod(operator.shape) - operator.form.layout[0])
        with contextlib.suppress(*OVERFLOW):
            return [operator.triple(np.pad(point, multipliers), step) for point in points]
        return []

    def check_matrices(self, at: EpsEnlargement, seconds: float) -> None:
        """Raise :class:`NotMonotoneError` if a stored matrix makes the problem indefinite.

        Each test may take about these `seconds`.
        """
        form = self.operator.form
        found = [(part, curvature_of(part, seconds)) for part in parts_of(form.problem)]
        falling = [(part, one) for part, one in found if one and one.direction is not None]
        if not falling:
            return
        (culprit, worst), forward = falling[0], form.parts.forward
        x = np.array(form.variable(at.y))
        if culprit is not forward and any(part is culprit for part in parts_of(forward)):
            # Other terms of F may make up for it.
            whole = jacobian_of(forward, x) if is_affine(forward) else None
            total = None if whole is None else curvature(form_of(whole, forward.space), seconds)
            if total is None or total.direction is None:
                return
            culprit, worst = forward, total
        assert worst.direction is not None
        direction = worst.direction
        direction = direction.reshape(x.shape) if direction.size == x.size else direction
        error = NotMonotoneError(
            f"{form.problem} is not monotone: the matrix M of {culprit} is not positive "
            f"semidefinite, as ⟨d, M d⟩ = {worst.value:.3g} < 0 in the direction d = "
            f"{describe(worst.direction)} (it is kept as .direction). Check the signs in M."
        )
        error.direction = np.array(direction)
        if direction.shape == x.shape and culprit is forward:
            ends = x, np.asarray(x + (forward.space.norm(x) or 1.0) * direction)
            error.pair = tuple(EpsEnlargement(end, call(forward.__call__, end)) for end in ends)
        raise error

    def _violation(self, a: EpsEnlargement, b: EpsEnlargement, floor: float) -> float:
        """⟨v₁ − v₂, y₁ − y₂⟩ if it is more negative than monotonicity and rounding allow, else 0.

        `floor` is a size of v below which F's digits are not trusted.
        """
        space, rounding = self.operator.space, self.operator.rounding
        change, move = a.v - b.v, a.y - b.y
        product = space.inner(change, move)
        slack = (math.sqrt(a.eps) + math.sqrt(b.eps)) ** 2
        if not product < -slack:
            return 0.0
        change_norm, move_norm = space.norm(change), space.norm(move)
        slack += 1e-7 * change_norm * move_norm
        if not product < -slack:
            return 0.0
        for triple in (a, b):
            argument = evidence_of(triple).argument
            source = triple.y if argument is None else argument
            slack += (30 * rounding.noise(triple) + floor) * move_norm
            slack += (ROUNDING * space.norm(source) + rounding.in_point(triple)) * change_norm
        return product if product < -slack else 0.0

    def _confirmed(self, a: EpsEnlargement, b: EpsEnlargement) -> bool:
        """Whether the checker finds the same, so that rounding cannot be what the pair shows."""
        form = self.operator.form
        try:
            return bool(contradiction(form, examine(form, a, True), examine(form, b, True)))
        except REFUSALS:  # a user's resolvent, or F, disagrees with itself
            return self.runs_users_code or any(term.graph.believed for term in form.terms.terms)

    def measured_floor(self, y: Array) -> float:
        """Before blaming F, see how rough it is around y: it may work in single precision."""
        operator = self.operator
        if self.runs_users_code:
            shake = 1e-6 * probes().random(y.shape) * y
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
        evidence, form = evidence_of(b), self.operator.form
        if not self.runs_users_code and evidence.forward_at is None:
            return
        points = _forward_point(a), forward_value(a), _forward_point(b), forward_value(b)
        if form.cocoercivity() is not None:
            size = form.space.norm(points[1]) + magnitude(form.forward, points[0])
            noise = ROUNDING * (size + form.space.norm(points[0]) / least(evidence.step))
            try:
                check_cocoercive(form, *points, noise + self.floor)
            except VerificationError:
                check_cocoercive(form, *points, noise + self._rounding_of(a, b))
        self.check_lipschitz(*points)

    def _rounding_of(self, a: EpsEnlargement, b: EpsEnlargement) -> float:
        measured = self.operator.rounding.measured
        return self.measured_floor(b.y) + 32 * sum(measured(_forward_point(t)) for t in (a, b))

    def check_lipschitz(self, a: Array, at_a: Array, b: Array, at_b: Array) -> None:
        """Raise if F changes faster between two points than its constant allows."""
        forward, norm = self.operator.forward, self.operator.space.norm
        lipschitz = forward.lipschitz
        if lipschitz is None:
            return
        change, gap = norm(at_a - at_b), norm(a - b)
        if change <= lipschitz * gap * (1 + 1e-3):  # a constant may be quoted to four digits
            return
        noise = 1e3 * EPS * (norm(at_a) + magnitude(forward, a) + lipschitz * norm(a))
        noise += 32 * (self.operator.rounding.measured(a) + self.operator.rounding.measured(b))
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
