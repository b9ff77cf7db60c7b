"""Integrals and their ratios: evidence, moments and predictive densities."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UndefinedError
from ..inputs.rows import numbers
from ..numerics import Array
from ..numerics.derivatives import EPSILON, Function, Smooth, step_for
from ..numerics.peaks import HIGHER, Peak, find_peak, show
from .arguments import (
    checked,
    checked_peak,
    expand_at_peak,
    of_interest,
    warn_if_truncated,
)

Form = Literal["auto", "ratio", "tilt"]
# Beyond this many standard deviations from 0, the two forms agree to second order
# and the ratio loses digits to cancellation.
_FAR_FROM_ZERO = 50.0
_LINE_SEARCH = 1.4 ** np.arange(
    -2, 12
)  # multiples of the way from one peak to the next
_FIRST_DERIVATIVE = np.array([1, -8, 8, -1]) / 12  # from the values at -2, -1, 1 and 2
_SECOND_DERIVATIVE = np.array([-1, 16, 16, -1]) / 12  # likewise, if the value at 0 is 0


@np.errstate(all="ignore")
def mode(log_posterior: Function, start: ArrayLike) -> Peak:
    """The maximum of a log posterior or log likelihood, with the curvature there.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector.
    start : array_like
        A point inside the support, from which to climb.

    Returns
    -------
    Peak

    Raises
    ------
    UndefinedError
        If the maximum is on the boundary, or the Hessian is not negative definite.

    References
    ----------
    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association* 81, 82-86.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> hb.laplace.mode(lambda t: 9 * np.log(t[0]) - 2 * t[0], [1.0]).theta.round(4)
    array([4.5])
    """
    return checked_peak(log_posterior, start)[1]


@np.errstate(all="ignore")
def log_integral(
    log_posterior: Function, start: ArrayLike, *, log_prior: Function | None = None
) -> float:
    """Laplace's approximation to the log of the integral of ``exp(log_posterior)``.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector.
    start : array_like
        A point inside the support, from which to climb.
    log_prior : callable, optional
        Gives Achcar's (1994) form, his (13). The first argument is then the log
        likelihood, which is expanded alone, and the prior is taken at its maximum.

    Returns
    -------
    float
        Such a number exists whenever there is a peak, even if the integral is
        infinite: it is no evidence that a posterior is proper.

    References
    ----------
    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association* 81, 82-86.

    Achcar, J. A. (1994). Approximate Bayesian analysis for non-normal hierarchical
    classification models. *Notas do ICMSC, Série Estatística* 11, Universidade de São
    Paulo.

    Examples
    --------
    Stirling's approximation to 10! = 3,628,800:

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> area = hb.laplace.log_integral(lambda t: 10 * np.log(t[0]) - t[0], [1.0])
    >>> print(f"{np.exp(area):.4g}")
    3.599e+06
    """
    _, peak = _posterior(log_posterior, start)
    return _log_integral(peak, log_prior)


@np.errstate(all="ignore")
def expectation(
    log_posterior: Function, g: Function | int, start: ArrayLike, *, form: Form = "auto"
) -> float:
    """The posterior mean of ``g``, with an error of order ``1 / n**2``.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector, up to a constant.
    g : callable or int
        The function of interest, or the index of a coordinate.
    start : array_like
        A point inside the support, from which to climb.
    form : {"auto", "ratio", "tilt"}
        "ratio" is Tierney and Kadane's (1986) ratio of two Laplace integrals, for a
        ``g`` that keeps one sign. "tilt" applies that ratio to ``exp(s * g)`` and
        differentiates at ``s = 0`` (Tierney, Kass and Kadane, 1989). It suits any
        ``g``, and adding a constant to ``g`` adds just that to the answer. "auto"
        takes the ratio, usually the closer, where ``g`` is seen to keep one sign, has
        no turning point nearby and is within 50 standard deviations of zero.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If an integrand has no smooth maximum inside the support.

    References
    ----------
    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association* 81, 82-86.

    Tierney, L., Kass, R. E. and Kadane, J. B. (1989). Fully exponential Laplace
    approximations to expectations and variances of nonpositive functions. *Journal of
    the American Statistical Association* 84.

    Examples
    --------
    A gamma posterior with shape 10 and rate 2 has mean 5, and E(log) = 1.5586.

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> def gamma(theta):
    ...     return 9 * np.log(theta[0]) - 2 * theta[0]
    >>> round(hb.laplace.expectation(gamma, 0, [1.0]), 2)
    5.0
    >>> round(hb.laplace.expectation(gamma, lambda t: np.log(t[0]), [1.0]), 2)
    1.56
    """
    return float(_moment(1, log_posterior, g, start, form))


@np.errstate(all="ignore")
def variance(
    log_posterior: Function, g: Function | int, start: ArrayLike, *, form: Form = "auto"
) -> float:
    """The posterior variance of ``g``, with a relative error of order ``1 / n**2``.

    The arguments are those of `expectation`.

    References
    ----------
    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association* 81, 82-86.

    Tierney, L., Kass, R. E. and Kadane, J. B. (1989). Fully exponential Laplace
    approximations to expectations and variances of nonpositive functions. *Journal of
    the American Statistical Association* 84.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> round(hb.laplace.variance(lambda t: 9 * np.log(t[0]) - 2 * t[0], 0, [1.0]), 2)
    2.5
    """
    value = float(_moment(2, log_posterior, g, start, form))
    if value < 0:
        raise UndefinedError(
            f"The second-order variance is negative ({value:.3g}): the posterior is "
            "too far from normal, or g from linear, on this scale."
        )
    return value


@np.errstate(all="ignore")
def predictive(
    log_posterior: Function,
    log_density: Callable[[float, Array], Any],
    start: ArrayLike,
    grid: ArrayLike,
    *,
    log_prior: Function | None = None,
) -> np.ndarray:
    """The predictive density of a new observation, as a ratio of Laplace integrals.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector, up to a constant.
    log_density : callable
        ``log_density(y, theta)`` is the log density or log probability of a new
        observation ``y``, with all its constants. Where it is minus infinity at the
        posterior mode, ``y`` is taken to be impossible.
    start : array_like
        A point inside the support, from which to climb.
    grid : array_like
        Values of ``y``.
    log_prior : callable, optional
        Gives Achcar's (1994) form, his (29), as in `log_integral`.

    Returns
    -------
    numpy.ndarray
        Shaped like ``grid``. It is not rescaled, so its total differs from 1 by the
        error of the approximation. If an outlying ``y`` gives the integrand two
        peaks, only one is counted: the second if a line search beyond the first finds
        a higher point, and otherwise the first.

    References
    ----------
    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association* 81, 82-86.

    Achcar, J. A. (1994). Approximate Bayesian analysis for non-normal hierarchical
    classification models. *Notas do ICMSC, Série Estatística* 11, Universidade de São
    Paulo.

    Examples
    --------
    A N(0, 1) posterior and N(theta, 1) data predict N(0, 2).

    >>> import numpy as np
    >>> import hierbayes as hb
    >>> def new(y, theta):
    ...     return -((y - theta[0]) ** 2) / 2 - np.log(2 * np.pi) / 2
    >>> hb.laplace.predictive(lambda t: -t @ t / 2, new, [1.0], [0, 2]).round(4)
    array([0.2821, 0.1038])
    """
    values = numbers(grid, "grid")
    f, peak = _posterior(log_posterior, start)
    below = _log_integral(peak, log_prior)
    result = np.zeros(values.shape)
    for index, y in np.ndenumerate(values):
        new = partial(log_density, y)
        if np.all(new(peak.theta.copy()) == -np.inf):
            continue
        term = checked(new, peak.theta, f"log_density for y = {y:g}")
        above = _highest(f, peak, term, f"the density of y = {y:g}")
        result[index] = np.exp(_log_integral(above, log_prior) - below)
    return result


def _posterior(log_posterior: Function, start: ArrayLike) -> tuple[Smooth, Peak]:
    f, peak = checked_peak(log_posterior, start)
    warn_if_truncated(f, peak.theta, peak.root)
    return f, peak


def _log_integral(peak: Peak, log_prior: Function | None) -> float:
    """The peak's log integral, with any prior taken at the peak as in Achcar's form."""
    if log_prior is None:
        return peak.log_integral
    return peak.log_integral + checked(log_prior, peak.theta, "log_prior")(peak.theta)


def _peak_of_product(f: Smooth, peak: Peak, log_factor: Function, name: str) -> Peak:
    """The peak of the posterior times a factor."""
    try:
        product = Smooth(lambda x: f(x) + log_factor(x))
        return find_peak(product, peak.theta, peak.root)
    except UndefinedError as error:
        raise UndefinedError(f"For the posterior times {name}: {error}") from None


def _highest(f: Smooth, peak: Peak, log_factor: Function, name: str) -> Peak:
    """Likewise, but looking on past the first peak: an outlier can raise another."""
    first = _peak_of_product(f, peak, log_factor, name)
    move = first.theta - peak.theta
    ray = first.theta + np.outer(_LINE_SEARCH, move)
    product = Smooth(lambda x: f(x) + log_factor(x))
    heights = np.nan_to_num([product(x) for x in ray], nan=-np.inf)
    if heights.max() < first.value + HIGHER:
        return first
    return _peak_of_product(
        f, replace(peak, theta=ray[heights.argmax()]), log_factor, name
    )


def _moment(
    order: int, log_posterior: Function, g: Function | int, start: ArrayLike, form: Form
) -> float:
    """The mean (order 1) or the variance (order 2)."""
    if form not in ("auto", "ratio", "tilt"):
        raise ValueError(f"form must be 'auto', 'ratio' or 'tilt', not {form!r}.")
    f, peak = _posterior(log_posterior, start)
    h = of_interest(g, peak.theta)
    centre, b, G = expand_at_peak(h, peak)
    spread = math.hypot(*b, *G.ravel() / math.sqrt(2))
    if math.isnan(spread):
        raise UndefinedError(f"g is not smooth at the mode, {show(peak.theta)}.")
    if spread == 0:
        return centre if order == 1 else 0.0
    # The same differences in numerator and denominator, so that their errors cancel.
    below = _peak_of_product(f, peak, lambda _: 0.0, "1").log_integral

    def log_mean(log_factor: Function) -> float:
        return (
            _peak_of_product(f, peak, log_factor, "a function of g").log_integral
            - below
        )

    if form == "ratio" and (centre == 0 or _changes_sign(f, h, peak, b)):
        raise UndefinedError("g takes both signs or is 0 at the mode: use form='tilt'.")
    if form == "ratio" or (
        form == "auto"
        and 0 < abs(centre) < _FAR_FROM_ZERO * spread
        and not _turns(f, h, peak, b)
        and not _changes_sign(f, h, peak, b)
    ):
        first = log_mean(lambda x: np.log(h(x) / centre))
        mean = centre * math.exp(first)
        if order == 1:
            return mean
        second = log_mean(lambda x: 2 * np.log(h(x) / centre))
        return mean**2 * math.expm1(second - 2 * first)

    def cumulant(s: float) -> float:
        return log_mean(lambda x: s * (h(x) - centre) / spread)

    # The step in s balances rounding in the log integrals against truncation.
    noise = peak.noise + EPSILON * abs(centre) / spread
    s = min(max(0.02 * order, (noise / step_for(noise) ** 2) ** (1 / 6) / 2), 0.1)
    k = np.array([cumulant(multiple * s) for multiple in (-2, -1, 1, 2)])
    if order == 1:
        return centre + spread * float(k @ _FIRST_DERIVATIVE) / s
    return spread**2 * float(k @ _SECOND_DERIVATIVE) / s**2


def _along(f: Smooth, g: Smooth, peak: Peak, axis: Array, far: int) -> Array:
    """Values of ``g`` inside the support, on a line out to ``2**far`` deviations."""
    reach = 2.0 ** np.arange(-2, far + 1)
    line = peak.theta + np.outer([*-reach[::-1], 0, *reach], peak.root @ axis)
    return np.array([g(x) for x in line if not math.isnan(f(x) + g(x))])


def _changes_sign(f: Smooth, g: Smooth, peak: Peak, b: Array) -> bool:
    axes = [*np.eye(len(b)), b / (np.linalg.norm(b) or 1)]
    values = np.concatenate([_along(f, g, peak, axis, far=7) for axis in axes])
    return bool(values.min() < 0 < values.max())


def _turns(f: Smooth, g: Smooth, peak: Peak, b: Array) -> bool:
    if not b.any():
        return True
    return bool((np.diff(_along(f, g, peak, b / np.linalg.norm(b), far=3)) < 0).any())
