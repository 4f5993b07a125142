"""
An American option
==================

An American put is never worth less than exercising it now. So each implicit time step of the
Black–Scholes equation is a linear complementarity problem, warm-started from the step before.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import monotone as mt

strike, rate, volatility, years, steps = 100.0, 0.05, 0.2, 1.0, 100
logs, h = np.linspace(np.log(20), np.log(400), 600, retstep=True)
price, dt = np.exp(logs), years / steps
payoff = np.maximum(strike - price, 0)

diffusion, drift = volatility**2 / (2 * h**2), (rate - volatility**2 / 2) / (2 * h)
bands = [drift - diffusion, 1 / dt + 2 * diffusion + rate, -drift - diffusion]
implicit = dt * sp.diags(bands, [-1, 0, 1], shape=(price.size, price.size))

value, result, boundary = payoff, None, []
for _ in range(steps):
    problem = mt.Complementarity(mt.AffineMap(implicit, -value), lower=payoff)
    result = mt.solve(problem, tol=1e-9, warm_start=result)
    value = result.x
    boundary.append(price[(value == payoff) & (price < strike)].max())
print(f"At the money, the put is worth {np.interp(strike, price, value):.2f}.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(price, value, label="with a year to run")
left.plot(price, payoff, ":k", label="exercised now")
left.set(xlim=(60, 150), ylim=(-1, 40), xlabel="share price", ylabel="value")
left.legend()
right.plot(dt * np.arange(1, steps + 1), boundary)
right.set(xlabel="years to run", ylabel="exercise below this price")
plt.show()
