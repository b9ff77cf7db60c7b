"""Time the two-stage fits beside metafor, PyMARE and lme4, on the same data.

The two programs take turns, and each pair of turns gives a ratio of CPU times. Ours
cover building the model, fitting it, and every unit's estimate, SD and interval.
"""

import importlib.util
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import hierbayes as hb

from .timing import Turn, r_turns, rounded, show, spread, timed

PAIRS = 7


def pymare_turns(data: pd.DataFrame) -> Turn | None:
    if not importlib.util.find_spec("pymare"):
        return None
    from pymare.estimators import VarianceBasedLikelihoodEstimator

    y, v = data[["y"]].to_numpy(), data[["se"]].to_numpy() ** 2

    def work() -> float:
        fit = VarianceBasedLikelihoodEstimator("ml").fit(y, v, np.ones_like(y))
        return fit.params_["tau2"].item()

    return partial(timed, work, 5)


def logits(k: int, covariates: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    n, x = rng.integers(10, 100, k), rng.normal(size=(k, covariates))
    y = rng.binomial(n, special.expit(rng.normal(-0.7 + 0.3 * x.sum(axis=1), 0.6)))
    return pd.DataFrame(x).add_prefix("x").assign(y=y, n=n, unit=range(k))


def estimates(k: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 1.5, k)
    return pd.DataFrame({"y": rng.normal(0, np.hypot(1, se)), "se": se})


def growth(k: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(k), 5), rng.uniform(0, 4, 5 * k)
    a, b = rng.normal([10, 2], [2, 0.5], (k, 2))[group].T
    return pd.DataFrame({"group": group, "x": x, "y": rng.normal(a + b * x)})


def counts(k: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    n = rng.integers(10, 100, k)
    return pd.DataFrame({"y": rng.binomial(n, rng.beta(4, 8, k)), "n": n})


def exposures(k: int) -> pd.DataFrame:
    """Counts in which no two units have the same data, so that none share their work."""
    return counts(k).assign(n=lambda d: d.n + np.linspace(0, 1, k))


def finished(fit: hb.Fit) -> hb.Fit:
    _ = fit.units  # computed on first use
    return fit


def normal(data: pd.DataFrame, reml: bool = False) -> hb.Fit:
    return finished(hb.empirical_bayes(hb.NormalNormal(data.y, data.se), reml=reml))


def exact(data: pd.DataFrame) -> hb.Fit:
    return finished(hb.quadrature(hb.NormalNormal(data.y, data.se)))


def mixed(data: pd.DataFrame) -> hb.Fit:
    model = hb.MixedModel("y ~ x", "~ x", "group", data)
    return finished(hb.empirical_bayes(model, reml=True))


def counted(kind: type, data: pd.DataFrame) -> hb.Fit:
    return finished(hb.empirical_bayes(kind(data.y, data.n)))


def race(
    work: str,
    ours: Callable[[], hb.Fit],
    name: str = "",
    peer: str = "",
    theirs: Turn | None = None,
    agreement: float = 2e-3,
) -> dict[str, str]:
    """A row of the table. The programs must agree on the parameter called ``name``."""
    runs = 21 if timed(ours, 1)[0] < 0.05 else 1
    pairs = [(timed(ours, runs), theirs and theirs()) for _ in range(PAIRS)]
    times = np.array([seconds for (seconds, _), _ in pairs])
    row = {"Work": work, "hierbayes (ms)": rounded(1e3 * np.median(times))}
    if theirs is None:
        return row | {"Peer (ms)": f"{peer} is not installed" if peer else ""}
    their_times, answers = np.array([turn for _, turn in pairs]).T
    np.testing.assert_allclose(pairs[0][0][1].common[name], answers[0], rtol=agreement)
    row["Peer (ms)"] = f"{rounded(1e3 * np.median(their_times))}, {peer}"
    row["Their time over ours"] = spread(their_times / times, 2)
    return row


def peers() -> Iterator[dict[str, str]]:
    data = estimates(1000)
    with r_turns(
        "metafor", "f <- rma(y, sei = se, data = d); blup(f); f$tau2", data
    ) as turn:
        yield race(
            "Normal model, REML, 1,000 units",
            partial(normal, data, True),
            "tau2",
            "metafor",
            turn,
        )

    data = estimates(100_000)
    yield race(
        "Normal model, ML, 100,000 units",
        partial(normal, data),
        "tau2",
        "PyMARE",
        pymare_turns(data),
    )

    data = growth(3000)
    code = "f <- lmer(y ~ x + (x | group), d); ranef(f, condVar = TRUE); sigma(f)^2"
    with r_turns("lme4", code, data) as turn:
        yield race(
            "Mixed model, REML, 3,000 groups of 5",
            partial(mixed, data),
            "sigma2",
            "`lmer`",
            turn,
        )


def whole_posteriors() -> Iterator[dict[str, str]]:
    """A posterior median and a maximum need only be close, so they agree more loosely."""
    data, sleep = logits(10_000), hb.load("sleepstudy")

    def logit() -> hb.Fit:
        return finished(hb.quadrature(hb.LogitNormal(data.y, data.n)))

    def lines() -> hb.Fit:
        return finished(
            hb.quadrature(hb.MixedModel("reaction ~ day", "~ day", "subject", sleep))
        )

    code = (
        "f <- glmer(cbind(y, n - y) ~ (1 | unit), d, binomial, nAGQ = 25); "
        "ranef(f, condVar = TRUE); VarCorr(f)$unit[1]"
    )
    with r_turns("lme4", code, data) as turn:
        yield race(
            "`quadrature`, logit-normal, 10,000 units",
            logit,
            "tau2",
            "`glmer`",
            turn,
            0.01,
        )
    code = (
        "f <- lmer(reaction ~ day + (day | subject), d); "
        "ranef(f, condVar = TRUE); sigma(f)^2"
    )
    with r_turns("lme4", code, sleep, runs=20) as turn:
        work = "`quadrature`, sleep study with a random slope"
        yield race(work, lines, "sigma2", "`lmer`", turn, 0.02)
    yield race("`quadrature`, normal model, 13 units", partial(exact, hb.load("ecoli")))


def scaling() -> None:
    rows = []
    for name, work, make in [
        ("`NormalNormal`", normal, estimates),
        ("`NormalNormal`, by `quadrature`", exact, estimates),
        ("`BetaBinomial`", partial(counted, hb.BetaBinomial), counts),
        ("`GammaPoisson`", partial(counted, hb.GammaPoisson), counts),
        ("`LogitNormal`", partial(counted, hb.LogitNormal), counts),
        ("`GammaPoisson`, no two alike", partial(counted, hb.GammaPoisson), exposures),
        ("`MixedModel`", mixed, growth),
    ]:
        work(make(100))
        row = {"Model": name}
        for k in (10**4, 10**5, 10**6):
            data = make(k)
            tracemalloc.start()
            began = time.process_time()
            work(data)
            row[f"{k:,} units"] = f"{rounded(time.process_time() - began, 2)} s"
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        rows.append(row | {"Peak memory at a million": f"{rounded(peak / 1e6, 2)} MB"})
    show("Very many units", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("error", hb.BoundaryWarning)
    show("Beside the peers", pd.DataFrame([*peers(), *whole_posteriors()]))
    scaling()
