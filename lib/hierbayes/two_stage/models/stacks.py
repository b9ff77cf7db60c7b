"""Calling a model's method at many values of the hyperparameters at once."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ...numerics import Array
from ...numerics.machine import blocks

BLOCK = 1_000_000  # values of the hyperparameters times units, in memory at once


class Sized:
    """A model that says roughly how many numbers one point needs held in memory."""

    numbers_per_point = 1


def numbers_per_point(model: Any) -> int:
    return model.numbers_per_point if isinstance(model, Sized) else 1


def stacked(method: Callable[[Any, Array], Any]) -> Any:
    """For a method that takes ``lams``, one in each row, and returns a row for each.

    It can then be given a single ``lam`` too, or more rows than memory would hold.
    """

    @wraps(method)
    def either(self: Any, lam: Array) -> Any:
        lams = np.asarray(lam, dtype=float)
        if lams.ndim == 1:
            return _each_part(lambda x: x[0], method(self, lams[None]))
        rows = BLOCK // numbers_per_point(self)
        if len(lams) <= max(rows, 1):
            return method(self, lams)
        found = [method(self, lams[b]) for b in blocks(len(lams), rows)]
        return _each_part(lambda *parts: np.concatenate(parts), *found)

    either.is_stacked = True  # type: ignore[attr-defined]
    return either


def remembered(count: int) -> Callable[[Any], Any]:
    """For a dear method that is often given one of its last ``count`` arguments."""

    def decorate(method: Callable[[Any, Array], Any]) -> Any:
        @wraps(method)
        def recall(self: Any, lams: Array) -> Any:
            known = vars(self).setdefault("_memory", {}).setdefault(method.__name__, {})
            key = lams.shape, lams.tobytes()
            if (found := known.get(key)) is None:
                for oldest in list(known)[: max(len(known) + 1 - count, 0)]:
                    known.pop(oldest, None)
                found = known[key] = method(self, lams)
            return found

        return recall

    return decorate


def over(method: Callable[[Array], Any], lams: Array) -> Any:
    """``method`` at each row of ``lams``: in one call if it is `stacked`."""
    if getattr(method, "is_stacked", False):
        return method(lams)
    return _each_part(lambda *rows: np.array(rows, dtype=float), *map(method, lams))


def _each_part(combine: Callable[..., Any], *results: Any) -> Any:
    """Combine results, which may be dicts or tuples of arrays."""
    if isinstance(results[0], dict):
        return {name: combine(*(r[name] for r in results)) for name in results[0]}
    if isinstance(results[0], tuple):
        return tuple(combine(*parts) for parts in zip(*results, strict=True))
    return combine(*results)
