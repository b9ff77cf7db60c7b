"""Saving a table so that a spreadsheet shows its labels and never runs them."""

import os
import re
from pathlib import Path

import pandas as pd

from ...errors import joined, listing
from .grid import looks_numeric

_UNSTORABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Save a table, with its index, as an xlsx workbook or a CSV file.

    In a workbook a label such as ``=1+1`` stays text, whereas pandas' ``to_excel``
    makes it a formula. A CSV file cannot mark a cell as text, so there such a label
    is an error.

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
    path, table = Path(path).expanduser(), pd.DataFrame(table)
    if table.columns.nlevels > 1:
        table = table.set_axis(list(map(joined, table.columns)), axis=1)
    names = [name or f"level_{j}" for j, name in enumerate(table.index.names)]
    flat = table.rename_axis(names).reset_index(allow_duplicates=True)
    flat = flat.rename(columns={"level_0": "row"})
    cells = [*flat.columns, *flat.to_numpy(object).flat]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if path.suffix.lower() == ".csv":
        signed = [text for text in texts if text.strip().startswith(tuple("=+-@"))]
        live = [text for text in signed if not looks_numeric(text)]
        if live:
            raise ValueError(
                f"A spreadsheet would run {listing(live)} as a formula. Save as .xlsx."
            )
        flat.to_csv(path, index=False, encoding="utf-8-sig")
    elif path.suffix.lower() == ".xlsx":
        if odd := [x for x in texts if _UNSTORABLE.search(x)]:
            raise ValueError(f"A workbook cannot hold {odd[0]!r}. Save as .csv.")
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            flat.to_excel(writer, index=False)
            for row in writer.book.active.iter_rows():
                for cell in row:
                    if cell.data_type in ("f", "e"):  # a formula, or #N/A and its like
                        cell.data_type = "s"
    else:
        raise ValueError(f"{path.name} must end in .xlsx or .csv.")
