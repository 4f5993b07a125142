"""Solve Kuhn poker and the paper's 200 × 200 game with Algorithm 1, and check both proofs."""

import sys

import numpy as np
from gallery.plot_kuhn_poker import winnings

import monotone as mt

solver = mt.InertialStrongPP(mt.SemismoothNewton())
uniform = np.random.RandomState(42).uniform(-1, 1, (200, 200))
verdicts = []
# The row player minimises, so Kuhn poker goes in as the first player's losses.
for title, losses in (("Kuhn poker", -winnings()), ("The paper's game, n = 200", uniform)):
    game = mt.MatrixGame(losses)
    result = solver.solve(game, tol=1e-9)
    report = result.certificate.verify(game, exact=True)
    print(f"{title}: the row player wins {-game.value(result):.9f}", result, report, "", sep="\n")
    verdicts.append(result.success and report)
sys.exit(0 if all(verdicts) else 1)
