"""Posteriors of the units, as averages over weighted values of the common parameters."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..distributions import Distribution, Normal
from ..numerics import Array
from ..numerics.importance import even_points
from ..numerics.machine import blocks, progress_bar
from ..numerics.quantiles import solve_quantiles
from .fitted import unit_index
from .functions import UnitFunction, at_quantiles, is_indicator, joint
from .models.protocol import TwoStageModel
from .nodes import Nodes

_BLOCK = 1_000_000  # nodes times units that are held in memory at once
_FEW = 96  # nodes that give a first guess at the quantiles
# Where the coordinates' SDs and every unit's v2 / v1 are below this, only the mean and
# covariance of the common parameters matter.
_SMALL = 0.05


class Mixture:
    """The units' posteriors, as mixtures of their conditionals at weighted points."""

    def __init__(self, model: TwoStageModel, points: Array, weights: Array) -> None:
        self._model, self._points, self._weights = model, points, weights
        centre = np.asarray(model.conditional(points[weights.argmax()])[0], dtype=float)
        self.index, centre = unit_index(model, centre.shape), centre.ravel()
        self._rows = max(_BLOCK // centre.size, 1)
        fits = self._rows >= len(points)
        self._held = model.distribution(points).marginals() if fits else None

        shift, square, self.v1 = np.zeros((3, centre.size))
        for weights, distribution in self._blocks():
            mean, variance = distribution.moments()
            shift += weights @ (mean - centre)
            square += weights @ (mean - centre) ** 2
            self.v1 += weights @ variance
        self.mean, self.v2 = centre + shift, np.maximum(square - shift**2, 0)
        self._few: Mixture | None = None

    @classmethod
    def over(cls, model: TwoStageModel, nodes: Nodes) -> "Mixture":
        """The mixture over all the nodes, or over as few points as do as well."""
        centre = nodes.weights @ nodes.points
        gaps = nodes.points - centre
        covariance = (nodes.weights * gaps.T) @ gaps
        if len(nodes.peaks) == 1 and covariance.diagonal().max() < _SMALL**2:
            arms = np.sqrt(len(centre)) * np.linalg.cholesky(covariance).T
            points = centre + np.vstack([arms, -arms])
            star = cls(model, points, np.full(len(points), 1 / len(points)))
            if (star.v2 < _SMALL * star.v1).all():
                return star
        mixture = cls(model, nodes.points, nodes.weights)
        if len(nodes.peaks) == 1 and len(nodes.points) * len(mixture.mean) > 50_000:
            mixture._few = cls(model, *nodes.thinned(_FEW))
        return mixture

    def _blocks(self) -> Iterator[tuple[Array, Distribution]]:
        if self._held is not None:
            yield self._weights, self._held
            return
        with progress_bar("Averaging over points", len(self._points)) as bar:
            for block in blocks(len(self._points), self._rows):
                distribution = self._model.distribution(self._points[block])
                yield self._weights[block], distribution.marginals()
                bar.update(len(self._weights[block]))

    def _cdf(self, x: Array, which: NDArray[np.intp]) -> Array:
        units = which % len(self.mean)
        return np.sum([w @ d[:, units].cdf(x) for w, d in self._blocks()], axis=0)

    def _invert(self, p: Array) -> Array:
        """Quantiles for probabilities that run through the units, and then again."""
        rounds = len(p) // len(self.mean)
        mean, sd = np.tile([self.mean, np.sqrt(self.v1 + self.v2)], rounds)
        return solve_quantiles(self._cdf, p, mean, sd, self._model.family or Normal)

    def quantiles(self, p: Array) -> Array:
        each = np.repeat(p, len(self.mean))
        if self._few:
            # One pass over all the nodes shows by how much a few of them are off.
            reached = self._cdf(self._few._invert(each), np.arange(len(each)))
            miss = special.ndtri(reached) - special.ndtri(each)
            if np.abs(miss).max() < 0.15:
                aimed = special.ndtr(special.ndtri(each) - miss)
                return self._few._invert(aimed).reshape(len(p), -1)
        return self._invert(each).reshape(len(p), -1)


class Transformed:
    """The posteriors of ``g``, from points spread evenly over the joint posterior."""

    def __init__(self, model: TwoStageModel, nodes: Nodes, g: UnitFunction) -> None:
        size = len(model.conditional(nodes.points[0])[0])
        self.index = unit_index(model, (size,))
        shape = joint(model, nodes.points[:1])[1]
        u = even_points(1 + int(np.prod(shape)), 16)
        used, node = np.unique(nodes.drawn(u[:, 0]), return_inverse=True)
        distribution = model.distribution(nodes.points[used])

        self.mean, self.variance = np.empty((2, size))
        self._table, self.is_indicator = np.empty((size, 2001)), True
        with progress_bar("Units", size) as bar:
            for unit in range(size):
                own = u[:, 1:] if shape else u[:, 1]
                _, values = at_quantiles(g, distribution[node, unit], own, model, unit)
                values = np.sort(values)
                self.mean[unit], self.variance[unit] = values.mean(), values.var()
                self._table[unit] = np.quantile(values, np.linspace(0, 1, 2001))
                self.is_indicator &= is_indicator(values)
                bar.update()

    def quantiles(self, p: Array) -> Array:
        return np.quantile(self._table, p, axis=1)


def normal_mixture(weights: Array, means: Array, sds: Array, p: Array) -> Array:
    components = Normal(means[:, None], sds[:, None])
    mean = weights @ means
    sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    moments = np.full(len(p), mean), np.full(len(p), sd)
    return solve_quantiles(
        lambda x, _: weights @ components.cdf(x), p, *moments, Normal
    )
