"""A user's names and labels, where they meet the library's or ArviZ's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:Passing a dict"
)
ECOLI, SLEEP, RATS = map(hb.load, ["ecoli", "sleepstudy", "rats"])
X = np.cos(np.arange(13.0))


def regression(column="x", label="strain", labels=ECOLI.strain):
    labels = pd.Index(labels, name=label)
    return hb.NormalNormal(ECOLI.y, ECOLI.se, {column: X}, labels=labels)


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.quadrature])
@pytest.mark.parametrize("name", ["Q", "p of Q", "AIC", "I2", "tau", "sd", "estimate"])
def test_a_covariate_keeps_its_row_of_the_summary(method, name):
    table, plain = method(regression(name)).summary(), method(regression()).summary()
    assert table.index.is_unique and table.index[1] == name
    assert_allclose(table, plain)


def test_a_name_that_steps_aside_is_noted():
    for method in (hb.empirical_bayes, hb.quadrature, hb.sample):
        assert "'tau (model)'" in " ".join(method(regression("tau")).notes)


@pytest.mark.parametrize("name", ["theta", "tau", "I2"])
def test_a_covariate_keeps_its_draws(name):
    draws, plain = hb.sample(regression(name)), hb.sample(regression())
    assert_array_equal(draws[name], plain["x"])
    assert_array_equal(draws[f"{name} (model)"], plain[name])
    assert_array_equal(draws.ranks(), plain.ranks())
    assert_array_equal(draws.exceedance("intercept"), plain.exceedance("intercept"))
    assert_array_equal(draws.replicate(), plain.replicate())


@pytest.mark.parametrize("label", ["mean", "estimate", "raw", "lower"])
def test_the_labels_column_may_have_a_tables_name(label):
    model = regression(label=label)
    for ax in (hb.sample(model).plot_ranks(), hb.quadrature(model).plot(sort=True)):
        assert ax.get_ylabel() == label


@pytest.mark.parametrize(
    ("x", "group"), [("group", "term"), ("y", "x"), ("own", "stratum")]
)
def test_a_mixed_models_columns_may_have_a_plots_names(x, group):
    data = SLEEP.rename(columns={"day": x, "subject": group})
    fit = hb.empirical_bayes(hb.MixedModel(f"reaction ~ {x}", f"~ {x}", group, data))
    points = fit.plot_lines(x).axes[0].lines[0].get_xydata()
    assert_allclose(points, SLEEP[["day", "reaction"]][:10])
    assert len(fit.plot().figure.axes) == 2


def crossover():
    trial = hb.load("crossover").dropna()
    return hb.Crossover(trial.sequence, trial.period1, trial.period2)


def components():
    return hb.VarianceComponents(SLEEP.reaction, SLEEP.subject)


def few_draws(model):
    return hb.sample(model, chains=2, draws=400)


AWKWARD = {
    "chain": lambda: few_draws(regression("chain")),
    "draw": lambda: few_draws(regression("draw", "draw_")),
    "sample": lambda: few_draws(regression("sample", "sample")),
    "slashes": lambda: few_draws(regression("mg/kg", "site/strain")),
    "an axis's name": lambda: few_draws(regression("theta_0", "tau")),
    "repeats": lambda: few_draws(regression(labels=["a", "a", "a (2)", *"bcdefghijj"])),
    "nothing missing": lambda: hb.gibbs(crossover(), seed=1),
    "replicates": lambda: hb.gibbs(components(), replicates=500, cycles=20, seed=1),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", AWKWARD.values(), ids=AWKWARD)
def test_arviz_can_use_the_draws(make):
    import arviz
    import matplotlib.pyplot as plt

    draws = make()
    data, ours = draws.to_arviz(), draws.summary()
    theirs = arviz.summary(data, round_to="none")
    assert theirs.index.is_unique
    assert_allclose(theirs["mean"], ours["mean"])
    assert_allclose(theirs["ess_bulk"], ours["ess_bulk"], 0.3)
    assert arviz.extract(data).sizes["sample"] == np.prod(draws.shape)
    arviz.plot_trace(data)  # What this returns depends on ArviZ's version.
    titles = {ax.get_title().split("\n")[0] for ax in plt.gcf().axes} - {""}
    assert len(titles) == sum(x.size > 0 for x in draws.values())


def test_a_gibbs_models_helper_is_not_taken_for_replicate():
    model = components()
    model.replicate = print
    with pytest.raises(ValueError, match=r"needs draws from hb\.sample"):
        hb.gibbs(model, seed=1).replicate()
