"""What :meth:`Certificate.verify` returns."""

from __future__ import annotations

import decimal
import html
from collections.abc import Iterable, Sequence
from typing import final

import attrs

from monotone.printing import console_safe, printable


@console_safe
@final
@attrs.frozen
class Claim:
    """One statement, and whether it held."""

    #: A fixed key, such as ``"residual"`` or ``"duality_gap"``.
    name: str
    holds: bool
    statement: str = attrs.field(converter=printable)
    #: The number that the claim is about, as computed again.
    value: float | None = None
    #: The room left between that number and its limit; negative if the claim fails.
    slack: float | None = None


@console_safe
@final
@attrs.frozen(repr=False)
class Report:
    """The claims of a certificate. It is truthy only if all hold; ``report[name]`` gives one."""

    problem: str
    claims: tuple[Claim, ...]
    #: What no check can settle, and the claims still rest on.
    assumptions: tuple[str, ...] = ()
    #: δ: the claims are about a point ŷ that is at most this far from the stored y.
    displacement: float | None = None

    def __bool__(self) -> bool:
        return bool(self.claims) and all(claim.holds for claim in self.claims)

    def __contains__(self, name: object) -> bool:
        return any(claim.name == name for claim in self.claims)

    def __getitem__(self, name: str) -> Claim:
        for claim in self.claims:
            if claim.name == name:
                return claim
        raise KeyError(f"No claim {name!r}; this report has {[c.name for c in self.claims]}.")

    def _title(self) -> str:
        return f"Certificate {'verified' if self else 'REJECTED'} for 0 ∈ {self.problem}"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (
                "holds" if claim.holds else "FAILS",
                claim.statement + ("" if claim.slack is None else f" (slack {claim.slack:.2g})"),
            )
            for claim in self.claims
        ]
        return rows + [("assumes", assumption) for assumption in self.assumptions]

    def __repr__(self) -> str:
        return as_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._rows())


def above(bound: float) -> str:
    """An upper bound to three digits, rounded up so that the text is true as well."""
    return _rounded(bound, 3, decimal.ROUND_CEILING)


def below(bound: float, digits: int = 3) -> str:
    """A lower bound, rounded down."""
    return _rounded(bound, digits, decimal.ROUND_FLOOR)


def two_digits(bound: float) -> float:
    """A lower bound as a round number."""
    return min(float(below(bound, 2)), bound)


def _rounded(number: float, digits: int, way: str) -> str:
    if number == 0:
        return "0"
    short = decimal.Context(prec=digits, rounding=way).create_decimal(repr(float(number)))
    return f"{float(short):.{digits}g}"


def as_text(title: str, rows: Sequence[tuple[str, str]]) -> str:
    """A title over aligned rows."""
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def as_html(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """The same as a notebook table. Users' names appear in it, so all text is escaped."""
    cell = '<td style="text-align:left">{}</td>'.format
    body = "".join(f"<tr>{cell(html.escape(a))}{cell(html.escape(b))}</tr>" for a, b in rows)
    return f"<div><strong>{html.escape(title)}</strong><table>{body}</table></div>"
