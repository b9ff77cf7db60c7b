"""Regressions for counts, against other packages' fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hierbayes as hb
from hierbayes.numerics.derivatives import derivatives

CATTLE, MELANOMA = hb.load("cattle"), hb.load("melanoma")
PERIOD = CATTLE.period.astype("category")
KINDS = [hb.BetaBinomial, hb.LogitNormal, hb.GammaPoisson]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (hb.LogitNormal, [-1.5016, -1.2307, -1.3307, -1.8817, 0.8492]),
        (hb.BetaBinomial, [-1.3188, -0.9689, -1.2509, -1.4725, 10.843]),
    ],
)
def test_cattle(kind, expected):
    fit = hb.empirical_bayes(kind(CATTLE.cases, CATTLE.animals, PERIOD))
    assert list(fit.common)[:2] == ["intercept", "period[T.2]"]
    assert_allclose(list(fit.common.values()), expected, 2e-4)


def test_melanoma():
    fit = hb.empirical_bayes(
        hb.GammaPoisson(MELANOMA.deaths, MELANOMA.expected, MELANOMA.uvb)
    )
    assert_allclose(
        [*fit.common.values(), fit.loglik],
        [-0.091363, -0.048019, 6.9055, -1202.53],
        2e-5,
    )
    new = fit.predict({"uvb": [-5, 5]})
    assert_allclose(np.log(new["mean"]), -0.091363 - 0.048019 * np.array([-5, 5]), 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_by_the_chain_rule(kind):
    model = kind(CATTLE.cases, CATTLE.animals, PERIOD)
    lam = model.start + 0.2
    numeric = derivatives(model.loglik, lam, np.eye(5), 0.01)
    for ours, theirs in zip(model.derivatives(lam), numeric, strict=True):
        assert_allclose(ours, theirs, atol=0.02)


@pytest.mark.parametrize("method", [hb.second_order, hb.quadrature])
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_prior_ignores_a_covariates_scale_and_origin(kind, method):
    few = CATTLE[:12]
    plain, moved = (
        method(kind(few.cases, few.animals, x), "default")
        for x in (few.period, 1e6 - 300.0 * few.period)
    )
    errors = (moved.units - plain.units).div(plain.units.sd, axis=0).abs().max()
    assert errors.max() < 0.01 and errors["estimate"] < 0.001  # the stated accuracy
    assert_allclose(-300 * moved.common["period"], plain.common["period"], 0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_category_with_no_events_has_no_maximum(kind):
    model = kind([0, 0, 3, 9, 1], 12, [*"aabbb"], labels=[*"pqrst"])
    with pytest.raises(ValueError, match=r"single out unit 'p', 'q'.*hb.quadrature"):
        hb.empirical_bayes(model)
    assert "leans heavily" in hb.quadrature(model).notes[0]


def test_many_units_need_few_points_and_lose_no_accuracy(monkeypatch):
    rng = np.random.default_rng(0)
    model = hb.GammaPoisson(rng.poisson(rng.gamma(4, 5, 2000)), 1.0)
    quick = hb.quadrature(model)
    assert len(quick._units._star[0]) == 4
    monkeypatch.setattr("hierbayes.two_stage.mixtures._SMALL", 0)
    monkeypatch.setattr("hierbayes.two_stage.thinning.SMALL_JOB", np.inf)
    full = hb.quadrature(model).units
    errors = (quick.units - full).div(full.sd, axis=0).abs().max()
    assert (
        errors[["estimate", "sd"]].max() < 1e-4
        and errors[["lower", "upper"]].max() < 0.01
    )
