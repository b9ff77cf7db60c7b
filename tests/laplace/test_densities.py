"""Densities of functions of the parameters, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import hierbayes as hb
from hierbayes import laplace

METHODS = ["tierney", "leonard", "lagrangian", "penalised"]
LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])


def normal(mean):
    return lambda t: -np.sum((t - mean) ** 2) / 2


def gammas(*shapes):
    return lambda t: np.sum((np.array(shapes) - 1) * np.log(t) - t)


def sample(t):
    """Mean and variance of 6 normal observations with mean 0 and sum of squares 30."""
    return -4 * np.log(t[1]) - (30 + 6 * t[0] ** 2) / (2 * t[1])


# In each of these the approximation is exact once normalised.
EXACT = {
    "linear": (normal(1), lambda t: 3 * t[0] - 4 * t[1], 2, stats.norm(-1, 5)),
    "t": (sample, 0, 2, stats.t(5)),
    "inverse gamma": (sample, 1, 2, stats.invgamma(2.5, scale=15)),
    "lognormal": (normal(0), lambda t: np.exp(2 * t[0]), 2, stats.lognorm(2)),
    "beta": (gammas(3, 5), lambda t: t[0] / t.sum(), 2, stats.beta(3, 5)),
    "ratio": (gammas(4, 2), lambda t: t[0] / t[1], 2, stats.betaprime(4, 2)),
    "sum": (gammas(2, 3, 4), np.sum, 3, stats.gamma(9)),
    "logarithm": (gammas(2.5), lambda t: np.log(t[0]), 1, stats.loggamma(2.5)),
    "steep edge": (gammas(1.3), 0, 1, stats.gamma(1.3)),
    "cauchy": (lambda t: -np.log1p(t @ t), 0, 1, stats.cauchy()),
    "two roots": (normal(0.5), lambda t: t[0] ** 2, 2, stats.ncx2(1, 0.25)),
    "stationary mode": (normal(0), lambda t: t[0] ** 2, 1, stats.chi2(1)),
    "chi-squared": (normal(0), lambda t: t @ t, 3, stats.chi2(3)),
    "non-central": (normal(1), lambda t: t @ t, 4, stats.ncx2(4, 4)),
    "truncated": (
        lambda t: normal(0)(t) if -1 <= t[0] <= 2 else -np.inf,
        0,
        2,
        stats.truncnorm(-1, 2),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_closed_forms(name):
    f, g, size, exact = EXACT[name]
    curve, x = laplace.marginal(f, g, np.ones(size)), exact.ppf(LEVELS)
    assert curve.pdf(x[1:]) == pytest.approx(exact.pdf(x[1:]), rel=3e-4)
    assert curve.cdf(x) == pytest.approx(LEVELS, rel=2e-3, abs=3e-6)
    assert curve.sf(x[-1]) == pytest.approx(1e-4, rel=0.01)
    assert exact.cdf(curve.quantile(LEVELS)) == pytest.approx(LEVELS, abs=1e-4)
    low, high = exact.support()
    outside = [edge for edge in (low - 1, low - 1e-3, high + 1e-3) if np.isfinite(edge)]
    assert not curve.pdf(outside).any()


@pytest.mark.parametrize("name", ["beta", "sum", "lognormal", "non-central"])
def test_a_grid_may_start_on_the_edge(name):
    f, g, size, exact = EXACT[name]
    grid = np.linspace(0, 1, 11)
    assert laplace.density(f, g, np.ones(size), grid) == pytest.approx(
        exact.pdf(grid), rel=3e-4
    )


def test_a_grid_may_be_anywhere_in_any_order():
    grid = pd.Series([25, -1, 8, -1, 1000], index=list("abcde"))
    ours = laplace.density(normal(0), 0, [3, 3], grid)
    assert type(ours) is np.ndarray
    assert ours == pytest.approx(stats.norm.pdf(grid), rel=1e-5, abs=0)
    assert laplace.density(normal(0), 0, [3], np.ones((2, 3))).shape == (2, 3)
    assert laplace.density(normal(0), 0, [3], []).shape == (0,)


@pytest.mark.parametrize(
    ("g", "x", "exact"),
    [
        (np.prod, [-3, -0.1, 0.5], lambda x: special.k0(abs(x)) / np.pi),
        (
            lambda t: t[0] ** 2 + 4 * t[1] ** 2,
            [0.1, 3, 30],
            lambda x: np.exp(-5 * x / 16) * special.i0(3 * x / 16) / 4,
        ),
        (
            lambda t: t[0] + t[1] ** 2 / 4,
            [-2, 1, 4],
            lambda x: stats.norm.expect(lambda z: stats.norm.pdf(x - z**2 / 4)),
        ),
    ],
)
def test_the_default_is_exact_for_quadratics_of_a_centred_normal(g, x, exact):
    ours = laplace.density(normal(0), g, [1, 1], x)
    assert ours == pytest.approx([exact(value) for value in x], rel=3e-4)


def test_the_path_leaps_a_stationary_point():
    curve = laplace.marginal(normal(0.5), lambda t: t[0] ** 3, [1.0, 1.0])
    x = np.array([-1.5, -0.1, 0.2, 2.0])
    assert curve.cdf(x**3) == pytest.approx(stats.norm.cdf(x, 0.5), abs=1e-4)
    assert curve.pdf(x**3) == pytest.approx(stats.norm.pdf(x, 0.5) / (3 * x**2), 3e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shift", "scale"), [(0, 1e8), (0, 1e-8), (1e8, 1), (0, np.array([1e8, 1e-8]))]
)
def test_any_scale_and_location(shift, scale, method):
    def f(t):
        return np.sum(40 * t - np.exp(t))

    def g(t):
        return (t[0] - 3) ** 2 + 2 * (t[1] - 3) ** 2

    unit, grid = np.max(scale) ** 2, np.array([0.6, 1.4, 2.5])
    moved = laplace.density(
        lambda t: f((t - shift) / scale),
        lambda t: unit * g((t - shift) / scale),
        shift + scale * np.ones(2),
        unit * grid,
        method=method,
    )
    plain = laplace.density(f, g, [1, 1], grid, method=method)
    assert unit * moved == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (-1e5, 1e-3), (0, 1e-8)])
def test_g_may_be_far_from_zero(shift, scale):
    exact = stats.t(5, shift, scale)
    x = exact.ppf([0.01, 0.4, 0.8])
    curve = laplace.marginal(
        lambda t: sample([(t[0] - shift) / scale, t[1]]), 0, [shift + scale, 1]
    )
    assert curve.pdf(x) == pytest.approx(exact.pdf(x), rel=1e-3)
    assert curve.summary()["sd"] == pytest.approx(exact.std(), rel=1e-3)


def product_density(x, a, b):
    """Of the product of two gamma variables, in logs."""
    bessel = np.log(2 * special.kve(a - b, 2 * np.sqrt(x))) - 2 * np.sqrt(x)
    return np.exp(
        bessel + ((a + b) / 2 - 1) * np.log(x) - special.gammaln([a, b]).sum()
    )


@pytest.mark.parametrize("method", ["tierney", "penalised"])
def test_the_relative_error_falls_as_n_to_the_three_halves(method):
    errors = []
    for n in (10, 40, 160):
        x = 2 * n**2 * np.exp(np.array([-1, 1]) * np.sqrt(1.5 / n))
        ours = laplace.density(gammas(n, 2 * n), np.prod, [n, n], x, method=method)
        errors.append(np.abs(ours / product_density(x, n, 2 * n) - 1).max())
    assert np.diff(np.log(errors)) / np.log(4) == pytest.approx(-1.5, abs=0.2)


def test_achcars_form_is_less_accurate_and_follows_its_formula():
    def log_likelihood(t):
        return sample(t) + np.log(t[1])

    def log_prior(t):
        return -t[1] / 10

    x = np.array([-3.0, 0.0, 1.0])
    ours = laplace.density(log_likelihood, 0, [1, 1], x, log_prior=log_prior)

    def by_hand(mu):
        return (5 + mu**2) ** -2 * np.exp(-(5 + mu**2) / 10)

    assert ours == pytest.approx(by_hand(x) / integrate.quad(by_hand, -50, 50)[0], 1e-4)


@pytest.mark.parametrize("method", ["leonard", "penalised"])
def test_an_expanded_g_has_no_false_second_root(method):
    curve = laplace.marginal(normal(0), lambda t: np.exp(t[0]), [1, 1], method=method)
    x = np.array([0.1, 1, np.e, 10])
    assert curve.f_term == "expanded"
    assert curve.pdf(x) == pytest.approx(stats.lognorm(1).pdf(x), rel=1e-4)


def test_supplied_derivatives_agree_with_differences():
    shapes, x = np.array([4.0, 9.0]), [5.0, 30.0, 90.0]
    f = gammas(*shapes)
    first = laplace.Smooth(f, lambda t: (shapes - 1) / t - 1)
    both = laplace.Smooth(f, first.gradient, lambda t: np.diag((1 - shapes) / t**2))
    g = laplace.Smooth(np.prod, lambda t: t[::-1], lambda t: 1 - np.eye(2))
    plain = laplace.density(f, np.prod, [1, 1], x)
    for given in (first, both):
        assert laplace.density(given, g, [1, 1], x) == pytest.approx(plain, rel=1e-4)


def test_within_conditions_on_a_range():
    curve = laplace.marginal(normal(0), 0, [1, 1], within=(1, 2))
    x = [0.5, 1, 1.5, 2, 2.5]
    assert curve.pdf(x) == pytest.approx(stats.truncnorm(1, 2).pdf(x), rel=1e-5)


def test_an_improper_posterior_is_refused():
    with pytest.raises(hb.ImproperPosteriorError, match="not died away"):
        laplace.density(lambda t: -np.log1p(t @ t) / 2, 0, [1.0], [0.0])


def test_a_conditional_maximum_on_the_boundary_is_located():
    def f(t):
        return -(t[0] ** 2 + (t[1] - t[0]) ** 2 * 25) / 2 if t[1] > -1.5 else -np.inf

    with pytest.raises(laplace.UndefinedError, match=r"below -1\.5.*boundary"):
        laplace.density(f, 0, [1, 1], [0.0])
    curve = laplace.marginal(f, 0, [1, 1], undefined="omit")
    assert [gap.bound for gap in curve.gaps] == pytest.approx([-1.5], abs=1e-3)
    inside, outside = curve.pdf([0, -1.6])
    assert inside == pytest.approx(stats.norm.pdf(0) / stats.norm.cdf(1.5), 1e-3)
    assert np.isnan(outside)


def test_a_split_far_in_the_tail_adds_no_false_mass():
    curve = laplace.marginal(normal(0), lambda t: np.exp(0.4 * t).sum(), np.ones(5))
    sums = np.exp(0.4 * np.random.default_rng(1).normal(size=(200_000, 5))).sum(axis=1)
    assert [gap.side for gap in curve.gaps] == ["above"]
    assert curve.sf(11) < 1e-3 and np.mean(sums > 11) < 1e-3


def test_a_maximum_that_splits_in_two_is_not_passed_off_as_a_spike():
    # Along theta1 = theta2 the maximum turns into a saddle where the sum is 4.
    with pytest.raises(laplace.UndefinedError, match=r"above 3\.\d+, .*flat along"):
        laplace.density(lambda t: -2.5 * np.log(4 + t**2).sum(), np.sum, [1, 1], [0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": [0, np.nan]}, "grid is missing or infinite at position 1"),
        ({"method": "best"}, "method must be"),
        ({"rho": 3}, "method='penalised'"),
        ({"rho": -1, "method": "penalised"}, "from 0 up"),
        ({"within": (2, 1)}, "within must be"),
        ({"undefined": "ignore"}, "undefined must be"),
        ({"g": lambda t: 1.0}, "constant"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        laplace.density(normal(0), **{"g": 0, "start": [1], "grid": [0], **options})
