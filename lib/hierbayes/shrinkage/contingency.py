"""Fienberg and Holland's estimator for a sparse two-way table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..distributions import Beta
from ..errors import listing, own_name
from ..inputs.columns import from_any_library
from ..inputs.rows import Missing, Rows
from ..inputs.totals import among_counts
from ..inputs.units import summary_row
from ..results.fit import Fit
from .factor import capped


def table(
    counts: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    missing: Missing = "raise",
    level: float = 0.95,
) -> Fit:
    """Shrink the proportions of a two-way table towards independence.

    This is Fienberg and Holland's form of Casella's Section 7.3: the posterior mean under a
    Dirichlet prior centred on the product of the margins, with the precision that
    minimises the estimated squared error. Nothing else is added to empty cells.

    The paper gives no variances here. ``v1`` is that of the Dirichlet posterior, and
    ``v2`` allows for estimating the margins. Neither allows for a prior that suits some
    cells badly, so take the beta intervals as a rough guide.

    Parameters
    ----------
    counts : array_like
        Whole numbers, with some count in every row and every column.
    labels : array_like, optional
        The rows' names. The default is the index of ``counts``.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error or is left out.
    level : float
        The probability of the intervals.

    Returns
    -------
    Fit
        ``units`` has a row for each cell's probability, and its value under
        independence as ``submodel``. ``common`` holds the shrinkage factor ``B`` and
        the prior's ``precision``, which counts as a number of observations.

    Warns
    -----
    BoundaryWarning
        If the counts are exactly proportional to their margins.

    References
    ----------
    Casella, G. (1992). Illustrating empirical Bayes methods. *Chemometrics and
    Intelligent Laboratory Systems* 16, 107-125.

    Fienberg, S. E. and Holland, P. W. (1973). Simultaneous estimation of multinomial
    cell probabilities. *Journal of the American Statistical Association* 68, 683-691.

    Examples
    --------
    >>> import hierbayes as hb
    >>> fit = hb.shrinkage.table([[3, 1, 0], [0, 2, 4]])
    >>> fit.units["estimate"].unstack().round(2)
    column     0     1     2
    row
    0       0.23  0.11  0.06
    1       0.07  0.19  0.34
    """
    rows = Rows({"counts": counts}, labels, missing, noun="row", tables=["counts"])
    y = rows.counts("counts")
    if min(y.shape) < 2:
        raise ValueError(
            f"counts needs two or more rows and columns, but it has shape {y.shape}."
        )
    columns = pd.RangeIndex(y.shape[1])
    counts = from_any_library(counts)
    if isinstance(counts, pd.DataFrame):
        columns = counts.columns
    for noun, names, axis in [("row", rows.labels, 1), ("column", columns, 0)]:
        empty = names[~y.any(axis=axis)]
        if len(empty):
            raise ValueError(
                f"There are no counts in {noun} {listing(empty)}, so independence would "
                "claim to know that the probabilities there are exactly 0. Leave such "
                f"a {noun} out, or merge it with another."
            )
    rows.check_counts("counts")
    rows.notes += summary_row(among_counts(y), columns, "column")

    total = y.sum()
    raw = y / total
    # Whole numbers multiply exactly, so a table that is independent has misfit 0.
    submodel = np.outer(y.sum(axis=1), y.sum(axis=0)) / total**2
    noise = np.sum(raw * (1 - raw)) / total
    misfit = np.sum((raw - submodel) ** 2)
    factor, notes = capped(
        noise,
        noise + misfit,
        "hb.quadrature allows for it, with the rows as a DirichletMultinomial model",
    )
    precision = np.inf if notes else total * noise / misfit
    estimate = (1 - factor) * raw + factor * submodel

    down = raw.sum(axis=1, keepdims=True)
    across = raw.sum(axis=0)
    v1 = estimate * (1 - estimate) / (total + precision + 1)
    v2 = factor * submodel * (down + across - 2 * submodel) / total
    row_name = rows.labels.name or own_name("row", columns.names)
    column_name = columns.name or own_name("column", [row_name])
    index = pd.MultiIndex.from_product(
        [rows.labels.to_flat_index(), columns.to_flat_index()],
        names=[row_name, column_name],
    )
    return Fit(
        "Shrinkage towards independence",
        index,
        estimate,
        np.sqrt(v1 + v2),
        common={"B": factor, "precision": precision},
        raw=raw,
        terms={"v1": v1, "v2": v2, "submodel": submodel},
        family=Beta,
        at_boundary=bool(notes),
        notes=rows.notes + notes,
        level=level,
    )
