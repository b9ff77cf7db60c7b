"""Panels, labels and ticks that leave room for the data."""

import itertools
import math
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ..errors import joined

MOST_LABELS = 60  # rows that can be named
_LABEL_WIDTH = 32  # characters on a line of a row's label


def as_typed(label: object, width: int = _LABEL_WIDTH) -> str:
    """A user's label in lines of ``width``, which Matplotlib will not read as TeX."""
    return textwrap.fill(joined(label), width).replace("$", r"\$")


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


def height_for(labels: pd.Index, spare: float = 0) -> float:
    """Inches for a plot with a row for each label, and some ``spare`` rows."""
    if len(labels) > MOST_LABELS:
        return 4.5
    breaks = max(as_typed(label).count("\n") for label in labels)
    return 1.4 + (0.25 + 0.16 * breaks) * (len(labels) + spare)


def label_rows(ax: Axes, labels: pd.Index, otherwise: str) -> None:
    """Name the rows from the top down, if there are few enough."""
    if len(labels) <= MOST_LABELS:
        ax.set_yticks(range(len(labels)), [as_typed(label) for label in labels])
        otherwise = as_typed(labels.name or "")
    else:
        ticks = np.array(MaxNLocator(5, integer=True).tick_values(0, len(labels)), int)
        ticks = np.append(1, ticks[(ticks > 1) & (ticks <= len(labels))])
        ax.set_yticks(ticks - 1, ticks)
    ax.set(ylabel=otherwise, ylim=(len(labels) - 0.4, -0.6))


def plain_log_ticks(ax: Axes) -> None:
    """Label a logarithmic x-axis with plain numbers, however short or long it is."""
    decades = np.ptp(np.log10(ax.get_xlim()))
    if decades < 1:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    else:
        inches = ax.bbox.width / ax.figure.dpi
        has_room = decades < max(2, 0.7 * inches)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if has_room else (1,)))
    ax.xaxis.set(major_formatter="{x:g}", minor_locator=NullLocator())


def separate_ticks(figure: Figure) -> None:
    """Where the labels on an x-axis would touch, turn them on end."""
    figure.draw_without_rendering()
    gap = 0.04 * figure.dpi
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        if any(left.x1 + gap > right.x0 for left, right in itertools.pairwise(boxes)):
            for panel in ax.get_shared_x_axes().get_siblings(ax):
                panel.tick_params("x", labelrotation=90)
