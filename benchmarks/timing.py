"""The clock that the benchmarks share."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any], runs: int) -> tuple[float, Any]:
    """The median CPU seconds of ``runs`` calls after a first one, and the result."""
    result, times = work(), []
    for _ in range(runs):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return statistics.median(times), result
