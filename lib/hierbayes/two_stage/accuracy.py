"""Adding quasi-random points until a fit has the accuracy that `quadrature` states."""

import numpy as np

from ..numerics import Array
from ..numerics.quantiles import tails
from .mixtures import Mixture
from .moments import has_sd
from .nodes import Nodes, error_of
from .posterior import Posterior


def refine(
    posterior: Posterior, nodes: Nodes, level: float
) -> tuple[Mixture, list[str]]:
    """Grow the ``nodes``. Returns the units' posteriors, and a note if they fall short."""
    p = tails(level)
    exists = has_sd(posterior)
    allowed = np.array([nodes.moment_accuracy, nodes.quantile_accuracy])
    while True:
        errors = _common_errors(posterior, nodes, exists, p)
        if nodes.refine(max(errors / allowed)):
            continue
        units = Mixture(posterior.model, nodes)
        errors = np.maximum(errors, [units.moment_error, units.solve(p)[1]])
        if not nodes.refine(max(errors / allowed)):
            break
    if (errors <= allowed).all():
        return units, []
    moments, limits = np.maximum(errors, allowed)
    return units, [
        f"The integral fell short of its usual accuracy, even with {len(nodes.points):,} "
        f"points. Estimates may be out by about {moments:.2g} posterior standard "
        f"deviations, and the ends of intervals by {limits:.2g}. Fewer covariates, or a "
        "firmer prior, would help."
    ]


@np.errstate(all="ignore")
def _common_errors(
    posterior: Posterior, nodes: Nodes, exists: dict[str, bool], p: Array
) -> Array:
    """The greatest errors of the hyperparameters' estimates and limits, in SDs."""
    values = posterior.reported(nodes.points)
    found = nodes.replicated_quantiles(list(values), np.append(0.5, p))
    errors = []
    for name, x in values.items():
        if not np.ptp(x):  # A model of your own may report a constant.
            continue
        quantiles = found[name]
        if posterior.declaration[name].range[0] == 0:
            if exists[name]:
                quantiles = np.exp(quantiles)
            else:  # With no SD of its own, it is measured by that of its log.
                x = np.log(x)
        sds = np.sqrt(nodes.replicates @ (x - nodes.weights @ x) ** 2)
        median, lower, upper = error_of(quantiles) / sds.mean()
        errors.append([median, max(lower, upper)])
        if exists[name]:
            sd = error_of(sds) / sds.mean()
            # The SD of a spread hangs on its far tail, as a limit does.
            is_location = posterior.declaration[name].role == "location"
            errors.append([sd, 0] if is_location else [0, sd])
    return np.max(errors, axis=0)
