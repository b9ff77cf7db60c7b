"""The arithmetic of Kass and Steffey's (3.7), (3.8), (3.14) and (3.15)."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from ..distributions import Normal
from ..errors import ConvergenceError
from ..numerics import Array
from ..numerics.derivatives import (
    derivatives,
    differences,
    jacobian,
    stencil,
)
from ..numerics.modes import maximize
from .fitted import TwoStageFit, chi_square_rows, unit_index
from .functions import Expectations, UnitFunction, apply
from .maximum import Maximum
from .models.built_in import reporting_of
from .models.protocol import TwoStageModel
from .posterior import Posterior
from .profiles import Profile

Equation = Literal["3.14", "3.15"]
_STEP = 0.01  # in standard deviations
_LARGE = 0.3  # a correction to an estimate, likewise


class ExpandedFit(TwoStageFit):
    """A fit from an expansion about the posterior's maximum."""

    def __init__(
        self,
        method: str,
        posterior: Posterior,
        peak: Maximum,
        g: UnitFunction | None,
        formula: Equation | None,
        level: float,
        units: TwoStageModel | None = None,
    ) -> None:
        self._posterior, self._peak = posterior, peak
        self._g, self._formula = g, formula
        self.covariance, self._lam = peak.covariance, peak.lam
        self._probabilities = g is not None  # until some value is neither 0 nor 1
        model = self._units = units or posterior.model
        # Steps of one standard deviation along each free coordinate, but none too long.
        self._sds = np.minimum(np.sqrt(np.diag(peak.covariance)), 1)[peak.free]
        self._basis = np.eye(len(peak.lam))[:, peak.free] * self._sds

        if g is None:
            first, (mean, v1), self.gradient = self._of_parameters(model)
        else:
            first, (mean, v1), self.gradient = self._of_function(model, g)
        v2 = np.sum(np.tensordot(self.covariance, self.gradient, 1) * self.gradient, 0)
        family = model.family if g is None else None
        index = unit_index(model, mean.shape)
        low, high = (family or Normal).support
        sound = (low < mean) & (mean < high) & np.isfinite(v1 + v2) & (v1 >= 0)
        # A correction of more than a standard deviation corrects nothing.
        sound &= (mean - first[0]) ** 2 <= first[1] + v2 + 1e-20 * mean**2
        for row in np.flatnonzero(~sound)[:1]:
            raise ConvergenceError(
                f"The expansion breaks down for unit {index[row]}: the posterior of the "
                "common parameters is too far from normal. Use hb.quadrature."
            )

        notes = [*model.notes, *peak.notes]
        if ((mean - first[0]) ** 2 > _LARGE**2 * (first[1] + v2)).any():
            notes.append(
                "The second-order correction is large, so the terms that it leaves out "
                "may be too. Check this fit with hb.quadrature."
            )
        if formula and posterior.is_flat:
            notes.append(
                "The flat prior is taken to stop short of the boundary. Without such a "
                "limit there may be no posterior for these means to approximate."
            )
        super().__init__(
            method,
            index,
            mean,
            np.sqrt(v1 + v2),
            terms={"v1": v1, "v2": v2},
            raw=model.raw if g is None and units is None else None,
            family=family,
            common=posterior.model.common(peak.limit),
            loglik=posterior.model.loglik(peak.lam),
            at_boundary=not peak.free.all(),
            notes=notes,
            level=level,
            probabilities=self._probabilities,
        )

    def _of_parameters(self, model: TwoStageModel) -> tuple[Array, Array, Array]:
        """Means and variances at the mode, the same once corrected, and the slopes."""
        lam = self._peak.lam
        first = np.array(model.conditional(lam), dtype=float)
        moments = first.copy()
        gradient = model.conditional_gradient(lam)
        if self._formula == "3.14":
            basis = self._basis
            _, slopes, bends = derivatives(model.conditional, lam, basis, _STEP)
            # Means far from 0 lose digits when differenced; their gradient does not.
            changes = jacobian(model.conditional_gradient, lam, basis, _STEP)
            if len(changes):
                slopes[:, 0] = np.tensordot(basis.T, gradient, 1)
                bends[:, :, 0] = np.tensordot(basis, changes, (0, 1))
            moments = self._by_derivatives(moments, slopes, bends)
        elif self._formula == "3.15":
            for at in np.ndindex(moments.shape):
                moments[at] = self._by_ratio(partial(_element, model.conditional, at))
        return first, moments, gradient

    def _of_function(
        self, model: TwoStageModel, g: UnitFunction
    ) -> tuple[Array, Array, Array]:
        peak = self._peak
        points = stencil(peak.lam, self._basis, _STEP, self._formula == "3.14")
        nearby = model.distribution(points)
        size = len(model.conditional(peak.lam)[0])
        first, moments = np.empty((2, 2, size))
        gradient = np.zeros((len(peak.lam), size))
        for unit in range(size):
            of = Expectations(model, g, peak.lam, unit, move=not peak.free.all())
            self._probabilities &= of.is_indicator
            values = np.array([of(nearby[j, unit]) for j in range(len(points))])
            value, slopes, bends = differences(values, len(self._sds), _STEP)
            first[:, unit] = moments[:, unit] = value
            gradient[peak.free, unit] = slopes[:, 0] / self._sds
            if self._formula == "3.14":
                moments[:, unit] = self._by_derivatives(value, slopes, bends)
            elif self._formula == "3.15":
                at = partial(_function_moments, model, of, unit)
                for j in range(2):
                    moments[j, unit] = self._by_ratio(partial(_element, at, j))
        return first, moments, gradient

    @cached_property
    def _spread_and_drift(self) -> tuple[Array, Array]:
        """What (3.14) multiplies second and first derivatives along the basis by."""
        peak = self._peak
        axes = np.eye(len(peak.lam))[:, peak.free]
        third = jacobian(lambda x: self._posterior.expand(x)[2], peak.lam, axes, _STEP)
        skew = np.array([np.vdot(matrix, peak.covariance) for matrix in third])
        spread = axes.T @ peak.covariance @ axes
        return spread / np.outer(self._sds, self._sds), spread @ skew / self._sds

    @cached_property
    def _denominator(self) -> tuple[float, float]:
        """The peak's height and its Hessian's determinant, shared by every (3.15)."""
        value, _, hessian = self._posterior.expand(self._peak.lam)
        return value, np.linalg.det(self._basis.T @ hessian @ self._basis)

    def _by_derivatives(self, value: Array, slopes: Array, bends: Array) -> Array:
        """(3.14) for a mean and a variance, from their derivatives along the basis."""
        spread, drift = self._spread_and_drift
        change = (np.tensordot(spread, bends, 2) + np.tensordot(drift, slopes, 1)) / 2
        # To this order v + c equals v / (1 - c / v), which cannot turn negative.
        fall = np.minimum(change[1], 0) / np.maximum(value[1], np.finfo(float).tiny)
        variance = (value[1] + np.maximum(change[1], 0)) / (1 - fall)
        return np.array([value[0] + change[0], variance])

    def _by_ratio(self, function: Callable[[Array], float]) -> float:
        """(3.15), Tierney and Kadane's ratio of two Laplace integrals."""
        peak, basis = self._peak, self._basis
        at_mode = function(peak.lam)
        if at_mode < 0:
            raise ValueError(
                "(3.15) needs positive conditional means, and one is "
                f"{at_mode:.3g}. Use formula='3.14'."
            )
        if at_mode == 0 or not peak.free.any():
            return at_mode

        def log_factor(lam: Array) -> float:
            return np.log(function(lam) / at_mode)

        def tilted(z: Array) -> tuple[Any, Array, Array]:
            lam = peak.lam + basis @ z
            value, gradient, hessian = self._posterior.expand(lam)
            tilt = derivatives(log_factor, lam, basis, _STEP)
            hessian = basis.T @ hessian @ basis
            return value + tilt[0], basis.T @ gradient + tilt[1], hessian + tilt[2]

        top = maximize(tilted, np.zeros(basis.shape[1]), max_iterations=40)
        # A posterior SD in the tens means that the search has run off to the boundary.
        if not top.shortfall < 1e-7 or np.linalg.eigvalsh(-top.hessian)[0] < 1e-3:
            raise ConvergenceError(
                "(3.15) did not converge: one of its integrands has no maximum inside "
                "the parameter space. Use formula='3.14' or hb.quadrature."
            )
        value, determinant = self._denominator
        volumes = determinant / np.linalg.det(top.hessian)
        return at_mode * np.sqrt(volumes) * np.exp(top.value - value)

    def _quantiles(self, p: Array) -> Array:
        model, peak = self._units, self._peak
        if self._g is None or np.ndim(model.conditional(peak.lam)[0]) > 1:
            return super()._quantiles(p)
        plain = self._for_units(model, None, self.level)
        scores = np.linspace(-6, 6, 4001)
        weights, found = special.softmax(-(scores**2) / 2), []
        each = plain._family.matching(plain._estimate, plain._sd**2)
        for unit in range(len(plain._estimate)):
            theta = each[unit].ppf(special.ndtr(scores))
            values = apply(self._g, theta, model, unit)
            order = np.argsort(values)
            below = np.cumsum(weights[order]) - weights[order] / 2
            found.append(np.interp(p, below, values[order]))
        return np.array(found).T

    @cached_property
    def _common_slopes(self) -> dict[str, Array]:
        """Each reported parameter's gradient in the coordinates."""
        size = len(self._lam)
        nearby = self._reported(stencil(self._lam, np.eye(size), 1e-3, second=False))
        with np.errstate(invalid="ignore"):
            return {name: differences(x, size, 1e-3)[1] for name, x in nearby.items()}

    def _common_sds(self) -> dict[str, float]:
        integrated = self._posterior.model.common_sd(self._lam)
        fixed = ~self._peak.free
        sds: dict[str, Any] = {}
        for name, slope in self._common_slopes.items():
            sds[name] = np.hypot(
                np.sqrt(slope @ self.covariance @ slope), integrated.get(name, 0)
            )
            # On the boundary, a parameter that has run off has no standard error.
            has_run_off = (np.abs(slope[fixed]) > 1e-3 * sds[name]).any()
            if has_run_off and name not in integrated:
                sds[name] = np.nan
        return sds

    def _common_quantiles(self, p: Array) -> dict[str, Array]:
        declaration, peak, z = self._posterior.declaration, self._peak, special.ndtri(p)
        profiled, sds = declaration.with_role("spread", "error"), self._common_sds()
        quantiles = {}
        for name, value in self.common.items():
            if name in profiled:
                quantiles[name] = Profile(self._posterior, peak, name).quantiles(p)
            elif name in self._posterior.stated.coefficients:
                quantiles[name] = value + z * sds[name]
            elif sds[name] > 0:
                # Follow the line along which this parameter changes fastest.
                direction = self.covariance @ self._common_slopes[name] / sds[name]
                line = peak.lam + np.outer(z, direction)
                quantiles[name] = np.sort(self._reported(line)[name])
            else:
                quantiles[name] = np.where(p < 0.5, *declaration[name].range)
        return quantiles

    def _statistics(self) -> dict[str, float]:
        posterior, found = self._posterior, super()._statistics()
        stated, restricted = posterior.stated, posterior.model is not posterior.stated
        for term, names in posterior.reporting.terms.items():
            # Wald's test that all of a term's contrasts are zero.
            slopes = np.array([self._common_slopes[name] for name in names])
            covariance = slopes @ self.covariance @ slopes.T
            if restricted:
                at = [stated.coefficients.index(name) for name in names]
                of: Any = reporting_of(posterior.model).coefficient_covariance
                covariance = of(self._lam)[np.ix_(at, at)]
            beta: Any = np.array([self.common[name] for name in names])
            statistic = beta @ np.linalg.solve(covariance, beta)
            found |= chi_square_rows(f"Wald[{term}]", statistic, len(names))
        if posterior.is_flat and self.loglik is not None:
            name = "REML AIC" if restricted else "AIC"
            found[name] = 2 * (len(stated.start) - self.loglik)
        return found

    def _for_units(
        self, model: TwoStageModel, g: UnitFunction | None, level: float
    ) -> "ExpandedFit":
        # A new unit's variance often has no maximum for (3.15) to find.
        given = self._posterior, self._peak, g, self._formula and "3.14"
        return ExpandedFit(self.method, *given, level, model)

    def _means(self, model: TwoStageModel) -> Array:
        return self._for_units(model, None, self.level)._estimate

    def _predictions(self, model: TwoStageModel, level: float) -> pd.DataFrame:
        new = self._for_units(model, self._g, level)
        if self._probabilities:
            return new.units[["estimate"]]
        (median,) = new._quantiles(np.array([0.5]))
        return new.units.assign(estimate=median, mean=new._estimate)


def _element(function: Callable[[Array], Any], at: Any, lam: Array) -> float:
    return np.asarray(function(lam))[at]


def _function_moments(
    model: TwoStageModel, of: Expectations, unit: int, lam: Array
) -> Array:
    return of(model.distribution(lam[None])[0, unit])
