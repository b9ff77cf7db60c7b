"""A mixed model's variance parameters: their names, and the Jacobians of priors."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import own_name
from ...numerics import Array
from .declaration import ANY, POSITIVE, Derived, Names, Parameter

_MOST_SPREAD = np.log(1e6)  # of a factor's diagonal, beyond which rounding hides it


class VarianceNames:
    """What the parameters of ``Sigma`` and ``sigma2`` are called, beside ``taken`` names.

    Attributes
    ----------
    variances, covariances : dict
        The names of ``Sigma``'s elements, by the number of a term or of two.
    elements : list of str
        Those of its lower triangle, row by row.
    """

    def __init__(self, terms: list[str], taken: Collection[str]) -> None:
        self.sigma2 = own_name("sigma2", taken)
        self.variances: dict[int, str] = {}
        self.covariances: dict[tuple[int, int], str] = {}
        self.elements: list[str] = []
        self.derived: dict[str, Derived] = {}
        self.correlations: dict[str, tuple[str, str, str]] = {}
        for a, term in enumerate(terms):
            variance = self.variances[a] = own_name(f"var[{term}]", taken)
            self.derived[own_name(f"sd[{term}]", taken)] = Derived(variance)
            for b, earlier in enumerate(terms[:a]):
                pair = f"[{earlier}, {term}]"
                covariance = self.covariances[a, b] = own_name(f"cov{pair}", taken)
                parts = covariance, self.variances[b], variance
                self.correlations[own_name(f"corr{pair}", taken)] = parts
                self.elements.append(covariance)
            self.elements.append(variance)
        if len(terms) == 1:
            self.derived[own_name("tau", taken)] = Derived(self.variances[0])
        self.derived[own_name("sigma", taken)] = Derived(self.sigma2)

    def parameters(self) -> dict[str, Parameter]:
        default = "flat in the standard deviation"
        flat = None
        if self.covariances:
            default = "flat in the Cholesky factor of Sigma"
            flat = "flat standard deviations, and uniform correlations"
        declared = {}
        for name in self.elements:
            limits = POSITIVE if name in self.variances.values() else ANY
            declared[name] = Parameter("spread", limits, default, flat=flat)
        return declared | {self.sigma2: Parameter("error", POSITIVE, "flat in its log")}

    def sd_powers(self, named: Names) -> Array:
        """The power of each term's SD in the density that underlies `prior_on`.

        Flat standard deviations and uniform correlations give ``Sigma`` the density of
        the product of ``sd**-q``. A named variance is flat in its log instead, and a
        named covariance takes its correlation's place.
        """
        q = len(self.variances)
        powers = np.full(q, -float(q))
        for a, variance in self.variances.items():
            if variance in named:
                powers[a] -= 1
        for pair, covariance in self.covariances.items():
            if covariance in named:
                powers[list(pair)] += 1
        return powers


def log_jacobian(log_diagonal: Array, log_sigma: Array) -> Array:
    """From ``Sigma`` and ``log(sigma)``, given the diagonal of ``Sigma``'s factor."""
    q = log_diagonal.shape[1]
    return log_diagonal @ np.arange(q + 1, 1, -1) + q * (q - 1) / 2 * log_sigma


@dataclass(frozen=True)
class MatrixPrior:
    """A ``prior=`` from a log density for ``Sigma`` and ``sigma2``."""

    log_density: Callable[[Array, float], float]
    names: VarianceNames
    to_working: Array  # takes the random effects to the model's standardised ones
    is_stacked = True  # It takes arrays of values as well as one.

    @np.errstate(all="ignore")
    def __call__(self, common: Mapping[str, Any]) -> Any:
        q = len(self.to_working)
        lower = np.tril_indices(q)
        sigma2 = np.atleast_1d(common[self.names.sigma2])
        sigmas = np.empty((len(sigma2), q, q))
        elements = np.transpose([common[name] for name in self.names.elements])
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
        return found.reshape(np.shape(common[self.names.sigma2]))[()]
