"""Make a table from its rows of cells."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from sojourn.compiler.data.bands import Band, find_number, is_date, is_plain_key, looks_numeric, parse_above, parse_band
from sojourn.compiler.data.grids import Grid, looks_like_header
from sojourn.compiler.data.numerals import ShownAsPercent, ShownWithSuffix, parse_numeral
from sojourn.compiler.data.scales import check_stated_scale
from sojourn.compiler.data.table_files import grid_in_place, read_grid
from sojourn.compiler.data.table_numbers import ColumnReader, read_numbers
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, error, warning
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import Terms

_DATE_HINT = "A spreadsheet turns a band such as `5-9` into a date. Format the column as text, and type the band again."
_DAY_NUMBERS = (36_000, 60_000)  # what a spreadsheet shows for a date of this century in a cell formatted as a number
_MAX_AGE = 200


def read_table(table: s.Table, sources: SourceProvider, terms: Terms, diagnostics: Diagnostics | None = None) -> Table:
    """Read a `table` line's rows, from the model or from its file.

    Errors are raised. Warnings go to `diagnostics`, which a caller that only wants the names can leave out.
    """
    if table.file and table.rows:
        raise _table_error("This table has both a file and rows of its own.", table.span, "Keep one of them.")
    if table.sheet and not table.file:
        raise _table_error("`sheet` needs a workbook.", table.sheet.span, 'Add `from "inputs.xlsx"` before it.')
    per = table.per.value if isinstance(table.per, s.Number) else Fraction(1)
    if not per:
        raise _table_error("Nothing can be divided by zero.", table.span, "Write a size such as `per 100_000`.")
    grid = read_grid(table.file, table.sheet, sources) if table.file else grid_in_place(table)
    try:
        result = _build_table(table, grid, per, terms)
    except ModelError as fault:  # what was guessed on the way, such as the encoding, may be the cause
        guesses = [guess for guess in grid.warnings if guess.code == "data-encoding"]
        raise ModelError(*fault.diagnostics, *guesses) from None
    if diagnostics is not None:
        diagnostics.add(*grid.warnings, *(_check_scales(grid, per) if table.file else ()))
    return result


def _build_table(table: s.Table, grid: Grid, per: Fraction, terms: Terms) -> Table:
    header = read_header(grid, table.span, first=1)
    values = read_numbers(grid, range(1, len(header)), per)
    keys = [unicodedata.normalize("NFC", row[0]) for row in grid.rows[1:]]
    named = _are_names(keys, table)
    if named:
        order = list(range(len(keys)))
        starts = ends = _named_keys(table, grid, keys, terms)
    else:
        order, starts, ends = _numeric_keys(table, grid, keys)
    columns = tuple(Column(table.name.name, name, values[order, index]) for index, name in enumerate(header[1:]))
    sorted_keys = tuple(keys[row] for row in order)
    key_column = Column(table.name.name, header[0], starts)
    return Table(table.name.name, sorted_keys, starts, ends, columns, key_column, named, table.interpolate, table.clamp)


def read_header(grid: Grid, declared: Span, *, first: int) -> list[str]:
    """The columns' names. The values start in column `first`."""
    if len(grid.rows) < 2:
        raise _table_error("This table has no rows.", declared, "It needs a line of column names, and rows under that.")
    header = [unicodedata.normalize("NFC", name) for name in grid.rows[0]]
    if len(header) <= first:
        hint = "The first line must name the columns: the keys first, then the values."
        if not grid.in_place:
            hint += " Separate them with commas, semicolons or tabs."
        raise _table_error("This table has no column of values.", grid.span(0), hint)
    if all(map(parse_numeral, header[first:])) and re.match(r"[-.\d<≤]", header[0]):
        hint = "Add a line of names above it, such as `age  risk`."
        message = "The first line of a table names its columns, but this one holds numbers."
        raise _table_error(message, grid.span(0), hint)
    under = grid.rows[1]
    if not grid.in_place and len(grid.rows) > 2 and looks_like_header(under) and not looks_like_header(grid.rows[2]):
        message = f"Either this line or line {grid.span(0).line} names the columns: neither is a row of numbers."
        hint = "Remove the other one, be it a title above the names or units under them, or start it with `#`."
        raise _table_error(message, grid.span(1), hint)
    for index, name in enumerate(header):
        if name and name in header[first:index]:
            raise _table_error(f"Two columns are named `{name}`.", grid.span(0, index), "Rename one of them.")
    return header


def _check_scales(grid: Grid, per: Fraction) -> Iterator[Diagnostic]:
    """Warn where a title, or a column's name or format, gives a scale that is not applied, as `risk (%)` does."""
    for text, span in grid.remarks:
        yield from check_stated_scale("This line", text, span, per)
    for index, name in enumerate(grid.rows[0][1:], 1):
        cells, span = [row[index] for row in grid.rows[1:]], grid.span(0, index)
        warnings = [] if parse_numeral(name) else check_stated_scale(f"The column `{name}`", name, span, per)
        if warnings and not any(isinstance(cell, ShownAsPercent) or "%" in cell or "％" in cell for cell in cells):
            yield from warnings
        elif per == 1 and any(isinstance(cell, ShownWithSuffix) for cell in cells):
            message = f"The column `{name}` is shown with `%` or `‰`, but only as text: its numbers are not divided."
            hint = "To divide them, add `per 100` or `per 1000` to the table. If the formulas do, remove the sign."
            yield warning("data-scale", message, span, hint)


def _are_names(keys: list[str], table: s.Table) -> bool:
    """Whether the keys are names rather than numbers or bands."""
    if any(map(is_plain_key, keys)):
        return False
    # `<65` is a name in a model that writes it in quotes. A row written in place starts its line, and does not count.
    texts = re.findall(r'(?<=[\[(=,])\s*["“”„]([^"“”\n]*)["“”]', table.span.source.text)
    return not all(map(looks_numeric, keys)) or not set(keys).isdisjoint(texts)


def explain_named_keys(keys: Sequence[str]) -> str:
    """A hint that says why keys count as names, if they were probably meant as numbers or bands."""
    if any(map(is_date, keys)):
        return _DATE_HINT
    odd = [key for key in keys if not looks_numeric(key)]
    if odd and (len(odd) < len(keys) or all(re.match(r"\W*\d", key) for key in keys)):
        reason = f"`{odd[0]}` is not a number or a band such as `40-44`"
        return f"They count as names because {reason}. Mend it, or use names."
    return ""


def _table_error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))


def _named_keys(table: s.Table, grid: Grid, keys: list[str], terms: Terms) -> Array:
    """Check keys that are names, and give the number that stands for each in formulas."""
    if table.interpolate or table.clamp:
        hint = explain_named_keys(keys) or "Leave that word out."
        raise _table_error("Rows with names cannot be interpolated or clamped.", table.span, hint)
    seen: set[str] = set()
    for row, key in enumerate(keys, 1):
        if key in seen and not key:
            hint = "The first column holds the keys. Fill it in, or remove it if it is empty."
            raise _table_error("This row has no key.", grid.span(row), hint)
        if key in seen:
            raise _table_error(f"Two rows are named `{key}`.", grid.span(row), "Remove or rename one of them.")
        seen.add(key)
    return np.array([float(terms.code(key)) for key in keys])


def _numeric_keys(table: s.Table, grid: Grid, keys: list[str]) -> tuple[list[int], Array, Array]:
    """The rows in the order of their keys, and where each starts and ends."""
    bands = _parse_keys(grid, keys)
    order = sorted(range(len(keys)), key=lambda row: bands[row][0])
    banded = any(end is not None for _, end in bands)
    if banded and table.interpolate:
        hint = "Give each row one number as its key, such as the middle of its band."
        raise _table_error("A table of bands cannot be interpolated.", table.span, hint)
    ends = []
    for row, following in pairwise(order):
        (start, end), limit = bands[row], bands[following][0]
        if bands[row] == bands[following]:
            message = f"The key `{keys[following]}` has a row already, on line {grid.span(row + 1).line}."
            hint = "Give each key one row. If the rows are for several sexes or years, give each its own column."
            raise _table_error(message, grid.span(following + 1), hint)
        if start == limit or (end is not None and end > limit):
            message = f"The rows `{keys[row]}` and `{keys[following]}` overlap."
            hint = "Give each key one row. A band includes its last year: `40-44` is followed by `45-49`."
            raise _table_error(message, grid.span(following + 1), hint)
        ends.append(limit if end is None else end)
    start, end = bands[order[-1]]
    if end is None:
        if banded:
            end = start + 1
        elif table.interpolate or len(order) == 1:
            end = start
        else:  # the last row is as wide as the one before it
            end = start + (start - bands[order[-2]][0])
    return order, np.array([bands[row][0] for row in order]), np.array([*ends, end])


def _parse_keys(grid: Grid, keys: list[str]) -> list[Band]:
    """Each key as a band. A single number has no end of its own."""
    reader = ColumnReader(grid)
    written = [find_number(cells[0]) or "" for cells in grid.rows[1:]]
    numbers = reader.read_column([text if parse_numeral(text) else "" for text in written], 0).tolist()
    reader.raise_errors()
    parsed = [parse_band(key) if math.isnan(start) else (start, None) for key, start in zip(keys, numbers, strict=True)]
    ends = {band[1] for band in parsed if band and band[1] is not None}
    ages = bool(ends) and all(band[0] < _MAX_AGE for band in parsed if band and band[1] is not None)
    bands: list[Band] = []
    for row, (key, band) in enumerate(zip(keys, parsed, strict=True), 1):
        if is_date(key) or (ages and band and band[1] is None and _DAY_NUMBERS[0] < band[0] < _DAY_NUMBERS[1]):
            raise _table_error(f"The key `{key}` looks like a date, not a band.", grid.span(row), _DATE_HINT)
        if (limit := None if band else parse_above(key)) is not None:
            if limit + 1 not in ends:
                hint = f"Write `{limit:g}+` if it does, or else `{limit + 1:g}+`."
                raise _table_error(f"The key `{key}` may or may not include {limit:g}.", grid.span(row), hint)
            band = limit + 1, math.inf
        if not band:
            hint = "Keys are numbers (`40`), bands of whole numbers (`40-44`, `85+`), or else all names."
            message = f"The key `{key}` is not a number or a band." if key else "This row has no key."
            raise _table_error(message, grid.span(row), hint)
        bands.append(band)
    _warn_of_calculated_bands(grid, [start for start, _ in bands])
    return bands


def _warn_of_calculated_bands(grid: Grid, starts: list[float]) -> None:
    """Warn if a spreadsheet may have turned `5-9` into -4 or a day's number. Such keys are out of order."""
    odd = [row for row, start in enumerate(starts) if start < 0 or _DAY_NUMBERS[0] < start < _DAY_NUMBERS[1]]
    ages = sum(0 <= start < _MAX_AGE for start in starts)
    if odd and len(odd) + ages == len(starts) and starts not in (sorted(starts), sorted(starts, reverse=True)):
        message = f"The key `{grid.rows[odd[0] + 1][0]}` may be a band that a spreadsheet took for a sum or a date."
        hint = "If so, format the column as text, and type the bands again. If not, sort the rows by their keys."
        grid.warnings.append(warning("data-keys", message, grid.span(odd[0] + 1), hint))
