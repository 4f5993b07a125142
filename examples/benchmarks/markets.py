"""A transport market with elastic demand, posed as a complementarity problem."""

import time

import numpy as np
import scipy.sparse as sp
from measuring import Row, require

import monotone as mt


def market(plants, towns, seed=0):
    """F and its Jacobian, in the shipments, the plants' rents and the towns' prices."""
    rng = np.random.default_rng(seed)
    places = rng.random((plants, 1, 2)) - rng.random((towns, 2))
    cost = 1 + 3 * np.linalg.norm(places, axis=2)
    capacity = rng.uniform(0.5, 1.5, plants) * 20 * towns / plants
    b, e = rng.uniform(40, 160, towns), rng.uniform(1.1, 2.0, towns)
    routes = plants * towns

    def F(z):
        x, rent, price = z[:routes].reshape(plants, towns), z[routes:-towns], z[-towns:]
        margin = cost + rent[:, None] - price
        return np.concatenate([margin.ravel(), capacity - x.sum(1), x.sum(0) - b * price**-e])

    sent = sp.kron(sp.identity(plants), np.ones((1, towns)))
    received = sp.kron(np.ones((1, plants)), sp.identity(towns))
    balances = sp.vstack([-sent, received])
    linear = sp.bmat([[None, -balances.T], [balances, None]], format="csr")

    def jacobian(z):
        slopes = e * b * z[-towns:] ** (-e - 1)
        return linear + sp.diags(np.concatenate([np.zeros(routes + plants), slopes]))

    return F, jacobian, np.ones(routes + plants + towns)


def transport():
    F, jacobian, start = market(50, 110)
    known = mt.Complementarity(mt.LipschitzMap.from_function(F, jacobian=jacobian))

    def seconds(solve, problem):
        times = []
        for _ in range(3):
            began = time.process_time()
            result = solve(problem, start)
            times.append(time.process_time() - began)
        error = np.abs(np.minimum(result.x, F(result.x))).max()
        require(result.success and error <= 1e-6, "not solved")
        return min(times)

    reference = seconds(mt.InertialHPE(mt.InteriorPoint()).solve, known)
    plain, given = seconds(mt.solve, mt.Complementarity(F)), seconds(mt.solve, known)
    yield Row(
        "transport market, 50 × 110, plain F",
        f"{plain:.2f} s; given the Jacobian {given:.2f} s; InteriorPoint() {reference:.2f} s",
        "within 5× InteriorPoint()",
        plain <= 5 * reference,
    )
