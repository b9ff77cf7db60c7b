"""From covariates to a design matrix that is checked and well conditioned."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..numerics import Array
from .columns import Meaning, as_table, from_any_library
from .rows import Rows


class Design:
    """A design matrix re-expressed in orthogonal columns of mean square 1.

    Fitting on ``matrix`` is as accurate for a covariate near 1e9 as for one near 0.
    The ``original`` is ``matrix @ factor``, so coefficients ``gamma`` on ``matrix`` are
    ``to_original @ gamma`` on the original columns. Collinear columns are an error
    that names them.
    """

    def __init__(self, x: Array, names: list[str]) -> None:
        size, width = x.shape
        if size < width:
            raise ValueError(
                f"There are {width} coefficients ({listing(names)}) but only {size} "
                "rows to estimate them from. Leave out a covariate, or merge categories."
            )
        # Centring before the factorisation keeps the digits of a far-shifted column.
        shift = np.eye(width)
        if width and (x[:, 0] == 1).all():
            shift[0, 1:] = x[:, 1:].mean(axis=0)
        centred = x - (shift - np.eye(width))[:1].sum(axis=0)
        q, r = np.linalg.qr(centred)
        # What is left of a collinear column: a sliver of its spread, or rounding error.
        spreads, sizes = (np.sqrt(np.einsum("ij,ij->j", a, a)) for a in (centred, x))
        floor = 1e-9 * spreads + 1e-15 * sizes
        for j in np.flatnonzero(np.abs(np.diag(r)) <= floor)[:1]:
            full = r @ shift
            weights = np.linalg.solve(full[:j, :j], full[:j, j])
            shares = np.abs(weights) * sizes[:j]
            others = [names[i] for i in np.flatnonzero(shares > 1e-8 * shares.sum())]
            cause = f"collinear with {listing(others)}" if others else "all zeros"
            raise ValueError(f"The column '{names[j]}' is {cause}. Leave one out.")
        signed = np.sign(np.diag(r)) * np.sqrt(size)
        self.original, self.names = x, names
        self.matrix = np.ascontiguousarray(q * signed)
        self.factor = (r / signed[:, None]) @ shift
        self.to_original = np.linalg.inv(self.factor)


class Covariates(Design):
    """The design for an intercept and a table's columns, with categories as contrasts.

    Attributes
    ----------
    terms : dict
        For each categorical column, the names of its contrasts.
    """

    def __init__(
        self, rows: Rows, reserved: Iterable[str] = (), alone: str = "intercept"
    ) -> None:
        self._meanings = [Meaning(x, rows.noun) for _, x in rows.table.items()]
        self.notes = [note for meaning in self._meanings for note in meaning.notes]
        names, self.terms = ["intercept" if self._meanings else alone], {}
        for meaning in self._meanings:
            if meaning.levels is None:
                names.append(meaning.name)
                continue
            if len(meaning.levels) < 2:
                raise ValueError(
                    f"The covariate {meaning.name!r} is {listing(meaning.levels)} in "
                    "every row, so it has no effect to estimate. Leave it out."
                )
            contrasts = [f"{meaning.name}[T.{level}]" for level in meaning.levels[1:]]
            self.terms[meaning.name] = contrasts
            names += contrasts
        uses = Counter([*reserved, *names])
        if twice := [name for name, count in uses.items() if count > 1]:
            raise ValueError(
                f"Rename the covariate {listing(twice)}: another "
                "column, or the fit itself, uses that name."
            )
        super().__init__(self._encode(rows), names)

    def _encode(self, rows: Rows) -> Array:
        parts = [np.ones(len(rows.labels))]
        for meaning in self._meanings:
            column = meaning(rows.table[meaning.name])
            if meaning.levels is not None:
                column = pd.get_dummies(column, drop_first=True)
            parts.append(column.to_numpy(float))
        return np.column_stack(parts)

    def at(self, given: Any) -> tuple[Array, pd.Index]:
        """New units' rows of the original design, and their labels.

        Columns go by name in a table or a dict, and otherwise by position.
        """
        names = [meaning.name for meaning in self._meanings]
        if not names:
            refuse_covariates(given)
            return np.ones((1, 1)), pd.Index(["new"])
        given = from_any_library(given)
        if isinstance(given, pd.Series) and set(map(str, given.index)) >= set(names):
            given = given.to_dict()
        if isinstance(given, dict):
            given = table_of(given)
        if isinstance(given, pd.DataFrame):
            table = as_table(given, "covariates")
        else:
            cells = np.array([] if given is None else given, dtype=object)
            if cells.ndim < 2:
                cells = cells.reshape((-1, 1) if len(names) == 1 else (1, -1))
            table = pd.DataFrame(cells)
            table.columns = names if table.shape[1] == len(names) else table.columns
        if table.empty or not set(names) <= set(table.columns):
            raise ValueError(
                f"A new unit needs {len(names)} covariates ({listing(names)})."
            )
        rows = Rows({}, noun="new unit", covariates=table[names])
        return self._encode(rows), rows.labels


def table_of(values: dict) -> pd.DataFrame:
    """A table from columns, of which any may be a single value for all the rows."""
    return pd.DataFrame(values, None if any(map(np.ndim, values.values())) else [0])


def refuse_covariates(covariates: Any) -> None:
    if covariates is not None:
        raise ValueError(
            "This model takes no covariates. For a level, write predict(level=...)."
        )
