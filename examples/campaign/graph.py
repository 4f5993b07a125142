"""What the judge can find out about T = F + B: points of its graph, its zeros, and its gap."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .exact import ONE, OWN_ERROR, ZERO, Undecided, identity, length, mp, rounded, solve
from .lifting import Form

TEN = mp.mpf(10)
#: Steps stay within this factor of the problem's natural one, where `OWN_ERROR` is safe.
STEP_RANGE = TEN**36
LADDER = [TEN**power for power in (0, -4, 4, -10, 10, -20, 20, -30)]


class Pair(NamedTuple):
    """The claim that T^eps has an element within `rho` of v, at a point within `delta` of y."""

    y: np.ndarray
    v: np.ndarray
    eps: object
    delta: object
    rho: object


class Sizes(NamedTuple):
    """In the space's norm, what a point, a value of T and B's share of it are computed from."""

    position: object
    force: object
    share: object


class Graph(Form):
    def __init__(self, root, lift, units):
        super().__init__(root, lift)
        self.units, self.step = units, mp.mpf(units.size) / units.force
        self.lipschitz = self.forward.lipschitz * (self.metric.most / self.metric.least) ** 0.5
        self._last, self._answers = (None, None), {}

    def force_at(self, y):
        """F(y). The claims of one report all ask for the same one."""
        if self._last[0] is not y:
            self._last = y, self.forward.apply(y)
        return self._last[1]

    def sizes(self, y, v):
        x, share = abs(rounded(y)), abs(rounded(v - self.force_at(y)))
        position, share = self.backward.sizes(x, share)
        shifted, force = self.forward.sizes(x, abs(rounded(v)))
        stretch = self.metric.most**0.5
        sizes = (max(position, shifted), force + share, share)
        # Overflow makes an allowance infinite, so that nothing is accused on its account.
        return Sizes(*(mp.inf if np.isnan(size) else mp.mpf(size) * stretch for size in sizes))

    def _error(self, z, step):
        """A bound on the judge's own error in the resolvent at z."""
        position, force = self._data
        return OWN_ERROR * (max(abs(z)) + position + step * force)

    @cached_property
    def _data(self):
        nothing = np.zeros(self.metric.dimension)
        position, force = self.backward.sizes(nothing, nothing)
        force += self.forward.sizes(nothing, nothing)[1]
        return position + self.units.size, force + self.units.force

    def _steps(self, pair):
        """Steps to try, the most telling first."""
        # Beyond 1/L the change in F hides the defect.
        longest = ONE / (2 * self.lipschitz) if self.lipschitz else mp.inf
        low, high = self.step / STEP_RANGE, self.step * STEP_RANGE
        balanced = pair.delta / pair.rho if pair.rho and pair.delta else self.step
        yield max(low, min(balanced, longest, high))
        if low < longest < high:
            yield longest
        for factor in LADDER:
            if (step := self.step * factor) < 1000 * longest:
                yield step

    def _once(self, method, *arguments):
        """Forgeries often keep the honest triple, and raise the same questions again."""
        key = method.__name__, *(tuple(a) if isinstance(a, np.ndarray) else a for a in arguments)
        if key not in self._answers:
            self._answers[key] = method(*arguments)
        return self._answers[key]

    def refute(self, pair):
        """Why the claim is false, or None.

        By definition, v̂ ∈ T^ε(ŷ) means ⟨v̂ − w, ŷ − p⟩ ≥ −ε for every w ∈ T(p). So one point of
        the graph that breaks this for all the ŷ and v̂ allowed is a proof, however it was found.
        """
        return self._once(self._refute, *pair) if all(map(mp.isfinite, pair[2:])) else None

    def _refute(self, *claim):
        pair = Pair(*claim)
        norm, share = self.metric.norm, pair.v - self.force_at(pair.y)
        for step in self._steps(pair):
            z = pair.y + share * step
            p = self.backward.resolve(z, step).point
            move, change = pair.y - p, pair.v - self.forward.apply(p) - (z - p) / step
            error, moved, changed = self._error(z, step), norm(move), norm(change)
            delta, rho = pair.delta + error, pair.rho + error * (1 / step + self.lipschitz)
            if moved <= delta and changed <= rho:
                return None  # this very point bears the claim out
            product = self.metric.inner(change, move) + delta * changed + rho * moved + delta * rho
            if product < -pair.eps:
                return (
                    f"a point of the graph {text(moved)} from y and {text(changed)} from v needs "
                    f"ε ≥ {text(-product)}; allowed: ε {text(pair.eps)}, δ {text(pair.delta)}, "
                    f"ρ {text(pair.rho)}"
                )
        return None

    @cached_property
    def solution(self):
        """A zero of T beside the planted point, which rounding of the data has moved; or None."""
        if self.planted is None:
            return None
        position, force = self._data
        position += length(self.planted)
        goal = OWN_ERROR * (force + position * self.lipschitz)
        z = self.planted - self.forward.apply(self.planted) * self.step
        for _ in range(12):
            point, residual = self._normal_map(z)
            if max(abs(residual)) <= goal:
                return point
            # Newton's method. The damping picks a short step where solutions are not isolated.
            nudge = (max(abs(z)) + position) * TEN**-80
            unit = identity(len(z))
            columns = [(self._normal_map(z + row * nudge)[1] - residual) / nudge for row in unit]
            z = z - solve(np.array(columns).T + unit * (TEN**-45 / self.step), residual)
        return None

    def _normal_map(self, z):
        point = self.backward.resolve(z, self.step).point
        return point, self.forward.apply(point) + (z - point) / self.step

    def _is_in_domain(self, y):
        """Whether y is in the domain of B. In doubt the answer is no, which is the lenient one."""
        scale = max(abs(y)) + self._data[0]
        if any(0 < abs(entry) < scale * TEN**-20 for entry in y):
            return False
        near = self.backward.resolve(y, self.step * TEN**-80).point
        return max(abs(near - y)) <= scale * TEN**-55

    def least_gap(self, y, delta):
        """A lower bound on the largest ⟨F(ŷ), ŷ − z⟩ + g(ŷ) − g(z), where B = ∂g."""
        return self._once(self._least_gap, y, delta)

    def _least_gap(self, y, delta):
        inner, norm, force = self.metric.inner, self.metric.norm, self.force_at(y)
        if self._is_in_domain(y):
            delta, step, z = ZERO, self.step * TEN**-70, y
        else:
            step, z = self.step, y - force * self.step
        # g lies above its tangent at a nearby point of the graph.
        near = self.backward.resolve(z, step)
        slope = (z - near.point) / step
        here = near.value() + inner(slope, y - near.point) - delta * norm(force + slope)
        here -= self._value_error(z, step)
        gaps = []
        for power in (0, 12, 36):
            step = self.step * TEN**power
            z = y - force * step
            rival = self.backward.resolve(z, step)
            away = y - rival.point
            doubt = self._value_error(z, step) + self.lipschitz * delta * (norm(away) + delta)
            gaps.append(inner(force, away) + here - rival.value() - doubt)
        if any(map(mp.isnan, gaps)):
            raise Undecided("the gap is not a number")
        return max(gaps)

    def _value_error(self, z, step):
        return self._error(z, step) ** 2 / (OWN_ERROR * step)


def text(number):
    return mp.nstr(mp.mpf(number), 3)
