"""Weighted points that stand for the whole posterior of the common parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..errors import ConvergenceError
from ..numerics import Array
from ..numerics.importance import Cloud, fit_proposal
from ..numerics.lattice import EndlessTail, Lattice
from ..numerics.machine import progress_bar
from ..numerics.quantiles import weighted_quantiles
from .fitted import notes_on_names
from .models.stacks import over
from .posterior import Posterior
from .propriety import endless_tail, require_proper

MOST_COORDINATES = 4  # of a lattice
_REACH = 300.0  # how far a log spread may go before its tail counts as endless
_ALIVE = 22.0  # how far below the peak that tail may be, and still count
_PRIOR_VARIES = 0.75  # a posterior SD of the log prior at which it shapes the answer


class Nodes:
    """``points`` and normalised ``weights``, from a lattice about each peak.

    With more coordinates than a lattice can fill, they are a quasi-random sample.
    """

    @np.errstate(all="ignore")
    def __init__(self, posterior: Posterior) -> None:
        require_proper(posterior)
        self._posterior, self.peaks = posterior, posterior.rough_peaks
        names = posterior.model.coordinates
        self._parts: list[Lattice | Cloud]
        with progress_bar("Quadrature points", None) as bar:
            if len(names) > MOST_COORDINATES:
                self._parts = [self._cloud()]
            else:
                peaks = range(len(self.peaks))
                try:
                    self._parts = [self._lattice(j, bar.update) for j in peaks]
                except EndlessTail as tail:
                    raise endless_tail(posterior, tail.args[0]) from None
        self.points = np.concatenate([part.points for part in self._parts])
        log_weights = np.concatenate([part.log_weights for part in self._parts])
        self.log_mass = np.logaddexp.reduce(log_weights)
        self.weights = np.exp(log_weights - self.log_mass)

    def _cloud(self) -> Cloud:
        heights, spreads = self._posterior.heights, self._posterior.spreads
        proposal, _ = fit_proposal(
            heights, self.peaks, spreads, np.random.default_rng(0)
        )
        cloud = Cloud(heights, proposal)
        if cloud.efficiency < 0.1:
            raise ConvergenceError(
                "The posterior of the common parameters is too far from normal to "
                "integrate in so many dimensions. Use hb.sample."
            )
        return cloud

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
        posterior, peak = self._posterior, self.peaks[j]
        heights, spreads = posterior(lams), posterior.spreads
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

    @np.errstate(all="ignore")
    def quantiles(self, names: list[str], p: Array) -> dict[str, Array]:
        """Quantiles of the common parameters with these names."""
        found = {}
        tables = [over(self._posterior.model.common, x.explored) for x in self._parts]
        tables = [x | self._posterior.declaration.correlate(x) for x in tables]
        for name in names:
            values = [table[name] for table in tables]
            logged = self._posterior.declaration[name].range[0] == 0
            if logged:  # A positive parameter is interpolated in its log.
                values = [_finite_log(x) for x in values]
            fine = [part.finely(x) for part, x in zip(self._parts, values, strict=True)]
            x, log_weights = map(np.concatenate, zip(*fine, strict=True))
            ends = weighted_quantiles(x, special.softmax(log_weights), p)
            found[name] = np.exp(ends) if logged else ends
        return found

    def thinned(self, count: int) -> tuple[Array, Array]:
        """About ``count`` points and their weights, evenly spaced in the spread's order."""
        picked = self.drawn((np.arange(count) + 0.5) / count)
        chosen, copies = np.unique(picked, return_counts=True)
        return self.points[chosen], copies / count

    def drawn(self, u: Array) -> NDArray[np.intp]:
        """The numbers of the nodes that these uniform values pick."""
        order = np.lexsort(self.points.T)
        return order[np.searchsorted(np.cumsum(self.weights[order])[:-1], u)]


def _finite_log(x: Array) -> Array:
    """The log, with infinities put just beyond the logs of the extreme floats."""
    return np.nan_to_num(np.log(x), posinf=710, neginf=-746)


def notes_on(posterior: Posterior, points: Array, weights: Array) -> list[str]:
    """What a user should know about a full posterior, given as weighted points."""
    model, notes = posterior.model, list(posterior.model.notes)
    notes += notes_on_names(posterior)
    if model.family is None:
        notes.append(
            "The model names no family, so each unit's distribution given the common "
            "parameters is taken to be normal, for intervals and for any g."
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
