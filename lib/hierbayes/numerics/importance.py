"""Importance sampling from a mixture of t distributions, fitted to a density by EM."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from . import Array
from .derivatives import Function
from .machine import blocks
from .modes import Mode

# The last two components are wide and heavy-tailed, so that no weight can be enormous.
# The second reaches far along the skewed coordinates, where a low plateau can lie.
_SAFE_SHARES = (0.015, 0.025)
_SAFE_DF = 3.0
_SAFE_WIDTH = 2.0  # times the other components' covariance
_PLATEAU = 3.0
_MOST_ROUNDS = 12
_BLOCK = 100_000  # points times components times coordinates, which fit in the cache
_NEGLIGIBLE = 15.0  # how far a log weight may lie below the greatest, and be kept


@cache
def even_points(dimension: int, log2_size: int) -> Array:
    """Points spread evenly over the unit cube: a Sobol' sequence, kept off the faces."""
    from scipy.stats import qmc

    # The scramble is fixed, so results repeat; it removes the raw sequence's bias.
    return qmc.Sobol(dimension, bits=52, rng=0).random_base2(log2_size)


def efficiency(log_weights: Array) -> float:
    """The effective sample size of weighted draws, as a share of their number."""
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
        within = np.tensordot(shares, scales, 1)
        between = (shares * gaps.T) @ gaps
        wide = _SAFE_WIDTH * (within + between)
        long = wide.copy()
        long[skewed, skewed] += _PLATEAU**2
        return cls(
            np.append((1 - sum(_SAFE_SHARES)) * shares, _SAFE_SHARES),
            np.vstack([centres, centre, centre]),
            np.concatenate([scales, [wide, long]]),
            np.append(np.full(len(shares), 14.0 + 4 * len(centre)), [_SAFE_DF] * 2),
            skewed,
        )

    def sharpened(self) -> "Proposal":
        """With lighter tails and less cover, for a density that it matches closely."""
        shares = np.append(self.shares[:-2], self.shares[-2:] / 4)
        df = np.append(10 * self.df[:-2], self.df[-2:])
        return replace(self, shares=shares / shares.sum(), df=df)

    @cached_property
    def _roots(self) -> Any:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whiteners(self) -> Any:
        return np.linalg.inv(self._roots).mT

    def _place(self, which: Any, normal: Array, gamma: Array) -> Array:
        steps = np.sqrt(self.df[which] / (2 * gamma))[:, None] * normal
        points = self.centres[which]
        for j, root in enumerate(self._roots):
            chosen = np.flatnonzero(which == j)
            points[chosen] += steps[chosen] @ root.T
        return points

    def draw(self, rng: Generator, count: int) -> Array:
        which = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        return self._place(which, normal, rng.standard_gamma(self.df[which] / 2))

    def from_uniform(self, u: Array) -> Array:
        """Draws made from rows of uniform values, two more than there are coordinates."""
        which = np.searchsorted(np.cumsum(self.shares)[:-1], u[:, 0])
        gamma = special.gammaincinv(self.df[which] / 2, u[:, -1])
        # The first columns of a Sobol' sequence are the most even. They go to the last
        # coordinate, which is a spread.
        return self._place(which, special.ndtri(u[:, -2:0:-1]), gamma)

    def projected_cdf(self, direction: Array, x: Array) -> Array:
        """The distribution function of a draw's inner product with ``direction``."""
        sds = np.linalg.norm(direction @ self._roots, axis=1)
        t = (x[:, None] - self.centres @ direction) / sds
        return special.stdtr(self.df, t) @ self.shares

    def _standardised(self, points: Array) -> Array:
        """The points in each component's own units, as (component, point, coordinate)."""
        return (points - self.centres[:, None]) @ self._whiteners

    @cached_property
    def _log_heights(self) -> Array:
        size = self.centres.shape[1]
        constant = special.gammaln((self.df + size) / 2) - special.gammaln(self.df / 2)
        constant -= size / 2 * np.log(np.pi * self.df)
        return constant + np.log(self.shares) - np.linalg.slogdet(self._roots)[1]

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """Each component's log density times its share, and squared distance."""
        df = self.df[:, None]
        gaps = self._standardised(points)
        distance = np.einsum("jna,jna->jn", gaps, gaps)
        fall = (df + points.shape[1]) / 2 * np.log1p(distance / df)
        return self._log_heights[:, None] - fall, distance

    def log_density(self, points: Array) -> Array:
        found = np.empty(len(points))
        for block in blocks(len(points), _BLOCK // self.centres.size):
            terms = self._terms(points[block])[0]
            top = terms.max(axis=0)
            found[block] = top + np.log(np.exp(terms - top).sum(axis=0))
        return found

    def refitted(self, points: Array, log_weights: Array) -> "Proposal":
        """One EM step towards the weighted points."""
        terms, distance = (x[:-2] for x in self._terms(points))
        size = points.shape[1]
        df = self.df[:-2, None]
        # Count in effective draws, and let the old fit stand for a few more.
        ess = efficiency(log_weights) * len(points)
        prior = size + 2
        owned = special.softmax(terms, axis=0) * special.softmax(log_weights) * ess
        pull = owned * (df + size) / (df + distance)
        centres = pull @ points + prior * self.centres[:-2]
        centres /= pull.sum(axis=1, keepdims=True) + prior
        gaps = points - centres[:, None]
        scales = (pull[..., None] * gaps).mT @ gaps + prior * self.scales[:-2]
        counts = owned.sum(axis=1)
        scales /= (counts + prior)[:, None, None]
        return Proposal.made_safe(counts + 1, centres, scales, self.skewed)

    def refitted_together(self, points: Array, log_weights: Array) -> "Proposal":
        """An EM step that shifts and stretches all components alike, in their own units.

        It suits many components, each of which owns too few points to be fitted alone.
        """
        owned = special.softmax(self._terms(points)[0][:-2], axis=0)
        owned *= special.softmax(log_weights)
        gaps = self._standardised(points)[:-2].reshape(owned.size, -1)
        shift = owned.ravel() @ gaps
        gaps -= shift
        stretch = (owned.ravel() * gaps.T) @ gaps
        roots = self._roots[:-2]
        return Proposal.made_safe(
            self.shares[:-2] + owned.sum(axis=1),
            self.centres[:-2] + roots @ shift,
            roots @ stretch @ roots.mT,
            self.skewed,
        )


def fit_proposal(
    f: Function,
    peaks: list[Mode],
    skewed: list[int],
    rng: Generator,
    uses: int,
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

    count = max(300 + 150 * len(peaks[0].x), min(uses // 30, 3000))
    previous = 0.0
    for attempt in range(_MOST_ROUNDS):
        points = proposal.draw(rng, count)
        log_weights = f(points) - proposal.log_density(points)
        if not np.isfinite(log_weights.max()):  # No draw fell inside a narrow prior.
            proposal = replace(proposal, scales=proposal.scales / 25)
            continue
        reached = efficiency(log_weights)
        for _ in range(4):
            proposal = proposal.refitted(points, log_weights)
        repaid = reached > 0.8 and (1 - reached) * uses < 2 * count
        stalled = attempt > 2 and previous > 0.3 and abs(reached - previous) < 0.05
        if repaid or stalled:
            return proposal, reached
        previous = reached
        if reached < 0.5:
            count = int(1.4 * count)
    return proposal, previous


class SobolSample:
    """A randomised quasi-Monte Carlo sample of ``exp(f)``, in the place of a `Lattice`.

    Samples with different seeds are independent, so their scatter shows their error.
    """

    def __init__(self, f: Function, proposal: Proposal, seed: int) -> None:
        from scipy.stats import qmc

        self._f = f
        self._proposal = proposal
        dimension = proposal.centres.shape[1]
        self._sobol = qmc.Sobol(dimension + 2, bits=52, rng=seed)
        self._drawn = np.empty((0, dimension))
        self._log_ratios = np.empty(0)

    def extend(self, size: int) -> None:
        """Go on along the sequence, until it has ``size`` points."""
        new = self._proposal.from_uniform(self._sobol.random(size - len(self._drawn)))
        log_ratios = self._f(new) - self._proposal.log_density(new)
        self._drawn = np.concatenate([self._drawn, new])
        self._log_ratios = np.concatenate([self._log_ratios, log_ratios])
        self._live = self._log_ratios > self._log_ratios.max() - _NEGLIGIBLE
        self.explored = self.points = self._drawn[self._live]
        self.log_weights = self._log_ratios[self._live] - np.log(size)
        self._scores = special.ndtri((np.arange(size) + 0.5) / size)
        weights = special.softmax(self.log_weights)
        gaps = self.points - weights @ self.points
        weighted = weights * gaps.T
        self._regression = np.linalg.pinv(weighted @ gaps) @ weighted

    def finely(self, values: Array) -> tuple[Array, Array]:
        """A function's ``values`` and log weights, rid of most of the noise of the draws.

        This is post-stratification. Along the direction in which the function rises, the
        proposal's quantiles are known exactly. Each point is nudged to the quantile that
        its rank calls for, and only the noise of the weights is left.
        """
        direction = self._regression @ values
        along = self._drawn @ direction
        order = np.argsort(along)
        scores = self._scores
        # The more points, the more knots, so that interpolating never limits the accuracy.
        grid = np.linspace(scores[0], scores[-1], 20 + math.isqrt(len(scores)))
        knots = np.interp(grid, scores, along[order])
        exact = special.ndtri(self._proposal.projected_cdf(direction, knots))
        nudges = np.empty(len(order))
        nudges[order] = np.interp(scores, exact, knots) - along[order]
        return values + np.nan_to_num(nudges[self._live]), self.log_weights
