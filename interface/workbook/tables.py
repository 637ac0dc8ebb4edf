"""The sheet of tables, and the formulas that find a key's row and read a cell."""

from __future__ import annotations

import math
from collections.abc import Iterable

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.grammar import syntax as s
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import Term, bits, bottom_up
from sojourn.runtime.passes.expansion import remembered
from sojourn.workbook.checks import AGAIN, Checks, failed
from sojourn.workbook.formulas import number
from sojourn.workbook.pages import Cell, Names, Page

# As in the engine, 40 + 60 / 12 must find the row of 45 however it was rounded.
_SLACK = "1E-12*MAX(ABS({0}),1)"
_KEY = "{0}+" + _SLACK
_NO_END = "no end"  # in a spreadsheet, every number is less than any text
_TRACKED = "A tracker is set from this table"
INTERPOLATED = "INDEX({0},INT({1}))+({1}-INT({1}))*(INDEX({0},-INT(-{1}))-INDEX({0},INT({1})))"


class Tables:
    """`inputs` gives the row and column of each input that is a cell of an uncertain column."""

    def __init__(self, model: CheckedModel, terms: Iterable[Term], names: Names, checks: Checks) -> None:
        self._names, self._checks = names, checks
        self.page = Page(names.sheet("Tables"), (16,), (2, 1))
        self.page.begin("Tables", "Change the yellow cells. No result reads a grey one, or else it must stay as it is.")
        self.ranges: dict[Column, str] = {}
        self.row_forms: dict[Table, str] = {}
        self.inputs: dict[int, tuple[int, int]] = {}
        read = [term for term in terms if term.op in ("row", "column")]
        self._columns = {term.data: term for term in read if term.op == "column"}
        self._tracked = _read_by_trackers(model.program)
        self._copied = {
            part.name
            for param in model.declarations.params
            for value in param.values
            if any("." in name.name for name in param.names)
            for part in value.walk()
            if isinstance(part, s.Name)
        }
        for table in dict.fromkeys(term.data for term in read if term.op == "row"):
            self._add(table, model.declarations.tables[table.name])

    def _add(self, table: Table, text: s.Table) -> None:
        page = self.page
        page.add()
        rules = ["interpolated in a straight line between rows"] * table.interpolate + ["clamped"] * table.clamp
        rules += ["the values are per 1"] * bool(text.per)
        page.add(f"{text.title} ({', '.join(rules)})" if rules else text.title, look="bold")
        points = table.interpolate or bool(table.ends[0] == table.starts[0])
        keys = ["Key", "Row"] if table.named else ["At"] if points else ["From", "To below"]
        keys[0] += f" ({table.key_column.name})" * bool(table.key_column.name)
        page.add(*keys, *(column.name for column in table.columns), look="heading")
        first = page.rows
        if table.named:
            self._add_names(table)
        else:
            self._add_numbers(table, points=points)
        if table in self._tracked:
            for place in ((row, at) for row in range(first, page.rows) for at in range(len(keys))):
                if page.cells[place].look == "input":
                    self._pin(table.name, place, _TRACKED)
        page.widths = (16,) * max(len(page.widths), len(keys) + len(table.columns))
        for at, column in enumerate(table.columns, len(keys)):
            self._add_column(column, first, at)

    def _range(self, table: Table, part: str, at: int) -> str:
        """Name a column of the rows that are about to be added."""
        first = self.page.rows
        return self._names.define(f"{table.name}_{part}", self.page.at(first, at, first + len(table.keys) - 1))

    def _add_names(self, table: Table) -> None:
        keys, rows = self._range(table, "keys", 0), self._range(table, "rows", 1)
        for row, key in enumerate(table.keys, 1):
            own = f"A{self.page.rows + 1}"
            code = f'IF(AND({own}<>"",SUMPRODUCT(1*EXACT({keys},{own}))=1),ROW()-ROW(INDEX({keys},1))+1,NA())'
            self.page.add(Cell(key, look="input", digits="@"), Cell(row, code))
        message = "Each row must have a key of its own."
        self._checks.add(table.name, message, failed(f"COUNT({rows})<{len(table.keys)}"))
        found = f"SUMPRODUCT(EXACT({keys},{{0}})*{rows})"
        self.row_forms[table] = f"IF({found}=0,NA(),{found})"

    def _add_numbers(self, table: Table, *, points: bool) -> None:
        """A row holds from its key to below its end, unless the keys are `points`."""
        page, first, count = self.page, self.page.rows, len(table.keys)
        starts, ends = self._range(table, "from", 0), "" if points else self._range(table, "to", 1)
        for row, start in enumerate(table.starts.tolist()):
            page.add(Cell(start, look="input"), None if points else _end(table, row, page.rows + 1))
        self.row_forms[table] = _row_form(table, starts, ends)

        def passes_next(at: int, sign: str) -> list[str]:
            own, following = page.at(first, at, page.rows - 2), page.at(first + 1, 0, page.rows - 1)
            return [f"SUMPRODUCT(1*({own}{sign}{following}))>0"] * (count > 1)

        faults = [f"COUNT({starts})<{count}", *passes_next(0, ">=")]
        message = "The keys must be numbers, each greater than the one above it."
        self._checks.add(table.name, message, failed(f"OR({','.join(faults)})"))
        if ends:
            faults = [f'COUNT({ends})+COUNTIF({ends},"{_NO_END}")<{count}', f"SUMPRODUCT(1*({ends}<={starts}))>0"]
            message = "Each row must end after its start, and must not overlap the next."
            self._checks.add(table.name, message, failed(f"OR({','.join(faults + passes_next(1, '>'))})"))

    def _add_column(self, column: Column, first: int, at: int) -> None:
        page, term, name = self.page, self._columns.get(column), f"{column.table}.{column.name}"
        cells = column.cells.tolist()
        for row, value in enumerate(cells):
            place = first + row, at
            page.cells[place] = Cell(value, look="input" if term else "faint")
            if term and term.args and term.args[row].op == "input":
                self.inputs[term.args[row].data] = place
            elif column in self._tracked:
                self._pin(name, place, _TRACKED)
            elif name in self._copied and math.isfinite(value):
                self._pin(name, place, "A param's formula holds a copy of this cell")
        if term:
            whole = self.ranges[column] = self._names.define(name, page.at(first, at, first + len(cells) - 1))
            failure = failed(f"COUNT({whole})+SUMPRODUCT(1*ISERROR({whole}))<{len(cells)}")
            self._checks.add(name, "Every cell must hold a number, or =NA() for none.", failure)

    def _pin(self, where: str, place: tuple[int, int], why: str) -> None:
        """Grey a cell whose change the workbook would follow only in part, and check that it stays."""
        cell = self.page.cells[place] = self.page.cells[place]._replace(look="faint")
        own, value = self.page.at(*place), cell.value
        if isinstance(value, str):
            quoted = value.replace('"', '""')
            shown, moved = value, f'NOT(EXACT({own},"{quoted}"))'
        elif math.isfinite(value):
            shown, moved = f"{value:g}", f"{own}<>{number(value).code}"
        else:
            shown, moved = "#N/A", f"NOT(ISERROR({own}))"
        message = f"{why}, so {own.rpartition('!')[2].replace('$', '')} must stay {shown}. {AGAIN}"
        self._checks.add(where, message, failed(moved))


def _read_by_trackers(program: Program) -> set[Table | Column]:
    """These decide which of a trace's columns leads to which."""
    values: list[Term] = []
    for run in {run for arm in program.arms for run in arm.runs if run.chain.trackers}:
        needed = remembered(run.chain, run.live)
        transitions = (entry_point for index in run.live for entry_point, _ in run.chain.states[index].transitions)
        for entry_point in (*run.entry_points, *run.chain.inlets, *transitions):
            values += [entry_point.memory[tracker] for tracker in bits(needed[entry_point.state])]
    return {term.data for term in bottom_up(values) if term.op in ("row", "column")}


def _end(table: Table, row: int, line: int) -> Cell:
    """Where the model works a row's end out from the keys, so does the sheet. `line` is the row's there."""
    starts, end = table.starts.tolist(), float(table.ends[row])
    if row + 1 < len(starts):
        return Cell(end, f"A{line + 1}") if end == starts[row + 1] else Cell(end, look="input")
    if table.clamp:
        return Cell(_NO_END, look="faint")
    if math.isinf(end):
        return Cell(_NO_END, look="input")
    if row and all(map(parse_numeral, table.keys)):
        return Cell(end, f"A{line}+(A{line}-A{line - 1})")
    return Cell(end, look="input")


def _row_form(table: Table, starts: str, ends: str) -> str:
    """The row of the key `{0}`, from 1, or an error. Between interpolated rows it is a fraction."""
    count, row = len(table.keys), f"MATCH({_KEY},{starts},1)"
    start = f"INDEX({starts},{row})"
    if ends:
        form = f"IF({_KEY}<INDEX({ends},{row}),{row},NA())"
    else:
        between = f"IF({row}={count},NA(),{row}+({{0}}-{start})/(INDEX({starts},{row}+1)-{start}))"
        form = f"IF(ABS({{0}}-{start})<={_SLACK},{row},{between})"
    return f"IF({{0}}<=MIN({starts}),1,IF({{0}}>=MAX({starts}),{count},{form}))" if table.clamp else form
