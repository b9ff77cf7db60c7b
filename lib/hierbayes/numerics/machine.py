"""What this machine can hold, and a progress bar for when it takes a while."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from tqdm import tqdm

_PATIENCE = 3.0  # seconds before a progress bar appears unasked


class _LogBar(tqdm):
    """For a file, where a line cannot be redrawn: a new one as the time doubles."""

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        self.mininterval = max(self.format_dict["elapsed"], _PATIENCE)
        print(self, file=self.fp, flush=True)


def progress_bar(name: str, total: int | None, show: bool | None = None) -> tqdm:
    """A bar that shows if asked to or, unless ``TQDM_DISABLE`` is set, after a wait."""
    hidden = show is False or (show is None and bool(os.environ.get("TQDM_DISABLE")))
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    on_screen = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return (tqdm if on_screen else _LogBar)(
        desc=name,
        total=total,
        unit_scale=total is None or total >= 1000,
        disable=hidden,
        delay=0 if show else _PATIENCE,
        miniters=0,  # The clock alone decides when to draw.
    )


def blocks(count: int, rows: int) -> list[slice]:
    """Slices that cut ``count`` rows into runs of ``rows``, or of one if that is 0."""
    rows = max(rows, 1)
    return [slice(first, first + rows) for first in range(0, count, rows)]


def memory() -> float:
    """Bytes of memory in this machine or container, or infinity if it does not say."""
    sizes = [np.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes)
