import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hierbayes as hb

COUNTS = np.array([[0, 10], [0, 15], [3, 9]])


def test_weight_on_the_data_for_macdonells_table():
    counts = hb.load("finger_height").pivot(index="finger", columns="height")["count"]
    fit = hb.shrinkage.table(counts.loc[counts.any(axis=1), counts.any()])
    assert 1 - fit.common["B"] == pytest.approx(0.825, abs=5e-4)
    assert fit.units.index.names == ["finger", "height"]


def test_it_is_the_dirichlet_posterior_with_the_least_estimated_risk():
    total, p = COUNTS.sum(), COUNTS.ravel() / COUNTS.sum()
    centre = stats.contingency.expected_freq(COUNTS).ravel() / total
    variance = np.trace(stats.multinomial(total, p).cov()) / total**2

    def risk(precision):
        b = precision / (precision + total)
        return (1 - b) ** 2 * variance + b**2 * np.sum((p - centre) ** 2)

    best = optimize.minimize_scalar(risk, bounds=(0, 1000)).x
    posterior = stats.dirichlet(COUNTS.ravel() + best * centre)
    fit = hb.shrinkage.table(COUNTS)
    assert fit.common["precision"] == pytest.approx(best, rel=1e-5)
    assert_allclose(fit.units.estimate, posterior.mean(), rtol=1e-5)
    assert_allclose(fit.units.v1, posterior.var(), rtol=1e-5)


def test_an_independent_table_is_flagged_and_keeps_the_margins_variance():
    counts = np.tile([5, 15], (5, 1))
    with pytest.warns(hb.BoundaryWarning, match="B = 1.*quadrature"):
        fit = hb.shrinkage.table(counts)
    assert fit.at_boundary and fit.common["precision"] == np.inf
    assert_allclose(fit.units.estimate, counts.ravel() / 100)
    draws = np.random.default_rng(4).multinomial(100, fit.raw, 40_000).reshape(-1, 5, 2)
    products = draws.sum(axis=2, keepdims=True) * draws.sum(axis=1, keepdims=True) / 1e4
    assert_allclose(fit.units.sd, products.std(axis=0).ravel(), rtol=0.02)


@pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
@given(arrays(int, (3, 3), elements=st.integers(0, 5)), st.sampled_from([1, 10**8]))
def test_estimates_are_probabilities_with_the_observed_margins(counts, times):
    counts = (counts + np.eye(3, dtype=int)) * times
    units = hb.shrinkage.table(counts).units
    estimate = units.estimate.to_numpy().reshape(3, 3)
    for axis in (0, 1):
        assert_allclose(estimate.sum(axis), counts.sum(axis) / counts.sum())
    assert ((units.lower > 0) & (units.lower < units.upper) & (units.upper < 1)).all()
    assert_allclose(hb.shrinkage.table(counts.T).units.estimate, estimate.T.ravel())


def test_any_container_gives_the_same_answer_and_labels_are_kept():
    frame = pd.DataFrame(COUNTS, ["<a>", "$b$", "é"], ["yes", "no"])
    fit = hb.shrinkage.table(frame)
    assert_allclose(fit.units, hb.shrinkage.table(COUNTS.tolist()).units)
    assert_allclose(frame, COUNTS, rtol=0)
    assert fit.raw["é", "yes"] == 3 / 37
    assert "&lt;a&gt;" in fit._repr_html_()
    assert fit.plot().get_yticklabels()[1].get_text() == r"\$b\$"


def test_missing_rows_go_only_on_request():
    counts = [*COUNTS.tolist(), [1, np.nan]]
    with pytest.raises(ValueError, match="counts is missing for row 3"):
        hb.shrinkage.table(counts)
    fit = hb.shrinkage.table(counts, missing="drop")
    assert_allclose(fit.units, hb.shrinkage.table(COUNTS).units)
    assert "row 3" in fit.notes[0]


@pytest.mark.parametrize(
    "counts, message",
    [
        ([[0, 0], [0, 0]], "no counts in row 0, 1"),
        (pd.DataFrame({"a": [1, 2], "b": [0, 0]}), "no counts in column 'b'"),
        ([[1, 2, 3]], "two or more rows and columns"),
        ([1, 2, 3], "two or more rows and columns"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, 2], [3, -1]], "negative for row 1"),
        ([[0.5, 2], [3, 1]], "not a whole number for row 0"),
    ],
)
def test_bad_input_is_named(counts, message):
    with pytest.raises(ValueError, match=message):
        hb.shrinkage.table(counts)
