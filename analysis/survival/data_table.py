"""The rows of a trial's file. Unlike a model's table, it may lose no row in silence and may have no empty cell."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import numpy as np

from sojourn.analysis.survival.trial import DataFile, parse_unit
from sojourn.compiler.data.filters import filter_rows, list_column_names
from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.numerals import is_error, is_missing, is_number, parse_numeral
from sojourn.compiler.data.sheets import Sheet
from sojourn.compiler.data.table_files import read_file
from sojourn.compiler.data.table_numbers import ColumnReader, check_widths
from sojourn.compiler.data.table_rows import read_header
from sojourn.grammar import syntax as s
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Source, Span, error, warning
from sojourn.grammar.printer import quote
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.wording import join_names, plural, shorten, suggest
from sojourn.runtime.arrays import Array, Indices, Mask

UNIT_HINT = "`--unit` says what the file holds. It converts nothing."
_MAX_GROUPS = 100
_MAX_TIME = 1e50
_COLUMN_IS_VALUE = re.compile(r"""(?P<column>[^=<>!"]+)= *(["']?)(?P<value>[^="]+?)\2""")


class DataTable:
    """The rows that `where` keeps. Rows count from 0, below the header. Faults gather in `errors`."""

    def __init__(
        self, path: Path, columns: Sequence[str], where: str | None, sheet: str | None, unnamed: Sequence[str] = ()
    ) -> None:
        """`columns` must be there. `unnamed` names the columns of a file that holds nothing but numbers."""
        self._place = Span(Source(str(path), ""), 0, 0)
        sources, name = SourceProvider(path.parent), s.Text(path.name, span=self._place)
        content = sources.read_bytes(path)
        self.file = DataFile(path, len(content), sha256(content).hexdigest())
        cells = read_file(name, s.Text(sheet, span=self._place) if sheet else None, sources, '--sheet "{}"')
        condition = _parse_condition(where) if where else None
        names = [*columns, *(name.name for name in list_column_names(condition))] if condition else columns
        self._grid = _find_grid(cells, names, unnamed, self._place)
        self.header = read_header(self._grid, self._place, first=0)
        self.errors: list[Diagnostic] = []
        self.warnings = self._grid.warnings
        self.warnings[:] = [guess for guess in self.warnings if guess.code != "data-keys"]  # it has no keys
        for column in columns:
            self.find(column)
        self._warn_of_lost_rows(cells)
        check_widths(self._grid)
        self.filtered: list[str] = []  # the columns that `where` reads
        self._cells, everyone = cells, len(self)
        if condition:
            self._filter(condition)
        self.rows_left_out = everyone - len(self)

    def __len__(self) -> int:
        return len(self._grid.rows) - 1

    def span(self, row: int = -1) -> Span:
        """The line of a row, or else of the header."""
        return self._grid.span(int(row) + 1)

    def find(self, name: str) -> int:
        """The place of the column of this name."""
        if (name := unicodedata.normalize("NFC", name)) in self.header:
            return self.header.index(name)
        names = list(filter(None, self.header))
        hint = suggest(name, names, f"Its columns are {join_names(names, most=25)}.")
        raise ModelError(error("unknown-column", f"`{self.file.path}` has no column `{name}`.", self.span(), hint))

    def texts(self, name: str) -> list[str]:
        """A column's cells."""
        return self._grid.column(self.find(name))

    def numbers(self, name: str, noun: str) -> Array:
        """A column's numbers. A cell without one is NaN, and an error that calls it the `noun`."""
        column, texts = self.find(name), self.texts(name)
        reader = ColumnReader(self._grid, lazy=True)
        values = reader.read_column(texts, column)
        reader.raise_errors()
        blank = np.zeros(len(self), bool)
        if np.isnan(values).any():
            blank = np.array([is_blank(text) for text in texts])
        self.refuse(blank, lambda _: f"The {noun} is missing in the column `{name}`.", "Fill it in, or remove the row.")
        if (unread := np.isnan(values) & ~blank).any():
            first = int(unread.argmax())
            doubt = reader.faults[column].get(first + 1) if parse_numeral(texts[first]) else None
            what, hint = (
                ("can be read as two numbers", doubt[1]) if doubt else ("is no number", "Write a plain number.")
            )
            self.refuse(unread, lambda row: f"The {noun} `{shorten(texts[row])}` in the column `{name}` {what}.", hint)
        return values

    def times(self, name: str) -> Array:
        """A column of times. None is so large or so small that its square is no number."""
        times, texts = self.numbers(name, "time"), self.texts(name)
        is_extreme = (np.abs(times) > _MAX_TIME) | ((times > 0) & (times < 1 / _MAX_TIME))
        self.refuse(is_extreme, lambda row: f"`{shorten(texts[row])}` cannot be a patient's time.", "Mend the cell.")
        return times

    def group_rows(self, by: str | None) -> dict[str | None, Indices]:
        """The rows of each group, sorted by label: as numbers if all are, or else as a dictionary would."""
        if by is None:
            return {None: np.arange(len(self))}
        self._cells.warn_of_encoding(self._grid, [self.find(by)])
        rows: dict[str, list[int]] = {}
        for row, text in enumerate(self.texts(by)):
            rows.setdefault(unicodedata.normalize("NFC", text), []).append(row)
        blank = np.zeros(len(self), bool)
        for label in [label for label in rows if is_blank(label)]:
            blank[rows.pop(label)] = True
        self.refuse(
            blank, lambda _: f"The group is missing in the column `{by}`.", "Give it a name, or remove the row."
        )
        if len(rows) > _MAX_GROUPS:
            message = f"The column `{by}` makes {len(rows):,} groups, and the limit is {_MAX_GROUPS}."
            raise ModelError(error("limit", message, self.span(), "Group by a column such as the trial's arm."))
        seen: dict[str | float, str] = {}
        for label, members in rows.items():
            if (first := seen.setdefault(plain_value(label), label)) != label:
                message = f"`{label}` and `{first}` are taken for two groups."
                self.warn("groups", message, "If they are one, write them alike.", members[0])
        values = {label: plain_value(label) for label in rows}
        are_numbers = all(isinstance(value, float) for value in values.values())
        order = sorted(rows, key=lambda label: (values[label] if are_numbers else label.casefold(), label))
        return {label: np.array(rows[label]) for label in order}

    def check_unit(self, column: str, unit: str) -> None:
        """Warn if the name of the column of times speaks of another unit."""
        named = set(filter(None, map(parse_unit, re.findall("[a-z]+", column.lower()))))
        if named and unit not in named:
            message = f"The column `{column}` is read as {unit}, though its name says otherwise."
            self.warn("units", message, UNIT_HINT)

    def refuse(self, rows: Mask, describe: Callable[[int], str], hint: str, code: Code = "survival-data") -> None:
        """Record one error for all these rows, at the first of them."""
        if len(found := np.flatnonzero(rows)):
            lines = [str(self.span(row).line) for row in found[1:6]] + ["…"] * (len(found) > 6)
            others = f" The same goes for {plural(len(found) - 1, 'more row')}, at line {', '.join(lines)}."
            self.errors.append(error(code, describe(found[0]) + (others if lines else ""), self.span(found[0]), hint))

    def fail(self, message: str, hint: str, row: int = -1) -> ModelError:
        """The error to raise for a fault after which reading cannot go on."""
        return ModelError(*self.errors, error("survival-data", message, self.span(row), hint), *self.warnings)

    def warn(self, code: Code, message: str, hint: str, row: int = -1) -> None:
        """Record a warning at a row, or else at the header."""
        self.warnings.append(warning(code, message, self.span(row), hint))

    def raise_errors(self) -> None:
        """Raise all the errors so far, if there are any."""
        if self.errors:
            raise ModelError(*self.errors, *self.warnings)

    def _warn_of_lost_rows(self, cells: Sheet) -> None:
        """A line under the header that was taken for a note or a comment may be a patient."""
        top = self.span().line
        lines = {line: row for line, row in zip(cells.lines, cells.rows, strict=True) if line > top and any(row)}
        if len(lines) <= len(self):
            return
        known = {self.span(row).line for row in range(len(self))} | {guess.line for guess in self.warnings}
        lost = [line for line, row in lines.items() if line not in known and not (len(row) == 1 and row[0][0] == "#")]
        if lost:
            others = f" Nor are {plural(len(lost) - 1, 'more line')}." if len(lost) > 1 else ""
            message = f"This line is not read: it is taken for a note or a comment.{others}"
            hint = "If it is a row, fill in its cells and start it without `#`. If not, remove it."
            self.warnings.append(warning("data-skipped", message, cells.source.line_span(lost[0]), hint))

    def _filter(self, condition: s.Formula) -> None:
        whole = self._grid
        with _hinting_at_conditions():
            kept, columns, warnings = filter_rows(whole, self.header, condition)
        self.warnings += warnings
        self.filtered = [self.header[column] for column in columns]
        is_kept = set(map(id, kept.rows))
        for column in sorted(columns):
            blank = set(filter(is_blank, set(whole.column(column))))
            if lost := [at for at, row in enumerate(whole.rows[1:]) if row[column] in blank and id(row) not in is_kept]:
                message = f"`--where` leaves out {plural(len(lost), 'row')} with no value in `{self.header[column]}`."
                self.warn("data-filter", message, "Fill in the cells of those who belong in the analysis.", lost[0])
        self._grid = kept


def is_blank(text: str) -> bool:
    """Whether a cell has no value. In a trial, `NR` is no gap: it is a patient who did not respond."""
    return (is_missing(text) and text.lower() != "nr") or is_error(text)


def plain_value(text: str) -> str | float:
    """What is the same however a code is written: `Dead` and `dead`, or `1`, `1.0` and `1,0`."""
    cell = parse_numeral(text)
    if cell and not cell.ambiguous and not cell.percent and is_number(text.replace(",", ".")):
        return float(cell.point if cell.point is not None else cell.comma or 0)
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _find_grid(cells: Sheet, names: Sequence[str], unnamed: Sequence[str], place: Span) -> Grid:
    first = next((list(filter(None, row)) for row in cells.rows if any(row)), None)
    if first is None:
        raise ModelError(error("survival-data", f"`{place.source.name}` is empty.", place, "Check the file's name."))
    has_no_header = len(first) == len(unnamed) and all(map(parse_numeral, first))
    return cells.find_table(names, unnamed if has_no_header else ())


def _parse_condition(where: str) -> s.Formula:
    from sojourn.grammar.parser import parse_formula

    if simple := _COLUMN_IS_VALUE.fullmatch(
        where.strip()
    ):  # it needs no quotes, which each shell treats in its own way
        column, value = simple["column"].strip(), simple["value"].strip()
        where = f"{column if column.isidentifier() else quote(column)} == {value if is_number(value) else quote(value)}"
    source = Source("--where", where.replace("\n", " "))
    with _hinting_at_conditions():
        return parse_formula(Span(source, 0, len(source.text)))


@contextmanager
def _hinting_at_conditions() -> Iterator[None]:
    """A shell eats the quotes around a text, unless the whole condition has quotes of another kind."""
    try:
        yield
    except ModelError as fault:
        first, *others = fault.diagnostics
        if first.code == "syntax":  # the parser's own words are about a model's lines
            first = replace(first, message="This condition cannot be read.", hint="")
        example = "A condition reads `--where arm=drug`, or `--where 'arm == \"drug\" and age >= 65'`."
        raise ModelError(replace(first, hint=f"{first.hint} {example}".strip()), *others) from None
