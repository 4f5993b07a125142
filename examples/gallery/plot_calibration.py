"""
Calibrating a game
==================

Four firms with capacities compete in quantities, and we see their outputs, with noise, in markets
of twelve sizes. Which costs explain that play? Gradient descent on the misfit finds them.
:func:`~monotone.derivative` says how the equilibria move with the costs, also where a firm stays
out or is at its capacity, and one product with its transpose gives the whole gradient.
"""

import matplotlib.pyplot as plt
import numpy as np

import monotone as mt

sizes, true_costs = np.linspace(4, 26, 12), np.array([1.0, 2.5, 4.0, 6.0])
# In each market, firm i's marginal loss is its cost − (size − total output) + its own output.
rivalry = np.kron(np.eye(12), np.eye(4) + 1)


def markets(costs):
    marginal_loss = mt.AffineMap(rivalry, (costs - sizes[:, None]).ravel())
    return mt.VariationalInequality(marginal_loss, mt.Box(0, 5))


observed = mt.solve(markets(true_costs)).x + np.random.default_rng(0).normal(0, 0.1, 48)

costs, path, result = np.full(4, 3.3), [], None
for _ in range(25):
    path.append(costs)
    result = mt.solve(markets(costs), warm_start=result)
    gradient = mt.derivative(markets, costs, result).T @ (result.x - observed)
    costs = costs - 0.08 * gradient
print("fitted costs:", costs.round(2), " true costs:", true_costs)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
fitted = mt.solve(markets(costs)).x.reshape(12, 4)
for firm, colour in enumerate(["C0", "C1", "C2", "C3"]):
    left.plot(np.array(path)[:, firm], color=colour)
    left.axhline(true_costs[firm], color=colour, linestyle=":")
    right.plot(sizes, fitted[:, firm], color=colour, label=f"firm {firm + 1}")
    right.plot(sizes, observed.reshape(12, 4)[:, firm], ".", color=colour)
left.set(xlabel="step", ylabel="cost", title="Estimates, and the truth (dotted)")
right.set(xlabel="market size", ylabel="output", title="Fitted and observed play")
right.legend()
plt.show()
