import functools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import monotone as mt
from monotone.form.separation import separate

ORTHANT = mt.NonnegativeOrthant()
# Dantzig's transport model, whose least cost is 153.675.
SUPPLY = pd.Series({"Seattle": 350.0, "San Diego": 600.0})
DEMAND = pd.Series({"New York": 325.0, "Chicago": 300.0, "Topeka": 275.0})
PLANTS, MARKETS = SUPPLY.index, DEMAND.index
COST = 0.09 * pd.DataFrame([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]], PLANTS, MARKETS)
PLAIN = COST.to_numpy(), SUPPLY.to_numpy(), DEMAND.to_numpy()


def transport(cost=PLAIN[0], supply=PLAIN[1], demand=PLAIN[2], signs=(1, 1, 1)):
    a, b, c = signs
    return mt.Equilibrium(
        ship=mt.Unknown(
            (PLANTS, MARKETS), lambda rent, price: a * (rent[:, None] + cost - price), ORTHANT
        ),
        rent=mt.Unknown(PLANTS, lambda ship: b * (supply - ship.sum(1)), ORTHANT),
        price=mt.Unknown(MARKETS, lambda ship: c * (ship.sum(0) - demand), ORTHANT),
    )


def one(*args, **options):
    return mt.Equilibrium(x=mt.Unknown(*args, **options))


def solution(model, **options):
    result = mt.solve(model, tol=1e-9, **options)
    assert result.success
    return model.values(result)


def jacobian(model, x):
    return separate(model, model.shape).forward.jacobian(np.asarray(x, float))


@pytest.mark.parametrize("data", [PLAIN, (COST.iloc[::-1, ::-1], SUPPLY[::-1], DEMAND[::-1])])
def test_dantzigs_model_whatever_the_order_of_its_tables(data):
    model = transport(*data)
    values = model.values(mt.InertialHPE(mt.InteriorPoint()).solve(model, tol=1e-9))
    assert (values["ship"] * COST).sum().sum() == pytest.approx(153.675)
    assert values["price"].to_dict() == pytest.approx(
        {"New York": 0.225, "Chicago": 0.153, "Topeka": 0.126}
    )


def test_the_certificate_is_saved_and_is_for_this_model_alone(tmp_path):
    result = pickle.loads(pickle.dumps(mt.solve(transport())))
    result.certificate.save(tmp_path / "proof.npz")
    loaded = mt.Certificate.load(tmp_path / "proof.npz")
    assert loaded.verify(transport())
    assert not loaded.verify(transport(demand=PLAIN[2] + 1))


def test_a_solved_result_prints_levels_and_slacks():
    model = transport()
    result = mt.solve(model, tol=1e-9)
    for text in (str(result), model.report(result)):
        line = next(line for line in text.splitlines() if "ship[Seattle, Topeka]" in line)
        assert [float(cell) for cell in line.split()[-2:]] == pytest.approx([0, 0.036])
    assert model.slacks(result)["ship"].loc["San Diego", "Chicago"] == pytest.approx(0.009)
    assert "reads rent, price" in str(model)
    assert "12 more" in str(mt.solve(one(20, lambda x: x - 1)))


def test_an_unsolved_result_prints_the_worst_entries_first():
    text = str(mt.solve(transport(), x0={"ship": 100}, max_iter=0)).split("most violated")[1]
    assert text.splitlines()[1].split() == ["price[New", "York]", "0", "-125", "125"]
    assert "rent" not in text
    outside = one(2, lambda x: x - 4, mt.Polyhedron([[1, 1]], -np.inf, 3), start=4)
    assert "x[1]" in str(mt.solve(outside, max_iter=0))


def test_too_little_supply_is_no_success():
    result = mt.solve(transport(supply=PLAIN[1] / 2), max_iter=30)
    assert result.status is mt.Status.NO_SOLUTION
    assert "most violated" in str(result)


def test_starts_and_bounds_are_matched_by_label():
    model = one(MARKETS, lambda x: x - 310, mt.Box(0, DEMAND[::-1]), start=DEMAND[::-1] / 5)
    assert_allclose(mt.solve(model, max_iter=0).x, [65, 60, 55])
    assert_allclose(mt.solve(model, {"x": DEMAND[::-1] / 25}, max_iter=0).x, [13, 12, 11])
    assert_allclose(solution(model)["x"], [310, 300, 275])
    start = mt.solve(transport(), {"ship": COST.T}, max_iter=0).certificate.x0
    assert_allclose(start[:6], PLAIN[0].ravel())


def test_a_returned_series_is_matched_by_label():
    model = one(PLANTS, lambda x: pd.Series({"San Diego": x[1] - 2, "Seattle": x[0] - 1}))
    assert_allclose(solution(model)["x"], [1, 2])


def test_each_kind_of_signature():
    def gap(target, x, scale):
        return scale * (x - target)

    model = mt.Equilibrium(
        x=mt.Unknown((), functools.partial(gap, 3.0, scale=2.0)),
        y=mt.Unknown((), lambda y, c=5.0: y - c),
        z=mt.Unknown((), lambda z, /, *, y: z - y),
        w=mt.Unknown((), lambda **every: every["w"] - every["x"]),
        self=mt.Unknown(2, lambda: 1.0, mt.Box(-4, 4)),
    )
    values = solution(model)
    assert [values[name] for name in "xyzw"] == pytest.approx([3, 5, 5, 3])
    assert type(values["x"]) is float
    assert_allclose(values["self"], -4)


@pytest.mark.parametrize(
    ("within", "expected"),
    [
        (mt.L1Norm(1.0), [2, 3]),
        (mt.Ball(1.0), [0.6, 0.8]),
        (mt.Simplex(), [0, 1]),
        (mt.Polyhedron([[1, 1]], -np.inf, 3), [1, 2]),
        (mt.Intersection(mt.Box(0, 1.5), mt.Polyhedron([[1, 1]], -np.inf, 2.5)), [1, 1.5]),
    ],
)
def test_each_kind_of_term(within, expected):
    model = mt.Equilibrium(
        t=mt.Unknown((), lambda t: t - 1), x=mt.Unknown(2, lambda x, t: x - [3, 4], within)
    )
    assert_allclose(solution(model)["x"], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda x: x - 4 / x, 2),
        (lambda x: np.log(x) + 20, math.exp(-20)),
        (lambda x: math.log(x) - 1, math.e),
        (lambda x: float(x) ** 0.5 - 3, 9),
    ],
)
def test_conditions_that_end_at_the_bound(condition, expected):
    assert solution(one((), condition, ORTHANT))["x"] == pytest.approx(expected, rel=1e-6, abs=0)


def test_it_composes_and_keeps_its_names():
    def condition(x):
        assert (x >= 0).all()
        return x - [3, 4, -1]

    model = one(3, condition, ORTHANT)
    result = mt.solve(model + mt.NormalCone(mt.Ball(1.0)), {"x": 0.1}, tol=1e-9)
    assert_allclose(model.values(result)["x"], [0.6, 0.8, 0], atol=1e-7)
    assert "x[2]" in str(result)
    assert_allclose(mt.solve(model.shift(np.ones(3)), {"x": 2}).x, [4, 5, 1], atol=1e-6)
    assert str(2 * model + model) == "2·Equilibrium(x) + Equilibrium(x)"


def test_a_condition_that_fails_is_named_and_leaves_a_result():
    def stop(_):
        table.clear()

    table = {"target": 2.0}
    model = one(2, lambda x: x - table["target"])
    with pytest.raises(KeyError) as caught:
        mt.InertialHPE(mt.Tseng()).solve(model, callback=stop)
    assert "condition of x" in caught.value.__notes__[0]
    assert caught.value.result.status is mt.Status.INTERRUPTED


def test_the_nearest_solution_to_a_start_by_name():
    model = mt.Equilibrium(
        x=mt.Unknown((), lambda x, y: x + y - 1), y=mt.Unknown((), lambda x, y: x + y - 1)
    )
    assert solution(model, x0={"x": 2}, nearest=True) == pytest.approx({"x": 1.5, "y": -0.5})


def test_a_condition_may_write_to_its_argument():
    def condition(x):
        x -= 1
        return x

    assert_allclose(solution(one(PLANTS, condition))["x"], 1)


def test_a_large_market_takes_few_calls():
    # Each market is served from its own plant, at the cost 1, and so buys its whole appetite.
    size, calls = 30, []
    cost, appetite = 2 - np.eye(size), np.arange(1.0, size + 1)

    def excess(ship, price):
        calls.append(1)
        return ship.sum(0) - appetite / price

    model = mt.Equilibrium(
        ship=mt.Unknown((size, size), lambda rent, price: rent[:, None] + cost - price, ORTHANT),
        rent=mt.Unknown(size, lambda ship: 50 - ship.sum(1), ORTHANT),
        price=mt.Unknown(size, excess, ORTHANT, start=3.0),
    )
    assert_allclose(solution(model)["ship"], np.diag(appetite), atol=1e-7)
    assert len(calls) < size * size


def test_the_jacobian_learns_entries_that_were_flat_at_the_start():
    matrix = sp.random(200, 200, 0.02, random_state=0).toarray()
    model = one(200, lambda x: matrix @ np.maximum(x - 5, 0) ** 2 + x)
    for x in (np.ones(200), np.linspace(6, 7, 200)):
        expected = matrix * 2 * np.maximum(x - 5, 0) + np.eye(200)
        assert_allclose(jacobian(model, x).toarray(), expected, atol=1e-5)


def test_a_large_full_block_is_left_to_the_solver():
    model = one(600, lambda x: x + x.mean() - 2)
    assert jacobian(model, np.zeros(600)) is None
    assert_allclose(solution(model)["x"], 1)


@pytest.mark.parametrize(
    ("signs", "words"),
    [
        ((-1, 1, 1), "condition of ship likely has the wrong sign"),
        ((1, -1, 1), "condition of rent likely has the wrong sign"),
        ((1, 1, -1), "condition of price likely has the wrong sign"),
        ((1, 1000, 1), "conditions of ship and rent: .* units"),
    ],
)
def test_a_wrong_sign_in_a_skew_coupling_is_named(signs, words):
    with pytest.warns(mt.NotMonotoneWarning, match=words):
        result = mt.solve(transport(signs=signs), max_iter=0)
    assert not result.certificate.monotone
    assert "likely" in str(result)
    with pytest.raises(mt.NotMonotoneError, match=words):
        mt.solve(transport(signs=signs), nearest=True)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (lambda x: x - 1, lambda y: 1 - y, "condition of y likely"),
        (lambda y: y - 1, lambda x: x - 1, "of x, or else of y, likely"),
        (lambda x: x - 1, lambda y: y * [1, -1], r"falls as y\[1\] rises"),
    ],
)
@pytest.mark.parametrize("within", [None, mt.L1Norm(0.1), mt.Polyhedron([[1, 1]], -9, 9)])
def test_other_wrong_signs(first, second, words, within):
    model = mt.Equilibrium(x=mt.Unknown(2, first, within), y=mt.Unknown(2, second))
    with pytest.warns(mt.NotMonotoneWarning, match=words):
        mt.solve(model, max_iter=0)


def test_a_falling_condition_that_another_term_makes_up_for_is_not_blamed():
    result = mt.solve(one(2, lambda x: 1 - x) + mt.AffineMap(3 * np.eye(2)))
    assert result.certificate.monotone
    assert_allclose(result.x, -0.5, atol=1e-6)


TWO = pd.Index(["a", "b"])
TURNED = pd.DataFrame([[2.0, 1.0], [0.0, 3.0]], PLANTS[::-1], PLANTS[::-1])
SQUARE = pd.DataFrame(np.eye(2), TWO, PLANTS)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: mt.Equilibrium(), "no unknowns"),
        (lambda: mt.Equilibrium(x=3), "x is a int"),
        (lambda: mt.Equilibrium(price=mt.Unknown(1, lambda prise: 0)), "price reads.*mean 'price'"),
        (lambda: one(2, 3.0), "condition of x is a float"),
        (lambda: one(2, lambda *x: x), r"of x takes \*x"),
        (lambda: one(2, lambda x=1: x), "default for 'x'"),
        (lambda: one(2, lambda x: None), "of x returned None"),
        (lambda: one(2, lambda x: x.sum()), r"of x has shape \(\)"),
        (lambda: one((2, 3), lambda x: x.T), r"of x has shape \(3, 2\)"),
        (lambda: one(2, lambda x: x + np.ones(3)), "of x failed on x of shape"),
        (lambda: one(["a", "b"], lambda x: x), "shape of x is"),
        (lambda: one(0, lambda x: x), "shape of x .* empty"),
        (lambda: one((TWO, TWO, TWO), lambda x: x), "shape of x has labels and 3 axes"),
        (lambda: one(pd.Index(["a", "a"]), lambda x: x), "x repeats the label 'a'"),
        (lambda: one((TWO, TWO[::-1]), lambda x: x), "of x in another order"),
        (lambda: one(2, lambda x: x, start=[1, 2, 3]), "start of x has shape"),
        (lambda: one(2, lambda x: x, start=np.nan), "start of x contains NaN"),
        (lambda: one(TWO, lambda x: x, start=SUPPLY), "start of x lacks the label 'a'"),
        (lambda: one(TWO, lambda x: x - SUPPLY), "condition of x lacks the label 'a'"),
        (lambda: one((PLANTS, TWO), lambda x: x - SQUARE), "of x has its rows and columns swapped"),
        (lambda: one(PLANTS, lambda x: TURNED @ x), "of x uses TURNED by position"),
        (lambda: one(PLANTS, lambda x, b=SUPPLY[::-1]: x - b.to_numpy()), "uses b by position"),
        (lambda: one(2, lambda x: x, (0, 1)), "within of x"),
        (lambda: one(2, lambda x: x, mt.Box(0, [1, 2, 3])), "within of x"),
        (lambda: one(TWO, lambda x: x, mt.Box(0, SUPPLY)), "within of x lacks the label"),
        (lambda: one(2, lambda x: x, ORTHANT.in_space(mt.WeightedSpace([1, 2]))), "Euclidean"),
        (lambda: mt.solve(transport(), {"prise": 1}), "x0 names 'prise'.*mean 'price'"),
        (lambda: mt.solve(transport(), {"price": [1, 2]}), r"x0\['price'\] has shape"),
        (lambda: mt.solve(mt.MatrixGame([[1]]), {"x": 1}), "no named unknowns"),
        (lambda: transport().values({"ship": 1}), "answer lacks rent, price"),
        (lambda: transport().values([1, 2]), "answer has shape"),
        (lambda: mt.solve(one(TWO, lambda x: x * [1, np.nan])), r"nan for x\[b\]"),
    ],
)
def test_a_mistake_is_an_error_that_names_the_unknown(build, words):
    with pytest.raises(mt.InputError, match=words):
        build()
