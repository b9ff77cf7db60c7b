"""What the models for counts share: a regression, and one parameter for the spread."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize

from ...distributions import Distribution
from ...errors import listing
from ...inputs.design import Covariates
from ...inputs.rows import Rows
from ...numerics import Array
from ...numerics.derivatives import differences, stencil
from .protocol import ANY, POSITIVE, StackedModel, path_through
from .stacks import stacked

SLOPE_SD = 2.5  # of the default prior, for a standard deviation of a covariate
STEP = 1e-3  # for derivatives by differences
_FEW_UNITS = 100  # too few to repay a search for those that are alike


class CountModel(StackedModel):
    """Counts ``y`` in samples of size ``n``, whose units vary about a regression.

    The coordinates are the coefficients of the standardised design, which give each
    unit's level ``eta`` on the link's scale, and then the log of the spread, ``s``.
    """

    _offset = 0.0  # the level at which the first coordinate is zero
    _scanned: tuple[float, float]  # the plausible range of s

    def _set_up(
        self, rows: Rows, y: Array, n: Array, spread: str, start: dict[str, float]
    ) -> None:
        """``start`` has rough values of the level and of ``s``, under their names."""
        design = self._design = Covariates(rows, reserved=[spread])
        level, s = start.items()
        slopes = [(f"gamma[{j}]", 0.0) for j in range(1, len(design.names))]
        super().__init__(dict([level, *slopes, s]), rows.labels)
        self._y, self._n, self._x = y, n, design.matrix
        self.notes, self.terms = rows.notes + design.notes, design.terms
        self.size = 30 * len(y)
        with np.errstate(invalid="ignore"):  # a unit with no trials has no proportion
            self.raw = y / n
        if slopes:
            self.coefficients = tuple(design.names)
            self.ranges = dict.fromkeys(design.names, ANY) | {spread: POSITIVE}
        # Units with the same data have the same likelihood, which is found once.
        table = pd.DataFrame(np.column_stack([y, n, design.original]))
        kinds = table.index
        if len(y) > _FEW_UNITS:
            kinds = table.groupby(list(table), sort=False).ngroup()
        _, first, copies = np.unique(kinds, return_index=True, return_counts=True)
        self._copies = copies.astype(float)
        self._distinct = self._x[first], y[first], n[first]

    @abstractmethod
    def _terms(self, eta: Array, s: Array, y: Array, n: Array) -> Array:
        """The log probability of ``y``, with the unit's parameter integrated out."""

    @abstractmethod
    def _given(self, eta: Array, s: Array, y: Array, n: Array) -> Distribution:
        """The distribution of the unit's parameter, given its count."""

    @abstractmethod
    def _at_most(self, eta: Array, s: Array) -> Array:
        """The probability of a count no larger than each unit's own."""

    @abstractmethod
    def _spread_prior(self, s: Array) -> Array:
        """The default prior's log density for ``s``."""

    def _levels(self, lams: Array) -> tuple[Array, Array]:
        return lams[:, :-1] @ self._x.T, lams[:, -1:]

    def _arguments(self, lams: Array) -> tuple[Array, Array, Array, Array]:
        """Those of `_terms`, for the distinct units. Without covariates, one ``eta``."""
        x, y, n = self._distinct
        eta = lams[:, :-1] @ (x if self.coefficients else x[:1]).T
        return eta, lams[:, -1:], y, n

    @stacked
    def loglik(self, lam: Array) -> Array:
        return self._terms(*self._arguments(lam)) @ self._copies

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        return self._terms(*self._levels(lam), self._y, self._n)

    @stacked
    def unit_tails(self, lam: Array) -> Array:
        below = self._at_most(*self._levels(lam)) - np.exp(self.unit_logliks(lam)) / 2
        return np.clip(below, 0, 1)

    def _unit_derivatives(self, eta: Array, s: Array, y: Array, n: Array) -> tuple:
        """`_terms`, with its gradient and Hessian in ``(eta, s)`` on the first axes."""
        moves = stencil(np.zeros(2), np.eye(2), STEP).T[..., None, None]
        with np.errstate(invalid="ignore"):
            values = self._terms(eta + moves[0], s + moves[1], y, n)
            return differences(values, 2, STEP)

    @stacked
    def derivatives(self, lam: Array) -> tuple[Array, Array, Array]:
        """By the chain rule, so that more covariates cost no more evaluations."""
        value, first, second = self._unit_derivatives(*self._arguments(lam))
        x, copies = self._distinct[0], self._copies
        all_x = copies[:, None] * x
        hessian = np.empty((*lam.shape, lam.shape[1]))
        hessian[:, :-1, :-1] = (second[0][0][:, None] * x.T) @ all_x
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = second[0][1] @ all_x
        hessian[:, -1, -1] = second[1][1] @ copies
        gradient = np.column_stack([first[0] @ all_x, first[1] @ copies])
        return value @ copies, gradient, hessian

    def scan(self, lam: Array) -> list[Array]:
        return [path_through(lam, -1, *self._scanned)]

    def distribution(self, lams: Array) -> Distribution:
        return self._given(*np.broadcast_arrays(*self._levels(lams), self._y, self._n))

    def _population(self, lams: Array) -> Distribution:
        return self._given(*np.broadcast_arrays(*self._levels(lams), 0.0, 0.0))

    def _coefficients(self, lams: Array) -> dict[str, Array]:
        beta = lams[:, :-1] @ self._design.to_original.T
        beta[:, 0] += self._offset
        return dict(zip(self.coefficients, beta.T, strict=True))

    @stacked
    def default_prior(self, lam: Array) -> Array:
        logistic = lam[:, 0] - 2 * np.logaddexp(0, lam[:, 0])
        slopes = -(lam[:, 1:-1] ** 2).sum(axis=1) / (2 * SLOPE_SD**2)
        return logistic + slopes + self._spread_prior(lam[:, -1])

    def unobserved(self, covariates: Any = None) -> Self:
        new = copy.copy(self)
        x, new.labels = self._design.at(covariates)
        new._x = x @ self._design.to_original
        new._y = new._n = np.zeros(len(x))
        return new

    def _separation(self, side: Array) -> str | None:
        """Why there is no maximum, if the covariates can fit some units perfectly.

        ``side`` is -1 for a count of none, 1 for a count of all, and otherwise 0.
        """
        inner, ends = self._x[(side == 0) & (self._n > 0)], np.flatnonzero(side)
        width = self._x.shape[1]
        if width == 1 or not len(ends):
            return None
        if len(inner) and np.linalg.matrix_rank(inner) == width:
            return None  # The other units hold every coefficient in place.
        # Look for a direction that pushes some end units outwards and moves no other.
        out = side[ends, None] * self._x[ends]
        none_inwards = -out, np.zeros(len(out))
        others_still = inner, np.zeros(len(inner))
        best = optimize.linprog(-out.sum(axis=0), *none_inwards, *others_still, (-1, 1))
        if not (pushed := out @ best.x > 1e-7).any():
            return None
        assert self.labels is not None
        return (
            f"The covariates single out unit {listing(self.labels[ends[pushed]])}, where "
            "the count is none or all, so maximum likelihood would make a coefficient "
            "infinite."
        )
