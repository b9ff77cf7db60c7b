"""One verdict on whether a posterior is proper, for every seed and method."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore::hierbayes.MixingWarning")
SLEEP, ECOLI = hb.load("sleepstudy"), hb.load("ecoli")
DOSES = pd.DataFrame({"dose": [1, 2, 3, 4, 1, 2, 3, 5], "treated": [0] * 4 + [1] * 4})
METHODS = [
    hb.quadrature,
    *(partial(hb.sample, draws=100, seed=seed) for seed in (1, 2, 3)),
]


class Mine(hb.TwoStageModel):
    """The normal model in the data's own units, flat in mu and tau."""

    family = hb.distributions.Normal

    def __init__(self, y, se):
        super().__init__({"mu": 0.0, "log_tau": np.log(np.mean(se))})
        self.y, self.s2 = np.asarray(y), np.square(np.asarray(se))

    def loglik(self, lam):
        total = self.s2 + np.exp(2 * lam[1])
        return -np.sum(np.log(total) + (self.y - lam[0]) ** 2 / total) / 2

    def conditional(self, lam):
        shrinkage = self.s2 / (self.s2 + np.exp(2 * lam[1]))
        return self.y - shrinkage * (self.y - lam[0]), shrinkage * np.exp(2 * lam[1])

    def default_prior(self, lam):
        return lam[1]


class Shapes(hb.TwoStageModel):
    """The beta-binomial in log a and log b, whose endless ridge is a diagonal."""

    y = np.array([2, 5, 4, 6, 3])

    def loglik(self, lam):
        a, b = np.exp(lam)
        rising = [np.log(a + np.arange(y)).sum() for y in self.y]
        rising += [np.log(b + np.arange(12 - y)).sum() for y in self.y]
        return sum(rising) - 5 * np.log(a + b + np.arange(12)).sum()

    def conditional(self, lam):
        mean = special.expit(lam[0] - lam[1])
        return np.full(5, mean), np.full(5, 0.01)


def subjects(count, random="~ day"):
    some = SLEEP[SLEEP.subject.isin(SLEEP.subject.unique()[:count])]
    return hb.MixedModel("reaction ~ day", random, "subject", some)


def flat_in_tau(c):
    return np.log(c["tau2"]) / 2


ON_DAY = hb.prior_on("day", stats.norm(0, 20))
ON_X = hb.prior_on("x", stats.norm())
IMPROPER = {
    "three subjects with slopes": (subjects(3), None),
    "two subjects, and a prior on the slope": (subjects(2, "~ 1"), ON_DAY),
    "two subjects, and one flat SD": (
        subjects(2),
        hb.prior_on("sd[Intercept]", stats.halfnorm(scale=30)),
    ),
    "a flat intercept widens": (hb.NormalNormal([1, 4], 1, [0, 1]), ON_X),
    "so does a flat mu": (hb.LogitNormal([3, 5, 0], 9), flat_in_tau),
    "separation off the axes": (
        hb.LogitNormal([3, 5, 4, 8, 0, 0, 0, 0], 20, DOSES[["treated", "dose"]]),
        lambda c: np.log(c["tau2"]) / 2 - c["tau2"],
    ),
    "a user's two units": (Mine([1, 4], [1, 1]), None),
    "a user's diagonal ridge": (Shapes({"log_a": 0.0, "log_b": 0.0}), None),
}
JUST_PROPER = {
    "four subjects with slopes": (subjects(4), None),
    "three subjects, and a prior on the slope": (subjects(3, "~ 1"), ON_DAY),
    "three units": (hb.NormalNormal([1, 4, 2], 1, [0, 1, 2]), ON_X),
    "three counts": (hb.LogitNormal([3, 5, 1], 9), flat_in_tau),
    "a user's three units": (Mine([1, 4, 2], [1, 1, 1]), None),
}


@pytest.mark.parametrize("case", IMPROPER)
def test_every_method_and_seed_refuses(case):
    for method in METHODS:
        with pytest.raises(hb.ImproperPosteriorError):
            method(*IMPROPER[case])


@pytest.mark.parametrize("case", JUST_PROPER)
def test_with_one_unit_more_none_does(case):
    for method in METHODS[1:]:
        assert np.isfinite(method(*JUST_PROPER[case])["theta"]).all()


def test_a_prior_that_inverts_sigma_is_not_blamed_for_a_far_tail():
    rats = hb.load("rats").query("group == 'control'")
    model = hb.MixedModel("weight ~ day", "~ day", "rat", rats)

    def inverse_wishart(Sigma, sigma2):
        trace = np.trace(np.linalg.solve(Sigma, np.diag([200, 0.2])))
        return -(5 * np.log(np.linalg.det(Sigma)) + trace) / 2 - np.log(sigma2)

    draws = hb.sample(model, model.prior_from(inverse_wishart), draws=200)
    assert np.median(draws["day"]) == pytest.approx(6.18, abs=0.05)


def test_the_advice_on_a_bugs_prior_can_be_followed():
    model = hb.NormalNormal(ECOLI.y, ECOLI.se)
    with pytest.raises(hb.ImproperPosteriorError, match=r"too nearly.*invgamma"):
        hb.quadrature(model, hb.prior_on("tau", stats.gamma(0.001, scale=1000)))
    advised = hb.prior_on("tau2", stats.invgamma(0.001, scale=0.001))

    def written(c):
        return -0.001 * np.log(c["tau2"]) - 0.001 / c["tau2"]

    assert_allclose(*(hb.quadrature(model, p).units for p in (advised, written)), 1e-3)


@pytest.mark.parametrize("scale", [1e-3, 500, 1e5])
def test_a_users_model_of_unstandardised_data_is_not_called_improper(scale):
    right = hb.quadrature(hb.NormalNormal(ECOLI.y, ECOLI.se)).units
    found = hb.quadrature(Mine(scale * ECOLI.y, scale * ECOLI.se)).units / scale
    assert_allclose(found.iloc[:, :4], right.iloc[:, :4], atol=5e-3)
