"""The truncated normal distribution, with moments that hold far in the tails."""

import numpy as np

from . import Array

_FALL = 30  # in the log density, beyond which it is negligible
_NODES = 40


class TruncatedNormal:
    """Like a frozen `scipy.stats.truncnorm`, but with bounds in the variable's units.

    SciPy's formulas for the moments cancel far from the mean, so here they come from
    quadrature over the part of the interval where the density is not negligible.
    """

    def __init__(
        self, mean: Array, sd: Array, lower: Array | float, upper: Array | float
    ) -> None:
        from scipy.stats import truncnorm

        self._peak = np.clip(mean, lower, upper)
        self._sd = sd
        self._slope = (self._peak - mean) / sd
        self._ends = (lower - self._peak) / sd, (upper - self._peak) / sd
        frozen = truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
        self.pdf, self.cdf = frozen.pdf, frozen.cdf
        self.ppf, self.rvs = frozen.ppf, frozen.rvs

    def mean(self) -> Array:
        """The mean of each distribution."""
        return self._peak + self._sd * self._moments()[0]

    def var(self) -> Array:
        """The variance of each distribution."""
        first, second = self._moments()
        return self._sd**2 * (second - first**2)

    def _moments(self) -> Array:
        """The first two moments about the peak, in standard deviations."""
        reach = 2 * _FALL / (np.sqrt(self._slope**2 + 2 * _FALL) + np.abs(self._slope))
        low, high = np.maximum(self._ends[0], -reach), np.minimum(self._ends[1], reach)
        sums = np.zeros((3, *np.shape(low)))
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            u = low + (high - low) * (node + 1) / 2
            mass = weight * np.exp(-u * (self._slope + u / 2))
            sums += [mass, mass * u, mass * u**2]
        return sums[1:] / sums[0]
