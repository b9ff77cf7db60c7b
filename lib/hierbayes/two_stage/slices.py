"""A proposal for importance sampling that follows the posterior along a spread.

Given the spread, a regression's coefficients are nearly normal, but their centre and
their width change with it, as in a funnel. So the last coordinate's range is cut into
slices, and each gets Laplace's approximation as one component of a mixture.
"""

import numpy as np
from scipy import special

from ..numerics import Array
from ..numerics.importance import Proposal, efficiency, fit_proposal
from .posterior import Posterior

_WIDEST = 0.6  # the most that counts as the SD of a log spread, which sets the spacing
_OVERLAP = 0.6  # a slice's SD over the spacing, at which their sum has no ripples
_DEPTH = 9.0  # how far the log of a slice's mass may fall before the walk ends
_FLATTENED = 0.9  # a slice's share is this power of its mass, to favour the tails
_MOST_SLICES = 40  # on each side
_TRIALS = (512, 4096, 4096, 4096)  # draws with which the proposal is tried and refitted
_CLOSE = 0.93  # an efficiency that is lost mostly to the proposal's own caution
_GOOD = 0.85  # one that is not worth improving
_POOR = 0.25  # and one at which a mixture fitted from scratch may do better
_TYPICAL_USES = 2**14


def proposal_for(posterior: Posterior) -> Proposal:
    """From slices where they serve, and otherwise the mixture that `sample` uses."""
    rng = np.random.default_rng(0)
    if slices := _slices(posterior):
        masses, centres, scales = map(np.array, zip(*slices, strict=True))
        shares = special.softmax(_FLATTENED * masses)
        proposal = Proposal.made_safe(shares, centres, scales, posterior.spreads)
        for count in _TRIALS:
            points = proposal.draw(rng, count)
            log_weights = posterior.heights(points) - proposal.log_density(points)
            reached = efficiency(log_weights)
            if reached > _CLOSE:
                return proposal.sharpened()
            if reached > _GOOD or not reached * count > 2 * points.shape[1]:
                break
            proposal = proposal.refitted_together(points, log_weights)
        if reached > _POOR:
            return proposal
    return fit_proposal(
        posterior.heights, posterior.rough_peaks, posterior.spreads, rng, _TYPICAL_USES
    )[0]


def _slices(posterior: Posterior) -> list[tuple[float, Array, Array]]:
    """Each slice's log mass, centre and covariance, in the order of the spread.

    The walk starts at the narrowest peak, and its strides grow as on a `Lattice`.
    """
    peaks = posterior.rough_peaks
    start = min(peaks, key=lambda peak: peak.rough_covariance[-1, -1])
    sd = min(np.sqrt(start.rough_covariance[-1, -1]), _WIDEST)
    free = np.arange(len(start.x)) < len(start.x) - 1
    found = {}
    top = -np.inf
    for side in (1, -1):
        lam = start.x
        for j in range(0 if side > 0 else 1, _MOST_SLICES):
            lam = np.append(lam[:-1], start.x[-1] + side * 3 * sd * np.sinh(j / 6))
            spacing = sd / 2 * np.cosh(j / 6)
            mode = posterior.climb(lam, free, 20, 1e-3)
            if mode.value == -np.inf:  # beyond the edge of a prior
                break
            lam[:-1] = mode.x
            scale = np.pad(mode.rough_covariance, (0, 1))
            scale[-1, -1] = (_OVERLAP * spacing) ** 2
            mass = mode.value + np.linalg.slogdet(scale)[1] / 2
            found[side * j] = mass, lam, scale
            top = max(top, mass)
            peak_ahead = any(side * (peak.x[-1] - lam[-1]) > 0 for peak in peaks)
            if mass < top - _DEPTH and not peak_ahead:
                break
    return [found[j] for j in sorted(found)]
