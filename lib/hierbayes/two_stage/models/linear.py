"""What the normal linear models share: a likelihood quadratic in the coefficients."""

import copy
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
from .protocol import ANY, StackedModel
from .stacks import over, remembered, stacked

_SINGULAR = 25.0  # a change in a log determinant that only a lost rank can bring


@kernel
def _least_squares(grams: Array) -> tuple[Array, Array]:
    """Eliminate the coefficients from each ``[X y]' inv(V) [X y]``, by Gauss-Jordan.

    That leaves their covariance in the top left, their estimates in the last column
    and the residual sum of squares in the corner. Also returns ``log det X' inv(V) X``.
    """
    swept, log_det, width = grams.copy(), np.empty(len(grams)), grams.shape[1]
    for m in range(len(grams)):
        log_det[m] = eliminate(swept[m], width - 1, width)
    return swept, log_det


def _to_residuals(gammas: Array) -> Array:
    """The vectors ``v`` for which ``[X y] v`` are the residuals."""
    return np.concatenate([-gammas, np.ones((len(gammas), 1))], axis=1)


class LinearModel(StackedModel):
    """A model in which ``y ~ N(X beta, V)`` once the units are integrated out.

    The coordinates are ``gamma``, the coefficients of the standardised residuals on
    the standardised design, followed by ``zeta``, which sets ``V``. The private methods
    take a row for each value of these.
    """

    family = Normal
    scan_is_profiled = True

    def _standardise(self, design: Design, fitted: Array, scale: float, n: int) -> None:
        """Record that the working response is ``(y - design @ fitted) / scale``."""
        self.coefficients = tuple(design.names)
        self.ranges = dict.fromkeys(design.names, ANY)
        self._p, self._scale = len(design.names), scale
        self._origin = design.to_original @ fitted
        self._to_beta = scale * design.to_original
        self._per_row = -np.log(np.sqrt(2 * np.pi) * scale)
        self._constant = n * self._per_row

    @abstractmethod
    def _grams(self, zetas: Array) -> tuple[Array, Array]:
        """``log det V``, and ``S = W' inv(V) W`` for ``W = [X y]``."""

    @abstractmethod
    def _unit_grams(self, zetas: Array) -> tuple[Array, Array]:
        """Each unit's log density at a residual of zero, and its share of ``S``."""

    @abstractmethod
    def _slopes(self, zetas: Array, omegas: Array) -> Array:
        """The gradient in ``zeta`` of ``-(log det V + trace(S omega)) / 2``."""

    @abstractmethod
    def _variances(self, zetas: Array) -> dict[str, Array]:
        """The variance parameters in the data's units."""

    @abstractmethod
    def _distribution(self, lams: Array, covariances: Array | None) -> Distribution:
        """`distribution`, with coefficients that are normal with these covariances."""

    @abstractmethod
    def _zeta_paths(self, zeta: Array) -> Iterable[Array]:
        """`scan`, without the coefficients."""

    def _tails(self, lams: Array, covariances: Array | None) -> Array:
        return np.full((len(lams), len(self.labels)), np.nan)  # type: ignore[arg-type]

    @stacked
    def loglik(self, lam: Array) -> Array:
        log_det, gram = self._grams(lam[:, self._p :])
        v = _to_residuals(lam[:, : self._p])
        return self._constant - (log_det + np.einsum("ma,mab,mb->m", v, gram, v)) / 2

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        height, grams = self._unit_grams(lam[:, self._p :])
        v = _to_residuals(lam[:, : self._p])
        return height - np.einsum("ma,miab,mb->mi", v, grams, v) / 2

    @stacked
    def unit_tails(self, lam: Array) -> Array:
        return self._tails(lam, None)

    def distribution(self, lams: Array) -> Distribution:
        return self._distribution(lams, None)

    def _beta(self, lams: Array) -> Array:
        """The coefficients in the data's units."""
        return self._origin + lams[:, : self._p] @ self._to_beta.T

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        named = dict(zip(self.coefficients, self._beta(lam).T, strict=True))
        return named | self._variances(lam[:, self._p :])

    @stacked
    def _score(self, lams: Array) -> Array:
        zetas, v = lams[:, self._p :], _to_residuals(lams[:, : self._p])
        by_gamma = (self._grams(zetas)[1][:, :-1] @ v[..., None])[..., 0]
        return np.hstack([by_gamma, self._slopes(zetas, v[:, None] * v[..., None])])

    @stacked
    def derivatives(self, lam: Array) -> tuple[Array, Array, Array]:
        p, size = self._p, lam.shape[1]
        hessian = np.empty((len(lam), size, size))
        hessian[:, :p, :p] = -self._grams(lam[:, p:])[1][:, :-1, :-1]
        value, gradient = over(self.loglik, lam), self._score(lam)
        hessian[:, p:] = stacked_jacobian(self._score, lam, np.eye(size)[p:])
        hessian[:, :p, p:] = hessian[:, p:, :p].mT
        return value, gradient, (hessian + hessian.mT) / 2

    @stacked
    @remembered(1)
    def _profile(self, zetas: Array) -> tuple[Array, Array, Array, Array]:
        """Generalised least squares.

        Returns the best ``lam``, the coefficients' covariance, the residual sum of
        squares, and the log determinants of ``V`` and of the information, added.
        """
        log_det, grams = self._grams(zetas)
        swept, log_information = _least_squares(grams)
        lams = np.hstack([swept[:, :-1, -1], zetas])
        return lams, swept[:, :-1, :-1], swept[:, -1, -1], log_det + log_information

    def scan(self, lam: Array) -> Iterable[Array]:
        return (self._profile(path)[0] for path in self._zeta_paths(lam[self._p :]))

    def restricted(self) -> "Restricted":
        return Restricted(self)


class Restricted(StackedModel):
    """A linear model with the coefficients integrated out: the REML likelihood."""

    family = Normal
    scan_is_profiled = True

    def __init__(self, full: LinearModel) -> None:
        p = self._p = full._p
        start = dict(zip(full.coordinates[p:], full.start[p:], strict=True))
        super().__init__(start, full.labels)
        self._full = full
        self._units: Any = full
        self.raw, self.components, self.size = full.raw, full.components, full.size
        self.notes, self.boundaries = full.notes, dict(full.boundaries)
        self.spreads, self.ranges = full.spreads, full.ranges
        self._constant = full._constant + p / 2 * np.log(2 * np.pi)
        self._constant += np.linalg.slogdet(full._to_beta)[1]

    @stacked
    def loglik(self, lam: Array) -> Array:
        _, _, squares, log_dets = self._full._profile(lam)
        return self._constant - (squares + log_dets) / 2

    @stacked
    def unit_logliks(self, lam: Array) -> Array:
        """Each unit's log density given the others: `loglik` with it, less without."""
        height, grams = self._full._unit_grams(lam)
        total = grams.sum(axis=1)
        swept, log_det = _least_squares(total)
        others = (total[:, None] - grams).reshape(-1, *total.shape[1:])
        rest, rest_log_det = _least_squares(others)
        squares = swept[:, -1:, -1] - rest[:, -1, -1].reshape(height.shape)
        information = log_det[:, None] - rest_log_det.reshape(height.shape)
        log_density = height - (squares + information) / 2
        return np.where(information < _SINGULAR, log_density, np.nan)

    @stacked
    def unit_tails(self, lam: Array) -> Array:
        return self._full._tails(*self._full._profile(lam)[:2])

    @stacked
    def _score(self, zetas: Array) -> Array:
        lams, covariances, _, _ = self._full._profile(zetas)
        v = _to_residuals(lams[:, : self._p])
        omegas = v[:, None] * v[..., None]
        omegas[:, :-1, :-1] += covariances
        return self._full._slopes(zetas, omegas)

    @stacked
    def derivatives(self, lam: Array) -> tuple[Array, Array, Array]:
        value, gradient = self.loglik(lam), self._score(lam)
        hessian = stacked_jacobian(self._score, lam, np.eye(lam.shape[1]))
        return value, gradient, (hessian + hessian.mT) / 2

    def scan(self, lam: Array) -> Iterable[Array]:
        return self._full._zeta_paths(lam)

    def conditional_gradient(self, lam: Array) -> Array:
        """Kass and Steffey's (4.5): (4.4), plus (4.3) as the coefficients move."""
        profile = self._full._profile
        moves = stacked_jacobian(lambda z: profile(z)[0], lam[None], np.eye(len(lam)))
        slopes = self._units.conditional_gradient(profile(lam)[0])
        return np.tensordot(moves[0], slopes, 1)

    def distribution(self, lams: Array) -> Distribution:
        return self._units._distribution(*self._full._profile(lams)[:2])

    @stacked
    def common(self, lam: Array) -> dict[str, Array]:
        return over(self._full.common, self._full._profile(lam)[0])

    def _beta_covariance(self, lam: Array) -> Array:
        return self._full._to_beta @ self._full._profile(lam)[1] @ self._full._to_beta.T

    @stacked
    def common_sd(self, lam: Array) -> dict[str, Array]:
        sds = np.sqrt(np.diagonal(self._beta_covariance(lam), axis1=1, axis2=2))
        return dict(zip(self._full.coefficients, sds.T, strict=True))

    @stacked
    def default_prior(self, lam: Array) -> Array:
        any_coefficients = np.zeros((len(lam), self._p))
        return over(self._full.default_prior, np.hstack([any_coefficients, lam]))

    def unobserved(self, covariates: Any = None) -> "Restricted":
        new = copy.copy(self)
        new._units = units = self._full.unobserved(covariates)
        new.labels, new.components = units.labels, units.components
        new._new_group = units._new_group
        return new

    def _completed(self, rng: Any, lams: Array) -> tuple[LinearModel, Array]:
        best, covariances, _, _ = self._full._profile(lams)
        best = best.copy()
        if rng is not None:  # Without a generator, they take their best values.
            noise = rng.standard_normal((len(lams), self._p, 1))
            best[:, : self._p] += (np.linalg.cholesky(covariances) @ noise)[..., 0]
        return self._full, best
