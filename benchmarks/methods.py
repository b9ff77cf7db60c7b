"""Time every two-stage method on every built-in model: ``python -m benchmarks.methods``.

Then set the regressions for counts beside ``glmer``, on easy data and on hard. Times are
CPU seconds, and cover building the model and every unit's interval or draws.
"""

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import hierbayes as hb

from .timing import r_turns, rounded, seconds, show, spread

SIZES = (30, 300, 3000)
COUNT_MODELS = ("LogitNormal", "BetaBinomial", "GammaPoisson")
DATA_SETS = 5  # for each ordinary comparison with glmer
METHODS: dict[str, Callable[[hb.TwoStageModel], Any]] = {
    "empirical_bayes": lambda model: hb.empirical_bayes(model).units,
    "second_order": lambda model: hb.second_order(model).units,
    "quadrature": lambda model: hb.quadrature(model).units,
    "sample": partial(hb.sample, progress=False),
    "leave_one_out": hb.leave_one_out,
}
GLMER = """
x <- grep("^x", names(d), value = TRUE)
formula <- reformulate(c(x, "(1 | unit)"), "cbind(y, n - y)")
f <- suppressMessages(glmer(formula, d, binomial, nAGQ = 25))
ranef(f, condVar = TRUE); VarCorr(f)$unit[1]
"""
Build = Callable[[], hb.TwoStageModel]


def league(
    units: int, covariates: int, tau: float = 0.5, seed: int = 0
) -> pd.DataFrame:
    """Successes ``y`` in 10 to 200 trials ``n``, whose logits vary about a regression."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(units, covariates))
    n = rng.integers(10, 201, units)
    logits = rng.normal(-1 + 0.5 * x.sum(axis=1) / np.sqrt(max(covariates, 1)), tau)
    y = rng.binomial(n, special.expit(logits))
    return pd.DataFrame(x).add_prefix("x").assign(y=y, n=n, unit=range(units))


def for_counts(kind: str, data: pd.DataFrame) -> Build:
    x = data.filter(like="x")
    return partial(getattr(hb, kind), data.y, data.n, x if x.shape[1] else None)


def normal(units: int, covariates: int) -> Build:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(units, covariates))
    se = rng.uniform(0.5, 1.5, units)
    y = rng.normal(0.3 * x.sum(axis=1), np.hypot(1, se))
    return partial(hb.NormalNormal, y, se, x if covariates else None)


def dirichlet(units: int) -> Build:
    rng = np.random.default_rng(0)
    theta = rng.dirichlet([8, 5, 3], units)
    counts = rng.multinomial(rng.integers(10, 201, units), theta)
    return partial(hb.DirichletMultinomial, counts)


def mixed(units: int, covariates: int, random: str = "~ 1") -> Build:
    """Groups of five rows. The slope of ``x0`` varies too, if ``random`` has it."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(units), 5)
    x = pd.DataFrame(rng.normal(size=(len(group), covariates))).add_prefix("x")
    y = rng.normal(size=units)[group] + rng.normal(0.3 * x.sum(axis=1))
    if "x0" in random:
        y += rng.normal(0, 0.7, units)[group] * x["x0"]
    formula = " + ".join(["y ~ 1", *x])
    return partial(hb.MixedModel, formula, random, "group", x.assign(y=y, group=group))


def models(units: int) -> dict[tuple[str, int], Build]:
    """Each built-in model, under its name and its number of covariates."""
    found = {("NormalNormal", c): normal(units, c) for c in (0, 3)}
    for kind in COUNT_MODELS:
        found |= {(kind, c): for_counts(kind, league(units, c)) for c in (0, 3)}
    found["DirichletMultinomial", 0] = dirichlet(units)
    found |= {("MixedModel", c): mixed(units, c) for c in (0, 3)}
    found["MixedModel, random slope", 3] = mixed(units, 3, "~ x0")
    return found


def run(method: str, build: Build) -> None:
    METHODS[method](build())


def every_method() -> None:
    rows = []
    for label, small in models(SIZES[0]).items():
        for method in METHODS:  # to compile the kernels
            run(method, small)
        for units in SIZES:
            build = models(units)[label]
            row = {"Model": label[0], "Covariates": label[1], "Units": f"{units:,}"}
            for method in METHODS:
                row[f"`{method}`"] = rounded(seconds(partial(run, method, build)), 2)
            rows.append(row)
    show("Seconds for every method", pd.DataFrame(rows))


def beside_glmer() -> None:
    rows = []
    for units, covariates, tau, sets in [
        (300, 3, 0.5, DATA_SETS),
        (30, 3, 0.5, DATA_SETS),
        (300, 3, 0.0, 1),
        (30, 12, 0.5, 1),
    ]:
        records = []
        for seed in range(sets):
            data = league(units, covariates, tau, seed)
            with r_turns("lme4", GLMER, data, runs=3) as glmer:
                for kind in COUNT_MODELS:
                    theirs = glmer()[0] if glmer else np.nan
                    for method in ("quadrature", "leave_one_out"):
                        ours = seconds(partial(run, method, for_counts(kind, data)))
                        records.append((kind, method, ours, theirs))
        times = pd.DataFrame(records, columns=["kind", "method", "ours", "theirs"])
        for kind, own in times.groupby("kind", sort=False):
            row = {"Units": units, "Covariates": covariates, "τ": tau, "Model": kind}
            row["`glmer` (s)"] = rounded(own.theirs.median(), 2)
            for method, part in own.groupby("method", sort=False):
                row[f"`{method}` (s)"] = rounded(part.ours.median(), 2)
                row[f"`{method}` over `glmer`"] = spread(part.ours / part.theirs, 2)
            rows.append(row)
    show("Regressions for counts, beside glmer", pd.DataFrame(rows))


def peak_memory(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    rows = []
    for kind in COUNT_MODELS:
        for method in ("quadrature", "leave_one_out"):
            few, many = (
                partial(run, method, for_counts(kind, league(units, 3)))
                for units in (300, 3000)
            )
            row = {"Model": kind, "Method": f"`{method}`"}
            row["Time"] = rounded(seconds(many) / seconds(few), 2)
            row["Memory"] = rounded(peak_memory(many) / peak_memory(few), 2)
            rows.append(row)
    show("3,000 units over 300, with 3 covariates", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hb.BoundaryWarning)
    every_method()
    beside_glmer()
    growth()
