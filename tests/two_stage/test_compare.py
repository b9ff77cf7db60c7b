"""`compare` ranks predictions of the same observations, and refuses any others."""

import numpy as np
import pandas as pd
import pytest

import hierbayes as hb

SLEEP = hb.load("sleepstudy")
Y, N = np.array([3, 9, 5, 14, 8, 2]), np.array([20, 25, 18, 30, 22, 19])


def sleep(formula, data=SLEEP):
    return hb.leave_one_out(
        hb.MixedModel(formula, "~ 1", "subject", data, missing="drop")
    )


def test_a_model_does_not_win_by_leaving_rows_out():
    noise = np.random.default_rng(0).normal(size=len(SLEEP))
    data = SLEEP.assign(z=np.where(SLEEP.day == 4, np.nan, noise))
    noisy = sleep("reaction ~ day + z", data)
    with pytest.raises(ValueError, match="same observations, for unit 308"):
        hb.compare({"plain": sleep("reaction ~ day", data), "noisy": noisy})
    plain = sleep("reaction ~ day", data.dropna())
    assert hb.compare({"plain": plain, "noisy": noisy}).index[0] == "plain"


def test_another_scale_needs_its_jacobian():
    plain, logged = sleep("reaction ~ day"), sleep("log(reaction) ~ day")
    with pytest.raises(ValueError, match="same observations"):
        hb.compare({"plain": plain, "logged": logged})
    logged["log_density"] -= np.log(SLEEP.reaction).groupby(SLEEP.subject).sum()
    assert hb.compare({"plain": plain, "logged": logged}).difference.min() > -20


def test_the_order_of_rows_and_a_baseline_change_no_observation():
    data = SLEEP.assign(base=10.0 * SLEEP.day)
    backwards = data.sort_values(["subject", "day"], ascending=[True, False])
    tables = {
        "as is": sleep("reaction ~ day"),
        "less": sleep("reaction - base ~ day", backwards),
    }
    assert hb.compare(tables).difference.min() == pytest.approx(0, abs=1e-2)


def test_counts_are_comparable_in_any_spelling_and_never_with_measurements():
    counts = {
        "beta": hb.BetaBinomial(Y, N),
        "failures": hb.LogitNormal(N - Y, N),
        "table": hb.DirichletMultinomial(np.column_stack([Y, N - Y])),
    }
    tables = {name: hb.leave_one_out(model) for name, model in counts.items()}
    assert hb.compare(tables).difference.min() > -1
    rates = hb.leave_one_out(hb.GammaPoisson(Y, N))
    assert len(hb.compare({"beta": tables["beta"], "rates": rates})) == 2
    for y in (Y / N, Y):
        normal = hb.leave_one_out(hb.NormalNormal(y, 0.1))
        with pytest.raises(ValueError, match="same observations"):
            hb.compare({"beta": tables["beta"], "normal": normal})


def test_the_check_follows_rows_that_are_picked_out_or_saved(tmp_path):
    first = hb.leave_one_out(hb.BetaBinomial(Y, N))
    second = hb.leave_one_out(hb.BetaBinomial([4, *Y[1:]], N))
    assert len(hb.compare({"a": first[1:], "b": second[1:]})) == 2
    second.to_parquet(tmp_path / "saved")
    with pytest.raises(ValueError, match="for unit 0"):
        hb.compare({"a": first[::-1], "b": pd.read_parquet(tmp_path / "saved")[::-1]})
