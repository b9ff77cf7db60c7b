"""The linear mixed model for repeated measurements on each unit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...distributions import MultiNormal
from ...errors import listing
from ...inputs.rows import Missing
from ...numerics import Array
from .declaration import Declaration, LogDensity, Names, Parameter, Ridge
from .linear import LinearModel
from .mixed_algebra import crossed, error_size, split, whiten
from .mixed_data import MixedData
from .mixed_new_rows import NewRows
from .mixed_priors import MatrixPrior, VarianceNames, log_jacobian
from .protocol import TwoStageModel
from .reporting import Reporting, fingerprint
from .stacks import remembered, stacked

_SCANNED = np.arange(-4.5, 4.6, 1.5)  # changes in the log of a spread
_REMEMBERED = 40  # totals: enough to span a scan, and to outlast one
_LARGE = np.array([8.0, 10.0])  # logs of spreads that swamp the error, but not rounding
_SINGULAR = (
    "The covariance matrix of the random effects is singular: a variance is estimated "
    "as zero, or a correlation as plus or minus one. The data show no variation "
    "between groups in some direction, so they are pooled completely in it."
)


class MixedModel(LinearModel):
    """``y[i] = X[i] beta + Z[i] b[i] + error``, with ``b[i] ~ N(0, Sigma)``.

    This is Kass and Steffey's Example 4, with independent errors of variance
    ``sigma2``. ``fit.units`` has a row for each group and random term. ``fit.common``
    holds the fixed coefficients under their formula names, ``var[a]`` and
    ``cov[a, b]`` for the elements of ``Sigma``, and ``sigma2``.

    The coordinates are the coefficients, ``log(sigma)``, and the Cholesky factor of
    ``Sigma / sigma2`` for centred and orthogonalised random terms, with logs on its
    diagonal. The terms after the intercept are turned to the principal axes of the
    groups' own estimates, so that their order does not matter. The default prior is
    flat in the coefficients, ``log(sigma)`` and the Cholesky factor of ``Sigma`` itself,
    which for one random term is flat in ``tau``. It needs at least two more groups than
    random terms. For a prior of your own see `prior_on`, which also knows ``sigma`` and
    ``sd[a]``, or `prior_from`. With several random terms, `prior_on` leaves their
    correlations uniform, and flat any standard deviation that it does not name.

    Parameters
    ----------
    formula : str
        The response and the fixed terms, such as ``"weight ~ day"``. Write a column's
        name between backticks if it has spaces or signs in it. Text and categories
        become contrasts, and dates become days. R's spellings keep R's meaning.
    random : str
        The terms whose coefficients vary between groups, such as ``"~ day"``.
    groups : str, list of str or array_like
        The column that says which group each row belongs to, or its values. With
        several columns, each combination is a group. Values that are no column of
        their own, such as ``data.age // 10``, are given for new rows as ``groups``.
    data : pandas.DataFrame
        One row for each measurement, in any order.
    add_fixed : bool
        Report each group's own coefficients, that is, its random effects plus the
        fixed coefficients of the same names.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error or is left out.

    References
    ----------
    Laird, N. M. and Ware, J. H. (1982). Random-effects models for longitudinal data.
    *Biometrics* 38, 963-974.

    Examples
    --------
    >>> import hierbayes as hb
    >>> sleep = hb.load("sleepstudy")
    >>> model = hb.MixedModel("reaction ~ day", "~ day", "subject", sleep)
    >>> round(hb.empirical_bayes(model, reml=True).loglik, 2)
    -871.81
    """

    def __init__(
        self,
        formula: str,
        random: str = "~ 1",
        groups: Any = None,
        data: pd.DataFrame | None = None,
        *,
        add_fixed: bool = False,
        missing: Missing = "raise",
    ) -> None:
        given = self._measurements = MixedData(formula, random, groups, data, missing)
        x = given.fixed
        z = given.random
        n, q = z.matrix.shape
        self._q = q
        self._n = n
        self._lower = np.tril_indices(q)
        self._on_diagonal = self._lower[0] == self._lower[1]

        # Work with least-squares residuals, in units of the error's rough size.
        fitted = x.matrix.T @ given.y / n
        columns = np.vstack([z.matrix.T, x.matrix.T, given.y - x.matrix @ fitted])
        order = np.argsort(given.rows.codes, kind="stable")
        self._sizes = np.bincount(given.rows.codes)
        self._between, rest = split(columns.take(order, axis=1), self._sizes, q)
        scale = error_size(rest, self._between, given.y)
        self._between[:, -1] /= scale
        rest[-1] /= scale
        self._rest = rest
        self._within = rest @ rest.T
        self._standardise(x, fitted, scale, n)
        self._to_b = scale * z.to_original
        self._from_b = z.factor / scale

        self._added = np.zeros((q, self._p))
        if add_fixed:
            if absent := [name for name in z.names if name not in x.names]:
                raise ValueError(
                    f"add_fixed needs {listing(absent)} among the fixed terms."
                )
            self._added[range(q), [x.names.index(name) for name in z.names]] = 1

        self._names = VarianceNames(z.names, x.names)
        factor = [
            f"log_cholesky[{a}, {b}]" if a == b else f"cholesky[{a}, {b}]"
            for a, b in zip(*self._lower, strict=True)
        ]
        names = [f"gamma[{j}]" for j in range(self._p)] + ["log_sigma", *factor]
        super().__init__(dict.fromkeys(names, 0.0), given.rows.groups)
        self.components = pd.Index(z.names, name="term")
        self.notes = given.notes
        self.boundaries = {(name, -1): _SINGULAR for name in factor if "log" in name}
        self.numbers_per_point = 4 * self._between.size
        self._spreads = (np.flatnonzero(self._on_diagonal) - len(factor)).tolist()
        spread = self._own_fits()
        has_intercept = (z.original[:, 0] == 1).all()
        self._start_at(self._to_principal_axes(spread, first=int(has_intercept)))

    def _own_fits(self) -> Array:
        """Set `raw` to each group's least-squares effects, and guess their covariance."""
        r = np.moveaxis(self._between[:, : self._q], -1, 0)
        y = self._between[:, -1].T
        full_rank = (np.diagonal(r, axis1=1, axis2=2) > 0).all(axis=1)
        own = np.full(y.shape, np.nan)
        own[full_rank] = np.linalg.solve(r[full_rank], y[full_rank, :, None])[..., 0]
        self.raw = own @ self._to_b.T + self._added @ self._origin

        # A ridge keeps groups with few rows from setting the guess.
        gram = r.mT @ r + 0.1 * np.eye(self._q)
        effects = np.linalg.solve(gram, r.mT @ y[..., None])[..., 0]
        return effects.T @ effects / len(y) + 0.01 * np.eye(self._q)

    def _to_principal_axes(self, spread: Array, first: int) -> Array:
        """Turn the terms from ``first`` on, widest first, and ``spread`` with them."""
        if self._q - first < 2:
            return spread
        turn = np.eye(self._q)
        turn[first:, first:] = np.linalg.eigh(spread[first:, first:])[1][:, ::-1]
        self._between[:, : self._q] = turn.T @ self._between[:, : self._q]
        self._to_b = self._to_b @ turn
        self._from_b = turn.T @ self._from_b
        return turn.T @ spread @ turn

    def _start_at(self, spread: Array) -> None:
        zeta = np.linalg.cholesky(spread)[self._lower]
        zeta[self._on_diagonal] = np.log(zeta[self._on_diagonal])
        # Off the diagonal, a coordinate is measured against its row's own size.
        self._row_size = np.sqrt(np.diag(spread))[self._lower[0]]
        zeta[~self._on_diagonal] /= self._row_size[~self._on_diagonal]
        self.start = self.least_squares(np.append(0.0, zeta))[0].copy()

    def _declare(self) -> Declaration:
        # A random effect's centre is its fixed coefficient, or 0 if that is not added.
        to_unit = np.positive if self._added.any() else np.zeros_like
        parameters = dict.fromkeys(self.coefficients, Parameter("location"))
        for term in parameters.keys() & self._measurements.random.names:
            parameters[term] = Parameter("location", to_unit=to_unit, component=term)
        return Declaration(
            parameters | self._names.parameters(),
            size=len(self.start),
            locations=self._p,
            spreads=tuple(self._spreads),
            derived=self._names.derived,
            correlations=self._names.correlations,
            scan_is_profiled=True,
            jacobian=self._jacobian,
            ridges=self._ridges,
        )

    def _report(self) -> Reporting:
        return replace(
            super()._report(),
            fingerprints=self._fingerprints,
            terms=self._measurements.terms,
            measurements=self._measurements,
        )

    def _fingerprints(self) -> Any:
        data = self._measurements
        # Subtracting a baseline moves a density and leaves its height alone.
        parts = [part.strip(" `") for part in data.response.split("-")]
        is_change = len(parts) == 2 and set(parts) <= set(data.rows.table)
        spellings = data.y, data.rows.table[parts[0]] if is_change else data.y
        units = data.rows.codes
        return np.array([fingerprint(np.asarray(y, float), units) for y in spellings])

    def _factors(self, shapes: Array) -> tuple[Array, Array]:
        """The Cholesky factors of ``Sigma / sigma2``, and their elements' derivatives.

        ``shapes`` are the coordinates after ``log(sigma)``, here and below.
        """
        elements = shapes.copy()
        rates = np.tile(self._row_size, (len(shapes), 1))
        rates[:, self._on_diagonal] = np.exp(elements[:, self._on_diagonal])
        elements[:, self._on_diagonal] = 1.0
        factors = np.zeros((len(shapes), self._q, self._q))
        factors[:, *self._lower] = rates * elements
        return factors, rates

    def _scaled(self, shapes: Array) -> Array:
        """Each group's ``R``, times the factor: ``V / sigma2`` is I plus its square."""
        return self._factors(shapes)[0].mT[:, None] @ self._between[:, : self._q]

    @remembered(1)
    def _whitened(self, shapes: Array) -> tuple[Array, Array]:
        """`whiten` for each group's ``Q' [Z X y]``."""
        return whiten(self._scaled(shapes), self._between[None])

    @remembered(_REMEMBERED)
    def _totals(self, shapes: Array) -> tuple[Array, Array]:
        """The log determinants and the Gram matrices of those, summed over groups."""
        det, white = self._whitened(shapes)
        return np.log(det).sum(axis=1), (white @ white.mT).sum(axis=1)

    def _grams(self, zetas: Array) -> tuple[Array, Array]:
        log_det, grams = self._totals(zetas[:, 1:])
        grams = self._within + grams[:, self._q :, self._q :]
        log_sigma2 = 2 * zetas[:, 0]
        return log_det + self._n * log_sigma2, grams / np.exp(log_sigma2)[:, None, None]

    @cached_property
    def _within_groups(self) -> Array:
        """Each group's share of ``_within``."""
        parts = np.split(self._rest, np.cumsum(self._sizes)[:-1], axis=1)
        return np.array([part @ part.T for part in parts])

    def unit_grams(self, zetas: Array) -> tuple[Array, Array]:
        det, white = self._whitened(zetas[:, 1:])
        columns = white[:, :, self._q :]
        grams = self._within_groups + np.moveaxis(crossed(columns, columns), -1, 1)
        height = self._sizes * (self._per_row - zetas[:, :1]) - np.log(det) / 2
        return height, grams * np.exp(-2 * zetas[:, :1, None, None])

    def zeta_gradient(self, zetas: Array, omegas: Array) -> Array:
        q = self._q
        width = omegas.shape[1]
        _, white = self._whitened(zetas[:, 1:])
        _, grams = self._totals(zetas[:, 1:])
        u = crossed(white[:, :, :q], white[:, :, q:]).reshape(len(zetas), q * width, -1)
        products = (u @ u.mT).reshape(-1, q, width, q, width)
        scatter = np.einsum("maibj,mij->mab", products, omegas)
        scatter *= np.exp(-2 * zetas[:, :1, None])
        factors, rates = self._factors(zetas[:, 1:])
        by_factor = ((scatter - grams[:, :q, :q]) @ factors)[:, *self._lower] * rates
        by_sigma = (self._grams(zetas)[1] * omegas).sum(axis=(1, 2)) - self._n
        return np.column_stack([by_sigma, by_factor])

    def zeta_paths(self, zeta: Array) -> Iterator[Array]:
        """Scale the whole of ``Sigma``, and then each diagonal element of its factor."""
        spreads = self._spreads
        start = self.start[spreads]
        whole = np.tile(zeta, (len(_SCANNED), 1))
        whole[:, 1:][:, ~self._on_diagonal] *= np.exp(_SCANNED)[:, None]
        whole[:, spreads] = np.maximum(zeta[spreads], start - 2) + _SCANNED[:, None]
        paths = [whole]
        for j in spreads if self._q > 1 else []:
            paths.append(np.tile(zeta, (len(_SCANNED), 1)))
            paths[-1][:, j] = self.start[j] + _SCANNED
        for path in paths:  # Give each point the sigma that suits it.
            path[:, 0] += np.log(self.least_squares(path)[2] / (self._n - self._p)) / 2
            yield path

    def _variances(self, zetas: Array) -> dict[str, Array]:
        roots = self._to_b @ self._factors(zetas[:, 1:])[0]
        sigma2 = np.exp(2 * zetas[:, 0])
        values = sigma2 * (roots @ roots.mT)[:, *self._lower].T
        named = dict(zip(self._names.elements, values, strict=True))
        return named | {self._names.sigma2: self._scale**2 * sigma2}

    @stacked
    def default_prior(self, lam: Array) -> Array:
        log_sigma = lam[:, self._p]
        return len(self._on_diagonal) * log_sigma + lam[:, self._spreads].sum(axis=1)

    def _jacobian(self, named: Names) -> LogDensity | None:
        if self._q == 1 or named.isdisjoint(self._names.elements):
            return None
        return partial(self._sd_density, self._names.sd_powers(named))

    def _sd_density(self, powers: Array, lams: Array) -> Array:
        """The coordinates' log density, if ``Sigma``'s is a product of powers of SDs."""
        variances = self._variances(lams[:, self._p :])
        log_sds = np.log([variances[x] for x in self._names.variances.values()]) / 2
        log_sigma = lams[:, self._p]
        log_diagonal = lams[:, self._spreads] + log_sigma[:, None]
        return powers @ log_sds + log_jacobian(log_diagonal, log_sigma)

    def _ridges(self, named: Names, flat: Names) -> Iterator[Ridge]:
        """``Sigma`` can grow for ever in one direction, or in two, and so on."""
        is_flat = np.array([name in flat for name in self.coefficients], dtype=bool)
        directions = np.linalg.qr(np.linalg.inv(self.to_beta)[:, is_flat])[0]
        for rank in range(1, self._q + 1):
            path = partial(self._growing, rank)
            zetas = path(np.zeros(len(self.start) - self._p), _LARGE)
            log_det, grams = self._grams(zetas)
            information = directions.T @ grams[:, :-1, :-1] @ directions
            heights = -(log_det + np.linalg.slogdet(information)[1]) / 2
            power = np.round(np.diff(heights) / np.diff(_LARGE))[0]
            # Each element that grows off the diagonal widens the ridge in proportion.
            width = np.sum((self._lower[1] < rank) & ~self._on_diagonal)
            yield Ridge(
                "the spread between groups goes to infinity", path, power + width
            )
            if rank == 1 and self._jacobian(named):
                for variance in sorted(set(self._names.variances.values()) - named):
                    yield Ridge(f"{variance} goes to infinity", None, power + 1)

    def _growing(self, rank: int, lam: Array, logs: Array) -> Array:
        """``lam`` with the first columns of the factor as large as ``exp(logs)``."""
        rows, columns = self._lower
        tilt = 1 / (np.pi + rows + columns)  # any that favours no special direction
        large = np.outer(np.exp(logs), tilt / self._row_size)
        large[:, self._on_diagonal] = logs[:, None]
        path = np.tile(lam, (len(logs), 1))
        path[:, -len(rows) :][:, columns < rank] = large[:, columns < rank]
        return path

    def prior_from(
        self, log_density: Callable[[Array, float], float]
    ) -> Callable[[Mapping[str, float]], float]:
        """A ``prior=`` from the log density of ``(Sigma, sigma2)``, in the data's units.

        The Jacobian for the model's coordinates is added, and the coefficients are flat.
        """
        return MatrixPrior(log_density, self._names, self._from_b)

    def effects_at(self, lams: Array) -> tuple[Array, Array, Array]:
        """The random effects' means, their slopes in ``gamma``, and their covariances.

        The slopes are Kass and Steffey's (4.3). The axes are (row, group, term, ...).
        """
        gammas, zetas = np.hsplit(lams, [self._p])
        q = self._q
        factors = self._factors(zetas[:, 1:])[0]
        roots = self._to_b @ factors
        white = self._whitened(zetas[:, 1:])[1]
        u = crossed(white[:, :, :q], white[:, :, q:])
        parts = np.einsum("mab,mbji->miaj", roots @ factors.mT, u, optimize=True)
        slopes = -parts[..., :-1]
        mean = parts[..., -1] + np.einsum("miaj,mj->mia", slopes, gammas)
        outer = roots.mT * np.exp(zetas[:, :1, None])
        each = np.repeat(outer[..., None], u.shape[-1], axis=-1)
        _, solved = whiten(self._scaled(zetas[:, 1:]).swapaxes(1, 2).copy(), each)
        return mean, slopes, np.moveaxis(crossed(solved, solved), -1, 1)

    def distribution_given(self, lams: Array, covariances: Array | None) -> MultiNormal:
        mean, slopes, spread = self.effects_at(lams)
        mean += (self.beta_at(lams) @ self._added.T)[:, None]
        if covariances is not None:
            slopes += self._added @ self.to_beta
            moved = slopes.reshape(len(lams), mean[0].size, self._p) @ covariances
            spread += moved.reshape(slopes.shape) @ slopes.mT
        return MultiNormal(mean, spread)

    def conditional_gradient(self, lam: Array) -> Array:
        """Kass and Steffey's (4.3) and (4.4)."""
        q = self._q
        zetas = lam[None, self._p :]
        (factor,), (rates,) = self._factors(zetas[:, 1:])
        white = self._whitened(zetas[:, 1:])[1]
        products = np.moveaxis(crossed(white[:, :, :q], white)[0], -1, 0)
        to_mean = self._to_b @ factor @ factor.T
        u = products[:, :, q:] @ np.append(-lam[: self._p], 1.0)
        kept = self._to_b - to_mean @ products[:, :, :q]
        by_gamma = self._added @ self.to_beta - to_mean @ products[:, :, q:-1]
        # With Sigma / sigma2 held fixed, sigma does not move the means.
        rows = [*np.moveaxis(by_gamma, 2, 0), np.zeros_like(u)]
        for a, b, rate in zip(*self._lower, rates, strict=True):
            half = np.zeros((q, q))
            half[a] = rate * factor[:, b]
            rows.append(np.einsum("iab,ib->ia", kept, u @ (half + half.T)))
        return np.array(rows)

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Array:
        data = self._measurements
        beta = self.beta_at(lams)
        effects = theta - (beta @ self._added.T)[:, None]
        mean = beta @ data.fixed.original.T
        mean += (effects[:, data.rows.codes] * data.random.original).sum(axis=2)
        return rng.normal(mean, self._scale * np.exp(lams[:, [self._p]]))

    def only_groups(self, groups: Any) -> MixedModel:
        """A copy with the groups of these numbers, where -1 is a group with no data."""
        between = self._between.take(groups, -1)
        between[..., np.asarray(groups) < 0] = 0.0
        return self._replaced(labels=pd.Index(["new"] * len(groups)), _between=between)

    def unobserved(self, covariates: Any = None) -> TwoStageModel:
        return (
            self.only_groups([-1]) if covariates is None else NewRows(self, covariates)
        )
