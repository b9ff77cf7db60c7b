"""Profile-likelihood intervals, for parameters whose likelihood is far from normal."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from ..numerics import Array
from ..numerics.derivatives import stacked_derivatives
from ..numerics.modes import maximize
from .maximum import Maximum
from .models.stacks import over
from .posterior import Posterior

_FAR = 25.0  # on the log scale, as good as the end of the range
_AS_GOOD_AS_ZERO = 9.0  # a fall in the log of a variance: its SD is down to 1%
_MOST_SHORTFALL = (
    0.1  # of an unfinished search, for its point's height to count as known
)
_SCORE_STEP = 0.3  # the most that the normal score may rise from one point to the next


class Profile:
    """The best log posterior for each value of one hyperparameter, or a correlation.

    A maximum of the log posterior, less any penalty on that parameter alone, is a point
    on its profile. So moving the centre of a quadratic penalty traces the profile out.
    The parameter is followed as ``t``: its log if it is positive, or else an arcsinh.
    A point's normal score is the root of its deviance.
    """

    @np.errstate(all="ignore")
    def __init__(self, posterior: Posterior, peak: Maximum, name: str) -> None:
        self._posterior = posterior
        self._peak = peak
        self._name = name
        self._range = posterior.declaration[name].range
        self.estimate = np.clip(self._parameter(peak.limit[None])[0], *self._range)
        start = posterior.model.start
        near = self._parameter(start + np.eye(len(start)) / 10)
        self._origin = self._parameter(start[None])[0]
        self._unit = 10 * np.abs(near - self._origin).max()
        self._top = posterior.expand(peak.lam)[0]
        slope = stacked_derivatives(self._t, peak.lam[None])[1][0]
        sd = np.sqrt(slope @ peak.covariance @ slope)
        self._scale = min(sd, 0.5) if peak.free.all() else 0.1
        self._stiffness = 4 / self._scale**2

    def _parameter(self, lams: Array) -> Array:
        common = over(self._posterior.model.common, lams)
        if self._name in common:
            return common[self._name]
        return self._posterior.declaration.correlate(common)[self._name]

    def _t(self, lams: Array) -> Array:
        x = self._parameter(lams)
        if self._range[0] == 0:
            return np.log(x / self._origin)
        return np.arcsinh((x - self._origin) / self._unit)

    def _value(self, t: Array) -> Array:
        if self._range[0] == 0:
            return self._origin * np.exp(t)
        return self._origin + self._unit * np.sinh(t)

    def _score(self, height: float) -> float:
        return np.sqrt(2 * max(self._top - height, 0))

    def _point(self, centre: float, lam: Array) -> tuple[Array, float, float]:
        """A point of the profile near ``centre``: ``lam``, ``t`` and its normal score.

        The score is infinite if the search lost its way.
        """
        posterior = self._posterior
        stiffness = self._stiffness

        def penalised(lam: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = posterior.expand(lam)
            t, slope, bend = (x[0] for x in stacked_derivatives(self._t, lam[None]))
            force = stiffness * (t - centre)
            hessian = hessian - stiffness * np.outer(slope, slope) - force * bend
            return value - force * (t - centre) / 2, gradient - force * slope, hessian

        start = posterior.model.start
        spreads = posterior.spreads
        floor = np.full(len(lam), -np.inf)
        if len(spreads) > 1:  # A spread at zero feels no pull, so it is lifted first.
            floor[spreads] = start[spreads] - 3
        mode = maximize(penalised, np.maximum(lam, floor), 60, 1e-5)
        if (mode.x < floor)[spreads[:-1]].any():
            # An early spread may have vanished only so as to turn a correlation round.
            afresh = maximize(penalised, start, 60, 1e-5)
            mode = max(mode, afresh, key=lambda found: found.value)
        t = self._t(mode.x[None])[0]
        if mode.cut_short and mode.shortfall > _MOST_SHORTFALL:
            return mode.x, t, np.inf
        height = mode.value + stiffness * (t - centre) ** 2 / 2
        return mode.x, t, self._score(height)

    def _off_the_floor(self, lam: Array, t: float) -> tuple[Array, float]:
        """A point above ``t`` that is nearly as high, if there is one far above it."""
        for centre in np.arange(-3.0, t + 3, -3.0):
            ahead, _, z = self._point(centre, lam)
            if z < _SCORE_STEP:
                return ahead, centre
        return lam, t

    def _walk(self, lam: Array, z: float, side: int, most: float) -> Array:
        """From a peak whose score is ``z``, points on one side until it passes ``most``.

        The three rows are ``side * t``, the score, and how fast the profile falls, which
        the penalty's pull balances. The walk may end sooner, at the end of the range or
        where a search fails, which is no sign that the data rule out the rest.
        """
        centre = self._t(lam[None])[0]
        points = [(side * centre, z, 0.0)]
        step = self._scale / 4
        far = _FAR
        if self._range[0] == -1:  # a correlation, which a centre beyond 1 pulls up to 1
            far = np.arcsinh((1 - side * self._origin) / self._unit) + 1
        elif len(self._posterior.spreads) > 1 and self._range[0] == 0:
            # One variance of several cannot be followed when it is all but zero.
            if side < 0:
                far = min(_AS_GOOD_AS_ZERO - centre, _FAR - _AS_GOOD_AS_ZERO)
            else:
                lam, centre = self._off_the_floor(lam, centre)
        while side * centre < far and points[-1][1] <= most:
            last_t, last_z, _ = points[-1]
            ahead, t, z = self._point(centre + side * step, lam)
            rise = z - last_z
            if rise > _SCORE_STEP * 1.5 and step > self._scale / 50:
                step /= 2
                continue
            if z == np.inf:
                break
            lam = ahead
            centre += side * step
            if abs(rise) < _SCORE_STEP / 2:
                is_level = abs(rise) < _SCORE_STEP / 20
                step = min(2 * step, 2.0 if is_level else 0.5)
            if side * t > last_t:
                points.append((side * t, z, side * self._stiffness * (centre - t)))
        return np.transpose(points)

    def _ends(self, side: int, scores: Array) -> Array:
        """On one side, the outermost values whose scores are these.

        The values with lower scores form a piece about each peak that is high enough.
        The interval spans all the pieces, and so any valley between them.
        """
        peaks = [(self._peak.lam, 0.0)]
        for rival in self._peak.rivals:
            t_rival, t_top = self._t(np.array([rival.x, self._peak.lam]))
            if side * (t_rival - t_top) > 0 and self._score(rival.value) < scores.max():
                peaks.append((rival.x, self._score(rival.value)))
        reach = np.full(len(scores), -np.inf)  # of side * t
        for lam, z in peaks:
            ts, zs, slopes = self._walk(lam, z, side, scores.max())
            for i in np.flatnonzero(scores >= z):
                reach[i] = max(reach[i], _crossing(ts, zs, slopes, scores[i]))
        return np.clip(self._value(side * reach), *self._range)

    @np.errstate(all="ignore")
    def quantiles(self, p: Array) -> Array:
        """The values at which the signed root of the deviance has these probabilities."""
        z = special.ndtri(p)
        ends = np.full(len(p), self.estimate)
        for side, end in zip((-1, 1), self._range, strict=True):
            wanted = side * z > 1e-9
            if wanted.any() and self.estimate != end:
                ends[wanted] = self._ends(side, side * z[wanted])
        return ends


def _crossing(ts: Array, zs: Array, slopes: Array, score: float) -> float:
    """Where a walk leaves ``score`` behind for good; infinity if it never does."""
    last = np.flatnonzero(zs <= score)[-1]
    if last == len(ts) - 1:
        return np.inf
    pair = [last, last + 1]
    fall = CubicHermiteSpline(
        ts[pair], zs[pair] ** 2 / 2, slopes[pair], extrapolate=False
    )
    return fall.solve(score**2 / 2).min(initial=ts[last + 1])
