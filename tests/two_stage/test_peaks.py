"""Likelihoods and posteriors with two peaks, against dense grids."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
Y, SE = np.array([0.0] * 10 + [11]), np.array([0.01] * 10 + [1])


class Mine(hb.TwoStageModel):
    """The normal model as a student writes it, started on the lower peak."""

    family = hb.distributions.Normal

    def __init__(self, y, se):
        super().__init__({"mu": 0.0, "log_tau": np.log(se.min())})
        self.y, self.s2 = y, se**2

    def loglik(self, lam):
        total = self.s2 + np.exp(2 * lam[1])
        return -np.sum(np.log(2 * np.pi * total) + (self.y - lam[0]) ** 2 / total) / 2

    def conditional(self, lam):
        shrinkage = self.s2 / (self.s2 + np.exp(2 * lam[1]))
        return self.y - shrinkage * (self.y - lam[0]), shrinkage * np.exp(2 * lam[1])

    def default_prior(self, lam):
        return lam[1]


def on_a_grid(y, se):
    """The greatest ML and REML log likelihoods, and the posterior means and SDs."""
    tau = np.exp(np.linspace(-16, 16, 6000))[:, None]
    w = 1 / (tau**2 + se**2)
    total = w.sum(axis=1, keepdims=True)
    mu, b = (w * y).sum(axis=1, keepdims=True) / total, se**2 * w
    ml = stats.norm.logpdf(y, mu, w**-0.5).sum(axis=1)
    reml = ml + np.log(2 * np.pi / total[:, 0]) / 2
    weights, means = special.softmax(reml + np.log(tau[:, 0])), y - b * (y - mu)
    mean = weights @ means
    variance = weights @ (b * tau**2 + b**2 / total + (means - mean) ** 2)
    return ml.max(), reml.max(), mean, np.sqrt(variance)


@pytest.mark.parametrize("kind", [hb.NormalNormal, Mine])
def test_the_peak_that_holds_the_mass_is_found(kind):
    fit = hb.quadrature(kind(Y, SE))
    assert_allclose(fit.units.iloc[-1, :2], [10.097, 1.059], atol=1e-3)
    assert "second peak" in " ".join(fit.notes)


def test_reml_takes_the_higher_peak():
    model = hb.NormalNormal([0, 0, 0.1, 20], [0.1, 0.2, 0.3, 4])
    fit = hb.empirical_bayes(model, reml=True)
    assert_allclose(fit.common["tau2"], 78.47, atol=0.006)
    assert "second peak" in " ".join(fit.notes)
    # The lower peak is in a wide interval.
    assert fit.common_interval(0.9999).loc["tau2", "lower"] == 0


@settings(max_examples=40)
@example(4000, Mine)  # a climb that starts on a level plateau
@example(1046, Mine)  # a funnel with a narrow neck
@example(1677, hb.NormalNormal)  # a far tail that holds some of the variance
@given(
    st.integers(0, 10_000), st.sampled_from([hb.NormalNormal, hb.NormalNormal, Mine])
)
def test_heavy_tails_and_very_unequal_precisions(seed, kind):
    rng = np.random.default_rng(seed)
    se = np.exp(rng.normal(0, 2, rng.integers(4, 12)))
    y = se * rng.standard_t(1.5, len(se))
    ml, reml, mean, sd = on_a_grid(y, se)
    assert hb.empirical_bayes(kind(y, se)).loglik > ml - 2e-4
    if kind is not Mine:
        assert hb.empirical_bayes(kind(y, se), reml=True).loglik > reml - 2e-4
    units = hb.quadrature(kind(y, se)).units
    assert_allclose((units.estimate - mean) / sd, 0, atol=2e-3)
    assert_allclose(units.sd, sd, 5e-3)


def test_draws_visit_both_peaks_in_proportion():
    y = np.append(Y[:-1], 10.2)
    mean, sd = on_a_grid(y, SE)[2:]
    theta = hb.sample(hb.NormalNormal(y, SE), draws=4000)["theta"][..., -1]
    assert 0.1 < np.mean(theta > 5) < 0.9
    assert abs(theta.mean() - mean[-1]) < 0.05 * sd[-1]


@pytest.mark.parametrize("kind", [hb.BetaBinomial, hb.LogitNormal, hb.GammaPoisson])
@pytest.mark.parametrize("outlier", [9, 14, 20])
def test_counts_with_two_peaks(kind, outlier):
    model = kind([2000] * 4 + [outlier], [20_000] * 4 + [20])
    near = np.sinh(np.linspace(-8, 8, 161)) / 300
    centre = 0.0 if kind is hb.GammaPoisson else special.logit(0.1)
    level, s = (
        x.ravel() for x in np.meshgrid(centre + near, np.linspace(-14, 22, 145))
    )
    lams = np.column_stack([level, s if kind is not hb.LogitNormal else -s / 2])
    loglik = model.loglik(lams)
    assert hb.empirical_bayes(model).loglik > loglik.max() - 2e-4
    weights = special.softmax(
        loglik + model.default_prior(lams) + np.log(np.hypot(1, 300 * (level - centre)))
    )
    mean = weights @ model.distribution(lams).moments()[0][:, -1]
    last = hb.quadrature(model).units.iloc[-1]
    assert abs(last.estimate - mean) < 3e-3 * last.sd


def test_a_mixed_model_with_two_peaks():
    # Four large groups agree exactly, and one row lies far from them all.
    groups = np.repeat(range(5), [2000] * 4 + [1])
    data = pd.DataFrame({"y": np.append(np.tile([-1.0, 1.0], 4000), 7.0), "g": groups})
    fit = hb.empirical_bayes(hb.MixedModel("y ~ 1", "~ 1", "g", data), reml=True)
    known = hb.NormalNormal([0, 0, 0, 0, 7], [2000**-0.5] * 4 + [1])
    assert_allclose(
        fit.common["var[Intercept]"],
        hb.empirical_bayes(known, reml=True).common["tau2"],
        1e-2,
    )
    assert fit.common["var[Intercept]"] > 1
