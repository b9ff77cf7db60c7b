"""From covariates to a design matrix that is checked and well conditioned."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing, own_name
from ..numerics import Array
from .columns import Meaning, as_table, from_any_library
from .rows import Rows

# A column is collinear if the others leave only this share of its spread, or its size.
_SLIVER = 1e-9
_ROUNDING = 1e-15
_PART = 1e-8  # the least part in that for which another column is named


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
        centred = x
        if width > 1 and (x[:, 0] == 1).all():
            shift[0, 1:] = x[:, 1:].mean(axis=0)
            centred = x - np.append(0, shift[0, 1:])
        q, r = np.linalg.qr(centred)
        spreads, sizes = (np.sqrt(np.einsum("ij,ij->j", a, a)) for a in (centred, x))
        collinear = np.abs(np.diag(r)) <= _SLIVER * spreads + _ROUNDING * sizes
        if collinear.any():
            j = collinear.argmax()
            full = r @ shift
            weights = np.linalg.solve(full[:j, :j], full[:j, j])
            shares = np.abs(weights) * sizes[:j]
            others = [names[i] for i in np.flatnonzero(shares > _PART * shares.sum())]
            cause = f"collinear with {listing(others)}" if others else "all zeros"
            raise ValueError(f"The column '{names[j]}' is {cause}. Leave one out.")
        signed = np.sign(np.diag(r)) * np.sqrt(size)
        self.original = x
        self.names = names
        self.matrix = np.ascontiguousarray(q * signed)
        self.factor = (r / signed[:, None]) @ shift
        self.to_original = np.linalg.inv(self.factor)


class Covariates(Design):
    """The design for an intercept and a table's columns, with categories as contrasts.

    The first column is named ``intercept``, or ``alone`` if there is no other.

    Attributes
    ----------
    terms : dict
        For each categorical column, the names of its contrasts.
    """

    def __init__(self, rows: Rows, alone: str = "intercept") -> None:
        self._meanings = [Meaning(x, rows.noun) for _, x in rows.table.items()]
        self.notes = [note for meaning in self._meanings for note in meaning.notes]
        names = []
        self.terms = {}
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
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"Rename the covariate {listing(twice)}: another column uses that name."
            )
        intercept = own_name("intercept", names) if names else alone
        super().__init__(self._encode(rows), [intercept, *names])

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
            if table.shape[1] == len(names):
                table.columns = names
        if table.empty or not set(names) <= set(table.columns):
            raise ValueError(
                f"A new unit needs {len(names)} covariates ({listing(names)})."
            )
        rows = Rows({}, noun="new unit", covariates=table[names])
        return self._encode(rows), rows.labels


def table_of(values: dict) -> pd.DataFrame:
    """A table from columns, of which any may be a single value for all the rows."""
    one_row = all(np.ndim(value) == 0 for value in values.values())
    return pd.DataFrame(values, index=[0] if one_row else None)


def refuse_covariates(covariates: Any) -> None:
    if covariates is not None:
        raise ValueError(
            "This model takes no covariates. For a level, write predict(level=...)."
        )
