"""The peak of a log density whose scale is not known in advance."""

import math
import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ...errors import BoundaryWarning
from ...numerics.derivatives import Array, Function
from ...numerics.modes import Expansion, Mode, maximize
from .smooth import (
    EPSILON,
    Smooth,
    UndefinedError,
    checked,
    expand,
    graininess,
    show,
    starting_point,
    step_for,
)

ARRIVED = 1e-7  # the most that a further Newton step may expect to gain
_ROUNDS = 60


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


@np.errstate(all="ignore")
def mode(log_posterior: Function, start: ArrayLike) -> Peak:
    """The maximum of a log posterior or log likelihood, with the curvature there.

    Parameters
    ----------
    log_posterior : callable
        A function of the parameter vector.
    start : array_like
        A point inside the support, from which to climb.

    Returns
    -------
    Peak

    Raises
    ------
    UndefinedError
        If the maximum is on the boundary, or the Hessian is not negative definite.

    Examples
    --------
    >>> import numpy as np
    >>> import hierbayes as hb
    >>> hb.laplace.mode(lambda t: 9 * np.log(t[0]) - 2 * t[0], [1.0]).theta.round(4)
    array([4.5])
    """
    x = starting_point(start)
    return find_peak(checked(log_posterior, x, "log_posterior"), x)


def climb(at: Expansion, size: int, max_step: float, goal: float) -> Mode:
    """`maximize` from the origin, finished by plain Newton steps.

    Those need no comparison of heights, which rounding decides so near the top.
    """
    best = maximize(
        at, np.zeros(size), max_iterations=30, max_step=max_step, tolerance=1e-3
    )
    for _ in range(8):
        if not goal < (shortfall := best.shortfall) < 1e-3:
            break
        x = best.x - np.linalg.solve(best.hessian, best.gradient)
        if not (trial := Mode(x, *at(x))).shortfall < shortfall:
            break
        best = trial
    return best


def find_peak(f: Smooth, x: Array, basis: Array | None = None) -> Peak:
    """The maximum uphill from ``x``. ``basis`` is a guess at its `Peak.root`."""
    if basis is None:
        basis = np.diag(np.where(x == 0, 1.0, np.abs(x)))
    found = _ascend(f, x, basis)
    if not isinstance(found, Peak):
        # Newton steps jam against the edge of the support; a simplex slides along it.
        simplex = found + np.vstack([np.zeros(len(x)), basis.T / 4])
        slid = minimize(
            lambda x: np.nan_to_num(-f(x), nan=np.inf),
            found,
            method="Nelder-Mead",
            options={
                "initial_simplex": simplex,
                "adaptive": len(x) > 2,
                "xatol": np.inf,
            },
        )
        found = _ascend(f, slid.x, basis)
    if not isinstance(found, Peak):
        raise _on_boundary(found)
    return found


def _ascend(f: Smooth, x: Array, basis: Array) -> Peak | Array:
    """Climb in rounds, each in coordinates fitted to the curvature where it starts.

    Returns the peak, or the point at which the edge of the support stopped the climb.
    """
    noise, stalls = EPSILON * abs(f(x)), 0
    for _ in range(_ROUNDS):
        value, step = f(x), step_for(noise)
        # Far from the peak, rounding can swamp a bend of step**2.
        bend = max(step**2, 100 * EPSILON * abs(value))
        fitted = [_reach(f, x, step * axis, bend) for axis in basis.T]
        basis = np.array([axis for axis, _ in fitted]).T / step
        walled = any(blocked for _, blocked in fitted)
        if not (np.isfinite(basis).all() and np.abs(basis).max(axis=1).all()):
            break
        damping = step**2 / bend
        at = partial(_shifted, f, x, basis, step, damping)
        pull = np.nan_to_num(np.linalg.norm(at(np.zeros(len(x)))[1]))
        if pull > 1e50 or np.abs(x).max() > 1e150:
            raise _no_peak(x)
        top = climb(at, len(x), 3 * min(max(1.0, pull), 1e9), goal=1e-18)
        if not np.isfinite(top.value):  # a corner of the stencil is outside
            walled = True
            break
        x = x + basis @ top.x
        curvatures, axes = np.linalg.eigh(-top.hessian)
        basis = basis @ axes
        noise = _noise(f, x, basis, step)
        settled = damping == 1 and 0.2 < curvatures[0] <= curvatures[-1] < 5
        if top.shortfall < ARRIVED and settled and 0.5 < step_for(noise) / step < 2:
            peak = Peak(x, float(top.value), basis / np.sqrt(curvatures), noise)
            _require_parabola(f, peak, step)
            return peak
        stalls = 0 if f(x) > value + 1e-9 else stalls + 1
        if stalls == 4:
            break
    if walled:
        return x
    raise _no_peak(x)


def _shifted(
    f: Smooth, x: Array, basis: Array, step: float, damping: float, z: Array
) -> tuple[float, Array, Array]:
    value, gradient, hessian = expand(f, x + basis @ z, basis, step)
    return damping * value, damping * gradient, damping * hessian


def _reach(f: Smooth, x: Array, axis: Array, target: float) -> tuple[Array, bool]:
    """``axis``, rescaled until the second difference along it is about ``target``.

    Also says whether the edge of the support got in the way.
    """
    value, short, long, t, walled = f(x), 0.0, math.inf, 1.0, False
    for _ in range(40):
        bend = abs(f(x + t * axis) - value + f(x - t * axis) - value) / target
        if 0.5 < bend < 2:
            return t * axis, False
        if bend < 1:
            short = t
        else:
            long, walled = t, math.isnan(bend)
        if long < 1.5 * short or t > 1e20:
            break
        guess = t / 30 if math.isnan(bend) else t / math.sqrt(max(bend, 1e-4))
        t = guess if short < guess < long else math.sqrt(short * long)
    return (short or t) * axis / (4 if walled else 1), walled


def _noise(f: Smooth, x: Array, basis: Array, step: float) -> float:
    """Rounding error in ``f``: the sixth differences of a smooth function are that."""
    line = step * np.arange(1, 11)[:, None] * basis.mean(axis=1) / math.pi
    seen = np.diff([f(x + offset) for offset in line], 6)
    measured = np.nan_to_num(np.abs(seen).max()) / 30
    return max(float(measured), EPSILON * abs(f(x)) + graininess(x, basis))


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


def warn_if_cut(f: Smooth, x: Array, axes: Array) -> None:
    """Warn if the support ends, along one of ``axes``, where the density is high."""
    for axis in (*axes.T, *-axes.T):
        inside, outside = 0.0, 3.0
        if not math.isnan(f(x + outside * axis)):
            continue
        for _ in range(30):
            middle = (inside + outside) / 2
            if math.isnan(f(x + middle * axis)):
                outside = middle
            else:
                inside = middle
        if (height := math.exp(min(f(x + inside * axis) - f(x), 0))) > 0.05:
            warnings.warn(
                f"The support ends at {show(x + inside * axis)}, where the density is "
                f"still {height:.0%} of its peak. Laplace's method ignores that "
                "boundary, so the result may be poor.",
                BoundaryWarning,
                stacklevel=2,
            )
            return
