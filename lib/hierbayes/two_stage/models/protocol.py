"""The protocol that every two-stage model follows, built in or your own."""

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
from .stacks import over, stacked

ANY, POSITIVE, PROPORTION = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
SCAN_STEP = 0.5  # between the values of a log spread at which peaks are sought


class TwoStageModel(ABC):
    """Units with parameters of their own, drawn from one population.

    A model gives `loglik` and `conditional` as functions of ``lam``, the vector of
    common parameters, and every method works from those. The elements of ``lam``,
    its *coordinates*, must range over the whole line, and a change of 1 in any of them
    should be neither negligible nor enormous: take logs of positive parameters, and
    standardise the data. Put the population's spread last: the methods scan that
    coordinate for peaks. The other methods are optional.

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
    # What it means when a coordinate runs off, by its name and direction. A model
    # that lists any has listed all those that leave a usable fit.
    boundaries: Mapping[tuple[str, int], str] = MappingProxyType({})
    # Why the likelihood alone has no usable maximum, if the data already show it.
    obstacle: str | None = None
    # The regression coefficients in `common`, which `restricted` may integrate out,
    # and those of them that belong to each categorical term.
    coefficients: tuple[str, ...] = ()
    terms: Mapping[str, list[str]] = MappingProxyType({})
    # The positions of the coordinates that are logs of the population's spread.
    spreads: tuple[int, ...] = (-1,)
    # Whether `scan` puts the other coordinates at the likelihood's best.
    scan_is_profiled = False
    size = 1  # roughly, how many numbers one evaluation of `loglik` holds in memory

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
        """The common parameters as they are reported, and as a prior sees them."""
        return dict(zip(self.coordinates, lam, strict=True))

    def default_prior(self, lam: Array) -> float:
        """The log prior density of ``lam`` that `quadrature` uses if given none."""
        return 0.0

    @cached_property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The least and the greatest value of each common parameter, by name.

        Set it, or leave it to be inferred from what `common` gives far from the start.
        A parameter that you leave out may take any value.
        """
        moves = 20 * np.eye(len(self.start))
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

        Each rises with one common parameter. The default is ``tau`` from ``tau2``.
        """
        plain = "tau2" in common and "tau" not in common
        return {"tau": np.sqrt(common["tau2"])} if plain else {}

    def scan(self, lam: Array) -> Iterable[Array]:
        """Paths, a point in each row, over the spread's whole plausible range.

        The default moves the last coordinate up to 12 either way from its start.
        """
        return [path_through(lam, -1, self.start[-1] - 12, self.start[-1] + 12)]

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

    def unobserved(self, covariates: Any = None) -> "TwoStageModel":
        """A copy whose units have no data yet. Predictions are its conditionals."""
        raise _lacking(self, "unobserved(covariates)", "a copy with one new unit")

    def restricted(self) -> "TwoStageModel":
        """The model with its coefficients integrated out under a flat prior."""
        raise ValueError(
            f"REML needs a normal linear model, which {type(self).__name__} is not."
        )

    @stacked
    def common_sd(self, lam: Array) -> dict[str, float]:
        """Standard deviations, given ``lam``, of parameters that were integrated out."""
        return {}

    # The rest serves the built-in models, for their reports and plots.
    _measurements: Any = None  # the table behind a model with several rows to a unit
    _new_group: Any = None  # for predictions at new rows, which have no known group

    def _completed(self, rng: Any, lams: Array) -> tuple["TwoStageModel", Array]:
        """The model and draws, with any coefficients that were integrated out put back."""
        return self, lams

    def _population(self, lams: Array) -> Distribution:
        """The units' distributions before their data are seen."""
        count = len(self.conditional(lams[0])[0])
        return self.unobserved().distribution(lams)[:, [0] * count]

    def _prior_volume(self, names: frozenset[str]) -> Any:
        """A base for `prior_on`, where flat coordinates would make no sense as one."""
        return None

    def _own_interval(self, p: Array) -> Array | None:
        """Each unit's confidence limits from its own data."""
        return None

    def _pooled(self, common: Mapping[str, Any]) -> Any:
        """The centre of the population, if the units share one."""
        return None

    def _sampling_sd(self, theta: Array) -> Array:
        """The standard error of `raw`, were the units' parameters ``theta``."""
        raise ValueError("A funnel plot needs a built-in model with one number a unit.")

    def _homogeneity(self) -> tuple[float, int] | None:
        """Cochran's Q and its degrees of freedom."""
        return None


class StackedModel(TwoStageModel):
    """A model that gives `distribution`, from which `conditional` follows."""

    def conditional(self, lam: Array) -> tuple[Array, Array]:
        return self.distribution(lam[None])[0].moments()

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be given other data, so it forgets what was `remembered`."""
        return {name: x for name, x in vars(self).items() if name != "_memory"}


def path_through(lam: Array, j: int, low: float, high: float) -> Array:
    """Copies of ``lam`` in which coordinate ``j`` runs from ``low`` to ``high``."""
    values = np.arange(low, high + SCAN_STEP, SCAN_STEP)
    path = np.tile(lam, (len(values), 1))
    path[:, j] = values
    return path


def spread_names(model: TwoStageModel) -> list[str]:
    """The common parameters that describe variation, as against location."""
    moved = model.start.copy()
    moved[list(model.spreads)] += 1
    before, after = model.common(model.start), model.common(moved)
    others = [name for name in before if name not in model.coefficients]
    if model.coefficients:
        return others
    return [name for name in others if before[name] != after[name]]


def _lacking(model: TwoStageModel, method: str, result: str) -> ValueError:
    name = type(model).__name__
    return ValueError(f"For this, give {name} a method {method} that returns {result}.")


def check_model(model: Any) -> None:
    """Raise a ValueError that names the mistake, if ``model`` breaks the protocol."""
    if not isinstance(model, TwoStageModel):
        other = f"something else ({type(model).__name__})"
        kind = "a class" if isinstance(model, type) else other
        raise ValueError(
            f"This method needs a two-stage model built from data, and was given {kind}. "
            "A GibbsModel goes to hb.gibbs."
        )
    if not hasattr(model, "coordinates"):
        raise ValueError("The model's __init__ must call super().__init__(start).")
    if not hasattr(model.family or Normal, "matching"):
        raise ValueError("family must be Normal, Beta or Gamma from hb.distributions.")
    if np.ndim(model.loglik(model.start)):
        raise ValueError("loglik must return one number: sum it over the units.")
    mean, variance = model.conditional(model.start)
    if np.shape(mean) != np.shape(variance) or np.ndim(mean) not in (1, 2):
        raise ValueError(
            "conditional must return a mean and a variance for every unit, but their "
            f"shapes are {np.shape(mean)} and {np.shape(variance)}."
        )
    for unit in np.nonzero(~(np.asarray(variance) >= 0))[0][:1]:
        name = unit if model.labels is None else model.labels[unit]
        raise ValueError(f"conditional gives no valid variance for unit {name}.")


def no_spread(limit: str) -> str:
    """The plain meaning of a population whose spread is estimated as zero."""
    return (
        "The units differ no more than chance alone would make them, so the spread "
        f"between them is estimated as zero ({limit}) and they are pooled completely."
    )
