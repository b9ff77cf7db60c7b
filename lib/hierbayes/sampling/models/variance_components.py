"""The one-way random effects model: Section 4 of Gelfand et al. (1990)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs.rows import Missing, Rows, position
from ...numerics import Array
from ...numerics.compiled import kernel
from ...numerics.variates import inverse_gamma, normal
from .conjugate_priors import Pair, improper, sum_of_squares
from .normal_population import NormalPopulation
from .protocol import Values, require_two_units
from .tape import Tape, record

MU, TAU2, SIGMA2, THETA = range(4)  # positions in a state vector


@kernel
def _advance(
    rng: Generator,
    states: Array,
    tape: Tape,
    n: Array,
    mean: Array,
    within: float,
    priors: tuple[Pair, Pair, Pair],
) -> None:
    """The four full conditionals of the paper's (3), for groups of any sizes."""
    (mu0, v0), (a1, b1), (a2, b2) = priors
    k = len(n)
    size = n.sum()
    for slot in tape.slots:
        for c in range(len(states)):
            mu, tau2, sigma2 = states[c, MU], states[c, TAU2], states[c, SIGMA2]

            # theta_i | mu, tau2, sigma2. Written so as to hold at tau2 = 0 too.
            total = 0.0
            errors = within
            for i in range(k):
                weight = tau2 / (sigma2 + n[i] * tau2)
                centre = mu + n[i] * weight * (mean[i] - mu)
                theta = normal(rng, centre, sigma2 * weight)
                states[c, THETA + i] = theta
                total += theta
                errors += n[i] * (mean[i] - theta) ** 2

            # mu | theta, tau2
            weight = tau2 / (tau2 + k * v0)
            centre = total / k
            mu = normal(rng, centre + weight * (mu0 - centre), (1 - weight) * tau2 / k)

            # tau2 | theta, mu
            squares = 0.0
            for i in range(k):
                squares += (states[c, THETA + i] - mu) ** 2
            tau2 = inverse_gamma(rng, a1 + k / 2, b1 + squares / 2)

            # sigma2 | theta
            sigma2 = inverse_gamma(rng, a2 + size / 2, b2 + errors / 2)

            states[c, MU], states[c, TAU2], states[c, SIGMA2] = mu, tau2, sigma2
            record(tape, slot, c, states)


class VarianceComponents(NormalPopulation):
    """Observations N(theta_i, sigma2) in groups whose means are N(mu, tau2).

    The draws are named ``mu``, ``tau2``, ``sigma2`` and ``theta``. A sweep draws
    ``theta`` first, so its starting value plays no part.

    Parameters
    ----------
    y, groups : array_like
        Each observation and the label of its group, in any order. Groups may differ
        in size and may have one observation.
    mu_prior : (mean, variance), optional
        A normal prior, flat if the variance is infinite. The default is centred on
        the data and has 100 times their standard deviation.
    tau2_prior, sigma2_prior : (a, b), optional
        Inverse gamma priors, with density proportional to ``v**(-a-1) * exp(-b/v)``.
        The defaults are IG(1/2, g/2), one observation's worth of a guess g. For
        ``sigma2``, g is the pooled variance within groups (or, if there is none, the
        variance of their means). For ``tau2`` it is the average sampling variance of
        a group's mean, which all but rules out values below g/10. With few groups
        that choice matters: try ``tau2_prior=(-0.5, 0)``, which is flat in tau.
    missing : {"raise", "drop"}
        What to do with a missing observation.
    check_proper : bool
        False lets the sampler run when there is no posterior, to show what happens.

    Raises
    ------
    ImproperPosteriorError
        If the priors leave the posterior improper, as ``tau2_prior=(0, 0)`` does.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association* 85, 972-985. Section 4.

    Examples
    --------
    >>> import hierbayes as hb
    >>> data = hb.load("batches")
    >>> draws = hb.gibbs(hb.VarianceComponents(data.y, data.batch), seed=1)
    >>> draws["theta"].shape
    (4, 1000, 6)
    """

    def __init__(
        self,
        y: ArrayLike,
        groups: ArrayLike,
        *,
        mu_prior: Pair | None = None,
        tau2_prior: Pair | None = None,
        sigma2_prior: Pair | None = None,
        missing: Missing = "raise",
        check_proper: bool = True,
    ) -> None:
        rows = Rows({"y": y}, missing=missing, noun="row", groups={"groups": groups})
        codes = rows.codes
        self.labels = rows.groups
        require_two_units(self.labels)
        self.axes = {"mu": [], "tau2": [], "sigma2": [], "theta": [self.labels]}
        rows.check_measurements(rows["y"])
        self.notes = rows.notes

        shifted = rows["y"] - rows["y"][0]
        self.n = np.bincount(codes).astype(float)
        means = np.bincount(codes, shifted) / self.n
        self.mean = rows["y"][0] + means
        self._squares = sum_of_squares(shifted - means[codes], rows["y"])
        df = len(codes) - len(self.n)
        self._set_priors(self._squares / max(df, 1), mu_prior, tau2_prior, sigma2_prior)
        if df == 0:
            self.notes.append(
                "Every group has one observation, so only the priors separate tau2 "
                "from sigma2."
            )
        if check_proper:
            self._check_tau2()
            if self._squares + self.sigma2_prior[1] == 0:
                raise improper("nothing varies within a group", "sigma2_prior")

    def advance(self, rng: Generator, states: Array, tape: Tape) -> None:
        """Run the compiled sweeps."""
        priors = self.mu_prior, self.tau2_prior, self.sigma2_prior
        _advance(rng, states, tape, self.n, self.mean, self._squares, priors)

    def conditional(self, name: str, index: tuple[int, ...], values: Values) -> Any:
        """The full conditional of any parameter, at each draw."""
        if name == "theta":
            mean, sd = self._theta_moments(index[0], values["sigma2"], values)
            return scipy.stats.norm(mean, sd)
        if name == "sigma2":
            a, b = self.sigma2_prior
            errors = self._squares + (self.mean - values["theta"]) ** 2 @ self.n
            return scipy.stats.invgamma(a + self.n.sum() / 2, scale=b + errors / 2)
        return self._population_conditional(name, values)

    def predictive(self, values: Values, unit: Hashable | None = None) -> Any:
        """A new observation from the group ``unit``, or by default from a new group."""
        if unit is None:
            mean = values["mu"]
            variance = values["tau2"] + values["sigma2"]
        else:
            mean = values["theta"][:, position(self.labels, unit)]
            variance = values["sigma2"]
        return scipy.stats.norm(mean, np.sqrt(variance))
