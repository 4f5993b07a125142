"""What the first-order iterations have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod

from monotone.arrays import Array
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Subproblem
from monotone.strategies.opening import Opening
from monotone.triples import EpsEnlargement


class Engine(ABC):
    """An iteration that keeps its state while the centre w and the weight ρ change under it."""

    #: What to call it in a result.
    name: str

    def __init__(self, operator: Splitting, start: Opening) -> None:
        self.operator, self.step, self.metric = operator, start.step, start.metric
        self.iterations = 0

    def _steps(self, rho: float) -> Array | float:
        """Each entry's step, shortened so that it takes the proximal term implicitly."""
        steps = self.metric.steps(self.step)
        return steps / (1 + steps * rho)

    @abstractmethod
    def advance(self, subproblem: Subproblem, rho: float, count: int) -> EpsEnlargement:
        """Iterate `count` times, and give a triple at the best point that is at hand."""
