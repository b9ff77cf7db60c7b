"""Deciding whether a column is numbers, dates or text, and what its numbers mean."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import listing, warn
from ..dates import as_dates
from .grid import NARROW, Cell, Grid, shown
from .layout import Table

_MISSING_MARKS = {"", ".", "..", "?", "-", "--", "–", "—", "−", "\\n"}
_MISSING_WORDS = {"missing", "none", "null", "na", "n/a", "n.a.", "#n/a", "<na>", "nan"}
_MISSING = _MISSING_MARKS | _MISSING_WORDS
_CODE = re.compile(r"0\d+|-?\d{16,}")
_EXACT = 2**53  # A float holds every whole number up to this.
_GAPS = " '’\xa0\u2009\u202f"
_PLAIN = {
    mark: re.compile(rf"(?:(?:-?(?:0|[1-9]\d{{0,14}})(?:[{mark}]\d+)?)?\0)*+")
    for mark in ".,"
}


def _reader(point: str, other: str) -> Callable[[Cell], float | None]:
    """A function giving a cell's value, or None, if the decimal mark is ``point``."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other}{_GAPS}])\d{{3}}((?P=gap)\d{{3}})*"
    digits = rf"(\d+|{grouped})([{point}]\d*)?|[{point}]\d+"
    pattern = re.compile(
        rf"[-+−–]?(({digits})(e[-+−]?\d+)?(\s?%)?|inf(inity)?)", re.IGNORECASE
    )
    plain = str.maketrans(
        {point: ".", "−": "-", "–": "-"} | dict.fromkeys(other + _GAPS)
    )

    def read(cell: Cell) -> float | None:
        if not isinstance(cell, str):
            return cell
        if not pattern.fullmatch(cell := cell.translate(NARROW)):
            return None
        if cell.endswith("%"):  # 1.1 / 100 is not the float nearest to 0.011
            return float(Decimal(cell[:-1].translate(plain)).scaleb(-2))
        return float(cell.translate(plain))

    return read


_READ = {".": _reader(".", ","), ",": _reader(",", ".")}


def convert(
    table: Table,
    decimal: str | None,
    text: list[str],
    na_values: list[str],
    dayfirst: bool | None,
) -> pd.DataFrame:
    if unknown := [name for name in text if name not in table.columns]:
        raise ValueError(
            f"text names {listing(unknown)}, but the columns are {listing(table.columns)}."
        )
    columns = {
        name: _Column(name, cells, table.body, na_values)
        for name, cells in table.columns.items()
    }
    numeric = {name: c for name, c in columns.items() if name not in text and c.numeric}
    marks = {mark for column in numeric.values() for mark in column.evidence}
    converted = {}
    for name, column in columns.items():
        if name in numeric:
            converted[name] = column.numbers(decimal or column.mark(marks))
        else:
            converted[name] = column.text(name in text, dayfirst)
    return pd.DataFrame(converted)


class _Column:
    """One column's cells, with those that the user calls missing made blank."""

    def __init__(
        self, name: str, cells: list[Cell], body: Grid, na_values: list[str]
    ) -> None:
        if na_values:
            codes = {_READ["."](value) for value in na_values} - {None}
            cells = [
                "" if cell in na_values or _either(cell) in codes else cell
                for cell in cells
            ]
        self._name = name
        self._cells = cells
        self._body = body

    @cached_property
    def _plain(self) -> tuple[str, dict[str, Cell]] | None:
        """The joined cells and `evidence`, if all are bare numbers that leave no doubt.

        Large files are mostly such columns, and this spares them a look at each cell.
        """
        if self._body.delimiter is None:
            return None
        joined = "\0".join(map(str, self._cells)) + "\0"
        for mark, pattern in _PLAIN.items():
            if pattern.fullmatch(joined):
                if mark not in joined:
                    return joined, {}
                if sure := re.search(rf"[^\0]*[{mark}](?!\d{{3}}\0)[^\0]*", joined):
                    return joined, {mark: sure[0]}
        return None

    @cached_property
    def _values(self) -> dict[str, dict[Cell, float | None]]:
        """Under each decimal mark, the value of each distinct cell that is present."""
        distinct = dict.fromkeys(self._cells)
        present = [cell for cell in distinct if str(cell).lower() not in _MISSING]
        return {mark: {c: read(c) for c in present} for mark, read in _READ.items()}

    def _line(self, cell: Cell) -> int:
        return self._body.lines[self._cells.index(cell)]

    def _where(self, cell: Cell) -> str:
        return f"{shown(cell)} on {self._body.noun} {self._line(cell)}"

    @property
    def numeric(self) -> bool:
        if self._plain:
            return True
        point, comma = self._values.values()
        if not point:
            return not any(self._cells)
        codes = any(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in point)
        # Long or padded whole numbers among decimals are measurements.
        if codes and not any(map(_has_fraction, point)):
            return False
        words = {c: None for c in point if point[c] is None and comma[c] is None}
        if not words:
            if self._body.delimiter is not None:
                return True
            # In a workbook, the text cells 1.1 and 1.10 are two labels.
            is_text = all(isinstance(cell, str) for cell in point)
            readings = set(zip(point.values(), comma.values(), strict=True))
            return not (is_text and len(readings) < len(point))
        votes = [cell not in words for cell in self._cells if cell in point]
        if 2 * sum(votes) <= len(votes):
            return False
        word = next(iter(words))
        raise ValueError(
            f"Column {self._name!r} is mostly numbers, but has {self._where(word)}. "
            f"Correct it, or pass na_values=[{word!r}] if it means missing, "
            f"skip=[{self._line(word)}] if that row is not data, or "
            f"text=[{self._name!r}] to keep the column as typed."
        )

    @cached_property
    def evidence(self) -> dict[str, Cell]:
        """For each decimal mark, the first cell that makes sense only with it."""
        if self._plain:
            return self._plain[1]
        point, comma = self._values.values()
        only = {
            ".": next((cell for cell in comma if comma[cell] is None), None),
            ",": next((cell for cell in point if point[cell] is None), None),
        }
        return {mark: cell for mark, cell in only.items() if cell is not None}

    def mark(self, in_file: set[str]) -> str:
        """The column's decimal mark, given the marks seen anywhere in the file."""
        if len(self.evidence) == 2:
            raise ValueError(
                f"Column {self._name!r} mixes decimal points and commas: it has "
                f"{' and '.join(map(self._where, self.evidence.values()))}. Correct one."
            )
        marks = set(self.evidence) or in_file
        if len(marks) == 1:
            return next(iter(marks))
        if self._plain:  # whole numbers
            return "."
        point, comma = self._values.values()
        for cell in point:
            usual = self._body.delimiter == "," and "," not in str(cell)
            if point[cell] != comma[cell] and not usual:
                raise ValueError(
                    f"In column {self._name!r}, {self._where(cell)} is {point[cell]:g} "
                    f"with decimal='.' and {comma[cell]:g} with decimal=','. Pass one."
                )
        return "."

    def numbers(self, mark: str) -> np.ndarray:
        if self._plain and set(self.evidence) <= {mark}:
            parts = self._plain[0].replace(",", ".").split("\0")[:-1]
            x = np.array([float(part or "nan") for part in parts])
            return x if self.evidence or "" in parts else x.astype(np.int64)
        values = self._values[mark]
        if wrong := [cell for cell in values if values[cell] is None]:
            raise ValueError(
                f"In column {self._name!r}, {self._where(wrong[0])} is not a number with "
                f"decimal={mark!r}. Correct it, or pass text=[{self._name!r}]."
            )
        typed = [cell for cell in values if isinstance(cell, str)]
        percent = [cell for cell in typed if cell.endswith(("%", "％"))]
        if 0 < len(percent) < len(values):
            raise ValueError(
                f"Column {self._name!r} has {self._where(percent[0])}, but not all "
                "its numbers have a per cent sign. Write them all one way."
            )
        x = np.array([values.get(cell, np.nan) for cell in self._cells], dtype=float)
        whole = ((x == np.round(x)) & (np.abs(x) <= _EXACT)).all()
        if whole and not any(mark in cell or "e" in cell.lower() for cell in typed):
            return x.astype(np.int64)
        return x

    def text(self, as_typed: bool, dayfirst: bool | None) -> pd.Series:
        cells = [str(cell) for cell in self._cells]
        if not as_typed and all(cell.lower() in ("true", "false") for cell in cells):
            return pd.Series([cell.lower() == "true" for cell in cells])
        text = pd.Series([cell or np.nan for cell in cells], name=self._name)
        present = text.where([cell.lower() not in _MISSING for cell in cells])
        try:
            dates = None if as_typed else as_dates(present, dayfirst)
        except ValueError as doubt:
            warn(f"{doubt} For now the column is text.")
            return text
        return text if dates is None else dates


def _has_fraction(cell: Cell) -> bool:
    return any((read(cell) or 0) % 1 for read in _READ.values())


def _either(cell: Cell) -> float | None:
    """A cell's value if the decimal mark leaves no doubt of it, as for -999,0."""
    values = {read(cell) for read in _READ.values()} - {None}
    return values.pop() if len(values) == 1 else None
