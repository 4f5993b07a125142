"""
The lasso path
==============

Which of ten measurements predict the course of diabetes? The data are those of Efron, Hastie,
Johnstone and Tibshirani (2004), as shipped with scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import monotone as mt

data = load_diabetes(as_frame=True)
fit = mt.LeastSquares(data.data, data.target - data.target.mean())

weights, path, result = np.geomspace(1000, 1, 60), [], None
for weight in weights:
    problem = mt.Composite(fit, mt.L1Norm(weight))
    result = mt.solve(problem, warm_start=result)
    path.append(result.x)
print(result.certificate.verify(problem))

plt.semilogx(weights, path, label=list(data.data.columns))
plt.gca().invert_xaxis()
plt.xlabel("weight of the ℓ1 norm")
plt.ylabel("coefficient")
plt.legend(ncols=2)
plt.show()
