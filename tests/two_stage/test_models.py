"""Each model against a closed form, another package, or plain integration."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import hierbayes as hb
from hierbayes.numerics.derivatives import derivatives, jacobian
from hierbayes.numerics.special import log_multichoose

ECOLI, CITIES = hb.load("ecoli"), hb.load("toxoplasmosis")
Y, N = CITIES.positive.to_numpy(), CITIES.tested.to_numpy()
coordinates = st.tuples(st.floats(-2, 2), st.floats(-3, 5)).map(np.array)


@given(coordinates)
def test_beta_binomial_likelihood_is_scipys(lam):
    model = hb.BetaBinomial(Y, N)
    mean, precision = model.common(lam).values()
    a, b = mean * precision, (1 - mean) * precision
    assert_allclose(model.loglik(lam), stats.betabinom.logpmf(Y, N, a, b).sum())
    assert_allclose(model.conditional(lam), stats.beta.stats(a + Y, b + N - Y))


@given(coordinates)
def test_gamma_poisson_likelihood_is_negative_binomial(lam):
    model = hb.GammaPoisson(Y, N)
    shape, rate, _ = model.common(lam).values()
    expected = stats.nbinom.logpmf(Y, shape, rate / (rate + N)).sum()
    assert_allclose(model.loglik(lam), expected)
    assert_allclose(
        model.conditional(lam), stats.gamma.stats(shape + Y, 0, 1 / (rate + N))
    )


def test_dirichlet_multinomial_likelihood_is_scipys():
    counts = np.array([[3, 0, 9], [1, 1, 1], [40, 22, 7]])
    model, lam = hb.DirichletMultinomial(counts), np.array([0.3, -1.0, 1.5])
    *mean, precision = model.common(lam).values()
    alpha = precision * np.array(mean)
    expected = stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum(axis=1))
    assert_allclose(model.loglik(lam), expected.sum())
    assert_allclose(
        model.conditional(lam)[1][2], stats.dirichlet.var(alpha + counts[2])
    )


@pytest.mark.parametrize("a", [1e-9, 0.5, 49.0, 51.0, 1e7, 1e18])
@pytest.mark.parametrize("y", [0, 1, 60, 3000])
def test_log_multichoose_is_the_sum_it_stands_for(a, y):
    expected = math.fsum(math.log((a + i) / (i + 1)) for i in range(y))
    assert_allclose(log_multichoose(a, float(y)), expected, rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize(("y", "n"), [(0, 1), (0, 400), (1, 400), (7, 16), (900, 900)])
@pytest.mark.parametrize(
    ("mu", "tau"), [(0.2, 0.01), (-3.0, 0.5), (1.0, 2.0), (0, 6.0)]
)
def test_logit_normal_integrals_match_a_fine_grid(y, n, mu, tau):
    u = np.linspace(-20, 20, 80_001)
    theta = special.expit(mu + tau * u)
    density = stats.norm.pdf(u) * stats.binom.pmf(y, n, theta)
    total = integrate.trapezoid(density, u)
    mean = density @ theta / density.sum()
    variance = density @ (theta - mean) ** 2 / density.sum()
    model, lam = hb.LogitNormal([y], [n]), np.array([mu, np.log(tau)])
    assert_allclose(model.loglik(lam), np.log(total), atol=1e-5)
    assert_allclose(np.ravel(model.conditional(lam)), [mean, variance], rtol=2e-4)

    cdf = integrate.cumulative_trapezoid(density, u, initial=0) / total
    at = np.searchsorted(cdf, [0.02, 0.5, 0.9])
    assert_allclose(model.distribution(lam[None])[0].cdf(theta[at]), cdf[at], atol=1e-4)


def test_logit_normal_fit_is_lme4s():
    # glmer(..., nAGQ = 25) in lme4 1.1.31
    fit = hb.empirical_bayes(hb.LogitNormal(Y, N))
    assert_allclose(list(fit.common.values()), [-0.124568, 0.271334], atol=2e-5)


@pytest.mark.parametrize(
    "model",
    [
        hb.LogitNormal(Y, N),
        hb.NormalNormal(ECOLI.y, ECOLI.se, ECOLI.strain),
        hb.NormalNormal(ECOLI.y, ECOLI.se, ECOLI.strain).restricted(),
    ],
)
@pytest.mark.parametrize("shift", [0.0, 0.7, -4.0])
def test_analytic_derivatives_match_differences(model, shift):
    lam, axes = model.start + shift, np.eye(len(model.start))
    for ours, numeric in zip(
        model.derivatives(lam), derivatives(model.loglik, lam, axes), strict=True
    ):
        assert_allclose(ours, numeric, rtol=1e-4, atol=1e-5)
    numeric = jacobian(lambda x: model.conditional(x)[0], lam, axes)
    assert_allclose(model.conditional_gradient(lam), numeric, atol=1e-7)


def test_meta_regression_is_metafors():
    # rma(y, sei = se, mods = ~ x) and blup() in metafor 3.8.1, for strain 10
    x = pd.Series((ECOLI.strain - 7) ** 2, name="x")
    model = hb.NormalNormal(ECOLI.y, ECOLI.se, x, labels=ECOLI.strain)
    ml, reml = hb.empirical_bayes(model), hb.empirical_bayes(model, reml=True)
    assert list(ml.common) == ["intercept", "x", "tau2"]
    assert_allclose(list(ml.common.values()), [1.502283, -0.0141333, 0.346466], 1e-5)
    assert_allclose(list(reml.common.values()), [1.519141, -0.0141521, 0.494905], 1e-5)
    strain = reml.units.loc[10]
    assert_allclose([strain.estimate, strain.v1**0.5], [2.378027, 0.524847], 1e-5)


def test_normal_likelihood_is_in_the_datas_units():
    fit = hb.empirical_bayes(hb.NormalNormal(ECOLI.y, ECOLI.se))
    sd = np.sqrt(fit.common["tau2"] + ECOLI.se**2)
    assert_allclose(fit.loglik, stats.norm.logpdf(ECOLI.y, fit.common["mu"], sd).sum())


@pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
@given(st.integers(0, 10_000))
def test_the_highest_of_several_maxima_is_found(seed):
    rng = np.random.default_rng(seed)
    se = np.exp(rng.normal(0, 1.5, 6))
    y = se * rng.standard_t(2, 6)
    total = np.geomspace(1e-8, 1e6, 2000)[:, None] + se**2
    mu = (y / total).sum(axis=1, keepdims=True) / (1 / total).sum(axis=1, keepdims=True)
    best = stats.norm.logpdf(y, mu, np.sqrt(total)).sum(axis=1).max()
    assert hb.empirical_bayes(hb.NormalNormal(y, se)).loglik > best - 1e-6


@pytest.mark.parametrize("lam", [[0.3, -2.0], [-1.0, 3.0], [0.1, 12.0]])
def test_many_units_that_share_a_table_get_scipys_likelihood(lam):
    rng, lam = np.random.default_rng(1), np.array(lam)
    n = rng.integers(1, 30, 2000)
    y = rng.binomial(n, 0.3)
    model = hb.BetaBinomial(y, n)
    mean, precision = model.common(lam).values()
    expected = stats.betabinom.logpmf(y, n, mean * precision, (1 - mean) * precision)
    assert_allclose(model.loglik(lam), expected.sum())

    exposure = n + rng.random(len(n))
    model = hb.GammaPoisson(y, exposure)

    def negative_binomial(lam):
        shape, rate, _ = model.common(lam).values()
        return stats.nbinom.logpmf(y, shape, rate / (rate + exposure)).sum()

    numeric = derivatives(negative_binomial, lam, np.eye(2), 0.01)
    for ours, scipys in zip(model.derivatives(lam), numeric, strict=True):
        assert_allclose(ours, scipys, rtol=1e-3, atol=0.02)
