"""Follow a `table` line through its cells: find the table, keep the rows that it asks for, and read their keys."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sojourn.compiler.data.filters import column_name, filter_rows, find_column, list_column_names
from sojourn.compiler.data.grids import Grid, looks_like_header
from sojourn.compiler.data.keys import Arrangement, are_names, arrange, find_gap, read_key, skip_totals
from sojourn.compiler.data.numerals import parse_numeral, split_estimate
from sojourn.compiler.data.sheets import Sheet
from sojourn.compiler.data.table_files import FormulaText, grid_in_place
from sojourn.compiler.data.table_numbers import check_widths
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Span, error, warning
from sojourn.grammar.wording import join_names, plural
from sojourn.runtime.arrays import Array


@dataclass(frozen=True)
class Selection:
    """The rows that a line's `cells` and `where` keep."""

    grid: Grid
    header: list[str]
    filtered: Collection[int]  # the columns that `where` reads


def find_grid(line: s.Table, sheet: Sheet | None) -> Grid:
    """The table's cells, before `where`. `sheet` holds those of its file, if it has one."""
    if sheet is None:
        return grid_in_place(line)
    names = list(map(column_name, (*line.key, *(list_column_names(line.where) if line.where else ()))))
    return (sheet.crop(line.cells) if line.cells else sheet).find_table(names, list(map(column_name, line.columns)))


def select_rows(line: s.Table, grid: Grid) -> Selection:
    """Check the header, and apply `where`."""
    if line.columns and len(grid.rows) > 1 and all(len(cells) != len(line.columns) for cells in grid.rows[1:]):
        message = f"This names {plural(len(line.columns), 'column')}, but the file has {len(grid.rows[1])}."
        raise _error(message, line.columns[0].span, "Give each column a name, or pick some with `cells`.")
    header = read_header(grid, line.span, first=0 if line.key else 1)
    check_widths(grid)
    if not line.where:
        return Selection(grid, header, ())
    kept, filtered, warnings = filter_rows(grid, header, line.where)
    for column in sorted(filtered) if grid.in_place else ():
        if rows := [row for row, cells in enumerate(grid.rows) if isinstance(cells[column], FormulaText)]:
            message = f"`where` reads the column `{header[column]}`, but this cell has no value until the model runs."
            raise _error(message, grid.span(rows[0], column), "Write a number here, or test another column.")
    kept.warnings.extend(warnings)
    return Selection(kept, header, filtered)


def read_header(grid: Grid, declared: Span, *, first: int) -> list[str]:
    """The columns' names. The values start in column `first`."""
    if len(grid.rows) < 2:
        raise _error("This table has no rows.", declared, "It needs a line of column names, and rows under that.")
    header = [unicodedata.normalize("NFC", " ".join(name.split("\n"))) for name in grid.rows[0]]
    if len(header) <= first:
        hint = "The first line must name the columns: the keys first, then the values."
        if not grid.in_place:
            hint += " Separate them with commas, semicolons, tabs or spaces."
        raise _error("This table has no column of values.", grid.span(0), hint)
    if all(map(parse_numeral, header[first:])) and re.match(r"[-.\d<≤]", header[0]):
        hint = "Add a line of names above it, such as `age  risk`."
        raise _error("The first line of a table names its columns, but this one holds numbers.", grid.span(0), hint)
    under, third = grid.rows[1], [cell for row in grid.rows[2:3] for cell in row]
    starts_later = third and not looks_like_header(["interval" if split_estimate(cell) else cell for cell in third])
    if not grid.in_place and looks_like_header(under) and starts_later:
        message = f"Either this line or line {grid.span(0).line} names the columns: neither is a row of numbers."
        hint = "Remove the other one, be it a title above the names or units under them, or start it with `#`."
        raise _error(message, grid.span(1), hint)
    for index, name in enumerate(header):
        if name and name in header[first:index]:
            raise _error(f"Two columns are named `{name}`.", grid.span(0, index), "Rename one of them.")
    return header


def find_key_columns(line: s.Table, header: list[str]) -> list[int]:
    """The places of the columns that `key` names, or else that of the first."""
    columns = [find_column(name, header) for name in line.key]
    for index, column in enumerate(columns):
        if column in columns[:index]:
            raise _error(f"`{header[column]}` is listed twice.", line.key[index].span, "Keep one of them.")
    if len(columns) == len(header):
        hint = f"Leave the values out of `key`: it lists {join_names(header)}."
        raise _error("This table has no column of values.", line.span, hint)
    return columns or [0]


def arrange_rows(line: s.Table, selection: Selection, quoted: Collection[str]) -> tuple[Grid, Arrangement]:
    """Read the keys and sort the rows by them. The grid that comes back is without its totals."""
    grid, columns = selection.grid, find_key_columns(line, selection.header)
    distinct = {column: {unicodedata.normalize("NFC", text) for text in set(grid.column(column))} for column in columns}
    named = [column for column in columns if are_names(distinct[column], quoted, declared=bool(line.key))]
    grid = skip_totals(grid, [column for column in columns if column not in named], named, declared=bool(line.key))
    keys = [read_key(grid, column, named=column in named) for column in columns]
    numeric = [key for key in keys if not key.named]
    if line.interpolate and numeric and np.isfinite(numeric[-1].ends).any():  # from `110+` on, the line is flat
        hint = "Give each row one number as its key, such as the middle of its band."
        raise _error("A table of bands cannot be interpolated.", line.span, hint)
    if line.cells and not line.key and numeric and _look_like_values(numeric[0].starts):
        message = f"The first of these columns, `{selection.header[0]}`, is taken for the keys, but looks like values."
        hint = 'If the keys stand elsewhere, put their range first, as in `cells "A7:A108, H7:L108"`.'
        grid.warnings.append(warning("data-keys", message, line.cells.span, hint))
    rows = arrange(grid, keys, interpolate=line.interpolate)
    for name in (name for name in line.key if re.fullmatch(r"age(_group)?_id", column_name(name))):
        message = f"`{column_name(name)}` holds the codes of age groups, and not ages."
        grid.warnings.append(warning("data-keys", message, name.span, "To look up by age, use `key age_name`."))
    if line.file and (line.key or line.where):
        held = [key for key in rows.keys if not key.named][: -1 if line.interpolate else None]
        grid.warnings.extend(gap for key in held for gap in find_gap(grid, selection.header[key.column], key, rows))
    return grid, rows


def _look_like_values(keys: Array) -> bool:
    """Whether keys are all small fractions, as rates of death are, where ages or times would start at a whole one."""
    return len(keys) > 2 and bool(((keys > 0) & (keys < 1)).mean() > 0.9)


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))
