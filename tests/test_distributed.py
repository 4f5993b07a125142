import os

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from samples import game_gap, uniform

import monotone as mt

A = np.eye(6, 8) + 0.2 * uniform(6, 8) + np.eye(6, 8, 6)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as running,
    ):
        yield running


@pytest.fixture(autouse=True)
def never_gathered(monkeypatch):
    monkeypatch.setattr(da.Array, "__array__", None)
    monkeypatch.setattr(da.Array, "compute", None)


def test_a_game_takes_one_trip_for_each_evaluation(client):
    game, solver = mt.MatrixGame(da.from_array(A, (3, 4))), mt.InertialHPE(mt.Tseng())
    solver.solve(game, max_iter=1)  # works out the norm
    before, received = game.matrix.trips, client.run(blocks_received)
    result = solver.solve(game, max_iter=10)
    assert game.matrix.trips - before == result.evaluations == 20
    assert_allclose(result.x, solver.solve(mt.MatrixGame(A), max_iter=10).x, atol=1e-9)
    assert client.run(blocks_received) == received


def blocks_received(dask_worker):
    return sum("array" in str(entry["keys"]) for entry in dask_worker.transfer_incoming_log)


@pytest.mark.parametrize(
    "build",
    [
        lambda wrap: mt.Composite(mt.LeastSquares(wrap(A.T), np.arange(8.0)), mt.L1Norm(2)),
        lambda wrap: mt.Complementarity(mt.AffineMap(wrap(A[:, :6]), np.sin(np.arange(6)))),
        lambda wrap: mt.QuadraticProgram(wrap(np.eye(8)), -np.ones(8), wrap(A), -1, 1),
    ],
)
def test_dask_arrays_go_wherever_matrices_do(build):
    local = build(np.array)
    with dask.config.set(scheduler="synchronous"):
        result = mt.solve(build(lambda a: da.from_array(a, (4, 6))))
    assert result.success
    assert_allclose(result.x, mt.solve(local).x, atol=1e-5)
    assert result.certificate.verify(local)


def test_losing_a_worker_changes_nothing(client):
    game, lost = mt.MatrixGame(da.from_array(A, (3, 8))), []

    def lose_one(step):
        if step.k == 0:
            holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
            # No farewell, and no handing over. The future is kept, or Dask might cancel the task.
            lost.extend([holder, client.submit(os._exit, 1, workers=[holder])])

    result = mt.solve(game, tol=1e-3, callback=lose_one)
    assert result.iterations > 1
    assert lost[0] not in client.has_what()
    assert game_gap(A, result.x) <= 2e-3
    assert result.certificate.verify(game)
    assert result.certificate.verify(mt.MatrixGame(A))
    assert_allclose(result.x, mt.solve(mt.MatrixGame(A)).x, atol=2e-2)


@pytest.mark.parametrize(
    ("entries", "words"), [(A * np.nan, "NaN"), (A * 1j, "complex"), (A[0], "two axes")]
)
def test_bad_dask_arrays_are_named(entries, words):
    with pytest.raises(mt.InputError, match=f"A .*{words}"):
        mt.MatrixGame(da.from_array(entries))
