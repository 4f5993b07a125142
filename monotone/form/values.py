"""Enclose the values of a map, by one rule for each way in which the library builds maps.

A map with no rule, which is any map of a user's, has its rounding measured.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from monotone.arrays import EPS, Array, Shape, call, coarseness
from monotone.atoms.base import Atom
from monotone.atoms.terms import Terms
from monotone.checker.locating import absorbed, locate_term
from monotone.enclosures.geometry import gram, norm_above, riesz, within_norm
from monotone.enclosures.numbers import Enclosure, join
from monotone.enclosures.products import Products, signs
from monotone.errors import VerificationError
from monotone.functions import LeastSquares, Quadratic
from monotone.functions.quadratic import WeightedSquares
from monotone.graphs.curves import Curve
from monotone.inheritance import is_ours
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix, flat_argument
from monotone.operators.affine import AffineMap, ConstantMap, broadcast, is_zero
from monotone.operators.composition import ComposedMap
from monotone.operators.expressions import written_out
from monotone.operators.inverses import Yosida
from monotone.operators.lagrange import Constraint, LagrangeMap
from monotone.operators.maps import LipschitzMap
from monotone.operators.products import BlockMap
from monotone.operators.saddle import SaddleMap
from monotone.operators.subdifferentials import Gradient
from monotone.operators.sums import MapSum
from monotone.operators.transforms import TransformedMap
from monotone.sets import ConvexSet
from monotone.sets.arguments import is_diagonal

#: In last digits of x. A large shift inside F swallows short strides, and its rounding with them.
#: Even the longest is too short for F's curvature to show.
_STRIDES = (1.0, 1031.0, 1031.0**2)


class MapValues:
    """Encloses maps, and collects in `assumptions` what it has to take on trust."""

    def __init__(self, terms_of: Callable[[Atom, Shape], Terms]) -> None:
        self.terms_of = terms_of
        self.assumptions: list[str] = []

    def _assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def _product(
        self, matrix: Matrix, x: Enclosure, careful: bool, transpose: bool = False
    ) -> Enclosure:
        flat_argument(matrix.transposed if transpose else matrix, np.asarray(x.mid))
        products = Products(careful)
        value = products.apply(matrix, x, transpose)
        if products.measured:
            self._assume(f"products with {matrix} round no more than was measured")
        return value

    def enclose(self, forward: LipschitzMap, x: Enclosure, careful: bool) -> Enclosure:
        """Every value that the map takes on `x`."""
        shape = np.shape(x.mid)
        x = x.reshape(shape)
        if not is_ours(type(forward), "__call__") or hasattr(forward, "fn"):
            return self._measured(forward, forward.__call__, x, forward.domain)
        return self._by_rule(forward, x, careful).reshape(shape)

    def _by_rule(self, f: LipschitzMap, x: Enclosure, careful: bool) -> Enclosure:
        if isinstance(f, ConstantMap):
            return Enclosure(broadcast(f.offset, x.mid, "the constant"))
        if isinstance(f, AffineMap):
            return self._product(f.matrix, self._inside(x, f.domain), careful) + f.offset
        if isinstance(f, MapSum):
            first, *rest = (self.enclose(term, x, careful) for term in f.terms)
            return sum(rest, first)
        if isinstance(f, TransformedMap):
            shift, offset = f.displacements(x.mid.shape)
            value = self.enclose(f.operator, x if shift is None else x - shift, careful)
            value = value if f.scale == 1 else value * f.scale
            return value if offset is None else value + offset
        if isinstance(f, ComposedMap):
            image = self._product(f.matrix, x, careful).reshape(f.inner_shape)
            load = gram(f.operator.space, self.enclose(f.operator, image, careful))
            return riesz(f.space, self._product(f.matrix, load, careful, True).reshape(x.mid.shape))
        if isinstance(f, BlockMap):
            pairs = zip(f.operators, _split(f.blocks, x), strict=True)
            return join([self.enclose(part, block, careful) for part, block in pairs])
        if isinstance(f, SaddleMap):
            return self._saddle(f, x, careful)
        if isinstance(f, LagrangeMap):
            return sum(
                (self._constraint(f, one, x, careful) for one in f.constraints),
                self._saddle(f.linear, x, careful),
            )
        if isinstance(f, Gradient):
            if (parts := written_out(f)) is not f:
                return self.enclose(cast(LipschitzMap, parts), x, careful)
            return riesz(f.space, self._partials(f.function, x, careful).reshape(x.mid.shape))
        if isinstance(f, Yosida):
            return self._yosida(f, x)
        return self._measured(f, f.__call__, x, f.domain)

    def _saddle(self, f: SaddleMap, x: Enclosure, careful: bool) -> Enclosure:
        first, second = _split(f.blocks, x)
        up = self._product(f.matrix, gram(f.dual.space, second), careful, True)
        top = riesz(f.primal.space, up.reshape(first.mid.shape))
        bottom = -self._product(f.matrix, first, careful).reshape(second.mid.shape)
        sides = (f.primal, first, top), (f.dual, second, bottom)
        return join([
            coupled if is_zero(side) else coupled + self.enclose(side, block, careful)
            for side, block, coupled in sides
        ])  # fmt: skip

    def _constraint(
        self, f: LagrangeMap, one: Constraint, y: Enclosure, careful: bool
    ) -> Enclosure:
        """(g′(x)ᵀu, −g(x)), with zeros for the other multipliers."""
        g, radii = one.rows, np.broadcast_to(y.rad, y.mid.shape)
        x, u = (Enclosure(y.mid[at], radii[at]) for at in (slice(f.cut), one.at))
        image = x if one.matrix is None else self._product(one.matrix, x, careful)
        image = image if one.shift is None else image - one.shift
        pull = Enclosure(np.zeros(image.mid.size))
        if u.distance(0.0).any():
            tangent, weights = g.tangent(image.mid), u.distance(0.0)
            if g.is_differenced:
                self._assume(
                    f"{g.name} is smooth, and its differences err by no more than was estimated"
                )
            pull = self._measured(g.name, lambda z: u.mid @ g.tangent(z).entries, image, None)
            # The sum over the rows can round without that showing in the last digits of x.
            rad = (u.rad + (g.count + 4) * EPS * weights) @ abs(tangent.entries)
            if tangent.differences is not None:
                rad = rad + weights @ tangent.differences.errors
            pull = pull + Enclosure(0.0, rad)
        if one.matrix is not None:
            pull = self._product(one.matrix, pull, careful, True)
        return join([
            riesz(f.primal.space, pull.reshape(f.linear.blocks.shapes[0])),
            Enclosure(np.zeros(one.at.start - f.cut)),
            -self._measured(g.name, g.__call__, image, None),
            Enclosure(np.zeros(y.mid.size - one.at.stop)),
        ])  # fmt: skip

    def _partials(self, function: Any, x: Enclosure, careful: bool) -> Enclosure:
        if isinstance(function, Quadratic):
            return self._product(function.matrix, x, careful) + function.vector
        if isinstance(function, LeastSquares):
            misfit = self._product(function.matrix, x, careful) - function.target
            return self._product(function.matrix, misfit, careful, True) * function.weight
        if isinstance(function, WeightedSquares):
            return self._partials(function.squares, x.reshape(function.shape), careful)
        curve = function.graph_test(x.mid.shape) if is_ours(type(function), "gradient") else None
        if isinstance(curve, Curve):
            return curve.slope(x)
        return self._measured(function, function.gradient, x, None)

    def _yosida(self, f: Yosida, x: Enclosure) -> Enclosure:
        """A pair (p, g) of the graph has g as the value at p + step·g, and the slope is 1/step."""
        terms, parts = self.terms_of(f.operator, x.mid.shape), []
        hints = terms.resolve(x.mid, f.step), f(x.mid)
        for term, point, force, mid, rad in terms.each(*hints, x.mid, x.rad):
            found, space = locate_term(term, point, force), term.atom.space
            missed = Enclosure(mid, rad) - found.y - found.b * f.step
            missed = absorbed(missed, np.zeros(term.shape), found.y_room)[0]
            if not (term.graph.separable and is_diagonal(space)):
                missed = within_norm(space, norm_above(space, missed), term.shape)
            parts.append(found.b + Enclosure(0.0, missed.distance(0.0) / f.step))
            for text in term.graph.assumptions:
                self._assume(text)
        return join(parts)

    def _measured(
        self, owner: object, function: Callable[..., Any], x: Enclosure, domain: ConvexSet | None
    ) -> Enclosure:
        """The value as computed, with the noise and the slope that show in the last digits."""
        x = self._inside(x, domain)
        coarseness.seen = 0.0
        value = call(function, x.mid)
        coarse = max(coarseness.seen, 1.0)
        digit = coarse * np.spacing(abs(x.mid)) * (x.mid != 0)
        pattern, rad = signs(x.mid.shape), (3 + coarse) * EPS * abs(value)

        def moved(move: Array) -> Array:
            point = np.asarray(x.mid + move)
            return call(function, point if domain is None else call(domain.project, point))

        inward = np.where(x.mid > 0, -1.0, 1.0)
        for way in (inward, -inward, inward * pattern, -inward * pattern):
            # F may end at x without saying so, and then it has to be approached from another side.
            with contextlib.suppress(ArithmeticError, ValueError):
                stride = way * digit * (2 + pattern)
                if coarse > 1:  # x itself is rounded on its way in
                    noise, change = _along(moved, value, stride)
                    strides = 2 + pattern if value.shape == pattern.shape else 1.0
                    noise = noise / 2 + change / strides / 2
                else:
                    noise = _noise(moved, value, stride)
                if not x.is_exact:
                    reach = way * np.maximum(x.rad, digit * (x.rad > 0))
                    level, mixed = (abs(moved(reach * k) - value) for k in (1.0, pattern > 0))
                    noise = noise + 2 * (level + mixed) + np.mean(mixed)
                return Enclosure(value, rad + noise)
        self._assume(f"{owner} is right to rounding at y, around which it cannot be evaluated")
        return Enclosure(value, 4 * rad)

    def _inside(self, x: Enclosure, domain: ConvexSet | None) -> Enclosure:
        """An enclosure of `x` whose middle is in the map's domain, if only rounding kept it out."""
        if domain is None:
            return x
        if not domain.contains(np.array(x.mid), 2 * domain.space.norm(x.rad)):
            raise VerificationError(
                "y is outside the domain of F; add its normal cone to the problem"
            )
        inside = call(domain.project, x.mid)
        if not (x.is_exact and np.array_equal(inside, x.mid)):
            self._assume(f"ŷ, which is within rounding of F's domain {domain}, lies in it")
        return Enclosure(inside, np.asarray(x.distance(inside)))


def _along(moved: Callable[[Array], Array], value: Array, stride: Array) -> tuple[Array, Array]:
    """The largest second difference, and the largest first one, over four strides."""
    line = [value, *(moved(count * stride) for count in range(1, 5))]
    second, first = (abs(np.diff(line, order, axis=0)).max(axis=0) for order in (2, 1))
    return second, first


def _noise(moved: Callable[[Array], Array], value: Array, stride: Array) -> Array:
    """Four times the roughness of each entry, at the shortest stride that changes it at all."""
    noise, is_still = np.zeros(value.shape), np.ones(value.shape, bool)
    for length in _STRIDES:
        second, first = _along(moved, value, np.asarray(length * stride))
        noise, is_still = np.where(is_still, second, noise), is_still & (first == 0)
        if not is_still.any():
            break
    return 4 * noise


def _split(blocks: Blocks, x: Enclosure) -> list[Enclosure]:
    return list(map(Enclosure, blocks.split(x.mid), blocks.split(x.rad)))
