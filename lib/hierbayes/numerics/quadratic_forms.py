"""The density of a quadratic function of normal variables, far tails included.

The moment generating function is inverted along a contour through its saddlepoint.
The integrand is largest there and does not oscillate, so the result keeps its
relative accuracy however small the density is.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ..errors import ConvergenceError
from . import Array

_NEGLIGIBLE = -32.0  # log size of the integrand at which the contour is cut
_TOO_LARGE = 8.0  # and at which its terms would cancel
_AGREEMENT = 1e-7  # between a rule and one with half its nodes
# Spacing and length of the trapezoid rule, in the order they are tried.
_RULES = ((0.08, 6.0), (0.04, 40.0), (0.004, 40.0))


def quadratic_log_density(x: float, linear: Array, quadratic: Array) -> float:
    """Log density at ``x`` of ``linear @ z + z @ quadratic @ z / 2``, z ~ N(0, I).

    The symmetric matrix ``quadratic`` may be indefinite, singular or zero. Outside
    the range of the function the result is minus infinity.

    Examples
    --------
    The squared length of two standard normals is exponential with mean 2.

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> value = hb.laplace.quadratic_log_density(3.0, np.zeros(2), 2 * np.eye(2))
    >>> print(f"{value:.4f} {np.log(0.5) - 1.5:.4f}")
    -2.1931 -2.1931
    """
    gamma, axes = np.linalg.eigh(quadratic)
    beta = axes.T @ linear
    unit = float(np.sqrt(beta @ beta + gamma @ gamma / 2))
    x, gamma = x / unit, gamma / unit
    beta2 = (beta / unit) ** 2

    saddle = _saddlepoint(x, beta2, gamma)
    if saddle is None:
        return -np.inf
    # Tilting by exp(saddle * value) gives another such function, whose mean is x.
    room = 1 - saddle * gamma
    log_tilt = np.sum(saddle**2 * beta2 / room - np.log(room)) / 2 - saddle * x
    gamma = gamma / room
    beta2 = beta2 / room**3
    spread = np.sqrt(beta2.sum() + gamma @ gamma / 2)
    at_mean = _density_at_mean(beta2 / spread**2, gamma / spread)
    return float(log_tilt + np.log(at_mean / (spread * unit)))


def _saddlepoint(x: float, beta2: Array, gamma: Array) -> float | None:
    """Where the cumulant generating function has slope ``x``, if it ever does."""

    def excess(s: float) -> float:
        room = 1 - s * gamma
        return float(np.sum((gamma + s * beta2 * (1 + room) / room) / room) / 2 - x)

    side = 1.0 if excess(0.0) < 0 else -1.0
    steepest = (side * gamma).max()
    pole = 1 / steepest if steepest > 1e-100 else np.inf
    near, far = 0.0, min(1.0, pole / 2)
    while side * excess(side * far) < 0:
        near, far = far, min(4 * far, (far + 3 * pole) / 4)
        if far > 1e30 or far >= pole * (1 - 1e-15):
            return None
    return brentq(excess, side * near, side * far, xtol=1e-14, rtol=1e-15)


def _density_at_mean(beta2: Array, gamma: Array) -> float:
    """The inversion integral, for a function with variance 1."""
    # With few terms the integrand dies slowly on a vertical line, but exponentially
    # on a hyperbola that leans the right way. Leaning the wrong way, it grows.
    for spacing, length in _RULES:
        u = np.arange(0, length, spacing)
        for lean in (0.0, 0.5, -0.5):
            s = (1j * np.sinh(u) + lean * (np.cosh(u) - 1))[:, None] / 2
            room = 1 - s * gamma
            terms = (s**2 * beta2 / room - np.log(room) - s * gamma).sum(axis=1) / 2
            terms += np.log((np.cosh(u) - 1j * lean * np.sinh(u)) / 2)
            end = np.argmax(terms.real < _NEGLIGIBLE)
            if end == 0 or terms.real[:end].max() > _TOO_LARGE:
                continue
            values = np.exp(terms[:end]).real
            fine = values.sum() - values[0] / 2
            coarse = 2 * values[::2].sum() - values[0]
            if abs(fine - coarse) < _AGREEMENT * fine:
                return float(fine * spacing / np.pi)
    raise ConvergenceError("The density of a quadratic form did not converge.")
