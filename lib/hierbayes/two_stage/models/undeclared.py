"""A declaration for a user's own model, which need state no more than its likelihood.

The built-in models never come here. What a user's model leaves unsaid is read from its
`common`, and this is the only place where that is done.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ...numerics import Array
from ...numerics.derivatives import stacked_jacobian
from .declaration import (
    ANY,
    Declaration,
    LogDensity,
    Names,
    Parameter,
    determined,
)
from .protocol import TwoStageModel
from .stacks import over

_STEP = 1e-2  # for the slopes of parameters, which are nearly always constant
_NO_SLOPE = 1e-4  # as a share of the greatest


@dataclass(frozen=True)
class InferredDeclaration(Declaration):
    """The last coordinate is the spread, and so is each parameter that moves with it."""

    model: Any = None
    lists_all_tails = False

    def coordinates_behind(self, names: Names) -> list[int]:
        slopes = _slopes_near_start(self.model, names)
        if np.linalg.matrix_rank(slopes[0], 10 * _NO_SLOPE) < len(names):
            raise determined(names)
        moves_one = np.abs(slopes).max(axis=(0, 2)) > _NO_SLOPE
        return (np.flatnonzero(moves_one) - self.size).tolist()


@np.errstate(all="ignore")
def infer_declaration(model: TwoStageModel) -> Declaration:
    moved = model.start.copy()
    moved[-1] += 1
    before = model.common(model.start)
    after = model.common(moved)
    parameters = {}
    for name in before:
        if model.coefficients:
            is_spread = name not in model.coefficients
        else:
            is_spread = before[name] != after[name]
        parameters[name] = Parameter(
            "spread" if is_spread else "location",
            model.ranges.get(name, ANY),
            "the model's default_prior",
            to_unit=np.positive,
            flat="flat in the model's coordinates",
        )
    return InferredDeclaration(
        parameters,
        size=len(moved),
        locations=len(moved) - 1,
        jacobian=partial(_jacobian, model),
        model=model,
    )


def _slopes(model: TwoStageModel, names: Names, lams: Array) -> Array:
    """How named parameters change, each on its scale: (row, coordinate, parameter)."""

    def on_their_scales(lams: Array) -> Array:
        common = over(model.common, lams)
        columns = []
        for name in sorted(names):
            if name in common:
                parameter = Parameter("location", model.ranges.get(name, ANY))
                columns.append(parameter.unbounded(common[name])[0])
            else:
                columns.append(np.log(model.derived(common)[name]))
        return np.transpose(columns)

    return stacked_jacobian(on_their_scales, lams, np.eye(lams.shape[1]), _STEP)


def _slopes_near_start(model: TwoStageModel, names: Names) -> Array:
    """Those at the start and a step along each axis, each scaled to a greatest of 1."""
    nearby = np.vstack([model.start, model.start + np.eye(len(model.start))])
    slopes = _slopes(model, names, nearby)
    return slopes / (np.abs(slopes[0]).max(axis=0) + np.finfo(float).tiny)


def _jacobian(model: TwoStageModel, names: Names) -> LogDensity | None:
    """Each named parameter takes the place of the coordinate that moves it most."""
    slopes = _slopes_near_start(model, names)
    replaced = linalg.qr(slopes[0].T, pivoting=True)[2][: len(names)]
    if np.ptp(np.linalg.slogdet(slopes[:, replaced])[1]) < _NO_SLOPE:
        return None
    return partial(_log_determinant, model, names, replaced)


def _log_determinant(
    model: TwoStageModel, names: Names, replaced: Array, lams: Array
) -> Array:
    return np.linalg.slogdet(_slopes(model, names, lams)[:, replaced])[1]
