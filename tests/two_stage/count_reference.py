"""Reference posteriors of regressions for counts, made without the library.

``python -m tests.two_stage.count_reference`` rewrites ``count_reference.csv``, in about
a quarter of an hour. The likelihoods and the default priors are written from the
models' docstrings. The method is plain importance sampling, with random draws: the log
spread ``s`` from a histogram, and the coefficients from a t distribution about their
mode in that bin. Each value has a standard error, from independent batches.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

PATH = Path(__file__).with_suffix(".csv")
# The model, the numbers of units and of covariates, and the true SD between units.
CASES = [
    ("LogitNormal", 15, 1, 0.5),
    ("LogitNormal", 15, 5, 0.5),
    ("BetaBinomial", 20, 3, 0.5),
    ("BetaBinomial", 30, 12, 0.5),
    ("GammaPoisson", 30, 8, 0.2),
    ("LogitNormal", 60, 10, 0.5),
    ("BetaBinomial", 100, 4, 0.0),
    ("GammaPoisson", 300, 2, 0.5),
    ("LogitNormal", 300, 3, 0.5),
    ("BetaBinomial", 300, 3, 0.5),
    ("GammaPoisson", 1000, 12, 0.5),
]
BATCHES, DF, BIN = 20, 12, 0.1
PROBABILITIES = {"lower": 0.025, "median": 0.5, "upper": 0.975}
SPREADS = {"LogitNormal": "tau2", "BetaBinomial": "precision", "GammaPoisson": "shape"}


def simulated(kind, units, covariates, tau):
    """Counts, sample sizes, and covariates that have a correlation of 0.3."""
    rng = np.random.default_rng([units, covariates])
    x = rng.normal(size=(units, covariates)) + 0.65 * rng.normal(size=(units, 1))
    slopes = rng.normal(0, 0.5 / np.sqrt(covariates), covariates)
    level = rng.normal(x @ slopes - 1.5, tau)
    n = rng.integers(10, 201, units)
    if kind == "GammaPoisson":
        y = rng.poisson(n * np.exp(level))
    else:
        y = rng.binomial(n, special.expit(level))
    return y, n, pd.DataFrame(x).add_prefix("x")


def watched(y, n, x):
    """The units with most leverage, the least and greatest counts, and fewest trials."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), x]))[0]
    leverage = (basis**2).sum(axis=1)
    return np.unique([leverage.argmax(), y.argmin(), (y / n).argmax(), n.argmin()])


class BetaBinomial:
    """``s`` is the log of the precision."""

    bins = np.arange(-3, 26, BIN)

    def shapes(self, eta, s):
        return np.exp(s) * special.expit(eta), np.exp(s) * special.expit(-eta)

    def log_probability(self, y, n, eta, s):
        a, b = self.shapes(eta, s)
        return (
            log_choose(n, y) + special.betaln(a + y, b + n - y) - special.betaln(a, b)
        )

    def log_prior(self, s):
        share = 1 / np.sqrt(np.exp(s) + 1)  # is uniform
        return np.log(share**3 * np.exp(s))

    def draw(self, rng, y, n, eta, s):
        a, b = self.shapes(eta, s)
        return rng.beta(a + y, b + n - y), 0.0

    def counts(self, n, theta):
        return stats.binom(n, theta)


class GammaPoisson:
    """``s`` is the log of the shape."""

    bins = np.arange(-4, 26, BIN)

    def log_probability(self, y, n, eta, s):
        log_odds = np.log(n) + eta - s
        ways = -special.betaln(np.exp(s), y + 1) - np.log(np.exp(s) + y)
        return ways + y * log_odds - (np.exp(s) + y) * np.log1p(np.exp(log_odds))

    def log_prior(self, s):
        return stats.halfnorm.logpdf(np.exp(-s / 2), scale=2) - s / 2

    def draw(self, rng, y, n, eta, s):
        return rng.gamma(np.exp(s) + y) / (np.exp(s - eta) + n), 0.0

    def counts(self, n, theta):
        return stats.poisson(n * theta)


class LogitNormal:
    """``s`` is the log of tau2. A unit's integral is by adaptive Gauss-Hermite."""

    bins = np.arange(-26, 5, BIN)

    def log_joint(self, y, n, eta, s, logit):
        likelihood = y * logit - n * np.log1p(np.exp(logit))
        return (
            likelihood - ((logit - eta) ** 2 * np.exp(-s) + s + np.log(2 * np.pi)) / 2
        )

    def peak(self, y, n, eta, s):
        own = (y + 0.5) / (n + 1)
        weight, precision = n * own * (1 - own), np.exp(-s)
        mode = (weight * special.logit(own) + precision * eta) / (weight + precision)
        for _ in range(3):
            p = 1 / (1 + np.exp(-mode))
            curvature = n * p * (1 - p) + precision
            mode += np.clip((y - n * p - precision * (mode - eta)) / curvature, -1, 1)
        return mode, curvature**-0.5

    def log_probability(self, y, n, eta, s):
        mode, width = self.peak(y, n, eta, s)
        top, total = self.log_joint(y, n, eta, s, mode), 0.0
        for z, weight in zip(*special.roots_hermitenorm(12), strict=True):
            height = self.log_joint(y, n, eta, s, mode + width * z)
            total += weight * np.exp(height - top + z**2 / 2)
        return log_choose(n, y) + top + np.log(total * width)

    def log_prior(self, s):
        return stats.halfnorm.logpdf(np.exp(s / 2), scale=2.5) + s / 2

    def draw(self, rng, y, n, eta, s):
        """Draws from a t distribution, with the log weights that make them exact."""
        mode, width = self.peak(y, n, eta, s)
        z = rng.standard_t(DF, len(eta))
        exact = log_choose(n, y) + self.log_joint(y, n, eta, s, mode + width * z)
        exact -= self.log_probability(y, n, eta, s)
        log_weights = exact - stats.t.logpdf(z, DF) + np.log(width)
        return special.expit(mode + width * z), log_weights

    def counts(self, n, theta):
        return stats.binom(n, theta)


def log_choose(n, y):
    return special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)


class Sampler:
    """Weighted draws of the coefficients and ``s``, from the units that are ``used``."""

    def __init__(self, model, y, n, x, used):
        design = np.column_stack([np.ones(len(y)), x])
        self.model, self.y, self.n, self.x = model, y[used], n[used], design[used]
        self.means = design.mean(axis=0)
        self.precision = np.cov(design.T, ddof=0) / 2.5**2  # of the slopes' prior
        self.origin = np.log(y.sum() / n.sum()) if type(model) is GammaPoisson else 0.0

        # Work outwards from a moderate spread, so that each search starts near its mode.
        start = np.linalg.lstsq(self.x, np.log((self.y + 0.5) / self.n))[0]
        found = {}
        for s in sorted(model.bins, key=abs):
            nearest = min(found, key=lambda done: abs(done - s), default=None)
            found[s] = self.laplace(found[nearest][0] if found else start, s)
        self.modes, self.covariances, masses = zip(
            *map(found.get, model.bins), strict=True
        )
        # The logs are flattened, because Laplace's method only roughly gives them.
        self.shares = special.softmax(0.7 * np.array(masses))

    def log_posterior(self, beta, s):
        terms = self.model.log_probability(self.y, self.n, beta @ self.x.T, s[:, None])
        level = beta @ self.means - self.origin
        prior = special.log_expit(level) + special.log_expit(-level)
        prior -= ((beta @ self.precision) * beta).sum(axis=1) / 2
        return terms.sum(axis=1) + prior

    def laplace(self, beta, s, step=0.05):
        moves = np.array([[-step], [0], [step]])
        for _ in range(8):
            eta = self.x @ beta + moves
            down, here, up = self.model.log_probability(self.y, self.n, eta, s)
            bend = np.maximum((2 * here - up - down) / step**2, 1e-3)
            p = special.expit(beta @ self.means - self.origin)
            gradient = (up - down) / (2 * step) @ self.x - self.precision @ beta
            gradient += (1 - 2 * p) * self.means
            information = (bend * self.x.T) @ self.x + self.precision
            information += 2 * p * (1 - p) * np.outer(self.means, self.means)
            beta = beta + np.clip(np.linalg.solve(information, gradient), -0.5, 0.5)
        height = self.log_posterior(beta[None], np.array([s]))[0]
        mass = height + self.model.log_prior(s) - np.linalg.slogdet(information)[1] / 2
        return beta, np.linalg.inv(information), mass

    def draw(self, rng, count):
        parts = []
        for j, size in enumerate(rng.multinomial(count, self.shares)):
            if size:
                t = stats.multivariate_t(self.modes[j], self.covariances[j], DF)
                beta = t.rvs(size, rng).reshape(size, -1)
                s = self.model.bins[j] + BIN * rng.uniform(-0.5, 0.5, size)
                density = t.logpdf(beta) + np.log(self.shares[j])
                parts.append(np.column_stack([beta, s, np.reshape(density, size)]))
        rows = np.concatenate(parts)
        blocks = np.array_split(rows, 1 + count * len(self.y) // 20_000)
        heights = np.concatenate(
            [self.log_posterior(b[:, :-2], b[:, -2]) for b in blocks]
        )
        beta, s, density = rows[:, :-2], rows[:, -2], rows[:, -1]
        return beta, s, heights + self.model.log_prior(s) - density


def summary(values, log_weights):
    weights = special.softmax(log_weights)
    mean = weights @ values
    p = list(PROBABILITIES.values())
    quantiles = np.quantile(values, p, weights=weights, method="inverted_cdf")
    moments = {"mean": mean, "sd": np.sqrt(weights @ (values - mean) ** 2)}
    return moments | dict(zip(PROBABILITIES, quantiles, strict=True))


def batches(kind, y, n, x, count):
    """Yields the name of a parameter or unit, and one batch's statistics for it."""
    model, rng = globals()[kind](), np.random.default_rng(1)
    design = np.column_stack([np.ones(len(y)), x])
    everyone = np.arange(len(y))
    sampler = Sampler(model, y, n, x, everyone)
    for _ in range(BATCHES):
        beta, s, log_weights = sampler.draw(rng, count)
        for name, values in zip(["intercept", *x], beta.T, strict=True):
            yield name, summary(values, log_weights)
        if kind == "LogitNormal":
            yield "tau2", summary(np.exp(s), log_weights)
        else:  # These have no SD, so their logs are summarised.
            yield f"log {SPREADS[kind]}", summary(s, log_weights)
        for i in watched(y, n, x):
            theta, more = model.draw(rng, y[i], n[i], beta @ design[i], s)
            yield f"unit {i}", summary(theta, log_weights + more)
    for i in watched(y, n, x):
        sampler = Sampler(model, y, n, x, everyone != i)
        for _ in range(BATCHES):
            beta, s, log_weights = sampler.draw(rng, count // 10)
            eta = beta @ design[i]
            equal = np.exp(model.log_probability(y[i], n[i], eta, s))
            equal = special.softmax(log_weights) @ equal
            theta, more = model.draw(rng, 0, 0, np.repeat(eta, 10), np.repeat(s, 10))
            weights = special.softmax(np.repeat(log_weights, 10) + more)
            new = model.counts(n[i], theta)
            p = weights @ (new.cdf(y[i]) + new.cdf(y[i] - 1)) / 2
            yield f"unit {i}", {"log_density": np.log(equal), "z": special.ndtri(p)}


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def main():
    tables = []
    for case in CASES:
        count = 200_000 if case[1] <= 30 else 50_000
        rows = [
            (" ".join(map(str, case)), name, statistic, value)
            for name, found in batches(case[0], *simulated(*case), count)
            for statistic, value in found.items()
        ]
        keys = ["case", "name", "statistic"]
        groups = pd.DataFrame(rows, columns=[*keys, "value"]).groupby(keys, sort=False)
        tables.append(groups["value"].agg(value="mean", se="sem"))
        pd.concat(tables).to_csv(PATH, float_format="%.6g")


if __name__ == "__main__":
    main()
