"""The Tables sheet, and the formulas that find a key's row and read a cell."""

import math
from collections.abc import Iterable

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import (
    ColumnTerm,
    EmptyTerm,
    InputTerm,
    RowTerm,
    StepsTerm,
    TableCurveTerm,
    Term,
    all_parts,
    bits,
    bottom_up,
)
from sojourn.runtime.passes.expansion import needed_trackers
from sojourn.workbook.checks import EXPORT_AGAIN, ChecksSheet, failure_flag
from sojourn.workbook.formulas import number_formula
from sojourn.workbook.table_keys import (
    NO_END,
    SLACK,
    add_key_columns,
    check_keys_stay,
    list_key_headings,
    write_end_templates,
    write_row_template,
)
from sojourn.workbook.worksheets import Cell, NameRegistry, Worksheet

_KEY = "{0}+" + SLACK
_TRACKED = "A tracker is set from this table"
INTERPOLATED = "INDEX({0},INT({1}))+({1}-INT({1}))*(INDEX({0},-INT(-{1}))-INDEX({0},INT({1})))"


class TablesSheet:
    """Writes each table that the `roots` read, with checks on its keys and cells."""

    def __init__(self, model: CheckedModel, roots: Iterable[Term], names: NameRegistry, checks: ChecksSheet) -> None:
        self._names, self._checks = names, checks
        self.sheet = sheet = Worksheet(names.sheet("Tables"), (16,), frozen=(2, 1), repeated=None)
        sheet.begin("Tables", "Change the yellow cells. No result reads a grey one, or else it must stay as it is.")
        self.ranges: dict[Column, str] = {}  # the defined name of each column
        self.row_templates: dict[Table, str] = {}  # the formula that finds the row of the key `{0}`
        self.end_templates: dict[Table, tuple[str, str]] = {}  # of steps with several keys: the first and last time
        self.inputs: dict[int, tuple[int, int]] = {}  # the place of each input that is a cell of an uncertain column
        self.formulas: dict[tuple[int, int], Term] = {}  # the cells that are formulas, which need the inputs' names
        self._base, self._params = model.program.inputs.base, [entry.param for entry in model.program.inputs.inputs]
        self._written = {
            (f"{column.table}.{column.name}", row): formula
            for column, cells in model.lookups.cells.formulas.items()
            for row, formula in cells.items()
        }
        read = [term for term in all_parts(roots) if isinstance(term, RowTerm | ColumnTerm | TableCurveTerm)]
        self._curves = {term.axis.table for term in read if isinstance(term, TableCurveTerm)}
        self._steps = {term.args[0] for term in read if isinstance(term, StepsTerm)}
        self._columns = {term.column: term for term in read if isinstance(term, ColumnTerm)}
        self._tracked = _read_by_trackers(model.program)
        # The names that the formulas of a table's params read, whose cells are then copied into those params.
        of_tables = [param for param in model.declarations.params if any("." in name.name for name in param.names)]
        parts = (part for param in of_tables for value in param.values for part in value.walk())
        self._copied = {part.name for part in parts if isinstance(part, s.Name)}
        searches = (term for term in read if not isinstance(term, ColumnTerm))
        for table in dict.fromkeys(term.table if isinstance(term, RowTerm) else term.axis.table for term in searches):
            self._add_table(table, model.declarations.tables[table.name])

    def _add_table(self, table: Table, declaration: s.Table) -> None:
        sheet = self.sheet
        sheet.add()
        rules = []
        if table.interpolate:
            rules.append("interpolated in a straight line between rows")
        if table.clamp:
            rules.append("clamped")
        if declaration.per:
            rules.append("the values are per 1")
        sheet.add(f"{declaration.title} ({', '.join(rules)})" if rules else declaration.title, style="bold")
        points = table.interpolate or bool(table.ends[0] == table.starts[0])
        keys = ["At"] if points else ["From", "To below"]
        if table.named:
            keys = ["Key", "Row"]
        if table.key_column.name:
            keys[0] += f" ({table.key_column.name})"
        is_plain = len(table.key_columns) == 1 and (table.named or bool((np.diff(table.starts) > 0).all()))
        is_plain = is_plain and not (table.interpolate and math.isinf(table.ends[-1]))
        if not is_plain:
            keys = list_key_headings(table)
        sheet.add(*keys, *(column.name for column in table.columns), style="heading")
        first = sheet.row_count
        if not is_plain:
            ranges = add_key_columns(table, sheet, self._names, self._checks)
            self.row_templates[table] = write_row_template(table, ranges)
            if table in self._curves:
                self.end_templates[table] = write_end_templates(table, ranges)
        elif table.named:
            self._add_text_keys(table)
        else:
            self._add_numeric_keys(table, points=points)
        if is_plain and table in self._curves:
            self._fix_keys(table, first, len(keys))
        if table in self._tracked:
            for place in ((row, at) for row in range(first, sheet.row_count) for at in range(len(keys))):
                if sheet.cells[place].style == "input" or not is_plain:
                    self._pin(table.name, place, _TRACKED)
        sheet.widths = (16,) * max(len(sheet.widths), len(keys) + len(table.columns))
        for at, column in enumerate(table.columns, len(keys)):
            self._add_column(column, first, at)
            if (term := self._columns.get(column)) in self._steps:
                self._check_steps(table, self._base(term).reshape(-1), first, at)

    def _fix_keys(self, table: Table, first: int, count: int) -> None:
        """Grey the keys of a curve's table, since they decide the rows of the curve's sheets."""
        sheet, rows = self.sheet, range(first, self.sheet.row_count)
        for place in ((row, at) for row in rows for at in range(count)):
            sheet.cells[place] = sheet.cells[place]._replace(style="faint")
        columns = [
            (sheet.ref(first, at, rows[-1]), [sheet.cells[row, at].value for row in rows]) for at in range(count)
        ]
        check_keys_stay(table, columns, self._checks)

    def _check_steps(self, table: Table, alive: Array, first: int, at: int) -> None:
        """Check that no curve in a column of Kaplan–Meier steps rises, as the compiler does."""
        starts, ends = (np.flatnonzero(bound).tolist() for bound in table.group_bounds(table.main_key))
        for start, end in zip(starts, ends, strict=True):
            if start < end and not (np.diff(alive[start : end + 1]) > 0).any():
                before, after = (self.sheet.ref(first + start + n, at, first + end - 1 + n) for n in (0, 1))
                rises = f"SUMPRODUCT(1*ISNUMBER(1/({after}>{before})))>0"  # which passes over empty cells
                self._checks.add(table.name, "Survival cannot rise from one row to the next.", failure_flag(rises))

    def _name_range(self, table: Table, part: str, at: int) -> str:
        """Name a column of the rows that are about to be added."""
        first = self.sheet.row_count
        return self._names.define(f"{table.name}_{part}", self.sheet.ref(first, at, first + len(table.keys) - 1))

    def _add_text_keys(self, table: Table) -> None:
        keys, rows = self._name_range(table, "keys", 0), self._name_range(table, "rows", 1)
        for row, key in enumerate(table.keys, 1):
            reference = f"A{self.sheet.row_count + 1}"
            is_unique = f'AND({reference}<>"",SUMPRODUCT(1*EXACT({keys},{reference}))=1)'
            code = f"IF({is_unique},ROW()-ROW(INDEX({keys},1))+1,NA())"
            self.sheet.add(Cell(key, style="input", number_format="@"), Cell(row, code))
        message = "Each row must have a key of its own."
        self._checks.add(table.name, message, failure_flag(f"COUNT({rows})<{len(table.keys)}"))
        row_number = f"SUMPRODUCT(EXACT({keys},{{0}})*{rows})"
        self.row_templates[table] = f"IF({row_number}=0,NA(),{row_number})"

    def _add_numeric_keys(self, table: Table, *, points: bool) -> None:
        """Write numeric keys. A row applies from its key to below its end, unless the keys are `points`."""
        sheet, first, count = self.sheet, self.sheet.row_count, len(table.keys)
        starts, ends = self._name_range(table, "from", 0), "" if points else self._name_range(table, "to", 1)
        for row, start in enumerate(table.starts.tolist()):
            sheet.add(Cell(start, style="input"), None if points else _end_cell(table, row, sheet.row_count + 1))
        self.row_templates[table] = _row_template(table, starts, ends)

        def passes_next(at: int, sign: str) -> list[str]:
            reference = sheet.ref(first, at, sheet.row_count - 2)
            following = sheet.ref(first + 1, 0, sheet.row_count - 1)
            return [f"SUMPRODUCT(1*({reference}{sign}{following}))>0"] if count > 1 else []

        faults = [f"COUNT({starts})<{count}", *passes_next(0, ">=")]
        message = "The keys must be numbers, each greater than the one above it."
        self._checks.add(table.name, message, failure_flag(f"OR({','.join(faults)})"))
        if ends:
            faults = [f'COUNT({ends})+COUNTIF({ends},"{NO_END}")<{count}', f"SUMPRODUCT(1*({ends}<={starts}))>0"]
            message = "Each row must end after its start, and must not overlap the next."
            self._checks.add(table.name, message, failure_flag(f"OR({','.join(faults + passes_next(1, '>'))})"))

    def _add_column(self, column: Column, first: int, at: int) -> None:
        sheet, term, name = self.sheet, self._columns.get(column), f"{column.table}.{column.name}"
        cells = column.cells.tolist()
        for row, value in enumerate(cells):
            place = first + row, at
            sheet.cells[place] = Cell(value, style="input" if term else "faint")
            cell = term.args[row] if term and term.args else None
            if isinstance(cell, InputTerm) and self._params[cell.index] == name:
                self.inputs[cell.index] = place
            elif cell and math.isnan(value) and not isinstance(cell, EmptyTerm):
                self.formulas[place] = cell
                if column in self._tracked:
                    sheet.cells[place] = Cell(self._base.scalar(cell))
                    self._pin(name, place, _TRACKED)
            elif not term and (formula := self._written.get((name, row))):
                sheet.cells[place] = Cell(print_formula(formula), style="faint")
            elif column in self._tracked:
                self._pin(name, place, _TRACKED)
            elif name in self._copied and math.isfinite(value):
                self._pin(name, place, "A param's formula holds a copy of this cell")
        if term:
            whole = self.ranges[column] = self._names.define(name, sheet.ref(first, at, first + len(cells) - 1))
            failure = failure_flag(f"COUNT({whole})+SUMPRODUCT(1*ISERROR({whole}))<{len(cells)}")
            self._checks.add(name, "Every cell must hold a number, or =NA() for none.", failure)

    def _pin(self, where: str, place: tuple[int, int], why: str) -> None:
        """Grey a cell whose change the workbook would follow only in part, and check that it stays."""
        cell = self.sheet.cells[place] = self.sheet.cells[place]._replace(style="faint")
        reference, value = self.sheet.ref(*place), cell.value
        if isinstance(value, str):
            quoted = value.replace('"', '""')
            shown, moved = value, f'NOT(EXACT({reference},"{quoted}"))'
        elif math.isfinite(value):
            shown, moved = f"{value:g}", f"{reference}<>{number_formula(value).code}"
        else:
            shown, moved = "#N/A", f"NOT(ISERROR({reference}))"
        message = f"{why}, so {reference.rpartition('!')[2].replace('$', '')} must stay {shown}. {EXPORT_AGAIN}"
        self._checks.add(where, message, failure_flag(moved))


def _read_by_trackers(program: Program) -> set[Table | Column]:
    """The tables and columns from which trackers are set. They decide which substate leads to which."""
    values: list[Term] = []
    for run in {run for arm in program.arms for run in arm.runs if run.chain.trackers}:
        needed = needed_trackers(run.chain, run.reachable)
        transitions = (entry_point for index in run.reachable for entry_point, _ in run.chain.states[index].transitions)
        for entry_point in (*run.entry_points, *run.chain.inflow_entry_points, *transitions):
            values += [entry_point.tracker_values[tracker] for tracker in bits(needed[entry_point.state])]
    lookups = (term for term in bottom_up(values) if isinstance(term, (RowTerm, ColumnTerm)))
    return {term.table if isinstance(term, RowTerm) else term.column for term in lookups}


def _end_cell(table: Table, row: int, line: int) -> Cell:
    """The cell for a row's end: a formula if the model derives it from the keys. `line` is its row in the sheet."""
    starts, end = table.starts.tolist(), float(table.ends[row])
    if row + 1 < len(starts):
        return Cell(end, f"A{line + 1}") if end == starts[row + 1] else Cell(end, style="input")
    if table.clamp or math.isinf(end):
        return Cell(NO_END, style="faint" if table.clamp else "input")
    if row and all(map(parse_numeral, table.keys)):
        return Cell(end, f"A{line}+(A{line}-A{line - 1})")
    return Cell(end, style="input")


def _row_template(table: Table, starts: str, ends: str) -> str:
    """The row of the key `{0}`, from 1, or an error. Between interpolated rows it is a fraction."""
    count, row = len(table.keys), f"MATCH({_KEY},{starts},1)"
    start = f"INDEX({starts},{row})"
    if ends:
        form = f"IF({_KEY}<INDEX({ends},{row}),{row},NA())"
    else:
        between = f"IF({row}={count},NA(),{row}+({{0}}-{start})/(INDEX({starts},{row}+1)-{start}))"
        form = f"IF(ABS({{0}}-{start})<={SLACK},{row},{between})"
    return f"IF({{0}}<=MIN({starts}),1,IF({{0}}>=MAX({starts}),{count},{form}))" if table.clamp else form
