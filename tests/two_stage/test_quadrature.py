"""Quadrature against closed forms, and against brute force written with scipy.stats."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

ECOLI, CITIES = hb.load("ecoli"), hb.load("toxoplasmosis").tail(10)


def agrees(fit, weights, conditional, tolerance=1e-4):
    """Hold ``fit`` to a mixture of ``conditional``, shaped (node, unit)."""
    weights, units = weights / weights.sum(), fit.units
    means, variances = conditional.stats()
    mean = weights @ means
    sd = np.sqrt(weights @ (variances + (means - mean) ** 2))
    assert_allclose((units.estimate - mean) / sd, 0, atol=tolerance)
    assert_allclose(units.sd, sd, rtol=2 * tolerance)
    # 0.01 standard deviations at the end of a normal 95% interval is 0.0006.
    below = weights @ conditional.cdf(units.lower)
    underflows = (abs(units.lower) < 1e-300) & (
        weights @ conditional.cdf(1e-300) > 0.025
    )
    assert_allclose(below[~underflows], 0.025, atol=6e-4)
    assert_allclose(weights @ conditional.cdf(units.upper), 0.975, atol=6e-4)


def normal_given(tau, y, se):
    precision = 1 / (tau[:, None] ** 2 + se**2)
    total = precision.sum(axis=1, keepdims=True)
    mu = precision @ y / total[:, 0]
    likelihood = stats.norm.pdf(y, mu[:, None], precision**-0.5).prod(axis=1)
    b = se**2 * precision
    sd = np.sqrt(se**2 * (1 - b) + b**2 / total)
    return likelihood / np.sqrt(total[:, 0]), stats.norm(y - b * (y - mu[:, None]), sd)


@pytest.mark.parametrize(
    ("y", "se"),
    [
        (ECOLI.y, ECOLI.se),
        ([-0.1, 0, 0.1], [1, 1, 1]),
        ([0, 50, 51, 49], [30, 0.1, 1, 3]),
    ],
)
def test_normal_model_under_the_default_prior(y, se):
    tau = np.exp(np.linspace(-22, 22, 8000))
    likelihood, conditional = normal_given(tau, np.array(y), np.array(se))
    agrees(hb.quadrature(hb.NormalNormal(y, se)), likelihood * tau, conditional)


@pytest.mark.parametrize(
    ("prior", "tolerance"),
    [(stats.halfcauchy(scale=0.5), 1e-4), (stats.uniform(0, 0.1), 5e-3)],
)
def test_normal_model_under_a_prior_of_your_own(prior, tolerance):
    tau = np.exp(np.linspace(-16, 6, 20_000))
    likelihood, conditional = normal_given(tau, ECOLI.y.to_numpy(), ECOLI.se.to_numpy())
    fit = hb.quadrature(hb.NormalNormal(ECOLI.y, ECOLI.se), hb.prior_on("tau", prior))
    agrees(fit, likelihood * tau * prior.pdf(tau), conditional, tolerance)


def test_a_prior_on_the_mean_is_heeded():
    y, se = ECOLI.y.to_numpy(), ECOLI.se.to_numpy()
    grid = np.meshgrid(np.linspace(-1, 2, 120), np.exp(np.linspace(-7, 3, 120)))
    mu, tau = (x.reshape(-1, 1) for x in grid)
    weights = stats.norm.pdf(y, mu, np.hypot(tau, se)).prod(axis=1)
    weights *= (tau * stats.norm.pdf(mu, 0, 0.2))[:, 0]
    b = se**2 / (se**2 + tau**2)
    fit = hb.quadrature(
        hb.NormalNormal(y, se), lambda c: np.log(c["tau2"]) / 2 - c["mu"] ** 2 / 0.08
    )
    agrees(fit, weights, stats.norm(y - b * (y - mu), se * np.sqrt(1 - b)))


@pytest.mark.parametrize(
    ("y", "n"),
    [([0, 0, 3], [10, 15, 12]), ([5] * 5, [20] * 5), ([0, 0], [8, 30]), ([2], [5])],
)
def test_beta_binomial_under_the_default_prior(y, n):
    y, n = np.array(y), np.array(n)
    t = np.linspace(-14, 14, 330)
    mean, share = (special.expit(v).reshape(-1, 1) for v in np.meshgrid(t, t[t > -11]))
    a, b = mean * (share**-2 - 1), (1 - mean) * (share**-2 - 1)
    weights = stats.betabinom.pmf(y, n, a, b).prod(axis=1)
    weights *= (mean * (1 - mean) * share * (1 - share))[:, 0]
    fit, conditional = (
        hb.quadrature(hb.BetaBinomial(y, n)),
        stats.beta(a + y, b + n - y),
    )
    agrees(fit, weights, conditional, 2e-4)


def test_gamma_poisson_under_the_default_prior():
    y, t = np.array([0, 1, 12, 4]), np.array([2.0, 5.0, 7.5, 1.0])
    grid = np.meshgrid(np.linspace(-8, 12, 250), np.linspace(-9, 2.6, 160))
    level, log_cv = (x.reshape(-1, 1) for x in grid)
    shape = np.exp(-2 * log_cv)
    rate = shape / (np.exp(level) * y.sum() / t.sum())
    weights = stats.nbinom.pmf(y, shape, rate / (rate + t)).prod(axis=1)
    cv = np.exp(log_cv)
    weights *= (stats.logistic.pdf(level) * stats.halfnorm.pdf(cv, scale=2) * cv)[:, 0]
    fit = hb.quadrature(hb.GammaPoisson(y, t))
    agrees(fit, weights, stats.gamma(shape + y, scale=1 / (rate + t)), 2e-4)


def test_logit_normal_matches_importance_sampling_from_its_prior():
    y, n, rng = np.array([0, 1, 4]), np.array([5, 6, 6]), np.random.default_rng(0)
    size = (1_000_000, 1)
    eta = rng.logistic(size=size) + abs(rng.normal(0, 2.5, size)) * rng.normal(
        size=(size[0], 3)
    )
    theta = special.expit(eta)
    weights = (theta**y * (1 - theta) ** (n - y)).prod(axis=1)
    weights /= weights.sum()
    error = 4 * np.sqrt(weights @ weights)
    units = hb.quadrature(hb.LogitNormal(y, n)).units
    assert_allclose((weights @ theta - units.estimate) / units.sd, 0, atol=error)
    for end, p in (("lower", 0.025), ("upper", 0.975)):
        assert_allclose(weights @ (theta < units[end].to_numpy()), p, atol=0.16 * error)


def test_two_categories_are_the_beta_binomial():
    counts = np.column_stack([CITIES.positive, CITIES.tested - CITIES.positive])
    table = hb.quadrature(hb.DirichletMultinomial(counts)).units.xs(0, level=1)
    expected = hb.quadrature(hb.BetaBinomial(CITIES.positive, CITIES.tested)).units
    assert_allclose(table, expected, 1e-6)


def test_precise_estimates_give_students_t_and_chi_square():
    y, p = ECOLI.y.to_numpy(), np.array([0.5, 0.05, 0.95])
    fit, df = hb.quadrature(hb.NormalNormal(y, 1e-6), level=0.9), len(y) - 2
    squares, table = len(y) * y.var(), fit.common_interval()
    assert_allclose(table.loc["tau2"], squares / stats.chi2.isf(p, df), 2e-3)
    t = stats.t.ppf(p, df) * np.sqrt(squares / df)
    assert_allclose(table.loc["mu"], y.mean() + t / np.sqrt(13), 1e-5)
    new = y.mean() + t * np.sqrt(1 + 1 / 13)
    assert_allclose(fit.predict().iloc[0], [*new, y.mean()], 1e-4)


def test_a_new_units_covariates_follow_the_regression():
    x = ECOLI[["strain"]].assign(square=ECOLI.strain**2)
    fit = hb.quadrature(hb.NormalNormal(ECOLI.y, 0.4, x))
    line = np.polyval(np.polyfit(ECOLI.strain, ECOLI.y, 2), 20)
    for given in ({"square": 400, "strain": 20}, [20, 400], [[20, 400]]):
        assert_allclose(fit.predict(given).estimate, line, atol=1e-5)
    with pytest.raises(ValueError, match="needs 2 covariates"):
        fit.predict()


def test_functions_of_theta_agree_with_the_intervals():
    model = hb.NormalNormal(ECOLI.y, ECOLI.se)
    plain = hb.quadrature(model).units
    odds = hb.quadrature(model, g=np.exp).units
    assert_allclose(
        np.log(odds[["lower", "upper"]]), plain[["lower", "upper"]], atol=5e-3
    )
    below = hb.quadrature(model, g=lambda theta: theta < plain.lower[9]).units
    assert_allclose(below.estimate[9], 0.025, atol=3e-4)


def test_working_in_blocks_changes_nothing(monkeypatch):
    model = hb.GammaPoisson([0, 4, 19], 3.0)
    whole = hb.quadrature(model).units
    module = importlib.import_module("hierbayes.two_stage.mixtures")
    monkeypatch.setattr(module, "_BLOCK", 300)
    assert_allclose(hb.quadrature(model).units, whole, 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        hb.NormalNormal(ECOLI.y, ECOLI.se),
        hb.NormalNormal(np.arange(500.0), 1.0),  # the plateau lies far below the peak
        hb.BetaBinomial(CITIES.positive, CITIES.tested),
        hb.LogitNormal(CITIES.positive, CITIES.tested),
        hb.GammaPoisson([0, 40, 900], 1.0),
        hb.DirichletMultinomial([[9, 2, 4], [1, 12, 3], [3, 3, 14]]),
        hb.MixedModel("reaction ~ day", "~ day", "subject", hb.load("sleepstudy")),
    ],
)
@pytest.mark.parametrize("prior", ["flat", lambda common: 0.0])
def test_a_flat_prior_on_a_log_scale_is_improper(model, prior):
    with pytest.raises(hb.ImproperPosteriorError, match="improper"):
        hb.quadrature(model, prior)


def test_a_tail_along_no_axis_is_found_too():
    # With mu integrated numerically, two units leave a ridge that widens for ever.
    with pytest.raises(hb.ImproperPosteriorError):
        model = hb.NormalNormal([1.0, 2.0], 1.0)
        hb.quadrature(model, lambda c: 0 * c["mu"] + np.log(c["tau2"]) / 2)


def test_the_limit_on_common_parameters_is_stated():
    with pytest.raises(ValueError, match="up to 4 hyperparameters"):
        hb.quadrature(hb.DirichletMultinomial(np.arange(15).reshape(3, 5)))


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        (hb.NormalNormal, lambda rng, z: (z, z + rng.normal(size=5), 1.0)),
        (
            hb.BetaBinomial,
            lambda rng, z: (p := special.expit(z), rng.binomial(20, p), 20),
        ),
        (hb.GammaPoisson, lambda rng, z: (m := np.exp(z), rng.poisson(5 * m), 5.0)),
    ],
)
def test_default_intervals_cover_with_five_units(kind, draw):
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        theta, *data = draw(rng, rng.normal(0, 0.5, 5))
        units = hb.quadrature(kind(*data)).units
        covered.append(np.mean((units.lower < theta) & (theta < units.upper)))
    assert np.mean(covered) > 0.93 - 2 * stats.sem(covered)


def test_a_tail_that_falls_only_as_a_power_is_still_integrated():
    model = hb.GammaPoisson([1, 5, 9], 2.0)
    fit = hb.quadrature(model, hb.prior_on("shape", stats.expon(scale=5)))
    # With a flat prior on the log of the mean, the estimates keep the observed total.
    assert_allclose(fit.units.estimate.sum(), 7.5, 1e-4)
