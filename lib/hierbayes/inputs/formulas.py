"""From a formula and a table to a design matrix, by way of formulaic.

A formula is first rewritten, so that a column's name is never taken for a function's
and R's spellings keep R's meaning.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..numerics import Array
from .columns import Meaning
from .design import Design
from .rows import Rows

_TOKEN = re.compile(
    r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d][\w.]*|[\d.]+(?:e-?\d+)?|\*\*|\S"""
)
_FROM_R = {
    **{"factor": "C", "as.factor": "C", "TRUE": "True", "FALSE": "False"},
    **{name: f"np.{name}" for name in ("sqrt", "abs", "log1p", "sin", "cos", "pi")},
    **{"ifelse": "np.where", "pmin": "np.minimum", "pmax": "np.maximum"},
    **{"mean": "np.mean", "median": "np.median", "min": "np.min", "max": "np.max"},
}
_NAME = re.compile(r"[^\W\d]")
_NAMESPACES = ("np", "as", "contr")
_PYTHON_WORDS = ("and", "or", "not", "in", "if", "else")
_PYTHON_NAMES = ("True", "False", "None", "int", "float")
_ADVICE = (
    "A formula may use columns, I(...) for arithmetic, C(...) for categories, log, exp, "
    "sqrt, scale, center, poly, bs and np.<name>. Put each comparison in brackets, as "
    "in I((x < 2) | (x > 7)). For an offset, write I(y - offset) ~ x."
)


class Formula:
    """One side of a formula. ``columns`` lists the columns that it uses."""

    def __init__(self, text: str, available: pd.Index, response: bool = False) -> None:
        self.text, self._response = text.strip(), response
        self._available = available
        # Each stand-in name, with its column, how to show it, and any special use:
        # its "levels" inside C(), or "raw" before a method such as .dt.year.
        self._aliases: dict[str, tuple[str, str, str]] = {}
        self._spec: Any = None  # how formulaic coded the data
        tokens = _TOKEN.findall(text)
        rewritten: list[str] = []
        calls: list[str] = []  # for each open bracket, the function that it belongs to
        for i, token in enumerate(tokens):
            before, after = ["", *tokens][i], [*tokens, "", ""][i + 1 : i + 3]
            in_python = response or any(calls)
            if token in "({":
                named = _NAME.match(before)
                calls.append(rewritten[-1] if named else token.strip("("))
            elif token in ")}":
                calls = calls[:-1]
            elif token == "|" and not in_python:
                raise ValueError(
                    "Write (x | g) as two arguments: random='~ x', groups='g'."
                )
            elif token == "." and not in_python:
                raise ValueError(
                    "Cannot use the formulas: list the columns in place of '.'."
                )
            elif token in ("^", "**"):
                token = "**"
                if not in_python and not self._closes_a_sum(tokens[:i]):
                    warnings.warn(
                        f"In {self.text!r} a power of one term is only that term, as in "
                        "R. For a square, write I(x**2).",
                        stacklevel=4,
                    )
            elif token[0] == "`" or _NAME.match(token):
                alone_in_c = before == "(" and calls[-1:] == ["C"] and after[0] in ",)"
                token = self._renamed(token, after, in_python, alone_in_c)
            elif before == "(" and calls[-1:] == ["Q"]:  # Q("a name") quotes a column
                token = repr(self._alias(f"`{token[1:-1]}`", False, ""))
            rewritten.append(token)
        code = re.sub(r"([<>=!/]) (?=[=/])", r"\1", " ".join(rewritten))
        code = code.replace(" (", "(").replace(" [", "[").replace("% in %", "%in%")
        self._code = f"0 + I({code})" if response else code
        used = [name for name, _, _ in self._aliases.values()]
        self.columns = list(dict.fromkeys(used))

    def _renamed(self, token: str, after: list[str], quoted: bool, in_c: bool) -> str:
        """What formulaic is to see of a name, given the two tokens ``after`` it."""
        head, dot, attribute = token.partition(".")
        has_attribute = dot and head in self._available and head not in _NAMESPACES
        if has_attribute and token not in self._available:
            return self._alias(head, True, "raw") + dot + attribute
        if after[0] == "=" and after[1] != "=":  # an argument's keyword
            return token
        if after[0] == "(" and token[0] != "`":  # a function
            return _FROM_R.get(token, token)
        return self._alias(token, quoted, "levels" if in_c else "")

    @staticmethod
    def _closes_a_sum(tokens: list[str]) -> bool:
        """Whether the tokens end in a bracket that is no function's."""
        depth = 0
        for i in reversed(range(len(tokens))):
            depth += (tokens[i] == ")") - (tokens[i] == "(")
            if depth == 0:
                called = i > 0 and _NAME.match(tokens[i - 1])
                return len(tokens) - i > 3 and not called
        return False

    def _alias(self, token: str, quoted: bool, use: str) -> str:
        name, available = token.strip("`"), self._available
        if name not in available:
            known = *_PYTHON_WORDS, *_PYTHON_NAMES, *_FROM_R
            if token in known or token.startswith(("np.", "contr.")):
                return _FROM_R.get(token, token)
            raise ValueError(
                f"data has no column {name!r}. It has {listing(available)}. Write a "
                "name between backticks if it has spaces or signs in it."
            )
        alias = f"_{available.get_loc(name)}_{quoted:d}{len(use)}_"
        self._aliases[alias] = name, token if quoted else name, use
        return alias

    def _shown(self, text: str) -> str:
        return re.sub(r"_\d+_\d\d_", lambda alias: self._aliases[alias[0]][1], text)

    def fit(self, rows: Rows) -> Array:
        """The design for the data. It sets ``names``, ``terms`` and ``notes``."""
        self._meanings = {
            name: Meaning(rows.table[name], rows.noun)
            for name, _, use in self._aliases.values()
            if not use
        }
        self.notes = [note for each in self._meanings.values() for note in each.notes]
        self._table = self._coded(rows)
        matrix = self._matrix = self._evaluate(self._table)
        self._require_finite(matrix, rows)
        self.terms: dict[str, list[str]] = {}
        kinds = {key: kind.value for key, (kind, _) in self._spec.encoder_state.items()}
        for term, where in self._spec.term_slices.items():
            if where.start == where.stop:
                raise ValueError(
                    f"The term {self._shown(str(term))!r} has one level only, or repeats "
                    "other terms, so it has no effect to estimate. Leave it out."
                )
            if any(kinds.get(factor.expr) == "categorical" for factor in term.factors):
                self.terms[self._shown(str(term))] = self.names[where]
        kept = " ".join(map(str, self._spec.terms))
        for alias in (alias for alias in self._aliases if alias not in kept):
            warnings.warn(
                f"In {self.text!r} a minus sign removes {self._aliases[alias][0]!r} "
                "from the model. To subtract it, write I(a - b).",
                stacklevel=4,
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
        for alias, (name, _, use) in self._aliases.items():
            column = rows.table[name]
            if use == "raw":
                column = column.astype(float) if column.dtype.kind in "iu" else column
            elif use == "levels":
                column = column.astype("category").cat.remove_unused_categories()
            elif not (column.dtype.kind == "b" and re.search("[|&~]", self._code)):
                column = self._meanings[name](column)
            table[alias] = column.array
        return pd.DataFrame(table, pd.RangeIndex(len(rows.labels)))

    def _evaluate(self, table: pd.DataFrame) -> Array:
        import formulaic
        from formulaic.errors import DataMismatchWarning

        spec = self._spec or self._code
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                made = formulaic.model_matrix(
                    spec, table, context={}, output="numpy", na_action="ignore"
                )
            matrix = np.asarray(made, dtype=float)
        except Exception as error:  # A formula is code, and can fail in any way.
            cause = self._shown(str(error).splitlines()[0])
            raise ValueError(
                f"Cannot use the formulas: in {self.text!r}, {cause} {_ADVICE}"
            ) from None
        self._spec = self._spec or made.model_spec
        self.names = [self._shown(name) for name in self._spec.column_names]
        return matrix

    def _require_finite(self, matrix: Array, rows: Rows) -> None:
        for name, column in zip(self.names, matrix.T, strict=True):
            name = self.text if self._response else name
            rows.require(np.isfinite(column), f"{name} is not a finite number")

    def design(self, rows: Rows) -> Design:
        return Design(self.fit(rows), self.names)
