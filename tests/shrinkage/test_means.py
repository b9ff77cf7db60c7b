import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hierbayes as hb

Y = np.array([3.0, 9.0, 4.0, 15.0, 11.0, 20.0])
X = np.arange(6.0)
N = np.array([2, 5, 3, 8, 4, 6])


def test_selenium_means_are_those_of_casella_42():
    data = hb.load("selenium")
    fit = hb.shrinkage.means(data["mean"], data["sd"], data["n"])
    assert_allclose(fit.units.estimate, [105.443, 109.718, 109.493, 112.868], atol=1e-3)
    assert_allclose(
        [fit.common["sigma2"], fit.common["mu"]], [28.925, 109.429], atol=5e-4
    )
    assert_allclose(fit.units.sd, [1.93294, 1.49395, 1.38252, 1.90690], atol=1e-5)
    assert fit.common["combined"] == pytest.approx(109.45652, abs=1e-5)


def test_steer_sds_are_those_of_casella_section_8_1():
    data = hb.load("steers")
    fit = hb.shrinkage.means(data["mean"], 1.24, covariates=data.meal, df=20)
    assert_allclose(fit.units.sd[:3], [1.23, 1.32, 1.13], atol=0.01)
    assert list(fit.common) == ["intercept", "meal", "B", "sigma2"]


def test_unequal_cells_follow_casella_38_as_written():
    z, d = np.column_stack([np.ones(6), X]), np.diag(N)
    g = z @ np.linalg.inv(z.T @ d @ z) @ z.T @ d
    gap = Y - g @ Y
    weight = 1 - 22 / 24 * (6 - 2 - 2) * 9 / (gap @ d @ gap)
    fit = hb.shrinkage.means(Y, 3.0, N, X, df=22)
    assert_allclose(fit.units.estimate, g @ Y + weight * gap)
    assert_allclose(fit.common["intercept"] + fit.common["x"] * X, g @ Y)
    assert_allclose(fit.units.submodel, g @ Y)


@pytest.mark.parametrize("n", [np.full(6, 4), N])
def test_with_leverage_it_is_the_posterior_under_a_flat_prior_on_the_variance(n):
    """Morris's formulas are exact when the posterior of B has no mass near 1."""
    sd, z = 0.8, np.column_stack([np.ones(6), X])
    factors = (np.arange(4000) + 0.5) / 8000
    weights, firsts, seconds = [], [], []
    for b in factors:
        sampling, marginal = np.diag(sd**2 / n), np.diag(sd**2 / n / b)
        inverse = np.linalg.inv(marginal)
        information = z.T @ inverse @ z
        p = inverse - inverse @ z @ np.linalg.solve(information, z.T @ inverse)
        volume = np.linalg.det(marginal) * np.linalg.det(information)
        weights.append(np.exp(-Y @ p @ Y / 2) / np.sqrt(volume) / b**2)
        firsts.append(Y - sampling @ p @ Y)
        seconds.append(np.diag(sampling - sampling @ p @ sampling) + firsts[-1] ** 2)
    mean, second = (np.average(m, axis=0, weights=weights) for m in (firsts, seconds))
    fit = hb.shrinkage.means(Y, sd, n, X, leverage=True)
    assert_allclose(fit.units.estimate, mean, atol=1e-4)
    assert_allclose(fit.units.sd**2, second - mean**2, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
def test_risk_falls_and_intervals_cover():
    rng = np.random.default_rng(1)
    theta = rng.normal(size=(1000, 12))
    y = rng.normal(theta)
    units = pd.concat(hb.shrinkage.means(row, 1.0).units for row in y)
    theta = theta.ravel()
    assert np.mean((units.estimate - theta) ** 2) < 0.7
    assert 0.92 < np.mean((units.lower < theta) & (theta < units.upper)) < 0.97


@pytest.mark.parametrize("df, t", [(None, stats.norm), (7, stats.t(7))])
def test_intervals_allow_for_an_estimated_variance(df, t):
    fit = hb.shrinkage.means(Y, 2.0, df=df, level=0.8)
    assert_allclose(fit.units.upper - fit.units.estimate, t.ppf(0.9) * fit.units.sd)
    assert_allclose(
        fit.interval(0.5).lower, fit.units.estimate + t.ppf(0.25) * fit.units.sd
    )


@pytest.mark.parametrize("y", [[-0.1, 0.0, 0.1, 0.0], [7.0] * 5, [0] * 5])
def test_full_shrinkage_is_flagged_and_keeps_some_width(y):
    with pytest.warns(hb.BoundaryWarning, match="chance alone.*quadrature") as caught:
        fit = hb.shrinkage.means(y, 1.0)
    assert caught[0].filename == __file__
    assert fit.at_boundary and fit.common["B"] == 1 and "quadrature" in repr(fit)
    assert_allclose(fit.units.estimate, np.mean(y), atol=1e-15)
    assert (fit.units.sd >= 0.999 / np.sqrt(len(y))).all()


@given(st.sampled_from([1e-8, 1.0, 1e8]), st.floats(-1e9, 1e9), st.floats(-1e9, 1e9))
def test_units_of_measurement_do_not_matter(scale, shift, origin):
    plain = hb.shrinkage.means(Y, 3.0, N, X)
    moved = hb.shrinkage.means((Y + shift) * scale, 3 * scale, N, (X + origin) * scale)
    assert moved.common["B"] == pytest.approx(plain.common["B"], rel=1e-5)
    assert_allclose(
        moved.units.estimate / scale - shift, plain.units.estimate, atol=1e-4
    )
    assert_allclose(moved.units.sd / scale, plain.units.sd, rtol=1e-5)


def test_any_container_gives_the_same_answer_and_is_left_alone():
    expected = hb.shrinkage.means(Y, 3.0, N, X).units.to_numpy()
    odd = [9, 2, 2, 70, -1, 4]
    for make in (list, lambda v: v.astype(int), lambda v: pd.Series(v, odd)):
        y, n, x = make(Y), make(N), make(X)
        fit = hb.shrinkage.means(y, 3, n, x)
        assert_allclose(fit.units, expected)
        assert_allclose([y, n, x], [Y, N, X], rtol=0)
    assert list(fit.units.index) == odd


def test_labels_are_shown_as_typed():
    labels = ["<b>", "$1 to $2", "Zoë", "d", "e", "f"]
    fit = hb.shrinkage.means(Y, 2.0, labels=labels)
    assert "&lt;b&gt;" in fit._repr_html_() and "Zoë" in repr(fit)
    assert fit.plot().get_yticklabels()[1].get_text() == r"\$1 to \$2"


def test_missing_cells_go_only_on_request():
    y, labels = [*Y, np.nan], list("abcdefg")
    with pytest.raises(ValueError, match="y is missing for unit 'g'"):
        hb.shrinkage.means(y, 2.0, labels=labels)
    fit = hb.shrinkage.means(y, 2.0, labels=labels, missing="drop")
    assert_allclose(fit.units, hb.shrinkage.means(Y, 2.0).units)
    assert "'g'" in fit.notes[0]


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"y": [1.0]}, "at least 4 units.*there are 1"),
        ({"y": [1.0, 2.0]}, "at least 4 units.*there are 2"),
        ({"y": [-0.1, 0.0, 0.1]}, "at least 4 units.*quadrature"),
        ({"y": Y[:4], "covariates": X[:4]}, "at least 5 units"),
        ({"sd": 0}, "sd is not positive"),
        ({"sd": [1, 1, 0, 1, 1, 1], "n": N}, "sd is not positive for unit 2"),
        ({"sd": np.ones(6)}, "standard errors, use hb.NormalNormal"),
        ({"sd": np.ones(6), "n": N, "df": 5}, "df only with a single sd"),
        ({"df": 0}, "df must be positive"),
        ({"df": np.nan}, "df must be positive"),
        ({"n": [2, 0, 2, 2, 2, 2]}, "n is 0 for unit 1"),
        ({"n": [2, 2.5, 2, 2, 2, 2]}, "n is not a whole number for unit 1"),
        ({"n": N[:5]}, "differ in length"),
        (
            {"covariates": pd.DataFrame({"kg": X, "g": 1000 * X})},
            "'g' is collinear.*'kg'",
        ),
        ({"level": 95}, "level must lie between"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        hb.shrinkage.means(**{"y": Y, "sd": 1.0} | changes)
