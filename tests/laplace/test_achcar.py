"""The curves of Achcar (1994), against a separate implementation of his formulas."""

import numpy as np
import pytest
from scipy import interpolate, special

import hierbayes as hb
from hierbayes import laplace

Y = hb.load("tiao_ali")["y"].to_numpy()


def log_group(y, theta):
    sigma2, tau2, kappa = (*theta, 3.5)[:3]
    s = np.sqrt(tau2 / (0.95 + 0.05 * kappa**2 + 0.0475 * (kappa - 1) ** 2))
    terms = [
        np.log(w / np.sqrt(2 * np.pi * v))
        - (y - shift * (kappa - 1) * s) ** 2 / (2 * v)
        for w, shift, v in [
            (0.95, -0.05, s**2 + sigma2 / 3),
            (0.05, 0.95, (kappa * s) ** 2 + sigma2 / 3),
        ]
    ]
    return np.logaddexp(*terms)


def log_likelihood(theta):
    return -20 * np.log(theta[0]) - 23.05 / theta[0] + log_group(Y, theta).sum()


def log_prior(theta):
    return -np.log(theta[0] * (theta[0] + 3 * theta[1]))


@pytest.mark.parametrize(
    ("which", "expected"),
    [
        (0, [1.095, 1.208, 0.2825, 0.7756, 1.168, 1.873]),
        (1, [2.518, 4.175, 2.937, 1.352, 3.373, 12.42]),
    ],
)
def test_figures_2_and_3(which, expected):
    curve = laplace.marginal(log_likelihood, which, [1, 3], log_prior=log_prior)
    assert curve.summary().tolist() == pytest.approx(expected, rel=5e-4)


def test_figure_1_needs_a_cap_under_the_first_prior():
    def kappa(cap):
        return laplace.marginal(
            log_likelihood,
            2,
            [1, 3, 3],
            log_prior=lambda t: log_prior(t) - np.log(t[2]),
            within=(1, cap),
        )

    expected = [3.495, 4.468, 2.147, 1.327, 4.072, 9.85]
    assert kappa(12).summary().tolist() == pytest.approx(expected, rel=5e-4)
    with pytest.raises(hb.ImproperPosteriorError):
        kappa(np.inf)


def test_figure_4():
    y = np.unique([*np.arange(-40, 41), *np.arange(-10, 8, 0.25)])
    p = laplace.predictive(log_likelihood, log_group, [1, 3], y, log_prior=log_prior)
    x = np.linspace(-40, 40, 16_001)
    weights = special.softmax(interpolate.CubicSpline(y, np.log(p))(x))
    assert np.sqrt(weights @ (x - weights @ x) ** 2) == pytest.approx(2.089, abs=1e-3)
    quantiles = np.interp([0.025, 0.5, 0.975], weights.cumsum() - weights / 2, x)
    assert quantiles == pytest.approx([-3.481, -0.1181, 4.169], abs=1e-3)
