"""
An electricity market under an emissions cap
============================================

Three firms sell power by day and by night, and the price falls as their total rises. A plant
burns more fuel for each unit as it nears its capacity, so the cap that they share is nonlinear.
Its multiplier is the price of a permit. The data are made up.
"""

import matplotlib.pyplot as plt
import numpy as np

import monotone as mt

firms = ["coal", "gas", "biomass"]
cost, capacity = np.array([18.0, 32.0, 55.0]), np.array([60.0, 50.0, 30.0])
dirt = np.array([1.0, 0.45, 0.1])
choke_price, slope = np.array([160.0, 100.0]), 0.9  # by day and by night


def marginal_loss(firm):
    return lambda *outputs: cost[firm] - choke_price + slope * (sum(outputs) + outputs[firm])


def emissions(x):
    outputs = x.reshape(3, 2)
    return dirt @ (outputs + 0.4 * outputs**2 / capacity[:, None]).sum(axis=1)


def market(cap):
    return mt.NashGame(
        [marginal_loss(firm) for firm in range(3)],
        [mt.Box(0, most) for most in capacity],
        shapes=[2, 2, 2],
        shared=mt.Sublevel(lambda x: emissions(x) - cap),
    )


caps, energy, permits, result = np.linspace(160, 15, 30), [], [], None
for cap in caps:
    game = market(cap)
    result = mt.solve(game, warm_start=result)
    energy.append([output.sum() for output in game.strategies(result)])
    permits.append(game.multipliers(result)[-1][0])
print(result.certificate.verify(game))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.stackplot(caps, np.transpose(energy), labels=firms)
left.set(xlabel="cap on emissions", ylabel="energy sold")
left.legend(loc="upper left")
right.plot(caps, permits)
right.set(xlabel="cap on emissions", ylabel="price of a permit")
plt.show()
