"""Averages over the nodes, each from as few of them as its accuracy needs.

Most units' posteriors change little with the hyperparameters, so a few hundred well
chosen points do as well as many thousands. Independent choices show whether they do.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from ..numerics import Array
from .nodes import REPLICATES, Nodes

_NARROW = 0.05  # coordinates' SDs below which little but their covariance matters
_MOST_KEPT = 0.25  # the share of the nodes beyond which thinning saves too little
_WIDER = 1.5  # than the posterior, in normal scores of the spread, when it is thinned
SMALL_JOB = 50_000  # nodes times units, too few to repay any short cut

# From points, each replicate's weights for them, and the numbers of some quantities, to
# those quantities on the last axis, and their errors.
Estimator = Callable[[Array, Array, NDArray[np.intp]], tuple[Array, Array]]


def average(
    nodes: Nodes, estimate: Estimator, count: int, accuracy: float
) -> tuple[Array, Array]:
    """``count`` quantities, and their errors.

    Those that a thinned set of points does not settle go on to one four times as large,
    and in the end to all the nodes.
    """
    todo = np.arange(count)
    if len(nodes.points) * count < SMALL_JOB:
        return estimate(nodes.points, nodes.replicates, todo)
    size = 4 * (nodes.points.shape[1] + 2)
    settled = []
    while len(todo):
        is_last = REPLICATES * size > _MOST_KEPT * len(nodes.points)
        if is_last:
            values, errors = estimate(nodes.points, nodes.replicates, todo)
        else:
            values, errors = estimate(*_thinned(nodes, size), todo)
        # Among many errors, some will be much underestimated. So leave a margin.
        done = is_last | (errors < accuracy / 2)
        settled.append((todo[done], values[..., done], errors[done]))
        todo = todo[~done]
        size *= 4
    numbers, values, errors = (np.hstack(x) for x in zip(*settled, strict=True))
    order = np.argsort(numbers)
    return values[..., order], errors[order]


def sigma_points(nodes: Nodes) -> tuple[Array, Array] | None:
    """Two points an axis with the posterior's mean and covariance, if it is narrow."""
    variances = nodes.weights @ (nodes.points - nodes.weights @ nodes.points) ** 2
    if len(nodes.peaks) > 1 or variances.max() > _NARROW**2:
        return None
    centre, root = _mean_and_root(nodes.points, nodes.weights)
    arms = np.sqrt(len(centre)) * root.T
    points = centre + np.vstack([arms, -arms])
    return points, np.full((1, len(points)), 1 / len(points))


def _thinned(nodes: Nodes, size: int) -> tuple[Array, Array]:
    """``size`` points for each replicate, and the replicates' weights for them.

    They are picked by systematic resampling in the order of the spread, favouring its
    tails. Each set's other coordinates are then moved a little, to have the mean and
    covariance of the nodes that it was picked from.
    """
    rng = np.random.default_rng(size)
    sets, shares = [], []
    for (
        weights
    ) in nodes.replicates:  # A lattice has one row, which serves for them all.
        centre, root = _mean_and_root(nodes.points, weights)
        offsets = rng.random((REPLICATES // len(nodes.replicates), 1))
        scores = special.ndtri((np.arange(size) + offsets) / size)
        picks = nodes.points[nodes.drawn(special.ndtr(_WIDER * scores), weights)]
        log_shares = (1 - _WIDER**2) * scores**2 / 2
        for picked, share in zip(
            picks, special.softmax(log_shares, axis=1), strict=True
        ):
            own_centre, own_root = _mean_and_root(picked, share)
            moved = centre + (picked - own_centre) @ (root @ np.linalg.pinv(own_root)).T
            sets.append(np.column_stack([moved[:, :-1], picked[:, -1]]))
            shares.append(share)
    return np.concatenate(sets), linalg.block_diag(*shares)


def _mean_and_root(points: Array, weights: Array) -> tuple[Array, Any]:
    """The mean of weighted points, and an upper triangular root of their covariance."""
    used = weights > 0
    centre = weights @ points
    gaps = np.sqrt(weights[used, None]) * (points[used] - centre)
    root = np.flip(np.linalg.qr(gaps[:, ::-1], mode="r")).T
    return centre, root * np.where(root.diagonal() < 0, -1, 1)
