"""Check an operator, map, set or function of your own against the laws that solvers rely on.

>>> import monotone as mt
>>> from monotone.testing import check
>>> check(mt.ConvexSet.from_projection(lambda x: x.clip(0, 1)), shape=(2, 3))
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

from monotone.errors import InputError, UnsupportedError
from monotone.form.assumptions import oracle_sets
from monotone.form.separation import summands
from monotone.form.unwrapping import terms_of
from monotone.functions.base import ConvexFunction, SmoothFunction, as_function, has_prox
from monotone.operators.base import MaximalMonotoneOperator, as_operator, has_resolvent
from monotone.operators.maps import LipschitzMap
from monotone.operators.single_valued import as_map, single_valued
from monotone.operators.subdifferentials import NormalCone
from monotone.sets.base import ConvexSet, as_set
from monotone.sets.oracle import is_oracle_set
from monotone.spaces import EUCLIDEAN
from monotone.testing.convex import check_conjugate, check_definition, check_membership
from monotone.testing.maps import MapLaws, check_inverse
from monotone.testing.oracles import check_oracle
from monotone.testing.probe import CheckError, Probe
from monotone.testing.resolvents import ResolventLaws

__all__ = ["CheckError", "check", "check_function", "check_map", "check_operator", "check_set"]


class _Options(TypedDict, total=False):
    scales: Sequence[float]
    steps: Sequence[float]
    samples: int
    tol: float
    seed: int


def check(obj: Any, shape: Any = None, **options: Unpack[_Options]) -> None:
    """Test `obj` on random points, in its own space; raise :class:`CheckError` at a broken law.

    Passing is evidence, not proof. Without a value, a prox can only be shown to be the prox of
    some convex function.

    :param obj: an operator, a map, a set or a function.
    :param shape: the shape of the points; by default the object's own, or else five entries.
    :param scales: the sizes of the entries, by default from 1e-3 to 1e3.
    :param steps: the steps of resolvents and proxes, by default 0.03, 1 and 30.
    :param samples: the number of points at each scale, by default 3.
    :param tol: the relative error allowed in an output, by default 1e-9.
    :param seed: the seed of the points, by default 0.
    """
    if isinstance(obj, ConvexSet):
        check_set(obj, shape, **options)
    elif isinstance(obj, ConvexFunction):
        check_function(obj, shape, **options)
    elif isinstance(obj, MaximalMonotoneOperator):
        check_operator(obj, shape, **options)
    else:
        raise InputError(
            f"obj is a {type(obj).__name__}, not an operator, a set or a function. Say what it is "
            "with from_function, from_resolvent, from_projection, from_oracle or from_prox."
        )


def check_set(convex_set: ConvexSet, shape: Any = None, **options: Unpack[_Options]) -> None:
    """Check that members stay fixed, firm nonexpansiveness, membership, support and Jacobian.

    For a set that is known by an oracle, check that it minimises and gives its points again.
    """
    probe = Probe(as_set(convex_set), shape, **options)
    if is_oracle_set(convex_set):
        check_oracle(probe, convex_set)
        return
    if oracle_sets(convex_set):
        _check_parts(convex_set, probe, options)
        return
    laws = ResolventLaws(probe, lambda x, _: probe.call(convex_set.project, x), (1.0,))
    check_membership(laws, convex_set)
    laws.check_firmness(0.0, "")
    check_definition(laws, lambda _: 0.0, 0.0)
    check_conjugate(laws, lambda _: 0.0, convex_set.support, "its support function")
    laws.check_jacobian(lambda x, _: convex_set.jacobian(x))


def _check_parts(whole: Any, probe: Probe, options: _Options) -> None:
    """Check each term of something that has an oracle's set in it."""
    for summand in summands(
        NormalCone(whole) if isinstance(whole, ConvexSet) else whole, probe.shape
    ):
        for term in terms_of(summand.operator, summand.shape).terms:
            check(term.atom, term.shape, **options)


def check_function(
    function: ConvexFunction, shape: Any = None, **options: Unpack[_Options]
) -> None:
    """Check the prox against its definition, the conjugate, constants and all derivatives."""
    probe = Probe(as_function(function), shape, **options)
    modulus = function.strong_convexity
    if isinstance(function, SmoothFunction):
        _check_smooth(function, probe)
        if not has_prox(function):
            return
    laws = _check_resolvent(probe, function.prox, modulus, "strong_convexity")
    check_definition(laws, function.value, modulus)
    check_conjugate(laws, function.value, function.conjugate_value, "its conjugate")
    laws.check_jacobian(function.prox_jacobian)
    if isinstance(function, SmoothFunction):
        check_inverse(laws, lambda y: probe.space.riesz(probe.call(function.gradient, y)))


def _check_smooth(function: SmoothFunction, probe: Probe) -> None:
    # The gradient, Hessian and Lipschitz constant are Euclidean; strong convexity is not.
    plain = copy.copy(probe)
    plain.space = EUCLIDEAN
    laws = MapLaws(plain, function.gradient)
    laws.check_gradient(function)
    laws.check_jacobian(function.hessian, "its Hessian")
    laws.check_constants(function.lipschitz, 0.0, None, "")
    if function.strong_convexity:
        laws = MapLaws(probe, lambda x: probe.space.riesz(probe.call(function.gradient, x)))
        laws.check_constants(None, function.strong_convexity, None, "strong_convexity")


def check_map(forward: Any, shape: Any = None, **options: Unpack[_Options]) -> None:
    """Check monotonicity, the declared constants, the Jacobian and any resolvent of a map."""
    forward = as_map(forward, "forward")
    probe = Probe(forward, shape, **options)
    laws = MapLaws(probe, forward.__call__, forward.domain)
    laws.check_constants(
        forward.lipschitz, forward.strong_monotonicity, forward.cocoercivity, "strong_monotonicity"
    )
    laws.check_jacobian(forward.jacobian)
    if has_resolvent(forward):
        check_inverse(_check_own_resolvent(forward, probe), laws.evaluate)


def check_operator(
    operator: MaximalMonotoneOperator, shape: Any = None, **options: Unpack[_Options]
) -> None:
    """Check the resolvent identity, firm nonexpansiveness, strong monotonicity and Jacobian.

    A map gets :func:`check_map`, and a sum that has no resolvent is checked term by term.
    """
    probe = Probe(as_operator(operator), shape, **options)
    if isinstance(operator, LipschitzMap):
        check_map(operator, shape, **options)
    elif oracle_sets(operator):
        _check_parts(operator, probe, options)
    elif has_resolvent(operator):
        _check_own_resolvent(operator, probe)
    elif (forward := single_valued(operator)) is not None:
        check_map(forward, probe.shape, **options)
    else:
        for term in summands(operator, probe.shape):
            if term.operator is operator:
                raise UnsupportedError(f"{operator} has no resolvent to check. Check its parts.")
            check_operator(term.operator, term.shape, **options)


def _check_own_resolvent(operator: MaximalMonotoneOperator, probe: Probe) -> ResolventLaws:
    modulus = operator.strong_monotonicity
    laws = _check_resolvent(probe, operator.resolve, modulus, "strong_monotonicity")
    laws.check_jacobian(operator.resolvent_jacobian)
    return laws


def _check_resolvent(probe: Probe, resolve: Any, modulus: float, name: str) -> ResolventLaws:
    laws = ResolventLaws(probe, lambda x, step: probe.call(resolve, x, step), probe.steps)
    laws.check_identity()
    laws.check_firmness(modulus, name)
    return laws
