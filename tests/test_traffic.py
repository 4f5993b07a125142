"""Traffic equilibria, judged by the benchmarks' own code, which uses none of the library."""

import dataclasses
import os

import attrs
import networks
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from gallery import plot_traffic
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import monotone as mt
from monotone.graphs.networks import Network, Trees
from monotone.strategies.columns import stretches

TOWN = networks.city(6, 10, load=0.3)
ONE_PAIR = [[0, 3000], [0, 0]]


def solved(network, cost=None, gap=1e-8, **options):
    problem = network.problem(cost)
    result = mt.solve(problem, **options)
    assert result.success, result.message
    report = result.certificate.verify(problem)
    assert report
    times = networks.link_times(network, result.x) if cost is None else cost(result.x)
    found = networks.relative_gap(network, result.x, times)
    assert found <= gap
    assert found * (times @ result.x) <= report["gap"].value
    assert networks.imbalance(network, result.x) < 1e-13
    return result


def test_braess_network():
    flow, time = plot_traffic.braess(6)
    assert_allclose(flow, [4, 2, 2, 4, 2], atol=1e-7)
    assert (time, plot_traffic.braess(6, links=4)[1]) == pytest.approx((92, 83))


def test_two_roads_take_the_same_time():
    problem = mt.TrafficEquilibrium([0, 0], [1, 1], ONE_PAIR, mt.BPR([10, 12], [1000, 2000]))
    result = mt.solve(problem, rtol=1e-12)

    def times(x):
        return 10 + 1.5 * (x / 1000) ** 4, 12 + 1.8 * ((3000 - x) / 2000) ** 4

    first = brentq(lambda x: np.subtract(*times(x)), 0, 3000)
    assert_allclose(result.x, [first, 3000 - first])
    assert_allclose(problem.times(result), times(first))
    assert_allclose(problem.pair_times(result), [[0, times(first)[0]], [np.inf, 0]])
    assert problem.total_time(result) == pytest.approx(3000 * times(first)[0])
    assert problem.relative_gap([3000, 0]) == pytest.approx(1 - 12 / times(3000)[0])


@pytest.mark.skipif("MONOTONE_REFERENCE_DATA" not in os.environ, reason="needs the public networks")
@pytest.mark.parametrize("name", networks.PUBLIC)
def test_public_networks_reach_their_objectives(name):
    network = networks.public(name)
    flows = solved(network).x
    assert networks.beckmann(network, flows) == pytest.approx(networks.best_objective(name), 1e-9)
    assert network.bpr().objective(flows) == pytest.approx(networks.beckmann(network, flows))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 9999), st.booleans(), st.booleans(), st.integers(-5, 5), st.integers(-5, 5))
def test_awkward_networks_in_any_units(seed, free_connectors, crossable, time, flow):
    rng = np.random.default_rng(seed)
    town = networks.city(4, 7, free_connectors=free_connectors, crossable=crossable, seed=seed)
    links = np.r_[np.arange(town.b.size), rng.integers(town.b.size, size=10)]  # some are parallel
    network = networks.Network(
        town.tails[links],
        town.heads[links],
        10.0**time * town.free[links] * (rng.random(links.size) > 0.1),
        10.0**flow * town.capacity[links],
        town.b[links] * (rng.random(links.size) > 0.2),
        rng.choice([0, 0.5, 1, 2.5, 4, 16.8], links.size),
        10.0**flow * (town.demand / 2 + np.eye(7)),
        town.first_through,
    )
    solved(network, gap=1e-10, rtol=1e-10)


def test_routes_add_up_and_are_the_quickest():
    problem, result = TOWN.problem(), solved(TOWN, rtol=1e-11)
    least = networks.shortest_times(TOWN, networks.link_times(TOWN, result.x))
    assert_allclose(problem.pair_times(result), least)
    flows, trips = np.zeros(result.x.size), np.zeros(least.shape)
    for route in problem.routes(result):
        links = list(route.links)
        assert [*TOWN.tails[links], route.destination] == [route.origin, *TOWN.heads[links]]
        assert route.time == pytest.approx(least[route.origin, route.destination], 1e-7)
        flows[links] += route.flow
        trips[route.origin, route.destination] += route.flow
    assert_allclose(flows, result.x)
    assert_allclose(trips, TOWN.demand)
    with pytest.raises(mt.InputError, match="not of this problem"):
        dataclasses.replace(TOWN, demand=2 * TOWN.demand).problem().routes(result)


def test_no_route_crosses_a_zone():
    links, demand = ([0, 1, 0, 3], [1, 2, 3, 2]), [[5, 0, 1], [0, 0, 0], [0, 0, 0]]
    for first_through, flows in ((0, [1, 1, 0, 0]), (3, [0, 0, 1, 1])):
        problem = mt.TrafficEquilibrium(*links, demand, mt.BPR([1, 1, 9, 9], 1), first_through)
        assert_allclose(mt.solve(problem).x, flows)
    with pytest.raises(mt.InputError, match=r"from zone 0 to zone 2.*first_through=4"):
        mt.TrafficEquilibrium(*links, demand, mt.BPR(1, 1), 4)


@pytest.mark.parametrize(
    ("demand", "cost", "flows"),
    [
        (np.eye(2), mt.BPR(1, 1), [0, 0, 0]),
        (ONE_PAIR, mt.BPR([0, 1, 0], 1), [3000, 0, 0]),
        (ONE_PAIR, mt.BPR([3, 2, 1], [0, np.inf, 0], b=[0, 1, 1], power=[4, 4, 0]), [0, 3000, 0]),
    ],
)
def test_nothing_to_balance(demand, cost, flows):
    problem = mt.TrafficEquilibrium([0, 0, 10**9], [1, 1, 10**9], demand, cost)
    result = mt.solve(problem)
    assert result.success and result.certificate.verify(problem)
    assert_allclose(result.x, flows)
    assert problem.relative_gap(result) == 0
    assert len(problem.routes(result)) == np.count_nonzero(flows)


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_asymmetric_costs(has_jacobian):
    K = networks.junction_matrix(TOWN, strength=3)
    assert abs(K - K.T).max() > abs(K).max() / 2
    assert np.linalg.eigvalsh((K + K.T).toarray())[0] > -1e-15
    given_cost = TOWN.bpr() + mt.AffineMap(K)
    flows = solved(TOWN, given_cost if has_jacobian else lambda x: given_cost(x)).x
    assert networks.relative_gap(TOWN, flows) > 1e-3


def test_a_hard_capacity_has_a_toll():
    roads = mt.TrafficEquilibrium([0, 0], [1, 1], ONE_PAIR, mt.BPR([10, 12], 1000, power=1))
    result = mt.solve(roads + mt.NormalCone(mt.Box(None, [1000, 5000])))
    assert result.success
    assert_allclose(result.x, [1000, 2000])
    assert_allclose(result.multipliers[0], [12 * 1.3 - 10 * 1.15, 0], atol=1e-6)


def test_nearest_among_roads_of_one_constant_time():
    problem = mt.TrafficEquilibrium([0] * 3, [1] * 3, ONE_PAIR, mt.BPR([5, 5, 6], 1, b=0))
    result = mt.solve(problem, [2000, 0, 4000], nearest=True)
    assert result.success
    assert_allclose(result.x, [2500, 500, 0], atol=1e-6)


def test_steps_meet_the_criterion_and_runs_resume():
    steps, problem = [], TOWN.problem()
    first = mt.solve(problem, max_iter=1, callback=steps.append)
    assert first.status is mt.Status.ITERATION_LIMIT
    assert first.certificate.verify(problem)
    solved(TOWN, resume=first, callback=steps.append)
    for step in steps:
        y, v, eps, lam = step.triple.y, step.triple.v, step.triple.eps, step.lam
        costs = networks.link_times(TOWN, y) - v
        assert networks.relative_gap(TOWN, y, costs) <= eps / (costs @ y) + 1e-14
        squares = [x @ x for x in (lam * v + y - step.w, lam * v, y - step.w)]
        assert squares[0] + 2 * lam * eps <= 0.81 * (squares[1] + squares[2])


def without_link(network, link):
    fields = ("tails", "heads", "free", "capacity", "b", "power")
    return dataclasses.replace(network, **{f: np.delete(getattr(network, f), link) for f in fields})


@pytest.mark.parametrize(
    "changed",
    [
        dataclasses.replace(TOWN, demand=1.01 * TOWN.demand),
        dataclasses.replace(TOWN, demand=TOWN.demand * (np.arange(10) != 3)),
        dataclasses.replace(TOWN, capacity=TOWN.capacity * np.r_[0.5, np.ones(TOWN.b.size - 1)]),
        without_link(TOWN, 7),
    ],
)
def test_a_warm_start_begins_near_the_answer(changed):
    earlier = solved(TOWN)
    warm, cold = (
        mt.solve(changed.problem(), warm_start=start, max_iter=0).certificate.triple.eps
        for start in (earlier, None)
    )
    assert warm < cold / 2
    assert_allclose(solved(changed, warm_start=earlier).x, solved(changed).x, atol=5)
    solved(TOWN, warm_start=solved(changed))


TRIPS = np.array([[0, 1, 2], [3, 0, 4], [5, 6, 0]])
NAMES = ["north", "east", "south"]


@pytest.mark.parametrize(
    ("demand", "first"),
    [
        (sp.csr_matrix(TRIPS), 0),
        (sp.coo_array(TRIPS.astype(np.uint8)), 0),
        (pd.DataFrame(TRIPS).iloc[[2, 0, 1], [1, 2, 0]], 0),
        (pd.DataFrame(TRIPS, NAMES, NAMES).iloc[:, ::-1], 0),
        (pd.DataFrame(TRIPS, [1, 2, 3], ["1", "2", "3"]), 0),
        (pd.DataFrame(TRIPS, [1, 2, 3], [1, 2, 3]), 1),
        (pd.DataFrame(TRIPS, [7, 8, 9], [7, 8, 9]), 7),
    ],
)
def test_each_spelling_of_the_demand(demand, first):
    tails, heads = np.nonzero(TRIPS)
    problem = mt.TrafficEquilibrium(
        tails + first, heads + first, demand, mt.BPR(10 + TRIPS[tails, heads], 1, 0)
    )
    result = mt.solve(problem)
    assert_allclose(result.x, TRIPS[tails, heads])
    times = problem.pair_times(result)
    if isinstance(demand, pd.DataFrame):
        pd.testing.assert_frame_equal(times, (demand + 10.0) * (demand > 0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand": [[0, 1], [2, 0]]}, "2 trips from zone 1 to zone 0, but that pair has no route"),
        ({"demand": pd.DataFrame([[0, 0], [2, 0]], [*"ab"], [*"ab"])}, r"b \(node 1\) to zone a"),
        ({"demand": [[0, -1], [0, 0]]}, "demand is -1"),
        ({"demand": [[0, np.nan], [0, 0]]}, "demand contains NaN"),
        ({"demand": [0, 1]}, "square table"),
        ({"tails": [0]}, "tails has 1 entries"),
        ({"tails": [0, 0.5]}, "tails holds 0.5"),
        ({"heads": ["a", "b"]}, "factorize"),
        ({"cost": mt.BPR([1, 2, 3], 1)}, "one entry for each link"),
        ({"cost": [1, 2]}, "cost is a list"),
        ({"first_through": -1}, "first_through"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"tails": [0, 0], "heads": [1, 1], "demand": ONE_PAIR, "cost": mt.BPR(1, 1)}
    with pytest.raises(mt.InputError, match=message):
        mt.TrafficEquilibrium(**good | change)


@pytest.mark.parametrize("wrong", [(-1, 1), (1, 0), (1, 1, -1), (1, 1, 1, -1), ([1, 2], [1, 2, 3])])
def test_bpr_refuses_times_that_fall_or_are_infinite(wrong):
    with pytest.raises(mt.InputError):
        mt.BPR(*wrong)


def test_bpr_keeps_the_laws_of_a_map():
    mt.testing.check(mt.BPR([1, 0, 2, 3, 4], 2.0, [0.15, 1, 0, 2, 1], [4, 4, 4, 0, 1.5]))


def with_routes(certificate, problem, routes, weights):
    """The certificate of flows on these routes, with no gap."""
    y = np.zeros(certificate.triple.y.size)
    for route, weight in zip(routes, weights, strict=True):
        np.add.at(y, np.minimum(route, y.size - 1), weight)
    mixture = attrs.evolve(
        certificate.triple.evidence.mixtures[0],
        weights=np.array(weights, float),
        lengths=np.array(list(map(len, routes))),
        witnesses=np.concatenate(routes),
    )
    evidence = attrs.evolve(certificate.triple.evidence, normal=None, mixtures=(mixture,))
    triple = mt.EpsEnlargement(y, 0 * y, 0.0, evidence=evidence)
    changes = {"distance": np.linalg.norm(y), "cut": None, "distance_lower_bound": 0.0}
    return attrs.evolve(certificate, triple=triple, **changes).verify(problem)


def test_the_checker_tests_every_route():
    # All is free but the last link. Zone 2 would be a way through, and nodes 3 and 4 are a loop.
    tails, heads = [0, 3, 3, 4, 0, 2, 0], [3, 1, 4, 3, 2, 1, 1]
    demand = [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    problem = mt.TrafficEquilibrium(tails, heads, demand, mt.BPR([0] * 6 + [1], 1, 0), 3)
    certificate = mt.solve(problem, tol=1e-9).certificate
    assert with_routes(certificate, problem, [[0, 1], [4]], [1, 1])
    for routes, weights, cause in (
        ([[4, 5], [4]], [1, 1], "no simple path"),
        ([[0, 2, 3, 1], [4]], [1, 1], "no simple path"),
        ([[0, 5], [4]], [1, 1], "no simple path"),
        ([[0], [4]], [1, 1], "no simple path"),
        ([[0, 9], [4]], [1, 1], "does not have"),
        ([[0, 1]], [1], "leave out"),
        ([[0, 1], [4]], [0.5, 1], "away from its mixture"),
        ([[6], [4]], [1, 1], "but 1 is needed"),
    ):
        report = with_routes(certificate, problem, routes, weights)
        assert not report
        assert cause in str(report)


def test_the_bound_on_routes_holds_for_negative_costs_and_wrong_distances():
    network = Network(np.array([0, 0, 2, 1]), np.array([1, 2, 1, 2]), np.arange(2), 0)
    for back, is_exact in ((4.0, True), (1.0, False)):  # the second makes a negative cycle
        trees = Trees(network, np.array([0]), np.array([1.0, 2, -3, back]))
        assert trees.is_exact == is_exact
        assert trees.distances[0, 1] - trees.shortfalls()[0] <= -1
        assert not is_exact or trees.shortfalls()[0] < 1e-14
    trees.distances[0, 1] += 5
    assert trees.distances[0, 1] - trees.shortfalls()[0] <= -1


def test_the_certificate_saves_and_is_of_one_problem_only(tmp_path):
    solved(TOWN).certificate.save(tmp_path / "proof")
    loaded = mt.Certificate.load(tmp_path / "proof")
    assert loaded.verify(TOWN.problem()).assumptions == ()
    assert loaded.verify(TOWN.problem())
    for change in ({"demand": TOWN.demand.T}, {"free": TOWN.free[::-1]}, {"b": 2 * TOWN.b}):
        assert not loaded.verify(dataclasses.replace(TOWN, **change).problem())


def test_a_closed_link_with_a_huge_time_excuses_no_gap():
    free = np.where(np.arange(TOWN.b.size) == 7, 1e15, TOWN.free)
    assert solved(dataclasses.replace(TOWN, free=free)).x[7] == 0


@pytest.mark.parametrize("domain", [None, mt.Box(0, [1.99, 2.49])])
def test_queues_whose_delay_ends_at_a_capacity(domain):
    delay = mt.LipschitzMap.from_function(lambda x: 1 / ([2, 2.5] - x), domain=domain)
    result = mt.solve(mt.TrafficEquilibrium([0, 0], [1, 1], [[0, 3], [0, 0]], delay))
    assert result.success
    assert_allclose(result.x, [1.25, 1.75])


def test_a_negative_time_is_an_error():
    roads = mt.TrafficEquilibrium([0, 0], [1, 1], ONE_PAIR, lambda x: np.array([1.0, -2]))
    for problem in (roads, roads + mt.NormalCone(mt.Box(None, 2000))):
        with pytest.raises(mt.InputError, match="link 1 the time -2"):
            mt.solve(problem)


def test_labels_that_could_put_trips_in_the_wrong_zones():
    def build(rows, columns):
        demand = pd.DataFrame([[10, 0], [0, 20]], rows, columns)
        return mt.TrafficEquilibrium([0, 1, 2, 3], [2, 3, 1, 0], demand, mt.BPR(1, 100))

    assert_allclose(mt.solve(build([0.0, 1.0], ["2", "3"])).x, [10, 20, 0, 0])
    with pytest.raises(mt.InputError, match="other zones in its rows"):
        build(["a", "b"], ["c", "d"])
    with pytest.raises(mt.InputError, match="no link touches node 9"):
        build([2, 9], [2, 9])
    with pytest.raises(mt.InputError, match="could be zones that count from 1"):
        build([1, 2], [0, 1])
    with pytest.warns(UserWarning, match="taken to be nodes 0 to 1"):
        build([1, 2], [1, 2])


@pytest.mark.parametrize(("seed", "powers"), [(244, [0, 1, 4, 2.5, 0.5]), (1259, [1, 4, 8, 16.8])])
def test_roots_and_high_powers_far_over_capacity(seed, powers):
    rng = np.random.default_rng(seed)
    nodes = rng.integers(3, 14)
    extra, zones, ring = (
        rng.integers(nodes, 4 * nodes),
        rng.integers(2, nodes + 1),
        np.arange(nodes),
    )
    ends = [np.r_[side, rng.integers(0, nodes, extra)] for side in (ring, (ring + 1) % nodes)]
    links = nodes + extra
    data = rng.choice([0, 1, 2, 5.0], links), rng.uniform(0.5, 5, links)
    data += rng.choice([0, 0.15, 1], links), rng.choice(powers, links)
    demand = rng.lognormal(0, 2, (zones, zones)) * (rng.random((zones, zones)) < 0.6)
    solved(networks.Network(*ends, *data, demand))


def test_equations_too_large_to_factorise_are_iterated(monkeypatch):
    monkeypatch.setattr(stretches, "memory_allowance", lambda: 0.0)
    monkeypatch.setattr(stretches, "cholesky", None)
    solved(TOWN)
