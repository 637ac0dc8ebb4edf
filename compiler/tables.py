"""Make a table from its rows of cells."""

from __future__ import annotations

import re
import unicodedata
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from sojourn.compiler.table_files import Grid, grid_in_place, is_number, read_grid
from sojourn.grammar import syntax as s
from sojourn.grammar.builder import exact_number
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error, plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.tables import Column, Table
from sojourn.runtime.terms import Terms

_EMPTY = ("", "-", "–", "—", "−")
_BAND = re.compile(r"(\d+)\s*[-–—−]\s*(\d+)", re.ASCII)
_OPEN_BAND = re.compile(r"(\d+(?:\.\d+)?)\s*\+", re.ASCII)
_LIKE_A_BAND = re.compile(r"[\d.]+\s*(\+|[-–—−]\s*[\d.]+)", re.ASCII)
_MOST_FAULTY_CELLS = 10


def read_table(table: s.Table, folder: Path, terms: Terms) -> Table:
    if table.file and table.rows:
        raise _fault("This table has both a file and rows of its own.", table.span, "Keep one of them.")
    if table.sheet and not table.file:
        raise _fault("`sheet` needs a workbook.", table.sheet.span, 'Add `from "inputs.xlsx"` before it.')
    per = table.per.value if isinstance(table.per, s.Number) else Fraction(1)
    if not per:
        raise _fault("Nothing can be divided by zero.", table.span, "Write a size such as `per 100_000`.")
    grid = read_grid(table.file, table.sheet, folder) if table.file else grid_in_place(table)
    header = read_header(grid, table.span, first=1)
    values = read_numbers(grid, range(1, len(header)), per)
    keys = [unicodedata.normalize("NFC", row[0]) for row in grid.rows[1:]]
    named = not any(is_number(key) or _LIKE_A_BAND.fullmatch(key) for key in keys)
    if named:
        order = list(range(len(keys)))
        starts = ends = _named_keys(table, grid, keys, terms)
    else:
        order, starts, ends = _numeric_keys(table, grid, keys)
    columns = tuple(Column(table.name.name, name, values[order, index]) for index, name in enumerate(header[1:]))
    sorted_keys = tuple(keys[row] for row in order)
    return Table(table.name.name, sorted_keys, starts, ends, columns, named, table.interpolate, table.clamp)


def read_header(grid: Grid, declared: Span, *, first: int) -> list[str]:
    """The columns' names. The values start in column `first`."""
    if len(grid.rows) < 2:
        raise _fault("This table has no rows.", declared, "It needs a line of column names, and rows under that.")
    header = [unicodedata.normalize("NFC", name) for name in grid.rows[0]]
    if len(header) <= first:
        hint = "The first line must name the columns: the keys first, then the values. Remove any title above it."
        raise _fault("This table has no column of values.", grid.span(0), hint)
    if all(is_number(name) for name in header[first:]) and re.match(r"[-.\d]", header[0]):
        hint = "Add a line of names above it, such as `age  risk`."
        raise _fault("The first line of a table names its columns, but this one holds numbers.", grid.span(0), hint)
    for index, name in enumerate(header):
        if name and name in header[first:index]:
            raise _fault(f"Two columns are named `{name}`.", grid.span(0, index), "Rename one of them.")
    return header


def read_numbers(grid: Grid, columns: range | list[int], per: Fraction = Fraction(1)) -> Array:
    """The cells of these columns, with NaN for the empty ones."""
    header = grid.rows[0]
    values = np.full((len(grid.rows) - 1, len(columns)), np.nan)
    faults: list[Diagnostic] = []
    for row, cells in enumerate(grid.rows[1:], 1):
        if len(faults) >= _MOST_FAULTY_CELLS:
            break
        if len(cells) != len(header):
            message = f"This row has {plural(len(cells), 'cell')}, but the table has {plural(len(header), 'column')}."
            hint = "Write `-` in an empty cell. Write numbers with a decimal point, and without spaces or commas."
            faults.append(error("table", message, grid.span(row), hint))
            continue
        for index, column in enumerate(columns):
            text = cells[column]
            number = exact_number(text) if is_number(text) else None
            if number is not None:
                values[row - 1, index] = number / per if per != 1 else number
            elif text not in _EMPTY:
                hint = "Write a plain number, or `-` for an empty cell."
                if re.fullmatch(r"-?[\d.]+(,[\d.]+)+%?", text):
                    hint = "For a decimal comma, write a point. Leave out commas between thousands."
                message = f"`{text}` in the column `{header[column]}` is not a number."
                faults.append(error("table", message, grid.span(row, column), hint))
    if faults:
        raise ModelError(*faults)
    return values


def _fault(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))


def _named_keys(table: s.Table, grid: Grid, keys: list[str], terms: Terms) -> Array:
    if table.interpolate or table.clamp:
        raise _fault("Rows with names cannot be interpolated or clamped.", table.span, "Leave that word out.")
    seen: set[str] = set()
    for row, key in enumerate(keys, 1):
        if key in seen:
            raise _fault(f"Two rows are named `{key}`.", grid.span(row), "Remove or rename one of them.")
        seen.add(key)
    return np.array([float(terms.code(key)) for key in keys])


def _numeric_keys(table: s.Table, grid: Grid, keys: list[str]) -> tuple[list[int], Array, Array]:
    """The rows in the order of their keys, and where each starts and ends."""
    bands = [_band(key, grid.span(row)) for row, key in enumerate(keys, 1)]
    order = sorted(range(len(keys)), key=lambda row: bands[row][0])
    banded = any(end is not None for _, end in bands)
    if banded and table.interpolate:
        hint = "Give each row one number as its key, such as the middle of its band."
        raise _fault("A table of bands cannot be interpolated.", table.span, hint)
    ends = []
    for row, following in pairwise(order):
        (start, end), limit = bands[row], bands[following][0]
        if start == limit or (end is not None and end > limit):
            message = f"The rows `{keys[row]}` and `{keys[following]}` overlap."
            hint = "Give each key one row. A band includes its last year: `40-44` is followed by `45-49`."
            raise _fault(message, grid.span(following + 1), hint)
        ends.append(limit if end is None else end)
    start, end = bands[order[-1]]
    if end is None:
        step = 1 if banded else 0 if table.interpolate or len(order) == 1 else start - bands[order[-2]][0]
        end = start + step
    return order, np.array([bands[row][0] for row in order]), np.array([*ends, end])


def _band(key: str, span: Span) -> tuple[float, float | None]:
    if is_number(key) and (number := exact_number(key)) is not None:
        return float(number), None
    if (band := _BAND.fullmatch(key)) and float(band[1]) <= float(band[2]):
        return float(band[1]), float(band[2]) + 1
    if band := _OPEN_BAND.fullmatch(key):
        return float(band[1]), np.inf
    hint = "Keys are numbers (`40`), bands of whole numbers (`40-44`, `85+`), or else all names."
    raise _fault(f"The key `{key}` is not a number or a band." if key else "This row has no key.", span, hint)
