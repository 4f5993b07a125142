"""Hunt for false claims on seeded problems whose solutions are planted.

    python examples/campaign.py [count [first seed]]

Each problem is F + B. A random z gives a point x* = J(z) and a normal b = z − x* of B, and F is a
random monotone map shifted so that F(x*) = −b. Units of x and of F each run from 1e-8 to 1e8.
Answers are judged by the natural residual and by x*, never by the certificate.
"""

import collections
import sys
import warnings

import numpy as np
import scipy.sparse as sp

import monotone as mt

EPS = np.finfo(float).eps
FAULTS = ("false success", "false NO_SOLUTION", "false bound", "false alarm")


def sets(rng, n, size):
    """Makers of each set, for points of about this size."""
    vector, rows = size * rng.standard_normal(n), rng.standard_normal((max(n // 2, 1), n))
    return [
        lambda: mt.Box(vector - size * rng.random(n), vector + size * rng.random(n)),
        mt.NonnegativeOrthant,
        lambda: mt.LInfBall(size),
        lambda: mt.Simplex(size),
        lambda: mt.Simplex(size, cap=2 * size / n),
        lambda: mt.L1Ball(size),
        lambda: mt.Ball(size, vector),
        lambda: mt.HalfSpace(rows[0], size),
        lambda: mt.Hyperplane(rows[0], size),
        lambda: mt.AffineSet(rows, rows @ vector),
        mt.SecondOrderCone,
        lambda: mt.ProductSet([mt.Simplex(size), mt.Ball(size)], [n // 2, n - n // 2]),
        lambda: mt.Polyhedron(rows, rows @ vector - size * rng.random(len(rows)), rows @ vector),
        lambda: mt.Intersection(mt.Ball(size), mt.HalfSpace(rows[0], 0.0)),
    ]


def functions(rng, n, size, force):
    """Makers of each function, for points of about this size and slopes of about this force."""
    return [
        lambda: mt.L1Norm(force * rng.random(n)),
        lambda: mt.L2Norm(force),
        lambda: mt.LInfNorm(force),
        lambda: mt.Max(force),
        lambda: mt.SquaredL2Norm(force / size),
        lambda: mt.GroupL21Norm(force, groups=np.array_split(np.arange(n), 2)),
        lambda: mt.ElasticNet(force, force / size),
        lambda: mt.Huber(size, force / size),
        lambda: mt.Hinge(rng.choice([-1, 1], n), force),
        lambda: mt.LogisticLoss(rng.choice([-1, 1], n), force / max(size, 1)),
        lambda: mt.LogBarrier(force * size),
        lambda: mt.Entropy(force, size),
        lambda: mt.KullbackLeibler(size * (0.5 + rng.random(n)), force),
        lambda: mt.Distance(mt.Ball(size), force),
        lambda: mt.SupportFunction(mt.Box(-force, 2 * force)),
        lambda: mt.LeastSquares(rng.standard_normal((2, n)), np.full(2, size), force / size),
    ]


def backward(rng, size, force):
    """A random B, and the shape of its points."""
    if rng.random() < 0.08:
        parts = mt.NormalCone(mt.PSDCone()), mt.NormalCone(mt.NuclearBall(size))
        return [*parts, mt.Subdifferential(mt.NuclearNorm(force))][rng.integers(3)], (3, 3)
    n = int(rng.choice([2, 3, 5, 10, 25, 60]))
    if rng.random() < 0.5:
        return mt.NormalCone(rng.choice(sets(rng, n, size))()), (n,)
    return mt.Subdifferential(rng.choice(functions(rng, n, size, force))()), (n,)


def forward(rng, planted, value, size, force, easy, symmetric):
    """A monotone F with F(planted) = value; its formula; and its modulus of strong monotonicity."""
    n, slope = planted.size, force / size
    root, turn = rng.standard_normal((n, rng.integers(n + 1))), rng.standard_normal((n, n))
    modulus = slope * (1.0 if easy else rng.choice([0, 0, 1e-3, 1]))
    turn = 0 if symmetric or rng.random() < 0.3 else (turn - turn.T) / np.sqrt(2 * n)
    M = slope * (root @ root.T / n + turn) + modulus * np.eye(n)
    kind = rng.choice(["dense", "sparse", "function", "bent", "bent with a Jacobian"])
    bend = force if "bent" in kind else 0.0

    def F(x):
        away = x - planted
        return (M @ away.ravel()).reshape(x.shape) + bend * np.tanh(away / size) + value

    def jacobian(x):
        return M + np.diag(slope * (1 - np.tanh((x - planted).ravel() / size) ** 2))

    if kind in ("dense", "sparse"):
        offset = value.ravel() - M @ planted.ravel()
        return mt.AffineMap(M if kind == "dense" else sp.csr_array(M), offset), F, modulus
    constant = np.linalg.norm(M, 2) + bend / size if rng.random() < 0.5 else None
    known = jacobian if "Jacobian" in kind else None
    family = mt.CocoerciveMap if symmetric else mt.LipschitzMap
    return family.from_function(F, constant, jacobian=known), F, modulus


def method(rng):
    """A name, and a way to solve."""
    name = rng.choice(["solve"] * 8 + ["nearest"] * 2 + ["SemismoothNewton", "Accelerated"] * 2
                      + ["Tseng", "Extragradient", "ForwardBackward", "InteriorPoint"])  # fmt: skip
    if name in ("solve", "nearest"):
        return name, lambda *args, **options: mt.solve(*args, nearest=name == "nearest", **options)
    solver = rng.choice([mt.InertialHPE, mt.InertialStrongPP])
    return name, solver(getattr(mt, name)(), alpha=rng.choice([0, 0.1])).solve


def trial(seed):
    """The method's name, and what came of it."""
    rng = np.random.default_rng(seed)
    size, force = 10.0 ** rng.uniform(-8, 8, 2)
    name, solve = method(rng)
    slow = name in ("Tseng", "Extragradient", "ForwardBackward")
    B, shape = backward(rng, size, force)
    if name == "InteriorPoint":
        B = mt.NormalCone(rng.choice(sets(rng, np.prod(shape), size)[:5])())
        shape = (np.prod(shape),)
    step, z = size / force, 2 * size * rng.standard_normal(shape)
    planted = B.resolve(z, step)
    F, formula, modulus = forward(
        rng, planted, (planted - z) / step, size, force, slow, "Back" in name
    )
    x0 = size * rng.standard_normal(shape)

    # ε is in units of x times F; a lifted residual has a part in units of x.
    lifted = "Polyhedron" in str(B) or "∩" in str(B)
    tol = force * 10 ** -(rng.uniform(1, 2) if slow else rng.uniform(4, 9))
    if lifted:
        tol = max(tol, size * (0.1 if slow else 1e-9))
    if name in ("Extragradient", "ForwardBackward"):
        tol = max(tol, 1e-4 * size * force)
    attainable = slow or rng.random() > 0.05
    tol = tol if attainable else 1e-20 * min(force, size)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", mt.NotMonotoneWarning)
            result = solve(F + B, x0, tol=tol, max_iter=20_000, time_limit=20)
    except mt.UnsupportedError:
        return name, "refused"
    except (mt.MonotoneError, mt.NotMonotoneWarning):
        return name, "false alarm"
    if not result.certificate.verify(F + B):
        return name, "false alarm"
    if result.status is mt.Status.NO_SOLUTION:
        return name, "false NO_SOLUTION"
    if not lifted and result.certificate.distance_lower_bound > np.linalg.norm(planted - x0) * (
        1 + 1e-9
    ):
        return name, "false bound"
    if not result.success:
        return (
            name,
            f"unsolved ({result.status.name})"
            if attainable
            else f"out of reach ({result.status.name})",
        )

    x, eps = result.x, result.certificate.triple.eps
    allowed = tol + 3 * np.sqrt(eps / step) + (30 * tol / step if lifted else 0) + 1e4 * EPS * force
    residual = np.linalg.norm(x - B.resolve(x - step * formula(x), step)) / step
    far = (
        modulus
        and not lifted
        and np.linalg.norm(x - planted) * modulus > allowed + 2 * np.sqrt(eps * modulus)
    )
    if name == "nearest":
        margin = 10 * max(tol, 1e-7 * np.linalg.norm(x - x0))
        far = far or np.linalg.norm(x - x0) > np.linalg.norm(planted - x0) + margin
    # Below rounding, only landing on a point where the residual is exactly zero counts.
    return name, "false success" if residual > (allowed if attainable else 0) or far else "solved"


def campaign(seeds, show=None):
    """How often each outcome came up."""
    outcomes = collections.Counter()
    for seed in seeds:
        name, outcome = trial(seed)
        outcomes[outcome] += 1
        if show and outcome not in ("solved", "refused", "out of reach (STALLED)"):
            show(f"seed {seed}, {name}: {outcome}")
    return outcomes


def solved_share(outcomes):
    missed = sum(count for outcome, count in outcomes.items() if outcome.startswith("unsolved"))
    return outcomes["solved"] / (outcomes["solved"] + missed)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(10_000, 0)[len(sys.argv) - 1 :])
    tally = campaign(range(first, first + count), lambda line: print(line, flush=True))
    print(dict(tally), f"\nsolved where the tolerance is attainable: {solved_share(tally):.2%}")
    sys.exit(any(tally[fault] for fault in FAULTS) or solved_share(tally) < 0.99)
