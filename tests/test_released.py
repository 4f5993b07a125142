"""What has been released keeps working: its names and arguments, and its saved certificates."""

import inspect
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from saved_runs import RUNS

import monotone as mt

DATA = Path(__file__).with_name("data")


def test_every_released_name_takes_its_released_arguments():
    for name, released in json.loads((DATA / "released_interface.json").read_text()).items():
        thing = mt
        for part in name.split("."):
            thing = getattr(thing, part)
        if released is None:
            continue
        today = inspect.signature(thing).parameters
        by_position = [p.name for p in today.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
        assert by_position[: len(released["positional"])] == released["positional"], name
        assert set(released["keyword"]) <= today.keys(), name
        variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        needed = {p.name for p in today.values() if p.default is p.empty and p.kind not in variable}
        assert needed <= set(released["required"]), name


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", RUNS)
def test_saved_certificates_open_verify_and_mean_the_same(tmp_path, name, version):
    problem, solve = RUNS[name]
    saved = mt.Certificate.load(DATA / f"version_{version}_{name}.npz")
    assert saved.version == version
    assert saved.verify(problem)
    assert (saved.radius is not None) == (name == "no_solution")
    if saved.tol is not None:  # the multipliers are in y, in their order
        np.testing.assert_allclose(solve(problem).certificate.triple.y, saved.triple.y, atol=1e-4)
    saved.save(tmp_path / "again")
    again = mt.Certificate.load(tmp_path / "again")
    np.testing.assert_equal(attrs.asdict(again), attrs.asdict(saved))


def test_the_allowance_for_version_1_covers_only_rounding():
    problem = RUNS["solved"][0]
    saved = mt.Certificate.load(DATA / "version_1_solved.npz")
    stretched = attrs.evolve(saved, distance_lower_bound=saved.distance_lower_bound * (1 + 1e-4))
    assert not stretched.verify(problem)


def test_a_certificate_for_other_multipliers_is_refused():
    problem = RUNS["lifted"][0]
    saved = mt.Certificate.load(DATA / "version_2_lifted.npz")
    assert saved.layout == (5, 2)
    assert "blocks" in str(attrs.evolve(saved, layout=(5, 1, 1)).verify(problem))


def curved_problem():
    disc = mt.Sublevel(lambda x: x @ x - 1, lambda x: 2 * x)
    parts = mt.Box(0, None), disc, mt.HalfSpace([1, 0], 0.6), mt.Box(None, 5)
    return mt.AffineMap(np.eye(2), [-4, -4]) + mt.NormalCone(mt.Intersection(*parts))


def test_a_saved_certificate_with_a_nonlinear_constraint_keeps_its_meaning():
    saved = mt.Certificate.load(DATA / "version_2_sublevel.npz")
    assert saved.verify(curved_problem())
    # x, then the disc's multiplier, then the half-space's.
    np.testing.assert_allclose(saved.triple.y, [0.6, 0.8, 2, 1], atol=1e-5)


def problems_with_oracles():
    cube = mt.ConvexSet.from_oracle(lambda c: np.where(c > 0, 0.0, 1.0), 2)
    both = mt.ProductSet([cube, mt.Box(0, None), cube], [2, 1, 2])
    roads = mt.BPR([10, 6, 6], 1000, power=1)
    return {
        "oracles": mt.VariationalInequality(mt.AffineMap(np.eye(5), [-0.3, -2, 1, 1, -0.6]), both),
        "routes": mt.TrafficEquilibrium([0, 0, 2], [1, 2, 1], [[0, 5000], [0, 0]], roads),
    }


@pytest.mark.parametrize(
    ("name", "x"), [("oracles", [0.3, 1, 0, 0, 0.6]), ("routes", np.array([110, 55, 55]) / 0.033)]
)
def test_a_saved_certificate_with_mixtures_keeps_its_meaning(name, x):
    saved = mt.Certificate.load(DATA / f"version_2_{name}.npz")
    assert saved.verify(problems_with_oracles()[name])
    np.testing.assert_allclose(saved.triple.y, x, rtol=1e-6, atol=1e-9)
