"""A two-period crossover trial: Section 7 of Gelfand et al. (1990)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from ...errors import listing
from ...inputs.rows import Missing, Rows, position
from ...inputs.units import binary_response
from ...numerics import Array
from ...numerics.compiled import kernel
from ...numerics.variates import normal, truncated_inverse_gamma
from .conjugate_priors import (
    Pair,
    improper,
    normal_in_words,
    normal_prior,
    scatter,
    sum_of_squares,
    variance_in_words,
    variance_prior,
)
from .protocol import GibbsModel, Values, require_positive, require_two_units
from .sensitivity import DistantMode, prior_matters, sensitivity_note
from .tape import Tape, record

MU, PHI, PERIOD, SIGMA2, TAU2, MISSING = range(6)  # positions in a state vector
_LARGE = 1e4  # a group's size


@kernel
def _advance(
    rng: Generator,
    states: Array,
    tape: Tape,
    observed: Array,
    sign: Array,
    gaps: NDArray[np.int64],
    priors: tuple[Pair, Pair, Pair, Pair, Pair],
) -> None:
    """The paper's full conditionals, with its sigma_3^2 = sigma2 + 2 tau2 as omega2.

    ``sign`` is 1 for the sequence AB and -1 for BA. Each row of ``gaps`` gives the
    subject and the period, 0 or 1, of a missing response.
    """
    (mu0, mu_v), (phi0, phi_v), (period0, period_v), (a1, b1), (a3, b3) = priors
    n = len(sign)
    imbalance = sign.sum()
    y = observed.copy()
    for slot in tape.slots:
        for c in range(len(states)):
            mu, phi, period = states[c, MU], states[c, PHI], states[c, PERIOD]
            sigma2, tau2 = states[c, SIGMA2], states[c, TAU2]

            # Each missing response | its partner and the parameters. Of two that one
            # subject lacks, the first is drawn from its margin.
            for g in range(len(gaps)):
                i, j = gaps[g, 0], gaps[g, 1]
                half = (0.5 - j) * (sign[i] * phi + period)
                mean = mu + half
                variance = sigma2 + tau2
                if j == 1 or not math.isnan(observed[i, 1]):
                    correlation = tau2 / variance
                    mean += correlation * (y[i, 1 - j] - mu + half)
                    variance = sigma2 * (1 + correlation)
                y[i, j] = states[c, MISSING + g] = normal(rng, mean, variance)

            # mu, phi, period | the completed data and the variances. A subject's
            # average is N(mu, omega2 / 2); the change is N(sign phi + period, 2 sigma2).
            omega2 = sigma2 + 2 * tau2
            level = change = contrast = 0.0
            for i in range(n):
                level += (y[i, 0] + y[i, 1]) / (2 * n)
                change += y[i, 0] - y[i, 1]
                contrast += sign[i] * (y[i, 0] - y[i, 1])
            variance = 1 / (2 * n / omega2 + 1 / mu_v)
            mu = normal(rng, level + variance * (mu0 - level) / mu_v, variance)
            # phi and period have precision matrix q, and q times their mean is r.
            w = 1 / (2 * sigma2)
            q11 = w * n + 1 / phi_v
            q12 = w * imbalance
            q22 = w * n + 1 / period_v
            r1 = w * contrast + phi0 / phi_v
            r2 = w * change + period0 / period_v
            variance = 1 / (q11 - q12 * q12 / q22)
            phi = normal(rng, variance * (r1 - q12 * r2 / q22), variance)
            period = normal(rng, (r2 - q12 * phi) / q22, 1 / q22)

            # sigma2 | the rest, below omega2; then omega2 | the rest, above sigma2
            ss1 = ss3 = 0.0
            for i in range(n):
                ss1 += (y[i, 0] - y[i, 1] - sign[i] * phi - period) ** 2 / 2
                ss3 += (y[i, 0] + y[i, 1] - 2 * mu) ** 2 / 2
            a, b = a1 + n / 2, b1 + ss1 / 2
            sigma2 = truncated_inverse_gamma(rng, a, b, omega2, False)
            a, b = a3 + n / 2, b3 + ss3 / 2
            omega2 = truncated_inverse_gamma(rng, a, b, sigma2, True)

            states[c, MU], states[c, PHI], states[c, PERIOD] = mu, phi, period
            states[c, SIGMA2], states[c, TAU2] = sigma2, (omega2 - sigma2) / 2
            record(tape, slot, c, states)


class Crossover(GibbsModel):
    """Two treatments given to each subject in turn, with responses missing at random.

    The draws are named ``mu`` (the overall mean), ``phi`` (treatment A minus B),
    ``period`` (period 1 minus period 2), ``sigma2`` and ``tau2`` (the variances within
    and between subjects) and ``missing``, which is labelled by (subject, period). A
    sweep draws ``missing`` first, so its starting value plays no part.

    Parameters
    ----------
    sequence : array_like
        Each subject's order of treatments.
    period1, period2 : array_like
        The responses, with NaN for a missing one. A subject may lack both.
    sequences : pair of labels
        What ``sequence`` calls the order A then B, and the order B then A.
    labels : array_like, optional
    mu_prior, phi_prior, period_prior : (mean, variance), optional
        Independent normal priors, flat if the variance is infinite. The defaults have
        100 times the standard deviation of the responses, and are centred on their
        mean, on 0 and on 0.
    sigma2_prior, omega2_prior : (a, b), optional
        Inverse gamma priors for ``sigma2`` and for ``omega2 = sigma2 + 2 * tau2``,
        jointly restricted to ``sigma2 <= omega2``. Both default to IG(1/2, g/2), where
        g is the residual variance within the subjects who have both responses or, if
        there is none, the variance of all responses.
    missing : {"raise", "drop"}
        What to do with a subject whose sequence is missing.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association* 85, 972-985. Section 7.

    Examples
    --------
    >>> import hierbayes as hb
    >>> trial = hb.load("crossover").set_index("subject")
    >>> trial.loc[3, "period2"] = float("nan")
    >>> model = hb.Crossover(trial.sequence, trial.period1, trial.period2)
    >>> draws = hb.gibbs(model, seed=1)
    >>> print(f"{draws.marginal('missing', (3, 2)).mean():.1f}")
    1.6
    """

    def __init__(
        self,
        sequence: ArrayLike,
        period1: ArrayLike,
        period2: ArrayLike,
        *,
        sequences: tuple[Any, Any] = ("AB", "BA"),
        labels: ArrayLike | None = None,
        mu_prior: Pair | None = None,
        phi_prior: Pair | None = None,
        period_prior: Pair | None = None,
        sigma2_prior: Pair | None = None,
        omega2_prior: Pair | None = None,
        missing: Missing = "raise",
    ) -> None:
        if len(sequences) != 2 or sequences[0] == sequences[1]:
            raise ValueError("sequences must be two different labels.")
        self.sequences = tuple(sequences)
        given = {"period1": period1, "period2": period2}
        groups = {"sequence": sequence}
        rows = Rows(
            given, labels, missing, noun="subject", may_be_missing=given, groups=groups
        )
        self.labels = rows.labels
        require_two_units(self.labels)
        rows.require(
            rows.groups.isin(self.sequences)[rows.codes],
            f"sequence is not one of {listing(self.sequences)}",
            f"Found {listing(rows.groups)}; pass sequences= to use other labels.",
        )
        self._sign = np.where((rows.groups == self.sequences[0])[rows.codes], 1.0, -1.0)
        self._y = np.column_stack([rows["period1"], rows["period2"]])
        seen = ~np.isnan(self._y)
        self._gaps = np.ascontiguousarray(np.argwhere(~seen), dtype=np.int64)
        self.axes = {name: [] for name in ("mu", "phi", "period", "sigma2", "tau2")}
        subjects = self.labels.tolist()
        self.axes["missing"] = [[(subjects[i], j + 1) for i, j in self._gaps.tolist()]]

        # The design, shaped (subject, period, effect), for mu, phi and period.
        half = np.ones_like(self._y) * [0.5, -0.5]
        X = np.stack([np.ones_like(half), self._sign[:, None] * half, half], axis=-1)
        if len(np.unique(X[seen], axis=0)) < 3:
            raise ValueError(
                "The treatment and period effects are collinear: they need responses "
                "from at least three of the four combinations of sequence and period."
            )
        responses = self._y[seen]
        self.notes = rows.notes + binary_response(responses)
        both = seen.all(axis=1)
        changes = -np.diff(self._y[both]).ravel()
        first = self._sign[both] > 0
        for members in (first, ~first):
            changes[members] -= changes[members].sum() / max(int(members.sum()), 1)
        squares = sum_of_squares(changes, responses) / 2
        spread = np.var(responses - responses[0])
        self._centre = responses.mean()
        guess = squares / (len(first) - len(set(first))) if squares else spread
        self._priors = (
            normal_prior("mu_prior", mu_prior, self._centre, spread),
            normal_prior("phi_prior", phi_prior, 0, spread),
            normal_prior("period_prior", period_prior, 0, spread),
            variance_prior("sigma2_prior", sigma2_prior, guess),
            variance_prior("omega2_prior", omega2_prior, guess),
        )
        self._check_proper(X, seen, squares)
        self._spread = float(spread) or self._priors[3][1]
        if omega2_prior is None and both.sum() > 2:
            averages = self._y[both].mean(axis=1)
            if prior_matters(averages, np.full(len(averages), guess / 2)):
                self.notes.append(
                    sensitivity_note("tau2", "an omega2_prior of your own")
                )
        self._modes = self._distant_modes(both, guess) if squares else {}
        self.notes += [note for mode in self._modes.values() for note in mode.notes]
        if not both.any():
            self.notes.append(
                "No subject has both responses, so only the priors separate tau2 from "
                "sigma2."
            )

    def _distant_modes(self, both: Any, sigma2: float) -> dict[str, DistantMode]:
        """For each effect, from the estimates of it by the subjects with ``both``.

        These vary by omega2 / 2 or by 2 sigma2, which plays the part of tau2 in a
        one-way layout whose groups are so large as to be exact.
        """
        mu, phi, period, (a1, b1), (a3, b3) = self._priors
        changes = self._y[both] @ [1, -1]
        layouts = {
            "mu": (self._y[both].mean(axis=1), mu, (a3, b3 / 2)),
            "phi": (self._sign[both] * changes, phi, (a1, 2 * b1)),
            "period": (changes, period, (a1, 2 * b1)),
        }
        return {
            name: DistantMode(own, _LARGE, sigma2, _LARGE, (prior, variance, (0, 0)))
            for name, (own, prior, variance) in layouts.items()
        }

    def _check_proper(self, X: Array, seen: NDArray[np.bool_], squares: float) -> None:
        (a1, b1), (a3, _) = self._priors[3:]
        if squares + b1 == 0:
            raise improper("no variation is left within subjects", "sigma2_prior")
        # As omega2 grows, alone or with sigma2, the posterior must fall fast enough.
        flat = [math.isinf(variance) for _, variance in self._priors[:3]]
        changes = np.diff(X[seen.all(axis=1)], axis=1)[:, 0, flat]
        within = np.linalg.matrix_rank(changes) if changes.size else 0
        between = seen.any(axis=1).sum() - (sum(flat) - within)
        if between + 2 * a3 <= 0 or seen.sum() - sum(flat) + 2 * (a1 + a3) <= 0:
            raise improper("too few subjects bound tau2", "omega2_prior", "a")

    def start(self, rng: Generator, chains: int) -> dict[str, Any]:
        """Starting values scattered as widely as the responses are."""
        mu, phi, period = rng.normal(0, math.sqrt(self._spread), (3, chains))
        sigma2, tau2 = scatter(rng, self._spread, (2, chains))
        for name, mode in self._modes.items():
            widened = tau2 if name == "mu" else sigma2
            widened[mode.chains(chains)] = mode.tau2
        effects = {"mu": self._centre + mu, "phi": phi, "period": period}
        return effects | {"sigma2": sigma2, "tau2": tau2, "missing": self._centre}

    def describe_priors(self) -> dict[str, str]:
        """Each prior in words. That of ``tau2`` follows from the two variances'."""
        *effects, sigma2, omega2 = self._priors
        words = [normal_in_words(*prior) for prior in effects]
        return dict(zip(("mu", "phi", "period"), words, strict=True)) | {
            "sigma2": variance_in_words(*sigma2),
            "tau2": f"sigma2 + 2 tau2 is {variance_in_words(*omega2)}",
        }

    def on_units_scale(self, name: str, values: Array, target: str) -> Array | None:
        """Only ``mu`` can be a threshold for a missing response."""
        return values if (name, target) == ("mu", "missing") else None

    def check_start(self, values: Values) -> None:
        """Refuse variances that are not positive."""
        require_positive(values, "sigma2", "tau2")

    def advance(self, rng: Generator, states: Array, tape: Tape) -> None:
        """Run the compiled sweeps."""
        _advance(rng, states, tape, self._y, self._sign, self._gaps, self._priors)

    def conditional(self, name: str, index: tuple[int, ...], values: Values) -> Any:
        """The full conditional of an effect or a missing response; None otherwise."""
        if name in ("sigma2", "tau2"):
            return None
        sigma2, tau2 = values["sigma2"], values["tau2"]
        if name == "missing":
            i, j = self._gaps[index[0]]
            half = (0.5 - j) * (self._sign[i] * values["phi"] + values["period"])
            partner = self._y[i, 1 - j]
            mu = values["mu"]
            if math.isnan(partner):
                return scipy.stats.norm(mu + half, np.sqrt(sigma2 + tau2))
            correlation = tau2 / (sigma2 + tau2)
            mean = mu + half + correlation * (partner - mu + half)
            return scipy.stats.norm(mean, np.sqrt(sigma2 * (1 + correlation)))

        # Each effect is estimated by a weighted sum of the completed responses.
        n = len(self._sign)
        imbalance = self._sign.mean()
        if name == "mu":
            weights = np.full((n, 2), 0.5)
            variance = (sigma2 / 2 + tau2) / n
            other = np.zeros_like(variance)
        else:
            signs = self._sign if name == "phi" else np.ones(n)
            weights = np.outer(signs, [1, -1])
            variance = 2 * sigma2 / n
            other = imbalance * values["period" if name == "phi" else "phi"]
        total = np.nansum(weights * self._y)
        if len(self._gaps):
            total = total + values["missing"] @ weights[tuple(self._gaps.T)]
        estimate = total / n - other
        mean, spread = self._priors[["mu", "phi", "period"].index(name)]
        shrinkage = variance / (variance + spread)
        sd = np.sqrt((1 - shrinkage) * variance)
        return scipy.stats.norm(estimate + shrinkage * (mean - estimate), sd)

    def predictive(self, values: Values, sequence: Any, period: int) -> Any:
        """A new subject's response in ``period``, 1 or 2, of ``sequence``."""
        sign = 1 - 2 * position(self.sequences, sequence)
        change = sign * values["phi"] + values["period"]
        mean = values["mu"] + (0.5 - position((1, 2), period)) * change
        return scipy.stats.norm(mean, np.sqrt(values["sigma2"] + values["tau2"]))
