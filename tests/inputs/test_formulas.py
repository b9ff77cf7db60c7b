"""Formulas as people type them. The right values are lme4's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hierbayes as hb

SLEEP = hb.load("sleepstudy").assign(
    age=lambda d: 20 + 5 * d.day,
    base=lambda d: d.groupby("subject").reaction.transform("first"),
    arm=lambda d: np.where(d.day % 2, "b", "a"),
    date=lambda d: pd.Timestamp("2024-01-09") + pd.to_timedelta(d.day, "D"),
)


def fit(formula, data=SLEEP, groups="subject"):
    return hb.empirical_bayes(hb.MixedModel(formula, "~ 1", groups, data), reml=True)


def betas(*args):
    return list(fit(*args).common.values())[:-2]


@pytest.mark.parametrize(
    ("formula", "position", "value"),
    [
        ("reaction ~ day + I(day^2)", 2, 0.337),
        ("reaction ~ day + {day**2}", 2, 0.337),
        ("reaction ~ poly(day, 2, raw=TRUE)", 2, 0.337),
        ("reaction - base ~ day", 0, -5.247),
        ("I(reaction - base) ~ day", 0, -5.247),
        ("reaction ~ scale(day)", 1, 30.149),
        ("reaction ~ center(day)", 1, 10.467),
        ("reaction ~ I(day - mean(day))", 0, 298.508),
        ("reaction ~ factor(arm)", 1, 13.227),
        ("reaction ~ Q('day')", 1, 10.467),
        ("reaction ~ date", 1, 10.467),
    ],
)
def test_rs_meaning(formula, position, value):
    assert_allclose(betas(formula)[position], value, atol=6e-4)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("sqrt(day)", np.sqrt(SLEEP.day)),
        ("I((day < 2) | (day > 7))", ~SLEEP.day.between(2, 7)),
        ("I(day - day.mean())", SLEEP.day - 4.5),
        ("I(date.dt.day_of_year)", SLEEP.day + 9),
        ("I(day >= 4)", SLEEP.day >= 4),
        ("I(arm == 'b')", SLEEP.day % 2),
        ("log(day + 1e-1)", np.log(SLEEP.day + 0.1)),
    ],
)
def test_an_expression_is_its_column(term, column):
    assert_allclose(
        betas(f"reaction ~ {term}"), betas("reaction ~ x", SLEEP.assign(x=column))
    )


def test_bases_and_crossings_span_what_they_should():
    def fitted(terms):
        return fit(f"reaction ~ {terms}").fitted()

    assert_allclose(fitted("poly(day, 2)"), fitted("day + I(day**2)"), 1e-6)
    assert_allclose(fitted("bs(day, df=3)"), fitted("poly(day, 3)"), 1e-6)
    assert_allclose(fitted("(day + arm)^2"), fitted("day * arm"), 1e-6)


@pytest.mark.parametrize(
    "formula", ["reaction ~ day + day**2", "reaction ~ day^2", "reaction ~ day - base"]
)
def test_a_term_never_vanishes_in_silence(formula):
    with pytest.warns(UserWarning, match=r"I\("):
        fit(formula)


@pytest.mark.parametrize(
    "name", ["Treatment", "center", "C", "scale", "exp", "lag", "I", "np", "time.day"]
)
@pytest.mark.parametrize("term", ["{}", "C({})", "`{}`"])
def test_a_columns_name_wins(name, term):
    found = fit("reaction ~ " + term.format(name), SLEEP.rename(columns={"arm": name}))
    assert list(found.common)[1] == term.format(name).strip("`") + "[T.b]"
    assert_allclose(list(found.common.values())[:2], [291.894, 13.227], atol=6e-4)


def test_small_integers_do_not_overflow():
    found = betas("reaction ~ age + I(age**2)", SLEEP.astype({"age": "int8"}))
    assert_allclose(found[2], 0.01348, atol=6e-6)


def test_dates_read_as_text_are_days_and_the_fit_says_so():
    found = fit("reaction ~ date", SLEEP.astype({"date": str}))
    assert_allclose(found.common["date"], 10.467, atol=6e-4)
    assert found.notes == ["date is counted in days from 2024-01-09."]


def test_groups_out_of_step_are_refused():
    with pytest.raises(ValueError, match="different orders"):
        fit("reaction ~ day", SLEEP.sort_values("day"), SLEEP.subject)


def test_several_grouping_columns_give_their_combinations():
    data = SLEEP.assign(site=SLEEP.subject // 10, person=SLEEP.subject % 10)
    found = fit("reaction ~ day", data, ["site", "person"])
    assert_allclose(found.common["var[Intercept]"], 1378.18, atol=0.006)
    assert_allclose(found.fitted(), fit("reaction ~ day").fitted())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("reaction ~ offset(day)", r"I\(y - offset\)"),
        ("reaction ~ I(day < 2 | day > 7)", "Put each comparison in brackets"),
        ("reaction ~ log(arm)", "Cannot use the formulas"),
        ("reaction ~ day + one", "'one' has one level"),
        ("reaction ~ .", "Cannot use the formulas"),
        ("arm ~ day", "arm is not a number for row 0"),
    ],
)
def test_what_cannot_be_meant_says_what_to_write(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, SLEEP.assign(one="a"))


def test_a_term_that_depends_on_other_rows_is_not_predicted_wrongly():
    with pytest.raises(ValueError, match=r"depends on the other rows.*center\(x\)"):
        fit("reaction ~ I(day - mean(day))").predict({"day": 9})
    expected = fit("reaction ~ day").predict({"day": 9}).estimate
    for term in ("center(day)", "scale(day)", "poly(day, 1)"):
        assert_allclose(
            fit(f"reaction ~ {term}").predict({"day": 9}).estimate, expected
        )
