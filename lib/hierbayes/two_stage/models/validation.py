"""Errors that name the mistake, for a model that breaks the protocol."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ...distributions import Normal
from .built_in import BuiltInModel
from .protocol import TwoStageModel

_ATTRIBUTES: dict[str, Any] = {
    "raw": Collection | None,
    "components": Collection | None,
    "labels": Collection | None,
    "notes": Iterable,
    "obstacle": str | None,
    "boundaries": Mapping,
    "coefficients": Collection,
    "ranges": Mapping,
}
_ALWAYS_CALLED = "loglik", "conditional", "common", "derivatives", "scan"
_SOMETIMES_CALLED = (
    *("default_prior", "derived", "conditional_gradient", "distribution", "restricted"),
    *("common_sd", "unit_logliks", "unit_tails", "simulate", "unobserved"),
)


def check_model(model: Any) -> None:
    """Raise a ValueError that names the mistake, if ``model`` breaks the protocol."""
    if not isinstance(model, TwoStageModel):
        other = f"something else ({type(model).__name__})"
        kind = "a class" if isinstance(model, type) else other
        raise ValueError(
            f"This method needs a two-stage model built from data, and was given {kind}. "
            "A GibbsModel goes to hb.gibbs."
        )
    if not hasattr(model, "coordinates"):
        raise ValueError("The model's __init__ must call super().__init__(start).")
    if isinstance(model, BuiltInModel):
        return
    _check_names(model)
    if not hasattr(model.family or Normal, "matching"):
        raise ValueError("family must be Normal, Beta or Gamma from hb.distributions.")
    if np.ndim(model.loglik(model.start)):
        raise ValueError("loglik must return one number: sum it over the units.")
    mean, variance = model.conditional(model.start)
    if np.shape(mean) != np.shape(variance) or np.ndim(mean) not in (1, 2):
        raise ValueError(
            "conditional must return a mean and a variance for every unit, but their "
            f"shapes are {np.shape(mean)} and {np.shape(variance)}."
        )
    invalid = np.nonzero(~(np.asarray(variance) >= 0))[0]
    if len(invalid):
        name = invalid[0] if model.labels is None else model.labels[invalid[0]]
        raise ValueError(f"conditional gives no valid variance for unit {name}.")


def _check_names(model: TwoStageModel) -> None:
    """Name a helper of the user's that stands where the protocol has something else."""
    for name in (*_ALWAYS_CALLED, *_SOMETIMES_CALLED):
        expected = list(inspect.signature(getattr(TwoStageModel, name)).parameters)[1:]
        try:
            inspect.signature(getattr(model, name)).bind(*expected)
        except TypeError:
            clash = _clash(model, name, f"a method {name}({', '.join(expected)})")
            if name in _ALWAYS_CALLED:
                raise ValueError(clash) from None
            warnings.warn(clash, stacklevel=5)
    for name, kind in _ATTRIBUTES.items():
        if not isinstance(getattr(model, name), kind):
            raise ValueError(_clash(model, name, "an attribute of another kind"))


def _clash(model: TwoStageModel, name: str, meaning: str) -> str:
    return (
        f"{type(model).__name__}.{name} has a name that hb.TwoStageModel uses for "
        f"{meaning}. Rename yours, or see help(hb.TwoStageModel)."
    )
