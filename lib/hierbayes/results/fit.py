"""The result of fitting a two-stage model, by whichever method."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..distributions import Distribution, Normal
from ..errors import own_name
from ..numerics import Array
from ..numerics.quantiles import tails
from . import NOT_MATHS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = 40  # the most rows that are printed
_headings = cache(pd.Index)  # Making these afresh takes a twentieth of a small fit.


class _Summary(pd.DataFrame):
    """A table that is printed with blanks for NaN, and each number in its own style.

    Otherwise one tiny p-value would put its whole column in scientific notation.
    """

    def __repr__(self) -> str:
        return self.to_string(na_rep="", float_format="{:.6g}".format)

    def _repr_html_(self) -> str:
        style = "{:.6g}".format
        return self.to_html(na_rep="", float_format=style, border=0, classes=NOT_MATHS)


class Fit:
    """Estimates for each unit, and for what the units have in common.

    The methods return these; you need not build one. Its tables, dicts and lists are
    your own copies. They keep your changes, and the fit never reads them again.

    Attributes
    ----------
    units : pandas.DataFrame
        One row for each unit, under your labels: ``estimate``, ``sd``, and the
        interval from ``lower`` to ``upper``. Where the variance has two terms they are
        ``v1``, what plugging in gives, and ``v2``, what it leaves out. If ``g`` is an
        indicator, ``estimate`` is a probability and the interval is left empty.
    common : dict
        The hyperparameters: at the maximum, or posterior medians from `quadrature`.
    priors : dict
        In words, the prior that each hyperparameter had. Maximum likelihood counts as
        a flat one. The closed forms of ``hb.shrinkage`` leave it empty.
    raw : pandas.Series or None
        Each unit's estimate from its own data alone.
    loglik : float or None
        The log likelihood at the maximum, restricted under REML. From `quadrature`, it
        is taken at the posterior mode, and is restricted in a normal linear model
        unless your prior involves the coefficients.
    aic : float or None
        Akaike's criterion, for a fit by maximum likelihood or REML. Under REML it
        compares only models with the same fixed terms.
    at_boundary : bool
        Whether the maximum lies on the edge of the parameter space.
    notes : list of str
        What you should know about this fit, in plain words.
    level : float
        The probability of the intervals in ``units``.

    Examples
    --------
    >>> import hierbayes as hb
    >>> model = hb.NormalNormal([1.0, 3.0, 8.0], se=1.0, labels=["a", "b", "c"])
    >>> fit = hb.empirical_bayes(model)
    >>> fit.interval(0.5).round(1)
       lower  upper
    a    0.7    2.0
    b    2.5    3.8
    c    6.8    8.2
    """

    aic: float | None = None
    _aic_name = "AIC"
    _g: Any = None  # the function of the units' parameters that is estimated, if any
    _by_profile = False  # whether the hyperparameters' intervals come from profiles

    def __init__(
        self,
        method: str,
        index: pd.Index,
        estimate: Array,
        sd: Array,
        *,
        common: Mapping[str, float],
        raw: Array | None = None,
        terms: Mapping[str, Array] | None = None,
        family: type[Distribution] | None = None,
        loglik: float | None = None,
        at_boundary: bool = False,
        notes: Iterable[str] = (),
        level: float = 0.95,
        probabilities: bool = False,
    ) -> None:
        tails(level)
        self.method = method
        self.level = level
        self.loglik = None if loglik is None else float(loglik)
        self.at_boundary = bool(at_boundary)
        self._notes = tuple(notes)
        self._common = {name: float(value) for name, value in common.items()}
        self.notes = list(self._notes)
        self.common = dict(self._common)
        self._index = index
        self._family = family or Normal
        self._probabilities = probabilities
        self._raw = None if raw is None else np.array(raw).ravel()
        self._estimate = np.ravel(estimate)
        self._sd = np.ravel(sd)
        self._terms = {name: np.ravel(x) for name, x in (terms or {}).items()}

    @cached_property
    def units(self) -> pd.DataFrame:
        return self._table(self._columns() | self._terms)

    @cached_property
    def raw(self) -> pd.Series | None:
        return None if self._raw is None else self._series(self._raw, "raw")

    @cached_property
    def priors(self) -> dict[str, str]:
        return {}

    def _table(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """A new table with a row for each unit, which shares nothing with the fit."""
        values = np.array([*columns.values()]).T
        headings = _headings(tuple(columns)).copy()
        return pd.DataFrame(values, self._index.copy(), headings, copy=False)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._index.copy(), name=name, copy=True)

    def _columns(self) -> dict[str, Array]:
        lower, upper = self._limits
        return {
            "estimate": self._estimate,
            "sd": self._sd,
            "lower": lower,
            "upper": upper,
        }

    @cached_property
    def _limits(self) -> Array:
        return self._ends(self.level)

    def _ends(self, level: float) -> Array:
        p = tails(level)
        if self._probabilities:
            return np.full((2, len(self._index)), np.nan)
        return self._quantiles(p)

    def _quantiles(self, p: Array) -> Array:
        return self._family.matching(self._estimate, self._sd**2).ppf(p[:, None])

    def _common_quantiles(self, p: Array, names: list[str]) -> dict[str, Array]:
        raise ValueError(f"{self.method} gives no intervals for the hyperparameters.")

    def _observed(self) -> Any:
        if self._raw is None:
            raise ValueError("This fit has no raw estimates, and so no residuals.")
        return self._raw

    def _context(self) -> tuple[Array | None, dict[str, Array]]:
        """For a forest plot: the units' own intervals, and rows to set beneath them."""
        return None, {}

    def interval(self, level: float) -> pd.DataFrame:
        """Each unit's central interval with probability ``level``."""
        lower, upper = self._ends(level)
        return self._table({"lower": lower, "upper": upper})

    def common_interval(self, level: float | None = None) -> pd.DataFrame:
        """The hyperparameters with central intervals.

        From `quadrature` these are posterior quantiles. Otherwise variances and other
        measures of spread get profile-likelihood intervals, which hold on the boundary
        too, and the rest come from a normal approximation in the model's coordinates.
        If the likelihood has two peaks, the values that it allows can fall in two
        pieces. The interval then spans both, and a note tells of the second peak.
        In a nearly singular `MixedModel` the profile of a covariance or a correlation can
        have a corner. A limit there is rough, and one that was not found is infinite.
        """
        p = tails(self.level if level is None else level)
        ends = self._common_quantiles(p, [*self._common])
        rows = {name: [value, *ends[name]] for name, value in self._common.items()}
        return pd.DataFrame(rows, index=["estimate", "lower", "upper"]).T

    def parameters(self, level: float | None = None) -> pd.DataFrame:
        """The hyperparameters in your units: ``estimate``, ``sd``, ``lower``, ``upper``.

        After them come, where they apply, standard deviations such as ``tau``,
        correlations, and ``I2`` in per cent. Intervals are as in `common_interval`. An
        ``sd`` is left empty on the boundary, or where a posterior's tail is too heavy
        to give one.

        Under REML, a coefficient's ``sd`` is that of generalised least squares with the
        variances taken as known, as in metafor and lme4, and its interval and Wald's
        test use the same. Other fits by maximising use the curvature in all the
        parameters together. `quadrature` allows in full for doubt about the variances.
        """
        table = pd.Series(self._common, name="estimate").to_frame()
        return table.assign(sd=np.nan, lower=np.nan, upper=np.nan)

    def _chi_squares(self) -> dict[str, tuple[float, int]]:
        """Each test's statistic and degrees of freedom."""
        return {}

    def tests(self) -> pd.DataFrame:
        """A row for each chi-square test that applies: ``statistic``, ``df`` and ``p``.

        ``Q`` is Cochran's test that the units of a `NormalNormal` differ only by chance
        and by their covariates. In a fit by maximising, ``Wald[term]`` tests that all
        the contrasts of a categorical term are zero.
        """
        tests = self._chi_squares()
        table = pd.DataFrame([*tests.values()], [*tests], ["statistic", "df"], float)
        return table.assign(p=special.chdtrc(table["df"], table["statistic"]))

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """`parameters`, `tests` and ``aic`` in one table.

        Each test has three rows, such as ``Q``, ``df of Q`` and ``p of Q``, with an
        estimate alone. Last comes ``AIC`` or ``REML AIC``. If a covariate has one of
        these names, it keeps it, and the other row becomes, say, ``Q (model)``.
        """
        table = self.parameters(level)
        rows: dict[str, float] = {}
        for name, (statistic, df, p) in self.tests().iterrows():
            rows |= {name: statistic, f"df of {name}": df, f"p of {name}": p}
        if self.aic is not None:
            rows[self._aic_name] = self.aic
        for name, value in rows.items():
            table.loc[own_name(name, table.index), "estimate"] = value
        return _Summary(table)

    def predict(
        self, covariates: Any = None, level: float | None = None
    ) -> pd.DataFrame:
        """The parameter of a new unit from the same population, with its interval.

        If the model has covariates, give one row of them for each new unit. For a
        `MixedModel`, give new rows of data to get the mean response at each, without
        the error of a single measurement. A row whose group was in the data uses that
        group's effects, and any other is marked ``new_group``.

        Under every method ``estimate`` is the median, and ``mean`` is the mean. With few
        units `quadrature` can find a tail too heavy to have one, and leaves it empty.
        It does so with ``g`` too. The expansions add ``sd``.
        """
        raise ValueError(f"{self.method} does not predict a new unit.")

    def fitted(self) -> pd.Series:
        """The estimates; for a `MixedModel`, the fitted value of each row of the data."""
        return self._series(self._estimate, "fitted")

    def residuals(self) -> pd.Series:
        """What was observed, less `fitted`."""
        return (self._observed() - self.fitted()).rename("residual")

    def plot(
        self,
        ax: Axes | None = None,
        *,
        sort: bool = False,
        reference: float | None = None,
        ratio: bool = False,
    ) -> Axes:
        """A forest plot of raw against shrunk estimates, with their intervals.

        If the units share one population, its centre and the prediction for a new unit
        are set beneath. A vector parameter gets a panel for each component. Above 60
        units, estimates are drawn by rank, without their labels.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        sort : bool
            Order the rows by their estimates, and not as in the data.
        reference : float, optional
            Where to draw a vertical line, on the scale shown.
        ratio : bool
            Use a logarithmic axis, with the reference at 1 unless you give another.
            Estimates that can be negative are taken to be log ratios, and shown as ratios.
        """
        from ..plots.fits import forest

        table = self._table(self._columns()).drop(columns="sd")
        own, summaries = self._context()
        if self._raw is not None:
            table = table.assign(raw=self._raw)
        if own is not None:
            table = table.assign(own_lower=own[0], own_upper=own[1])
        if ratio and self._family.support[0] < 0 and self._g is None:
            table = np.exp(table)
            summaries = {name: np.exp(x) for name, x in summaries.items()}
        elif ratio and (table["estimate"] <= 0).any():
            raise ValueError(
                "A ratio scale needs positive estimates. Leave out g or ratio."
            )
        reference = 1.0 if ratio and reference is None else reference
        return forest(table, summaries, self.level, ax, sort, reference, ratio)

    def plot_funnel(self, ax: Axes | None = None) -> Axes:
        """Each unit's raw estimate against its standard error, inside two funnels.

        The inner one holds what chance alone would give, and the outer adds the spread
        between units. Both are normal approximations, and rough for small counts.
        With covariates it shows the departures from the regression, inside the inner
        funnel alone.
        """
        raise ValueError(f"{self.method} has no funnel plot. Fit a two-stage model.")

    def plot_lines(self, x: str) -> Figure:
        """A `MixedModel`'s data and fitted values against the column ``x``, by group."""
        raise ValueError("Fitted lines need a MixedModel.")

    def plot_common(self) -> Figure:
        """A panel for each hyperparameter, with its posterior density.

        The density is lightly smoothed, so a shallow valley looks shallower. A fit by
        maximising shows instead the curve that gives its intervals: the profile, or for
        a coefficient a normal approximation to it.
        """
        from ..plots.fits import curves

        scores = np.linspace(-2.6, 2.6, 41)
        quantiles = self._common_quantiles(special.ndtr(scores), [*self._common])
        return curves(scores, quantiles, self._common, self._by_profile)

    def _parts(self) -> tuple[str, pd.DataFrame]:
        """A line on the hyperparameters, and the table as text."""
        common = ", ".join(f"{name} = {x:.4g}" for name, x in self._common.items())
        columns = {} if self._raw is None else {"raw": self._raw}
        if self._probabilities:
            table = self._table(columns | {"probability": self._estimate})
        else:
            table = self._table(columns | self._columns())
        if len(table) > _SHOWN:
            table = table.iloc[: _SHOWN // 2]
        # Enough decimals to give the smallest SD two digits, whatever the units.
        smallest = self._sd[self._sd > 0].min(initial=100.0)
        decimals = max(1 - int(np.floor(np.log10(smallest))), 0)
        decimals = 3 if self._probabilities else decimals
        style = f"{{:z.{decimals}f}}" if decimals < 8 else "{:.3g}"
        return common, table.map(lambda x: "" if np.isnan(x) else style.format(x))

    def _footnotes(self) -> list[str]:
        count = len(self._index)
        cut = f"The first {_SHOWN // 2} of {count:,} rows; see .units for all."
        return [cut, *self._notes] if count > _SHOWN else [*self._notes]

    def __repr__(self) -> str:
        common, table = self._parts()
        head = [f"{self.method}; {100 * self.level:g}% intervals", common]
        lines = [textwrap.fill(line, 80) for line in head + self._footnotes()]
        return "\n".join([*lines[:2], table.to_string(), *lines[2:]])

    def _repr_html_(self) -> str:
        common, table = self._parts()
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._footnotes())
        with pd.option_context("display.max_colwidth", None):
            body = table.to_html(border=0)
        return (
            f'<div class="hierbayes {NOT_MATHS}">'
            f"<p><b>{escape(self.method)}</b>; {100 * self.level:g}% intervals<br>"
            f"{escape(common)}</p>{body}<ul>{notes}</ul></div>"
        )
