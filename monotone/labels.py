"""Align pandas objects, and the sets, functions and operators made of them, by their labels.

A builder names each axis of its arguments by a letter. The first argument with labels on an axis
fixes their order, and later ones with the same labels follow it. pandas itself is never imported.
"""

from __future__ import annotations

import copy
import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from monotone.errors import InputError

Builder = TypeVar("Builder", bound=Callable[..., Any])
#: The label sets met on one axis. Those that differ as sets correspond by position.
Indexes = tuple[Any, ...]

#: The letters of an argument that broadcasts against the point: "x", or "wx" for a table.
POINT = "*"
_KEY = "_labelling"


@attrs.frozen(eq=False)
class _Recipe:
    """How an object was built, from aligned arguments, so that it can be built in another order."""

    build: Callable[..., Any]
    arguments: dict[str, Any]
    letters: dict[str, dict[int, str]]
    point: str
    space: Any


@attrs.frozen(eq=False)
class _Labelling:
    axes: tuple[Indexes, ...]
    recipe: _Recipe | None = None


@functools.cache
def _is_pandas(kind: type) -> bool:
    return any(
        base.__name__ in ("Series", "DataFrame") and base.__module__.startswith("pandas")
        for base in kind.__mro__
    )


def is_pandas(value: Any) -> bool:
    """Whether `value` is a Series or a DataFrame."""
    kind: type = type(value)
    return _is_pandas(kind)


def _has_labels(value: Any) -> bool:
    return is_pandas(value) or _KEY in getattr(value, "__dict__", ())


def _axes(value: Any) -> tuple[Indexes, ...]:
    if not _has_labels(value):
        return ()
    kept = vars(value).get(_KEY)
    return tuple((index,) for index in value.axes) if kept is None else kept.axes


def indexes_of(value: Any) -> tuple[Indexes, ...]:
    """The labels on each axis of pandas data, or of the point of an object made from some."""
    return _axes(value)


def _long_axes(value: Any) -> list[int]:
    return [at for at, axis in enumerate(_axes(value)) if not axis or len(axis[0]) != 1]


def _letters(value: Any, role: str, is_table: bool) -> dict[int, str]:
    """The letter of each labelled axis. A lone row or column serves as a vector."""
    count, long = len(_axes(value)), _long_axes(value)
    if role == POINT:
        role = "wx" if is_table and count == 2 else "x"
    if count == len(role):
        # Columns come first, as they are the ones that multiply x.
        return dict(reversed(list(enumerate(role))))
    return {long[0]: role} if len(role) == len(long) == 1 else {}


def _order(wanted: Any, given: Any, name: str, leader: str) -> Any:
    """The positions that put `given` in the order `wanted`; None if nothing is to be moved."""
    if len(wanted) != len(given) or wanted.equals(given):
        return None
    if wanted.is_unique and given.is_unique:
        order = given.get_indexer(wanted) if wanted.nlevels == given.nlevels else np.array([-1])
        return order if (order >= 0).all() else None
    if set(wanted) == set(given) and list(wanted) != list(given):
        raise InputError(
            f"{name} has the labels of {leader} in another order, and some repeat, so they cannot "
            "be matched. Make the labels unique, or pass .to_numpy() to go by position."
        )
    return None


def _reordered(value: Any, axis: int, order: Any, name: str, leader: str) -> Any:
    """A new pandas object, or a library object built anew, with one axis in this order."""
    if _KEY not in vars(value):
        return value.take(order, axis=axis)
    recipe = vars(value)[_KEY].recipe
    if recipe is None or getattr(value, "space", None) is not recipe.space:
        raise InputError(
            f"{name} has the labels of {leader} in another order, and has parts that cannot be "
            "reordered with them. Build both from data in one order, with .reindex()."
        )
    arguments = dict(recipe.arguments)
    for key, letters in recipe.letters.items():
        for at, letter in letters.items():
            if letter == recipe.point[axis]:
                arguments[key] = _reordered(arguments[key], at, order, name, leader)
    return recipe.build(**arguments)


def _is_uniform(value: Any) -> bool:
    """Whether `value` means the same in every order."""
    if isinstance(value, np.ndarray):
        return value.ndim < 2 and bool((value == value.ravel()[:1]).all())
    if isinstance(value, list | tuple):
        return all(isinstance(item, numbers.Number) and item == value[0] for item in value)
    return value is None or isinstance(value, numbers.Number) or type(value).__name__ == "Euclidean"


class _Alignment:
    """The arguments of one call, put in one order."""

    def __init__(self, arguments: Mapping[str, Any], roles: Mapping[str, str]) -> None:
        self.arguments = dict(arguments)
        given = {name: role for name, role in roles.items() if arguments.get(name) is not None}
        self.roles = {}
        for name, role in given.items():
            first, _, otherwise = role.partition(" or ")
            is_shared = any(first in other for key, other in given.items() if key != name)
            self.roles[name] = otherwise if otherwise and not is_shared else first
        self.is_table = any(
            role == POINT and len(_long_axes(arguments[name])) == 2
            for name, role in self.roles.items()
        )
        self.letters = {
            name: _letters(arguments[name], role, self.is_table)
            for name, role in self.roles.items()
        }
        self._known: dict[str, list[tuple[Any, str]]] = {}
        for name, letters in self.letters.items():
            for axis, letter in letters.items():
                self._follow(name, axis, letter)

    def _follow(self, name: str, axis: int, letter: str) -> None:
        known, value = self._known.setdefault(letter, []), self.arguments[name]
        own = _axes(value)[axis]
        pairs = [(wanted, given, leader) for wanted, leader in known for given in own]
        for wanted, given, leader in pairs:
            if (order := _order(wanted, given, name, leader)) is None:
                continue
            if leader == name and (bare := self._unlabelled(letter)):
                raise InputError(
                    f"{name} has its rows and its columns in different orders, and {bare[0]} has "
                    f"no labels to say which it follows. Reindex {name}, or label {bare[0]}."
                )
            value = self.arguments[name] = _reordered(value, axis, order, name, leader)
            own = _axes(value)[axis]
            if any(_order(a, b, name, by) is not None for a, by in known for b in own):
                raise InputError(
                    f"{name} matches two sets of labels that disagree on the order. "
                    "Give all the data the same labels."
                )
            break
        known += [(new, name) for new in own if not any(new.equals(old) for old, _ in known)]

    def _unlabelled(self, letter: str) -> list[str]:
        """The arguments that depend on the order along `letter`, and have no labels there."""
        return [
            name
            for name, role in self.roles.items()
            if letter in role.replace(POINT, "wx")
            and letter not in self.letters[name].values()
            and not _is_uniform(self.arguments[name])
        ]

    def mark(self, made: Any, build: Callable[..., Any] | None) -> None:
        """Leave the labels of the point on `made`, and its recipe if it can be reordered."""
        point = "wx" if self.is_table else "x"
        axes = tuple(tuple(index for index, _ in self._known.get(at, ())) for at in point)
        if not any(axes):
            return
        recipe = None
        if build is not None and not any(map(self._unlabelled, point)):
            # The caller may change the data later. Objects that hold no array are shared.
            kept = {
                name: copy.deepcopy(value) if hasattr(value, "__len__") else value
                for name, value in self.arguments.items()
            }
            recipe = _Recipe(build, kept, self.letters, point, getattr(made, "space", None))
        vars(made)[_KEY] = _Labelling(axes, recipe)


def labelled(**roles: str) -> Callable[[Builder], Builder]:
    """Align the arguments of a constructor, or of a function that makes an operator.

    Each role has a letter for each axis of that argument, and "x" is the axis of the point.
    In "r or *", the second role holds if no other argument that is given has an axis r.
    """

    def decorate(builder: Builder) -> Builder:
        signature, is_constructor = inspect.signature(builder), builder.__name__ == "__init__"

        @functools.wraps(builder)
        def build(*args: Any, **options: Any) -> Any:
            if not any(map(_has_labels, (*args, *options.values()))):
                return builder(*args, **options)
            given = dict(signature.bind(*args, **options).arguments)
            if is_constructor:
                made = given.pop("self")
                alignment, kind = _Alignment(given, roles), type(made)
                builder(made, **alignment.arguments)
                # A subclass may hold more than these arguments say.
                is_whole = kind.__init__ is build and kind.__module__.startswith("monotone.")
                alignment.mark(made, kind if is_whole else None)
                return None
            alignment = _Alignment(given, roles)
            made = builder(**alignment.arguments)
            if all(made is not value for value in given.values()):
                alignment.mark(made, None if "cls" in given else build)
            return made

        return cast(Builder, build)

    return decorate


def aligned_point(owner: Any, point: Any, name: str) -> Any:
    """`point` in the order of the labels from which `owner` was built."""
    if not (_has_labels(owner) and _has_labels(point)):
        return point
    pair = {"the problem": owner, name: point}
    return _Alignment(pair, dict.fromkeys(pair, POINT)).arguments[name]


def aligned_parts(owner: Any, parts: Iterable[Any], name: str) -> list[Any]:
    """Parts that act on one point, in one order, which `owner` then has too."""
    named = {f"{name}[{number}]": part for number, part in enumerate(parts)}
    if not any(map(_has_labels, named.values())):
        return list(named.values())
    alignment = _Alignment(named, dict.fromkeys(named, POINT))
    alignment.mark(owner, None)
    return list(alignment.arguments.values())


def inherit_labels(owner: Any, original: Any, vectors: Iterable[Any]) -> None:
    """Give `owner` the labels of the `original`; or if it has none, those of the new `vectors`."""
    aligned_parts(owner, [original] if _has_labels(original) else vectors, "replace")


def label_blocks(owner: Any, parts: Iterable[Any]) -> None:
    """Label a point that is made of blocks, one for each axis of each of the `parts`."""
    axes = [axis for part in parts for axis in _axes(part) or [()]]
    if axes and all(axes):
        first, *rest = (axis[0] for axis in axes)
        vars(owner)[_KEY] = _Labelling(((first.append(rest),),))


def share_space(owner: Any, space: Any) -> None:
    """Give `owner`, which is being moved to `space`, its labels; refuse another order."""
    if _has_labels(space):
        if _has_labels(owner):  # it is a copy that already exists, and cannot be built anew
            vars(owner)[_KEY] = _Labelling(_axes(owner))
        pair = {"space": space, str(owner): owner}
        _Alignment(pair, dict.fromkeys(pair, POINT)).mark(owner, None)
