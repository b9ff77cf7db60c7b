"""The maximum of a log posterior on the surface where ``g`` equals ``eta``."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..numerics import Array
from ..numerics.derivatives import (
    EPSILON,
    Smooth,
    derivatives,
    expand,
    float_spacing,
    step_for,
)
from ..numerics.modes import maximize
from ..numerics.peaks import ARRIVED, HIGHER, ITERATIONS, Peak

FLAT = 1e-5  # a curvature this small, beside the posterior's own, counts as zero
DEPTH = 12.0  # how far below another a point's log posterior may be and still matter
FLOOR = 0.1  # the least curvature from which to judge a width
_ABRUPT = 4  # a factor by which the scale may not shrink in one step
_STEEP = 8  # a fall in the log posterior where a parabola falls by 1/2
_CANCELLED = 0.03  # a curvature within the surface, beside the posterior's own


@dataclass(frozen=True)
class Point:
    """Second-order expansions of the log posterior and of ``g`` about ``theta``.

    Derivatives are along the columns of ``frame``, each about as long as the distance
    over which they change. The letters are Hsu's: ``slope`` is his l, ``R`` is minus
    the Hessian, ``b`` is the gradient of ``g``, and ``G`` its Hessian.
    """

    eta: float
    theta: Array
    height: float
    frame: Array
    slope: Array
    R: Array
    b: Array
    G: Array

    def reframed(self, change: Array) -> "Point":
        return replace(
            self,
            frame=self.frame @ change,
            slope=self.slope @ change,
            R=change.T @ self.R @ change,
            b=self.b @ change,
            G=change.T @ self.G @ change,
        )

    @cached_property
    def steepness(self) -> float:
        return math.hypot(*self.b)

    @cached_property
    def normal(self) -> Array:
        """The shortest move that raises ``g`` by one."""
        return self.b / self.steepness / self.steepness

    @cached_property
    def multiplier(self) -> float:
        return float(self.slope @ self.normal)

    @cached_property
    def R_bar(self) -> Array:
        return self.R + self.multiplier * self.G

    @cached_property
    def tangents(self) -> tuple[Array, Array]:
        """Eigenvalues of ``R_bar`` within the surface (Hsu's Q), and their axes."""
        plane = np.linalg.qr(self.b[:, None], mode="complete")[0][:, 1:]
        curvatures, axes = np.linalg.eigh(plane.T @ self.R_bar @ plane)
        return curvatures, plane @ axes

    @cached_property
    def velocity(self) -> Array:
        """The derivative of the conditional maximum with respect to ``eta``."""
        curvatures, axes = self.tangents
        pull = axes.T @ self.R_bar @ self.normal
        return self.normal - axes @ (pull / np.maximum(curvatures, 100 * FLAT))

    @cached_property
    def stride(self) -> float:
        """A step in ``eta`` over which the expansions change only moderately."""
        turning = math.hypot(*self.G @ self.velocity) / self.steepness
        return 1 / max(2 * math.hypot(*self.velocity), 4 * turning)

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.frame)[1])

    @cached_property
    def resolution(self) -> float:
        """The least distance, in the frame, that rounding lets ``g`` resolve."""
        own = EPSILON * abs(self.eta) / self.steepness
        return own + float_spacing(self.theta, self.frame)


class Surfaces:
    """The level surfaces of ``g``, and the search for maxima of ``f`` on them.

    ``degree`` is 1 or 2 if ``g`` is linear or quadratic about the peak, or else None.
    ``rank`` is then the number of directions in which it varies: from 2 up, its
    surfaces are curved.
    """

    def __init__(self, f: Smooth, g: Smooth, prior: Smooth | None, peak: Peak) -> None:
        self.f = f
        self.g = g
        self.peak = peak
        self.prior = prior or (lambda _: 0.0)
        self.degree, self.rank = self._shape()

    def _shape(self) -> tuple[int | None, int]:
        x = self.peak.theta
        root = self.peak.root
        value, b, G = derivatives(self.g, x, root, step=1.0)
        size = math.hypot(*b, *G.ravel())
        slack = 1e-8 * size + 1e3 * (
            EPSILON * abs(value) + size * float_spacing(x, root)
        )
        # Any scattered points will do, and these need no random numbers.
        scattered = 4 * np.sin(np.arange(1.0, 1 + 6 * len(x)) ** 2).reshape(6, -1)
        for z in scattered:
            if not abs(self.g(x + root @ z) - value - b @ z - z @ G @ z / 2) <= slack:
                return None, 0
        if np.abs(G).max() <= slack:
            return 1, 1
        return 2, int(np.linalg.matrix_rank(np.vstack([b, G]), tol=slack))

    def inside(self, x: Array | None) -> bool:
        return x is not None and not math.isnan(self.f(x) + self.prior(x))

    def expansion(self, x: Array, near: Point) -> Point | None:
        """The expansions about ``x``, in the frame of a point nearby."""
        if math.isnan(height := self.f(x)):
            return None
        pull = 1 + math.hypot(*near.slope)
        step = step_for(
            max(self.peak.noise, EPSILON * abs(height)) + pull * near.resolution
        )
        # Beside the edge of the support, take the differences a little way inside.
        inward = np.linalg.solve(near.frame, self.peak.theta - x)
        for retreat in (0, 2 * step, 8 * step):
            z = retreat * inward / (math.hypot(*inward) or 1)
            _, slope, bend = expand(self.f, x + near.frame @ z, near.frame, step)
            _, b, G = expand(self.g, x + near.frame @ z, near.frame, step)
            if self.degree == 1:
                G = np.zeros_like(G)
            if np.isfinite(slope.sum() + bend.sum() + b.sum() + G.sum()) and b.any():
                slope = slope - bend @ z
                b = b - G @ z
                return Point(self.g(x), x, height, near.frame, slope, -bend, b, G)
        return None

    def settle(self, x: Array, near: Point) -> Point | None:
        """The conditional maximum uphill from ``x``, which may be far from ``near``."""
        point = self.expansion(x, near)
        for _ in range(4):
            if point is not None:
                point = self.expansion(x, self._fit_frame(point, moved=3.0)[0])
        return point and self.maximum(point.eta, point, trusting=True)

    def _fit_frame(self, point: Point, moved: float) -> tuple[Point, float]:
        """``point`` in a frame that suits it, and by how much the old one shrank."""
        values, axes = np.linalg.eigh(point.R)
        metric = (axes * np.abs(values)) @ axes.T
        if self.degree is None:  # differences are exact for a quadratic
            metric += (point.G / point.steepness) @ (point.G / point.steepness)
        values, axes = np.linalg.eigh(metric)
        shrink = np.maximum(np.sqrt(np.abs(values)), 1 / (1 + moved))
        return point.reframed(axes / shrink), float(shrink.max())

    def project(self, x: Array, eta: float, near: Point) -> Array | None:
        """``x`` moved along the normal at ``near`` until ``g`` is ``eta``, by secants."""
        normal = near.frame @ near.normal
        slope = 1.0
        floor = near.resolution * near.steepness
        miss = self.g(x) - eta
        for _ in range(20):
            if not abs(miss) > 1e-12 * near.stride + floor:
                break
            move = -miss / slope
            after = self.g(x + move * normal) - eta
            if not abs(after) < abs(miss):
                break
            x = x + move * normal
            slope = (after - miss) / move
            miss = after
        return x if abs(miss) <= 1e-7 * near.stride + 8 * floor else None

    def maximum(
        self,
        eta: float,
        near: Point,
        trusting: bool = False,
        guess: Array | None = None,
    ) -> Point | None:
        """The conditional maximum at ``eta``, found from one nearby, or None.

        Unless ``trusting``, a step is refused if the scale changes abruptly over it, or
        if it lands on a saddle: the maximum may have split or vanished on the way.
        """
        curvatures, axes = near.tangents
        axes = axes / np.sqrt(np.maximum(curvatures, FLOOR))
        ahead = near.velocity * (eta - near.eta)
        if guess is None:
            guess = near.theta + near.frame @ ahead
        size = axes.shape[1]
        seen = {}

        def on_surface(u: Array) -> tuple[float, Array, Array]:
            x = self.project(guess + near.frame @ (axes @ u), eta, near)
            seen[u.tobytes()] = p = None if x is None else self.expansion(x, near)
            if p is None:
                return math.nan, np.full(size, np.nan), np.full((size, size), np.nan)
            rise = p.b @ near.normal
            moves = axes - np.outer(near.normal, p.b @ axes) / rise
            bend = moves.T @ (p.R + (p.slope @ near.normal) / rise * p.G) @ moves
            bend += FLAT * np.eye(size)
            if not (trusting or u.any() or (np.linalg.eigvalsh(bend) > 0).all()):
                bend *= np.nan
            return p.height, p.slope @ moves, -bend

        u = np.zeros(size)
        if size:
            # A finite shortfall shows that Q is positive definite, or flat at worst.
            top = maximize(on_surface, u, max_iterations=ITERATIONS, tolerance=1e-9)
            if not top.shortfall < ARRIVED:
                return None
            u = top.x
        else:
            on_surface(u)
        if (point := seen[u.tobytes()]) is None or not self.inside(point.theta):
            return None
        height = point.height + point.multiplier * (eta - point.eta)
        point = replace(point, eta=eta, height=height)
        point, shrink = self._fit_frame(point, moved=math.hypot(*ahead))
        return point if trusting or shrink < _ABRUPT else None

    def crossing(self, x: Array, move: Array, eta: float) -> Array | None:
        """Where ``g`` first passes ``eta`` on the ray from ``x`` along ``move``."""

        def miss(t: float) -> float:
            return self.g(x + t * move) - eta

        first = miss(0.0)
        short, long = 0.0, math.inf
        t = 1.0
        for _ in range(50):
            if math.isnan(ratio := np.divide(miss(t), first)):
                long = t
            elif ratio > 0:
                short = t
            else:
                try:
                    t = brentq(miss, short, t, xtol=1e-14, disp=False)
                except ValueError:  # g has no value somewhere between
                    return None
                is_root = abs(miss(t)) <= 1e-3 * abs(first)  # and not a pole
                return x + t * move if is_root else None
            t = min(2 * t, (short + long) / 2)
        return None

    def feasible_point(self, eta: float, near: Point) -> Array | None:
        """Some point of the support where ``g`` is ``eta``, if one can be found."""
        rays = [near.velocity, near.normal]
        for axis in near.tangents[1].T / near.steepness:
            rays += [near.normal + lean * axis for lean in (-10, -1, 1, 10)]
        length = math.copysign(min(abs(eta - near.eta), near.stride), eta - near.eta)
        for ray in rays:
            x = self.crossing(near.theta, near.frame @ ray * length, eta)
            if self.inside(x):
                return x
        return None

    def higher(self, point: Point) -> Point | None:
        """A higher maximum on the same surface, sought along each parameter's axis.

        With heavy tails it can be cheaper for one parameter to move far than for all
        to move a little, and which one it is can change with ``eta``.
        """
        moves = np.diag(np.linalg.norm(self.peak.root, axis=1))
        for move in (*moves, *-moves):
            x = self.crossing(self.peak.theta, move, point.eta)
            if x is not None and self.f(x) > point.height + HIGHER:
                return self.settle(x, point)
        return None

    def opposite(self, point: Point) -> Point | None:
        """A second maximum past a turning point of ``g``, as -x is to x for x**2."""
        bend = point.velocity @ point.G @ point.velocity
        turns = np.linalg.eigvalsh(point.G) * np.sign(bend)
        # Where g turns in two directions or more, both sides are one closed surface.
        if (turns > 1e-3 * np.abs(turns).max()).sum() != 1:
            return None
        turn = -point.frame @ point.velocity / bend
        if not self.f(point.theta + turn) > point.height - DEPTH:
            return None
        x = self.crossing(point.theta + turn, turn / 2, point.eta)
        if x is None or not self.f(x) > point.height - DEPTH:
            return None
        start = self.expansion(x, point)
        if start is None or (start.tangents[0] < FLAT).any():
            return None
        other = self.maximum(point.eta, start, trusting=True)
        if other is None:
            return None
        apart = np.linalg.solve(point.frame, other.theta - point.theta)
        return other if abs(apart @ point.b * bend) > 0.1 else None

    def too_flat(self, point: Point) -> bool:
        """Whether the curvature within the surface says nothing of the peak's width."""
        curvatures, axes = point.tangents
        if not curvatures.size or curvatures[0] > 0.5:
            return False
        if curvatures[0] < 10 * FLAT:
            return True
        move = point.frame @ axes[:, 0] / math.sqrt(curvatures[0])
        ends = [self.project(point.theta + m, point.eta, point) for m in (move, -move)]
        # A parabola would fall by 1/2. One steep side is mere skewness, unless the
        # surface has also cancelled nearly all the posterior's own curvature.
        steep = [x is not None and self.f(x) < point.height - _STEEP for x in ends]
        lost = any(x is None for x in ends)
        return all(steep) or (curvatures[0] < _CANCELLED and (any(steep) or lost))
