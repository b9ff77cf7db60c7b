"""Moments of a function ``g`` of each unit's parameter, which need not be smooth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..distributions import LAST_GAP, Beta, Distribution
from ..numerics import Array
from ..numerics.importance import even_points
from .models.protocol import TwoStageModel

UnitFunction = Callable[[Array], Any]
_ONE_UNIT = (
    "g must act on one unit's value, and return one number. For ranks, differences or "
    "anything else that involves several units, use hb.sample and its draws."
)


def _at_once(g: UnitFunction, theta: Array) -> Array | None:
    try:
        return np.asarray(g(theta.T), dtype=float)
    except (TypeError, ValueError, IndexError):  # g takes one value, like math.exp
        return None


def _singly(g: UnitFunction, theta: Array) -> Array:
    try:
        return np.array([g(one) for one in theta], dtype=float).reshape(len(theta))
    except (TypeError, ValueError, IndexError, ArithmeticError) as error:
        raise ValueError(f"{_ONE_UNIT} This one fails: {error}") from None


@np.errstate(all="ignore")
def apply(g: UnitFunction, theta: Array, model: TwoStageModel, unit: int) -> Array:
    """``g`` at many values of one unit's parameter, with components on the first axis."""
    values = _at_once(g, theta)
    is_scalar = theta.ndim == 1
    if values is not None and values.shape == (len(theta),):
        # A value must not depend on its company, as a rank or a deviation does.
        middles = np.linspace(0, len(theta) - 1, 9).astype(int)
        alone: Any = [_at_once(g, theta[[i]]) for i in middles]
        same = all(x is not None and x.size == 1 for x in alone)
        size = 1e-9 * np.abs(values[np.isfinite(values)]).max(initial=0)
        same = same and np.allclose(np.ravel(alone), values[middles], 1e-9, size, True)
        if not same:
            if is_scalar:
                raise ValueError(_ONE_UNIT)
            values = _singly(g, theta)
    else:
        is_summary = is_scalar and values is not None
        values = _singly(g, theta)
        if is_summary and (np.array_equal(values, theta) or not values.any()):
            raise ValueError(_ONE_UNIT)  # such as np.max or np.std
    if not np.isfinite(values).all():
        name = unit if model.labels is None else model.labels[unit]
        where = theta[~np.isfinite(values)][0]
        raise ValueError(
            f"g is not finite at {where}, a possible value for unit {name}."
        )
    return values


def at_quantiles(
    g: UnitFunction,
    distribution: Distribution,
    u: Array,
    model: TwoStageModel,
    unit: int,
) -> tuple[Array, Array]:
    """The quantiles ``u`` of one unit's distribution, and ``g`` at each.

    A float cannot hold a probability within 1e-16 of 1. Beyond that, ``g`` is continued
    as a straight line in the logit, which is exact for the logit and for ``log(1 - p)``.
    """
    theta = distribution.ppf(u)
    values = apply(g, theta, model, unit)
    if isinstance(distribution, Beta) and (beyond := distribution.overshoot(u)).any():
        last, next_to_last = apply(g, 1 - LAST_GAP * np.array([1, 2]), model, unit)
        if abs(last - next_to_last) > 1e-9 * abs(last):  # more than rounding
            values = values + beyond * (last - next_to_last) / np.log(2)
    return theta, values


def is_indicator(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def joint(model: TwoStageModel, lams: Array) -> tuple[Distribution, tuple[int, ...]]:
    """The units' distributions, and the shape of one unit's parameter."""
    distribution = model.distribution(lams)
    shape = distribution[:1].moments()[0].shape[2:]
    if shape != np.shape(model.conditional(lams[0])[0])[1:]:
        raise ValueError(
            "A function of a vector needs the components' joint distribution: give the "
            "model a `distribution` method."
        )
    return distribution, shape


class Expectations:
    """One unit's conditional mean and variance of ``g``, near the point ``anchor``.

    The values of the unit's parameter are fixed, and their weights follow the
    hyperparameters, as in Kass and Steffey's (4.2). The moments are then smooth functions
    even when ``g`` is an indicator. At the boundary the conditional distribution has
    no spread to reweight, so there the values move instead.
    """

    def __init__(
        self,
        model: TwoStageModel,
        g: UnitFunction,
        anchor: Array,
        unit: int,
        move: bool,
    ) -> None:
        self._at_quantiles = partial(at_quantiles, g, model=model, unit=unit)
        self._move = move
        distribution, shape = joint(model, anchor[None])
        if shape:
            self._u = even_points(shape[0], 16)
            self._log_weights = np.zeros(len(self._u))
        else:
            scores = np.linspace(-7, 7, 2**14)
            self._u = special.ndtr(scores)
            self._log_weights = -(scores**2) / 2
        own = distribution[0, unit]
        self._beyond = own.overshoot(self._u) if isinstance(own, Beta) else 0.0
        self._theta, self._values = self._at_quantiles(own, self._u)
        self.is_indicator = is_indicator(self._values)
        if not move:
            self._log_weights -= self._log_kernel(own)

    def _log_kernel(self, distribution: Distribution) -> Array:
        logs = distribution.log_kernel(self._theta)
        if isinstance(distribution, Beta):  # log(1 - theta) is lower by the overshoot
            logs -= (distribution.b - 1) * self._beyond
        return logs

    def __call__(self, distribution: Distribution) -> Array:
        """The mean and variance under the unit's ``distribution``."""
        if self._move:
            _, values = self._at_quantiles(distribution, self._u)
            weights = special.softmax(self._log_weights)
        else:
            values = self._values
            change = self._log_kernel(distribution)
            weights = special.softmax(self._log_weights + change)
            if weights.max() > 0.01:  # too far from the anchor for the values to serve
                return np.full(2, np.nan)
        mean = weights @ values
        return np.array([mean, weights @ (values - mean) ** 2])
