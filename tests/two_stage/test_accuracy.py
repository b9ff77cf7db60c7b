"""The accuracy that `quadrature` and `leave_one_out` state, and the moments they give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb
from hierbayes.two_stage.moments import has_sd
from hierbayes.two_stage.posterior import Posterior
from tests.two_stage.count_reference import CASES, PATH, SPREADS, simulated

REFERENCE = pd.read_csv(PATH, index_col=["case", "name", "statistic"]).sort_index()
ECOLI = hb.load("ecoli")


def built(case):
    return getattr(hb, case[0])(*simulated(*case))


def check(case, ours, accuracy, in_sds=True):
    """Hold a table to the reference, allowing also for the reference's own error."""
    reference = REFERENCE.loc[" ".join(map(str, case))].unstack()
    rows = reference.index.intersection(ours.index)
    assert len(rows)
    value, se = (reference[part].loc[rows] for part in ("value", "se"))
    for column in ours:
        allowed = accuracy * (value["sd"] if in_sds else 1)
        excess = abs(ours[column][rows] - value[column]) / np.hypot(
            allowed, 3 * se[column]
        )
        assert (excess < 1).all(), f"{column}:\n{excess}"


@pytest.mark.parametrize("case", CASES, ids=str)
def test_quadrature_has_its_stated_accuracy(case):
    fit = hb.quadrature(built(case))
    assert not any("fell short" in note for note in fit.notes)
    units = fit.units.rename(index="unit {}".format, columns={"estimate": "mean"})
    check(case, units[["mean", "sd"]], 0.005)
    check(case, units[["lower", "upper"]], 0.02)

    common = fit.summary().rename(columns={"estimate": "median"})
    spread = SPREADS[case[0]]
    check(case, common.drop(spread)[["sd"]], 0.005)
    if spread == "tau2":
        check(case, common.loc[[spread], ["sd"]], 0.02)
    else:
        assert np.isnan(common["sd"][spread])
        common.loc[f"log {spread}"] = np.log(common.loc[spread])
    check(case, common[["median"]], 0.005)
    check(case, common[["lower", "upper"]], 0.02)


@pytest.mark.parametrize("case", [CASES[j] for j in (0, 2, 4, 6, 8, 10)], ids=str)
def test_leave_one_out_has_its_stated_accuracy(case):
    table = hb.leave_one_out(built(case)).rename(index="unit {}".format)
    table["z"] = special.ndtri(table["p"])
    check(case, table[["log_density", "z"]], 0.02, in_sds=False)


def test_the_order_of_rows_and_columns_does_not_matter():
    y, n, x = simulated("GammaPoisson", 25, 4, 0.5)
    fit = hb.quadrature(hb.GammaPoisson(y, n, x))
    turned = hb.quadrature(hb.GammaPoisson(y[::-1], n[::-1], x.iloc[::-1, ::-1]))
    for one, other in [(fit.units, turned.units), (fit.summary(), turned.summary())]:
        gaps = (one - other).div(one["sd"], axis=0).abs().max()
        assert gaps[["estimate", "sd"]].max() < 0.005
        assert gaps[["lower", "upper"]].max() < 0.02


def test_too_few_points_are_confessed_with_the_error_reached(monkeypatch):
    monkeypatch.setattr("hierbayes.two_stage.nodes._FIRST_SIZE", 2**7)
    monkeypatch.setattr("hierbayes.two_stage.nodes._GREATEST_SIZE", 2**7)
    case = CASES[2]
    fit = hb.quadrature(built(case))
    assert "fell short" in fit.notes[-1]
    stated = float(fit.notes[-1].split("intervals by ")[1].split(". ")[0])
    assert 0.02 < stated < 0.5
    # The error is itself estimated, from eight small samples.
    check(case, fit.summary()[["lower", "upper"]], 2 * stated)
    with pytest.warns(UserWarning, match="fell short"):
        hb.leave_one_out(built(case))


@pytest.mark.parametrize(
    "model",
    [
        built(("GammaPoisson", 150, 1, 0.1)),
        hb.MixedModel("reaction ~ day", "~ day", "subject", hb.load("sleepstudy")),
    ],
)
def test_thinning_a_lattice_keeps_its_accuracy(model, monkeypatch):
    thinned = hb.quadrature(model).units
    monkeypatch.setattr("hierbayes.two_stage.thinning.SMALL_JOB", np.inf)
    whole = hb.quadrature(model).units
    gaps = (thinned - whole).div(whole["sd"], axis=0).abs().max()
    assert gaps[["estimate", "sd"]].max() < 0.001
    assert 0 < gaps[["lower", "upper"]].max() < 0.01


def test_many_units_are_cross_validated_on_few_points_as_on_all(monkeypatch):
    rng = np.random.default_rng(0)
    model = hb.GammaPoisson(rng.poisson(rng.gamma(4, 5, 1500)), 1.0)
    quick = special.ndtri(hb.leave_one_out(model)["p"])
    monkeypatch.setattr("hierbayes.two_stage.checks._SLIGHT_DIVERGENCE", 0)
    monkeypatch.setattr("hierbayes.two_stage.thinning.SMALL_JOB", np.inf)
    assert 0 < abs(quick - special.ndtri(hb.leave_one_out(model)["p"])).max() < 0.01


@pytest.mark.parametrize("k", [3, 4, 5, 6, 7, 8])
def test_moments_exist_just_where_students_t_and_chi_square_have_them(k):
    # With exact estimates mu is t, and tau2 inverse chi-square, on k - 2 df.
    y = ECOLI.y[:k].to_numpy()
    fit = hb.quadrature(hb.NormalNormal(y, 1e-6))
    squares = k * y.var()
    tau2 = stats.invgamma((k - 2) / 2, scale=squares / 2)
    mu = stats.t(k - 2, y.mean(), np.sqrt(squares / (k - 2) / k))
    expected = np.array([mu.std(), tau2.std(), mu.mean()])
    expected[np.isinf(expected)] = np.nan
    ours = [*fit.summary()["sd"][["mu", "tau2"]], fit.predict()["mean"].item()]
    assert_allclose(ours, expected, rtol=0.02)


@pytest.mark.parametrize("covariates", [0, 3])
@pytest.mark.parametrize("units", [20, 200])
def test_a_precision_has_an_sd_only_if_its_prior_has(units, covariates):
    # The likelihood levels off at the binomial's, so the tail is the prior's.
    y, n, x = simulated("BetaBinomial", units, 3, 0.5)
    model = hb.BetaBinomial(y, n, x if covariates else None)
    for power, exists in [(1.9, False), (6, True)]:
        prior = hb.prior_on("precision", stats.lomax(power, scale=50))
        sds = hb.quadrature(model, prior).summary()["sd"]
        assert np.isfinite(sds["precision"]) == exists
        assert np.isfinite(sds.iloc[0])


@pytest.mark.parametrize(("df", "exists"), [(2, False), (7, True)])
def test_a_coefficient_that_the_data_do_not_bound_has_its_priors_tail(df, exists):
    for counts in ([3, 5, 4, 0, 0], [3, 5, 4, 0, 6]):
        model = hb.GammaPoisson(counts, 20, {"treated": [0, 0, 0, 1, 1]})
        posterior = Posterior(model, hb.prior_on("treated", stats.t(df)), None)
        assert has_sd(posterior)["treated"] == (exists or counts[-1] > 0)


def test_a_new_units_mean_is_that_of_the_draws():
    y, n, x = simulated("GammaPoisson", 40, 1, 0.5)
    model = hb.GammaPoisson(y, n, x)
    draws = hb.sample(model, draws=5000)
    means = np.exp(draws["intercept"] + 2 * draws["x0"])
    new = hb.quadrature(model).predict({"x0": [2]})
    assert_allclose(new["mean"], means.mean(), atol=0.03 * means.std())
    assert new["mean"].item() > new["estimate"].item()
