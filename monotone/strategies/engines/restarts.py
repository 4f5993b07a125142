"""When to restart an average."""

from __future__ import annotations

import math


class Restarts:
    """The adaptive rule of PDLP (Applegate and others, 2021), on any measure of error."""

    def __init__(self) -> None:
        self.at_restart = self.latest = math.inf
        self.since = self.total = 0

    def due(self, error: float, iterations: int) -> bool:
        """Whether to restart now, `iterations` after the last call."""
        self.since += iterations
        self.total += iterations
        enough = error <= 0.2 * self.at_restart
        turned = self.latest < error <= 0.8 * self.at_restart
        overdue = self.since >= 0.36 * self.total
        self.latest = error
        if enough or turned or overdue:
            self.at_restart, self.since = error, 0
        return self.since == 0
