"""What every fit of a two-stage model can report, whichever method made it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import joined, listing, own_name
from ..numerics import Array
from ..numerics.quantiles import tails
from ..results.fit import Fit
from .functions import UnitFunction
from .models.built_in import reporting_of
from .models.protocol import TwoStageModel
from .posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STRATA = 8  # kinds of group that `plot_lines` tells apart


def unit_index(model: TwoStageModel, shape: tuple[int, ...]) -> pd.Index:
    """Row names for estimates of this shape: the units, and components within them."""
    labels = pd.RangeIndex(shape[0]) if model.labels is None else model.labels
    if len(labels) != shape[0]:
        raise ValueError(f"There are {len(labels)} labels for {shape[0]} units.")
    if len(shape) == 1:
        return labels
    parts = range(shape[1]) if model.components is None else model.components
    return pd.MultiIndex.from_product([labels.to_flat_index(), parts])


def notes_on_names(posterior: Posterior) -> list[str]:
    """A sentence on each of the model's names that stepped aside for a covariate."""
    declaration = posterior.declaration
    columns = posterior.stated.coefficients
    ours = {*declaration.parameters, *declaration.derived, *declaration.correlations}
    return [
        f"{name!r} is your covariate. The model's own is {own_name(name, [name])!r}."
        for name in columns
        if own_name(name, [name]) in ours
    ]


class TwoStageFit(Fit):
    """A `Fit` that keeps its model. Its public methods are documented there."""

    _posterior: Posterior
    _lam: Array  # the highest point
    _g: UnitFunction | None

    def _common_sds(self) -> dict[str, float]:
        raise NotImplementedError

    def _means(self, model: TwoStageModel) -> Array:
        """This method's estimates for the units of another copy of the model."""
        raise NotImplementedError

    def _predictions(self, model: TwoStageModel, level: float) -> pd.DataFrame:
        raise NotImplementedError

    def _chi_squares(self) -> dict[str, tuple[float, int]]:
        if (homogeneity := self._posterior.reporting.homogeneity) is None:
            return {}
        statistic, df = homogeneity()
        return {"Q": (statistic, df)} if df else {}

    def _reported(self, lams: Array) -> dict[str, Array]:
        return self._posterior.reported(lams)

    @cached_property
    def priors(self) -> dict[str, str]:
        return dict(self._posterior.prior.by_parameter)

    def parameters(self, level: float | None = None) -> pd.DataFrame:
        p = np.append(0.5, tails(self.level if level is None else level))
        correlations = [*self._posterior.declaration.correlations]
        found = self._common_quantiles(p, [*self._common, *correlations])
        rows = {name: np.append(x, found[name][1:]) for name, x in self._common.items()}
        # A derived parameter rises with a common one, and so has its quantiles.
        rows |= self._posterior.stated.derived(rows) | rows
        rows |= {name: found[name] for name in correlations}
        table = pd.DataFrame(rows, ["estimate", "lower", "upper"]).T
        table.insert(1, "sd", pd.Series(self._common_sds()))
        return table

    def predict(
        self, covariates: Any = None, level: float | None = None
    ) -> pd.DataFrame:
        new = self._posterior.model.unobserved(covariates)
        table = self._predictions(new, self.level if level is None else level)
        table.index = table.index.copy()
        new_group = reporting_of(new).new_group
        return table if new_group is None else table.assign(new_group=new_group)

    def fitted(self) -> pd.Series:
        if (data := self._posterior.reporting.measurements) is None:
            return super().fitted()
        means = self._means(self._posterior.model.unobserved(data.table))
        return pd.Series(means, data.rows.labels.copy(), name="fitted")

    def _observed(self) -> Any:
        data = self._posterior.reporting.measurements
        return super()._observed() if data is None else data.y

    def _context(self) -> tuple[Array | None, dict[str, Array]]:
        if self._g is not None:
            return super()._context()
        rows = {}
        declaration = self._posterior.declaration
        if centre := declaration.centre:
            ends = self._common_quantiles(tails(self.level), [centre])[centre]
            to_unit: Any = declaration[centre].to_unit
            rows["Pooled"] = to_unit(np.array([self._common[centre], *ends]))
            new = self.predict()[["estimate", "lower", "upper"]]
            rows["A new unit"] = new.to_numpy()[0]
        own_interval = self._posterior.reporting.own_interval
        return own_interval(tails(self.level)) if own_interval else None, rows

    def plot_funnel(self, ax: Axes | None = None) -> Axes:
        from ..plots.fits import funnel

        model = self._posterior.stated
        reporting = self._posterior.reporting
        if reporting.sampling_sd is None or reporting.population is None:
            raise ValueError(
                "A funnel plot needs a built-in model with one number a unit."
            )
        lam = self._posterior.completed(None, self._lam[None])
        mean, variance = (x[0] for x in reporting.population(lam).moments())
        raw = pd.Series(model.raw, self._index)
        adjusted = len(model.coefficients) > 1
        centre, spread = (0.0, None) if adjusted else (mean[0], np.sqrt(variance[0]))
        se = reporting.sampling_sd(mean)
        ax = funnel(raw - mean + centre, se, centre, spread, self.level, ax)
        if not adjusted:  # The limits can pass values that no estimate could take.
            margin = 0.03 * (raw.max() - raw.min())
            low, high = self._family.support
            ax.set_xlim(*np.clip(ax.get_xlim(), low - margin, high + margin))
        return ax

    def plot_lines(self, x: str) -> Figure:
        from ..plots.fits import lines

        if (data := self._posterior.reporting.measurements) is None:
            return super().plot_lines(x)
        table = data.table
        if x not in table:
            raise ValueError(f"The model has no column {x!r}. It has {listing(table)}.")
        everyone = self._posterior.model.unobserved(data.without_groups)
        curves = {
            "x": table[x].array,
            "y": data.y,
            "own": self.fitted().to_numpy(),
            "population": self._means(everyone),
            "group": data.rows.codes,
            "stratum": _strata(data.without_groups, data.rows.codes),
        }
        return lines(pd.DataFrame(curves), data.rows.groups, x, data.response)


def _strata(covariates: pd.DataFrame, groups: Array) -> list[str]:
    """Each row's kind of group, in words: the few values that its whole group shares."""
    is_shared = covariates.groupby(groups).nunique().max() == 1
    kinds = covariates.loc[:, is_shared & (covariates.nunique() <= _MOST_STRATA)]
    while len(kinds.columns) and len(kinds.drop_duplicates()) > _MOST_STRATA:
        kinds = kinds.iloc[:, :-1]
    return [
        joined(tuple(f"{name} = {x}" for name, x in zip(kinds, row, strict=True)))
        for row in kinds.to_numpy(object)
    ]
