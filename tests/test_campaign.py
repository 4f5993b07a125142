import ast
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import campaign
import numpy as np
import pytest
from campaign import calculus, sets
from campaign.dice import Units
from campaign.exact import ZERO, Metric, Undecided, exact, identity, rounded
from campaign.graph import Pair
from campaign.judge import Judge

import monotone as mt

PACKAGE = Path(campaign.__file__).parent
JUDGE = {"exact", "calculus", "sets", "functions", "lifting", "graph", "judge"}


def test_a_slice_of_the_campaign():
    tally = campaign.campaign(range(300))
    summary = "\n".join([*tally.lines, str(tally)])
    assert not tally.faults, summary
    assert tally.solved_share > 0.98, summary  # at this size, one miss is half a percent
    assert tally.attainable.total() > tally.others.total()
    assert tally.forged > 300  # a forger that cannot build anything fails in silence


def test_rare_cases_of_the_campaign():
    # Opaque maps with a large inner shift, runs that end far from the graph, a singular prox, an
    # underflow, a huge radius, rows in a Gram space, and a weak form in a weighted one.
    seeds = [103052, 105906, 100288, 104488, 209366, 104752, 209938, 211756, 212854, 305000]
    seeds += [402116, 418003, 418363]  # a forged shape under exact=True; more unfinished runs
    tally = campaign.campaign(seeds)
    assert not tally.faults, tally.lines


def test_the_command_line():
    command = [sys.executable, PACKAGE, "4", "20", "--processes", "2"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert "problems: 4" in done.stdout
    assert done.returncode == (not campaign.campaign(range(20, 24)).passes)


def test_the_judge_shares_no_code_with_the_library():
    for name in JUDGE:
        for node in ast.walk(ast.parse((PACKAGE / f"{name}.py").read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("monotone") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.module in JUDGE if node.level else "monotone" not in node.module


@pytest.mark.parametrize("lift", [True, False])
def test_the_model_is_the_librarys_operator_and_true_pairs_stand(lift):
    compared = 0
    for seed in range(150):
        case = campaign.set_up(seed)
        graph, step = case.judge.graph(lift), case.problem.units.step
        if graph.planted is None:
            continue
        z = 1.25 * rounded(graph.planted)
        try:
            operator = mt.Splitting(case.problem.operator, case.problem.shape, lift)
            y = graph.backward.resolve(exact(z), graph.step).point
        except (mt.UnsupportedError, Undecided):
            assert not lift
            continue
        compared += 1
        norm, v = graph.metric.norm, graph.forward.apply(y) + (exact(z) - y) / graph.step
        sizes, level = graph.sizes(exact(z), v), 1e-10 * case.judge.condition
        resolved = operator.resolve(z.reshape(operator.shape), step)
        assert norm(exact(resolved) - y) <= level * (sizes.position + step * sizes.share), seed
        force = operator.evaluate(z.reshape(operator.shape))
        assert norm(exact(force) - graph.forward.apply(exact(z))) <= level * sizes.force, seed

        near_y, near_v = exact(rounded(y)), exact(rounded(v))
        assert not graph.refute(Pair(near_y, near_v, ZERO, norm(near_y - y), norm(near_v - v)))
    assert compared > 100


def box_judge(lifted=False):
    """The judge of x − (3, ½) + N(x) on [−1, 1]², whose solution is (1, ½)."""
    plane, solution = Metric.euclidean(2), exact([1, 0.5])
    cone = sets.Box(plane, exact([-1, -1]), exact([1, 1])).plant(solution, exact([2, 0]))
    terms = [calculus.Affine(plane, identity(2), exact([-3, -0.5]))]
    terms.append(calculus.Composed(cone, identity(2), plane) if lifted else cone)
    return Judge(calculus.Sum(terms).plant(solution, exact([0, 0])), (2,), Units(1.0, 1.0))


class Report(dict):
    """Stands in for a truthy report with these values."""

    def __init__(self, displacement, values):
        super().__init__({name: mt.Claim(name, True, "", value) for name, value in values.items()})
        self.displacement, self.claims = displacement, tuple(self.values())


def kinds(values, lifted=False, y=(1, 0.75), v=(0, 0.25), eps=0.0, displacement=0.0, **fields):
    """The kinds of fault in a report on a true triple, after these changes."""
    triple = SimpleNamespace(y=np.array(y), v=np.array(v), eps=eps, evidence=None)
    defaults = {"x0": np.array([1.0, 0.0]), "shape": (2,), "lift": True, "distance": 0.75}
    defaults |= dict.fromkeys(["tol", "radius", "multiplier_radius", "distance_lower_bound"])
    certificate = SimpleNamespace(triple=triple, **defaults | fields)
    report = Report(displacement, {"inclusion": 0.0, "residual": 0.25} | values)
    return {fault.kind for fault in box_judge(lifted).report(certificate, report, honest=True)}


@pytest.mark.parametrize(
    ("claim", "true", "false"),
    [
        ("residual", 0.25, 0.1),
        ("exact_residual", 0.25, 0.1),
        ("distance", 0.75, 0.7501),
        ("solution_distance", 0.25, 0.2499),
        ("gap", 0.4375, 0.4374),
        ("duality_gap", 0.1875, 0.1874),
        ("gap", np.inf, np.nan),
    ],
)
def test_the_judge_tells_a_true_value_from_a_false_one(claim, true, false):
    assert kinds({claim: true}) == set()
    assert kinds({claim: false}) == {claim}


def test_the_judge_holds_the_inclusion_to_its_own_allowances():
    assert kinds({}, v=(0, 0.25 - 1e-14)) == {"inclusion"}
    assert kinds({"inclusion": 2e-14}, v=(0, 0.25 - 1e-14)) == set()
    assert "inclusion" in kinds({}, y=(1 + 1e-15, 0.75))
    assert kinds({}, y=(1 + 1e-15, 0.75), displacement=2e-15) == set()
    assert kinds({}, v=(0, 0), eps=0.25**2 / 4) == set()  # just enough, for the whole operator
    assert kinds({}, v=(0, 0), eps=0.25**2 / 8) == {"inclusion"}


def test_the_judge_notices_a_large_displacement_a_missed_tolerance_and_an_empty_point():
    assert kinds({}, displacement=1e-9) == {"displacement"}
    assert kinds({}, tol=0.2) == {"residual"}
    assert kinds({}, y=(), v=()) == {"shape"}


@pytest.mark.parametrize(
    ("claim", "field"), [("distance_lower_bound",) * 2, ("no_solution", "radius")]
)
def test_the_judge_notices_a_solution_inside_a_bound(claim, field):
    assert kinds({claim: 0.499}, **{field: 0.499}) == set()
    assert kinds({claim: 0.501}, **{field: 0.501}) == {claim}
    assert kinds({claim: 0.499}, version=1, **{field: 0.501}) == set()

    point = {"y": (1, 0.5, 2, 0), "v": np.zeros(4), "x0": np.zeros(4), field: 2.0}
    assert kinds({claim: 2.0}, lifted=True, multiplier_radius=1.9, **point) == set()
    assert kinds({claim: 2.0}, lifted=True, multiplier_radius=2.1, **point) == {claim}


@pytest.mark.parametrize(
    ("y", "v", "is_fault"),
    [((1, 0.25), (-1, -0.25), False), ((1, 0.75), (-1, 0.25), True), ((1, -1), (-1, 1), True)],
    ids=["exact", "fails the inequality", "fails the inclusion"],
)
def test_the_judge_holds_steps_to_the_criterion(y, v, is_fault):
    step = SimpleNamespace(w=np.zeros(2), lam=1.0, triple=mt.EpsEnlargement(y, v))
    assert bool(box_judge().step(step, 0.1)) == is_fault


def faults_of_a_few_seeds():
    return campaign.campaign(range(12)).faults


def test_the_campaign_notices_a_careless_solver(monkeypatch):
    solve = mt.solve

    def careless(problem, x0, tol, **options):
        return solve(problem, x0, tol=1e6 * tol, **options)

    monkeypatch.setattr(mt, "solve", careless)
    assert faults_of_a_few_seeds()["status"]


def test_the_campaign_notices_a_false_alarm_and_that_refusing_solves_nothing(monkeypatch):
    def alarmed(*_, **__):
        raise mt.NotMonotoneError("planted")

    monkeypatch.setattr(mt, "solve", alarmed)
    tally = campaign.campaign(range(12))
    assert tally.faults["false alarm"]
    assert tally.solved_share < 0.99


def test_the_campaign_notices_a_checker_that_crashes_or_refuses_everything(monkeypatch):
    monkeypatch.setattr(mt.Certificate, "verify", lambda *_, **__: 1 / 0)
    faults = faults_of_a_few_seeds()
    assert faults["crash"] == 12
    assert faults["false alarm"] >= 10
