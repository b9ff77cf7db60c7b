"""A value on a rounding boundary may fall either way, and no other may."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierbayes as hb
from hierbayes.answers import KEY_PREFIX
from hierbayes.ledger import Entry
from tools.boundaries import Watch, excused

ABOUT_ONE = [1 - 1e-15, 1, 1 + 1e-15]


@given(st.integers(-9999, 9999), st.integers(0, 5), st.sampled_from(ABOUT_ONE))
def test_a_half_may_be_quoted_either_way_but_its_neighbours_not(units, decimals, error):
    def accepted(offset):
        found = []
        for step in (-1, 0, 1, 2):
            try:
                value = (units + offset) / 10**decimals * error
                hb.quoted(value, f"{(units + step) / 10**decimals:.{decimals}f}")
                found.append(step)
            except hb.LedgerError:
                pass
        return found

    assert accepted(0.5) == [0, 1]
    assert accepted(0.4999) == accepted(0) == [0]
    assert accepted(0.5001) == [1]


@pytest.mark.parametrize("error", ABOUT_ONE)
@pytest.mark.parametrize("text", ["[>0.98]", "[<0.98]"])
def test_a_value_that_equals_its_bound_never_passes_it(error, text):
    with pytest.raises(hb.LedgerError):
        hb.quoted(0.98 * error, text)


@pytest.mark.parametrize("error", ABOUT_ONE)
@pytest.mark.parametrize(
    ("printed", "value", "shown"),
    [
        ("1.3", 1.325, "1.33"),
        ("-1.3", -1.325, "-1.33"),
        ("1.3", 1.3249, "1.32"),
        ("1.3e-5", 1.325e-5, "1.33e-05"),
        ("0.0", -1e-17, "0.00"),
        ("1.3", np.inf, "inf"),
        ("0.167022", 0.16708535, "0.16709"),
        ("0.167022", 0.26708535, "0.2671"),
        ("0.167022", 0.16702234, "0.1670223"),
        ("0.167022", 0.167022, "0.1670220"),
    ],
)
def test_the_ledger_shows_a_half_one_way_and_no_needless_digit(
    printed, value, shown, error
):
    assert (
        Entry("x", "", "", printed, "reproduced", "", "").show(value * error) == shown
    )


@pytest.mark.parametrize("error", ABOUT_ONE)
def test_an_answer_key_has_a_half_one_way_and_no_needless_digit(error, capsys):
    hb.answer_key("x", 0.625 * error, {"no": 0.3125 * error})
    hb.answer_key("x", 7.815 * error, {}, within=0.7)
    lines = capsys.readouterr().out.replace(KEY_PREFIX, "").splitlines()
    first, second = map(json.loads, lines)
    assert (first["within"], first["mistakes"]["no"]) == (0.013, 0.313)
    assert second["right"] == 7.8


def table(watch, x):
    frame = pd.DataFrame({"name": ["a", "b"], "x": [x, 1.0], "y": [0.5, 0.25]})
    return repr(watch.rounder(frame.round)({"x": 2}))


WAYS = {
    "fixed": lambda watch, x: watch.format_field(x, "6.2f"),
    "percent": lambda watch, x: watch.format_field(x, ".0%"),
    "exponent": lambda watch, x: watch.format_field(x * 1e9, ".2e"),
    "general": lambda watch, x: watch.format_field(x, ".3g"),
    "template": lambda watch, x: watch.template("({:,.0f})")(x * 100),
    "round": lambda watch, x: str(watch.rounder(round)(x, ndigits=2)),
    "array": lambda watch, x: str(watch.rounder(np.round)(np.array([x, 1]), 2)),
    "table": table,
}


@pytest.mark.parametrize("write", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize(
    ("stored", "fresh", "passes"),
    [
        (4.215 + 1e-14, 4.215 - 1e-14, True),
        (-4.215 + 1e-14, -4.215 - 1e-14, True),
        (4.195 + 1e-14, 4.195 - 1e-14, True),  # 4.2 has a digit less than 4.19
        (4.22, 4.2149, False),
        (4.23, 4.215, False),
        (4.20, 4.215, False),
        (-4.21, 4.215, False),
    ],
)
def test_an_output_may_differ_only_on_a_boundary(write, stored, fresh, passes):
    watch = Watch()
    old, new = write(Watch(), stored), write(watch, fresh)
    assert old != new and excused(old, new, watch.pairs) == passes


@pytest.mark.parametrize(
    ("stored", "passes"),
    [
        ("mean 4.22, SD 1.30, 0.00", True),
        ("mean 4.21, SD 1.30, -0.00", True),
        ("mean 4.22, SD 1.31, 0.00", False),
        ("mode 4.22, SD 1.30, 0.00", False),
        ("mean 4.22, SD 1.30", False),
        ("mean 4.21,  SD 1.3, 0.00", False),
    ],
)
def test_a_boundary_excuses_nothing_else(stored, passes):
    watch = Watch()
    fresh = watch.template("mean {:.2f}, SD {:.2f}, {:.2f}")(4.215, 1.3049, 1e-17)
    assert fresh == "mean 4.21, SD 1.30, 0.00"
    assert excused(stored, fresh, watch.pairs) == passes
