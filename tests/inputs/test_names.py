"""No name that a user gives to a column changes a mixed model's answer."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hierbayes as hb

SLEEP = hb.load("sleepstudy").assign(arm=["a", "b", "c"] * 60)
WORDS = [
    *["y", "x", "groups", "covariates", "labels", "self", "index", "row", "C", "I"],
    *["np", "log", "mean", "pi", "in", "True", "a.b", "_0_00_", "_aliased_column_1_"],
]


def fit(formula, groups, data):
    return hb.empirical_bayes(hb.MixedModel(formula, "~ 1", groups, data))


@pytest.mark.parametrize("column", ["reaction", "day", "arm", "subject"])
def test_any_column_may_have_any_name(column):
    formula = "reaction ~ day + I(day**2) + C(arm)"
    expected = fit(formula, "subject", SLEEP)
    for word in WORDS:
        data = SLEEP.rename(columns={column: word})
        groups = data[word] if column == "subject" else "subject"
        found = fit(formula.replace(column, word), groups, data)
        assert_allclose(found.fitted(), expected.fitted(), err_msg=word)
        names = [name.replace(column, word) for name in expected.common]
        assert list(found.common) == names


def test_a_level_may_be_spelled_like_an_alias():
    data = SLEEP.replace({"arm": {"a": "A", "b": "_0_00_"}})
    assert "arm[T._0_00_]" in fit("reaction ~ arm", "subject", data).common


@pytest.mark.parametrize("covariate", ["age", "groups"])
@pytest.mark.parametrize("named", [True, False])
def test_groups_made_from_a_covariate_leave_it_alone(covariate, named):
    age = (20 + 3 * pd.factorize(SLEEP.subject)[0] + SLEEP.day).rename(covariate)
    data = SLEEP.assign(**{covariate: age}, decade=age // 10)
    data["reaction"] += 100 * (data.decade % 2)
    decades = age // 10 if named else data.decade.to_numpy()
    found = fit(f"reaction ~ {covariate}", decades, data)
    expected = fit(f"reaction ~ {covariate}", "decade", data)
    assert abs(found.residuals().mean()) < 1e-6
    assert_allclose(found.residuals(), expected.residuals())

    # An age of 5 is not the group of those in their fifties.
    assert found.predict({covariate: 5}).new_group.all()
    column = "groups" if covariate == "age" else "groups (model)"
    assert_allclose(
        found.predict({covariate: 55, column: 5}).estimate,
        expected.predict({covariate: 55, "decade": 5}).estimate,
    )


def test_a_covariate_named_like_an_argument_does_not_hide_its_index():
    y = SLEEP.reaction.sort_values()
    with pytest.raises(ValueError, match="same index in different orders"):
        hb.GrowthCurves(y, {"y": SLEEP.day}, SLEEP.subject)
