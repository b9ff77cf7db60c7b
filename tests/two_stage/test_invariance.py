"""No name, order, scale or seed changes an answer, for any two-stage model and method."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings(
    "ignore::hierbayes.BoundaryWarning", "ignore::hierbayes.MixingWarning"
)
K = 14
OUR_WORDS = [
    *("tau", "tau2", "log_tau", "I2", "Q", "AIC", "mu", "mean", "intercept", "theta"),
    *("sigma", "sigma2", "precision", "shape", "rate", "estimate", "chain", "groups"),
]
SEEDS = st.integers(0, 10_000)
few = settings(max_examples=2)


def simulated(seed):
    """A table of units, with the columns of every kind of model."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(K, 2))
    eta = 0.4 * x[:, 0] + np.resize([-1.0, 0.0, 1.0], K) + 0.3 * rng.normal(size=K)
    n = rng.integers(30, 90, K)
    y = rng.binomial(n, special.expit(eta))
    table = {"a": x[:, 0], "b": x[:, 1] + x[:, 0], "n": n, "y": y, "z": eta}
    table |= {"se": rng.uniform(0.2, 0.4, K), "some": rng.binomial(n - y, 0.4)}
    return pd.DataFrame(table, [f"unit {i}" for i in range(K)])


def repeated(data, covariates):
    """Five rows for each unit, which depend on its own row and not on its place."""
    days = pd.DataFrame({"day": range(5)})
    rows = data.rename_axis("who").reset_index().merge(days, how="cross")
    wobble = np.sin(rows.n * (rows.day + 1) ** 2)
    rows["response"] = rows.z + rows.se * wobble
    formula = " + ".join(["response ~ day", *(f"`{name}`" for name in covariates)])
    return hb.MixedModel(formula, "~ 1", "who", rows)


def categories(data, covariates):
    rest = data.n - data.y - data.some
    return hb.DirichletMultinomial(data[["y", "some"]].assign(rest=rest))


def regression(kind, first, second, data, covariates):
    return kind(data[first], data[second], data[covariates] if covariates else None)


MODELS = {
    "normal": partial(regression, hb.NormalNormal, "z", "se"),
    "beta": partial(regression, hb.BetaBinomial, "y", "n"),
    "logit": partial(regression, hb.LogitNormal, "y", "n"),
    "gamma": partial(regression, hb.GammaPoisson, "y", "n"),
    "mixed": repeated,
    "dirichlet": categories,
}
REGRESSIONS = [name for name in MODELS if name != "dirichlet"]
# Each method, and how far two right answers may differ, in standard deviations.
METHODS = {
    "empirical_bayes": (hb.empirical_bayes, 2e-3),
    "second_order": (partial(hb.second_order, formula="3.14"), 5e-3),
    "quadrature": (hb.quadrature, 0.05),
}
each_method = pytest.mark.parametrize("method", METHODS)
COLUMNS = ["estimate", "sd", "lower", "upper"]


def assert_same(first, second, within):
    """Two tables agree, row for row, to ``within`` standard deviations."""
    gaps = first[COLUMNS].to_numpy() - second[COLUMNS].to_numpy()
    assert_allclose(gaps / first[["sd"]].to_numpy(), 0, atol=within)


@each_method
@pytest.mark.parametrize("model", MODELS)
@few
@given(SEEDS)
def test_rows_and_columns_may_come_in_any_order(model, method, seed):
    fit, within = METHODS[method]
    data = simulated(seed)
    first = fit(MODELS[model](data, ["a", "b"]))
    second = fit(MODELS[model](data.sample(frac=1, random_state=seed), ["b", "a"]))
    assert_same(first.units, second.units.loc[first.units.index], within)
    rows = list(first.common)[:-1]
    assert_same(first.summary().loc[rows], second.summary().loc[rows], within)


@each_method
@pytest.mark.parametrize("model", REGRESSIONS)
@few
@given(SEEDS, st.sampled_from([1e-6, -3.0, 1e7]), st.sampled_from([-50.0, 1e5]))
def test_a_covariate_may_have_any_origin_and_unit(model, method, seed, unit, origin):
    fit, within = METHODS[method]
    data = simulated(seed)
    first = fit(MODELS[model](data, ["a"]))
    second = fit(MODELS[model](data.assign(a=(data.a + origin) * unit), ["a"]))
    assert_same(first.units, second.units, within)
    slope, rescaled = (each.summary().loc["a"] for each in (first, second))
    assert abs(rescaled.estimate * unit - slope.estimate) < within * slope.sd
    assert rescaled.sd * abs(unit) == pytest.approx(slope.sd, rel=within)


@each_method
@pytest.mark.parametrize("model", ["normal", "mixed"])
@few
@given(SEEDS, st.sampled_from([1e-8, 1e9]), st.sampled_from([0.0, 1e4]))
def test_measurements_and_their_prior_may_be_in_any_units(
    model, method, seed, unit, origin
):
    fit, within = METHODS[method]

    def fitted(unit, origin):
        data = simulated(seed)
        data = data.assign(z=(data.z + origin) * unit, se=data.se * unit)
        prior = hb.prior_on("tau", stats.halfnorm(scale=unit))
        prior += hb.prior_on("a", stats.norm(0, 0.2 * unit))
        table = fit(MODELS[model](data, ["a"]), prior).units[COLUMNS] / unit
        if model == "normal":  # A mixed model's units are departures from the line.
            table[["estimate", "lower", "upper"]] -= origin
        return table

    assert_same(fitted(1.0, 0.0), fitted(unit, origin), within)


@each_method
@few
@given(SEEDS, st.sampled_from([1e-5, 1e5]))
def test_exposure_may_be_in_any_units(method, seed, unit):
    fit, within = METHODS[method]
    data = simulated(seed)
    first, second = (fit(hb.GammaPoisson(data.y, data.n * u)).units for u in (1, unit))
    assert_same(first, second * unit, within)


@each_method
@pytest.mark.parametrize("covariates", [[], ["a", "b"]], ids=["plain", "regression"])
@pytest.mark.parametrize("model", ["beta", "logit"])
@few
@given(SEEDS)
def test_successes_and_failures_may_change_places(model, covariates, method, seed):
    fit, within = METHODS[method]
    data = simulated(seed)
    first = fit(MODELS[model](data, covariates)).units
    second = fit(MODELS[model](data.assign(y=data.n - data.y), covariates)).units
    mirrored = second.assign(
        estimate=1 - second.estimate, lower=1 - second.upper, upper=1 - second.lower
    )
    assert_same(first, mirrored, within)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_a_column_may_have_one_of_the_librarys_names(model):
    def answers(name):
        built = MODELS[model](simulated(0).rename(columns={"a": name}), [name])
        fit = hb.empirical_bayes(built, hb.prior_on(name, stats.norm(0, 0.2)))
        table = fit.summary()
        assert table.index.is_unique
        return np.append(table.loc[name], table)

    plain = answers("a")
    for word in OUR_WORDS:
        assert_allclose(answers(word), plain, 1e-6, err_msg=word)


@pytest.mark.parametrize("word", ["tau", "theta"])
@pytest.mark.parametrize("model", REGRESSIONS)
def test_so_it_may_in_the_full_posterior(model, word):
    plain, renamed = (
        MODELS[model](simulated(0).rename(columns={"a": name}), [name])
        for name in ("a", word)
    )
    assert_allclose(hb.quadrature(plain).summary(), hb.quadrature(renamed).summary())
    first, second = (hb.sample(each, draws=50) for each in (plain, renamed))
    assert_allclose(first["a"], second[word])
    assert_allclose(first.ranks(**COMPONENT[model]), second.ranks(**COMPONENT[model]))


COMPONENT = {name: {} for name in MODELS} | {"mixed": {"component": "Intercept"}}


@pytest.mark.parametrize("model", MODELS)
@few
@given(SEEDS)
def test_any_seed_draws_from_the_posterior_that_quadrature_integrates(model, seed):
    built = MODELS[model](simulated(seed), ["a"])
    units = hb.quadrature(built).units
    theta = hb.sample(built, seed=seed)["theta"].reshape(4000, -1)
    # With 1,000 effective draws or more, this is over four standard errors.
    assert_allclose((theta.mean(axis=0) - units.estimate) / units.sd, 0, atol=0.14)


@pytest.mark.parametrize("model", MODELS)
@few
@given(SEEDS)
def test_leaving_one_out_heeds_no_order(model, seed):
    data = simulated(seed)
    first = hb.leave_one_out(MODELS[model](data, ["a", "b"]))
    second = hb.leave_one_out(MODELS[model](data[::-1], ["b", "a"]))
    assert_allclose(first, second.loc[first.index], atol=0.03)


@pytest.mark.parametrize("terms", ["1 + {} + {}", "0 + {} + {}"])
def test_random_terms_may_come_in_any_order(terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(96, 3)), columns=["a", "b", "y"])
    data["group"] = np.repeat(range(8), 12)
    effects = rng.normal(size=(8, 3))[data.group] * [1.0, 2.0, 0.7]
    data["y"] += effects[:, 0] + effects[:, 1] * data.a + effects[:, 2] * data.b
    first, second = (
        hb.MixedModel("y ~ a + b", "~ " + terms.format(*order), "group", data)
        for order in ("ab", "ba")
    )
    # This depends on the default prior, and on the coordinates in which it is stated.
    one, other = (hb.second_order(m, "default", True).units for m in (first, second))
    assert_same(one, other.loc[one.index], 2e-3)


class Helped(hb.TwoStageModel):
    """A user's model, to which the tests add helpers under any name."""

    family = hb.distributions.Normal
    y = np.array([-3.0, 1.0, 3.0, -1.0, 2.0])

    def loglik(self, lam):
        total = 1 + np.exp(2 * lam[0])
        return -0.5 * np.sum(np.log(total) + self.y**2 / total)

    def conditional(self, lam):
        keep = special.expit(2 * lam[0])
        return keep * self.y, np.full(len(self.y), keep)

    def default_prior(self, lam):
        return lam[0]


def with_helper(name):
    return type("Mine", (Helped,), {name: lambda self, one, two, three, four: 0})(
        {"log_tau": 0.0}
    )


def test_a_helper_may_have_any_name_that_the_protocol_does_not_document():
    built_in = hb.NormalNormal([1, 2, 4], 1)
    names = {*dir(built_in), "terms", "size", "spreads", "parameters", "_measurements"}
    names -= set(dir(Helped({"log_tau": 0.0})))
    helpers = dict.fromkeys(names, lambda self: 1 / 0)
    model = type("Mine", (Helped,), helpers)({"log_tau": 0.0})
    plain = Helped({"log_tau": 0.0})
    for method in (hb.empirical_bayes, hb.second_order, hb.quadrature):
        assert_allclose(method(model).summary(), method(plain).summary())
    assert_allclose(*(hb.sample(m, draws=50)["theta"] for m in (model, plain)))


def test_every_name_of_the_protocol_is_documented():
    own = set(dir(Helped({"log_tau": 0.0}))) - set(dir(object)) - {"y", "_abc_impl"}
    for name in own:
        assert name.startswith("__") or name in hb.TwoStageModel.__doc__, name


@pytest.mark.parametrize("name", ["scan", "common", "coefficients", "notes", "ranges"])
def test_a_helper_in_the_protocols_way_is_named(name):
    with pytest.raises(ValueError, match=rf"Mine\.{name} has a name"):
        hb.empirical_bayes(with_helper(name))


def test_one_that_may_never_be_called_draws_a_warning():
    with pytest.warns(UserWarning, match=r"Mine\.simulate has a name"):
        assert len(hb.empirical_bayes(with_helper("simulate")).units) == 5
