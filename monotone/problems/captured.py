"""Catch a condition that uses labelled data by position, when they are in another order.

Arithmetic is put right by ``OrderedArray``, but ``table @ x`` or ``table.to_numpy()`` give it no
say. So the condition is tried once with the data that it refers to in the model's order.
"""

from __future__ import annotations

import contextlib
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

from monotone.problems.tables import in_order


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _global_names(inner)


def with_ordered_data(
    function: Callable[..., Any], indexes: tuple[Any, ...]
) -> tuple[Callable[..., Any], list[str]]:
    """A copy of the function whose own pandas data follow `indexes`, and the names of those moved.

    Data that it reaches through other functions or objects are not seen.
    """
    moved: list[str] = []

    def ordered(name: str, value: Any) -> Any:
        if (new := in_order(value, indexes)) is not value:
            moved.append(name)
        return new

    def ordered_cell(name: str, cell: types.CellType) -> types.CellType:
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            return types.CellType(ordered(name, cell.cell_contents))
        return cell

    if isinstance(function, functools.partial):
        inner, moved = with_ordered_data(function.func, indexes)
        leading = [ordered("an argument of the partial", value) for value in function.args]
        keywords = {name: ordered(name, value) for name, value in function.keywords.items()}
        return functools.partial(inner, *leading, **keywords), moved
    if not isinstance(function, types.FunctionType):
        return function, moved
    code, scope, defaults = function.__code__, function.__globals__, function.__defaults__ or ()
    used = {name: ordered(name, scope[name]) for name in _global_names(code) if name in scope}
    with_default = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
    copy = types.FunctionType(
        code,
        scope | used,
        argdefs=tuple(map(ordered, with_default, defaults)),
        closure=tuple(map(ordered_cell, code.co_freevars, function.__closure__ or ())),
    )
    keywords = function.__kwdefaults__ or {}
    copy.__kwdefaults__ = {name: ordered(name, value) for name, value in keywords.items()}
    return copy, moved
