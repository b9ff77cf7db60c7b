"""Saving a table so that a spreadsheet shows its labels and never runs them."""

from __future__ import annotations

import io
import os
import re
import shutil
import uuid
import warnings
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import joined, listing, own_name, warn
from .grid import Cell, Grid, looks_numeric, trim
from .layout import Table
from .values import convert

# A workbook's cell holds no control characters, 32,767 others, or 15 digits.
_UNSTORABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST = 32_767
_LARGEST = 10**15


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Save a table, with its index, as an xlsx workbook or a CSV file.

    In a workbook a label such as ``=1+1`` stays text, whereas pandas' ``to_excel``
    makes it a formula. A CSV file cannot mark a cell as text, so there such a label
    is an error. A workbook gets whole numbers of over 15 digits, and times with a time
    zone, as text, because it cannot hold them otherwise.

    An existing file is replaced whole, other sheets and all, and only once the new one
    is complete. It keeps its permissions, and a symbolic link is followed.

    Warns
    -----
    UserWarning
        If `read_table` would take some text for something else, as with ``"1E5"`` or
        ``"NA"`` among labels that look like numbers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierbayes as hb
    >>> fit = hb.quadrature(hb.BetaBinomial([1, 7], 10, labels=["=1+1", "b"]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "results.xlsx")
    ...     hb.write_table(fit.units, path)
    ...     hb.read_table(path).iloc[:, 0].tolist()
    ['=1+1', 'b']
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise ValueError(
            "write_table saves a table, such as fit.units or fit.summary()."
        )
    is_path = isinstance(path, str | os.PathLike)
    if not (is_path and Path(path).expanduser().parent.is_dir()):
        raise ValueError(
            f"path must name a file in a folder that exists, not {path!r}."
        )
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise ValueError(f"{path.name} must end in .xlsx or .csv.")
    flat = _flattened(pd.DataFrame(table))
    cells = [*flat.columns, *flat.to_numpy(object).flat]
    texts = [cell for cell in cells if isinstance(cell, str)]
    is_csv = path.suffix.lower() == ".csv"
    content = _as_csv(flat, texts) if is_csv else _as_workbook(flat, texts)
    for name, column in flat.items():
        if misread := _misread(column, "," if is_csv else None):
            warn(
                f"In column {name!r}, {listing(misread)} is saved as it stands, but "
                f"read_table would alter it. To read it as text, pass text=[{name!r}]."
            )
    _replace(path.resolve(), content)


def _flattened(table: pd.DataFrame) -> pd.DataFrame:
    """The table with one row of headings, and its index as its first columns."""
    if table.columns.nlevels > 1:
        table = table.set_axis(list(map(joined, table.columns)), axis=1)
    taken = [*table.columns, *table.index.names]
    names = [
        name or own_name(f"level_{j}" if j else "row", taken)
        for j, name in enumerate(table.index.names)
    ]
    return table.rename_axis(names).reset_index(allow_duplicates=True)


def _as_csv(flat: pd.DataFrame, texts: list[str]) -> bytes:
    signed = [text for text in texts if text.strip().startswith(tuple("=+-@"))]
    if live := [text for text in signed if not looks_numeric(text)]:
        raise ValueError(
            f"A spreadsheet would run {listing(live)} as a formula. Save as .xlsx."
        )
    return flat.to_csv(index=False).encode("utf-8-sig")


def _as_workbook(flat: pd.DataFrame, texts: list[str]) -> bytes:
    if odd := [x for x in texts if len(x) > _LONGEST or _UNSTORABLE.search(x)]:
        raise ValueError(f"A workbook cannot hold {odd[0][:60]!r}. Save as .csv.")
    cells = [map(_storable, row) for row in flat.to_numpy(object)]
    flat = pd.DataFrame(cells, columns=flat.columns.map(_storable), dtype=object)
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        flat.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):  # a formula, or #N/A and its like
                    cell.data_type = "s"
    return content.getvalue()


def _storable(cell: Any) -> Any:
    too_long = isinstance(cell, Integral) and abs(int(cell)) >= _LARGEST
    return str(cell) if too_long or getattr(cell, "tzinfo", None) else cell


def _misread(column: pd.Series, delimiter: str | None) -> list[str]:
    """The texts in a column that `read_table` would change without a word."""
    if column.dtype.kind != "O":
        return []
    given = column.dropna().tolist()
    cells: list[Cell] = [trim(str(cell)) for cell in given]
    body = Grid(delimiter, lines=list(range(len(cells))))
    try:
        with warnings.catch_warnings(action="ignore"):
            read = convert(Table({"": cells}, body, []), None, [], [], None)[""]
    except ValueError:  # read_table will say so itself
        return []
    if read.dtype.kind == "M":
        return []
    pairs = zip(given, cells, map(str, read), strict=True)
    return [
        text for text, cell, back in pairs if isinstance(text, str) and back != cell
    ]


def _replace(path: Path, content: bytes) -> None:
    """Put ``content`` at ``path`` in one step, so that a full disk harms nothing."""
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    if path.exists() and not (path.is_file() and writable):
        path.write_bytes(content)  # It cannot be swapped. If read-only, this raises.
        return
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch()
        if path.exists():
            shutil.copymode(path, draft)
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
