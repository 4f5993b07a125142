"""Ways to meet the σ-criterion, one a file. No strategy is trusted: solvers check each triple."""
