"""Solve monotone inclusions 0 ∈ T(x), and get a certificate that can be checked."""

from monotone.errors import *  # noqa: F403
from monotone.functions import *  # noqa: F403
from monotone.sets import *  # noqa: F403
from monotone.spaces import Euclidean, GramSpace, Space, WeightedSpace
from monotone.certificates.certificate import Certificate
from monotone.certificates.report import Claim, Report
from monotone.functions.conjugate import Conjugate
from monotone.linear.differences import FiniteDifferences
from monotone.operators.affine import AffineMap
from monotone.operators.base import MaximalMonotoneOperator, Resolvent
from monotone.operators.maps import CocoerciveMap, LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.saddle import SaddleMap
from monotone.operators.splitting import Splitting
from monotone.operators.subdifferentials import Gradient, NormalCone, Subdifferential
from monotone.operators.triples import EpsEnlargement
from monotone.problems.equilibria import NashGame, SaddlePoint
from monotone.problems.games import MatrixGame
from monotone.problems.inequalities import Complementarity, Feasibility, VariationalInequality
from monotone.problems.programs import Composite, QuadraticProgram
from monotone.solvers.methods import InertialHPE, InertialStrongPP
from monotone.solvers.result import Result, Status, Step
from monotone.solvers.solve import solve
from monotone.strategies.accelerated import Accelerated
from monotone.strategies.automatic import Automatic
from monotone.strategies.interior import InteriorPoint
from monotone.strategies.base import Stalled, Strategy, Subproblem
from monotone.strategies.exact import ExactResolvent
from monotone.strategies.extragradient import Extragradient
from monotone.strategies.forward_backward import ForwardBackward
from monotone.strategies.newton import SemismoothNewton
from monotone.strategies.tseng import Tseng
