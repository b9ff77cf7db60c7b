"""Whatever is done to the things that a result hands out, it stays as it was."""

import numpy as np
import pandas as pd
import pytest

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")
ECOLI, SLEEP = hb.load("ecoli"), hb.load("sleepstudy")


def normal():
    return hb.NormalNormal(ECOLI.y, ECOLI.se, labels=ECOLI.strain)


def mixed():
    return hb.MixedModel("reaction ~ day", "~ 1", "subject", SLEEP)


def spoil(thing):
    if isinstance(thing, pd.DataFrame | pd.Series):
        thing.index.names = ["spoilt"] * thing.index.nlevels
        thing.iloc[:] = thing.to_numpy()[::-1] * 2
        thing.sort_index(ascending=False, inplace=True)
        if thing.ndim == 2:
            thing.columns.name = "spoilt"
            thing["estimate"] = thing["remark"] = "text"
    elif isinstance(thing, pd.Index):
        thing.name = "spoilt"
    elif isinstance(thing, np.ndarray):
        thing.fill(7)
    elif isinstance(thing, dict):
        for value in thing.values():
            spoil(value)
        thing.clear()
    elif isinstance(thing, list):
        for value in thing:
            spoil(value)
        thing[:] = [None]


def reports_of(fit):
    reports = [fit.interval(0.8), fit.fitted(), fit.residuals(), fit.summary()]
    reports += [fit.parameters(), fit.tests()]
    if hasattr(fit, "_posterior"):
        reports += [fit.common_interval(), fit.predict()[["estimate"]]]
    return reports


@pytest.mark.parametrize(
    "make",
    [
        lambda: hb.empirical_bayes(normal(), reml=True),
        lambda: hb.second_order(normal()),
        lambda: hb.quadrature(normal()),
        lambda: hb.empirical_bayes(mixed()),
        lambda: hb.quadrature(hb.BetaBinomial([0, 3, 9], 12)),
        lambda: hb.shrinkage.means(ECOLI.y, 0.5),
    ],
)
def test_a_fit(make):
    def everything():
        drawn = [line.get_xydata().tolist() for line in fit.plot().lines]
        return [repr(fit), fit._repr_html_(), drawn, *map(repr, reports_of(fit))]

    fit = make()
    before = everything()
    for name in ("units", "raw", "common", "notes", "priors", "covariance", "gradient"):
        spoil(getattr(fit, name, None))
    spoil(reports_of(fit))
    assert everything() == before


@pytest.mark.parametrize(
    "make",
    [
        lambda: hb.sample(normal()),
        lambda: hb.gibbs(hb.VarianceComponents(SLEEP.reaction, SLEEP.subject), seed=1),
    ],
)
def test_draws(make):
    def reports():
        return [draws.summary(), draws.ranks(), draws.exceedance("mu")]

    def everything():
        fresh = draws.derive()
        copies = [fresh.axes, fresh.notes, fresh.priors, draws.model.labels]
        return [*map(repr, [draws, draws["mu"].shape, *reports(), *copies])]

    draws = make()
    before = everything()
    spoil([draws.axes, draws.notes, draws.priors, *reports()])
    draws["mu"].shape = -1
    assert everything() == before


def test_a_table_keeps_what_its_user_adds():
    fit = hb.quadrature(normal())
    fit.units["rank"] = fit.units.estimate.rank()
    fit.units.sort_values("rank", inplace=True)
    assert fit.units["rank"].tolist() == list(range(1, 14))
