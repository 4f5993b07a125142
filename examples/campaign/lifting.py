"""The form F + B of which a certificate speaks, worked out from the judge's own tree.

The order of the multipliers is part of the library's interface, so these rules restate it.
"""

from typing import NamedTuple

import numpy as np

from .calculus import Blocks, Composed, Constant, Inverse, Moved, Node, Saddle, Sum
from .exact import Metric, array, identity, mp, zeros
from .functions import Indicator
from .sets import Box, Intersection, ProductSet, Rows, Set, stacked


class Term(NamedTuple):
    """L*∘node∘L, where L is `matrix` or else the identity. `slope` is its planted multiplier."""

    node: Node
    matrix: np.ndarray | None
    slope: np.ndarray | None

    def after(self, matrix):
        return self._replace(matrix=matrix if self.matrix is None else self.matrix @ matrix)


class Separation(NamedTuple):
    maps: list
    backward: Term
    lifted: list


def whole(node):
    return Term(node, None, node.slope)


def total(maps, metric):
    return Sum(maps) if len(maps) > 1 else maps[0] if maps else Constant(metric)


def side_by_side(kind, terms):
    return Term(kind([term.node for term in terms]), None, np.concatenate([t.slope for t in terms]))


def terms_of(node):
    """The operator as a sum of terms that are maps or have cheap resolvents."""
    if node.is_map:
        return [whole(node)]
    if isinstance(node, Set):
        return constraints_of(node) or [whole(node)]
    if isinstance(node, Indicator):
        return terms_of(node.inner)
    if isinstance(node, Sum):
        return [term for child in node.children for term in terms_of(child)]
    if isinstance(node, Composed):
        return [term.after(node.matrix) for term in terms_of(node.inner)]
    if isinstance(node, Moved):
        return moved_terms(node)
    if isinstance(node, Blocks):
        return block_terms(node)
    return [whole(node)]


def moved_terms(node):
    inner = terms_of(node.inner)
    if len(inner) == 1 and inner[0].node is node.inner:
        return [whole(node)]
    terms = [
        Term(
            Moved(own, node.scale, node.shift if matrix is None else matrix @ node.shift),
            matrix,
            None if slope is None else slope * node.scale,
        )
        for own, matrix, slope in inner
    ]
    return [*terms, whole(Constant(node.metric, node.offset))] if any(node.offset) else terms


def block_terms(node):
    parts = [separate(terms_of(child), child.metric) for child in node.children]
    backward = side_by_side(Blocks, [part.backward for part in parts])
    backward.node.is_map = backward.node.is_smooth = False  # even if every block is zero
    terms = [backward]
    if any(part.maps for part in parts):
        forward = Blocks([total(part.maps, part.backward.node.metric) for part in parts])
        forward.is_map = forward.is_smooth = True  # even if a block was posed by its prox
        terms.append(whole(forward))
    for part, at in zip(parts, node.indices, strict=True):
        terms += [term.after(identity(node.dimension)[at]) for term in part.lifted]
    return terms


def constraints_of(node):
    """The terms that stand in for a set whose projection is expensive; None for other sets."""
    if isinstance(node, Rows) and node.is_lifted:
        return polyhedron_terms(node)
    if isinstance(node, Intersection):
        terms, rows = [], []
        for child in node.children:
            if own := constraints_of(child):
                terms += own
            elif isinstance(child, Rows):
                rows.append(child)
            else:
                terms.append(whole(child))
        if rows:
            multipliers = np.concatenate([part.multipliers for part in rows])
            terms.append(row_term(stacked(rows), multipliers, slice(None)))
        return terms
    if isinstance(node, ProductSet) and any(map(constraints_of, node.children)):
        return product_terms(node)
    return None


def row_term(rows, multipliers, chosen):
    matrix = rows.matrix[chosen]
    box = Box(Metric.euclidean(len(matrix)), rows.lower[chosen], rows.upper[chosen])
    return Term(box, matrix, multipliers[chosen])


def everything(metric):
    far = array([mp.inf] * metric.dimension)
    return Term(Box(metric, -far, far), None, zeros(metric.dimension))


def polyhedron_terms(node):
    """The first row ±eᵢ of each variable goes into a box, and the other rows into one term."""
    bounds, bounded, general = everything(node.metric), set(), []
    for k, row in enumerate(node.matrix):
        column, *others = np.flatnonzero(row)
        if not node.has_bounds or others or abs(row[column]) != 1 or column in bounded:
            general.append(k)
            continue
        bounded.add(column)
        ends = sorted([row[column] * node.lower[k], row[column] * node.upper[k]])
        bounds.node.lower[column], bounds.node.upper[column] = ends
        bounds.slope[column] = node.directions[k, column] * node.multipliers[k]
    rest = [row_term(node, node.multipliers, general)] if general else []
    return [bounds, *rest] if bounded else rest


def product_terms(node):
    direct, lifted = {}, []
    for child, at in node.each():
        for term in constraints_of(child) or [whole(child)]:
            if term.matrix is None and child not in direct:
                direct[child] = term
            else:
                lifted.append(term.after(identity(node.dimension)[at]))
    if not direct:
        return lifted
    parts = [direct.get(child) or everything(child.metric) for child in node.children]
    return [side_by_side(ProductSet, parts), *lifted]


def summands_of(node):
    """The operator as a sum, just as it was written."""
    if isinstance(node, Sum) and not node.is_map:
        return [term for child in node.children for term in summands_of(child)]
    if not isinstance(node, Moved) or node.is_map:
        return [whole(node)]
    terms, offset = [], node.offset
    for own, _, slope in summands_of(node.inner):
        planted = None if slope is None else slope * node.scale + offset
        terms.append(Term(Moved(own, node.scale, node.shift, offset), None, planted))
        offset = zeros(node.dimension)  # it goes with the first term
    return terms


def rank(term):
    if not isinstance(term.node, Set):
        return 2
    return 0 if term.node.is_preferred else 1


def separate(terms, metric):
    # A lone smooth term beside maps is still used through its resolvent.
    others = [term for term in terms if not term.node.is_map]
    kept = others[0] if len(terms) > len(others) == 1 and others[0].matrix is None else None
    maps, rest = [], []
    for term in terms:
        if term is kept or not term.node.is_smooth:
            rest.append(term)
        else:
            own = term.node if term.matrix is None else Composed(term.node, term.matrix, metric)
            maps.append(own)
    direct = [term for term in rest if term.matrix is None]
    backward = min(direct, key=rank, default=whole(Constant(metric)))
    return Separation(maps, backward, [term for term in rest if term is not backward])


class Form:
    """T = forward + backward, on the user's variable followed by the multipliers."""

    def __init__(self, root, lift):
        self.parts = separate(terms_of(root) if lift else summands_of(root), root.metric)
        self.own_metric, self.own = root.metric, root.dimension
        self.forward, self.backward = total(self.parts.maps, root.metric), self.parts.backward.node
        self.planted, lifted = root.point, self.parts.lifted
        if lifted:
            rows = [identity(self.own) if term.matrix is None else term.matrix for term in lifted]
            duals = Blocks([Inverse(term.node) for term in lifted])
            self.forward = Saddle(np.concatenate(rows), self.forward, Constant(duals.metric))
            self.backward = Blocks([self.backward, duals])
            if self.planted is not None:
                self.planted = np.concatenate([self.planted, *(term.slope for term in lifted)])
        self.metric = self.backward.metric
