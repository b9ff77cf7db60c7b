"""The clock that the benchmarks share."""

import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any], runs: int) -> tuple[float, Any]:
    """The least CPU seconds of ``runs`` calls after a first one, and the result.

    Other work on a machine only ever adds time, so the least is the steadiest measure.
    """
    result, times = work(), []
    for _ in range(runs):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result
