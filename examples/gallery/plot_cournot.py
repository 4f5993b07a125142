"""
A Cournot market
================

Five firms choose outputs, and the price falls as their total rises (Murphy, Sherali and Soyster,
1982). F is undefined at zero supply and has no Lipschitz constant; none is needed. Each solve of
the sweep over a tax starts from the one before.
"""

import matplotlib.pyplot as plt
import numpy as np

import monotone as mt

cost, elasticity = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1.0, 0.9, 0.8])


def marginal_loss(q):
    price = (5000 / q.sum()) ** (1 / 1.1)
    return cost + (q / 5) ** (1 / elasticity) - price + q * price / (1.1 * q.sum())


F = mt.LipschitzMap.from_function(marginal_loss)
result = mt.solve(mt.Complementarity(F), np.ones(5))
print(result)

taxes, outputs = np.linspace(0, 20, 41), []
for tax in taxes:
    result = mt.solve(mt.Complementarity(F + np.array([tax, 0, 0, 0, 0])), warm_start=result)
    outputs.append(result.x)

plt.plot(taxes, outputs, label=[f"firm {number}" for number in range(1, 6)])
plt.xlabel("tax on each unit of firm 1")
plt.ylabel("output")
plt.legend()
plt.show()
