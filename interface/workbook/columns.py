"""The columns of a trace's sheet, which has a row for each stage.

Columns are added as they are needed, and sorted into sections at the end. Until then their letters are unknown, so
formulas refer to them by placeholders.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.terms import CountTerm, PaidEarlierTerm, PaidTerm, StageTerm, Term
from sojourn.workbook.formulas import CellFormula, check_formula_size
from sojourn.workbook.worksheets import (
    HEADER_ROW,
    MAX_COLUMNS,
    NEXT_ROW,
    ROW_BEFORE,
    SAME_ROW,
    Cell,
    FilledColumn,
    Worksheet,
    cannot_hold,
    column_format,
    fit_width,
)

Amount = tuple[str, Array]  # a formula, and its value at each stage

METHOD_SECTION = "Method"  # on a curve's sheet
SECTIONS = (
    METHOD_SECTION,
    "Clock",
    "People",
    "Discounted payoffs",
    "People by tunnel and tracker",
    "People, averaged over the cycle",
    "People who move",
    "Payoffs in states",
    "Upfront payoffs",
    "Payoffs on branches",
    "Payoffs on moves",
    "Weights and discounting",
    "Measures",
    "Transition probabilities",
    "Branch probabilities",
    "Payoffs per person",
    "Lets",
    "Working",
    "Checks (1 is a failure)",
)
CHECKS_SECTION = SECTIONS[-1]
_PRINTED_SECTIONS = SECTIONS[:4]
NAMES_ROW, TOTALS_ROW, FIRST_STAGE_ROW = HEADER_ROW + 1, HEADER_ROW + 2, HEADER_ROW + 3
# A placeholder holds its column's number and the row's offset. It is no shorter than the reference that replaces it.
_PLACEHOLDER = re.compile(r"\0(\d{7})([<=>*])\0")
_MAX_SUM_LENGTH = 4000  # characters
MAX_CELLS = 2_000_000  # in all traces together
SHRINK_HINT = "Use fewer cycles or arms, a `tunnels` limit, or narrower trackers."


@dataclass(eq=False)
class TraceColumn:
    """One column of a trace, with its formula and its value at each stage."""

    number: int  # in the order of creation, not of the sheet
    section: str
    label: str
    code: str  # the formula; empty if the values are plain numbers
    values: Array
    stop: int  # the first stage that has no cell
    overrides: dict[int, str] = field(default_factory=dict)  # other formulas for some stages
    total: Cell | None = None

    def ref(self, offset: str = "=") -> str:
        """A placeholder for its cell in the same row, the one before (`<`) or the next (`>`), or for all (`*`)."""
        return f"\0{self.number:07d}{offset}\0"


def _width(column: TraceColumn) -> int:
    if column.section == METHOD_SECTION:
        return 13
    if column.section in _PRINTED_SECTIONS:
        return fit_width([*column.values.tolist(), *([column.total.value] if column.total else [])])
    return 30 if column.section == CHECKS_SECTION else 18


def shift_to_previous_row(code: str) -> str:
    """The formula with each reference to a column pointing at the row before."""
    return _PLACEHOLDER.sub(lambda match: f"\0{match[1]}<\0", code)


class TraceColumns:
    """The columns of one trace. It is the `FormulaStore` for terms that vary by stage."""

    max_cells = MAX_CELLS

    def __init__(self, sheet: Worksheet, cycles: int, span: Span, earlier_cells: int) -> None:
        self.sheet, self.stages, self.span = sheet, cycles + 1, span
        self.room = self.max_cells - earlier_cells
        self.cache: dict[Hashable, CellFormula] = {}
        self.leaves: dict[Hashable, str] = {}  # the references for the stage, head counts and amounts paid
        self._columns: list[TraceColumn] = []
        self.places: dict[int, int] = {}  # by a column's number, its index in the sheet, once `finish` has sorted them

    def check_room(self, columns: int) -> None:
        """Raise `ModelError` if the workbook has no room for a trace with this many columns."""
        if columns > MAX_COLUMNS or columns * self.stages > self.room:
            size = f"with {self.stages - 1:,} cycles and at least {columns:,} columns"
            limits = f"{MAX_COLUMNS:,} columns, or of {MAX_CELLS:,} cells for all traces"
            raise cannot_hold(f"this chain: {size}, it passes the limit of {limits}", self.span, SHRINK_HINT)

    def add(self, section: str, label: str, code: str, values: Array | float, *, by_cycle: bool = False) -> TraceColumn:
        """Add a column. One that is `by_cycle` has no cell at the last stage, where no cycle follows."""
        self.check_room(len(self._columns) + 1)
        series = np.broadcast_to(np.reshape(values, -1), self.stages)
        stop = self.stages - 1 if by_cycle else self.stages
        self._columns.append(TraceColumn(len(self._columns), section, label, code, series, stop))
        return self._columns[-1]

    def store(self, section: str, label: str, code: str, values: Array) -> str:
        """Give the formula a column, and return a placeholder for it."""
        return self.add("Clock" if label == "_time" else section, label, code, values).ref()

    def add_total_before(self, section: str, label: str, code: str, values: Array) -> TraceColumn:
        """Add a column that sums a formula, which has these values, over the rows before."""
        added = np.broadcast_to(np.reshape(values, -1), self.stages)
        column = self.add(section, label, "", np.concatenate([[0], np.cumsum(added[:-1])]))
        column.code, column.overrides[0] = f"{column.ref('<')}+{shift_to_previous_row(code)}", "0"
        return column

    def store_running_sum(self, label: str, code: str, values: Array, stage: str | None) -> str:
        """Add a column that totals `code` over the rows before. Returns its cell in this row, or else at `stage`."""
        column = self.add_total_before("Lets", label, code, values)
        return f"INDEX({column.ref('*')},ROUNDUP({stage},0)+1)" if stage else column.ref()

    def template(self, term: Term) -> str:
        """The placeholder for the stage, a head count or an amount paid."""
        if isinstance(term, CountTerm):
            return self.leaves[CountTerm, term.states]
        if isinstance(term, PaidTerm):
            return self.leaves[PaidTerm, term.payoff]
        if isinstance(term, PaidEarlierTerm):
            return self.leaves[term]
        assert isinstance(term, StageTerm), "no other term is asked of a trace"
        return self.leaves[StageTerm]

    def sum(self, label: str, parts: Sequence[Amount], *, by_cycle: bool = False) -> Amount:
        """The formula and values of a sum. One that is too long for a cell gets columns for its subtotals."""
        groups: list[list[Amount]] = [[]]
        length = 0
        for code, values in parts:
            if groups[-1] and length + len(code) > _MAX_SUM_LENGTH:
                groups.append([])
                length = 0
            groups[-1].append((code, values))
            length += len(code) + 1
        if len(groups) == 1:
            total = sum((values for _, values in parts), np.zeros(self.stages))
            return "+".join(code for code, _ in parts) or "0", total
        subtotals = []
        for number, group in enumerate(groups, 1):
            column = self.add("Working", f"{label}, part {number}", *self.sum(label, group), by_cycle=by_cycle)
            subtotals.append((column.ref(), column.values))
        return self.sum(label, subtotals, by_cycle=by_cycle)

    def finish(self) -> None:
        """Sort the columns into their sections, resolve the placeholders, and write the cells."""
        sheet, columns = self.sheet, sorted(self._columns, key=lambda column: SECTIONS.index(column.section))
        self.places = {column.number: place for place, column in enumerate(columns)}
        rows = {"<": ROW_BEFORE, "=": SAME_ROW, ">": NEXT_ROW}

        def resolve(match: re.Match[str]) -> str:
            letter: str = xl_col_to_name(self.places[int(match[1])])
            if match[2] == "*":
                return f"{letter}{FIRST_STAGE_ROW + 1}:{letter}{FIRST_STAGE_ROW + self.stages}"
            return letter + rows[match[2]]

        @cache  # a check has the formula `0` at most stages
        def pattern(code: str) -> str:
            return _PLACEHOLDER.sub(resolve, check_formula_size(code, self.span))

        filled = []
        for place, column in enumerate(columns):
            opens_section = not place or columns[place - 1].section != column.section
            sheet.cells[HEADER_ROW, place] = Cell(column.section if opens_section else "", style="band")
            sheet.cells[NAMES_ROW, place] = Cell(column.label, style="heading")
            values = column.values[: column.stop]
            number_format, usual = column_format(values), pattern(column.code)
            if column.total:
                code = pattern(column.total.formula)
                sheet.cells[TOTALS_ROW, place] = Cell(column.total.value, code, "bold", number_format)
            overrides = {stage: pattern(code) for stage, code in column.overrides.items() if stage < column.stop}
            filled.append(FilledColumn(values, usual, overrides, number_format))
        if any(column.total for column in columns):
            sheet.cells[TOTALS_ROW, 0] = Cell("Total", style="bold")
        sheet.widths = [8, *map(_width, columns[1:])]
        sheet.printed = sum(column.section in _PRINTED_SECTIONS for column in columns)
        sheet.heights[NAMES_ROW] = 48
        sheet.frozen, sheet.row_count, sheet.filled = (FIRST_STAGE_ROW, 1), FIRST_STAGE_ROW, filled
        sheet.repeated = HEADER_ROW, NAMES_ROW
