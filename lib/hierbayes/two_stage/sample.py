"""Joint posterior draws for any two-stage model."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..errors import ConvergenceError, MixingWarning
from ..inputs.rows import generator, whole_number
from ..numerics import Array
from ..numerics.compiled import kernel
from ..numerics.derivatives import Function
from ..numerics.importance import Proposal, fit_proposal
from ..numerics.machine import blocks, memory, progress_bar
from ..numerics.tabulated import tabulated
from ..results.draws import Draws
from .joint_source import JointSource
from .models.protocol import TwoStageModel
from .models.stacks import numbers_per_point, over
from .nodes import MOST_COORDINATES, Nodes, notes_on
from .posterior import Posterior
from .priors import Prior
from .propriety import require_proper

_WARMUP = 50  # kept steps' worth; a chain forgets its start at its first move
_MOST_THINNING = 25
_LONG_RUN = 10_000  # steps, which repay a table of the log posterior
_BLOCK = 200_000  # draws times units, made at once


def sample(
    model: TwoStageModel,
    prior: Prior = None,
    chains: int = 4,
    draws: int = 1000,
    seed: int | Generator | None = 1,
    *,
    progress: bool | None = None,
) -> Draws:
    """Draw from the joint posterior that `quadrature` integrates.

    The hyperparameters are drawn with the units integrated out, by an independence
    Metropolis-Hastings sampler. Its proposal is a mixture of t distributions, fitted
    beforehand to every peak. Each unit is then drawn exactly, given them. There is no
    limit on the number of hyperparameters. The chains share the proposal, so they
    cannot reveal mass that it misses altogether, such as a second peak that differs from
    the first in something other than the spread. A long run in two coordinates reads
    the log posterior from a spline, if that matches it to 0.0002 where it is checked.

    Parameters
    ----------
    model : TwoStageModel
    prior : callable, "flat" or "default", optional
        As for `quadrature`.
    chains, draws : int
        The number of chains, and of draws kept from each. Where the proposal fits
        poorly, up to 25 steps are taken for each draw.
    seed : int or numpy.random.Generator
    progress : bool, optional
        Whether to show a progress bar. By default one appears after 3 seconds.

    Returns
    -------
    Draws
        With each row of `Fit.parameters`, such as ``mu``, ``tau2`` and ``tau``, and then
        ``theta``, which is shaped (chain, draw, unit) or (chain, draw, unit, component).
        If a covariate is called ``theta``, the units are ``theta (model)``.

    Warns
    -----
    MixingWarning
        If the chains stood still for long stretches. `Draws.summary` checks further.

    References
    ----------
    Hastings, W. K. (1970). Monte Carlo sampling methods using Markov chains and their
    applications. *Biometrika*, 57, 97–109.

    Examples
    --------
    >>> import hierbayes as hb
    >>> ecoli = hb.load("ecoli")
    >>> draws = hb.sample(hb.NormalNormal(ecoli.y, ecoli.se, labels=ecoli.strain))
    >>> draws["theta"].shape
    (4, 1000, 13)
    >>> print(draws.ranks().loc[12, "median"])
    1.0
    """
    chains = whole_number("chains", chains, 4)
    draws = whole_number("draws", draws, 1000)
    rng = generator(seed)
    posterior = Posterior(model, prior, None)
    shape = np.shape(model.conditional(model.start)[0])
    if (needed := 8 * chains * draws * math.prod(shape)) > memory() / 2:
        raise ValueError(
            f"The draws need {needed / 1e9:,.1f} GB, more than half of the memory here. "
            "Ask for fewer, or use hb.quadrature."
        )

    if not require_proper(posterior) and len(posterior.model.start) <= MOST_COORDINATES:
        # A lattice follows any endless ridge. Its other failures say nothing of the tails.
        with suppress(ConvergenceError):
            Nodes(posterior)
    proposal, efficiency = fit_proposal(
        posterior.heights, posterior.rough_peaks, posterior.spreads, rng, chains * draws
    )
    thin = min(math.ceil(0.55 / max(efficiency, 1e-3) ** 2), _MOST_THINNING)
    heights: Function = posterior.heights
    if len(posterior.model.start) == 2 and chains * draws * thin > _LONG_RUN:
        heights = tabulated(heights, proposal.draw(np.random.default_rng(0), 2000))
    steps = chains * (_WARMUP + draws) * thin
    with progress_bar("Sampling", steps + chains * draws, progress) as bar:
        runs = [
            _chain(posterior, heights, proposal, rng, draws, thin, bar)
            for _ in range(chains)
        ]
        lams = np.concatenate([points for points, _ in runs])
        notes = notes_on(posterior, lams, np.full(len(lams), 1 / len(lams)))
        gaps = posterior.along_spreads(lams - posterior.rough_peaks[0].x)
        if np.abs(gaps).max() > 30 and efficiency < 0.3:
            notes.append(
                "The spread wandered over very many powers of ten, as it would if the "
                "posterior were improper. Give it a firmer prior."
            )
            warnings.warn(notes[-1], MixingWarning, stacklevel=2)
        lams = posterior.completed(rng, lams)
        theta = np.empty((len(lams), *shape))
        for block in blocks(len(lams), _BLOCK // math.prod(shape)):
            drawn = model.distribution(lams[block]).rvs(rng)
            theta[block] = drawn.reshape(-1, *shape)
            bar.update(len(drawn))
    if drawn.ndim < theta.ndim:
        notes.append(
            "The model has no `distribution` method, so a unit's components are drawn "
            "independently given the hyperparameters."
        )

    # A draw that is repeated r times counts r times, but tells only as much as one.
    effective = len(lams) ** 2 / sum(repeats @ repeats for _, repeats in runs)
    longest = max(repeats.max() for _, repeats in runs)
    if effective < min(400, len(lams) / 5) or longest > max(50, len(lams) / 100):
        notes.append(
            f"The chains mixed poorly: the draws are worth about {effective:.0f} "
            "independent ones. Ask for more draws, or give the spread a firmer prior."
        )
        warnings.warn(notes[-1], MixingWarning, stacklevel=2)
    common = over(model.common, lams)
    derived = model.derived(common) | posterior.declaration.correlate(common)
    derived = {name: x for name, x in derived.items() if name not in common}
    source = JointSource(posterior, [*common], [*derived], shape, lams, notes)
    values = common | derived | {source.units: theta}
    by_chain = {n: x.reshape(chains, draws, *x.shape[1:]) for n, x in values.items()}
    return Draws(model, by_chain, source)


def _chain(
    posterior: Posterior,
    heights: Function,
    proposal: Proposal,
    rng: Generator,
    draws: int,
    thin: int,
    bar: Any,
) -> tuple[Array, Any]:
    """One chain's kept points, and how often each distinct one is repeated."""
    points = proposal.draw(rng, (_WARMUP + draws) * thin)
    points[0] = posterior.rough_peaks[0].x  # a start inside the support
    weights = np.empty(len(points))
    for block in blocks(len(points), 10 * _BLOCK // numbers_per_point(posterior.model)):
        weights[block] = heights(points[block]) - proposal.log_density(points[block])
        bar.update(len(points[block]))
    visited = _walk(weights, rng.standard_exponential(len(points)))
    kept = visited[_WARMUP * thin :: thin]
    return points[kept], np.unique(kept, return_counts=True)[1]


@kernel
def _walk(log_weights: Array, allowances: Array) -> NDArray[np.int64]:
    """Move to each proposal with a probability that is its weight over the last one's."""
    visited = np.empty(len(log_weights), np.int64)
    here = 0
    for step in range(len(log_weights)):
        if log_weights[step] + allowances[step] > log_weights[here]:
            here = step
        visited[step] = here
    return visited
