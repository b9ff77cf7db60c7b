"""CPU time and accuracy of a 100-point Laplace density in five dimensions.

The posterior is that of Hsu's (1995) school expenditures: five independent t
distributions, written as a plain Python function and differentiated numerically.
Run with ``python -m benchmarks.laplace``; it fails if a density takes over a second.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import hierbayes as hb

from .timing import rounded, show, timed

BUDGET = 1.0  # seconds
REPEATS = 7
DRAWS = 4_000_000

N, MEAN, VARIANCE = hb.load("school_expenditures").iloc[:, 1:].to_numpy().T
SQUARES = (N - 1) * VARIANCE


def log_posterior(theta: np.ndarray) -> float:
    return -N @ np.log(SQUARES + N * (theta - MEAN) ** 2) / 2


def linear(theta: np.ndarray) -> np.ndarray:
    return theta[0] - theta[1:].sum(axis=0) / 4


def quadratic(theta: np.ndarray) -> np.ndarray:
    return (theta**2).sum(axis=0) - theta.sum(axis=0) ** 2 / 5


def ratio(theta: np.ndarray) -> np.ndarray:
    return 5 * theta[0] / theta.sum(axis=0)


def main() -> None:
    noise = np.random.default_rng(1995).standard_t(N - 1, (DRAWS, 5))
    theta = (MEAN + np.sqrt(VARIANCE / N) * noise).T
    rows = []
    slowest = 0.0
    functions = {
        "A linear contrast": linear,
        "A sum of squares": quadratic,
        "A ratio": ratio,
    }
    for name, g in functions.items():
        levels = np.linspace(0.001, 0.999, 100)
        quantiles = np.quantile(g(theta), levels)
        grid = np.linspace(quantiles[0], quantiles[-1], 100)
        curve = hb.laplace.marginal(log_posterior, g, np.ones(5))
        error = np.abs(curve.cdf(quantiles) - levels).max()
        task = partial(hb.laplace.density, log_posterior, g, np.ones(5), grid)
        slowest = max(slowest, seconds := timed(task, REPEATS)[0])
        row = {"Function of interest": name, "Method chosen": f'`"{curve.method}"`'}
        row["Seconds"] = rounded(seconds, 2)
        row["Largest error in the distribution function"] = f"{error:.4f}"
        rows.append(row)
    show("Laplace densities", pd.DataFrame(rows))
    task = partial(hb.laplace.expectation, log_posterior, ratio, np.ones(5))
    print(f"One posterior mean: {1000 * timed(task, REPEATS)[0]:.0f} ms")
    if slowest > BUDGET:
        sys.exit(f"A density took {slowest:.2f} s; the budget is {BUDGET:.0f} s.")


if __name__ == "__main__":
    main()
