"""The posterior's highest point, which may lie on the boundary."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import BoundaryWarning, ConvergenceError
from ..numerics import Array
from ..numerics.modes import Mode
from .nodes import MOST_COORDINATES
from .posterior import Posterior

_LEVEL = 1e-4  # a fall in the log posterior that is no fall at all
_SETTLED = 1e-5  # the most that further steps may promise to gain


@dataclass(frozen=True)
class Maximum:
    """The posterior's maximum. Coordinates not ``free`` have run off to ``limit``."""

    lam: Array
    limit: Array
    free: NDArray[np.bool_]
    covariance: Array  # with zeros for the coordinates that are not free
    rivals: list[Mode]  # the lower peaks
    notes: list[str]


def find_maximum(posterior: Posterior, max_iterations: int) -> Maximum:
    """The maximum, with a warning if it lies on the boundary."""
    model = posterior.model
    if model.obstacle and posterior.is_flat:
        raise ValueError(f"{model.obstacle} hb.quadrature gives a usable answer.")
    peaks = posterior.peaks(max_iterations, 1e-12)
    mode, lines = _leave_plateau(posterior, peaks[0], max_iterations)
    lam = mode.x.copy()
    limit = mode.x.copy()
    meanings = []
    free = np.ones(len(lam), dtype=bool)
    for j, (points, rises) in lines.items():
        low, high = np.abs(rises[[0, -1]]) < _LEVEL
        if low and high:
            raise ValueError(
                f"The likelihood does not change with {model.coordinates[j]}: there "
                "are too few units to estimate it, the fixed terms already tell the units "
                "apart, or it is on too large a scale."
            )
        if low or high:  # It can go that way for ever, at no cost.
            side = 1 if high else -1
            free[j] = False
            limit[j] = side * np.inf
            # A maximum too near the limit to tell from it is moved the rest of the way.
            if abs(mode.hessian[j, j]) > 1e-7:
                lam[j] = points[-1 if high else 0, j]
            meanings.append(_meaning(posterior, j, side))
    if meanings:
        mode = posterior.climb(lam, free, max_iterations) if free.any() else _NOTHING
        lam[free] = limit[free] = mode.x
    if posterior.cut_short or not mode.shortfall < _SETTLED:
        raise ConvergenceError(
            f"The search for the maximum did not converge (max_iterations="
            f"{max_iterations}). Allow more, or check that the data determine every "
            "hyperparameter. If the maximum is on a prior's edge, use hb.quadrature."
        )
    covariance = np.zeros((len(lam), len(lam)))
    covariance[np.ix_(free, free)] = np.linalg.inv(-mode.hessian)

    count = len(posterior.stated.start) - len(posterior.stated.coefficients)
    method = "quadrature" if count <= MOST_COORDINATES else "sample"
    remedy = f"hb.{method} allows for it."
    notes = []
    if meanings:
        if model.boundaries and posterior.prior.given != "default":
            remedy += ' So does prior="default", whose mode is that of a log spread.'
        notes.append(
            " ".join(dict.fromkeys(meanings))
            + f" The intervals ignore the doubt about this and are too narrow; {remedy}"
        )
        warnings.warn(notes[0], BoundaryWarning, stacklevel=3)
    elif posterior.reaches_boundary:
        edge = "a spread of zero"
        if posterior.declaration.correlations:
            edge = "a correlation of plus or minus one, or else a variance of zero"
        notes.append(
            f"The maximum is near the boundary: the data do not rule out {edge}. "
            f"An expansion about it can then be far from the full posterior; {remedy}"
        )
    notes += posterior.second_peak_note(peaks, f"This fit ignores the second; {remedy}")
    return Maximum(lam, limit, free, covariance, peaks[1:], notes)


def _leave_plateau(
    posterior: Posterior, mode: Mode, max_iterations: int
) -> tuple[Mode, dict[int, tuple[Array, Array]]]:
    """Look along each level coordinate: a search can stride out and lose the peak.

    Returns the best mode, and for each such coordinate a line of points through it
    with their heights above it.
    """
    start = posterior.model.start
    for _ in range(len(start) + 1):
        lines = {}
        best = mode.x
        rise = _LEVEL
        for j in np.flatnonzero(np.abs(np.diag(mode.hessian)) < 0.05).tolist():
            points = np.tile(mode.x, (17, 1))
            low, high = sorted([mode.x[j], start[j]])
            points[1:, j] = np.linspace(low - 4, high + 4, 16)
            heights = posterior.heights(points)
            lines[j] = points[1:], heights[1:] - heights[0]
            if heights.max() - heights[0] > rise:
                best = points[heights.argmax()]
                rise = heights.max() - heights[0]
        if best is mode.x:
            break
        mode = posterior.climb(best, None, max_iterations)
    return mode, lines


def _meaning(posterior: Posterior, j: int, side: int) -> str:
    model = posterior.model
    name = model.coordinates[j]
    known = model.boundaries
    where = f"as {name} goes to {'plus' if side > 0 else 'minus'} infinity"
    if known and (name, side) not in known:
        raise ValueError(
            f"There is no maximum: the fit improves {where}. {model.obstacle or ''} "
            "hb.quadrature needs none."
        )
    return known.get((name, side), f"The maximum lies on the boundary, {where}.")


_NOTHING = Mode(np.empty(0), 0.0, np.empty(0), np.empty((0, 0)))
