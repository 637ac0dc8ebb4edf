"""A workbook's sheets as plain cells, the names that a spreadsheet accepts, and the file that holds them."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell
from xlsxwriter.worksheet import Worksheet

from sojourn.grammar.diagnostics import ModelError, Span, error

MOST_COLUMNS, MOST_ROWS, MOST_CELLS = 16_384, 1_048_576, 2_000_000
MOST_CHARACTERS, MOST_LEVELS = 8192, 64
STATUS, VALID = "model_status", "model_is_valid"
ALL_PASS = "All checks pass."
HEADER = 3  # the row of a sheet's column names, from 0
_PAPER = 160  # the characters across a printed page, past which the type would be too small
_LINE, _TALLEST = 15, 409  # a row's height, in points

_LOOKS: dict[str, dict[str, Any]] = {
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
    """With a formula, `value` is what it comes to. NaN stands for an error."""

    value: float | str
    formula: str = ""
    look: str = ""
    digits: str = "General"


@dataclass
class Page:
    name: str
    widths: Sequence[float] = (9,)
    frozen: tuple[int, int] = (HEADER + 1, 1)
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    heights: dict[int, float] = field(default_factory=dict)
    rows: int = 0
    repeated: tuple[int, int] | None = None  # the rows that head each printed page
    printed: int | None = None  # the number of columns to print, where the rest are working

    def add(self, *cells: Cell | str | None, look: str = "") -> int:
        """Fill the next row, and give its number."""
        for column, cell in enumerate(cells):
            if cell is not None:
                self.cells[self.rows, column] = cell if isinstance(cell, Cell) else Cell(cell, look=look)
        self.rows += 1
        return self.rows - 1

    def fit_prose(self) -> None:
        """LibreOffice does not make a row taller for its wrapped text."""
        for (row, column), cell in self.cells.items():
            if cell.look.endswith("prose"):
                lines = len(textwrap.wrap(str(cell.value), int(self.widths[column]) - 2))
                self.heights[row] = max(self.heights.get(row, 0), min(_LINE * lines, _TALLEST), _LINE)

    def begin(self, title: str, note: str) -> Page:
        self.add(title, look="title")
        self.add(Cell(ALL_PASS, STATUS, "note"))
        self.add(note, look="note")
        return self

    def at(self, row: int, column: int, last_row: int | None = None, last_column: int | None = None) -> str:
        """A cell or a range, as another sheet refers to it."""
        corners = [(row, column)]
        if last_row is not None:
            corners.append((last_row, column if last_column is None else last_column))
        return f"'{self.name}'!" + ":".join(xl_rowcol_to_cell(*corner, True, True) for corner in corners)


class Names:
    """A spreadsheet's names ignore case, and must not look like a cell."""

    def __init__(self) -> None:
        self.defined: dict[str, str] = {}
        self._names = {STATUS, VALID}
        self._sheets = {"history"}

    def define(self, wanted: str, target: str) -> str:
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
        stem = " ".join(re.sub(r"[^\w\-]|[^\0-\uffff]", " ", wanted).split()) or "Sheet"
        name, number = stem[:31].rstrip(), 1
        while name.casefold() in self._sheets:
            number += 1
            name = f"{stem[: 28 - len(str(number))].rstrip()} ({number})"
        self._sheets.add(name.casefold())
        return name


def digits_for(values: Iterable[float]) -> str:
    """A number format that shows about six digits of the greatest."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    top = max(finite, default=0)
    if all(value == round(value) for value in finite) and top < 1e12:
        return "#,##0"
    if not 1e-4 <= top < 1e12:
        return "0.000E+00"
    return "#,##0" if top >= 1e6 else "#,##0.00" if top >= 1000 else "0.0000" if top >= 10 else "0.000000"


def digits_of(value: float) -> str:
    """For one value. It shows decimals even if it has none, as a change may bring some."""
    return digits_for([value + 1e-3 * value.is_integer()])


def width_for(values: Iterable[float | str]) -> int:
    """Room for these numbers as `digits_for` shows them, and for a change to make them longer."""
    top = max((abs(value) for value in values if not isinstance(value, str) and math.isfinite(value)), default=0)
    return min(max(len(f"{top:,.0f}") + 3, 13), 18)


def refusal(what: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("workbook", f"A workbook cannot hold {what}.", span, hint))


class _Verbatim(Worksheet):  # type: ignore[misc]
    def _prepare_formula(self, formula: str, *_: Any, **__: Any) -> str:
        """XlsxWriter would rename newer functions, of which there are none, even in quoted text."""
        return formula

    def put_formula(self, row: int, column: int, formula: str, style: Any, value: float | str) -> None:
        """`write_formula` would search it for newer functions, even in quoted text. That takes most of its time."""
        self.write_formula(row, column, "0", style, value)
        self.table[row][column] = self.table[row][column]._replace(formula=formula)


def _set_up_print(sheet: Worksheet, page: Page) -> None:
    """A wide sheet takes more pages across, each with its first column, in place of smaller type."""
    first, *others = page.widths[: page.printed or 1 + max(column for _, column in page.cells)]
    across = math.ceil(sum(others) / (_PAPER - first)) or 1
    sheet.set_landscape()
    sheet.set_margins(0.4, 0.4, 0.5, 0.6)
    sheet.set_footer("&L&A&RPage &P")
    sheet.fit_to_pages(across, 0)
    if page.printed:
        sheet.print_area(0, 0, page.rows - 1, page.printed - 1)
    if page.repeated:
        sheet.repeat_rows(*page.repeated)
    if across > 1:
        sheet.repeat_columns(0)


def to_bytes(pages: Sequence[Page], names: Mapping[str, str]) -> bytes:
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    formats: dict[tuple[str, str], Any] = {}
    alarm = book.add_format({"bold": True, "font_color": "#9C0006", "bg_color": "#FFC7CE"})
    for page in pages:
        sheet = book.add_worksheet(page.name, _Verbatim)
        for column, width in enumerate(page.widths):
            sheet.set_column(column, column, width)
        for row, height in page.heights.items():
            sheet.set_row(row, height)
        if any(page.frozen):
            sheet.freeze_panes(*page.frozen)
        _set_up_print(sheet, page)
        sheet.conditional_format("A2:H2", {"type": "formula", "criteria": f'=$A$2<>"{ALL_PASS}"', "format": alarm})
        for (row, column), (value, formula, look, digits) in page.cells.items():
            style = formats.get((look, digits))
            if style is None:
                style = formats[look, digits] = book.add_format(_LOOKS[look] | {"num_format": digits})
            faulty = not isinstance(value, str) and not math.isfinite(value)
            if formula or faulty:
                sheet.put_formula(row, column, formula or "NA()", style, "#N/A" if faulty else value)
            elif isinstance(value, str):
                # XlsxWriter takes text between these tags for markup of its own.
                sheet.write_string(
                    row, column, value + " " * (value.startswith("<r>") and value.endswith("</r>")), style
                )
            else:
                sheet.write_number(row, column, value, style)
    for name, target in names.items():
        book.define_name(name, f"={target}")
    book.close()
    return content.getvalue()
