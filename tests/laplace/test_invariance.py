"""Orders, scales and starts change Laplace's approximations only as they must."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hierbayes import laplace

START = np.array([8.0, 5.0, 11.0])
METHODS = ["tierney", "leonard", "lagrangian", "penalised"]
# The new parameters are shift + scale * theta[order], and the log gains a constant.
CHANGES = {
    "order": (0, 1, [2, 0, 1], 0),
    "small": (0, 1e-8, [0, 1, 2], 0),
    "mixed": (0, np.array([1e6, -1, 1e-6]), [1, 2, 0], 0),
    "shift": (np.array([1e4, -9, -1e3]), 1, [0, 1, 2], 0),
    "constant": (0, 1, [0, 1, 2], -1e4),
}


def log_posterior(t):
    return np.sum([39, 24, 49] * np.log(t) - 5 * t) - (t[0] - t[2]) ** 2 / 40


def ratio(t):
    return t[0] / t[1]


def new_observation(y, t):
    return np.log(t[1]) - t[1] * y


@pytest.fixture(params=CHANGES.values(), ids=CHANGES)
def changed(request):
    """The log posterior, the way back to theta, a start, and the log's change."""
    shift, scale, order, constant = request.param

    def back(x):
        return ((x - shift) / scale)[np.argsort(order)]

    start = shift + scale * (START * [1.5, 0.6, 1.1])[order]
    volume = np.log(np.abs(scale * np.ones(3))).sum()
    return lambda x: log_posterior(back(x)) + constant, back, start, volume + constant


def test_modes_integrals_and_moments(changed):
    f, back, start, gain = changed
    mode = laplace.mode(log_posterior, START).theta
    assert_allclose(back(laplace.mode(f, start).theta), mode, 1e-5)
    area = laplace.log_integral(log_posterior, START)
    assert_allclose(laplace.log_integral(f, start) - gain, area, atol=1e-5, rtol=0)
    for moment in (laplace.expectation, laplace.variance):
        for form in ("ratio", "tilt"):
            found = moment(f, lambda x: ratio(back(x)), start, form=form)
            assert_allclose(found, moment(log_posterior, ratio, START, form=form), 1e-3)
    found = laplace.predictive(
        f, lambda y, x: new_observation(y, back(x)), start, [0.3]
    )
    expected = laplace.predictive(log_posterior, new_observation, START, [0.3])
    assert_allclose(found, expected, 1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_densities(changed, method):
    f, back, start, _ = changed
    options = {"grid": [1, 1.6, 3], "method": method, "undefined": "omit"}
    found = laplace.density(f, lambda x: ratio(back(x)), start, **options)
    assert_allclose(
        found, laplace.density(log_posterior, ratio, START, **options), 1e-3
    )


@pytest.mark.parametrize(("shift", "scale"), [(1e4, 1), (0, 1e-10), (-2e9, -1e9)])
def test_a_shifted_and_rescaled_function(shift, scale):
    def g(t):
        return shift + scale * ratio(t)

    p = np.array([0.025, 0.5, 0.975])
    found = laplace.marginal(log_posterior, g, START).quantile(
        p if scale > 0 else 1 - p
    )
    expected = laplace.marginal(log_posterior, ratio, START).quantile(p)
    assert_allclose((found - shift) / scale, expected, 1e-4)
    mean = laplace.expectation(log_posterior, g, START, form="tilt")
    expected = laplace.expectation(log_posterior, ratio, START, form="tilt")
    assert_allclose((mean - shift) / scale, expected, 1e-5)


@pytest.mark.parametrize("distance", [3, 100, 1e4])
def test_a_prior_far_from_the_data(distance):
    def f(t):
        return -(t @ t) / 2 - (t[0] - distance) ** 2 / 2

    summary = laplace.marginal(f, 0, [0.0, 0.0]).summary()
    assert_allclose(summary[["mean", "sd"]], [distance / 2, 0.5**0.5], 1e-5)
    assert_allclose(
        laplace.expectation(f, 0, [0.0, 0.0], form="tilt"), distance / 2, 1e-5
    )


def test_changing_arguments_or_results_afterwards():
    def careless(t):
        value = log_posterior(t)
        t[:] = 0
        return value

    start = START.copy()
    curve = laplace.marginal(careless, ratio, start)
    assert_array_equal(start, START)
    expected = curve.summary()
    start[:] = 0
    for table in (curve.summary(), curve.maxima([expected["mode"], 2.0])):
        table.iloc[:] = 0
    assert curve.summary().equals(expected)
    assert expected.equals(laplace.marginal(log_posterior, ratio, START).summary())
