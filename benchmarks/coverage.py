"""How often nominal 95% intervals cover, and how wide they are, in four families.

    python -m benchmarks.coverage --out coverage.csv
    python -m benchmarks.coverage --figure book/_static/coverage.png

The true parameters come from the model's own population, whose standard deviation is
``spread`` typical standard errors. Every data set is analysed in nine ways: three
treatments of the hyperparameters, crossed with three methods.

Treatments
    ML        Nothing is added to the log likelihood.
    REML      Half the log of the information about the population's centre is taken
              from it. For the normal family this is REML exactly. For counts it is
              Cox and Reid's adjustment, with the information approximated by the sum
              of the units' inverse variances at the pooled proportion or rate.
    default   The model's default prior.

Methods
    plug-in     The hyperparameters, centre included, are taken to be at their mode.
    two-term    The same estimate, with Kass and Steffey's variance.
    quadrature  The full posterior. ML and REML stand for a prior that is flat in the
                log of the spread, which leaves no posterior unless it is bounded, so
                it dies away beyond spreads of 0.01 and 10. Integrating over the centre
                does what REML's adjustment imitates, so those two rows share one fit.

The table has a row for each design, treatment and method. Of its ``sets`` data sets,
``failures`` gave no intervals, and the reasons are printed. ``coverage``, its standard
error over data sets and the mean ``width``, in typical standard errors, describe the
rest. With a share f of failures, coverage over all the sets is at least (1 - f) times
the figure given.
"""

import argparse
import base64
import itertools
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from nbclient import NotebookClient
from scipy import special

import hierbayes as hb

UNITS, SPREADS = (5, 10, 20, 50), (0.25, 0.5, 1.0, 2.0)
TREATMENTS, METHODS = ("ML", "REML", "default"), ("plug-in", "two-term", "quadrature")
BOUNDS = (0.01, 10.0)  # on the spread, under the prior that is flat in its logarithm
TRIALS, CHANCE, EVENTS = 20, 0.3, 5  # what a typical unit has, or expects
CHAPTER = Path(__file__).parents[1] / "book" / "in_practice" / "coverage.ipynb"
FIGURE = "coverage-grid"
# How a fit can refuse or go wrong. Anything else is a bug, and stops the run.
FAILURES = (ValueError, ArithmeticError, hb.ConvergenceError)

Common = Mapping[str, float]
Ends = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Study:
    """One simulated data set, and what the treatments need to know of its family."""

    theta: np.ndarray
    model: Callable[[], hb.TwoStageModel]  # not yet built, as it may refuse the data
    typical_se: float  # on the scale of theta
    spread: Callable[[Common], float]
    variances: Callable[[Common], np.ndarray]  # of the raw estimates, up to a factor

    def reml_adjustment(self, common: Common) -> float:
        information = np.sum(1 / self.variances(common))
        return -np.log(information) / 2

    def bounded_flat_prior(self, common: Common) -> float:
        """Level between the bounds. Sharp edges would make quadrature far slower."""
        spread = self.spread(common)
        return -((BOUNDS[0] / spread) ** 2) - (spread / BOUNDS[1]) ** 2


def normal(rng: np.random.Generator, se: np.ndarray, spread: float) -> Study:
    theta = rng.normal(0, spread, len(se))
    y = rng.normal(theta, se)
    return Study(
        theta,
        model=lambda: hb.NormalNormal(y, se),
        typical_se=1.0,
        spread=lambda common: np.sqrt(common["tau2"]),
        variances=lambda common: se**2 + common["tau2"],
    )


def beta_binomial(rng: np.random.Generator, se: np.ndarray, spread: float) -> Study:
    n, precision = np.round(TRIALS / se**2).astype(int), TRIALS / spread**2
    theta = rng.beta(CHANCE * precision, (1 - CHANCE) * precision, len(se))
    y = rng.binomial(n, theta)
    return Study(
        theta,
        model=lambda: hb.BetaBinomial(y, n),
        typical_se=np.sqrt(CHANCE * (1 - CHANCE) / TRIALS),
        spread=lambda common: np.sqrt(TRIALS / common["precision"]),
        variances=lambda common: (1 + (n - 1) / (common["precision"] + 1)) / n,
    )


def logit_normal(rng: np.random.Generator, se: np.ndarray, spread: float) -> Study:
    n = np.round(TRIALS / se**2).astype(int)
    logit_se = 1 / np.sqrt(TRIALS * CHANCE * (1 - CHANCE))
    theta = special.expit(rng.normal(special.logit(CHANCE), spread * logit_se, len(se)))
    y = rng.binomial(n, theta)
    pooled = y.sum() / n.sum()
    return Study(
        theta,
        model=lambda: hb.LogitNormal(y, n),
        typical_se=np.sqrt(CHANCE * (1 - CHANCE) / TRIALS),
        spread=lambda common: np.sqrt(common["tau2"]) / logit_se,
        variances=lambda common: 1 / n + pooled * (1 - pooled) * common["tau2"],
    )


def gamma_poisson(rng: np.random.Generator, se: np.ndarray, spread: float) -> Study:
    exposure, shape = EVENTS / se**2, EVENTS / spread**2
    theta = rng.gamma(shape, 1 / shape, len(se))
    y = rng.poisson(theta * exposure)
    pooled = y.sum() / exposure.sum()
    return Study(
        theta,
        model=lambda: hb.GammaPoisson(y, exposure),
        typical_se=1 / np.sqrt(EVENTS),
        spread=lambda common: np.sqrt(EVENTS / common["shape"]),
        variances=lambda common: 1 / exposure + pooled / common["shape"],
    )


FAMILIES = {f.__name__: f for f in (normal, beta_binomial, logit_normal, gamma_poisson)}


def at_mode(study: Study, prior: Callable | str) -> list[Ends]:
    """The plug-in intervals and the two-term intervals."""
    model = study.model()
    units = hb.empirical_bayes(model, prior).units
    plug_in = model.family.matching(units.estimate.to_numpy(), units.v1.to_numpy())
    return [(plug_in.ppf(0.025), plug_in.ppf(0.975)), (units.lower, units.upper)]


def integrated(study: Study, prior: Callable | str) -> list[Ends]:
    units = hb.quadrature(study.model(), prior).units
    return [(units.lower, units.upper)]


def analyse(study: Study) -> dict[tuple[str, str], tuple[float, float] | str]:
    """For each treatment and method, the share covered and mean width, or why not."""
    fits = [
        (["ML"], METHODS[:2], at_mode, "flat"),
        (["REML"], METHODS[:2], at_mode, study.reml_adjustment),
        (["default"], METHODS[:2], at_mode, "default"),
        (["ML", "REML"], METHODS[2:], integrated, study.bounded_flat_prior),
        (["default"], METHODS[2:], integrated, "default"),
    ]
    outcomes = {}
    for treatments, methods, fit, prior in fits:
        try:
            scores = [score(study, *ends) for ends in fit(study, prior)]
        except FAILURES as error:
            scores = [f"{type(error).__name__}: {error}"] * len(methods)
        for method, outcome in zip(methods, scores, strict=True):
            outcomes |= {(treatment, method): outcome for treatment in treatments}
    return outcomes


def score(
    study: Study, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, float] | str:
    widths = np.asarray(upper - lower)
    if not np.isfinite(widths).all():
        return "An interval is infinite or undefined."
    covered = (lower <= study.theta) & (study.theta <= upper)
    return np.mean(covered), widths.mean() / study.typical_se


def run_design(family: str, units: int, spread: float, sets: int) -> list[dict]:
    """Nine rows of the table, all from the same data sets."""
    rng = np.random.default_rng([units, int(100 * spread)])
    se = np.linspace(0.5, 1.5, units)
    analyses = [analyse(FAMILIES[family](rng, se, spread)) for _ in range(sets)]
    rows = []
    for treatment, method in itertools.product(TREATMENTS, METHODS):
        outcomes = [analysis[treatment, method] for analysis in analyses]
        reasons = Counter(each for each in outcomes if isinstance(each, str))
        for reason, count in reasons.items():
            where = f"{family}, {units} units, spread {spread}, {treatment}, {method}"
            print(f"{where}: {count} of {sets} failed. {reason}", file=sys.stderr)
        scores = [each for each in outcomes if not isinstance(each, str)]
        scored = pd.DataFrame(scores, columns=["covered", "width"], dtype=float)
        rows.append(
            {
                "family": family,
                "units": units,
                "spread": spread,
                "treatment": treatment,
                "method": method,
                "sets": sets,
                "failures": reasons.total(),
                "coverage": scored.covered.mean(),
                "coverage_se": scored.covered.sem(),
                "width": scored.width.mean(),
            }
        )
    return rows


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby(["family", "treatment", "method"], sort=False).agg(
        lowest=("coverage", "min"),
        highest=("coverage", "max"),
        width=("width", "mean"),
        failures=("failures", "sum"),
    )


def save_figure(path: Path) -> None:
    """Run the chapter as far as its main figure, and save that for the README."""
    notebook = nbformat.read(CHAPTER, as_version=4)
    figures = [c.metadata.get("mystnb", {}).get("figure", {}) for c in notebook.cells]
    last = [figure.get("name") for figure in figures].index(FIGURE)
    del notebook.cells[last + 1 :]
    NotebookClient(notebook, kernel_name="python3").execute()
    path.write_bytes(base64.b64decode(notebook.cells[-1].outputs[-1].data["image/png"]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path, help="where to write the table, as CSV")
    task.add_argument("--figure", type=Path, help="save the chapter's figure instead")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--units", nargs="+", type=int, default=UNITS)
    parser.add_argument("--spreads", nargs="+", type=float, default=SPREADS)
    parser.add_argument(
        "--sets", type=int, default=400, help="data sets in each design"
    )
    asked = parser.parse_args()
    if min(asked.sets, *asked.units, *asked.spreads) <= 0:
        parser.error("--sets, --units and --spreads must be positive")
    if not (folder := (asked.out or asked.figure).parent).is_dir():
        parser.error(f"there is no folder {folder}")
    if asked.figure:
        save_figure(asked.figure)
        return

    warnings.simplefilter("ignore", hb.BoundaryWarning)
    rows = []
    for design in itertools.product(asked.families, asked.units, asked.spreads):
        rows += run_design(*design, asked.sets)
        # Written after every design, so that an interrupted run keeps what it has.
        pd.DataFrame(rows).to_csv(asked.out, index=False, float_format="%.5g")
    print(summarise(pd.DataFrame(rows)).round(3).to_string())


if __name__ == "__main__":
    main()
