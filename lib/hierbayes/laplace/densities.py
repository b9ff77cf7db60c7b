"""The posterior density of a function of the parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..errors import UndefinedError
from ..inputs.rows import numbers
from ..numerics.derivatives import Function
from .arguments import checked, checked_peak, of_interest, warn_if_truncated
from .curve import Curve
from .forms import EQUATIONS
from .path import Path
from .surface import Point, Surfaces

Method = Literal["auto", "tierney", "leonard", "lagrangian", "penalised"]
_TOLERATED = 1e-4  # share of the posterior that may lie where the curve is undefined
_LEAST_CURVATURE = 0.01  # keeps the search for the support's edge near the peak


@dataclass(frozen=True)
class Gap:
    """A tail in which an approximation is not available.

    Attributes
    ----------
    side : str
        "below" or "above".
    bound : float
        The last value of ``g``, going out from the mode, at which it is defined.
    reason : str
        What fails there.

    Examples
    --------
    The log of a t density on 4 degrees of freedom is concave only between -2 and 2.

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> def t4(theta):
    ...     return -2.5 * np.log(4 + theta[0] ** 2)
    >>> curve = hb.laplace.marginal(t4, 0, [1.0], method="leonard", undefined="omit")
    >>> print(curve.gaps[1])
    above 2, the curvature matrix (Hsu's R) is not positive definite
    """

    side: str
    bound: float
    reason: str

    def __str__(self) -> str:
        return f"{self.side} {self.bound:.4g}, {self.reason}"


class Marginal:
    """An approximate posterior distribution of ``g``, as `marginal` returns it.

    Probabilities and moments come from the range that holds all but about 1e-10 of
    the mass. They do not show whether a moment is finite.

    Attributes
    ----------
    method : str
        The approximation used.
    f_term : str
        How the f term was found: "exact" for a linear or quadratic ``g``, "expanded"
        for another, and "normal" for (1.10).
    gaps : tuple
        A `Gap` for each tail in which the approximation is undefined.
    smallest_rho : float or None
        For (3.3), the least value that serves the whole range.
    rho : float or None
        For (3.3), the value used.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> ratio = hb.laplace.marginal(
    ...     lambda t: np.sum(9 * np.log(t) - t), lambda t: t[0] / t[1], [5.0, 5.0]
    ... )
    >>> ratio.quantile([0.025, 0.5, 0.975]).round(3)  # those of F(20, 20)
    array([0.406, 1.   , 2.464])
    """

    def __init__(self, curve: Curve, omit: bool) -> None:
        self._curve = curve
        self._omit = omit
        self.method: str = curve.method
        self.f_term = "exact" if curve.path.surfaces.degree else "expanded"
        if self.method == "tierney":
            self.f_term = "normal"
        self.smallest_rho: float | None = curve.smallest_rho
        self.rho: float | None = curve.rho if self.method == "penalised" else None
        self.gaps = tuple(
            Gap("below" if side < 0 else "above", float(bound), reason)
            for side, (bound, reason) in sorted(curve.stops.items())
        )
        if curve.undefined_mass > _TOLERATED and not omit:
            raise self._error("cannot be normalised", "; ".join(map(str, self.gaps)))
        # The probability below and above both edges of every cell.
        cells = np.column_stack([np.zeros(len(curve.masses)), curve.masses.sum(axis=1)])
        self._edges = curve.edges.ravel()
        self._below = np.cumsum(cells)
        self._above = np.append(np.cumsum(cells.ravel()[:0:-1])[::-1], 0.0)

    def __repr__(self) -> str:
        title = f"Laplace approximation {EQUATIONS[self.method]}, {self.method}"
        return "\n".join([title, *(f"Undefined {gap}." for gap in self.gaps)])

    def _error(self, what: str, why: str) -> UndefinedError:
        other = "" if self.method == "tierney" else "method='tierney' needs less, and "
        return UndefinedError(
            f"Approximation {EQUATIONS[self.method]} {what}: {why}. Try another scale; "
            f"{other}undefined='omit' keeps the part that exists."
        )

    def _log_pdf(self, eta: float) -> float:
        curve = self._curve
        for side, (bound, reason) in curve.stops.items():
            if side * (eta - bound) > 0:
                value = -math.inf if curve.path.at(eta) is None else reason
                break
        else:
            value = curve.value(curve.path.at(eta))
        if not isinstance(value, str):
            return value - curve.log_total
        if self._omit:
            return math.nan
        raise self._error(f"is undefined at g = {eta:.6g}", value)

    @np.errstate(all="ignore")
    def pdf(self, grid: ArrayLike) -> np.ndarray:
        """The density, from a conditional maximisation at each value of ``grid``.

        It is 0 outside the range of ``g``, and may be given as 0 near an end of that
        range where less than 1e-11 of the posterior lies. Where it is undefined this
        raises `UndefinedError`, or gives NaN if ``undefined="omit"`` was asked for.
        """
        values = numbers(grid, "grid")
        logs = [self._log_pdf(eta) for eta in values.ravel().tolist()]
        return np.exp(logs).reshape(values.shape)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability that ``g`` is below ``x``."""
        return np.interp(numbers(x, "x", infinite=True), self._edges, self._below)

    def sf(self, x: ArrayLike) -> Any:
        """The probability that ``g`` is above ``x``."""
        return np.interp(numbers(x, "x", infinite=True), self._edges, self._above)

    def quantile(self, p: ArrayLike) -> Any:
        """The value that ``g`` is below with probability ``p``."""
        levels = numbers(p, "p")
        if ((levels <= 0) | (levels >= 1)).any():
            raise ValueError("p must lie strictly between 0 and 1.")
        return np.interp(levels, self._below, self._edges)

    @np.errstate(all="ignore")
    def summary(self) -> pd.Series:
        """The mode, mean, standard deviation, median and central 95% limits."""
        curve = self._curve
        mean = np.sum(curve.masses * curve.nodes)
        sd = math.hypot(*(np.sqrt(curve.masses) * (curve.nodes - mean)).ravel())
        i = int(np.nanargmax(curve.masses.sum(axis=1) / np.ptp(curve.edges, axis=1)))
        nearby = curve.edges[max(i - 2, 0) : i + 3]
        low = nearby.min()
        width = np.ptp(nearby)
        top = minimize_scalar(lambda t: -self._log_pdf(low + t * width), bounds=(0, 1))
        values = [low + top.x * width, mean, sd, *self.quantile([0.025, 0.5, 0.975])]
        return pd.Series(values, ["mode", "mean", "sd", "lower", "median", "upper"])

    @np.errstate(all="ignore")
    def maxima(self, grid: ArrayLike) -> pd.DataFrame:
        """The conditional maximum at each value of ``grid``, with its multiplier.

        Columns 0, 1, ... hold the parameters. The maximum can exist in a `Gap`.
        """
        rows = []
        values = numbers(grid, "grid").ravel()
        for eta in values.tolist():
            point = self._curve.path.at(eta)
            if not isinstance(point, Point):
                why = point or "the density is zero"
                raise UndefinedError(f"There is no maximum at g = {eta:.6g}: {why}.")
            rows.append([*point.theta, point.multiplier])
        names = [*range(len(self._curve.path.centre.theta)), "multiplier"]
        return pd.DataFrame(rows, pd.Index(values, name="eta"), names)


@np.errstate(all="ignore")
def marginal(
    log_posterior: Function,
    g: Function | int,
    start: ArrayLike,
    *,
    method: Method = "auto",
    rho: float | None = None,
    log_prior: Function | None = None,
    within: tuple[float, float] = (-math.inf, math.inf),
    undefined: Literal["raise", "omit"] = "raise",
) -> Marginal:
    """The posterior distribution of ``g``: its density, quantiles and tail areas.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector, up to a constant.
    g : callable or int
        The function of interest, or the index of a coordinate.
    start : array_like
        A point inside the support, from which to climb.
    method : {"auto", "tierney", "leonard", "lagrangian", "penalised"}
        Equations (1.10), (1.4), (1.9) and (3.3) of Hsu (1995). "tierney" and
        "penalised" need only a non-degenerate conditional maximum; the others need more.
        "auto" takes "tierney", unless ``g`` is a quadratic whose level surfaces are
        curved. The f term is then exact and allows for that, so it takes "leonard"
        if that is defined throughout, and "penalised" if not.
    rho : float, optional
        The penalty in (3.3). The default is twice the smallest that serves, because
        the curve has a false bump where the matrix is almost singular.
    log_prior : callable, optional
        Gives Achcar's (1994) form. The first argument is then the log likelihood,
        which is expanded alone, and the prior is taken at each conditional maximum.
    within : tuple of float, optional
        Condition on ``g`` lying between these two values.
    undefined : {"raise", "omit"}
        What to do if the approximation fails in a tail that holds more than about
        1e-4 of the posterior. "omit" rescales the rest to have probability 1. Either
        way, the tail is listed in ``gaps``.

    Returns
    -------
    Marginal

    Raises
    ------
    UndefinedError
        If the approximation does not exist. The message says where and why.
    ~hierbayes.ImproperPosteriorError
        If the density of ``g`` does not die away.

    Notes
    -----
    The f term is the density of ``g`` under a normal distribution. It is exact for a
    linear or quadratic ``g``. Any other is replaced by its second-order expansion
    about each conditional maximum, less the curvature along the path of the maxima,
    which only relabels the surfaces.

    The conditional maximum is followed from the mode in steps of ``g``, and checked to
    be a maximum. A higher one is sought along each parameter's axis, and (1.10) adds a
    second one across a turning point of ``g``. Other maxima go unseen.

    References
    ----------
    Hsu, J. S. J. (1995). Generalized Laplacian approximations in Bayesian inference.
    *The Canadian Journal of Statistics* 23, 399-410.

    Leonard, T., Hsu, J. S. J. and Tsui, K. (1989). Bayesian marginal inference.
    *Journal of the American Statistical Association* 84, 1051-1057.

    Tierney, L., Kass, R. E. and Kadane, J. B. (1989). Approximate marginal densities
    of nonlinear functions. *Biometrika* 76, 425-433.

    Achcar, J. A. (1994). Approximate Bayesian analysis for non-normal hierarchical
    classification models. *Notas do ICMSC, Série Estatística* 11, Universidade de São
    Paulo.

    Examples
    --------
    The squared length of a normal vector is non-central chi-squared.

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> length = hb.laplace.marginal(
    ...     lambda t: -np.sum((t - 1) ** 2) / 2, lambda t: t @ t, np.zeros(3)
    ... )
    >>> length
    Laplace approximation (1.4), leonard
    >>> print(f"{length.summary()['mean']:.3f} {length.sf(15):.3f}")
    6.000 0.039
    """
    if method != "auto" and method not in EQUATIONS:
        raise ValueError(
            f"method must be auto, {', '.join(EQUATIONS)}; not {method!r}."
        )
    if undefined not in ("raise", "omit"):
        raise ValueError(f"undefined must be 'raise' or 'omit', not {undefined!r}.")
    if rho is not None and not (method == "penalised" and 0 <= rho < math.inf):
        raise ValueError("rho must be a number from 0 up, with method='penalised'.")
    limits = numbers(within, "within", infinite=True)
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError("within must be a lower limit and a higher one.")
    f, peak = checked_peak(log_posterior, start)
    prior = None if log_prior is None else checked(log_prior, peak.theta, "log_prior")
    surfaces = Surfaces(f, of_interest(g, peak.theta), prior, peak)
    path = Path(surfaces, (float(limits[0]), float(limits[1])))
    result = Marginal(Curve(path, method, rho), undefined == "omit")
    if surfaces.rank < 2:
        curvatures, axes = path.centre.tangents
        across = (
            path.centre.frame @ axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
        )
        warn_if_truncated(f, path.centre.theta, across)
    else:
        warn_if_truncated(f, peak.theta, peak.root)
    return result


def density(
    log_posterior: Function,
    g: Function | int,
    start: ArrayLike,
    grid: ArrayLike,
    **options: Any,
) -> np.ndarray:
    """The posterior density of ``g`` at each value of ``grid``.

    It is normalised over the whole range of ``g``, however little of that the grid
    covers, and is 0 outside that range.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector, up to a constant.
    g : callable or int
        The function of interest, or the index of a coordinate.
    start : array_like
        A point inside the support, from which to climb.
    grid : array_like
        Values of ``g``, in any order.
    **options
        As for `marginal`, which also gives quantiles and tail probabilities.

    Returns
    -------
    numpy.ndarray
        Shaped like ``grid``.

    Raises
    ------
    UndefinedError
        If the approximation does not exist. The message says where and why.

    References
    ----------
    Hsu, J. S. J. (1995). Generalized Laplacian approximations in Bayesian inference.
    *The Canadian Journal of Statistics* 23, 399-410.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> hb.laplace.density(
    ...     lambda t: -t @ t / 2, lambda t: np.exp(t[0]), [1.0, 1.0], [-1, 0.5, 1]
    ... ).round(4)
    array([0.    , 0.6275, 0.3989])
    """
    values = numbers(grid, "grid")
    return marginal(log_posterior, g, start, **options).pdf(values)
