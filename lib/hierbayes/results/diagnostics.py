"""Summaries of a sampler's draws, and warnings about them in plain words."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import listing
from ..numerics import Array
from ..numerics.quantiles import tails

_R_HAT, _ESS = 1.01, 400  # beyond these a summary warns


def summarise(numbers: Sequence[tuple[str, Array]], level: float) -> pd.DataFrame:
    """A row for each title and its draws, shaped (chain, draw)."""
    points = np.insert(tails(level), 1, 0.5)
    columns = ["mean", "sd", *(f"{100 * point:g}%" for point in points)]
    columns += ["mcse", "ess_bulk", "ess_tail", "r_hat"]
    rows = [_row(x, points) for _, x in numbers]
    return pd.DataFrame(rows, [title for title, _ in numbers], columns, float)


def problems(table: pd.DataFrame, draws: int, sampled: NDArray[np.bool_]) -> list[str]:
    """A sentence on each thing amiss. Only rows not ``sampled`` may be constant."""
    found = []
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if 1 < draws < 4:
        found.append("The chains are too short to judge. Ask for more draws.")
    if (stuck := sampled & (table["sd"] == 0)).any():
        found.append(f"The chains never moved for {listing(table.index[stuck])}.")
    if (apart := table["r_hat"] > _R_HAT).any():
        found.append(
            f"The chains disagree about {listing(table.index[apart])} (R-hat up to "
            f"{table['r_hat'].max():.3f}), so these results cannot be trusted yet. "
            "Run them for longer, and look at plot_trace."
        )
    if (few := ess < _ESS).any():
        found.append(
            f"The draws of {listing(table.index[few])} are worth as few as "
            f"{int(ess.min())} independent ones, and reliable intervals need {_ESS}. "
            f"Ask for more {'draws' if draws > 1 else 'replicates'}."
        )
    return found


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The main columns of a summary, rounded for reading."""
    shown = table.drop(columns=["mcse", "ess_tail"])
    rows = [_format(*row) for row in shown.to_numpy()]
    return pd.DataFrame(rows, shown.index, shown.columns)


def _row(x: Array, points: Array) -> list[float]:
    """One row of a summary, from draws shaped (chain, draw)."""
    from arviz_stats.base import array_stats

    chains, draws = x.shape
    sd = float((x - x[0, 0]).std(ddof=1)) if x.size > 1 else math.nan
    row = [x.mean(), sd, *np.quantile(x, points)]
    if draws == 1:
        return [*row, sd / math.sqrt(chains), chains, chains, math.nan]
    if draws < 4 or sd == 0:
        return [*row, *[math.nan] * 4]
    # Standardised, since arviz-stats takes draws with a tiny range to be constant.
    z = (x - row[0]) / sd
    axes = {"chain_axis": 0, "draw_axis": 1}
    halves = z if chains > 1 else z[0, : draws // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            *row,
            sd * float(array_stats.mcse(z, method="mean", **axes)),
            float(array_stats.ess(z, method="bulk", **axes)),
            float(array_stats.ess(z, method="tail", prob=(0.05, 0.95), **axes)),
            float(array_stats.rhat(halves, **axes)),
        ]


def _format(*row: float) -> list[str]:
    """A printed row, to the third digit of the interval's width."""
    *numbers, ess, r_hat = row
    width = numbers[-1] - numbers[2] or numbers[1]
    last = math.floor(math.log10(width)) - 2 if width > 0 else -2
    cells = []
    for number in numbers:
        if numbers[2] > 0 and 0 < number < 10.0**last:
            cells.append(f"{number:.2g}")  # a small variance is not zero
        elif -6 <= last <= 3 or not math.isfinite(number) or number == 0:
            cells.append(f"{number:z.{min(max(-last, 0), 6)}f}")
        else:
            digits = math.floor(math.log10(abs(number))) - last
            cells.append(f"{number:.{min(max(digits, 1), 15)}e}")
    cells += [f"{ess:.0f}", f"{r_hat:.2f}"]
    return [cell.replace("nan", "-") for cell in cells]
