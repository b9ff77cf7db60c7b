"""Quantiles of many distributions at once, from their distribution functions."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..distributions import Distribution
from ..errors import ConvergenceError
from . import Array

_TOLERANCE = 1e-7  # in standard deviations


def tails(level: float) -> Array:
    """The probabilities below the two ends of a central interval."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(
            f"level must lie between 0 and 1, such as 0.95; got {level!r}."
        )
    return np.array([1 - level, 1 + level]) / 2


def solve_quantiles(
    cdf: Callable[[Array, NDArray[np.intp]], Array],
    p: Array,
    mean: Array,
    sd: Array,
    family: type[Distribution],
) -> Array:
    """The ``p`` quantiles of distributions that have the support of ``family``.

    ``cdf(x, which)`` evaluates those numbered ``which``. On the family's unbounded
    scale a normal score is nearly a straight line, so secant steps from the normal
    quantile need half the evaluations of SciPy's bracketing solvers, whose set-up
    alone takes longer than a small fit.
    """
    there, back = family.link
    inside = np.nextafter(family.support, family.support[::-1])
    # Cantelli's inequality brackets a quantile of any distribution.
    odds = np.sqrt(p / (1 - p))
    bracket = [mean - 1.1 * sd / odds, mean + 1.1 * sd * odds]
    low, high = there(np.clip(bracket, *inside))
    centre, target = there(mean), special.ndtri(p)
    inwards = mean + sd * np.where(centre > 0, -1, 1)
    spread = np.ptp(there(np.clip([mean, inwards], *inside)), axis=0)

    x = np.clip(centre + target * spread, low, high)
    previous, previous_gap = x - spread, np.full(len(p), np.inf)
    todo = np.arange(len(p))
    for attempt in range(200):
        here = x[todo]
        reached = np.clip(cdf(back(here), todo), 1e-30, 1 - 2.0**-53)
        gap = special.ndtri(reached) - target[todo]
        if np.isnan(gap).any():
            break
        low[todo] = a = np.where(gap < 0, here, low[todo])
        high[todo] = b = np.where(gap > 0, here, high[todo])
        with np.errstate(all="ignore"):
            run = (here - previous[todo]) / (gap - previous_gap[todo])
            step = here - gap * (run if attempt else spread)
        useful = (a < step) & (step < b) & (abs(gap) < 0.8 * abs(previous_gap[todo]))
        narrowest = np.maximum(_TOLERANCE * spread[todo], 4 * np.spacing(abs(here)))
        done = (abs(gap) < _TOLERANCE) | (b - a <= narrowest)
        previous[todo], previous_gap[todo] = here, gap
        x[todo] = np.where(done, here, np.where(useful, step, (a + b) / 2))
        todo = todo[~done]
        if not len(todo):
            return back(x)
    raise ConvergenceError("The search for a posterior quantile did not converge.")


def weighted_quantiles(x: Array, weights: Array, p: Array) -> Array:
    """Quantiles of values that have these weights."""
    # Values that differ only by rounding must count as one step of the staircase.
    low, width = x.min(), np.ptp(x) or 1.0
    levels, which = np.unique(np.round((x - low) / width, 13), return_inverse=True)
    mass = np.bincount(which, weights / weights.sum())
    return low + width * np.interp(p, np.cumsum(mass) - mass / 2, levels)
