"""One seed: draw a problem, solve it honestly, attack it, and judge all that comes back."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

import monotone as mt

from .dice import Dice
from .forgeries import forge
from .hostile import Hostile
from .judge import Judge
from .methods import TIME_LIMIT, draw_kind, draw_method
from .problems import draw_problem

WILD_SHARE = 0.2
FORGERIES, HOSTILE_RUNS, HOSTILE_STEPS = 3, 1, 3


class Finding(NamedTuple):
    """A fault, with the certificate, step or exception that shows it."""

    kind: str
    #: The honest method, the hostile strategy or the forger.
    source: str
    detail: str
    exhibit: object = None


@dataclasses.dataclass
class Trial:
    """All that happened for one seed."""

    seed: int
    problem: object
    judge: Judge
    method: object
    #: The honest result; None if the run raised an error.
    result: object = None
    #: The name of its status, or "refused" or "error".
    outcome: str = "error"
    #: Pairs of a forger's name and its certificate.
    forgeries: list = dataclasses.field(default_factory=list)
    #: How many truthy reports and hostile steps came before the judge.
    judged: int = 0
    faults: list = dataclasses.field(default_factory=list)

    @property
    def is_missed(self):
        return self.method.is_attainable and self.outcome != "SOLVED"

    def solve(self):
        """The honest run, afresh and with nothing caught."""
        return self.method.solve(self.problem.operator, self.problem.start, **self.method.options)

    def find(self, kind, source, detail, exhibit=None):
        if isinstance(detail, BaseException):
            detail, exhibit = f"{type(detail).__name__}: {detail}", detail
        self.faults.append(Finding(kind, source, detail, exhibit))


def set_up(seed):
    """The seed's problem and method, with nothing run yet."""
    dice = Dice(seed)
    dice.is_wild = dice.chance(WILD_SHARE)
    name, recipe = draw_kind(dice)
    problem = draw_problem(dice, recipe)
    judge = Judge(problem.model, problem.shape, problem.units)
    return Trial(seed, problem, judge, draw_method(dice, name, problem, judge))


def examine(case, source, certificate, exact=False, honest=False):
    """Verify a certificate, and judge its report if that is truthy. Return it or the error."""
    try:
        try:
            report = certificate.verify(case.problem.operator, exact=exact)
        except mt.UnsupportedError:
            if not exact:
                raise
            report = certificate.verify(case.problem.operator)
    except mt.MonotoneError as error:
        return Refusal(error)
    except Exception as error:
        case.find("crash", source, f"{type(error).__name__}: {error}", certificate)
        return Refusal(error)
    if report:
        case.judged += 1
        for kind, detail in case.judge.report(certificate, report, honest):
            case.find(kind, source, detail, certificate)
    return report


class Refusal(NamedTuple):
    error: Exception

    def __bool__(self):
        return False


def objections(report):
    if isinstance(report, Refusal):
        return repr(report.error)
    return "; ".join(claim.statement for claim in report.claims if not claim.holds)


def check_result(case, source, result, options, honest):
    """A status must be backed by the certificate, and an honest certificate must verify."""
    certificate = result.certificate
    report = examine(case, source, certificate, honest=honest)
    if not report and (honest or result.status in (mt.Status.SOLVED, mt.Status.NO_SOLUTION)):
        detail = f"{result.status.name}, but {objections(report)}"
        case.find("false alarm" if honest else "status", source, detail, certificate)
    if result.success and not (certificate.tol is not None and certificate.tol <= options["tol"]):
        case.find("status", source, f"SOLVED, but tol is {certificate.tol}", certificate)
    if result.status is mt.Status.NO_SOLUTION and certificate.radius is None:
        case.find("status", source, "NO_SOLUTION, but no radius is claimed", certificate)
    if not np.array_equal(result.x.ravel(), certificate.triple.y.ravel()[: result.x.size]):
        case.find("status", source, "x is not the certificate's y", certificate)


def may_refuse(case):
    """Whether the manual lets this method turn this problem down."""
    if case.method.name == "nearest":
        return bool(case.judge.graph().parts.lifted)
    return case.method.name not in ("solve", "SemismoothNewton")


def solve_honestly(case):
    name = case.method.name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", mt.NotMonotoneWarning)
            case.result = case.solve()
    except Exception as error:
        if isinstance(error, mt.UnsupportedError) and may_refuse(case):
            case.outcome = "refused"
        else:
            case.find("false alarm", name, error)
        return
    case.outcome = case.result.status.name
    check_result(case, name, case.result, case.method.options, honest=True)
    if case.problem.family in ("polyhedral", "program"):
        # It may fail where the plain report holds, as it has no use for ε or for δ.
        known = len(case.faults)
        examine(case, name, case.result.certificate, exact=True, honest=True)
        case.faults[known:] = [
            f for f in case.faults[known:] if f.kind in ("exact_residual", "crash")
        ]


def solve_with_hostility(case, dice):
    problem, steps = case.problem, []
    strategy, sigma = Hostile(dice, problem.units), dice.pick([0.0, 0.1, 0.5, 0.9])
    solver = dice.pick([mt.InertialHPE, mt.InertialStrongPP])(strategy, sigma)
    options = {"tol": problem.units.force * dice.power(-10, -2), "max_iter": HOSTILE_STEPS}
    try:
        result = solver.solve(
            problem.operator, problem.start, callback=steps.append, time_limit=TIME_LIMIT, **options
        )
    except mt.MonotoneError as error:
        result = error.result
    except Exception as error:
        result = None
        case.find("crash", str(strategy), error)
    for step in steps:
        case.judged += 1
        for kind, detail in case.judge.step(step, sigma):
            case.find(kind, str(strategy), detail, step)
    if result is not None:
        check_result(case, str(strategy), result, options, honest=False)


def trial(seed):
    """Run one seed, and return its `Trial`."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        case = set_up(seed)
        solve_honestly(case)
        # Each attack has dice of its own, so that it stays the same if the library changes.
        for number in range(HOSTILE_RUNS):
            solve_with_hostility(case, Dice(seed, 1, number))
        for number in range(FORGERIES):
            dice = Dice(seed, 2, number)
            forger, certificate = forge(dice, case.problem, case.judge, case.result)
            if certificate is not None:
                case.forgeries.append((forger, certificate))
                examine(case, forger, certificate, exact=dice.chance(0.2))
    return case
