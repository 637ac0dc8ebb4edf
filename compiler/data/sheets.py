"""A file's cells as a spreadsheet shows them, and the part of them that a `cells` clause picks."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

from sojourn.compiler.data.bands import looks_numeric
from sojourn.compiler.data.grids import MAX_LINES_AROUND, Grid, find_table
from sojourn.compiler.data.numerals import holds_number, is_withheld
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, Span, error, warning
from sojourn.grammar.wording import cell_address, plural

_RANGE = re.compile(r"\$?([A-Z]{1,3})\$?([1-9]\d{0,8})? ?: ?\$?([A-Z]{1,3})\$?([1-9]\d{0,8})?", re.I | re.ASCII)


@dataclass(frozen=True)
class Sheet:
    """Rows of cells, the empty ones too, so that a cell has the address that a spreadsheet gives it."""

    source: Source
    rows: list[list[str]]
    lines: Sequence[int]  # each row's line in `source`
    separator: str = ""  # empty for a workbook
    legacy_encoding: bool = False
    remarks: tuple[tuple[str, Span], ...] = ()  # the titles and notes that `crop` has left out

    def crop(self, cells: s.Text) -> "Sheet":
        """The cells of a range such as `A7:F108`, or of several ranges side by side."""
        rows, columns = self.parse_ranges(cells)
        kept = [[row[column] if column < len(row) else "" for column in columns] for row in self.rows[rows]]
        if not any(map(any, kept)):
            hint = f"The file has cells from A1 to {cell_address(len(self.rows) - 1, self.width - 1)}."
            raise ModelError(error("table", f"The cells {cells.value} are empty.", cells.span, hint))
        outside = [*range(rows.start)[:MAX_LINES_AROUND], *range(rows.stop, len(self.rows))[-MAX_LINES_AROUND:]]
        remarks = []
        for row in outside:
            # A title may have commas, as in `per 100,000`. What heads another block is not about this one.
            filled = [cell for cell in self.rows[row] if cell]
            is_title = bool(filled) and (
                len(filled) == 1 or (row < rows.start and " " in filled[0] and len(filled) < 4)
            )
            texts = filled if is_title else [] if is_data_row(filled) else self._pick(row, columns)
            if any(texts) and not looks_numeric(filled[0]):
                remarks.append(((self.separator or " ").join(texts), self.source.line_span(self.lines[row])))
        return replace(self, rows=kept, lines=self.lines[rows], remarks=tuple(remarks))

    def find_table(self, names: Collection[str] = (), header: Sequence[str] = ()) -> Grid:
        """The table among these cells. Its header has the `names`, or is missing, and `header` stands in for it."""
        filled = list(map(any, self.rows))
        rows, lines = list(compress(self.rows, filled)), list(compress(self.lines, filled))
        if header and rows:
            first = next((at for at, cells in enumerate(rows) if is_data_row(cells)), 0)
            left = min(cells.index(next(filter(None, cells))) for cells in rows[first : first + MAX_LINES_AROUND])
            rows.insert(first, [""] * left + list(header))
            lines.insert(first, lines[first])
        grid = find_table(self.source, rows, lines, self.separator, header or names)
        grid.remarks.extend(self.remarks)
        return grid

    def warn_of_encoding(self, grid: Grid, key_columns: Sequence[int]) -> None:
        """Warn if a name in the header or among the keys has letters that another code page reads otherwise."""
        for row, cells in enumerate(grid.rows if self.legacy_encoding else ()):
            names = [cells[at] for at in key_columns if at < len(cells)] if row else cells
            if name := next((name for name in names if re.search(r"(?![\0-\x7f])\w", name)), ""):
                message = f"This file is not UTF-8. Read as Western European text, it has the name `{name}`."
                grid.warnings.append(warning("data-encoding", message, grid.span(row), "Save it as CSV UTF-8."))
                return

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return max(map(len, self.rows), default=0)

    def _pick(self, row: int, columns: Sequence[int]) -> list[str]:
        return [self.rows[row][column] for column in columns if column < len(self.rows[row])]

    def parse_ranges(self, cells: s.Text) -> tuple[slice, list[int]]:
        """The rows and the columns that a `cells` clause covers."""
        extents = set()
        columns: list[int] = []
        for part in cells.value.split(","):
            match = _RANGE.fullmatch(part.strip())
            if not match:
                hint = 'Give its first and its last cell, as in `cells "A7:F108"`.'
                raise ModelError(error("table", f"`{part.strip()}` is not a range of cells.", cells.span, hint))
            left, right = sorted((_column_index(match[1]), _column_index(match[3])))
            top = int(match[2] or 1)
            top, bottom = sorted((top, int(match[4] or max(len(self.rows), top))))
            extents.add((top - 1, bottom))
            columns += range(left, min(right + 1, self.width))
        if len(extents) > 1:
            message = f"These {plural(len(extents), 'range')} do not cover the same rows."
            hint = 'Ranges are read side by side, as in `cells "A7:A108, H7:L108"`.'
            raise ModelError(error("table", message, cells.span, hint))
        return slice(*extents.pop()), columns


def is_data_row(cells: Sequence[str]) -> bool:
    """Whether a row has a number after its first filled cell, as titles, notes and most headers do not."""
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or filled[0].startswith("#"):
        return False
    return any(map(holds_number, filled[1:])) or (looks_numeric(filled[0]) and all(map(is_withheld, filled[1:])))


def _column_index(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1
