"""Draws in the form that ArviZ takes, which is stricter about names than we are."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import joined
from ..numerics import Array

_RESERVED = ("chain", "draw", "sample")


def inference_data(draws: Mapping[str, Array], axes: Mapping[str, list]) -> Any:
    """The parameters that hold any numbers, with each axis and label named once."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
    values: dict[str, Array] = {}
    coords: dict[str, list] = {}
    dims: dict[str, list[str]] = {}
    for name, x in draws.items():
        if not x.size:
            continue
        variable = name.replace("/", "_")
        if variable != name or name in _RESERVED:
            variable = _unused(variable, {*_RESERVED, *draws, *values, *coords})
        values[variable] = np.array(x.swapaxes(0, 1) if x.shape[1] == 1 else x)
        dims[variable] = []
        for j, axis in enumerate(axes[name]):
            labels = _distinct(axis)
            title = str(getattr(axis, "name", None) or "").replace("/", "_")
            # Parameters share an axis that has the same title and the same labels.
            taken = {*_RESERVED, *draws, *values, *dims[variable]}
            taken |= {other for other in coords if coords[other] != labels}
            if not title or title in taken:
                title = _unused(f"{variable}_{j}", taken)
            coords[title] = labels
            dims[variable].append(title)
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=values, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": values}, coords=coords, dims=dims)


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _distinct(axis: Any) -> list:
    """The labels, as text with a count after each repeat if any are repeated."""
    labels = [joined(label) if isinstance(label, tuple) else label for label in axis]
    if pd.Index(labels).is_unique:
        return labels
    seen: Counter[str] = Counter()
    for i, label in enumerate(map(str, labels)):
        seen[label] += 1
        labels[i] = label if seen[label] == 1 else f"{label} ({seen[label]})"
    return _distinct(labels)
