"""The library's exceptions and warnings."""

from __future__ import annotations

import importlib
from typing import Any

from monotone.printing import printable


class MonotoneError(Exception):
    """Base of the library's own exceptions.

    An error that ends a run carries the best :class:`~monotone.Result` so far as ``result``.
    """

    result: Any = None

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return printable(super().__repr__())


class InputError(MonotoneError, ValueError):
    """An argument cannot be used. The message names it, the cause and the remedy."""


class UnsupportedError(InputError):
    """An object lacks something that was asked of it, such as a resolvent in a given space."""


class NoTransposeError(UnsupportedError, NotImplementedError):
    """A matrix-free operator has no adjoint, and none can be worked out."""


class NonFiniteError(InputError):
    """An array, or the output of a user's function, holds NaN or infinity."""


class VerificationError(MonotoneError):
    """A triple failed the σ-criterion, or a declared constant was contradicted."""


class NotMonotoneError(VerificationError):
    """Two triples, kept as ``pair``, contradict the monotonicity of the operator."""

    pair: Any = None
    #: The difference of their points, along which the operator falls.
    direction: Any = None
    #: If a constraint is not convex, two points between which it lies above its chord.
    points: Any = None


class OracleError(VerificationError):
    """An oracle gave a point for some `costs`, and at another time one that costs less."""

    costs: Any = None
    #: The point that it gave, and the better one.
    points: Any = None


class NotDifferentiableError(MonotoneError):
    """A solution is not unique, or has a kink, so there is no derivative to give."""


class CertificateFileError(MonotoneError, ValueError):
    """A file is not a whole, unchanged certificate that this release can read."""


class MissingExtraError(MonotoneError, ImportError):
    """An optional dependency is not installed."""


class NotMonotoneWarning(UserWarning):
    """The operator was seen not to be monotone; claims that need monotonicity were dropped."""

    pair: Any = None
    #: The difference of their points, along which the operator falls.
    direction: Any = None

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return printable(super().__repr__())


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"This feature needs {package}, which is not installed. Run "
            f'`pip install {package}`, or `pip install ".[{extra}]"` in a clone of monotone.'
        ) from error
