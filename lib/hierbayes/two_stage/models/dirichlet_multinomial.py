"""Counts in several categories, with probabilities from a Dirichlet population."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ...distributions import Beta, Dirichlet
from ...errors import joined, listing
from ...inputs.columns import from_any_library
from ...inputs.design import refuse_covariates
from ...inputs.rows import Missing, Rows
from ...numerics import Array
from ...numerics.special import log_multichoose
from .built_in import BuiltInModel, no_spread
from .declaration import POSITIVE, PROPORTION, Declaration, LogDensity, Names, Parameter
from .protocol import path_through
from .reporting import Reporting, count_fingerprints
from .stacks import stacked

PRECISION = Parameter("spread", POSITIVE, "1 / sqrt(precision + 1) uniform on (0, 1)")


class DirichletMultinomial(BuiltInModel):
    """Multinomial counts with ``theta[i] ~ Dirichlet(precision * mean)``.

    This is Kass and Steffey's Example 3. ``fit.units`` has a row for each unit and
    category, and ``fit.common`` holds ``mean[category]`` for each category and
    ``precision``.

    A prior is a density for the logs of each mean over the last, and
    ``log(precision)``. The default prior is proper: uniform in the means, and uniform
    on (0, 1) in ``1 / sqrt(precision + 1)``, the population's standard deviation as a
    fraction of the most it could be.

    Parameters
    ----------
    counts : array_like
        One row for each unit and one column for each category.
    labels : array_like, optional
        The units' names. The default is the index of ``counts``.
    missing : {"raise", "drop"}
        Whether a unit with a missing value is an error or is left out.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of
    the American Statistical Association* 84, 717-726.

    Examples
    --------
    >>> import hierbayes as hb
    >>> cells = hb.load("clinic_trial").pivot(index="clinic", columns="treatment")
    >>> fit = hb.empirical_bayes(hb.DirichletMultinomial(cells))
    >>> round(fit.common["precision"], 2)
    9.33
    """

    family = Beta
    boundaries = MappingProxyType(
        {("log_precision", 1): no_spread("the multinomial limit, infinite precision")}
    )

    def __init__(
        self,
        counts: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        missing: Missing = "raise",
    ) -> None:
        rows = Rows({"counts": counts}, labels, missing, tables=["counts"])
        table = rows.counts("counts")
        if table.shape[1] < 2:
            raise ValueError(
                "counts needs a column for each of two or more categories."
            )
        rows.check_counts("counts", trials=table.sum(axis=1))
        names = pd.Index(range(table.shape[1]))
        if isinstance(counts := from_any_library(counts), pd.DataFrame):
            names = counts.columns
            if isinstance(names, pd.MultiIndex):
                names = pd.Index([joined(name) for name in names])
            if names.has_duplicates:
                twice = listing(names[names.duplicated()])
                raise ValueError(f"More than one column of counts is named {twice}.")
        self.components = names.rename(names.name or "category")
        self._counts = table
        self._totals = table.sum(axis=1)
        # Weights that a moderate spread would give, so that no huge unit takes over.
        pooled = np.log(1 / (1 + self._totals / 10) @ table + 0.1)
        start = {f"log_odds[{j}]": x - pooled[-1] for j, x in enumerate(pooled[:-1])}
        super().__init__(start | {"log_precision": 2.0}, rows.labels)
        self.notes = rows.notes
        self.numbers_per_point = 4 * table.size
        self._means = {f"mean[{category}]": category for category in names}
        kinds = [f"counts in category {c!r}" for c in names]
        self.obstacle = counts_obstacle(table, kinds)
        with np.errstate(invalid="ignore"):  # a unit with no counts has no proportions
            self.raw = table / self._totals[:, None]

    def _declare(self) -> Declaration:
        parameters = {
            name: Parameter("location", PROPORTION, "uniform", np.positive, category)
            for name, category in self._means.items()
        }
        return Declaration(
            parameters | {"precision": PRECISION},
            size=len(self.start),
            locations=len(self._means) - 1,
            jacobian=self._jacobian,
            fallback=self._fallback,
        )

    def _report(self) -> Reporting:
        fingerprints = partial(count_fingerprints, self._counts)
        return replace(super()._report(), fingerprints=fingerprints)

    def _jacobian(self, named: Names) -> LogDensity:
        """From the named means' logits, and the log ratios among the other means."""
        is_named = np.array([name in named for name in self._means])

        def log_jacobian(lams: Array) -> Array:
            log_means = self._log_means(lams)
            total = special.logsumexp(log_means[:, ~is_named], axis=1)
            for j in np.flatnonzero(is_named):  # Divide by 1 - mean[j].
                total -= special.logsumexp(np.delete(log_means, j, axis=1), axis=1)
            return total

        return log_jacobian

    def _fallback(self, named: Names) -> LogDensity | None:
        """The other means share what is left uniformly, if any of them has no counts."""
        others = np.array([name not in named for name in self._means])
        if self._counts[:, others].any(axis=0).all():
            return None

        def uniform(lams: Array) -> Array:
            shares = special.log_softmax(self._log_means(lams)[:, others], axis=1)
            return shares.sum(axis=1)

        return uniform

    @staticmethod
    def _log_means(lams: Array) -> Array:
        log_odds = np.column_stack([lams[:, :-1], np.zeros(len(lams))])
        return special.log_softmax(log_odds, axis=1)

    def _alpha(self, lams: Array) -> Array:
        return np.exp(lams[:, -1:] + self._log_means(lams))[:, None]

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        cells = log_multichoose(self._alpha(lam), self._counts).sum(axis=2)
        return cells - log_multichoose(np.exp(lam[:, -1:]), self._totals)

    @stacked
    def loglik(self, lam: Array) -> Array:
        return self.unit_logliks(lam).sum(axis=1)

    def scan(self, lam: Array) -> list[Array]:
        return [path_through(lam, -3, np.log1p(self._totals.max()) + 5)]

    def distribution(self, lams: Array) -> Dirichlet:
        return Dirichlet(self._alpha(lams) + self._counts)

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        means = dict(zip(self._means, np.exp(self._log_means(lam)).T, strict=True))
        return means | {"precision": np.exp(lam[:, -1])}

    @stacked
    def default_prior(self, lam: Array) -> Array:
        return self._log_means(lam).sum(axis=1) + precision_prior(lam[:, -1])

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Any:
        return rng.multinomial(self._totals.astype(np.int64), theta)

    def unobserved(self, covariates: Any = None) -> Self:
        refuse_covariates(covariates)
        no_counts = np.zeros_like(self._counts[:1])
        return self._replaced(labels=pd.Index(["new"]), _counts=no_counts)


def precision_prior(log_precision: Array) -> Array:
    """The log density under which ``1 / sqrt(precision + 1)`` is uniform."""
    return log_precision - 1.5 * np.logaddexp(0, log_precision)


def counts_obstacle(table: Array, kinds: list[str]) -> str | None:
    """Why a table of counts gives no usable maximum likelihood fit, if it does not."""
    totals = table.sum(axis=0)
    if not totals.all():
        return (
            f"There are no {kinds[totals.argmin()]} in any unit, so maximum likelihood "
            "would claim to know that their probability is exactly 0."
        )
    if ((table > 0).sum(axis=1) <= 1).all():
        return (
            "Within each unit every outcome is the same, so the likelihood gives no "
            "usable estimate of how much the units differ."
        )
    return None
