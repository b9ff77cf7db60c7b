"""The average of a conditional distribution over a sampler's draws."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..inputs.rows import generator
from ..numerics import Array
from ..numerics.quantiles import tails


class RaoBlackwell:
    """A Rao-Blackwellised estimate of a distribution: (1) of Gelfand et al. (1990).

    `Draws.marginal` and `Draws.predictive` return one.

    Parameters
    ----------
    components : frozen scipy.stats distribution
        With one set of parameters for each draw. They have equal weights.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association*, 85, 972–985.

    Examples
    --------
    >>> from scipy import stats
    >>> import hierbayes as hb
    >>> mixture = hb.RaoBlackwell(stats.norm([-1.0, 1.0], 1.0))
    >>> print(f"{mixture.cdf(0):.2f} {mixture.std() ** 2:.2f}")
    0.50 2.00
    """

    def __init__(self, components: Any) -> None:
        self.components = components

    def __repr__(self) -> str:
        lower, median, upper = self.ppf([0.025, 0.5, 0.975])
        n = 3 + int(np.log10(1 + abs(median) / (upper - lower)))
        return f"Median {median:.{n}g}, 95% interval {lower:.{n}g} to {upper:.{n}g}"

    def pdf(self, x: ArrayLike) -> Any:
        """The density at each point of ``x``."""
        return _at_each(x, lambda point: np.mean(self.components.pdf(point)))

    def cdf(self, x: ArrayLike) -> Any:
        """The probability below each point of ``x``."""
        return _at_each(x, lambda point: np.mean(self.components.cdf(point)))

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile at each probability in ``q``."""
        return _at_each(q, self._quantile)

    def interval(self, level: float = 0.95) -> Array:
        """The ends of the central interval that has probability ``level``."""
        return self.ppf(tails(level))

    def mean(self) -> float:
        """The average of the components' means."""
        return float(np.mean(self.components.mean()))

    def std(self) -> float:
        """The standard deviation, from the variances within and between components."""
        means, variances = self.components.mean(), self.components.var()
        if not np.isfinite(variances).all():
            return np.inf
        return float(np.sqrt(np.mean(variances) + np.var(means)))

    def rvs(self, seed: int | np.random.Generator | None = None) -> Array:
        """One random value from each component."""
        return self.components.rvs(random_state=generator(seed))

    def _quantile(self, q: float) -> float:
        if not 0 < q < 1:
            raise ValueError(f"A probability must lie between 0 and 1, not {q}.")
        each = self.components.ppf(q)
        lower, upper = np.min(each), np.max(each)
        if self.cdf(lower) >= q or self.cdf(upper) <= q:
            return lower  # the components agree, to rounding error
        width = np.median(each) - lower or upper - lower
        return brentq(lambda x: self.cdf(x) - q, lower, upper, xtol=1e-9 * width)


def _at_each(points: ArrayLike, function: Any) -> Any:
    """One point at a time, so that memory does not grow with points times draws."""
    x = np.asarray(points, dtype=float)
    return np.reshape([function(point) for point in x.flat], x.shape)[()]
