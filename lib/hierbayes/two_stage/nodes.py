"""Weighted points that stand for the whole posterior of the hyperparameters."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..errors import ConvergenceError
from ..numerics import Array
from ..numerics.importance import SobolSample, efficiency
from ..numerics.lattice import EndlessTail, Lattice
from ..numerics.machine import progress_bar
from ..numerics.quantiles import weighted_quantiles
from .fitted import notes_on_names
from .models.stacks import over
from .posterior import Posterior
from .propriety import endless_tail, require_proper
from .slices import proposal_for

MOST_COORDINATES = 4  # of a lattice
_REACH = 300.0  # how far a log spread may go before its tail counts as endless
_ALIVE = 22.0  # how far below the peak that tail may be, and still count
_PRIOR_VARIES = 0.75  # a posterior SD of the log prior at which it shapes the answer

REPLICATES = 8  # independent estimates, whose scatter gives the error
_FIRST_SIZE = 2**9  # of each replicate's sample
_GREATEST_SIZE = 2**16
_STANDARD_ERRORS = 2.5  # that count as an error: 96% of t on 7 df lies within
_LEAST_EFFICIENCY = 0.01  # below which the error itself cannot be estimated


def error_of(replicates: Array) -> Array:
    """The error of the mean of independent estimates, which are on the first axis."""
    if len(replicates) == 1:  # A lattice's error is held down as it is built.
        return np.zeros(replicates.shape[1:])
    return _STANDARD_ERRORS * replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))


class Nodes:
    """``points`` and normalised ``weights``, from a lattice about each peak.

    With more coordinates than a lattice can fill, they are several quasi-random
    samples, which `refine` makes larger.

    Attributes
    ----------
    replicates : ndarray
        A row of weights for each independent sample. Lattices count as one.
    log_masses : ndarray
        The log of the posterior's integral, from each.
    moment_accuracy, quantile_accuracy : float
        What `quadrature` states for means and SDs, and for quantiles, in posterior SDs.
    """

    @np.errstate(all="ignore")
    def __init__(self, posterior: Posterior) -> None:
        require_proper(posterior)
        self._posterior = posterior
        self.peaks = posterior.rough_peaks
        dimension = len(posterior.model.start)
        self.is_random = dimension > MOST_COORDINATES
        self._parts: list[Any]
        if self.is_random:
            self.moment_accuracy = 0.005
            self.quantile_accuracy = 0.02
            proposal = proposal_for(posterior)
            self._parts = [
                SobolSample(posterior.heights, proposal, seed)
                for seed in range(REPLICATES)
            ]
            self._extend(_FIRST_SIZE)
        else:
            self.moment_accuracy = 1e-3 if dimension > 2 else 1e-4
            self.quantile_accuracy = 0.01
            with progress_bar("Quadrature points", None) as bar:
                peaks = range(len(self.peaks))
                try:
                    self._parts = [self._lattice(j, bar.update) for j in peaks]
                except EndlessTail as tail:
                    raise endless_tail(posterior, tail.args[0]) from None
            self._gather([self._parts])

    def _gather(self, groups: list[list[Any]]) -> None:
        """Join the parts, of which each group is one estimate of the whole."""
        self.points = np.concatenate([part.points for part in self._parts])
        logs = [np.concatenate([part.log_weights for part in g]) for g in groups]
        self.log_masses = np.array([np.logaddexp.reduce(x) for x in logs])
        owner = np.repeat(np.arange(len(logs)), [len(x) for x in logs])
        self.replicates = np.zeros((len(logs), len(owner)))
        weights = np.exp(np.concatenate(logs) - self.log_masses[owner])
        self.replicates[owner, np.arange(len(owner))] = weights
        self.weights = self.replicates.mean(axis=0)
        self._order = np.argsort(self.points[:, -1], kind="stable")

    def _extend(self, size: int) -> None:
        with progress_bar("Quadrature points", REPLICATES * size) as bar:
            for part in self._parts:
                part.extend(size)
                bar.update(size)
        self._size = size
        log_weights = np.concatenate([part.log_weights for part in self._parts])
        if not efficiency(log_weights) > _LEAST_EFFICIENCY:
            raise ConvergenceError(
                "The posterior of the hyperparameters is too far from normal to "
                "integrate in so many dimensions. Use hb.sample."
            )
        self._gather([[part] for part in self._parts])

    @np.errstate(all="ignore")
    def refine(self, excess: float) -> bool:
        """Add points, if an error is ``excess`` times what it may be. Says if it did."""
        if not self.is_random or excess <= 1 or self._size == _GREATEST_SIZE:
            return False
        # At best, errors fall in proportion to the number of points.
        doublings = int(np.clip(np.log2(np.nan_to_num(excess)) + 0.5, 1, 3))
        self._extend(min(self._size * 2**doublings, _GREATEST_SIZE))
        return True

    def _lattice(self, j: int, count: Callable[[int], object]) -> Lattice:
        # With many units, or many coordinates, the posterior needs no fine lattice.
        covariance = self.peaks[j].rough_covariance
        coarse = len(covariance) > 2 or covariance.diagonal().max() < 0.01
        # On a line nodes are cheap, and a far shoulder can hold much of a variance.
        fine = 0.25 if len(covariance) == 1 else 0.5
        share = partial(self._share, j, count)
        return Lattice(share, self.peaks[j].x, covariance, 0.75 if coarse else fine)

    def _share(self, j: int, count: Callable[[int], object], lams: Array) -> Array:
        """The log of peak ``j``'s share of the posterior. The shares add up to it."""
        posterior = self._posterior
        peak = self.peaks[j]
        heights = posterior(lams)
        spreads = posterior.spreads
        count(len(lams))
        far = np.abs(lams - peak.x).max(axis=1) > _REACH
        if far.any():
            gaps = posterior.along_spreads(lams - peak.x)[heights > peak.value - _ALIVE]
            if np.abs(gaps).max(initial=0) > _REACH:
                raise EndlessTail(gaps)
        for i in np.flatnonzero(~(heights < np.inf)):
            if not far[i]:
                common = posterior.model.common(lams[i])
                where = {name: float(x) for name, x in common.items()}
                raise ValueError(f"The log posterior is {heights[i]} at {where}.")
            heights[i] = -np.inf  # overflow, far from any mass
        if len(self.peaks) == 1:
            return heights
        # Each point goes to the peak with the nearest spread, by a smooth change.
        centres = np.array([mode.x[spreads] for mode in self.peaks])
        apart = ((centres - centres[:, None]) ** 2).sum(axis=2)
        squares = ((lams[:, None, spreads] - centres) ** 2).sum(axis=2)
        log_shares = special.log_softmax(-12 * squares / apart[apart > 0].min(), axis=1)
        return heights + log_shares[:, j]

    def _marginals(self, names: list[str]) -> Iterator[tuple[bool, list[Any]]]:
        """For each name: whether it is logged, and each part's values and log weights."""
        tables = [self._posterior.reported(part.explored) for part in self._parts]
        for name in names:
            values = [table[name] for table in tables]
            logged = self._posterior.declaration[name].range[0] == 0
            if logged:  # A positive parameter is interpolated in its log.
                values = [_finite_log(x) for x in values]
            pairs = zip(self._parts, values, strict=True)
            yield logged, [part.finely(x) for part, x in pairs]

    @np.errstate(all="ignore")
    def quantiles(self, names: list[str], p: Array) -> dict[str, Array]:
        """Quantiles of the hyperparameters with these names."""
        found = {}
        for name, (logged, parts) in zip(names, self._marginals(names), strict=True):
            x, log_weights = map(np.concatenate, zip(*parts, strict=True))
            ends = weighted_quantiles(x, special.softmax(log_weights), p)
            found[name] = np.exp(ends) if logged else ends
        return found

    def replicated_quantiles(self, names: list[str], p: Array) -> dict[str, Array]:
        """The same from each random sample, in a row, and logged if they are positive."""
        return {
            name: np.array(
                [weighted_quantiles(x, special.softmax(w), p) for x, w in parts]
            )
            for name, (_, parts) in zip(names, self._marginals(names), strict=True)
        }

    def expectation(self, values: Array) -> float:
        """The mean of positive values, or NaN if it lies beyond a lattice's reach."""
        parts = self.weights * values
        edge = max(self.weights.min(), 1e-11 * self.weights.max())
        outermost = self.weights < 50 * edge
        if not self.is_random and not parts[outermost].sum() < 0.1 * parts.sum():
            return np.nan
        return parts.sum()

    def drawn(self, u: Array, weights: Array | None = None) -> NDArray[np.intp]:
        """The numbers of the nodes that uniform values pick, in the spread's order."""
        ordered = (self.weights if weights is None else weights)[self._order]
        return self._order[np.searchsorted(np.cumsum(ordered)[:-1], u)]


def _finite_log(x: Array) -> Array:
    """The log, with infinities put just beyond the logs of the extreme floats."""
    return np.nan_to_num(np.log(x), posinf=710, neginf=-746)


def notes_on(posterior: Posterior, points: Array, weights: Array) -> list[str]:
    """What a user should know about a full posterior, given as weighted points."""
    model = posterior.model
    notes = list(posterior.model.notes)
    notes += notes_on_names(posterior)
    if model.family is None:
        notes.append(
            "The model names no family, so each unit's distribution given the "
            "hyperparameters is taken to be normal, for intervals and for any g."
        )
    if model.obstacle:
        notes.append(f"{model.obstacle} This answer leans heavily on the prior.")
    elif posterior.prior.given == "default":
        logs = over(model.default_prior, points)
        if weights @ (logs - weights @ logs) ** 2 > _PRIOR_VARIES**2:
            notes.append(
                "The data say too little about the spread to outweigh the default prior, "
                "which therefore shapes the intervals. Try another with hb.prior_on."
            )
    ending = "The answer averages over both."
    return notes + posterior.second_peak_note(posterior.rough_peaks, ending)
