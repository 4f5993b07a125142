"""What the first-order iterations have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod

from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement
from monotone.strategies.base import Subproblem


class Engine(ABC):
    """An iteration that keeps its state while the centre w and the weight ρ change under it."""

    #: What to call it in a result.
    name: str

    def __init__(self, operator: Splitting, step: float) -> None:
        self.operator, self.step = operator, step
        self.iterations = 0

    @abstractmethod
    def advance(self, subproblem: Subproblem, rho: float, count: int) -> EpsEnlargement:
        """Iterate `count` times, and give a triple at the best point that is at hand."""
