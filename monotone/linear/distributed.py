"""A Dask array as a matrix. Its blocks stay where they are, and only vectors travel."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_point
from monotone.caching import cached_property
from monotone.errors import InputError, NonFiniteError, import_extra
from monotone.linear.base import Matrix

Pair = tuple[Array | None, Array | None]


def _products(block: Any, x: Array | None, y: Array | None) -> Pair:
    return None if x is None else block @ x, None if y is None else block.T @ y


def _gram(block: Any, x: Array, _: None) -> Pair:
    return None, block.T @ (block @ x)


def _squares(block: Any, *_: None) -> Pair:
    if sp.issparse(block):
        squares = block.multiply(block)
        return np.ravel(squares.sum(axis=1)), np.ravel(squares.sum(axis=0))
    block = np.ma.filled(block, np.nan)  # so that masked entries are refused
    return np.einsum("ij,ij->i", block, block), np.einsum("ij,ij->j", block, block)


def _each(task: Callable[..., Pair], *arguments: Any) -> list[Pair]:
    """Run `task` on several blocks, given as block, x, y, block, x, y, …"""
    return [task(*arguments[start : start + 3]) for start in range(0, len(arguments), 3)]


def _slices(lengths: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(lengths)])]


class DistributedMatrix(Matrix):
    """The blocks are persisted once. Dask remakes those of a lost worker from their recipe."""

    remote = True

    def __init__(self, array: Any, name: str) -> None:
        if array.ndim != 2 or any(math.isnan(length) for length in array.shape):
            raise InputError(
                f"{name} has shape {array.shape}, but a matrix has two axes of known length. "
                "Reshape it, or call compute_chunk_sizes()."
            )
        as_point(np.zeros(1, array.dtype), name)
        self.shape, self.name, self._source = array.shape, name, array
        self.array = array.astype(np.float64).persist()
        self._rows, self._columns = map(_slices, array.chunks)
        self._blocks = self.array.to_delayed(optimize_graph=False).ravel()
        held = [self.array.dask[block.key] for block in self._blocks]
        self._futures = held if all(hasattr(block, "client") for block in held) else []
        if self._futures:
            import_extra("distributed", "dask").wait(self._futures)
        #: How many times work has been sent out.
        self.trips = 0
        rows, columns = self._trip(_squares, None, None)
        if np.isnan(rows).any():
            raise NonFiniteError(f"{name} contains NaN or masked entries. Pass numbers only.")
        self.row_norms, self._column_norms = np.sqrt(as_point(rows, name)), np.sqrt(columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return DistributedMatrix, (self._source, self.name)

    def _groups(self) -> list[list[int]]:
        """The blocks of each task: one task for each thread of the worker that holds them.

        A task that had to queue could be stolen by an idle worker, and its block shipped there.
        """
        if not self._futures:
            return [[number] for number in range(len(self._blocks))]
        client = self._futures[0].client
        holders, threads = client.who_has(self._futures), client.nthreads()
        by_worker: dict[Any, list[int]] = {}
        for number, future in enumerate(self._futures):
            # A block that is still being made, or made again, has no holder yet.
            by_worker.setdefault(min(holders.get(future.key) or [number]), []).append(number)
        shares = (
            (numbers, min(threads.get(at, 1), len(numbers))) for at, numbers in by_worker.items()
        )
        return [numbers[first::count] for numbers, count in shares for first in range(count)]

    def _trip(
        self, task: Callable[..., Pair], x: Array | None, y: Array | None
    ) -> tuple[Array, Array]:
        """Run `task` on all blocks at once, and add up its results by rows and by columns."""
        dask, groups = import_extra("dask", "dask"), self._groups()
        places = list(itertools.product(self._rows, self._columns))
        inputs = [
            (block, None if x is None else x[columns], None if y is None else y[rows])
            for block, (rows, columns) in zip(self._blocks, places, strict=True)
        ]
        calls = [
            dask.delayed(_each, pure=False)(task, *(item for n in group for item in inputs[n]))
            for group in groups
        ]
        self.trips += 1
        answers = itertools.chain(*dask.compute(*calls, optimize_graph=False))
        pairs = dict(zip(itertools.chain(*groups), answers, strict=True))
        totals = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        for number, place in enumerate(places):  # in one order, wherever the blocks are
            for total, part, at in zip(totals, pairs[number], place, strict=True):
                if part is not None:
                    total[at] += part
        return totals

    def apply(self, x: Array) -> Array:
        return self._trip(_products, x, None)[0]

    def apply_transpose(self, y: Array) -> Array:
        return self._trip(_products, None, y)[1]

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self._trip(_products, x, y)

    def apply_gram(self, x: Array) -> Array:
        if len(self._columns) > 1:  # no block holds whole rows
            return super().apply_gram(x)
        return self._trip(_gram, x, None)[1]

    @property
    def work(self) -> float:
        return float(self.shape[0] * self.shape[1])

    @cached_property
    def column_norms(self) -> Array | None:
        return self._column_norms
