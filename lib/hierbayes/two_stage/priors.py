"""Priors for the common parameters of a two-stage model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import linalg, special

from ..errors import listing
from ..numerics import Array
from ..numerics.derivatives import stacked_jacobian
from .models.protocol import ANY, POSITIVE, PROPORTION, TwoStageModel
from .models.stacks import over

Density = Callable[[Mapping[str, float]], float]
Prior = Density | Sequence[Density] | Literal["flat", "default"] | None


def prior_on(name: str, distribution: Any) -> "NamedPrior":
    """A prior that gives one common parameter a SciPy distribution.

    A ``prior=`` is a function from the common parameters, by name, to a log density
    for the model's coordinates, which hold a positive parameter as its logarithm.
    This writes that function, Jacobian included. Add such priors with ``+`` to make
    them independent.

    The other coordinates are left flat. The exception is a spread that you do not
    name: flat in its log would be improper, so under `quadrature`, `sample` and
    `leave_one_out` it keeps its default prior.

    Parameters
    ----------
    name : str
        A name in ``fit.common``, or a standard deviation such as ``"tau"``.
    distribution
        A frozen distribution from ``scipy.stats``, in the data's units.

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
    """What a prior is handed: the common parameters, which remember being named."""

    def __init__(self, values: Mapping[str, Any], model: TwoStageModel) -> None:
        super().__init__(values)
        self.model = model
        self.named: set[str] = set()


def _straightened(common: Mapping[str, Any], name: str) -> tuple[Any, Any, Any]:
    """A parameter, the same on a scale with no bounds, and the log of dx / d(that)."""
    model = getattr(common, "model", None)
    if name in common:
        x = common[name]
    else:
        x = (model.derived(common) if model else {"tau": common["tau2"] ** 0.5})[name]
    limits = model.ranges.get(name, ANY) if model and name in common else POSITIVE
    if limits == POSITIVE:
        return x, np.log(x), np.log(x)
    if limits == PROPORTION:
        return x, special.logit(x), np.log(x) + np.log1p(-x)
    return x, x, 0.0


@dataclass(frozen=True)
class NamedPrior:
    """Independent distributions for some of the common parameters."""

    distributions: dict[str, Any]
    is_stacked = True  # It takes arrays of values as well as one.

    def __add__(self, other: Any) -> "NamedPrior":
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
            x, _, log_slope = _straightened(common, name)
            density = distribution.logpdf(x)
            total += np.where(np.isfinite(log_slope), density + log_slope, -np.inf)[()]
        if isinstance(common, Common):
            common.named.update(self.distributions)
        return total


@dataclass(frozen=True)
class _Product:
    parts: Sequence[Density]

    def __call__(self, common: Mapping[str, float]) -> float:
        return sum(part(common) for part in self.parts)


class LogPrior:
    """A checked ``prior=``, as a function of rows of the model's coordinates.

    ``whole`` says that the posterior will be integrated, and so must be proper.
    """

    @np.errstate(all="ignore")
    def __init__(self, prior: Any, model: TwoStageModel, whole: bool) -> None:
        if isinstance(prior, list | tuple) and prior and all(map(callable, prior)):
            named = all(isinstance(part, NamedPrior) for part in prior)
            prior = sum(prior[1:], prior[0]) if named else _Product(prior)
        is_word = isinstance(prior, str) and prior in ("flat", "default")
        if not (callable(prior) or is_word):
            raise ValueError(
                "prior must be 'flat', 'default', or a function from the common "
                "parameters to a log density, such as hb.prior_on returns."
            )
        self.given, self.model = prior, model
        self.description = "your prior" if callable(prior) else f"the {prior} prior"
        self.uses_coefficients, self._keeps_default = False, False
        if not callable(prior):
            return
        common = Common(model.common(model.start), model)
        try:
            value = prior(common)
        except KeyError as error:
            raise ValueError(
                f"The prior asks for {error}, but the common parameters are "
                f"{', '.join([*common, *model.derived(common)])}."
            ) from None
        if np.asarray(value).size != 1 or np.asarray(value).dtype.kind not in "iuf":
            raise ValueError(f"The prior must return one log density, not {value!r}.")
        rest = {name: x for name, x in common.items() if name not in model.coefficients}
        try:  # A prior that runs without the coefficients does not read them.
            without = prior(Common(rest, model))
            self.uses_coefficients = not np.array_equal(without, value, equal_nan=True)
        except (KeyError, TypeError, ValueError):
            self.uses_coefficients = True
        self._names = frozenset(common.named)
        if self._names:
            self._study_names(whole and isinstance(prior, NamedPrior))

    def _slopes(self, lams: Array) -> Array:
        """Those of the named parameters, on their unbounded scales, in the coordinates."""

        def straight(lams: Array) -> Array:
            common = Common(over(self.model.common, lams), self.model)
            columns = [_straightened(common, name)[1] for name in sorted(self._names)]
            return np.transpose(columns)

        return stacked_jacobian(straight, lams, np.eye(lams.shape[1]), 1e-2)

    def _study_names(self, may_keep_default: bool) -> None:
        """Choose the coordinates that the named parameters will stand in for."""
        start, count = self.model.start, len(self._names)
        slopes = self._slopes(np.vstack([start, start + np.eye(len(start))]))
        self._scales = np.abs(slopes[0]).max(axis=0) + 1e-300
        slopes /= self._scales
        if np.linalg.matrix_rank(slopes[0], 1e-3) < count:
            raise ValueError(
                f"The parameters {listing(sorted(self._names))} determine one another, "
                "so they cannot all have priors. Leave one out."
            )
        self._replaced = linalg.qr(slopes[0].T, pivoting=True)[2][:count]
        self._is_linear = np.ptp(np.linalg.slogdet(slopes[:, self._replaced])[1]) < 1e-4
        self._involved = np.abs(slopes).max(axis=(0, 2)) > 1e-4
        names_a_spread = self._involved[list(self.model.spreads)].any()
        self._keeps_default = may_keep_default and not names_a_spread

    def _volume(self, lams: Array) -> Any:
        """What the named parameters' own Jacobians leave out, which is often nothing."""
        if own := self.model._prior_volume(self._names):
            return own(lams)
        if self._is_linear:
            return 0.0
        slopes = self._slopes(lams) / self._scales
        return np.linalg.slogdet(slopes[:, self._replaced])[1]

    def __call__(self, lams: Array) -> Array:
        model = self.model
        if not callable(self.given):
            flat = self.given == "flat"
            return np.zeros(len(lams)) if flat else over(model.default_prior, lams)
        common = over(model.common, lams)
        if getattr(self.given, "is_stacked", False):
            total = self.given(Common(common, model))
        else:
            rows = [
                {name: x[i] for name, x in common.items()} for i in range(len(lams))
            ]
            values = [self.given(Common(row, model)) for row in rows]
            total = np.array(values, dtype=float).ravel()
        if self._keeps_default:
            unnamed = np.where(self._involved, model.start, lams)
            total += over(model.default_prior, unnamed)
        if self._names:
            total = np.where(total > -np.inf, total + self._volume(lams), total)
        return total
