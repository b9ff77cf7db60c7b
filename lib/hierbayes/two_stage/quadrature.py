"""The full posterior of a two-stage model, by numerical integration."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..numerics import Array
from ..numerics.quantiles import tails
from ..results.fit import Fit
from .accuracy import refine
from .fitted import TwoStageFit
from .functions import UnitFunction
from .mixtures import Mixture, Transformed, normal_mixture
from .models.protocol import TwoStageModel
from .models.stacks import over
from .moments import has_mean, has_sd
from .nodes import MOST_COORDINATES, Nodes, notes_on
from .posterior import Posterior
from .priors import Prior


def quadrature(
    model: TwoStageModel,
    prior: Prior = None,
    *,
    g: UnitFunction | None = None,
    level: float = 0.95,
) -> Fit:
    """Average over the hyperparameters instead of plugging them in.

    This is the method to prefer. Estimates are posterior means, intervals are
    posterior quantiles, and ``fit.common`` holds posterior medians. ``v1`` and ``v2``
    are the exact terms of Kass and Steffey's (2.6); coefficients that were integrated
    out count in ``v1``, as under REML.

    It integrates over at most four hyperparameters, not counting regression
    coefficients; for more, use `sample`. It scans the spread for peaks, and lays a
    lattice about each. Under a smooth prior, means and standard deviations are good to
    about 0.0001 posterior standard deviations, and interval ends to about 0.01. With
    three or four coordinates the first figure is 0.001, and a very narrow funnel or a
    prior with a sharp edge costs one or two digits. A normal linear model's
    coefficients are integrated out in closed form, unless your prior involves them.

    Where other coefficients bring the coordinates above four, eight independent sets of
    quasi-random points take the lattice's place. Their scatter estimates the error, and
    points are added until it is within 0.005 posterior standard deviations for every
    estimate and ``sd``, and within 0.02 for the ends of the intervals at ``level`` and
    for the ``sd`` of a spread. A spread with no standard deviation is measured by that
    of its log. If half a million points are too few, ``fit.notes`` gives the errors
    reached.

    Parameters
    ----------
    model : TwoStageModel
    prior : callable, "flat" or "default", optional
        The default is stated with each model. A function takes the hyperparameters
        as a dict and returns the log density of the model's coordinates: see
        `prior_on`. ``"flat"`` is flat in the coordinates, and usually improper.
    g : callable, optional
        Estimate ``g(theta)`` instead of ``theta``, one unit at a time. For a vector
        parameter, ``theta[j]`` is component ``j``. An indicator gives a probability.
        The integral then uses 65,536 evenly spread points, and is good to about 0.002
        standard deviations if ``g(theta)`` has light tails.
    level : float
        The probability of the intervals.

    Returns
    -------
    Fit

    Raises
    ------
    ImproperPosteriorError
        If the posterior has no finite integral.

    References
    ----------
    Kass, R. E. and Steffey, D. (1989). Approximate Bayesian inference in conditionally
    independent hierarchical models (parametric empirical Bayes models). *Journal of the
    American Statistical Association*, 84, 717–726.

    Naylor, J. C. and Smith, A. F. M. (1982). Applications of a method for the efficient
    computation of posterior distributions. *Applied Statistics*, 31, 214–225.

    Examples
    --------
    >>> import hierbayes as hb
    >>> model = hb.BetaBinomial([0, 0, 3], [10, 15, 12], labels=["a", "b", "c"])
    >>> hb.quadrature(model).units["estimate"].round(2).tolist()
    [0.03, 0.02, 0.22]
    """
    tails(level)
    posterior = Posterior(model, prior, None)
    count = len(model.start) - len(model.coefficients)
    if count > MOST_COORDINATES:
        raise ValueError(
            f"Quadrature handles up to {MOST_COORDINATES} hyperparameters, and this "
            f"model has {count}. Use hb.sample, which has no such limit."
        )
    return Integral(posterior, Nodes(posterior), g, level)


class Integral(TwoStageFit):
    """A fit that averages over weighted values of the hyperparameters."""

    def __init__(
        self, posterior: Posterior, nodes: Nodes, g: UnitFunction | None, level: float
    ) -> None:
        self._posterior = posterior
        self._nodes = nodes
        self._g = g
        model = posterior.model
        units: Mixture | Transformed
        if nodes.is_random:
            mixture, accuracy_notes = refine(posterior, nodes, level)
            units = mixture if g is None else self._average(model)
        else:
            units = self._average(model)
            accuracy_notes = []
        self._units = units
        if isinstance(units, Mixture):
            variance = units.v1 + units.v2
            terms = {"v1": units.v1, "v2": units.v2}
        else:
            variance = units.variance
            terms = {}
        self._lam = nodes.peaks[0].x
        medians = self._common_quantiles(np.array([0.5]), [*model.common(self._lam)])
        super().__init__(
            f"Full posterior by quadrature, under {posterior.prior.description}",
            units.index,
            units.mean,
            np.sqrt(variance),
            terms=terms,
            raw=model.raw if g is None else None,
            family=model.family if g is None else None,
            common={name: median[0] for name, median in medians.items()},
            loglik=model.loglik(self._lam),
            notes=notes_on(posterior, nodes.points, nodes.weights) + accuracy_notes,
            level=level,
            probabilities=isinstance(units, Transformed) and units.is_indicator,
        )

    def _average(self, model: TwoStageModel) -> Mixture | Transformed:
        if self._g is None:
            return Mixture(model, self._nodes)
        return Transformed(model, self._nodes, self._g)

    def _quantiles(self, p: Array) -> Array:
        return self._units.quantiles(p)

    def _common_quantiles(self, p: Array, names: list[str]) -> dict[str, Array]:
        model = self._posterior.model
        nodes = self._nodes
        means = over(model.common, nodes.points)
        sds = over(model.common_sd, nodes.points)
        found = nodes.quantiles([name for name in names if name not in sds], p)
        for name in sds.keys() & names:  # the coefficients that were integrated out
            found[name] = normal_mixture(nodes.weights, means[name], sds[name], p)
        return {name: found[name] for name in names}

    @np.errstate(all="ignore")
    def _common_sds(self) -> dict[str, float]:
        points = self._nodes.points
        within = over(self._posterior.model.common_sd, points)
        exists = has_sd(self._posterior)
        found = {}
        for name, x in self._posterior.reported(points).items():
            squares = (x - self._nodes.weights @ x) ** 2 + within.get(name, 0.0) ** 2
            variance = self._nodes.expectation(squares) if exists[name] else np.nan
            found[name] = np.sqrt(variance)
        return found

    def _means(self, model: TwoStageModel) -> Array:
        return Mixture(model, self._nodes).mean

    def _predictions(self, model: TwoStageModel, level: float) -> pd.DataFrame:
        new = self._average(model)
        if self._probabilities:
            return pd.DataFrame({"estimate": new.mean}, new.index)
        quantiles = new.quantiles(np.append(0.5, tails(level)))
        table = pd.DataFrame(quantiles.T, new.index, ["estimate", "lower", "upper"])
        if self._g is not None:  # Nothing is known of the tails of g.
            return table.assign(mean=np.nan)
        exists = has_mean(self._posterior, model)
        return table.assign(mean=np.where(exists, new.mean, np.nan))
