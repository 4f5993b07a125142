"""Closed convex functions, one family a file."""

from monotone.functions.base import ConvexFunction, SmoothFunction
from monotone.functions.l1 import ElasticNet, L1Norm
from monotone.functions.of_sets import Distance, Indicator, SupportFunction

__all__ = [
    "ConvexFunction",
    "Distance",
    "ElasticNet",
    "Indicator",
    "L1Norm",
    "SmoothFunction",
    "SupportFunction",
]
