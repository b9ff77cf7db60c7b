"""Leave-one-out cross-validation, to find outlying units and to compare models."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ..errors import ImproperPosteriorError, listing, warn
from ..numerics import Array
from ..numerics.machine import blocks, progress_bar
from .compare import record_observations
from .fitted import unit_index
from .models.built_in import reporting_of
from .models.protocol import TwoStageModel
from .models.stacks import over
from .nodes import Nodes, error_of
from .posterior import Posterior
from .priors import Prior
from .thinning import average, sigma_points

# Reweighting serves while the new weights' mean square, under the old, is below this.
# Random points need more margin than a lattice, or very many of them.
_MOST_DIVERGENCE = 10.0
_MOST_RANDOM_DIVERGENCE = 3.0
_SLIGHT_DIVERGENCE = 1.02  # below which sigma points do as well as all the nodes
_FAR_OUT = 1e-4  # a tail probability beyond which its digits do not matter
_BLOCK = 20_000  # points times units, of which each may be an integral of its own


@np.errstate(all="ignore")
def leave_one_out(model: TwoStageModel, prior: Prior = None) -> pd.DataFrame:
    """Predict each unit's data from all the other units.

    The hyperparameters are integrated out, as in `quadrature`. The same points serve
    for most units, with new weights; a unit whose absence moves the posterior far gets
    points of its own. A model of your own needs a ``unit_logliks`` method, and for
    ``p`` also ``unit_tails``.

    On a lattice, ``log_density`` and the normal score of ``p`` are good to 0.01, and
    usually to far better. With quasi-random points they are good to 0.02, or a warning
    gives the error reached.

    Returns
    -------
    pandas.DataFrame
        A row for each unit. ``log_density`` is the log of its data's predictive density
        or probability. Where a unit's data are one number, ``p`` is
        Pr(new < seen) + Pr(equal) / 2, which is near 0 or 1 for an outlier.

    References
    ----------
    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation
    using leave-one-out cross-validation and WAIC. *Statistics and Computing*, 27,
    1413–1432.

    Examples
    --------
    >>> import hierbayes as hb
    >>> ecoli = hb.load("ecoli")
    >>> table = hb.leave_one_out(hb.NormalNormal(ecoli.y, ecoli.se, labels=ecoli.strain))
    >>> print(table["p"].idxmax(), table["p"].idxmin())
    10 12
    """
    posterior = Posterior(model, prior, None)
    used = posterior.model
    at_start = np.asarray(used.unit_logliks(used.start))
    index = unit_index(model, (len(model.conditional(model.start)[0]),))
    if at_start.shape != index.shape:
        raise ValueError("unit_logliks must return one number for each unit.")
    if np.isnan(at_start).any():
        raise ValueError(
            f"The other units cannot predict unit {listing(index[np.isnan(at_start)])}, "
            "which alone determines a coefficient. Merge its category with another."
        )
    moved = used.start + 0.5
    change = used.loglik(moved) - used.loglik(used.start)
    if used is model and not np.isclose(
        np.sum(used.unit_logliks(moved) - at_start), change, 1e-4, 1e-4 * len(index)
    ):
        raise ValueError("unit_logliks must add up to loglik, apart from a constant.")
    everyone = Nodes(posterior)
    table, errors, influential = _by_reweighting(used, everyone, len(index))
    with progress_bar("Influential units", len(influential)) as bar:
        for unit in influential.tolist():
            try:
                others = Nodes(posterior.without(unit))
            except ImproperPosteriorError as error:
                raise ImproperPosteriorError(
                    f"Without unit {listing([index[unit]])}: {error}"
                ) from None
            table[:, unit], errors[unit] = _by_refitting(used, everyone, others, unit)
            bar.update()
    if (rough := errors > everyone.quantile_accuracy).any():
        warn(
            "The integral fell short of its usual accuracy for unit "
            f"{listing(index[rough])}. The log density, or the normal score of p, may be "
            f"out by {errors.max():.2g}."
        )
    frame = pd.DataFrame(table.T, index, ["log_density", "p"])
    record_observations(frame, posterior.reporting)
    return frame.drop(columns="p") if frame["p"].isna().all() else frame


def _by_reweighting(
    model: TwoStageModel, nodes: Nodes, count: int
) -> tuple[Array, Array, NDArray[np.intp]]:
    """The units' log densities and tails, by dividing their own terms out of the weights.

    Then come their errors, and the numbers of the units for which this does not serve.
    """
    most = _MOST_RANDOM_DIVERGENCE if nodes.is_random else _MOST_DIVERGENCE
    accuracy = nodes.quantile_accuracy
    shift = model.unit_logliks(nodes.peaks[0].x)
    while True:
        totals, squares = np.zeros((2, len(nodes.replicates), count))
        with progress_bar("Reweighting points", len(nodes.points)) as bar:
            for block in blocks(len(nodes.points), _BLOCK // count):
                ratios = np.exp(shift - over(model.unit_logliks, nodes.points[block]))
                totals += nodes.replicates[:, block] @ ratios
                squares += nodes.replicates[:, block] @ ratios**2
                bar.update(len(ratios))
        total = totals.mean(axis=0)
        divergence = squares.mean(axis=0) / total**2
        serves = divergence < most
        errors = np.where(serves, error_of(totals) / total, 0)
        if nodes.refine(errors.max() / accuracy):
            continue
        p = np.empty(count)
        star = sigma_points(nodes)
        is_slight = (divergence < _SLIGHT_DIVERGENCE) & (star is not None)
        if star and len(units := np.flatnonzero(is_slight)):
            p[units], _ = _tails(model, units, shift, *star, np.arange(len(units)))
        if len(units := np.flatnonzero(serves & ~is_slight)):
            estimate = partial(_tails, model, units, shift)
            p[units], p_errors = average(nodes, estimate, len(units), accuracy)
            errors[units] = np.maximum(errors[units], p_errors)
        if not nodes.refine(errors.max() / accuracy):
            table = np.array([shift - np.log(total), p])
            return table, errors, np.flatnonzero(~serves)


def _by_refitting(
    model: TwoStageModel, everyone: Nodes, others: Nodes, unit: int
) -> tuple[list[float], float]:
    """One unit's log density and tail from the ``others``' nodes, and their error."""
    estimate = partial(_tails, model, np.array([unit]), None)
    accuracy = others.quantile_accuracy
    while everyone.refine(2 * error_of(everyone.log_masses).item() / accuracy):
        pass
    while True:
        (p,), (p_error,) = average(others, estimate, 1, accuracy)
        mass_errors = error_of(everyone.log_masses), error_of(others.log_masses)
        error = max(p_error, np.hypot(*mass_errors))
        if not others.refine(error / accuracy):
            return [everyone.log_masses.mean() - others.log_masses.mean(), p], error


def _tails(
    model: TwoStageModel,
    units: NDArray[np.intp],
    shift: Array | None,
    points: Array,
    weights: Array,
    which: NDArray[np.intp],
) -> tuple[Array, Array]:
    """The mean tails of ``units[which]``, and the errors of their normal scores.

    Given a ``shift``, which is a rough value of each unit's own term, that term is
    divided out of the weights.
    """
    units = columns = units[which]
    if of_units := reporting_of(model).of_units:
        model = of_units(units)
        columns = np.arange(len(units))
    totals, tails = np.zeros((2, len(weights), len(units)))
    with progress_bar("Tail probabilities", len(points)) as bar:
        for block in blocks(len(points), _BLOCK // len(units)):
            each = over(model.unit_tails, points[block])[:, columns]
            ratios = np.ones_like(each)
            if shift is not None:
                own = over(model.unit_logliks, points[block])[:, columns]
                ratios = np.exp(shift[units] - own)
            totals += weights[:, block] @ ratios
            tails += weights[:, block] @ (ratios * each)
            bar.update(len(each))
    scores = special.ndtri(np.clip(tails / totals, _FAR_OUT, 1 - _FAR_OUT))
    return tails.sum(axis=0) / totals.sum(axis=0), np.nan_to_num(error_of(scores))
