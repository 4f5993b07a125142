"""Timing and table rows, shared by the benchmarks."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table. `met` is None where there is no target."""

    work: str
    figures: str
    target: str = ""
    met: bool | None = None


def timed(function, repeats=3, pause=0.2, patience=5):
    """The least time of a few calls, and what the last one returned. Slow calls run once."""
    best = float("inf")
    for _ in range(repeats):
        time.sleep(pause)  # another library's BLAS threads spin for a while after their last call
        began = time.perf_counter()
        value = function()
        best = min(best, time.perf_counter() - began)
        if best > patience:
            break
    return best, value


def loosest(attempt, accurate, settings):
    """The first of `settings` whose answer is accurate, and its time: none is made to overshoot."""
    for setting in settings:
        seconds, answer = timed(lambda setting=setting: attempt(setting), 1)
        if accurate(answer):
            again = (
                timed(lambda setting=setting: attempt(setting), 2)[0] if seconds < 5 else seconds
            )
            return setting, min(seconds, again)
    raise RuntimeError("no setting reached the accuracy")


class _Reached(Exception):
    pass


def iterations_needed(run, accurate, limit, every=10):
    """How many iterations a peer takes to be accurate, found in a run that is not timed."""
    count = 0

    def watch(*iterate):
        nonlocal count
        count += 1
        if count % every == 0 and accurate(*iterate):
            raise _Reached

    try:
        run(limit, watch)
    except _Reached:
        return count
    return None


def require(condition, message):
    """A time counts only if its answer is right."""
    if not condition:
        raise RuntimeError(message)
