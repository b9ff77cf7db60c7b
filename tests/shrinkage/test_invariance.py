"""Names, orders and scales change a shrinkage estimate only as they must."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hierbayes as hb

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(14, 4)), columns=list("abcd"))
Y = X @ [2, 1, -1, 0.5] + RNG.normal(size=14)
N = pd.Series(RNG.integers(2, 9, 14))
COUNTS = pd.DataFrame(RNG.poisson(RNG.gamma(2, 3, (5, 4))) + 1)


def means(y=Y, x=X, sd=1.0):
    return hb.shrinkage.means(y, sd, N[y.index], x, leverage=True)


def coefficients(y=Y, x=X, doubtful="bcd"):
    return hb.shrinkage.coefficients(y, x, list(doubtful))


@pytest.mark.parametrize(
    "word", ["B", "F", "sigma2", "intercept", "mu", "y", "combined"]
)
def test_a_covariate_may_have_any_name(word):
    x = X.rename(columns={"b": word})
    found, expected = means(x=x), means()
    assert_allclose(found.units, expected.units)
    assert list(found.common.values()) == list(expected.common.values())
    assert found.common[word] == expected.common["b"]
    found, expected = coefficients(x=x, doubtful=[word, "c", "d"]), coefficients()
    assert found.common == expected.common
    assert_allclose(found.units.loc[word], expected.units.loc["b"])


@pytest.mark.parametrize("fit", [means, coefficients])
def test_the_order_of_rows_and_columns(fit):
    x = X.sample(frac=1, random_state=1)[list("cadb")]
    expected = fit().units
    assert_allclose(fit(Y[x.index], x).units.loc[expected.index], expected, atol=1e-12)


@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (0, 1e-12), (5e12, -1e10)])
def test_shifts_and_scales(shift, scale):
    expected = means().units
    found = means(shift + scale * Y, sd=abs(scale)).units
    assert_allclose((found.estimate - shift) / scale, expected.estimate, atol=1e-6)
    assert_allclose(found.sd / abs(scale), expected.sd, 1e-6)
    assert_allclose(means(x=shift + scale * X).units, expected, atol=1e-6)

    slopes = coefficients().units[["estimate", "sd"]][1:]
    found = coefficients(y=shift + scale * Y).units[slopes.columns][1:]
    assert_allclose(found / [scale, abs(scale)], slopes, atol=1e-6)
    found = coefficients(x=shift + scale * X).units[slopes.columns][1:]
    assert_allclose(found * [scale, abs(scale)], slopes, atol=1e-6)


def test_a_table_reordered_or_transposed():
    expected = hb.shrinkage.table(COUNTS).units
    shuffled = hb.shrinkage.table(COUNTS.iloc[[3, 0, 4, 1, 2], [2, 0, 3, 1]]).units
    transposed = hb.shrinkage.table(COUNTS.T).units.swaplevel()
    for found in (shuffled, transposed):
        assert_allclose(found.loc[expected.index], expected)


@pytest.mark.parametrize("names", [("column", None), (None, "row")])
def test_a_tables_axes_may_have_any_names(names):
    counts = COUNTS.rename_axis(index=names[0], columns=names[1])
    index = hb.shrinkage.table(counts).units.index
    name = names[0] or names[1]
    assert index.names.count(name) == 1 and index.names[names.index(name)] == name


def test_changing_the_inputs_afterwards():
    y, x, counts = (each.to_numpy(float, copy=True) for each in (Y, X, COUNTS))

    def fits():
        return [
            hb.shrinkage.means(y, 0.2, covariates=x),
            hb.shrinkage.coefficients(y, x, ["x2", "x3", "x4"]),
            hb.shrinkage.table(counts),
        ]

    expected, untouched = [(fit.units, fit.raw.copy()) for fit in fits()], fits()
    y[:] = x[:] = counts[:] = 0
    for fit, (units, raw) in zip(untouched, expected, strict=True):
        assert fit.units.equals(units) and fit.raw.equals(raw)
