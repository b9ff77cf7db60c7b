"""Following the conditional maximum outwards from the mode, in steps of ``eta``.

This is numerical continuation: `Surfaces.maximum` predicts along the path's tangent and
corrects by Newton's method. Stepping the Lagrange multiplier instead would fail
wherever it turns back.
"""

import math
from bisect import bisect_left, insort
from operator import attrgetter

import numpy as np

from ..errors import ImproperPosteriorError, UndefinedError
from ..numerics import Array
from ..numerics.peaks import show
from .arguments import expand_at_peak
from .surface import DEPTH, FLOOR, Point, Surfaces

_NEGLIGIBLE = math.log(1e-11)  # share of the mass in one stride
_UNDERFLOW = -750.0
_MOST_STEPS = 1000
_MOST_LEAPS = 5
_SHORTEST = 1e-6  # step, as a share of a stride
_CROWDED = 1e-4  # a stride, as a share of the one at the mode
_STATIONARY = 0.02  # standard deviations from the mode to a turning point of g
_TAIL = 4  # how far the log posterior falls before a higher branch is sought,
_CHECK_EVERY = 4  # and the steps between searches
_ETA = attrgetter("eta")
_BLOCKED = (
    "the conditional maximum lies on the boundary of the support, or is not a smooth "
    "peak"
)


class Path:
    """Conditional maxima, in order of ``eta``, that span the posterior's mass.

    ``ends[side]`` is set once the path can go no further down (-1) or up (1): to None
    where the range of ``g`` ends, and otherwise to the reason. ``breaks`` holds values
    of ``eta`` that the path leapt over, such as a point where ``g`` is stationary.
    """

    def __init__(self, surfaces: Surfaces, within: tuple[float, float]) -> None:
        self.surfaces = surfaces
        self.limits = {-1: within[0], 1: within[1]}
        self.ends: dict[int, str | None] = {}
        self.breaks: list[float] = []
        self.centre = first = self._first()
        self._unit = first.stride
        target = min(max(first.eta, within[0]), within[1])
        if (entry := self.walk(first, target)) is None:
            raise UndefinedError(
                f"The conditional maximum cannot be followed from {first.eta:.6g}, "
                f"near the mode, to {target:.6g}, where `within` begins."
            )
        self.centre = entry
        self.points = [entry]
        self._heaviest = self.weight(entry)
        for side in (-1, 1):
            self._explore(side)

    def _first(self) -> Point:
        """The mode or, if ``g`` is stationary there, a maximum one deviation away."""
        peak = self.surfaces.peak
        eta, b, G = expand_at_peak(self.surfaces.g, peak)
        size = len(b)
        first = None
        if np.isfinite(G).all():
            values, axes = np.linalg.eigh(G)
            is_stationary = math.hypot(*b) <= _STATIONARY * abs(values).max()
            z = axes[:, np.argmax(np.abs(values))] if is_stationary else np.zeros(size)
            if (b + G @ z).any():
                x = peak.theta + peak.root @ z
                slope = np.zeros(size)
                R = np.eye(size)
                rough = Point(eta, x, peak.value, peak.root, slope, R, b + G @ z, G)
                first = self.surfaces.settle(x, rough)
        if first is None:
            raise UndefinedError(
                f"g has no density that can be found from the mode, {show(peak.theta)}: "
                "it is constant or not smooth there, or the prior is zero."
            )
        return first

    def weight(self, point: Point) -> float:
        """Roughly, the log of the posterior mass within a stride of ``point``."""
        across = np.log(np.maximum(point.tangents[0], FLOOR)).sum() / 2
        height = point.height + self.surfaces.prior(point.theta)
        along = math.log(point.stride / point.steepness)
        return float(height + point.log_volume - across + along)

    def crowded(self, point: Point) -> bool:
        """Whether ``point`` is so near where ``g`` is stationary that rounding rules."""
        small = self.weight(point) < self._heaviest - DEPTH
        return small and point.stride < _CROWDED * self._unit

    def end(self, side: int) -> Point:
        return self.points[0 if side < 0 else -1]

    def add(self, point: Point) -> None:
        insort(self.points, point, key=_ETA)

    def _step(self, point: Point, target: float, share: float = 1.0) -> Point | None:
        """A stride towards ``target``, or as much of one as succeeds."""
        least = max(_SHORTEST * point.stride, 100 * point.resolution * point.steepness)
        length = share * point.stride
        left = target - point.eta
        if abs(left) <= 1.2 * length:
            if found := self.surfaces.maximum(target, point):
                return found
            length = abs(left) / 2
        while length > least:
            eta = point.eta + math.copysign(length, left)
            if found := self.surfaces.maximum(eta, point):
                return found
            length /= 2
        return None

    def walk(self, point: Point, eta: float) -> Point | None:
        """The conditional maximum at ``eta``, reached from ``point`` in strides."""
        for _ in range(_MOST_STEPS):
            if point.eta == eta:
                return point
            if (following := self._step(point, eta)) is None:
                break
            point = following
        return None

    def _follow(self, point: Point, target: float, depth: float) -> tuple[Point, bool]:
        """Add points up to ``target``, or until their weight falls by ``depth``.

        Returns the last, and whether the path was blocked.
        """
        share = 1.0
        for count in range(1, _MOST_STEPS):
            if point.eta == target or self.weight(point) < self._heaviest + depth:
                return point, False
            if (following := self._step(point, target, share)) is None:
                return point, True
            share = min(1.0, 2 * abs(following.eta - point.eta) / point.stride)
            point = following
            self.add(point)
            if (
                count % _CHECK_EVERY == 0
                and point.height < self.surfaces.peak.value - _TAIL
            ):
                point = self._change_branch(point, 1 if target > point.eta else -1)
            self._heaviest = max(self._heaviest, self.weight(point))
            if abs(point.eta) > 1e100 * self._unit:
                break
        if self.weight(point) > self._heaviest + _NEGLIGIBLE / 2:
            raise ImproperPosteriorError(
                f"The density of g has not died away by {point.eta:.3g}, so the "
                "posterior seems to be improper. Use a proper prior, or pass `within`."
            )
        return point, True

    def _change_branch(self, point: Point, side: int) -> Point:
        """Move to a higher maximum if there is one, back to where it takes the lead."""
        rival = best = self.surfaces.higher(point)
        i = bisect_left(self.points, point.eta, key=_ETA)
        while rival is not None and 0 <= i < len(self.points):
            rival = self.walk(rival, self.points[i].eta)
            if rival is None or rival.height < self.points[i].height + 1e-6:
                break
            self.points[i] = rival
            i -= side
        return point if best is None else self.walk(best, point.eta) or point

    def _explore(self, side: int) -> None:
        """Go out until the mass is spent, leaping any place where the path stalls."""
        s = self.surfaces
        limit = self.limits[side]
        for _ in range(_MOST_LEAPS):
            last, blocked = self._follow(self.end(side), limit, _NEGLIGIBLE)
            if last.eta == limit:
                self.ends[side] = None
                return
            if not blocked and last.height < s.peak.value - DEPTH:
                return
            beyond = last.eta + side * min(self._unit / 10, abs(limit - last.eta))
            x = s.feasible_point(beyond, last)
            if x is None:
                if blocked:
                    self.ends[side] = None
                return
            is_wide = last.stride > self._unit / 100
            if not blocked and (is_wide or s.f(x) < last.height - 1):
                return  # an ordinary tail, thinned by the prior or the volume
            if (landing := s.settle(x, last)) is None:
                break
            self.breaks.append(last.eta)
            self.add(landing)
            gap = max(_SHORTEST * last.stride, 1e3 * last.resolution * last.steepness)
            self._follow(landing, last.eta + side * gap, _NEGLIGIBLE)
        self.ends[side] = _BLOCKED

    def at(self, eta: float) -> Point | str | None:
        """The conditional maximum; or None where the density is 0; or why neither."""
        side = 1 if eta > self.centre.eta else -1
        last = self.end(side)
        if side * (eta - last.eta) > 0:
            if side * (eta - self.limits[side]) > 0:
                return None
            if side not in self.ends:
                # Just past eta, so that the very edge of the range counts as outside.
                if (
                    self.surfaces.feasible_point(eta + 1e-9 * (eta - last.eta), last)
                    is None
                ):
                    return None
                last, blocked = self._follow(last, eta, _UNDERFLOW)
                if blocked:
                    self.ends[side] = _BLOCKED
            if abs(eta - last.eta) <= 1e-5 * last.stride:
                return last
            if (
                self.ends.get(side)
                and self.surfaces.feasible_point(eta, last) is not None
            ):
                return self.ends[side]
            return None
        i = bisect_left(self.points, eta, key=_ETA)
        beside = self.points[max(i - 1, 0) : i + 1]
        beside.sort(key=lambda point: abs(point.eta - eta))
        if beside[0].eta == eta:
            return beside[0]
        if abs(beside[1].eta - beside[0].eta) < 2 * beside[0].stride:
            guess = _hermite(beside[0], beside[1], eta)
            if found := self.surfaces.maximum(eta, beside[0], guess=guess):
                return found
        for near in beside:
            if abs(eta - near.eta) < 10 * near.stride and (p := self.walk(near, eta)):
                return p
        return _BLOCKED


def _hermite(a: Point, b: Point, eta: float) -> Array:
    """Cubic interpolation of the maximum, close enough to need no Newton step."""
    width = b.eta - a.eta
    chord = b.theta - a.theta
    t = (eta - a.eta) / width
    leaving, arriving = (p.frame @ p.velocity * width - chord for p in (a, b))
    return a.theta + t * chord + t * (1 - t) * ((1 - t) * leaving - t * arriving)
