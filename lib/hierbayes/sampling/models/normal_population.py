"""The normal population that `VarianceComponents` and `NormalMeans` share."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator

from ...numerics import Array
from .conjugate_priors import (
    improper,
    normal_in_words,
    normal_prior,
    scatter,
    variance_in_words,
    variance_prior,
)
from .protocol import GibbsModel, Values, require_positive
from .sensitivity import DistantMode, prior_matters, sensitivity_note


class NormalPopulation(GibbsModel):
    """Groups summarised by ``n`` and ``mean``, whose true means are N(mu, tau2)."""

    labels: pd.Index
    notes: list[str]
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
        centre = self.mean.mean()
        self.mu_prior = normal_prior("mu_prior", mu_prior, centre, within + between)
        self._within = guess or self.sigma2_prior[1] or 1.0
        self._between = max(between, self._within / self.n.mean())
        if len(self.n) + 2 * self.tau2_prior[0] <= 0:
            raise improper("there are too few groups to bound tau2", "tau2_prior", "a")
        if tau2_prior is None and prior_matters(self.mean, self._within / self.n):
            flat = "tau2_prior=(-0.5, 0), which is flat in tau"
            other = flat if len(self.n) > 2 else "another"
            self.notes.append(sensitivity_note("tau2", other))
        # Where each group has its own sigma2, each brings a copy of the prior.
        a, b = np.multiply(self.sigma2_prior, math.prod(map(len, self.axes["sigma2"])))
        priors = self.mu_prior, self.tau2_prior, (a, b)
        size = 1 / float(np.mean(1 / self.n))
        df = self.n.sum() - len(self.n)
        self._mode = DistantMode(self.mean, size, self._within, df, priors)
        self.notes += self._mode.notes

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
        sigma2_shape = chains, *map(len, self.axes["sigma2"])
        values = {
            "mu": rng.normal(self.mean.mean(), math.sqrt(self._between), chains),
            "tau2": scatter(rng, self._between, chains),
            "sigma2": scatter(rng, self._within, sigma2_shape),
            "theta": rng.normal(self.mean, errors, (chains, len(self.n))),
        }
        mode = self._mode
        weight = mode.tau2 / (mode.tau2 + mode.sigma2 / self.n)
        there = mode.chains(chains)
        values["mu"][there] = mode.mu
        values["tau2"][there] = mode.tau2
        values["sigma2"][there] = mode.sigma2
        values["theta"][there] = mode.mu + weight * (self.mean - mode.mu)
        return values

    def describe_priors(self) -> dict[str, str]:
        """Each prior in words."""
        return {
            "mu": normal_in_words(*self.mu_prior),
            "tau2": variance_in_words(*self.tau2_prior),
            "sigma2": variance_in_words(*self.sigma2_prior),
        }

    def on_units_scale(self, name: str, values: Array, target: str) -> Array | None:
        """Only ``mu`` can be a threshold for a group's mean."""
        return values if (name, target) == ("mu", "theta") else None

    def check_start(self, values: Values) -> None:
        """Refuse variances that are not positive."""
        require_positive(values, "tau2", "sigma2")

    def _population_conditional(self, name: str, values: Values) -> Any:
        """The full conditional of mu or of tau2."""
        k = len(self.n)
        theta = values["theta"]
        if name == "mu":
            mu0, v0 = self.mu_prior
            tau2 = values["tau2"]
            weight = tau2 / (tau2 + k * v0)
            centre = theta.mean(axis=1)
            sd = np.sqrt((1 - weight) * tau2 / k)
            return scipy.stats.norm(centre + weight * (mu0 - centre), sd)
        a, b = self.tau2_prior
        squares = ((theta - values["mu"][:, None]) ** 2).sum(axis=1)
        return scipy.stats.invgamma(a + k / 2, scale=b + squares / 2)

    def _theta_moments(
        self, i: int, sigma2: Array, values: Values
    ) -> tuple[Array, Array]:
        """The conditional mean and standard deviation of one group's true mean."""
        mu = values["mu"]
        tau2 = values["tau2"]
        weight = tau2 / (sigma2 + self.n[i] * tau2)
        return mu + self.n[i] * weight * (self.mean[i] - mu), np.sqrt(sigma2 * weight)
