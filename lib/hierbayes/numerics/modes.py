"""Finding the maximum of a smooth log density, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from .derivatives import Array

Expansion = Callable[[Array], tuple[float, Array, Array]]


@dataclass(frozen=True)
class Mode:
    """Where a search ended, with the value, gradient and Hessian there."""

    x: Array
    value: float
    gradient: Array
    hessian: Array

    @cached_property
    def shortfall(self) -> float:
        """How much a Newton step expects to gain; infinite where this is no peak."""
        try:
            factor = np.linalg.cholesky(-self.hessian)
        except np.linalg.LinAlgError:
            return np.inf
        gain = 0.5 * float(np.sum(np.linalg.solve(factor, self.gradient) ** 2))
        return gain if np.isfinite(gain) else np.inf


class _Arrived(Exception):
    """Ends the search as soon as nothing is left to gain."""


def maximize(
    expand: Expansion,
    start: Array,
    *,
    max_iterations: int = 200,
    max_step: float = 3.0,
    tolerance: float = 1e-13,
) -> Mode:
    """Climb by trust-region Newton steps, and return the highest point reached.

    ``expand(x)`` gives the value, gradient and Hessian, in coordinates where
    ``max_step`` is a long stride. Points where any is not finite are stepped back
    from. The caller judges the result by its `Mode.shortfall`.
    """
    size = len(start)
    seen: dict[bytes, Mode] = {}

    def at(x: Array) -> Mode:
        if (key := x.tobytes()) not in seen:
            with np.errstate(all="ignore"):
                value, gradient, hessian = expand(x)
            if not np.isfinite(value + gradient.sum() + hessian.sum()):
                value, gradient, hessian = -np.inf, np.zeros(size), np.eye(size)
            seen[key] = mode = Mode(x.copy(), float(value), gradient, hessian)
            # Near the top, values differ by less than their rounding error.
            top = max(other.value for other in seen.values())
            if mode.shortfall < tolerance and value > top - 1e-9 * (1 + abs(top)):
                raise _Arrived(mode)
        return seen[key]

    try:
        if not np.isfinite(at(start).value):
            return at(start)
        # From a good start a few plain Newton steps arrive, at a third of the cost.
        for _ in range(min(max_iterations - 1, 6)):
            here = at(start)
            if here.shortfall == np.inf:
                break
            step = np.linalg.solve(-here.hessian, here.gradient)
            if step @ step > (max_step / 3) ** 2 or at(start + step).value < here.value:
                break
            start, max_iterations = start + step, max_iterations - 1
        result = minimize(
            lambda x: -at(x).value,
            start,
            jac=lambda x: -at(x).gradient,
            hess=lambda x: -at(x).hessian,
            method="trust-exact",
            options={
                "gtol": 1e-11,
                "maxiter": max_iterations,
                "initial_trust_radius": max_step / 3,
                "max_trust_radius": max_step,
            },
        )
    except _Arrived as arrival:
        return arrival.args[0]
    return at(result.x)
