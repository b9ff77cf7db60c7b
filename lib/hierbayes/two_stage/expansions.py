"""Kass and Steffey's first- and second-order approximations."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..distributions import Normal
from ..errors import ConvergenceError
from ..inputs.rows import whole_number
from ..results.fit import Fit
from .expanded_fit import Equation, ExpandedFit
from .functions import UnitFunction
from .maximum import find_maximum
from .models.protocol import TwoStageModel
from .posterior import Posterior
from .priors import Prior

_MOST_FOR_RATIOS = 200  # (3.15) maximises twice for each estimate


def empirical_bayes(
    model: TwoStageModel,
    prior: Prior = None,
    reml: bool = False,
    *,
    g: UnitFunction | None = None,
    level: float = 0.95,
    max_iterations: int = 200,
) -> Fit:
    """Plug in the best hyperparameters, and add the variance that this leaves out.

    The estimates are Kass and Steffey's (3.7) and the variances their (3.8). Intervals
    come from the normal, beta or gamma distribution with that mean and variance. With
    few units, maximum likelihood and REML often put the spread at or near zero, and
    the intervals are then too short. Pass ``prior="default"``, or use `quadrature`.

    Parameters
    ----------
    model : TwoStageModel
    prior : callable, "flat" or "default", optional
        With none, or ``"flat"``, the hyperparameters maximise the likelihood;
        otherwise they are the posterior mode in the model's coordinates. A function
        takes the hyperparameters as a dict and returns the log density of the
        coordinates: see `prior_on`. ``"default"`` is the prior of `quadrature`.
    reml : bool
        Integrate out a normal linear model's coefficients first. Their uncertainty
        then counts in ``v1``. Their own standard errors are those of other software,
        and ignore the doubt about the variances: see `Fit.parameters`.
    g : callable, optional
        Estimate ``g(theta)`` instead of ``theta``, one unit at a time. An indicator
        gives a probability, with no interval.
        Intervals are those of ``theta`` carried through ``g``. For a vector parameter,
        ``theta[j]`` is component ``j``, and intervals are normal.
    level : float
        The probability of the intervals.
    max_iterations : int
        The most steps that the search for the maximum may take.

    Returns
    -------
    Fit
        It also has ``covariance``, that of the model's coordinates, and ``gradient``,
        the estimates' derivatives with one coordinate in each row. The built-in models
        standardise their coordinates: for errors in your units, see `Fit.parameters`.

    Warns
    -----
    BoundaryWarning
        If the maximum lies on the boundary, as when ``tau2`` is estimated as 0.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of the
    American Statistical Association*, 84, 717–726.

    Examples
    --------
    >>> import hierbayes as hb
    >>> ecoli = hb.load("ecoli")
    >>> fit = hb.empirical_bayes(hb.NormalNormal(ecoli.y, ecoli.se, labels=ecoli.strain))
    >>> fit.units.loc[[10], ["estimate", "v1", "v2"]].round(2)
            estimate    v1    v2
    strain
    10          2.21  0.23  0.17
    """
    posterior = Posterior(model, prior, _flag(reml))
    peak = find_maximum(posterior, whole_number("max_iterations", max_iterations, 200))
    how = "REML" if reml else "maximum likelihood"
    if not posterior.is_flat:
        mode = f"posterior mode under {posterior.prior.description}"
        how = f"REML, {mode}" if reml else mode
    return ExpandedFit(f"Empirical Bayes ({how})", posterior, peak, g, None, level)


def second_order(
    model: TwoStageModel,
    prior: Prior = None,
    reml: bool = False,
    *,
    formula: Equation | None = None,
    g: UnitFunction | None = None,
    level: float = 0.95,
    max_iterations: int = 200,
) -> Fit:
    """Posterior means with errors of order ``1 / k**2``, from Laplace's method.

    Use it to check `empirical_bayes`, whose other arguments it shares. Both look only
    near the maximum, so a flat prior counts as flat over a bounded region. ``v1`` is
    corrected to second order like the mean. ``v2`` already has an error of that order,
    and is as in (3.8).

    Parameters
    ----------
    formula : {"3.14", "3.15"}, optional
        Kass and Steffey's (3.14) uses third derivatives at the mode. Their (3.15),
        Tierney and Kadane's ratio, maximises afresh for each estimate and needs it
        to be positive. The default is (3.15) for up to 200 probabilities or rates,
        if all its maxima exist, and otherwise (3.14). The fit says which it used.

    Raises
    ------
    ConvergenceError
        If the correction to an estimate exceeds its standard deviation, as it can when
        the maximum is near the boundary.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of the
    American Statistical Association*, 84, 717–726.

    Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
    and marginal densities. *Journal of the American Statistical Association*, 81, 82–86.

    Examples
    --------
    >>> import hierbayes as hb
    >>> cities = hb.load("toxoplasmosis").tail(10)
    >>> model = hb.BetaBinomial(cities.positive, cities.tested, labels=cities.city)
    >>> print(hb.second_order(model).units.loc[30, "estimate"].round(2))
    0.62
    """
    if formula not in (None, "3.14", "3.15"):
        raise ValueError(f"formula must be '3.14' or '3.15', not {formula!r}.")
    posterior = Posterior(model, prior, _flag(reml))
    peak = find_maximum(posterior, whole_number("max_iterations", max_iterations, 200))

    def fit(formula: Equation) -> Fit:
        method = f"Second order by ({formula}), under {posterior.prior.description}"
        if reml:
            method += ", REML"
        return ExpandedFit(method, posterior, peak, g, formula, level)

    positive = g is None and (model.family or Normal).support[0] == 0
    if positive and not formula:
        count = np.size(model.conditional(peak.lam)[0])
        if count <= _MOST_FOR_RATIOS:
            with suppress(ConvergenceError):
                return fit("3.15")
    return fit(formula or "3.14")


def _flag(reml: object) -> bool:
    if isinstance(reml, str):
        raise ValueError(f"reml must be True or False, not {reml!r}.")
    return bool(reml)
