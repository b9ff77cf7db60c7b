"""Profile-likelihood intervals, for parameters whose likelihood is far from normal."""

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ..numerics import Array
from ..numerics.derivatives import stacked_derivatives
from ..numerics.modes import maximize
from .maximum import Maximum
from .models.stacks import over
from .posterior import Posterior

_FAR = 25.0  # on the log scale, as good as the end of the range
_AS_GOOD_AS_ZERO = 9.0  # a fall in the log of a variance: its SD is down to 1%
_LOST = 0.1  # a shortfall that leaves a point's height unknown
_SCORE_STEP = 0.3  # the most that the normal score may rise from one point to the next


class Profile:
    """The best log posterior for each value of one common parameter.

    A maximum of the log posterior, less any penalty on that parameter alone, is a point
    on its profile. So moving the centre of a quadratic penalty traces the profile out.
    The parameter is followed as ``t``: its log if it is positive, or else an arcsinh.
    """

    def __init__(self, posterior: Posterior, peak: Maximum, name: str) -> None:
        self._posterior, self._peak, self._name = posterior, peak, name
        model = posterior.model
        self._range = posterior.declaration[name].range
        near = over(model.common, model.start + np.eye(len(model.start)) / 10)[name]
        self._origin = model.common(model.start)[name]
        self._unit = 10 * np.abs(near - self._origin).max()
        self._top = posterior.expand(peak.lam)[0]
        slope = stacked_derivatives(self._t, peak.lam[None])[1][0]
        sd = np.sqrt(slope @ peak.covariance @ slope)
        self._scale = min(sd, 0.5) if peak.free.all() else 0.1

    def _t(self, lams: Array) -> Array:
        x = over(self._posterior.model.common, lams)[self._name]
        if self._range[0] == 0:
            return np.log(x / self._origin)
        return np.arcsinh((x - self._origin) / self._unit)

    def _value(self, t: Array) -> Array:
        if self._range[0] == 0:
            return self._origin * np.exp(t)
        return self._origin + self._unit * np.sinh(t)

    def _point(self, centre: float, lam: Array) -> tuple[Array, float, float]:
        """A point of the profile near ``centre``: ``lam``, ``t`` and its normal score.

        The score is infinite if the search lost its way.
        """
        posterior, stiffness = self._posterior, 4 / self._scale**2

        def penalised(lam: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = posterior.expand(lam)
            t, slope, bend = (x[0] for x in stacked_derivatives(self._t, lam[None]))
            force = stiffness * (t - centre)
            hessian = hessian - stiffness * np.outer(slope, slope) - force * bend
            return value - force * (t - centre) / 2, gradient - force * slope, hessian

        start, spreads = posterior.model.start, posterior.spreads
        floor = np.full(len(lam), -np.inf)
        if len(spreads) > 1:  # A spread at zero feels no pull, so it is lifted first.
            floor[spreads] = start[spreads] - 3
        mode = maximize(penalised, np.maximum(lam, floor), 60, 1e-5)
        if (mode.x < floor)[spreads[:-1]].any():
            # An early spread may have vanished only so as to turn a correlation round.
            afresh = maximize(penalised, start, 60, 1e-5)
            mode = max(mode, afresh, key=lambda found: found.value)
        t = self._t(mode.x[None])[0]
        if mode.cut_short and mode.shortfall > _LOST:
            return mode.x, t, np.inf
        height = mode.value + stiffness * (t - centre) ** 2 / 2
        return mode.x, t, np.sqrt(2 * max(self._top - height, 0))

    def _off_the_floor(self, lam: Array, t: float) -> tuple[Array, float]:
        """A point above ``t`` that is nearly as high, if there is one far above it."""
        for centre in np.arange(-3.0, t + 3, -3.0):
            ahead, _, z = self._point(centre, lam)
            if z < _SCORE_STEP:
                return ahead, centre
        return lam, t

    def _ends(self, side: int, scores: Array) -> Array:
        """On one side, the outermost values whose normal scores are these."""
        lam = self._peak.lam
        centre, step = self._t(lam[None])[0], self._scale / 4
        rivals = [side * self._t(mode.x[None])[0] for mode in self._peak.rivals]
        last_rival = max(rivals, default=-np.inf)
        ts, zs, far = [centre], [0.0], _FAR
        if len(self._posterior.spreads) > 1 and self._range[0] == 0:
            # One variance of several cannot be followed when it is all but zero.
            if side < 0:
                far = min(_AS_GOOD_AS_ZERO - centre, _FAR - _AS_GOOD_AS_ZERO)
            else:
                lam, centre = self._off_the_floor(lam, centre)
        while side * centre < far and step > 1e-4 * self._scale:
            if zs[-1] > scores.max() + _SCORE_STEP and side * ts[-1] > last_rival:
                break
            ahead, t, z = self._point(centre + side * step, lam)
            rise = z - zs[-1] if zs[-1] < scores.max() else 0.0
            if rise > _SCORE_STEP * 1.5 and step > self._scale / 50:
                step /= 2
                continue
            if z == np.inf:  # A failed search is no sign that the data rule this out.
                break
            lam, centre = ahead, centre + side * step
            step = min(step * (2 if abs(rise) < _SCORE_STEP / 2 else 1), 2.0)
            ts.append(t)
            zs.append(z)
        lowest_beyond = np.minimum.accumulate(zs[::-1])[::-1]
        keep = np.append(np.diff(lowest_beyond) > 1e-6, True)
        z, t = lowest_beyond[keep], np.array(ts)[keep]
        inside = t[0]
        if len(z) > 1:
            inside = PchipInterpolator(z, t)(np.clip(scores, z[0], z[-1]))
        return np.where(scores < z[-1], self._value(inside), self._range[side > 0])

    @np.errstate(all="ignore")
    def quantiles(self, p: Array) -> Array:
        """The values at which the signed root of the deviance has these probabilities."""
        z = special.ndtri(p)
        estimate = self._posterior.model.common(self._peak.limit)[self._name]
        ends = np.full(len(p), estimate)
        for side in (-1, 1):
            wanted = side * z > 0
            if wanted.any() and estimate != self._range[side > 0]:
                ends[wanted] = self._ends(side, side * z[wanted])
        return ends
