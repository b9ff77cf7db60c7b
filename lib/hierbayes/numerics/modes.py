"""Finding the maximum of a smooth log density, and its curvature there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import Array

# Gives a function's value, gradient and Hessian at a point.
Expansion = Callable[[Array], tuple[float, Array, Array]]

_NEAR_THE_TOP = 1e-3  # a shortfall so small that rounding may hide a true rise
_PATIENCE = 40  # iterations before the longest stride is allowed to grow
_SHORTEST_STEP = 1e-9
_ROUNDING = 1e-9  # a rise that may be no more than rounding error


@dataclass(frozen=True)
class Mode:
    """Where a search ended, with the value, gradient and Hessian there."""

    x: Array
    value: float
    gradient: Array
    hessian: Array
    cut_short: bool = False  # whether the iterations ran out

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """The curvatures, least first, and their axes as columns."""
        return np.linalg.eigh(-self.hessian)

    @cached_property
    def shortfall(self) -> float:
        """What a Newton step expects to gain: half the squared Newton decrement.

        It is infinite where this is no peak.
        """
        curvatures, axes = self.principal
        if not (curvatures > 0).all():
            return math.inf
        return 0.5 * float((self.gradient @ axes) ** 2 @ (1 / curvatures))

    @property
    def rough_covariance(self) -> Array:
        """The normal approximation's covariance, kept finite if this is a poor peak."""
        curvatures, axes = self.principal
        return (axes / np.maximum(np.abs(curvatures), 0.1)) @ axes.T

    def step(self, radius: float) -> Array:
        """The step, no longer than about ``radius``, that the parabola likes best."""
        curvatures, axes = self.principal
        slopes = self.gradient @ axes
        # Adding a ridge to the curvatures shortens the step. Start from one that is
        # too small; Newton's method then raises it (More and Sorensen's iteration).
        ridge = max(0.0, float(np.max(np.abs(slopes) / radius - curvatures)))
        for _ in range(20):
            damped = np.maximum(curvatures + ridge, 1e-300)
            move = slopes / damped
            length = math.hypot(*move)
            if length <= 1.01 * radius:
                break
            ridge += (length / radius - 1) * length**2 / np.sum(move**2 / damped)
        if curvatures[0] < 0 and length < radius / 2:  # a saddle: roll off it
            move[0] = math.copysign(radius / 2, slopes[0])
        return axes @ move


@np.errstate(all="ignore")
def maximize(
    expand: Expansion,
    start: Array,
    max_iterations: int = 200,
    tolerance: float = 1e-13,
    max_step: float = 3.0,
) -> Mode:
    """Climb by trust-region Newton steps, and return the highest point reached.

    ``expand`` works in coordinates where ``max_step`` is a long stride. Points where
    it is not finite are stepped back from. The caller judges the result by its
    `Mode.shortfall`.
    """

    def at(x: Array) -> Mode:
        value, gradient, hessian = expand(x)
        if math.isfinite(value + gradient.sum() + hessian.sum()):
            return Mode(x, float(value), gradient, hessian)
        return Mode(x, -math.inf, np.zeros(len(x)), np.eye(len(x)))

    here = at(start)
    radius = max_step / 3
    idle = 0
    for iteration in range(max_iterations):
        if iteration > _PATIENCE:  # The coordinates were larger than they should be.
            max_step *= 1.5
        if here.shortfall < tolerance or here.value == -math.inf:
            break
        step = here.step(radius)
        there = at(here.x + step)
        length = math.hypot(*step)
        rise = there.value - here.value
        predicted = float(step @ (here.gradient + here.hessian @ step / 2))
        near = here.shortfall < _NEAR_THE_TOP and rise > -_NEAR_THE_TOP
        if near and there.shortfall < here.shortfall:
            rise = predicted  # Slopes are better judges here than heights.
        elif near and abs(rise) < _ROUNDING and length < radius / 2:
            break  # Neither can improve, so only rounding error is left.
        # The usual rule: shrink the region after a poor step, and grow it after a good.
        if rise < predicted / 4:
            radius = length / 4
        elif rise > 0.75 * predicted:
            radius = min(max(radius, 2 * length), max_step)
        if rise > 0:
            here = there
        is_on_a_plateau = abs(rise) < _ROUNDING / 10 and not near
        idle = idle + 1 if is_on_a_plateau else 0
        if idle > 3 or not radius > _SHORTEST_STEP:
            break
    else:
        return replace(here, cut_short=here.shortfall > tolerance)
    return here
