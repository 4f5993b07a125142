"""A cached property that threads can share."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]


class _Unlocked(functools.cached_property[Any]):
    """Before Python 3.12 the standard one holds a lock for the whole class while it computes.

    Two threads then deadlock on a multiple of a sum and a sum of multiples. Here both may compute
    a value, and the first is kept.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:
    from functools import cached_property
else:
    cached_property = _Unlocked
