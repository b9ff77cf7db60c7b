"""Which posterior means and SDs exist, from the powers with which the tails fall.

A finite set of points gives a finite answer regardless, so it cannot be asked. The
``r``-th moment of ``x`` exists if the posterior times ``|x| ** r`` would be proper.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..distributions import Normal
from ..numerics import Array
from .models.protocol import TwoStageModel
from .models.stacks import over
from .posterior import Posterior
from .priors import NamedPrior
from .propriety import DISTANCES, straight_tails

_ROUNDING = 0.01  # in a power that is exactly zero, and so gives no moment
_VAST = (1e12, 1e15)  # values at which a density that falls as a power has begun to


def _tails(posterior: Posterior) -> Iterator[tuple[float, Array, Array]]:
    """How far the log mass falls between two points on each tail, and the points.

    They come twice. In the second pair, locations are as far out as a flat prior would
    let them stray.
    """
    for tail in straight_tails(posterior):
        if tail.points is None:
            continue
        points = tail.points[[0, -1]]
        strayed = points.copy()
        if tail.widens:
            strayed[:, : posterior.locations] += np.exp(DISTANCES[[0, -1], None])
        yield (tail.slope + _ROUNDING) * np.ptp(DISTANCES), points, strayed


def _outgrows(sizes: Any, power: int, fall: float) -> Any:
    """Whether a power of the sizes, at a tail's two points, rises as fast as it falls."""
    near, far = np.abs(sizes)
    return np.isposinf(far) | (power * np.log(far / near) + fall > 0)


@np.errstate(all="ignore")
def has_sd(posterior: Posterior) -> dict[str, bool]:
    """For each reported hyperparameter, whether its posterior variance is finite."""
    exists = dict.fromkeys(posterior.reported(posterior.model.start[None]), True)
    for fall, points, strayed in _tails(posterior):
        sizes = posterior.reported(points)
        flat = posterior.reported(strayed)
        sizes |= {name: flat[name] for name in posterior.prior.flat}
        sizes |= over(posterior.model.common_sd, points)
        for covariance, first, second in posterior.declaration.correlations.values():
            sizes[covariance] = np.sqrt(sizes[first] * sizes[second])
        for name, size in sizes.items():
            exists[name] &= not _outgrows(size, 2, fall)
    return exists | dict.fromkeys(_left_to_a_heavy_prior(posterior), False)


def _left_to_a_heavy_prior(posterior: Posterior) -> Iterator[str]:
    """Coefficients that the data do not bound, and whose prior has no variance."""
    prior = posterior.prior
    if not (posterior.stated.obstacle and isinstance(prior.given, NamedPrior)):
        return
    for name, distribution in prior.given.distributions.items():
        if posterior.declaration[name].role != "location":
            continue
        near, far = distribution.logpdf(np.outer(_VAST, [-1, 1]))
        powers = (far - near) / np.log(_VAST[1] / _VAST[0])
        ridges = posterior.declaration.ridges(
            frozenset(prior.named), prior.flat | {name}
        )
        if (powers + _ROUNDING > -3).any() and any(ridges or ()):
            yield name


@np.errstate(all="ignore")
def has_mean(posterior: Posterior, new: TwoStageModel) -> Any:
    """For each of the ``new`` model's units, whether its predictive mean is finite."""
    low, high = (new.family or Normal).support
    exists = np.True_
    if np.isfinite(low) and np.isfinite(high):
        return exists
    for fall, _, strayed in _tails(posterior):
        mean, variance = new.distribution(strayed).marginals().moments()
        sizes = mean if np.isfinite(low) else np.abs(mean) + np.sqrt(variance)
        exists = exists & ~_outgrows(sizes, 1, fall)
    return exists
