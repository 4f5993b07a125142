"""Print the performance table: python examples/benchmarks/run.py [name ...]

Each peer runs here and now on the same data. Times include set-up, and every answer's accuracy is
computed outside the library. Run it on an idle machine; all of it takes about six minutes.
"""

import importlib
import sys

from monotone.printing import printable

BENCHMARKS = {
    "games": ["dense", "large", "step", "black_box", "sparse_game", "growth", "blotto"],
    "programs": ["collection", "lcp", "obstacle"],
    "regression": ["lasso", "denoising"],
    "fits": ["fits", "basis_pursuit"],
    "nearest_solutions": ["nearest"],
    "resolves": ["mpc", "tiny_game"],
    "markets": ["transport"],
}

if __name__ == "__main__":
    known = {name: module for module, names in BENCHMARKS.items() for name in names}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"Choose from: {', '.join(known)}")
    for name in sys.argv[1:] or known:
        for row in getattr(importlib.import_module(known[name]), name)():
            verdict = (
                ""
                if row.met is None
                else f" [target {row.target}: {'met' if row.met else 'MISSED'}]"
            )
            print(printable(f"{row.work:<40} {row.figures}{verdict}"), flush=True)
