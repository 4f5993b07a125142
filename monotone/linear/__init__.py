"""One front for dense, sparse, matrix-free and distributed matrices, and solvers for them."""
