"""What a Gibbs model's priors will do to its posterior, judged before it is sampled.

The judge is a simpler model that a grid can integrate: ``means`` are N(mu, tau2) with
further errors whose ``sampling`` variances are known.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...numerics import Array
from .conjugate_priors import Pair

_MATTERS = 1.15  # a ratio of two priors' medians of tau that a reader should hear of
_FAR = 3.0  # standard deviations, of the prior and the means together
_MOST_UNITS = 2000  # enough to stand for the rest
_GRID = 400  # values of tau2
_REACH = 1e4  # how far they go beyond the variances in the data, as a factor


def _likelihood(means: Array, sampling: Array, mu_prior: Pair) -> tuple[Array, Array]:
    """A grid that is even in log(tau2), and the log likelihood with mu integrated out."""
    mu0, v0 = mu_prior
    least = sampling.mean()
    most = least + np.mean((means - mu0) ** 2)
    tau2 = np.geomspace(least / _REACH, most * _REACH, _GRID)
    step = max(len(means) // _MOST_UNITS, 1)
    chosen = np.argsort(means)[step // 2 :: step]
    precision = 1 / (tau2[:, None] + sampling[chosen])
    mu = precision @ means[chosen] / precision.sum(axis=1)
    terms = np.log(precision) - precision * (means[chosen] - mu[:, None]) ** 2
    total = step * precision.sum(axis=1)
    loglik = (step * terms.sum(axis=1) - np.log(total)) / 2
    if math.isfinite(v0):
        loglik -= (np.log(v0 + 1 / total) + (mu - mu0) ** 2 / (v0 + 1 / total)) / 2
    return tau2, loglik


def prior_matters(means: Array, sampling: Array) -> bool:
    """Whether a default prior, and one flat in tau, differ much on the median of tau."""
    if len(means) < 3:  # The flat prior then gives no posterior at all.
        return True
    tau2, loglik = _likelihood(means, sampling, (means.mean(), math.inf))
    log_tau = np.log(tau2) / 2
    medians = []
    for log_prior in (-log_tau - sampling.mean() / (2 * tau2), log_tau):
        below = np.cumsum(special.softmax(loglik + log_prior))
        medians.append(np.interp(0.5, below, log_tau))
    return bool(abs(medians[0] - medians[1]) > np.log(_MATTERS))


def sensitivity_note(name: str, argument: str) -> str:
    return (
        f"The data say too little about {name} to outweigh its default prior, which "
        f"therefore shapes the intervals. Compare the answer under {argument}."
    )


class Conflict:
    """The second mode that a prior makes when it puts mu far from the ``means``.

    There mu follows its prior, and tau2 is about ``gap**2``. A chain that starts near
    the data may never find that mode, though it has this ``probability``.
    """

    def __init__(
        self, means: Array, sampling: Array, mu_prior: Pair, tau2_prior: Pair
    ) -> None:
        mu0, v0 = mu_prior
        a, b = tau2_prior
        self.gap = abs(mu0 - means.mean())
        spread = math.sqrt(means.var() + sampling.mean())
        self.exists = self.gap > _FAR * math.hypot(math.sqrt(v0), spread)
        self.probability = 0.0
        if self.exists:
            tau2, loglik = _likelihood(means, sampling, mu_prior)
            masses = special.softmax(loglik - a * np.log(tau2) - b / tau2)
            self.probability = masses[tau2 > self.gap * spread].sum()

    def chains(self, count: int) -> NDArray[np.bool_]:
        """Which chains start in the mode. Either gets one if it has 1%, for R-hat."""
        levels = np.linspace(0.01, 0.99, count) if count > 1 else np.array([0.5])
        return levels < self.probability

    def notes(self, name: str, variance: str) -> list[str]:
        note = (
            f"{name}_prior is far from the data: check its units. The posterior can have "
            f"a second mode, where {name} follows the prior and {variance} is large. That "
            f"has roughly {self.probability:.0%} of the probability, and by default such "
            "a share of the chains start there. They seldom cross between modes."
        )
        return [note] if self.exists else []
