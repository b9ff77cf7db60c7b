"""Modes, moments, evidence and predictive densities, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import hierbayes as hb
from hierbayes import laplace


def gamma(shape, rate=1.0):
    return lambda t: (shape - 1) * np.log(t[0]) - rate * t[0]


def beta(a, b):
    return lambda t: (a - 1) * np.log(t[0]) + (b - 1) * np.log1p(-t[0])


def order(errors):
    """The power of n at which errors fall, when n doubles each time."""
    return np.diff(np.log2(np.abs(errors)))


def test_the_ratio_is_tierney_and_kadanes():
    a = 7.0
    by_hand = (a / (a - 1)) ** (a - 0.5) * a / math.e
    ours = laplace.expectation(gamma(a), 0, [1.0])
    assert type(ours) is float
    assert ours == pytest.approx(by_hand, rel=1e-6)


@pytest.mark.parametrize("form", ["ratio", "tilt"])
def test_errors_fall_as_the_square_of_n(form):
    means, variances = [], []
    for n in (40, 80, 160):
        exact, f = stats.beta(0.3 * n, 0.7 * n), beta(0.3 * n, 0.7 * n)
        means.append(laplace.expectation(f, 0, [0.5], form=form) - exact.mean())
        variances.append(laplace.variance(f, 0, [0.5], form=form) / exact.var() - 1)
    assert order(means) == pytest.approx(-2, abs=0.2)
    assert order(variances) == pytest.approx(-2, abs=0.2)


def test_so_they_do_when_g_changes_sign_or_is_zero_at_the_mode():
    errors = [
        laplace.expectation(gamma(n + 1, n), lambda t: np.log(t[0]), [3.0])
        - (special.digamma(n + 1) - np.log(n))
        for n in (10, 20, 40)
    ]
    assert order(errors) == pytest.approx(-2, abs=0.1)


def test_a_negative_g_mirrors_a_positive_one():
    for moment, sign in [(laplace.expectation, -1), (laplace.variance, 1)]:
        mirrored = moment(gamma(9), lambda t: -t[0], [1.0])
        assert mirrored == pytest.approx(sign * moment(gamma(9), 0, [1.0]))


@pytest.mark.parametrize("mean", [0.0, 0.5, 4.0, -30.0])
def test_exact_for_a_normal_posterior(mean):
    def f(t):
        return -((t[0] - mean) ** 2) / 2 - (t[1] - t[0]) ** 2 / 2

    cases = [
        (lambda t: t[1], mean, 2),
        (lambda t: t[0] ** 2, mean**2 + 1, 4 * mean**2 + 2),
        (lambda t: np.exp(t[0] - mean), np.exp(0.5), np.e * (np.e - 1)),
        (lambda t: 3, 3, 0),
    ]
    for g, expected, spread in cases:
        assert laplace.expectation(f, g, [1, 1]) == pytest.approx(expected, 2e-4, 1e-5)
        assert laplace.variance(f, g, [1, 1]) == pytest.approx(spread, 2e-3)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("own_start", [True, False])
def test_any_scale(scale, own_start):
    start = [scale if own_start else 1.0]
    f = gamma(12, 1 / scale)
    mean, variance = laplace.expectation(f, 0, start), laplace.variance(f, 0, start)
    assert mean / scale == pytest.approx(laplace.expectation(gamma(12), 0, [1]), 1e-6)
    assert variance / scale**2 == pytest.approx(
        laplace.variance(gamma(12), 0, [1]), 1e-4
    )


@pytest.mark.parametrize("shift", [1e4, -1e8, 1e10])
def test_any_location(shift):
    def f(t):
        return gamma(12)(t - shift)

    assert laplace.expectation(f, 0, [shift + 1]) - shift == pytest.approx(12, 1e-3)
    assert laplace.variance(f, 0, [shift + 1]) == pytest.approx(12, 5e-3)


@pytest.mark.parametrize(
    ("shift", "scale"), [(1e8, 1), (0, 1e8), (0, 1e-8), (1e3, 1e-3)]
)
def test_a_normal_sample_from_a_careless_start(shift, scale):
    y = shift + scale * np.random.default_rng(1).normal(size=40)

    def f(t):
        return -20 * t[1] - np.sum((y - t[0]) ** 2) / 2 * np.exp(-t[1])

    peak = laplace.mode(f, [0, 0])
    assert peak.theta[0] == pytest.approx(y.mean(), abs=1e-4 * scale, rel=0)
    assert peak.covariance[0, 0] / y.var() == pytest.approx(1 / 40, 1e-3)


def test_a_regression_on_a_covariate_far_from_zero():
    x = 1e6 + np.arange(10.0)
    peak = laplace.mode(lambda t: -np.sum((x - 1e6 - t[0] - t[1] * x) ** 2) / 2, [0, 0])
    assert peak.theta[1] == pytest.approx(1, abs=1e-5)
    assert peak.covariance[1, 1] == pytest.approx(1 / 82.5, 1e-3)


def test_a_huge_constant_costs_little():
    ours = laplace.expectation(lambda t: gamma(12)(t) - 1e9, 0, [1.0])
    assert ours == pytest.approx(12, 2e-3)


def test_achcars_form_takes_the_prior_at_the_likelihoods_maximum():
    ours = laplace.log_integral(gamma(11), [1.0], log_prior=lambda t: -np.log(t[0]))
    assert ours == pytest.approx(9 * np.log(10) - 10 + np.log(20 * np.pi) / 2, abs=1e-6)


def test_a_poisson_prediction_tends_to_the_negative_binomial():
    def poisson(y, t):
        return y * np.log(t[0]) - t[0] - special.gammaln(y + 1)

    errors = [
        laplace.predictive(gamma(2 * n, n), poisson, [1.0], [-1, 0, 6])
        - stats.nbinom(2 * n, n / (n + 1)).pmf([-1, 0, 6])
        for n in (20, 40, 80)
    ]
    assert not np.array(errors)[:, 0].any()
    assert order(np.array(errors)[:, 2]) == pytest.approx(-2, abs=0.25)


def test_plain_python_and_any_kind_of_start():
    def f(t):
        value = 8 * math.log(t[0]) - t[0]  # raises outside the support
        t[0] = 0
        return value

    start = pd.Series([100], index=["x"])
    expected = laplace.expectation(gamma(9), 0, [1.0])
    for given in (start, 100, np.array([100])):
        assert laplace.expectation(f, lambda t: t, given) == pytest.approx(expected)
    assert start["x"] == 100


@pytest.mark.parametrize(
    ("f", "why"),
    [
        (lambda t: -t @ t - t[0] if t[0] >= 0 else -np.inf, "boundary"),
        (lambda t: gamma(0.5)(t) - t[1] ** 2, "boundary|no smooth maximum"),
        (lambda t: -((t[0] + t[1]) ** 2), "no smooth maximum"),
        (lambda t: -(t[0] ** 2), "no smooth maximum"),
        (lambda t: t[0] - t[1] ** 2, "no smooth maximum"),
        (lambda t: -np.exp(-t[0]) - t[1] ** 2, "no smooth maximum"),
        (lambda t: -abs(t[0]) - t[1] ** 2, "no smooth maximum"),
        (lambda t: -(t[0] ** 4) - t[1] ** 2, "no smooth maximum"),
    ],
)
def test_no_peak_no_answer(f, why):
    with pytest.raises(laplace.UndefinedError, match=why):
        laplace.expectation(f, 0, [1.0, 0.5])


@pytest.mark.parametrize("start", [[0.0, 0.0], [0.01, -30.0], [50.0, 1e-9]])
def test_the_search_gets_past_an_edge_in_its_way(start):
    def f(t):
        inside = t[0] >= 0
        return (
            -np.log1p((t[0] - 8) ** 2 + 50 * (t[0] - t[1]) ** 2) if inside else np.nan
        )

    assert laplace.mode(f, start).theta == pytest.approx([8, 8], abs=1e-4)


def test_a_boundary_that_cuts_the_posterior_is_reported():
    with pytest.warns(hb.BoundaryWarning, match="61% of its peak"):
        laplace.expectation(lambda t: -t @ t / 2 if t[0] > -1 else np.nan, 0, [1.0])


@pytest.mark.parametrize(
    ("f", "g", "start", "message"),
    [
        (gamma(5), 0, [-1.0], "log_posterior is nan"),
        (gamma(5), 0, [1.0, np.nan], "start is missing or infinite at position 1"),
        (gamma(5), 0, [], "start must be a vector"),
        (gamma(5), 0, ["one"], "real numbers"),
        (gamma(5), 3, [1.0], "no coordinate 3"),
        (gamma(5), "theta", [1.0], "g must be a function"),
        (gamma(5), lambda t: np.log(-t[0]), [1.0], "g is nan"),
        (lambda t: -(t**2), 0, [1.0, 1.0], "one real number"),
        (laplace.Smooth(gamma(5), lambda t: [1, 2]), 0, [1.0], "gradient"),
    ],
)
def test_bad_input(f, g, start, message):
    with pytest.raises(ValueError, match=message):
        laplace.expectation(f, g, start)


def test_the_ratio_refuses_a_change_of_sign():
    with pytest.raises(laplace.UndefinedError, match="both signs"):
        laplace.expectation(gamma(5), lambda t: t[0] - 3, [1.0], form="ratio")
