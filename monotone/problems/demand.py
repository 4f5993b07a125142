"""Read a network's nodes, and a table of trips between its zones."""

from __future__ import annotations

import warnings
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


def _as_numbers(labels: Any) -> Array | None:
    """Labels that are whole numbers in any spelling, as a CSV file's header is text."""
    try:
        numbers = np.array([float(label) for label in labels])
    except (TypeError, ValueError):
        return None
    is_whole = (abs(numbers) < _LARGEST_NODE) & (numbers == np.floor(numbers))
    return numbers.astype(np.int64) if is_whole.all() else None


def _nodes_of_numbers(
    rows: Array, columns: Array, nodes: Array, first_through: int
) -> tuple[Array, Array] | None:
    """The nodes that numbered rows and columns stand for; None if the numbers are mere names."""
    zones = np.union1d(rows, columns)
    has_all_from_one = zones[0] == 1 and max(rows.size, columns.size) == zones.size == zones[-1]
    counts_from_one = has_all_from_one and rows.size == columns.size
    is_off_by_one = np.array_equal(rows, columns + 1) or np.array_equal(rows + 1, columns)
    is_half_labelled = is_off_by_one and rows.size > 1 and zones[0] == 0 and zones[-1] == rows.size
    if nodes.min() == 0 and (is_half_labelled or (has_all_from_one and not counts_from_one)):
        raise InputError(
            "demand has labels from 1 on one side and others on the other, so they could be zones "
            "that count from 1, or nodes. Reindex it to have the same labels on both."
        )
    if counts_from_one and nodes.min() == 0:
        if zones[-1] in nodes and first_through != zones.size:
            warnings.warn(
                f"demand labels its zones 1 to {zones.size}, and the network has a node 0, so they "
                f"are taken to be nodes 0 to {zones.size - 1}. Label them from 0 to confirm that. "
                "If they are the nodes of those numbers, add a row and a column for node 0.",
                stacklevel=6,
            )
        return rows - 1, columns - 1
    is_node = np.isin(zones, nodes)
    if is_node.all() or counts_from_one or np.array_equal(zones, np.arange(zones.size)):
        return rows, columns
    if is_node.any():
        raise InputError(
            f"demand is labelled by nodes, but no link touches node {zones[~is_node][0]}. Correct "
            "or drop that label; or pass .to_numpy(), if the zones are the first nodes."
        )
    return None


def _nodes_of_labels(frame: Any, nodes: Array, first_through: int) -> tuple[Array, Array]:
    """The node that each row stands for, and each column."""
    index, header = frame.index, frame.columns
    if not (index.is_unique and header.is_unique):
        raise InputError("demand has repeated labels. Give each zone one row and one column.")
    rows, columns = _as_numbers(index), _as_numbers(header)
    positions, is_square = np.arange(len(index)), len(index) == len(header)
    if rows is not None and columns is not None:
        if (ends := _nodes_of_numbers(rows, columns, nodes, first_through)) is not None:
            return ends
        index, header = (side.map(float) for side in (index, header))
    if is_square and ((order := index.get_indexer(header)) >= 0).all():
        return positions, order
    if is_square and any(
        side is not None and np.array_equal(side, positions) for side in (rows, columns)
    ):
        return positions, positions  # one side was left unlabelled
    raise InputError(
        "demand has other zones in its rows than in its columns. Label both with the same zones, "
        "or with the numbers of their nodes."
    )


def as_demand(value: Any, nodes: Array, first_through: int) -> Demand:
    """A zones × zones array, sparse matrix or DataFrame, for a network with these `nodes`."""
    entries = value if sp.issparse(value) else as_point(value, "demand")
    is_frame = is_pandas(value) and entries.ndim == 2
    if (
        entries.ndim != 2
        or 0 in entries.shape
        or not (is_frame or entries.shape[0] == entries.shape[1])
    ):
        raise InputError(
            f"demand has shape {entries.shape}. Pass a square table, with the trips from zone i "
            "to zone j at [i, j]."
        )
    rows = columns = np.arange(entries.shape[0])
    if is_frame:
        rows, columns = _nodes_of_labels(value, nodes, first_through)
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
