"""A hierarchical model as a diagram of circles and arrows."""

from collections.abc import Iterable, Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

# Lengths are in units of the distance between rows.
_RADIUS, _SPACING, _PLATE_MARGIN, _NOTE_WIDTH = 0.27, 0.95, 0.42, 4.0
_INCHES = 0.85


def diagram(
    rows: Sequence[Sequence[str]],
    arrows: Mapping[str, Iterable[str]],
    *,
    observed: Iterable[str] = (),
    plates: Mapping[str, Iterable[str]] | None = None,
    notes: Sequence[str] = (),
    ax: Axes | None = None,
) -> Axes:
    r"""Draw a model's stages from top to bottom.

    Parameters
    ----------
    rows : sequence
        The symbols of each stage, in TeX without dollar signs. ``""`` leaves a gap.
    arrows : mapping
        For each symbol, those on which its distribution depends.
    observed : iterable
        The symbols that are data, which are shaded.
    plates : mapping, optional
        A caption, and the symbols to box because they repeat. Inner boxes come first.
    notes : sequence
        A few words to set beside each row.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import hierbayes as hb
    >>> ax = hb.plots.diagram(
    ...     [[r"\mu", r"\tau"], [r"\theta_i"], ["y_i"]],
    ...     {r"\theta_i": [r"\mu", r"\tau"], "y_i": [r"\theta_i"]},
    ...     observed=["y_i"],
    ...     plates={"units": [r"\theta_i", "y_i"]},
    ... )
    """
    place = {
        symbol: np.array([_SPACING * (column - (len(row) - 1) / 2), -level])
        for level, row in enumerate(rows)
        for column, symbol in enumerate(row)
        if symbol
    }
    half_width = _SPACING * (max(map(len, rows)) - 1) / 2 + 1.0
    right = half_width + (_NOTE_WIDTH if notes else 0)
    if ax is None:
        size = _INCHES * (half_width + right), _INCHES * (len(rows) + 0.4)
        ax = plt.subplots(figsize=size)[1]

    shaded = set(observed)
    for symbol, (x, y) in place.items():
        fill = "0.82" if symbol in shaded else "white"
        ax.add_patch(Circle((x, y), _RADIUS, facecolor=fill, edgecolor="black"))
        ax.text(x, y, f"${symbol}$", ha="center", va="center", fontsize=12)
    for child, parents in arrows.items():
        for parent in parents:
            gap = place[child] - place[parent]
            rim = _RADIUS * gap / np.hypot(*gap)
            ends = tuple(place[parent] + rim), tuple(place[child] - rim)
            arrow = FancyArrowPatch(
                *ends, arrowstyle="-|>", mutation_scale=11, color="0.2"
            )
            ax.add_patch(arrow)
    boxed: list[set[str]] = []
    for caption, symbols in (plates or {}).items():
        inside = set(symbols)
        margin = _PLATE_MARGIN + 0.14 * sum(inner <= inside for inner in boxed)
        boxed.append(inside)
        points = np.array([place[symbol] for symbol in inside])
        low = points.min(axis=0) - (margin + 0.25, 2 * margin - 0.28)
        high = points.max(axis=0) + np.array([margin + 0.25, margin - 0.06])
        ax.add_patch(Rectangle(tuple(low), *(high - low), fill=False, edgecolor="0.55"))
        corner = high[0] - 0.05, low[1] + 0.03
        ax.text(*corner, caption, ha="right", va="bottom", fontsize=8, color="0.3")
    for level, note in enumerate(notes):
        ax.text(half_width, -level, note, va="center", color="0.2")
    ax.set(xlim=(-half_width, right), ylim=(0.1 - len(rows), 0.5), aspect="equal")
    ax.set_axis_off()
    return ax
