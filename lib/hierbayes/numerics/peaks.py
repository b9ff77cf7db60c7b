"""The peak of a log density whose scale is not known in advance.

`maximize` needs coordinates in which a step of 1 is moderate. This finds them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import minimize

from ..errors import UndefinedError
from . import Array
from .derivatives import EPSILON, Smooth, expand, fit_step, noise_in, step_for
from .modes import maximize

ARRIVED = 1e-7  # the most that a further Newton step may expect to gain
HIGHER = 1e-3  # by how much one maximum must beat another
ITERATIONS = 38  # of one search, so that `maximize` never lengthens its stride
_ROUNDS = 60
_MOST_STALLS = 4  # rounds in a row without a rise


@dataclass(frozen=True)
class Peak:
    """The maximum of a log density, as `mode` returns it.

    Attributes
    ----------
    theta : numpy.ndarray
        Where the maximum is.
    value : float
        The log density there.
    root : numpy.ndarray
        A square root of `covariance`: each column is one standard deviation long.
    noise : float
        The size of the rounding error in the log density.

    Examples
    --------
    >>> import hierbayes as hb
    >>> peak = hb.laplace.mode(lambda t: -((t[0] - 3) ** 2) / 8, [0.0])
    >>> peak.covariance.round(4), peak.information.round(4)
    (array([[4.]]), array([[0.25]]))
    """

    theta: np.ndarray
    value: float
    root: np.ndarray = field(repr=False)
    noise: float = field(repr=False)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the normal approximation."""
        return self.root @ self.root.T

    @property
    def information(self) -> np.ndarray:
        """Minus the Hessian, which is the inverse of `covariance`."""
        inverse = np.linalg.inv(self.root)
        return inverse.T @ inverse

    @property
    def log_integral(self) -> float:
        """Laplace's approximation to the log of the density's integral."""
        volume = np.linalg.slogdet(math.sqrt(2 * math.pi) * self.root)[1]
        return self.value + float(volume)


def find_peak(f: Smooth, x: Array, basis: Array | None = None) -> Peak:
    """The maximum uphill from ``x``. ``basis`` is a guess at its `Peak.root`."""
    if basis is None:
        basis = np.diag(np.where(x == 0, 1.0, np.abs(x)))
    found = _ascend(f, x, basis)
    if not isinstance(found, Peak):
        # Newton steps jam against the edge of the support; a simplex slides along it.
        simplex = found + np.vstack([np.zeros(len(x)), basis.T / 4])
        options = {"initial_simplex": simplex, "adaptive": len(x) > 2, "xatol": np.inf}

        def depth(x: Array) -> float:
            return np.nan_to_num(-f(x), nan=np.inf)

        slid = minimize(depth, found, method="Nelder-Mead", options=options)
        found = _ascend(f, slid.x, basis)
    if not isinstance(found, Peak):
        raise _on_boundary(found)
    return found


def _ascend(f: Smooth, x: Array, basis: Array) -> Peak | Array:
    """Climb in rounds, each in coordinates fitted to the curvature where it starts.

    Returns the peak, or the point at which the edge of the support stopped the climb.
    """
    noise = EPSILON * abs(f(x))
    stalls = 0
    for _ in range(_ROUNDS):
        value = f(x)
        step = step_for(noise)
        # Far from the peak, rounding can swamp a bend of step**2.
        bend = max(step**2, 100 * EPSILON * abs(value))
        fitted = [fit_step(f, x, step * axis, bend) for axis in basis.T]
        basis = np.array([axis for axis, _ in fitted]).T / step
        at_edge = any(blocked for _, blocked in fitted)
        if not (np.isfinite(basis).all() and np.abs(basis).max(axis=1).all()):
            break
        damping = step**2 / bend
        at = partial(_shifted, f, x, basis, step, damping)
        slope = np.nan_to_num(np.linalg.norm(at(np.zeros(len(x)))[1]))
        if slope > 1e50 or np.abs(x).max() > 1e150:  # running off to infinity
            raise _no_peak(x)
        stride = 3 * min(max(1.0, slope), 1e9)
        top = maximize(
            at,
            np.zeros(len(x)),
            max_iterations=ITERATIONS,
            max_step=stride,
            tolerance=1e-18,
        )
        if not np.isfinite(top.value):  # a corner of the stencil is outside
            at_edge = True
            break
        x = x + basis @ top.x
        curvatures, axes = np.linalg.eigh(-top.hessian)
        basis = basis @ axes
        noise = noise_in(f, x, basis, step)
        # In coordinates that suit the peak, every curvature is near 1.
        settled = damping == 1 and 0.2 < curvatures[0] <= curvatures[-1] < 5
        if top.shortfall < ARRIVED and settled and 0.5 < step_for(noise) / step < 2:
            peak = Peak(x, float(top.value), basis / np.sqrt(curvatures), noise)
            _require_parabola(f, peak, step)
            return peak
        stalls = 0 if f(x) > value + 1e-9 else stalls + 1
        if stalls == _MOST_STALLS:
            break
    if at_edge:
        return x
    raise _no_peak(x)


def _shifted(
    f: Smooth, x: Array, basis: Array, step: float, damping: float, z: Array
) -> tuple[float, Array, Array]:
    value, gradient, hessian = expand(f, x + basis @ z, basis, step)
    return damping * value, damping * gradient, damping * hessian


def _require_parabola(f: Smooth, peak: Peak, step: float) -> None:
    """Refuse a cusp, a flat top or a plateau, whose curvature depends on the step."""
    for axis in 4 * step * peak.root.T:
        fall = 2 * peak.value - f(peak.theta + axis) - f(peak.theta - axis)
        if math.isnan(fall):
            raise _on_boundary(peak.theta)
        if not 0.5 < fall / (4 * step) ** 2 < 2:
            raise _no_peak(peak.theta)


def _on_boundary(x: Array) -> UndefinedError:
    return UndefinedError(
        f"The maximum lies on the boundary of the support, near {show(x)}. "
        "Laplace's method needs a peak inside: try a scale, such as the logarithm, "
        "that moves the boundary to infinity."
    )


def _no_peak(x: Array) -> UndefinedError:
    return UndefinedError(
        "There is no smooth maximum with a positive definite information matrix: the "
        f"search ended near {show(x)}. The function may be flat, or rise for ever, "
        "in some direction; or a derivative that was supplied may be wrong."
    )


def show(x: Array) -> str:
    """A parameter vector, for a message."""
    return "theta = [" + ", ".join(f"{value:.6g}" for value in x) + "]"
