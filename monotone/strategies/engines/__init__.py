"""First-order iterations for the subproblem 0 ∈ T(y) + ρ(y − w), one for each structure."""
