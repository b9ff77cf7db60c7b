"""Rows that are no units, and responses that are no measurements, are pointed out."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hierbayes as hb
from hierbayes.inputs.rows import Rows

WARDS = pd.DataFrame(
    {"deaths": [12, 5, 21, 9, 14, 3], "patients": [143, 88, 201, 97, 176, 61]},
    index=list("ABCDEF"),
)
STUDIES = pd.DataFrame(
    {
        "y": [1.36, 2.26, 2.23, 0.32, 1.21, 0.27, 0.65],
        "se": [0.28, 1.04, 0.75, 0.36, 0.38, 0.49, 0.57],
    },
    index=list("ABCDEFG"),
)
SLEEP = hb.load("sleepstudy")
COUNTS = {
    "BetaBinomial": lambda d: hb.BetaBinomial(d.deaths, d.patients),
    "LogitNormal": lambda d: hb.LogitNormal(d.deaths, d.patients),
    "GammaPoisson": lambda d: hb.GammaPoisson(d.deaths, d.patients),
    "DirichletMultinomial": lambda d: hb.DirichletMultinomial(d),
    "NormalNormal": lambda d: hb.NormalNormal(d.deaths, np.sqrt(d.deaths)),
    "table": lambda d: hb.shrinkage.table(d),
    "NormalMeans": lambda d: hb.NormalMeans(d.patients, d.deaths, 1.0),
    "means": lambda d: hb.shrinkage.means(d.deaths, 1.0),
}
MEASUREMENTS = {
    "MixedModel": lambda d: hb.MixedModel("reaction ~ day", "~ 1", "subject", d),
    "VarianceComponents": lambda d: hb.VarianceComponents(d.reaction, d.subject),
    "GrowthCurves": lambda d: hb.GrowthCurves(d.reaction, d.day, d.subject),
}


def told(make, *args, **kwargs):
    """The notes as one text, and whether a warning said the same."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = make(*args, **kwargs).notes
    plain = [w for w in caught if w.category is UserWarning]
    assert all(str(w.message) in notes and w.filename == __file__ for w in plain)
    return " ".join(notes), bool(plain)


def with_row(table, values, label, position):
    extra = pd.DataFrame([list(values)], [label], table.columns)
    return pd.concat([table[:position], extra, table[position:]])


@pytest.mark.parametrize("position", [0, 3, 6])
@pytest.mark.parametrize("label", ["Total", "All wards", "England", "Gesamt", "", None])
@pytest.mark.parametrize("model", COUNTS)
def test_a_total_is_told_anywhere_and_under_any_name(model, label, position):
    notes, _ = told(COUNTS[model], with_row(WARDS, WARDS.sum(), label, position))
    who = repr(label) if label else f"without a label, at position {position},"
    assert f"{who} matches the sum of the others" in notes
    assert "of the others" not in told(COUNTS[model], WARDS)[0]


def test_a_tables_margins_are_both_told():
    table = WARDS.assign(both=WARDS.sum(axis=1))
    notes, warned = told(hb.shrinkage.table, with_row(table, table.sum(), "Z", 6))
    assert warned and "row 'Z' matches" in notes and "column 'both' matches" in notes


@pytest.mark.parametrize("method", [hb.empirical_bayes, hb.quadrature, hb.sample])
def test_every_method_prints_the_note(method):
    data = with_row(WARDS, WARDS.sum(), "England", 0)
    with pytest.warns(UserWarning, match="'England' matches the sum"):
        model = hb.BetaBinomial(data.deaths, data.patients)
    with warnings.catch_warnings(action="ignore", category=hb.BoundaryWarning):
        assert "'England' matches the sum" in " ".join(str(method(model)).split())


def test_an_average_or_a_pooled_estimate_is_told_without_its_name():
    weights = STUDIES.se**-2
    pooled = np.average(STUDIES.y, weights=weights), weights.sum() ** -0.5
    for kind, row in {"average": STUDIES.mean(), "pooled value": pooled}.items():
        data = with_row(STUDIES, np.round(row, 2), "Z", 4)
        assert f"'Z' matches the {kind}" in told(hb.NormalNormal, data.y, data.se)[0]
    assert not told(hb.NormalNormal, STUDIES.y, STUDIES.se)[0]


def test_a_row_for_each_patient_is_told():
    rng = np.random.default_rng(0)
    y, urban, district = rng.integers([2, 2, 9], size=(200, 3)).T
    for notes, warned in (
        told(hb.LogitNormal, y, 1, urban, labels=district),
        told(hb.BetaBinomial, y, 1),
        told(hb.DirichletMultinomial, np.eye(9)[district]),
        told(hb.GammaPoisson, y, 1, labels=district),
    ):
        assert warned and "groupby" in notes and "glmer" in notes
    assert not told(hb.GammaPoisson, y, 1)[0]


def test_a_pooled_sample_is_told():
    n, mean = WARDS.patients, STUDIES.y[:6]
    row = n.sum(), round(n @ mean / n.sum(), 2)
    data = with_row(pd.concat([n, mean], axis=1), row, "England", 2)
    for notes, _ in (
        told(hb.NormalMeans, data.patients, data.y, 1.0),
        told(hb.shrinkage.means, data.y, 1.0, data.patients),
    ):
        assert "'England' matches the pooled value" in notes


def test_a_name_counts_where_the_numbers_cannot_decide():
    def notes(y, last):
        return told(hb.shrinkage.means, y, 0.1, labels=[*"abcd", last])[0]

    assert not notes([1, 7, 6, 2, 4], "e")
    assert "'Average' matches the average" in notes([1, 7, 6, 2, 4], "Average")
    assert "position 4, matches the average" in notes([1, 7, 6, 2, 4], " ")
    assert "'TOTAL:' is named like a summary" in notes([1, 5, 6, 4, 90], "TOTAL:")


def test_a_total_is_found_though_a_row_within_it_is_dropped():
    data = with_row(WARDS, WARDS.sum(), "Z", 6)
    x = [1, None, 3, 4, 2, 7, 5]
    notes, _ = told(hb.shrinkage.means, data.deaths, 1.0, 1, x, missing="drop")
    assert "'Z' matches the sum" in notes


@pytest.mark.parametrize("y", [[1, 2, 3, 4, 5], np.linspace(-1, 1, 7) * np.pi])
def test_a_symmetric_design_holds_no_average(y):
    assert not told(hb.shrinkage.means, y, 0.1)[0]


def test_three_real_trials_of_which_two_nearly_add_up_to_the_third():
    miglitol = [-0.74, -1.41, -0.68]
    assert not told(hb.NormalNormal, miglitol, [0.18, 0.22, 0.28])[0]
    assert not told(hb.NormalNormal, miglitol, 0.2)[0]


@pytest.mark.parametrize("units", [3, 6, 20])
@pytest.mark.parametrize("kind", ["few trials", "many trials", "counts", "estimates"])
def test_ordinary_tables_seldom_draw_a_note(kind, units):
    rng = np.random.default_rng(units)

    def check():
        if kind == "estimates":
            y, se = rng.normal(size=units), rng.uniform(0.1, 0.6, units)
            rows = Rows({"y": y.round(2), "se": se.round(2)})
            rows.check_estimates("y", se="se")
            return rows.notes
        n = rng.integers(2, 13 if kind == "few trials" else 200, units)
        rows = Rows({"y": rng.binomial(n, rng.beta(3, 9, units)), "n": n})
        rows.check_counts(*["y"] if kind == "counts" else ["y", "n"])
        return rows.notes

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.mean([bool(check()) for _ in range(400)]) < 0.04


@pytest.mark.parametrize("model", MEASUREMENTS)
def test_a_binary_response_or_a_total_among_the_groups_is_told(model):
    assert "0 or 1" not in told(MEASUREMENTS[model], SLEEP)[0]
    slow = SLEEP.assign(reaction=SLEEP.reaction > 300)
    notes, warned = told(MEASUREMENTS[model], slow)
    assert warned and "always 0 or 1" in notes and "glmer" in notes
    for how, kind in [("sum", "sum"), ("mean", "average")]:
        extra = SLEEP.groupby("day", as_index=False).reaction.agg(how).assign(subject=0)
        notes, _ = told(MEASUREMENTS[model], pd.concat([SLEEP, extra]))
        assert f"group 0 matches the {kind}" in notes


def test_repeated_labels_are_told_but_repeated_row_numbers_are_not():
    notes, warned = told(hb.shrinkage.means, SLEEP.reaction, 30, labels=SLEEP.subject)
    assert warned and "each of the 180 rows" in notes and "groupby" in notes
    notes, warned = told(hb.shrinkage.means, STUDIES.y, 0.1, labels=list("ABCDEFA"))
    assert not warned and "share the label 'A'" in notes
    y = STUDIES.y.set_axis([0, 1, 2, 3, 0, 1, 2])
    assert not told(hb.shrinkage.means, y, 0.1)[0]
    assert "share" not in told(hb.NormalMeans, 5, y, 1.0)[0]


@pytest.mark.parametrize("spelling", ["({})", "{}-", "<{}", "−{}", "{} €"])
def test_numbers_in_an_accountants_spelling_are_told(spelling):
    x = [spelling.format(value) for value in [1.5, 2.5] * 4] + ["3.5"] * 2
    data = SLEEP.assign(x=np.tile(x, 18))
    assert "numbers written as text" in " ".join(
        hb.MixedModel("reaction ~ x", "~ 1", "subject", data).notes
    )


def test_age_bands_are_not_taken_for_numbers():
    data = SLEEP.assign(x=["<5", "5-64", "65+"] * 60)
    assert not hb.MixedModel("reaction ~ x", "~ 1", "subject", data).notes


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("other", ["open", "Open ", "O pen"])
def test_levels_that_look_alike_are_told(other, dtype):
    data = SLEEP.assign(x=pd.Series(["Open", other, "Keyhole"] * 60, dtype=dtype))
    for model in (
        hb.MixedModel("reaction ~ x", "~ 1", "subject", data),
        hb.MixedModel("reaction ~ C(x)", "~ 1", "subject", data),
        hb.MixedModel("reaction ~ day", "~ 1", "x", data),
        hb.GrowthCurves(data.reaction, data.x, data.subject),
        hb.VarianceComponents(data.reaction, data.x),
    ):
        (note,) = [note for note in model.notes if "capitals or spaces" in note]
        assert repr(other) in note and "Keyhole" not in note
