"""Counts of events, with rates from a gamma population."""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Gamma
from ...inputs.rows import Missing, Rows
from ...numerics import Array
from ...numerics.derivatives import differences
from ...numerics.special import log_multichoose
from .built_in import no_spread
from .counts import STEP, CountModel
from .declaration import POSITIVE, Declaration, Parameter
from .reporting import fingerprint
from .stacks import stacked

_VARIATION_SCALE = 2.0  # of the default prior for the coefficient of variation


class GammaPoisson(CountModel):
    """``counts[i] ~ Poisson(theta[i] * exposure[i])``, ``theta[i] ~ Gamma(shape, rate)``.

    ``fit.common`` holds ``shape``, ``rate`` and their ratio ``mean``, the average
    number of events per unit of exposure.

    A prior is a density for ``log(mean)`` and ``log(shape)``. The default prior is
    proper. The population's coefficient of variation, ``1 / sqrt(shape)``, is
    half-normal with scale 2, and ``log(mean)`` has a standard logistic distribution
    centred on the pooled rate, which puts 95% within a factor of 39 of that rate.

    With covariates, the log of the mean is linear in them, and ``fit.common``
    holds ``intercept``, a coefficient for each column, and ``shape``. The default prior
    above then holds at the covariates' means. Along each of their uncorrelated,
    standardised directions the slope is normal about 0 with standard deviation 2.5,
    so their scales and origins do not matter.

    Parameters
    ----------
    counts, exposure : array_like
        Each unit's number of events, and its time at risk or expected count. One
        exposure may serve for all.
    covariates : array_like, optional
        A column or table, one row for each unit, as for `NormalNormal`.
    labels : array_like, optional
        The units' names. The default is the index of the first pandas input.
    missing : {"raise", "drop"}
        Whether a unit with a missing value is an error or is left out.

    Examples
    --------
    >>> import hierbayes as hb
    >>> fit = hb.empirical_bayes(hb.GammaPoisson([0, 2, 9, 21], exposure=4.0))
    >>> round(fit.common["mean"], 2)
    2.0
    """

    family = Gamma
    boundaries = MappingProxyType(
        {("log_shape", 1): no_spread("the Poisson limit, infinite shape")}
    )
    _inverse_link = np.exp

    def __init__(
        self,
        counts: ArrayLike,
        exposure: ArrayLike,
        covariates: Any = None,
        *,
        labels: ArrayLike | None = None,
        missing: Missing = "raise",
    ) -> None:
        columns = {"counts": counts, "exposure": exposure}
        rows = Rows(
            columns, labels, missing, repeatable=["exposure"], covariates=covariates
        )
        y, t = rows.counts("counts"), rows["exposure"]
        rows.require(t > 0, "exposure is not positive")
        rows.check_counts("counts", "exposure")
        if not y.any():
            raise ValueError(
                "Every count is zero, so the data set no scale for the rates and say "
                "nothing of how they vary. They give only an upper 95% limit for the "
                f"pooled rate, {-np.log(0.05) / t.sum():.3g}."
            )
        self._offset = np.log(y.sum() / t.sum())
        self._scanned = -4.0, np.log(y.max()) + 5
        # Weights that a moderate spread would give, so that no huge unit takes over.
        weights = 1 / (3 + t * y.sum() / t.sum())
        level = float(np.log(weights @ y / (weights @ t)) - self._offset)
        self._set_up(rows, y, t, "shape", {"log_mean": level, "log_shape": 1.0})
        self._sides = np.where(y == 0, -1.0, 0.0)
        self.obstacle = self._separation()

    def _declare(self) -> Declaration:
        level_prior = "a logistic log(mean), centred on the pooled rate"
        spread_prior = f"1 / sqrt(shape) half-normal with scale {_VARIATION_SCALE}"
        plain = {
            "mean": Parameter("location", POSITIVE, level_prior, np.positive),
            "rate": Parameter("spread", POSITIVE, "follows from shape and mean"),
        }
        shape = Parameter("spread", POSITIVE, spread_prior)
        return self._declared(plain, shape, widening=-1)

    def _odds(self, eta: Array, s: Array, n: Array) -> Array:
        """Those of the negative binomial: the expected count over the shape."""
        return n * np.exp(eta + (self._offset - s))

    def _terms(self, eta: Array, s: Array, y: Array, n: Array) -> Array:
        shape, odds = np.exp(s), self._odds(eta, s, n)
        ways = log_multichoose(shape, y)
        return ways - shape * np.log1p(odds) - special.xlog1py(y, 1 / odds)

    def _unit_derivatives(self, eta: Array, s: Array, y: Array, n: Array) -> tuple:
        shape, odds = np.exp(s), self._odds(eta, s, n)
        # The formulas for these two derivatives lose their digits at a large shape.
        nearby = np.multiply.outer(np.exp([0, STEP, -STEP]), shape)
        ways, slope, bend = differences(log_multichoose(nearby, y), 1, STEP)
        none, share = -shape * np.log1p(odds), 1 / (1 + odds)  # none is log Pr(y = 0)
        expected = shape * odds * share
        d1 = y * share - expected
        d11 = -(expected + y * odds * share) * share
        d2 = slope[0] + none - d1
        d12 = -expected - d11
        d22 = bend[0, 0] + none + expected - d12
        value = ways + none - special.xlog1py(y, 1 / odds)
        return value, [d1, d2], [[d11, d12], [d12, d22]]

    def _given(self, eta: Array, s: Array, y: Array, n: Array) -> Gamma:
        return Gamma(np.exp(s) + y, np.exp(s - eta - self._offset) + n)

    def _at_most(self, eta: Array, s: Array) -> Array:
        odds = self._odds(eta, s, self._n)
        return 1 - special.betainc(self._y + 1, np.exp(s), odds / (1 + odds))

    def _spread_prior(self, s: Array) -> Array:
        return -np.exp(-s) / (2 * _VARIATION_SCALE**2) - s / 2

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        mean, shape = np.exp(self._offset + lam[:, 0]), np.exp(lam[:, -1])
        if self.coefficients:
            return self._coefficients(lam) | {self._spread: shape}
        return {"shape": shape, "rate": shape / mean, "mean": mean}

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Any:
        return rng.poisson(theta * self._n)

    def _own_interval(self, p: Array) -> Array:
        """Garwood's."""
        lower = np.where(self._y > 0, special.gammaincinv(self._y, p[0]), 0.0)
        return np.array([lower, special.gammaincinv(self._y + 1, p[1])]) / self._n

    def _fingerprints(self) -> Any:
        return np.tile(fingerprint(self._y, counts=True), (2, 1))

    def _sampling_sd(self, theta: Array) -> Array:
        return np.sqrt(theta / self._n)
