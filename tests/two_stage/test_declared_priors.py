"""The one rule of `prior_on`, priors far from the data, and what a fit says of them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb
from hierbayes.two_stage.posterior import Posterior

SLEEP = hb.load("sleepstudy")
DOSES = pd.DataFrame({"dose": [1, 2, 3, 4, 1, 2, 3, 5], "treated": [0] * 4 + [1] * 4})
CURES = [3, 5, 4, 8, 0, 0, 0, 0]


def tau_on_a_grid(y, se, centre, width):
    """Quantiles of tau, flat a priori, with mu ~ N(centre, width**2) integrated out."""
    tau = np.exp(np.linspace(-9, 18, 20_000))
    total = tau**2 + se**2
    heights = -(len(y) - 1) / 2 * np.log(total) - len(y) * y.var() / (2 * total)
    heights += stats.norm.logpdf(y.mean(), centre, np.sqrt(width**2 + total / len(y)))
    below = np.cumsum(special.softmax(heights + np.log(tau)))
    return lambda x: np.interp(x, tau, below)


def scattered(k, centre, variance):
    return centre + variance**0.5 * np.random.default_rng(0).normal(size=k)


def test_a_prior_on_the_mean_does_not_hide_the_main_peak():
    prior = hb.prior_on("mu", stats.norm(0, 10))
    draws = hb.sample(hb.NormalNormal(scattered(10, 100, 2), 1.0), prior)
    assert np.median(draws["tau2"]) ** 0.5 == pytest.approx(98.3, rel=0.03)
    fit = hb.quadrature(hb.NormalNormal(scattered(20, 150, 0.5), 0.5), prior)
    assert fit.common["tau2"] ** 0.5 == pytest.approx(141.6, abs=0.2)


@settings(max_examples=20)
@given(st.integers(4, 40), st.floats(0.5, 4), st.floats(-1, 0), st.booleans())
def test_a_prior_may_lie_any_way_from_the_data(k, decades, narrowness, as_function):
    y = scattered(k, 10**decades, 2)
    width = 10 ** (decades + narrowness - 0.5)
    prior = hb.prior_on("mu", stats.norm(0, width))
    if as_function:

        def prior(c):
            return -((c["mu"] / width) ** 2) / 2 + np.log(c["tau2"]) / 2

    ends = hb.quadrature(hb.NormalNormal(y, 1.0), prior).common_interval().loc["tau2"]
    below = tau_on_a_grid(y, 1.0, 0, width)(np.sqrt(ends.to_numpy()))
    assert_allclose(below, [0.5, 0.025, 0.975], atol=0.01)


def test_a_heavy_tailed_prior_on_the_spread_can_make_a_far_peak():
    y = scattered(4, 0, 2)
    density = stats.loglaplace(6, scale=1e4)
    fit = hb.quadrature(hb.NormalNormal(y, 1.0), hb.prior_on("tau", density))
    tau = np.exp(np.linspace(-5, 16, 20_000))
    heights = -1.5 * np.log(tau**2 + 1) - 2 * y.var() / (tau**2 + 1)
    weights = special.softmax(heights + density.logpdf(tau) + np.log(tau))
    median = np.interp(0.5, np.cumsum(weights), tau)
    assert fit.common["tau2"] ** 0.5 == pytest.approx(median, rel=0.02)


@pytest.mark.parametrize("kind", [hb.BetaBinomial, hb.LogitNormal, hb.GammaPoisson])
def test_counts_follow_a_far_prior_as_a_grid_does(kind):
    model = kind([50, 52, 47, 51, 49, 53], 100)
    name, density = {
        hb.BetaBinomial: ("mean", stats.beta(4, 400)),
        hb.LogitNormal: ("mu", stats.norm(-6, 0.6)),
        hb.GammaPoisson: ("mean", stats.lognorm(0.6, scale=200)),
    }[kind]
    prior = hb.prior_on(name, density)
    axes = np.meshgrid(np.linspace(-9, 9, 361), np.linspace(-7, 14, 106))
    lams = np.column_stack([axis.ravel() for axis in axes])
    weights = special.softmax(Posterior(model, prior, None).heights(lams))
    mean = weights @ model.distribution(lams[:, :]).moments()[0][:, 0]
    first = hb.quadrature(model, prior).units.iloc[0]
    assert abs(first.estimate - mean) < 5e-3 * first.sd


def test_a_prior_on_sigma_is_that_prior():
    early = SLEEP[SLEEP.subject.isin(SLEEP.subject.unique()[:8]) & (SLEEP.day <= 2)]
    model = hb.MixedModel("reaction ~ 1", "~ 1", "subject", early)
    fit = hb.quadrature(model, hb.prior_on("sigma", stats.halfnorm(scale=50)))
    found = fit.summary().loc["sigma", ["estimate", "lower", "upper"]]
    assert_allclose(found, [15.75, 11.38, 23.81], atol=0.03)


def test_unbounded_coefficients_keep_their_default_in_any_order():
    prior = hb.prior_on("dose", stats.norm(0, 1))
    fits = [
        hb.quadrature(hb.BetaBinomial(CURES, 20, DOSES[list(order)]), prior)
        for order in itertools.permutations(DOSES)
    ]
    first, second = (fit.common_interval().loc["treated"] for fit in fits)
    assert_allclose(first, second, atol=0.05)

    # The default is normal in the slopes, with covariance 2.5**2 / cov(x).
    covariance = 2.5**2 * np.linalg.inv(DOSES.cov(ddof=0))
    slopes = stats.multivariate_normal(cov=covariance)

    def written(c):
        level = c["intercept"] + DOSES.mean() @ [c["dose"], c["treated"]]
        given_dose = slopes.logpdf([c["dose"], c["treated"]])
        given_dose += c["dose"] ** 2 / (2 * covariance[0, 0])
        spread = np.log(c["precision"]) - 1.5 * np.log1p(c["precision"])
        return stats.logistic.logpdf(level) + given_dose - c["dose"] ** 2 / 2 + spread

    model = hb.BetaBinomial(CURES, 20, DOSES)
    lams = model.start + np.random.default_rng(0).normal(size=(20, 4))
    ours, theirs = (Posterior(model, p, None).log_prior(lams) for p in (prior, written))
    assert np.ptp(ours - theirs) < 1e-9


def test_bounded_coefficients_are_flat():
    model = hb.BetaBinomial(CURES, 20, DOSES)
    prior = hb.prior_on("treated", stats.norm(0, 3))
    lams = model.start + np.random.default_rng(0).normal(size=(20, 4))
    common = model.common(lams)
    spread = lams[:, -1] - 1.5 * np.log1p(common["precision"])
    ours = Posterior(model, prior, None).log_prior(lams)
    assert np.ptp(ours + common["treated"] ** 2 / 18 - spread) < 1e-9


@pytest.mark.parametrize("counts", [[[5, 2, 1], [1, 4, 2]], [[5, 2, 0], [1, 4, 0]]])
def test_a_prior_on_one_category_does_not_depend_on_which_is_last(counts):
    table = pd.DataFrame(counts, columns=list("abc"))
    prior = hb.prior_on("mean[a]", stats.beta(8, 4))
    first, second = (
        hb.quadrature(hb.DirichletMultinomial(table[list(order)]), prior).units
        for order in ("abc", "bca")
    )
    assert_allclose(first.estimate, second.estimate[first.index], atol=5e-4)


def test_a_prior_on_i_squared_is_that_prior():
    model = hb.NormalNormal([0.3, -0.2, 0.1], 1.0)
    prior = Posterior(model, hb.prior_on("I2", stats.uniform(0, 100)), None).prior
    lams = np.column_stack([np.zeros(9), np.linspace(-3, 3, 9)])
    share = model.common(lams)["tau2"] / (1 + model.common(lams)["tau2"])
    assert np.ptp(prior(lams) - np.log(share * (1 - share))) < 1e-9


ON_TAU = hb.prior_on("tau", stats.halfnorm(scale=0.5))
ON_DOSE = hb.prior_on("dose", stats.norm(0, 1))


@pytest.mark.parametrize(
    ("model", "prior", "words"),
    [
        (hb.NormalNormal([1, 2, 4], 1), None, {"mu": "flat", "tau2": "flat in tau"}),
        (
            hb.LogitNormal([1, 2, 4], 9),
            ON_TAU,
            {"mu": "flat", "tau2": "tau ~ halfnorm(scale=0.5)"},
        ),
        (
            hb.GammaPoisson([1, 2, 4], 9),
            hb.prior_on("mean", stats.gamma(2)) + hb.prior_on("shape", stats.expon()),
            {"mean": "mean ~ gamma(2)", "rate": "follows from the others"},
        ),
        (
            hb.BetaBinomial(CURES, 20, DOSES),
            ON_DOSE,
            {"dose": "dose ~ norm(0, 1)", "treated": "flat would be improper"},
        ),
        (
            hb.MixedModel("reaction ~ day", "~ day", "subject", SLEEP),
            hb.prior_on("sd[day]", stats.expon()),
            {
                "cov[Intercept, day]": "uniform correlations",
                "sigma2": "flat in its log",
            },
        ),
    ],
)
def test_the_prior_of_each_parameter_is_told(model, prior, words):
    told = Posterior(model, prior, None).prior.by_parameter
    assert list(told) == list(model.common(model.start))
    for name, expected in words.items():
        assert told[name].endswith(expected)
