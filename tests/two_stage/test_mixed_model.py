import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import hierbayes as hb
from hierbayes.numerics.derivatives import derivatives, jacobian

SLEEP = hb.load("sleepstudy")
UNBALANCED = SLEEP.query(
    "(7 * subject + 3 * day) % 5 != 0 and not (subject == 309 and day > 1)"
).assign(
    late=lambda d: 1.0 * (d.day > 4), kind=lambda d: np.array([*"abc"])[d.subject % 3]
)


def sleep_model(data=SLEEP, **options):
    return hb.MixedModel("reaction ~ day", "~ day", "subject", data, **options)


@pytest.mark.parametrize(
    ("reml", "loglik", "b", "v1", "v2"),
    [
        (False, -875.9697, [2.8157, 9.0755], [140.967, 5.1578], [45.458, 2.3574]),
        (True, -871.8141, [2.2586, 9.1990], [171.615, 6.9656], [20.583, 0.7787]),
    ],
)
def test_sleep_study_matches_a_separate_calculation(reml, loglik, b, v1, v2):
    fit = hb.empirical_bayes(sleep_model(), reml=reml)
    assert_allclose(fit.loglik, loglik, atol=1e-4)
    assert_allclose(fit.units.loc[308, ["estimate", "v1", "v2"]].T, [b, v1, v2], 1e-4)
    if not reml:
        assert_allclose(list(fit.common.values())[2:5], [565.515, 11.055, 32.682], 1e-4)


@pytest.mark.parametrize(
    ("reml", "loglik", "sigma2", "b"),
    [
        (False, -679.482043, 727.50393, [-23.65836, -2.35869, 5.11213]),
        (True, -664.842200, 734.17323, [-26.73732, -2.17649, 5.22530]),
    ],
)
def test_a_singular_unbalanced_fit_is_lme4s(reml, loglik, sigma2, b):
    # lmer(reaction ~ day + late + kind + (day + late | subject)) in lme4 1.1.31
    formula = "reaction ~ day + late + kind"
    model = hb.MixedModel(formula, "~ day + late", "subject", UNBALANCED)
    with pytest.warns(hb.BoundaryWarning, match="singular"):
        fit = hb.empirical_bayes(model, reml=reml)
    assert fit.at_boundary
    assert_allclose([fit.loglik, fit.common["sigma2"]], [loglik, sigma2], 1e-6)
    assert_allclose(fit.units.loc[309, "estimate"], b, 1e-4)
    assert (fit.units.sd > 0).all() and np.isfinite(fit.units.to_numpy()).all()


@pytest.mark.parametrize("add_fixed", [False, True])
def test_reml_moments_solve_hendersons_equations(add_fixed):
    fit = hb.empirical_bayes(sleep_model(UNBALANCED, add_fixed=add_fixed), reml=True)
    *_, a, c, d, sigma2 = fit.common.values()
    x = np.column_stack([np.ones(len(UNBALANCED)), UNBALANCED.day])
    z = linalg.block_diag(*(x[UNBALANCED.subject == s] for s in SLEEP.subject.unique()))
    w = np.hstack([x, z])
    penalty = linalg.block_diag(
        np.zeros((2, 2)), *[np.linalg.inv([[a, c], [c, d]])] * 18
    )
    covariance = np.linalg.inv(w.T @ w / sigma2 + penalty)
    pick = np.hstack([np.tile(add_fixed * np.eye(2), (18, 1)), np.eye(36)])
    mean = pick @ covariance @ w.T @ UNBALANCED.reaction / sigma2
    assert_allclose(fit.units.estimate, mean, atol=1e-8)
    assert_allclose(fit.units.v1, np.diag(pick @ covariance @ pick.T))


@pytest.mark.parametrize("restrict", [False, True])
def test_analytic_derivatives_match_differences(restrict):
    formulas = "reaction ~ day + late + kind", "~ day + late"
    model = hb.MixedModel(*formulas, "subject", UNBALANCED, add_fixed=True)
    model = model.restricted() if restrict else model
    lam, axes = model.start + 0.2, np.eye(len(model.start))
    numeric = derivatives(model.loglik, lam, axes)
    for ours, theirs in zip(model.derivatives(lam), numeric, strict=True):
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)
    numeric = jacobian(lambda x: model.conditional(x)[0], lam, axes)
    assert_allclose(model.conditional_gradient(lam), numeric, atol=1e-6)


def test_one_way_layout_has_the_anova_estimates():
    by = SLEEP.groupby("subject").reaction
    within, between = by.var().mean(), 10 * by.mean().var()
    model = hb.MixedModel("reaction ~ 1", "~ 1", "subject", SLEEP)
    expected = [SLEEP.reaction.mean(), (between - within) / 10, within]
    fit = hb.empirical_bayes(model, reml=True)
    assert_allclose(list(fit.common.values()), expected, 1e-6)


def test_quadrature_in_the_one_way_layout_matches_a_plain_grid():
    data = SLEEP.query("day < 3 and subject < 334")
    by = data.groupby("subject").reaction
    means, k = by.mean().to_numpy(), by.ngroups
    tau, sigma = np.meshgrid(*np.exp([np.linspace(-9, 9, 500), np.linspace(0, 6, 500)]))
    total = tau**2 + sigma**2 / 3
    weight = tau * sigma ** (-2 * k) * np.exp(-by.var().sum() / sigma**2)
    weight *= total ** (-(k - 1) / 2) * np.exp(-k * means.var() / (2 * total))
    expected = np.average(tau**2 / total, weights=weight) * (means - means.mean())
    fit = hb.quadrature(hb.MixedModel("reaction ~ 1", "~ 1", "subject", data))
    assert_allclose(fit.units.estimate, expected, rtol=1e-4)


def test_a_linear_function_of_the_effects_is_that_function_of_the_estimates():
    model = sleep_model(SLEEP.query("subject < 335"), add_fixed=True)
    lines = hb.empirical_bayes(model).units.estimate.unstack()
    day9 = hb.empirical_bayes(model, g=lambda line: line[0] + 9 * line[1]).units
    assert_allclose(day9.estimate, lines["Intercept"] + 9 * lines["day"], 1e-5)


@pytest.mark.parametrize(
    ("column", "scale", "shift"),
    [
        ("reaction", 1e8, 0),
        ("reaction", 1e-8, 0),
        ("reaction", 1, 1e9),
        ("day", 1, 1e7),
    ],
)
def test_units_origins_and_row_order_do_not_matter(column, scale, shift):
    moved = UNBALANCED.assign(**{column: UNBALANCED[column] * scale + shift})
    moved = moved.sample(frac=1, random_state=0)
    slopes = [
        hb.empirical_bayes(sleep_model(data)).units.xs("day", level=1).sort_index()
        for data in (UNBALANCED, moved)
    ]
    assert_allclose(slopes[1].iloc[:, :2] / scale, slopes[0].iloc[:, :2], atol=1e-4)


def test_identical_groups_are_a_flagged_boundary():
    same = pd.DataFrame({"y": [1.0, 3, 2, 6] * 5, "x": [0, 1, 2, 3] * 5})
    with pytest.warns(hb.BoundaryWarning):
        fit = hb.empirical_bayes(hb.MixedModel("y ~ x", "~ x", same.index // 4, same))
    assert fit.common["var[x]"] < 1e-12
    assert np.isfinite(fit.units.to_numpy()).all()


def test_the_type_of_a_column_does_not_change_the_model():
    kind = pd.Categorical(UNBALANCED.kind, [*"abcz"])
    odd = UNBALANCED.assign(day=UNBALANCED.day.astype(object), kind=kind)
    fits = [
        hb.empirical_bayes(
            hb.MixedModel("reaction ~ day + kind", "~ 1", "subject", data)
        )
        for data in (UNBALANCED, odd)
    ]
    assert fits[1].common == pytest.approx(fits[0].common)


def test_missing_rows_go_only_on_request():
    holed = SLEEP.assign(reaction=SLEEP.reaction.mask(SLEEP.index == 17))
    with pytest.raises(ValueError, match="reaction is missing for row 17"):
        sleep_model(holed)
    fit = hb.empirical_bayes(sleep_model(holed, missing="drop"))
    assert "row 17" in fit.notes[0]
    assert_allclose(fit.loglik, hb.empirical_bayes(sleep_model(SLEEP.drop(17))).loglik)


@pytest.mark.parametrize(
    ("formula", "random", "change", "message"),
    [
        (
            "reaction ~ day + h",
            "~ 1",
            {"h": 24 * SLEEP.day},
            "'h' is collinear with 'day'",
        ),
        (
            "reaction ~ 1",
            "~ day + h",
            {"h": 24 * SLEEP.day},
            "'h' is collinear with 'day'",
        ),
        ("reaction ~ week", "~ 1", {}, "no column 'week'"),
        (
            "reaction ~ np.log(day)",
            "~ 1",
            {},
            r"log\(day\) is not a finite number for row 0",
        ),
        ("~ day", "~ 1", {}, "Write formula as"),
        ("reaction ~ (day | subject)", "~ 1", {}, "two arguments"),
        (
            "reaction ~ day",
            "~ 1",
            {"day": [0, 1, "2?", *SLEEP.day[3:]]},
            "number for row 2",
        ),
        ("reaction ~ (day", "~ 1", {}, "Cannot use the formulas"),
        ("reaction ~ day", "~ 0", {}, "no terms"),
        ("reaction ~ day", "~ 1", {"reaction": "slow"}, "not a number for row 0"),
        (
            "reaction ~ day",
            "~ 1",
            {"reaction": 2 * SLEEP.day},
            "fits every group exactly",
        ),
        ("reaction ~ day", "~ 1", {"subject": SLEEP.index}, "too few rows"),
        ("reaction ~ day", "~ 1", {"subject": 1}, "One group"),
    ],
)
def test_bad_input_is_named(formula, random, change, message):
    with pytest.raises(ValueError, match=message):
        hb.MixedModel(formula, random, "subject", SLEEP.assign(**change))


def test_a_prior_on_the_covariance_gets_the_jacobian_of_the_coordinates():
    model = hb.MixedModel("reaction ~ day", "~ day + late", "subject", UNBALANCED)
    prior, gaps = model.prior_from(lambda sigma, sigma2: np.trace(sigma) / sigma2), []
    for shift in np.random.default_rng(0).normal(0, 0.5, (3, len(model.start))):
        lam, axes = model.start + shift, np.eye(len(shift))[:, 2:]
        slopes = jacobian(lambda x: list(model.common(x).values())[2:], lam, axes)
        common = model.common(lam)
        trace = sum(x for name, x in common.items() if name.startswith("var"))
        gaps.append(
            prior(common) - trace / common["sigma2"] - np.linalg.slogdet(slopes)[1]
        )
    assert np.ptp(gaps) < 1e-6
