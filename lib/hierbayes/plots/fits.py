"""Forest plots, funnel plots, fitted lines and posterior densities for a `Fit`."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateFormatter, AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage, special

from ..numerics import Array
from . import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from .layout import (
    MOST_LABELS,
    as_typed,
    height_for,
    label_rows,
    panels,
    plain_log_ticks,
    separate_ticks,
)

_MOST_DRAWN = 2000  # more would only overprint
_MOST_PANELS = 36
_SMOOTHING = 0.22  # in normal scores: enough to hide the ripple that a lattice leaves
_ABOVE: dict[str, Any] = {"loc": "outside upper center", "frameon": False}  # a legend


def forest(
    table: pd.DataFrame,
    summaries: Mapping[str, Array],
    level: float,
    ax: Axes | None,
    sort: bool,
    reference: float | None,
    ratio: bool,
) -> Axes:
    """Draw the estimates, a panel for each component, and return the first panel."""
    if not (ax is None or isinstance(ax, Axes)):
        raise ValueError(f"ax must be a Matplotlib Axes, not {ax!r}.")
    tables = {"Ratio" if ratio else "Estimate": table}
    if table.index.nlevels > 1 and ax is None and not summaries:
        parts = table.groupby(level=-1, sort=False)
        if parts.size().nunique() == 1 and parts.ngroups <= 8:
            tables = {as_typed(name, 18): part.droplevel(-1) for name, part in parts}
    first = next(iter(tables.values()))
    count = len(first)
    order = np.arange(count)
    if sort or count > MOST_LABELS:
        order = np.argsort(first["estimate"].to_numpy(), kind="stable")

    axes: Any = [ax]
    if ax is None:
        width = max(6.4, 2 + 1.6 * len(tables))
        height = height_for(first.index, spare=1.2 * len(summaries))
        _, axes = panels(len(tables), len(tables), (width, height), sharey=True)
    for panel, (title, part) in zip(axes, tables.items(), strict=True):
        if ratio:
            panel.set_xscale("log")
        _trees(panel, part.iloc[order], level)
        if reference is not None:
            panel.axvline(reference, color="black", linewidth=0.8, zorder=0)
        panel.set_xlabel(title)
    label_rows(axes[0], first.index[order], "Rank of the estimate")
    if summaries:
        _summary_rows(axes[0], summaries, count)
    if ratio:
        for panel in axes:
            plain_log_ticks(panel)
    if ax is None:
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, ncols=2, **_ABOVE)
        separate_ticks(axes[0].figure)
    else:
        ax.legend()
    return axes[0]


def _trees(ax: Axes, table: pd.DataFrame, level: float) -> None:
    labelled = len(table) <= MOST_LABELS
    rows = np.unique(np.linspace(0, len(table) - 1, _MOST_DRAWN).round().astype(int))
    table = table.iloc[rows]
    offset = 0.17 if labelled and "own_lower" in table else 0
    own = rows - offset
    shrunk = rows + offset
    dots: dict[str, Any] = {"linestyle": "none", "markersize": 5 if labelled else 1.5}
    grey = dots | {"color": GREY}
    if "raw" in table:
        ax.plot(table["raw"], own, "x", label="Own data alone", **grey)
        if ax.get_xscale() == "log" and (zero := table["raw"].to_numpy() == 0).any():
            grey["transform"] = ax.get_yaxis_transform()  # x is a share of the width
            edge = np.full(zero.sum(), 0.01)
            ax.plot(edge, own[zero], "<", label="Own estimate is 0", **grey)
    if offset:
        ax.hlines(own, table["own_lower"], table["own_upper"], GREY, linewidth=0.8)
    alpha = 1 if labelled else 0.15
    ax.hlines(shrunk, table["lower"], table["upper"], BLUE, alpha=alpha)
    name = f"Shrunk, with {100 * level:g}% interval"
    ax.plot(table["estimate"], shrunk, "o", color=BLUE, label=name, **dots)


def _summary_rows(ax: Axes, summaries: Mapping[str, Array], count: int) -> None:
    """A diamond for the pooled estimate, and a bar for a new unit."""
    pitch = 1.0 if count <= MOST_LABELS else count / 18
    rows = count - 1 + pitch * np.array([1.5, 2.6])
    (centre, low, high), (_, *ends) = summaries.values()
    half = 0.35 * pitch * np.array([0, 1, 0, -1])
    ax.fill([low, centre, high, centre], rows[0] + half, color="black")
    ax.hlines(rows[1], ends[0], ends[1], ORANGE, linewidth=4)
    ax.set_yticks(rows, list(summaries), minor=True, fontweight="bold")
    ax.set_ylim(rows[1] + 0.8 * pitch, -0.7 * pitch)


def funnel(
    raw: pd.Series,
    se: Array,
    centre: float,
    spread: float | None,
    level: float,
    ax: Axes | None,
) -> Axes:
    """Draw raw estimates against their standard errors, and name those far out."""
    if ax is None:
        _, (ax,) = panels(1, 1, (6.4, 4))
    z = special.ndtri((1 + level) / 2)
    errors = np.linspace(0, 1.05 * np.nanmax(se), 100)
    funnels = [(spread, "0.92", "with the spread"), (0.0, "0.8", "by chance alone")]
    for between, shade, kind in funnels:
        if between is not None:
            half = z * np.hypot(errors, between)
            name = f"{100 * level:g}% limits, {kind}"
            ax.fill_betweenx(
                errors, centre - half, centre + half, color=shade, label=name
            )
    ax.axvline(centre, color="black", linewidth=0.8)
    ax.plot(raw.to_numpy(), se, "o", color=BLUE, markersize=4)
    total_sd = np.hypot(se, np.inf if spread is None else spread)
    scores = np.nan_to_num(np.abs(raw.to_numpy() - centre) / total_sd)
    for i in np.argsort(-scores)[: min(3, np.sum(scores > z))]:
        ax.annotate(
            as_typed(raw.index[i]),
            (raw.iloc[i], se[i]),
            (0, 4),
            textcoords="offset points",
            ha="right" if raw.iloc[i] > centre else "left",
            fontsize=8,
        )
    title = "Departure from the regression" if spread is None else "Own estimate"
    ax.set(xlabel=title, ylabel="Standard error", ylim=(errors[-1], 0))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def lines(table: pd.DataFrame, groups: pd.Index, x: str, y: str) -> Figure:
    """A panel for each group, or if they are many, one for each stratum.

    ``table`` has the columns ``x``, ``y``, ``own``, ``population``, ``group``, which
    is a position in ``groups``, and ``stratum``, which is text and may be empty.
    """
    apart = len(groups) <= _MOST_PANELS
    table = table.sort_values("x")
    across = 6 if apart else 2
    if is_text := table["x"].dtype.kind not in "biufM":
        table["x"] = [as_typed(value) for value in table["x"]]
        across = int(np.clip(30 // table["x"].nunique(), 1, across))
    parts = table.groupby("group" if apart else "stratum")
    across = min(len(parts), across)
    figure, axes = panels(len(parts), across, (6.4, 1), sharex=True, sharey=True)
    for ax, (key, part) in zip(axes, parts, strict=True):
        _group_lines(ax, part, 1.5 if apart else 0.8)
        names = [groups[key], part["stratum"].iloc[0]] if apart else [key]
        title = "\n".join(as_typed(name, 80 // across) for name in names)
        ax.set_title(title.strip(), fontsize=8)

    title_lines = 1 + max(ax.get_title().count("\n") for ax in axes)
    row_height = 3 / min(across, 3) + 0.15 * title_lines
    height = 1.35 + row_height * math.ceil(len(parts) / across)
    if is_text or table["x"].dtype.kind == "M":  # Words and dates stand on end.
        height += 0.15 * table["x"].astype(str).str.len().max()
        for ax in axes:
            ax.tick_params("x", labelrotation=90)
    if table["x"].dtype.kind == "M":
        dates = AutoDateLocator(minticks=2, maxticks=5, interval_multiples=False)
        axes[0].xaxis.set(major_locator=dates, major_formatter=AutoDateFormatter(dates))
    elif not is_text:
        axes[0].xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    figure.set_figheight(height)
    figure.legend(handles=axes[0].lines[:3], ncols=3, **_ABOVE)
    figure.supxlabel(as_typed(x, 60), fontsize=10)
    figure.supylabel(as_typed(y), fontsize=10)
    separate_ticks(figure)
    return figure


def _group_lines(ax: Axes, table: pd.DataFrame, width: float) -> None:
    """Each group's data and fit in a colour of its own, under the population's fit."""
    colours = itertools.cycle([BLUE, ORANGE, GREEN, RED, PURPLE, SKY])
    for _, rows in table.groupby("group"):
        x = rows["x"]
        colour = next(colours)
        ax.plot(x, rows["y"], ".", color=colour, markersize=4, label="Data")
        ax.plot(x, rows["own"], color=colour, linewidth=width, label="The group's fit")
        ax.plot(x, rows["population"], "k--", lw=1, zorder=3, label="The population's")


def curves(
    scores: Array,
    quantiles: Mapping[str, Array],
    estimates: Mapping[str, float],
    profiles: bool,
) -> Figure:
    """Draw each parameter's curve from its quantiles, on a log axis if it is skewed.

    The quantiles are at these normal scores. For ``profiles`` a score is the signed
    root of the deviance, which gives the height at once.
    """
    count = len(quantiles)
    across = min(count, 3)
    figure, axes = panels(count, across, (6.4, 2.4 * math.ceil(count / across)))
    for ax, (name, x) in zip(axes, quantiles.items(), strict=True):
        ax.set(xlabel=as_typed(name, 66 // across), yticks=[])
        middle = x[len(x) // 2]
        logged = x[0] > 0 and (np.isinf(middle) or x[-1] - middle > 4 * (middle - x[0]))
        curve = _profile if profiles else _density
        along, height = curve(scores, np.log(x) if logged else x)
        x = np.exp(along) if logged else along
        ax.fill_between(x, height, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(x, height, color=BLUE)
        ax.axvline(estimates[name], color=GREY, linestyle=":")
        ax.set_ylim(bottom=0)
        if logged:
            ax.set_xscale("log")
            plain_log_ticks(ax)
    for ax in axes[::across]:
        ax.set_ylabel("Height of the profile" if profiles else "Posterior density")
    separate_ticks(figure)
    return figure


def _profile(scores: Array, x: Array) -> tuple[Array, Array]:
    """The finite limits, and the profile there, scaled to enclose an area of 1."""
    height = np.exp(-(scores**2) / 2)[np.isfinite(x)]
    x = x[np.isfinite(x)]
    return x, height / (np.trapezoid(height, x) or 1.0)


def _density(scores: Array, x: Array) -> tuple[Array, Array]:
    """The quantiles, and the density at each, from how fast they spread out.

    For a normal distribution that rate is constant, so smoothing it costs little.
    """
    log_rates = np.log(np.maximum(np.gradient(x, scores), np.finfo(float).tiny))
    width = _SMOOTHING / (scores[1] - scores[0])
    log_rates = ndimage.gaussian_filter1d(log_rates, width, mode="nearest")
    return x, np.exp(-(scores**2) / 2 - log_rates) / np.sqrt(2 * np.pi)
