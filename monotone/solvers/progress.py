"""The progress bar."""

from __future__ import annotations

from typing import Any

from monotone.errors import import_extra
from monotone.solvers.result import Step


class ProgressBar:
    """A tqdm bar with the residual, for terminals and notebooks; or nothing, if not `enabled`."""

    def __init__(self, enabled: bool) -> None:
        self._bar: Any = None
        if enabled:
            self._bar = import_extra("tqdm.auto", "progress").tqdm(desc="monotone", unit=" steps")

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, step: Step) -> None:
        """Count a step."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"residual={step.residual:.2e}", refresh=False)
            self._bar.update()
