"""Leave-one-out cross-validation, to find outlying units and to compare models."""

import numpy as np
import pandas as pd

from ..errors import ImproperPosteriorError, listing
from ..numerics import Array
from ..numerics.machine import blocks, progress_bar
from .compare import record_observations
from .fitted import unit_index
from .models.protocol import TwoStageModel
from .models.stacks import over
from .nodes import Nodes
from .posterior import Posterior
from .priors import Prior

# Reweighting serves while the new weights' mean square, under the old, is below this.
_MOST_DIVERGENCE = 10.0
_BLOCK = 20_000  # points times units, of which each may be an integral of its own


@np.errstate(all="ignore")
def leave_one_out(model: TwoStageModel, prior: Prior = None) -> pd.DataFrame:
    """Predict each unit's data from all the other units.

    The common parameters are integrated out, as in `quadrature`. The same points serve
    for most units, with new weights; a unit whose absence moves the posterior far gets
    points of its own. A model of your own needs a ``unit_logliks`` method, and for
    ``p`` also ``unit_tails``.

    Returns
    -------
    pandas.DataFrame
        A row for each unit. ``log_density`` is the log of its data's predictive density
        or probability. Where a unit's data are one number, ``p`` is
        Pr(new < seen) + Pr(equal) / 2, which is near 0 or 1 for an outlier.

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
    *results, divergence = _reweighted(used, everyone := Nodes(posterior))
    table = np.array(results)
    apart = np.flatnonzero(~(divergence < _MOST_DIVERGENCE)).tolist()
    with progress_bar("Influential units", len(apart)) as bar:
        for unit in apart:
            try:
                nodes = Nodes(posterior.without(unit))
            except ImproperPosteriorError as error:
                raise ImproperPosteriorError(
                    f"Without unit {listing([index[unit]])}: {error}"
                ) from None
            table[0, unit] = everyone.log_mass - nodes.log_mass
            tails = over(used.unit_tails, nodes.points)
            table[1, unit] = nodes.weights @ tails[:, unit]
            bar.update()
    frame = pd.DataFrame(table.T, index, ["log_density", "p"])
    record_observations(frame, posterior.reporting)
    return frame.drop(columns="p") if frame["p"].isna().all() else frame


def _reweighted(model: TwoStageModel, nodes: Nodes) -> tuple[Array, Array, Array]:
    """Each unit's log density and tail, by dividing its own term out of the weights."""
    shift = over(model.unit_logliks, nodes.points[[nodes.weights.argmax()]])
    total, tail, square = np.zeros((3, shift.size))
    with progress_bar("Reweighting points", len(nodes.points)) as bar:
        for block in blocks(len(nodes.points), _BLOCK // shift.size):
            points, weights = nodes.points[block], nodes.weights[block]
            ratios = np.exp(shift - over(model.unit_logliks, points))
            total += weights @ ratios
            square += weights @ ratios**2
            tail += weights @ (ratios * over(model.unit_tails, points))
            bar.update(len(points))
    return shift[0] - np.log(total), tail / total, square / total**2
