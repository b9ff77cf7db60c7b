"""The four approximations that Hsu (1995) compares, at one conditional maximum.

Each returns the log of an unnormalised density, or raises `UndefinedError` with the
reason. All use the same constant, so each estimates the same integral of the
posterior over the surface.
"""

import math

import numpy as np

from ..errors import ConvergenceError, UndefinedError
from ..numerics import Array
from ..numerics.quadratic_forms import quadratic_log_density
from .surface import FLAT, Point, Surfaces

EQUATIONS = {
    "leonard": "(1.4)",
    "lagrangian": "(1.9)",
    "tierney": "(1.10)",
    "penalised": "(3.3)",
}


def log_density(surfaces: Surfaces, point: Point, method: str, rho: float) -> float:
    """The approximation named by ``method``, with the prior of Achcar's form."""
    if method == "tierney":
        if surfaces.too_flat(point):
            raise UndefinedError(
                "the posterior is flat along the surface at its conditional maximum, "
                "or nearly so"
            )
        value = _tierney(point) + surfaces.prior(point.theta)
        other = surfaces.opposite(point)
        if other is not None and not surfaces.too_flat(other):
            value = np.logaddexp(value, _tierney(other) + surfaces.prior(other.theta))
        return float(value)

    G = point.G if surfaces.degree else _one_sheet(point)
    if method == "leonard":
        if problem := leonard_fails(point, G):
            raise UndefinedError(problem)
        matrix = point.R
        slope = point.slope
    else:
        slope = np.zeros_like(point.b)
        matrix = point.R_bar + np.outer(rho * point.b, point.b)
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            name = f"R-hat, with rho = {rho:.6g}" if rho else "R-bar"
            raise UndefinedError(_indefinite(name))
    value = _normal_integral(matrix, slope, point.b, G)
    return point.height + surfaces.prior(point.theta) + point.log_volume + value


def leonard_fails(point: Point, G: Array) -> str | None:
    """Why (1.4) is undefined or worthless at ``point``, if it is."""
    if np.linalg.eigvalsh(point.R)[0] <= 0:
        return _indefinite("R")
    if np.linalg.eigvalsh(point.R + point.multiplier * G)[0] < -FLAT:
        return _indefinite("R-bar") + ", so the expansion has a false, higher peak"
    return None


def _indefinite(name: str) -> str:
    return f"the curvature matrix (Hsu's {name}) is not positive definite"


def rho_needed(point: Point) -> float:
    """The number that rho must exceed for R-hat to be positive definite.

    It equals -1 / (b' inv(R-bar) b), and is negative if R-bar needs no help.
    """
    return float(-point.velocity @ point.R_bar @ point.velocity)


def _tierney(point: Point) -> float:
    """(1.10), using det(R-bar) b' inv(R-bar) b = det(Q) b'b, which needs only Q > 0."""
    widths = np.log(2 * np.pi / point.tangents[0]).sum() / 2
    return point.height + point.log_volume + widths - math.log(point.steepness)


def _one_sheet(point: Point) -> Array:
    """The Hessian of ``g``, once relabelled to be linear along the path.

    Relabelling leaves the surfaces as they are. Without it, the quadratic that stands
    in for ``g`` would turn back and meet ``eta`` again where ``g`` itself does not.
    """
    return point.G - np.outer(
        (point.velocity @ point.G @ point.velocity) * point.b, point.b
    )


def _normal_integral(matrix: Array, slope: Array, b: Array, G: Array) -> float:
    """Log integral of exp(slope'z - z' matrix z / 2) over b'z + z'Gz / 2 = 0."""
    values, axes = np.linalg.eigh(matrix)
    root = axes / np.sqrt(values)
    mean = slope @ root
    b = b @ root
    G = root.T @ G @ root
    try:
        at = float(-b @ mean - mean @ G @ mean / 2)
        f = quadratic_log_density(at, b + G @ mean, G)
    except ConvergenceError:
        f = math.inf
    if not math.isfinite(f):
        raise UndefinedError("the f term is infinite, or too near it to be computed")
    return float(np.log(2 * np.pi / values).sum() / 2 + mean @ mean / 2 + f)
