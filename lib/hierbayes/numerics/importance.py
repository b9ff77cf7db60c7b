"""A mixture of t distributions, fitted to a density so that it can stand in for it.

The fit is by EM on weighted draws from the mixture itself, repeated a few times.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from . import Array
from .derivatives import Function
from .modes import Mode

# The last two components are wide and heavy-tailed, so that no weight can be enormous.
# The second reaches far along the skewed coordinates, where a low shelf can lie.
_SAFE_SHARES, _SAFE_DF, _SAFE_WIDTH, _SHELF = (0.015, 0.025), 3.0, 2.0, 3.0
_MOST_ROUNDS = 12
_CLOUD_BITS = 14  # a cloud has 2**14 points


@cache
def even_points(dimension: int, log2_size: int) -> Array:
    """Points spread evenly over the unit cube: a Sobol' sequence, kept off the faces."""
    from scipy.stats import qmc

    # The scramble is fixed, so results repeat; it removes the raw sequence's bias.
    return qmc.Sobol(dimension, bits=52, rng=0).random_base2(log2_size)


def efficiency(log_weights: Array) -> float:
    """What weighted draws are worth, as a share of as many from the density itself."""
    weights = special.softmax(log_weights)
    return float(1 / (len(weights) * weights @ weights))


@dataclass(frozen=True)
class Proposal:
    """Components with these ``shares``, ``centres``, ``scales`` and ``df``."""

    shares: Array
    centres: Array
    scales: Array
    df: Array
    skewed: list[int]

    @classmethod
    def made_safe(
        cls, shares: Array, centres: Array, scales: Array, skewed: list[int]
    ) -> "Proposal":
        """Nearly normal components, and after them two that cover them all."""
        shares = shares / shares.sum()
        centre = shares @ centres
        gaps = centres - centre
        within, between = np.tensordot(shares, scales, 1), (shares * gaps.T) @ gaps
        wide = _SAFE_WIDTH * (within + between)
        long = wide.copy()
        long[skewed, skewed] += _SHELF**2
        return cls(
            np.append((1 - sum(_SAFE_SHARES)) * shares, _SAFE_SHARES),
            np.vstack([centres, centre, centre]),
            np.concatenate([scales, [wide, long]]),
            np.append(np.full(len(shares), 14.0 + 4 * len(centre)), [_SAFE_DF] * 2),
            skewed,
        )

    @cached_property
    def _roots(self) -> Any:
        return np.linalg.cholesky(self.scales)

    def _place(self, which: Any, normal: Array, gamma: Array) -> Array:
        stretch = np.sqrt(self.df[which] / (2 * gamma))[:, None]
        points = np.empty_like(normal)
        for j, (centre, root) in enumerate(zip(self.centres, self._roots, strict=True)):
            points[which == j] = centre + (stretch * normal)[which == j] @ root.T
        return points

    def draw(self, rng: Generator, count: int) -> Array:
        which = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        return self._place(which, normal, rng.standard_gamma(self.df[which] / 2))

    def spread_evenly(self) -> Array:
        """Points that follow the mixture more closely than random ones would."""
        u = even_points(self.centres.shape[1] + 2, _CLOUD_BITS)
        which = np.searchsorted(np.cumsum(self.shares)[:-1], u[:, 0])
        gamma = special.gammaincinv(self.df[which] / 2, u[:, -1])
        return self._place(which, special.ndtri(u[:, 1:-1]), gamma)

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """Each component's log density times its share, and squared distance."""
        size, df = points.shape[1], self.df[:, None]
        gaps = (points - self.centres[:, None]) @ np.linalg.inv(self._roots).mT
        distance = np.einsum("jna,jna->jn", gaps, gaps)
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        constant -= size / 2 * np.log(np.pi * df)
        volume = np.log(self.shares) - np.linalg.slogdet(self._roots)[1]
        fall = (df + size) / 2 * np.log1p(distance / df)
        return constant + volume[:, None] - fall, distance

    def log_density(self, points: Array) -> Array:
        terms = self._terms(points)[0]
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))

    def refitted(self, points: Array, log_weights: Array) -> "Proposal":
        """One EM step towards the weighted points."""
        terms, distance = (x[:-2] for x in self._terms(points))
        size, df = points.shape[1], self.df[:-2, None]
        # Count in effective draws, and let the old fit stand for a few more.
        worth, prior = efficiency(log_weights) * len(points), size + 2
        owned = special.softmax(terms, axis=0) * special.softmax(log_weights) * worth
        pull = owned * (df + size) / (df + distance)
        centres = pull @ points + prior * self.centres[:-2]
        centres /= pull.sum(axis=1, keepdims=True) + prior
        gaps = points - centres[:, None]
        scales = (pull[..., None] * gaps).mT @ gaps + prior * self.scales[:-2]
        counts = owned.sum(axis=1)
        scales /= (counts + prior)[:, None, None]
        return Proposal.made_safe(counts + 1, centres, scales, self.skewed)


def fit_proposal(
    f: Function,
    peaks: list[Mode],
    skewed: list[int],
    rng: Generator,
    uses: int = 2**_CLOUD_BITS,
) -> tuple[Proposal, float]:
    """A mixture close to ``exp(f)``, and its `efficiency`.

    It starts with a component at each peak, and one on either side along each of the
    ``skewed`` coordinates. The more points it ``uses`` later, the more care it repays.
    """
    shares, centres, scales = [], [], []
    for peak in peaks:
        covariance = peak.rough_covariance
        sides = covariance[skewed] / np.sqrt(np.diag(covariance))[skewed, None]
        for side in [0 * peak.x, *sides, *-sides]:
            shares.append(peak.value + np.linalg.slogdet(covariance)[1] / 2)
            centres.append(peak.x + 0.8 * side)
            scales.append(covariance - 0.4 * np.outer(side, side))
    floor = 0.1 / len(shares)  # A low peak may be a wide one.
    weights = special.softmax(shares) + floor
    proposal = Proposal.made_safe(weights, np.array(centres), np.array(scales), skewed)

    count, best = max(300 + 150 * len(peaks[0].x), min(uses // 30, 3000)), 0.0
    for round in range(_MOST_ROUNDS):
        points = proposal.draw(rng, count)
        log_weights = f(points) - proposal.log_density(points)
        if not np.isfinite(log_weights.max()):  # No draw fell inside a narrow prior.
            proposal = replace(proposal, scales=proposal.scales / 25)
            continue
        worth = efficiency(log_weights)
        for _ in range(4):
            proposal = proposal.refitted(points, log_weights)
        repaid = worth > 0.8 and (1 - worth) * uses < 2 * count
        if repaid or (round > 2 and best > 0.3 and abs(worth - best) < 0.05):
            return proposal, worth
        best, count = worth, int(count * (1.4 if worth < 0.5 else 1))
    return proposal, best


class Cloud:
    """Weighted nodes for more dimensions than a `Lattice` can fill, used in its place."""

    def __init__(self, f: Function, proposal: Proposal) -> None:
        points = proposal.spread_evenly()
        log_weights = f(points) - proposal.log_density(points) - np.log(len(points))
        self.efficiency = efficiency(log_weights)
        live = log_weights > log_weights.max() - 15
        self.explored = self.points = points[live]
        self.log_weights = log_weights[live]

    def finely(self, values: Array) -> tuple[Array, Array]:
        return values, self.log_weights
