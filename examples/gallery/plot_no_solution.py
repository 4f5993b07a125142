"""
No solution, and the proof
==========================

A ball and a half-space miss each other by a thousandth. The iterates run away, and each triple
pushes out the radius within which no solution can lie. The last one is a proof that can be saved
and checked without the solver.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import monotone as mt

problem = mt.Feasibility([mt.Ball(1.0), mt.HalfSpace([-0.6, -0.8], -1.001)])
result = mt.solve(problem, [0.0, 0.0])
print(result)

with tempfile.TemporaryDirectory() as folder:
    result.certificate.save(Path(folder, "proof.npz"))
    print(mt.Certificate.load(Path(folder, "proof.npz")).verify(problem))

result.plot()
plt.show()
