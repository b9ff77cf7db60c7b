"""A user's functions and starting point, checked and made ready to differentiate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..errors import BoundaryWarning, warn
from ..inputs.rows import numbers
from ..numerics import Array
from ..numerics.derivatives import Function, Smooth, expand, step_for
from ..numerics.peaks import Peak, find_peak, show

_REACH = 3.0  # standard deviations within which the edge of the support is sought
_BISECTIONS = 30
_HIGH = 0.05  # a density at that edge, over the peak's, which deserves a warning
_LEAST_STEP = (
    0.02  # in standard deviations, for a g whose own rounding error is unknown
)


def checked_peak(log_posterior: Function, start: ArrayLike) -> tuple[Smooth, Peak]:
    """The checked log posterior, and its peak."""
    x = np.atleast_1d(numbers(start, "start"))
    if x.ndim != 1 or x.size == 0:
        raise ValueError("start must be a vector with one value for each parameter.")
    f = checked(log_posterior, x, "log_posterior")
    return f, find_peak(f, x)


def checked(f: Function, x: Array, name: str) -> Smooth:
    """``f`` as a `Smooth`, after one unguarded call that lets its own errors out."""
    if not callable(f):
        raise ValueError(f"{name} must be a function of the parameter vector.")
    smooth = f if isinstance(f, Smooth) else Smooth(f)
    value = np.asarray(smooth.function(x.copy()))
    if value.size != 1 or value.dtype.kind not in "iuf":
        raise ValueError(f"{name} must return one real number, not {value.tolist()}.")
    if not np.isfinite(value).all():
        raise ValueError(f"{name} is {value.item()} at {show(x)}; it must be finite.")
    for kind, size in {"gradient": len(x), "hessian": len(x) ** 2}.items():
        given = getattr(smooth, kind)
        if given is not None and np.size(given(x.copy())) != size:
            raise ValueError(f"The {kind} of {name} needs {size} elements.")
    return smooth


def of_interest(g: Function | int, x: Array) -> Smooth:
    """The function of interest, where a whole number stands for that coordinate."""
    if not isinstance(g, int | np.integer):
        return checked(g, x, "g")
    size = len(x)
    if not -size <= g < size:
        raise ValueError(f"There is no coordinate {g} among {size} parameters.")
    axis = np.eye(size)[g]
    flat = np.zeros((size, size))
    return Smooth(lambda theta: theta[g], lambda _: axis, lambda _: flat)


def expand_at_peak(g: Smooth, peak: Peak) -> tuple[float, Array, Array]:
    """The value, gradient and Hessian of ``g``, in posterior standard deviations."""
    return expand(g, peak.theta, peak.root, max(step_for(peak.noise), _LEAST_STEP))


def warn_if_truncated(f: Smooth, x: Array, axes: Array) -> None:
    """Warn if the support ends, along one of ``axes``, where the density is high."""
    for axis in (*axes.T, *-axes.T):
        inside, outside = 0.0, _REACH
        if not math.isnan(f(x + outside * axis)):
            continue
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if math.isnan(f(x + middle * axis)):
                outside = middle
            else:
                inside = middle
        height = math.exp(min(f(x + inside * axis) - f(x), 0))
        if height > _HIGH:
            warn(
                f"The support ends at {show(x + inside * axis)}, where the density is "
                f"still {height:.0%} of its peak. Laplace's method ignores that "
                "boundary, so the result may be poor.",
                BoundaryWarning,
            )
            return
