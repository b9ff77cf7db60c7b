"""The linear mixed model for repeated measurements on each unit."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...distributions import MultiNormal, Normal
from ...errors import listing
from ...inputs.rows import Missing
from ...numerics import Array
from .linear import LinearModel
from .mixed_algebra import crossed, error_size, split, whiten
from .mixed_data import MixedData
from .mixed_priors import MatrixPrior, element_names, log_jacobian, sd_powers
from .protocol import ANY, POSITIVE, StackedModel, TwoStageModel
from .stacks import remembered, stacked

_SCANNED = np.arange(-4.5, 4.6, 1.5)  # changes in the log of a spread
_REMEMBERED = 40  # totals: enough to span a scan, and to outlast one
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
    diagonal. The default prior is flat in the coefficients, ``log(sigma)`` and the
    Cholesky factor of ``Sigma`` itself, which for one random term is flat in ``tau``.
    For a prior of your own see `prior_on`, which also knows ``sigma`` and ``sd[a]``,
    or `prior_from`. With several random terms, `prior_on` leaves their correlations
    uniform, and flat any standard deviation that it does not name.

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
        several columns, each combination is a group.
    data : pandas.DataFrame
        One row for each measurement, in any order.
    add_fixed : bool
        Report each group's own coefficients, that is, its random effects plus the
        fixed coefficients of the same names.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error or is left out.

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
        x, z = given.fixed, given.random
        n, q = z.matrix.shape
        self._q, self._n, self._lower = q, n, np.tril_indices(q)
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
        self._rest, self._within = rest, rest @ rest.T
        self._standardise(x, fitted, scale, n)
        self._to_b, self._from_b = scale * z.to_original, z.factor / scale

        self._added = np.zeros((q, self._p))
        if add_fixed:
            if absent := [name for name in z.names if name not in x.names]:
                raise ValueError(
                    f"add_fixed needs {listing(absent)} among the fixed terms."
                )
            self._added[range(q), [x.names.index(name) for name in z.names]] = 1

        pairs = list(zip(*self._lower, strict=True))
        self._terms, self._elements = z.names, element_names(z.names)
        factor = [f"{'log_' * int(a == b)}cholesky[{a}, {b}]" for a, b in pairs]
        names = [f"gamma[{j}]" for j in range(self._p)] + ["log_sigma", *factor]
        super().__init__(dict.fromkeys(names, 0.0), given.rows.groups)
        self.components, self.notes = pd.Index(z.names, name="term"), given.notes
        self.boundaries = {(name, -1): _SINGULAR for name in factor if "log" in name}
        self.terms, self.size = given.terms, 4 * self._between.size
        self.spreads = tuple(np.flatnonzero(self._on_diagonal) - len(pairs))
        variances = [*(f"var[{a}]" for a in z.names), "sigma2"]
        self.ranges = {**self.ranges, **dict.fromkeys(self._elements, ANY)}
        self.ranges |= dict.fromkeys(variances, POSITIVE)
        self._start_from_own_fits()
        if clash := set(x.names) & {*self._elements, "sigma2"}:
            raise ValueError(
                f"Rename the column {listing(clash)}: the fit uses that name."
            )

    def _start_from_own_fits(self) -> None:
        """Set `raw` and `start` from each group's own least-squares effects."""
        q = self._q
        r, y = np.moveaxis(self._between[:, :q], -1, 0), self._between[:, -1].T
        full_rank = (np.diagonal(r, axis1=1, axis2=2) > 0).all(axis=1)
        own = np.full(y.shape, np.nan)
        own[full_rank] = np.linalg.solve(r[full_rank], y[full_rank, :, None])[..., 0]
        self.raw = own @ self._to_b.T + self._added @ self._origin

        # A ridge keeps groups with few rows from setting the guess.
        gram = r.swapaxes(1, 2) @ r + 0.1 * np.eye(q)
        effects = np.linalg.solve(gram, r.swapaxes(1, 2) @ y[..., None])[..., 0]
        spread = effects.T @ effects / len(y) + 0.01 * np.eye(q)
        zeta = np.linalg.cholesky(spread)[self._lower]
        zeta[self._on_diagonal] = np.log(zeta[self._on_diagonal])
        # Off the diagonal, a coordinate is measured against its row's own size.
        self._row_size = np.sqrt(np.diag(spread))[self._lower[0]]
        zeta[~self._on_diagonal] /= self._row_size[~self._on_diagonal]
        self.start = self._profile(np.append(0.0, zeta))[0].copy()

    def _factors(self, shapes: Array) -> tuple[Array, Array]:
        """The Cholesky factors of ``Sigma / sigma2``, and their elements' derivatives.

        ``shapes`` are the coordinates after ``log(sigma)``, here and below.
        """
        elements, rates = shapes.copy(), np.tile(self._row_size, (len(shapes), 1))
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

    def _unit_grams(self, zetas: Array) -> tuple[Array, Array]:
        det, white = self._whitened(zetas[:, 1:])
        columns = white[:, :, self._q :]
        grams = self._within_groups + np.moveaxis(crossed(columns, columns), -1, 1)
        height = self._sizes * (self._per_row - zetas[:, :1]) - np.log(det) / 2
        return height, grams * np.exp(-2 * zetas[:, :1, None, None])

    def _slopes(self, zetas: Array, omegas: Array) -> Array:
        q, width = self._q, omegas.shape[1]
        white, grams = self._whitened(zetas[:, 1:])[1], self._totals(zetas[:, 1:])[1]
        u = crossed(white[:, :, :q], white[:, :, q:]).reshape(len(zetas), q * width, -1)
        products = (u @ u.mT).reshape(-1, q, width, q, width)
        scatter = np.einsum("maibj,mij->mab", products, omegas)
        scatter *= np.exp(-2 * zetas[:, :1, None])
        factors, rates = self._factors(zetas[:, 1:])
        by_factor = ((scatter - grams[:, :q, :q]) @ factors)[:, *self._lower] * rates
        by_sigma = (self._grams(zetas)[1] * omegas).sum(axis=(1, 2)) - self._n
        return np.column_stack([by_sigma, by_factor])

    def _zeta_paths(self, zeta: Array) -> Iterator[Array]:
        """Scale the whole of ``Sigma``, and then each diagonal element of its factor."""
        spreads, start = list(self.spreads), self.start[list(self.spreads)]
        whole = np.tile(zeta, (len(_SCANNED), 1))
        whole[:, 1:][:, ~self._on_diagonal] *= np.exp(_SCANNED)[:, None]
        whole[:, spreads] = np.maximum(zeta[spreads], start - 2) + _SCANNED[:, None]
        paths = [whole]
        for j in spreads if self._q > 1 else []:
            paths.append(np.tile(zeta, (len(_SCANNED), 1)))
            paths[-1][:, j] = self.start[j] + _SCANNED
        for path in paths:  # Give each point the sigma that suits it.
            path[:, 0] += np.log(self._profile(path)[2] / (self._n - self._p)) / 2
            yield path

    def _variances(self, zetas: Array) -> dict[str, Array]:
        roots = self._to_b @ self._factors(zetas[:, 1:])[0]
        sigma2 = np.exp(2 * zetas[:, 0])
        values = sigma2 * (roots @ roots.mT)[:, *self._lower].T
        named = dict(zip(self._elements, values, strict=True))
        return named | {"sigma2": self._scale**2 * sigma2}

    def derived(self, common: Mapping[str, Any]) -> dict[str, Any]:
        """The standard deviations: ``sigma``, and ``sd[a]`` for each random term."""
        sds = {f"sd[{a}]": np.sqrt(common[f"var[{a}]"]) for a in self._terms}
        if self._q == 1:
            sds["tau"] = next(iter(sds.values()))
        return sds | {"sigma": np.sqrt(common["sigma2"])}

    @stacked
    def default_prior(self, lam: Array) -> Array:
        return len(self._elements) * lam[:, self._p] + lam[:, self.spreads].sum(axis=1)

    def _prior_volume(self, names: frozenset[str]) -> Any:
        terms = self._terms
        if self._q == 1 or not names & {*self._elements, *(f"sd[{a}]" for a in terms)}:
            return None
        powers = sd_powers(terms, names)

        def volume(lams: Array) -> Array:
            common, log_sigma = self.common(lams), lams[:, self._p]
            log_sds = np.log([common[f"var[{a}]"] for a in terms]) / 2
            log_diagonal = lams[:, self.spreads] + log_sigma[:, None]
            return powers @ log_sds + log_jacobian(log_diagonal, log_sigma)

        return volume

    def prior_from(
        self, log_density: Callable[[Array, float], float]
    ) -> Callable[[Mapping[str, float]], float]:
        """A ``prior=`` from the log density of ``(Sigma, sigma2)``, in the data's units.

        The Jacobian for the model's coordinates is added, and the coefficients are flat.
        """
        return MatrixPrior(log_density, self._terms, self._from_b)

    def _effects(self, lams: Array) -> tuple[Array, Array, Array]:
        """The random effects' means, their slopes in ``gamma``, and their covariances.

        The slopes are Kass and Steffey's (4.3). The axes are (row, group, term, ...).
        """
        gammas, zetas, q = lams[:, : self._p], lams[:, self._p :], self._q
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

    def _distribution(self, lams: Array, covariances: Array | None) -> MultiNormal:
        mean, slopes, spread = self._effects(lams)
        mean += (self._beta(lams) @ self._added.T)[:, None]
        if covariances is not None:
            slopes += self._added @ self._to_beta
            moved = slopes.reshape(len(lams), mean[0].size, self._p) @ covariances
            spread += moved.reshape(slopes.shape) @ slopes.mT
        return MultiNormal(mean, spread)

    def conditional_gradient(self, lam: Array) -> Array:
        """Kass and Steffey's (4.3) and (4.4)."""
        q, zetas = self._q, lam[None, self._p :]
        (factor,), (rates,) = self._factors(zetas[:, 1:])
        white = self._whitened(zetas[:, 1:])[1]
        products = np.moveaxis(crossed(white[:, :, :q], white)[0], -1, 0)
        to_mean = self._to_b @ factor @ factor.T
        u = products[:, :, q:] @ np.append(-lam[: self._p], 1.0)
        kept = self._to_b - to_mean @ products[:, :, :q]
        by_gamma = self._added @ self._to_beta - to_mean @ products[:, :, q:-1]
        # With Sigma / sigma2 held fixed, sigma does not move the means.
        rows = [*np.moveaxis(by_gamma, 2, 0), np.zeros_like(u)]
        for a, b, rate in zip(*self._lower, rates, strict=True):
            half = np.zeros((q, q))
            half[a] = rate * factor[:, b]
            rows.append(np.einsum("iab,ib->ia", kept, u @ (half + half.T)))
        return np.array(rows)

    def simulate(self, rng: np.random.Generator, theta: Array, lams: Array) -> Array:
        data, beta = self._measurements, self._beta(lams)
        effects = theta - (beta @ self._added.T)[:, None]
        mean = beta @ data.fixed.original.T
        mean += (effects[:, data.rows.codes] * data.random.original).sum(axis=2)
        return rng.normal(mean, self._scale * np.exp(lams[:, [self._p]]))

    def _only(self, groups: Any) -> "MixedModel":
        """A copy with the groups of these numbers, where -1 is a group with no data."""
        new = copy.copy(self)
        new._between = self._between.take(groups, -1) * (np.asarray(groups) >= 0)
        new.labels = pd.Index(["new"] * len(groups))
        return new

    def unobserved(self, covariates: Any = None) -> TwoStageModel:
        return self._only([-1]) if covariates is None else _NewRows(self, covariates)


class _NewRows(StackedModel):
    """Stands in for a `MixedModel`, with the mean response at some rows as its units."""

    family = Normal

    def __init__(self, model: MixedModel, rows: Any) -> None:
        self._x, self._z, codes, labels = model._measurements.at(rows)
        super().__init__(dict(zip(model.coordinates, model.start, strict=True)), labels)
        groups, self._group = np.unique(codes, return_inverse=True)
        self._model, self._new_group = model._only(groups), codes < 0

    def loglik(self, lam: Array) -> float:
        return 0.0  # New rows have no data.

    def _distribution(self, lams: Array, covariances: Array | None) -> Normal:
        model, x, z = self._model, self._x, self._z
        effects, slopes, spread = (a[:, self._group] for a in model._effects(lams))
        mean = model._beta(lams) @ x.T + (effects * z).sum(axis=2)
        variance = np.einsum("na,mnab,nb->mn", z, spread, z)
        if covariances is not None:
            moves = x @ model._to_beta + np.einsum("na,mnaj->mnj", z, slopes)
            variance += (moves @ covariances * moves).sum(axis=2)
        return Normal.matching(mean, variance)

    def distribution(self, lams: Array) -> Normal:
        return self._distribution(lams, None)
