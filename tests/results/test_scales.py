"""Thresholds on the units' own scale, and probabilities that round to 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import hierbayes as hb

SLEEP, RATS = hb.load("sleepstudy"), hb.load("rats")
DEATHS, CASES, DOSE = [0, 18, 8, 46], [47, 148, 119, 810], {"dose": [0, 2, 1, -1]}
NEARLY_ALL = np.array([20] * 24 + [19, 18, 12, 20, 5, 17])


def share_above(theta, limit):
    return np.mean(theta > limit[..., None], axis=(0, 1))


@pytest.mark.parametrize(
    ("kind", "covariates", "name", "to_unit"),
    [
        (hb.LogitNormal, None, "mu", special.expit),
        (hb.LogitNormal, DOSE, "intercept", special.expit),
        (hb.BetaBinomial, None, "mean", np.positive),
        (hb.BetaBinomial, DOSE, "intercept", special.expit),
        (hb.GammaPoisson, None, "mean", np.positive),
        (hb.GammaPoisson, DOSE, "intercept", np.exp),
        (hb.NormalNormal, None, "mu", np.positive),
    ],
)
def test_only_the_centre_is_a_threshold(kind, covariates, name, to_unit):
    draws = hb.sample(kind(DEATHS, CASES, covariates), draws=200)
    expected = share_above(draws["theta"], to_unit(draws[name]))
    assert_array_equal(draws.exceedance(name), expected)
    for other in draws.keys() - {name}:
        with pytest.raises(ValueError, match="no threshold"):
            draws.exceedance(other)


def test_a_groups_slope_is_above_the_populations_however_it_is_reported():
    found = []
    for add_fixed in (False, True):
        model = hb.MixedModel(
            "reaction ~ day", "~ day", "subject", SLEEP, add_fixed=add_fixed
        )
        draws = hb.sample(model, draws=200)
        found.append(draws.exceedance("day", component="day"))
        with pytest.raises(ValueError, match="not on the scale of theta's 'day'"):
            draws.exceedance("Intercept", component="day")
    assert_allclose(*found)
    assert_array_equal(found[1], share_above(draws["theta"][..., 1], draws["day"]))


def test_a_category_is_compared_with_its_own_mean():
    draws = hb.sample(hb.DirichletMultinomial([[9, 2, 4], [1, 12, 3], [3, 3, 14]]))
    first, second, _ = draws.axes["theta"][1]
    name = next(iter(draws))
    expected = share_above(draws["theta"][..., 0], draws[name])
    assert_array_equal(draws.exceedance(name, component=first), expected)
    with pytest.raises(ValueError, match="no threshold"):
        draws.exceedance(name, component=second)


def test_gibbs_models():
    draws = hb.gibbs(hb.GrowthCurves(RATS.weight, RATS.day, RATS.rat), seed=1)
    expected = share_above(draws["theta"][..., 1], draws["mu"][..., 1])
    assert_array_equal(draws.exceedance("mu", component="day"), expected)
    draws = hb.gibbs(hb.NormalMeans(5, [1, 2, 4], 1), seed=1)
    assert_array_equal(draws.exceedance("mu"), share_above(draws["theta"], draws["mu"]))
    for arguments in [("tau2",), ("mu", "sigma2")]:
        with pytest.raises(ValueError, match="no threshold"):
            draws.exceedance(*arguments)


class Own(hb.TwoStageModel):
    """A built-in model's likelihood, with nothing declared but the family."""

    def __init__(self, inner):
        super().__init__(dict(zip(inner.coordinates, inner.start, strict=True)))
        self.inner, self.family = inner, inner.family

    def loglik(self, lam):
        return self.inner.loglik(lam) + self.inner.default_prior(lam)

    def conditional(self, lam):
        return self.inner.conditional(lam)


def test_a_users_model():
    draws = hb.sample(Own(hb.BetaBinomial(DEATHS, CASES)), draws=100)
    with pytest.raises(ValueError, match="no threshold"):
        draws.exceedance("logit_mean")
    mean = special.expit(draws["logit_mean"])
    found = draws.derive(mean=mean).exceedance("mean")
    assert_array_equal(found, share_above(draws["theta"], mean))
    draws = hb.sample(Own(hb.NormalNormal([-3, -1, 0, 0, 1, 3], 1.0)), draws=100)
    assert_array_equal(draws.exceedance("mu"), share_above(draws["theta"], draws["mu"]))
    with pytest.raises(ValueError, match="no threshold"):
        draws.exceedance("log_tau")


@pytest.mark.parametrize("covariates", [None, {"x": [-1] * 12 + [1] * 12 + [1, 0] * 3}])
def test_mirrored_data_have_mirrored_ranks(covariates):
    draws, mirrored = (
        hb.sample(hb.BetaBinomial(y, 20, covariates), draws=2500)
        for y in (NEARLY_ALL, 20 - NEARLY_ALL)
    )
    assert np.mean(draws["theta"] == 1) > 0.1
    ranks, other = draws.ranks(), mirrored.ranks()
    assert ranks.highest.sum() == pytest.approx(1)
    # These are about four Monte Carlo standard errors.
    assert_allclose(ranks.highest[:12].sum(), other.lowest[:12].sum(), atol=0.035)
    assert_allclose(ranks["mean"], 31 - other["mean"], atol=0.5)
    assert_allclose(ranks.upper[:24], 31 - other.lower[:24], atol=1)
    chances = draws.difference(0, 12).positive, mirrored.difference(12, 0).positive
    assert_allclose(*chances, atol=0.03)


def test_units_that_tie_share_the_place():
    draws = hb.sample(hb.NormalNormal([0, 0, 9, 9], 0.1), draws=50)
    table = draws.derive(high=draws["theta"] > 4).ranks("high")
    assert_array_equal(
        table[["lowest", "highest"]].T, [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]
    )


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.second_order, hb.quadrature])
def test_mirrored_data_have_mirrored_logits(method):
    units, mirrored = (
        method(hb.BetaBinomial(y, 20), g=special.logit).units
        for y in (NEARLY_ALL[10:], 20 - NEARLY_ALL[10:])
    )
    gaps = [
        units.estimate + mirrored.estimate,
        units.sd - mirrored.sd,
        units.upper + mirrored.lower,
    ]
    assert_allclose(gaps / units.sd.to_numpy(), 0, atol=0.02)


def test_a_logit_beyond_the_reach_of_floats_has_its_closed_form():
    fit = hb.empirical_bayes(hb.BetaBinomial(NEARLY_ALL, 20), g=special.logit)
    mean, precision = fit.common.values()
    a, b = precision * mean + NEARLY_ALL, precision * (1 - mean) + 20 - NEARLY_ALL
    assert_allclose(fit.units.estimate, special.psi(a) - special.psi(b), 1e-3)
    assert_allclose(fit.units.v1, special.polygamma(1, [a, b]).sum(axis=0), 1e-3)
