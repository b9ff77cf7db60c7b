"""Distributions of a unit's parameter, given the hyperparameters.

Each holds arrays of parameters, usually shaped (value of the hyperparameters, unit),
and is indexed like them. A model of your own names `Normal`, `Beta` or `Gamma` as its
``family``, and its intervals then come from that distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from scipy import special

from .numerics import Array

__all__ = ["Beta", "Gamma", "Normal"]

_TINY = np.finfo(float).tiny
_LARGE_SHAPE = 1000  # from which the cube-root approximation is within 0.00001
LAST_GAP = 2.0**-53  # between 1 and the greatest float below it


class Distribution:
    """What the methods need of a distribution. Subclasses are dataclasses of arrays."""

    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    # A scale with no bounds, and the way back from it.
    link: ClassVar[tuple[Callable, Callable]] = (np.positive, np.positive)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(array[index] for array in vars(self).values()))

    @classmethod
    def matching(cls, mean: Array, variance: Array) -> "Distribution":
        """The member of the family with this mean and variance."""
        raise NotImplementedError

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance."""
        raise NotImplementedError

    def cdf(self, x: Array) -> Array:
        """The distribution function, for a scalar parameter."""
        raise NotImplementedError

    def ppf(self, u: Any) -> Array:
        """The parameter as a function of uniform variates, one for each component."""
        raise NotImplementedError

    def log_kernel(self, theta: Array) -> Array:
        """The log density, up to a constant."""
        raise NotImplementedError

    def rvs(self, rng: Generator) -> Array:
        """One random value for each set of parameters."""
        return self.ppf(rng.random(self.moments()[0].shape))

    def marginals(self) -> "Distribution":
        """The components of every unit as scalars, side by side on the second axis."""
        return self


@dataclass(frozen=True)
class Normal(Distribution):
    """For a parameter on the whole line.

    Examples
    --------
    >>> import hierbayes as hb
    >>> print(hb.distributions.Normal.matching(1.0, 4.0).ppf(0.975).round(2))
    4.92
    """

    mean: Array
    sd: Array

    @classmethod
    def matching(cls, mean: Array, variance: Array) -> Self:
        return cls(mean, np.sqrt(variance))

    def moments(self) -> tuple[Array, Array]:
        return self.mean, self.sd**2

    def cdf(self, x: Array) -> Array:
        return special.ndtr((x - self.mean) / self.sd)

    def ppf(self, u: Any) -> Array:
        return self.mean + self.sd * special.ndtri(u)

    def log_kernel(self, theta: Array) -> Array:
        return -0.5 * ((theta - self.mean) / self.sd) ** 2


@dataclass(frozen=True)
class Beta(Distribution):
    """For a probability.

    Examples
    --------
    >>> import hierbayes as hb
    >>> print(hb.distributions.Beta.matching(0.5, 1 / 12).ppf(0.975).round(3))
    0.975
    """

    a: Array
    b: Array
    support = (0.0, 1.0)
    link = (special.logit, special.expit)

    @classmethod
    def matching(cls, mean: Array, variance: Array) -> Self:
        # An approximate variance can exceed the most that a probability can have.
        size = np.maximum(mean * (1 - mean) / variance - 1, 1e-6)
        return cls(size * mean, size * (1 - mean))

    def moments(self) -> tuple[Array, Array]:
        size = self.a + self.b
        return self.a / size, self.a * self.b / (size**2 * (size + 1))

    def cdf(self, x: Array) -> Array:
        # SciPy's continued fraction crawls at large shapes. There the cube root of a
        # gamma variate is normal, which gives Paulson's approximation.
        a, b, x = np.broadcast_arrays(self.a, self.b, x)
        large = np.minimum(a, b) > _LARGE_SHAPE
        found = np.asarray(special.betainc(a, b, np.where(large, 0.0, x)))
        a, b, x = a[large], b[large], x[large]
        first = np.cbrt(x / a)
        second = np.cbrt((1 - x) / b)
        gap = first * (1 - 1 / (9 * b)) - second * (1 - 1 / (9 * a))
        found[large] = special.ndtr(3 * gap / np.sqrt(first**2 / b + second**2 / a))
        return found

    def ppf(self, u: Any) -> Array:
        return np.clip(special.betaincinv(self.a, self.b, u), _TINY, 1 - LAST_GAP)

    def log_kernel(self, theta: Array) -> Array:
        return (self.a - 1) * np.log(theta) + (self.b - 1) * np.log1p(-theta)

    def rvs(self, rng: Generator) -> Array:
        return rng.beta(self.a, self.b)

    def overshoot(self, u: Any) -> Array:
        """How far the logit of each quantile lies above that of the most `ppf` can give.

        So near 1 the density is a power of ``1 - theta``, and the logit is exponential.
        It stops where the logit of the least that `ppf` can give would, if mirrored.
        """
        log_chance = (
            self.b * np.log(LAST_GAP) - np.log(self.b) - special.betaln(self.a, self.b)
        )
        return np.clip(
            (log_chance - np.log1p(-u)) / self.b, 0, np.log(LAST_GAP / _TINY)
        )


@dataclass(frozen=True)
class Gamma(Distribution):
    """For a rate, or another positive parameter.

    Examples
    --------
    >>> import hierbayes as hb
    >>> print(hb.distributions.Gamma.matching(1.0, 1.0).ppf(0.5).round(3))
    0.693
    """

    shape: Array
    rate: Array
    support = (0.0, np.inf)
    link = (np.log, np.exp)

    @classmethod
    def matching(cls, mean: Array, variance: Array) -> Self:
        return cls(mean**2 / variance, mean / variance)

    def moments(self) -> tuple[Array, Array]:
        return self.shape / self.rate, self.shape / self.rate**2

    def cdf(self, x: Array) -> Array:
        # At large shapes SciPy is slow, and the cube root normal (Wilson and Hilferty).
        shape, scaled = np.broadcast_arrays(self.shape, self.rate * x)
        large = shape > _LARGE_SHAPE
        found = np.asarray(special.gammainc(shape, np.where(large, 0.0, scaled)))
        shape = shape[large]
        gap = np.cbrt(scaled[large] / shape) - 1 + 1 / (9 * shape)
        found[large] = special.ndtr(3 * gap * np.sqrt(shape))
        return found

    def ppf(self, u: Any) -> Array:
        return np.maximum(special.gammaincinv(self.shape, u) / self.rate, _TINY)

    def log_kernel(self, theta: Array) -> Array:
        return (self.shape - 1) * np.log(theta) - self.rate * theta

    def rvs(self, rng: Generator) -> Array:
        return rng.gamma(self.shape, 1 / self.rate)


@dataclass(frozen=True)
class Dirichlet(Distribution):
    """For a vector of probabilities, held on the last axis."""

    alpha: Array

    def moments(self) -> tuple[Array, Array]:
        return Beta(self.alpha, self._rest()).moments()

    def _rest(self) -> Array:
        return self.alpha @ (1 - np.eye(self.alpha.shape[-1]))

    def ppf(self, u: Any) -> Array:
        gammas = np.maximum(special.gammaincinv(self.alpha, u), 1e-100)
        return gammas / gammas.sum(axis=-1, keepdims=True)

    def log_kernel(self, theta: Array) -> Array:
        return np.sum((self.alpha - 1) * np.log(theta), axis=-1)

    def rvs(self, rng: Generator) -> Array:
        # In logs, since a gamma variate with a tiny shape underflows.
        logs = np.log(rng.standard_gamma(self.alpha + 1))
        logs -= rng.standard_exponential(self.alpha.shape) / self.alpha
        return special.softmax(logs, axis=-1)

    def marginals(self) -> Beta:
        size = len(self.alpha)
        return Beta(self.alpha.reshape(size, -1), self._rest().reshape(size, -1))


@dataclass(frozen=True)
class MultiNormal(Distribution):
    """For a vector on the whole space, held on the last axis."""

    mean: Array
    covariance: Array

    def moments(self) -> tuple[Array, Array]:
        return self.mean, np.diagonal(self.covariance, axis1=-2, axis2=-1)

    def ppf(self, u: Any) -> Array:
        # A symmetric root of the correlations is smooth, and survives singularity.
        sd = np.sqrt(self.moments()[1])
        correlation = self.covariance / sd[..., None] / sd[..., None, :]
        values, axes = np.linalg.eigh(correlation)
        root = (axes * np.sqrt(np.abs(values))[..., None, :]) @ axes.swapaxes(-1, -2)
        return self.mean + sd * np.einsum("...ab,...b->...a", root, special.ndtri(u))

    def log_kernel(self, theta: Array) -> Array:
        gap = theta - self.mean
        precision = np.linalg.inv(self.covariance)
        return -0.5 * np.einsum("...a,...ab,...b->...", gap, precision, gap)

    def marginals(self) -> Normal:
        size = len(self.mean)
        return Normal.matching(*(x.reshape(size, -1) for x in self.moments()))
