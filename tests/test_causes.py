"""Why there is no solution."""

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import monotone as mt

INF, cone, QP = np.inf, mt.NormalCone, mt.QuadraticProgram
EMPTY = QP(None, [1, 1], [[1, 0], [1, 1], [1, -1], [1, 1]], [-5, 2, -9, -INF], [5, INF, 9, 1])
ENDLESS = QP(None, [-1, 1], [[1, 2], [0, 1]], [1, 0], INF)
MATRIX = cone(mt.ProductSet([mt.PSDCone()], [(2, 2)]))
CAUSES = {
    "rows": (EMPTY, "infeasible"),
    "rows and bounds": (QP(np.eye(2), [0, 0], [[1, 1]], 3, INF, bounds=(0, 1)), "infeasible"),
    "both ways": (QP(None, [-1, 0], [[0, 2], [0, 3]], [2, -INF], [INF, 1]), "infeasible"),
    "small rows": (QP(None, [1], [[1e-9], [2e-9]], [1e-9, -INF], [INF, 1e-9]), "infeasible"),
    "balls": (mt.Feasibility([mt.Ball(1.0), mt.Ball(1.0, [3, 1])]), "infeasible"),
    "with a norm": (EMPTY + mt.Subdifferential(mt.L1Norm()), "infeasible"),
    "turning map": (mt.AffineMap([[0, 1], [-1, 0]]) + EMPTY, "infeasible"),
    "matrix": (MATRIX.shift([1, 0, 0, 1]).compose([[1], [0], [0], [-1]]) + 1.0, "infeasible"),
    "ray": (ENDLESS, "unbounded"),
    "flat direction": (QP([[1, -1], [-1, 1]], [-1, -1], [[1, 2]], 1, INF), "unbounded"),
    "equations": (QP(None, [-1, 0, 0], [[1, -3, 1]], 0.1, 0.1, bounds=(0, None)), "unbounded"),
    "rows aside": (QP(None, [0, 0, -1], [[1, 1, 0]], 1, 1, bounds=(0, None)), "unbounded"),
    "edge of a cone": (
        cone(mt.ProductSet([mt.PSDCone()], [(3, 3)]))
        + cone(mt.Box(1, 1)).compose(np.eye(9)[[0, 4]])
        - 1.0,
        "unbounded",
    ),
    "weak norm": (mt.Subdifferential(mt.L1Norm()) + np.array([2, 0.5]), "unbounded"),
    "cone": (cone(mt.SecondOrderCone()).compose([[2], [1]]) - 1.0, "unbounded"),
    "no objective": (mt.Complementarity(mt.AffineMap([[0, 1], [-1, 0]], [-1, -1])), None),
}


@pytest.mark.parametrize("name", CAUSES)
def test_the_cause_is_proved_and_saved(name, tmp_path):
    problem, cause = CAUSES[name]
    result = mt.solve(problem)
    assert (result.status, result.cause) == (mt.Status.NO_SOLUTION, cause)
    assert (cause or "the cause is not known") in result.message
    result.certificate.save(tmp_path / "proof")
    report = mt.Certificate.load(tmp_path / "proof").verify(problem)
    assert report
    assert cause is None or report[cause].holds
    for other in {"infeasible", "unbounded", "tired"} - {cause}:
        assert not attrs.evolve(result.certificate, cause=other).verify(problem)


def test_a_cause_needs_a_radius_and_a_feasible_point():
    solved = mt.solve(QP(None, [1], bounds=(0, 1)))
    assert solved.cause is None
    assert not attrs.evolve(solved.certificate, cause="infeasible").verify(
        QP(None, [1], bounds=(0, 1))
    )
    proof, outside = mt.solve(ENDLESS).certificate, mt.EpsEnlargement([0, 0, 0], [-1, 0, 1])
    plain = attrs.evolve(proof, triple=outside, residual=np.sqrt(2), distance=0.0, cause=None)
    assert plain.verify(ENDLESS)
    assert not attrs.evolve(plain, cause="unbounded").verify(ENDLESS)


def test_a_program_names_its_conflict_or_gives_its_ray():
    result = mt.solve(EMPTY)
    assert "rows 1 and 3" in result.message
    assert [part.tolist() for part in EMPTY.conflict(result)] == [[1, 3], []]
    bounded = CAUSES["rows and bounds"][0]
    assert "row 0 with bounded variables 0 and 1" in mt.solve(bounded).message
    ray = ENDLESS.ray(mt.solve(ENDLESS))
    assert min(ray @ [1, 2], ray[1]) >= 0 > ray @ [-1, 1]
    with pytest.raises(mt.InputError, match="does not show that the program is unbounded"):
        EMPTY.ray(result)


def test_a_conflict_among_many_rows_is_narrowed_until_none_can_go():
    rng = np.random.default_rng(0)
    A = sp.csr_array(sp.random(300, 40, 0.1, random_state=rng, data_rvs=rng.standard_normal))
    A, upper = sp.vstack([A, -A[:3].sum(axis=0)[None]]).tocsr(), np.append(np.ones(300), -3.5)
    program = QP(None, np.ones(40), A, None, upper)
    result = mt.solve(program)
    rows = program.conflict(result)[0]

    def is_feasible(kept):
        return linprog(np.zeros(40), A[kept], upper[kept], bounds=(None, None)).status == 0

    assert result.iterations == 0  # the first path found it
    assert not is_feasible(rows)
    assert all(is_feasible(np.delete(rows, k)) for k in range(rows.size))


@pytest.mark.parametrize("nearest", [False, True])
def test_large_multipliers_and_far_solutions_are_not_infeasibility(nearest):
    scale = 2.0 ** np.array([6, -36, -39])
    rows = np.array([[2, 1], [1, 1], [-3, -1]]) * scale[:, None]
    small = QP(None, [3 * 8192.0, 8192.0], rows, None, scale * [-3, -2, 5])
    growing = QP(None, np.zeros(15), np.eye(15) - 9 * np.eye(15, k=-1), np.eye(15)[0], INF)
    rounded = QP(None, [1, 1], [[1, 1], [3, 3]], [0.1, 0.3], [0.1, 0.3], bounds=(0, None))
    for program in (small, growing, rounded):
        result = mt.solve(program, nearest=nearest, max_iter=30)
        assert result.status is not mt.Status.NO_SOLUTION
    assert result.success


def test_a_huge_entry_excuses_no_miss_in_another_row():
    rows = cone(mt.Box([-INF, 0], [1, 0])).compose([[1, 0, 0], [0, 1, -1]])
    problem = rows + np.array([-1.0, 0, 0])
    cut = mt.EpsEnlargement([1e6, 1e20, 1e20, 0, 0], [-1, 0, 0, 1 - 1e6, 0])
    proof = attrs.evolve(mt.solve(problem).certificate, tol=None, cut=cut, radius=1e5)
    proof = attrs.evolve(proof, multiplier_radius=0.0, distance_lower_bound=0.0)
    assert proof.verify(problem)  # the solution's multiplier is not within that radius
    assert not attrs.evolve(proof, cause="unbounded").verify(problem)


def test_a_radius_short_of_the_solution_has_no_cause():
    result = mt.solve(mt.AffineMap([[1.0]], [-100]), radius=50)
    assert (result.status, result.cause) == (mt.Status.NO_SOLUTION, None)
