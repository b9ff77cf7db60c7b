"""Turning what a user hands over into checked arrays, with errors that name the row."""

import operator
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..errors import listing
from ..numerics import Array
from . import totals, units
from .columns import as_labels, as_table, from_any_library, lookalikes

Missing = Literal["raise", "drop"]
_NO_COLUMNS = pd.DataFrame()


class Rows:
    """Columns of equal length, checked and copied, with a name for each row.

    Arrays are matched by position, and pandas inputs must have one index. Rows are
    named by ``labels``, or else by that index, or else 0, 1, 2, ....

    Parameters
    ----------
    columns : dict
        Each numeric input by its argument's name. Those in ``tables`` may have several
        columns; a single number is repeated if its name is in ``repeatable``.
    labels : array_like, optional
    missing : {"raise", "drop"}
        What to do with a row that has a missing value, unless it is missing in a
        column named in ``may_be_missing``.
    noun : str
        What messages call a row.
    covariates : array_like, optional
        A column or table of any types.
    groups : dict, optional
        One column of labels, by its argument's name.

    Attributes
    ----------
    labels : pandas.Index
        Names of the rows that were kept.
    table : pandas.DataFrame
        Their covariates.
    codes, groups : ndarray, pandas.Index
        Their groups as 0, 1, 2, ..., and the groups' labels as first seen.
    notes : list of str
        Sentences on the rows that were dropped, and on any that seem not to be units.
        For the latter a model calls `check_counts`, `check_estimates` or
        `check_measurements`, whichever describes its data.
    """

    def __init__(
        self,
        columns: dict[str, Any],
        labels: ArrayLike | None = None,
        missing: Missing = "raise",
        *,
        noun: str = "unit",
        tables: Iterable[str] = (),
        repeatable: Iterable[str] = (),
        may_be_missing: Iterable[str] = (),
        covariates: Any = None,
        groups: dict[str, Any] | None = None,
    ) -> None:
        if missing not in ("raise", "drop"):
            raise ValueError(f"missing must be 'raise' or 'drop', not {missing!r}.")
        self.noun = noun
        groups = groups or {}
        arrays = {
            name: _array(name, x, name in tables, name in repeatable)
            for name, x in columns.items()
        }
        grouping = {name: as_labels(x, name) for name, x in groups.items()}
        table = None if covariates is None else as_table(covariates, "covariates")
        size = _common_length(
            [*arrays.items(), *grouping.items(), ("covariates", table)]
        )
        given = [*columns.items(), *groups.items(), ("covariates", covariates)]
        if isinstance(covariates, dict):
            given += covariates.items()
        self.labels = _row_names(given, labels, size)
        self._columns = {
            name: self._numbers(name, x if x.ndim else np.full(size, x))
            for name, x in arrays.items()
        }
        self.table = _NO_COLUMNS if table is None else table.set_axis(self.labels)

        absent = [(name, x.isna().to_numpy()) for name, x in self.table.items()]
        absent += [(name, x.to_flat_index().isna()) for name, x in grouping.items()]
        for name, x in self._columns.items():
            self.require(~np.isinf(x), f"{name} is infinite")
            if name not in may_be_missing:
                absent.append((name, np.isnan(x).reshape(size, -1).any(axis=1)))
        self.notes: list[str] = []
        # A total includes the rows that are dropped, so it is sought among them all.
        self._given = self._columns
        self._given_labels = self.labels
        # Row numbers that repeat, as after pandas.concat, say nothing about the units.
        numbered = self.labels.dtype.kind == "i" and self.labels.name is None
        self._labelled = labels is not None or not numbered
        kept = self._drop(absent, missing)
        for name, column in grouping.items():
            self.codes, found = column[kept].factorize()
            self.groups = found.set_names(column.names)
            self.notes += lookalikes(self.groups, name)

    def _drop(
        self, absent: list[tuple[str, Any]], missing: Missing
    ) -> NDArray[np.bool_]:
        """Refuse or leave out the rows with missing values, and say which are kept."""
        kept = np.ones(len(self.labels), dtype=bool)
        for name, gone in absent:
            if missing == "raise":
                advice = 'Pass missing="drop" to leave such rows out.'
                if self.noun.startswith("new"):
                    advice = "A prediction needs every value."
                self.require(~gone, f"{name} is missing", advice)
            kept &= ~gone
        if not kept.any():
            causes = [name for name, gone in absent if gone.all()]
            causes = causes or [name for name, gone in absent if gone.any()]
            raise ValueError(
                f"Every {self.noun} has a missing value in {listing(causes)}, so no "
                "data are left. Fill that in, or leave it out of the model."
            )
        if not kept.all():
            dropped = listing(self.labels[~kept])
            self.notes.append(f"Left out for missing values: {self.noun} {dropped}.")
            self.labels = self.labels[kept]
            self.table = self.table[kept] if self.table.shape[1] else self.table
            self._columns = {name: x[kept] for name, x in self._columns.items()}
        return kept

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def require(self, holds: Any, problem: str, advice: str = "") -> None:
        """Raise ``"<problem> for unit ..."`` unless ``holds`` in every row."""
        if not holds.all():
            bad = ~holds.reshape(len(holds), -1).all(axis=1)
            where = f"{self.noun} {listing(self.labels[bad])}"
            raise ValueError(f"{problem} for {where}. {advice}".strip())

    def counts(self, name: str) -> Array:
        """The column ``name``, which must hold whole numbers from 0 up."""
        x = self[name]
        self.require(x >= 0, f"{name} is negative")
        self.require(x == np.round(x), f"{name} is not a whole number")
        return x

    def check_counts(self, *names: str, trials: Array | None = None) -> None:
        """Note rows that seem not to be units, where a total would add up ``names``.

        ``trials`` is the number of individuals in each row, if that has a meaning.
        """
        columns = np.vstack([self._given[name].T for name in names])
        self._check_units(totals.among_counts(np.nan_to_num(columns)), trials)

    def check_estimates(self, y: str, *, se: str = "", n: str = "") -> None:
        """Likewise, for estimates with standard errors ``se`` or sample sizes ``n``."""
        power = -2 if se else 1
        matches = totals.among_estimates(self._given[y], self._given[se or n], power)
        self._check_units(matches, None)

    def _check_units(self, matches: list[totals.Match], trials: Array | None) -> None:
        self.notes += units.summary_row(matches, self._given_labels, self.noun)
        self.notes += units.individuals(self.labels if self._labelled else None, trials)

    def check_measurements(self, y: Array) -> None:
        """Note a binary ``y``, or a group whose ``y`` sum up those of the others."""
        self.notes += units.binary_response(y)
        sums = np.bincount(self.codes, y).astype(float)
        matches = totals.among_counts(sums[None])
        self.notes += units.summary_row(matches, self.groups, "group")

    def _numbers(self, name: str, x: NDArray[Any]) -> Array:
        if x.dtype.kind in "biuf":
            return np.array(x, dtype=float, order="C")
        if x.dtype.kind in "cmM":
            raise ValueError(f"{name} must hold real numbers, not {x.dtype} values.")
        cells = pd.Series(x.ravel(), dtype=object)
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        bad = np.isnan(numbers) & cells.notna().to_numpy()
        found = f"Found {listing(cells[bad].unique())}."
        self.require(~bad.reshape(x.shape), f"{name} is not a number", found)
        return numbers.reshape(x.shape).copy()


def _array(name: str, values: Any, table: bool, repeatable: bool) -> NDArray[Any]:
    values = from_any_library(values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        x = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length.") from None
    if table and x.ndim == 1:
        x = x[:, None]
    if x.ndim != (2 if table else 1) and not (x.ndim == 0 and repeatable):
        kind = "a table" if table else "a single column of numbers"
        raise ValueError(f"{name} must be {kind}, but it has shape {x.shape}.")
    return x


def _common_length(inputs: list[tuple[str, Any]]) -> int:
    lengths = {name: len(x) for name, x in inputs if x is not None and x.ndim}
    size = min(lengths.values(), default=1)
    if size < max(lengths.values(), default=1):
        found = ", ".join(f"{name} has {n}" for name, n in lengths.items())
        raise ValueError(
            f"The inputs differ in length ({found}), so the row at position {size}, "
            "counting from 0, is incomplete."
        )
    if size == 0:
        raise ValueError(f"There are no data: {next(iter(lengths))} is empty.")
    return size


def _row_names(inputs: list[tuple[str, Any]], labels: Any, size: int) -> pd.Index:
    names = None if labels is None else as_labels(labels, "labels")
    if names is not None and len(names) != size:
        raise ValueError(f"There are {len(names)} labels for {size} rows of data.")
    indexes = [
        (name, x.index)
        for name, x in [*inputs, ("labels", labels)]
        if isinstance(x, pd.Series | pd.DataFrame)
    ]
    source, first = indexes[0] if indexes else ("", pd.RangeIndex(size))
    for name, index in indexes:
        if not index.equals(first):
            same = set(index) == set(first)
            raise ValueError(
                f"{name} and {source} have "
                f"{'the same index in different orders' if same else 'different indexes'}"
                ", so their rows may not belong together. Take both from one table. If "
                "the rows are in step as they stand, add .to_numpy()."
            )
    return first.copy() if names is None else names


def position(labels: Any, label: Hashable) -> int:
    """Where ``label`` comes among ``labels``."""
    names = list(labels)
    if names.count(label) != 1:
        problem = "is repeated in" if label in names else "is not among"
        raise ValueError(f"{listing([label])} {problem} the labels {listing(names)}.")
    return names.index(label)


def numbers(values: ArrayLike, name: str, *, infinite: bool = False) -> Array:
    """A copy of ``values`` as floats, none missing, and finite unless allowed."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers.") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        problem = "missing" if infinite else "missing or infinite"
        where = listing(np.flatnonzero(bad).tolist())
        raise ValueError(f"{name} is {problem} at position {where}.")
    return array


def whole_number(name: str, value: Any, default: int, least: int = 1) -> int:
    """A count that a user gave as ``value``, or ``default`` in place of None."""
    with suppress(TypeError):
        number = default if value is None else operator.index(value)
        if number >= least:
            return number
    raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")


def generator(seed: Any) -> np.random.Generator:
    """The generator that a user's ``seed`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be an integer of at least 0, or a NumPy Generator, not {seed!r}."
        ) from None
