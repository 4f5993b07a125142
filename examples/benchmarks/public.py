"""Whole public collections against Clarabel: python examples/benchmarks/public.py [name ...]

A name is a collection, or a collection and some of its problems, as in lp:agg,woodw. The files are
looked for in $MONOTONE_REFERENCE_DATA/collections. Each side of each problem has a process of its
own, which is ended if it overruns. Times include set-up, and our verification.
"""

import csv
import multiprocessing
import os
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import timed
from public_problems import TIME_LIMIT, Contact, Nearest, Program, Semidefinite


class Collection(NamedTuple):
    folder: str
    kind: type
    #: Which problems belong to it, and, given the peer's seconds, which count towards its ratio.
    takes: object = lambda problem: True
    is_timed: object = lambda problem, seconds: True


def is_small(program):
    return program.q.size <= 1700


COLLECTIONS = {
    "qp": Collection("qp", Program),
    "lp": Collection("lp", Program),
    "infeasible": Collection("infeasible", Program),
    "nearest-lp": Collection("lp", Nearest, is_small),
    "nearest-qp": Collection("qp", Nearest, is_small),
    "contact": Collection("contact", Contact, is_timed=lambda problem, _: problem.q.size > 300),
    "sdp": Collection("sdp", Semidefinite, is_timed=lambda _, seconds: seconds > 0.05),
}


class Outcome(NamedTuple):
    seconds: float
    status: str
    is_right: bool

    def __str__(self):
        return f"{self.seconds:8.4f} s {self.status + ('' if self.is_right else ' (missed)'):<28}"


def attempt(problem, side, pipe):
    warnings.simplefilter("ignore")
    seconds, (x, status) = timed(getattr(problem, side), pause=0, patience=0.5)
    is_right = problem.is_right(x, status)
    if is_right and side == "ours" and isinstance(problem, Nearest):
        is_right = problem.is_nearest(x)
    pipe.send(Outcome(seconds, status, bool(is_right)))


def in_own_process(problem, side):
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "fork")
    here, there = context.Pipe(duplex=False)
    process = context.Process(target=attempt, args=(problem, side, there))
    process.start()
    there.close()
    try:
        return here.recv() if here.poll(3 * TIME_LIMIT) else Outcome(3 * TIME_LIMIT, "hung", False)
    except EOFError:
        return Outcome(np.nan, "crashed", False)
    finally:
        process.kill()
        process.join()


def problems(collection, names=()):
    root = Path(os.environ["MONOTONE_REFERENCE_DATA"], "collections")
    with open(root / "answers.csv") as file:
        answers = {row["file"]: row["answer"] for row in csv.DictReader(file)}
    for path in sorted((root / collection.folder).glob("*.mat")):
        if not names or path.stem in names:
            answer = answers.get(f"{collection.folder}/{path.name}") or None
            problem = collection.kind(
                path, answer if answer in (None, "infeasible") else float(answer)
            )
            if collection.takes(problem):
                yield path.stem, problem


def compare(title, names=(), run=in_own_process):
    """Print a line for each problem, and the geometric mean of the ratios of times.

    That is over the problems which we solve and on which the peer claims an outcome.
    """
    collection, ratios, counts = COLLECTIONS[title], [], np.zeros(3, int)
    for name, problem in problems(collection, names):
        ours, peer = run(problem, "ours"), run(problem, "peer")
        counts += ours.is_right, peer.is_right, 1
        has_ended = peer.status.endswith(("Solved", "Infeasible"))
        if ours.is_right and has_ended and collection.is_timed(problem, peer.seconds):
            ratios.append(ours.seconds / peer.seconds)
        print(f"{name:<24} {ours} peer {peer} {ours.seconds / peer.seconds:6.2f}", flush=True)
    mean = np.exp(np.mean(np.log(ratios))) if ratios else np.nan
    print(f"== {title}: {counts[0]} of {counts[2]}, peer {counts[1]}; {mean:.2f} times its time")


if __name__ == "__main__":
    if "MONOTONE_REFERENCE_DATA" not in os.environ:
        sys.exit("Set MONOTONE_REFERENCE_DATA to the folder that holds collections/.")
    for argument in sys.argv[1:] or COLLECTIONS:
        title, _, listed = argument.partition(":")
        if title not in COLLECTIONS:
            sys.exit(f"Choose from: {', '.join(COLLECTIONS)}")
        compare(title, listed.split(",") if listed else ())
