"""Every enclosure holds the value that rational arithmetic gives."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import monotone as mt
from monotone.enclosures.geometry import lengths, norm_above, unit
from monotone.enclosures.numbers import Enclosure, Groups
from monotone.enclosures.products import Products, exact_product
from monotone.linear.matrix import as_matrix
from monotone.linear.structured import MatrixProduct, Stack

exact = np.vectorize(Fraction, otypes=[object])
quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
floats = st.floats(-1e150, 1e150)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def holds(enclosure, true):
    lower, upper = (np.ravel(end).tolist() for end in (enclosure.lower, enclosure.upper))
    return all(a <= x <= b for a, x, b in zip(lower, np.ravel(true), upper, strict=True))


def scattered(rng, *shape):
    return rng.standard_normal(shape) * 10.0 ** rng.integers(-12, 12, shape)


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv"])
@quick
@given(floats, floats, st.sampled_from([0.0, 1e-16, 1e-3]), st.sampled_from([-1, 1]))
def test_arithmetic_holds_the_ends_of_its_arguments(name, a, b, share, side):
    combine, radii = getattr(operator, name), (share * abs(a), share * abs(b))
    ends = Fraction(a) + side * Fraction(radii[0]), Fraction(b) - side * Fraction(radii[1])
    if name != "truediv" or ends[1]:
        found = combine(Enclosure(np.array(a), radii[0]), Enclosure(np.array(b), radii[1]))
        assert holds(found, combine(*ends))


def test_an_exact_difference_has_no_radius():
    assert (Enclosure(np.array([1e12 + 0.25])) - 1e12).is_exact


def test_nothing_is_known_of_nan():
    unknown = Enclosure(np.array([np.inf])) - np.inf
    assert (unknown.lower[0], unknown.upper[0]) == (-np.inf, np.inf)
    assert norm_above(mt.Euclidean(), unknown) == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_keeps_its_digits_however_much_cancels(seed):
    half = scattered(np.random.default_rng(seed), 50)
    terms, labels = np.r_[half, -half, 1e-9, 3e-9], np.r_[np.arange(100) % 2, 0, 1]
    found = Groups(labels).sum(Enclosure(terms), start=0.0)
    assert holds(found, [Fraction(1e-9), Fraction(3e-9)])
    assert found.rad.max() < 1e-20


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, "product", "stack"])
def test_products_hold_the_exact_ones(form, transpose, careful):
    rng = np.random.default_rng(0)
    A, B, x = scattered(rng, 7, 7), scattered(rng, 7, 7), scattered(rng, 14)
    if form == "product":
        matrix, true = MatrixProduct([as_matrix(A), as_matrix(B)]), exact(A) @ exact(B)
    elif form == "stack":
        matrix, true = Stack([as_matrix(A), as_matrix(B)]), exact(np.r_[A, B])
    else:
        matrix, true = as_matrix(form(A)), exact(A)
    true = true.T if transpose else true
    x = x[: true.shape[1]]
    product = Products(careful).apply
    assert holds(product(matrix, Enclosure(x), transpose), true @ exact(x))
    assert holds(product(matrix, Enclosure(x, abs(x) / 4), transpose), true @ exact(0.8 * x))


def test_large_products_hold_too_and_careful_ones_are_far_tighter():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((300, 500)), rng.standard_normal(500)
    quick, careful = (Products(flag).apply(as_matrix(A), Enclosure(x)) for flag in (False, True))
    true = exact(A[:5]) @ exact(x)
    assert all(holds(found.moved(lambda a: a[:5]), true) for found in (quick, careful))
    assert careful.rad.max() < 1e-14 < 1e-11 < quick.rad.max()


@pytest.mark.parametrize("transpose", [False, True])
def test_differences_hold(transpose):
    D = mt.FiniteDifferences((3, 4))
    true = exact(D.explicit().toarray().T if transpose else D.explicit().toarray())
    x = scattered(np.random.default_rng(1), true.shape[1])
    assert holds(Products().apply(D, Enclosure(x), transpose), true @ exact(x))
    assert holds(Products().apply(D, Enclosure(x, abs(x) / 4), transpose), true @ exact(1.2 * x))


def test_an_exact_product_survives_twenty_cancelled_digits():
    A, x = np.array([[1e10 + 1, -1e10, 1e-10]]), np.array([1e10, 1e10 + 1, 0.3])
    found = exact_product(A, x)
    assert holds(found, exact(A) @ exact(x))
    assert found.mid[0] == pytest.approx(3e-11, rel=1e-12)


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("count", [3, 40])
def test_lengths_and_directions(size, count):
    x = size * np.random.default_rng(0).standard_normal(count)
    with mpmath.workdps(60):
        length = mpmath.sqrt(mpmath.fsum(mpmath.mpf(entry) ** 2 for entry in x))
        assert holds(lengths(mt.Euclidean(), Enclosure(x), Groups()), length)
        assert holds(unit(mt.Euclidean(), x, Groups()), [mpmath.mpf(e) / length for e in x])
        assert length <= norm_above(mt.Euclidean(), Enclosure(x)) <= length * (1 + 1e-13)
