"""Priors for the hyperparameters of a two-stage model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..errors import listing
from ..numerics import Array
from .models.built_in import declaration_of
from .models.declaration import POSITIVE, LogDensity, Names, Parameter
from .models.protocol import TwoStageModel
from .models.stacks import over

Density = Callable[[Mapping[str, float]], float]
Prior = Density | Sequence[Density] | Literal["flat", "default"] | None
_VAST = np.float64(1e100)  # where no proper prior is still at its starting height


def prior_on(name: str, distribution: Any) -> NamedPrior:
    """A prior that gives one hyperparameter a SciPy distribution.

    Add such priors with ``+`` to make them independent. One rule settles the rest:
    **a parameter that you do not name is flat on its own scale, unless that would make
    the posterior improper, and then it keeps its default prior.** The scale is the log
    for a positive parameter, and the logit for a probability. ``fit.priors`` says what
    each parameter had.

    So a spread that you do not name keeps its default. The coefficients of a model for
    counts keep theirs, given those that you named, only if the data leave one of them
    unbounded. `empirical_bayes` and `second_order` need no proper posterior, and leave
    all the rest flat. A model of your own cannot say what its data bound: unless you
    name its spread, every coordinate that you do not name keeps ``default_prior``.

    Any other ``prior=`` is a function from the hyperparameters, by name, to a log
    density for the model's coordinates. This writes that function, Jacobian included.

    Parameters
    ----------
    name : str
        A name in ``fit.common``, or a standard deviation such as ``"tau"``.
    distribution
        A frozen distribution from ``scipy.stats``, in the data's units.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of
    the American Statistical Association* 84, 717-726. By their Remark 3, a posterior
    mode depends on the coordinates as well as on the prior.

    Examples
    --------
    >>> from scipy import stats
    >>> import hierbayes as hb
    >>> model = hb.NormalNormal([-1.0, 1.0], se=1.0)
    >>> prior = hb.prior_on("tau", stats.halfnorm(scale=0.5))
    >>> hb.quadrature(model, prior).units["estimate"].round(2).tolist()
    [-0.17, 0.17]
    >>> both = prior + hb.prior_on("mu", stats.norm(1, 0.1))
    >>> round(hb.quadrature(model, both).common["mu"], 1)
    1.0
    """
    if not hasattr(distribution, "logpdf") or callable(distribution):
        raise ValueError(
            "prior_on needs a continuous distribution with its parameters filled in, "
            "such as scipy.stats.halfnorm(scale=1)."
        )
    return NamedPrior({name: distribution})


class Common(dict[str, Any]):
    """What a prior is handed: the hyperparameters, and the prior that hands them."""

    def __init__(self, values: Mapping[str, Any], owner: LogPrior) -> None:
        super().__init__(values)
        self.owner = owner
        self.named: dict[str, Any] = {}  # by any `NamedPrior` that is called on these


def _look_up(common: Mapping[str, Any], name: str) -> tuple[Any, Parameter]:
    """A parameter's value, and what is declared of it."""
    positive = Parameter("spread", POSITIVE)
    if not isinstance(common, Common):  # a plain dict, which declares nothing
        if name in common:
            return common[name], Parameter("location")
        return {"tau": np.sqrt(common["tau2"])}[name], positive
    declaration = common.owner.declaration
    if name in common:
        return common[name], declaration[name]
    if derived := declaration.derived.get(name):
        return derived.function(common[derived.source]), declaration[name]
    return common.owner.model.derived(common)[name], positive


@dataclass(frozen=True)
class NamedPrior:
    """Independent distributions for some of the hyperparameters."""

    distributions: dict[str, Any]
    is_stacked = True  # It takes arrays of values as well as one.

    def __add__(self, other: Any) -> NamedPrior:
        if not isinstance(other, NamedPrior):
            raise ValueError(
                "Only priors from prior_on can be added. Put others in a list."
            )
        if twice := self.distributions.keys() & other.distributions.keys():
            raise ValueError(f"There are two priors on {listing(twice)}. Keep one.")
        return NamedPrior(self.distributions | other.distributions)

    def __call__(self, common: Mapping[str, Any]) -> Any:
        total: Any = 0.0
        for name, distribution in self.distributions.items():
            x, parameter = _look_up(common, name)
            _, log_jacobian = parameter.unbounded(x)
            density = distribution.logpdf(x) + log_jacobian
            total += np.where(np.isfinite(log_jacobian), density, -np.inf)[()]
        if isinstance(common, Common):
            common.named |= self.distributions
        return total


@dataclass(frozen=True)
class _Product:
    parts: Sequence[Density]

    def __call__(self, common: Mapping[str, float]) -> float:
        return sum(part(common) for part in self.parts)


class LogPrior:
    """A checked ``prior=``, as a function of rows of the model's coordinates.

    ``whole`` says that the posterior will be integrated, and so must be proper.

    Attributes
    ----------
    named : dict
        Each distribution from `prior_on` in words, by the name in ``common`` it is for.
    """

    @np.errstate(all="ignore")
    def __init__(self, prior: Any, model: TwoStageModel, whole: bool) -> None:
        self.given = prior = _as_one(prior)
        self.is_function = callable(prior) and not isinstance(prior, NamedPrior)
        self.model = model
        self.declaration = declaration_of(model)
        self.description = "your prior" if callable(prior) else f"the {prior} prior"
        self.named: dict[str, str] = {}
        self._held: list[int] | None = None  # coordinates left out of the default prior
        self._fallback: LogDensity | None = None
        self._jacobian: LogDensity | None = None
        if not callable(prior):
            return
        self._at_start = Common(model.common(model.start), self)
        self._value_at_start = self._try_out(prior)
        if not (given := self._at_start.named):
            return
        behind = self.declaration.coordinates_behind(frozenset(given))
        for name, distribution in given.items():
            self.named[self.declaration.source(name)] = _in_words(name, distribution)
        self._jacobian = self.declaration.jacobian(frozenset(self.named))
        if whole and isinstance(prior, NamedPrior):
            self._fallback = self.declaration.fallback(frozenset(self.named))
            if set(behind).isdisjoint(self.declaration.spreads):
                self._held = behind

    def _try_out(self, prior: Density) -> Any:
        try:
            value = prior(self._at_start)
        except KeyError as error:
            known = [*self._at_start, *self.model.derived(self._at_start)]
            raise ValueError(
                f"The prior asks for {error}, but the hyperparameters are "
                f"{', '.join(known)}."
            ) from None
        if np.asarray(value).size != 1 or np.asarray(value).dtype.kind not in "iuf":
            raise ValueError(f"The prior must return one log density, not {value!r}.")
        return value

    @np.errstate(all="ignore")
    def _is_unmoved_at(self, values: Mapping[str, Any]) -> bool:
        """Whether a user's function, which declares nothing, is as it is at the start."""
        try:
            value = self.given(Common(values, self))
        except (ArithmeticError, KeyError, TypeError, ValueError):
            return False
        return np.array_equal(value, self._value_at_start, equal_nan=True)

    def _is_flat_in(self, name: str) -> bool:
        if isinstance(self.given, NamedPrior):
            return name not in self.named and self._fallback is None
        if self.is_function:
            far = [self._at_start | {name: x} for x in (-_VAST, _VAST)]
            return all(map(self._is_unmoved_at, far))
        return self.given == "flat" or self.declaration[name].default_prior == "flat"

    @cached_property
    def flat(self) -> Names:
        """The locations in which the prior is flat."""
        return frozenset(
            filter(self._is_flat_in, self.declaration.with_role("location"))
        )

    @cached_property
    def uses_coefficients(self) -> bool:
        """Whether a user's prior keeps the coefficients from being integrated out."""
        coefficients = self.model.coefficients
        if isinstance(self.given, NamedPrior):
            return not self.named.keys().isdisjoint(coefficients)
        if not self.is_function:
            return False
        rest = {n: x for n, x in self._at_start.items() if n not in coefficients}
        return not self._is_unmoved_at(rest)

    @property
    def by_parameter(self) -> dict[str, str]:
        """In words, the prior that each hyperparameter has."""
        return {name: self._words(name) for name in self.model.common(self.model.start)}

    def _words(self, name: str) -> str:
        declaration = self.declaration
        parameter = declaration[name]
        if self.given == "default":
            return parameter.default_prior
        if isinstance(self.given, NamedPrior):
            if name in self.named:
                return self.named[name]
            roles = [declaration[each].role for each in self.named]
            is_location = parameter.role == "location"
            if len(roles) == declaration.size or (
                is_location and roles.count("location") == declaration.locations
            ):
                return "follows from the others"
            if is_location and self._fallback:
                return f"{parameter.default_prior}, since flat would be improper"
            is_kept = not (is_location and declaration.lists_all_tails)
            if self._held is not None and is_kept:
                return parameter.default_prior
            if parameter.flat and (self._jacobian or is_location):
                return parameter.flat
        elif self.is_function and name not in self.flat:
            return "your function"
        if parameter.flat:
            return "flat in the model's coordinates"
        return (
            "flat" if parameter.scale == "linear" else f"flat in its {parameter.scale}"
        )

    def __call__(self, lams: Array) -> Array:
        model = self.model
        if self.given == "flat":
            return np.zeros(len(lams))
        if self.given == "default":
            return over(model.default_prior, lams)
        total = self._given_at(over(model.common, lams), len(lams))
        if self._held is not None:
            unnamed = lams.copy()
            unnamed[:, self._held] = model.start[self._held]
            total += over(model.default_prior, unnamed)
        for term in filter(None, [self._fallback, self._jacobian]):
            total = np.where(total > -np.inf, total + term(lams), total)
        return total

    def _given_at(self, common: Mapping[str, Array], count: int) -> Array:
        if getattr(self.given, "is_stacked", False):
            return self.given(Common(common, self))
        rows = [{name: x[i] for name, x in common.items()} for i in range(count)]
        values = [self.given(Common(row, self)) for row in rows]
        return np.array(values, dtype=float).ravel()


def _as_one(prior: Any) -> Any:
    """The prior as one word or one function, though it may be a list of functions."""
    if isinstance(prior, list | tuple) and prior and all(map(callable, prior)):
        named = all(isinstance(part, NamedPrior) for part in prior)
        return sum(prior[1:], prior[0]) if named else _Product(prior)
    if callable(prior) or (isinstance(prior, str) and prior in ("flat", "default")):
        return prior
    raise ValueError(
        "prior must be 'flat', 'default', or a function from the hyperparameters to "
        "a log density, such as hb.prior_on returns."
    )


def _in_words(name: str, distribution: Any) -> str:
    """Such as ``tau ~ halfnorm(scale=0.5)``."""
    if not hasattr(distribution, "kwds"):
        return f"{name} ~ {distribution}"
    arguments = [f"{x:g}" for x in np.ravel(distribution.args)]
    arguments += [f"{key}={np.ravel(x)[0]:g}" for key, x in distribution.kwds.items()]
    return f"{name} ~ {distribution.dist.name}({', '.join(arguments)})"
