"""One loop for all solvers, its stopping rules, and the choice of a strategy."""
