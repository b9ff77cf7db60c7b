"""The protocol that every two-stage model follows, built in or your own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ...distributions import Distribution, Normal
from ...inputs.columns import as_labels
from ...numerics import Array
from ...numerics.derivatives import jacobian, stacked_derivatives
from .declaration import ANY, POSITIVE, PROPORTION
from .stacks import over, stacked

SCAN_STEP = 0.5  # between the values of a log spread at which peaks are sought
_SCAN_REACH = 12.0  # either way from the start, unless a model says otherwise
_FAR = 20.0  # a change that takes a log or a logit as good as to the end of its range


class NotLinearError(ValueError):
    """A model has no coefficients that can be integrated out in closed form."""


class TwoStageModel(ABC):
    """Units with parameters of their own, drawn from one population.

    A model gives `loglik` and `conditional` as functions of ``lam``, the vector of
    hyperparameters, and every method works from those. The elements of ``lam``,
    its *coordinates*, must range over the whole line, and a change of 1 in any of them
    should be neither negligible nor enormous: take logs of positive parameters, and
    standardise the data. Put the population's spread last: the methods scan that
    coordinate for peaks. Everything else is optional:

    ============================= ====================================================
    To have                       Give
    ============================= ====================================================
    Parameters in your own terms  `common`, `ranges`, `derived`
    A default prior               `default_prior`
    `leave_one_out`               `unit_logliks`, `unit_tails`
    Predictions and replicates    `unobserved`, `simulate`
    Exact intervals for any shape `distribution`
    Speed, or a wider search      `derivatives`, `conditional_gradient`, `scan`
    REML                          `restricted`, `common_sd`, ``coefficients``
    ============================= ====================================================

    The library uses no name on a model but those on this page. Any other is yours.

    Parameters
    ----------
    start : mapping
        The name of each coordinate, with a rough value for it.
    labels : array_like, optional
        The units' names.

    Attributes
    ----------
    family : type or None
        ``Normal``, ``Beta`` or ``Gamma`` from ``hierbayes.distributions``: the
        distribution of a unit's parameter given ``lam``. Without one, intervals
        assume a normal distribution and the fit says so.
    raw : ndarray or None
        Each unit's estimate from its own data, for tables and plots.
    components : sequence or None
        Names of the components, if a unit's parameter is a vector.
    notes : sequence of str
        Sentences to print with every fit.
    obstacle : str or None
        Why the likelihood alone has no usable maximum, if the data already show it.
    boundaries : mapping
        A sentence on what it means when a coordinate runs off, under the coordinate's
        name and the direction, 1 or -1. If you list any, a fit that runs off in some
        other way is refused.
    coefficients : tuple of str
        The regression coefficients in `common`, which `restricted` integrates out.
    coordinates : tuple of str
        The names that were given in ``start``.
    start : ndarray
        Their values.
    labels : pandas.Index or None
        The units' names.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of
    the American Statistical Association* 84, 717-726.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> y = np.array([-3.0, 1.0, 3.0, -1.0])
    >>> class AroundZero(hb.TwoStageModel):
    ...     family = hb.distributions.Normal
    ...
    ...     def loglik(self, lam):
    ...         total = 1 + np.exp(2 * lam[0])
    ...         return -0.5 * np.sum(np.log(total) + y**2 / total)
    ...
    ...     def conditional(self, lam):
    ...         keep = 1 / (1 + np.exp(-2 * lam[0]))
    ...         return keep * y, np.full(len(y), keep)
    >>> fit = hb.empirical_bayes(AroundZero(start={"log_tau": 0.0}))
    >>> fit.units["estimate"].round(2).tolist()
    [-2.4, 0.8, 2.4, -0.8]
    """

    family: type[Distribution] | None = None
    raw: Array | None = None
    components: pd.Index | None = None
    labels: pd.Index | None = None
    notes: Iterable[str] = ()
    obstacle: str | None = None
    boundaries: Mapping[tuple[str, int], str] = MappingProxyType({})
    coefficients: tuple[str, ...] = ()

    def __init__(self, start: Mapping[str, float], labels: Any = None) -> None:
        self.coordinates = tuple(start)
        self.start = np.array(list(start.values()), dtype=float)
        self.labels = None if labels is None else as_labels(labels, "labels")

    @abstractmethod
    def loglik(self, lam: Array) -> float:
        """The log likelihood, with the units' parameters integrated out."""

    @abstractmethod
    def conditional(self, lam: Array) -> tuple[Array, Array]:
        """Each unit's posterior mean and variance if ``lam`` were known."""

    def common(self, lam: Array) -> dict[str, float]:
        """The hyperparameters as they are reported, and as a prior sees them."""
        return dict(zip(self.coordinates, lam, strict=True))

    def default_prior(self, lam: Array) -> float:
        """The log prior density of ``lam`` that `quadrature` uses if given none."""
        return 0.0

    @cached_property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The least and the greatest value of each hyperparameter, by name.

        Set it, or leave it to be inferred from what `common` gives far from the start.
        A parameter that you leave out may take any value.
        """
        moves = _FAR * np.eye(len(self.start))
        with np.errstate(all="ignore"):
            far = over(self.common, self.start + np.vstack([moves, -moves]))
        ranges = {}
        for name, x in self.common(self.start).items():
            positive = 0 <= far[name].min() < x / 1000
            bounded = PROPORTION if far[name].max() <= 1 else POSITIVE
            ranges[name] = bounded if positive else ANY
        return ranges

    def derived(self, common: Mapping[str, Any]) -> dict[str, Any]:
        """Other ways to state positive parameters, for summaries and for priors.

        Each rises with one hyperparameter. The default is ``tau`` from ``tau2``.
        """
        plain = "tau2" in common and "tau" not in common
        return {"tau": np.sqrt(common["tau2"])} if plain else {}

    def scan(self, lam: Array) -> Iterable[Array]:
        """Paths, a point in each row, over the spread's whole plausible range.

        The default moves the last coordinate up to 12 either way from its start.
        """
        middle = self.start[-1]
        return [path_through(lam, middle - _SCAN_REACH, middle + _SCAN_REACH)]

    @stacked
    def derivatives(self, lam: Array) -> tuple[Any, Array, Array]:
        """`loglik` with its gradient and Hessian. Override it for speed."""
        return stacked_derivatives(partial(over, self.loglik), lam)

    def unit_logliks(self, lam: Array) -> Array:
        """Each unit's term of `loglik`, with all its constants, for `leave_one_out`."""
        raise _lacking(self, "unit_logliks(lam)", "each unit's term of loglik")

    def unit_tails(self, lam: Array) -> Array:
        """For each unit, Pr(new data < seen) + Pr(equal) / 2 given ``lam``, or NaN."""
        return np.full(len(self.conditional(lam)[0]), np.nan)

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Array:
        """A data set for each row of ``theta`` and ``lams``, for `Draws.replicate`."""
        raise _lacking(self, "simulate(rng, theta, lams)", "data drawn given theta")

    def conditional_gradient(self, lam: Array) -> Array:
        """Derivatives of the conditional means, one coordinate in each row."""
        return jacobian(lambda x: self.conditional(x)[0], lam, np.eye(len(lam)), 1e-4)

    def distribution(self, lams: Array) -> Distribution:
        """The units' conditional distributions, for each row of ``lams``."""
        mean, variance = np.array([self.conditional(x) for x in lams]).swapaxes(0, 1)
        shape = (len(lams), -1)
        family = self.family or Normal
        return family.matching(mean.reshape(shape), variance.reshape(shape))

    def unobserved(self, covariates: Any = None) -> TwoStageModel:
        """A copy whose units have no data yet. Predictions are its conditionals."""
        raise _lacking(self, "unobserved(covariates)", "a copy with one new unit")

    def restricted(self) -> TwoStageModel:
        """The model with its coefficients integrated out under a flat prior."""
        raise NotLinearError(
            f"REML needs a normal linear model, which {type(self).__name__} is not."
        )

    @stacked
    def common_sd(self, lam: Array) -> dict[str, float]:
        """Standard deviations, given ``lam``, of parameters that were integrated out."""
        return {}


def path_through(lam: Array, low: float, high: float) -> Array:
    """Copies of ``lam`` in which the last coordinate runs from ``low`` to ``high``."""
    values = np.arange(low, high + SCAN_STEP, SCAN_STEP)
    path = np.tile(lam, (len(values), 1))
    path[:, -1] = values
    return path


def _lacking(model: TwoStageModel, method: str, result: str) -> ValueError:
    name = type(model).__name__
    return ValueError(f"For this, give {name} a method {method} that returns {result}.")
