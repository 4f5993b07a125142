"""Closed convex functions, one family a file."""

from monotone.functions.base import ConvexFunction, SmoothFunction

__all__ = ["ConvexFunction", "SmoothFunction"]
