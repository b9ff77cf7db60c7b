"""A pytest plugin, loaded by ``conftest.py``, that fits nbval to the book.

Its kernels import this checkout's library. A number on a rounding boundary may fall
either way. A cell that hangs or kills its kernel fails soon, and ends its notebook.
"""

import time
from collections.abc import Generator
from queue import Empty
from typing import Any

import pytest
from nbval.kernel import RunningKernel
from nbval.plugin import IPyNbCell, IPyNbFile

from . import boundaries
from .chapters import ROOT
from .kernels import CELL_TIMEOUT

_compare_exactly = IPyNbCell.compare_outputs
_await_reply = RunningKernel.await_reply


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--disturb",
        type=int,
        default=0,
        metavar="STEPS",
        help="multiply the floats that notebooks load by 1 + STEPS * epsilon",
    )


def pytest_configure(config: pytest.Config) -> None:
    IPyNbCell.compare_outputs = _compare
    RunningKernel.await_reply = _await_reply_or_death
    if not any("--nbval-cell-timeout" in str(x) for x in config.invocation_params.args):
        config.option.nbval_cell_timeout = CELL_TIMEOUT


def pytest_collectstart(collector: pytest.Collector) -> None:
    """Have nbval compare all text, and pass over what `make refresh` strips."""
    if isinstance(collector, IPyNbFile):
        collector.skip_compare += ("text/html", "text/latex", "image/png")


def _prepare(kernel: RunningKernel, steps: int) -> None:
    lines = [
        "import sys",
        f"sys.path[:0] = {[str(ROOT / 'lib'), str(ROOT)]!r}",
        "from tools import boundaries, disturbance",
        "boundaries.watch(get_ipython())",
    ]
    if steps:
        lines.append(f"disturbance.disturb({steps})")
    code = "\n".join(lines)
    # In a namespace of its own, so that it defines no name for the notebook.
    reply = kernel.kc.execute(
        f"exec({code!r}, {{}})", silent=True, reply=True, timeout=CELL_TIMEOUT
    )["content"]
    if reply["status"] != "ok":
        raise RuntimeError(f"The kernel could not be prepared: {reply['evalue']}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    if isinstance(item, IPyNbCell):
        notebook = item.parent
        if notebook.timed_out or hasattr(notebook.kernel, "died"):
            pytest.skip("an earlier cell hung, or its kernel died")
        if not hasattr(notebook.kernel, "prepared"):
            _prepare(notebook.kernel, item.config.option.disturb)
            notebook.kernel.prepared = True
    return (yield)


def _await_reply_or_death(kernel: RunningKernel, message: str, timeout: float) -> None:
    """nbval's own wait, but with a look each second at whether the kernel is alive."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        try:
            return _await_reply(kernel, message, timeout=1)
        except Empty:
            if not kernel.is_alive():
                kernel.died = True
                kernel.stop()
                raise RuntimeError("The kernel died.") from None
    raise Empty


def _compare(cell: IPyNbCell, fresh: list[Any], stored: list[Any]) -> bool:
    """nbval's comparison, after numbers on a boundary are put as they were stored."""
    if fresh and boundaries.REPORT in fresh[-1].get("data", {}):
        pairs = fresh.pop().data[boundaries.REPORT]["pairs"]
        for new, old in zip(fresh, stored, strict=False):
            key = "text/plain" if "data" in new else "text"
            new_texts, old_texts = new.get("data", new), old.get("data", old)
            if boundaries.excused(
                old_texts.get(key, ""), new_texts.get(key, ""), pairs
            ):
                new_texts[key] = old_texts[key]
    return _compare_exactly(cell, fresh, stored)
