"""Profile intervals with two peaks or on a boundary, against profiles found directly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2


def groups_whose_slope_follows_their_level(seed):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(8), 5)
    x, level = rng.normal(size=40), 2 * rng.normal(size=8)[group]
    return pd.DataFrame({"group": group, "x": x, "y": rng.normal(level * (1 + x / 2))})


def groups_alike_in_slope(seed, intercept_sd):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(8), 5)
    y = rng.normal(intercept_sd * rng.normal(size=8)[group])
    return pd.DataFrame({"group": group, "x": rng.normal(size=40), "y": y})


def best_reml(data, slope_variance=None, correlation=None, covariance=None):
    """The highest restricted log likelihood, up to a constant, given one of these."""
    x, y = np.column_stack([np.ones(len(data)), data.x]), data.y.to_numpy()
    same = np.equal.outer(*[data.group.to_numpy()] * 2)

    def deviance(p):
        if covariance is not None:
            root = np.array([[p[0], 0], [covariance / p[0], p[1]]])
        elif correlation is None:
            root = np.array([p[:2], [np.sqrt(slope_variance), 0]])
        else:
            unit_root = [[1, 0], [correlation, np.sqrt(1 - correlation**2)]]
            root = np.abs(p[:2, None]) * unit_root
        v = same * (x @ root @ root.T @ x.T) + np.exp(p[2]) * np.eye(len(y))
        information = x.T @ np.linalg.solve(v, x)
        residual = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
        log_dets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        return log_dets + residual @ np.linalg.solve(v, residual)

    starts = [[lean * y.std(), 0.3 * y.std(), 0] for lean in (-0.5, 0.5)]
    return -min(optimize.minimize(deviance, start).fun for start in starts) / 2


@pytest.mark.parametrize("intercept_sd", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_slopes_variance_has_its_profile_interval(seed, intercept_sd):
    data = groups_alike_in_slope(seed, intercept_sd)
    fit = hb.empirical_bayes(hb.MixedModel("y ~ x", "~ x", "group", data), reml=True)
    estimate, lower, upper = fit.common_interval().loc["var[x]"]
    top = best_reml(data, estimate)
    assert top - best_reml(data, upper) == pytest.approx(DROP, abs=0.02)
    if top - best_reml(data, 0) < DROP:
        assert lower == 0
    else:
        assert top - best_reml(data, lower) == pytest.approx(DROP, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_correlation_at_or_near_one_has_its_profile_interval(seed):
    data = groups_whose_slope_follows_their_level(seed)
    fit = hb.empirical_bayes(hb.MixedModel("y ~ x", "~ x", "group", data), reml=True)
    estimate, _, lower, upper = fit.parameters().loc["corr[Intercept, x]"]
    top, low, high = (best_reml(data, correlation=r) for r in (estimate, lower, 1))
    assert top - low == pytest.approx(DROP, abs=0.02)
    assert upper == 1 and top - high < DROP


def test_any_correlation_goes_with_a_variance_that_may_be_zero():
    model = hb.MixedModel("y ~ x", "~ x", "group", groups_alike_in_slope(0, 3))
    table = hb.empirical_bayes(model, reml=True).parameters()
    assert table.lower["var[x]"] == 0
    assert table.loc["corr[Intercept, x]", ["lower", "upper"]].tolist() == [-1, 1]


Y = np.array([54.7, 0.05, -0.97, -2.87, 1.93, -1.28, 7.68, 1.87])
SE = np.array([8.43, 0.05, 0.85, 3.38, 5.07, 2.19, 6.03, 1.42])


def test_a_limit_does_not_cross_a_valley_to_a_peak_that_is_too_low():
    limits = hb.empirical_bayes(hb.NormalNormal(Y, SE)).common_interval().loc["tau2"]
    assert_allclose(limits, [212.0865, 52.5758, 830.6458], 1e-3)  # metafor's


@pytest.mark.parametrize("level", [0.9, 0.95, 0.97, 0.99])
@pytest.mark.parametrize("outlier", [45, 48, 51, 54.7, 58])
@pytest.mark.parametrize("second", [0.05, 2.5])
def test_an_interval_spans_every_value_that_the_likelihood_allows(
    outlier, second, level
):
    y = np.array([outlier, second, *Y[2:]])
    grid = np.append(0, np.geomspace(1e-7, 1e4, 40_000))
    variances = SE**2 + grid[:, None]
    mu = np.average(np.broadcast_to(y, variances.shape), 1, 1 / variances)
    deviance = np.sum(np.log(variances) + (y - mu[:, None]) ** 2 / variances, axis=1)
    allowed = grid[deviance < deviance.min() + stats.chi2.ppf(level, 1)]
    fit = hb.empirical_bayes(hb.NormalNormal(y, SE))
    limits = fit.common_interval(level).loc["tau2", ["lower", "upper"]]
    assert_allclose(limits, allowed[[0, -1]], 0.01)


def test_a_covariances_limit_errs_on_the_wide_side_at_a_corner_of_its_profile():
    rng, group = np.random.default_rng(4), np.repeat(np.arange(8), 5)
    x = rng.normal(5, 1, 40)
    y = rng.normal(0.7 * rng.normal(size=8)[group] * (x - 5))
    data = pd.DataFrame({"group": group, "x": x, "y": y})
    fit = hb.empirical_bayes(hb.MixedModel("y ~ x", "~ x", "group", data), reml=True)
    limits = fit.common_interval().loc["cov[Intercept, x]"]
    top, low, high = (best_reml(data, covariance=c) for c in limits)
    assert top - low == pytest.approx(DROP, abs=0.02)
    assert DROP < top - high < stats.chi2.ppf(0.96, 1) / 2
