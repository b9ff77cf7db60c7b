"""James and Stein's estimator, for cell means and for regression coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..errors import listing, own_name
from ..inputs.design import Covariates, Design
from ..inputs.rows import Missing, Rows
from ..numerics import Array
from ..results.fit import Fit
from .factor import capped

_FEWEST = 3  # Stein's estimator gains nothing in one or two dimensions.
_ROUNDING = 1e-14  # an error SD, over the size of y, that is no more than rounding


class _StudentFit(Fit):
    """A fit whose error variance has ``df`` degrees of freedom."""

    def __init__(self, df: float, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._df = df

    def _quantiles(self, p: Array) -> Array:
        t = special.ndtri(p) if np.isinf(self._df) else special.stdtrit(self._df, p)
        return self._estimate + self._sd * t[:, None]


def means(
    y: ArrayLike,
    sd: ArrayLike,
    n: ArrayLike = 1,
    covariates: Any = None,
    *,
    df: float | None = None,
    leverage: bool = False,
    labels: ArrayLike | None = None,
    missing: Missing = "raise",
    level: float = 0.95,
) -> Fit:
    """Shrink cell means towards their grand mean, or towards a regression.

    The estimates are Casella's (38), which is (37) when the variance is known and the
    cells are of one size. The variances are Morris's, Casella's (56). Every cell gets
    the same shrinkage factor, which amounts to a population variance proportional to
    ``1 / n``. For standard errors that differ in any other way, use `NormalNormal`.

    Parameters
    ----------
    y : array_like
        Each cell's mean. There must be three more cells than submodel coefficients.
    sd : float or array_like
        The standard deviation of a single observation, so that ``y`` has standard
        error ``sd / sqrt(n)``. Given one sample SD for each cell, it pools them.
    n : int or array_like
        The number of observations in each cell.
    covariates : array_like, optional
        A column or table, one row for each cell. An intercept is added, and text and
        categories become contrasts.
    df : float, optional
        The degrees of freedom of a single ``sd``, which is otherwise taken as known.
        Intervals use Student's t distribution when the variance is estimated.
    leverage : bool
        Use each cell's own leverage in the variance, where (56) uses the average.
        This is safer when the cells differ much in size or in their covariates.
    labels : array_like, optional
        The cells' names. The default is the index of the first pandas input.
    missing : {"raise", "drop"}
        Whether a cell with a missing value is an error or is left out.
    level : float
        The probability of the intervals.

    Returns
    -------
    Fit
        ``units`` also has ``submodel``, the values shrunk towards. ``common`` holds
        ``mu`` (with covariates, ``intercept`` and their coefficients), the shrinkage
        factor ``B`` and ``sigma2``. Without covariates it also holds ``combined``, the
        mean of the estimates weighted by their precisions (Casella's Section 8.2).

    Warns
    -----
    BoundaryWarning
        If the means are shrunk all the way to the submodel.

    References
    ----------
    Casella, G. (1992). Illustrating empirical Bayes methods. *Chemometrics and
    Intelligent Laboratory Systems* 16, 107-125.

    Morris, C. (1983). Parametric empirical Bayes inference: theory and applications.
    *Journal of the American Statistical Association* 78, 47-65.

    Examples
    --------
    >>> import hierbayes as hb
    >>> selenium = hb.load("selenium")
    >>> fit = hb.shrinkage.means(selenium["mean"], selenium["sd"], selenium["n"])
    >>> round(fit.common["B"], 3), round(fit.common["combined"], 2)
    (0.1, 109.46)
    >>> fit.units["estimate"].round(2).tolist()
    [105.44, 109.72, 109.49, 112.87]
    """
    columns = {"y": y, "sd": sd, "n": n}
    rows = Rows(columns, labels, missing, repeatable=["sd", "n"], covariates=covariates)
    raw = rows["y"]
    sizes = rows.counts("n")
    rows.require(sizes > 0, "n is 0")
    sigma2, df = _error_variance(rows, np.ndim(sd) > 0, df)
    rows.check_estimates("y", n="n")

    design = Covariates(rows, alone="mu")
    k, r = design.matrix.shape
    if k - r < _FEWEST:
        raise ValueError(
            f"Estimating how far to shrink takes at least {r + _FEWEST} units for this "
            f"submodel, and there are {k}. With fewer, give hb.quadrature a "
            "NormalNormal model and a prior from hb.prior_on."
        )

    centre = np.median(raw)
    weights = np.sqrt(sizes)
    basis, triangle = np.linalg.qr(design.matrix * weights[:, None])
    gamma = np.linalg.solve(triangle, basis.T @ (weights * (raw - centre)))
    residuals = raw - centre - design.matrix @ gamma
    beta = design.to_original @ gamma
    beta[0] += centre

    factor, notes = capped(
        (k - r - 2) * sigma2 / (1 + 2 / df),
        float(sizes @ residuals**2),
        "hb.quadrature with a NormalNormal model allows for it",
    )
    estimate = raw - factor * residuals
    hat = (basis**2).sum(axis=1) if leverage else r / k
    v1 = (1 - factor) * sigma2 / sizes
    v2 = factor * hat * sigma2 / sizes + 2 * (factor * residuals) ** 2 / (k - r - 2)

    common = dict(zip(design.names, beta, strict=True))
    common[own_name("B", design.names)] = factor
    common[own_name("sigma2", design.names)] = sigma2
    if covariates is None:
        common["combined"] = np.average(estimate, weights=1 / (v1 + v2))
    return _StudentFit(
        df,
        f"Shrinkage towards {'the grand mean' if r == 1 else 'a regression'}",
        rows.labels,
        estimate,
        np.sqrt(v1 + v2),
        common=common,
        raw=raw,
        terms={"v1": v1, "v2": v2, "submodel": raw - residuals},
        at_boundary=bool(notes),
        notes=rows.notes + design.notes + notes,
        level=level,
    )


def coefficients(
    y: ArrayLike,
    covariates: Any,
    doubtful: Iterable[str],
    *,
    labels: ArrayLike | None = None,
    missing: Missing = "raise",
    level: float = 0.95,
) -> Fit:
    """Shrink a regression towards the one that leaves out some of its terms.

    The estimates are Casella's (49), with the shrinkage factor of his (51):
    ``(q - 2) / (q * F)``, where ``F`` tests the ``q`` doubtful terms. The paper gives
    no variances here. These follow the reasoning of Morris's, (56), but keep at least
    ``2 / q`` of the doubtful terms' sampling variance, as the posterior under a flat
    prior on their population variance does.

    Parameters
    ----------
    y : array_like
        The response.
    covariates : array_like
        The full model's terms, one column each. An intercept is added. The
        columns of an array are named ``x1``, ``x2`` and so on.
    doubtful : list of str
        The names of three or more columns that the submodel leaves out.
    labels : array_like, optional
        The rows' names, for messages. The default is the first pandas index.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error or is left out.
    level : float
        The probability of the intervals, which use Student's t distribution.

    Returns
    -------
    Fit
        ``units`` has a row for each coefficient, and the submodel's fit as
        ``submodel``; ``raw`` is the full model's. ``common`` holds the shrinkage
        factor ``B``, ``F``, and the full model's residual variance ``sigma2``.

    Warns
    -----
    BoundaryWarning
        If the coefficients are shrunk all the way to the submodel.

    References
    ----------
    Casella, G. (1992). Illustrating empirical Bayes methods. *Chemometrics and
    Intelligent Laboratory Systems* 16, 107-125.

    Morris, C. (1983). Parametric empirical Bayes inference: theory and applications.
    *Journal of the American Statistical Association* 78, 47-65.

    Examples
    --------
    >>> import hierbayes as hb
    >>> wool = hb.load("wool")
    >>> x = wool[["length", "amplitude", "load"]]
    >>> x = x.assign(a=x.length * x.amplitude, b=x.length * x.load)
    >>> x = x.assign(c=x.amplitude * x.load)
    >>> fit = hb.shrinkage.coefficients(wool.cycles, x, doubtful=["a", "b", "c"])
    >>> round(fit.common["F"], 1), round(fit.common["B"], 2)
    (11.0, 0.03)
    """
    rows = Rows({"y": y}, labels, missing, noun="row", covariates=covariates)
    _require_spare_rows(len(rows.labels), 1 + rows.table.shape[1])
    full = Covariates(rows)
    names = full.names
    left_out = _left_out(doubtful, full)
    size, width = full.original.shape
    q = int(left_out.sum())
    _require_spare_rows(size, width)

    # In orthogonal columns, with the doubtful ones last, the two models differ only in
    # whether the last q coefficients are zero.
    order = np.argsort(left_out, kind="stable")
    design = Design(full.original[:, order], [names[j] for j in order])
    back = design.to_original[np.argsort(order)]
    centre = np.median(rows["y"])
    centred = rows["y"] - centre
    gamma = design.matrix.T @ centred / size
    sigma2 = np.sum((centred - design.matrix @ gamma) ** 2) / (size - width)
    if np.sqrt(sigma2) <= _ROUNDING * np.abs(rows["y"]).max():
        raise ValueError(
            "The full model fits y exactly, so there is no error to shrink away."
        )
    gamma[0] += centre

    extra = size * gamma[-q:] @ gamma[-q:]
    factor, notes = capped(
        (q - 2) * sigma2, extra, "least squares on the full model gives safer ones"
    )
    submodel = back[:, :-q] @ gamma[:-q]
    gap = back[:, -q:] @ gamma[-q:]
    kept = np.where(left_out[order], max(1 - factor, 2 / q), 1.0)
    variance = back**2 @ kept * sigma2 / size + 2 * (factor * gap) ** 2 / (q - 2)
    return _StudentFit(
        size - width,
        "Shrinkage towards a smaller regression",
        pd.Index(names, name="term"),
        submodel + (1 - factor) * gap,
        np.sqrt(variance),
        common={"B": factor, "F": extra / q / sigma2, "sigma2": sigma2},
        raw=submodel + gap,
        terms={"submodel": submodel},
        at_boundary=bool(notes),
        notes=rows.notes + full.notes + notes,
        level=level,
    )


def _require_spare_rows(size: int, width: int) -> None:
    if size <= width:
        raise ValueError(
            f"The full model has {width} coefficients, so estimating the error variance "
            f"takes at least {width + 1} rows, and there are {size}."
        )


def _error_variance(rows: Rows, pool: bool, df: float | None) -> tuple[float, float]:
    """The variance of one observation, and its degrees of freedom."""
    sd = rows["sd"]
    rows.require(sd > 0, "sd is not positive")
    if not pool:
        if df is not None and not df > 0:
            raise ValueError(f"df must be positive, not {df}.")
        return sd[0] ** 2, np.inf if df is None else df
    if df is not None:
        raise ValueError("Give df only with a single sd: pooled SDs have their own.")
    each = rows["n"] - 1
    if not each.any():
        raise ValueError(
            "Pooling one sd for each unit needs the sample sizes n, and some above 1. "
            "If these are standard errors, use hb.NormalNormal."
        )
    return float(each @ sd**2 / each.sum()), each.sum()


def _left_out(doubtful: Iterable[str], design: Covariates) -> Array:
    """Which coefficients are ``doubtful``. A category stands for all its contrasts."""
    single = isinstance(doubtful, str) or not isinstance(doubtful, Iterable)
    wanted = {str(doubtful)} if single else set(map(str, doubtful))
    wanted = {part for name in wanted for part in design.terms.get(name, [name])}
    names = design.names
    if unknown := sorted(wanted - set(names[1:])):
        raise ValueError(
            f"doubtful names {listing(unknown)}, but the covariates are "
            f"{listing(names[1:])}."
        )
    if len(wanted) < _FEWEST:
        raise ValueError(
            f"Estimating how far to shrink takes at least {_FEWEST} doubtful terms, "
            f"not {len(wanted)}."
        )
    return np.array([name in wanted for name in names])
