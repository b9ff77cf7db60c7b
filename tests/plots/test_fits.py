"""What a fit's plots show, and whether it can be read."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import hierbayes as hb

SLEEP, ECOLI = hb.load("sleepstudy"), hb.load("ecoli")
EFFECTS = np.array([-0.2, 0.1, 0.2, -0.1, 0.05, 0.3])


def shown_ticks(ax):
    low, high = ax.get_xlim()
    return [x for x in ax.get_xticklabels() if low <= x.get_position()[0] <= high]


def assert_ticks_are_apart(figure):
    figure.draw_without_rendering()
    for ax in figure.axes:
        boxes = [tick.get_window_extent() for tick in shown_ticks(ax)]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def growth(groups, seed=0):
    """Children measured at 8 to 14, whose slopes hardly vary."""
    rng, child = np.random.default_rng(seed), np.repeat(np.arange(groups), 4)
    age = np.tile([8, 10, 12, 14], groups)
    level, slope = rng.normal(0, [2, 0.2], (groups, 2))[child].T
    y = rng.normal(24 + level + (0.7 + slope) * (age - 11), 1.3)
    sex = np.where(child % 2, "boy", "girl")
    return pd.DataFrame({"child": child, "age": age, "sex": sex, "y": y})


@pytest.mark.parametrize("scale", [0.01, 0.3, 1, 2, 3, 5, 10, 30])
def test_a_ratio_axis_of_any_length_has_several_plain_labels(scale):
    ax = hb.quadrature(hb.NormalNormal(scale * EFFECTS, scale / 8)).plot(ratio=True)
    assert_ticks_are_apart(ax.figure)
    ticks = shown_ticks(ax)
    assert len(ticks) >= 3
    assert_allclose(
        [float(x.get_text().replace("−", "-")) for x in ticks],
        [x.get_position()[0] for x in ticks],
    )


def test_long_labels_are_kept_whole_and_leave_room():
    labels = [
        f"{i} {'A randomised trial of something ' * 2}in older people" for i in range(6)
    ]
    model = hb.NormalNormal(EFFECTS, 0.12, labels=labels)
    for ax in (hb.quadrature(model).plot(), hb.sample(model).plot_ranks()):
        ax.figure.draw_without_rendering()
        assert ax.bbox.width / ax.figure.dpi > 3.5
        ticks = ax.get_yticklabels()
        assert sorted(x.get_text().replace("\n", " ") for x in ticks) == labels
        boxes = [tick.get_window_extent() for tick in ticks]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


@pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
@pytest.mark.parametrize("method", [hb.quadrature, hb.empirical_bayes])
@pytest.mark.parametrize("seed", range(2))
def test_a_covariance_has_one_peak(method, seed):
    model = hb.MixedModel("y ~ age", "~ age", "child", growth(27, seed))
    figure = method(model).plot_common()
    assert_ticks_are_apart(figure)
    for ax in figure.axes:
        height = np.pad(ax.lines[0].get_ydata(), 1)
        assert len(signal.find_peaks(height, prominence=height.max() / 100)[0]) == 1


def test_a_density_is_students_when_the_errors_are_tiny():
    ax = hb.quadrature(hb.NormalNormal(ECOLI.y, 1e-6)).plot_common().axes[0]
    x, height = ax.lines[0].get_data()
    t = stats.t(11, ECOLI.y.mean(), np.sqrt(ECOLI.y.to_numpy().var() / 11))
    assert_allclose(height, t.pdf(x), atol=0.02 * height.max())


def test_two_true_peaks_are_both_drawn():
    y = [46, 0.05, -0.97, -2.87, 1.93, -1.28, 7.68, 1.87]
    se = [8.43, 0.05, 0.85, 3.38, 5.07, 2.19, 6.03, 1.42]
    prior = hb.prior_on("tau", stats.lognorm(1.5, scale=0.2))
    ax = hb.quadrature(hb.NormalNormal(y, se), prior).plot_common().axes[1]
    height = ax.lines[0].get_ydata()
    assert len(signal.find_peaks(height, prominence=height.max() / 100)[0]) == 2


@pytest.mark.parametrize(
    "age",
    [
        lambda age: age,
        lambda age: age * 12345.6,
        lambda age: pd.Timestamp("2024-01-20") + pd.to_timedelta(age, "D"),
        lambda age: "The visit at age " + age.astype(str),
    ],
)
def test_a_groups_panel_has_its_name_and_kind(age):
    data = growth(9)
    model = hb.MixedModel(
        "y ~ age + sex", "~ 1", "child", data.assign(age=age(data.age))
    )
    figure = hb.empirical_bayes(model).plot_lines("age")
    assert_ticks_are_apart(figure)
    assert figure.axes[3].get_title() == "3\nsex = boy"
    assert min(ax.bbox.height for ax in figure.axes) > 0.6 * figure.dpi


def test_many_groups_are_told_apart_by_panel_and_colour():
    data = growth(50)
    fit = hb.empirical_bayes(hb.MixedModel("y ~ age + sex", "~ 1", "child", data))
    boys, girls = fit.plot_lines("age").axes
    assert (boys.get_title(), girls.get_title()) == ("sex = boy", "sex = girl")
    points, fits = boys.lines[0::3], boys.lines[1::3]
    assert_allclose(
        np.ravel([x.get_ydata() for x in points]), data.y[data.sex == "boy"]
    )
    colours = [x.get_color() for x in fits]
    assert colours == [x.get_color() for x in points] and len(set(colours)) == 6
