import os

# The test problems are small, and BLAS threads only get in each other's way on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
