"""A user's functions and starting point, checked and made ready to differentiate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...models.inputs import listing
from ...numerics.derivatives import Array, Function, derivatives, jacobian

EPSILON = float(np.finfo(float).eps)


class UndefinedError(ValueError):
    """Laplace's approximation does not exist. The message says where and why.

    Examples
    --------
    >>> import hierbayes as hb
    >>> def exponential(theta):
    ...     return -theta[0] if theta[0] > 0 else float("-inf")
    >>> try:
    ...     hb.laplace.expectation(exponential, 0, [1.0])
    ... except hb.laplace.UndefinedError as error:
    ...     print(error)
    The maximum lies on the boundary of the support, near theta = ...
    """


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
    size, value = len(x), f(x)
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


def graininess(x: Array, basis: Array) -> float:
    """The spacing of floating-point numbers near ``x``, in units of ``basis``."""
    rows = np.abs(basis).max(axis=1)
    inverse = np.linalg.pinv(basis / rows[:, None])
    return EPSILON * float((np.abs(inverse) @ (np.abs(x) / rows)).max())


def show(x: Array) -> str:
    """A parameter vector, for a message."""
    return "theta = [" + ", ".join(f"{value:.6g}" for value in x) + "]"


def numbers(values: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    """A copy of ``values`` as floats, none missing, and finite unless allowed."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers.") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        problem = "missing" if infinite else "missing or infinite"
        where = listing(np.flatnonzero(bad).tolist())
        raise ValueError(f"{name} is {problem} at position {where}.")
    return array


def starting_point(start: ArrayLike) -> Array:
    """``start`` as a vector."""
    x = np.atleast_1d(numbers(start, "start"))
    if x.ndim != 1 or x.size == 0:
        raise ValueError("start must be a vector with one value for each parameter.")
    return x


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
    for order, given in enumerate((smooth.gradient, smooth.hessian), start=1):
        if given is not None and np.size(given(x.copy())) != len(x) ** order:
            kind = ("gradient", "hessian")[order - 1]
            raise ValueError(f"The {kind} of {name} needs {len(x) ** order} elements.")
    return smooth


def of_interest(g: Function | int, x: Array) -> Smooth:
    """The function of interest, where a whole number stands for that coordinate."""
    if not isinstance(g, int | np.integer):
        return checked(g, x, "g")
    size = len(x)
    if not -size <= g < size:
        raise ValueError(f"There is no coordinate {g} among {size} parameters.")
    axis, flat = np.eye(size)[g], np.zeros((size, size))
    return Smooth(lambda theta: theta[g], lambda _: axis, lambda _: flat)
