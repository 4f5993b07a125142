"""Put x exactly on the kinks and bounds of separable terms that were lifted."""

from __future__ import annotations

import math

import numpy as np

from monotone.atoms.terms import Terms
from monotone.caching import cached_property
from monotone.form.unwrapping import terms_of
from monotone.steps.admission import least_at
from monotone.steps.splitting import Splitting, on_bounds
from monotone.triples import EpsEnlargement, evidence_of


class Snapper:
    """A lifted term holds only to within the residual, but its multiplier shows where x belongs."""

    def __init__(self, operator: Splitting) -> None:
        self.operator, form = operator, operator.form
        copies = [
            (terms_of(part.operator, part.shape), block)
            for part, block in zip(form.parts.lifted, form.blocks.slices[1:], strict=True)
            if part.is_direct
        ]
        is_free_to_move = copies and all(term.graph.separable for term in self.own.terms)
        self.copies = [
            (terms, block)
            for terms, block in (copies if is_free_to_move else [])
            if all(term.graph.separable for term in terms.terms)
        ]

    @cached_property
    def own(self) -> Terms:
        """The terms that were not lifted."""
        return terms_of(self.operator.form.parts.backward, self.operator.form.variable_shape)

    def snapped(self, triple: EpsEnlargement) -> EpsEnlargement:
        """A triple with the entries of x that such a term pins where it pins them."""
        if not self.copies:
            return triple
        operator, y = self.operator, np.array(triple.y)
        x = operator.variable(y)
        for terms, block in self.copies:
            force = y[block].reshape(x.shape)
            step = float(abs(x).max() or 1.0) / float(abs(force).max() or math.inf) or 1.0
            argument = np.asarray(x + step * force)
            slope = terms.slope(argument, step)
            if slope is not None:
                is_pinned = slope.apply(np.ones(x.size)).reshape(x.shape) == 0
                x[...] = np.where(is_pinned, terms.resolve(argument, step), x)
            if terms.intervals is not None:
                x[...] = x.ravel().clip(*terms.intervals.domain()).reshape(x.shape)
        if self.own.intervals is not None:
            x[...] = x.ravel().clip(*self.own.intervals.domain()).reshape(x.shape)
        if np.array_equal(y, triple.y):
            return triple
        if operator.form.terms.intervals is not None:
            return on_bounds(operator, y, step=evidence_of(triple).step)
        return least_at(operator, y)
