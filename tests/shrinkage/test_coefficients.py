from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hierbayes as hb

WOOL = hb.load("wool")
CODED = (WOOL.iloc[:, :3] - [300, 9, 45]) / [50, 1, 5]
PAIRS = {f"{a}:{b}": CODED[a] * CODED[b] for a, b in combinations(CODED, 2)}
TERMS = CODED.join((CODED**2).add_suffix("^2")).assign(**PAIRS)
DOUBTFUL = list(PAIRS)


def least_squares(x, y):
    x = np.column_stack([np.ones(len(x)), x])
    return np.linalg.lstsq(x, y)[0], np.linalg.inv(x.T @ x)


def test_wool_agrees_with_r():
    """Values from R's lm and anova."""
    fit = hb.shrinkage.coefficients(WOOL.cycles, TERMS, DOUBTFUL)
    assert fit.common["F"] == pytest.approx(15.38595, abs=1e-5)
    assert fit.common["B"] == pytest.approx(1 / 3 / 15.38595, rel=1e-6)
    assert fit.common["sigma2"] == pytest.approx(1256745.4 / 17)
    assert_allclose(fit.raw[DOUBTFUL], [-456.5, -235.66666667, 142.91666667])
    assert_allclose(fit.units.sd.iloc[:2], [138.44151252, 64.08596747])


def test_correlated_terms_in_any_order_follow_casella_49():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(30, 7)) @ rng.normal(size=(7, 7)) + 5
    y = x @ rng.normal(size=7) + rng.normal(size=30)
    kept = [0, 2, 5]  # the intercept, x2 and x5
    full, full_variance = least_squares(x, y)
    small, small_variance = np.zeros(8), np.zeros(8)
    small[kept], inverse = least_squares(x[:, [1, 4]], y)
    small_variance[kept] = np.diag(inverse)

    fit = hb.shrinkage.coefficients(y, x, ["x7", "x1", "x3", "x4", "x6"])
    b, sigma2 = fit.common["B"], fit.common["sigma2"]
    gap = full - small
    assert b == pytest.approx(3 * sigma2 / np.sum((gap[0] + x @ gap[1:]) ** 2))
    assert_allclose(fit.units.estimate, small + (1 - b) * gap)
    assert_allclose(fit.units.submodel, small, atol=1e-12)
    plug_in = sigma2 * (b * small_variance + (1 - b) * np.diag(full_variance))
    assert_allclose(fit.units.sd**2, plug_in + 2 / 3 * (b * gap) ** 2)


@pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
@pytest.mark.parametrize("spread", [0.1, 0.3, 1.0])
def test_intervals_cover_the_doubtful_terms(spread):
    rng = np.random.default_rng(3)
    x, hits = rng.normal(size=(25, 7)), []
    for beta in rng.normal(0, spread, (400, 7)):
        y = rng.normal(x @ beta)
        fit = hb.shrinkage.coefficients(y, x, ["x3", "x4", "x5", "x6", "x7"])
        lower, upper = fit.interval(0.95).to_numpy()[3:].T
        hits.append((lower < beta[2:]) & (beta[2:] < upper))
    assert np.mean(hits) > 0.93


def test_full_shrinkage_is_flagged_and_keeps_some_width():
    y = CODED.length + CODED.prod(axis=1)  # no two-factor interaction at all
    with pytest.warns(hb.BoundaryWarning, match="B = 1"):
        fit = hb.shrinkage.coefficients(y, TERMS, DOUBTFUL)
    assert fit.at_boundary
    assert_allclose(fit.units.estimate, fit.units.submodel)
    assert (fit.units.sd > 0.1).all()


@pytest.mark.parametrize("scale, shift", [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_units_of_measurement_do_not_matter(scale, shift):
    plain = hb.shrinkage.coefficients(WOOL.cycles, TERMS, DOUBTFUL)
    y, x = WOOL.cycles * scale + shift, TERMS * scale + shift
    moved = hb.shrinkage.coefficients(y, x, DOUBTFUL)
    assert moved.common["B"] == pytest.approx(plain.common["B"], rel=1e-6)
    assert_allclose(moved.units.iloc[1:], plain.units.iloc[1:], rtol=1e-5, atol=1e-3)


def test_any_container_gives_the_same_answer_and_is_left_alone():
    x = TERMS.set_axis(range(100, 73, -1))
    y = pd.Series(WOOL.cycles.to_numpy(), x.index)
    fit = hb.shrinkage.coefficients(y, x, DOUBTFUL)
    lists = hb.shrinkage.coefficients(
        y.tolist(), x.astype(int).to_numpy().tolist(), ["x7", "x8", "x9"]
    )
    assert_allclose(lists.units, fit.units)
    assert_allclose(x, TERMS, rtol=0)
    assert_allclose(y, WOOL.cycles, rtol=0)


def test_missing_rows_go_only_on_request():
    y = WOOL.cycles.mask(WOOL.index == 4)
    with pytest.raises(ValueError, match="y is missing for row 4"):
        hb.shrinkage.coefficients(y, TERMS, DOUBTFUL)
    fit = hb.shrinkage.coefficients(y, TERMS, DOUBTFUL, missing="drop")
    rest = hb.shrinkage.coefficients(y.drop(4), TERMS.drop(4), DOUBTFUL)
    assert_allclose(fit.units, rest.units)
    assert "row 4" in fit.notes[0]


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"doubtful": DOUBTFUL[:2]}, "at least 3 doubtful terms, not 2"),
        ({"doubtful": "load"}, "at least 3 doubtful terms, not 1"),
        ({"doubtful": [*DOUBTFUL, "lode"]}, "doubtful names 'lode'"),
        ({"doubtful": [*DOUBTFUL, "intercept"]}, "doubtful names 'intercept'"),
        ({"covariates": TERMS.assign(mm=WOOL.length)}, "'mm' is collinear.*'length'"),
        ({"covariates": TERMS.assign(intercept=1)}, "'intercept' is collinear"),
        ({"covariates": TERMS[:20]}, "differ in length"),
        ({"y": WOOL.cycles[:10], "covariates": TERMS[:10]}, "at least 11 rows"),
        ({"y": np.zeros(27)}, "fits y exactly"),
        ({"y": TERMS.sum(axis=1)}, "fits y exactly"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"y": WOOL.cycles, "covariates": TERMS, "doubtful": DOUBTFUL}
    with pytest.raises(ValueError, match=message):
        hb.shrinkage.coefficients(**given | changes)
