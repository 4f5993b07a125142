"""
The nearest equilibrium
=======================

In this game the row player has three strategies and a whole segment of optimal mixes. Tseng's
method circles in and lands somewhere on it. Algorithm 1 lands on the equilibrium nearest to the
start, and ``nearest=True`` gets there in a few steps.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import monotone as mt

game = mt.MatrixGame([[1, -1], [-3, 3], [0.2, -0.2]])
x0 = np.array([0.3, 0.02, 0.68, 0.05, 0.95])

steps = itertools.islice(mt.InertialHPE(mt.Tseng(), sigma=0.5).iterate(game, x0), 500)
path = np.array([x0, *(step.triple.y for step in steps)])
nearest = mt.solve(game, x0, nearest=True)
print(nearest)
print(f"Tseng's method ends {np.linalg.norm(path[-1] - x0):.4f} from the start.")

# Equal lengths in the plane of the row player's simplex stay equal in the picture.
corners = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
optimal = np.array([[3 / 4, 1 / 4, 0], [0, 1 / 16, 15 / 16]])
plt.figure(figsize=(6, 4.2), layout="constrained")
plt.fill(*corners.T, color="0.95")
plt.plot(*(optimal @ corners).T, color="0.3", linewidth=3, label="optimal mixes")
plt.plot(*(path[:, :3] @ corners).T, color="C1", linewidth=1)
plt.plot(*x0[:3] @ corners, "ks", label="start")
plt.plot(*path[-1, :3] @ corners, "o", color="C1", markersize=9, label="plain Tseng")
plt.plot(*np.transpose([x0[:3] @ corners, nearest.x[:3] @ corners]), ":", color="C0")
plt.plot(*nearest.x[:3] @ corners, "*", color="C0", markersize=16, label="nearest=True")
plt.axis("equal")
plt.axis("off")
plt.legend()
plt.show()
