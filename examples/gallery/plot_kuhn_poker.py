"""
Kuhn poker
==========

Each player antes one chip and gets one of three cards. The first player checks or bets a chip;
a bet can be called or folded to. In equilibrium the first player loses 1/18 of a chip a hand,
and may bluff with the jack at any rate up to 1/3, if the king is bet three times as often.
"""

import itertools

import numpy as np

import monotone as mt

FIRST = list(itertools.product(["bet", "check and call", "check and fold"], repeat=3))
SECOND = list(itertools.product(itertools.product(["call", "fold"], ["bet", "check"]), repeat=3))


def hand(first, second, showdown):
    """What the first player wins, if the higher card is worth `showdown` to them."""
    after_bet, after_check = second
    if first == "bet":
        return 2 * showdown if after_bet == "call" else 1
    if after_check == "check":
        return showdown
    return 2 * showdown if first == "check and call" else -1


def winnings():
    """The first player's mean winnings: 27 plans against 64, each with a choice for every card."""
    deals = list(itertools.permutations(range(3), 2))
    return np.array(
        [
            [
                np.mean([hand(row[a], column[b], np.sign(a - b)) for a, b in deals])
                for column in SECOND
            ]
            for row in FIRST
        ]
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    game = mt.MatrixGame(-winnings())  # the row player minimises, so pass the losses
    bets = np.array(FIRST) == "bet"
    rates = []
    for keenness in np.linspace(-2, 2, 9):
        start = np.exp(3 * keenness * bets.sum(axis=1))
        x0 = np.r_[start / start.sum(), np.full(64, 1 / 64)]
        result = mt.solve(game, x0, nearest=True)
        rates.append(game.strategies(result)[0] @ bets)
    print(f"value {-game.value(result):.9f}, duality gap {game.duality_gap(result):.1e}")

    plt.plot([0, 1 / 3], [0, 1], color="0.7", label="all equilibria")
    plt.plot(*np.transpose(rates)[[0, 2]], "o", label="the nearest to each of nine starts")
    plt.xlabel("rate of betting the jack")
    plt.ylabel("rate of betting the king")
    plt.legend()
    plt.show()
