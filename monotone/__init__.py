"""Solve monotone inclusions 0 ∈ T(x), and get a certificate that can be checked."""

from monotone import functions, sets
from monotone.errors import *  # noqa: F403
from monotone.functions import *  # noqa: F403
from monotone.sets import *  # noqa: F403
from monotone.spaces import Euclidean, GramSpace, Space, WeightedSpace
