"""Keep a user's subclass from inheriting facts that its override has made false."""

from __future__ import annotations

import inspect


def _owner(kind: type, name: str) -> type:
    for parent in kind.__mro__:
        if name in parent.__dict__:
            return parent
    raise AttributeError(name)


def is_ours(kind: type, name: str) -> bool:
    """Whether the attribute `name` of a class is the library's, and not a user's override."""
    return _owner(kind, name).__module__.startswith("monotone.")


def forget_on_override(subclass: type, base: type, method: str, facts: tuple[str, ...]) -> None:
    """If `subclass` replaces `method`, give it `base`'s defaults for the `facts` of its parents."""
    if is_ours(subclass, method):
        return
    for fact in facts:
        if is_ours(subclass, fact) and _owner(subclass, fact) not in base.__mro__:
            setattr(subclass, fact, inspect.getattr_static(base, fact))
