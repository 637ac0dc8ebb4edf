"""Make a table from a `table` line."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sojourn.compiler.data.grids import Grid
from sojourn.compiler.data.keys import Arrangement, explain_named_keys, is_code
from sojourn.compiler.data.numerals import ShownAsPercent, ShownWithSuffix, parse_numeral, split_estimate
from sojourn.compiler.data.scales import check_stated_scale, find_scales
from sojourn.compiler.data.sheets import Sheet
from sojourn.compiler.data.table_advice import Advisor
from sojourn.compiler.data.table_files import FormulaText, read_file
from sojourn.compiler.data.table_numbers import ColumnReader
from sojourn.compiler.data.table_rows import Selection, arrange_rows, find_grid, select_rows
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Source, Span, error, warning
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.tables import Column, KeyColumn, Table
from sojourn.runtime.ir.term_factory import Terms

_QUOTED = re.compile(r'(?<=[\[(=,])\s*["“”„]([^"“”\n]*)["“”]|(?<=\bin )\s*["“”„]([^"“”\n]*)["“”]')
_GBD_RATE_SIZE = 100_000
_RATE = re.compile(r"(?<![a-z])(?:rates?|asr|per)(?![a-z])", re.I)
_COUNT = re.compile(
    r"(?:(?:number|no\.) of |new )?(?:deaths|cases)|counts?|pop(?:ulation)?|number|n|person.years", re.I
)


@dataclass(frozen=True)
class LoadedTable:
    """A table, with the cells that it was read from."""

    table: Table
    grid: Grid  # the rows that are kept, as they are written
    order: Sequence[int]  # each of the table's rows in `grid`, from 0 below the header
    warnings: Sequence[Diagnostic]
    when_read: Mapping[Column, Sequence[Diagnostic]]  # what is wrong with a column, but only if the model reads it
    text_columns: Collection[Column]  # of a table with `key` or `where`: those without any number
    first_is_label: bool  # whether its first column of values is one such as `year`, which nobody means to read
    formulas: Mapping[Column, Mapping[int, s.Formula]]  # of the cells that have one, by row. `Column.cells` has NaN


def read_table(line: s.Table, sources: SourceProvider, terms: Terms, diagnostics: Diagnostics | None = None) -> Table:
    """The table of one line, in a model of one file. Errors are raised, and warnings go to `diagnostics`."""
    loaded = load_table(line, sources, terms, find_quoted_texts([line.span.source], [line]))
    if diagnostics is not None:
        diagnostics.add(*loaded.warnings)
    return loaded.table


def find_quoted_texts(sources: Iterable[Source], tables: Iterable[s.Table]) -> set[str]:
    """The texts in quotes that a model may use as keys. Those in a table's own line or rows do not count."""
    own = [line.span.through(line.rows[-1][-1].span) if line.rows else line.span for line in tables]
    found = ((Span(source, *match.span()), match) for source in sources for match in _QUOTED.finditer(source.text))
    return {match[1] or match[2] or "" for span, match in found if not any(part.holds(span) for part in own)} - {""}


def load_table(line: s.Table, sources: SourceProvider, terms: Terms, quoted: Collection[str]) -> LoadedTable:
    """Read a `table` line's rows, from the model or from its file. An error's hint may have a line that works."""
    _check_clauses(line)
    sheet = read_file(line.file, line.sheet, sources) if line.file else None
    try:
        return _load(line, sheet, terms, quoted)
    except ModelError as fault:
        first, *others = fault.diagnostics
        if hint := _make_advisor(sheet, quoted).advise(line, first):
            others = [other for other in others if other.severity != "error"]
            raise ModelError(replace(first, hint=hint), *others) from None
        raise


def advise_on_keys(line: s.Table, sources: SourceProvider, quoted: Collection[str]) -> str:
    """A hint with a line that reads the table by other keys, for when its own do not fit a look-up. It may be empty."""
    try:
        sheet = read_file(line.file, line.sheet, sources) if line.file else None
    except ModelError:
        return ""
    return _make_advisor(sheet, quoted).advise_on_keys(line)


def _make_advisor(sheet: Sheet | None, quoted: Collection[str]) -> Advisor:
    def try_line(line: s.Table) -> list[Diagnostic]:
        # With `key`, a file's values are no reason to refuse it, so they need not be read.
        if line.file and line.key:
            _, rows = arrange_rows(line, select_rows(line, find_grid(line, sheet)), quoted)
            if not rows.repeats.any() and not all(key.named for key in rows.keys):
                return []
        loaded = _load(line, sheet, Terms(), quoted)
        columns = loaded.table.numbered_columns
        deferred = [each for column in columns for each in loaded.when_read.get(column, ()) if each.severity == "error"]
        if deferred and len(deferred) == len(columns):  # a column has at most one, so none can be read
            raise ModelError(*deferred)
        return deferred

    return Advisor(sheet, try_line)


def _check_clauses(line: s.Table) -> None:
    if line.file and line.rows:
        raise _table_error("This table has both a file and rows of its own.", line.span, "Keep one of them.")
    if line.sheet and not line.file:
        raise _table_error("`sheet` needs a workbook.", line.sheet.span, 'Add `from "inputs.xlsx"` before it.')
    if (line.cells or line.columns) and not line.file:
        word, span = ("cells", line.cells.span) if line.cells else ("columns", line.columns[0].span)
        raise _table_error(f"`{word}` needs a file.", span, 'Add `from "life.csv"` before it, or leave it out.')
    if not _find_per(line):
        raise _table_error("Nothing can be divided by zero.", line.span, "Write a size such as `per 100_000`.")


def _find_per(line: s.Table) -> Fraction:
    return line.per.value if isinstance(line.per, s.Number) else Fraction(1)


def _load(line: s.Table, sheet: Sheet | None, terms: Terms, quoted: Collection[str]) -> LoadedTable:
    grid = find_grid(line, sheet)
    if sheet and not line.key and not line.where:
        sheet.warn_of_encoding(grid, [0])
    try:
        selection = select_rows(line, grid)
        kept, rows = arrange_rows(line, selection, quoted)
        if sheet and (line.key or line.where):
            sheet.warn_of_encoding(kept, [key.column for key in rows.keys])
        return _TableBuilder(line, replace(selection, grid=kept), rows).build(terms)
    except ModelError as fault:  # what was guessed on the way, such as the encoding, may be the cause
        fault.diagnostics += tuple(guess for guess in grid.warnings if guess.code == "data-encoding")
        raise


class _TableBuilder:
    """Reads the columns of values, once the rows are known."""

    def __init__(self, line: s.Table, selection: Selection, rows: Arrangement) -> None:
        self._line, self._selection, self._rows, self._per = line, selection, rows, _find_per(line)
        self._grid, self._named = selection.grid, all(key.named for key in rows.keys)
        # An agency's file has columns that no model reads, and nobody should have to mend those.
        self._selective = bool(line.file and (line.key or line.where))
        self._reader = ColumnReader(self._grid, self._per)
        self._when_read: dict[Column, list[Diagnostic]] = {}
        self._text_columns: set[Column] = set()
        self._formulas: dict[Column, dict[int, s.Formula]] = {}

    def build(self, terms: Terms) -> LoadedTable:
        line, rows, header = self._line, self._rows, self._selection.header
        if self._named and (line.interpolate or line.clamp):
            hint = explain_named_keys(rows.keys[-1].texts) or "Leave that word out."
            raise _table_error("Rows with names cannot be interpolated or clamped.", line.span, hint)
        # Of the rows that share a name one is kept, to say so where it is read.
        kept = np.flatnonzero(~rows.repeats) if self._named else np.arange(len(rows.order))
        places = [at for at in range(len(header)) if all(key.column != at for key in rows.keys)]
        if rows.repeats.any() and not self._named and len(places) > 1 and not (line.key or line.where):
            raise _table_error(*self._describe_repeat(int(np.argmax(rows.repeats))))
        columns = [column for at in places for column in self._read_column(at, kept)]
        columns.sort(key=lambda column: not column.numbered)
        keys = [key.take(kept) for key in rows.keys]
        if rows.repeats.any() and not self._named:
            self._check_steps(columns)
            main = max(index for index, key in enumerate(keys) if not key.named)
            key = keys[main]  # the later row holds from the step on
            keys[main] = replace(key, ends=np.where(np.r_[rows.repeats[1:], False], key.starts, key.ends))
        elif len(self._find_repeated_names(kept)) == len(kept):
            raise _table_error(*self._describe_repeat(int(np.argmax(rows.repeats))))
        self._reader.raise_errors()
        key_columns = []
        for key in keys:
            starts = key.starts
            if key.named:
                codes = {text: float(terms.code(text)) for text in dict.fromkeys(key.texts)}
                starts = np.fromiter(map(codes.__getitem__, key.texts), float, len(key.texts))
            column = Column(line.name.name, header[key.column], starts)
            key_columns.append(KeyColumn(column, tuple(key.texts), starts if key.named else key.ends, key.named))
        labels = tuple(map(", ".join, zip(*(key.texts for key in keys), strict=True)))
        table = Table(line.name.name, labels, tuple(key_columns), tuple(columns), line.interpolate, line.clamp)
        warnings = [*self._grid.warnings, *(self._check_remarks() if line.file else ())]
        is_label = self._selective and len(table.numbered_columns) > 1 and _is_label(columns[0])
        order = rows.order[kept].tolist()
        return LoadedTable(
            table, self._grid, order, warnings, self._when_read, self._text_columns, is_label, self._formulas
        )

    def _read_column(self, at: int, kept: Indices) -> list[Column]:
        """The column at this place, and after it the ends of its intervals, if its cells have any."""
        grid, reader, name = self._grid, self._reader, self._selection.header[at]
        reader.lazy = self._named or self._selective or at in self._selection.filtered
        errors_before, warnings_before = len(reader.errors), len(grid.warnings)
        texts, formulas = self._take_formulas(grid.column(at))
        texts, *ends = _split_estimates(texts)
        values, order = reader.read_column(texts, at), self._rows.order[kept]
        faults = reader.faults.pop(at, {})
        if faults:  # from the grid's rows to the table's
            faults = {row: faults[place + 1] for row, place in enumerate(order.tolist()) if place + 1 in faults}
        repeated = self._find_repeated_names(kept)

        def make(name: str, values: Array, *, numbered: bool) -> Column:
            cells = values[order]
            cells[list(repeated)] = np.nan
            return Column(self._line.name.name, name, cells, numbered, faults | repeated)

        is_fixed = at in self._selection.filtered and len(set(texts)) == 1 and len(self._selection.header) > 2
        is_text = at in reader.text_columns or (self._selective and not any(texts))
        is_skipped_text = is_text and bool(self._line.key or self._line.where)
        columns = [make(name, values, numbered=not (is_fixed or is_skipped_text))]
        for suffix, end in zip(("_low", "_high"), ends, strict=False):
            if name + suffix not in self._selection.header:
                columns.append(make(name + suffix, reader.read_column(end, at), numbered=False))
        if formulas:
            rows = ((row, place) for row, place in enumerate(order.tolist()) if row not in repeated)
            self._formulas[columns[0]] = {row: formulas[place] for row, place in rows if place in formulas}
        if self._line.file:
            grid.warnings.extend(_check_column_scale(name, texts, grid.span(0, at), self._per))
        if self._selective or self._line.cells:
            grid.warnings.extend(self._check_divided_count(name, at))
            self._defer_diagnostics(columns, errors_before, warnings_before)
        if is_skipped_text:
            self._text_columns.add(columns[0])
        return columns

    def _defer_diagnostics(self, columns: Sequence[Column], first_error: int, first_warning: int) -> None:
        """Take back the errors and warnings from these on, to be given only if the model reads one of the columns."""
        errors, warnings = self._reader.errors[first_error:], self._grid.warnings[first_warning:]
        del self._reader.errors[first_error:], self._grid.warnings[first_warning:]
        if errors:
            for column in columns:
                column.cells[:] = np.nan
        deferred = [*errors[:1], *(each for each in warnings if each.code != "data-text")]
        self._when_read |= dict.fromkeys(columns, deferred)

    def _check_divided_count(self, name: str, at: int) -> Iterator[Diagnostic]:
        """Agencies give counts beside their rates, and a `per` that is meant for the rates divides both."""
        rates = [other for other in self._selection.header if _RATE.search(other)]
        if self._per != 1 and rates and _COUNT.fullmatch(name):
            message = (
                f"`per` also divides `{name}` by {float(self._per):,.12g}, though it seems meant for `{rates[0]}`."
            )
            hint = "Read the counts from a second table of the same file, without `per`."
            yield warning("data-per", message, self._grid.span(0, at), hint)

    def _take_formulas(self, texts: list[str]) -> tuple[list[str], dict[int, s.Formula]]:
        """A column with its formula cells emptied, and their formulas by place, divided as `per` says."""
        if not self._grid.in_place:
            return texts, {}
        formulas = {place: text.formula for place, text in enumerate(texts) if isinstance(text, FormulaText)}
        if per := self._line.per:
            formulas = {place: s.Operation(("/",), (cell, per), span=cell.span) for place, cell in formulas.items()}
        return ["-" if place in formulas else text for place, text in enumerate(texts)], formulas

    def _find_repeated_names(self, kept: Indices) -> dict[int, tuple[str, str]]:
        """For each kept row whose name another row has too, why it cannot be read."""
        if not self._named:
            return {}
        faults = {}
        for row in np.flatnonzero(np.r_[self._rows.repeats[1:], False][kept]).tolist():
            first, second = (self._span(int(kept[row]) + offset) for offset in (0, 1))
            reason = f"two rows have that name, on lines {first.line} and {second.line} of `{first.source.name}`"
            faults[row] = reason, "Remove or rename one of them, or tell them apart with `key` or `where`."
        return faults

    def _check_steps(self, columns: Sequence[Column]) -> None:
        """Raise an error for a repeated key, unless the table is a falling curve with vertical steps."""
        rows, repeats = self._rows, np.flatnonzero(self._rows.repeats)
        added = {column.name for column in columns} - set(self._selection.header)
        varying = [column for column in columns if column.name not in added]
        if self._line.key or self._line.where:  # a column that is the same throughout tells no rows apart
            header = self._selection.header
            varying = [c for c in varying if c.numbered or len(set(self._grid.column(header.index(c.name)))) > 1]
        if len(varying) == 1 and (rows.order[repeats] == rows.order[repeats - 1] + 1).all():
            in_file = np.argsort(rows.order)
            *outer, main = sorted(rows.keys, key=lambda key: not key.named)
            same_curve = np.ones(len(in_file) - 1, bool)
            for key in outer:
                same_curve &= np.diff(key.starts[in_file]) == 0
            falls = (np.diff(varying[0].cells[in_file]) <= 0)[same_curve].all()
            if falls and np.diff(main.starts[in_file])[same_curve].sum() > 0 and not _are_bands(main.texts):
                return
        raise _table_error(*self._describe_repeat(int(repeats[0])))

    def _describe_repeat(self, row: int) -> tuple[str, Span, str]:
        key = ", ".join(key.texts[row] for key in self._rows.keys)
        if self._named:
            return f"Two rows are named `{key}`.", self._span(row), "Remove or rename one of them."
        message = f"The key `{key}` has a row already, on line {self._span(row - 1).line}."
        hint = "Give each key one row. Only a curve that never rises may have two rows for one key, as a step."
        return message, self._span(row), hint

    def _span(self, row: int) -> Span:
        return self._grid.span(int(self._rows.order[row]) + 1)

    def _check_remarks(self) -> Iterator[Diagnostic]:
        """Warn where a title or a note gives a scale that is not applied."""
        grid, per = self._grid, self._per
        found = [fault for text, span in grid.remarks for fault in check_stated_scale("This line", text, span, per)]
        if self._selective or self._line.cells:  # a long footer speaks of many things
            stated = (scale for text in (*grid.rows[0], *dict(grid.remarks)) for scale in find_scales(text))
            found.sort(key=lambda fault: (not re.search(r"\bper\b", fault.span.text, re.I), fault.span.start))
            found = [] if any(scale.is_applied_by(per) for scale in stated) else found[:1]
        elif any(scale.is_applied_by(per) for name in grid.rows[0] for scale in find_scales(name)) and per != 1:
            found = [fault for fault in found if fault.span.start < grid.span(0).start]  # the names outweigh a footer
        yield from found
        header = self._selection.header
        for name in {"metric", "metric_name"}.intersection(header) if "val" in header else ():
            metrics = grid.column(header.index(name))
            if "Rate" in metrics and per != _GBD_RATE_SIZE:
                message = (
                    "The Global Burden of Disease gives each `Rate` per 100,000, but the table does not divide by that."
                )
                hint = f'Write `per 100_000` on the table, with `where {name} == "Rate"` if it has other metrics too.'
                yield warning("data-scale", message, grid.span(metrics.index("Rate") + 1), hint)
            elif per == _GBD_RATE_SIZE and (others := set(metrics) & {"Number", "Percent"}):
                message = f"`per` also divides the rows whose metric is `{min(others)}`, which are not per 100,000."
                yield warning("data-scale", message, self._line.span, f'Add `where {name} == "Rate"`.')


def _are_bands(keys: Sequence[str]) -> bool:
    return not all(map(parse_numeral, keys))


def _is_label(column: Column) -> bool:
    """Whether a column of numbers describes its rows, as a code or a year does."""
    is_constant = len(column.cells) > 1 and bool((column.cells == column.cells[0]).all())
    return is_constant or is_code(column.name) or column.name.lower() in ("year", "age")


def _split_estimates(texts: list[str]) -> list[list[str]]:
    """The column alone, or if it has cells such as `0.12 (0.08-0.17)`, its estimates, low ends and high ends."""
    candidates = set(texts) if re.search(r"[)\]]", "".join(texts)) else ()
    found = {text: parts for text in candidates if (parts := split_estimate(text))}
    if not found:
        return [texts]
    return [list(part) for part in zip(*(found.get(text, (text, "", "")) for text in texts), strict=True)]


def _check_column_scale(name: str, cells: list[str], span: Span, per: Fraction) -> Iterator[Diagnostic]:
    """Warn where a column's name or format gives a scale that is not applied, as `risk (%)` does."""
    warnings = [] if parse_numeral(name) else check_stated_scale(f"The column `{name}`", name, span, per)
    if warnings and not any(isinstance(cell, ShownAsPercent) or "%" in cell or "％" in cell for cell in cells):
        yield from warnings
    elif per == 1 and ShownWithSuffix in set(map(type, cells)):
        message = f"The column `{name}` is shown with `%` or `‰`, but only as text: its numbers are not divided."
        hint = "To divide them, add `per 100` or `per 1000` to the table. If the formulas do, remove the sign."
        yield warning("data-scale", message, span, hint)


def _table_error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))
