"""Closed convex sets, one family a file."""

from monotone.sets.base import ConvexSet
from monotone.sets.box import Box, NonnegativeOrthant

__all__ = ["Box", "ConvexSet", "NonnegativeOrthant"]
