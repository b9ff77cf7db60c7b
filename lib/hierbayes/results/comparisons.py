"""Questions about several units at once, which only joint draws can answer."""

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


class UnitComparisons:
    """The methods of `Draws` that compare units.

    Each takes the ``name`` of a parameter whose first axis is the units, and, if a unit
    has several numbers, the label of one ``component``. A derived parameter as long as
    ``theta`` takes the units' labels.
    """

    def _by_unit(self: Any, name: str, component: Hashable) -> tuple[Array, pd.Index]:
        axes = self._axes(name)
        units = self.axes.get("theta", [])[:1]
        is_derived = name not in self._working
        if is_derived and axes and units and len(axes[0]) == len(units[0]):
            axes = [*units, *axes[1:]]
        if len(axes) != 1 + (component is not None):
            problem = f"This needs one number for each unit in {name}."
            if len(axes) == 2:
                problem += f" Choose a component from {listing(axes[1])}."
            raise ValueError(problem)
        x = self[name]
        if component is not None:
            x = x[..., position(axes[1], component)]
        return x.reshape(-1, len(axes[0])), pd.Index(axes[0], tupleize_cols=False)

    def ranks(
        self, name: str = "theta", component: Hashable = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each unit's rank, from 1 for the lowest: ``mean``, ``median`` and an interval.

        ``lowest`` and ``highest`` are its probabilities of coming first and last.
        """
        x, labels = self._by_unit(name, component)
        ranks = pd.DataFrame(x).rank(axis=1).to_numpy()
        p = [*tails(level), 0.5]
        lower, upper, median = np.quantile(ranks, p, axis=0, method="inverted_cdf")
        columns = {
            "mean": ranks.mean(axis=0),
            "median": median,
            "lower": lower,
            "upper": upper,
            "lowest": (ranks == 1).mean(axis=0),
            "highest": (ranks == len(labels)).mean(axis=0),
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
        gap = x[:, position(labels, first)] - x[:, position(labels, second)]
        lower, upper = np.quantile(gap, tails(level))
        values = [gap.mean(), gap.std(ddof=1), lower, upper, np.mean(gap > 0)]
        return pd.Series(values, ["estimate", "sd", "lower", "upper", "positive"])

    def exceedance(
        self: Any, threshold: Any, name: str = "theta", component: Hashable = None
    ) -> pd.Series:
        """Each unit's probability of lying above ``threshold``.

        That is a number, or the name of a parameter such as ``"mu"``, whose own doubt
        then counts.
        """
        x, labels = self._by_unit(name, component)
        if isinstance(threshold, str) and not self._axes(threshold):
            limit = self[threshold].reshape(-1, 1)
        elif (limit := numbers(threshold, "threshold")).ndim:
            raise ValueError(
                "threshold must be one number, or a common parameter's name."
            )
        return pd.Series((x > limit).mean(axis=0), labels, name="probability")

    def plot_ranks(
        self,
        name: str = "theta",
        component: Hashable = None,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each unit's median rank with its interval, in order of mean rank."""
        from ..plots.chains import ranks

        return ranks(self.ranks(name, component, level), level, ax)
