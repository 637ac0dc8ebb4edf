"""The one reader of data files: CSV, aligned text and workbooks to rows of cells."""

import csv
import io
import re
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from threading import Lock

from sojourn.compiler.data.aligned import split_aligned_lines
from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.compiler.data.sheets import Sheet
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, error
from sojourn.grammar.files import LEGACY_ENCODING, decode, detect_encoding
from sojourn.grammar.sources import SourceProvider

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w\s"]|\t)"?[,;\t]*\n', re.I)
_QUOTED_NOTE = re.compile(r'"[^\t]*"|[\w ]*:?')
_SAMPLE_LENGTH = 50_000  # characters in which to look for the separator

# The files that were read last, by path, sheet and content. Several tables may come from one large export, and an
# audit or a table of scenarios compiles a model many times.
_recent: dict[tuple[Path, str | None, bytes], Sheet] = {}
_MAX_RECENT_FILES, _MAX_RECENT_CHARACTERS = 16, 100_000_000
_LOCK = Lock()
_MAX_SHARED_CELLS = 100_000


class FormulaText(str):
    """The text of a cell that holds a formula."""

    formula: s.Formula

    def __new__(cls, cell: s.Cell) -> "FormulaText":
        assert cell.formula is not None
        text = super().__new__(cls, cell.text)
        text.formula = cell.formula
        return text


def grid_in_place(table: s.Table) -> Grid:
    """The cells of a table that is written in the model itself."""
    rows = table.rows
    texts = [[FormulaText(cell) if cell.formula else cell.text for cell in row] for row in rows]
    return Grid(texts, lambda row, column: rows[row][min(column, len(rows[row]) - 1)].span, in_place=True)


def find_data_files(file: s.File) -> list[s.Text]:
    """The texts in quotes with which a model names the files of its tables, params and saved draws."""
    names: list[s.Formula | None] = [line.file for line in file.body if isinstance(line, s.Table | s.ParamsFrom)]
    for param in (line for owner in (file, *file.lines(s.Scenario)) for line in owner.lines(s.Param)):
        if call := param.distribution:
            names += call.arguments[:1]
            names += [
                value
                for key, value in zip(call.keywords[::-1], call.arguments[::-1], strict=False)
                if key.name == "index"
            ]
    return [name for name in names if isinstance(name, s.Text)]


def read_file(file: s.Text, sheet: s.Text | None, sources: SourceProvider, naming: str = 'sheet "{}"') -> Sheet:
    """All of a file's cells, or one sheet's. `naming` is how the line that reads it names a sheet."""
    path = sources.resolve(file)
    if sheet and path.suffix.lower() not in _WORKBOOKS:
        raise ModelError(error("table", f"`{file.value}` is not a workbook.", sheet.span, "Leave out `sheet`."))
    content = sources.read_data(file)
    key = path, sheet.value if sheet else None, sha256(content).digest()
    with _LOCK:
        found = _recent.pop(key, None)
    if found is None:
        found = (
            _read_workbook(content, path, file, sheet, naming)
            if path.suffix.lower() in _WORKBOOKS
            else _read_text(content, file, sources)
        )
    with _LOCK:
        _recent[key] = found
        for oldest in list(_recent)[:-1]:
            size = sum(len(kept.source.text) for kept in _recent.values())
            if len(_recent) > _MAX_RECENT_FILES or size > _MAX_RECENT_CHARACTERS:
                del _recent[oldest]
    return found


def _read_workbook(content: bytes, path: Path, file: s.Text, sheet: s.Text | None, naming: str) -> Sheet:
    from sojourn.compiler.data.workbooks import read_sheet

    name, rows = read_sheet(content, file, sheet, naming)
    source = Source(f"{path}[{name}]", "\n".join(", ".join(row).lstrip(", ") for row in rows))
    return Sheet(source, rows, range(1, len(rows) + 1))


def _read_text(content: bytes, file: s.Text, sources: SourceProvider) -> Sheet:
    source = decode_data(file, content, sources)
    if rows := split_aligned_lines(source):
        found = Sheet(source, rows, range(1, len(rows) + 1), " ")
    else:
        found = _read_csv(source)
    return replace(found, legacy_encoding=detect_encoding(content) == LEGACY_ENCODING)


def decode_data(file: s.Text, content: bytes, sources: SourceProvider) -> Source:
    """The text of a data file. A fault that has no place in it is reported at the file's name."""
    try:
        return decode(str(sources.resolve(file)), content)
    except ModelError as fault:
        cause = fault.diagnostics[0]
        raise ModelError(cause if cause.line else error("file", cause.message, file.span, cause.hint)) from None


class _Stripped(dict[str, str]):
    """Cells without the spaces around them. A long file repeats its labels in every row, and here they are shared."""

    def __missing__(self, cell: str) -> str:
        text = cell.strip()
        if len(self) < _MAX_SHARED_CELLS or not text[-1:].isdigit():
            self[cell] = text
        return text


def _read_csv(source: Source) -> Sheet:
    declared = _DECLARED_SEPARATOR.match(source.text)
    text = source.text[declared.end() - 1 :] if declared else source.text
    separator = declared[1] if declared else _detect_separator(text)
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")  # a quarter of StringIO's memory
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    padded = not text.isascii() or any(mark in text for mark in ' \t"' if mark != separator)
    rows, lines, stripped = [], [], _Stripped()
    try:
        for cells in reader:
            rows.append(list(map(stripped.__getitem__, cells)) if padded else cells)
            lines.append(reader.line_num)
    except csv.Error:
        rest = text.split("\n")[lines[-1] :] if ["---"] in rows else []
        if not rest or not all(map(_QUOTED_NOTE.fullmatch, rest)):
            span = source.line_span(max(reader.line_num, 1))
            hint = "Look for a quotation mark that is never closed, or save the file again as CSV."
            raise ModelError(error("table", "This line cannot be read as CSV.", span, hint)) from None
        # Notes under a line `---`, whose own quotation marks are not doubled.
        rows += [[line.strip('"')] for line in rest]
        lines += range(lines[-1] + 1, lines[-1] + 1 + len(rest))
    if declared:  # a spreadsheet does not show that line
        del rows[0], lines[0]
    return Sheet(source, rows, lines, separator)


def _detect_separator(text: str) -> str:
    """The mark that separates the cells. A comma is tried last, since it may also be inside numbers."""
    sample = re.sub(r'"[^"]*"', lambda quoted: "0" if parse_numeral(quoted[0][1:-1]) else "x", text[:_SAMPLE_LENGTH])
    lines = [line for line in sample.split("\n") if line.strip() and not line.startswith("#")][:200]

    # A file of one column has no separator, and its commas are in its numbers.
    with_commas = [line.strip() for line in lines if "," in line]
    if with_commas and "," not in lines[0] and all(parse_numeral(line) and "\t" not in line for line in with_commas):
        return ";"

    def separates(line: str, mark: str) -> bool:
        cells = [cell.strip() for cell in line.split(mark) if cell.strip()]
        return len(cells) > 1 and not cells[0].endswith(",") and any(map(parse_numeral, cells))

    counts = {mark: sum(separates(line, mark) for line in lines) for mark in "\t;|,"}
    in_header = [mark for mark in "\t;" if lines and mark in lines[0].strip(" \t" if counts[","] else "")]
    if in_header and sum(in_header[0] in line for line in lines) == len(lines) and not counts["\t"]:
        return in_header[0]
    return next((mark for mark, count in counts.items() if count and 2 * count >= max(counts.values())), ",")
