"""What the planner's rules may ask about a problem."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from monotone.caching import cached_property
from monotone.linear.low_rank import low_rank_form
from monotone.linear.matrix import DenseMatrix
from monotone.linear.scaling import is_stored
from monotone.linear.shelf import shelf_of
from monotone.operators.maps import jacobian_of
from monotone.spaces import EUCLIDEAN
from monotone.strategies.accelerated import FirstOrderRun
from monotone.strategies.base import Stalled, Subproblem
from monotone.strategies.differences import SMALL
from monotone.strategies.interior import InteriorRun
from monotone.strategies.linearisation import TINY, Linearisation, reach_of
from monotone.strategies.opening import Opening, opening
from monotone.strategies.pivoting import ActiveSetRun
from monotone.triples import forward_value

#: A factorisation of more seconds than this is worth trying to avoid by first-order steps.
_EXPENSIVE = 0.1
#: The same where an interior-point solve comes next, which gains nothing from a head start.
_EXPENSIVE_FOR_INTERIOR = 2.0
#: The same for a linear objective on cones, on which other strategies gain few digits.
_EXPENSIVE_IF_FLAT = 20.0
#: From this many cones on, Newton's method takes many steps to find the side that each is on.
_MANY_CONES = 10
#: Up to this size, ordering a program's matrix costs less than a first-order look at it.
_LARGEST_PROGRAM = 500_000
#: Up to these seconds a factorisation, even a slow Newton iteration is not worth interrupting.
_NEGLIGIBLE = 0.005
#: A diagonal entry below this share of its row's largest does not hold its unknown.
_WEAK = 0.1
#: An entry whose own slope is this many times its coupling is out of scale with the rest.
_STEEP = 30.0
#: A cold run may never be followed by a warm one, so it leaves no more bytes of factors than this.
_KEPT_UNASKED = 2e7


class Facts:
    """What the rules may ask about the problem F + B.

    The expensive facts are worked out when a rule first asks, at the point that the run has
    reached by then, and are kept.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        #: The subproblem at hand. Whoever runs the plan keeps it up to date.
        self.subproblem = subproblem
        self.operator = operator = subproblem.operator
        #: The number of entries with the multipliers, and without them.
        self.size, self.unknowns = (
            math.prod(operator.shape),
            math.prod(operator.form.variable_shape),
        )
        self.lifted = operator.form.is_lifted
        #: Whether the run begins from another's answer. A cold one owes nothing to earlier runs.
        self.is_warm = subproblem.k == 0 and subproblem.previous is not None
        self._shelf = shelf_of(operator.form.problem)
        earlier = self._shelf.take() if self._shelf and self.is_warm else None
        #: F′ and its factors, which the Newton and interior-point strategies share.
        self.model = Linearisation(operator, earlier)
        self._pivoting: ActiveSetRun | None = None
        #: The first-order run that goes before any factorisation, under one rule or two.
        self.head_start = FirstOrderRun()

    def put_away(self) -> None:
        """Leave the set-up for warm starts on the same matrices, once the run is over."""
        set_up = self.model.set_up()
        if self._shelf is None or set_up is None:
            return
        if self.is_warm or set_up.system.cost().bytes <= _KEPT_UNASKED:
            self._shelf.put(set_up)

    @property
    def has_active_set(self) -> bool:
        """Whether a warm start's active set turns the problem into one linear system."""
        subproblem, intervals = self.subproblem, self.operator.form.terms.intervals
        if not self.is_warm or intervals is None or self.head_start.engine is not None:
            return False
        is_any_solution_wanted = subproblem.accuracy == math.inf and subproblem.lam is None
        return is_any_solution_wanted and self.model.open_stored() and bool(self.model.system)

    def on_active_set(self) -> ActiveSetRun:
        """The run that tries it."""
        self._pivoting = ActiveSetRun(self.model)
        return self._pivoting

    @property
    def has_lost_active_set(self) -> bool:
        """Whether it has been tried, and led nowhere."""
        return self._pivoting is not None and self._pivoting.is_lost

    @property
    def is_one_resolvent(self) -> bool:
        """Whether T has a resolvent that is more than a linear solve, which Newton does better."""
        form = self.operator.form
        return form.has_resolvent and not (form.has_forward and form.is_affine)

    @property
    def is_polyhedral(self) -> bool:
        """Whether B is piecewise linear."""
        return self.operator.form.terms.pieces is not None

    @property
    def has_kinks_in_map(self) -> bool:
        """Whether F is affine but for terms such as Huber's, which can be written as pieces."""
        return self.model.piecewise is not None

    @cached_property
    def _opening(self) -> Opening:
        return opening(self.subproblem)

    @cached_property
    def lacks_jacobian(self) -> bool:
        """Whether F′ needs differences, and is too large and full for those to be cheap."""
        if self.unknowns <= TINY or self.operator.form.is_affine:
            return False
        start, jacobians = self._opening, self.model.jacobians
        if jacobians.given(start.triple.y) is not None:
            return False
        reach = reach_of(self.operator, start.steps, forward_value(start.triple))
        return not jacobians.is_sparse(start.triple.y, reach, self.subproblem)

    @cached_property
    def factor_seconds(self) -> float:
        """The time to factorise F′; infinite if it is lacking, matrix-free or too large."""
        if self.lacks_jacobian:
            return math.inf
        if not self.model.open_stored():
            self.model.open(self._opening, self.subproblem)
        return math.inf if self.model.system is None else self.model.system.cost().seconds

    @cached_property
    def newton_seconds(self) -> float:
        """The same, but infinite too if Newton's equations cannot be reduced to those factors."""
        seconds, terms = self.factor_seconds, self.operator.form.terms
        if self.lacks_jacobian or self.size <= SMALL or terms.intervals is not None:
            return seconds
        start = self._opening
        slope = terms.slope(start.triple.y, start.steps)
        return math.inf if slope is None or low_rank_form(slope) is None else seconds

    @property
    def affordable_seconds(self) -> float:
        """The longest factorisation that is begun without a first-order head start."""
        return _EXPENSIVE_FOR_INTERIOR if self.has_multipliers else _EXPENSIVE

    @property
    def has_many_rows(self) -> bool:
        """Whether the problem is lifted, and too large to try active sets one after another."""
        return self.lifted and self.size > SMALL

    @property
    def has_multipliers(self) -> bool:
        """Whether the problem is polyhedral with multipliers, be they ours or the user's."""
        return (self.lifted and self.is_polyhedral) or self.hides_multipliers

    @property
    def is_program(self) -> bool:
        """Whether F is affine with stored entries, and all that is lifted is bounds or cones."""
        form = self.operator.form
        if not self.lifted or form.conic is None or self.size > _LARGEST_PROGRAM:
            return False
        matrix = jacobian_of(form.forward, self.subproblem.w) if form.is_affine else None
        is_constraint = (term.is_set for term in form.terms.terms)
        return matrix is not None and is_stored(matrix) and all(is_constraint)

    @property
    def cones(self) -> int:
        """The number of second-order and semidefinite cones, if the rest of B is polyhedral."""
        conic = self.operator.form.conic
        return 0 if conic is None else sum(len(block.entries) for block in conic.cones)

    @cached_property
    def on_cones(self) -> InteriorRun:
        """The interior-point run for a problem with cones, under one rule or the other."""
        return InteriorRun(self.model, cold=True)

    @cached_property
    def cone_seconds(self) -> float:
        """The time to factorise its equations; infinite if there are no cones, or no room."""
        if not self.cones or self.factor_seconds == math.inf:
            return math.inf
        try:
            return self.on_cones.field(self.subproblem).equations.cost.seconds
        except Stalled:
            return math.inf

    @property
    def has_round_rows(self) -> bool:
        """Whether the problem is lifted, and its cones are all of the second order."""
        conic = self.operator.form.conic
        return self.lifted and conic is not None and all(b.entries.ndim == 2 for b in conic.cones)

    def _has_flat_entries(self) -> bool:
        """Whether F is affine, and before lifting does not depend on some unknown."""
        form = self.operator.form
        x = form.variable(self.subproblem.w)
        matrix = jacobian_of(form.parts.forward, x) if form.is_affine else None
        return (
            matrix is not None and matrix.column_norms is not None and not matrix.column_norms.all()
        )

    @cached_property
    def suits_cones(self) -> bool:
        """Whether Newton's method would have many cones to sort out, or flat directions."""
        if not self.cones:
            return False
        is_flat = self.lifted and self._has_flat_entries()
        is_degenerate = is_flat or self.cones >= _MANY_CONES or self.has_round_rows
        longest = _EXPENSIVE_IF_FLAT if is_flat else _EXPENSIVE_FOR_INTERIOR
        if not is_degenerate or not self.cone_seconds <= longest:
            return False
        return self.on_cones.field(self.subproblem).equations.is_direct

    @cached_property
    def hides_multipliers(self) -> bool:
        """Whether F on bounds is like an LP's optimality conditions: mostly without a diagonal."""
        pieces = self.operator.form.terms.intervals
        if pieces is None or self.lifted or self.size <= TINY or self.factor_seconds == math.inf:
            return False
        matrix = self.model.matrix
        # On a dense affine F, first-order steps and Newton's small free blocks do better.
        is_dense_affine = isinstance(matrix, DenseMatrix) and self.operator.form.is_affine
        if matrix is None or is_dense_affine or not is_stored(matrix) or matrix.symmetric:
            return False
        sizes = abs(sp.csr_array(matrix.explicit()))
        weak = sizes.diagonal() < _WEAK * sizes.max(axis=1).toarray().ravel()
        bounded = np.isfinite(pieces.lower) | np.isfinite(pieces.upper)
        return bool(2 * np.count_nonzero(weak & bounded) > self.size)

    @property
    def suits_entrywise_steps(self) -> bool:
        """Whether F is nonlinear, B acts entry by entry, and any solution will do."""
        form, on_path = self.operator.form, self.subproblem.accuracy < math.inf
        if form.is_affine or form.terms.intervals is None or on_path:
            return False
        return self.operator.space == EUCLIDEAN and self.suits_interior_point

    @cached_property
    def starts_steeply(self) -> bool:
        """Whether a problem with multipliers has its largest residual on a steep slope of F."""
        interior_is_next = self.has_many_rows or self.hides_multipliers
        if not (interior_is_next and self.suits_entrywise_steps) or self.model.matrix is None:
            return False
        unit = np.zeros(self.size)
        worst = np.abs(self._opening.triple.v).argmax()
        unit[worst] = 1.0
        column = np.abs(self.model.matrix.apply(unit))
        return bool(column[worst] > _STEEP * np.delete(column, worst).sum())

    @property
    def suits_interior_point(self) -> bool:
        """Whether B is polyhedral and F′ can be factorised, or may be once it is differenced."""
        return self.is_polyhedral and (self.lacks_jacobian or self.factor_seconds < math.inf)

    @property
    def newton_is_a_gamble(self) -> bool:
        """Whether many Newton steps would be felt, with no interior-point method to turn to."""
        return not self.is_polyhedral and _NEGLIGIBLE < self.factor_seconds < math.inf

    @property
    def has_wandered(self) -> bool:
        """Whether the last triple has an active set that is not worth a try, as a head start's."""
        return self.starts_steeply or self.head_start.engine is not None or self.has_lost_active_set

    @property
    def first_order_has_failed(self) -> bool:
        """Whether the head start ran with no limit on its work."""
        return self.head_start.budget is None and self.head_start.engine is not None
