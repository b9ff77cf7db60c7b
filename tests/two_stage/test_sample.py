"""Joint draws, against quadrature and by simulation-based calibration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb
from hierbayes.numerics.importance import Proposal

ECOLI, CITIES, SLEEP = (
    hb.load("ecoli"),
    hb.load("toxoplasmosis").tail(10),
    hb.load("sleepstudy"),
)
MODELS = {
    "normal": hb.NormalNormal(ECOLI.y, ECOLI.se, ECOLI.strain, labels=ECOLI.strain),
    "three units": hb.NormalNormal([0.0, 1, 5], 1.0),
    "beta": hb.BetaBinomial([0, 0, 3], [10, 15, 12]),
    "logit": hb.LogitNormal(CITIES.positive, CITIES.tested),
    "gamma": hb.GammaPoisson([0, 1, 12, 4], [2.0, 5.0, 7.5, 1.0]),
    "dirichlet": hb.DirichletMultinomial([[9, 2, 4], [1, 12, 3], [3, 3, 14]]),
    "mixed": hb.MixedModel("reaction ~ day", "~ 1", "subject", SLEEP),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_it_samples_what_quadrature_integrates(model):
    fit, draws = hb.quadrature(model, level=0.8), hb.sample(model, draws=2500)
    table = fit.parameters()
    assert list(draws) == [*table.index, "theta"]
    table = pd.concat([table, fit.units])
    x = np.column_stack([draws[name].reshape(10_000, -1) for name in draws])
    error = 4 * np.sqrt(0.09 / 4000)  # four SEs, if 40% of the draws count
    assert_allclose(np.mean(x < table.lower.to_numpy(), axis=0), 0.1, atol=error)
    assert_allclose(np.mean(x < table.upper.to_numpy(), axis=0), 0.9, atol=error)


def normal(rng, level, spread, x):
    theta = rng.normal(level, spread)
    return theta, hb.NormalNormal(rng.normal(theta, 1), 1.0, x)


def logit(rng, level, spread, x):
    theta = special.expit(rng.normal(level, spread))
    return theta, hb.LogitNormal(rng.binomial(12, theta), 12, x)


def beta(rng, level, spread, x):
    theta = rng.beta(spread * special.expit(level), spread * special.expit(-level))
    return theta, hb.BetaBinomial(rng.binomial(12, theta), 12, x)


def gamma(rng, level, spread, x):
    theta = rng.gamma(spread, np.exp(level) / spread)
    return theta, hb.GammaPoisson(rng.poisson(8 * theta), 8.0, x)


def calibration_ranks(simulate, name, spread, sets, believed=None):
    """Where true values, drawn from the prior, fall among their posteriors' draws."""
    rng, x, ranks = np.random.default_rng(0), np.linspace(-1, 1, 6), []
    priors = {"intercept": stats.norm(0, 0.7), "x": stats.norm(0, 0.7), name: spread}
    prior = [
        hb.prior_on(*pair) for pair in (priors | {name: believed or spread}).items()
    ]
    for _ in range(sets):
        a, b, s = (each.rvs(random_state=rng) for each in priors.values())
        theta, model = simulate(rng, a + b * x, s, x)
        draws = hb.sample(model, prior, chains=1, draws=200, seed=rng)
        spreads = np.sqrt(draws["tau2"]) if name == "tau" else draws[name]
        # The last two would show units drawn apart from each other or their population.
        gaps, pulls = (
            np.diff(draws["theta"][..., :2]),
            draws["theta"][..., 0] - draws["intercept"],
        )
        pairs = [(draws["x"], b), (spreads, s), (draws["theta"][..., 0], theta[0])]
        pairs += [(gaps, theta[1] - theta[0]), (pulls, theta[0] - a)]
        ranks.append([np.mean(found < true) for found, true in pairs])
    return stats.kstest(ranks, "uniform").pvalue


@pytest.mark.parametrize(
    ("simulate", "name", "spread"),
    [
        (normal, "tau", stats.halfnorm()),
        (logit, "tau", stats.halfnorm()),
        (beta, "precision", stats.gamma(4, scale=3)),
        (gamma, "shape", stats.gamma(4)),
    ],
)
def test_simulation_based_calibration(simulate, name, spread):
    assert calibration_ranks(simulate, name, spread, 60).min() > 0.01 / 20


def test_calibration_fails_under_the_wrong_prior():
    wrong = stats.halfnorm(scale=0.3)
    assert (
        calibration_ranks(normal, "tau", stats.halfnorm(), 60, wrong).min() < 0.01 / 20
    )


def test_a_proposal_that_fits_poorly_is_made_up_for_by_thinning(monkeypatch):
    def too_wide(heights, peaks, *_):
        covariance = 25 * peaks[0].rough_covariance
        return Proposal.made_safe(
            np.ones(1), peaks[0].x[None], covariance[None], [-1]
        ), 0.2

    monkeypatch.setattr("hierbayes.two_stage.sample.fit_proposal", too_wide)
    tau = hb.sample(MODELS["normal"])["tau"]
    assert np.mean(np.diff(tau) == 0) < 0.1  # three steps in four stand still


def test_replicates_do_not_depend_on_how_the_effects_are_reported():
    for new_units in (False, True):
        apart, added = (
            hb.sample(
                hb.MixedModel(
                    "reaction ~ day", "~ day", "subject", SLEEP, add_fixed=add
                )
            ).replicate(new_units=new_units)
            for add in (False, True)
        )
        assert_allclose(added, apart, atol=1e-6)
        assert_allclose(added.mean(), SLEEP.reaction.mean(), atol=1)


def test_derived_parameters_are_drawn_and_may_be_derived_again():
    draws = hb.sample(MODELS["normal"], draws=50)
    assert_allclose(draws["tau"] ** 2, draws["tau2"])
    assert_allclose(draws.derive(tau=2 * draws["tau"])["tau"] ** 2, 4 * draws["tau2"])


def test_poor_mixing_is_a_warning(monkeypatch):
    far_too_wide = Proposal.made_safe(
        np.ones(1), np.zeros((1, 2)), 400 * np.eye(2)[None], [-1]
    )
    monkeypatch.setattr(
        "hierbayes.two_stage.sample.fit_proposal", lambda *_: (far_too_wide, 1.0)
    )
    with pytest.warns(hb.MixingWarning, match="mixed poorly"):
        hb.sample(MODELS["gamma"])


@pytest.mark.parametrize("seed", range(8))
def test_a_long_low_shelf_gets_its_share_of_the_draws(seed):
    hospitals = hb.load("heart_transplants")
    model = hb.GammaPoisson(hospitals.deaths, hospitals.exposure)
    upper = hb.quadrature(model).common_interval().loc["shape", "upper"]
    share = np.mean(hb.sample(model, seed=seed)["shape"] > upper)
    assert abs(share - 0.025) < 4 * np.sqrt(0.025 / 1500)  # as from 1,500 free draws


def test_a_derived_quantity_is_compared_under_the_units_labels():
    draws = hb.sample(MODELS["normal"], draws=50).derive(
        odds=lambda d: np.exp(d["theta"])
    )
    pd.testing.assert_frame_equal(draws.ranks("odds"), draws.ranks())


def test_an_improper_posterior_is_refused():
    with pytest.raises(hb.ImproperPosteriorError):
        hb.sample(MODELS["logit"], "flat")
    with pytest.raises(hb.ImproperPosteriorError):
        hb.sample(
            hb.NormalNormal([1.0, 2.0], 1.0),
            lambda c: 0 * c["mu"] + np.log(c["tau2"]) / 2,
        )


def test_comparisons_have_their_closed_forms_when_the_population_is_known():
    known = hb.prior_on("mu", stats.norm(0, 1e-3)) + hb.prior_on(
        "tau", stats.lognorm(1e-3)
    )
    draws = hb.sample(
        hb.NormalNormal([0.0, 2.0], 1.0, labels=["a", "b"]), known, draws=5000
    )
    gap, error = stats.norm(1, 1), 0.015  # the units are N(0, 1/2) and N(1, 1/2)
    assert_allclose(
        draws.difference("b", "a"), [1, 1, *gap.interval(0.95), gap.sf(0)], atol=0.07
    )
    assert_allclose(draws.ranks().highest, [gap.cdf(0), gap.sf(0)], atol=error)
    assert_allclose(
        draws.exceedance("mu"), stats.norm([0, 1], 0.5**0.5).sf(0), atol=error
    )
    assert_allclose(draws.replicate().var(axis=(0, 1)), 1.5, 0.05)
    assert_allclose(draws.replicate(new_units=True).var(axis=(0, 1)), 2, 0.05)
    assert [label.get_text() for label in draws.plot_ranks().get_yticklabels()] == [
        "a",
        "b",
    ]


@pytest.mark.parametrize("new_units", [False, True])
@pytest.mark.parametrize(
    ("name", "seen"),
    [
        ("logit", CITIES.positive),
        ("dirichlet", [[9, 2, 4], [1, 12, 3], [3, 3, 14]]),
        ("mixed", SLEEP.reaction),
        ("gamma", [0, 1, 12, 4]),
    ],
)
def test_replicates_are_shaped_like_the_data_and_surround_it(name, seen, new_units):
    data = hb.sample(MODELS[name], draws=200).replicate(new_units=new_units)
    assert data.shape == (4, 200, *np.shape(seen))
    low, high = np.quantile(data, [0.025, 0.975], axis=(0, 1))
    assert np.mean((low <= seen) & (seen <= high)) > 0.9


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_labels():
    draws = hb.sample(MODELS["mixed"], draws=50)
    theta = draws.to_arviz().posterior["theta"]
    assert_allclose(
        theta.sel(subject=309, term="Intercept"), draws["theta"][:, :, 1, 0]
    )
