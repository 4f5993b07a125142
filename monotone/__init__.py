"""Solve monotone inclusions 0 ∈ T(x), and get a certificate that can be checked."""

from monotone import bounds, testing
from monotone.atoms.base import Atom
from monotone.atoms.pieces import Pieces
from monotone.certificates.certificate import Certificate
from monotone.checker.report import Claim, Report
from monotone.derivatives.implicit import derivative
from monotone.derivatives.traced import jax_solver
from monotone.errors import (
    CertificateFileError,
    InputError,
    MissingExtraError,
    MonotoneError,
    NonFiniteError,
    NotDifferentiableError,
    NotMonotoneError,
    NotMonotoneWarning,
    OracleError,
    UnsupportedError,
    VerificationError,
)
from monotone.functions import (
    ConvexFunction,
    Distance,
    ElasticNet,
    Entropy,
    GroupL21Norm,
    Hinge,
    Huber,
    Indicator,
    KullbackLeibler,
    L1Norm,
    L2Norm,
    LeastSquares,
    LInfNorm,
    LogBarrier,
    LogisticLoss,
    Max,
    NuclearNorm,
    Pinball,
    Quadratic,
    SmoothFunction,
    SquaredL2Norm,
    SupportFunction,
)
from monotone.functions.conjugate import Conjugate
from monotone.graphs.base import GraphPoint, GraphTest
from monotone.linear.differences import FiniteDifferences
from monotone.operators.affine import AffineMap
from monotone.operators.base import MaximalMonotoneOperator, Resolvent
from monotone.operators.bpr import BPR
from monotone.operators.maps import CocoerciveMap, LipschitzMap
from monotone.operators.products import BlockDiagonal
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import Gradient, NormalCone, Subdifferential
from monotone.problems.equilibria import NashGame, SaddlePoint
from monotone.problems.games import MatrixGame
from monotone.problems.inequalities import Complementarity, Feasibility, VariationalInequality
from monotone.problems.models import Equilibrium
from monotone.problems.programs import Composite, QuadraticProgram
from monotone.problems.sublevel import Sublevel
from monotone.problems.traffic import Route, TrafficEquilibrium
from monotone.problems.unknowns import Unknown
from monotone.sets import (
    AffineSet,
    Ball,
    Box,
    ConvexSet,
    HalfSpace,
    Hyperplane,
    Intersection,
    L1Ball,
    LInfBall,
    NonnegativeOrthant,
    NuclearBall,
    Polyhedron,
    ProductSet,
    PSDCone,
    SecondOrderCone,
    Simplex,
)
from monotone.solvers.methods import InertialHPE, InertialStrongPP
from monotone.solvers.plotting import plot
from monotone.solvers.result import Result, Status, Step
from monotone.solvers.solve import solve
from monotone.spaces import Euclidean, GramSpace, Space, WeightedSpace
from monotone.steps.splitting import Splitting
from monotone.strategies.accelerated import Accelerated
from monotone.strategies.automatic import Automatic
from monotone.strategies.base import Stalled, Strategy, Subproblem
from monotone.strategies.columns.generation import ColumnGeneration
from monotone.strategies.exact import ExactResolvent
from monotone.strategies.extragradient import Extragradient
from monotone.strategies.forward_backward import ForwardBackward
from monotone.strategies.interior import InteriorPoint
from monotone.strategies.newton import SemismoothNewton
from monotone.strategies.planner import Choice
from monotone.strategies.tseng import Tseng
from monotone.triples import EpsEnlargement

__version__ = "0.1.0"

# These names, and those in `bounds` and `testing`, are the whole public interface.
__all__ = [
    "BPR",
    "Accelerated",
    "AffineMap",
    "AffineSet",
    "Atom",
    "Automatic",
    "Ball",
    "BlockDiagonal",
    "Box",
    "Certificate",
    "CertificateFileError",
    "Choice",
    "Claim",
    "CocoerciveMap",
    "ColumnGeneration",
    "Complementarity",
    "Composite",
    "Conjugate",
    "ConvexFunction",
    "ConvexSet",
    "Distance",
    "ElasticNet",
    "Entropy",
    "EpsEnlargement",
    "Equilibrium",
    "Euclidean",
    "ExactResolvent",
    "Extragradient",
    "Feasibility",
    "FiniteDifferences",
    "ForwardBackward",
    "Gradient",
    "GramSpace",
    "GraphPoint",
    "GraphTest",
    "GroupL21Norm",
    "HalfSpace",
    "Hinge",
    "Huber",
    "Hyperplane",
    "Indicator",
    "InertialHPE",
    "InertialStrongPP",
    "InputError",
    "InteriorPoint",
    "Intersection",
    "KullbackLeibler",
    "L1Ball",
    "L1Norm",
    "L2Norm",
    "LInfBall",
    "LInfNorm",
    "LeastSquares",
    "LipschitzMap",
    "LogBarrier",
    "LogisticLoss",
    "MatrixGame",
    "Max",
    "MaximalMonotoneOperator",
    "MissingExtraError",
    "MonotoneError",
    "NashGame",
    "NonFiniteError",
    "NonnegativeOrthant",
    "NormalCone",
    "NotDifferentiableError",
    "NotMonotoneError",
    "NotMonotoneWarning",
    "NuclearBall",
    "NuclearNorm",
    "OracleError",
    "PSDCone",
    "Pieces",
    "Pinball",
    "Polyhedron",
    "ProductSet",
    "Quadratic",
    "QuadraticProgram",
    "Report",
    "Resolvent",
    "Result",
    "Route",
    "SaddleMap",
    "SaddlePoint",
    "SecondOrderCone",
    "SemismoothNewton",
    "Simplex",
    "SmoothFunction",
    "Space",
    "Splitting",
    "SquaredL2Norm",
    "Stalled",
    "Status",
    "Step",
    "Strategy",
    "Subdifferential",
    "Sublevel",
    "Subproblem",
    "SupportFunction",
    "TrafficEquilibrium",
    "Tseng",
    "Unknown",
    "UnsupportedError",
    "VariationalInequality",
    "VerificationError",
    "WeightedSpace",
    "bounds",
    "derivative",
    "jax_solver",
    "plot",
    "solve",
    "testing",
]
