"""Closed convex functions, one family a file."""

from monotone.functions.base import ConvexFunction, SmoothFunction
from monotone.functions.entropies import Entropy, KullbackLeibler, LogBarrier
from monotone.functions.groups import GroupL21Norm, L2Norm
from monotone.functions.l1 import ElasticNet, L1Norm
from monotone.functions.losses import Hinge, Huber, LogisticLoss, Pinball
from monotone.functions.maxima import LInfNorm, Max
from monotone.functions.nuclear import NuclearNorm
from monotone.functions.of_sets import Distance, Indicator, SupportFunction
from monotone.functions.quadratic import LeastSquares, Quadratic, SquaredL2Norm

__all__ = [
    "ConvexFunction",
    "Distance",
    "ElasticNet",
    "Entropy",
    "GroupL21Norm",
    "Hinge",
    "Huber",
    "Indicator",
    "KullbackLeibler",
    "L1Norm",
    "L2Norm",
    "LInfNorm",
    "LeastSquares",
    "LogBarrier",
    "LogisticLoss",
    "Max",
    "NuclearNorm",
    "Pinball",
    "Quadratic",
    "SmoothFunction",
    "SquaredL2Norm",
    "SupportFunction",
]
