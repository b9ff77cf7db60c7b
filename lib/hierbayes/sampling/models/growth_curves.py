"""A regression for each unit: Section 6 of Gelfand et al. (1990)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from ...errors import listing
from ...inputs.design import Covariates
from ...inputs.rows import Missing, Rows, position
from ...numerics import Array
from .conjugate_priors import (
    VAGUE,
    Pair,
    improper,
    scale_of,
    scatter,
    sum_of_squares,
    variance_in_words,
    variance_prior,
)
from .growth_curves_kernel import Data, advance
from .protocol import GibbsModel, Values, require_positive, require_two_units
from .sensitivity import DistantMode, prior_matters, sensitivity_note
from .tape import Tape

_DIGITS = 12  # to which two units' X'X must agree to share a design, or to lose a rank
_EXACT = 1e-22  # a share of the sum of squares so small that the fit is exact
_ASYMMETRY = 1e-9  # the most allowed in a covariance matrix, as a correlation


class GrowthCurves(GibbsModel):
    """A linear regression for each unit, with coefficients theta_i from N(mu, Sigma).

    The draws are named ``mu``, ``Sigma``, ``sigma2`` (the error variance) and
    ``theta``, with the intercept first. A sweep draws ``theta`` first, so its starting
    value plays no part. The first model with a new number of covariates compiles a
    kernel for that number.

    Parameters
    ----------
    y : array_like
        The observations, in any order.
    x : array_like
        One covariate, or a table of several. An intercept is added, and text and
        categories become contrasts.
    groups : array_like
        Each observation's unit. A unit may have fewer observations than coefficients.
    mu_prior : (mean, covariance), optional
        A normal prior. The covariance may be a matrix, a variance for each coefficient
        or one for all, and an infinite variance is flat. By default the population's
        curve is centred on the mean of y, with 100 times the standard deviation of y
        along each standardised direction of x.
    Sigma_prior : (rho, R), optional
        The inverse of ``Sigma`` is Wishart with ``rho`` degrees of freedom and mean
        the inverse of ``R``. By default ``rho`` is the number of coefficients and ``R``
        is the sampling covariance of the coefficients of a unit with the average X'X.
    sigma2_prior : (a, b), optional
        An inverse gamma prior. The default is IG(1/2, g/2), where g is the pooled
        variance about the units' own fits or, if there is none, the variance of y.
    missing : {"raise", "drop"}
        What to do with a row that has a missing value.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association* 85, 972-985. Section 6.

    Examples
    --------
    >>> import hierbayes as hb
    >>> rats = hb.load("rats").query("group == 'control'")
    >>> draws = hb.gibbs(hb.GrowthCurves(rats.weight, rats.day, rats.rat), seed=1)
    >>> print(f"{draws['mu'][..., 1].mean():.1f} g a day")
    6.2 g a day
    """

    def __init__(
        self,
        y: ArrayLike,
        x: ArrayLike,
        groups: ArrayLike,
        *,
        mu_prior: tuple[ArrayLike, ArrayLike] | None = None,
        Sigma_prior: tuple[float, ArrayLike] | None = None,
        sigma2_prior: Pair | None = None,
        missing: Missing = "raise",
    ) -> None:
        rows = Rows(
            {"y": y}, None, missing, noun="row", covariates=x, groups={"groups": groups}
        )
        self.labels = rows.groups
        require_two_units(self.labels)
        rows.check_measurements(rows["y"])
        self._basis = Covariates(rows)
        names = self._basis.names
        self.axes = {
            "mu": [names],
            "Sigma": [names, names],
            "sigma2": [],
            "theta": [self.labels, names],
        }
        # Sampling is in orthogonal columns, where Sigma is as well conditioned for
        # dates as for ages. The model and its priors are unchanged.
        size = len(rows.codes)
        k = len(self.labels)
        p = len(names)
        if size == p:
            raise ValueError(f"{p} coefficients need more than {p} observations.")
        df = self._fit_each_unit(rows["y"], rows.codes)
        residual = self._data.residual
        spread = float(np.var(rows["y"] - rows["y"][0]))

        guess = residual / df if residual else spread
        self._sigma2_prior = variance_prior("sigma2_prior", sigma2_prior, guess)
        if residual + self._sigma2_prior[1] == 0:
            raise improper("each unit's own curve fits it exactly", "sigma2_prior")
        self._guess = guess or self._sigma2_prior[1]
        if mu_prior is None:
            eta = np.eye(p)[0] * rows["y"].mean()
            C_inverse = np.eye(p) / (VAGUE * scale_of(spread, "mu_prior"))
            self._mu_words = "normal, with 100 times the SD of y in each direction"
        else:
            eta, C_inverse = self._working_mu_prior(mu_prior)
            self._mu_words = "normal, as in mu_prior" if C_inverse.any() else "flat"
        self._mu_prior = tuple(map(float, eta)), C_inverse
        if Sigma_prior is None:
            rho = float(p)
            R = np.eye(p) * scale_of(guess, "Sigma_prior") * k / size
        else:
            rho, R = self._working_Sigma_prior(Sigma_prior)
        self._Sigma_prior = rho, rho * R
        self.notes = rows.notes + self._basis.notes
        if Sigma_prior is None:
            sampling = np.full(k, R[0, 0])
            if any(prior_matters(own, sampling) for own in self._data.own.T):
                self.notes.append(
                    sensitivity_note("Sigma", "a Sigma_prior of your own")
                )
        self._find_distant_mode(df)
        self.notes += self._mode.notes
        if df == 0:
            self.notes.append(
                "No unit has more observations than its own curve can fit exactly, so "
                "sigma2 depends heavily on the priors."
            )

    def _fit_each_unit(self, y: Array, codes: NDArray[np.int64]) -> int:
        """Reduce the data to least-squares fits; return their residual df."""
        X = self._basis.matrix
        n = np.bincount(codes)
        p = X.shape[1]
        products = [np.bincount(codes, u * v) for u in X.T for v in X.T]
        grams = np.array(products, dtype=float).T
        _, first, design = np.unique(
            grams.round(_DIGITS), axis=0, return_index=True, return_inverse=True
        )
        grams = grams[first].reshape(-1, p, p).copy()
        design = design.ravel()

        means = y[0] + np.bincount(codes, y - y[0]) / n
        centred = y - means[codes]
        moments = np.column_stack([np.bincount(codes, u * centred) for u in X.T])
        inverses = np.linalg.pinv(grams, rtol=10**-_DIGITS, hermitian=True)
        own = np.einsum("irc,ic->ir", inverses[design], moments)
        residuals = centred - np.einsum("nr,nr->n", X, own[codes])
        own[:, 0] += means
        ranks = np.linalg.matrix_rank(grams, rtol=10**-_DIGITS, hermitian=True)
        df = int(len(y) - ranks[design].sum())
        exact = df == 0 or residuals @ residuals < _EXACT * (centred @ centred)
        residual = 0.0 if exact else sum_of_squares(residuals, y)
        own = np.ascontiguousarray(own)
        order = np.argsort(design, kind="stable").astype(np.uint32)
        edges = np.append(0, np.bincount(design).cumsum()).astype(np.uint64)
        self._data = Data(own, grams, order, edges, residual, len(y))
        self._design = design
        self._typical = np.median(own, axis=0), float(np.var(own, axis=0).mean())
        return df

    def _find_distant_mode(self, df: int) -> None:
        """Set mu's prior against the units' own fits, where they disagree the most."""
        own = self._data.own
        k, p = own.shape
        n = self._data.size / k
        eta, C_inverse = self._mu_prior
        rho, rho_R = self._Sigma_prior
        # That is along u = inv(C + S) gap, found in a way that lets C be infinite.
        gap = eta - own.mean(axis=0)
        S = np.cov(own.T) + self._guess / n * np.eye(p)
        C_u = np.linalg.solve(np.eye(p) + S @ C_inverse, gap)
        u = C_inverse @ C_u
        mu_prior = float(u @ eta), abs(float(u @ C_u))
        tau2_prior = (rho - p + 1) / 2, float(u @ rho_R @ u) / 2
        priors = mu_prior, tau2_prior, self._sigma2_prior
        with np.errstate(
            all="ignore"
        ):  # Under a flat prior u is 0, and there is no mode.
            self._mode = mode = DistantMode(
                own @ u, n / (u @ u), self._guess, df, priors
            )
            way = gap / (u @ gap)
            self._at_mode = {
                "mu": eta + (mode.mu - u @ eta) * way,
                "Sigma": rho_R / rho + mode.tau2 * np.outer(way, way),
                "sigma2": mode.sigma2,
            }

    def _working_mu_prior(self, prior: Any) -> tuple[Array, Array]:
        back = self._basis.to_original
        p = len(self._basis.names)
        try:
            mean, C = (np.asarray(part, dtype=float) for part in prior)
            mean = np.broadcast_to(mean, p)
            C = C if C.ndim == 2 else np.broadcast_to(C, p)
        except (TypeError, ValueError):
            problem = f"mu_prior must be (mean, covariance) for {p} coefficients."
            raise ValueError(problem) from None
        if not np.isfinite(mean).all() or (C.ndim == 1 and not (C > 0).all()):
            raise ValueError("mu_prior needs finite means and positive variances.")
        if C.ndim == 1:
            precision: Any = np.diag(1 / C)
        else:
            precision = np.linalg.inv(_covariance(C, p, "The covariance in mu_prior"))
        return self.to_working("mu", mean), back.T @ precision @ back

    def _working_Sigma_prior(self, prior: Any) -> tuple[float, Array]:
        p = len(self._basis.names)
        try:
            rho, R = prior
            rho = float(rho)
            R = np.asarray(R, dtype=float)
        except (TypeError, ValueError):
            raise ValueError("Sigma_prior must be (rho, R), R a matrix.") from None
        if not p - 1 < rho < np.inf:
            raise ValueError(f"rho in Sigma_prior must be finite and above {p - 1}.")
        return rho, self.to_working("Sigma", _covariance(R, p, "R in Sigma_prior"))

    def to_working(self, name: str, values: Array) -> Array:
        """Coefficients, or their covariance, on the orthogonal columns."""
        return _change_basis(name, values, self._basis.factor)

    def from_working(self, name: str, values: Array) -> Array:
        """Coefficients, or their covariance, on the columns that were given."""
        return _change_basis(name, values, self._basis.to_original)

    def start(self, rng: Generator, chains: int) -> dict[str, Any]:
        """Starting values scattered widely about the units' own fits."""
        own = self._data.own
        centre, spread = self._typical
        spread = spread + self._guess
        p = len(centre)
        values: dict[str, Any] = {
            "mu": rng.normal(centre, np.sqrt(spread), (chains, p)),
            "Sigma": scatter(rng, spread, (chains, p, 1)) * np.eye(p),
            "sigma2": scatter(rng, self._guess, chains),
            "theta": own,
        }
        for name, value in self._at_mode.items():
            values[name][self._mode.chains(chains)] = value
        return values

    def describe_priors(self) -> dict[str, str]:
        """Each prior in words."""
        rho, rho_R = self._Sigma_prior
        R = np.diag(self.from_working("Sigma", rho_R / rho))
        diagonal = ", ".join(f"{x:.4g}" for x in R)
        return {
            "mu": self._mu_words,
            "Sigma": f"inverse Wishart(rho {rho:.4g}, R with diagonal {diagonal})",
            "sigma2": variance_in_words(*self._sigma2_prior),
        }

    def on_units_scale(self, name: str, values: Array, target: str) -> Array | None:
        """Only ``mu`` can be a threshold for a unit's coefficients."""
        return values if (name, target) == ("mu", "theta") else None

    def check_start(self, values: Values) -> None:
        """Refuse variances that are not positive."""
        require_positive(values, "sigma2")
        if not _positive_definite(values["Sigma"]):
            raise ValueError("The starting value of Sigma must be a covariance matrix.")

    def advance(self, rng: Generator, states: Array, tape: Tape) -> None:
        """Run the compiled sweeps."""
        priors = self._mu_prior, self._Sigma_prior, self._sigma2_prior
        advance(rng, states, tape, self._data, *priors)

    def conditional(self, name: str, index: tuple[int, ...], values: Values) -> Any:
        """The conditional of one entry given the other parameters, at each draw.

        The off-diagonal entries of ``Sigma`` have no standard one, and give None.
        """
        own, grams, _, _, residual, size = self._data
        design = self._design
        k, p = own.shape
        if name == "sigma2":
            a, b = self._sigma2_prior
            gap = values["theta"] - own
            errors = residual + np.einsum("mir,irc,mic->m", gap, grams[design], gap)
            return scipy.stats.invgamma(a + size / 2, scale=b + errors / 2)
        row = self._basis.to_original[index[-1]]
        if name == "Sigma":
            if index[0] != index[1]:
                return None
            rho, rho_R = self._Sigma_prior
            gaps = (values["theta"] - values["mu"][:, None]) @ row
            squares = row @ rho_R @ row + (gaps**2).sum(axis=1)
            return scipy.stats.invgamma((rho + k - p + 1) / 2, scale=squares / 2)
        precision: Any = np.linalg.inv(values["Sigma"])
        if name == "mu":
            target, pull = self._mu_prior
            centre = values["theta"].mean(axis=1)
            D = np.linalg.inv(k * precision + pull)
            gap = np.array(target) - centre
        else:
            gram = grams[design[index[0]]] / values["sigma2"][:, None, None]
            centre = own[index[0]]
            D = np.linalg.inv(gram + precision)
            pull = precision
            gap = values["mu"] - centre
        mean = centre + (D @ pull @ gap[..., None])[..., 0]
        return scipy.stats.norm(mean @ row, np.sqrt(row @ D @ row))

    def predictive(
        self, values: Values, x: ArrayLike, unit: Hashable | None = None
    ) -> Any:
        """An observation at covariates ``x`` on ``unit``, or by default a new unit."""
        points = self._basis.at(x)[0]
        if len(points) != 1:
            raise ValueError(
                f"x must hold one number for each of {listing(self._basis.names[1:])}."
            )
        row = points[0] @ self._basis.to_original
        variance = values["sigma2"]
        if unit is None:
            mean = values["mu"] @ row
            variance = variance + row @ values["Sigma"] @ row
        else:
            mean = values["theta"][:, position(self.labels, unit)] @ row
        return scipy.stats.norm(mean, np.sqrt(variance))


def _change_basis(name: str, values: Array, matrix: Array) -> Array:
    if name == "sigma2":
        return values
    linear = np.kron(matrix, matrix) if name == "Sigma" else matrix
    return (values.reshape(-1, len(linear)) @ linear.T).reshape(values.shape)


def _positive_definite(matrices: Array) -> bool:
    try:
        sd = np.linalg.norm(np.linalg.cholesky(matrices), axis=-1, keepdims=True)
    except np.linalg.LinAlgError:
        return False
    return bool((np.abs(matrices - matrices.mT) <= _ASYMMETRY * sd * sd.mT).all())


def _covariance(matrix: Array, p: int, what: str) -> Array:
    usable = matrix.shape == (p, p) and np.isfinite(matrix).all()
    if not (usable and _positive_definite(matrix)):
        raise ValueError(f"{what} must be a positive definite {p} by {p} matrix.")
    return matrix
