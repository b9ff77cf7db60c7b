"""A mixed model's predictions at new rows, as the units of another model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...distributions import Normal
from ...numerics import Array
from .built_in import BuiltInModel
from .declaration import Declaration
from .reporting import Reporting

if TYPE_CHECKING:
    from .mixed_model import MixedModel


class NewRows(BuiltInModel):
    """Stands in for a `MixedModel`, with the mean response at some rows as its units."""

    family = Normal

    def __init__(self, model: MixedModel, rows: Any) -> None:
        self._x, self._z, codes, labels = model.reporting.measurements.at(rows)
        super().__init__(dict(zip(model.coordinates, model.start, strict=True)), labels)
        groups, self._group = np.unique(codes, return_inverse=True)
        self._model = model.only_groups(groups)
        self._new_group = codes < 0

    def _declare(self) -> Declaration:
        return self._model.declaration

    def _report(self) -> Reporting:
        return Reporting(new_group=self._new_group)

    def loglik(self, lam: Array) -> float:
        return 0.0  # New rows have no data.

    def distribution_given(self, lams: Array, covariances: Array | None) -> Normal:
        model = self._model
        x = self._x
        z = self._z
        effects, slopes, spread = (a[:, self._group] for a in model.effects_at(lams))
        mean = model.beta_at(lams) @ x.T + (effects * z).sum(axis=2)
        variance = np.einsum("na,mnab,nb->mn", z, spread, z)
        if covariances is not None:
            moves = x @ model.to_beta + np.einsum("na,mnaj->mnj", z, slopes)
            variance += (moves @ covariances * moves).sum(axis=2)
        return Normal.matching(mean, variance)

    def distribution(self, lams: Array) -> Normal:
        return self.distribution_given(lams, None)
