"""What a Gibbs model's priors will do to its posterior, judged before it is sampled.

The judge is a simpler model, in which the units' means can be integrated out.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...errors import UndefinedError
from ...numerics import Array
from ...numerics.derivatives import Smooth
from ...numerics.peaks import find_peak
from .conjugate_priors import Pair

_MATTERS = 1.15  # a ratio of two priors' medians of tau that a reader should hear of
_MOST_UNITS = 2000  # enough to stand for the rest in judging that
_FAR = 3.0  # standard deviations between a prior and the data, for a conflict
_NOTABLE = 0.01  # the probability from which a mode gets a chain


def prior_matters(means: Array, sampling: Array) -> bool:
    """Whether a default prior, and one flat in tau, differ much on the median of tau.

    It is judged as if the ``sampling`` variances were known.
    """
    if len(means) < 3:  # The flat prior then gives no posterior at all.
        return True
    guess = sampling.mean()
    step = max(len(means) // _MOST_UNITS, 1)
    chosen = np.argsort(means)[step // 2 :: step]
    tau2 = np.geomspace(1e-4 * guess, 1e4 * (guess + means.var()), 400)
    precision = 1 / (tau2[:, None] + sampling[chosen])
    mu = precision @ means[chosen] / precision.sum(axis=1)
    terms = np.log(precision) - precision * (means[chosen] - mu[:, None]) ** 2
    loglik = (step * terms.sum(axis=1) - np.log(precision.sum(axis=1))) / 2
    medians = []
    for log_prior in (-np.log(tau2) / 2 - guess / (2 * tau2), np.log(tau2) / 2):
        below = np.cumsum(special.softmax(loglik + log_prior))
        medians.append(np.interp(0.5, below, np.log(tau2) / 2))
    return bool(abs(medians[0] - medians[1]) > np.log(_MATTERS))


def sensitivity_note(name: str, argument: str) -> str:
    return (
        f"The data say too little about {name} to outweigh its default prior, which "
        f"therefore shapes the intervals. Compare the answer under {argument}."
    )


class DistantMode:
    """A second mode, made by priors that conflict with the data.

    If mu's prior is far from the ``means``, or tau2's far below their spread, a large
    tau2 or a large sigma2 can explain the gap. A chain that starts near the data may
    never find such a mode. Its ``probability`` is by Laplace's method, for groups of
    one size ``n`` whose variance ``within`` has ``df`` degrees of freedom. The
    mode lies at ``mu``, ``tau2`` and ``sigma2``.
    """

    def __init__(
        self, means: Array, n: float, within: float, df: float, priors: tuple[Pair, ...]
    ) -> None:
        (mu0, v0), (a1, b1), (a2, b2) = priors
        k = len(means)
        gap = mu0 - means.mean()
        between = means.var()
        spread = between + within / n
        self.probability = 0.0
        self.mu = self.tau2 = self.sigma2 = math.nan
        is_far = gap**2 > _FAR**2 * (v0 + spread)
        is_firm_and_low = a1 > 1 and between > _FAR**2 * b1 / a1
        if not (is_far or is_firm_and_low):
            return

        def log_posterior(logs: Array) -> float:
            tau2, sigma2 = np.exp(logs)
            v = tau2 + sigma2 / n
            value = -((k - 1) * math.log(v) + k * between / v) / 2
            value -= (math.log1p(v / k / v0) + gap**2 / (v0 + v / k)) / 2
            value -= (a2 + df / 2) * logs[1] + (b2 + df * within / 2) / sigma2
            return value - a1 * logs[0] - b1 / tau2

        large = spread + (gap**2 if math.isfinite(v0) else 0)
        small = b1 / max(a1, 1) or spread
        starts = [(spread, within), (large, within), (small, n * large)]
        with suppress(UndefinedError), np.errstate(all="ignore"):
            peaks = [find_peak(Smooth(log_posterior), x) for x in np.log(starts)]
            # Left alone, a chain would rather stretch tau2 than sigma2.
            near = min(peaks, key=lambda peak: peak.theta @ [1, 2])
            peaks = [
                peak for peak in peaks if np.abs(peak.theta - near.theta).max() > 1
            ]
            if peaks:
                best = max(peaks, key=lambda peak: peak.log_integral)
                self.probability = special.expit(best.log_integral - near.log_integral)
                self.tau2, self.sigma2 = np.exp(best.theta)
                error = (self.tau2 + self.sigma2 / n) / k
                self.mu = means.mean() + gap * error / (error + v0)

    def chains(self, count: int) -> NDArray[np.bool_]:
        """Which chains start in this mode. Each that matters gets one, for R-hat to see."""
        levels = np.linspace(_NOTABLE, 1 - _NOTABLE, count) if count > 1 else [0.5]
        return np.less(levels, self.probability)

    @property
    def notes(self) -> list[str]:
        note = (
            "The priors conflict with the data: check their units. The posterior has a "
            "mode where a large variance explains the conflict, with roughly "
            f"{self.probability:.0%} of the probability. By default about that share of "
            "the chains start there, and they seldom cross between modes."
        )
        return [note] if self.probability > _NOTABLE else []
