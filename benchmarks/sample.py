"""`hb.sample` beside JAGS, on the logit-normal model: ``python -m benchmarks.sample``.

The measure is the least bulk effective sample size over the hyperparameters, per CPU
second. Our time also covers fitting the proposal, and every unit's draws and interval.
"""

import time

import numpy as np
import pandas as pd

import hierbayes as hb

from .gibbs import CHAINS, NO_JAGS, ROUNDS, disagreement, ess, run_jags
from .timing import in_r, rounded, show, spread
from .two_stage import logits

WARMUP = 1000  # for JAGS


def thirty_units(covariates: int) -> pd.DataFrame:
    """With covariates that are already orthogonal, so that the two priors are one."""
    rows = logits(30, covariates)
    names = list(rows.filter(like="x"))
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(30), rows[names]]))
    rows[names] = (np.sqrt(30) * basis * np.sign(np.diag(triangle)))[:, 1:]
    return rows


def ours(rows: pd.DataFrame, count: int, seed: int) -> tuple[float, np.ndarray]:
    began = time.process_time()
    x = rows.filter(like="x")
    model = hb.LogitNormal(rows.y, rows.n, x if x.shape[1] else None)
    draws = hb.sample(model, None, CHAINS, count, seed, progress=False)
    np.quantile(draws["theta"], [0.025, 0.975], axis=(0, 1))
    seconds = time.process_time() - began
    return seconds, np.stack([draws[name] for name in model.common(model.start)], -1)


def main() -> None:
    table = []
    with_jags = in_r("rjags")
    if not with_jags:
        print(NO_JAGS)
    for covariates, count in [(0, 10_000), (3, 10_000), (0, 1000), (3, 1000)]:
        rows = thirty_units(covariates)
        rates, theirs, gaps = [], [], []
        ours(rows, 10, 0)
        for seed in range(ROUNDS):
            seconds, draws = ours(rows, count, seed)
            rates.append(ess(draws).min() / seconds)
            if with_jags:
                seconds, peer, _, version = run_jags("logit", rows, WARMUP, count)
                theirs.append(ess(peer).min() / seconds)
                gaps.append(disagreement(draws, peer))
        row = {"Covariates": covariates, "Draws": f"{CHAINS} × {count:,}"}
        row["`hb.sample`"] = np.median(rates)
        if with_jags:
            row[f"JAGS {version}"] = np.median(theirs)
            row["Ratio"] = spread(np.divide(rates, theirs), 2)
            row["Means differ (MCSE)"] = rounded(max(gaps), 2)
        table.append(row)
    show("hb.sample: least bulk ESS for each CPU second", pd.DataFrame(table))


if __name__ == "__main__":
    main()
