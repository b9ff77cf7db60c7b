"""Time the two-stage fits beside metafor, PyMARE and lme4, on the same data.

Each time is the least CPU time of several runs after a first, discarded one. Ours
cover building the model, fitting it, and every unit's estimate, SD and interval.
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hierbayes as hb

from .timing import timed

RUNS, QUICK_RUNS = 51, 501  # so that each measurement spans a few seconds
INSTALL_R = "apt-get install r-cran-metafor r-cran-lme4"
INSTALL_PYMARE = ".venv/bin/pip install pymare"
R_SCRIPT = """
suppressMessages(library({package})); d <- read.csv("{path}")
run <- function() {{ {code} }}
answer <- run()
cat(min(replicate(5, sum(system.time(run())[1:2]))), answer)
"""


def in_r(package: str, code: str, data: pd.DataFrame) -> tuple[float, float] | None:
    """R's time for ``code``, and the number that it ends with; None without R."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.to_csv(path, index=False)
        script = R_SCRIPT.format(package=package, path=path.as_posix(), code=code)
        done = subprocess.run(
            ["Rscript", "-"], input=script, capture_output=True, text=True
        )
    if "there is no package called" in done.stderr:
        return None
    done.check_returncode()
    taken, answer = map(float, done.stdout.split())
    return taken, answer


def in_pymare(data: pd.DataFrame) -> tuple[float, float] | None:
    try:
        from pymare.estimators import VarianceBasedLikelihoodEstimator
    except ImportError:
        return None
    y, v, x = (
        data[["y"]].to_numpy(),
        data[["se"]].to_numpy() ** 2,
        np.ones((len(data), 1)),
    )

    def work() -> float:
        return (
            VarianceBasedLikelihoodEstimator("ml").fit(y, v, x).params_["tau2"].item()
        )

    return timed(work, RUNS)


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
    name: str,
    peer: str,
    theirs: Any,
    install: str,
) -> None:
    taken, fit = timed(ours, RUNS if timed(ours, 1)[0] > 0.02 else QUICK_RUNS)
    print(f"{work}: {1e3 * taken:.1f} ms; ", end="")
    if theirs is None:
        print(f"{peer} is not installed ({install})")
        return
    np.testing.assert_allclose(fit.common[name], theirs[1], rtol=2e-3)
    print(f"{peer} {1e3 * theirs[0]:.0f} ms, {theirs[0] / taken:.1f} times as long")


def peers() -> None:
    data = estimates(1000)
    theirs = in_r("metafor", "f <- rma(y, sei = se, data = d); blup(f); f$tau2", data)
    ours = partial(normal, data, True)
    race("Normal, REML, 1,000 units", ours, "tau2", "metafor", theirs, INSTALL_R)

    data = estimates(100_000)
    ours, theirs = partial(normal, data), in_pymare(data)
    race("Normal, ML, 100,000 units", ours, "tau2", "PyMARE", theirs, INSTALL_PYMARE)

    data = growth(3000)
    code = "f <- lmer(y ~ x + (x | group), d); ranef(f, condVar = TRUE); sigma(f)^2"
    ours, theirs = partial(mixed, data), in_r("lme4", code, data)
    race("Mixed, REML, 3,000 groups of 5", ours, "sigma2", "lme4", theirs, INSTALL_R)

    taken, _ = timed(partial(exact, hb.load("ecoli")), QUICK_RUNS)
    print(f"Quadrature, normal, 13 units: {1e3 * taken:.1f} ms")


def scaling() -> None:
    print("\nSeconds (and peak MB) for 10,000, 100,000 and 1,000,000 units")
    for name, work, make in [
        ("NormalNormal", normal, estimates),
        ("NormalNormal, quadrature", exact, estimates),
        ("BetaBinomial", partial(counted, hb.BetaBinomial), counts),
        ("GammaPoisson", partial(counted, hb.GammaPoisson), counts),
        ("LogitNormal", partial(counted, hb.LogitNormal), counts),
        ("MixedModel", mixed, growth),
    ]:
        work(make(100))
        print(f"{name:25}", end="")
        for k in (10**4, 10**5, 10**6):
            data = make(k)
            tracemalloc.start()
            began = time.process_time()
            work(data)
            taken, peak = (
                time.process_time() - began,
                tracemalloc.get_traced_memory()[1],
            )
            tracemalloc.stop()
            print(f"{taken:9.3f} ({peak / 1e6:5.0f})", end="", flush=True)
        print()


if __name__ == "__main__":
    warnings.simplefilter("error", hb.BoundaryWarning)
    peers()
    scaling()
