"""The output of a sampler, and what can be read from it."""

from __future__ import annotations

import copy
import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ..errors import MixingWarning, joined, listing
from ..inputs.rows import generator, position
from ..numerics import Array
from . import NOT_MATHS
from .comparisons import UnitComparisons
from .diagnostics import as_text, problems, summarise
from .export import inference_data
from .rao_blackwell import RaoBlackwell

Names = str | Iterable[str] | None
Number = tuple[str, str, tuple[int, ...]]  # a number's title, parameter and index

_PRINTED, _PLOTTED = 20, 12  # numbers shown unless others are named


class _Pooled(dict[str, Array]):
    """Working values with the chains run together, made when first asked for."""

    def __init__(self, stored: Mapping[str, Array]) -> None:
        self._stored = stored

    def __missing__(self, name: str) -> Array:
        if name not in self._stored:
            raise ValueError(f"This needs the draws of {name}. Add it to keep.")
        chains, draws, *shape = self._stored[name].shape
        return self.setdefault(name, self._stored[name].reshape(chains * draws, *shape))


class Draws(UnitComparisons, Mapping[str, Array]):
    """Posterior draws, as `gibbs` and `sample` return them.

    ``draws[name]`` is a read-only array shaped (chain, draw, ...), with the further
    axes labelled by ``draws.axes[name]``. Methods that need one number take the
    parameter's name and then a label for each axis, as in ``("theta", 26, "day")``.

    Attributes
    ----------
    model : GibbsModel or TwoStageModel
    notes : list of str
    axes : dict
    priors : dict
        In words, the prior that each hyperparameter had, if the model says. Like
        ``notes`` and ``axes`` it is your own copy, which the draws never read again.
    shape : tuple of int
        The numbers of chains and of draws in each.

    Examples
    --------
    >>> import hierbayes as hb
    >>> data = hb.load("batches")
    >>> draws = hb.gibbs(hb.VarianceComponents(data.y, data.batch), seed=1)
    >>> draws = draws.derive(ratio=draws["tau2"] / draws["sigma2"])
    >>> list(draws.summary(["mu", "ratio"]))
    ['mean', 'sd', '2.5%', '50%', '97.5%', 'mcse', 'ess_bulk', 'ess_tail', 'r_hat']
    >>> print(f"{draws.marginal('theta', 3).mean():.0f}")
    6
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self, model: Any, working: Mapping[str, Array], source: Any = None
    ) -> None:
        self.model = model
        self.shape = next(iter(working.values())).shape[:2]
        self._working = dict(working)
        self._source = model if source is None else source  # which acts as a GibbsModel
        self._from_sample = self._source is not model
        self._units = source.units if self._from_sample else "theta"
        self._notes = tuple(self._source.notes)
        self._labels = {name: self._source.axes[name] for name in working}
        self._values: dict[str, Array] = {}
        self.notes = list(self._notes)

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        return {name: [*map(copy.copy, axes)] for name, axes in self._labels.items()}

    @cached_property
    def priors(self) -> dict[str, str]:
        return dict(self._source.describe_priors())

    def __getitem__(self, name: str) -> Array:
        if name not in self._labels:
            raise KeyError(f"There are no draws of {name!r}, only of {listing(self)}.")
        if name not in self._values:
            self._values[name] = self._source.from_working(name, self._working[name])
            self._values[name].flags.writeable = False
        return self._values[name].view()

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def derive(self, **functions: ArrayLike | Callable[[Draws], ArrayLike]) -> Draws:
        """A copy with functions of the parameters added, under the names given.

        Each is an array shaped (chain, draw, ...), or a function of the draws that
        returns one. It may replace one that `sample` derived, such as ``tau``.
        """
        new = Draws(self.model, self._working, self._source)
        new._labels = dict(self._labels)
        new._values = dict(self._values)
        for name, given in functions.items():
            if self._from_sample and name in self._source.derived:
                new._working.pop(name, None)
            elif name in new._labels or name in self._source.axes:
                raise ValueError(f"The name {name!r} is taken.")
            x = np.array(given(new) if callable(given) else given, dtype=float)
            if x.shape[:2] != self.shape:
                raise ValueError(
                    f"{name} has shape {x.shape}, but it must start with the chains "
                    f"and draws, {self.shape}."
                )
            if not np.isfinite(x).all():
                raise ValueError(f"{name} is infinite or undefined at some draws.")
            x.flags.writeable = False
            new._labels[name] = [range(n) for n in x.shape[2:]]
            new._values[name] = x
        return new

    def marginal(self, name: str, *labels: Hashable) -> RaoBlackwell:
        """One number's posterior, as the average of its full conditionals.

        See `RaoBlackwell` for the method and its source.
        """
        mixture = self._marginal(name, self._index(name, labels))
        if mixture is None:
            raise ValueError(
                f"The model gives no full conditional for {name}. Use density(..., "
                "kernel=True), or the draws themselves."
            )
        return mixture

    def predictive(self, *args: Any, **kwargs: Any) -> RaoBlackwell:
        """A new observation's distribution. The model's ``predictive`` says where."""
        values = _Pooled(self._working)
        return RaoBlackwell(self._source.predictive(values, *args, **kwargs))

    def density(
        self, name: str, *labels: Hashable, grid: ArrayLike, kernel: bool = False
    ) -> Array:
        """One number's posterior density on a grid.

        It is Rao-Blackwellised unless ``kernel`` is true, when it smooths the draws
        with a normal kernel of Silverman's width and needs no full conditional.

        References
        ----------
        Silverman, B. W. (1986). *Density Estimation for Statistics and Data Analysis*.
        London: Chapman and Hall.
        """
        if not kernel:
            return self.marginal(name, *labels).pdf(grid)
        x = self._number(name, self._index(name, labels)).ravel()
        spread = min(x.std(), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.34) or x.std()
        if spread == 0:
            raise ValueError(f"The draws of {name} are all equal: it has no density.")
        width = 0.9 * spread * len(x) ** -0.2
        return RaoBlackwell(scipy.stats.norm(x, width)).pdf(grid)

    def summary(self, names: Names = None, level: float = 0.95) -> pd.DataFrame:
        """A row for each number: moments, quantiles and how far to trust them.

        ``mcse`` is the Monte Carlo standard error of the mean. ``ess_bulk`` and
        ``ess_tail`` are effective sample sizes for the centre and for the 5% and 95%
        points, and ``r_hat`` compares the half-chains by rank; arviz-stats computes
        all four. Replicates are independent, and have no R-hat. With very few units a
        variance may have no posterior mean, so prefer its median.

        Warns
        -----
        MixingWarning
            If an R-hat is above 1.01 or an effective sample size below 400.
        """
        table, amiss = self._table(list(self._entries(names)), level)
        if amiss:
            warnings.warn(" ".join(amiss), MixingWarning, stacklevel=2)
        return table

    def replicate(
        self, seed: int | np.random.Generator | None = 1, *, new_units: bool = False
    ) -> Array:
        """A data set simulated from each of `sample`'s draws, for a predictive check.

        It is shaped (chain, draw, ...), and then as the model's data are: by unit, or
        for a `MixedModel` by row. With ``new_units``, the units' parameters are first
        drawn afresh from the population, which puts the population to the test too.
        """
        if not self._from_sample:
            raise ValueError(
                "replicate needs draws from hb.sample. Here, use predictive."
            )
        theta = _Pooled(self._working)[self._units]
        data = self._source.replicate(generator(seed), theta, new_units)
        return np.reshape(data, (*self.shape, *np.shape(data)[1:]))

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with your labels. It needs ArviZ installed.

        A name that ArviZ keeps for itself (``chain``, ``draw`` or ``sample``) gains an
        underscore, and a slash in a name becomes one. A repeated label gains a count.
        Independent replicates become the draws of one chain.
        """
        return inference_data(self, self._labels)

    def plot_trace(self, names: Names = None) -> Any:
        """Plot each chain's path, for the named parameters or the first dozen numbers.

        Returns the Matplotlib figure.
        """
        from ..plots.chains import traces

        entries = self._to_plot(names)
        return traces([(title, self._number(name, at)) for title, name, at in entries])

    def plot_density(self, names: Names = None) -> Any:
        """Plot histograms of the draws, under the Rao-Blackwellised density if known.

        Takes ``names`` as `plot_trace` does, and returns the Matplotlib figure.
        """
        from ..plots.chains import histograms

        complete = self._working.keys() == self._source.axes.keys()
        panels = []
        for title, name, at in self._to_plot(names):
            mixture = self._marginal(name, at) if complete else None
            density = mixture.pdf if mixture else None
            panels.append((title, self._number(name, at), density))
        return histograms(panels)

    def __repr__(self) -> str:
        heading, table, notes = self._display()
        footer = [textwrap.fill(note, 80) for note in notes]
        return "\n".join([heading, table.to_string(), *footer])

    def _repr_html_(self) -> str:
        heading, table, notes = self._display()
        footer = "".join(f"<p>{escape(note)}</p>" for note in notes)
        return (
            f'<div class="{NOT_MATHS}"><p>{escape(heading)}</p>'
            f"{table.to_html(border=0)}{footer}</div>"
        )

    def _number(self, name: str, index: tuple[Any, ...]) -> Array:
        return self[name][:, :, *index]

    def _marginal(self, name: str, index: tuple[int, ...]) -> RaoBlackwell | None:
        if name not in self._working:
            return None
        components = self._source.conditional(name, index, _Pooled(self._working))
        return None if components is None else RaoBlackwell(components)

    def _axes(self, name: str) -> list[Any]:
        if name not in self._labels:
            raise ValueError(
                f"There are no draws of {name!r}, only of {listing(self)}."
            )
        return self._labels[name]

    def _index(self, name: str, labels: tuple[Hashable, ...]) -> tuple[int, ...]:
        axes = self._axes(name)
        if len(labels) != len(axes):
            raise ValueError(
                f"{name} takes one label for each of its axes: {len(axes)}, not "
                f"{len(labels)}."
            )
        return tuple(map(position, axes, labels))

    def _entries(self, names: Names) -> Iterator[Number]:
        chosen = self if names is None else [names] if isinstance(names, str) else names
        for name in chosen:
            for cell in itertools.product(*map(enumerate, self._axes(name))):
                where = ", ".join(joined(label) for _, label in cell)
                index = tuple(i for i, _ in cell)
                yield f"{name}[{where}]" if cell else name, name, index

    def _to_plot(self, names: Names) -> list[Number]:
        limit = _PLOTTED if names is None else 5 * _PLOTTED + 1
        entries = list(itertools.islice(self._entries(names), limit))
        if not 0 < len(entries) <= 5 * _PLOTTED:
            raise ValueError(
                f"A figure has room for 1 to {5 * _PLOTTED} numbers. Use derive to "
                "pick some out of a long parameter."
            )
        return entries

    def _table(
        self, entries: list[Number], level: float
    ) -> tuple[pd.DataFrame, list[str]]:
        """The summary of some entries, and a sentence on each thing amiss."""
        numbers = [(title, self._number(name, at)) for title, name, at in entries]
        table = summarise(numbers, level)
        sampled = np.array([name in self._working for _, name, _ in entries], bool)
        return table, problems(table, self.shape[1], sampled)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        entries: list[Number] = []
        omitted = []
        for name, axes in self._labels.items():
            if len(entries) + math.prod(map(len, axes)) <= _PRINTED:
                entries += self._entries(name)
            else:
                omitted.append(name)
        table, notes = self._table(entries, 0.95)
        chains, draws = self.shape
        kind = type(self.model).__name__
        noun = "chain" if chains == 1 else "chains"
        heading = f"{kind}: {chains:,} {noun} of {draws:,} draws"
        if draws == 1:
            heading = f"{kind}: {chains:,} independent replicates"
            notes.append("To check for convergence, compare a run with more cycles.")
        if omitted:
            notes.append(f"Not shown: {', '.join(omitted)}. See summary().")
        return heading, as_text(table), [*notes, *self._notes]
