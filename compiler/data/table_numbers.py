"""Read a grid's columns as numbers. If a cell is ambiguous, the other cells decide; if they cannot, the user must."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from sojourn.compiler.data import numerals
from sojourn.compiler.data.bands import is_date, looks_numeric, parse_band
from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.numerals import (
    Numeral,
    is_error,
    is_missing,
    is_number,
    is_withheld,
    is_word,
    parse_numeral,
    split_estimate,
)
from sojourn.grammar.builder import exact_number
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.grammar.wording import plural, shorten
from sojourn.runtime.arrays import Array

_MAX_ERRORS = 10
WITHHELD_HINT = "The file gives no figure there. Use wider bands, or give that case its own value with `if(…)`."
_MARKS = {".": "point", ",": "comma"}
_GROUPED = {".": re.compile(r"\.\d{3}[.,]"), ",": re.compile(r",\d{3}[.,]|,\d\d,")}
_UNDECIDED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_numbers(grid: Grid, columns: Sequence[int]) -> Array:
    """The cells of these columns, with NaN for the empty ones. Warnings are added to the grid's."""
    check_widths(grid)
    reader = ColumnReader(grid)
    values = np.column_stack([reader.read_column(grid.column(column), column) for column in columns])
    reader.raise_errors()
    return values


def check_widths(grid: Grid) -> None:
    """Raise an error for each of the first rows that have too few or too many cells."""
    width, errors = len(grid.rows[0]), []
    for row in [row for row, cells in enumerate(grid.rows) if len(cells) != width][:_MAX_ERRORS]:
        message = f"This row has {plural(len(grid.rows[row]), 'cell')}, but the table has {plural(width, 'column')}."
        hint = "Write `-` in an empty cell. Write numbers with a decimal point, and without spaces or commas."
        if grid.in_place and re.search(r"\d (to|years)\b", " ".join(grid.rows[row])):
            hint = 'Put a key that has spaces in quotes: `"40 to 44"`.'
        elif grid.in_place and any(map(split_estimate, map(" ".join, pairwise(grid.rows[row])))):
            hint = 'Put an estimate and its interval in quotes: `"0.12 (0.08-0.17)"`.'
        elif grid.in_place and {"*", "/", "+"} & set(grid.rows[row]):
            hint = "Put a formula in brackets: `(2 * base)`."
        errors.append(error("table", message, grid.span(row), hint))
    if errors:
        raise ModelError(*errors)


class ColumnReader:
    """Reads a grid's columns one at a time, and collects their errors. Rows count from 1, below the header.

    If it is `lazy`, a cell that is no number is no error yet: it is NaN, and `faults` says why.
    """

    def __init__(self, grid: Grid, per: Fraction = Fraction(1), *, lazy: bool = False) -> None:
        self.grid, self.per, self.lazy = grid, per, lazy
        self.errors: list[Diagnostic] = []
        self.faults: dict[int, dict[int, tuple[str, str]]] = defaultdict(dict)  # by column and row: reason and hint
        self.text_columns: set[int] = set()  # those that hold words, and no numbers
        self._warned: set[tuple[str, int]] = set()

    def raise_errors(self) -> None:
        """Raise the first errors of all the columns read so far, if there are any."""
        if self.errors:
            raise ModelError(*sorted(self.errors, key=lambda fault: fault.span.start)[:_MAX_ERRORS])

    def read_column(self, texts: list[str], column: int) -> Array:
        """One column's texts as numbers, with NaN for the empty cells."""
        plain = self._read_plain_column(texts)
        if plain is not None:
            return plain
        values, distinct = np.full(len(texts), np.nan), set(texts)
        withheld = set() if self.grid.in_place else set(filter(is_withheld, distinct))
        empty = withheld | set(filter(self._is_empty, distinct))
        if withheld:
            for row, text in enumerate(texts, 1):
                if text in withheld:
                    self._defer(row, column, text, WITHHELD_HINT)
        filled = [row for row, text in enumerate(texts) if text not in empty] if empty else range(len(texts))
        if empty and (plain := self._read_plain_column([texts[row] for row in filled])) is not None:
            values[filled] = plain
            return values
        words = set(filter(is_word, distinct - empty))
        cells = (
            {}
            if words == distinct - empty
            else {row + 1: cell for row in filled if (cell := self._numeral(texts[row]))}
        )
        are_notes = bool(words) and not self.grid.in_place and _is_text_column(texts, words, len(cells), column)
        if words and not cells and (are_notes or self.lazy):
            self.text_columns.add(column)
        if (are_notes and not self.lazy) or column in self.text_columns:
            if not self.grid.in_place:
                message = "is not a number, like most cells there, so the whole column counts as empty."
                row = next(row for row, text in enumerate(texts, 1) if text in words)
                self._warn("data-text", row, column, message, "Remove the column, or write numbers.")
            return values
        for row in filled:
            if row + 1 not in cells and (self.lazy or len(self.errors) < _MAX_ERRORS**2):
                self._report_non_number(texts[row], row + 1, column)
        errors = len(self.errors)
        mark = self._choose_decimal_mark(cells, column)
        self._check_signs(cells, column)
        if are_notes and len(self.errors) > errors:  # the odd number among notes is no reason to refuse a table
            del self.errors[errors:]
            return values
        for row, cell in cells.items():
            value = cell.comma if mark == "," else cell.point
            if value is not None and row not in self.faults.get(column, ()):
                values[row - 1] = value / self.per
        return values

    def _read_plain_column(self, texts: list[str]) -> Array | None:
        """The fast path, for unambiguous bare numbers as a program writes them. None for any other column."""
        joined = "".join(texts)
        if not re.fullmatch(r"[\d.,eE+-]*", joined, re.ASCII):
            return None
        formatted = () if self.grid.separator else texts  # only a workbook's cells have formats
        formats = {getattr(text, "currency", type(text) is numerals.ShownAsPercent) for text in formatted}
        if len(formats) > 1 or (self.per != 1 and True in formats):
            return None
        mark = "," if "," in joined else "."
        if mark == "," and ("." in joined or self.grid.in_place):
            return None
        sure = mark not in joined or (mark == "." and (self.grid.separator == "," or self.grid.in_place))
        if not sure and not any(mark in t and not _UNDECIDED.fullmatch(t) and type(t) is str for t in texts):
            if not all(isinstance(text, numerals.WorkbookNumber) for text in texts):
                return None
        elif sure and "." in joined and '"' in self.grid.span(0).source.text and "," in self.marks_in_file:
            return None
        try:
            bare = texts if mark == "." else [text.replace(",", ".") for text in texts]
            values = np.fromiter(map(float, bare), float, len(texts))
        except ValueError:
            return None
        if not np.isfinite(values).all():
            return None
        return (values if self.per == 1 else _divide_exactly(bare, self.per)) + 0.0

    def _is_empty(self, text: str) -> bool:
        return text in numerals.DASHES if self.grid.in_place else is_missing(text)

    def _numeral(self, text: str) -> Numeral | None:
        return None if self.grid.in_place and not is_number(text) else parse_numeral(text)

    @cached_property
    def _cells_with_marks(self) -> list[tuple[str, Numeral]]:
        """The cells, in the file's first rows, that prove which decimal mark they have."""
        rows = [] if self.grid.in_place else self.grid.sample
        texts = {text for cells in rows for text in cells[:100] if type(text) is str}
        return [(text, cell) for text in texts if (cell := parse_numeral(text)) and cell.decimal_mark]

    @cached_property
    def marks_in_file(self) -> set[str]:
        """The decimal marks that the file's first rows prove."""
        return {cell.decimal_mark for _, cell in self._cells_with_marks}

    def _choose_decimal_mark(self, cells: dict[int, Numeral], column: int) -> str:
        """The column's decimal mark. Reports a column that mixes both, and a cell whose value rests on a guess."""
        if self.grid.in_place:
            return "."
        # For each mark, the first row that proves it.
        in_column = {cell.decimal_mark: row for row, cell in reversed(cells.items()) if cell.decimal_mark}
        if len(in_column) > 1:
            (mark, first), (other, row) = sorted(in_column.items(), key=lambda shown: shown[1])
            message = f"has a decimal {_MARKS[other]}, but `{self._text(first, column)}` has a {_MARKS[mark]}."
            self._error(row, column, message, "Write the whole column in one way.")
            return "."
        row = _first(row for row, cell in cells.items() if cell.ambiguous)
        if not row:
            return next(iter(in_column), ".")
        shown = set(in_column) or self.marks_in_file
        decided = next(iter(shown)) if len(shown) == 1 else ""
        # A cell that would be read as thousands is the one to show: a mistake there is a thousandfold.
        other = "." if decided == "," else ","
        row = next((at for at, cell in cells.items() if cell.ambiguous and other in self._text(at, column)), row)
        text = self._text(row, column)
        written = "," if "," in text else "."
        whole, doubt, hint = _describe_ambiguous(text)
        either = f"{doubt}, and the rest of the file does not say which."
        clash = written == "." and self.grid.separator == "," and not in_column and "," in shown
        odd_price = cells[row].currency and not in_column and decided in ("", written)
        if clash or (not decided and (written == "," or shown)):
            if self.lazy:
                self._defer_ambiguous(cells, column)
            else:
                self._error(row, column, either, hint)
        elif (not decided and self.grid.separator != ",") or odd_price:
            self._warn("data-mark", row, column, f"is read as a decimal, but it may mean {whole}.", hint)
        elif decided and written != decided and not any(_GROUPED[written].search(t) for t, _ in self._cells_with_marks):
            message = f"is read as {whole}, since other cells have a decimal {_MARKS[decided]}."
            self._warn("data-mark", row, column, message, f"Write `{whole}` if that is right, or else use their mark.")
        return decided or "."

    def _check_signs(self, cells: dict[int, Numeral], column: int) -> None:
        """Report mixed currencies, footnote marks, brackets and doubtful `%` signs."""
        money = {cell.currency: row for row, cell in reversed(cells.items()) if cell.currency}
        if len(money) > 1:
            first, row = sorted(money.values())[:2]
            message = f"is in `{cells[row].currency}`, another currency than the `{cells[first].currency}` above it."
            self._error(row, column, message, "Convert the column to one currency.")
        if row := _first(row for row, cell in cells.items() if cell.footnote):
            hint = "Check that the note does not change its meaning, and remove the mark."
            self._warn("data-footnote", row, column, "is read without its footnote mark.", hint)
        if row := _first(row for row, cell in cells.items() if cell.brackets and not cell.currency):
            hint = "Write a minus sign if it is negative, or else leave out the brackets."
            self._warn("data-brackets", row, column, "is read as negative, as accountants write it.", hint)
        if row := _first(row for row, cell in cells.items() if cell.percent):
            unmarked = (at for at, cell in cells.items() if not cell.percent and cell.size > 1)
            if self.per != 1:
                message, hint = "is a percentage, which `per` divides once more.", "Leave out `per`, or the `%` signs."
                if self.per == 100 and not self.grid.in_place:
                    self._error(row, column, message, hint)
                else:
                    self._warn("data-per", row, column, message, hint)
            elif not self.grid.in_place and (bare := _first(unmarked)):
                message = "has no `%`, unlike other cells there, so it is not divided by 100."
                self._warn("data-percent", bare, column, message, "Write the whole column in one way.")

    def _report_non_number(self, text: str, row: int, column: int) -> None:
        if text is numerals.UNCALCULATED:
            hint = "Open the workbook in a spreadsheet program, calculate it, and save it."
            self._warn("data-formula", row, column, "was saved without its result, so it counts as empty.", hint)
        elif text is numerals.MERGED:
            hint = "Unmerge the cells, and give each its own number."
            self._warn("data-merged", row, column, "is covered by another cell, so it counts as empty.", hint)
        elif is_error(text) and not self.grid.in_place:
            hint = "Mend the formula that gave it, or empty the cell."
            self._warn("data-error", row, column, "is a spreadsheet's error, so it counts as empty.", hint)
        else:
            hint = "Write a plain number, or `-` for an empty cell."
            if is_date(text):
                hint = "A spreadsheet may have turned it into a date. Format the cell as a number, and type it again."
            elif re.fullmatch(r"-?[\d.]+(,[\d.]+)+%?", text):
                hint = "For a decimal comma, write a point. Leave out commas between thousands."
            elif self.grid.in_place and text.startswith("("):
                hint = "Write a number without brackets, and a negative one with `-`. A formula reads `(2 * base)`."
            elif column and looks_numeric(text) and not self.grid.in_place:
                hint += " If this column holds the keys, name it with `key`."
            if self.lazy:
                self._defer(row, column, text, hint)
            else:
                self._error(row, column, "is not a number.", hint)

    def _defer_ambiguous(self, cells: dict[int, Numeral], column: int) -> None:
        for row, cell in cells.items():
            if cell.ambiguous:
                text = self._text(row, column)
                _, doubt, hint = _describe_ambiguous(text)
                self._defer(row, column, text, hint, doubt)

    def _defer(self, row: int, column: int, text: str, hint: str, fault: str = "is not a number") -> None:
        span = self.grid.span(row, column)
        place = f"line {span.line} of `{span.source.name}`" if span.source.name else "the table"
        self.faults[column][row] = f"{place} has `{shorten(text)}`, which {fault}", hint

    def _text(self, row: int, column: int) -> str:
        return shorten(self.grid.rows[row][column])

    def _describe_cell(self, row: int, column: int, message: str) -> str:
        return f"`{self._text(row, column)}` in the column `{self.grid.rows[0][column]}` {message}"

    def _error(self, row: int, column: int, message: str, hint: str) -> None:
        if len(self.errors) < _MAX_ERRORS**2:
            span = self.grid.span(row, column)
            self.errors.append(error("table", self._describe_cell(row, column, message), span, hint))

    def _warn(self, code: Code, row: int, column: int, message: str, hint: str) -> None:
        """Warn of a cell, once for each code in a column."""
        if (code, column) not in self._warned:
            self._warned.add((code, column))
            span = self.grid.span(row, column)
            self.grid.warnings.append(warning(code, self._describe_cell(row, column, message), span, hint))


def _describe_ambiguous(text: str) -> tuple[str, str, str]:
    """For a cell such as `1,234`: its reading as thousands, a phrase with both readings, and a hint."""
    whole, decimal = text.replace("," if "," in text else ".", ""), text.replace(",", ".")
    hint = f"Write `{whole}` for thousands. For decimals, add a zero after the last digit."
    return whole, f"may mean {whole} or {decimal}", hint


def _divide_exactly(texts: list[str], per: Fraction) -> Array:
    """Plain numbers divided by `per`, each rounded only once. For a power of ten, that is a change of exponent."""
    power = len(str(per)) - 1
    suffix = f"e-{power}" if per == 10**power else ""

    def divide(text: str) -> float:
        is_decimal = suffix and "e" not in text and "E" not in text
        return float(text + suffix) if is_decimal else float((exact_number(text) or 0) / per)

    return np.fromiter(map(divide, texts), float, len(texts))


def _is_text_column(texts: list[str], words: set[str], numbers: int, column: int) -> bool:
    """Whether a column holds notes, such as sources. Bands are not notes, but misplaced keys."""
    mostly = column > 1 and sum(map(words.__contains__, texts)) >= numbers
    if mostly and not any(is_date(word) or parse_band(word) for word in words):
        return True
    return not numbers and not any(re.match(r"\W*\d", word) for word in words)


def _first(rows: Iterator[int]) -> int:
    """The first of these rows, or 0 if there is none."""
    return next(rows, 0)
