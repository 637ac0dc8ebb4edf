"""Results as rows at full precision, for CSV, workbooks and data frames."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from sojourn.analysis.errors import CallError
from sojourn.grammar.wording import printable

CellValue = str | float | int | bool | None
_MAX_ROWS, _MAX_COLUMNS, _MAX_CELLS = 1_048_576, 16_384, 5_000_000


@dataclass(frozen=True)
class Sheet:
    """A table of results for a file or a data frame."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[CellValue]]
    length: int | None = None  # given if `rows` is an iterator over rows of numbers, too many to hold at once

    @property
    def columns(self) -> list[str]:
        """The header with `_` added to each repeated name, since a payoff may well be named `status`."""
        seen: dict[str, None] = {}
        for name in self.header:
            while name in seen:
                name += "_"
            seen[name] = None
        return list(seen)


def to_csv(sheet: Sheet) -> Iterator[bytes]:
    """The sheet as UTF-8 CSV, in chunks.

    A spreadsheet would run text that starts like a formula, so such text gets a leading apostrophe. Excel reads UTF-8
    only after a byte order mark, which is written unless the file is all ASCII.
    """
    rows = list(sheet.rows) if sheet.length is None else sheet.rows
    cells = chain(sheet.columns, *(rows if sheet.length is None else ()))
    buffer = io.StringIO()
    if not all(cell.isascii() for cell in cells if isinstance(cell, str)):
        buffer.write("\ufeff")
    writer = csv.writer(buffer, lineterminator="\n")
    for row in chain([sheet.columns], rows):
        if str in map(type, row):
            row = [f"'{v}" if isinstance(v, str) and v.lstrip().startswith(tuple("=+-@")) else v for v in row]
        writer.writerow(row)
        if buffer.tell() > 1_000_000:
            yield buffer.getvalue().encode(errors="replace")
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode(errors="replace")


def check_fits_a_workbook(name: str, rows: int, columns: int) -> None:
    """Raise `CallError` if a sheet of this size is too large for an `.xlsx` file."""
    if rows >= _MAX_ROWS or columns > _MAX_COLUMNS or rows * columns > _MAX_CELLS:
        raise CallError(
            f"These results are too large for a workbook: the sheet `{name}` would have {rows:,} rows of {columns:,} "
            f"columns. The limits are {_MAX_ROWS:,} rows, {_MAX_COLUMNS:,} columns and {_MAX_CELLS:,} cells.",
            "Save them as .csv.",
        )


def to_xlsx(sheets: Sequence[Sheet]) -> bytes:
    """An `.xlsx` file with a worksheet of plain values for each sheet."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for sheet in sheets:
            rows = list(sheet.rows) if sheet.length is None else sheet.rows
            length = len(rows) if isinstance(rows, list) else sheet.length or 0
            check_fits_a_workbook(sheet.name, length, len(sheet.header))
            worksheet = workbook.add_worksheet(sheet.name)
            for number, row in enumerate(chain([sheet.columns], rows)):
                for column, value in enumerate(row):
                    if isinstance(value, str):
                        worksheet.write_string(number, column, printable(value), None if number else bold)
                    elif value is not None:
                        worksheet.write(number, column, value)
            worksheet.freeze_panes(1, 0)
            worksheet.autofit()
    return buffer.getvalue()


def to_frame(sheet: Sheet) -> Any:
    """The sheet as a pandas data frame."""
    try:
        import pandas
    except ImportError:
        raise ImportError("A data frame needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(list(sheet.rows), columns=sheet.columns)
