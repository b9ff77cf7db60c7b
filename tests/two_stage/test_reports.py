"""What a fit reports, against metafor 3.8.1 and lme4 1.1.31."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

BCG, SLEEP, ECOLI = map(hb.load, ["bcg", "sleepstudy", "ecoli"])
A, B, C, D = BCG.iloc[:, 2:6].to_numpy().T
Y, SE = (
    np.log(A / (A + B) * (C + D) / C),
    np.sqrt(1 / A - 1 / (A + B) + 1 / C - 1 / (C + D)),
)
LINES = hb.MixedModel("reaction ~ day", "~ day", "subject", SLEEP)
NORMAL = hb.NormalNormal(ECOLI.y, ECOLI.se)
METHODS = [hb.empirical_bayes, hb.second_order, hb.quadrature]


def test_a_meta_analysis():
    table = hb.empirical_bayes(hb.NormalNormal(Y, SE), reml=True).summary()
    assert list(table) == ["estimate", "sd", "lower", "upper"]
    assert_allclose(
        table.estimate[["tau2", "I2", "Q", "df of Q"]],
        [0.3132, 92.22, 152.23, 12],
        2e-4,
    )
    assert_allclose(
        table.loc["tau"].iloc[[0, 2, 3]] ** 2, table.loc["tau2"].iloc[[0, 2, 3]]
    )
    assert_allclose(table.loc["tau2", ["lower", "upper"]], [0.115266, 0.964695], 2e-3)


def test_a_categorical_term_is_tested_as_a_whole():
    model = hb.NormalNormal(Y, SE, BCG.allocation)
    table = hb.empirical_bayes(model, reml=True).summary().estimate
    assert_allclose(
        table[["Wald[allocation]", "p of Wald[allocation]", "I2", "Q"]],
        [1.767511, 0.413228, 88.770904, 132.367638],
        1e-5,
    )
    assert_allclose(
        hb.empirical_bayes(model).summary().estimate["AIC"], 31.356275, 1e-6
    )


def test_parameters_and_tests_have_tables_of_their_own():
    fit = hb.empirical_bayes(hb.NormalNormal(Y, SE), reml=True)
    assert list(fit.parameters().index) == ["mu", "tau2", "tau", "I2"]
    assert fit.parameters().notna().all(axis=None)
    assert_allclose(fit.tests().loc["Q"], [152.2330, 12, 1.996765e-26], 1e-5)
    summary = fit.summary()
    assert summary.estimate["p of Q"] == fit.tests().p["Q"]
    assert summary.estimate["REML AIC"] == fit.aic
    for text in (repr(summary), summary._repr_html_()):
        assert "1.99676e-26" in text and "-0.714532" in text and "NaN" not in text


def test_remls_standard_error_interval_and_test_agree():
    # metafor's dat.nielweise2007, where tau2 is near zero and poorly known.
    a = np.array([0, 1, 2, 0, 5, 1, 1, 1, 1, 1, 0, 0, 3, 6, 0, 0, 1, 4])
    c = np.array([3, 3, 9, 7, 6, 4, 3, 2, 19, 2, 7, 1, 5, 11, 0, 1, 3, 1])
    treated = [116, 44, 208, 130, 151, 98, 174, 74, 97, 113, 66, 70, 188, 187, 118]
    control = [117, 35, 195, 136, 157, 139, 177, 39, 103, 122, 64, 58, 175, 180, 105]
    cells = np.array([a, [*treated, 252, 345, 64] - a, c, [*control, 262, 362, 69] - c])
    cells = cells + 0.5 * (cells == 0).any(axis=0)
    model = hb.NormalNormal([1, -1, -1, 1] @ np.log(cells), np.sqrt((1 / cells).sum(0)))
    mu = hb.empirical_bayes(model, reml=True).parameters().loc["mu"]
    assert_allclose(mu, [-0.9601524, 0.2374725, -1.4255901, -0.4947148], 1e-5)
    model = hb.NormalNormal(Y, SE, {"when": np.where(BCG.year > 1965, "late", "early")})
    for reml in (True, False):
        fit = hb.empirical_bayes(model, reml=reml)
        test = fit.tests().loc["Wald[when]"]
        estimate, sd, *ends = fit.parameters(1 - test.p).loc["when[T.late]"]
        assert_allclose(
            [(estimate / sd) ** 2, min(np.abs(ends))], [test.statistic, 0], atol=1e-8
        )


def test_a_correlation_has_its_interval():
    name = "corr[Intercept, day]"
    row = hb.empirical_bayes(LINES).parameters().loc[name]
    assert_allclose(
        row[["estimate", "lower", "upper"]], [0.08132, -0.4815, 0.68499], 1e-3
    )
    row = hb.quadrature(LINES).parameters().loc[name]
    drawn = hb.sample(LINES, draws=5000)[name]
    below = [np.mean(drawn < row[end]) for end in ("lower", "estimate", "upper")]
    assert_allclose(below, [0.025, 0.5, 0.975], atol=0.015)


def test_a_correlation_near_one_is_not_called_a_spread_of_zero():
    rng = np.random.default_rng(0)
    size = rng.normal(size=18).repeat(10)
    data = SLEEP.assign(reaction=rng.normal((5 + SLEEP.day) * size + 0.1 * size[::-1]))
    model = hb.MixedModel("reaction ~ day", "~ day", "subject", data)
    fit = hb.empirical_bayes(model, reml=True)
    assert fit.parameters().upper["corr[Intercept, day]"] == 1
    assert "a correlation of plus or minus one" in fit.notes[0]


def test_every_result_says_which_prior_each_parameter_had():
    prior = hb.prior_on("tau", stats.halfnorm(scale=2))
    for method in (*METHODS, hb.sample):
        priors = method(NORMAL, prior).priors
        assert list(priors) == ["mu", "tau2"]
        assert priors["mu"] == "flat" and "halfnorm" in priors["tau2"]
    model = hb.VarianceComponents(SLEEP.reaction, SLEEP.subject, mu_prior=(250, 900))
    assert "250" in hb.gibbs(model, draws=10).priors["mu"]


def test_a_variance_near_zero_has_a_profile_interval():
    model = hb.NormalNormal(
        [0.1, 0.4, -0.14, 0.3, 0.05, 0.44], [0.2, 0.2, 0.2, 0.3, 0.15, 0.3]
    )
    fit = hb.empirical_bayes(model, reml=True)
    assert_allclose(
        fit.common_interval().loc["tau2", ["lower", "upper"]], [0, 0.194941], 2e-3
    )
    assert "near the boundary" in fit.notes[0]


def test_a_variance_at_zero_has_one_too():
    # With no scatter at all, the REML log likelihood is -(k - 1) log(1 + tau2) / 2.
    with pytest.warns(hb.BoundaryWarning):
        fit = hb.empirical_bayes(hb.NormalNormal([2.0] * 5, 1.0), reml=True)
    assert_allclose(
        fit.summary().loc["tau2"],
        [0, np.nan, 0, np.expm1(stats.chi2.ppf(0.95, 1) / 4)],
        2e-3,
    )


def test_a_mixed_model():
    fit = hb.empirical_bayes(LINES)
    table = fit.summary()
    assert_allclose(
        table.loc[["sd[Intercept]", "sd[day]", "sigma"], ["lower", "upper"]],
        [[14.38148, 37.71602], [3.801165, 8.753367], [22.89827, 28.85800]],
        1e-3,
    )
    assert_allclose(table.estimate["AIC"], 1763.93934, 1e-7)
    assert_allclose(fit.fitted()[[0, 9, 179]], [254.2209, 430.1060, 369.5259], 1e-5)
    assert_allclose(fit.fitted() + fit.residuals(), SLEEP.reaction)
    new = fit.predict({"day": 12, "subject": [308, 1]})
    assert_allclose(new.estimate, [488.7344, 377.0125], 1e-5)
    assert new.new_group.tolist() == [False, True]


def test_a_prediction_for_a_known_group_is_a_function_of_its_line():
    model = hb.MixedModel("reaction ~ day", "~ day", "subject", SLEEP, add_fixed=True)
    draws = hb.sample(model, draws=2500)
    day12, fit = draws["theta"][:, :, 0] @ [1, 12], hb.quadrature(model)
    ends = fit.predict({"day": [12], "subject": [308]}).iloc[0, :3].astype(float)
    assert_allclose(
        (np.quantile(day12, [0.5, 0.025, 0.975]) - ends) / day12.std(), 0, atol=0.12
    )
    assert_allclose(fit.summary().sd["day"], draws["day"].std(), 0.04)


def test_posterior_sds_are_students():
    table = hb.quadrature(hb.NormalNormal(ECOLI.y, 1e-6)).summary()
    squares = 13 * ECOLI.y.to_numpy().var()
    expected = [np.sqrt(squares / 13 / 9), stats.invgamma(5.5, scale=squares / 2).std()]
    assert_allclose(table.sd[["mu", "tau2"]], expected, 5e-3)
    assert np.isnan(
        hb.quadrature(hb.NormalNormal([0, 1, 3, 9], 1.0)).summary().sd["tau2"]
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "g",
    [
        lambda t: t > t.mean(),
        stats.rankdata,
        np.max,
        np.std,
        lambda t: t[0] - t[1],
        "exp",
        np.cumsum,
    ],
)
def test_g_must_act_on_one_unit(method, g):
    with pytest.raises(ValueError, match=r"one unit's value.*hb.sample"):
        method(NORMAL, g=g)


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.quadrature])
def test_a_probability_has_no_interval(method):
    fit = method(NORMAL, g=lambda theta: theta > 1)
    assert fit.units[["lower", "upper"]].isna().all(axis=None)
    assert "probability" in repr(fit) and "lower" not in repr(fit)
    assert list(fit.predict()) == ["estimate"]


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.quadrature])
def test_a_prediction_is_a_median(method):
    assert_allclose(
        np.log(method(NORMAL, g=np.exp).predict().estimate),
        method(NORMAL).predict().estimate,
        atol=3e-3,
    )


def test_a_default_prior_that_drives_the_answer_is_noted():
    schools = hb.NormalNormal(
        [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
    )
    assert "outweigh the default prior" in hb.quadrature(schools).notes[0]
    assert hb.quadrature(NORMAL).notes == []
    few = SLEEP.query("subject < 334")
    assert (
        "tau2_prior=(-0.5, 0)"
        in hb.VarianceComponents(few.reaction, few.subject).notes[0]
    )
    assert hb.VarianceComponents(SLEEP.reaction, SLEEP.subject).notes == []


def test_a_heavy_tail_is_not_called_improper():
    model = hb.MixedModel(
        "reaction ~ day", "~ day", "subject", SLEEP.query("subject < 332")
    )
    units, theta = (
        hb.quadrature(model).units,
        hb.sample(model)["theta"].reshape(4000, -1),
    )
    below = [np.mean(theta < units[end].to_numpy()) for end in ("lower", "upper")]
    assert_allclose(below, [0.025, 0.975], atol=0.012)


def test_the_advice_for_three_random_terms_works():
    model = hb.MixedModel("reaction ~ day", "~ poly(day, 2)", "subject", SLEEP)
    with pytest.raises(ValueError, match=r"Use hb\.sample"):
        hb.quadrature(model)
    assert hb.sample(model).summary(["day", "sigma2"]).r_hat.max() < 1.01


def test_the_forest_plot_shows_the_fits_own_numbers():
    fit = hb.quadrature(hb.NormalNormal(Y, SE, labels=BCG.author))
    ax = fit.plot(ratio=True)
    own, shrunk, new = (np.array(c.get_segments())[..., 0] for c in ax.collections)
    assert_allclose(
        np.log(own), Y[:, None] + np.outer(SE, special.ndtri([0.025, 0.975]))
    )
    assert_allclose(np.log(shrunk), fit.units[["lower", "upper"]])
    assert_allclose(np.log(new), fit.predict()[["lower", "upper"]])
    diamond = np.log(ax.patches[0].get_xy()[:3, 0])
    assert_allclose(
        diamond, fit.common_interval().loc["mu", ["lower", "estimate", "upper"]]
    )
    assert ax.get_xscale() == "log" and list(ax.lines[-1].get_xdata()) == [1, 1]


def test_a_counts_own_interval_is_exact():
    ax = hb.empirical_bayes(hb.BetaBinomial([0, 7, 19], 20)).plot()
    expected = [stats.binomtest(y, 20).proportion_ci() for y in (0, 7, 19)]
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], expected, atol=1e-9
    )


def test_the_funnel_and_the_lines_show_the_data():
    x, y = (
        hb.empirical_bayes(hb.NormalNormal(Y, SE), reml=True)
        .plot_funnel()
        .lines[-1]
        .get_data()
    )
    assert_allclose([x, y], [Y, SE])
    fit = hb.empirical_bayes(LINES)
    data, own, everyone = (
        line.get_ydata() for line in fit.plot_lines("day").axes[0].lines
    )
    line = fit.common["Intercept"] + fit.common["day"] * np.arange(10)
    assert_allclose(
        [data, own, everyone], [SLEEP.reaction[:10], fit.fitted()[:10], line]
    )
    with pytest.raises(ValueError, match="one number a unit"):
        fit.plot_funnel()
