"""What the models for counts share: a regression, and one parameter for the spread."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from ...distributions import Distribution
from ...errors import listing, own_name
from ...inputs.design import Covariates
from ...inputs.rows import Rows
from ...numerics import Array
from ...numerics.derivatives import differences, stencil
from .built_in import BuiltInModel
from .declaration import ANY, Declaration, LogDensity, Names, Parameter, Ridge
from .protocol import path_through
from .reporting import Reporting
from .stacks import stacked

SLOPE_SD = 2.5  # of the default prior, for a standard deviation of a covariate
STEP = 1e-3  # for derivatives by differences
_FEW_UNITS = 100  # too few to repay a search for those that are alike
_NUMBERS_PER_UNIT = 30  # that an integral for one unit holds in memory
_ROUNDING = 1e-7  # a move of a standardised coordinate that is no move


class CountModel(BuiltInModel):
    """Counts ``y`` in samples of size ``n``, whose units vary about a regression.

    The coordinates are the coefficients of the standardised design, which give each
    unit's level ``eta`` on the link's scale, and then the log of the spread, ``s``.
    """

    _offset = 0.0  # the level at which the first coordinate is zero
    _scanned: tuple[float, float]  # the plausible range of s
    _sides: Array  # -1 for a count of none, 1 for a count of all, and otherwise 0
    _inverse_link: Callable[[Array], Array]

    def _set_up(
        self, rows: Rows, y: Array, n: Array, spread: str, start: dict[str, float]
    ) -> None:
        """``start`` has rough values of the level and of ``s``, under their names."""
        design = self._design = Covariates(rows)
        self._spread = own_name(spread, design.names)
        level, s = start.items()
        slopes = [(f"gamma[{j}]", 0.0) for j in range(1, len(design.names))]
        super().__init__(dict([level, *slopes, s]), rows.labels)
        self._y = y
        self._n = n
        self._x = design.matrix
        self.notes = rows.notes + design.notes
        self.numbers_per_point = _NUMBERS_PER_UNIT * len(y)
        with np.errstate(invalid="ignore"):  # a unit with no trials has no proportion
            self.raw = y / n
        if slopes:
            self.coefficients = tuple(design.names)
        # Units with the same data have the same likelihood, which is found once.
        table = pd.DataFrame(np.column_stack([y, n, design.original]))
        kinds = table.index
        if len(y) > _FEW_UNITS:
            kinds = table.groupby(list(table), sort=False).ngroup()
        _, first, copies = np.unique(kinds, return_index=True, return_counts=True)
        self._copies = copies.astype(float)
        self._distinct = self._x[first], y[first], n[first]

    def _declared(
        self, plain: dict[str, Parameter], spread: Parameter, **more: Any
    ) -> Declaration:
        """``plain`` has the parameters without covariates, with the centre first."""
        centre = next(iter(plain))
        parameters = plain
        if self.coefficients:
            intercept, *slopes = self.coefficients
            level_prior = f"{plain[centre].default_prior}, at the covariates' means"
            slope_prior = f"normal with SD {SLOPE_SD}, on standardised covariates"
            level = Parameter("location", ANY, level_prior, self._inverse_link)
            parameters = {intercept: level}
            parameters |= dict.fromkeys(slopes, Parameter("location", ANY, slope_prior))
        return Declaration(
            parameters | {self._spread: spread},
            size=len(self.start),
            locations=self._x.shape[1],
            centre=None if self.coefficients else centre,
            fallback=self._fallback,
            ridges=self._ridges,
            **more,
        )

    def _report(self) -> Reporting:
        return Reporting(
            population=self._population,
            own_interval=self._own_interval,
            sampling_sd=self._sampling_sd,
            fingerprints=self._fingerprints,
            of_units=self._of_units,
            terms=self._design.terms,
        )

    @abstractmethod
    def _own_interval(self, p: Array) -> Array: ...

    @abstractmethod
    def _sampling_sd(self, theta: Array) -> Array: ...

    @abstractmethod
    def _fingerprints(self) -> Any: ...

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
        x = self._distinct[0]
        copies = self._copies
        all_x = copies[:, None] * x
        hessian = np.empty((*lam.shape, lam.shape[1]))
        hessian[:, :-1, :-1] = (second[0][0][:, None] * x.T) @ all_x
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = second[0][1] @ all_x
        hessian[:, -1, -1] = second[1][1] @ copies
        gradient = np.column_stack([first[0] @ all_x, first[1] @ copies])
        return value @ copies, gradient, hessian

    def scan(self, lam: Array) -> list[Array]:
        return [path_through(lam, *self._scanned)]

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
        return self._location_prior(lam) + self._spread_prior(lam[:, -1])

    def _location_prior(self, lams: Array, named: Names = frozenset()) -> Array:
        """The default prior of the level and the slopes, given those that are named."""
        is_named = self._among(named)
        slopes = lams[:, 1:-1]
        if is_named[1:].any():  # Take out the directions that the named slopes fix.
            fixed = self._design.to_original[1:, 1:][is_named[1:]]
            slopes = slopes @ linalg.null_space(_unit_rows(fixed))
        normal = -(slopes**2).sum(axis=1) / (2 * SLOPE_SD**2)
        logistic = lams[:, 0] - 2 * np.logaddexp(0, lams[:, 0])
        return normal if is_named[0] else logistic + normal

    def _among(self, names: Names) -> Any:
        """For the level and each slope, whether it is one of these."""
        locations = self.declaration.with_role("location")
        return np.array([name in names for name in locations])

    def _fallback(self, named: Names) -> LogDensity | None:
        if self._way_out(self._among(named)) is None:
            return None
        return partial(self._location_prior, named=named)

    def _ridges(self, named: Names, flat: Names) -> Iterator[Ridge]:
        if flat and (way := self._way_out(~self._among(flat))) is not None:
            sizes = np.linalg.norm(self._design.to_original, axis=1)
            moves = np.abs(self._design.to_original @ way) > _ROUNDING * sizes
            names = np.array(self.declaration.with_role("location"))[moves]
            words = f"the coefficient of {listing(names.tolist())} goes to infinity"
            yield Ridge(words, None, 1.0)

    def unobserved(self, covariates: Any = None) -> Self:
        x, labels = self._design.at(covariates)
        none = np.zeros(len(x))
        standardised = x @ self._design.to_original
        return self._replaced(labels=labels, _x=standardised, _y=none, _n=none)

    def _of_units(self, units: Any) -> Self:
        return self._replaced(
            _x=self._x[units],
            _y=self._y[units],
            _n=self._n[units],
            numbers_per_point=_NUMBERS_PER_UNIT * len(units),
        )

    def _way_out(self, held: Any) -> Array | None:
        """A direction in which the likelihood never falls, with ``held`` coefficients.

        It pushes units with a count of none or all further out, and moves no other.
        """
        inner = self._x[(self._sides == 0) & (self._n > 0)]
        still = np.vstack([inner, _unit_rows(self._design.to_original[held])])
        if len(still) and np.linalg.matrix_rank(still) == len(held):
            return None  # The other units hold every coefficient in place.
        outwards = (self._sides[:, None] * self._x)[self._sides != 0]
        unseen = linalg.null_space(np.linalg.qr(np.vstack([still, outwards]), mode="r"))
        if unseen.size:  # Only units with no trials would move.
            return unseen[:, 0]
        way = optimize.linprog(
            -outwards.sum(axis=0),
            A_ub=-outwards,
            b_ub=np.zeros(len(outwards)),
            A_eq=still,
            b_eq=np.zeros(len(still)),
            bounds=(-1, 1),
        ).x
        return way if (outwards @ way > _ROUNDING).any() else None

    def _separation(self) -> str | None:
        """Why there is no maximum, if the covariates can fit some units perfectly."""
        if not self.coefficients:
            return None
        way = self._way_out(np.zeros(len(self.coefficients), dtype=bool))
        if way is None:
            return None
        assert self.labels is not None
        moved = self.labels[np.abs(self._x @ way) > _ROUNDING]
        return (
            f"The covariates single out unit {listing(moved)}, where the count is none "
            "or all, so maximum likelihood would make a coefficient infinite."
        )


def _unit_rows(matrix: Array) -> Array:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
