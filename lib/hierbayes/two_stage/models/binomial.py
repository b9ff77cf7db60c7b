"""What the two models for successes out of trials share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Beta, Distribution
from ...inputs.rows import Missing, Rows
from ...numerics import Array
from .counts import CountModel
from .dirichlet_multinomial import counts_obstacle
from .reporting import count_fingerprints

# A trapezoid rule in standard deviations of a logit, with longer steps in the tails.
_STEPS = np.linspace(-1.8, 1.8, 19)[:, None]
_SCORES = 3 * np.sinh(_STEPS)
_LOG_WIDTHS = np.log(np.cosh(_STEPS))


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
    def _logits(self, eta: Array, s: Array) -> Distribution:
        """The population of the units' logits."""

    def _at_most(self, eta: Array, s: Array) -> Array:
        # A count is at most y when theta is below a Beta(y + 1, n - y) variate.
        eta, s, y, n = np.broadcast_arrays(eta, s, self._y, self._n)
        population = self._logits(eta, s)
        limit = BetaLogit(y + 1, np.maximum(n - y, 1))
        is_wider = population.moments()[1] > limit.moments()[1]
        below = np.empty(eta.shape)
        below[is_wider] = _chance_below(population[is_wider], limit[is_wider])
        below[~is_wider] = 1 - _chance_below(limit[~is_wider], population[~is_wider])
        return np.where(y < n, below, 1.0)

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


def _chance_below(wide: Distribution, narrow: Distribution) -> Array:
    """That one variable is below another, by averaging over the narrower."""
    mean, variance = narrow.moments()
    t = mean + _SCORES * np.sqrt(variance)
    weights = special.softmax(narrow.log_kernel(t) + _LOG_WIDTHS, axis=0)
    return (weights * wide.cdf(t)).sum(axis=0)


@dataclass(frozen=True)
class BetaLogit(Distribution):
    """The distribution of the logit of a beta variable."""

    a: Array
    b: Array

    def moments(self) -> tuple[Array, Array]:
        """Only the mean is exact. The variance is within 3%, and quick to find."""
        mean = special.digamma(self.a) - special.digamma(self.b)
        first, second = (1 / x**2 + 1 / (x + 0.5) for x in (self.a, self.b))
        return mean, first + second

    def cdf(self, x: Array) -> Array:
        return Beta(self.a, self.b).cdf(special.expit(x))

    def log_kernel(self, theta: Array) -> Array:
        return (self.a + self.b) * special.log_expit(theta) - self.b * theta
