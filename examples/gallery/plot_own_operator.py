"""
Your own operator and strategy
==============================

The operator is dry friction with a soft spring, known only through its resolvent. The strategy
iterates a forward–backward map on the subproblem until (9) holds, which allows longer steps than
Tseng's. The solver checks every triple, so a mistake in it could not give a false answer.
"""

import matplotlib.pyplot as plt
import numpy as np

import monotone as mt


class Friction(mt.MaximalMonotoneOperator):
    def resolve(self, x, step):
        return (x - np.clip(x, -0.3 * step, 0.3 * step)) / (1 + 0.01 * step)


class InnerIterations(mt.Strategy):
    def propose(self, subproblem):
        operator, w = subproblem.operator, subproblem.w
        step = 0.5 / operator.forward.lipschitz
        lam, y = 30 * step, w
        while True:
            # An extragradient step on 0 ∈ T(y) + (y − w) / λ.
            triple = operator.triple(y - step * (operator.evaluate(y) + (y - w) / lam), step)
            if subproblem.accepts(lam, triple):
                return lam, triple
            y = y - step * (triple.v + (triple.y - w) / lam)


mt.testing.check(Friction())

rng = np.random.default_rng(0)
turn = rng.standard_normal((30, 30))
problem = mt.AffineMap(turn - turn.T, rng.standard_normal(30)) + Friction()
results = [
    mt.InertialHPE(strategy, sigma=0.5).solve(problem, tol=1e-5)
    for strategy in (InnerIterations(), mt.Tseng(), mt.SemismoothNewton())
]
print(results[0].certificate.verify(problem))
mt.plot(*results)
plt.show()
