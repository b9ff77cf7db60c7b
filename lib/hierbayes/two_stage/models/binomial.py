"""What the two models for successes out of trials share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Beta
from ...inputs.rows import Missing, Rows
from ...numerics import Array
from .counts import CountModel
from .dirichlet_multinomial import counts_obstacle
from .reporting import count_fingerprints

_SCORES = np.linspace(-9, 9, 37)  # in standard deviations of a logit


class BinomialModel(CountModel):
    """``successes[i] ~ Binomial(trials[i], theta[i])``, with the logit as the link."""

    family = Beta
    _inverse_link = special.expit
    _names: tuple[str, str, str]  # of the spread, and of the first and last coordinates

    def __init__(
        self,
        successes: ArrayLike,
        trials: ArrayLike,
        covariates: Any = None,
        *,
        labels: ArrayLike | None = None,
        missing: Missing = "raise",
    ) -> None:
        columns = {"successes": successes, "trials": trials}
        rows = Rows(
            columns, labels, missing, repeatable=["trials"], covariates=covariates
        )
        y, n = rows.counts("successes"), rows.counts("trials")
        rows.require(y <= n, "successes is greater than trials")
        rows.check_counts("successes", "trials", trials=n)
        spread, level, s = self._names
        # Weights that a moderate spread would give, so that no huge unit takes over.
        table = np.column_stack([y, n - y])
        pooled = np.log(1 / (1 + n / 10) @ table + 0.1)
        start, self._scanned = self._spreads(float(n.max()))
        self._set_up(rows, y, n, spread, {level: pooled[0] - pooled[1], s: start})
        self._sides = np.subtract(y == n, y == 0, dtype=float)
        self.obstacle = counts_obstacle(table, ["successes", "failures"])
        self.obstacle = self.obstacle or self._separation()

    @abstractmethod
    def _spreads(self, most_trials: float) -> tuple[float, tuple[float, float]]:
        """A moderate value of ``s``, and its plausible range."""

    @abstractmethod
    def _logits(self, eta: Array, s: Array) -> Any:
        """The population of the units' logits, like a `BetaLogit`."""

    def _at_most(self, eta: Array, s: Array) -> Array:
        # A count is at most y when theta is below a Beta(y + 1, n - y) variate. Of
        # those two, average over the narrower the distribution function of the wider.
        population = self._logits(*np.broadcast_arrays(eta, s))
        limit = BetaLogit(self._y + 1, np.maximum(self._n - self._y, 1))
        by_limit = limit.sd < population.sd
        centre = np.where(by_limit, limit.mean, population.mean)
        t = centre + _SCORES[:, None, None] * np.minimum(limit.sd, population.sd)
        logs = np.where(by_limit, limit.log_kernel(t), population.log_kernel(t))
        chance = np.where(by_limit, population.cdf(t), 1 - limit.cdf(t))
        average = (special.softmax(logs, axis=0) * chance).sum(axis=0)
        return np.where(self._y < self._n, average, 1.0)

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Any:
        return rng.binomial(self._n.astype(np.int64), theta)

    def _own_interval(self, p: Array) -> Array:
        """Clopper and Pearson's."""
        y, n = self._y, self._n
        lower = np.where(y > 0, special.betaincinv(y, n - y + 1, p[0]), 0.0)
        upper = np.where(y < n, special.betaincinv(y + 1, n - y, p[1]), 1.0)
        return np.array([lower, upper])

    def _fingerprints(self) -> Any:
        return count_fingerprints(np.column_stack([self._y, self._n - self._y]))

    def _sampling_sd(self, theta: Array) -> Array:
        return np.sqrt(theta * (1 - theta) / np.where(self._n > 0, self._n, np.nan))


class BetaLogit:
    """The distribution of the logit of a beta variable."""

    def __init__(self, a: Array, b: Array) -> None:
        self._a, self._b = a, b
        self.mean = special.digamma(a) - special.digamma(b)
        self.sd = np.sqrt(special.polygamma(1, a) + special.polygamma(1, b))

    def cdf(self, t: Array) -> Array:
        return Beta(self._a, self._b).cdf(special.expit(t))

    def log_kernel(self, t: Array) -> Array:
        return self._a * special.log_expit(t) + self._b * special.log_expit(-t)
