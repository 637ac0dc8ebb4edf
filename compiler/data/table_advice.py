"""Find the line that reads a table which its own line does not.

Guesses are made at the cells, the keys and the filter. Each is tried on the data, and only one that works is offered.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sojourn.compiler.data.bands import looks_numeric
from sojourn.compiler.data.filters import column_name
from sojourn.compiler.data.grids import MAX_LINES_AROUND, is_total, looks_like_header
from sojourn.compiler.data.keys import BadKeysError, is_code
from sojourn.compiler.data.numerals import holds_number, is_missing, is_withheld
from sojourn.compiler.data.sheets import Sheet, is_data_row
from sojourn.compiler.data.table_rows import Selection, find_grid, select_rows
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.wording import cell_address, join_names

_TIME = re.compile(r"(?<![a-z])(?:ages?|time|days?|weeks?|months?|cycle)(?![a-z])|^x$", re.I)
_GROUP = re.compile(r"(?<![a-z])(?:year|period|cohort|sex|gender|arm|group|stage)(?![a-z])", re.I)
_MAX_BLOCKS = 6
_MAX_KEYS = 8


class Advisor:
    """Proposes lines for one table's data.

    `load` raises `ModelError` for a line that does not read it. Otherwise it gives the errors that are put off until
    the model reads their column.
    """

    def __init__(self, sheet: Sheet | None, load: Callable[[s.Table], Sequence[Diagnostic]]) -> None:
        self._sheet, self._load = sheet, load

    def advise(self, line: s.Table, fault: Diagnostic) -> str:
        """A hint for the line's fault, with one or more lines that work, or an empty text."""
        if hint := self.advise_on_keys(line):
            return hint
        if self._sheet is None or line.columns:
            return ""
        offers, last_offered = [], line
        for title, placed in _find_blocks(self._sheet, line):
            if line.cells and not _corrects(self._sheet, placed.cells, line.cells):
                continue
            # Under a header of two lines, `key` may name the upper one.
            if working := self._mend(placed) or self._rekey(placed) or self._mend(replace(placed, key=())):
                offers.append(f"`{print_line(working)}`" + (f" for {title}" if title else ""))
                last_offered = working
            if len(offers) == _MAX_BLOCKS:
                break
        if not offers:
            return ""
        if len(offers) > 1:
            return f"Write {', or '.join(offers)}."
        if fault.message in [deferred.message for deferred in self._load(last_offered)]:
            return f"{fault.hint} If the model does not need this column, write {offers[0]}."
        names = ", with names of your own" if " columns " in offers[0] else ""
        return f"Write {offers[0]}{names}. Or {fault.hint[:1].lower()}{fault.hint[1:]}"

    def advise_on_keys(self, line: s.Table) -> str:
        """The same, with lines that differ only in `key` and `where`."""
        try:
            selection = select_rows(line, find_grid(line, self._sheet))
        except ModelError:
            return ""
        if not line.columns and looks_numeric(selection.header[0]) and is_data_row(selection.header):
            return ""  # the file has no line of names, and `key` would name the cells of its first row
        keyed = self._choose_keys(line, selection)
        before = list(map(column_name, line.key)) or selection.header[:1]
        working = keyed and self._mend(keyed)
        if not working and any(map(is_code, before)):  # a file's codes may be no numbers, where its labels are bands
            keyed = self._choose_keys(replace(line, key=()), selection)
            working = keyed and self._mend(keyed)
        if not working or (
            list(map(column_name, working.key)) == before
            and working.where == line.where
            and not self._has_labels(line, selection)
        ):
            return ""
        hint = f"Write `{print_line(working)}`"
        added = [name for name in map(column_name, working.key) if name not in before]
        if len(working.key) > 1 and added:
            hint = f"{join_names(added)} {'tells' if len(added) == 1 else 'tell'} the rows apart. {hint}"
            if narrowed := self._mend(_keep_first_group(keyed or working, selection)):
                hint += f", or keep only some rows: `{print_line(narrowed)}`"
        return f"{hint}."

    def _rekey(self, line: s.Table) -> s.Table | None:
        try:
            keyed = self._choose_keys(line, select_rows(line, find_grid(line, self._sheet)))
        except ModelError:
            return None
        return self._mend(keyed) if keyed else None

    def _has_labels(self, line: s.Table, selection: Selection) -> bool:
        """Whether the line fails only for lack of `key`, with which a file's columns of labels are no errors."""
        if line.key or not line.file:
            return False
        samples = (set(selection.grid.column(at)[:MAX_LINES_AROUND]) for at in range(len(selection.header)))
        labels = (texts for texts in samples if 2 * sum(map(holds_number, texts)) <= len(texts))
        return sum(sum(map(looks_numeric, texts)) > 1 for texts in labels) > 1

    def _mend(self, line: s.Table) -> s.Table | None:
        """The line if it works, if need be without the rows whose keys overlap others."""
        for _ in range(_MAX_KEYS):
            try:
                self._load(line)
                return line
            except BadKeysError as fault:
                if not fault.texts or not line.file:
                    return None
                name = _name(find_grid(line, self._sheet).rows[0][fault.column])
                line = _narrow(line, [s.Operation(("!=",), (name, s.Text(text))) for text in fault.texts])
            except ModelError:
                return None
        return None

    def _choose_keys(self, line: s.Table, selection: Selection) -> s.Table | None:
        """The line with as few keys as tell its rows apart, or None if no columns do."""
        grid, header = selection.grid, selection.header
        grid = grid.select([row for row, cells in enumerate(grid.rows[1:]) if not _is_subtotal(cells)])
        own = [header.index(name) for name in map(column_name, line.key) if name in header]
        if len(own) < len(line.key):
            return None
        codes = {}
        for at, name in enumerate(header):
            texts = grid.column(at)
            ranks = {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
            if name and (at in own or _can_be_key(name, list(ranks), len(texts), is_first=at == 0)):
                codes[at] = np.fromiter(map(ranks.__getitem__, texts), np.int64, len(texts))

        def preference(at: int) -> tuple[bool, ...]:
            return (
                at not in own,
                is_code(header[at]),
                not _TIME.search(header[at]),
                not _GROUP.search(header[at]),
            )

        chosen, count = list(own), _count_distinct([codes[at] for at in own])
        for at in sorted(codes, key=preference):
            if count < len(grid.rows) - 1 and (more := _count_distinct([codes[c] for c in (*chosen, at)])) > count:
                chosen, count = [*chosen, at], more
        for at in reversed(chosen[max(len(own), 1) :]):
            if _count_distinct([codes[other] for other in chosen if other != at]) == count:
                chosen.remove(at)
        if not 0 < len(chosen) <= _MAX_KEYS:
            return None
        return replace(
            line, key=tuple(_name(header[at]) for at in (own + sorted(chosen[len(own) :]) if own else sorted(chosen)))
        )


def _corrects(sheet: Sheet, offered: s.Text | None, written: s.Text) -> bool:
    """Whether a block's cells are those that were meant: other ones, which have the last of the written columns."""
    try:
        rows, columns = sheet.parse_ranges(written)
    except ModelError:
        return False
    if offered is None or not columns:
        return False
    block_rows, block_columns = sheet.parse_ranges(offered)
    overlaps = rows.start < block_rows.stop and block_rows.start < rows.stop
    return overlaps and columns[-1] in block_columns and (rows, columns) != (block_rows, block_columns)


def _is_subtotal(cells: list[str]) -> bool:
    return "" in cells and is_total(cells[0])


def _can_be_key(name: str, values: list[str], rows: int, *, is_first: bool) -> bool:
    """Whether a column describes its rows, rather than holding their values."""
    sample = values[:MAX_LINES_AROUND]
    if len(values) < 2 or "" in values or any(is_withheld(text) or is_missing(text) for text in sample):
        return False
    if is_first or 2 * sum(map(holds_number, sample)) < len(sample):
        return True
    is_whole = all(text.isdigit() or not holds_number(text) for text in sample)
    is_time = _TIME.fullmatch(name) or (is_whole and _TIME.search(name))
    return bool(is_time or (is_whole and (_GROUP.search(name) or is_code(name) or 2 * len(values) <= rows)))


def _count_distinct(columns: Sequence[Any]) -> int:
    """How many different rows these columns of ranks have."""
    joined: Any = np.zeros(1, np.int64)
    for ranks in columns:
        joined = np.unique(joined * (int(ranks.max()) + 1) + ranks, return_inverse=True)[1]
    return int(joined.max()) + 1


def _keep_first_group(line: s.Table, selection: Selection) -> s.Table:
    """The line with one key, and with a filter that fixes the others at their values in the first row."""
    main = next((name for name in line.key if _TIME.search(column_name(name))), line.key[0])
    conditions: list[s.Formula] = []
    for name in (name for name in line.key if name is not main):
        text = selection.grid.rows[1][selection.header.index(column_name(name))]
        value = s.Number(Fraction(text), text) if re.fullmatch("[1-9][0-9]*", text) else s.Text(text)
        conditions.append(s.Operation(("==",), (name, value)))
    return _narrow(replace(line, key=(main,)), conditions)


def _narrow(line: s.Table, conditions: list[s.Formula]) -> s.Table:
    if line.where:
        is_joined = isinstance(line.where, s.Operation) and line.where.operators[0] == "and"
        conditions = [*(line.where.parts if is_joined else [line.where]), *conditions]
    joined = s.Operation(("and",) * (len(conditions) - 1), tuple(conditions)) if len(conditions) > 1 else conditions[0]
    return replace(line, where=joined)


def _name(column: str) -> s.Name | s.Text:
    column = " ".join(column.split("\n"))
    is_name = column.isascii() and column.isidentifier() and column not in ("and", "or", "not")
    return s.Name(column) if is_name else s.Text(column)


def _find_blocks(sheet: Sheet, line: s.Table) -> Iterator[tuple[str, s.Table]]:
    """The line with `cells` or `columns` for each block of numbers in the sheet, and what stands above that block."""
    runs = list(_find_runs(sheet))
    runs = [(first, last) for first, last in runs if last > first] or runs  # a lone row is a detail among the titles
    for first, last in runs[:_MAX_BLOCKS]:
        filled = [
            at for cells in sheet.rows[first : last + 1][:MAX_LINES_AROUND] for at, text in enumerate(cells) if text
        ]
        columns = range(min(filled), max(filled) + 1)
        above = [row for row in range(max(first - 3, 0), first) if any(sheet.rows[row])]
        names = _pad(sheet.rows[above[-1]], columns.stop) if above else []
        if _has_numbers_as_names(sheet.rows[first : last + 1]):
            yield "", replace(line, cells=_write_ranges([columns], first, last))
            continue
        if not above or is_data_row(names) or sum(map(bool, names)) < max(len(set(filled)) - 1, 2):
            cells = _write_ranges([columns], first, last) if len(runs) > 1 else None
            invented = (
                ("time", "value") if len(columns) == 2 else ("key", *(f"value{n}" for n in range(1, len(columns))))
            )
            yield "", replace(line, cells=cells, columns=tuple(map(s.Name, invented)))
            continue
        titles = _pad(sheet.rows[above[-2]], columns.stop) if len(above) > 1 else [""] * columns.stop
        blocks = _split_blocks(names, columns)
        for ranges in blocks:
            over = [
                titles[at]
                for at in ranges[-1]
                if titles[at] and not (at == columns.start and any(titles[at + 1 : ranges[-1].stop]))
            ]
            title = f"“{over[0]}”" if over and len(blocks) + len(runs) > 2 and len(over[0]) < 50 else ""
            yield title, replace(line, cells=_write_ranges(ranges, above[-1], last))


def _has_numbers_as_names(rows: list[list[str]]) -> bool:
    """Whether a run of rows starts with its header, such as `Year, 0, 1, 2`."""
    first, *names = rows[0]
    has_numeric_keys = len(rows) > 1 and looks_numeric(rows[1][0])
    return has_numeric_keys and not looks_numeric(first) and len(names) > 2 and all(map(str.isdigit, names))


def _find_runs(sheet: Sheet) -> Iterator[tuple[int, int]]:
    """The first and the last row of each run of rows that hold numbers, which a title or a header ends."""
    first = last = -1
    for row, cells in enumerate(sheet.rows):
        filled = [cell for cell in cells if cell]
        if len(filled) > 1 and _is_table_row(filled):
            first, last = row if first < 0 else first, row
        elif filled and first >= 0 and (len(filled) == 1 or looks_like_header(cells)):
            yield first, last
            first = -1
    if first >= 0:
        yield first, last


def _is_table_row(filled: list[str]) -> bool:
    """Whether a row's filled cells are a key and its values, if only withheld ones, and no detail like `Year:,2019`."""
    if filled[0].endswith(":") or filled[0].startswith("#"):
        return False
    return filled[0].isdigit() or is_data_row(filled) or looks_numeric(filled[0])


def _split_blocks(names: list[str], columns: range) -> list[list[range]]:
    """The ranges of columns of each block that stands beside the first. A name that comes again starts a block."""
    starts = [columns.start]
    seen: set[str] = set()
    for at in columns:
        if names[at] in seen:
            starts, seen = [*starts, at], set()
        if names[at]:
            seen.add(names[at])
    blocks = []
    for start, stop in zip(starts, [*starts[1:], columns.stop], strict=True):
        named = [at for at in range(start, stop) if names[at]]
        shared = range(
            columns.start, names.index(names[start], columns.start) if start > columns.start else columns.start
        )
        blocks.append([part for part in (shared, range(start, named[-1] + 1)) if part])
    return blocks


def _write_ranges(ranges: Sequence[range], top: int, bottom: int) -> s.Text:
    return s.Text(", ".join(f"{cell_address(top, part[0])}:{cell_address(bottom, part[-1])}" for part in ranges))


def _pad(cells: list[str], width: int) -> list[str]:
    return [*cells, *[""] * (width - len(cells))]
