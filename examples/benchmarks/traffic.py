"""Traffic equilibria against AequilibraE: python examples/benchmarks/traffic.py [case ...]

Both sides run on one core, each solve in a fresh process, and networks.py judges every answer. Our
times include building the problem. The peer's are of its biconjugate Frank–Wolfe iterations alone,
to a looser gap. The public networks are looked for in $MONOTONE_REFERENCE_DATA/collections.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import networks
import numpy as np
from measuring import require, timed

CITIES = {"town": {"side": 15, "zones": 38, "load": 0.28}, "city": {}}
CASES = (*networks.PUBLIC, *CITIES, "junctions")
PUBLIC_GAP, LARGE_GAP, PEER_GAP = 1e-10, 1e-8, 1e-6
PEER_ITERATIONS = 20_000
#: What a new process reads when it starts: one thread, and no progress bars from the peer.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "AEQ_SHOW_PROGRESS": "FALSE",
}


class Run(NamedTuple):
    seconds: float
    flows: np.ndarray
    remark: str


def peak_megabytes():
    """The most memory this process has held, with the interpreter and its imports."""
    if sys.platform == "win32":
        return np.nan
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's
        with open("/proc/self/status") as file:
            return next(int(line.split()[1]) for line in file if "VmHWM" in line) * 1024 / 1e6
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def times_with(network, junctions, flows):
    times = networks.link_times(network, flows)
    return times if junctions is None else times + junctions @ flows


def with_monotone(network, gap, junctions, is_plain):
    import monotone as mt

    def cost():
        if is_plain:
            return lambda flows: times_with(network, junctions, flows)
        return network.bpr() if junctions is None else network.bpr() + mt.AffineMap(junctions)

    seconds, result = timed(lambda: mt.solve(network.problem(cost()), rtol=gap), pause=0)
    peak = peak_megabytes()
    require(result.status is mt.Status.SOLVED, result.message)
    require(result.certificate.verify(network.problem(cost())), "the certificate failed")
    return Run(seconds, np.asarray(result.x), f"{result.iterations} iterations, {peak:.0f} MB")


def peer_assignment(network):
    """AequilibraE's assignment, ready to run.

    It refuses powers below 1 and free times of zero. A link of constant time is given the power 1,
    which changes nothing, and a link of no time a billionth of the longest.
    """
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    zones = len(network.demand)
    require(network.first_through in (0, zones), "the peer closes all zones or none")
    centroids = np.arange(1, zones + 1)
    graph = Graph()
    graph.network = pd.DataFrame({
        "link_id": np.arange(1, network.tails.size + 1),
        "a_node": network.tails + 1,
        "b_node": network.heads + 1,
        "direction": 1,
        "free": np.where(network.free > 0, network.free, 1e-9 * network.free.max()),
        "capacity": network.capacity,
        "b": network.b,
        "power": np.where(network.b > 0, network.power, 1.0),
    })  # fmt: skip
    graph.prepare_graph(centroids)
    graph.set_graph("free")
    graph.set_blocked_centroid_flows(network.first_through > 0)

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones, matrix_names=["trips"], memory_only=True)
    matrix.index[:] = centroids
    matrix.matrices[:, :, 0] = network.demand
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = PEER_ITERATIONS, PEER_GAP
    assignment.set_algorithm("bfw")
    require(assignment.assignment.cores == 1, "the peer would use more than one core")
    return assignment


def with_aequilibrae(network):
    warnings.simplefilter("ignore")
    best = np.inf
    for _ in range(3):  # as `timed` does for us, but with a set-up each time that is not counted
        assignment = peer_assignment(network)
        began = time.perf_counter()
        assignment.execute(log_specification=False)
        best = min(best, time.perf_counter() - began)
        if best > 5:
            break
    links = np.arange(1, network.tails.size + 1)
    flows = assignment.results()["PCE_tot"].reindex(links).fillna(0).to_numpy()
    solver = assignment.assignment
    remark = f"{solver.iter} iterations, {solver.rgap:.1e} by its own measure"
    return Run(best, flows, remark + (", NOT CONVERGED" if solver.rgap > PEER_GAP else ""))


def judge(title, network, run, junctions=None, best=None):
    """Print a line for a run, and return its relative gap."""
    require(networks.imbalance(network, run.flows) <= 1e-10, f"{title}: flow is not conserved")
    gap = networks.relative_gap(network, run.flows, times_with(network, junctions, run.flows))
    line = f"  {title:<28} {run.seconds:8.3f} s  gap {gap:8.1e}"
    if best is not None:
        line += f"  objective off by {networks.beckmann(network, run.flows) / best - 1:8.1e}"
    print(f"{line}  ({run.remark})", flush=True)
    return gap


def ours(title, network, gap, junctions=None, is_plain=False, best=None):
    run = in_own_process(with_monotone, network, gap, junctions, is_plain)
    reached = judge(title, network, run, junctions, best)
    require(abs(reached) <= gap + 1e-14, f"{title}: the gap is not within {gap:g}")
    return run


def compare(name, sides):
    if name in CITIES:
        network, gap, best = networks.city(**CITIES[name]), LARGE_GAP, None
    else:
        network, gap, best = networks.public(name), PUBLIC_GAP, networks.best_objective(name)
    print(
        f"{name}: {network.tails.size} links, {len(network.demand)} zones, {network.pairs} pairs",
        flush=True,
    )
    if "ours" in sides:
        run = ours(f"monotone to {gap:g}", network, gap, best=best)
    if "peer" in sides:
        peer = in_own_process(with_aequilibrae, network)
        judge(f"AequilibraE to {PEER_GAP:g}", network, peer, best=best)
        if "ours" in sides:
            print(f"  == {run.seconds / peer.seconds:.3f} times its time", flush=True)


def with_junctions():
    """Asymmetric costs have no objective, and the peer cannot take them: compare with our own."""
    network = networks.public("Winnipeg")
    K = networks.junction_matrix(network)
    eigenvalues = np.linalg.eigvalsh((K + K.T).toarray() / 2)
    require(eigenvalues[0] >= -1e-12 * eigenvalues[-1], "the junction delays are not monotone")
    print(
        f"Winnipeg with junctions, to {LARGE_GAP:g}: K has {K.nnz} entries, and its symmetric "
        f"part has eigenvalues from {eigenvalues[0]:.1e} to {eigenvalues[-1]:.1e}",
        flush=True,
    )
    symmetric = ours("symmetric", network, LARGE_GAP)
    known = ours("junctions, Jacobian known", network, LARGE_GAP, K)
    plain = ours("junctions, plain function", network, LARGE_GAP, K, is_plain=True)
    flows = known.flows
    share = (K @ flows) @ flows / (times_with(network, K, flows) @ flows)
    moved = abs(flows - symmetric.flows).sum() / symmetric.flows.sum()
    print(
        f"  == {known.seconds / symmetric.seconds:.2f} and {plain.seconds / symmetric.seconds:.2f} "
        f"times the symmetric time; delays are {share:.0%} of travel time and move {moved:.0%} of "
        "the flow"
    )


def main():
    parser = argparse.ArgumentParser(description="Time traffic equilibria against AequilibraE.")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--no-peer", action="store_true", help="skip AequilibraE")
    choice.add_argument("--peer-only", action="store_true", help="run only AequilibraE")
    options = parser.parse_args()
    if not set(options.cases) <= set(CASES):
        parser.error(f"Choose from: {', '.join(CASES)}")
    cases = options.cases or CASES
    if not set(cases) <= set(CITIES) and "MONOTONE_REFERENCE_DATA" not in os.environ:
        parser.error("Set MONOTONE_REFERENCE_DATA to the folder that holds collections/.")
    sides = ["ours"] if options.no_peer else ["peer"] if options.peer_only else ["ours", "peer"]
    os.environ.update(ENVIRONMENT)
    for case in cases:
        if case != "junctions":
            compare(case, sides)
        elif "ours" in sides:
            with_junctions()


if __name__ == "__main__":
    main()
