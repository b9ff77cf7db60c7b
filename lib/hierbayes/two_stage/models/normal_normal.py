"""Estimates with known standard errors, from a normal population."""

from __future__ import annotations

from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Normal
from ...errors import own_name
from ...inputs.design import Covariates
from ...inputs.rows import Missing, Rows
from ...numerics import Array
from ...numerics.compiled import kernel
from .built_in import no_spread
from .declaration import POSITIVE, Declaration, Derived, Parameter
from .linear import LinearModel
from .protocol import path_through
from .reporting import Reporting, fingerprint
from .stacks import remembered, stacked


class NormalNormal(LinearModel):
    """``y[i] ~ N(theta[i], se[i]**2)`` and ``theta[i] ~ N(mu, tau2)``.

    This is the random-effects model of meta-analysis, and Kass and Steffey's
    Example 1. With covariates, ``mu`` becomes a linear function of them.

    ``fit.common`` holds ``mu`` and ``tau2``; with covariates, ``intercept`` and one
    coefficient for each column take the place of ``mu``. A prior is a density for
    the coefficients and ``log(tau)``. The default prior is flat in the coefficients
    and in ``tau``, and needs two more units than there are coefficients.

    Parameters
    ----------
    y, se : array_like
        Each unit's estimate and its standard error. One ``se`` may serve for all.
    covariates : array_like, optional
        A column or table, one row for each unit. An intercept is added. Text and
        categories become contrasts with their first level, and dates become days.
    labels : array_like, optional
        The units' names. The default is the index of the first pandas input.
    missing : {"raise", "drop"}
        Whether a unit with a missing value is an error or is left out.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of
    the American Statistical Association* 84, 717-726.

    Examples
    --------
    >>> import hierbayes as hb
    >>> ecoli = hb.load("ecoli")
    >>> model = hb.NormalNormal(ecoli.y, ecoli.se, labels=ecoli.strain)
    >>> round(hb.empirical_bayes(model).common["mu"], 2)
    1.3
    """

    boundaries = MappingProxyType({("log_tau", -1): no_spread("tau2 = 0")})

    def __init__(
        self,
        y: ArrayLike,
        se: ArrayLike,
        covariates: Any = None,
        *,
        labels: ArrayLike | None = None,
        missing: Missing = "raise",
    ) -> None:
        columns = {"y": y, "se": se}
        rows = Rows(columns, labels, missing, repeatable=["se"], covariates=covariates)
        y = rows["y"]
        self._se = rows["se"]
        rows.require(self._se > 0, "se is not positive")
        rows.check_estimates("y", se="se")
        design = self._design = Covariates(rows, alone="mu")

        # Work with residuals from a rough fit, in units of their typical spread.
        centre = float(np.median(y))
        fitted, residuals, scale = _rough_fit(design.matrix, y - centre, self._se)
        self._data = np.vstack([design.matrix.T, residuals / scale])
        self._fitted = y - residuals
        self._s2 = (self._se / scale) ** 2
        fitted[0] += centre
        self._standardise(design, fitted, scale, len(y))

        names = [*map(_coordinate, design.names), "log_tau"]
        super().__init__(dict.fromkeys(names, 0.0), rows.labels)
        self.raw = y
        self.notes = rows.notes + design.notes
        self._tau2 = own_name("tau2", design.names)
        self.numbers_per_point = len(y) * self._p**2 // 4 + 1
        weights = 1 / (self._s2 + 1) ** 2
        excess = np.average(self._data[-1] ** 2 - self._s2, weights=weights)
        self.start = self.least_squares(np.log([max(excess, 0.05)]) / 2)[0].copy()

    def _declare(self) -> Declaration:
        level, *slopes = names = self.coefficients
        parameters = {level: Parameter("location", to_unit=np.positive)}
        parameters |= dict.fromkeys(slopes, Parameter("location"))
        parameters[self._tau2] = Parameter("spread", POSITIVE, "flat in tau")
        derived = {
            own_name("tau", names): Derived(self._tau2),
            own_name("I2", names): Derived(self._tau2, self._i_squared, (0.0, 100.0)),
        }
        return Declaration(
            parameters,
            size=len(self.start),
            locations=self._p,
            derived=derived,
            centre=None if slopes else level,
            scan_is_profiled=True,
            widening=1,
        )

    def _report(self) -> Reporting:
        return Reporting(
            population=self._population,
            own_interval=self._own_interval,
            sampling_sd=self._sampling_sd,
            homogeneity=self._homogeneity,
            fingerprints=self._fingerprints,
            terms=self._design.terms,
        )

    def zeta_paths(self, zeta: Array) -> list[Array]:
        # Below a tenth of every standard error, tau is as good as zero.
        low = np.log(np.sqrt(self._s2.min()) / 10)
        high = np.log(np.abs(self._data[-1]).max() + 1) + 1
        return [path_through(zeta, max(low, -25), high)]

    @remembered(1)
    def _grams(self, zetas: Array) -> tuple[Array, Array]:
        return _weighted_sums(self._data, self._s2, np.exp(2 * zetas[:, 0]), False)

    def zeta_gradient(self, zetas: Array, omegas: Array) -> Array:
        tau2 = np.exp(2 * zetas[:, 0])
        trace, grams = _weighted_sums(self._data, self._s2, tau2, True)
        return (tau2 * ((grams * omegas).sum(axis=(1, 2)) - trace))[:, None]

    def unit_grams(self, zetas: Array) -> tuple[Array, Array]:
        total = self._s2 + np.exp(2 * zetas)
        products = self._data.T[:, None] * self._data.T[..., None]
        return self._per_row - np.log(total) / 2, products / total[..., None, None]

    def _variances(self, zetas: Array) -> dict[str, Array]:
        return {self._tau2: self._scale**2 * np.exp(2 * zetas[:, 0])}

    @stacked
    def default_prior(self, lam: Array) -> Array:
        return lam[:, -1]

    def _line(self, lams: Array, covariances: Array | None) -> tuple[Array, Any]:
        """The regression's value at each unit, and its variance."""
        x = self._data[:-1]
        doubt = 0.0 if covariances is None else (covariances @ x * x).sum(axis=1)
        return lams[:, :-1] @ x, doubt

    def distribution_given(self, lams: Array, covariances: Array | None) -> Normal:
        y = self._data[-1]
        tau2 = np.exp(2 * lams[:, -1:])
        line, doubt = self._line(lams, covariances)
        shrinkage = 1 / (1 + tau2 / self._s2)
        mean = y + shrinkage * (line - y)
        variance = shrinkage * (tau2 + shrinkage * doubt)
        sd = self._scale * np.sqrt(variance)
        return Normal(self._fitted + self._scale * mean, sd)

    def tails_given(self, lams: Array, covariances: Array | None) -> Array:
        # A standardised residual is also that of the unit from the others' line.
        line, doubt = self._line(lams, covariances)
        variance = self._s2 + np.exp(2 * lams[:, -1:]) - doubt
        return special.ndtr((self._data[-1] - line) / np.sqrt(variance))

    def conditional_gradient(self, lam: Array) -> Array:
        x, y = self._data[:-1], self._data[-1]
        shrinkage = 1 / (1 + np.exp(2 * lam[-1]) / self._s2)
        by_spread = 2 * (1 - shrinkage) * (y - lam[:-1] @ x)
        return self._scale * shrinkage * np.vstack([x, by_spread])

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Array:
        return rng.normal(theta, self._se)

    def unobserved(self, covariates: Any = None) -> Self:
        x, labels = self._design.at(covariates)
        return self._replaced(
            labels=labels,
            _s2=np.full(len(x), np.inf),
            _fitted=x @ self._origin,
            _data=np.vstack([(x @ self._design.to_original).T, np.zeros(len(x))]),
        )

    def _population(self, lams: Array) -> Normal:
        mean = self._fitted + self._scale * self._line(lams, None)[0]
        return Normal(*np.broadcast_arrays(mean, self._scale * np.exp(lams[:, -1:])))

    def _i_squared(self, tau2: Any) -> Any:
        """The per cent of a typical unit's variance that is due to ``tau2``."""
        with np.errstate(divide="ignore"):
            return 100 / (1 + np.divide(self._typical_variance, tau2))

    @cached_property
    def _typical_variance(self) -> float:
        """Higgins and Thompson's typical sampling variance."""
        x = self._data[:-1]
        w = 1 / self._s2
        trace = w.sum() - np.trace(np.linalg.solve((x * w) @ x.T, (x * w**2) @ x.T))
        spare = len(w) - self._p
        return self._scale**2 * spare / trace if spare else np.nan

    def _homogeneity(self) -> tuple[float, int]:
        return float(self.least_squares(np.array([-np.inf]))[2]), len(
            self._s2
        ) - self._p

    def _own_interval(self, p: Array) -> Array:
        return self.raw + special.ndtri(p)[:, None] * self._se

    def _fingerprints(self) -> Any:
        return np.tile(fingerprint(np.asarray(self.raw)), (2, 1))

    def _sampling_sd(self, theta: Array) -> Array:
        return self._se


def _coordinate(coefficient: str) -> str:
    """A coefficient's coordinate has its name, unless that is the spread's."""
    return f"[{coefficient}]" if coefficient.strip("[]") == "log_tau" else coefficient


def _rough_fit(x: Array, y: Array, se: Array) -> tuple[Array, Array, float]:
    """Coefficients, residuals and a typical marginal SD, by the method of moments."""
    _, residuals, scale = _weighted_fit(x, y, se)
    excess = max(float(np.mean((residuals / se) ** 2)) - 1, 0)
    return _weighted_fit(x, y, np.hypot(se, scale * np.sqrt(excess)))


def _weighted_fit(x: Array, y: Array, sd: Array) -> tuple[Array, Array, float]:
    least = sd.min()  # Ratios to it can be squared, whatever the data's units.
    weights = (least / sd) ** 2
    fitted = np.linalg.lstsq((x.T * weights) @ x, x.T @ (weights * y))[0]
    return fitted, y - x @ fitted, float(least / np.sqrt(weights.mean()))


@kernel(reorder=True)
def _weighted_sums(
    data: Array, s2: Array, tau2: Array, slope: bool
) -> tuple[Array, Array]:
    """For each ``tau2``, with ``w = 1 / (s2 + tau2)``: a total, and a Gram matrix.

    They are ``-sum(log w)`` and that of the rows of ``data``, weighted by ``w``. For the
    ``slope`` they are ``sum(w)`` and the same weighted by ``w**2``.
    """
    totals = np.zeros(len(tau2))
    grams = np.empty((len(tau2), len(data), len(data)))
    for m in range(len(tau2)):
        w = 1 / (s2 + tau2[m])
        if slope:
            totals[m] = w.sum()
            w *= w
        else:
            # Logs are dear, so take one only when the product nears overflow.
            product = 1.0
            for weight in w:
                product *= weight
                if not 1e-100 < product < 1e100:
                    totals[m] -= np.log(product)
                    product = 1.0
            totals[m] -= np.log(product)
        for a in range(len(data)):
            for b in range(a + 1):
                total = 0.0
                for i in range(len(w)):
                    total += w[i] * data[a, i] * data[b, i]
                grams[m, a, b] = grams[m, b, a] = total
    return totals, grams
