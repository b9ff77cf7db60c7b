import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

ECOLI, CITIES = hb.load("ecoli"), hb.load("toxoplasmosis")


def test_equal_variances_have_a_closed_form():
    y, k, s2 = ECOLI.y.to_numpy(), len(ECOLI), 0.3
    shrinkage, gap = s2 / y.var(), y - y.mean()
    units = hb.empirical_bayes(hb.NormalNormal(y, s2**0.5)).units
    assert_allclose(units.estimate, y - shrinkage * gap, 1e-5)
    assert_allclose(units.v1, s2 * (1 - shrinkage), 1e-5)
    assert_allclose(units.v2, (shrinkage * s2 + 2 * (shrinkage * gap) ** 2) / k, 1e-5)


@pytest.mark.parametrize("formula", ["3.14", "3.15"])
@pytest.mark.parametrize("kind", [hb.BetaBinomial, hb.LogitNormal, hb.GammaPoisson])
def test_errors_fall_as_one_over_k_and_its_square(kind, formula):
    errors = []
    for copies in (8, 16):
        model = kind(np.tile([1, 5, 9, 14], copies), 20)
        exact = hb.quadrature(model).units.estimate
        first = hb.empirical_bayes(model, "default").units.estimate
        second = hb.second_order(model, "default", formula=formula).units.estimate
        errors.append([abs(first - exact).max(), abs(second - exact).max()])
    first_rate, second_rate = np.log2(np.divide(*errors))
    assert 0.75 < first_rate < 1.25 and second_rate > 1.75


def test_the_variance_is_right_to_second_order():
    errors = []
    for copies in (16, 32):
        model = hb.NormalNormal(np.tile(ECOLI.y, copies), np.tile(ECOLI.se, copies))
        gap = hb.second_order(model, "default").units.sd - hb.quadrature(model).units.sd
        errors.append(abs(gap).max())
    assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.25)


def test_the_ratio_formula_refuses_a_negative_mean():
    with pytest.raises(ValueError, match="positive"):
        hb.second_order(hb.NormalNormal(ECOLI.y - 1, ECOLI.se), formula="3.15")


class Transformed(hb.NormalNormal):
    """The moments of exp(theta), or of theta > 1, in closed form."""

    conditional_gradient = hb.TwoStageModel.conditional_gradient

    def conditional(self, lam):
        m, v = super().conditional(lam)
        if self.indicator:
            p = special.ndtr((m - 1) / np.sqrt(v))
            return p, p * (1 - p)
        return stats.lognorm.stats(np.sqrt(v), scale=np.exp(m))


@pytest.mark.parametrize("formula", [None, "3.14", "3.15"])
@pytest.mark.parametrize(("g", "tolerance"), [(np.exp, 1e-4), (lambda t: t > 1, 5e-4)])
def test_a_function_of_theta_matches_its_closed_form(g, tolerance, formula):
    def fit(model, **options):
        if formula:
            return hb.second_order(model, "default", formula=formula, **options).units
        return hb.empirical_bayes(model, "default", **options).units

    data = np.tile(ECOLI.y[6:], 2), np.tile(ECOLI.se[6:], 2)
    closed = Transformed(*data)
    closed.indicator = g is not np.exp
    expected, found = fit(closed), fit(hb.NormalNormal(*data), g=g)
    for column in ("estimate", "v1", "v2"):
        assert_allclose(found[column], expected[column], tolerance, tolerance)


@pytest.mark.parametrize("kind", [hb.BetaBinomial, hb.LogitNormal, hb.GammaPoisson])
def test_the_identity_function_changes_nothing(kind):
    model = kind([0, 5, 9, 14], 20)
    plain, through = hb.empirical_bayes(model), hb.empirical_bayes(model, g=lambda t: t)
    for column in ("estimate", "v1", "v2"):
        assert_allclose(through.units[column], plain.units[column], 1e-3)


def test_a_dirichlet_log_odds_has_digamma_moments():
    counts = np.array([[9, 2, 4], [1, 12, 3], [3, 3, 14], [8, 8, 1]])
    fit = hb.empirical_bayes(
        hb.DirichletMultinomial(counts), g=lambda p: np.log(p[0] / p[1])
    )
    *mean, precision = fit.common.values()
    a, b, _ = (precision * np.array(mean) + counts).T
    assert_allclose(fit.units.estimate, special.psi(a) - special.psi(b), atol=1e-3)
    assert_allclose(fit.units.v1, special.polygamma(1, [a, b]).sum(axis=0), 2e-3)


def test_g_may_take_one_value_at_a_time_and_must_be_finite():
    model = hb.NormalNormal([0.0, 3.0, 9.0], 1.0, labels=[*"abc"])
    fits = [hb.empirical_bayes(model, g=g) for g in (math.atan, np.arctan)]
    assert_allclose(fits[0].units, fits[1].units)
    with pytest.raises(ValueError, match=r"g is not finite .* unit a"):
        hb.empirical_bayes(model, g=np.log)


def test_a_function_at_the_boundary_keeps_the_doubt_about_the_mean():
    with pytest.warns(hb.BoundaryWarning):
        fit = hb.empirical_bayes(hb.NormalNormal([1.9, 2, 2.1], 1.0), g=np.exp)
    assert_allclose(fit.units.sd, np.exp(2) / np.sqrt(3), 1e-4)


def test_a_prior_moves_the_mode_to_where_calculus_puts_it():
    # With equal variances and a prior flat in tau2, (k - 2) t**2 - (S - (k - 4) s2) t
    # - 2 s2**2 = 0 at the mode in log(tau), where t = tau2 and S is the sum of squares.
    y, k = ECOLI.y.to_numpy(), len(ECOLI)
    fit = hb.empirical_bayes(hb.NormalNormal(y, 1.0), lambda c: np.log(c["tau2"]))
    root = np.roots([k - 2, -(k * y.var() - (k - 4)), -2]).max()
    assert_allclose(fit.common["tau2"], root, 1e-5)


def test_a_new_unit_gets_the_populations_spread_and_the_doubt_about_its_mean():
    fit = hb.empirical_bayes(hb.NormalNormal(ECOLI.y, 0.5), reml=True)
    new = fit.predict().iloc[0]
    assert_allclose(new.estimate, ECOLI.y.mean())
    assert_allclose(new.sd**2, ECOLI.y.var() * (1 + 1 / 13) - 0.25, 1e-5)
    half = special.ndtri(0.95) * ECOLI.y.sem()
    mu = fit.common_interval(0.9).loc["mu"]
    assert_allclose(
        [mu.lower, mu.upper], ECOLI.y.mean() + half * np.array([-1, 1]), 1e-5
    )


def test_reml_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="normal linear model"):
        hb.empirical_bayes(hb.BetaBinomial(CITIES.positive, CITIES.tested), reml=True)
    with pytest.raises(ValueError, match="flat prior on the coefficients"):
        model = hb.NormalNormal(ECOLI.y, ECOLI.se)
        hb.empirical_bayes(model, lambda c: -(c["mu"] ** 2), reml=True)


@pytest.mark.parametrize("g", [np.exp, np.negative])
def test_an_interval_is_carried_through_a_monotone_function(g):
    model = hb.NormalNormal(ECOLI.y, ECOLI.se)
    ends = hb.empirical_bayes(model).interval(0.9).to_numpy()
    assert_allclose(
        hb.empirical_bayes(model, g=g).interval(0.9), np.sort(g(ends)), 1e-4, 1e-4
    )


def test_a_wild_correction_near_the_boundary_is_an_error():
    with pytest.raises(hb.ConvergenceError, match=r"breaks down.*hb\.quadrature"):
        hb.second_order(hb.NormalNormal([-1.3, 0, 1.3], 1.0))


def test_a_fit_that_reports_no_spread_pools_completely():
    with pytest.warns(hb.BoundaryWarning):
        fit = hb.empirical_bayes(hb.NormalNormal([-1.23, 0, 1.23], 1.0))
    assert_allclose(fit.units.estimate, 0, atol=1e-4)


def test_second_order_under_reml_is_near_the_full_posterior():
    rng = np.random.default_rng(2)
    se = rng.uniform(0.5, 1.5, 200)
    model = hb.NormalNormal(rng.normal(0, np.hypot(1, se)), se)
    exact = hb.quadrature(model).units["estimate"]
    first, second = (
        np.abs(method(model, "default", reml=True).units["estimate"] - exact).max()
        for method in (hb.empirical_bayes, hb.second_order)
    )
    assert second < first / 5


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.second_order])
@pytest.mark.parametrize(
    ("family", "words"),
    [(None, "names no family"), (hb.distributions.Beta, "same mean and variance")],
)
def test_a_users_model_is_told_how_its_intervals_were_made(method, family, words):
    inner = hb.BetaBinomial([0, 5, 9, 14] * 3, 20)

    class Own(hb.TwoStageModel):
        loglik = staticmethod(inner.loglik)
        conditional = staticmethod(inner.conditional)

    Own.family = family
    assert words in method(Own({"level": 0.0, "log_size": 1.0})).notes[0]
