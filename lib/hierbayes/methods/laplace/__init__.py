"""Laplace's method for any smooth posterior, given as plain Python functions.

A log posterior takes a vector of parameters and returns a number, up to a constant.
Outside the support it may return minus infinity or NaN. Derivatives are numerical
unless a `Smooth` supplies them. The posterior should have one dominant peak: the
search climbs from ``start`` and does not look for others.
"""

from .densities import Gap, Marginal, density, marginal
from .integrals import expectation, log_integral, predictive, variance
from .peak import Peak, mode
from .smooth import Smooth, UndefinedError

__all__ = [
    "Gap",
    "Marginal",
    "Peak",
    "Smooth",
    "UndefinedError",
    "density",
    "expectation",
    "log_integral",
    "marginal",
    "mode",
    "predictive",
    "variance",
]
