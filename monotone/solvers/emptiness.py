"""Prove that no point meets nonlinear constraints, or constraints beside an oracle's set.

The multipliers of such a problem run away along a curve, or where there is no projection to follow
them by. So the point of least violation is found instead. Its violations, magnified, are
multipliers that outweigh F.
"""

from __future__ import annotations

import contextlib
import copy

import attrs
import numpy as np

from monotone.arrays import EPS
from monotone.certificates.certificate import Certificate
from monotone.checker.causes import feasible_distance
from monotone.checker.report import two_digits
from monotone.checker.review import REFUSALS
from monotone.solvers.ledger import Hearing, passed
from monotone.solvers.result import Result, Step
from monotone.solvers.run import Aside, Run
from monotone.steps.mixing import least_with
from monotone.triples import EpsEnlargement, mixtures_of

#: Unless a radius was asked for, the proof must reach this many times as far as the points at hand.
_LEAST_RADIUS = 1e4
#: A violation may only tend to its least. That shows once its slope has eased by this factor.
_LEVELLED = 1e9
#: A small violation needs its least found to about rounding, for the proof to reach far.
_SHARPEST = 1e-13


class _Levelling:
    """A callback that ends the search once the violation has all but stopped falling."""

    def __init__(self, width: int) -> None:
        self.width, self.has_levelled = width, False
        self._steepest = np.zeros(width)

    def __call__(self, step: Step) -> bool:
        # By entry, as a slope that is slight but steady leads to a far solution.
        slope = abs(step.triple.v[: self.width])
        self._steepest = np.maximum(self._steepest, slope)
        self.has_levelled = bool(
            self._steepest.any() and (_LEVELLED * slope <= self._steepest).all()
        )
        return self.has_levelled


def proof_of_emptiness(
    run: Run, aside: Aside, answer: EpsEnlargement, asked: float | None
) -> Certificate | None:
    """A checked certificate with the cause "infeasible", if there is one."""
    form = run.operator.form
    start, levelling = form.without_multipliers(run.x0), _Levelling(form.layout[0])
    with contextlib.suppress(*REFUSALS):
        violation = form.violation()
        least = aside(violation, start, callback=levelling)
        if not (least.success or levelling.has_levelled):
            return None
        found = _proof(run, least, answer, asked)
        if found is None and _is_violated(run, least):
            found = _proof(run, aside(violation, start, rtol=_SHARPEST), answer, asked)
        return found
    return None


def _is_violated(run: Run, least: Result) -> bool:
    """Whether the terms are missed by about as much as the multipliers of that point say."""
    operator, width = run.operator, run.operator.form.layout[0]
    misses = least.x[width:]
    triple = least_with(operator, least.x, mixtures_of(least.certificate.triple))
    return bool(-misses @ triple.v[width:] > 0.9 * misses @ misses > 0)


def _proof(
    run: Run, least: Result, answer: EpsEnlargement, asked: float | None
) -> Certificate | None:
    operator, form, width = run.operator, run.operator.form, run.operator.form.layout[0]
    x, misses = np.split(point := least.x, [width])
    if not _is_violated(run, least):
        return None
    force = form.space.norm(operator.evaluate(form.without_multipliers(point)))
    size = max(np.linalg.norm(x), np.linalg.norm(run.x0[:width])) or 1.0
    # A power of two keeps the balance of the violations exact.
    magnified = 2.0 ** np.ceil(np.log2((1 + force * size / (misses @ misses)) / EPS))
    checker, ledger = Hearing(operator), copy.copy(run.ledger)
    far, mixtures = np.append(x, magnified * misses), mixtures_of(least.certificate.triple)
    ledger.take_ray(least_with(operator, far, mixtures), checker)
    assert ledger.cut is not None
    # Half of it, so that the claim still verifies on hardware that rounds otherwise.
    reach = feasible_distance(form, checker.examined(ledger.cut, True), run.x0) / 2
    reach = min(reach, ledger.proven_radius(checker))
    if not reach >= (asked or _LEAST_RADIUS * size):
        return None
    plain = ledger.certificate(checker, answer, radius=asked or two_digits(reach))
    return passed(checker, attrs.evolve(plain, cause="infeasible"))
