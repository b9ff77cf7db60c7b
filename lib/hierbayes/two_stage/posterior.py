"""The posterior of a two-stage model's hyperparameters, and the search for its peaks."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..numerics import Array
from ..numerics.derivatives import stacked_derivatives
from ..numerics.modes import Mode, maximize
from .models.built_in import reporting_of
from .models.protocol import SCAN_STEP, NotLinearError, TwoStageModel
from .models.reporting import Reporting
from .models.stacks import over
from .models.validation import check_model
from .priors import LogPrior, Prior

# What a user's function may raise at extreme values, such as a singular matrix.
OUT_OF_RANGE = ArithmeticError, ValueError
NEGLIGIBLE = 25.0  # how far below the highest a peak may be and still be climbed
_WORTH_A_NOTE = 10.0  # and still be mentioned
_PROFILE_DROP = 1.92  # at the ends of a 95% profile interval
_ROUGH = 1e-3  # a shortfall that serves to compare peaks
_LEVEL = 1e-6  # a difference in height that rounding could make
_DISAGREES = 2.0  # a rise in the log prior that shows it to favour somewhere else
_FAR = 1e9  # the longest stride towards a prior, in units of the data's scatter
_ENDLESS = 50.0  # a move in a log spread that no proper prior would ask for


class Posterior:
    """A model and a prior, with the coefficients integrated out if ``restrict``.

    ``restrict=None`` is for methods that use the whole posterior. It integrates the
    coefficients out whenever the model and the prior allow it, and with no prior it
    takes the model's default. The other methods then take a flat one.

    Attributes
    ----------
    stated, model : TwoStageModel
        The model as it was given, and as it is used.
    declaration, reporting
        The stated model's `Declaration` and `Reporting`.
    locations : int
        How many of the coordinates in use, at the front, place the population.
    reaches_boundary : bool
        Whether a 95% profile interval would run to an end of the spread's range.
    cut_short : bool
        Whether any climb ran out of iterations, so that a higher peak may be unseen.
    """

    def __init__(
        self, model: TwoStageModel, prior: Prior, restrict: bool | None
    ) -> None:
        check_model(model)
        if prior is None:
            prior = "default" if restrict is None else "flat"
        self.prior = LogPrior(prior, model, whole=restrict is None)
        if restrict and self.prior.uses_coefficients:
            raise ValueError(
                "REML takes a flat prior on the coefficients, but yours is not."
            )
        self.stated = model
        self.model = model.restricted() if restrict else model
        if restrict is None and not self.prior.uses_coefficients:
            with suppress(NotLinearError):
                self.model = model.restricted()
        self.is_flat = self.prior.given == "flat"
        self.declaration = self.prior.declaration
        self.spreads = list(self.declaration.spreads)
        absent = len(model.start) - len(self.model.start)
        self.locations = max(self.declaration.locations - absent, 0)
        self._left_out: int | None = None

    @property
    def reporting(self) -> Reporting:
        return reporting_of(self.stated)

    def without(self, unit: int) -> "Posterior":
        """The posterior from all the other units."""
        other = copy.copy(self)
        vars(other).pop("rough_peaks", None)
        vars(other).update(_left_out=unit)
        return other

    def reported(self, lams: Array) -> dict[str, Array]:
        """At each row: the hyperparameters, the derived ones and any correlations."""
        common = over(self.model.common, lams)
        derived = self.stated.derived(common) | self.declaration.correlate(common)
        return common | {name: x for name, x in derived.items() if name not in common}

    def completed(self, rng: np.random.Generator | None, lams: Array) -> Array:
        """Rows of the stated model's coordinates, with any coefficients put back.

        They are drawn from their posterior, or without ``rng`` take their best values.
        """
        complete = reporting_of(self.model).completed
        return lams if complete is None else complete(rng, lams)

    def along_spreads(self, moves: Array) -> Array:
        """Rows of changes in the coordinates, with all but the spreads' set to zero."""
        kept = np.zeros_like(moves)
        kept[:, self.spreads] = moves[:, self.spreads]
        return kept

    def log_prior(self, lams: Array) -> Array:
        # Coefficients that were integrated out play no part, so any values will do.
        absent = len(self.stated.start) - lams.shape[1]
        full = np.hstack([np.zeros((len(lams), absent)), lams]) if absent else lams
        return self.prior(full)

    def _adjustment(self, lams: Array) -> Array:
        if self._left_out is None:
            return self.log_prior(lams)
        own_term = over(self.model.unit_logliks, lams)[:, self._left_out]
        return self.log_prior(lams) - own_term

    @np.errstate(all="ignore")
    def __call__(self, lams: Array) -> Array:
        """The log posterior at each row, up to a constant."""
        heights = self._adjustment(lams)
        if (allowed := heights != -np.inf).any():
            heights = np.where(allowed, heights, -np.inf)
            heights[allowed] += over(self.model.loglik, lams[allowed])
        return heights

    def heights(self, lams: Array) -> Array:
        """The same, but minus infinity wherever it is not a number."""
        heights = self(lams)
        return np.where(heights < np.inf, heights, -np.inf)

    def _expansions(self, lams: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = over(self.model.derivatives, lams)
        if self.is_flat and self._left_out is None:
            return value, gradient, hessian
        extra = stacked_derivatives(self._adjustment, lams)
        return value + extra[0], gradient + extra[1], hessian + extra[2]

    def expand(self, lam: Array) -> tuple[float, Array, Array]:
        """The log posterior at one point, with its gradient and Hessian."""
        value, gradient, hessian = self._expansions(lam[None])
        return value[0], gradient[0], hessian[0]

    def start(self) -> Array:
        """The model's starting point, moved if need be to where the prior allows."""
        start = self.model.start
        if np.isfinite(self(start[None])[0]):
            return start
        steps = np.linspace(-20, 20, 401)[:, None]
        axes = np.eye(len(start))[::-1]
        # Along each axis in turn, and then at scattered points.
        scattered = np.random.default_rng(0).standard_t(2, (20_000, len(start)))
        for moves in [*(steps * axis for axis in axes), scattered]:
            if len(allowed := np.flatnonzero(np.isfinite(self(start + moves)))):
                return start + moves[allowed[len(allowed) // 2]]
        raise ValueError(
            "The log likelihood or the log prior is not finite at or near the starting "
            f"point {dict(zip(self.model.coordinates, start.tolist(), strict=True))}. "
            "Check that the prior is in the data's units."
        )

    def climb(
        self,
        lam: Array,
        free: NDArray[np.bool_] | None = None,
        max_iterations: int = 200,
        tolerance: float = 1e-12,
    ) -> Mode:
        """Maximise over the ``free`` coordinates, with the rest as in ``lam``."""
        moving = slice(None) if free is None else free

        def expand(x: Array) -> tuple[float, Array, Array]:
            point = lam.copy()
            point[moving] = x
            value, gradient, hessian = self.expand(point)
            return value, gradient[moving], hessian[moving][:, moving]

        found = maximize(expand, lam[moving], max_iterations, tolerance)
        if found.value == -np.inf and free is None:  # on the very edge of a prior
            return Mode(lam, self.heights(lam[None])[0], found.gradient, found.hessian)
        return found

    @cached_property
    def rough_peaks(self) -> list[Mode]:
        """`peaks`, found well enough to centre a lattice or a proposal on."""
        return self.peaks(50, _ROUGH)

    @np.errstate(all="ignore")
    def peaks(self, max_iterations: int, tolerance: float) -> list[Mode]:
        """Every peak that could matter, the highest first.

        The search climbs from the start, and from where a user's prior is highest. It
        then scans the spread's whole range, and climbs from each other summit there.
        """
        starts = [self.start()]
        if callable(self.prior.given):
            with suppress(*OUT_OF_RANGE):
                starts += self._prior_favourites(starts[0])
        found = [self.climb(lam, None, max_iterations, tolerance) for lam in starts]
        ends = []
        for path in self.model.scan(found[0].x):
            path, heights = self._profiled(path, max(m.value for m in found))
            ends += [heights[0], heights[-1]]
            spreads = path[:, self.spreads]
            for i, upper_bound in _summits(heights):
                known = np.array([m.x[self.spreads] for m in found])
                known = known.clip(spreads.min(0), spreads.max(0))
                step = max(np.abs(spreads[1] - spreads[0]).max(), SCAN_STEP)
                is_new = np.abs(known - spreads[i]).max(axis=1).min() > step
                # Points of one level plateau are not different peaks.
                is_new &= all(abs(heights[i] - m.value) > _LEVEL for m in found)
                if is_new and upper_bound > max(m.value for m in found) - NEGLIGIBLE:
                    found.append(self.climb(path[i], None, max_iterations, tolerance))

        found.sort(key=lambda mode: -mode.value)
        self.reaches_boundary = bool(max(ends) > found[0].value - _PROFILE_DROP)
        self.cut_short = any(mode.cut_short for mode in found)
        distinct = found[:1]
        for mode in found[1:]:
            high = mode.value > found[0].value - NEGLIGIBLE
            if high and all(self._are_apart(mode, other) for other in distinct):
                distinct.append(mode)
        return distinct

    def _prior_favourites(self, start: Array) -> list[Array]:
        """Starts that side with the prior, if it puts its mass far from the data's.

        One takes the prior's locations, and the spread that lets the data lie so far
        from them. The other takes the prior's spread.
        """
        is_location = np.arange(len(start)) < self.locations
        favourites = []
        for moved in (is_location, ~is_location):
            lam = self._prior_peak(start, moved) if moved.any() else start
            gain = np.diff(self.log_prior(np.array([start, lam])))[0]
            if gain > _DISAGREES:
                if not moved.all():
                    lam[~moved] = self.climb(lam, ~moved, tolerance=_ROUGH).x
                favourites.append(lam)
        return favourites

    def _prior_peak(self, start: Array, free: NDArray[np.bool_]) -> Array:
        """The prior's highest point in the ``free`` coordinates, or else ``start``."""

        def expand(x: Array) -> tuple[float, Array, Array]:
            point = start.copy()
            point[free] = x
            value, gradient, hessian = stacked_derivatives(self.log_prior, point[None])
            return value[0], gradient[0, free], hessian[0][np.ix_(free, free)]

        peak = start.copy()
        peak[free] = maximize(expand, start[free], 30, 0.1, max_step=_FAR).x
        # A prior that is flat in a variance rises for ever in its log.
        return start if np.abs(peak - start)[self.spreads].max() > _ENDLESS else peak

    def _are_apart(self, lower: Mode, higher: Mode) -> bool:
        """Whether two climbs ended at different spreads, with a valley between."""
        if np.abs(lower.x - higher.x)[self.spreads].max() < SCAN_STEP:
            return False
        line = self.heights(np.linspace(lower.x, higher.x, 12))
        return bool(line.min() < line[0] - 0.01)

    def _profiled(self, path: Array, top: float) -> tuple[Array, Array]:
        """A path with its other coordinates moved to their best, and the heights there."""
        others = np.delete(np.arange(path.shape[1]), self.spreads)
        is_exact = (
            self.declaration.scan_is_profiled and not self.prior.uses_coefficients
        )
        heights = self.heights(path)
        if is_exact or not len(others):
            return path, heights
        path = path.copy()
        active = np.flatnonzero(heights > -np.inf)
        for _ in range(15):  # Newton steps, at all the points together
            if not len(active):
                break
            _, gradient, hessian = map(np.nan_to_num, self._expansions(path[active]))
            curvatures, axes = np.linalg.eigh(hessian[:, others][:, :, others])
            pull = (gradient[:, None, others] @ axes)[:, 0]
            move = pull / np.maximum(np.abs(curvatures), 1e-10)
            gain = (pull * move).sum(axis=1) / 2
            steps = (axes @ move[..., None])[..., 0]
            # A point too low to matter stops at the top of its parabola.
            hopeless = heights[active] + 3 * gain < top - NEGLIGIBLE
            done = hopeless | (gain < 0.01)
            heights[active[done]] += gain[done]
            active = active[~done]
            steps = steps[~done]
            waiting = np.ones(len(active), dtype=bool)
            for shrink in 0.25 ** np.arange(8):
                if not waiting.any():
                    break
                trial = path[active[waiting]]
                trial[:, others] += shrink * steps[waiting]
                new = self.heights(trial)
                better = new > heights[active[waiting]]
                moved = active[waiting][better]
                path[moved] = trial[better]
                heights[moved] = new[better]
                waiting[waiting] = ~better
            active = active[~waiting]
        return path, heights

    def second_peak_note(self, peaks: list[Mode], ending: str) -> list[str]:
        """A sentence on the second of ``peaks``, if it is high enough to matter."""
        top = peaks[0].value
        rivals = [m for m in peaks[1:] if 0.005 < top - m.value < _WORTH_A_NOTE]
        if not rivals:
            return []
        with np.errstate(all="ignore"):
            places = [self.model.common(mode.x) for mode in (peaks[0], rivals[0])]
        names = self.declaration.with_role("spread", "error") or list(places[0])
        first, second = (
            ", ".join(f"{n} = {at[n]:.2g}" for n in names[:4]) for at in places
        )
        cause = "An outlying unit is the usual cause."
        if self.locations and callable(self.prior.given):
            cause = (
                "An outlying unit, or a prior far from the data, is the usual cause."
            )
        return [
            f"The data tell two stories about the spread. There is a peak at {first}, and "
            f"a second peak, {np.exp(rivals[0].value - top):.2g} times as high, "
            f"at {second}. {cause} {ending}"
        ]


def _summits(heights: Array) -> Iterator[tuple[int, float]]:
    """Each local maximum of a scan, with the most that a peak near it could reach."""
    padded = np.concatenate([[-np.inf], heights, [-np.inf]])
    before = padded[:-2]
    after = padded[2:]
    for i in np.flatnonzero((heights > before + _LEVEL) & (heights >= after - _LEVEL)):
        drops = heights[i] - np.array([before[i], after[i]])
        hidden_rise = np.where(np.isfinite(drops), drops, NEGLIGIBLE).sum() / 4
        yield int(i), heights[i] + hidden_rise
