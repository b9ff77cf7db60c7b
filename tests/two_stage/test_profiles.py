"""Profile intervals of singular mixed models, against a profile from dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hierbayes as hb

pytestmark = pytest.mark.filterwarnings("ignore::hierbayes.BoundaryWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2


def groups_alike_in_slope(seed, intercept_sd):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(8), 5)
    y = rng.normal(intercept_sd * rng.normal(size=8)[group])
    return pd.DataFrame({"group": group, "x": rng.normal(size=40), "y": y})


def best_reml(data, slope_variance):
    """The highest restricted log likelihood, up to a constant, given that variance."""
    x, y = np.column_stack([np.ones(len(data)), data.x]), data.y.to_numpy()
    same = np.equal.outer(*[data.group.to_numpy()] * 2)

    def deviance(p):
        root = np.array([p[:2], [np.sqrt(slope_variance), 0]])
        v = same * (x @ root @ root.T @ x.T) + np.exp(p[2]) * np.eye(len(y))
        information = x.T @ np.linalg.solve(v, x)
        residual = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
        log_dets = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        return log_dets + residual @ np.linalg.solve(v, residual)

    starts = [[lean * y.std(), 0.3 * y.std(), 0] for lean in (-0.5, 0.5)]
    return -min(optimize.minimize(deviance, start).fun for start in starts) / 2


@pytest.mark.parametrize("intercept_sd", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_slopes_variance_has_its_profile_interval(seed, intercept_sd):
    data = groups_alike_in_slope(seed, intercept_sd)
    fit = hb.empirical_bayes(hb.MixedModel("y ~ x", "~ x", "group", data), reml=True)
    estimate, lower, upper = fit.common_interval().loc["var[x]"]
    top = best_reml(data, estimate)
    assert top - best_reml(data, upper) == pytest.approx(DROP, abs=0.02)
    if top - best_reml(data, 0) < DROP:
        assert lower == 0
    else:
        assert top - best_reml(data, lower) == pytest.approx(DROP, abs=0.02)
