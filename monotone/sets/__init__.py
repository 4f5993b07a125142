"""Closed convex sets, one family a file."""

from monotone.sets.affine import AffineSet
from monotone.sets.ball import Ball
from monotone.sets.base import ConvexSet
from monotone.sets.box import Box, LInfBall, NonnegativeOrthant
from monotone.sets.cones import PSDCone, SecondOrderCone
from monotone.sets.halfspace import HalfSpace, Hyperplane
from monotone.sets.intersection import Intersection
from monotone.sets.nuclear import NuclearBall
from monotone.sets.polyhedron import Polyhedron
from monotone.sets.product import ProductSet
from monotone.sets.simplex import L1Ball, Simplex

__all__ = [
    "AffineSet",
    "Ball",
    "Box",
    "ConvexSet",
    "HalfSpace",
    "Hyperplane",
    "Intersection",
    "L1Ball",
    "LInfBall",
    "NonnegativeOrthant",
    "NuclearBall",
    "PSDCone",
    "Polyhedron",
    "ProductSet",
    "SecondOrderCone",
    "Simplex",
]
