"""Trace, density and rank plots of a sampler's draws."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..numerics import Array
from . import BLUE, GREY
from .layout import as_typed, height_for, label_rows, panels

_CHAINS = 20  # more lines than this hide each other


def _panels(count: int) -> tuple[Figure, list[Any]]:
    return panels(count, min(count, 2), (6.4, 0.6 + 1.6 * math.ceil(count / 2)))


def traces(series: Sequence[tuple[str, Array]]) -> Figure:
    """A panel for each title and its draws, shaped (chain, draw)."""
    figure, axes = _panels(len(series))
    for ax, (title, x) in zip(axes, series, strict=True):
        chains, draws = x.shape
        if draws == 1:
            ax.plot(x, ".", color=BLUE, markersize=2)
            label = "Replicate"
        else:
            ax.plot(x[:_CHAINS].T, linewidth=0.5, alpha=0.7)
            label = f"Draw (first {_CHAINS} chains)" if chains > _CHAINS else "Draw"
        ax.set(title=as_typed(title), xlabel=label, ylabel="Value")
    return figure


def histograms(
    series: Sequence[tuple[str, Array, Callable[[Array], Array] | None]],
) -> Figure:
    """A histogram of the central 99% for each title, under its density if given."""
    figure, axes = _panels(len(series))
    for ax, (title, x, density) in zip(axes, series, strict=True):
        counts, edges = np.histogram(x, 40, tuple(np.quantile(x, [0.005, 0.995])))
        heights = counts / (x.size * np.diff(edges))
        ax.stairs(heights, edges, fill=True, color=GREY, alpha=0.35)
        if density is not None:
            grid = np.linspace(edges[0], edges[-1], 120)
            ax.plot(grid, density(grid), color=BLUE)
        ax.set(xlabel=as_typed(title), ylabel="Density")
    return figure


def ranks(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """Median ranks with their intervals, a row for each unit."""
    table = table.iloc[np.argsort(table["mean"].to_numpy(), kind="stable")]
    rows = np.arange(len(table))
    if ax is None:
        _, (ax,) = panels(1, 1, (6.4, height_for(table.index)))
    ax.hlines(rows, table["lower"], table["upper"], BLUE, alpha=0.6)
    ax.plot(table["median"], rows, "o", color=BLUE, markersize=3)
    ax.set_xlabel(f"Rank from the lowest: median and {100 * level:g}% interval")
    ax.set_xlim(0.5, len(table) + 0.5)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    label_rows(ax, table.index, "Units, in order of mean rank")
    return ax
