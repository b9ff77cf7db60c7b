"""What the normal linear models share: a likelihood quadratic in the coefficients."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...distributions import Distribution, Normal
from ...inputs.design import Design
from ...numerics import Array
from ...numerics.compiled import kernel
from ...numerics.derivatives import stacked_jacobian
from ...numerics.small_matrices import eliminate
from .built_in import BuiltInModel
from .declaration import Declaration
from .reporting import Reporting
from .stacks import over, remembered, stacked

_SINGULAR = 25.0  # a change in a log determinant that only a lost rank can bring


@kernel
def _sweep_out(grams: Array) -> tuple[Array, Array]:
    """Eliminate the coefficients from each ``[X y]' inv(V) [X y]``, by Gauss-Jordan.

    That leaves their covariance in the top left, their estimates in the last column
    and the residual sum of squares in the corner. Also returns ``log det X' inv(V) X``.
    """
    swept = grams.copy()
    log_det = np.empty(len(grams))
    width = grams.shape[1]
    for m in range(len(grams)):
        log_det[m] = eliminate(swept[m], width - 1, width)
    return swept, log_det


def _to_residuals(gammas: Array) -> Array:
    """The vectors ``v`` for which ``[X y] v`` are the residuals."""
    return np.concatenate([-gammas, np.ones((len(gammas), 1))], axis=1)


class LinearModel(BuiltInModel):
    """A model in which ``y ~ N(X beta, V)`` once the units are integrated out.

    The coordinates are ``gamma``, the coefficients of the standardised residuals on
    the standardised design, followed by ``zeta``, which sets ``V``. Methods that take
    ``lams`` or ``zetas`` take a row for each value of these.
    """

    family = Normal

    def _standardise(self, design: Design, fitted: Array, scale: float, n: int) -> None:
        """Record that the working response is ``(y - design @ fitted) / scale``."""
        self.coefficients = tuple(design.names)
        self._p = len(design.names)
        self._scale = scale
        self._origin = design.to_original @ fitted
        self.to_beta = scale * design.to_original  # the change in beta, for gamma's
        self._per_row = -np.log(np.sqrt(2 * np.pi) * scale)
        self.log_constant = n * self._per_row

    @abstractmethod
    def _grams(self, zetas: Array) -> tuple[Array, Array]:
        """``log det V``, and ``S = W' inv(V) W`` for ``W = [X y]``."""

    @abstractmethod
    def unit_grams(self, zetas: Array) -> tuple[Array, Array]:
        """Each unit's log density at a residual of zero, and its share of ``S``."""

    @abstractmethod
    def zeta_gradient(self, zetas: Array, omegas: Array) -> Array:
        """The gradient in ``zeta`` of ``-(log det V + trace(S omega)) / 2``."""

    @abstractmethod
    def _variances(self, zetas: Array) -> dict[str, Array]:
        """The variance parameters in the data's units."""

    @abstractmethod
    def distribution_given(
        self, lams: Array, covariances: Array | None
    ) -> Distribution:
        """`distribution`, with coefficients that are normal with these covariances."""

    @abstractmethod
    def zeta_paths(self, zeta: Array) -> Iterable[Array]:
        """`scan`, without the coefficients."""

    def tails_given(self, lams: Array, covariances: Array | None) -> Array:
        """`unit_tails`, likewise."""
        return np.full((len(lams), len(self.labels)), np.nan)  # type: ignore[arg-type]

    @stacked
    def loglik(self, lam: Array) -> Array:
        log_det, gram = self._grams(lam[:, self._p :])
        v = _to_residuals(lam[:, : self._p])
        squares = np.einsum("ma,mab,mb->m", v, gram, v)
        return self.log_constant - (log_det + squares) / 2

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        height, grams = self.unit_grams(lam[:, self._p :])
        v = _to_residuals(lam[:, : self._p])
        return height - np.einsum("ma,miab,mb->mi", v, grams, v) / 2

    @stacked
    def unit_tails(self, lam: Array) -> Array:
        return self.tails_given(lam, None)

    def distribution(self, lams: Array) -> Distribution:
        return self.distribution_given(lams, None)

    def beta_at(self, lams: Array) -> Array:
        """The coefficients in the data's units."""
        return self._origin + lams[:, : self._p] @ self.to_beta.T

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        named = dict(zip(self.coefficients, self.beta_at(lam).T, strict=True))
        return named | self._variances(lam[:, self._p :])

    @stacked
    def _score(self, lams: Array) -> Array:
        zetas = lams[:, self._p :]
        v = _to_residuals(lams[:, : self._p])
        by_gamma = (self._grams(zetas)[1][:, :-1] @ v[..., None])[..., 0]
        return np.hstack(
            [by_gamma, self.zeta_gradient(zetas, v[:, None] * v[..., None])]
        )

    @stacked
    def derivatives(self, lam: Array) -> tuple[Array, Array, Array]:
        p = self._p
        size = lam.shape[1]
        hessian = np.empty((len(lam), size, size))
        hessian[:, :p, :p] = -self._grams(lam[:, p:])[1][:, :-1, :-1]
        value = over(self.loglik, lam)
        gradient = self._score(lam)
        hessian[:, p:] = stacked_jacobian(self._score, lam, np.eye(size)[p:])
        hessian[:, :p, p:] = hessian[:, p:, :p].mT
        return value, gradient, (hessian + hessian.mT) / 2

    @stacked
    @remembered(1)
    def least_squares(self, zetas: Array) -> tuple[Array, Array, Array, Array]:
        """Generalised least squares.

        Returns the best ``lam``, the coefficients' covariance, the residual sum of
        squares, and the log determinants of ``V`` and of the information, added.
        """
        log_det, grams = self._grams(zetas)
        swept, log_information = _sweep_out(grams)
        lams = np.hstack([swept[:, :-1, -1], zetas])
        return lams, swept[:, :-1, :-1], swept[:, -1, -1], log_det + log_information

    def scan(self, lam: Array) -> Iterable[Array]:
        return (self.least_squares(path)[0] for path in self.zeta_paths(lam[self._p :]))

    def restricted(self) -> "Restricted":
        return Restricted(self)


class Restricted(BuiltInModel):
    """A linear model with the coefficients integrated out: the REML likelihood."""

    family = Normal

    def __init__(self, full: LinearModel, units: Any = None) -> None:
        """``units`` is the model whose units are estimated, if that is not ``full``."""
        self._full = full
        self._units = full if units is None else units
        self._p = p = len(full.coefficients)
        start = dict(zip(full.coordinates[p:], full.start[p:], strict=True))
        super().__init__(start, self._units.labels)
        self.components = self._units.components
        self.raw = full.raw
        self.notes = full.notes
        self.boundaries = dict(full.boundaries)
        self.numbers_per_point = full.numbers_per_point
        self._constant = full.log_constant + p / 2 * np.log(2 * np.pi)
        self._constant += np.linalg.slogdet(full.to_beta)[1]

    def _declare(self) -> Declaration:
        size = len(self.start)
        return dataclasses.replace(self._full.declaration, size=size, locations=0)

    def _report(self) -> Reporting:
        return Reporting(
            new_group=self._units.reporting.new_group,
            completed=self._completed,
            coefficient_covariance=self._beta_covariance,
        )

    @stacked
    def loglik(self, lam: Array) -> Array:
        _, _, squares, log_dets = self._full.least_squares(lam)
        return self._constant - (squares + log_dets) / 2

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        """Each unit's log density given the others: `loglik` with it, less without."""
        height, grams = self._full.unit_grams(lam)
        total = grams.sum(axis=1)
        swept, log_det = _sweep_out(total)
        others = (total[:, None] - grams).reshape(-1, *total.shape[1:])
        rest, rest_log_det = _sweep_out(others)
        squares = swept[:, -1:, -1] - rest[:, -1, -1].reshape(height.shape)
        information = log_det[:, None] - rest_log_det.reshape(height.shape)
        log_density = height - (squares + information) / 2
        return np.where(information < _SINGULAR, log_density, np.nan)

    @stacked
    def unit_tails(self, lam: Array) -> Array:
        return self._full.tails_given(*self._full.least_squares(lam)[:2])

    @stacked
    def _score(self, zetas: Array) -> Array:
        lams, covariances, _, _ = self._full.least_squares(zetas)
        v = _to_residuals(lams[:, : self._p])
        omegas = v[:, None] * v[..., None]
        omegas[:, :-1, :-1] += covariances
        return self._full.zeta_gradient(zetas, omegas)

    @stacked
    def derivatives(self, lam: Array) -> tuple[Array, Array, Array]:
        value = self.loglik(lam)
        gradient = self._score(lam)
        hessian = stacked_jacobian(self._score, lam, np.eye(lam.shape[1]))
        return value, gradient, (hessian + hessian.mT) / 2

    def scan(self, lam: Array) -> Iterable[Array]:
        return self._full.zeta_paths(lam)

    def conditional_gradient(self, lam: Array) -> Array:
        """Kass and Steffey's (4.5): (4.4), plus (4.3) as the coefficients move."""
        profile = self._full.least_squares
        moves = stacked_jacobian(lambda z: profile(z)[0], lam[None], np.eye(len(lam)))
        slopes = self._units.conditional_gradient(profile(lam)[0])
        return np.tensordot(moves[0], slopes, 1)

    def distribution(self, lams: Array) -> Distribution:
        return self._units.distribution_given(*self._full.least_squares(lams)[:2])

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        return over(self._full.common, self._full.least_squares(lam)[0])

    def _beta_covariance(self, lam: Array) -> Array:
        return (
            self._full.to_beta @ self._full.least_squares(lam)[1] @ self._full.to_beta.T
        )

    @stacked
    def common_sd(self, lam: Array) -> dict[str, Array]:
        sds = np.sqrt(np.diagonal(self._beta_covariance(lam), axis1=1, axis2=2))
        return dict(zip(self._full.coefficients, sds.T, strict=True))

    @stacked
    def default_prior(self, lam: Array) -> Array:
        any_coefficients = np.zeros((len(lam), self._p))
        return over(self._full.default_prior, np.hstack([any_coefficients, lam]))

    def unobserved(self, covariates: Any = None) -> "Restricted":
        return Restricted(self._full, self._full.unobserved(covariates))

    def _completed(self, rng: Any, lams: Array) -> Array:
        best, covariances, _, _ = self._full.least_squares(lams)
        best = best.copy()
        if rng is not None:  # Without a generator, they take their best values.
            noise = rng.standard_normal((len(lams), self._p, 1))
            best[:, : self._p] += (np.linalg.cholesky(covariances) @ noise)[..., 0]
        return best
