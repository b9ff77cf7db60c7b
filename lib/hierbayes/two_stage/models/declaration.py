"""What a model declares about its hyperparameters, so that no method need guess it."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from ...errors import listing
from ...numerics import Array

ANY = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
PROPORTION = (0.0, 1.0)

LogDensity = Callable[[Array], Any]  # of the coordinates, a point in each row
Names = frozenset[str]


@dataclass(frozen=True)
class Parameter:
    """One hyperparameter, as it is reported and as a prior sees it.

    Attributes
    ----------
    role : str
        A ``"location"`` places the population, a ``"spread"`` says how much its units
        vary, and ``"error"`` is the variation within a unit.
    range : tuple of float
        Its least and greatest values, which set its `scale`.
    default_prior : str
        Its default prior, in words.
    to_unit : callable or None
        Takes it to the scale of a unit's own parameter, if it has a place there.
    component : hashable
        For units with several numbers, the one that it can be compared with.
    flat : str or None
        What it means to leave it flat, if not to be flat on its `scale`.
    """

    role: Literal["location", "spread", "error"]
    range: tuple[float, float] = ANY
    default_prior: str = "flat"
    to_unit: Callable[[Array], Array] | None = None
    component: Hashable = None
    flat: str | None = None

    @property
    def scale(self) -> str:
        """The scale on which it has no bounds."""
        return ("linear", "log", "logit")[np.isfinite(self.range).sum()]

    def unbounded(self, x: Any) -> tuple[Any, Any]:
        """``x`` on that scale, and the log of the Jacobian of the way back."""
        low, high = self.range
        log_above = np.log(x - low) if np.isfinite(low) else 0.0
        log_below = np.log(high - x) if np.isfinite(high) else 0.0
        if self.scale == "linear":
            return x, 0.0
        return log_above - log_below, log_above + log_below


@dataclass(frozen=True)
class Derived:
    """Another way to state the parameter ``source``, by a rising ``function`` of it."""

    source: str
    function: Callable[[Any], Any] = np.sqrt
    range: tuple[float, float] = POSITIVE


@dataclass(frozen=True)
class Ridge:
    """A way for the coordinates to run off to infinity together.

    Attributes
    ----------
    words : str
        What runs off, to follow "as".
    path : callable or None
        From a point and some distances to the points that lie so far along the ridge.
        It is None where ``power`` already counts the prior.
    power : float
        The likelihood's integral across the ridge goes as ``exp(power * distance)``.
    """

    words: str
    path: Callable[[Array, Array], Array] | None
    power: float


def _nothing(*_: Any) -> Any:
    return None


@dataclass(frozen=True)
class Declaration:
    """A model's hyperparameters, and how they lie in its coordinates.

    Attributes
    ----------
    parameters : dict
        Each name in ``common``, with its `Parameter`.
    size, locations : int
        How many coordinates there are, and how many at the front place the population.
    spreads : tuple of int
        The coordinates that are logs of the spread, counted from the end.
    derived : dict
        Each name in ``derived``, with its `Derived`.
    correlations : dict
        For each correlation, the names of its covariance and its two variances.
    centre : str or None
        The parameter that is the centre of the population, if the units share one.
    scan_is_profiled : bool
        Whether ``scan`` puts the other coordinates at the likelihood's best.
    widening : int
        The way, 1 or -1, that the last coordinate runs off if the likelihood is to
        widen in every location in proportion; otherwise 0.
    jacobian : callable
        From the parameters that were given priors to a log density for the coordinates,
        under which those are flat on their own scales. None stands for a constant.
    fallback : callable
        From the same to the default prior of the other locations, or to None if the
        data bound them all.
    ridges : callable
        From the same, and the locations whose prior is flat, to each `Ridge`.
    """

    parameters: Mapping[str, Parameter]
    size: int
    locations: int
    spreads: tuple[int, ...] = (-1,)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    correlations: Mapping[str, tuple[str, str, str]] = field(default_factory=dict)
    centre: str | None = None
    scan_is_profiled: bool = False
    widening: int = 0
    jacobian: Callable[[Names], LogDensity | None] = _nothing
    fallback: Callable[[Names], LogDensity | None] = _nothing
    ridges: Callable[[Names, Names], Iterable[Ridge] | None] = _nothing

    # Whether `widening` and `ridges` cover every way in which mass can escape.
    lists_all_tails: ClassVar[bool] = True

    def __getitem__(self, name: str) -> Parameter:
        """The parameter of this name, which may be a derived one or a correlation."""
        if name in self.derived:
            derived = self.derived[name]
            return Parameter(self[derived.source].role, derived.range)
        if name in self.correlations:
            return Parameter("spread", (-1.0, 1.0))
        return self.parameters.get(name, Parameter("location"))

    def with_role(self, *roles: str) -> list[str]:
        return [name for name, each in self.parameters.items() if each.role in roles]

    def source(self, name: str) -> str:
        """The name in ``common`` that this one stands for."""
        return self.derived[name].source if name in self.derived else name

    def coordinates_behind(self, names: Names) -> list[int]:
        """Those that `prior_on` takes from the default prior, given these names."""
        sources = {self.source(name) for name in names}
        roles = [self[name].role for name in sources]
        too_many = len(sources) < len(names) or roles.count("location") > self.locations
        if too_many or len(names) > self.size:
            raise determined(names)
        locations = list(range(self.locations))
        return [*locations, *self.spreads] if "spread" in roles else locations

    def correlate(self, common: Mapping[str, Any]) -> dict[str, Any]:
        """The correlations that go with these values of ``common``."""
        return {
            name: common[covariance] / np.sqrt(common[first] * common[second])
            for name, (covariance, first, second) in self.correlations.items()
        }


def determined(names: Names) -> ValueError:
    return ValueError(
        f"The parameters {listing(sorted(names))} determine one another, so they "
        "cannot all have priors. Leave one out."
    )
