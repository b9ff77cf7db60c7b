"""Successes out of trials, with logits from a normal population."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ...distributions import Beta, Distribution, Normal
from ...errors import own_name
from ...numerics import Array
from ...numerics.compiled import elementwise
from ...numerics.quantiles import solve_quantiles
from . import logit_normal_kernels as kernels
from .binomial import BinomialModel
from .built_in import no_spread
from .declaration import ANY, POSITIVE, Declaration, Derived, Parameter
from .stacks import stacked

_TAU_SCALE = 2.5  # of the default prior


class LogitNormal(BinomialModel):
    """Binomial counts with ``logit(theta[i]) ~ N(mu, tau2)``.

    This is the nonconjugate model of Kass and Steffey's Example 2. Each unit's
    integral is done by the trapezoid rule about its peak, and the likelihood's
    derivatives by their (3.16) and (3.17). Estimates are of the probabilities
    ``theta[i]``, and ``fit.common`` holds ``mu`` and ``tau2``.

    A prior is a density for ``mu`` and ``log(tau)``. The default prior is proper:
    ``expit(mu)`` is uniform, and ``tau`` is half-normal with scale 2.5.

    With covariates, the mean of the logits is linear in them, and ``fit.common``
    holds ``intercept``, a coefficient for each column, and ``tau2``. The default prior
    above then holds at the covariates' means. Along each of their uncorrelated,
    standardised directions the slope is normal about 0 with standard deviation 2.5,
    so their scales and origins do not matter.

    Parameters
    ----------
    successes, trials : array_like
        Whole numbers for each unit. One number of trials may serve for all.
    covariates : array_like, optional
        A column or table, one row for each unit, as for `NormalNormal`.
    labels : array_like, optional
        The units' names. The default is the index of the first pandas input.
    missing : {"raise", "drop"}
        Whether a unit with a missing value is an error or is left out.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of the
    American Statistical Association*, 84, 717–726.

    Leonard, T. (1972). Bayesian methods for binomial data. *Biometrika*, 59, 581–589.

    Examples
    --------
    >>> import hierbayes as hb
    >>> cities = hb.load("toxoplasmosis").tail(10)
    >>> fit = hb.empirical_bayes(hb.LogitNormal(cities.positive, cities.tested))
    >>> round(fit.common["tau2"] ** 0.5, 2)
    0.27
    """

    boundaries = MappingProxyType(
        {("log_tau", -1): no_spread("the binomial limit, tau2 = 0")}
    )
    _names = "tau2", "mu", "log_tau"

    def _declare(self) -> Declaration:
        mu = Parameter("location", ANY, "a uniform expit(mu)", special.expit)
        tau2 = Parameter("spread", POSITIVE, f"tau half-normal with scale {_TAU_SCALE}")
        tau = {own_name("tau", self.coefficients): Derived(self._spread)}
        return self._declared({"mu": mu}, tau2, derived=tau, widening=1)

    def _spreads(self, most_trials: float) -> tuple[float, tuple[float, float]]:
        return -0.5, (-np.log1p(most_trials) / 2 - 2, 2.0)

    def loglik(self, lam: Array) -> Any:
        # One value may be differenced, so it needs all its digits. A stack needs speed.
        return self.derivatives(lam)[0] if np.ndim(lam) == 1 else super().loglik(lam)

    loglik.is_stacked = True  # type: ignore[attr-defined]

    def _terms(self, eta: Array, s: Array, y: Array, n: Array) -> Array:
        return _log_choose(y, n) + elementwise(kernels.log_totals, y, n, eta, np.exp(s))

    def _unit_derivatives(self, eta: Array, s: Array, y: Array, n: Array) -> tuple:
        value, *rest = elementwise(kernels.expansions, y, n, eta, np.exp(s))
        d1, d2, d11, d12, d22 = rest[:5]
        return _log_choose(y, n) + value, [d1, d2], [[d11, d12], [d12, d22]]

    def _given(self, eta: Array, s: Array, y: Array, n: Array) -> _Conditional:
        return _Conditional(y, n, eta, np.exp(s))

    def _logits(self, eta: Array, s: Array) -> Normal:
        return Normal(eta, np.exp(s))

    def _spread_prior(self, s: Array) -> Array:
        return s - np.exp(2 * s) / (2 * _TAU_SCALE**2)

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        level = self._coefficients(lam) if self.coefficients else {"mu": lam[:, 0]}
        return level | {self._spread: np.exp(2 * lam[:, -1])}


def _log_choose(y: Array, n: Array) -> Array:
    return -np.log1p(n) - special.betaln(y + 1, n - y + 1)


@dataclass(frozen=True)
class _Conditional(Distribution):
    """A probability whose logit has a normal prior and binomial data."""

    y: Array
    n: Array
    mu: Array
    tau: Array

    def moments(self) -> tuple[Array, Array]:
        mean, variance = elementwise(kernels.expansions, *vars(self).values())[6:]
        return mean, variance

    def cdf(self, x: Array) -> Array:
        u = (special.logit(x) - self.mu) / self.tau
        return elementwise(kernels.cdfs, u, *vars(self).values())

    def ppf(self, u: Any) -> Array:
        given = u, *self.moments(), *vars(self).values()
        p, mean, variance, *arrays = np.broadcast_arrays(*given)
        each = _Conditional(*arrays)
        return solve_quantiles(
            lambda x, i: each[i].cdf(x), p, mean, np.sqrt(variance), Beta
        )[0]

    def rvs(self, rng: Generator) -> Array:
        return elementwise(partial(kernels.variates, rng), *vars(self).values())

    def log_kernel(self, theta: Array) -> Array:
        prior = -0.5 * ((special.logit(theta) - self.mu) / self.tau) ** 2
        return prior + Beta(self.y, self.n - self.y).log_kernel(theta)
