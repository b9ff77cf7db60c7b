"""Rewriting a formula so that formulaic reads it as R would.

Every column gets an alias. Its name can then be anything, even that of a function.
"""

import re
from typing import Literal, NamedTuple

import pandas as pd

from ..errors import listing, warn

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
_PYTHON = (
    "and",
    "or",
    "not",
    "in",
    "if",
    "else",
    "True",
    "False",
    "None",
    "int",
    "float",
)

# A column enters by its "value", by its "levels" when alone inside C(), or as the
# pandas "object" before an attribute such as .dt.year.
Role = Literal["value", "levels", "object"]


class Use(NamedTuple):
    """One way in which a formula uses a column, and how a term's name shows that."""

    column: str
    role: Role
    spelling: str


class Rewritten:
    """A formula's ``code`` for formulaic, and the ``aliases`` in it for each `Use`."""

    def __init__(self, text: str, available: pd.Index, response: bool) -> None:
        self._available = available
        self.aliases: dict[Use, str] = {}
        tokens = _TOKEN.findall(text)
        padded = ["", *tokens, "", ""]
        rewritten: list[str] = []
        calls: list[str] = []  # for each open bracket, the function that it belongs to
        for i, token in enumerate(tokens):
            before, _, *after = padded[i : i + 4]
            in_python = response or any(calls)
            first_argument_of = calls[-1] if before == "(" else ""
            if token in "({":
                calls.append(rewritten[-1] if _NAME.match(before) else token.strip("("))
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
                if not in_python and not _closes_a_sum(tokens[:i]):
                    warn(
                        f"In {text!r} a power of one term is only that term, as in R. "
                        "For a square, write I(x**2)."
                    )
            elif token[0] == "`" or _NAME.match(token):
                alone_in_c = first_argument_of == "C" and after[0] in ",)"
                role: Role = "levels" if alone_in_c else "value"
                token = self._renamed(token, after, role, in_python)
            elif first_argument_of == "Q":  # Q("a name") quotes a column
                name = token[1:-1]
                token = repr(self._alias(Use(name, "value", name)))
            rewritten.append(token)
        code = re.sub(r"([<>=!/]) (?=[=/])", r"\1", " ".join(rewritten))
        code = code.replace(" (", "(").replace(" [", "[").replace("% in %", "%in%")
        self.code = f"0 + I({code})" if response else code

    def _renamed(
        self, token: str, after: list[str], role: Role, in_python: bool
    ) -> str:
        """What formulaic is to see of a name, given the two tokens ``after`` it."""
        head, dot, attribute = token.partition(".")
        has_attribute = dot and head in self._available and head not in _NAMESPACES
        if has_attribute and token not in self._available:
            return self._alias(Use(head, "object", head)) + dot + attribute
        if after[0] == "=" and after[1] != "=":  # an argument's keyword
            return token
        is_function = after[0] == "(" and token[0] != "`"
        is_known = token in (*_PYTHON, *_FROM_R) or token.startswith(("np.", "contr."))
        if is_function or (is_known and token not in self._available):
            return _FROM_R.get(token, token)
        name = token.strip("`")
        return self._alias(Use(name, role, token if in_python else name))

    def _alias(self, use: Use) -> str:
        if use.column not in self._available:
            raise ValueError(
                f"data has no column {use.column!r}. It has {listing(self._available)}. "
                "Write a name between backticks if it has spaces or signs in it."
            )
        return self.aliases.setdefault(use, f"_aliased_column_{len(self.aliases)}_")

    def shown(self, text: str) -> str:
        """One of formulaic's names or messages, with the user's names put back."""
        spellings = {alias: use.spelling for use, alias in self.aliases.items()}
        return re.sub(
            r"_aliased_column_\d+_", lambda m: spellings.get(m[0], m[0]), text
        )


def _closes_a_sum(tokens: list[str]) -> bool:
    """Whether the tokens end in a bracket that holds several and is no function's."""
    depth = 0
    for i in reversed(range(len(tokens))):
        depth += {")": 1, "(": -1}.get(tokens[i], 0)
        if depth == 0:
            called = i > 0 and _NAME.match(tokens[i - 1])
            return len(tokens[i + 1 : -1]) > 1 and not called
    return False
