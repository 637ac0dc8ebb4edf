"""Write worksheets as an `.xlsx` file."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from html import escape
from typing import Any
from zipfile import ZipFile

import numpy as np
import xlsxwriter.worksheet
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

from sojourn.workbook.worksheets import ALL_PASS, NEXT_ROW, ROW_BEFORE, SAME_ROW, Cell, Worksheet

_PAPER_WIDTH = 160  # the characters across a printed page, past which the type would be too small
_COMPRESSION_LEVEL = 2  # the default takes over twice as long, for a file that is a quarter smaller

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


class _VerbatimSheet(xlsxwriter.worksheet.Worksheet):  # type: ignore[misc]
    """An XlsxWriter sheet that writes formulas exactly as they are given."""

    def _prepare_formula(self, formula: str, *_: Any, **__: Any) -> str:
        """XlsxWriter would rename newer functions, of which there are none, even in quoted text."""
        return formula

    def put_cell(self, row: int, column: int, cell: Cell, cell_format: Any) -> None:
        """Write a cell. A formula avoids `write_formula`'s search for newer functions, which takes most of its time."""
        value = cell.value
        faulty = not isinstance(value, str) and not math.isfinite(value)
        if cell.formula or faulty:
            self.write_formula(row, column, "0", cell_format, "#N/A" if faulty else value)
            self.table[row][column] = self.table[row][column]._replace(formula=cell.formula or "NA()")
        elif isinstance(value, str):
            is_markup = value.startswith("<r>") and value.endswith("</r>")  # XlsxWriter would take it for its own
            self.write_string(row, column, f"{value} " if is_markup else value, cell_format)
        else:
            self.write_number(row, column, value, cell_format)


def _set_up_print(target: _VerbatimSheet, sheet: Worksheet) -> None:
    """A wide sheet takes more pages across, each with its first column, in place of smaller type."""
    first, *others = sheet.widths[: sheet.printed or 1 + max(column for _, column in sheet.cells)]
    across = math.ceil(sum(others) / (_PAPER_WIDTH - first)) or 1
    target.set_landscape()
    target.set_margins(0.4, 0.4, 0.5, 0.6)
    target.set_footer("&L&A&RPage &P")
    target.fit_to_pages(across, 0)
    if sheet.printed:
        target.print_area(0, 0, sheet.total_rows - 1, sheet.printed - 1)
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
        for (row, column), cell in sheet.cells.items():
            target.put_cell(row, column, cell, find_format(cell.style, cell.number_format))
    for name, reference in names.items():
        book.define_name(name, f"={reference}")
    number_formats = dict.fromkeys(column.number_format for sheet in sheets for column in sheet.filled)
    styles = {number_format: find_format("", number_format)._get_xf_index() for number_format in number_formats}
    book.close()
    return _add_filled_columns(content, sheets, styles)


def _add_filled_columns(workbook: io.BytesIO, sheets: Sequence[Worksheet], styles: Mapping[str, int]) -> bytes:
    """Copy the file, and add to its sheets' XML the rows that XlsxWriter would take long to write cell by cell."""
    waiting = {f"xl/worksheets/sheet{number}.xml": sheet for number, sheet in enumerate(sheets, 1) if sheet.filled}
    content = io.BytesIO()
    with ZipFile(workbook) as source, ZipFile(content, "w") as target:
        for member in source.infolist():
            xml = source.read(member)
            if sheet := waiting.pop(member.filename, None):
                last = xl_rowcol_to_cell(sheet.total_rows - 1, max(column for _, column in sheet.cells))
                xml = re.sub(rb"<dimension [^>]*>", f'<dimension ref="A1:{last}"/>'.encode(), xml, count=1)
                before, after = xml.split(b"</sheetData>")
                xml = b"".join([before, *_write_rows(sheet, styles), b"</sheetData>", after])
            target.writestr(member, xml, compresslevel=_COMPRESSION_LEVEL)
    assert not waiting, "the file holds every sheet"
    return content.getvalue()


def _write_rows(sheet: Worksheet, styles: Mapping[str, int]) -> Iterator[bytes]:
    """The XML of each row of a sheet's filled columns. `styles` has the file's index of each number format."""
    shape = sheet.total_rows - sheet.row_count, len(sheet.filled)
    values, has_cell = np.zeros(shape), np.zeros(shape, dtype=bool)
    pieces = np.full((*shape, 2), "", dtype=object)  # each cell's XML up to its value, and from there on
    for place, column in enumerate(sheet.filled):
        length, tag = len(column.values), f'<c r="{xl_col_to_name(place)}{SAME_ROW}" s="{styles[column.number_format]}"'
        values[:length, place], has_cell[:length, place] = column.values, True
        pieces[:length, place, 0] = _open_cell(tag, column.formula)
        for index, formula in column.overrides.items():
            pieces[index, place, 0] = _open_cell(tag, formula)
        for index in np.flatnonzero(~np.isfinite(column.values)).tolist():
            pieces[index, place, 0] = _open_cell(f'{tag} t="e"', column.overrides.get(index, column.formula) or "NA()")
    distinct, which = np.unique(values[has_cell], return_inverse=True)  # to print a float is the slowest step
    texts = [f"{value!r}</v></c>" if math.isfinite(value) else "#N/A</v></c>" for value in distinct.tolist()]
    pieces[has_cell, 1] = np.array([text.replace(".0<", "<") for text in texts], dtype=object)[which]
    for number, row in enumerate(pieces.reshape(len(pieces), -1).tolist(), sheet.row_count + 1):
        xml = f'<row r="{SAME_ROW}">{"".join(row)}</row>'.encode()
        for mark, offset in ((ROW_BEFORE, -1), (SAME_ROW, 0), (NEXT_ROW, 1)):
            xml = xml.replace(mark.encode(), b"%d" % (number + offset))
        yield xml


def _open_cell(tag: str, formula: str) -> str:
    return f"{tag}><f>{escape(formula, quote=False)}</f><v>" if formula else f"{tag}><v>"
