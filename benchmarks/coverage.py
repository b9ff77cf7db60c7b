"""How often nominal 95% intervals cover, over a grid of simulated designs.

Run as ``python -m benchmarks.coverage``. The true parameters come from the model's own
population, whose standard deviation is ``spread`` times a typical standard error.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special, stats

import hierbayes as hb

UNITS, SPREADS = (5, 10, 20, 50), (0.25, 0.5, 1.0, 2.0)
Simulated = tuple[np.ndarray, hb.TwoStageModel]


def normal(rng: np.random.Generator, se: np.ndarray, spread: float) -> Simulated:
    theta = rng.normal(0, spread, len(se))
    return theta, hb.NormalNormal(rng.normal(theta, se), se)


def beta_binomial(rng: np.random.Generator, se: np.ndarray, spread: float) -> Simulated:
    n, precision = np.round(20 / se**2).astype(int), 20 / spread**2
    theta = rng.beta(0.3 * precision, 0.7 * precision, len(se))
    return theta, hb.BetaBinomial(rng.binomial(n, theta), n)


def logit_normal(rng: np.random.Generator, se: np.ndarray, spread: float) -> Simulated:
    n, tau = np.round(20 / se**2).astype(int), spread / np.sqrt(20 * 0.3 * 0.7)
    theta = special.expit(rng.normal(special.logit(0.3), tau, len(se)))
    return theta, hb.LogitNormal(rng.binomial(n, theta), n)


def gamma_poisson(rng: np.random.Generator, se: np.ndarray, spread: float) -> Simulated:
    exposure, shape = 5 / se**2, 5 / spread**2
    theta = rng.gamma(shape, 1 / shape, len(se))
    return theta, hb.GammaPoisson(rng.poisson(theta * exposure), exposure)


def cell(simulate: Callable[..., Simulated], k: int, spread: float, sets: int) -> dict:
    """Coverage by each method, and the standard error of the last."""
    rng, covered = np.random.default_rng([k, int(100 * spread)]), []
    for _ in range(sets):
        theta, model = simulate(rng, np.linspace(0.5, 1.5, k), spread)
        first, full = hb.empirical_bayes(model).units, hb.quadrature(model).units
        plug_in = model.family.matching(first.estimate, first.v1)
        ends = [(plug_in.ppf(0.025), plug_in.ppf(0.975))]
        ends += [(units.lower, units.upper) for units in (first, full)]
        covered.append([np.mean((low <= theta) & (theta <= up)) for low, up in ends])
    names = ["plug-in", "two-term", "quadrature"]
    means = dict(zip(names, np.mean(covered, axis=0), strict=True))
    return means | {"its error": stats.sem(covered)[-1]}


def main() -> None:
    models = {
        f.__name__: f for f in (normal, beta_binomial, logit_normal, gamma_poisson)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=models, default=models)
    parser.add_argument("--units", nargs="+", type=int, default=UNITS)
    parser.add_argument("--spreads", nargs="+", type=float, default=SPREADS)
    parser.add_argument("--sets", type=int, default=400, help="data sets in each cell")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", hb.BoundaryWarning)
    for name in asked.models:
        grid = itertools.product(asked.units, asked.spreads)
        table = pd.DataFrame(
            {key: cell(models[name], *key, asked.sets) for key in grid}
        ).T
        table = (100 * table).rename_axis(["units", "spread"]).round(1)
        print(f"\n{name}\n{table}\n{table.agg(['min', 'max'])}", flush=True)


if __name__ == "__main__":
    main()
