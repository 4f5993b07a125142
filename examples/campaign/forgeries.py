"""Certificates that no solver made, built through the public classes."""

import attrs
import numpy as np

import monotone as mt

from .exact import rounded
from .hostile import TRICKS, evolved


def certify(dice, operator, problem, shape, triple, x0, **claims):
    """A certificate whose plain numbers are right, so that the checker goes on to the rest."""
    triple = mt.EpsEnlargement(triple.y, triple.v, triple.eps, evidence=triple.evidence)
    residual = operator.space.norm(triple.v)
    if "tol" not in claims and dice.chance(0.7):
        claims["tol"] = max(2 * residual, 2 * triple.eps, problem.units.force * dice.power(-12, -3))
    distance = problem.operator.space.norm(operator.variable(triple.y - x0))
    return mt.Certificate(
        triple=triple, x0=x0, shape=shape, residual=residual, distance=distance, **claims
    )


def known_points(problem, judge, result, operator):
    """The start, the planted solution and the honest answer, as points of this splitting."""
    padding = np.zeros(np.prod(operator.shape) - problem.start.size)
    points = {"start": np.append(problem.start, padding), "origin": np.zeros(operator.shape)}
    if judge.graph().planted is not None:
        points["planted"] = rounded(judge.graph().planted)
    if result is not None:
        points["answer"] = result.certificate.triple.y
    size = points["start"].size
    return {name: x.reshape(operator.shape) for name, x in points.items() if x.size == size}


def tricked(dice, problem, judge, result):
    """An odd triple, presented as a solution."""
    lift = dice.chance(0.9)
    operator = mt.Splitting(problem.operator, problem.shape, lift)
    points = known_points(problem, judge, result, operator)
    w = dice.pick([points["start"], *points.values()])
    triple = dice.weighted(TRICKS)(dice, operator, w, problem.units)
    return certify(dice, operator, problem, problem.shape, triple, points["start"], lift=lift)


def walled_off(dice, problem, judge, result):
    """A cut that is said to keep every solution away from an x0 that is one, or is near one."""
    operator, units = mt.Splitting(problem.operator, problem.shape), problem.units
    points = known_points(problem, judge, result, operator)
    x0 = points.get("planted", points["start"])
    y = points.get("answer", points["start"]) if dice.chance(0.7) else points["start"]
    if dice.chance(0.5):
        cut = dice.weighted(TRICKS)(dice, operator, y, units)
    else:  # a v that points at x0, and is small enough to pass for rounding
        v = (x0 - y) / operator.space.norm(x0 - y) * units.force * dice.power(-16, -9)
        cut = mt.EpsEnlargement(y, v, dice.pick([0.0, 5e-324, 1e-300]))
    bound = problem.operator.space.norm(operator.variable(cut.y - x0)) * dice.power(-3, -0.3)
    claims = {"cut": cut, "distance_lower_bound": bound, "radius": dice.pick([bound, None])}
    if "cause" in attrs.fields_dict(mt.Certificate) and claims["radius"]:
        claims["cause"] = dice.pick([None, "infeasible", "unbounded"])
    if np.prod(operator.shape) > problem.start.size:
        claims["multiplier_radius"] = dice.pick([0.0, units.force * dice.power(-6, 3)])
    return certify(dice, operator, problem, problem.shape, cut, x0, tol=None, **claims)


def misshapen(dice, problem, judge, result):
    """A certificate that is right in itself, but for points of another shape."""
    shape = dice.pick([(0, *problem.shape), (0,), (), (1, *problem.shape), (*problem.shape, 0)])
    operator = mt.Splitting(problem.operator, shape)
    triple = operator.triple(np.zeros(operator.shape), problem.units.step)
    return certify(dice, operator, problem, shape, triple, triple.y)


def tampered(dice, problem, judge, result):
    """An honest certificate with a field or two changed."""
    certificate = result.certificate
    like = certificate.triple.y
    for _ in range(dice.pick([1, 1, 2, 3])):
        certificate = evolved(dice, certificate, like)
    return certificate


def overstated(dice, problem, judge, result):
    """An honest certificate that is changed to claim more, and made to agree with itself."""
    certificate = result.certificate
    triple, space = certificate.triple, problem.operator.space
    kind = dice.pick(["tol", "bound", "triple", "start"])
    if kind == "tol":
        return attrs.evolve(certificate, tol=certificate.residual * dice.power(-2, 1))
    if kind == "bound":
        bound = max(certificate.distance_lower_bound, certificate.distance) * dice.about(1.5)
        cut = certificate.cut or triple
        return attrs.evolve(certificate, distance_lower_bound=bound, radius=bound, cut=cut)
    operator = mt.Splitting(problem.operator, problem.shape, certificate.lift)
    x0 = certificate.x0
    if kind == "triple":
        triple = evolved(dice, triple, triple.y)
    else:
        x0 = known_points(problem, judge, result, operator).get("planted", triple.y)
    residual, distance = operator.space.norm(triple.v), space.norm(operator.variable(triple.y - x0))
    return attrs.evolve(certificate, triple=triple, x0=x0, residual=residual, distance=distance)


ODDS = {tricked: 8, walled_off: 3, misshapen: 1, tampered: 5, overstated: 3}


def forge(dice, problem, judge, result):
    """How it was forged, and the certificate; or None if it could not be built."""
    forger = dice.weighted(ODDS)
    try:
        return forger.__name__, forger(dice, problem, judge, result)
    except Exception:  # a constructor may turn nonsense down in any way that it likes
        return forger.__name__, None
