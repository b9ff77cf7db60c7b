"""Which of a cell's printed numbers sit on a rounding boundary.

A value such as 4.215 is printed as 4.21 on one processor and 4.22 on another, and the
text alone cannot tell that from a wrong digit. So under test the kernel watches each
value that the notebook's code rounds or formats, and reports those that
`hierbayes.quotes.roundings` finds on a boundary. Only they may differ from the stored
text. Watching changes no result and no output.
"""

import ast
import re
import string
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from hierbayes.quotes import BOUNDARY, leading_digit, roundings

REPORT = "application/x.boundaries+json"  # the output that carries a cell's report
_NAME = "_boundary_watch"  # by which the rewritten code finds the `Watch`
_NUMBER = re.compile(r"([-+]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)")
_FORMAT = re.compile(r"(?:\.(\d+))?([efg%]?)$", re.IGNORECASE)


class Watch(string.Formatter):
    """Rounds and formats as Python does, and notes each value that could go either way."""

    def __init__(self) -> None:
        self.pairs: set[tuple[str, str]] = set()

    def _note(self, value: float, last_digit: int) -> None:
        either = roundings(value, last_digit)
        if len(either) == 2:
            self.pairs.add((str(either[0]), str(either[1])))
        elif abs(value) < BOUNDARY * 10.0**last_digit:  # Zero is the signs' boundary.
            self.pairs.add(("0", "0"))

    def _note_all(self, values: Any, decimals: Any) -> None:
        if isinstance(values, pd.DataFrame):
            for name, column in values.items():
                each = isinstance(decimals, dict | pd.Series)
                self._note_all(column, decimals.get(name) if each else decimals)
        elif decimals is not None:
            for value in np.ravel(values):
                if isinstance(value, float | np.floating):
                    self._note(float(value), -int(decimals))

    def format_field(self, value: Any, spec: str = "") -> str:
        precision, kind = _FORMAT.search(spec).groups()
        if isinstance(value, float | np.floating) and (precision or kind):
            number = 100 * float(value) if kind == "%" else float(value)
            digits = int(precision or 6)
            if kind.lower() in ("f", "%"):
                self._note(number, -digits)
            elif kind.lower() == "e":
                self._note(number, leading_digit(number) - digits)
            else:
                self._note(number, leading_digit(number) - digits + 1)
        return format(value, spec)

    def template(self, text: str) -> Callable[..., str]:
        """Stands for ``text.format``."""
        return lambda *values, **named: self.vformat(text, values, named)

    def rounder(self, function: Callable) -> Callable:
        """Stands for ``round``, ``np.round`` or an array's or a table's ``round``."""

        def watched(*arguments: Any, **named: Any) -> Any:
            result = function(*arguments, **named)
            given = [*arguments, *named.values()]
            if function is not round and function is not np.round:
                given.insert(0, getattr(function, "__self__", None))
            self._note_all(given[0], given[1] if len(given) > 1 else 0)
            return result

        return watched


def _call(method: str, *arguments: ast.expr) -> ast.Call:
    function = ast.parse(f"{_NAME}.{method}", mode="eval").body
    return ast.Call(function, list(arguments), [])


class _Rewrite(ast.NodeTransformer):
    """Sends a cell's f-strings, ``format`` and ``round`` through the `Watch`."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        # A decorator may hand the function to numba, which could not compile the watch.
        return node if node.decorator_list else self.generic_visit(node)

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.AST:
        self.generic_visit(node)
        if node.format_spec is None or node.conversion != -1:
            return node
        return ast.FormattedValue(
            _call("format_field", node.value, node.format_spec), -1
        )

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if node.attr == "format" and isinstance(node.value, ast.Constant):
            return _call("template", node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name == "format":
            return _call("format_field", *node.args)
        if name == "round" or name.endswith(".round"):
            node.func = _call("rounder", node.func)
        return node


def watch(shell: Any) -> None:
    """Have the kernel's ``shell`` end each cell with a report, if it has one to make."""
    watcher = shell.user_ns[_NAME] = Watch()

    def report(_: Any) -> None:
        if watcher.pairs:
            shell.display_pub.publish({REPORT: {"pairs": sorted(watcher.pairs)}})
            watcher.pairs.clear()

    shell.ast_transformers.append(_Rewrite())
    shell.events.register("post_run_cell", report)


def excused(stored: str, fresh: str, pairs: list[list[str]]) -> bool:
    """Whether two texts differ only by which way the reported ``pairs`` fell.

    One that falls the other way can change a table's padding too, of spaces or zeros.
    """
    old_parts, new_parts = _NUMBER.split(stored), _NUMBER.split(fresh)
    old_words = [part.split() for part in old_parts[::2]]
    new_words = [part.split() for part in new_parts[::2]]
    if old_words != new_words:
        return False
    allowed = [set(map(Decimal, pair)) for pair in pairs]
    fell = False
    for texts in zip(old_parts[1::2], new_parts[1::2], strict=True):
        old, new = (Decimal(text.replace(",", "")) for text in texts)
        if old != new or old.is_signed() != new.is_signed():
            if {old, new} not in allowed:
                return False
            fell = True
    return fell
