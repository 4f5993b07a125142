"""
Colonel Blotto
==============

Two colonels each spread 30 troops over 6 fields, and the larger force takes a field's prize. Each
has 324,632 pure strategies, so the payoff matrix would have 10¹¹ entries. But the payoff depends
only on how often each field gets each number of troops, and dynamic programming finds the best
reply to that. Such an oracle is all that :meth:`~monotone.ConvexSet.from_oracle` needs.
"""

import numpy as np
import scipy.sparse as sp

import monotone as mt


def best_deployment(costs):
    """The cheapest way to place all troops, if t of them on a field cost ``costs[field, t]``.

    It is returned as a table like the costs, with a one in each row.
    """
    counts = np.arange(costs.shape[1])
    before = counts[:, None] - counts  # the troops on earlier fields, by total and by this field's
    least, choices = np.where(counts == 0, 0.0, np.inf), []
    for row in costs:
        options = np.where(before >= 0, least[before] + row, np.inf)
        least = options.min(axis=1)
        choices.append(options.argmin(axis=1))
    table, left = np.zeros(costs.shape), counts[-1]
    for field in reversed(range(len(costs))):
        table[field, choices[field][left]] = 1.0
        left -= choices[field][left]
    return table


def blotto(troops, prizes):
    """The game, whose unknowns are both colonels' tables of probabilities."""
    shape, counts = (len(prizes), troops + 1), np.arange(troops + 1)
    # What the first colonel loses, by the second's troops on a field and by the first's.
    losses = sp.kron(sp.diags(np.asarray(prizes, float)), np.sign(counts[:, None] - counts))
    deployments = mt.ConvexSet.from_oracle(best_deployment, shape)
    return mt.VariationalInequality(mt.SaddleMap(losses), mt.ProductSet([deployments] * 2))


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    prizes = [1, 2, 3, 4, 5, 6]
    game = blotto(30, prizes)
    result = mt.solve(game, tol=1e-6)
    print(result.certificate.verify(game)["duality_gap"].statement)

    first, _ = game.split(result)
    plt.figure(figsize=(7, 3), layout="constrained")
    plt.imshow(first[:, :19], cmap="Blues", aspect="auto")
    plt.gca().set(xlabel="troops", xticks=range(0, 19, 2), ylabel="the field's prize")
    plt.yticks(range(6), prizes)
    plt.colorbar(label="probability")
    plt.show()
