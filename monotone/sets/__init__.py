"""Closed convex sets, one family a file."""

from monotone.sets.ball import Ball
from monotone.sets.base import ConvexSet
from monotone.sets.box import Box, LInfBall, NonnegativeOrthant
from monotone.sets.polyhedron import Polyhedron
from monotone.sets.product import ProductSet
from monotone.sets.simplex import L1Ball, Simplex

__all__ = [
    "Ball",
    "Box",
    "ConvexSet",
    "L1Ball",
    "LInfBall",
    "NonnegativeOrthant",
    "Polyhedron",
    "ProductSet",
    "Simplex",
]
