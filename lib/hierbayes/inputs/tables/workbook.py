"""The cells of one sheet of an xlsx workbook."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import IO, Any

from ...errors import listing
from .grid import Cell, Grid, check_bytes, check_cells, looks_numeric, shown, trim

# A workbook writes a carriage return, for one, as _x000D_.
_ESCAPE = re.compile(r"_x(00[01][0-9A-F])_")
# What zipfile, the XML parsers and openpyxl raise between them on a damaged file.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    SyntaxError,
    LookupError,
    OSError,
    EOFError,
    RuntimeError,
    TypeError,
)


def read_workbook(file: IO[bytes], sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    try:
        # zipfile never unpacks more than a member's declared size.
        members = zipfile.ZipFile(file).infolist()
        if "content.xml" in (part.filename for part in members):
            raise ValueError(
                "This is an OpenDocument (.ods) file. Save it as .xlsx or .csv."
            )
        check_bytes(sum(part.file_size for part in members), "Unpacked, the workbook")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it could not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(load_workbook(file, read_only=True, data_only=True)) as book:
                name = _choose(book, sheet)
                grid, blanks = _values(book[name])
            if blanks:
                with closing(load_workbook(file, read_only=True)) as book:
                    _refuse_formulas(book[name], blanks)
    except _DAMAGE as error:
        raise ValueError(
            f"This is damaged, or is not an xlsx workbook ({error}). Save it again as "
            ".xlsx or .csv."
        ) from None
    return grid


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    count = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += max(len(row), 1)
        check_cells(count)
        yield line, row


def _holds(sheet: Any, wanted: Callable[[Cell], bool]) -> bool:
    return any(wanted(_value(cell)) for _, row in _rows(sheet) for cell in row)


def _choose(book: Any, name: str | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if name not in names:
            raise ValueError(
                f"No sheet is called {name!r}. There are {listing(names)}."
            )
        return name
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    filled = [sheet.title for sheet in visible if _holds(sheet, lambda x: x != "")]
    if len(filled) > 1:  # A sheet of words alone is a cover or a key.
        with_numbers = [name for name in filled if _holds(book[name], looks_numeric)]
        filled = with_numbers or filled
    if len(filled) > 1:
        raise ValueError(
            f"Several sheets hold data: {listing(filled)}. Choose one, as with "
            f"sheet={filled[0]!r}."
        )
    if not filled:
        raise ValueError(f"No visible sheet holds data. There are {listing(names)}.")
    return filled[0]


def _values(sheet: Any) -> tuple[Grid, set[str]]:
    """The cells, and the addresses of those that may be formulas without a value."""
    grid = Grid(None)
    blanks = set()
    for line, row in _rows(sheet):
        grid.add(line, [_value(cell) for cell in row])
        for cell in row:
            # A formula that was worked out and gave empty text has the type "str".
            if cell.value is None and hasattr(cell, "row") and cell.data_type != "str":
                blanks.add(cell.coordinate)
    return grid, blanks


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        padded = f"{value:0{len(cell.number_format)}d}"  # 7 on show as 007
        return value if padded == str(value) else padded
    if isinstance(value, int | float):
        return value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return trim(_ESCAPE.sub(lambda code: chr(int(code[1], 16)), str(value)))


def _refuse_formulas(sheet: Any, blanks: set[str]) -> None:
    for _, row in _rows(sheet):
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blanks:
                formula = getattr(cell.value, "text", cell.value)
                raise ValueError(
                    f"Cell {cell.coordinate} holds the formula {shown(formula)} but not "
                    "its value. Open the workbook in a spreadsheet program and save it."
                )
