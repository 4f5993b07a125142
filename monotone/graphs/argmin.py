"""The oracle that a user writes. A point's witness is the vector of costs that gives it again."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import EPS, Array, Shape, call, probes
from monotone.caching import cached_property
from monotone.enclosures.numbers import UNDERFLOW, Enclosure
from monotone.errors import OracleError, VerificationError
from monotone.graphs.oracles import Oracle, Points, Reply
from monotone.spaces import Space
from monotone.triples import Mixture

#: The oracle is taken to minimise to within this share of the products in a cost.
_ACCURACY = 4 * EPS
#: A miss of up to this share is an inner solver's tolerance, and counts against ε. More is a fault.
_TOLERATED = 1e-6
#: Costs go to the oracle with their largest entry just below 2 to this power. An LP solver behind
#: it has an absolute tolerance, within which it would take all small costs for zero.
_EXPONENT = 10
#: Costs are raised at random by up to this share of the largest. An oracle may break ties as it
#: likes, and a witness must give one point only.
_JITTER = 2.0**-40
#: A point must gain this many times what that can change, or the exact costs are asked too.
_CLEAR_GAIN = 1e5


def _scaled(costs: Array) -> Array:
    return np.asarray(np.ldexp(costs, _EXPONENT - int(np.frexp(abs(costs).max())[1])))


class _Answer(Reply):
    def __init__(self, oracle: Argmin, costs: Array, known: Points | None) -> None:
        self._oracle, self._costs, self._known = oracle, costs, known
        self._largest = float(abs(costs).max())
        self._found, doubt = self._asked(costs + (self._largest or 1.0) * oracle.jitter)
        value = float(self._found.rows[0] @ costs)
        blur = 2 * _JITTER * self._largest * float(oracle.reach.sum())
        self.estimate = value - blur - doubt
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
        found = self._oracle.points_for(_scaled(costs)[None])
        miss = 0.0 if self._known is None else self._oracle.miss(found, self._known)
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
        self._recalled: dict[Mixture, Points] = {}
        self._latest: tuple[Mixture, Points] | None = None
        self.jitter = _JITTER * probes().random(self.size)

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return self.reach, 0.0

    def points_for(self, witnesses: Array) -> Points:
        """What the oracle gives for each row of costs."""
        rows = np.array([call(self.argmin, one.reshape(self.shape)).ravel() for one in witnesses])
        self.reach = np.maximum(self.reach, abs(rows).max(axis=0).reshape(self.shape))
        count = len(rows)
        return Points(rows, np.zeros(count, int), np.full(count, self.size), witnesses.ravel())

    def ask(self, costs: Array, known: Points | None = None) -> Reply:
        return _Answer(self, costs, known)

    def miss(self, found: Points, known: Points) -> float:
        """The most by which a point beats the one that the oracle gave for some costs."""
        asked, earlier = found.witnesses, known.witnesses.reshape(known.rows.shape)
        moves, sizes = found.rows - known.rows, abs(found.rows) + abs(known.rows)
        misses = np.concatenate([moves @ asked, -(moves * earlier).sum(axis=1)])
        # An inner solver's error is a share of the largest cost, not of each.
        products = np.tile(sizes.sum(axis=1), 2) * 2.0**_EXPONENT
        worst = int(np.argmax(misses - _TOLERATED * products))
        if misses[worst] > _TOLERATED * products[worst]:
            is_new, number = worst < len(moves), worst % len(moves)
            pair = found.rows[0], known.rows[number]
            costs, (given, better) = (asked, pair) if is_new else (earlier[number], pair[::-1])
            raise self._contradiction(costs, given, better)
        rounding = np.concatenate([sizes @ abs(asked), (sizes * abs(earlier)).sum(axis=1)])
        return max(float((misses - _ACCURACY * rounding).max()), 0.0)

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
        return self.points_for(mixture.witnesses.astype(float).reshape(-1, self.size))

    def mixture(self, points: Points, weights: Array) -> Mixture:
        self._latest = super().mixture(points, weights), points
        return self._latest[0]

    def rivals(self, mixture: Mixture) -> Points:
        is_latest = self._latest is not None and self._latest[0] is mixture
        return self._latest[1] if self._latest and is_latest else self.recall(mixture)

    def noise(self, mixture: Mixture) -> Any:
        shares = mixture.weights / mixture.weights.sum()
        return shares @ abs(self._obtained(mixture).rows - self.recall(mixture).rows)

    def least_within(self, costs: Enclosure) -> float:
        # Points that the middle does not favour may be larger, so the ends are looked at too.
        *_, middle = (self.ask(c) for c in (costs.lower, costs.upper, costs.mid))
        blur = 2 * float(costs.rad @ self.reach.ravel()) + UNDERFLOW
        return float(Enclosure(middle.least, blur).lower)
