"""What a column means: numbers, categories or dates, whichever library it came from."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from .dates import as_dates

# One number among signs, as in $1,200, 12%, <5, or an accountant's (1.5) and 1.5-.
_AMOUNT = r"\W*\d[\d.,' ]*\W*"
_DAY = pd.Timedelta(days=1)


def from_any_library(values: Any) -> Any:
    """A polars or Arrow column or table as its pandas twin, and anything else as it is."""
    if type(values).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return values
    import narwhals as nw

    def twin(column: Any) -> pd.Series:
        series = pd.Series(column.to_list(), name=column.name or None)
        if column.dtype == nw.Enum:
            return series.astype(pd.CategoricalDtype(column.cat.get_categories()))
        return series.astype("category") if column.dtype == nw.Categorical else series

    wrapped = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({name: twin(wrapped[name]) for name in wrapped.columns})
    return twin(wrapped) if isinstance(wrapped, nw.Series) else values.to_pylist()


def as_table(values: Any, name: str) -> pd.DataFrame:
    """One column or several, under their own names or else x, or x1, x2, ...."""
    values = from_any_library(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        values = values.to_frame("x" if values.name is None else values.name)
    try:
        if isinstance(values, dict):
            values = pd.DataFrame(values)
        elif not isinstance(values, pd.DataFrame):
            array = values if isinstance(values, np.ndarray) else np.array(values, "O")
            values = pd.DataFrame(array)
            width = values.shape[1]
            numbered = [f"x{j + 1}" for j in range(width)]
            values.columns = ["x"] if width == 1 else numbered
    except (ValueError, TypeError):
        raise ValueError(
            f"{name} must be a column or a table of values, one row for each row of "
            "the data, such as data[['age', 'sex']]."
        ) from None
    table = values.set_axis([str(column) for column in values.columns], axis=1)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise ValueError(f"More than one column of {name} is named {twice}.")
    return table


def as_labels(values: Any, name: str) -> pd.Index:
    """A column of labels. Several columns give their combinations."""
    values = from_any_library(values)
    if isinstance(values, str | dict | set) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a column with one label for each row.")
    if isinstance(values, pd.DataFrame) or getattr(values, "ndim", 1) > 1:
        table = pd.DataFrame(values)
        if table.shape[1] == 1:
            return pd.Index(table.iloc[:, 0], tupleize_cols=False)
        rows = pd.Series(list(table.itertuples(index=False, name=None)), dtype=object)
        values = rows.mask(table.isna().any(axis=1).to_numpy())
        values.name = ", ".join(map(str, table.columns))
    return pd.Index(values, tupleize_cols=False).copy()


def lookalikes(levels: pd.Index, name: str) -> list[str]:
    """A note if some ``levels`` differ only in their capitals or spaces."""
    spellings: dict[str, list[str]] = {}
    for level in levels.tolist():
        if isinstance(level, str):
            spellings.setdefault("".join(level.casefold().split()), []).append(level)
    alike = [level for same in spellings.values() if len(same) > 1 for level in same]
    if not alike:
        return []
    return [
        f"In {name}, {listing(alike)} differ only in capitals or spaces, and are kept "
        "apart. If they mean the same, spell them alike."
    ]


class Meaning:
    """How one column enters a model: learned from the data, and reused for new rows.

    Numbers of every type become floats, so that no arithmetic on them overflows. Text
    and categories have ``levels``. Dates count days from their ``origin``, the first.
    """

    def __init__(self, column: pd.Series, noun: str) -> None:
        self.name = column.name
        self._noun = noun
        self.levels: pd.Index | None = None
        self.origin: pd.Timestamp | None = None
        self.notes: list[str] = []
        if isinstance(column.dtype, pd.CategoricalDtype):
            self.levels = column.cat.remove_unused_categories().cat.categories
            self.notes += lookalikes(self.levels, self.name)
            return
        plain = self._plain(column)
        if plain.dtype.kind == "M":
            self.origin = plain.min()
            day = str(self.origin).removesuffix(" 00:00:00")
            self.notes.append(f"{self.name} is counted in days from {day}.")
        elif plain.dtype.kind == "O":
            self.levels = pd.Index(sorted(plain.unique(), key=_sorting))
            self.notes += lookalikes(self.levels, self.name)
            if isinstance(column.dtype, pd.ArrowDtype) and "dict" in str(column.dtype):
                return  # Arrow's own categories
            self._check_text(plain)

    def _check_text(self, text: pd.Series) -> None:
        """Keep one typo, or a wrong type, from turning numbers into categories."""
        numeric = pd.to_numeric(text, errors="coerce").notna()
        if numeric.mean() > 0.5 and not numeric.all():
            advice = "If it holds categories, give it pandas' category type."
            self._refuse(text[~numeric], "is not a number", advice)
        cells = text.astype(str)
        amounts = numeric | cells.str.fullmatch(_AMOUNT)
        # Among other figures, as in "5-9", "65+" is a category like the rest.
        if amounts.mean() > 0.5 and not cells[~amounts].str.contains(r"\d").any():
            self.notes.append(
                f"{self.name} holds numbers written as text, which are taken as "
                "categories. For a slope, convert it to plain numbers."
            )

    def _refuse(self, cells: pd.Series, problem: str, advice: str) -> None:
        if len(cells):
            raise ValueError(
                f"{self.name} {problem} for {self._noun} {listing(cells.index)}. "
                f"Found {listing(cells.unique())}. {advice}"
            )

    def _plain(self, column: pd.Series) -> pd.Series:
        """The column as floats, dates, or objects that can only be categories."""
        if column.dtype.kind in "biuf":
            return column.astype(float)
        cells = column.astype(object)
        kind = pd.api.types.infer_dtype(cells)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
            return cells.astype(float)
        if kind in ("date", "datetime", "datetime64"):
            return pd.to_datetime(cells)
        if kind == "period":
            return pd.to_datetime(cells.map(pd.Period.to_timestamp))
        if kind.startswith("timedelta"):
            return pd.to_timedelta(cells) / _DAY
        if kind == "complex" or not cells.map(pd.api.types.is_hashable).all():
            raise ValueError(f"{self.name} must hold real numbers, text or dates.")
        dates = as_dates(cells) if kind == "string" else None
        return cells if dates is None else dates

    def __call__(self, column: pd.Series) -> pd.Series:
        """Floats, or categories with the levels that were learned."""
        if self.levels is not None:
            codes = self.levels.get_indexer(column.astype(object))
            advice = f"The data had {listing(self.levels)}."
            self._refuse(column[codes < 0], "has an unknown level", advice)
            coded = pd.Categorical.from_codes(codes, self.levels)
            return pd.Series(coded, column.index)
        plain = self._plain(column)
        if plain.dtype.kind != ("f" if self.origin is None else "M"):
            wanted = "a number" if self.origin is None else "a date"
            self._refuse(column, f"is not {wanted}", "It was one in the data.")
        if self.origin is None:
            self._refuse(column[np.isinf(plain)], "is infinite", "Correct it.")
            return plain
        local = plain.dt.tz_localize(self.origin.tz) if plain.dt.tz is None else plain
        return (local - self.origin) / _DAY


def _sorting(level: Any) -> tuple[str, Any]:
    """A key that puts levels in order, even if they are of several types."""
    return type(level).__name__, level
