"""Each rule fires where the manual says, and the result tells of it."""

import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from samples import lcp
from scipy.sparse.linalg import aslinearoperator

import monotone as mt
from monotone.strategies import automatic, linearisation
from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.entrywise import EntrywiseRun
from monotone.strategies.interior import InteriorRun
from monotone.strategies.newton import NewtonRun
from monotone.strategies.planner import RULES


def chain(n):
    return sp.diags([-1.0, 2.5, -1.2], [-1, 0, 1], shape=(n, n))


def dense_on(constraint, n):
    return mt.VariationalInequality(mt.AffineMap(np.eye(n) + 1 / n, np.ones(n)), constraint)


def black_box(n):
    return mt.VariationalInequality(
        lambda x: np.arctan(x - 1) + x.mean(), mt.Ball(1.0, np.zeros(n))
    )


def steep_market():
    """Sixty shipments meet a demand that falls steeply with the price."""

    def F(z):
        return np.append(1 - z[-1] + 0 * z[:-1], z[:-1].sum() - 1e6 * np.exp(-z[-1]))

    def jacobian(z):
        ones = np.ones((60, 1))
        return np.block([[np.zeros((60, 60)), -ones], [ones.T, 1e6 * np.exp(-z[-1])]])

    forward = mt.LipschitzMap.from_function(F, jacobian=jacobian)
    return mt.Complementarity(forward, np.zeros(61))


def stall(*_):
    raise mt.Stalled("on purpose")


#: A problem, every rule that applies to it, and a figure in the first one's reason.
PLANS = {
    "one set": (lambda: mt.NormalCone(mt.Ball(1.0, [3, 4])), ["resolvent"], "2 unknowns"),
    "oracle": (
        lambda: dense_on(mt.ConvexSet.from_oracle(lambda c: -np.sign(c), 3), 3),
        ["oracle"],
        "3 unknowns",
    ),
    "large": (
        lambda: mt.Complementarity(mt.AffineMap(chain(20_001), -1)),
        ["very large", "simple constraints", "polyhedral", "Newton", "last resort"],
        "20,001",
    ),
    "black box": (lambda: black_box(60), ["no Jacobian", "Newton", "last resort"], "60"),
    "large black box": (lambda: black_box(3001), ["no Jacobian", "Newton"], "3,001"),
    "matrix-free": (
        lambda: mt.Complementarity(mt.AffineMap(aslinearoperator(chain(600)), -1)),
        ["no factorisation", "Newton"],
        "600",
    ),
    "dense": (
        lambda: dense_on(mt.Ball(), 2500),
        ["expensive factorisation", "Newton on trial", "after the trial", "Newton", "last resort"],
        "more than 0.1 s",
    ),
    "program": (
        lambda: mt.QuadraticProgram(None, [1, 1], [[1, 2], [2, 1]], 1, 2),
        ["polyhedral", "Newton", "last resort"],
        "2 unknowns and 2 multipliers",
    ),
    "market": (
        steep_market,
        [
            *("steep start", "hidden multipliers", "nonlinear", "simple constraints"),
            *("polyhedral", "Newton", "last resort"),
        ],
        "61 unknowns",
    ),
    "rows": (
        lambda: mt.VariationalInequality(lambda x: x**3 + x - 1, mt.Polyhedron(chain(300), 0, 1)),
        ["polyhedral", "nonlinear with rows", "Newton", "last resort"],
        "300 multipliers",
    ),
    "robust fit": (
        lambda: mt.Composite(mt.Huber().shift([1, 5, 9]).compose(np.ones((3, 1)))),
        [
            *("piecewise linear", "nonlinear", "simple constraints", "polyhedral"),
            "Newton",
            "last resort",
        ],
        "1 unknown",
    ),
    "cone program": (
        lambda: mt.NormalCone(mt.SecondOrderCone()).compose(np.eye(3, 2)) + np.array([2.0, 1]),
        ["cones", "Newton", "last resort"],
        "1 cone in 2 unknowns",
    ),
    "one cone": (
        lambda: dense_on(mt.SecondOrderCone(), 3),
        ["Newton", "cones at last", "last resort"],
        "3 unknowns",
    ),
    "large program": (
        lambda: mt.QuadraticProgram(None, np.ones(20_001), chain(20_001), 1, 2),
        ["polyhedral", "Newton", "last resort"],
        "20,001 multipliers",
    ),
    "small": (lambda: dense_on(mt.Ball(), 3), ["Newton", "last resort"], "3 unknowns"),
}


@pytest.mark.parametrize(("build", "rules", "figure"), PLANS.values(), ids=PLANS)
def test_the_rules_fire_in_turn(monkeypatch, build, rules, figure):
    def begin_and_stall(self, _):
        self.engine = type("Engine", (), {"name": "idle"})
        stall()

    monkeypatch.setattr(FirstOrderRun, "propose", begin_and_stall)
    for strategy in (NewtonRun, EntrywiseRun, InteriorRun, mt.ExactResolvent):
        monkeypatch.setattr(strategy, "propose", stall)
    result = mt.solve(build(), tol=1e-12)
    assert [choice.rule for choice in result.plan] == rules
    assert figure in result.plan[0].reason
    assert [c.handed_over for c in result.plan] == ["on purpose"] * (len(rules) - 1) + [None]
    assert all(choice.strategy in result.method for choice in result.plan)


def test_every_rule_is_tested_and_in_the_manual():
    names = [rule.name for rule in RULES]
    warm = mt.solve(program := PLANS["program"][0](), warm_start=mt.solve(program)).plan[0].rule
    assert {warm, *(name for _, rules, _ in PLANS.values() for name in rules)} == set(names)
    manual = (Path(__file__).parents[1] / "docs" / "solving.rst").read_text(encoding="utf-8")
    places = [manual.index(f"* - ``{name}``") for name in names]
    assert places == sorted(places)


def test_expensive_facts_wait_until_a_rule_asks(monkeypatch):
    monkeypatch.setattr(linearisation, "affordable_system", None)
    result = mt.solve(PLANS["large"][0](), tol=0.1)
    assert result.success
    assert [choice.rule for choice in result.plan] == ["very large"]


def test_a_slow_strategy_says_why_it_handed_over(monkeypatch):
    monkeypatch.setattr(automatic, "_PATIENCE", 0)
    monkeypatch.setattr(NewtonRun, "propose", lambda _, subproblem: mt.Tseng().propose(subproblem))
    result = mt.solve(lcp()[0])
    assert result.success
    assert "did not halve the residual" in result.plan[0].handed_over


def test_the_plan_is_printed_logged_and_pickled(monkeypatch, caplog):
    monkeypatch.setattr(NewtonRun, "propose", stall)
    with caplog.at_level(logging.INFO, "monotone"):
        result = mt.solve(lcp()[0])
    assert "simple constraints → polyhedral" in str(result)
    assert "simple constraints → polyhedral" in result._repr_html_()
    assert all(choice.reason in caplog.text for choice in result.plan)
    assert "on purpose" in caplog.text
    assert pickle.loads(pickle.dumps(result)).plan == result.plan


def test_a_strategy_that_the_user_chose_has_no_plan():
    result = mt.InertialHPE(mt.SemismoothNewton()).solve(lcp()[0])
    assert result.plan == ()
    assert "plan" not in str(result)
