"""Rerun Tables 1 to 3 and Figure 1 of the paper, with the true duality gap beside each row.

    python examples/section6.py [figure.png]

The settings are the paper's: λ = 0.37/‖A‖, β = 0, and rule (64), which stops when both players'
iterates move less than 1e-4. The paper gives no start, so this uses uniform play. Nothing is tuned.
"""

import sys

import numpy as np

import monotone as mt

METHODS = {"StrIneFBF": mt.InertialStrongPP, "IneFBF": mt.InertialHPE}
ALPHAS = {"StrIneFBF": (0, 0.05, 0.1, 1, 2, 20, 50), "IneFBF": (0, 0.05, 0.1, 0.15, 0.25)}
#: The iterations that the paper reports, in the order of the rows.
PUBLISHED = {
    80: (2616, 940, 979, 3891, 4, 2, 2, 3759, 3274, 2924, 3510, 4376),
    150: (266, 231, 356, 105, 3, 2, 2, 1541, 1471, 1404, 2105, 4628),
    200: (216, 193, 283, 42, 3, 2, 2, 1161, 956, 904, 1397, 2303),
}
LIMIT = 100_000


def run(n, name, alpha):
    """Under rule (64): the last move, the residual after each iteration, and the true gap."""
    A = np.random.RandomState(42).uniform(-1, 1, (n, n))
    game, simplex = mt.MatrixGame(A), mt.Simplex(axis=1)
    before, residuals = np.full((2, n), 1 / n), []
    for step in METHODS[name](mt.Tseng(), sigma=0.37, alpha=alpha).iterate(game):
        z = step.x.reshape(2, n)
        residuals.append(np.linalg.norm(z - simplex.project(z - [A @ z[1], -A.T @ z[0]])))
        move, before = np.linalg.norm(z - before, axis=1).max(), z
        if move < 1e-4 or len(residuals) == LIMIT:
            break
    return move, residuals, game.duality_gap(step.triple.y)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    _, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
    rows = [(name, alpha) for name in METHODS for alpha in ALPHAS[name]]
    for (n, published), panel in zip(PUBLISHED.items(), axes, strict=True):
        print(f"\nn = {n}\nmethod      alpha  iterations  (paper)  last move   residual   true gap")
        for (name, alpha), count in zip(rows, published, strict=True):
            move, residuals, gap = run(n, name, alpha)
            print(
                f"{name:<10} {alpha:6g} {len(residuals):11} {count:8} "
                f"{move:10.1e} {residuals[-1]:10.1e} {gap:10.1e}"
            )
            if alpha in (0, 0.1):
                panel.loglog(
                    range(1, len(residuals) + 1),
                    residuals,
                    linewidth=0.7,
                    label=f"{name}, α = {alpha}",
                )
        panel.set(title=f"n = {n}", xlabel="iteration")
    axes[0].set_ylabel("‖z − P(z − F(z))‖")
    axes[0].legend()
    path = sys.argv[1] if len(sys.argv) > 1 else "figure1.png"
    plt.savefig(path)
    print(f"\nFigure 1 is in {path}")
