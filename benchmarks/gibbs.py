"""The Gibbs samplers beside JAGS: run as ``python -m benchmarks.gibbs``.

The measure is the least bulk effective sample size over the population parameters, per
CPU second of warm-up and sampling. JAGS is optional. On Debian or Ubuntu:

    apt-get install jags r-cran-rjags
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import hierbayes as hb

from .timing import in_r, rounded, show, spread, timed

CHAINS, ROUNDS = 4, 5
NO_JAGS = """JAGS was not found, so its columns are blank. On Debian or Ubuntu:
  apt-get install jags r-cran-rjags
"""
FIRST_RUN = """
import time
import hierbayes as hb
b, r, m, c = map(hb.load, ["batches", "rats", "ordered_means", "crossover"])
for model in [
    hb.VarianceComponents(b.y, b.batch),
    hb.NormalMeans(m.n, m["mean"], m.variance, ordered=True),
    hb.GrowthCurves(r.weight, r.day, r.rat),
    hb.Crossover(c.sequence, c.period1, c.period2),
]:
    begun = time.process_time()
    hb.gibbs(model, seed=1)
    print(type(model).__name__, time.process_time() - begun)
"""


@dataclass
class Work:
    """A data set with columns y, g and perhaps x, under the paper's priors."""

    name: str
    rows: pd.DataFrame
    warmup: int
    draws: int

    @property
    def growth(self) -> bool:
        return "x" in self.rows

    @property
    def sweeps(self) -> int:
        return CHAINS * (self.warmup + self.draws)

    def model(self) -> Any:
        y, g = self.rows.y, self.rows.g
        if self.growth:
            priors = {"mu_prior": (0, np.inf), "Sigma_prior": (2, np.diag([100, 0.1]))}
            return hb.GrowthCurves(y, self.rows.x, g, sigma2_prior=(0, 0), **priors)
        priors = {"mu_prior": (0, 1e12), "tau2_prior": (0.5, 1)}
        return hb.VarianceComponents(y, g, sigma2_prior=(0, 0), **priors)

    def variates(self) -> tuple[int, np.ndarray]:
        """The number of normal variates in a sweep, and its gamma variates' shapes."""
        k, size = self.rows.g.nunique(), len(self.rows)
        if self.growth:
            return 2 * k + 3, np.array([k + 2, k + 1, size]) / 2
        return k + 1, np.array([k + 1, size]) / 2


def simulated_rats(k: int) -> pd.DataFrame:
    """Rats like those of the control group, weighed on the same five days."""
    rng = np.random.default_rng(k)
    lines = rng.multivariate_normal([106, 6.2], [[120, -0.7], [-0.7, 0.25]], k)
    g, x = np.repeat(np.arange(k), 5), np.tile([8, 15, 22, 29, 36], k)
    y = rng.normal(lines[g, 0] + lines[g, 1] * x, 6)
    return pd.DataFrame({"y": y, "x": x, "g": g + 1})


def ours(work: Work) -> tuple[float, np.ndarray]:
    """CPU seconds, and the population's draws shaped (chain, draw, parameter)."""
    model, keep = work.model(), ["mu", "Sigma" if work.growth else "tau2", "sigma2"]
    options = {"warmup": work.warmup, "keep": keep, "threads": 1, "progress": False}

    def sample() -> list[np.ndarray]:
        draws = hb.gibbs(model, CHAINS, work.draws, seed=1, **options)
        return [draws[name].reshape(*draws.shape, -1) for name in keep]

    seconds, parts = timed(sample, 3)
    return seconds, np.concatenate(parts, axis=-1)


def run_jags(
    kind: str, rows: pd.DataFrame, warmup: int, draws: int
) -> tuple[float, np.ndarray, float, str]:
    """As `ours`, followed by the CPU seconds of compiling and the version."""
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "rows.csv"), Path(folder, "draws.bin")
        rows.to_csv(data, index=False)
        script = Path(__file__).with_name("jags.R")
        command = [
            "Rscript",
            *map(str, [script, kind, data, CHAINS, warmup, draws, out]),
        ]
        compiling, seconds, version = subprocess.check_output(
            command, text=True
        ).split()
        found = np.fromfile(out).reshape(CHAINS, draws, -1)
    return float(seconds), found, float(compiling), version


def jags(work: Work) -> tuple[float, np.ndarray, float, str]:
    return run_jags(
        "growth" if work.growth else "components", work.rows, work.warmup, work.draws
    )


def ess(draws: np.ndarray) -> np.ndarray:
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")


def disagreement(first: np.ndarray, second: np.ndarray) -> float:
    """The largest gap between two samplers' means, in Monte Carlo standard errors."""
    errors = [array_stats.mcse(x, chain_axis=0, draw_axis=1) for x in (first, second)]
    gaps = first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))
    return float(np.max(np.abs(gaps) / np.hypot(*errors)))


@numba.njit
def only_variates(
    rng: np.random.Generator, sweeps: int, normals: int, shapes: np.ndarray
) -> float:
    total = 0.0
    for _ in range(sweeps):
        for _ in range(normals):
            total += rng.standard_normal()
        for shape in shapes:
            total += rng.standard_gamma(shape)
    return total


def floor(work: Work) -> float:
    """CPU seconds for the random variates of a run, and nothing else."""
    rng, variates = np.random.Generator(np.random.SFC64(1)), work.variates()
    only_variates(rng, 1, *variates)
    return timed(lambda: only_variates(rng, work.sweeps, *variates), 3)[0]


def compare(works: list[Work]) -> None:
    with_jags = in_r("rjags")
    rows = []
    checks = []
    if not with_jags:
        print(NO_JAGS)
    for work in works:
        # Taking turns lets both programs meet the machine in the same moods.
        rounds = [
            (ours(work), floor(work), jags(work) if with_jags else None)
            for _ in range(ROUNDS if len(work.rows) < 1000 else 3)
        ]
        our_runs, floors, their_runs = zip(*rounds, strict=True)
        seconds, draws = np.array([run[0] for run in our_runs]), our_runs[0][1]
        rates = ess(draws).min() / seconds
        row = {"Work": work.name, "hierbayes": np.median(rates)}
        check = {"Work": work.name}
        check["ESS for each draw"] = ess(draws).min() / CHAINS / work.draws
        if with_jags:
            _, theirs, compiling, version = their_runs[0]
            their_rates = ess(theirs).min() / np.array([run[0] for run in their_runs])
            row[f"JAGS {version}"] = np.median(their_rates)
            row["Ratio"] = spread(rates / their_rates, 2)
            check["JAGS's"] = ess(theirs).min() / CHAINS / work.draws
            check["JAGS compiling (s)"] = compiling
            check["Means differ (MCSE)"] = disagreement(draws, theirs)
        row["Sweep (µs)"] = rounded(1e6 * np.median(seconds) / work.sweeps, 2)
        row["Sweep over its variates alone"] = spread(seconds / floors, 2)
        rows.append(row)
        checks.append(check)
    show("Gibbs sampling: least bulk ESS for each CPU second", pd.DataFrame(rows))
    show("How the samplers agree", pd.DataFrame(checks))


def scaling() -> None:
    times = {"Rats": "Nanoseconds for each rat in a sweep"}
    for k in (30, 300, 3_000, 30_000, 300_000):
        work = Work("", simulated_rats(k), 0, 3_000_000 // k)
        times[f"{k:,}"] = rounded(1e9 * ours(work)[0] / work.sweeps / k, 2)
    show("More rats", pd.DataFrame([times]))


def first_runs() -> None:
    times = {}
    with tempfile.TemporaryDirectory() as cache:
        for state in ("Empty cache", "Warm cache"):
            output = subprocess.check_output(
                [sys.executable, "-c", FIRST_RUN],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                text=True,
            )
            times[state] = {
                f"`{name}`": rounded(float(seconds), 2)
                for name, seconds in map(str.split, output.splitlines())
            }
    table = pd.DataFrame(times).reset_index(names="Model")
    show("CPU seconds of each model's first run in a new process", table)


def main() -> None:
    names = {"weight": "y", "day": "x", "rat": "g", "batch": "g"}
    rats = hb.load("rats").query("group == 'control'").rename(columns=names)
    batches = hb.load("batches").rename(columns=names)
    compare(
        [
            Work("30 rats", rats, 1000, 25_000),
            Work("3,000 simulated rats", simulated_rats(3000), 100, 1500),
            Work("Variance components, prior II", batches, 1000, 250_000),
        ]
    )
    scaling()
    first_runs()


if __name__ == "__main__":
    main()
