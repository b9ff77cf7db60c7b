"""Names, orders, scales and seeds change a Gibbs model's answer only as they must."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import hierbayes as hb

RATS = hb.load("rats").query("group == 'control' and rat <= 12")
TRIAL = hb.load("crossover").set_index("subject")
TRIAL.loc[3, "period2"] = np.nan
# Each model from its table, the table, and the columns that hold its responses.
MODELS = {
    "VarianceComponents": (
        lambda d, **k: hb.VarianceComponents(d["weight"], d["rat"], **k),
        RATS.assign(weight=RATS.weight - 6.0 * RATS.day),
        ["weight"],
    ),
    "NormalMeans": (
        lambda d, **k: hb.NormalMeans(d["n"], d["mean"], d["variance"], **k),
        hb.load("ordered_means"),
        ["mean"],
    ),
    "GrowthCurves": (
        lambda d, **k: hb.GrowthCurves(d["weight"], d["day"], d["rat"], **k),
        RATS,
        ["weight"],
    ),
    "Crossover": (
        lambda d, **k: hb.Crossover(d["sequence"], d["period1"], d["period2"], **k),
        TRIAL,
        ["period1", "period2"],
    ),
}
VARIANCES = ("tau2", "sigma2", "Sigma")
each_model = pytest.mark.parametrize(("make", "data", "y"), MODELS.values(), ids=MODELS)


def by_label(draws):
    """Each number's draws, under its name and labels."""
    columns = {}
    for name, axes in draws.axes.items():
        for index in np.ndindex(*map(len, axes)):
            labels = tuple(axis[i] for axis, i in zip(axes, index, strict=True))
            columns[name, labels] = draws[name][:, :, *index].ravel()
    return columns


def assert_same_distribution(found, expected):
    assert found.keys() == expected.keys()
    for key, x in expected.items():
        below = (found[key][:, None] < np.quantile(x, [0.1, 0.5, 0.9])).mean(axis=0)
        assert_allclose(below, [0.1, 0.5, 0.9], atol=0.04, err_msg=str(key))


def run(model, seed=1):
    return hb.gibbs(model, draws=2000, thin=5, seed=seed)


@each_model
def test_the_order_of_the_rows_and_the_seed(make, data, y):
    model, shuffled = make(data), make(data.sample(frac=1, random_state=0))
    assert_same_distribution(by_label(run(shuffled, seed=2)), by_label(run(model)))
    assert shuffled.notes == model.notes
    assert shuffled.describe_priors() == model.describe_priors()


@each_model
@pytest.mark.parametrize(("shift", "scale"), [(1e7, 1), (0, 1e-9), (-3e12, 1e9)])
def test_shifted_and_rescaled_responses(make, data, y, shift, scale):
    moved = data.assign(**{name: shift + scale * data[name] for name in y})
    if "variance" in data:
        moved["variance"] *= scale**2
    found, expected = (hb.gibbs(make(d), 2, 50, seed=1) for d in (moved, data))
    assert found.notes == expected.notes
    for key, x in by_label(found).items():
        name, labels = key
        is_level = name in ("mu", "theta", "missing") and "day" not in labels
        back = (x - shift * is_level) / scale ** (2 if name in VARIANCES else 1)
        assert_allclose(back, (x := by_label(expected)[key]), atol=1e-4 * x.std())


@each_model
def test_changing_the_inputs_or_a_result_afterwards(make, data, y):
    expected = hb.gibbs(make(data), 2, 50, seed=1)
    arrays = {name: data[name].to_numpy().copy() for name in data}
    model = make(arrays)
    for x in arrays.values():
        x[:] = x[0]
    hb.gibbs(model, 2, 50, seed=1).notes.append("mine")
    found = hb.gibbs(model, 2, 50, seed=1)
    assert found.notes == expected.notes
    for name in expected:
        assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("word", ["intercept", "mu", "Sigma", "y", "groups", "x"])
def test_a_covariate_may_have_any_name(word):
    def fit(name):
        model = hb.GrowthCurves(RATS.weight, RATS.day.rename(name), RATS.rat)
        return hb.gibbs(model, 2, 50, seed=1)

    found, expected = fit(word), fit("day")
    assert found.marginal("mu", word).mean() == expected.marginal("mu", "day").mean()
    assert found.predictive({word: 9}).mean() == expected.predictive(9).mean()


def test_covariates_reordered_shifted_and_rescaled():
    x = pd.DataFrame({"day": RATS.day, "bend": (RATS.day - 22) ** 2})
    moved = (1e6 + 1e3 * x)[["bend", "day"]]
    found, expected = (
        by_label(run(hb.GrowthCurves(RATS.weight, each, RATS.rat)))
        for each in (moved, x)
    )
    slopes = [("mu", ("day",)), ("mu", ("bend",)), ("theta", (5, "day"))]
    assert_same_distribution(
        {key: 1e3 * found[key] for key in slopes},
        {key: expected[key] for key in slopes},
    )


def test_swapping_the_treatments_or_the_periods():
    expected = by_label(run(MODELS["Crossover"][0](TRIAL)))
    relabelled = hb.Crossover(
        TRIAL.sequence, TRIAL.period1, TRIAL.period2, sequences=("BA", "AB")
    )
    backwards = hb.Crossover(TRIAL.sequence, TRIAL.period2, TRIAL.period1)
    for model, sign in [(relabelled, 1), (backwards, -1)]:
        draws = run(model)
        found = {"phi": -draws["phi"].ravel(), "period": sign * draws["period"].ravel()}
        assert_same_distribution(found, {name: expected[name, ()] for name in found})


def test_reversing_an_order():
    data = hb.load("ordered_means")
    down = data[::-1]
    theta = run(hb.NormalMeans(data.n, data["mean"], data.variance, True))["theta"]
    mirror = run(hb.NormalMeans(down.n, -down["mean"], down.variance, True))["theta"]
    assert_same_distribution(
        dict(enumerate(-mirror.reshape(-1, 5).T[::-1])),
        dict(enumerate(theta.reshape(-1, 5).T)),
    )


def probability_of_a_large_variance(y, mu_prior, tau2_prior, sigma2_prior, threshold):
    """P(tau2 > threshold) for a balanced one-way layout ``y``, by a grid."""
    k, n = y.shape
    means = y.mean(axis=1)
    tau2, sigma2 = np.meshgrid(*[np.geomspace(1e-4, 1e8, 900)] * 2)
    v = tau2 + sigma2 / n
    log = -(k * (n - 1) * np.log(sigma2) + k * n * y.var(axis=1).mean() / sigma2) / 2
    log -= ((k - 1) * np.log(v) + k * means.var() / v) / 2
    log += stats.norm(mu_prior[0], np.sqrt(mu_prior[1] + v / k)).logpdf(means.mean())
    for x, (a, b) in [(tau2, tau2_prior), (sigma2, sigma2_prior)]:
        log -= a * np.log(x) + b / x
    return special.softmax(log)[tau2 > threshold].sum()


@pytest.mark.parametrize("centre", [20, 70, 100, 115, 300])
def test_a_prior_far_from_the_data_finds_the_mode_that_has_the_mass(centre):
    rng = np.random.default_rng(0)
    y = centre + rng.normal(size=(10, 1)) + rng.normal(size=(10, 6))
    priors = {"mu_prior": (0, 100), "tau2_prior": (1, 1), "sigma2_prior": (1, 1)}
    exact = probability_of_a_large_variance(y, *priors.values(), threshold=60)
    for model in (
        hb.VarianceComponents(y.ravel(), np.repeat(range(10), 6), **priors),
        hb.NormalMeans(6, y.mean(axis=1), y.var(axis=1, ddof=1), **priors),
    ):
        tau2 = hb.gibbs(model, replicates=200, cycles=100, seed=1)["tau2"]
        assert abs((tau2 > 60).mean() - exact) < 0.05
        assert ("conflict" in " ".join(model.notes)) == (exact > 0.01)


@pytest.mark.parametrize(
    ("centre", "spread", "a"), [(300, 1, 60), (0, 30, 5), (0, 30, 30)]
)
def test_a_firm_prior_on_tau2_can_leave_sigma2_to_explain_the_data(centre, spread, a):
    rng = np.random.default_rng(0)
    y = centre + spread * rng.normal(size=(10, 1)) + rng.normal(size=(10, 3))
    priors = {"mu_prior": (0, 100), "tau2_prior": (a, a), "sigma2_prior": (1, 1)}
    exact = probability_of_a_large_variance(y, *priors.values(), threshold=10)
    model = hb.VarianceComponents(y.ravel(), np.repeat(range(10), 3), **priors)
    draws = hb.gibbs(model, seed=1)
    assert abs((draws["tau2"] > 10).mean() - exact) < 0.01
    assert abs((draws["sigma2"] > 10).mean() - (1 - exact)) < 0.01


@pytest.mark.parametrize("distance", [70, 150])
@pytest.mark.parametrize("effect", ["mu", "phi", "period"])
def test_a_crossovers_prior_far_from_the_data(effect, distance):
    """At 7 prior SDs the data win, and at 15 the prior does: see the test above."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 10)) + rng.normal(size=10)
    model = hb.Crossover(["AB", "BA"] * 5, *y, **{f"{effect}_prior": (distance, 100)})
    follows_prior = hb.gibbs(model, seed=1)[effect] > 20
    assert abs(follows_prior.mean() - (distance == 150)) < 0.01
    assert ("conflict" in " ".join(model.notes)) == (distance == 150)


@pytest.mark.parametrize("distance", [70, 150])
@pytest.mark.parametrize("j", [0, 1])
def test_a_growth_curves_prior_far_from_the_data(j, distance):
    rng = np.random.default_rng(0)
    x, unit = np.tile([-1.0, 0, 1, 2], 10), np.repeat(range(10), 4)
    y = rng.normal(rng.normal(size=10)[unit] + rng.normal(size=10)[unit] * x)
    model = hb.GrowthCurves(y, x, unit, mu_prior=(distance * np.eye(2)[j], 100))
    follows_prior = hb.gibbs(model, seed=1)["mu"][..., j] > 20
    assert abs(follows_prior.mean() - (distance == 150)) < 0.01
    assert ("conflict" in " ".join(model.notes)) == (distance == 150)


class Plain(hb.GibbsModel):
    def __init__(self):
        self.axes = {"u": []}

    def start(self, rng, chains):
        return {"u": 0.0}

    def sweep(self, rng, state):
        state["u"] = rng.normal()


@pytest.mark.parametrize("name", ["labels", "terms", "n", "mean", "priors", "_data"])
def test_a_users_helper_may_have_any_name_outside_the_protocol(name):
    model = type("Mine", (Plain,), {name: lambda self: 1 / 0})()
    assert hb.gibbs(model, seed=1).summary().equals(hb.gibbs(Plain(), seed=1).summary())


@pytest.mark.parametrize("helper", [0.5, lambda self: None])
@pytest.mark.parametrize("name", ["start", "check_start", "advance", "from_working"])
def test_a_helper_that_hides_the_protocol_is_named(name, helper):
    with pytest.raises(ValueError, match=rf"Mine\.{name} is something else"):
        hb.gibbs(type("Mine", (Plain,), {name: helper})())


def test_the_protocol_is_all_in_the_docstring():
    members = [name for name in vars(hb.GibbsModel) if not name.startswith("__")]
    overview = hb.GibbsModel.__doc__
    assert all(f"`{name}`" in overview or f"{name} :" in overview for name in members)


def test_priors_are_stated_in_words():
    make, data, _ = MODELS["VarianceComponents"]
    model = make(data, mu_prior=(3, 4), tau2_prior=(-0.5, 0), sigma2_prior=(1, 2))
    assert model.describe_priors() == {
        "mu": "normal(mean 3, SD 2)",
        "tau2": "inverse gamma(-0.5, 0)",
        "sigma2": "inverse gamma(1, 2)",
    }
    make, data, _ = MODELS["GrowthCurves"]
    model = make(data, mu_prior=(0, np.inf), Sigma_prior=(2, np.diag([100, 0.1])))
    assert model.describe_priors()["mu"] == "flat"
    assert "rho 2, R with diagonal 100, 0.1" in model.describe_priors()["Sigma"]
