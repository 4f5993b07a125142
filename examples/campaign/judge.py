"""Judge what a report claims. Only a proof of falsehood is a fault.

This module and those that it imports use nothing of the library. They read reports and
certificates as plain records, and take every float as exact.
"""

import math
from typing import NamedTuple

import numpy as np

from .exact import ZERO, Undecided, exact, mp, zeros
from .graph import Graph, Pair, text

#: Relative to the sizes involved: the δ and ρ assumed where a report states none, and the most
#: that still counts as rounding.
ASSUMED, ROUNDING = 1e-12, 1e-11
#: The most that a projection on ill-conditioned rows may be off by, in the same terms.
ILL_CONDITIONED = 1e-8
#: The absolute error granted to a prox that the user wrote.
WRAPPED = 1e-12
#: Squares of numbers below this underflow, so nobody is held to them.
UNDERFLOW = 1e-150


class Fault(NamedTuple):
    kind: str
    detail: str


class Judge:
    """The judge of one problem. `undecided` collects the names of claims that it had to pass."""

    def __init__(self, root, shape, units):
        self.root, self.shape, self.units = root, shape, units
        self.condition = max(node.condition for node in root.walk())
        self.is_wrapped = any(node.is_wrapped and not node.is_map for node in root.walk())
        self.undecided, self._graphs = [], {}

    def graph(self, lift=True):
        if lift not in self._graphs:
            self._graphs[lift] = Graph(self.root, lift, self.units)
        return self._graphs[lift]

    def displacement(self, sizes, level):
        """The δ that is `level` times the sizes, or more where rows are ill-conditioned."""
        return min(level * self.condition, ILL_CONDITIONED) * sizes.position + UNDERFLOW

    def report(self, certificate, report, honest=False):
        """The false claims of a truthy report."""
        graph, y = self.graph(bool(certificate.lift)), np.asarray(certificate.triple.y)
        if y.size == 0 and self.root.dimension > 1:
            return [Fault("shape", f"a point of shape {y.shape} is accepted")]
        if not np.array_equal(certificate.shape, self.shape):
            self.undecided.append("shape")  # by broadcasting, it may be of another true problem
            return []
        if not y.size == np.size(certificate.x0) == graph.metric.dimension:
            return [Fault("shape", f"y has {y.size} entries, not {graph.metric.dimension}")]
        if not all(np.isfinite(part).all() for part in (y, certificate.triple.v, certificate.x0)):
            return [Fault("inclusion", "numbers that are not finite are accepted")]
        if any(np.ndim(getattr(certificate, name)) for name in NUMBERS):
            return [Fault("shape", "an array is accepted in place of a number")]
        try:
            hearing, faults = Hearing(self, graph, certificate, report, honest), []
        except Undecided:
            self.undecided.append("report")
            return []
        for name in ("displacement", *(claim.name for claim in report.claims)):
            try:
                value = hearing.delta if name == "displacement" else report[name].value
                if value is not None and math.isnan(value):
                    objection = "its value is NaN"
                elif name in CLAIMS:
                    objection = getattr(hearing, name)(value)
                else:
                    raise Undecided("an unknown claim")
            except Undecided:
                self.undecided.append(name)
                continue
            if objection:
                faults.append(Fault(name, objection))
        return faults

    def step(self, step, sigma):
        """The fault of a step that does not meet (9), as a list."""
        graph, triple = self.graph(), step.triple
        numbers = (step.w, triple.y, triple.v, triple.eps, step.lam)
        if not all(np.isfinite(part).all() for part in numbers) or not step.lam > 0:
            return [Fault("criterion", f"a step with λ = {step.lam}, or not finite, is accepted")]
        if not np.size(triple.y) == np.size(triple.v) == graph.metric.dimension:
            return [Fault("shape", f"a step of shape {np.shape(triple.y)} is accepted")]
        norm, lam, sigma = graph.metric.norm, mp.mpf(step.lam), mp.mpf(sigma)
        y, v, w = exact(triple.y), exact(triple.v), exact(step.w)
        sizes, move = graph.sizes(y, v), y - w
        delta = self.displacement(sizes, ROUNDING) + ROUNDING * norm(w) + WRAPPED * self.is_wrapped
        rho = ROUNDING * sizes.force + graph.lipschitz * delta + UNDERFLOW
        doubt = ROUNDING * sizes.position * sizes.force
        left = mp.sqrt(norm(v * lam + move) ** 2 + 2 * lam * max(triple.eps - doubt, ZERO))
        right = mp.hypot(lam * norm(v), norm(move))
        if left > sigma * right + 2 * (delta + lam * rho):
            ratio = text(left / right) if right else "infinite"
            return [Fault("criterion", f"the ratio in (9) is {ratio} at σ = {text(sigma)}")]
        # The v that meet (9) fill a ball, and T^ε(y) must reach it, whatever v was stored.
        widening = 1 / (1 - sigma**2)
        radius = (norm(move) * mp.sqrt(widening**2 - 1) + 4 * widening * delta) / lam
        eps = max(triple.eps, ZERO) * (1 + 1e-6) + doubt
        try:
            objection = graph.refute(
                Pair(y, move * (-widening / lam), eps, delta, radius + 4 * widening * rho)
            )
        except Undecided:
            self.undecided.append("criterion")
            return []
        return [Fault("criterion", f"no true v meets (9): {objection}")] if objection else []


class Hearing:
    """One report before the judge. Each claim has a method, which returns an objection or None."""

    def __init__(self, judge, graph, certificate, report, honest):
        self.judge, self.graph, self.certificate, self.report = judge, graph, certificate, report
        triple, self.norm = certificate.triple, graph.metric.norm
        self.y, self.v, self.x0 = exact(triple.y), exact(triple.v), exact(certificate.x0)
        self.sizes = sizes = graph.sizes(self.y, self.v)

        delta, rho = getattr(report, "displacement", None), report["inclusion"].value
        self.delta = judge.displacement(sizes, ASSUMED) if delta is None else mp.mpf(delta)
        if rho is None:
            rho = ASSUMED * sizes.force + 1e-6 * self.norm(self.v) + (certificate.tol or 0.0)
            rho += UNDERFLOW
        self.rho = mp.mpf(rho)

        # An ε that is computed from values of B's function has their rounding.
        self.eps = max(mp.mpf(triple.eps), ZERO) * (1 + 1e-6)
        if triple.eps or not is_plain(triple.evidence, honest):
            self.eps += ROUNDING * sizes.position * sizes.share + UNDERFLOW
        self.eps = min(self.eps, mp.mpf(report["residual"].value))

    def displacement(self, delta):
        # The checker's level is for the sum of the entries' moves, which can all fall on one.
        level = ROUNDING * math.sqrt(len(self.y))
        limit = self.judge.displacement(self.sizes, level) + WRAPPED * self.judge.is_wrapped
        if not 0 <= delta <= limit:
            return f"δ is {text(delta)}, but rounding explains only {text(limit)}"
        return None

    def inclusion(self, _):
        return self.graph.refute(Pair(self.y, self.v, self.eps, self.delta, self.rho))

    def _small_element(self, value, eps, delta):
        tol = self.certificate.tol
        if not value >= 0 or not (tol is None or value <= tol):
            return f"it is {value:.3g}, and tol is {tol}"
        return self.graph.refute(Pair(self.y, zeros(len(self.y)), eps, delta, mp.mpf(value)))

    def residual(self, value):
        tol = self.certificate.tol
        if self.norm(self.v) + self.rho <= value and (tol is None or value <= tol):
            # It follows from the inclusion, if that stands.
            return self.inclusion(None) and self._small_element(value, self.eps, self.delta)
        return self._small_element(value, self.eps, self.delta)

    def exact_residual(self, value):
        # Its point is mended on its own, by an amount that only the statement gives.
        mended = self.judge.displacement(self.sizes, ASSUMED)
        return self._small_element(value, ZERO, max(self.delta, mended))

    def _own_distance(self, point):
        return self.graph.own_metric.norm((point - self.x0)[: self.graph.own])

    def distance(self, value):
        true = self._own_distance(self.y)
        for claimed in (value, self.certificate.distance):
            if not abs(claimed - true) <= 1e-8 * true + UNDERFLOW and true < 1 / UNDERFLOW:
                return f"it is {text(true)}, not {claimed:.3g}"
        return None

    def _solution(self):
        if self.graph.solution is None:
            raise Undecided("the planted point contradicts the claim, but is not quite a solution")
        return self.graph.solution

    def _none_within(self, stated, value, whatever_multipliers=False):
        radius = value if getattr(self.certificate, "version", None) == 1 else stated
        if radius is None or math.isnan(radius):
            return f"the bound is {radius}"

        def is_within(point):
            reach, away = self.certificate.multiplier_radius, point - self.x0
            away[: self.graph.own] = ZERO
            unseen = 1e-60 * self.sizes.position + UNDERFLOW  # below the judge's own digits
            nearer = self._own_distance(point) < radius * (1 - 1e-13) - unseen
            return nearer and (whatever_multipliers or reach is None or self.norm(away) <= reach)

        planted = self.graph.planted
        if planted is not None and is_within(planted) and is_within(self._solution()):
            return f"a solution is {text(self._own_distance(self._solution()))} away, not {radius}"
        return None

    def distance_lower_bound(self, value):
        return self._none_within(self.certificate.distance_lower_bound, value)

    def no_solution(self, value):
        return self._none_within(self.certificate.radius, value)

    def infeasible(self, value):
        return self._none_within(self.certificate.radius, value, whatever_multipliers=True)

    unbounded = no_solution

    def solution_distance(self, value):
        if self.graph.planted is None:
            raise Undecided("no solution was planted")
        if self.norm(self.y - self.graph.planted) <= value / 2:
            return None  # the bound is no tighter than the planted point is right
        true = self.norm(self.y - self._solution())
        if true > value + 1e-60 * (self.sizes.position + self.judge.units.size):
            return f"the solution is {text(true)} away, not {value:.3g}"
        return None

    def gap(self, value):
        least = self.graph.least_gap(self.y, self.delta)
        if least > value + UNDERFLOW:
            return f"it is at least {text(least - value)} more than {value:.3g}"
        return None

    def duality_gap(self, value):
        if "gap" in self.report:
            return None if value >= self.report["gap"].value else self.gap(value)
        least = abs(self.graph.metric.inner(self.v, self.y)) - self.delta * self.norm(self.v)
        least -= self.rho * (self.norm(self.y) + self.delta)
        if least > value + UNDERFLOW:
            return f"|⟨v, y⟩| is at least {text(least)}, not {value:.3g}"
        return None


NUMBERS = ("tol", "distance", "distance_lower_bound", "multiplier_radius", "radius")
CLAIMS = (
    "displacement",
    "inclusion",
    "residual",
    "exact_residual",
    "distance",
    "distance_lower_bound",
    "no_solution",
    "infeasible",
    "unbounded",
    "solution_distance",
    "gap",
    "duality_gap",
)


def is_plain(evidence, honest):
    """Whether a triple's ε = 0 is meant exactly, and is not a computed difference."""
    if getattr(evidence, "enlarged", False):
        return False
    return honest or getattr(evidence, "argument", None) is not None
