"""Successes out of trials, with probabilities from a beta population."""

from __future__ import annotations

from types import MappingProxyType

import numpy as np
from scipy import special

from ...distributions import Beta
from ...numerics import Array
from ...numerics.special import log_multichoose
from .binomial import BetaLogit, BinomialModel
from .built_in import no_spread
from .declaration import PROPORTION, Declaration, Parameter
from .dirichlet_multinomial import PRECISION, precision_prior
from .stacks import stacked


class BetaBinomial(BinomialModel):
    """Binomial counts with ``theta[i] ~ Beta(precision * mean, precision * (1 - mean))``.

    This is the conjugate model of Kass and Steffey's Example 2. ``fit.common`` holds
    ``mean`` and ``precision``, which counts as a number of trials.

    A prior is a density for ``logit(mean)`` and ``log(precision)``. The default prior
    is proper: uniform in the mean, and uniform on (0, 1) in
    ``1 / sqrt(precision + 1)``, the population's standard deviation as a fraction of
    the most it could be.

    With covariates, the logit of the mean is linear in them, and ``fit.common``
    holds ``intercept``, a coefficient for each column, and ``precision``. The default prior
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

    Examples
    --------
    >>> import hierbayes as hb
    >>> cities = hb.load("toxoplasmosis").tail(10)
    >>> fit = hb.empirical_bayes(hb.BetaBinomial(cities.positive, cities.tested))
    >>> round(fit.common["mean"], 3)
    0.556
    """

    boundaries = MappingProxyType(
        {("log_precision", 1): no_spread("the binomial limit, infinite precision")}
    )
    _names = "precision", "logit_mean", "log_precision"

    def _declare(self) -> Declaration:
        mean = Parameter("location", PROPORTION, "a uniform mean", np.positive)
        return self._declared({"mean": mean}, PRECISION)

    def _spreads(self, most_trials: float) -> tuple[float, tuple[float, float]]:
        return 2.0, (-3.0, np.log1p(most_trials) + 5)

    def _terms(self, eta: Array, s: Array, y: Array, n: Array) -> Array:
        a, b = _shapes(eta, s)
        ways = log_multichoose(a, y) + log_multichoose(b, n - y)
        return ways - log_multichoose(np.exp(s), n)

    def _given(self, eta: Array, s: Array, y: Array, n: Array) -> Beta:
        a, b = _shapes(eta, s)
        return Beta(a + y, b + (n - y))

    def _logits(self, eta: Array, s: Array) -> BetaLogit:
        return BetaLogit(*_shapes(eta, s))

    def _spread_prior(self, s: Array) -> Array:
        return precision_prior(s)

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        mean = {"mean": special.expit(lam[:, 0])}
        level = self._coefficients(lam) if self.coefficients else mean
        return level | {self._spread: np.exp(lam[:, -1])}


def _shapes(eta: Array, s: Array) -> tuple[Array, Array]:
    precision = np.exp(s)
    return precision * special.expit(eta), precision * special.expit(-eta)
