"""The examples of Hsu (1995), against a separate implementation of his formulas."""

import numpy as np
import pytest

import hierbayes as hb
from hierbayes import laplace

SUMMARIES = ["mean", "sd", "lower", "median", "upper"]
N, MEAN, VARIANCE = hb.load("school_expenditures").iloc[:, 1:].to_numpy().T
COUNTS = hb.load("fertility_planning")["couples"].to_numpy(float)
CENTRE = np.kron(np.eye(3) - 1 / 3, np.eye(4) - 1 / 4)


def schools(theta):
    return -N @ np.log((N - 1) * VARIANCE + N * (theta - MEAN) ** 2) / 2


def contrast(theta):
    return theta[0] - theta[1:].sum() / 4


def spread(theta):
    return theta @ theta - theta.sum() ** 2 / 5


@pytest.mark.parametrize(
    ("corners", "method", "expected"),
    [
        (False, "auto", [0.0129, 0.006747, 0.00316, 0.01177, 0.02908]),
        (False, "lagrangian", [0.0129, 0.006747, 0.00316, 0.01177, 0.02908]),
        (False, "tierney", [0.01196, 0.006488, 0.002829, 0.01079, 0.02785]),
        (True, "leonard", [0.0802, 0.01766, 0.04954, 0.07884, 0.1186]),
    ],
)
def test_figure_1(corners, method, expected):
    rows = CENTRE if corners else np.delete(CENTRE, [0, 3, 8, 11], axis=0)
    A = rows.T @ rows / len(rows)
    f = laplace.Smooth(
        lambda t: COUNTS @ t - np.exp(t).sum(), lambda t: COUNTS - np.exp(t)
    )
    g = laplace.Smooth(lambda t: t @ A @ t, lambda t: 2 * A @ t, lambda t: 2 * A)
    curve = laplace.marginal(f, g, np.log(COUNTS), method=method)
    assert curve.summary()[SUMMARIES].tolist() == pytest.approx(expected, rel=7e-4)


def test_figure_2():
    curve = laplace.marginal(schools, contrast, MEAN)
    expected = [0.3683, 0.1298, 0.1098, 0.3683, 0.6267]
    assert curve.summary()[SUMMARIES].tolist() == pytest.approx(expected, abs=1e-4)
    assert curve.cdf(0) == pytest.approx(0.005024, abs=2e-6)
    penalised = laplace.density(
        schools, contrast, MEAN, [-0.3, 0.4], method="penalised"
    )
    assert penalised == pytest.approx(curve.pdf([-0.3, 0.4]), rel=1e-5)


def test_figure_3():
    curve = laplace.marginal(schools, spread, MEAN, method="penalised", rho=80)
    expected = [0.2228, 0.08355, 0.09764, 0.211, 0.4184]
    assert curve.summary()[SUMMARIES].tolist() == pytest.approx(expected, rel=5e-4)
    assert curve.smallest_rho == pytest.approx(17.16, abs=0.01)


@pytest.mark.parametrize(
    ("g", "options", "bounds"),
    [
        (contrast, {"method": "leonard"}, [0.02317, 0.7133]),
        (contrast, {"method": "lagrangian"}, [0.02317, 0.7133]),
        (spread, {"method": "lagrangian"}, [0.3859]),
        (spread, {"method": "leonard"}, [0.03989, 0.3859]),
    ],
)
def test_where_positive_definiteness_fails(g, options, bounds):
    curve = laplace.marginal(schools, g, MEAN, undefined="omit", **options)
    assert [gap.bound for gap in curve.gaps] == pytest.approx(bounds, rel=3e-4)
    with pytest.raises(laplace.UndefinedError, match="not positive definite"):
        laplace.density(schools, g, MEAN, [0.2], **options)


def test_too_small_a_rho_is_refused():
    with pytest.raises(laplace.UndefinedError, match="rho = 10"):
        laplace.marginal(schools, spread, MEAN, method="penalised", rho=10)


def test_the_default_follows_the_highest_maximum_when_it_changes_branch():
    curve = laplace.marginal(schools, spread, MEAN)
    assert not curve.gaps
    far = curve.maxima([3.5, 5.0]).iloc[:, :5] - MEAN  # the two tie at 4.23
    assert far.abs().idxmax(axis=1).tolist() == [0, 1]
    assert (curve.pdf([1e-3, 3.5, 5.0, 50.0]) > 0).all()
