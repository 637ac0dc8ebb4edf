"""The key columns of a table that has several keys, or steps, and the formula that finds a row by them.

`MATCH` cannot search such a table. So each row is tested against every key, and the last one that passes is taken.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sojourn.runtime.ir.tables import Table
from sojourn.workbook.checks import EXPORT_AGAIN, ChecksSheet, failure_flag
from sojourn.workbook.formulas import number_formula
from sojourn.workbook.worksheets import Cell, NameRegistry, Worksheet

# As in the engine, 40 + 60 / 12 must find the row of 45 however it was rounded.
SLACK = "1E-12*MAX(ABS({0}),1)"
NO_END = "no end"  # in a spreadsheet, every number is less than any text


def list_key_headings(table: Table) -> list[str]:
    """The headings of the columns that `add_key_columns` writes."""
    return [heading for _, heading, _ in _list_columns(table)]


def add_key_columns(table: Table, sheet: Worksheet, names: NameRegistry, checks: ChecksSheet) -> dict[str, str]:
    """Add a row of keys for each of the table's rows. Gives the columns' names, for the templates below."""
    columns, first, count = list(_list_columns(table)), sheet.row_count, len(table.keys)
    ranges = {
        part: names.define(f"{table.name}_{part}", sheet.ref(first, at, first + count - 1))
        for at, (part, _, _) in enumerate(columns)
    }
    for row in zip(*(values for _, _, values in columns), strict=True):
        sheet.add(
            *(
                Cell(value, style="faint", number_format="@") if isinstance(value, str) else Cell(value, style="faint")
                for value in row
            )
        )
    # The rows' ends follow from all the keys, so no key can be changed alone.
    check_keys_stay(table, ((ranges[part], values) for part, _, values in columns), checks)
    return ranges


def check_keys_stay(table: Table, columns: Iterable[tuple[str, Sequence[float | str]]], checks: ChecksSheet) -> None:
    """Check that these ranges keep their numbers. Changes that cancel in the sum show in that of the squares."""
    changed = []
    for reference, values in columns:
        numbers = [value for value in values if not isinstance(value, str)]
        for function, parts in (("SUM", numbers), ("SUMSQ", [number * number for number in numbers])):
            total, size = math.fsum(parts), math.fsum(map(abs, parts))
            changed.append(f"ABS({function}({reference})-({number_formula(total).code}))>{1e-12 * max(size, 1):.1E}")
    message = f"The keys of this table must stay as they are. {EXPORT_AGAIN}"
    checks.add(table.name, message, failure_flag(f"OR({','.join(changed)})"))


def _list_columns(table: Table) -> Iterator[tuple[str, str, Sequence[float | str]]]:
    """Each column's part of a defined name, its heading, and its cells."""
    for place, key in enumerate(table.key_columns):
        name, number = key.column.name, place + 1
        if key.named:
            yield f"key{number}", name, key.texts
            continue
        is_first, is_last = table.group_bounds(place)
        ends = np.where(is_last & table.clamp, math.inf, key.ends).tolist()
        yield f"from{number}", f"From ({name})", key.starts.tolist()
        yield f"to{number}", "To below", [NO_END if math.isinf(end) else end for end in ends]
        if table.clamp:
            yield f"first{number}", "Also below", is_first.astype(float).tolist()
    if table.interpolate:
        widths = (table.ends - table.starts).tolist()
        yield "slope", "Rows per unit", [1 / width if width else 0.0 for width in widths]
    yield "rows", "Row", [float(row) for row in range(1, len(table.keys) + 1)]


def write_row_template(table: Table, ranges: dict[str, str]) -> str:
    """The row of the keys `{0}`, `{1}`…, from 1, or an error."""
    row = ranges["rows"]
    if table.interpolate:
        value, start = f"{{{table.main_key}}}", ranges[f"from{table.main_key + 1}"]
        row = f"({row}+({value}-{start}>{SLACK.format(value)})*({value}-{start})*{ranges['slope']})"
    return _greatest(row, _list_tests(table, ranges, range(len(table.key_columns))))


def write_end_templates(table: Table, ranges: dict[str, str]) -> tuple[str, str]:
    """The main key in the first and in the last of the rows that the other keys find, or an error."""
    tests = list(_list_tests(table, ranges, (p for p in range(len(table.key_columns)) if p != table.main_key)))
    starts, rows, after = ranges[f"from{table.main_key + 1}"], ranges["rows"], len(table.keys) + 1
    return (
        f"INDEX({starts},{after}-{_greatest(f'({after}-{rows})', tests)})",
        f"INDEX({starts},{_greatest(rows, tests)})",
    )


def _greatest(values: str, tests: Iterable[str]) -> str:
    found = f"SUMPRODUCT(MAX({'*'.join([*tests, values])}))"
    return f"IF({found}=0,NA(),{found})"


def _list_tests(table: Table, ranges: dict[str, str], places: Iterable[int]) -> Iterator[str]:
    """What a row must pass, for the keys at these places."""
    for place in places:
        value, number = f"{{{place}}}", place + 1
        if table.key_columns[place].named:
            yield f"EXACT({ranges[f'key{number}']},{value})"
            continue
        start, end, slack = ranges[f"from{number}"], ranges[f"to{number}"], SLACK.format(value)
        reached = f"{start}<={value}+{slack}"
        yield f"(({reached})+{ranges[f'first{number}']}>0)" if table.clamp else f"({reached})"
        yield f"(({value}+{slack}<{end})+(ABS({value}-{start})<={slack})>0)"
