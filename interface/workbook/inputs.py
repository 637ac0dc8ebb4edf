"""The sheet of inputs, and that of the values which follow from them and are the same in every cycle."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import Input
from sojourn.runtime.ir.terms import CellTerm, ColumnTerm, InputTerm, MeanTerm, NumberTerm, RowTerm, Term, bottom_up
from sojourn.workbook.checks import AGAIN, Checks, failed, place_of
from sojourn.workbook.formulas import Formulas, Reader, Text, number
from sojourn.workbook.pages import HEADER, Cell, Names, Page, digits_of
from sojourn.workbook.tables import INTERPOLATED, Tables


class Values:
    """The home of what does not change with the stage. `where` names the arm that is being written."""

    def __init__(self, model: CheckedModel, names: Names, checks: Checks) -> None:
        self._model, self._names, self._checks = model, names, checks
        self._inputs = inputs = model.program.inputs
        self.known: dict[Hashable, Text] = {}
        self.where = ""
        self.reader = Reader(inputs.base)
        self.inputs = Page(
            names.sheet("Inputs"), (26, 14, 10, 10, 22, 30, 24, 24, 22), repeated=(HEADER, HEADER), printed=8
        )
        self.inputs.begin("Inputs", "Change the yellow cells. No result reads a grey one, a range or a distribution.")
        header = ["Value", "Low", "High", "Distribution", "Description", "Source", "Defined", "Name in formulas"]
        self.inputs.add("Input", *(Cell(h, look="heading") for h in header[:3]), *header[3:], look="header")
        self.derived = Page(names.sheet("Derived"), (48, 16, 36, 40), repeated=(HEADER, HEADER))
        self.derived.begin("Derived values", "These follow from the inputs, and are the same in every cycle.")
        self.derived.add("What", Cell("Value", look="heading"), "Name in formulas", "First used in", look="header")

        self._read = model.program.reads
        for index in reversed(inputs.order):
            self._read |= inputs.inputs[index].value.inputs if self._read >> index & 1 else 0
        roots = [constraint.term for constraint in model.program.constraints] + [entry.value for entry in inputs.inputs]
        self.tables = Tables(model, bottom_up(roots), names, checks)
        self._references: dict[int, str] = {}
        self._add_inputs()
        self.inputs.fit_prose()

    def keep(self, section: str, label: str, code: str, values: Array) -> str:
        wanted = f"p_{label}" if section == "Branch probabilities" else label
        name = self._names.define(wanted, self.derived.at(self.derived.rows, 1))
        value = float(values.flat[0])
        self.derived.add(label, Cell(value, code, digits=digits_of(value)), Cell(name, look="indented"), self.where)
        return name

    def form(self, term: Term) -> str:
        match term:
            case InputTerm():
                return self._references[term.index]
            case ColumnTerm():
                return self.tables.ranges[term.column]
            case RowTerm():
                return self.tables.row_forms[term.table]
        assert isinstance(term, CellTerm), "no other term is asked of the sheet of inputs"
        return INTERPOLATED if term.interpolate else "INDEX({0},{1})"

    def _add_inputs(self) -> None:
        entries, model = self._inputs.inputs, self._model
        lines = {name.name: param for param in model.declarations.params for name in param.names}
        # A param that is not read stays in the list, unless a `--set` has taken its place.
        shown = [
            index
            for index, entry in enumerate(entries)
            if self._read >> index & 1 or (self._is_param(entry, lines) and entry.param not in model.request.replaced)
        ]
        shown.sort(key=lambda index: (not self._is_param(entries[index], lines), entries[index].span.position))
        namesakes = Counter(entries[index].name for index in shown)
        places: dict[int, tuple[Page, tuple[int, int]]] = {}
        listed: set[str] = set()
        for index in shown:
            entry, row = entries[index], self.inputs.rows
            line = lines.get(entry.param) if self._is_param(entry, lines) else None
            if index in self.tables.inputs:
                places[index] = self.tables.page, self.tables.inputs[index]
                self._references[index] = self.tables.page.at(*self.tables.inputs[index])
                if entry.param not in listed and line:
                    listed.add(entry.param)
                    ends = [Cell("±" * (len(line.range) == 1) + end.span.text, look="faint") for end in line.range]
                    pointer = Cell("see Tables", look="right")
                    self.inputs.add(entry.param, pointer, *[*ends, None, None][:2], *self._about(entry, line))
                continue
            owner = self._owner(entry)
            wanted = f"{entry.name}_{owner}" if owner and namesakes[entry.name] > 1 else entry.name
            self._references[index] = name = self._names.define(wanted, self.inputs.at(row, 1))
            places[index] = self.inputs, (row, 1)
            limits = self._inputs.range(index) if self._inputs.has_range(index) else (math.nan, math.nan)
            shown_limits = [Cell(float(f"{end:.6g}"), look="faint") if math.isfinite(end) else None for end in limits]
            label = f"{entry.name} ({owner})" if owner else entry.name
            about = self._about(entry, line, is_read=bool(self._read >> index & 1))
            self.inputs.add(label, None, *shown_limits, *about, name)
        for index, (page, place) in places.items():
            page.cells[place] = self._cell(index)
        for joint in self._inputs.joints:
            if joint.kind == "dirichlet" and all(member in places for member in joint.members):
                total = "+".join(self._references[member] for member in joint.members)
                value = sum(float(self._inputs.base.inputs[member][0]) for member in joint.members)
                where = ", ".join(entries[member].name for member in joint.members)
                message = "A Dirichlet's members must sum to 1. Change the others too."
                self._checks.watch(where, message, Cell(value, total), f"ABS(@-{number(value).code})>1E-9")

    def _is_param(self, entry: Input, lines: dict[str, s.Param]) -> bool:
        return entry.param in lines and lines[entry.param].span.holds(entry.span)

    def _owner(self, entry: Input) -> str:
        """The strategy, subgroup, state or the like under which a let stands."""
        for line in self._model.declarations.file.body:
            lets = (inner for inner in line.walk() if isinstance(inner, s.Let) and inner is not line)
            if isinstance(line, s.Declaration) and any(let.name.span == entry.span for let in lets):
                return line.name.name
        return ""

    def _about(self, entry: Input, line: s.Param | None, *, is_read: bool = True) -> list[Cell | str | None]:
        call = line.distribution if line else None
        distribution = Cell(print_formula(call).removesuffix("()"), look="indented prose") if call else None
        defined = place_of(entry.span) + "; no result reads it" * (not is_read)
        return [
            distribution,
            *(Cell(t, look="prose") if t else None for t in (entry.description, entry.source)),
            defined,
        ]

    def _cell(self, index: int) -> Cell:
        entry, formulas = self._inputs.inputs[index], Formulas(self)
        value, formulas.span = float(self._inputs.base.inputs[index][0]), entry.span
        if not self._read >> index & 1:
            return Cell(value, look="faint")
        if index not in self.tables.inputs:
            self._checks.add(entry.name, "It must be a number.", failed(f"NOT(ISNUMBER({self._references[index]}))"))
        follows = [part for part in bottom_up([entry.value]) if isinstance(part, (InputTerm, CellTerm))]
        if follows and not isinstance(entry.value, MeanTerm):
            return Cell(value, formulas.code(entry.value, self.reader))
        for argument in entry.value.args if follows else ():
            if not isinstance(argument, NumberTerm):
                was = self.reader.evaluator.scalar(argument)
                message = f"Its value is the mean of a distribution whose parameter must stay {was:g}. {AGAIN}"
                cell = Cell(was, formulas.code(argument, self.reader))
                self._checks.watch(entry.name, message, cell, f"ABS(@-{number(was).code})>1E-12*ABS(@)")
        return Cell(value, look="input")
