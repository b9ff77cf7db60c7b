"""Whether a posterior has a finite integral, from how fast each of its tails falls.

Far out, a log posterior is a straight line in the log of a spread, unless the prior
bends it down. The integral is finite if that line falls. No random number is used, and
every method that integrates asks here, so they all give one verdict.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import ImproperPosteriorError, listing
from ..numerics import Array
from .posterior import OUT_OF_RANGE, Posterior

DISTANCES = np.array([28.0, 31.0, 34.0])  # beyond any data's scale, short of overflow
_STRAIGHT = 1e-3  # the most that a line may bend there; rounding error bends more
_LEVEL = -1 / 300  # a slope that loses too little in the whole range of floats
_SLOW = -0.1  # one at which a plateau can hold mass beyond a lattice's reach
_VAST = np.array([1e6, 1e9])  # distances at which a badly scaled parabola has fallen


@dataclass(frozen=True)
class Tail:
    """The posterior's mass goes as ``exp(slope * distance)`` as ``words``.

    ``points`` lie at `DISTANCES` along it, or are None if it is known only by its slope.
    """

    words: str
    slope: float
    points: Array | None
    widens: bool = False


@np.errstate(all="ignore")
def straight_tails(posterior: Posterior) -> list[Tail]:
    """The tails that fall no faster than a straight line: along axes, then ridges."""
    start = posterior.start()
    declaration = posterior.declaration
    flat = posterior.prior.flat
    moves = np.vstack([np.eye(len(start)), -np.eye(len(start))])
    points = start + DISTANCES[:, None] * moves[:, None]
    heights = posterior(points.reshape(-1, len(start))).reshape(len(moves), -1)
    tails = []
    for move, line, slope in zip(moves, points, _slopes(heights), strict=True):
        if np.isnan(slope):
            continue
        if not declaration.lists_all_tails and _falls_later(posterior, start, move):
            continue
        widens = move[-1] != 0 and move[-1] == declaration.widening
        widens = widens and bool(flat) and posterior.locations > 0
        if widens:
            slope += len(flat)
        tails.append(Tail(_direction(posterior, move), slope, line, widens))
    for ridge in declaration.ridges(frozenset(posterior.prior.named), flat) or ():
        if ridge.path is None:
            tails.append(Tail(ridge.words, ridge.power, None))
            continue
        line = ridge.path(start, DISTANCES)
        with suppress(*OUT_OF_RANGE):  # It then says nothing of so far a tail.
            if not np.isnan(slope := float(_slopes(posterior.log_prior(line)))):
                tails.append(Tail(ridge.words, ridge.power + slope, line))
    return tails


def _slopes(heights: Array) -> Array:
    """The slope of each row of three heights, or NaN if they are not in a line."""
    near, middle, far = heights.T
    is_straight = np.abs(near - 2 * middle + far) < _STRAIGHT
    return np.where(is_straight, (far - near) / np.ptp(DISTANCES), np.nan)[()]


def _falls_later(posterior: Posterior, start: Array, move: Array) -> bool:
    """Whether a coordinate only looks level, because it is on far too large a scale."""
    try:
        far, farther = posterior(start + np.outer(_VAST, move))
    except OUT_OF_RANGE:  # It is a log, and has overflowed.
        return False
    return bool(-np.inf < farther < far - 1)


def _direction(posterior: Posterior, move: Array) -> str:
    j = np.abs(move).argmax()
    sign = "plus" if move[j] > 0 else "minus"
    return f"{posterior.model.coordinates[j]} goes to {sign} infinity"


def require_proper(posterior: Posterior) -> bool:
    """Refuse a posterior with a tail that never falls.

    Returns whether that settles the matter. If not, only a lattice can tell, by
    following the mass wherever it leads.
    """
    tails = straight_tails(posterior)
    for tail in tails:
        if tail.slope > _LEVEL:
            raise _improper(posterior, tail.words, nearly=tail.slope < _LEVEL / 100)
    # A user's function may be improper in a location without being flat in it.
    doubt = posterior.locations if posterior.prior.is_function else 0
    is_slow = any(tail.slope + doubt > _SLOW for tail in tails)
    return posterior.declaration.lists_all_tails and not is_slow


def endless_tail(posterior: Posterior, distances: Array) -> ImproperPosteriorError:
    """The error for mass that a lattice still met at these ``distances``, in rows."""
    farthest = distances[np.abs(distances).max(axis=1).argmax()]
    return _improper(posterior, _direction(posterior, farthest), nearly=True)


def _improper(posterior: Posterior, words: str, nearly: bool) -> ImproperPosteriorError:
    verdict = "improper, or too nearly so to integrate" if nearly else "improper"
    return ImproperPosteriorError(
        f"The posterior is {verdict}: its density does not die away as {words}, so it "
        f"has no mean and no quantiles. {_advice(posterior)}"
    )


def _advice(posterior: Posterior) -> str:
    named = posterior.prior.named
    spreads = posterior.declaration.with_role("spread")
    if spreads and named.keys() >= set(spreads):
        return (
            f"The prior {listing(named[name] for name in spreads)} spreads its mass over "
            "too many powers of ten. Use a firmer one, such as a half-normal for a "
            "standard deviation. BUGS's dgamma(a, b) is for a precision: to copy it, give "
            "the variance scipy.stats.invgamma(a, scale=b)."
        )
    advice = (
        "Either there are too few units for this prior, or the prior is flat on a log "
        "scale. Give the spread a proper prior, with hb.prior_on"
    )
    if posterior.stated.obstacle:
        return (
            f"{posterior.stated.obstacle} {advice}, which bounds the coefficients too."
        )
    if not posterior.declaration.lists_all_tails:
        return f"{advice}. If the data are in the thousands, standardise them."
    return f"{advice}."
