"""
A membrane over an obstacle
===========================

A loaded membrane on a disc must stay above two bumps. scikit-fem assembles the stiffness matrix,
and the problem is posed in L² through the lumped mass matrix, so the tolerance means the same on
every mesh.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load

import monotone as mt

mesh = skfem.MeshTri.init_circle(5)
basis = skfem.Basis(mesh, skfem.ElementTriP1())
inside = mesh.interior_nodes()
stiffness, areas = laplace.assemble(basis)[inside][:, inside], unit_load.assemble(basis)[inside]

x, y = mesh.p
obstacle = np.maximum(
    0.4 - 3 * np.hypot(x + 0.3, y) ** 2, 0.25 - 4 * np.hypot(x - 0.45, y - 0.2) ** 2
)
F = mt.AffineMap.from_form(stiffness, 2 * areas, space=mt.WeightedSpace(areas))
result = mt.solve(mt.Complementarity(F, lower=obstacle[inside]))
print(result)

height = np.zeros(x.size)
height[inside] = result.x
touching = height <= obstacle
plt.colorbar(plt.tripcolor(x, y, mesh.t.T, height, shading="gouraud"), label="height")
plt.plot(x[touching], y[touching], "k.", markersize=2, label="contact")
plt.axis("equal")
plt.legend()
plt.show()
