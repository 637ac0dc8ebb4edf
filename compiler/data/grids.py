"""Rows of cells, and the search for the table among a file's titles, notes and totals."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from operator import itemgetter

from sojourn.compiler.data.bands import is_date, looks_numeric, parse_band
from sojourn.compiler.data.numerals import holds_number, is_error, is_word, parse_numeral
from sojourn.grammar.diagnostics import Diagnostic, Source, Span, warning

MAX_LINES_AROUND = 100  # lines above the header, or below the last row
_MAX_FOOTER_LINES = 1000
_MAX_SAMPLED_ROWS = 1000
_RULE = re.compile(r"---+$")
_MARKED_NOTE = re.compile(r"[~^] ?\w+ \w+ \w")
_NOTE = re.compile(r"[*†‡§¶¹²³ᵃᵇᶜ]|```|//|(?:\w+ )?(?:sources?|notes?|quelle|fuente|abbreviations?)\s*:", re.I)
_TOTAL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totaal|totale|sum|summe|(?:ins)?gesamt|all(?: ages)?|overall|mean|average|median|sd"
    r"|合计|总计|總計|合計|小计|平均)"
    r"[:*]?",
    re.I,
)


@dataclass(frozen=True)
class Grid:
    """A table's cells as texts, with the header as its first row."""

    rows: list[list[str]]
    locate: Callable[[int, int], Span]  # from a row and a column to their place
    in_place: bool = False  # written in the model, not read from a file
    separator: str = ""
    warnings: list[Diagnostic] = field(default_factory=list)
    remarks: list[tuple[str, Span]] = field(default_factory=list)  # the titles and notes around the table
    whole: "Grid | None" = None  # the grid of which this is a selection

    @property
    def sample(self) -> list[list[str]]:
        """The file's first rows, which show how it writes its numbers."""
        return (self.whole or self).rows[1:_MAX_SAMPLED_ROWS]

    def column(self, index: int) -> list[str]:
        """A column's cells, without its name."""
        return list(map(itemgetter(index), islice(self.rows, 1, None)))

    def select(self, kept: Sequence[int]) -> "Grid":
        """The header and these rows, counted from 0 below it. The two grids share their warnings."""
        if len(kept) == len(self.rows) - 1:
            return self
        places = [0, *(row + 1 for row in kept)]
        rows = [self.rows[row] for row in places]
        whole = replace(self.whole or self, rows=self.rows[:1] + self.sample)
        locate = self.locate
        return replace(self, rows=rows, locate=lambda row, column: locate(places[row], column), whole=whole)

    def span(self, row: int, column: int = 0) -> Span:
        """The place of a file's row, or of one cell if the table is written in the model."""
        return self.locate(row, column)


def find_table(
    source: Source, rows: list[list[str]], lines: list[int], separator: str = "", names: Collection[str] = ()
) -> Grid:
    """Drop all that surrounds the table, given a file's non-empty rows and their line numbers.

    The header is the row that has all the `names`, if there is one. Both lists are changed in place, since they may be
    very long, but no row is.
    """
    grid = Grid(rows, lambda row, _: source.line_span(lines[row]), separator=separator)

    def skip(row: int, warn: bool, message: str, hint: str, *, comment: bool = False) -> None:
        if warn:
            grid.warnings.append(warning("data-skipped", message, grid.span(row), hint))
        if not comment and not is_total(_filled(rows[row])[0]):
            grid.remarks.append(((separator or " ").join(rows[row]), grid.span(row)))
        del rows[row], lines[row]

    if "#" in source.text:
        for row in reversed(_find_comment_rows(rows)):
            is_data = len(rows[row]) == len(rows[-1]) > 1 and row > 0 and all(map(parse_numeral, rows[row][1:]))
            message = "This row starts with `#`, so it is not read."
            skip(row, is_data, message, "Remove the row, or its `#`.", comment=True)
    if not rows:
        return grid
    known = next((row for row, cells in enumerate(rows[:MAX_LINES_AROUND]) if names and {*names} <= {*cells}), None)
    above = _find_header_row(rows) if known is None else known
    for _ in range(above):
        doubtful = len(_filled(rows[0])) > 1 and (known is None or all(map(parse_numeral, _filled(rows[0])[1:])))
        message = "This line is not read: it stands above the columns' names."
        skip(0, doubtful, message, "If it is not part of the table, remove it or start it with `#`.")
    for _ in range(_count_footer_lines(rows, any_sentence=known is not None)):
        skip(-1, False, "", "")
    if above and known is None and any(map(parse_numeral, rows[0][1:])):
        message = "This line is taken for the columns' names, though it holds numbers."
        hint = "If it is a row, add a line of names above it. If not, remove the title."
        grid.warnings.append(warning("data-header", message, grid.span(0), hint))
    _skip_notes_and_totals(rows, skip, totals=known is None)
    _trim_empty_columns(grid)
    if _has_row_names(grid, keys_named=known is not None):
        rows[:] = [cells[1:] for cells in rows]
    _warn_of_second_table(grid)
    return grid


def is_note(text: str) -> bool:
    """Whether a cell opens a note under a table, as `Source:` and a footnote mark do."""
    return bool(_NOTE.match(text))


def is_total(label: str) -> bool:
    """Whether a row's label marks a summary of the other rows, such as `Total` or `Mean`."""
    return bool(_TOTAL.fullmatch(label))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _find_comment_rows(rows: list[list[str]]) -> list[int]:
    """The rows that `#` comments out. It may also start a name, and numpy writes it before the header."""
    marked = [row for row, cells in enumerate(rows) if cells[0].startswith("#") and not is_error(cells[0])]
    top = next((count for count, row in enumerate(marked) if row != count), len(marked))
    if top == len(rows):
        return []
    fits = 0 < top < len(rows) and len(rows[top - 1]) == len(rows[top]) and not looks_like_header(rows[top])
    if fits and (len(_filled(rows[top - 1])) > 1 or not any(map(is_word, rows[top]))):
        top -= 1
        del marked[top]
    return [row for row in marked if top or len(_filled(rows[row])) == 1]


def looks_like_header(cells: list[str]) -> bool:
    """Whether a row holds words and no numbers, as the columns' names do."""
    filled = _filled(cells)
    return any(map(is_word, cells[1:])) and not any(map(holds_number, filled)) and not looks_numeric(filled[0])


def _find_header_row(rows: list[list[str]]) -> int:
    """The index of the row that names the columns, below any titles and details such as `Country: Peru`."""
    top = rows[:MAX_LINES_AROUND]
    left = min(cells.index(_filled(cells)[0]) for cells in top)
    header = next((row for row, cells in enumerate(top) if any(cells[left + 1 :])), None)
    if header is None:
        return max(next((row for row, cells in enumerate(top) if not is_word(cells[left])), 0) - 1, 0)
    widest, only_details = 0, True
    for row, cells in enumerate(top[header:], header):
        filled = _filled(cells)
        if len(filled) > 1 and (looks_numeric(filled[0]) or parse_numeral(filled[0])):
            break
        if looks_like_header(cells) and (len(filled) > widest or only_details) and row + 1 < len(rows):
            header = row
        widest = max(widest, len(filled))
        only_details = only_details and (filled[0].endswith(":") or not any(cells[left + 1 :]))
    return header


def _count_footer_lines(rows: list[list[str]], *, any_sentence: bool) -> int:
    """The length of a footer: lines of one cell each at the file's end, from one such as `---` or `Source:` on."""
    length, has_keys = 0, False
    if len(_filled(rows[0])) > 1:
        for count, cells in enumerate(reversed(rows[2:][-_MAX_FOOTER_LINES:]), 1):
            first, *rest = _filled(cells)
            is_mark = first in ("~", "^") and not any(map(holds_number, rest))  # SEER*Stat gives it a cell of its own
            if rest and not is_mark:
                break
            # A lone number may be a row's key. But CDC WONDER wraps its notes, and may leave `2020.` on a line.
            has_keys = has_keys or looks_numeric(first)
            is_text = is_mark or is_note(first) or _MARKED_NOTE.match(first) or (any_sentence and first.count(" ") > 2)
            if _RULE.match(first) or (is_text and not has_keys):
                length = count
    return length


def _skip_notes_and_totals(rows: list[list[str]], skip: Callable[[int, bool, str, str], None], *, totals: bool) -> None:
    """Skip notes below the table, and `totals` at either end. Among named rows, `Total` is one more name."""
    left = min(cells.index(_filled(cells)[0]) for cells in rows[:3])
    named = not any(looks_numeric(key) or parse_numeral(key) for cells in rows[1:4] for key in cells[left : left + 1])

    def skip_total(row: int) -> bool:
        label = _filled(rows[row])[0]
        if named or not totals or not is_total(label):
            return False
        skip(row, True, f"The row `{label}` is not read: it sums up the others.", "Remove it from the file.")
        return True

    for _ in range(MAX_LINES_AROUND):
        if len(rows) < 3:
            return
        if skip_total(-1):
            continue
        first, *rest = _filled(rows[-1])
        noted, has_numbers = is_note(first), any(map(holds_number, rest))
        fits = named and len(rows[-1]) == len(rows[0]) and (has_numbers or not noted)
        if fits or not is_word(first) or looks_numeric(first) or is_date(first) or (has_numbers and not noted):
            break
        if named and not noted and " " not in first:
            break
        hint = "If it is a row, give it a key and values. If not, remove it or start it with `#`."
        skip(-1, has_numbers or not noted, "This line is not read: it is taken for a note under the table.", hint)
    skip_total(1)


def _trim_empty_columns(grid: Grid) -> None:
    """Drop empty columns at the sides. Those in between count, since a formula may pick a column by its place."""
    rows = grid.rows
    while not any(cells[0] for cells in rows):
        rows[:] = [cells[1:] for cells in rows]
    written = len(rows[0])
    while not rows[0][-1]:
        rows[0] = rows[0][:-1]
    width = len(rows[0])
    long = [row for row, cells in enumerate(rows) if len(cells) > width]
    uneven = grid.separator == "," and len(long) < len(rows) - 1
    for row in long:
        cells = rows[row]
        split = uneven and len(cells) > written and any(a.isdigit() and b.isdigit() for a, b in pairwise(cells[1:]))
        while len(cells) > width and not cells[-1]:
            cells = rows[row] = cells[:-1]
        if split and len(cells) == width:
            message = "This row has more commas than the others, so one of them may be inside a number."
            hint = "Write numbers with a decimal point and no commas, and remove the comma at the end."
            grid.warnings.append(warning("data-commas", message, grid.span(row), hint))
            uneven = False


def _has_row_names(grid: Grid, *, keys_named: bool) -> bool:
    """Whether the first column only numbers the rows, as R and pandas write it. Warns if that is unclear."""
    header, body = grid.rows[0], grid.rows[1:MAX_LINES_AROUND]
    unnamed = header[0] in ("", "Unnamed: 0", "...1")  # as pandas and readr name it, once they have read it back
    if not unnamed or len(header) < 3 or not body or not all(len(cells) > 1 and cells[0].isdigit() for cells in body):
        return False
    second = [cells[1] for cells in body]
    are_bands = any(looks_numeric(cell) and not parse_numeral(cell) for cell in second)
    if keys_named or are_bands or all(map(is_word, second)):
        return True
    message = f"The first column has no name. Its numbers are taken for the keys, and `{header[1]}` for values."
    hint = "If they only count the rows, save without them (in R, `row.names = FALSE`). If not, name the column."
    grid.warnings.append(warning("data-keys", message, grid.span(0), hint))
    return False


def _warn_of_second_table(grid: Grid) -> None:
    """Warn of a table beside the first: it has an empty column before it, and keys of its own."""
    header = grid.rows[0]
    body = [cells for cells in grid.rows[1:MAX_LINES_AROUND] if len(cells) == len(header)]
    for column in range(3, len(header) - 1):
        if header[column - 1] or any(cells[column - 1] for cells in body):
            continue
        keys = [(cells[0], cells[column]) for cells in body if cells[column]]
        if all(key.isdigit() or parse_band(key) for _, key in keys) and any(first != key for first, key in keys):
            message = f"`{header[column]}` may hold the keys of a second table, but all columns go by `{header[0]}`."
            hint = "If it does, read each table on a line of its own, with `cells`. If not, remove the empty column."
            grid.warnings.append(warning("data-keys", message, grid.span(0), hint))
