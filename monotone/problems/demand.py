"""Read a network's nodes, and a table of trips between its zones."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_point, frozen
from monotone.errors import InputError
from monotone.labels import is_pandas

#: Beyond this, a float no longer holds every whole number.
_LARGEST_NODE = 2**53


def as_nodes(value: Any, name: str) -> Array:
    """One node's number for each link."""
    try:
        numbers = as_point(value, name)
    except InputError as error:
        raise InputError(f"{error} Names of nodes can be numbered by pandas.factorize.") from None
    if numbers.squeeze().ndim > 1 or not numbers.size:
        raise InputError(f"{name} has shape {numbers.shape}. Pass one node for each link.")
    is_wrong = (numbers < 0) | (numbers >= _LARGEST_NODE) | (numbers != np.floor(numbers))
    if is_wrong.any():
        raise InputError(
            f"{name} holds {numbers[is_wrong][0]:g}. Number the nodes by whole numbers from 0."
        )
    return frozen(numbers.ravel().astype(np.int64))


@attrs.frozen(eq=False)
class Demand:
    """The pairs of different zones that have trips, as nodes."""

    origins: Array
    destinations: Array
    trips: Array
    #: The node of each row of the table, and of each column.
    rows: Array
    columns: Array
    #: The DataFrame's class, index and columns, if it was one.
    frame: tuple[Any, Any, Any] | None

    def table(self, entries: Array) -> Any:
        """Entries for each row and column, with the demand's labels if it had any."""
        return entries if self.frame is None else self.frame[0](entries, *self.frame[1:])

    def name(self, node: int) -> str:
        """A zone, for a message."""
        if self.frame is not None and node in self.rows:
            label = self.frame[1][int(np.argmax(self.rows == node))]
            if label != node:
                return f"{label} (node {node})"
        return str(node)


def _nodes_of_labels(frame: Any, nodes: Array) -> tuple[Array, Array]:
    """The node that each row stands for, and each column."""
    index, columns = frame.index, frame.columns
    if not (index.is_unique and columns.is_unique):
        raise InputError("demand has repeated labels. Give each zone one row and one column.")
    positions, order = np.arange(len(index)), index.get_indexer(columns)
    if (order < 0).any():  # a CSV file's header is text, though its index is numbers
        order = index.astype(str).get_indexer(columns.astype(str))
    is_square = len(index) == len(columns) and bool((order >= 0).all())
    if index.dtype.kind in "iu" and (is_square or columns.dtype.kind in "iu"):
        rows = np.asarray(index, np.int64)
        ends = rows, rows[order] if is_square else np.asarray(columns, np.int64)
        zones = np.union1d(*ends)
        counts_from_one = is_square and np.array_equal(zones, positions + 1)
        if counts_from_one and nodes.min() == 0:  # so zone 1 is the first node
            return ends[0] - 1, ends[1] - 1
        if np.array_equal(zones, np.arange(zones.size)) or counts_from_one:
            return ends
        if np.isin(zones, nodes).all():
            return ends
    if is_square:
        return positions, order
    if len(index) == len(columns) and (order < 0).all():
        return positions, positions
    raise InputError(
        "demand has other zones in its rows than in its columns. Label both with the same zones, "
        "or with the numbers of their nodes."
    )


def as_demand(value: Any, nodes: Array) -> Demand:
    """A zones × zones array, sparse matrix or DataFrame, for a network with these `nodes`."""
    entries = value if sp.issparse(value) else as_point(value, "demand")
    is_frame = is_pandas(value) and entries.ndim == 2
    if entries.ndim != 2 or not (is_frame or entries.shape[0] == entries.shape[1]):
        raise InputError(
            f"demand has shape {entries.shape}. Pass a square table, with the trips from zone i "
            "to zone j at [i, j]."
        )
    rows = columns = np.arange(entries.shape[0])
    if is_frame:
        rows, columns = _nodes_of_labels(value, nodes)
    table = sp.coo_array(entries, copy=True)
    table.data = as_point(table.data, "demand")
    table.sum_duplicates()
    origins, destinations, trips = rows[table.row], columns[table.col], table.data
    if (trips < 0).any():
        at = int(np.argmin(trips))
        raise InputError(
            f"demand is {trips[at]:g} from zone {origins[at]} to zone {destinations[at]}. "
            "Pass numbers ≥ 0 only."
        )
    order = np.lexsort((destinations, origins))
    kept = order[((trips > 0) & (origins != destinations))[order]]
    frame = (type(value), value.index, value.columns) if is_frame else None
    return Demand(origins[kept], destinations[kept], trips[kept], rows, columns, frame)
