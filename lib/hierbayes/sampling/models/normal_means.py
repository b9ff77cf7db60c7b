"""Normal means with unequal variances: Section 5 of Gelfand et al. (1990)."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import isotonic_regression

from ...errors import listing
from ...inputs.rows import Missing, Rows, position
from ...numerics import Array
from ...numerics.compiled import kernel
from ...numerics.truncated_normal import TruncatedNormal
from ...numerics.variates import inverse_gamma, normal, truncated_normal
from .conjugate_priors import Pair, improper
from .normal_population import NormalPopulation
from .protocol import Values, require_two_units
from .tape import Tape, record

MU, TAU2, THETA = range(3)  # positions in a state vector; sigma2 follows theta
_CLASH = 5  # standard errors by which means must be out of order to make several modes


@kernel
def _jump(
    rng: Generator,
    theta: Array,
    run: NDArray[np.int64],
    data: tuple[Array, Array, Array],
    population: tuple[float, float],
    priors: tuple[Pair, Pair, Pair],
) -> None:
    """A Metropolis step between modes, with every sigma2 integrated out.

    It shifts a run of means, or else mu and all the means, so that two of the run
    trade the blame for being far from their data. Done twice, the shift undoes itself.
    """
    n, mean, within = data
    mu, tau2 = population
    (mu0, v0), _, (a1, b1) = priors
    first = run[0]
    last = run[1]
    k = len(theta)
    size = last + 1 - first  # rng.integers would double the time to compile
    i = first + int(size * rng.random())
    j = first + int(size * rng.random())
    shift = (mean[i] - theta[i]) + (mean[j] - theta[j])
    if rng.random() < 0.5:
        first, last = 0, k - 1
        log_ratio = -shift * (mu - mu0 + shift / 2) / v0
    else:
        log_ratio = 0.0
        for i in range(first, last + 1):
            log_ratio -= shift * (theta[i] - mu + shift / 2) / tau2
    if first > 0 and theta[first] + shift < theta[first - 1]:
        return
    if last < k - 1 and theta[last] + shift > theta[last + 1]:
        return
    for i in range(first, last + 1):
        rest = 2 * b1 + within[i]
        gap = mean[i] - theta[i]
        growth = (rest + n[i] * (gap - shift) ** 2) / (rest + n[i] * gap**2)
        log_ratio -= (a1 + n[i] / 2) * math.log(growth)
    if math.log(rng.random()) < log_ratio:
        for i in range(first, last + 1):
            theta[i] += shift


@kernel
def _advance(
    rng: Generator,
    states: Array,
    tape: Tape,
    n: Array,
    mean: Array,
    within: Array,
    ordered: bool,
    runs: NDArray[np.int64],
    clashes: NDArray[np.int64],
    priors: tuple[Pair, Pair, Pair],
) -> None:
    """The paper's (4) and the full conditionals that follow it."""
    (mu0, v0), (a2, b2), (a1, b1) = priors
    k = len(n)
    for slot in tape.slots:
        for c in range(len(states)):
            mu, tau2 = states[c, MU], states[c, TAU2]
            theta = states[c, THETA : THETA + k]
            sigma2 = states[c, THETA + k :]

            # theta_i | mu, tau2, sigma2_i and, if ordered, its neighbours
            for i in range(k):
                weight = tau2 / (sigma2[i] + n[i] * tau2)
                centre = mu + n[i] * weight * (mean[i] - mu)
                variance = sigma2[i] * weight
                if ordered:
                    lower = theta[i - 1] if i > 0 else -math.inf
                    upper = theta[i + 1] if i < k - 1 else math.inf
                    theta[i] = truncated_normal(rng, centre, variance, lower, upper)
                else:
                    theta[i] = normal(rng, centre, variance)

            # Not in the paper. Means that the data put in the wrong order press on
            # each other and can hardly move singly, so draw a common shift for each
            # such run, given the gaps within it and everything else.
            for r in range(len(runs)):
                first, last = runs[r, 0], runs[r, 1]
                precision = pull = 0.0
                for i in range(first, last + 1):
                    precision += n[i] / sigma2[i] + 1 / tau2
                    pull += n[i] * (mean[i] - theta[i]) / sigma2[i]
                    pull += (mu - theta[i]) / tau2
                lower = theta[first - 1] if first > 0 else -math.inf
                upper = theta[last + 1] if last < k - 1 else math.inf
                down, up = lower - theta[first], upper - theta[last]
                shift = truncated_normal(rng, pull / precision, 1 / precision, down, up)
                for i in range(first, last + 1):
                    theta[i] = min(max(theta[i] + shift, lower), upper)

            # Such means can also drive tau2 so low that mu pins them down, so shift
            # mu and all the means together.
            if len(runs):
                precision = 1 / v0
                pull = (mu0 - mu) / v0
                for i in range(k):
                    precision += n[i] / sigma2[i]
                    pull += n[i] * (mean[i] - theta[i]) / sigma2[i]
                shift = normal(rng, pull / precision, 1 / precision)
                for i in range(k):
                    theta[i] += shift
                mu += shift

            # Where precise data contradict the order, there is a mode for each sample
            # that might be at fault. Both mu and sigma2 are drawn afresh after a jump.
            if len(clashes):
                run = clashes[int(len(clashes) * rng.random())]
                _jump(rng, theta, run, (n, mean, within), (mu, tau2), priors)

            # sigma2_i | theta_i
            total = 0.0
            for i in range(k):
                errors = within[i] + n[i] * (mean[i] - theta[i]) ** 2
                sigma2[i] = inverse_gamma(rng, a1 + n[i] / 2, b1 + errors / 2)
                total += theta[i]

            # mu | theta, tau2
            weight = tau2 / (tau2 + k * v0)
            centre = total / k
            mu = normal(rng, centre + weight * (mu0 - centre), (1 - weight) * tau2 / k)

            # tau2 | theta, mu
            squares = 0.0
            for i in range(k):
                squares += (theta[i] - mu) ** 2
            tau2 = inverse_gamma(rng, a2 + k / 2, b2 + squares / 2)

            states[c, MU], states[c, TAU2] = mu, tau2
            record(tape, slot, c, states)


class NormalMeans(NormalPopulation):
    """Samples from N(theta_i, sigma2_i), whose means are N(mu, tau2) and may be ordered.

    The draws are named ``mu``, ``tau2``, ``theta`` and ``sigma2``; the last two have
    an entry for each group.

    Parameters
    ----------
    n, mean, variance : array_like
        Each sample's size, mean and variance (with divisor n - 1). The variance of a
        sample of one is NaN or 0.
    ordered : bool
        Whether the true means are known to increase in the order given. If precise
        data contradict the order, the posterior has a mode for each sample that might
        be to blame. Besides the paper's steps, a sweep shifts means that are out of
        order together, and proposes a jump between such modes.
    labels : array_like, optional
    mu_prior, tau2_prior, sigma2_prior : pair of float, optional
        As for `VarianceComponents`, but with the median of the positive sample
        variances in place of the pooled variance. Every ``sigma2`` has the same prior.
    missing : {"raise", "drop"}
        What to do with a sample that has a missing value.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association* 85, 972-985. Section 5.

    Examples
    --------
    >>> import hierbayes as hb
    >>> data = hb.load("ordered_means")
    >>> model = hb.NormalMeans(data["n"], data["mean"], data["variance"], ordered=True)
    >>> theta = hb.gibbs(model, seed=1)["theta"]
    >>> bool((theta[..., 3] < theta[..., 4]).all())
    True
    """

    def __init__(
        self,
        n: ArrayLike,
        mean: ArrayLike,
        variance: ArrayLike,
        ordered: bool = False,
        *,
        labels: ArrayLike | None = None,
        mu_prior: Pair | None = None,
        tau2_prior: Pair | None = None,
        sigma2_prior: Pair | None = None,
        missing: Missing = "raise",
    ) -> None:
        given = {"n": n, "mean": mean, "variance": variance}
        # A sample of one has no variance, and is not incomplete for want of it.
        rows = Rows(given, labels, may_be_missing=given, repeatable=["n", "variance"])
        given = {name: rows[name] for name in given}
        undefined = (rows["n"] == 1) & np.isnan(rows["variance"])
        given["variance"] = pd.Series(
            np.where(undefined, 0, rows["variance"]), rows.labels
        )
        rows = Rows(given, None if labels is None else rows.labels, missing)

        self.n = rows.counts("n")
        self.mean = rows["mean"]
        s2 = rows["variance"]
        rows.require(self.n > 0, "n is 0")
        rows.require(s2 >= 0, "variance is negative")
        rows.require((self.n > 1) | (s2 == 0), "n is 1 but the variance is positive")
        rows.check_estimates("mean", n="n")
        self.labels = rows.labels
        self.notes = rows.notes
        self.ordered = bool(ordered)
        require_two_units(self.labels)
        units = [self.labels]
        self.axes = {"mu": [], "tau2": [], "theta": units, "sigma2": units}

        self._squares = (self.n - 1) * s2
        typical = float(np.median(s2[s2 > 0])) if s2.any() else 0.0
        self._set_priors(typical, mu_prior, tau2_prior, sigma2_prior)
        self._check_tau2()
        if self.sigma2_prior[1] == 0 and not s2.all():
            cause = f"nothing varies within unit {listing(self.labels[s2 == 0])}"
            raise improper(cause, "sigma2_prior")
        self._runs, self._clashes = self._runs_out_of_order()

    def _runs_out_of_order(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first and last group of each run that isotonic regression would pool.

        The second array holds the runs that span many standard errors.
        """
        a, b = self.sigma2_prior
        weights = self.n * (2 * a + self.n) / (2 * b + self._squares)
        edges = isotonic_regression(self.mean, weights=weights).blocks
        runs = np.column_stack([edges[:-1], edges[1:] - 1]).astype(np.int64)
        runs = runs[(np.diff(edges) > 1) & self.ordered]
        spans = [
            np.ptp(self.mean[i : j + 1]) * np.sqrt(weights[i : j + 1].min())
            for i, j in runs
        ]
        return runs, runs[np.array(spans) > _CLASH]

    def start(self, rng: Generator, chains: int) -> dict[str, Array]:
        """Starting values scattered about the sample moments, in order if need be."""
        values = super().start(rng, chains)
        if self.ordered:
            values["theta"].sort(axis=1)
        # Variances that suit the starting means let a chain leave a poor start.
        errors = self._squares + self.n * (self.mean - values["theta"]) ** 2
        a, b = self.sigma2_prior
        values["sigma2"] = (2 * b + errors) / (2 * a + self.n)
        return values

    def check_start(self, values: Values) -> None:
        """Refuse variances that are not positive, and means that are out of order."""
        super().check_start(values)
        if self.ordered and (np.diff(values["theta"]) < 0).any():
            raise ValueError(
                "The starting values of theta must be in increasing order."
            )

    def advance(self, rng: Generator, states: Array, tape: Tape) -> None:
        """Run the compiled sweeps."""
        priors = self.mu_prior, self.tau2_prior, self.sigma2_prior
        data = self.n, self.mean, self._squares
        order = self.ordered, self._runs, self._clashes
        _advance(rng, states, tape, *data, *order, priors)

    def conditional(self, name: str, index: tuple[int, ...], values: Values) -> Any:
        """The full conditional of any parameter, at each draw."""
        if not index:
            return self._population_conditional(name, values)
        (i,) = index
        if name == "sigma2":
            a, b = self.sigma2_prior
            gap = self.mean[i] - values["theta"][:, i]
            errors = self._squares[i] + self.n[i] * gap**2
            return scipy.stats.invgamma(a + self.n[i] / 2, scale=b + errors / 2)
        mean, sd = self._theta_moments(i, values["sigma2"][:, i], values)
        if not self.ordered:
            return scipy.stats.norm(mean, sd)
        lower = values["theta"][:, i - 1] if i > 0 else -np.inf
        upper = values["theta"][:, i + 1] if i < len(self.n) - 1 else np.inf
        return TruncatedNormal(mean, sd, lower, upper)

    def predictive(self, values: Values, unit: Hashable) -> Any:
        """A new observation from the group ``unit``."""
        i = position(self.labels, unit)
        sd = np.sqrt(values["sigma2"][:, i])
        return scipy.stats.norm(values["theta"][:, i], sd)
