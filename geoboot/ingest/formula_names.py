"""Finds the columns in a formula, and swaps their names for ones that are valid Python."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress

import pandas as pd

from geoboot.core.errors import GeobootError, nearest_name

_ALIAS = re.compile(r"_column(\d+)_")
_OPERATORS = re.compile(r"""[-+*/:~^|()\[\]{},=<>!&%@'"`]""")
_BITWISE = ast.BitAnd, ast.BitOr, ast.BitXor, ast.LShift, ast.RShift, ast.Invert
#: The function that stands in for ``.dt``, which dates of a CF calendar lack.
DATE_FIELDS = "_dt_"


def alias(position: int) -> str:
    """The stand-in for the formula's column at this position."""
    return f"_column{position}_"


class Aliased:
    """A formula with an alias in place of each column.

    A name counts as a column unless it is called or is a keyword argument, so a column may be
    named ``C``, ``yield``, ``dist.m`` or ``zinc ppm`` and still be written as it is.

    Attributes
    ----------
    columns
        The columns that the formula reads, in order of appearance.
    categorical, factors
        Those that appear only, and those that appear at all, as the first argument of ``C``.
    """

    def __init__(self, text: str, available: Iterable[Hashable], known: Collection[str]) -> None:
        self._available = {str(name): name for name in available}
        self._known = {*known, *dir(builtins), *keyword.kwlist}
        self._binds_names = re.search(r"\blambda\b.*:|\bfor\b.*\bin\b", text) is not None
        self.columns: list[Hashable] = []
        bare = [
            re.escape(name)
            for name in sorted(self._available, key=len, reverse=True)
            if name in text and not _OPERATORS.search(name) and not re.fullmatch(r"[\d.\s]*", name)
        ]
        token = re.compile(
            r"""`(?P<ticked>[^`]*)`
            | (?<![\w.])Q\(\s*(?P<quote>['"])(?P<quoted>.*?)(?P=quote)\s*\)
            | '[^']*' | "[^"]*"
            | (?<![\w.])(?P<bare>"""
            + ("|".join(bare) or "(?!)")
            + r""")(?!\w|\s*\(|\s*=[^=])(?=(?:\.(?P<attribute>\w+))?)
            | (?<![\w.])(?P<other>[^\W\d][\w.]*)(?P<called>\s*\(|\s*=(?!=))?""",
            re.VERBOSE,
        )
        self.text = re.sub(
            r"(_column\d+_)\.dt\b", rf"{DATE_FIELDS}(\1)", token.sub(self._swap, text)
        )
        inside = [int(j) for j in re.findall(r"(?<![\w.])C\(\s*_column(\d+)_\s*[,)]", self.text)]
        everywhere = [int(j) for j in _ALIAS.findall(self.text)]
        self.factors = [name for j, name in enumerate(self.columns) if j in inside]
        self.categorical = [
            name for j, name in enumerate(self.columns) if inside.count(j) == everywhere.count(j)
        ]

    def sides(self) -> tuple[str, str]:
        """The text before and after the first ``~`` that lies outside all brackets and quotes."""
        left, *right = split(self.text, "~")
        return (left, "~".join(right)) if right else ("", left)

    def uses(self, expressions: Iterable[str]) -> dict[str, list[Hashable]]:
        """The columns that these Python expressions use as "bits", as "text" or as "operand"s."""
        found: dict[str, list[Hashable]] = {"bits": [], "text": [], "operand": []}

        def visit(node: ast.AST, use: str | None) -> None:
            if isinstance(node, ast.Name) and use is not None:
                found[use] += self.columns_in(node.id)
            for child in ast.iter_child_nodes(node):
                visit(child, _use_within(node, use))

        for text in expressions:
            with suppress(SyntaxError):  # formulaic says what is wrong.
                visit(ast.parse(text.strip(), mode="eval").body, None)
        return found

    def restore(self, text: object) -> str:
        """Text with the columns' own names back in place."""
        text = re.sub(rf"{DATE_FIELDS}\((_column\d+_)\)", r"\1.dt", str(text))
        return _ALIAS.sub(lambda match: str(self.columns[int(match[1])]), text)

    def columns_in(self, text: object) -> list[Hashable]:
        """The columns that a part of the formula reads."""
        return [self.columns[int(j)] for j in _ALIAS.findall(str(text))]

    def unknown(self, name: str) -> GeobootError:
        """The error for a name that is not a column."""
        return GeobootError(
            f"The formula uses {name!r}, which is not a column of the data. "
            f"{nearest_name(name, self._available)}"
        )

    def _swap(self, match: re.Match[str]) -> str:
        if other := match["other"]:
            if match["called"] or self._binds_names or other.split(".")[0] in self._known:
                return match[0]
            raise self.unknown(other)
        name = match["ticked"] or match["quoted"] or match["bare"]
        if name is None:
            return match[0]
        if match["attribute"] and not hasattr(pd.Series, match["attribute"]):
            if name in self._known:
                return match[0]
            raise self.unknown(f"{name}.{match['attribute']}")
        if match["attribute"] and name == "np":
            return match[0]
        if name not in self._available:
            raise self.unknown(name)
        if self._available[name] not in self.columns:
            self.columns.append(self._available[name])
        return alias(self.columns.index(self._available[name]))


def split(text: str, mark: str) -> list[str]:
    """The parts of a formula between the marks that lie outside all brackets and quotes."""
    depth, start, parts = 0, 0, []
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[][(){}~|]""", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == mark and not depth:
            parts.append(text[start : token.start()])
            start = token.end()
    return [*parts, text[start:]]


def _use_within(node: ast.AST, outer: str | None) -> str | None:
    """What an expression does with the columns directly under it."""
    called = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
    if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, _BITWISE):
        return "bits"
    if called.startswith("bitwise_") or called in ("invert", "left_shift", "right_shift"):
        return "bits"
    if isinstance(node, ast.Compare) or called in ("isin", "eq", "ne", "map", "replace", "C"):
        constants = [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]
        if any(isinstance(each, str) for each in constants):
            return "text"
    if isinstance(node, ast.Attribute):
        return "text" if node.attr == "str" or outer == "text" else "operand"
    return outer if called in ("C", "I") else "operand"
