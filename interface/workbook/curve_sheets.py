"""The sheets on which a curve is worked out row by row: by age, by cycle, by trial time or by node of an area."""

from dataclasses import dataclass, field, replace

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.terms import Term, VariableTerm
from sojourn.workbook.columns import FIRST_STAGE_ROW, METHOD_SECTION, TraceColumn, TraceColumns
from sojourn.workbook.formulas import FormulaContext, FormulaWriter, Reading, ValueStore
from sojourn.workbook.labels import Place
from sojourn.workbook.worksheets import NameRegistry, Worksheet, cannot_hold

MAX_CURVE_CELLS = 1_000_000  # in all these sheets together
_SHRINK_HINT = "Read the curve at an earlier time, or use a longer cycle. `sojourn run` has no such limit."


@dataclass
class CurveSheets:
    """All such sheets of a workbook."""

    names: NameRegistry
    values: ValueStore
    sheets: list[Worksheet] = field(default_factory=list)

    def add(self, reading: Reading, what: str, note: str, *read: Term) -> "CurveSheet":
        """A new sheet, without rows as yet. It is for those people who agree in all that these terms read."""
        flags = trackers = 0
        for term in read:
            flags, trackers = flags | term.flags, trackers | term.trackers
        title = reading.context.describe(f"{reading.subject}: {what}", flags, trackers)
        # A sheet's name is short, and its end says most.
        name = f"{reading.subject.removeprefix('curve on ')[: 29 - len(what)]} {what}"
        self.sheets.append(sheet := Worksheet(self.names.sheet(name)))
        sheet.begin(title, note)
        return CurveSheet(self, sheet, reading)


class _CurveColumns(TraceColumns):
    """The `FormulaStore` for terms that read the variable."""

    max_cells = MAX_CURVE_CELLS

    def check_room(self, columns: int) -> None:
        if columns * self.stages > self.room:
            what = f"this reading of a curve: its {self.stages:,} rows pass the limit of {MAX_CURVE_CELLS:,} cells"
            raise cannot_hold(f"{what} for all curves", self.span, _SHRINK_HINT)

    def template(self, term: Term) -> str:
        assert isinstance(term, VariableTerm), "a curve's arguments read neither the clock nor a count"
        return self.leaves[VariableTerm]


class CurveSheet:
    """One sheet. Other formulas may use the names of its columns before it has any rows."""

    def __init__(self, book: CurveSheets, sheet: Worksheet, reading: Reading) -> None:
        self._book, self.sheet, self._reading = book, sheet, reading
        self._names: dict[str, str] = {}
        self.limit = f"a time past the rows of the sheet {sheet.name}"  # what gives `OUT_OF_REACH`

    def name(self, part: str) -> str:
        """The defined name of a column that `finish` will be given."""
        if part not in self._names:
            self._names[part] = self._book.names.define(f"{self.sheet.name} {part}", "")
        return self._names[part]

    def begin(self, rows: int) -> None:
        """Set the number of rows."""
        earlier_cells = sum(sheet.cell_count for sheet in self._book.sheets)
        self.columns = _CurveColumns(self.sheet, rows - 1, self._reading.span, earlier_cells)
        self.columns.check_room(3)
        self._writer = FormulaWriter(self._book.values, self.columns)
        self._writer.span, self._writer.place = self._reading.span, Place(self._reading.subject, in_curve=True)

    def add(self, label: str, code: str, values: Array) -> TraceColumn:
        """Add one of the method's own columns. Without a formula, it holds plain numbers."""
        return self.columns.add(METHOD_SECTION, label, code, values)

    def add_total_before(self, label: str, code: str, values: Array) -> TraceColumn:
        """Add a column that sums a formula over the rows before."""
        return self.columns.add_total_before(METHOD_SECTION, label, code, values)

    def add_term(self, label: str, term: Term, variable: TraceColumn) -> TraceColumn:
        """Add the column of a term, in which the variable stands for another column."""
        self.columns.cache.clear()
        self.columns.leaves[VariableTerm] = variable.ref()
        context = self.context_at(variable.values)
        return self.add(label, self._writer.code(term, context), context.evaluator(term))

    def operand(self, term: Term, least: int) -> str:
        """The formula of a term that is the same in every row."""
        return self._writer.write(term, self._reading.context).operand(least)

    def context_at(self, variable: Array | float) -> FormulaContext:
        """The context in which the variable has these values."""
        return replace(self._reading.context, evaluator=self._reading.context.evaluator.at_variable(variable))

    def finish(self, **named: TraceColumn) -> None:
        """Write the cells, and point each name at its column."""
        self.columns.finish()
        for part, name in self._names.items():
            column = named[part]
            place, last = self.columns.places[column.number], FIRST_STAGE_ROW + column.stop - 1
            self._book.names.defined[name] = self.sheet.ref(FIRST_STAGE_ROW, place, last)
