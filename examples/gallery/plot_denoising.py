"""
Total-variation denoising
=========================

Minimise ½‖x − noisy‖² + weight · Σ‖∇x‖ over an image. The differences are never stored as a
matrix; the term is lifted, and its multiplier is a field of vectors. The photograph is the
cameraman that scikit-image ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import camera

import monotone as mt

clean = camera()[60:316, 130:386] / 255
noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)

variation = mt.Subdifferential(mt.GroupL21Norm(0.08)).compose(mt.FiniteDifferences(noisy.shape))
result = mt.solve(mt.Gradient(mt.SquaredL2Norm(center=noisy)) + variation, tol=1e-2)
print(result)

_, axes = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
for panel, image, title in zip(axes, (noisy, result.x), ("noisy", "denoised"), strict=True):
    panel.imshow(image, cmap="gray", vmin=0, vmax=1)
    panel.set(title=f"{title}: error {np.std(image - clean):.3f}", xticks=[], yticks=[])
plt.show()
