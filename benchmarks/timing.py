"""The clock that the benchmarks share, how they compare two programs, and their tables."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Turn = Callable[[], tuple[float, float]]  # gives its CPU seconds and its answer
# R stays running, and takes a turn for each line that it reads.
R_SCRIPT = """
suppressMessages(library({package})); d <- read.csv("{path}")
run <- function() {{ {code} }}
answer <- run(); turns <- file("stdin", "r")
while (length(readLines(turns, 1))) {{
  cat(sum(system.time(for (i in 1:{runs}) run())[1:2]) / {runs}, answer, "\\n")
  flush(stdout())
}}
"""


def timed(work: Callable[[], Any], runs: int) -> tuple[float, Any]:
    """The median CPU seconds of ``runs`` calls after a first one, and the result."""
    result, times = work(), []
    for _ in range(runs):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return float(np.median(times)), result


def seconds(work: Callable[[], Any]) -> float:
    """The median CPU seconds of up to five calls, or as many as start within 0.3 s."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.3:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def rounded(x: float, digits: int = 3) -> str:
    """To so many significant digits, with commas in the thousands. NaN is left blank."""
    if np.isnan(x):
        return ""
    return f"{float(f'{x:.{digits}g}'):,.12f}".rstrip("0").rstrip(".")


def spread(values: Any, digits: int = 3) -> str:
    """A median with its range. For ratios, give one from each pair of turns."""
    low, middle, high = (rounded(x, digits) for x in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table in Markdown, as the appendix on performance has it."""
    cells = table.fillna("").map(
        lambda x: rounded(x) if isinstance(x, float) else str(x)
    )
    rules = ["--:" if cells[name].iloc[0][:1].isdigit() else "---" for name in cells]
    if not cells.iloc[0, 0].isdigit():  # The first column names the rows.
        rules[0] = "---"
    print(f"{title}\n")
    for row in [cells.columns, rules, *cells.to_numpy()]:
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def in_r(package: str) -> bool:
    """Whether R is installed, with this package."""
    probe = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") is not None
    return found and subprocess.run(probe, capture_output=True).returncode == 0


@contextmanager
def r_turns(
    package: str, code: str, data: pd.DataFrame, runs: int = 1
) -> Iterator[Turn | None]:
    if not in_r(package):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "data.csv"), Path(folder, "turns.R")
        data.to_csv(path, index=False)
        script.write_text(
            R_SCRIPT.format(package=package, path=path.as_posix(), code=code, runs=runs)
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(["Rscript", script], text=True, **pipes) as r:

            def turn() -> tuple[float, float]:
                print(file=r.stdin, flush=True)
                seconds, answer = map(float, r.stdout.readline().split())
                return seconds, answer

            yield turn
