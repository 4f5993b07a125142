"""How positive a symmetric form surely is."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg as la

from monotone.arrays import EPS, Array


def sure_modulus(form: Array, gram: Array | None, rounding: Array) -> float:
    """A μ ≥ 0 with form ⪰ μ·gram, even if each entry of the dense `form` is off by `rounding`.

    A `gram` of None is the identity.
    """
    if gram is None:
        values = la.eigvalsh(form)
        return max(float(values[0] - _slack(values) - _norm(rounding)), 0.0)
    # On a unit diagonal, a weight that is merely small costs no digits.
    scale = np.outer(*[1 / np.sqrt(gram.diagonal())] * 2)
    form, gram = form * scale, gram * scale
    guess = float(la.eigvalsh(form, gram)[0])
    metric, rest = la.eigvalsh(gram), la.eigvalsh(form - guess * gram)
    blur = rounding * scale + 4 * EPS * (abs(form) + abs(guess * gram))
    shortfall = max(_slack(rest) + _norm(blur) - float(rest[0]), 0.0)
    least = float(metric[0]) - _slack(metric)
    return max(guess - shortfall / least, 0.0) if least > 0 else 0.0


def _slack(values: Array) -> float:
    """More than the error of a symmetric eigensolver that gave these values."""
    return 8 * values.size * EPS * float(abs(values).max())


def _norm(sizes: Array) -> float:
    """A bound on the spectral norm of any matrix whose entries are no larger than these."""
    return math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())
