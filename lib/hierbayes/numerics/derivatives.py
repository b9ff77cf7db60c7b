"""Central differences, taken along directions that suit the function's scale.

Each function differentiates ``z -> f(x + basis @ z)`` at ``z = 0``. When the columns
of ``basis`` are about one posterior standard deviation long, one step size serves
every problem, whatever its units.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import Array

Function = Callable[[Array], Any]
EPSILON = float(np.finfo(float).eps)
_STEP = 1e-3  # in standard deviations, for second differences


def stencil(x: Array, basis: Array, step: float, second: bool = True) -> Array:
    """The points whose values `differences` needs, one in each row."""
    axes = list(step * basis.T)
    if second:
        axes += [axes[a] + axes[b] for a in range(len(axes)) for b in range(a)]
    offsets = np.array(axes).reshape(len(axes), len(x))
    return np.concatenate([x[None], x + offsets, x - offsets])


def differences(values: Array, size: int, step: float) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian from the values on a `stencil` of ``size`` axes.

    The function may return arrays; the derivatives' axes come first. Without the
    stencil's ``second`` points, only the Hessian's diagonal is filled.
    """
    centre = values[0]
    ahead, behind = np.split(values[1:], 2)
    gradient = (ahead[:size] - behind[:size]) / (2 * step)
    bends = ((ahead - centre) + (behind - centre)) / step**2
    hessian = np.zeros((size, size, *centre.shape))
    hessian[np.diag_indices(size)] = bends[:size]
    if len(bends) > size:
        a, b = np.tril_indices(size, -1)
        hessian[a, b] = hessian[b, a] = (bends[size:] - bends[a] - bends[b]) / 2
    return centre, gradient, hessian


def derivatives(
    f: Function, x: Array, basis: Array, step: float = _STEP
) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian of ``f`` along the columns of ``basis``."""
    values = np.array([f(point) for point in stencil(x, basis, step)], dtype=float)
    with np.errstate(invalid="ignore"):  # infinite values give NaN, for callers to see
        return differences(values, basis.shape[1], step)


def jacobian(f: Function, x: Array, basis: Array, step: float = 1e-5) -> Array:
    """First derivatives of ``f`` along the columns of ``basis``, on the first axis."""
    ahead = np.array([f(x + step * axis) for axis in basis.T], dtype=float)
    behind = np.array([f(x - step * axis) for axis in basis.T], dtype=float)
    with np.errstate(invalid="ignore"):
        return (ahead - behind) / (2 * step)


def stacked_derivatives(f: Function, xs: Array) -> tuple[Array, Array, Array]:
    """`derivatives` at each row of ``xs``, from one call of an ``f`` that takes rows."""
    size = xs.shape[1]
    points = xs + stencil(np.zeros(size), np.eye(size), _STEP)[:, None]
    values = f(points.reshape(-1, size)).reshape(len(points), len(xs))
    with np.errstate(invalid="ignore"):
        value, gradient, hessian = differences(values, size, _STEP)
    return value, gradient.T, hessian.T


def stacked_jacobian(f: Function, xs: Array, axes: Array, step: float = 1e-5) -> Array:
    """`jacobian` likewise, along the rows of ``axes``; shaped (row, axis, result)."""
    points = xs[:, None] + step * np.array([axes, -axes])[:, None]
    ahead, behind = f(points.reshape(-1, xs.shape[1])).reshape(*points.shape[:3], -1)
    with np.errstate(invalid="ignore"):
        return (ahead - behind) / (2 * step)


@dataclass(frozen=True)
class Smooth:
    """A function with its derivatives, to pass wherever a plain function may go.

    Parameters
    ----------
    function : callable
        Takes the parameter vector and returns a number.
    gradient, hessian : callable, optional
        Its vector of first derivatives and matrix of second derivatives. What is
        left out is found by differences.

    Examples
    --------
    >>> import hierbayes as hb
    >>> normal = hb.laplace.Smooth(lambda t: -t @ t / 2, gradient=lambda t: -t)
    >>> round(hb.laplace.variance(normal, lambda t: t[0] - t[1], [1.0, 2.0]), 4)
    2.0
    """

    function: Callable[..., Any]
    gradient: Callable[..., Any] | None = None
    hessian: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.hessian is not None and self.gradient is None:
            raise ValueError("A hessian needs its gradient as well.")

    def __call__(self, theta: Any) -> float:
        """The function's value, or NaN wherever it has no finite one."""
        try:
            value = self.function(theta.copy())
        except (ArithmeticError, ValueError):  # as from math.log outside the support
            return math.nan
        if not isinstance(value, float):
            value = float(np.asarray(value).item())
        return value if math.isfinite(value) else math.nan


def expand(
    f: Smooth, x: Array, basis: Array, step: float
) -> tuple[float, Array, Array]:
    """Value, gradient and Hessian along the columns of ``basis``; NaN if unknown."""
    size = len(x)
    value = f(x)
    if math.isnan(value):
        return value, np.full(size, value), np.full((size, size), value)
    if (first := f.gradient) is None:
        return value, *derivatives(f, x, basis, step)[1:]

    def gradient(at: Array) -> Array:
        if at is not x and math.isnan(f(at)):
            return np.full(size, np.nan)
        return np.ravel(first(at.copy())) @ basis

    if f.hessian is None:
        hessian = jacobian(gradient, x, basis, step / 4)
    else:
        hessian = basis.T @ np.reshape(f.hessian(x.copy()), (size, size)) @ basis
    return value, gradient(x), (hessian + hessian.T) / 2


def step_for(noise: float) -> float:
    """The step, in standard deviations, that balances rounding against truncation."""
    return min(max(1.5 * noise**0.25, 2e-3), 0.2)


def float_spacing(x: Array, basis: Array) -> float:
    """The spacing of floating-point numbers near ``x``, in units of ``basis``."""
    rows = np.abs(basis).max(axis=1)
    inverse = np.linalg.pinv(basis / rows[:, None])
    return EPSILON * float((np.abs(inverse) @ (np.abs(x) / rows)).max())


def fit_step(f: Smooth, x: Array, axis: Array, target: float) -> tuple[Array, bool]:
    """``axis``, rescaled until the second difference along it is about ``target``.

    Also says whether the edge of the support got in the way.
    """
    value = f(x)
    short, long = 0.0, math.inf  # a bracket on the factor t
    t = 1.0
    at_edge = False
    for _ in range(40):
        bend = abs(f(x + t * axis) - value + f(x - t * axis) - value) / target
        if 0.5 < bend < 2:
            return t * axis, False
        if bend < 1:
            short = t
        else:
            long = t
            at_edge = math.isnan(bend)
        if long < 1.5 * short or t > 1e20:
            break
        guess = t / 30 if math.isnan(bend) else t / math.sqrt(max(bend, 1e-4))
        t = guess if short < guess < long else math.sqrt(short * long)
    return (short or t) * axis / (4 if at_edge else 1), at_edge


def noise_in(f: Smooth, x: Array, basis: Array, step: float) -> float:
    """Rounding error in ``f``: the sixth differences of a smooth function are that."""
    line = step * np.arange(1, 11)[:, None] * basis.mean(axis=1) / math.pi
    seen = np.diff([f(x + offset) for offset in line], 6)
    # Those of independent errors are sqrt(924), or 30, times as large as the errors.
    measured = np.nan_to_num(np.abs(seen).max()) / 30
    return max(float(measured), EPSILON * abs(f(x)) + float_spacing(x, basis))
