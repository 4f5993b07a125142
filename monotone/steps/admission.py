"""The inclusion in (9): turn what a strategy proposes into a triple that is true.

A triple that :class:`Splitting` built is true but for rounding, and that grows without limit as the
step gets very short or very long. Whenever it could matter, the checker finds B's true share.
"""

from __future__ import annotations

import contextlib
import math

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import least
from monotone.checker.inclusion import examine, require, share_of
from monotone.checker.locating import ROUNDING
from monotone.checker.review import REFUSALS, Checker
from monotone.errors import VerificationError
from monotone.steps.splitting import Splitting
from monotone.triples import (
    EpsEnlargement,
    Evidence,
    built_by,
    evidence_of,
    forward_value,
    issue,
    mixtures_of,
)

#: The step's rounding is harmless below this share of v, or this many times the problem's own.
_HARMLESS_SHARE, _HARMLESS_MULTIPLE = 1e-10, 128.0
#: An argument this much larger than y may have cost y its digits inside the resolvent.
_ABSORBING = 1e3
#: An error in b of this many times what the step's rounding explains must come from y.
_Y_AT_FAULT = 1e3
#: So far within the tolerance, the estimate of rounding is good enough to end a search on.
_CLEAR_MARGIN = 1e3
#: This share of a strategy's step moves a point into B's domain, and no farther.
_SHORT = 1e-30


def _balanced_step(operator: Splitting, y: Array, force: Array, normal: Array) -> float:
    """The step at which rounding hides the least of y and of b."""
    norm, (point_data, force_data) = operator.space.norm, operator.form.terms.data_sizes(y, normal)
    forces = norm(force) + norm(abs(normal) + force_data) + operator.form.magnitude(y)
    step = norm(abs(y) + point_data) / (forces or math.nan)
    return step if 1e-300 < step < 1e300 else 1.0


def _is_doubtful(operator: Splitting, triple: EpsEnlargement, residual: float) -> bool:
    rounding, argument, norm = operator.rounding, evidence_of(triple).argument, operator.space.norm
    if argument is None or not operator.form.has_backward:
        return False
    blur = rounding.from_step(triple) - _HARMLESS_SHARE * residual
    if not blur <= 0 and not blur <= _HARMLESS_MULTIPLE * rounding.in_force(triple):
        return True
    if operator.form.terms.intervals is not None:  # bounds are resolved exactly at any length
        return False
    return not rounding.resolved_size(triple) <= _ABSORBING * norm(triple.y)


def settled(
    operator: Splitting, triple: EpsEnlargement, aim: Array | None = None
) -> EpsEnlargement:
    """A built triple with B's share made true; or made the one that brings v nearest to `aim`."""
    y, forward, evidence = triple.y, forward_value(triple), evidence_of(triple)
    norm, rounding = operator.space.norm, operator.rounding
    normal = np.asarray((triple.v if aim is None else aim) - forward)
    share = None
    with contextlib.suppress(*REFUSALS), np.errstate(all="ignore"):
        share = share_of(operator.form.terms, triple, normal, operator.form.magnitude(y))
    step, harmless = (
        _balanced_step(operator, y, forward, normal),
        _HARMLESS_MULTIPLE * rounding.in_force(triple),
    )
    miss = math.inf if share is None else norm(share.b.mid - normal)
    if share is None or (
        aim is None and miss > max(_Y_AT_FAULT * rounding.from_step(triple), harmless)
    ):
        # y itself is off, so resolve again at a step that keeps its digits.
        return operator.triple(y + step * normal, step)
    needed, found = max(float(share.eps.upper), 0.0), np.array(share.b.mid)
    if aim is None and miss <= harmless and needed <= triple.eps * (1 + 1e-9) + harmless * norm(y):
        return triple
    eps = needed if evidence.enlarged or evidence.mixtures else triple.eps
    evidence = attrs.evolve(evidence, argument=None, step=step, normal=found, enlarged=False)
    return issue(operator, y, np.asarray(forward + found), eps, evidence, forward)


def in_domain(operator: Splitting, y: Array, like: EpsEnlargement) -> Array:
    """The point of B's domain nearest to y, by a step that is nothing beside that of `like`."""
    step = evidence_of(like).step
    return operator.resolve(y, _SHORT * (least(step) if np.all(step < math.inf) else 1.0))


def least_at(operator: Splitting, y: Array) -> EpsEnlargement:
    """The triple of least residual at y, or near it if y is not in B's domain."""
    return aiming_at(operator, y, np.zeros(y.shape))


def aiming_at(operator: Splitting, y: Array, aim: Array) -> EpsEnlargement:
    """The triple at y, or near it, whose v is nearest to `aim`."""
    forward = operator.evaluate(y)
    # The draft is not true, and only tells where the true share is to be looked for.
    draft = issue(operator, np.array(y), aim, 0.0, Evidence(normal=aim - forward), forward)
    return settled(operator, draft, aim=aim)


def trusted(operator: Splitting, triple: EpsEnlargement, residual: float) -> EpsEnlargement:
    """A built triple, whose ‖v‖ is `residual`; or a true one, if its step has spoilt it."""
    return settled(operator, triple) if _is_doubtful(operator, triple, residual) else triple


def adopted(operator: Splitting, claim: EpsEnlargement, tol: float | None = None) -> EpsEnlargement:
    """A triple from elsewhere, once the checker has passed it; v may be off by `tol`."""
    with np.errstate(all="ignore"):
        found = examine(operator.form, claim)
        require(operator.form, claim, found, tol or 0.0)
    at = None if claim.evidence is None else claim.evidence.forward_at
    forward = operator.evaluate(claim.y if at is None else at)
    normal = np.asarray(claim.v - forward)
    evidence = claim.evidence or Evidence(
        step=_balanced_step(operator, claim.y, forward, normal), normal=normal
    )
    return issue(operator, claim.y, claim.v, max(claim.eps, found.eps), evidence, forward)


def admit(operator: Splitting, claim: EpsEnlargement, w: Array, lam: float) -> EpsEnlargement:
    """A built triple for what a strategy proposed at (w, λ). A false proposal raises."""
    if built_by(claim, operator):
        return claim
    norm, y = operator.space.norm, claim.y
    if y.shape != operator.shape or claim.v.shape != operator.shape:
        raise VerificationError(
            f"y and v have shapes {y.shape} and {claim.v.shape}, not {operator.shape}"
        )
    if operator.form.terms.has_oracle and mixtures_of(claim):
        return adopted(operator, claim)
    forward = operator.evaluate(y)
    normal = np.asarray(claim.v - forward)
    force = norm(forward) + norm(normal) + operator.form.magnitude(y)
    if claim.eps < -ROUNDING * norm(y) * force:  # rounding can leave an honest ε just below zero
        raise VerificationError(f"ε is {claim.eps:.3g}, but it cannot be negative")
    # b is in B(y) exactly if y = (I + tB)⁻¹(y + t b). The fresh triple takes the claim's place,
    # and has to meet (9) itself, so being generous here lets nothing false through.
    step = _balanced_step(operator, y, forward, normal)
    step = min(lam, step) if norm(y) and force else lam
    fresh = operator.triple(y + step * normal, step)
    fresh = trusted(operator, fresh, norm(fresh.v))
    rounding = ROUNDING * (norm(y) + norm(w) + lam * force) + operator.rounding.in_point(fresh)
    defect = max(norm(fresh.y - y), step * norm(fresh.v - forward_value(fresh) - normal))
    if defect <= rounding:
        eps = max(claim.eps, fresh.eps)  # more than is needed, but (9) must hold for it as claimed
        return issue(operator, fresh.y, fresh.v, eps, evidence_of(fresh), forward_value(fresh))
    if claim.eps > 0:
        return adopted(operator, attrs.evolve(claim, evidence=None))
    raise VerificationError(
        f"y or v is wrong: y is {defect:.3g} away from (I + tB)⁻¹(y + t(v − F(y)))"
    )


def meets(operator: Splitting, triple: EpsEnlargement, tol: float) -> bool:
    """Whether a built triple can be expected to pass as a success, so that a search can end."""
    residual = operator.space.norm(triple.v)
    if not max(residual, triple.eps) <= tol:
        return False
    if residual + _CLEAR_MARGIN * operator.rounding.uncertainty(triple) <= tol:
        return True
    try:
        found = Checker(operator.form).answer(triple, tol)
    except REFUSALS:
        return False
    return max(found.residual, found.eps) <= tol
