"""The oracle that a user writes. A point's witness is the vector of costs that gives it again."""

from __future__ import annotations

import functools
import math
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import EPS, Array, Shape, call, probes
from monotone.caching import cached_property
from monotone.enclosures.numbers import UNDERFLOW, Enclosure
from monotone.errors import OracleError, VerificationError
from monotone.graphs.oracles import Oracle, Points, Reply, opposite
from monotone.spaces import Space
from monotone.triples import Mixture

#: The oracle is taken to minimise to within this share of the products in a cost.
_ACCURACY = 4 * EPS
#: A miss of up to this share is an inner solver's tolerance, and counts against ε. More is a fault.
_TOLERATED = 1e-6
#: Costs go to the oracle with their largest entry just below 2 to this power. An LP solver behind
#: it has an absolute tolerance, within which it would take all small costs for zero.
_EXPONENT = 10
#: Each cost is raised at random by up to this share of itself and a typical one. An oracle may
#: break ties as it likes, and a witness must give one point only.
_JITTER = 2.0**-40
#: A point must gain this many times what that can change, or the exact costs are asked too.
_CLEAR_GAIN = 1e5
#: The latest answers are held against each new one: as many as have these entries, within limits.
_LOGGED_ENTRIES, _LOGGED = 2**15, (4, 128)


def _scaled(costs: Array) -> Array:
    return np.asarray(np.ldexp(costs, _EXPONENT - int(np.frexp(abs(costs).max())[1])))


def _misses(asked: Array, point: Array, earlier: Array, points: Array) -> Array:
    """How much `point` loses to each other one on its own costs, and then each to it on theirs."""
    moves = point - points
    return np.concatenate([moves @ asked, -(moves * earlier).sum(axis=1)])


class _Answer(Reply):
    def __init__(self, oracle: Argmin, costs: Array, known: Points | None) -> None:
        self._oracle, self._costs, self._known = oracle, costs, known
        self._largest = float(abs(costs).max())
        jitter = oracle.jitter(costs)
        self._found, doubt = self._asked(costs + jitter)
        value, blur = float(self._found.rows[0] @ costs), 2 * float(jitter @ oracle.reach.ravel())
        self.estimate = value - blur - doubt if self._largest else 0.0
        best_known = math.inf if known is None else float((known.rows @ costs).min())
        if self._largest and best_known - value <= _CLEAR_GAIN * blur:
            exact, doubt = self._exact
            lowest = float(exact.rows[0] @ costs)
            self.estimate = min(lowest, value) - doubt
            if 2 * (best_known - value) < best_known - lowest:
                self._found, value = exact, lowest
        self.values = np.array([value])

    def _asked(self, costs: Array) -> tuple[Points, float]:
        """The oracle's point, and the largest miss that it is seen to make in costs of our size."""
        found, miss = self._oracle.best(costs, self._known)
        return found, miss * self._largest / float(abs(found.witnesses).max())

    @cached_property
    def _exact(self) -> tuple[Points, float]:
        return self._asked(self._costs)

    @property
    def least(self) -> float:
        if not self._largest:  # every point is best, and an oracle may divide by zero
            return 0.0
        exact, doubt = self._exact
        products = Enclosure(exact.rows[0]) * self._costs
        blur = _ACCURACY * float(abs(products.mid).sum()) + doubt
        return float((products.sum() + Enclosure(0.0, blur)).lower)

    def points(self, groups: Array) -> Points:
        return self._found.take(groups)


@final
class Argmin(Oracle):
    """The set over which `argmin` minimises. It has one group."""

    believed = has_data = True

    def __init__(self, argmin: Callable[[Array], Any], shape: Shape, space: Space, name: str):
        self.argmin, self.shape, self.space, self.name = argmin, shape, space, name
        self.size, self.totals = math.prod(shape), np.ones(1)
        self.reach = np.zeros(shape)
        self._random = probes().random(self.size)
        self._log: deque[tuple[Array, Array]] = deque(
            maxlen=int(np.clip(_LOGGED_ENTRIES // self.size, *_LOGGED))
        )
        #: The points that were obtained again; and those that a run's own mixtures were made of.
        self._recalled: weakref.WeakKeyDictionary[Mixture, Points] = weakref.WeakKeyDictionary()
        self._mixed: weakref.WeakKeyDictionary[Mixture, Points] = weakref.WeakKeyDictionary()

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return self.reach, 0.0

    def jitter(self, costs: Array) -> Array:
        """What is added to the costs to break ties."""
        sizes = abs(costs)
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        return np.asarray(_JITTER * self._random * (sizes + typical))

    def _points_for(self, witnesses: Array) -> Points:
        rows = np.array([call(self.argmin, one.reshape(self.shape)).ravel() for one in witnesses])
        self.reach = np.maximum(self.reach, abs(rows).max(axis=0).reshape(self.shape))
        count = len(rows)
        return Points(rows, np.zeros(count, int), np.full(count, self.size), witnesses.ravel())

    def ask(self, costs: Array, known: Points | None = None) -> Reply:
        if not self._log:
            # On costs that hardly change, an oracle that maximises would agree with itself.
            self.best(opposite(costs) + self.jitter(opposite(costs)), None)
        return _Answer(self, costs, known)

    def best(self, costs: Array, known: Points | None) -> tuple[Points, float]:
        """One call, and the most that it and the `known` points beat each other by."""
        found = self._points_for(_scaled(costs)[None])
        asked, point = found.witnesses, found.rows[0]
        if self._log:
            self._require_best(asked, point, *map(np.array, zip(*self._log, strict=True)))
        self._log.append((asked, point))
        if known is None:
            return found, 0.0
        earlier, sizes = known.witnesses.reshape(known.rows.shape), abs(point) + abs(known.rows)
        misses = self._require_best(asked, point, earlier, known.rows)
        rounding = np.concatenate([sizes @ abs(asked), (sizes * abs(earlier)).sum(axis=1)])
        return found, max(float((misses - _ACCURACY * rounding).max()), 0.0)

    def _require_best(self, asked: Array, point: Array, earlier: Array, points: Array) -> Array:
        misses = _misses(asked, point, earlier, points)
        # An inner solver's error is a share of the largest cost, not of each.
        sizes = 2.0**_EXPONENT * (abs(point) + abs(points)).sum(axis=1)
        excess = misses - _TOLERATED * np.tile(sizes, 2)
        worst = int(np.argmax(excess))
        if not excess[worst] > 0:
            return misses
        number = worst % len(points)
        if worst < len(points):
            raise self._contradiction(asked, point, points[number])
        raise self._contradiction(earlier[number], points[number], point)

    def _contradiction(self, costs: Array, given: Array, better: Array) -> OracleError:
        error = OracleError(
            f"The oracle of {self.name} contradicts itself: for one c it gave a point with "
            f"⟨c, x⟩ = {costs @ given:.9g}, but for another it gave one where that is only "
            f"{costs @ better:.9g} (c and both are kept as .costs and .points). It must return a "
            "point that minimises ⟨c, x⟩, for c of any signs. Try monotone.testing.check on it."
        )
        error.costs = costs.reshape(self.shape).copy()
        error.points = given.reshape(self.shape).copy(), better.reshape(self.shape).copy()
        return error

    def recall(self, mixture: Mixture) -> Points:
        if not (mixture.lengths == self.size).all():
            raise VerificationError(f"the witnesses are no costs for the oracle of {self.name}")
        if mixture not in self._recalled:
            self._recalled[mixture] = self._obtained(mixture)
        return self._recalled[mixture]

    def _obtained(self, mixture: Mixture) -> Points:
        return self._points_for(mixture.witnesses.astype(float).reshape(-1, self.size))

    def mixture(self, points: Points, weights: Array) -> Mixture:
        self._mixed[mixture := super().mixture(points, weights)] = points
        return mixture

    def rivals(self, mixture: Mixture) -> Points:
        return self._mixed.get(mixture) or self.recall(mixture)

    def extent(self, mixture: Mixture, point: Array) -> tuple[Array, Array]:
        rows = self.rivals(mixture).rows
        rows = np.vstack([rows, self._log[-1][1]]) if self._log else rows
        return np.ptp(rows, axis=0).reshape(self.shape), abs(rows).max(axis=0).reshape(self.shape)

    def noise(self, mixture: Mixture) -> Any:
        shares = mixture.weights / mixture.weights.sum()
        return shares @ abs(self._obtained(mixture).rows - self.recall(mixture).rows)

    def least_within(self, costs: Enclosure) -> float:
        seen = list(self._recalled.values())
        known = functools.reduce(Points.joined, seen) if seen else None
        # Points that the middle does not favour may be larger, so the ends are looked at too.
        *_, middle = (self.ask(c, known) for c in (costs.lower, costs.upper, costs.mid))
        blur = 2 * float(costs.rad @ self.reach.ravel()) + UNDERFLOW
        return float(Enclosure(middle.least, blur).lower)
