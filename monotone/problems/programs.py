"""Convex minimisation: linear and quadratic programs, and composite objectives."""

from __future__ import annotations

from typing import Any, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_bounds, as_point, as_vector
from monotone.certificates.certificate import Certificate
from monotone.errors import InputError, UnsupportedError
from monotone.form.constraints import RowSplit
from monotone.functions import ConvexFunction, Indicator
from monotone.functions.calculus import Added, Composed, Placed
from monotone.functions.foreign import objective_value
from monotone.functions.of_sets import as_term
from monotone.labels import POINT, inherit_labels, labelled
from monotone.linear.matrix import Matrix, as_matrix, as_square
from monotone.linear.shelf import give_shelf
from monotone.operators.affine import AffineMap, ConstantMap
from monotone.operators.expressions import operator_of
from monotone.operators.subdifferentials import NormalCone
from monotone.problems.base import Problem
from monotone.problems.conflicts import FEW, conflicting, listed
from monotone.problems.replacing import UNCHANGED, renewed, row_labels
from monotone.sets import Box, Polyhedron
from monotone.sets.box import checked_box
from monotone.solvers.result import Result
from monotone.solvers.solve import solve
from monotone.solvers.starts import as_result
from monotone.spaces import EUCLIDEAN

#: P may miss symmetry by this share, for the digits lost in a file or in single precision.
_LOST_DIGITS = 1e-6
#: Along a ray, what is below this share of the rest is rounding.
_NO_PULL = 1e-12
_NO_ROWS = "A is None, but its bounds are given. To bound x itself, pass bounds=(low, high)."


@final
class QuadraticProgram(Problem):
    """Minimise ½ xᵀP x + qᵀx subject to lower ≤ A x ≤ upper, and to low ≤ x ≤ high for `bounds`.

    P is symmetric positive semidefinite, or None for a linear program; A is None if there are no
    rows. `bounds` is a pair (low, high), and holds exactly. Vectors may be rows or columns. A bound
    that is None, or 1e20 or more in size, is absent. ``result.x`` is x alone.
    """

    P: Matrix | None
    q: Array
    polyhedron: Polyhedron
    #: The box that `bounds` gave, or None.
    bounds: Box | None
    _row_labels: tuple[Any, ...]

    @labelled(P="xx", q="x", A="rx", lower="r", upper="r")
    def __init__(
        self,
        P: Any,
        q: Any,
        A: Any = None,
        lower: Any = None,
        upper: Any = None,
        *,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        hessian = None if P is None else as_square(P, "P")
        rows = None if A is None else as_matrix(A, "A")
        known = hessian or rows
        size = known.shape[1] if known else as_point(q, "q").size
        if rows is not None and rows.shape[1] != size:
            raise InputError(
                f"A has {rows.shape[1]} columns, but P has {size}. Give them one size."
            )
        if rows is None and (lower is not None or upper is not None):
            raise InputError(_NO_ROWS)
        if hessian is not None and hessian.is_asymmetric(_LOST_DIGITS):
            raise InputError(
                "P is not symmetric. Pass the whole matrix, not one triangle, or (P + P.T) / 2."
            )
        if hessian is not None and hessian.is_explicit and _has_negative_diagonal(hessian):
            raise InputError(
                "P has a negative diagonal entry, so the objective is not convex and its gradient "
                "is not monotone. To maximise, negate both P and q."
            )
        cost = as_vector(q, "q", size, known.input_shape if known else None)
        polyhedron = Polyhedron(rows or np.zeros((0, size)), lower, upper)
        box = None if bounds is None else _as_box(P, q, A, *_as_pair(bounds, size), size)
        self._assemble(hessian, cost, polyhedron, box)
        vars(self)["_row_labels"] = row_labels(polyhedron.lower.size, A, lower, upper)
        if bounds is not None:  # labels of P, q or A take the place of these
            inherit_labels(self, self, _as_pair(bounds, size))
        give_shelf(self)

    def _assemble(
        self, hessian: Matrix | None, cost: Array, polyhedron: Polyhedron, box: Box | None
    ) -> None:
        gradient = ConstantMap(cost, EUCLIDEAN) if hessian is None else AffineMap(hessian, cost)
        operator = gradient + NormalCone(polyhedron if box is None else box)
        if box is not None and polyhedron.lower.size:
            operator += NormalCone(checked_box(polyhedron.lower, polyhedron.upper)).compose(
                polyhedron.matrix
            )
        self._define(operator, P=hessian, q=cost, polyhedron=polyhedron, bounds=box)

    def replace(
        self,
        *,
        q: Any = UNCHANGED,
        lower: Any = UNCHANGED,
        upper: Any = UNCHANGED,
        bounds: Any = UNCHANGED,
    ) -> QuadraticProgram:
        """A new program with these vectors, which shares this one's matrices and their set-up.

        Solve it with ``warm_start=`` to keep the ordering, and the factors while the active set
        stands. What is left out stays as it is, and None removes a bound. This program, and its
        results, remain valid.
        """
        size, polyhedron, labels = self.q.size, self.polyhedron, self._row_labels
        rows, box, ends = polyhedron.matrix, self.bounds, list[Any]()
        q = renewed(self.q, q, "q", self)
        cost = as_vector(q, "q", size, (self.P or rows).input_shape)
        if lower is not UNCHANGED or upper is not UNCHANGED:
            if not rows.shape[0] and any(np.size(end) for end in (lower, upper) if _is_given(end)):
                raise InputError(_NO_ROWS)
            lower = renewed(polyhedron.lower, lower, "lower", *labels)
            upper = renewed(polyhedron.upper, upper, "upper", *labels, lower)
            polyhedron = Polyhedron(rows, lower, upper)
            labels = labels or row_labels(rows.shape[0], lower, upper)
        if _is_given(bounds):
            ends = [renewed(None, end, "bounds", self) for end in _as_pair(bounds, size)]
            box = _as_box(None, q, None, ends[0], ends[1], size)
        program = object.__new__(QuadraticProgram)
        program._assemble(self.P, cost, polyhedron, None if bounds is None else box)
        vars(program)["_row_labels"] = labels
        inherit_labels(program, self, [q, *ends])
        give_shelf(program, self)
        return program

    def objective(self, answer: Any) -> float:
        """½ xᵀP x + qᵀx."""
        x = as_vector(self._point(answer), "answer", self.q.size, self.shape)
        return float(self.q @ x + (0.0 if self.P is None else x @ self.P.apply(x) / 2))

    def multipliers(self, result: Result) -> Array:
        """One y for each row, with P x + q + Aᵀy = 0: y ≥ 0 at upper bounds, ≤ 0 at lower ones.

        With `bounds`, :meth:`bound_multipliers` is a further term of that sum.
        """
        triple, x = as_result(result, "result").certificate.triple, result.x.ravel()
        if self.bounds is not None:
            return np.array(result.multipliers[0]).ravel() if result.multipliers else np.zeros(0)
        if not result.certificate.lift:  # the run projected on the rows, and kept no multipliers
            return self.split(x)[1]
        y, rows = np.zeros(self.polyhedron.lower.size), RowSplit.of(self.polyhedron.matrix)
        y[rows.general_rows] = result.multipliers[0].ravel() if result.multipliers else 0.0
        # Rows that bound one variable were not lifted; theirs is what the others leave over.
        left = (
            rows.bound_signs * (triple.v.ravel()[: x.size] - self._pull(x, y))[rows.bound_columns]
        )
        at, bound = rows.bound_signs * x[rows.bound_columns], rows.bound_rows
        least = np.where(at <= self.polyhedron.lower[bound], -np.inf, 0.0)
        y[bound] = left.clip(least, np.where(at >= self.polyhedron.upper[bound], np.inf, 0.0))
        return y

    def bound_multipliers(self, result: Result) -> Array:
        """One for each variable: ≥ 0 where `bounds` holds it down, ≤ 0 where up, and else 0."""
        x = as_result(result, "result").x.ravel()
        if self.bounds is None:
            return np.zeros(x.size)
        residual = result.certificate.triple.v.ravel()[: x.size]
        left = residual - self._pull(x, self.multipliers(result))
        least = np.where(x <= self.bounds.lower, -np.inf, 0.0)
        return np.asarray(left.clip(least, np.where(x >= self.bounds.upper, np.inf, 0.0)))

    def _pull(self, x: Array, y: Array) -> Array:
        """P x + q + Aᵀy."""
        pull = self.q + self.polyhedron.matrix.apply_transpose(y)
        return np.asarray(pull if self.P is None else pull + self.P.apply(x))

    def conflict(self, result: Result) -> tuple[Array, Array]:
        """After ``cause == "infeasible"``: the numbers of rows of A, and of variables with
        `bounds`, that cannot all be met. They are narrowed down, as a rule until none can be left
        out."""
        return self._named(conflicting(*self._farkas(_certificate_of(result, "infeasible"))))

    def _named(self, found: Array) -> tuple[Array, Array]:
        count = self.polyhedron.lower.size
        return found[found < count], found[found >= count] - count

    def _farkas(self, certificate: Certificate) -> tuple[Any, Array, Array]:
        """The rows and then the bounds, the end of each that counts, and its weight in the
        proof."""
        assert certificate.cut is not None
        polyhedron, size, count = self.polyhedron, self.q.size, self.polyhedron.lower.size
        if not (certificate.lift and polyhedron.matrix.is_explicit):
            raise UnsupportedError(
                "The rows in conflict need A's entries, and a result of solve()."
            )
        rows, lower, upper = (
            sp.csr_array(polyhedron.matrix.explicit()),
            polyhedron.lower,
            polyhedron.upper,
        )
        if self.bounds is None:
            split = RowSplit.of(polyhedron.matrix)
        else:
            every = np.arange(size)
            split = RowSplit(count + every, every, np.ones(size), np.arange(count))
            rows = sp.vstack([rows, sp.identity(size)])
            lower, upper = np.append(lower, self.bounds.lower), np.append(upper, self.bounds.upper)
        weights = np.zeros(lower.size)
        weights[split.general_rows] = certificate.cut.y[size:]
        # The bounds take what the other rows leave over, beyond their rounding.
        pull = rows.T @ weights
        pull *= abs(pull) > _NO_PULL * (abs(rows).T @ abs(weights))
        weights[split.bound_rows] = -split.bound_signs * pull[split.bound_columns]
        ends = np.where(weights > 0, upper, lower)
        return rows, ends, weights * np.isfinite(ends)

    def ray(self, result: Result) -> Array:
        """After ``cause == "unbounded"``: a unit direction in which ``result.x`` can move for ever,
        while the objective falls."""
        return self._ray(_certificate_of(result, "unbounded"))

    def _ray(self, certificate: Certificate) -> Array:
        assert certificate.cut is not None
        move = np.ravel(certificate.cut.y - certificate.triple.y)[: self.q.size]
        move *= abs(move) > _NO_PULL * abs(move).max()
        return np.asarray(move / np.linalg.norm(move) + 0.0)

    def _explanation(self, certificate: Certificate) -> str:
        if certificate.cause == "unbounded":
            ray = np.array2string(self._ray(certificate), 200, 4, threshold=8)
            return f", in the direction ray(result) = {ray}"
        if certificate.cause is None or not (
            certificate.lift and self.polyhedron.matrix.is_explicit
        ):
            return ""
        rows, ends, weights = self._farkas(certificate)
        if not 0 < np.count_nonzero(weights) <= FEW:
            return "; conflict(result) finds the rows in conflict"
        found = zip(
            ("row", "bounded variable"), self._named(conflicting(rows, ends, weights)), strict=True
        )
        parts = [listed(noun, numbers) for noun, numbers in found if numbers.size]
        return f"; the conflict is in {' with '.join(parts)}"

    def split(self, answer: Any) -> tuple[Array, Array]:
        """x and the multipliers. From a bare x they have to be found by solving again."""
        if isinstance(answer, Result):
            return answer.x.copy(), self.multipliers(answer)
        x = np.array(as_vector(self._point(answer), "answer", self.q.size, self.shape))
        return x, self.multipliers(solve(self, x, tol=1e-9))

    def __repr__(self) -> str:
        kind = "LinearProgram" if self.P is None else "QuadraticProgram"
        return f"{kind}({self.q.size} variables, {self.polyhedron.lower.size} rows)"


def _is_given(value: Any) -> bool:
    return value is not None and value is not UNCHANGED


def _certificate_of(result: Result, cause: str) -> Certificate:
    if as_result(result, "result").cause != cause:
        raise InputError(
            f"result is {result.status.name} with the cause {result.cause}, so it does not show "
            f'that the program is {cause}. Test result.cause == "{cause}" first.'
        )
    return result.certificate


def _as_pair(bounds: Any, size: int) -> tuple[Any, Any]:
    advice = "Pass (low, high), each a number, a list, an array or None."
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds is not a pair. {advice}")
    # SciPy takes a pair for each variable, which for two variables looks just the same.
    is_square = size == 2 and all(isinstance(side, tuple) and len(side) == 2 for side in bounds)
    if is_square and bounds[0][1] != bounds[1][0]:
        raise InputError(f"bounds is two pairs, which can be read in two ways. {advice}")
    return bounds[0], bounds[1]


@labelled(P="xx", q="x", A="rx", low="x", high="x")
def _as_box(P: Any, q: Any, A: Any, low: Any, high: Any, size: int) -> Box:
    """The box of `bounds`. The other data are here for the order of their labels."""
    try:
        return Box(*as_bounds(low, high, size))
    except InputError as error:
        raise type(error)(f"In bounds, {error}") from None


def _has_negative_diagonal(matrix: Matrix) -> bool:
    diagonal = matrix.explicit().diagonal()
    return bool(diagonal.min(initial=0.0) < -1e-12 * diagonal.max(initial=0.0))


@final
class Composite(Problem):
    """Minimise f(x) + g(x) + h(L x). Any term may be left out, and a set stands for a constraint.

    Each term may be a sum, multiple, shift or composition of functions. Smooth ones are used
    through their gradients, and the others through their proxes.
    """

    terms: tuple[tuple[ConvexFunction, Any], ...]

    @labelled(f=POINT, g=POINT, L="rx", h="r or *")
    def __init__(self, f: Any = None, g: Any = None, h: Any = None, L: Any = None) -> None:
        if h is None and L is not None:
            raise InputError("L is given, but h is not. Pass the function h of L x.")
        terms, operators = [], []
        for name, value, matrix in (("f", f, None), ("g", g, None), ("h", h, L)):
            if value is not None:
                function = as_term(value, name)
                operator = operator_of(function)
                operators.append(
                    operator if matrix is None else operator.compose(as_matrix(matrix, "L"))
                )
                terms.append((function, None if matrix is None else operators[-1]))
        if not operators:
            raise InputError("f, g and h are all None. Pass at least one function.")
        self._define(sum(operators[1:], operators[0]), terms=tuple(terms))

    def objective(self, answer: Any) -> float:
        """The sum of the terms' values. Constraints are left to the certificate."""
        return sum(
            _cost(f if composed is None else f.compose(composed.matrix), self._point(answer))
            for f, composed in self.terms
        )

    def multipliers(self, result: Result) -> tuple[Array, ...]:
        """A subgradient of each term that was lifted, such as u ∈ ∂h(L x)."""
        return as_result(result, "result").multipliers


def _cost(function: ConvexFunction, x: Array) -> float:
    """The function's value, without any indicators in it."""
    if isinstance(function, Added):
        return sum(_cost(part, x) for part in function.parts)
    if isinstance(function, Placed | Composed):
        scale = function.scale if isinstance(function, Placed) else 1.0
        return scale * _cost(function.function, function.inner_point(x))
    value = 0.0 if isinstance(function, Indicator) else objective_value(function, x.copy())
    if value is None:
        raise UnsupportedError(f"{function} has no value. Write its value method.")
    return value
