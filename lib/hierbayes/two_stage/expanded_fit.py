"""The arithmetic of Kass and Steffey's (3.7), (3.8), (3.14) and (3.15)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from ..distributions import Normal
from ..errors import ConvergenceError
from ..numerics import Array
from ..numerics.derivatives import derivatives, differences, jacobian, stencil
from ..numerics.modes import maximize
from .fitted import TwoStageFit, notes_on_names, unit_index
from .functions import Expectations, UnitFunction, at_quantiles
from .maximum import Maximum
from .models.built_in import BuiltInModel, reporting_of
from .models.protocol import TwoStageModel
from .posterior import Posterior
from .profiles import Profile

Equation = Literal["3.14", "3.15"]
_STEP = 0.01  # in standard deviations
_LARGE = 0.3  # a correction to an estimate, likewise


class ExpandedFit(TwoStageFit):
    """A fit from an expansion about the posterior's maximum."""

    _by_profile = True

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
        self._posterior = posterior
        self._peak = peak
        self._lam = peak.lam
        self._g = g
        self._formula = formula
        self._probabilities = g is not None  # until some value is neither 0 nor 1
        self.covariance = peak.covariance.copy()
        model = self._units = units or posterior.model
        # Steps of one standard deviation along each free coordinate, but none too long.
        self._sds = np.minimum(np.sqrt(np.diag(peak.covariance)), 1)[peak.free]
        self._basis = np.eye(len(peak.lam))[:, peak.free] * self._sds

        if g is None:
            first, (mean, v1), self.gradient = self._of_parameters(model)
        else:
            first, (mean, v1), self.gradient = self._of_function(model, g)
        v2 = np.sum(np.tensordot(peak.covariance, self.gradient, 1) * self.gradient, 0)
        family = model.family if g is None else None
        index = unit_index(model, mean.shape)
        low, high = (family or Normal).support
        sound = (low < mean) & (mean < high) & np.isfinite(v1 + v2) & (v1 >= 0)
        # A correction of more than a standard deviation corrects nothing.
        sound &= (mean - first[0]) ** 2 <= first[1] + v2 + 1e-20 * mean**2
        if not sound.all():
            unit = index[np.argmin(sound)]
            raise ConvergenceError(
                f"The expansion breaks down for unit {unit}: the posterior of the "
                "hyperparameters is too far from normal. Use hb.quadrature."
            )

        notes = [*model.notes, *notes_on_names(posterior), *peak.notes]
        if not isinstance(posterior.stated, BuiltInModel):
            notes.append(_note_on_family(posterior.stated))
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
        if posterior.is_flat and self.loglik is not None:
            self.aic = 2 * (len(posterior.stated.start) - self.loglik)
            self._aic_name = (
                "AIC" if posterior.model is posterior.stated else "REML AIC"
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
        peak = self._peak
        basis = self._basis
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
        model = self._units
        if self._g is None or np.ndim(model.conditional(self._lam)[0]) > 1:
            return super()._quantiles(p)
        plain = self._for_units(model, None, self.level).units[["estimate", "sd"]]
        mean, sd = plain.to_numpy().T
        each = (model.family or Normal).matching(mean, sd**2)
        scores = np.linspace(-6, 6, 4001)
        weights = special.softmax(-(scores**2) / 2)
        found = []
        for unit in range(len(self._estimate)):
            _, values = at_quantiles(
                self._g, each[unit], special.ndtr(scores), model, unit
            )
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
        sds: dict[str, Any] = {}
        for name, slope in self._common_slopes.items():
            sd = np.sqrt(slope @ self._peak.covariance @ slope)
            # On the boundary, a parameter that has run off has no standard error.
            has_run_off = (np.abs(slope[~self._peak.free]) > 1e-3 * sd).any()
            sds[name] = np.nan if has_run_off else sd
        # Under REML, the coefficients' are those of generalised least squares.
        return sds | self._posterior.model.common_sd(self._lam)

    def _common_quantiles(self, p: Array, names: list[str]) -> dict[str, Array]:
        posterior = self._posterior
        z = special.ndtri(p)
        sds = self._common_sds()
        quantiles: dict[str, Array] = {}
        for name in names:
            parameter = posterior.declaration[name]
            if name in posterior.declaration.correlations:
                quantiles[name] = self._correlation(name, p, quantiles)
            elif parameter.role != "location":
                quantiles[name] = Profile(posterior, self._peak, name).quantiles(p)
            elif name in posterior.stated.coefficients:
                quantiles[name] = self._common[name] + z * sds[name]
            elif sds[name] > 0:
                # Follow the line along which this parameter changes fastest.
                direction = (
                    self._peak.covariance @ self._common_slopes[name] / sds[name]
                )
                line = self._lam + np.outer(z, direction)
                quantiles[name] = np.sort(self._reported(line)[name])
            else:
                quantiles[name] = np.where(p < 0.5, *parameter.range)
        return quantiles

    def _correlation(self, name: str, p: Array, known: dict[str, Array]) -> Array:
        """A correlation's estimate and limits, given those of its variances."""
        _, *variances = self._posterior.declaration.correlations[name]
        profile = Profile(self._posterior, self._peak, name)
        if min(known[variance].min() for variance in variances) > 0:
            return profile.quantiles(p)
        # Any correlation goes with a variance of zero.
        return np.where(p == 0.5, profile.estimate, np.sign(p - 0.5))

    def _chi_squares(self) -> dict[str, tuple[float, int]]:
        found = super()._chi_squares()
        coefficients = self._posterior.stated.coefficients
        if not (terms := self._posterior.reporting.terms):
            return found
        if under_reml := reporting_of(self._posterior.model).coefficient_covariance:
            covariance = under_reml(self._lam)
        else:
            slopes = np.array([self._common_slopes[name] for name in coefficients])
            covariance = slopes @ self._peak.covariance @ slopes.T
        for term, names in terms.items():
            at = [coefficients.index(name) for name in names]
            beta: Any = np.array([self._common[name] for name in names])
            statistic = beta @ np.linalg.solve(covariance[np.ix_(at, at)], beta)
            found[f"Wald[{term}]"] = statistic, len(names)
        return found

    def _for_units(
        self, model: TwoStageModel, g: UnitFunction | None, level: float
    ) -> ExpandedFit:
        # A new unit's variance often has no maximum for (3.15) to find.
        formula: Equation | None = "3.14" if self._formula else None
        return ExpandedFit(
            self.method, self._posterior, self._peak, g, formula, level, model
        )

    def _means(self, model: TwoStageModel) -> Array:
        return self._for_units(model, None, self.level).units["estimate"].to_numpy()

    def _predictions(self, model: TwoStageModel, level: float) -> pd.DataFrame:
        new = self._for_units(model, self._g, level)
        if self._probabilities:
            return new.units[["estimate"]]
        return new.units.assign(estimate=new.medians(), mean=new.units["estimate"])

    def medians(self) -> Array:
        """The median that goes with each unit's interval."""
        return self._quantiles(np.array([0.5]))[0]


def _note_on_family(model: TwoStageModel) -> str:
    """How the intervals were made, for a model whose family the user chose."""
    if model.family is None:
        return (
            "The model names no family, so the units' intervals are taken to be normal."
        )
    return (
        "The units' intervals are approximate: they come from the "
        f"{model.family.__name__.lower()} distribution with the same mean and variance."
    )


def _element(function: Callable[[Array], Any], at: Any, lam: Array) -> float:
    return np.asarray(function(lam))[at]


def _function_moments(
    model: TwoStageModel, of: Expectations, unit: int, lam: Array
) -> Array:
    return of(model.distribution(lam[None])[0, unit])
