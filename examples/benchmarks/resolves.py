"""Many small solves: a controller's closed loop against OSQP, and a 2 × 2 game."""

import numpy as np
import scipy.sparse as sp
from measuring import Row, loosest, require, timed

import monotone as mt

STATES, INPUTS, HORIZON, STEPS = 12, 3, 20, 200
#: Each answer must meet the optimality conditions to this, in the largest entry.
ACCURACY = 1e-6
#: The two solvers take turns this many more times, so that a slow spell of the machine hits both.
_TURNS = 6


class Controller:
    """Linear MPC in sparse form: states and inputs are unknowns, and the dynamics are rows."""

    def __init__(self, gust=0.1, seed=0):
        rng = np.random.default_rng(seed)
        drift = np.eye(STATES) + 0.1 * rng.standard_normal((STATES, STATES))
        self.drift = drift / abs(np.linalg.eigvals(drift)).max()
        self.gain = rng.standard_normal((STATES, INPUTS))
        self.start = 2 * rng.standard_normal(STATES)
        self.gusts = gust * rng.standard_normal((STEPS, STATES))
        states, inputs = STATES * (HORIZON + 1), INPUTS * HORIZON
        self.first_input = slice(states, states + INPUTS)
        self.P = sp.diags(np.r_[np.ones(states), np.full(inputs, 0.1)], format="csc")
        self.q = np.zeros(states + inputs)
        dynamics = sp.hstack([
            sp.kron(sp.eye(HORIZON + 1, k=-1), self.drift) - sp.eye(states),
            sp.kron(sp.eye(HORIZON + 1, HORIZON, k=-1), self.gain),
        ])  # fmt: skip
        self.A = sp.vstack([dynamics, sp.eye(states + inputs)], format="csc")
        self.A.eliminate_zeros()
        self.limits = np.r_[np.zeros(states), np.full(states, 20.0), np.full(inputs, 0.5)]

    def bounds(self, state):
        lower, upper = -self.limits, self.limits.copy()
        lower[:STATES] = upper[:STATES] = -state
        return lower, upper

    def closed_loop(self, solve):
        """Each step's bounds, and what `solve` gave for them: x, and then anything."""
        state, steps = self.start, []
        for gust in self.gusts:
            lower, upper = self.bounds(state)
            x, rest = solve(lower, upper)
            steps.append((lower, upper, x, rest))
            state = self.drift @ state + self.gain @ x[self.first_input] + gust
        return steps

    def error(self, lower, upper, x, y):
        """The largest failure of stationarity, feasibility or complementarity."""
        rows = self.A @ x
        pull = self.P @ x + self.q + self.A.T @ y
        return max(abs(pull).max(), abs(rows - np.clip(rows + y, lower, upper)).max())


def with_monotone(plant):
    program = mt.QuadraticProgram(plant.P, plant.q, plant.A, *plant.bounds(plant.start))
    result = None

    def solve(lower, upper):
        nonlocal result
        changed = program.replace(lower=lower, upper=upper)
        result = mt.solve(changed, tol=ACCURACY, warm_start=result)
        return result.x, (changed, result)

    return plant.closed_loop(solve)


def with_osqp(plant, eps):
    import osqp

    solver = osqp.OSQP()
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iter": 100_000, "verbose": False}
    solver.setup(plant.P, plant.q, plant.A, *plant.bounds(plant.start), **settings)

    def solve(lower, upper):
        solver.update(l=lower, u=upper)
        answer = solver.solve(raise_error=True)  # it starts from its last answer
        return answer.x.copy(), answer.y.copy()

    return plant.closed_loop(solve)


def mpc():
    """In calm weather the active set seldom changes. In rough, the inputs keep saturating."""
    return [_against_osqp(Controller(0.1), "calm"), _against_osqp(Controller(0.6), "rough")]


def _against_osqp(plant, weather):
    ours, steps = timed(lambda: with_monotone(plant))
    for lower, upper, x, (program, result) in steps:
        afresh = mt.QuadraticProgram(plant.P, plant.q, plant.A, lower, upper)
        require(result.status is mt.Status.SOLVED, result.message)
        require(result.certificate.verify(afresh), "a certificate failed")
        error = plant.error(lower, upper, x, program.multipliers(result))
        require(error <= ACCURACY, f"a step is off by {error:.1e}")
    eps, theirs = loosest(
        lambda eps: with_osqp(plant, eps),
        lambda steps: max(plant.error(*step) for step in steps) <= ACCURACY,
        [1e-5, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9, 1e-10],
    )
    for _ in range(_TURNS):
        ours = min(ours, timed(lambda: with_monotone(plant), 1)[0])
        theirs = min(theirs, timed(lambda: with_osqp(plant, eps), 2)[0])
    figures = f"{ours:.3f} s; OSQP at eps={eps:g} {theirs:.3f} s; {ours / theirs:.1f}×"
    return Row(f"MPC, {STEPS} closed-loop steps, {weather}", figures, "3×", ours <= 3 * theirs)


def tiny_game():
    payoffs = np.array([[2.0, -1.0], [-1.0, 1.0]])
    seconds, result = timed(lambda: mt.solve(mt.MatrixGame(payoffs)), repeats=500, pause=0)
    # Each player makes the other indifferent: 2p − (1 − p) = −p + (1 − p).
    require(abs(result.x - [0.4, 0.6, 0.4, 0.6]).max() <= 1e-6, "the strategies are wrong")
    each = 1e3 * seconds
    yield Row("2 × 2 game", f"{each:.2f} ms", "2.5 ms", each <= 2.5)
