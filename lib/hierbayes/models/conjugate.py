"""Conjugate priors for the Gibbs models, and the normal population that two share."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..errors import ImproperPosteriorError
from ..numerics.compiled import Array
from .gibbs_model import GibbsModel, Values, distributions, require_positive

Pair = tuple[float, float]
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
    """A checked (a, b) of IG(a, b), or by default one observation's worth of guess."""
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
    if not np.abs(residuals).max(initial=0) > 2e-15 * np.abs(y).max(initial=0):
        return 0.0
    return float(residuals @ residuals)


def scatter(rng: Generator, variance: Any, shape: Any) -> Array:
    """Starting values for a variance, mostly within a factor of 7 of ``variance``."""
    return variance * np.exp(rng.standard_normal(shape))


class NormalPopulation(GibbsModel):
    """Groups summarised by ``n`` and ``mean``, whose true means are N(mu, tau2)."""

    labels: pd.Index
    n: Array
    mean: Array

    def _set_priors(
        self, within: float, mu_prior: Any, tau2_prior: Any, sigma2_prior: Any
    ) -> None:
        """Check the priors. ``within`` is a typical variance within a group, or 0."""
        between = float(np.var(self.mean - self.mean[0], ddof=1))
        guess = within or between
        self.sigma2_prior = variance_prior("sigma2_prior", sigma2_prior, guess)
        sampling = guess * float(np.mean(1 / self.n))
        self.tau2_prior = variance_prior("tau2_prior", tau2_prior, sampling, least=-1)
        self.mu_prior = normal_prior(
            "mu_prior", mu_prior, self.mean.mean(), within + between
        )
        self._within = guess or self.sigma2_prior[1] or 1.0
        self._between = max(between, self._within / self.n.mean())
        if len(self.n) + 2 * self.tau2_prior[0] <= 0:
            raise improper("there are too few groups to bound tau2", "tau2_prior", "a")

    def _check_tau2(self) -> None:
        a, b = self.tau2_prior
        if b == 0 and a >= 0:
            cause = "the prior has infinite mass near tau2 = 0, which no data rule out"
            raise improper(cause, "tau2_prior")
        if len(self.n) - math.isinf(self.mu_prior[1]) + 2 * a <= 0:
            raise improper("there are too few groups to bound tau2", "tau2_prior", "a")

    def start(self, rng: Generator, chains: int) -> dict[str, Array]:
        """Starting values scattered widely about the sample moments."""
        errors = 2 * np.sqrt(self._within / self.n)
        return {
            "mu": rng.normal(self.mean.mean(), math.sqrt(self._between), chains),
            "tau2": scatter(rng, self._between, chains),
            "sigma2": scatter(
                rng, self._within, (chains, *map(len, self.axes["sigma2"]))
            ),
            "theta": rng.normal(self.mean, errors, (chains, len(self.n))),
        }

    def check_start(self, values: Values) -> None:
        """Refuse variances that are not positive."""
        require_positive(values, "tau2", "sigma2")

    def _population_conditional(self, name: str, values: Values) -> Any:
        """The full conditional of mu or of tau2."""
        stats, k, theta = distributions(), len(self.n), values["theta"]
        if name == "mu":
            (mu0, v0), tau2 = self.mu_prior, values["tau2"]
            weight, centre = tau2 / (tau2 + k * v0), theta.mean(axis=1)
            sd = np.sqrt((1 - weight) * tau2 / k)
            return stats.norm(centre + weight * (mu0 - centre), sd)
        a, b = self.tau2_prior
        squares = ((theta - values["mu"][:, None]) ** 2).sum(axis=1)
        return stats.invgamma(a + k / 2, scale=b + squares / 2)

    def _theta_moments(
        self, i: int, sigma2: Array, values: Values
    ) -> tuple[Array, Array]:
        """The conditional mean and standard deviation of one group's true mean."""
        mu, tau2 = values["mu"], values["tau2"]
        weight = tau2 / (sigma2 + self.n[i] * tau2)
        return mu + self.n[i] * weight * (self.mean[i] - mu), np.sqrt(sigma2 * weight)
