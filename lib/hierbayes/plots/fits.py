"""Forest plots, funnel plots, fitted lines and posterior densities for a `Fit`."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy import special

from ..numerics import Array
from . import BLUE, GREY, ORANGE, as_typed

_MOST_LABELS = 60
_MOST_DRAWN = 2000  # more would only overprint
_MOST_PANELS = 36
_ABOVE: dict[str, Any] = {"loc": "outside upper center", "frameon": False}  # a legend


def panels(count: int, across: int, size: tuple, **shared: Any) -> tuple[Figure, list]:
    """A figure of ``size`` inches, with ``count`` panels in rows of ``across``."""
    down = math.ceil(count / across)
    figure = plt.figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for lowest in axes[max(count - across, 0) : count]:
        lowest.tick_params(labelbottom=True)
    return figure, axes[:count]


def height_for(rows: int) -> float:
    """Inches for a plot with a row for each unit."""
    return 1.4 + 0.25 * rows if rows <= _MOST_LABELS else 4.5


def label_rows(ax: Axes, labels: pd.Index, otherwise: str) -> None:
    """Name the rows from the top down, if there are few enough."""
    if len(labels) <= _MOST_LABELS:
        ax.set_yticks(range(len(labels)), [as_typed(label) for label in labels])
        otherwise = as_typed(labels.name or "")
    else:
        ticks = np.array(MaxNLocator(5, integer=True).tick_values(0, len(labels)), int)
        ticks = np.append(1, ticks[(ticks > 1) & (ticks <= len(labels))])
        ax.set_yticks(ticks - 1, ticks)
    ax.set(ylabel=otherwise, ylim=(len(labels) - 0.4, -0.6))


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
            tables = {as_typed(name): part.droplevel(-1) for name, part in parts}
    first = next(iter(tables.values()))
    count, order = len(first), np.arange(len(first))
    if sort or count > _MOST_LABELS:
        order = np.argsort(first["estimate"].to_numpy(), kind="stable")

    axes: Any = [ax]
    if ax is None:
        size = max(6.4, 1.8 * len(tables)), height_for(count) + 0.3 * len(summaries)
        _, axes = panels(len(tables), len(tables), size, sharey=True)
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
    for panel in axes if ratio else []:
        _plain_log_ticks(panel, most_decades=3.5)
    if ax is None:
        entries = axes[0].get_legend_handles_labels()
        axes[0].figure.legend(*entries, ncols=2, **_ABOVE)
    else:
        ax.legend()
    return axes[0]


def _plain_log_ticks(ax: Axes, most_decades: float) -> None:
    """Label a log axis at 1, 2, 5, 10, ..., or at 1, 10, 100, ... if it is long."""
    is_short = np.ptp(np.log10(ax.get_xlim())) < most_decades
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_short else (1,)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def _trees(ax: Axes, table: pd.DataFrame, level: float) -> None:
    labelled = len(table) <= _MOST_LABELS
    rows = np.unique(np.linspace(0, len(table) - 1, _MOST_DRAWN).round().astype(int))
    table, offset = table.iloc[rows], 0.17 if labelled and "own_lower" in table else 0
    dots: dict[str, Any] = {"linestyle": "none", "markersize": 5 if labelled else 1.5}
    own, shrunk, grey = rows - offset, rows + offset, dots | {"color": GREY}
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
    pitch = 1.0 if count <= _MOST_LABELS else count / 18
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
        name, point = as_typed(raw.index[i]), (raw.iloc[i], se[i])
        ax.annotate(name, point, (4, 3), textcoords="offset points", fontsize=8)
    title = "Departure from the regression" if spread is None else "Own estimate"
    ax.set(xlabel=title, ylabel="Standard error", ylim=(errors[-1], 0))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def lines(table: pd.DataFrame, groups: pd.Index, x: str, y: str) -> Figure:
    """A panel of data and fitted values for each group, or one for all if they are many."""
    apart = len(groups) <= _MOST_PANELS
    count = len(groups) if apart else 1
    size = 6.4, 1.2 + 1.2 * math.ceil(count / 6) if apart else 4.2
    figure, axes = panels(count, min(count, 6), size, sharex=True, sharey=True)
    if table["x"].dtype.kind not in "biufM":
        table = table.assign(x=table["x"].map(as_typed).astype(str))
    for code, rows in table.sort_values("x").groupby("group"):
        ax, alpha = (axes[code], 1.0) if apart else (axes[0], 0.25)
        along = rows["x"]
        ax.plot(along, rows["y"], ".", color=GREY, alpha=alpha, label="Data")
        ax.plot(along, rows["own"], color=BLUE, alpha=alpha, label="The group's fit")
        ax.plot(along, rows["population"], "--", color=ORANGE, label="The population's")
        ax.set_title(as_typed(groups[code]) if apart else "", fontsize=8)
    figure.legend(handles=axes[0].lines[:3], ncols=3, **_ABOVE)
    figure.supxlabel(as_typed(x), fontsize=10)
    figure.supylabel(as_typed(y), fontsize=10)
    return figure


def densities(
    p: Array, quantiles: Mapping[str, Array], estimates: Mapping[str, float]
) -> Figure:
    """Draw each parameter's density from its quantiles, on a log axis if it is skewed."""
    count, across = len(quantiles), min(len(quantiles), 3)
    figure, axes = panels(count, across, (6.4, 2.4 * math.ceil(count / across)))
    for ax, (name, x) in zip(axes, quantiles.items(), strict=True):
        ax.set(xlabel=as_typed(name), yticks=[])
        if not (np.isfinite(x).all() and (np.diff(x) > 0).all()):
            ax.set_xticks([])
            words = "No curve: the interval\nreaches the boundary"
            ax.text(0.5, 0.5, words, ha="center")
            continue
        middle = x[len(x) // 2]
        skewed = x[0] > 0 and x[-1] - middle > 4 * (middle - x[0])
        height = np.gradient(p) / np.gradient(np.log(x) if skewed else x)
        ax.fill_between(x, height, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(x, height, color=BLUE)
        ax.axvline(estimates[name], color=GREY, linestyle=":")
        ax.set(xscale="log" if skewed else "linear", ylim=(0, None))
        if skewed:
            _plain_log_ticks(ax, most_decades=1.3)
    for ax in axes[::across]:
        ax.set_ylabel("Posterior density")
    return figure
