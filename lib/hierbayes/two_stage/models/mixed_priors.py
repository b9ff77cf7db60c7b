"""The Jacobians that carry a prior on ``Sigma`` over to a mixed model's coordinates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics import Array

_MOST_SPREAD = np.log(1e6)  # of a factor's diagonal, beyond which rounding hides it


def element_names(terms: list[str]) -> list[str]:
    """The names of the lower triangle of ``Sigma``, row by row."""
    return [
        f"var[{terms[a]}]" if a == b else f"cov[{terms[b]}, {terms[a]}]"
        for a, b in zip(*np.tril_indices(len(terms)), strict=True)
    ]


def log_jacobian(log_diagonal: Array, log_sigma: Array) -> Array:
    """From ``Sigma`` and ``log(sigma)``, given the diagonal of ``Sigma``'s factor."""
    q = log_diagonal.shape[1]
    return log_diagonal @ np.arange(q + 1, 1, -1) + q * (q - 1) / 2 * log_sigma


def sd_powers(terms: list[str], named: frozenset[str]) -> Array:
    """The power of each term's SD in the density that underlies `prior_on`.

    Flat standard deviations and uniform correlations give ``Sigma`` the density of the
    product of ``sd**-q``. A named variance is flat in its log instead, and a named
    covariance takes its correlation's place.
    """
    powers = np.full(len(terms), -float(len(terms)))
    for a, term in enumerate(terms):
        powers[a] -= bool(named & {f"var[{term}]", f"sd[{term}]"})
        for b in range(a):
            powers[[a, b]] += f"cov[{terms[b]}, {term}]" in named
    return powers


@dataclass(frozen=True)
class MatrixPrior:
    """A ``prior=`` from a log density for ``Sigma`` and ``sigma2``."""

    log_density: Callable[[Array, float], float]
    terms: list[str]
    to_working: Array  # takes the random effects to the model's standardised ones
    is_stacked = True  # It takes arrays of values as well as one.

    @np.errstate(all="ignore")
    def __call__(self, common: Mapping[str, Any]) -> Any:
        q, sigma2 = len(self.terms), np.atleast_1d(common["sigma2"])
        sigmas, lower = np.empty((len(sigma2), q, q)), np.tril_indices(q)
        elements = np.transpose([common[name] for name in element_names(self.terms)])
        sigmas[:, *lower] = sigmas.mT[:, *lower] = elements
        # A Cholesky factor's diagonal comes from the ratios of the leading minors.
        working = self.to_working @ sigmas @ self.to_working.T
        minors = np.log([np.linalg.det(working[:, :j, :j]) for j in range(q + 1)])
        log_diagonal = np.diff(minors.T) / 2
        found = np.log(sigma2) + log_jacobian(log_diagonal, np.log(sigma2) / 2)
        regular = np.ptp(log_diagonal, axis=1) < _MOST_SPREAD
        found[~regular] = -np.inf
        for i in np.flatnonzero(regular):
            found[i] += self.log_density(sigmas[i], sigma2[i])
        return found.reshape(np.shape(common["sigma2"]))[()]
