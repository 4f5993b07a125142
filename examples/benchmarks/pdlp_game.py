"""Solve the game in a folder with OR-Tools PDLP, and print its time to a gap of 1e-4."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from games import gap
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp

A = sp.load_npz(Path(sys.argv[1], "game.npz"))
n = A.shape[0]
for tolerance in 10.0 ** -np.arange(2, 7.0, 0.5):
    began = time.perf_counter()
    program = pdlp.QuadraticProgram()
    program.objective_vector = np.r_[np.zeros(n), 1.0]
    rows = sp.bmat([[A.T, -np.ones((n, 1))], [np.ones((1, n)), None]])
    program.constraint_matrix = sp.csc_matrix(rows)
    program.constraint_lower_bounds = np.r_[np.full(n, -np.inf), 1.0]
    program.constraint_upper_bounds = np.r_[np.zeros(n), 1.0]
    program.variable_lower_bounds = np.r_[np.zeros(n), -np.inf]
    program.variable_upper_bounds = np.full(n + 1, np.inf)
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
    settings.termination_criteria.simple_optimality_criteria.eps_optimal_absolute = tolerance
    settings.termination_criteria.simple_optimality_criteria.eps_optimal_relative = tolerance
    settings.termination_criteria.time_sec_limit = 60
    answer = pdlp.primal_dual_hybrid_gradient(program, settings)
    seconds = time.perf_counter() - began
    reached = gap(A, answer.primal_solution[:n], -answer.dual_solution[:n])
    if reached <= 1e-4 or seconds > 60:
        break
print(json.dumps({"seconds": seconds, "gap": reached}))
