"""Worksheets as plain cells, names that a spreadsheet accepts, and number formats."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.grammar.diagnostics import ModelError, Span, error
from sojourn.runtime.arrays import Array

MAX_COLUMNS, MAX_ROWS = 16_384, 1_048_576
MAX_FORMULA_LENGTH, MAX_FORMULA_DEPTH = 8192, 64
STATUS, VALID = "model_status", "model_is_valid"  # the names of the two cells that sum up the checks
ALL_PASS = "All checks pass."
# In a `FilledColumn`'s formulas, these stand for the numbers of rows. No formula holds such a character otherwise.
ROW_BEFORE, SAME_ROW, NEXT_ROW = "\1", "\2", "\3"
HEADER_ROW = 3  # the row of a sheet's column names, from 0
_LINE_HEIGHT, _MAX_ROW_HEIGHT = 15, 409  # a row's height, in points

# Excel takes a name for a cell even if it only starts like R1C1, and each language has its own letters for a row
# and a column: Z1S1 in German, L1C1 in French, F1C1 in Spanish, R1K1 in Dutch, W1K1 in Polish, S1O1 in Hungarian.
_ROW, _COLUMN = "[rzlfws]", "[csko]"
_RESERVED = re.compile(
    rf"[a-z]{{1,3}}\d+|({_ROW}|{_COLUMN})(\d.*)?|{_ROW}{_COLUMN}([\d_].*)?|_xl.*"
    "|true|false|wahr|falsch|vrai|faux|print_area|print_titles|auto_open|auto_close|criteria|database|extract",
    re.IGNORECASE,
)


class Cell(NamedTuple):
    """A constant, or a formula with its cached value."""

    value: float | str  # NaN stands for an error
    formula: str = ""
    style: str = ""  # a key of `_STYLES` in `xlsx.py`
    number_format: str = "General"


class FilledColumn(NamedTuple):
    """A formula that is filled down a column. Traces have millions of cells, too many to make a `Cell` of each."""

    values: Array  # cached, one for each row
    formula: str  # empty for plain numbers
    overrides: Mapping[int, str]  # other formulas, by the index of their value
    number_format: str


@dataclass
class Worksheet:
    """One sheet's cells, by row and column from 0, and how it is shown and printed."""

    name: str
    widths: Sequence[float] = (9,)
    frozen: tuple[int, int] = (HEADER_ROW + 1, 1)  # how many rows and columns stay in view
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    heights: dict[int, float] = field(default_factory=dict)
    row_count: int = 0
    repeated: tuple[int, int] | None = (HEADER_ROW, HEADER_ROW)  # the rows that head each printed page
    printed: int | None = None  # the number of columns to print, where the rest are working
    filled: Sequence[FilledColumn] = ()  # from the first column on. They begin at `row_count`, below all `cells`

    @property
    def cell_count(self) -> int:
        """How many cells it has, with those of the filled columns."""
        return len(self.cells) + sum(len(column.values) for column in self.filled)

    @property
    def total_rows(self) -> int:
        """How many rows it has, with those of the filled columns."""
        return self.row_count + max((len(column.values) for column in self.filled), default=0)

    def add(self, *cells: Cell | str | None, style: str = "") -> int:
        """Fill the next row, and return its index."""
        for column, cell in enumerate(cells):
            if cell is not None:
                self.cells[self.row_count, column] = cell if isinstance(cell, Cell) else Cell(cell, style=style)
        self.row_count += 1
        return self.row_count - 1

    def check_size(self, span: Span) -> None:
        """Raise `ModelError`, at `span`, if a spreadsheet cannot have this many rows or columns."""
        if self.total_rows > MAX_ROWS or any(column >= MAX_COLUMNS for _, column in self.cells):
            what = f"the sheet `{self.name}`, which passes {MAX_ROWS:,} rows or {MAX_COLUMNS:,} columns"
            raise cannot_hold(what, span, "Export a smaller part of the model.")

    def fit_prose(self) -> None:
        """Set the height of each row with wrapped text, which LibreOffice does not do by itself."""
        for (row, column), cell in self.cells.items():
            if cell.style.endswith("prose"):
                lines = len(textwrap.wrap(str(cell.value), int(self.widths[column]) - 2))
                needed = min(_LINE_HEIGHT * lines, _MAX_ROW_HEIGHT)
                self.heights[row] = max(self.heights.get(row, 0), needed, _LINE_HEIGHT)

    def begin(self, title: str, note: str) -> None:
        """Add the first three rows: the title, the status of the checks, and a note."""
        self.add(title, style="title")
        self.add(Cell(ALL_PASS, STATUS, "note"))
        self.add(note, style="note")

    def ref(self, row: int, column: int, last_row: int | None = None, last_column: int | None = None) -> str:
        """The absolute reference to a cell or a range, for use on another sheet."""
        first = f"'{self.name}'!{xl_rowcol_to_cell(row, column, True, True)}"
        if last_row is None:
            return first
        return f"{first}:{xl_rowcol_to_cell(last_row, column if last_column is None else last_column, True, True)}"


class NameRegistry:
    """Gives out unique names for cells and sheets. A spreadsheet's names ignore case, and must not look like a cell."""

    def __init__(self) -> None:
        self.defined: dict[str, str] = {}
        self._names = {STATUS, VALID}
        self._sheets = {"history"}
        # By stem, the last number that was added to it. To count from 1 each time would be quadratic.
        self._name_numbers: dict[str, int] = {}
        self._sheet_numbers: dict[str, int] = {}

    def define(self, wanted: str, target: str) -> str:
        """Name a cell or range, and return the name: the nearest to `wanted` that is valid and free."""
        allowed = "".join(c if (c.isalpha() and c <= "\uffff") or c in "0123456789_" else " " for c in wanted)
        stem = re.sub(" +", "_", allowed).rstrip("_")[:80] or "value"
        if not stem[0].isalpha():
            stem = f"_{stem.lstrip('_')}"
        if _RESERVED.fullmatch(stem):
            stem = f"_{stem}"
        name, number = stem, self._name_numbers.get(stem, 1)
        while name.upper().casefold() in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._name_numbers[stem] = number
        self._names.add(name.upper().casefold())
        self.defined[name] = target
        return name

    def sheet(self, wanted: str) -> str:
        """Reserve and return a name for a sheet: the nearest to `wanted` that is valid and free."""
        stem = " ".join(re.sub(r"[^\w\-]|[^\0-\uffff]", " ", wanted).split()) or "Sheet"
        name, number = stem[:31].rstrip(), self._sheet_numbers.get(stem[:31], 1)
        while name.casefold() in self._sheets:
            number += 1
            name = f"{stem[: 28 - len(str(number))].rstrip()} ({number})"
        self._sheet_numbers[stem[:31]] = number
        self._sheets.add(name.casefold())
        return name


def column_format(values: Array | Sequence[float]) -> str:
    """A number format that shows about six digits of the greatest of these values."""
    sizes = np.abs(values)
    sizes = sizes[np.isfinite(sizes)]
    return _number_format(sizes.max(initial=0), whole=bool((sizes == sizes.round()).all()))


def _number_format(top: float, *, whole: bool) -> str:
    if whole and top < 1e12:
        return "#,##0"
    if not 1e-4 <= top < 1e12:
        return "0.000E+00"
    for least, number_format in ((1e6, "#,##0"), (1000, "#,##0.00"), (10, "0.0000")):
        if top >= least:
            return number_format
    return "0.000000"


def value_format(value: float) -> str:
    """A number format for one value. It shows decimals even for a whole number, since a change may bring some."""
    if not math.isfinite(value):
        return _number_format(0, whole=True)
    return _number_format(abs(value + 1e-3 if value.is_integer() else value), whole=False)


def fit_width(values: Iterable[float | str]) -> int:
    """A column's width for these numbers, with room for a change to make them longer."""
    top = max((abs(value) for value in values if not isinstance(value, str) and math.isfinite(value)), default=0)
    return min(max(len(f"{top:,.0f}") + 3, 13), 18)


def cannot_hold(what: str, span: Span, hint: str) -> ModelError:
    """The error for something that a workbook cannot hold."""
    return ModelError(error("workbook", f"A workbook cannot hold {what}.", span, hint))
