"""Quantiles of many distributions at once, from their distribution functions."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..distributions import Distribution
from ..errors import ConvergenceError
from . import Array

EXACT = 1e-7  # in standard deviations
_NUDGE = 0.01  # a change in a normal score, to carry a slope from one scale to another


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
    tolerance: float = EXACT,
    rough: Array | None = None,
) -> Array:
    """The ``p`` quantiles of distributions that have the support of ``family``.

    ``cdf(x, which)`` evaluates those numbered ``which``. On the family's unbounded
    scale a normal score is nearly a straight line, so secant steps from the normal
    quantile need half the evaluations of SciPy's bracketing solvers, whose set-up
    alone takes longer than a small fit.

    The result has a row of quantiles, and a row of their slopes in the normal score of
    ``p``. Such a result for nearly the same distributions may be given as ``rough``.
    """
    there, back = family.link
    inside = np.nextafter(family.support, family.support[::-1])
    # Cantelli's inequality brackets a quantile of any distribution.
    odds = np.sqrt(p / (1 - p))
    bracket = [mean - 1.1 * sd / odds, mean + 1.1 * sd * odds]
    low, high = there(np.clip(bracket, *inside))
    centre = there(mean)
    target = special.ndtri(p)
    inwards = mean + sd * np.where(centre > 0, -1, 1)
    spread = np.ptp(there(np.clip([mean, inwards], *inside)), axis=0)

    x = np.clip(centre + target * spread, low, high)
    slope = spread.copy()
    doubt = 1.0  # the slope's relative error
    if rough is not None:
        x, ahead = there(np.clip([rough[0], rough[0] + _NUDGE * rough[1]], *inside))
        slope = (ahead - x) / _NUDGE
        doubt = 0.1
    previous = x.copy()
    previous_gap = np.full(len(p), np.inf)
    todo = np.arange(len(p))
    for attempt in range(200):
        here = x[todo]
        reached = np.clip(cdf(back(here), todo), 1e-30, 1 - 2.0**-53)
        gap = special.ndtri(reached) - target[todo]
        if np.isnan(gap).any():
            break
        low[todo] = a = np.where(gap < 0, here, low[todo])
        high[todo] = b = np.where(gap > 0, here, high[todo])
        if attempt:
            with np.errstate(all="ignore"):
                slope[todo] = (here - previous[todo]) / (gap - previous_gap[todo])
        with np.errstate(invalid="ignore"):
            step = here - gap * slope[todo]
        last_gap = abs(previous_gap[todo])
        useful = (a < step) & (step < b) & (abs(gap) < 0.8 * last_gap)
        narrowest = np.maximum(EXACT * spread[todo], 4 * np.spacing(abs(here)))
        arrived = (abs(gap) < EXACT) | (b - a <= narrowest)
        # A secant step leaves an error of less than the product of its two gaps.
        near = useful & (abs(gap) * (last_gap if attempt else doubt) < tolerance)
        previous[todo] = here
        previous_gap[todo] = gap
        x[todo] = np.where(arrived, here, np.where(useful, step, (a + b) / 2))
        todo = todo[~(arrived | near)]
        if not len(todo):
            ahead = x + _NUDGE * np.clip(np.nan_to_num(slope), 0, 100 * spread)
            return np.array([back(x), (back(ahead) - back(x)) / _NUDGE])
    raise ConvergenceError("The search for a posterior quantile did not converge.")


def weighted_quantiles(x: Array, weights: Array, p: Array) -> Array:
    """Quantiles of values that have these weights."""
    # Values that differ only by rounding must count as one step of the staircase.
    low = x.min()
    width = np.ptp(x) or 1.0
    levels, which = np.unique(np.round((x - low) / width, 13), return_inverse=True)
    mass = np.bincount(which, weights / weights.sum())
    return low + width * np.interp(p, np.cumsum(mass) - mass / 2, levels)
