"""The inclusion in (9), v ∈ T^ε(y), for triples that do not hold by construction.

Both tests build the triple afresh from the problem's own operators and return that one. So
whatever passes is true, however generous the comparison with the claim may be.
"""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.errors import VerificationError
from monotone.operators.splitting import Splitting
from monotone.operators.stepwise import least
from monotone.operators.triples import EpsEnlargement, Evidence, forward_value, issue

# Room for a resolvent that is a long computation, or that runs on other hardware.
_RESOLVENT_ROUNDING = 1e3 * EPS


def admit(operator: Splitting, claim: EpsEnlargement, w: Array, lam: float) -> EpsEnlargement:
    """The triple that a strategy proposed at (w, λ), tested unless `operator` built it."""
    if claim._builder is operator:
        return claim
    _check_form(operator, claim)
    return _decide(operator, claim, lam, operator.space.norm(w))


def recompute(operator: Splitting, claim: EpsEnlargement) -> EpsEnlargement:
    """A stored triple, evaluated again from its evidence, whoever built it."""
    _check_form(operator, claim)
    evidence, norm = claim.evidence, operator.space.norm
    if evidence is None:
        return _decide(operator, claim, math.inf, 0.0)
    step = least(evidence.step)
    arrays = (evidence.argument, evidence.normal, evidence.forward_at, evidence.step)
    if not step > 0 or any(isinstance(a, np.ndarray) and a.shape != operator.shape for a in arrays):
        raise VerificationError("the evidence does not fit the triple")
    fresh = _from_evidence(operator, claim, evidence)

    moved = norm(fresh.y - claim.y)
    reach = 0.0 if evidence.argument is None else min(norm(evidence.argument), 1e3 * norm(claim.y))
    if not moved <= _RESOLVENT_ROUNDING * (norm(claim.y) + reach):
        raise VerificationError(f"y is {moved:.3g} away from the resolvent's value")
    noise, error = operator._noise(fresh), norm(fresh.v - claim.v)
    if not error <= noise + moved / step:
        raise VerificationError(f"v is {error:.3g} away from the operator's value")
    if not fresh.eps <= claim.eps * (1 + 1e-9) + (noise * norm(fresh.y) if fresh.eps else 0.0):
        raise VerificationError(f"ε is {claim.eps:.3g}, but {fresh.eps:.3g} is needed")
    return fresh


def _check_form(operator: Splitting, claim: EpsEnlargement) -> None:
    if claim.y.shape != operator.shape or claim.v.shape != operator.shape:
        raise VerificationError(
            f"y and v have shapes {claim.y.shape} and {claim.v.shape}, not {operator.shape}"
        )
    if claim.eps < 0:  # rounding can leave an honest ε just below zero
        norm = operator.space.norm
        size = norm(claim.y) * (norm(claim.v) + norm(operator.evaluate(claim.y)))
        if claim.eps < -64 * EPS * size:
            raise VerificationError(f"ε is {claim.eps:.3g}, but it cannot be negative")


def _from_evidence(
    operator: Splitting, claim: EpsEnlargement, evidence: Evidence
) -> EpsEnlargement:
    z, step, at = evidence.argument, evidence.step, evidence.forward_at
    y = np.array(claim.y)
    if z is None:
        if evidence.normal is None or at is not None:
            raise VerificationError("the evidence is incomplete")
        normal, eps = evidence.normal, _fenchel_gap(operator, y, evidence.normal)
        if eps is None:
            raise VerificationError(f"{operator.backward} has no test for this evidence")
    elif evidence.enlarged:
        normal, eps = operator._transported(y, z, step, trusted=False)
    else:
        y = operator.resolve(z, step)
        normal, eps = (z - y) / step, 0.0
    if eps == math.inf:
        raise VerificationError("y, or its normal, is outside the domain of the set-valued term")
    domain = operator.forward.domain
    if domain is not None and not domain.contains(y.copy()):
        raise VerificationError("y is outside the domain of F; add its normal cone to the problem")
    forward = operator.evaluate(y if at is None else at)
    if at is not None:
        check_cocoercive(operator, at, forward, y, operator.evaluate(y), least(step))
        eps += operator._cocoercive_eps(y, at)
    return issue(operator, y, np.asarray(forward + normal), eps, evidence, forward)


def _fenchel_gap(operator: Splitting, y: Array, normal: Array) -> float | None:
    """The least ε with normal ∈ ∂_ε f(y), where B = ∂f and both f and f* are known."""
    if operator._intervals is not None:
        gaps = operator._intervals.enlargement(y.ravel(), normal.ravel()).reshape(y.shape)
        if not gaps.any() or np.isinf(gaps).any():
            return float(gaps.max())
        return operator.space.inner(np.ones(y.shape), gaps)
    value, conjugate = operator.backward._potential(y), operator.backward._conjugate(normal)
    if value is None or conjugate is None:
        return None
    return max(value + conjugate - operator.space.inner(normal, y), 0.0)


def _decide(operator: Splitting, claim: EpsEnlargement, lam: float, size: float) -> EpsEnlargement:
    """Test a bare triple: b = v − F(y) is in B(y) exactly if y = (I + tB)⁻¹(y + t b)."""
    norm = operator.space.norm
    y = np.array(claim.y)
    forward = operator.evaluate(y)
    normal = np.asarray(claim.v - forward)
    force = norm(forward) + norm(normal) + operator.forward._magnitude(y)
    # At the step that balances y against b, rounding hides the least of either.
    step = min(lam, norm(y) / force if force and norm(y) else math.inf)
    step = step if step < math.inf else 1.0
    fresh = operator.triple(y + step * normal, step)
    defect = norm(fresh.y - y)
    allowed = _RESOLVENT_ROUNDING * (norm(y) + size + (lam if lam < math.inf else step) * force)
    if defect <= allowed:
        assert fresh.evidence is not None
        eps = max(
            claim.eps, 0.0
        )  # true, though more than is needed; (9) must hold for it as claimed
        return issue(operator, fresh.y, fresh.v, eps, fresh.evidence, forward_value(fresh))
    cause = f"y or v is wrong: y is {defect:.3g} away from (I + tB)⁻¹(y + t(v − F(y)))"
    if claim.eps > 0:
        needed = _fenchel_gap(operator, y, normal)
        if needed is None:
            raise VerificationError(
                f"v is not in T(y), and {operator.backward} has no test for ε > 0 (build such "
                "triples with extragradient_triple or cocoercive_triple)"
            )
        if needed <= claim.eps + _RESOLVENT_ROUNDING * force * norm(y):
            evidence = Evidence(step=step, normal=normal)
            return issue(operator, y, forward + normal, max(needed, claim.eps), evidence, forward)
        cause = f"ε is {claim.eps:.3g}, but {needed:.3g} is needed"
    raise VerificationError(cause)


def check_cocoercive(
    operator: Splitting,
    a: Array,
    at_a: Array,
    b: Array,
    at_b: Array,
    step: float,
    floor: float = 0.0,
) -> None:
    """Test (47) on two points. Algorithm 4 takes both λ and ε from L, so (9) cannot do it."""
    modulus, space = operator.forward.cocoercivity, operator.space
    if modulus is None:
        return
    change, gap = space.norm(at_a - at_b), space.norm(a - b)
    slope = space.inner(at_a - at_b, a - b)
    if change == 0 or modulus * change**2 <= slope * (1 + 1e-3):
        return
    size = (
        space.norm(at_a)
        + operator.forward._magnitude(a)
        + space.norm(a) * max(1 / modulus, 1 / step)
    )
    noise = _RESOLVENT_ROUNDING * size + floor
    if change > noise and modulus * (change - noise) ** 2 > (slope + noise * gap) * (1 + 1e-3):
        seen = f"{change**2 / slope:.4g}" if slope > noise * gap else "infinite"
        raise VerificationError(
            f"F is declared cocoercive with L = {1 / modulus:.4g}, but on two points the ratio "
            f"‖ΔF‖²/⟨Δx, ΔF⟩ is {seen}, against (47). Raise L; or, if F turns points as a rotation "
            "or a game does, declare it a LipschitzMap and use Tseng()"
        )
