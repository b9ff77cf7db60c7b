"""From a formula and a table to a design matrix, by way of formulaic."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from ..numerics import Array
from .columns import Meaning, lookalikes
from .design import Design
from .rewriting import Rewritten
from .rows import Rows

_ADVICE = (
    "A formula may use columns, I(...) for arithmetic, C(...) for categories, log, exp, "
    "sqrt, scale, center, poly, bs and np.<name>. Put each comparison in brackets, as "
    "in I((x < 2) | (x > 7)). For an offset, write I(y - offset) ~ x."
)


class Formula:
    """One side of a formula. ``columns`` lists the columns that it uses."""

    def __init__(self, text: str, available: pd.Index, response: bool = False) -> None:
        self.text = text.strip()
        self._response = response
        self._rewritten = Rewritten(self.text, available, response)
        self._aliases = self._rewritten.aliases
        self._spec: Any = None  # how formulaic coded the data
        self.columns = list(dict.fromkeys(use.column for use in self._aliases))

    def fit(self, rows: Rows) -> Array:
        """The design for the data. It sets ``names``, ``terms`` and ``notes``."""
        self._meanings = {
            use.column: Meaning(rows.table[use.column], rows.noun)
            for use in self._aliases
            if use.role == "value"
        }
        self.notes = [note for each in self._meanings.values() for note in each.notes]
        self._table = self._coded(rows)
        for use, alias in self._aliases.items():
            if use.role == "levels":
                self.notes += lookalikes(self._table[alias].cat.categories, use.column)
        matrix = self._matrix = self._evaluate(self._table)
        self._require_finite(matrix, rows)
        self.terms: dict[str, list[str]] = {}
        kinds = {key: kind.value for key, (kind, _) in self._spec.encoder_state.items()}
        for term, where in self._spec.term_slices.items():
            shown = self._rewritten.shown(str(term))
            if where.start == where.stop:
                raise ValueError(
                    f"The term {shown!r} has one level only, or repeats other terms, so "
                    "it has no effect to estimate. Leave it out."
                )
            if any(kinds.get(factor.expr) == "categorical" for factor in term.factors):
                self.terms[shown] = self.names[where]
        kept = " ".join(map(str, self._spec.terms))
        for use, alias in self._aliases.items():
            if alias not in kept:
                warn(
                    f"In {self.text!r} a minus sign removes {use.column!r} from the "
                    "model. To subtract it, write I(a - b)."
                )
        return matrix

    def at(self, rows: Rows) -> Array:
        """The design for new rows, coded as the data were."""
        for i in (0, -1):
            if not np.allclose(self._evaluate(self._table.iloc[[i]]), self._matrix[i]):
                raise ValueError(
                    f"A term of {self.text!r} depends on the other rows, as x - mean(x) "
                    "does, so it would change at new ones. Write center(x) or scale(x), "
                    "or make it a column."
                )
        matrix = self._evaluate(self._coded(rows))
        self._require_finite(matrix, rows)
        return matrix

    def _coded(self, rows: Rows) -> pd.DataFrame:
        table = {}
        uses_logic = any(sign in self._rewritten.code for sign in "|&~")
        for use, alias in self._aliases.items():
            column = rows.table[use.column]
            if use.role == "object":
                column = column.astype(float) if column.dtype.kind in "iu" else column
            elif use.role == "levels":
                column = column.astype("category").cat.remove_unused_categories()
            elif not (column.dtype.kind == "b" and uses_logic):
                column = self._meanings[use.column](column)
            table[alias] = column.array
        return pd.DataFrame(table, pd.RangeIndex(len(rows.labels)))

    def _evaluate(self, table: pd.DataFrame) -> Array:
        import formulaic
        from formulaic.errors import DataMismatchWarning

        spec = self._spec or self._rewritten.code
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                made = formulaic.model_matrix(
                    spec, table, context={}, output="numpy", na_action="ignore"
                )
            matrix = np.asarray(made, dtype=float)
        except Exception as error:  # A formula is code, and can fail in any way.
            cause = self._rewritten.shown(str(error).splitlines()[0])
            raise ValueError(
                f"Cannot use the formulas: in {self.text!r}, {cause} {_ADVICE}"
            ) from None
        self._spec = self._spec or made.model_spec
        self.names = [self._rewritten.shown(name) for name in self._spec.column_names]
        return matrix

    def _require_finite(self, matrix: Array, rows: Rows) -> None:
        for name, column in zip(self.names, matrix.T, strict=True):
            name = self.text if self._response else name
            rows.require(np.isfinite(column), f"{name} is not a finite number")

    def design(self, rows: Rows) -> Design:
        return Design(self.fit(rows), self.names)
