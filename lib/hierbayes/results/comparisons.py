"""Questions about several units at once, which only joint draws can answer."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..inputs.rows import numbers, position
from ..numerics import Array
from ..numerics.quantiles import tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ONE_THRESHOLD = "threshold must be one number, or a hyperparameter's name."


class UnitComparisons:
    """The methods of `Draws` that compare units.

    Each takes the ``name`` of a parameter whose first axis is the units, and, if a unit
    has several numbers, the label of one ``component``. A derived parameter as long as
    ``theta`` takes the units' labels. The default name means the units even if a
    covariate is called ``theta`` too.
    """

    def _by_unit(
        self: Any, name: str, component: Hashable, for_order: bool = False
    ) -> tuple[Array, pd.Index]:
        """The draws with a column for each unit, or numbers that order as they do."""
        name = self._units if name == "theta" else name
        axes = self._axes(name)
        units = self._labels.get(self._units, [])[:1]
        is_derived = name not in self._working
        if is_derived and axes and units and len(axes[0]) == len(units[0]):
            axes = [*units, *axes[1:]]
        if len(axes) != 1 + (component is not None):
            problem = f"This needs one number for each unit in {name}."
            if len(axes) == 2:
                problem += f" Choose a component from {listing(axes[1])}."
            raise ValueError(problem)
        x = self[name]
        if for_order and self._from_sample and name == self._units:
            x = self._source.unrounded(x)
        if component is not None:
            x = x[..., position(axes[1], component)]
        labels = pd.Index(axes[0], tupleize_cols=False).copy()
        return x.reshape(-1, len(labels)), labels

    def ranks(
        self, name: str = "theta", component: Hashable = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each unit's rank, from 1 for the lowest: ``mean``, ``median`` and an interval.

        ``lowest`` and ``highest`` are its probabilities of coming first and last.
        Units that tie for a place share it.
        """
        x, labels = self._by_unit(name, component, for_order=True)
        lowest = x == x.min(axis=1, keepdims=True)
        highest = x == x.max(axis=1, keepdims=True)
        ranks = pd.DataFrame(x).rank(axis=1).to_numpy()
        p = [*tails(level), 0.5]
        lower, upper, median = np.quantile(ranks, p, axis=0, method="inverted_cdf")
        columns = {
            "mean": ranks.mean(axis=0),
            "median": median,
            "lower": lower,
            "upper": upper,
            "lowest": (lowest / lowest.sum(axis=1, keepdims=True)).mean(axis=0),
            "highest": (highest / highest.sum(axis=1, keepdims=True)).mean(axis=0),
        }
        return pd.DataFrame(columns, labels)

    def difference(
        self,
        first: Hashable,
        second: Hashable,
        name: str = "theta",
        component: Hashable = None,
        level: float = 0.95,
    ) -> pd.Series:
        """One unit less another: mean, SD, interval, and the chance that it is positive."""
        x, labels = self._by_unit(name, component)
        keys, _ = self._by_unit(name, component, for_order=True)
        i, j = position(labels, first), position(labels, second)
        gap = x[:, i] - x[:, j]
        positive = np.mean(keys[:, i] > keys[:, j])
        lower, upper = np.quantile(gap, tails(level))
        values = [gap.mean(), gap.std(ddof=1), lower, upper, positive]
        return pd.Series(values, ["estimate", "sd", "lower", "upper", "positive"])

    def exceedance(
        self: Any, threshold: Any, name: str = "theta", component: Hashable = None
    ) -> pd.Series:
        """Each unit's probability of lying above ``threshold``.

        That is a number, or the name of the population's centre, such as ``"mu"``, whose
        own doubt then counts. It is first put on the units' scale: a `LogitNormal`'s
        ``"mu"`` becomes a probability, and so does ``"intercept"``, which stands for a
        unit whose covariates are all zero. For a `MixedModel`, name the component's
        fixed coefficient; ``add_fixed`` makes no difference. A spread, or a covariate's
        slope, is refused. Whatever you made with `derive` is compared as it stands.
        """
        x, labels = self._by_unit(name, component)
        if isinstance(threshold, str):
            target = self._units if name == "theta" else name
            limit = self._named_threshold(threshold, target, component)
        elif (limit := numbers(threshold, "threshold")).ndim:
            raise ValueError(_ONE_THRESHOLD)
        return pd.Series((x > limit).mean(axis=0), labels, name="probability")

    def _named_threshold(
        self: Any, name: str, target: str, component: Hashable
    ) -> Array:
        """A column of the draws of ``name``, on the scale of those of ``target``."""
        self._axes(name)  # to refuse an unknown name
        limit = self[name]
        if name in self._working and target in self._working:
            limit = self._source.on_units_scale(name, limit, target)
        if component is not None and np.shape(limit)[2:] == self[target].shape[3:]:
            limit = limit[..., position(self._axes(target)[1], component)]
        if limit is None or np.isnan(limit).any():
            compared = target if component is None else f"{target}'s {component!r}"
            raise ValueError(
                f"{name!r} is not on the scale of {compared}, so it is no threshold. "
                "Name the population's centre, give a number, or make a threshold on "
                "the units' scale with derive."
            )
        if limit.shape != self.shape:
            raise ValueError(_ONE_THRESHOLD)
        return limit.reshape(-1, 1)

    def plot_ranks(
        self,
        name: str = "theta",
        component: Hashable = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot each unit's median rank with its interval, in order of mean rank."""
        from ..plots.chains import ranks

        return ranks(self.ranks(name, component, level), level, ax)
