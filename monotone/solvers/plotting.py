"""Pictures of runs. They need Matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from monotone.arrays import Array
from monotone.errors import InputError, import_extra

_PANELS = (
    ("residual", "residual ‖v‖", True),
    ("eps", "ε", True),
    ("sigma_ratio", "σ-ratio", False),
    ("distance_lower_bound", "distance bound", False),
)


@runtime_checkable
class Plottable(Protocol):
    """What a picture needs of a :class:`Result`, whose module imports this one."""

    @property
    def history(self) -> Array: ...

    @property
    def method(self) -> str: ...


def plot(*results: Plottable, labels: Sequence[str] | None = None) -> Any:
    """Draw the residual, ε, the σ-ratio and the distance bound of one or more runs.

    :param labels: a name for each result; by default its method.
    :returns: the Matplotlib figure, which is not shown.
    """
    for result in results:
        if not isinstance(result, Plottable):
            raise InputError(
                f"result is a {type(result).__name__}. Pass the Result of an earlier run."
            )
    histories = [result.history for result in results]
    names = [result.method for result in results] if labels is None else list(labels)
    if not results or len(names) != len(results):
        raise InputError(
            f"labels has {len(names)} entries for {len(results)} results. "
            "Pass one or more results, and a label for each."
        )
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(2, 2, sharex=True, figsize=(8, 5.5), layout="constrained")
    for panel, (column, title, logarithmic) in zip(axes.flat, _PANELS, strict=True):
        values = np.concatenate([history[column] for history in histories])
        positive = values[values > 0]
        for history in histories:
            marker = "." if len(history) < 50 else None
            panel.plot(history["iteration"] + 1, history[column], marker=marker, linewidth=1)
        if positive.size and (logarithmic or positive.max() > 1e3 * max(positive.min(), 1)):
            panel.set_yscale("log", nonpositive="mask")
        panel.set_title(title if positive.size else f"{title} (zero throughout)")
    lengths = [len(history) for history in histories]
    if max(lengths) > 20 * max(min(lengths), 1):
        axes[0, 0].set_xscale("log")
    for panel in axes[1]:
        panel.set_xlabel("step")
    plain = [name.replace("$", r"\$") for name in names]
    figure.legend(axes[0, 0].lines, plain, loc="outside lower center")
    return figure
