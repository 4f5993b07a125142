"""Keep a user's subclass from inheriting facts that its override has made false."""

from __future__ import annotations

import inspect


def forget_on_override(subclass: type, base: type, method: str, facts: tuple[str, ...]) -> None:
    """If `subclass` replaces a `method` of the library's, give it `base`'s defaults for `facts`."""
    if subclass.__module__.startswith("monotone.") or method not in vars(subclass):
        return
    for fact in facts:
        owner = next(parent for parent in subclass.__mro__ if fact in vars(parent))
        if owner.__module__.startswith("monotone.") and owner not in base.__mro__:
            setattr(subclass, fact, inspect.getattr_static(base, fact))
