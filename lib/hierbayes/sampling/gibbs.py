"""The Gibbs driver: streams of random numbers, threads, storage and progress."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import listing
from ..inputs.rows import generator, whole_number
from ..numerics import Array
from ..numerics.machine import memory, progress_bar
from ..results.draws import Draws
from .models.protocol import GibbsModel, layout_of, require_protocol
from .models.tape import Tape

# Chains are dealt to at most this many generators, whatever the number of threads.
_STREAMS = 32
_STRETCH = 0.05  # seconds of sweeps between looks at the progress bar and for Ctrl-C
_MOST_GROWTH = 64  # from one stretch's number of sweeps to the next's


def gibbs(
    model: GibbsModel,
    chains: int | None = None,
    draws: int | None = None,
    *,
    warmup: int | None = None,
    thin: int | None = None,
    replicates: int | None = None,
    cycles: int | None = None,
    seed: int | np.random.Generator | None = None,
    keep: str | Iterable[str] | None = None,
    start: Mapping[str, ArrayLike] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Draws:
    """Sample a model's posterior by drawing from each full conditional in turn.

    Run either a few long chains, or, as Gelfand et al. (1990) do, many short ones of
    which only the last sweep is kept. Ctrl-C stops a run promptly.

    Parameters
    ----------
    model : GibbsModel
    chains, draws, warmup, thin : int, optional
        Each of ``chains`` (4) chains discards ``warmup`` (1,000) sweeps, and then
        keeps every ``thin``-th (1) until it has ``draws`` (1,000).
    replicates, cycles : int, optional
        Instead of those four: the paper's m independent runs of t sweeps. The result
        has m chains of one draw each.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draws, for any ``threads`` and ``keep``. Give
        different seeds to runs whose draws are to be combined.
    keep : str or list of str, optional
        The parameters to store; by default all.
    start : mapping, optional
        Starting values by name, either one for all chains or one for each. The model
        scatters the others.
    threads : int, optional
        By default, one for each processor.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after 3 seconds.

    Returns
    -------
    Draws

    Raises
    ------
    ValueError
        At once, if the draws would take more than half of the memory.

    References
    ----------
    Gelfand, A. E., Hills, S. E., Racine-Poon, A. and Smith, A. F. M. (1990).
    Illustration of Bayesian inference in normal data models using Gibbs sampling.
    *Journal of the American Statistical Association* 85, 972-985.

    Geman, S. and Geman, D. (1984). Stochastic relaxation, Gibbs distributions and the
    Bayesian restoration of images. *IEEE Transactions on Pattern Analysis and Machine
    Intelligence* 6, 721-741.

    Examples
    --------
    >>> import hierbayes as hb
    >>> data = hb.load("batches")
    >>> model = hb.VarianceComponents(data.y, data.batch)
    >>> hb.gibbs(model, chains=2, draws=500, seed=1)["tau2"].shape
    (2, 500)
    >>> hb.gibbs(model, replicates=100, cycles=20, seed=1, keep="mu")["mu"].shape
    (100, 1)
    """
    if not isinstance(model, GibbsModel):
        raise ValueError(
            f"gibbs needs a GibbsModel, not a {type(model).__name__}. For a two-stage "
            "model, use hb.sample."
        )
    require_protocol(model)
    plan = _plan(chains, draws, warmup, thin, replicates, cycles)
    threads = whole_number("threads", threads, _processors())
    layout = layout_of(model)
    if isinstance(keep, str):
        keep = [keep]
    kept = list(layout if keep is None else keep)
    if not kept:
        raise ValueError(f"keep is empty. Choose from {listing(layout)}.")
    for name in [*kept, *(start or {})]:
        if name not in layout:
            known = ", ".join(layout)
            raise ValueError(f"There is no parameter {name!r}. Choose from {known}.")
    spans = {name: span for name, (span, _) in layout.items() if name in kept}
    columns = np.r_[tuple(spans.values())].astype(np.uint64)
    out = _allocate(plan, len(columns), max(span.stop for span, _ in layout.values()))

    streams = min(plan.chains, _STREAMS)
    entropy = generator(seed).integers(2**63, size=2).tolist()
    first, *generators = (
        np.random.Generator(np.random.SFC64(child))
        for child in np.random.SeedSequence(entropy).spawn(streams + 1)
    )
    states = _starting_states(model, first, plan.chains, start or {})
    shares = np.array_split(states, streams), np.array_split(out, streams)
    blocks = zip(generators, *shares, strict=True)
    _run(model, plan, list(blocks), columns, threads, progress)

    ends = np.cumsum([span.stop - span.start for span in spans.values()])
    values = {}
    for name, flat in zip(spans, np.split(out, ends[:-1], axis=-1), strict=True):
        values[name] = flat.reshape(plan.chains, plan.draws, *layout[name][1])
    if out.size and not (np.isfinite(out.min()) and np.isfinite(out.max())):
        broken = listing(name for name, x in values.items() if not np.isfinite(x).all())
        raise ValueError(
            f"The sampler gave infinite or undefined values of {broken}. The posterior "
            "may be improper, or the priors on a very different scale from the data."
        )
    return Draws(model, values)


@dataclass(frozen=True)
class _Plan:
    chains: int
    draws: int
    warmup: int
    thin: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def slots(self, begin: int, end: int) -> NDArray[np.int64]:
        """The draw that each sweep from ``begin`` to ``end`` becomes, or -1."""
        slots = np.full(end - begin, -1, dtype=np.int64)
        first = max(begin - self.warmup, 0) // self.thin
        kept = slots[self.warmup + (first + 1) * self.thin - 1 - begin :: self.thin]
        kept[:] = np.arange(first, first + len(kept))
        return slots


def _plan(
    chains: Any, draws: Any, warmup: Any, thin: Any, replicates: Any, cycles: Any
) -> _Plan:
    if replicates is None and cycles is None:
        return _Plan(
            whole_number("chains", chains, 4),
            whole_number("draws", draws, 1000),
            whole_number("warmup", warmup, 1000, least=0),
            whole_number("thin", thin, 1),
        )
    if None in (replicates, cycles) or (chains, draws, warmup, thin) != (None,) * 4:
        raise ValueError(
            "Give replicates and cycles together, and without chains, draws, warmup "
            "or thin."
        )
    runs = whole_number("replicates", replicates, 0)
    return _Plan(runs, draws=1, warmup=whole_number("cycles", cycles, 0) - 1, thin=1)


def _processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _allocate(plan: _Plan, kept: int, size: int) -> Array:
    # The states are copied twice on their way to the threads. Half the memory is left
    # for the copies that any summary makes.
    needed = 8 * plan.chains * (plan.draws * kept + 3 * size)
    if needed <= memory() / 2:
        with suppress(MemoryError):
            return np.empty((plan.chains, plan.draws, kept))
    raise ValueError(
        f"{plan.chains:,} chains of {plan.draws:,} draws of {kept:,} numbers need "
        f"{needed / 1e9:,.1f} GB, more than half of the memory here. Ask for fewer "
        "draws, raising thin if need be, or name the parameters you want in keep."
    )


def _starting_states(
    model: GibbsModel, rng: np.random.Generator, chains: int, given: Mapping[str, Any]
) -> Array:
    values = {}
    scattered = model.start(rng, chains)
    for name, (_, shape) in layout_of(model).items():
        if name not in given and name not in scattered:
            raise ValueError(f"The model's start method gives no value for {name}.")
        value = given[name] if name in given else scattered[name]
        try:
            value = np.broadcast_to(np.asarray(value, dtype=float), (chains, *shape))
        except (TypeError, ValueError):
            raise ValueError(
                f"The starting value of {name} must be numbers of shape {shape}, or "
                f"{(chains, *shape)} for one in each chain."
            ) from None
        if not np.isfinite(value).all():
            raise ValueError(f"The starting value of {name} must be finite.")
        values[name] = model.to_working(name, value) if name in given else value
    model.check_start(values)
    return np.hstack([value.reshape(chains, -1) for value in values.values()])


def _run(
    model: GibbsModel,
    plan: _Plan,
    blocks: list[tuple[np.random.Generator, Array, Array]],
    columns: NDArray[np.uint64],
    threads: int,
    progress: bool | None,
) -> None:
    """Advance each block of chains in short stretches, which leave its draws the same."""
    stop = threading.Event()
    done = [0] * len(blocks)

    def work(number: int) -> None:
        rng, states, out = blocks[number]
        states = states.copy()  # so that two threads do not write to one cache line
        begin = 0
        length = 1
        while begin < plan.sweeps and not stop.is_set():
            end = min(begin + length, plan.sweeps)
            clock = time.perf_counter()
            model.advance(rng, states, Tape(plan.slots(begin, end), columns, out))
            begin = end
            done[number] = end * len(states)
            growth = _STRETCH / max(
                time.perf_counter() - clock, _STRETCH / _MOST_GROWTH
            )
            length = max(1, int(length * growth))

    # No sweeps, but any compiling happens here and is not mistaken for a long run.
    rng, states, out = blocks[0]
    model.advance(rng, states.copy(), Tape(plan.slots(0, 0), columns, out))
    bar = progress_bar("Gibbs sweeps", plan.chains * plan.sweeps, progress)
    with bar, ThreadPoolExecutor(min(threads, len(blocks))) as pool:
        try:
            pending = {pool.submit(work, number) for number in range(len(blocks))}
            while pending:
                finished, pending = wait(pending, 2 * _STRETCH, FIRST_EXCEPTION)
                bar.update(sum(done) - bar.n)
                for task in finished:
                    task.result()
        finally:
            stop.set()
