"""`params from`: turn each row of a sheet of inputs into a `param` line.

The sheet becomes a source of its own, with a line for each row. So its params have places like any others, and its
formulas are read by the language's parser, and by nothing else.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from sojourn.compiler.data import numerals
from sojourn.compiler.data.bands import is_date
from sojourn.compiler.data.grids import MAX_LINES_AROUND, Grid, is_note
from sojourn.compiler.data.numerals import is_missing, parse_numeral, split_estimate
from sojourn.compiler.data.scales import check_stated_scale
from sojourn.compiler.data.sheets import Sheet
from sojourn.compiler.data.table_files import read_file
from sojourn.compiler.data.table_numbers import ColumnReader
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import CELL_SEPARATOR, Diagnostics, ModelError, Source, Span, error
from sojourn.grammar.parser import parse_formula
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.wording import join_names, shorten
from sojourn.runtime.ir.distributions import FAMILIES

# Each column's names, without case, spaces and signs. Of two columns for one purpose, the earlier name here wins.
_COLUMNS = {
    "name": "name parametername variablename parameter variable param",
    "value": "value basecase basecasevalue base basevalue deterministic pointestimate estimate mean",
    "distribution": "distribution dist psa psadistribution",
    "sd": "sd se standarddeviation standarderror stderr stderror stddev stdev",
    "low": "low lower lowerbound lowerlimit lowvalue lowerci lower95ci lcl min minimum",
    "high": "high upper upperbound upperlimit highvalue upperci upper95ci ucl max maximum",
    "description": "description label",
    "source": "source sources reference references",
}
_NUMERIC = ("value", "sd", "low", "high")
_NO_DISTRIBUTION = ("fixed", "none", "constant", "deterministic", "notvaried")
_OTHER_SPELLINGS = {"triangle": "triangular", "gaussian": "normal", "betapert": "pert", "lnorm": "lognormal"}
_SPAN_OF_NUMBERS = re.compile(r"[\d.,]+%? ?[-–—] ?[\d.,]+%?")
_MAX_FAULTY_ROWS = 20


def read_params(line: s.ParamsFrom, sources: SourceProvider, diagnostics: Diagnostics) -> s.File:
    """A tree with a `param` line for each row. A row's fault goes to `diagnostics`, and the whole file's is raised."""
    sheet = read_file(line.file, line.sheet, sources)
    if sheet.separator == " ":
        hint = "Save it as CSV, or as a workbook."
        raise ModelError(error("table", "A sheet of params cannot be lined up by spaces.", line.file.span, hint))
    if line.cells:
        for remark, span in sheet.crop(line.cells).remarks:
            diagnostics.add(*check_stated_scale("This line", remark, span, None))
        sheet = _blank_outside(sheet, line.cells)
    text = "\n".join(CELL_SEPARATOR.join(map(_one_line, cells)).rstrip(CELL_SEPARATOR) for cells in sheet.rows)
    name = line.file.value + sheet.source.name.removeprefix(str(sources.resolve(line.file)))
    source = Source(sheet.source.name, text, used_at=line.file.span, relative_name=name, is_sheet=True)
    params = tuple(_SheetReader(line, sheet, source, diagnostics).read())
    return s.File(body=params, span=Span(source, 0, 0))


def _blank_outside(sheet: Sheet, cells: s.Text) -> Sheet:
    """The sheet with only these cells, each at its own address. A report lists the sheet, and should show no more."""
    rows, columns = sheet.parse_ranges(cells)
    kept = [[cell if at in columns else "" for at, cell in enumerate(row)] for row in sheet.rows[rows]]
    return replace(sheet, rows=[[] for _ in range(rows.start)] + kept)


def _one_line(cell: str) -> str:
    return cell.replace("\n", " ").replace("\r", " ").replace(CELL_SEPARATOR.strip(), "|")


def _simplify(text: str) -> str:
    return re.sub(r"[\s_.\-–%]", "", text).lower()


class _SheetReader:
    def __init__(self, line: s.ParamsFrom, sheet: Sheet, source: Source, diagnostics: Diagnostics) -> None:
        self._line, self._sheet, self._source, self._diagnostics = line, sheet, source, diagnostics
        filled, columns = [row for row, cells in enumerate(sheet.rows) if any(cells)], list(range(sheet.width))
        header, self._columns = self._find_header(filled, columns)
        self._warn_of_what_is_left_out(filled, header, columns)
        self._rows = [row for row in filled if row > header and self._is_param(row, header)]
        self._numbers = self._read_numbers(header)

    def read(self) -> Iterator[s.Param]:
        faulty = 0
        for row in self._rows:
            name = s.Name(unicodedata.normalize("NFC", self._text(row, "name")), span=self._place(row, "name"))
            try:
                param = self._read_row(row, name)
            except ModelError as fault:
                self._diagnostics.add(*fault.diagnostics)
                param, faulty = s.Param((name,), (s.Unreadable(),)), faulty + 1
                if faulty == _MAX_FAULTY_ROWS:
                    message = f"Reading stopped after {faulty} faulty rows."
                    raise ModelError(
                        error("too-many-faults", message, name.span, "Is this a sheet of params?")
                    ) from None
                if not name.name.isidentifier():
                    continue
            yield replace(param, span=self._source.line_span(row + 1), override=self._line.override)

    def _find_header(self, filled: list[int], columns: list[int]) -> tuple[int, dict[str, int]]:
        """The row that names the columns, and the place of each column that is read."""
        for row in filled[:MAX_LINES_AROUND]:
            names = [_simplify(self._cell(row, at)) for at in columns]
            found = {
                role: [
                    at for known in spellings.split() for at, name in zip(columns, names, strict=True) if name == known
                ]
                for role, spellings in _COLUMNS.items()
            }
            if found["name"] and (found["value"] or found["distribution"]):
                self._check_rivals(row, found)
                # `Parameter` may hold words about each param, and `Variable` its name.
                found["name"].sort(key=lambda at: not self._holds_names(at, filled[filled.index(row) + 1 :]))
                return row, {role: places[0] for role, places in found.items() if places}
        widest = max(
            (self._sheet.rows[row] for row in filled[:MAX_LINES_AROUND]), key=lambda c: sum(map(bool, c)), default=[]
        )
        has = f" Its fullest line has {join_names(shorten(cell, 60) for cell in widest if cell)}." if widest else ""
        message = f"`{self._source.short_name}` has no line that names the columns `name` and `value`.{has}"
        hint = "Head the params' names `name` or `parameter`, and their values `value`, `base case` or `mean`."
        raise ModelError(error("table", message, self._line.file.span, hint))

    def _holds_names(self, column: int, rows: list[int]) -> bool:
        cells = [cell for row in rows if (cell := self._cell(row, column))]
        return 2 * sum(map(str.isidentifier, cells)) > len(cells)

    def _check_rivals(self, header: int, found: dict[str, list[int]]) -> None:
        """Refuse two columns for one number, unless their names say which is meant, as `value` beside `mean` does."""
        for role in ("name", *_NUMERIC):
            names = [self._cell(header, at) for at in found[role]]
            if len(names) > 1 and (role == "sd" or _simplify(names[0]) == _simplify(names[1])):
                message = f"Both `{names[0]}` and `{names[1]}` could give each param's {role}."
                hint = "Rename the one that is not meant, or leave it out with `cells`."
                raise ModelError(error("table", message, self._span(header, found[role][1]), hint))

    def _warn_of_what_is_left_out(self, filled: list[int], header: int, columns: list[int]) -> None:
        for at in columns:
            if at not in self._columns.values() and any(self._cell(row, at) for row in filled if row > header):
                name = self._cell(header, at)
                message = f"The column `{name}` is not read." if name else "This column has no name, and is not read."
                hint = f"A param is made from {join_names(_COLUMNS)}. To leave others out in silence, use `cells`."
                self._diagnostics.warn("data-skipped", message, self._span(header, at), hint)
        for row in (row for row in filled if row < header):
            span = self._source.line_span(row + 1)
            self._diagnostics.add(*check_stated_scale("This line", " ".join(self._sheet.rows[row]), span, None))

    def _is_param(self, row: int, header: int) -> bool:
        """Whether a row is meant as a param, and not as a heading, a note, or the header once more."""
        name, first = self._text(row, "name"), next(filter(None, self._sheet.rows[row]))
        if (first.startswith("#") and not numerals.is_error(first)) or name == self._text(header, "name"):
            return False
        if any(self._text(row, role) for role in (*_NUMERIC, "distribution")):
            return not is_note(name)
        if name.isidentifier() and not name.istitle() and not name.isupper():
            message, hint = f"`{name}` has no value, so its row is not read.", "Give it one, or remove the row."
            self._diagnostics.warn("data-skipped", message, self._place(row, "name"), hint)
        return False

    def _read_numbers(self, header: int) -> dict[tuple[int, str], s.Formula]:
        """The cells that are numbers. They are read together, since one may show the decimal mark of the others."""
        cells = {(row, role): self._text(row, role) for row in self._rows for role in _NUMERIC}
        for row in self._rows:
            if (parts := split_estimate(cells[row, "value"])) and not (cells[row, "low"] or cells[row, "high"]):
                cells[row, "value"], cells[row, "low"], cells[row, "high"] = parts
        # Unlike a table's column, each of these holds shares, prices and counts, so each cell is read alone.
        places = [place for place, text in cells.items() if parse_numeral(text)]
        whole = Grid([[], *([cells[place]] for place in places)], lambda *_: self._line.span)
        numbers: dict[tuple[int, str], s.Formula] = {}
        marks = ColumnReader(whole).marks_in_file
        for row, role in places:
            text, span = cells[row, role], self._place(row, role)
            title = self._text(header, role) or self._text(header, "value")
            grid = Grid([[title], [text]], lambda *_, at=span: at, separator=self._sheet.separator, whole=whole)
            reader = ColumnReader(grid)
            reader.marks_in_file = marks
            value = float(reader.read_column([text], 0)[0])
            self._diagnostics.add(*grid.warnings, *reader.errors)
            if isinstance(text, numerals.ShownWithSuffix):
                message = "This cell is shown with `%` or `‰`, but only as text: its number is not divided."
                self._diagnostics.warn("data-scale", message, span, "Format it as a percentage, or remove the sign.")
            numbers[row, role] = s.Unreadable() if reader.errors else _make_number(value, span)
        return numbers

    def _read_row(self, row: int, name: s.Name) -> s.Param:
        if not _is_name(name):
            hint = "A name has letters, digits and `_`, as in `cost_drug`. Words about it go in a column `description`."
            message = f"`{shorten(name.name)}` cannot be a param's name." if name.name else "This row has no name."
            raise ModelError(error("syntax", message, name.span, hint))
        value, sd, low, high = (self._read_formula(row, role) for role in _NUMERIC)
        if any(isinstance(formula, s.Unreadable) for formula in (value, sd, low, high)):
            raise ModelError()
        if bool(low) != bool(high):
            given = low or high
            assert given is not None
            raise ModelError(error("table", "A range needs both its ends.", given.span, "Give both, or neither."))
        description, source = (self._text(row, role) or None for role in ("description", "source"))
        distribution = self._read_distribution(row, sd)
        if distribution and value:
            self._warn_of_relative_spread(row)
        limits = (low, high) if low and high else ()
        return s.Param(
            (name,),
            (value,) if value else (),
            distribution=distribution,
            range=limits,
            description=description,
            source=source,
        )

    def _warn_of_relative_spread(self, row: int) -> None:
        """Beside a value that is no percentage, modellers write a standard error of `10%` for a tenth of that value."""
        written = self._text(row, "value")
        value, sd = parse_numeral((split_estimate(written) or [written])[0]), parse_numeral(self._text(row, "sd"))
        if sd and sd.percent and sd.size and not (value and value.percent):
            size = f"{float(sd.size):g}"
            message = f"This spread is read as {size}, and not as a share of the value."
            hint = f"For a share, multiply the value by {size} in this cell. If not, write `{size}`."
            self._diagnostics.warn("data-percent", message, self._place(row, "sd"), hint)

    def _read_formula(self, row: int, role: str) -> s.Formula | None:
        text, span = self._text(row, role), self._place(row, role)
        if (row, role) in self._numbers or not text:
            return self._numbers.get((row, role))
        if isinstance(text, numerals.ValuelessCell) or numerals.is_error(text):
            hint = "Mend it, unmerge it, or calculate and save the workbook, so that it holds a number."
            raise ModelError(error("table", f"This cell has no number: it is `{text}`.", span, hint))
        if is_date(text) or _SPAN_OF_NUMBERS.fullmatch(text):  # as a formula, either would be a difference
            hint = f"Write one number, and a range in `low` and `high`. For a difference, write `({text})`."
            raise ModelError(error("table", f"`{text}` is not a number.", span, hint))
        return parse_formula(Span(span.source, span.start + text.startswith("="), span.end))

    def _read_distribution(self, row: int, sd: s.Formula | None) -> s.Call | None:
        text, span = self._text(row, "distribution"), self._place(row, "distribution")
        written, bracket, _ = text.partition("(")
        family = _OTHER_SPELLINGS.get(_simplify(written), _simplify(written))
        if not text or (family in _NO_DISTRIBUTION and not bracket):
            if sd and not text and not (isinstance(sd, s.Number) and sd.value == 0):
                message = "This row has no distribution, so a PSA does not draw it, and this spread is not used."
                self._diagnostics.warn("data-skipped", message, sd.span, "Name a distribution, or write `fixed`.")
            return None
        function = s.Name(family, span=Span(span.source, span.start, span.start + len(written.rstrip())))
        call = s.Call(function, (), span=span)
        if bracket:
            # `Log-normal(…)` is parsed from its last word on, which is a name.
            last_word = re.search(r"\w*\s*$", written)
            parsed = parse_formula(Span(span.source, span.start + (last_word.start() if last_word else 0), span.end))
            if not isinstance(parsed, s.Call):
                hint = "Write a name such as `beta`, or a call such as `beta(30, 170)`."
                raise ModelError(error("distribution", f"`{shorten(text)}` is not a distribution.", span, hint))
            call = replace(parsed, function=function, span=span)
        if sd and not call.arguments and (family not in FAMILIES or ("mean", "sd") in FAMILIES[family].forms):
            return replace(call, arguments=(sd,), keywords=(s.Name("sd", span=sd.span),))
        if sd:
            reason = "has its own parameters" if call.arguments else "takes no standard deviation"
            message = f"This spread is not used: `{span.text}` {reason}."
            self._diagnostics.warn("data-skipped", message, sd.span, "Empty this cell, or change the distribution.")
        return call

    def _cell(self, row: int, column: int) -> str:
        cells = self._sheet.rows[row]
        return cells[column] if column < len(cells) else ""

    def _text(self, row: int, role: str) -> str:
        """A row's cell in the column of this purpose. Empty if there is none, or if it is one such as `n/a`."""
        text = self._cell(row, self._columns[role]) if role in self._columns else ""
        return "" if role != "name" and is_missing(text) else text

    def _place(self, row: int, role: str) -> Span:
        return self._span(row, self._columns[role if self._text(row, role) or role == "name" else self._fallback])

    @property
    def _fallback(self) -> str:
        """The column in which the ends of `0.12 (0.08-0.17)` stand."""
        return "value" if "value" in self._columns else "name"

    def _span(self, row: int, column: int) -> Span:
        line = self._source.line_span(row + 1)
        start = line.start + sum(len(cell) + len(CELL_SEPARATOR) for cell in self._sheet.rows[row][:column])
        return Span(self._source, min(start, line.end), min(start + len(self._cell(row, column)), line.end))


def _is_name(name: s.Name) -> bool:
    try:
        return "." not in name.name and parse_formula(name.span) == name
    except ModelError:
        return False


def _make_number(value: float, span: Span) -> s.Formula:
    """A number as the parser would give it, which is with its minus sign apart."""
    spelling = repr(abs(value)).removesuffix(".0")
    number = s.Number(Fraction(spelling), spelling, span=span)
    return s.Operation(("-",), (number,), span=span) if value < 0 else number
