"""Keep the rows of a table that meet its `where` condition.

The condition reads cells, not a model's terms, so it is worked out here, with the language's own operators and
functions. A comparison with a cell that is no number is NaN, which `and` and `or` may still decide.
"""

import math
import unicodedata
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from sojourn.compiler.data.bands import Band, parse_total_band
from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.keys import is_summary, is_unplaced, read_bands
from sojourn.compiler.data.numerals import is_missing, is_withheld
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error, warning
from sojourn.grammar.printer import print_formula, quote
from sojourn.grammar.wording import join_names, join_words, nearest, suggest
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import COMPARISON_OPS, OPERATORS, Op

_MAX_LISTED_VALUES = 25
_MAX_DEPTH = 100


def filter_rows(grid: Grid, header: list[str], condition: s.Formula) -> tuple[Grid, set[int], list[Diagnostic]]:
    """The rows that meet the condition, the columns that it reads, and warnings."""
    reader = _Filter(grid, header)
    with np.errstate(all="ignore"):
        truth = reader.truth(condition)
        if not (truth == 1).any():
            raise ModelError(reader.explain_no_rows(condition))
    warnings = [*reader.absent_texts(), *reader.undecided_rows(np.isnan(truth))]
    return grid.select(np.flatnonzero(truth == 1).tolist()), set(reader.read), warnings


def column_name(name: s.Name | s.Text) -> str:
    """A column's name, whether or not it is written in quotes."""
    return name.name if isinstance(name, s.Name) else name.value


def find_column(name: s.Name | s.Text, header: list[str]) -> int:
    """The place of the column that a table's line names."""
    text = column_name(name)
    if text in header:
        return header.index(text)
    names = [other for other in header if other]
    hint = suggest(text, names, f"Its columns are {join_names(names, most=_MAX_LISTED_VALUES)}.")
    if isinstance(name, s.Name) and not (nearest(text, names) or text).isidentifier():
        hint += " A name with spaces or signs goes in quotes."
    raise ModelError(error("unknown-column", f"This table has no column `{text}`.", name.span, hint))


def list_column_names(condition: s.Formula) -> list[s.Name]:
    """The names without quotes in a condition, which can only be columns."""
    parts = list(condition.walk())
    functions = [part.function for part in parts if isinstance(part, s.Call)]
    return [part for part in parts if isinstance(part, s.Name) and part not in functions]


class _Filter:
    def __init__(self, grid: Grid, header: list[str]) -> None:
        self._grid, self._header = grid, header
        self.read: dict[int, None] = {}  # the columns, in the order of their first use
        self._texts: dict[int, list[str]] = {}
        self._numbers: dict[int, Array] = {}
        self._bands: dict[int, dict[str, Band | None]] = {}
        self._sought: dict[s.Text, int] = {}  # each text that a column is compared with

    def truth(self, formula: s.Formula, depth: int = 0) -> Array:
        """For each row 1, 0, or NaN if that cannot be told."""
        value = self._value(formula, depth)
        return np.broadcast_to(np.where(np.isnan(value), np.nan, value != 0), len(self._grid.rows) - 1)

    def _value(self, formula: s.Formula, depth: int) -> Any:
        depth += 1
        match formula:
            case _ if depth > _MAX_DEPTH:
                raise _error("This condition nests too deeply.", formula.span, "Write it with fewer brackets.")
            case s.Number(value):
                return np.array(float(value))
            case s.Brackets(inner):
                return self._value(inner, depth)
            case s.Name() | s.Text():
                return self._column_numbers(self._find(formula))
            case s.Operation(("not",), (operand,)):
                return 1 - self.truth(operand, depth)
            case s.Operation(("-",), (operand,)):
                return -self._value(operand, depth)
            case s.Operation(("and" | "or" as word, *_), operands):
                return _join(word, [self.truth(operand, depth) for operand in operands])
            case s.Operation(signs, operands) if OPERATORS[signs[0]] in COMPARISON_OPS:
                pairs = zip(signs, operands, operands[1:], strict=False)
                return _join("and", [self._compare(OPERATORS[sign], a, b, depth) for sign, a, b in pairs])
            case s.Operation(signs, operands):
                result = self._value(operands[0], depth)
                for sign, operand in zip(signs, operands[1:], strict=True):
                    result = OPERATORS[sign].value.compute(result, self._value(operand, depth))
                return result
            case s.Call(function, arguments, ()) if function.name in _FUNCTIONS.get(len(arguments), ()):
                return FUNCTIONS[function.name].compute(*(self._value(argument, depth) for argument in arguments))
        functions = join_names((name for names in _FUNCTIONS.values() for name in names), "and")
        hint = f"It may compare columns with numbers and texts, and use {functions}."
        raise _error(f"A table's `where` cannot work out `{formula.span.text}`.", formula.span, hint)

    def _compare(self, op: Op, left: s.Formula, right: s.Formula, depth: int) -> Any:
        """A text is a value where it faces a column, and otherwise the name of a column."""
        if isinstance(left, s.Text) and (
            isinstance(right, s.Name) or (not self._is_column(left) and self._is_column(right))
        ):
            left, right = right, left
        if not (isinstance(left, s.Name | s.Text) and isinstance(right, s.Text)):
            if op in (Op.EQUAL, Op.NOT_EQUAL) and isinstance(right, s.Name) and right.name not in self._header:
                self._value(left, depth)
                hint = f"`where` reads only columns, and no params or lets. A text goes in quotes: {quote(right.name)}."
                raise ModelError(error("unknown-column", f"This table has no column `{right.name}`.", right.span, hint))
            result = op.value.compute(self._value(left, depth), self._value(right, depth))
            for name, number in ((left, right), (right, left)) if op in (Op.EQUAL, Op.NOT_EQUAL) else ():
                if isinstance(name, s.Name | s.Text) and isinstance(number, s.Number):
                    result = np.where(self._find_rival_bands(name, float(number.value)), op is Op.NOT_EQUAL, result)
            return result
        if op not in (Op.EQUAL, Op.NOT_EQUAL):
            raise _error("Texts can only be compared with `==` and `!=`.", right.span, "Write a number without quotes.")
        column = self._sought[right] = self._find(left)
        texts = self._column_texts(column)
        equal = np.fromiter(map(right.value.__eq__, texts), bool, len(texts))
        return (equal == (op is Op.EQUAL)).astype(float)

    def _find_rival_bands(self, name: s.Name | s.Text, number: float) -> Any:
        """The rows of bands that start at a number which has rows of its own, as `2000-2022` does beside `2000`."""
        column = self._find(name)
        alike = {text: band[1] for text, band in self._bands[column].items() if band and band[0] == number}
        bands = {text for text, end in alike.items() if end is not None}
        if not 0 < len(bands) < len(alike):
            return False
        return np.array([text in bands for text in self._grid.column(column)])

    def _is_column(self, formula: s.Formula) -> bool:
        return isinstance(formula, s.Text) and formula.value in self._header

    def _find(self, name: s.Name | s.Text) -> int:
        column = find_column(name, self._header)
        self.read[column] = None
        return column

    def _column_texts(self, column: int) -> list[str]:
        if column not in self._texts:
            texts = self._grid.column(column)
            is_ascii = all(map(str.isascii, texts))
            self._texts[column] = texts if is_ascii else [unicodedata.normalize("NFC", text) for text in texts]
        return self._texts[column]

    def _column_numbers(self, column: int) -> Array:
        """A column's numbers. A band counts as its start."""
        if column not in self._numbers:
            bands = self._bands[column] = read_bands(self._grid, column)
            starts = {text: band[0] if band else math.nan for text, band in bands.items()}
            self._numbers[column] = np.array([starts[text] for text in self._grid.column(column)])
        return self._numbers[column]

    def absent_texts(self) -> Iterator[Diagnostic]:
        """Warn of a text that no row has: with `!=` or `or`, a misspelling keeps the wrong rows."""
        for text, column in self._sought.items():
            values = dict.fromkeys(self._column_texts(column))
            if text.value not in values:
                message = f"No row has {quote(text.value)} in the column `{self._header[column]}`."
                yield warning("data-filter", message, text.span, f"It has {self._list_values(column, None)}.")

    def undecided_rows(self, undecided: Mask) -> Iterator[Diagnostic]:
        """Warn of a row that is left out only because a cell, which is not empty or a total, is no number."""
        for column, numbers in self._numbers.items():
            texts = self._column_texts(column)
            rows = np.flatnonzero(undecided & np.isnan(numbers)).tolist()
            for text, row in {texts[row]: row for row in reversed(rows)}.items():
                is_gap = is_missing(text) or is_withheld(text) or is_unplaced(text)
                if not (is_gap or is_summary(text) or parse_total_band(text) is not None):
                    message = (
                        f"`where` leaves this row out: `{text}` in the column `{self._header[column]}` is no number."
                    )
                    hint = f"Mend the cell, or leave the row out by name, with `!= {quote(text)}`."
                    yield warning("data-filter", message, self._grid.span(row + 1, column), hint)
                    break

    def explain_no_rows(self, condition: s.Formula) -> Diagnostic:
        """Blame the first part of the condition after which no row is left, and list what its columns hold."""
        is_joined = isinstance(condition, s.Operation) and condition.operators[0] == "and"
        parts, left = condition.parts if is_joined else (condition,), np.ones(len(self._grid.rows) - 1, bool)
        for index, part in enumerate(parts):  # noqa: B007 (the part that fails is used below)
            self.read.clear()
            meets = self.truth(part) == 1
            if not (left & meets).any():
                break
            left &= meets
        among = left if meets.any() else None
        before = " and ".join(map(print_formula, parts[:index]))
        message = f"No row meets `{print_formula(part)}`" + (f" as well as `{before}`." if meets.any() else ".")
        lead = "In those rows, the" if meets.any() else "The"
        hints = [f"{lead} column `{self._header[at]}` has {self._list_values(at, among)}." for at in self.read]
        return error("table", message, part.span, " ".join(hints) or "Compare a column, as in `where year == 2019`.")

    def _list_values(self, column: int, among: Mask | None) -> str:
        texts = self._column_texts(column)
        values = list(dict.fromkeys(texts if among is None else (texts[row] for row in np.flatnonzero(among).tolist())))
        shown = [text if text.replace(".", "", 1).isdigit() else quote(text) for text in values]
        if len(values) > _MAX_LISTED_VALUES and all(text.isdecimal() for text in values if text):
            numbers = sorted(filter(None, values), key=float)
            return f"{len(numbers)} values, from {numbers[0]} to {numbers[-1]}"
        sought = [near for text, at in self._sought.items() if at == column and (near := nearest(text.value, values))]
        return join_words(dict.fromkeys([*map(quote, sought), *shown]), most=_MAX_LISTED_VALUES)


_FUNCTIONS = {1: ("abs", "floor", "ceil"), 2: ("mod", "min", "max")}  # by their number of arguments


def _join(word: str, truths: list[Any]) -> Any:
    """`and` or `or`, in which one part that decides outweighs another that cannot be told."""
    joined = reduce(np.minimum if word == "and" else np.maximum, (np.nan_to_num(truth, nan=0.5) for truth in truths))
    return np.where(joined == 0.5, np.nan, joined)


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))
