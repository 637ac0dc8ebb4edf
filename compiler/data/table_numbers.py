"""A grid's columns as numbers. What one cell leaves open, the others decide, or else the user."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from sojourn.compiler.data.bands import band, is_date, looks_numeric
from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.numerals import (
    DASHES,
    MERGED,
    UNCALCULATED,
    Exact,
    Numeral,
    Percent,
    is_error,
    is_missing,
    is_number,
    is_word,
    numeral,
)
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.grammar.wording import plural, shorten
from sojourn.runtime.arrays import Array

_MOST_FAULTS = 10
_MOST_WITNESSES = 1000  # rows in which to look for the file's decimal mark
_MARKS = {".": "point", ",": "comma"}
_GROUPED = {".": re.compile(r"\.\d{3}[.,]"), ",": re.compile(r",\d{3}[.,]|,\d\d,")}
_UNDECIDED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_numbers(grid: Grid, columns: Sequence[int], per: Fraction = Fraction(1)) -> Array:
    """The cells of these columns, with NaN for the empty ones. Warnings join the grid's doubts."""
    reader, width = Numbers(grid, per), len(grid.rows[0])
    values = np.full((len(grid.rows) - 1, len(columns)), np.nan)
    ragged = [row for row, cells in enumerate(grid.rows) if len(cells) != width]
    for row in ragged[:_MOST_FAULTS]:
        message = f"This row has {plural(len(grid.rows[row]), 'cell')}, but the table has {plural(width, 'column')}."
        hint = "Write `-` in an empty cell. Write numbers with a decimal point, and without spaces or commas."
        if grid.in_place and re.search(r"\d (to|years)\b", " ".join(grid.rows[row])):
            hint = 'Put a key that has spaces in quotes: `"40 to 44"`.'
        reader.faults.append(error("table", message, grid.span(row), hint))
    body = [cells if len(cells) == width else [""] * width for cells in grid.rows[1:]] if ragged else grid.rows[1:]
    for index, column in enumerate(columns):
        values[:, index] = reader.column([cells[column] for cells in body], column)
    reader.finish()
    return values


class Numbers:
    def __init__(self, grid: Grid, per: Fraction = Fraction(1)) -> None:
        self.grid, self.per = grid, per
        self.faults: list[Diagnostic] = []
        self._said: set[tuple[str, int]] = set()

    def finish(self) -> None:
        if self.faults:
            raise ModelError(*sorted(self.faults, key=lambda fault: fault.span.start)[:_MOST_FAULTS])

    def column(self, texts: list[str], column: int) -> Array:
        quick = self._quickly(texts)
        if quick is not None:
            return quick
        values = np.full(len(texts), np.nan)
        filled = [row for row, text in enumerate(texts) if not self._is_empty(text)]
        if len(filled) < len(texts) and (quick := self._quickly([texts[row] for row in filled])) is not None:
            values[filled] = quick
            return values
        found = {row: cell for row, text in enumerate(texts, 1) if (cell := self._numeral(text))}
        words = [text for row, text in enumerate(texts, 1) if row not in found and is_word(text)]
        if words and not self.grid.in_place and _is_text(words, len(found), column):
            message = "is not a number, like most cells there, so the whole column counts as empty."
            self._doubt("data-text", texts.index(words[0]) + 1, column, message, "Remove the column, or write numbers.")
            return values
        for row, text in enumerate(texts, 1):
            if row not in found and not self._is_empty(text):
                self._no_number(text, row, column)
        mark = self._decimal_mark(found, column)
        self._check_signs(found, column)
        for row, cell in found.items():
            value = cell.comma if mark == "," else cell.point
            if value is not None:
                values[row - 1] = value / self.per
        return values

    def _quickly(self, texts: list[str]) -> Array | None:
        """A column of bare numbers that leaves no doubt, as a program writes it."""
        joined = "".join(texts)
        if self.per != 1 or not re.fullmatch(r"[\d.,eE+-]*", joined, re.ASCII):
            return None
        if len({getattr(text, "currency", type(text) is Percent) for text in texts}) > 1:
            return None
        mark = "," if "," in joined else "."
        if mark == "," and ("." in joined or self.grid.in_place):
            return None
        sure = mark not in joined or (mark == "." and (self.grid.separator == "," or self.grid.in_place))
        if not sure and not any(mark in t and not _UNDECIDED.fullmatch(t) and type(t) is str for t in texts):
            if not all(isinstance(text, Exact) for text in texts):
                return None
        elif sure and "." in joined and '"' in self.grid.span(0).source.text and "," in self._shown:
            return None
        try:
            bare = texts if mark == "." else (text.replace(",", ".") for text in texts)
            values = np.fromiter(map(float, bare), float, len(texts))
        except ValueError:
            return None
        return values + 0.0 if np.isfinite(values).all() else None

    def _is_empty(self, text: str) -> bool:
        return text in DASHES if self.grid.in_place else is_missing(text)

    def _numeral(self, text: str) -> Numeral | None:
        return None if self.grid.in_place and not is_number(text) else numeral(text)

    @cached_property
    def _witnesses(self) -> list[tuple[str, Numeral]]:
        rows = [] if self.grid.in_place else self.grid.rows[1:_MOST_WITNESSES]
        texts = {text for cells in rows for text in cells[:100] if type(text) is str}
        return [(text, cell) for text in texts if (cell := numeral(text)) and cell.shows]

    @cached_property
    def _shown(self) -> set[str]:
        return {cell.shows for _, cell in self._witnesses}

    def _decimal_mark(self, found: dict[int, Numeral], column: int) -> str:
        if self.grid.in_place:
            return "."
        own = {cell.shows: row for row, cell in reversed(found.items()) if cell.shows}
        if len(own) > 1:
            (mark, _), (other, row) = sorted(own.items(), key=lambda shown: shown[1])
            message = f"has a decimal {_MARKS[other]}, but `{self._text(own[mark], column)}` has a {_MARKS[mark]}."
            self._fault(row, column, message, "Write the whole column in one way.")
            return "."
        row = next((row for row, cell in found.items() if cell.ambiguous), 0)
        if not row:
            return next(iter(own), ".")
        shown = set(own) or self._shown
        decided = next(iter(shown)) if len(shown) == 1 else ""
        # A cell that would be read as thousands is the one to show: a mistake there is a thousandfold.
        other = "." if decided == "," else ","
        row = next((at for at, cell in found.items() if cell.ambiguous and other in self._text(at, column)), row)
        text = self._text(row, column)
        written = "," if "," in text else "."
        whole, decimal = text.replace(written, ""), text.replace(",", ".")
        hint = f"Write `{whole}` for thousands. For decimals, add a zero after the last digit."
        either = f"may mean {whole} or {decimal}, and the rest of the file does not say which."
        clash = written == "." and self.grid.separator == "," and not own and "," in shown
        odd_price = found[row].currency and not own and decided in ("", written)
        if clash or (not decided and (written == "," or shown)):
            self._fault(row, column, either, hint)
        elif (not decided and self.grid.separator != ",") or odd_price:
            self._doubt("data-mark", row, column, f"is read as a decimal, but it may mean {whole}.", hint)
        elif decided and written != decided and not any(_GROUPED[written].search(t) for t, _ in self._witnesses):
            message = f"is read as {whole}, since other cells have a decimal {_MARKS[decided]}."
            self._doubt("data-mark", row, column, message, f"Write `{whole}` if that is right, or else use their mark.")
        return decided or "."

    def _check_signs(self, found: dict[int, Numeral], column: int) -> None:
        money = {cell.currency: row for row, cell in reversed(found.items()) if cell.currency}
        if len(money) > 1:
            first, row = sorted(money.values())[:2]
            message = f"is in `{found[row].currency}`, another currency than the `{found[first].currency}` above it."
            self._fault(row, column, message, "Convert the column to one currency.")
        for row in _first(row for row, cell in found.items() if cell.footnote):
            hint = "Check that the note does not change its meaning, and remove the mark."
            self._doubt("data-footnote", row, column, "is read without its footnote mark.", hint)
        for row in _first(row for row, cell in found.items() if cell.brackets and not cell.currency):
            hint = "Write a minus sign if it is negative, or else leave out the brackets."
            self._doubt("data-brackets", row, column, "is read as negative, as accountants write it.", hint)
        for row in _first(row for row, cell in found.items() if cell.percent):
            if self.per != 1:
                message, hint = "is a percentage, which `per` divides once more.", "Leave out `per`, or the `%` signs."
                if self.per == 100 and not self.grid.in_place:
                    self._fault(row, column, message, hint)
                else:
                    self._doubt("data-per", row, column, message, hint)
            elif not self.grid.in_place:
                for bare in _first(r for r, c in found.items() if not c.percent and c.size > 1):
                    message = "has no `%`, unlike other cells there, so it is not divided by 100."
                    self._doubt("data-percent", bare, column, message, "Write the whole column in one way.")

    def _no_number(self, text: str, row: int, column: int) -> None:
        if text is UNCALCULATED:
            hint = "Open the workbook in a spreadsheet program, calculate it, and save it."
            self._doubt("data-formula", row, column, "was saved without its result, so it counts as empty.", hint)
        elif text is MERGED:
            hint = "Unmerge the cells, and give each its own number."
            self._doubt("data-merged", row, column, "is covered by another cell, so it counts as empty.", hint)
        elif is_error(text) and not self.grid.in_place:
            hint = "Mend the formula that gave it, or empty the cell."
            self._doubt("data-error", row, column, "is a spreadsheet's error, so it counts as empty.", hint)
        else:
            hint = "Write a plain number, or `-` for an empty cell."
            if is_date(text):
                hint = "A spreadsheet may have turned it into a date. Format the cell as a number, and type it again."
            elif re.fullmatch(r"-?[\d.]+(,[\d.]+)+%?", text):
                hint = "For a decimal comma, write a point. Leave out commas between thousands."
            elif column and looks_numeric(text) and not self.grid.in_place:
                hint += " If this column holds the keys, move it to the front."
            self._fault(row, column, "is not a number.", hint)

    def _text(self, row: int, column: int) -> str:
        return shorten(self.grid.rows[row][column])

    def _about(self, row: int, column: int, message: str) -> str:
        return f"`{self._text(row, column)}` in the column `{self.grid.rows[0][column]}` {message}"

    def _fault(self, row: int, column: int, message: str, hint: str) -> None:
        if len(self.faults) < _MOST_FAULTS**2:
            self.faults.append(error("table", self._about(row, column, message), self.grid.span(row, column), hint))

    def _doubt(self, code: Code, row: int, column: int, message: str, hint: str) -> None:
        """Once for each code in a column."""
        if (code, column) not in self._said:
            self._said.add((code, column))
            span = self.grid.span(row, column)
            self.grid.doubts.append(warning(code, self._about(row, column, message), span, hint))


def _is_text(words: list[str], numbers: int, column: int) -> bool:
    """Sources and intervals follow the values. Bands there are misplaced keys, which is a fault."""
    if column > 1 and len(words) >= numbers and not any(is_date(word) or band(word) for word in words):
        return True
    return not numbers and not any(re.match(r"\W*\d", word) for word in words)


def _first(rows: Iterator[int]) -> list[int]:
    return [row] if (row := next(rows, 0)) else []
