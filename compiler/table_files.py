"""The one reader of data files: CSV and workbooks to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, Span, error, listing, suggest
from sojourn.grammar.files import MOST_DATA_BYTES, decode, read_bytes

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_NUMBER = re.compile(r"[-+−–]?(?:\d+(?:_\d+)*\.?\d*(?:_\d+)*|\.\d+)(?:[eE][-+−–]?\d+)?\s?%?", re.ASCII)


@dataclass(frozen=True)
class Grid:
    """Rows of texts, the header first. `spans` gives each row's place, or each cell's for a table written in place."""

    rows: list[list[str]]
    spans: list[list[Span]]

    def span(self, row: int, column: int = 0) -> Span:
        return self.spans[row][min(column, len(self.spans[row]) - 1)]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def grid_in_place(table: s.Table) -> Grid:
    return Grid(
        [[cell.text for cell in row] for row in table.rows], [[cell.span for cell in row] for row in table.rows]
    )


def data_path(file: s.Text, folder: Path) -> Path:
    """Relative to the model's folder, with either kind of slash."""
    return folder / file.value.replace("\\", "/")


def read_grid(file: s.Text, sheet: s.Text | None, folder: Path) -> Grid:
    """A file's rows, without those that are empty."""
    path = data_path(file, folder)
    content = read_bytes(path, MOST_DATA_BYTES, file.span)
    if path.suffix.lower() in _WORKBOOKS:
        source, rows = _read_workbook(path, content, file, sheet)
    elif sheet:
        raise ModelError(error("table", f"`{file.value}` is not a workbook.", sheet.span, "Leave out `sheet`."))
    else:
        try:
            source = decode(str(path), content)
        except ModelError as fault:
            cause = fault.diagnostics[0]
            raise ModelError(cause if cause.line else error("file", cause.message, file.span, cause.hint)) from None
        rows = _read_csv(source)
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in rows if any(cell.strip() for cell in cells)]
    for _, cells in rows:
        while not cells[-1] and len(cells) > len(rows[0][1]) * (cells is not rows[0][1]):
            cells.pop()
    return Grid([cells for _, cells in rows], [[source.line_span(line)] for line, _ in rows])


def _read_csv(source: Source) -> list[tuple[int, list[str]]]:
    header = re.sub(r'"[^"]*"', "", source.text.lstrip().partition("\n")[0])
    separator = next((mark for mark in "\t;" if mark in header), ",")
    reader = csv.reader(io.StringIO(source.text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        span = source.line_span(max(reader.line_num, 1))
        hint = "Look for a quotation mark that is never closed, or save the file again as CSV."
        raise ModelError(error("table", "This line cannot be read as CSV.", span, hint)) from None


def _read_workbook(
    path: Path, content: bytes, file: s.Text, sheet: s.Text | None
) -> tuple[Source, list[tuple[int, list[str]]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        if sheet and sheet.value not in names:
            hint = suggest(sheet.value, names, f"Its sheets are {listing(names)}.")
            raise ModelError(error("table", f"`{file.value}` has no sheet `{sheet.value}`.", sheet.span, hint))
        if not sheet and len(names) > 1:
            filled = [name for name in names if workbook.get_sheet_by_name(name).height]
            if len(filled) > 1:
                message = f"`{file.value}` has several sheets: {listing(filled)}."
                raise ModelError(error("table", message, file.span, f'Say which, as in `sheet "{filled[0]}"`.'))
            names = filled or names
        name = sheet.value if sheet else names[0]
        found = workbook.get_sheet_by_name(name)
        values = found.to_python()
    except (CalamineError, IndexError):
        hint = "Open it in a spreadsheet program, and save it again as .xlsx without a password."
        raise ModelError(error("table", f"`{file.value}` cannot be read as a workbook.", file.span, hint)) from None
    rows = [[_text(value) for value in row] for row in values]
    above = found.start[0] if found.start else 0
    source = Source(f"{path}[{name}]", "\n" * above + "\n".join(", ".join(row) for row in rows))
    return source, list(enumerate(rows, above + 1))


def _text(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else " ".join(str(value).split())
