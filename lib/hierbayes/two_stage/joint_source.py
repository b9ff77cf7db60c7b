"""What `Draws` asks of the two-stage model behind the draws of `sample`."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..distributions import Beta, Normal
from ..errors import own_name
from ..numerics import Array
from .fitted import unit_index
from .posterior import Posterior


class JointSource:
    """Stands in for a `GibbsModel`, whose documentation explains the shared methods.

    ``units`` names the units' parameter, and ``derived`` the restated common ones.
    """

    def __init__(
        self,
        posterior: Posterior,
        common: list[str],
        derived: list[str],
        shape: tuple[int, ...],
        lams: Array,
        notes: list[str],
    ) -> None:
        self._posterior = posterior
        self._model = model = posterior.stated
        self._lams = lams
        self.notes = notes
        self.derived = derived
        self.units = own_name("theta", common + derived)
        labels = [unit_index(model, shape[:1])]
        if len(shape) > 1:
            parts = model.components
            labels.append(pd.RangeIndex(shape[1]) if parts is None else parts)
        self.axes = {name: [] for name in common + derived} | {self.units: labels}

    def from_working(self, name: str, values: Array) -> Array:
        return values

    def conditional(self, name: str, index: tuple[int, ...], values: Any) -> None:
        return None

    def predictive(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(
            "For a new unit use hb.quadrature(model).predict, and for new data, replicate."
        )

    def describe_priors(self) -> dict[str, str]:
        return self._posterior.prior.by_parameter

    def on_units_scale(self, name: str, values: Array, target: str) -> Array | None:
        """The result is NaN for the components whose centre this parameter is not."""
        declaration = self._posterior.declaration
        parameter = declaration[name]
        if parameter.to_unit is None:
            return None
        # A user's model declares no scales. Refuse what cannot be on that of its units.
        low, high = (self._model.family or Normal).support
        least, most = parameter.to_unit(np.array(parameter.range))
        is_spread = parameter.role == "spread" and declaration.with_role("location")
        if least < low or most > high or (is_spread and low == -np.inf):
            return None
        if parameter.component is None:
            return parameter.to_unit(values)
        is_own = [part == parameter.component for part in self.axes[self.units][1]]
        return np.where(is_own, parameter.to_unit(values)[..., None], np.nan)

    def unrounded(self, theta: Array) -> Array:
        """Numbers that order as ``theta`` did before any probability rounded to 0 or 1.

        So far out, a beta variable's logit is exponential, and can be drawn afresh.
        """
        if not ((theta == 0) | (theta == 1)).any():
            return theta
        each = self._model.distribution(self._lams).marginals()
        if not isinstance(each, Beta):
            return theta
        beyond = np.random.default_rng(0).standard_exponential(theta.shape)
        below = -beyond / each.a.reshape(theta.shape)
        above = 1 + beyond / each.b.reshape(theta.shape)
        return np.select([theta == 0, theta == 1], [below, above], theta)

    def replicate(self, rng: Generator, theta: Array, new_units: bool) -> Array:
        if new_units:
            population: Any = self._posterior.reporting.population
            theta = population(self._lams).rvs(rng).reshape(theta.shape)
        return self._model.simulate(rng, theta, self._lams)
