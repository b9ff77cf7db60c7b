"""Posteriors of the units, as averages over weighted values of the hyperparameters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..distributions import Distribution, Normal
from ..numerics import Array
from ..numerics.importance import even_points
from ..numerics.machine import blocks, progress_bar
from ..numerics.quantiles import EXACT, solve_quantiles
from .fitted import unit_index
from .functions import UnitFunction, at_quantiles, is_indicator, joint
from .models.protocol import TwoStageModel
from .nodes import Nodes, error_of
from .thinning import SMALL_JOB, Estimator, average, sigma_points

_BLOCK = 1_000_000  # nodes times units that are held in memory at once
_NEAR_ENOUGH = 1e-3  # for the search for a quantile, in standard deviations
# Where every unit's v2 / v1 is below this, sigma points do as well as all the nodes.
_SMALL = 0.05
_TINY = np.finfo(float).tiny


class Mixture:
    """The units' posteriors, as mixtures of their conditionals at weighted points.

    Attributes
    ----------
    mean, v1, v2 : ndarray
        Each unit's mean, and the two terms of its variance.
    moment_error : float
        The greatest estimated error of a mean or an SD, in posterior SDs.
    """

    def __init__(self, model: TwoStageModel, nodes: Nodes) -> None:
        self._model = model
        self._nodes = nodes
        centre = np.asarray(model.conditional(nodes.peaks[0].x)[0], dtype=float)
        self.index = unit_index(model, centre.shape)
        self._centre = centre.ravel()
        self._held: dict[int, Distribution] = {}
        self._solved: dict[tuple[float, ...], tuple[Array, float]] = {}

        self._star = sigma_points(nodes)
        if self._star:
            self._find_moments()
        if not (self._star and (self.v2 < _SMALL * self.v1).all()):
            self._star = None
            self._held.clear()
            self._find_moments()

    def _average(
        self, estimate: Estimator, count: int, accuracy: float
    ) -> tuple[Array, float]:
        if self._star:
            return estimate(*self._star, np.arange(count))[0], 0.0
        values, errors = average(self._nodes, estimate, count, accuracy)
        return values, errors.max()

    def _find_moments(self) -> None:
        (self.mean, self.v1, self.v2), self.moment_error = self._average(
            self._moments, self._centre.size, self._nodes.moment_accuracy
        )

    def _blocks(
        self, points: Array, weights: Array, units: NDArray[np.intp]
    ) -> Iterator[tuple[Array, Distribution]]:
        """The weights and these units' conditionals, for as many points as memory holds."""
        rows = _BLOCK // self._centre.size
        if len(points) <= rows:
            if len(points) not in self._held:
                self._held[len(points)] = self._model.distribution(points).marginals()
            yield weights, self._held[len(points)][:, units]
            return
        with progress_bar("Averaging over points", len(points)) as bar:
            for block in blocks(len(points), rows):
                distribution = self._model.distribution(points[block]).marginals()
                yield weights[:, block], distribution[:, units]
                bar.update(len(points[block]))

    def _moments(
        self, points: Array, weights: Array, units: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        centre = self._centre[units]
        shifts, squares, v1 = np.zeros((3, len(weights), len(units)))
        for part, distribution in self._blocks(points, weights, units):
            mean, variance = distribution.moments()
            shifts += part @ (mean - centre)
            squares += part @ (mean - centre) ** 2
            v1 += part @ variance
        shift = shifts.mean(axis=0)
        v2 = np.maximum(squares.mean(axis=0) - shift**2, 0)
        moments = np.array([centre + shift, v1.mean(axis=0), v2])
        if len(weights) == 1:
            return moments, np.zeros(len(units))
        sds = np.sqrt(v1 + np.maximum(squares - shifts**2, 0))
        errors = np.maximum(error_of(shifts), error_of(sds))
        return moments, errors / np.maximum(sds.mean(axis=0), _TINY)

    def _quantiles(
        self,
        p: Array,
        latest: Array,
        points: Array,
        weights: Array,
        which: NDArray[np.intp],
    ) -> tuple[Array, Array]:
        """Some of the quantiles, which are numbered through the units for each ``p``.

        ``latest`` keeps what each search found, as a start for one with more points.
        """
        rounds, units = np.divmod(which, len(self.mean))
        sd = np.sqrt(self.v1 + self.v2)[units]
        cdf_errors = np.empty(len(which))

        def cdf(x: Array, todo: NDArray[np.intp]) -> Array:
            parts = self._blocks(points, weights, units[todo])
            each = sum((part @ d.cdf(x) for part, d in parts), np.zeros(1))
            cdf_errors[todo] = error_of(each)
            return each.mean(axis=0)

        is_small = len(points) * len(self.mean) < SMALL_JOB and len(weights) == 1
        x, slopes = latest[:, which] = solve_quantiles(
            cdf,
            p[rounds],
            self.mean[units],
            sd,
            self._model.family or Normal,
            EXACT if is_small else _NEAR_ENOUGH,
            None if np.isnan(latest[0, which]).any() else latest[:, which],
        )
        normal_density = np.exp(-(special.ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi)
        # A long tail magnifies an error. A short one is held to the normal's standard.
        stretch = np.maximum(slopes / np.maximum(sd, _TINY), 1)
        return x, stretch * cdf_errors / normal_density[rounds]

    def solve(self, p: Array) -> tuple[Array, float]:
        """A row of quantiles for each ``p``, and their greatest error in posterior SDs."""
        if tuple(p) not in self._solved:
            count = len(p) * len(self.mean)
            estimate = partial(self._quantiles, p, np.full((2, count), np.nan))
            x, error = self._average(estimate, count, self._nodes.quantile_accuracy)
            self._solved[tuple(p)] = x.reshape(len(p), -1), error
        return self._solved[tuple(p)]

    def quantiles(self, p: Array) -> Array:
        return self.solve(p)[0].copy()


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
        self._table = np.empty((size, 2001))
        self.is_indicator = True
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
    )[0]
