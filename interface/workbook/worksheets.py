"""Worksheets as plain cells, names that a spreadsheet accepts, number formats, and writing the `.xlsx` file."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import xlsxwriter.worksheet
from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.grammar.diagnostics import ModelError, Span, error

MAX_COLUMNS, MAX_ROWS = 16_384, 1_048_576
MAX_FORMULA_LENGTH, MAX_FORMULA_DEPTH = 8192, 64
STATUS, VALID = "model_status", "model_is_valid"  # the names of the two cells that sum up the checks
ALL_PASS = "All checks pass."
HEADER_ROW = 3  # the row of a sheet's column names, from 0
_PAPER_WIDTH = 160  # the characters across a printed page, past which the type would be too small
_LINE_HEIGHT, _MAX_ROW_HEIGHT = 15, 409  # a row's height, in points

_STYLES: dict[str, dict[str, Any]] = {
    "": {},
    "title": {"bold": True, "font_size": 14},
    "note": {"italic": True, "font_color": "#595959"},
    "prose": {"text_wrap": True, "valign": "top"},
    "band": {"bold": True, "bg_color": "#1F3864", "font_color": "#FFFFFF"},
    "header": {"bold": True, "bg_color": "#D9E1F2", "text_wrap": True, "valign": "top", "bottom": 1},
    "heading": {"bold": True, "bg_color": "#D9E1F2", "text_wrap": True, "valign": "top", "bottom": 1, "align": "right"},
    "input": {"bg_color": "#FFF2CC", "font_color": "#0000FF", "border": 1, "border_color": "#BFBFBF", "align": "right"},
    "bold": {"bold": True},
    "right": {"align": "right"},
    "faint": {"font_color": "#7F7F7F", "align": "right"},
    "indented": {"indent": 1},
    "indented prose": {"indent": 1, "text_wrap": True, "valign": "top"},
}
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
    style: str = ""  # a key of `_STYLES`
    number_format: str = "General"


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

    def add(self, *cells: Cell | str | None, style: str = "") -> int:
        """Fill the next row, and return its index."""
        for column, cell in enumerate(cells):
            if cell is not None:
                self.cells[self.row_count, column] = cell if isinstance(cell, Cell) else Cell(cell, style=style)
        self.row_count += 1
        return self.row_count - 1

    def check_size(self, span: Span) -> None:
        """Raise `ModelError`, at `span`, if a spreadsheet cannot have this many rows or columns."""
        if self.row_count > MAX_ROWS or any(column >= MAX_COLUMNS for _, column in self.cells):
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

    def define(self, wanted: str, target: str) -> str:
        """Name a cell or range, and return the name: the nearest to `wanted` that is valid and free."""
        allowed = "".join(c if (c.isalpha() and c <= "\uffff") or c in "0123456789_" else " " for c in wanted)
        stem = re.sub(" +", "_", allowed).rstrip("_")[:80] or "value"
        if not stem[0].isalpha():
            stem = f"_{stem.lstrip('_')}"
        if _RESERVED.fullmatch(stem):
            stem = f"_{stem}"
        name, number = stem, 1
        while name.upper().casefold() in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._names.add(name.upper().casefold())
        self.defined[name] = target
        return name

    def sheet(self, wanted: str) -> str:
        """Reserve and return a name for a sheet: the nearest to `wanted` that is valid and free."""
        stem = " ".join(re.sub(r"[^\w\-]|[^\0-\uffff]", " ", wanted).split()) or "Sheet"
        name, number = stem[:31].rstrip(), 1
        while name.casefold() in self._sheets:
            number += 1
            name = f"{stem[: 28 - len(str(number))].rstrip()} ({number})"
        self._sheets.add(name.casefold())
        return name


def column_format(values: Iterable[float]) -> str:
    """A number format that shows about six digits of the greatest of these values."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    top = max(finite, default=0)
    if all(value == round(value) for value in finite) and top < 1e12:
        return "#,##0"
    if not 1e-4 <= top < 1e12:
        return "0.000E+00"
    for least, number_format in ((1e6, "#,##0"), (1000, "#,##0.00"), (10, "0.0000")):
        if top >= least:
            return number_format
    return "0.000000"


def value_format(value: float) -> str:
    """A number format for one value. It shows decimals even for a whole number, since a change may bring some."""
    return column_format([value + 1e-3 if value.is_integer() else value])


def fit_width(values: Iterable[float | str]) -> int:
    """A column's width for these numbers, with room for a change to make them longer."""
    top = max((abs(value) for value in values if not isinstance(value, str) and math.isfinite(value)), default=0)
    return min(max(len(f"{top:,.0f}") + 3, 13), 18)


def cannot_hold(what: str, span: Span, hint: str) -> ModelError:
    """The error for something that a workbook cannot hold."""
    return ModelError(error("workbook", f"A workbook cannot hold {what}.", span, hint))


class _VerbatimSheet(xlsxwriter.worksheet.Worksheet):  # type: ignore[misc]
    """An XlsxWriter sheet that writes formulas exactly as they are given."""

    def _prepare_formula(self, formula: str, *_: Any, **__: Any) -> str:
        """XlsxWriter would rename newer functions, of which there are none, even in quoted text."""
        return formula

    def put_formula(self, row: int, column: int, formula: str, cell_format: Any, value: float | str) -> None:
        """Write a formula without `write_formula`'s search for newer functions, which takes most of its time."""
        self.write_formula(row, column, "0", cell_format, value)
        self.table[row][column] = self.table[row][column]._replace(formula=formula)


def _set_up_print(target: _VerbatimSheet, sheet: Worksheet) -> None:
    """A wide sheet takes more pages across, each with its first column, in place of smaller type."""
    first, *others = sheet.widths[: sheet.printed or 1 + max(column for _, column in sheet.cells)]
    across = math.ceil(sum(others) / (_PAPER_WIDTH - first)) or 1
    target.set_landscape()
    target.set_margins(0.4, 0.4, 0.5, 0.6)
    target.set_footer("&L&A&RPage &P")
    target.fit_to_pages(across, 0)
    if sheet.printed:
        target.print_area(0, 0, sheet.row_count - 1, sheet.printed - 1)
    if sheet.repeated:
        target.repeat_rows(*sheet.repeated)
    if across > 1:
        target.repeat_columns(0)


def to_bytes(sheets: Sequence[Worksheet], names: Mapping[str, str]) -> bytes:
    """The `.xlsx` file with these sheets and defined names."""
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    find_format = cache(lambda style, number_format: book.add_format(_STYLES[style] | {"num_format": number_format}))
    alarm = book.add_format({"bold": True, "font_color": "#9C0006", "bg_color": "#FFC7CE"})
    for sheet in sheets:
        target = book.add_worksheet(sheet.name, _VerbatimSheet)
        for column, width in enumerate(sheet.widths):
            target.set_column(column, column, width)
        for row, height in sheet.heights.items():
            target.set_row(row, height)
        if any(sheet.frozen):
            target.freeze_panes(*sheet.frozen)
        _set_up_print(target, sheet)
        target.conditional_format("A2:H2", {"type": "formula", "criteria": f'=$A$2<>"{ALL_PASS}"', "format": alarm})
        for (row, column), (value, formula, style, number_format) in sheet.cells.items():
            cell_format = find_format(style, number_format)
            faulty = not isinstance(value, str) and not math.isfinite(value)
            if formula or faulty:
                target.put_formula(row, column, formula or "NA()", cell_format, "#N/A" if faulty else value)
            elif isinstance(value, str):
                is_markup = value.startswith("<r>") and value.endswith("</r>")  # XlsxWriter would take it for its own
                target.write_string(row, column, f"{value} " if is_markup else value, cell_format)
            else:
                target.write_number(row, column, value, cell_format)
    for name, reference in names.items():
        book.define_name(name, f"={reference}")
    book.close()
    return content.getvalue()
