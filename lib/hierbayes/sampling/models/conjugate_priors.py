"""Conjugate priors for the Gibbs models."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ...errors import ImproperPosteriorError
from ...numerics import Array

Pair = tuple[float, float]
_ROUNDING = 2e-15  # a residual's share of y that may be no more than rounding error
VAGUE = 1e4  # a default normal prior's variance, over the variance of the data


def _pair(name: str, given: Any, form: str) -> Pair:
    try:
        first, second = map(float, given)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be two numbers, {form}.") from None
    return first, second


def scale_of(variance: float, name: str) -> float:
    """``variance``, if a default for the prior ``name`` can be scaled by it."""
    if not 0 < variance < math.inf:
        cause = "do not vary" if variance == 0 else "are too large to square"
        raise ValueError(
            f"The observations {cause}, so they give no scale for a default {name}."
        )
    return float(variance)


def normal_prior(name: str, given: Any, centre: float, variance: float) -> Pair:
    """A checked (mean, variance), or by default one far wider than the data."""
    if given is None:
        return float(centre), VAGUE * scale_of(variance, name)
    mean, spread = _pair(name, given, "(mean, variance)")
    if not (math.isfinite(mean) and spread > 0):
        raise ValueError(f"{name} needs a finite mean and a positive variance.")
    return mean, spread


def variance_prior(name: str, given: Any, guess: float, least: float = 0) -> Pair:
    """A checked (a, b) of IG(a, b), or by default IG(1/2, guess/2)."""
    if given is None:
        return 0.5, scale_of(guess, name) / 2
    a, b = _pair(name, given, "(a, b) of an inverse gamma distribution")
    if not (least <= a < math.inf and 0 <= b < math.inf):
        raise ValueError(f"{name} needs finite a >= {least} and b >= 0, not {given}.")
    return a, b


def improper(cause: str, name: str, letter: str = "b") -> ImproperPosteriorError:
    """The error for a prior that the data cannot make proper."""
    return ImproperPosteriorError(
        f"The posterior is improper: {cause}. Give {name} a positive {letter}, or "
        "leave it at its default."
    )


def sum_of_squares(residuals: Array, y: Array) -> float:
    """The sum of squared residuals, or 0 if they are only the rounding error of y."""
    if not np.abs(residuals).max(initial=0) > _ROUNDING * np.abs(y).max(initial=0):
        return 0.0
    return float(residuals @ residuals)


def scatter(rng: Generator, variance: Any, shape: Any) -> Array:
    """Starting values for a variance, mostly within a factor of 7 of ``variance``."""
    return variance * np.exp(rng.standard_normal(shape))


def normal_in_words(mean: float, variance: float) -> str:
    sd = math.sqrt(variance)
    return "flat" if math.isinf(sd) else f"normal(mean {mean:.4g}, SD {sd:.4g})"


def variance_in_words(a: float, b: float) -> str:
    return f"inverse gamma({a:.4g}, {b:.4g})"
