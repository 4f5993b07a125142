"""The conformance checks catch each kind of fault, and pass correct code."""

import pickle

import numpy as np
import pytest
from catalogue import WEIGHTED
from numpy.testing import assert_array_equal

import monotone as mt
from monotone.operators.base import MaximalMonotoneOperator as Operator
from monotone.operators.maps import CocoerciveMap, LipschitzMap
from monotone.testing import CheckError, check, check_function, check_map, check_operator, check_set

prox, projection = mt.ConvexFunction.from_prox, mt.ConvexSet.from_projection
SPIKE = np.r_[3.0, np.ones(199)]


def soft(x, level):
    return np.sign(x) * np.maximum(np.abs(x) - level, 0)


def l1(x):
    return np.abs(x).sum()


def rotate(x):
    return np.array([x[1], -x[0]])


def custom(base, **members):
    """A user's subclass, with plain functions as its methods."""
    body = {k: staticmethod(v) if callable(v) else v for k, v in members.items()}
    return type("Custom", (base,), body)()


def absolute(**members):
    return custom(mt.ConvexFunction, **{"prox": soft, "value": l1, **members})


def cube(**members):
    return custom(mt.ConvexSet, project=lambda x: x.clip(-1, 1), **members)


def square(**members):
    return custom(
        mt.SmoothFunction, **{"gradient": lambda x: 2 * x, "value": lambda x: x @ x, **members}
    )


def quartic(**members):
    return custom(mt.SmoothFunction, gradient=lambda x: x**3, hessian=lambda x: 3 * x**2, **members)


FAULTS = {
    "ignored step": (prox(lambda x, step: soft(x, 1)), 5, "the resolvent identity"),
    "squared step": (
        Operator.from_resolvent(lambda x, t: x / (1 + t * t)),
        5,
        "the resolvent identity",
    ),
    "hard threshold": (prox(lambda x, t: x * (abs(x) > t)), 5, "the resolvent identity"),
    "prox a percent off": (prox(lambda x, t: soft(x, 1.01 * t), l1), 5, "defining inequality"),
    "prox outside the domain": (prox(soft, lambda x: np.inf), 5, "its value"),
    "interior moved": (
        projection(lambda x: np.sign(x + 1e-99) * mt.Simplex().project(abs(x))),
        2,
        "fixed points",
    ),
    "sphere": (projection(lambda x: (x + 1e-99) / np.linalg.norm(x + 1e-99)), 50, "fixed points"),
    "rescaled": (projection(lambda x: x / max(1, l1(x))), 5, "firm nonexpansiveness"),
    "wrong space": (
        projection(mt.Simplex().project, space=WEIGHTED),
        None,
        "firm nonexpansiveness",
    ),
    "strict contains": (cube(contains=lambda x: abs(x).max() < 1), 5, "membership"),
    "loose contains": (cube(contains=lambda x: True), 5, "fixed points"),
    "support": (cube(support=np.linalg.norm), 5, "its support function"),
    "set jacobian": (cube(jacobian=np.ones_like), 5, "its Jacobian"),
    "prox jacobian": (absolute(prox_jacobian=lambda x, t: abs(x) > 1), 5, "its Jacobian"),
    "conjugate": (absolute(conjugate_value=lambda v: 1.0), 5, "its conjugate"),
    "infinite conjugate": (absolute(conjugate_value=lambda v: np.inf), 5, "its conjugate"),
    "strong convexity": (absolute(strong_convexity=0.01), 5, "strong_convexity = 0.01"),
    "gradient": (square(gradient=lambda x: x), 5, "its gradient"),
    "hessian": (square(hessian=np.ones_like), 5, "its Hessian"),
    "smoothness": (square(lipschitz=1.9), 5, "lipschitz = 1.9"),
    "smooth convexity": (square(strong_convexity=2.1), 5, "strong_convexity = 2.1"),
    "not quadratic": (quartic(is_quadratic=True), 5, "is_quadratic"),
    "other prox": (quartic(prox=soft), 5, "the resolvent against the map"),
    "one steep direction": (
        LipschitzMap.from_function(lambda x: SPIKE * x, 2.9),
        200,
        "lipschitz = 2.9",
    ),
    "one bad direction": (
        LipschitzMap.from_function(lambda x: (2.9 - SPIKE) * x),
        200,
        "monotonicity",
    ),
    "one flat direction": (
        custom(Operator, resolve=lambda x, t: x / (1 + t / SPIKE), strong_monotonicity=0.4),
        200,
        "strong_monotonicity = 0.4",
    ),
    "rotation": (CocoerciveMap.from_function(rotate, 1), 2, "cocoercivity = 1"),
    "transposed": (
        LipschitzMap.from_function(rotate, jacobian=lambda x: [[0, -1], [1, 0]]),
        2,
        "its Jacobian",
    ),
    "term of a sum": (
        Operator.from_resolvent(soft) + Operator.from_resolvent(lambda x, t: x / 2),
        5,
        "the resolvent identity",
    ),
    "nan": (projection(lambda x: x * np.nan), 5, "its output"),
    "shape": (prox(lambda x, t: x[1:]), 5, "its output"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_fault_is_caught(name):
    subject, shape, law = FAULTS[name]
    with pytest.raises(CheckError) as caught:
        check(subject, shape)
    assert caught.value.law.endswith(law)
    assert "x" in caught.value.counterexample or "y" in caught.value.counterexample


def test_counterexample_is_real_repeatable_and_printed():
    errors = []
    for seed in (3, 3, 4):
        with pytest.raises(AssertionError) as caught:
            check_function(prox(lambda x, step: soft(x, 1)), seed=seed)
        errors.append(pickle.loads(pickle.dumps(caught.value)))
    found = errors[0].counterexample
    assert isinstance(errors[0], mt.MonotoneError)
    assert_array_equal(found["y"], soft(found["x"], 1))
    moved = found["y"] + found["other_step"] / found["step"] * (found["x"] - found["y"])
    assert not np.allclose(soft(moved, 1), found["y"])
    assert str(errors[0]) == str(errors[1]) != str(errors[2])
    assert "x = array(" in str(errors[0])


def test_correct_code_passes():
    buffer = np.empty(5)
    check_set(projection(lambda x: np.clip(x, 0, 1, out=x)), (2, 3))
    check_set(cube(support=l1, jacobian=lambda x: abs(x) < 1), 2000)
    check_function(absolute(conjugate_value=lambda v: 0 if abs(v).max() <= 1 else np.inf))
    check_function(square(lipschitz=2, strong_convexity=2, prox=lambda x, t: x / (1 + 2 * t)))
    check_function(quartic(value=lambda x: (x**4).sum() / 4))
    check_operator(Operator.from_resolvent(lambda x, t: (x - t * rotate(x)) / (1 + t * t)), 2)
    check_map(CocoerciveMap.from_function(lambda x: SPIKE * x, 3, strong_monotonicity=1), 200)
    check_map(LipschitzMap.from_function(rotate, 1, jacobian=lambda x: [[0, 1], [-1, 0]]), 2)
    check_map(CocoerciveMap.from_function(np.tanh, 1, jacobian=lambda x: 1 - np.tanh(x) ** 2))
    check_map(lambda x: np.add(x, 1e6, out=buffer))


def test_a_map_is_evaluated_only_in_its_domain():
    forward = LipschitzMap.from_function(
        np.log, jacobian=lambda x: 1 / x, domain=mt.NonnegativeOrthant()
    )
    with np.errstate(all="raise"):
        check(forward)


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (np.tanh, {}, "obj is a ufunc"),
        (mt.Ball(), {"scales": []}, "scales is empty"),
        (mt.Ball(), {"steps": [0]}, "steps is 0"),
        (mt.PSDCone(), {}, "square matrix"),
    ],
)
def test_bad_arguments_are_not_reported_as_failures(subject, options, message):
    with pytest.raises(mt.InputError, match=message):
        check(subject, **options)


def test_a_function_of_another_size_is_told_about_shape():
    with pytest.raises(ValueError, match="pass shape="):
        check(mt.LipschitzMap.from_function(lambda x: x + np.ones(2)))
