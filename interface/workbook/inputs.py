"""The Inputs sheet, and the Derived sheet for values that follow from the inputs and are the same in every cycle."""

import math
from collections import Counter
from collections.abc import Hashable

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.printer import print_formula
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import Input
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import (
    CellTerm,
    ColumnTerm,
    InputTerm,
    MeanTerm,
    NumberTerm,
    NumericalTerm,
    RowTerm,
    TableCurveTerm,
    Term,
    bottom_up,
)
from sojourn.workbook.checks import EXPORT_AGAIN, ChecksSheet, describe_place, failure_flag
from sojourn.workbook.covariances import add_covariances
from sojourn.workbook.curves import Curves
from sojourn.workbook.formulas import CellFormula, FormulaContext, FormulaWriter, Reading, number_formula
from sojourn.workbook.recipes import Recipe
from sojourn.workbook.tables import INTERPOLATED, TablesSheet
from sojourn.workbook.worksheets import Cell, NameRegistry, Worksheet, value_format


class InputSheets:
    """Builds the Inputs, Tables and Derived sheets. It is the `ValueStore` for terms that do not vary by stage."""

    def __init__(self, model: CheckedModel, names: NameRegistry, checks: ChecksSheet) -> None:
        self._model, self._names, self._checks = model, names, checks
        self._inputs = inputs = model.program.inputs
        self.cache: dict[Hashable, CellFormula] = {}
        self.terms = Terms()
        self.where = ""  # the arm that is being written, for the column "First used in"
        self.context = FormulaContext(inputs.base)
        self.inputs = Worksheet(names.sheet("Inputs"), (26, 14, 10, 10, 22, 30, 24, 24, 22), printed=8)
        self.inputs.begin("Inputs", "Change the yellow cells. No result reads a grey one, a range or a distribution.")
        header = ["Value", "Low", "High", "Distribution", "Description", "Source", "Defined", "Name in formulas"]
        self.inputs.add("Input", *(Cell(h, style="heading") for h in header[:3]), *header[3:], style="header")
        self.derived = Worksheet(names.sheet("Derived"), (48, 16, 36, 40))
        self.derived.begin("Derived values", "These follow from the inputs, and are the same in every cycle.")
        self.derived.add("What", Cell("Value", style="heading"), "Name in formulas", "First used in", style="header")

        self._read = model.program.inputs_read  # a bit for each input that a result reads, directly or through others
        for index in reversed(inputs.order):
            if self._is_read(index):
                self._read |= inputs.inputs[index].value.inputs
        roots = [constraint.term for constraint in model.program.constraints] + [entry.value for entry in inputs.inputs]
        roots += [term for outcome in model.program.outcomes for term in outcome.distinct_terms]
        self.tables = TablesSheet(model, roots, names, checks)
        self.curves = Curves(names, self, self.tables)
        self._references: dict[int, str] = {}
        self._add_inputs()
        self.inputs.fit_prose()

    def store(self, section: str, label: str, code: str, values: Array) -> str:
        """Give the formula a named cell on the Derived sheet, and return the name."""
        wanted = f"p_{label}" if section == "Branch probabilities" else label
        name = self._names.define(wanted, self.derived.ref(self.derived.row_count, 1))
        value = float(values.flat[0])
        cell = Cell(value, code, number_format=value_format(value))
        self.derived.add(label, cell, Cell(name, style="indented"), self.where)
        return name

    def template(self, term: Term) -> str:
        """The reference to an input or a table's column, or the formula that finds a row or reads a cell."""
        match term:
            case InputTerm():
                return self._references[term.index]
            case ColumnTerm():
                return self.tables.ranges[term.column]
            case RowTerm():
                return self.tables.row_templates[term.table]
        assert isinstance(term, CellTerm), "no other term is asked of the sheet of inputs"
        return INTERPOLATED if term.interpolate else "INDEX({0},{1})"

    def curve_recipe(self, term: TableCurveTerm | NumericalTerm, reading: Reading) -> Recipe:
        """How to write a reading of a curve that needs a table or a sheet."""
        return self.curves.recipe(term, reading)

    def check_reach(self, where: str, reference: str, limit: str) -> None:
        """Add a check that fails if this cell gives `OUT_OF_REACH`, which is the error of type 4."""
        message = f"This workbook cannot follow {limit}. {EXPORT_AGAIN}"
        self._checks.add(where, message, f"IF(IFERROR(ERROR.TYPE({reference}),0)=4,1,0)")

    def _is_read(self, index: int) -> bool:
        return bool(self._read >> index & 1)

    def _add_inputs(self) -> None:
        entries, replaced = self._inputs.inputs, self._model.request.replaced
        by_name = {name.name: param for param in self._model.declarations.params for name in param.names}
        lines = {}  # the `param` line of each input that has one
        for index, entry in enumerate(entries):
            if entry.param in by_name and by_name[entry.param].span.holds(entry.span):
                lines[index] = by_name[entry.param]
        # A param that is not read stays in the list, unless a `--set` has taken its place.
        kept = {index for index in lines if entries[index].param not in replaced}
        shown = [index for index in range(len(entries)) if self._is_read(index) or index in kept]
        shown.sort(key=lambda index: (0, index) if index in lines else (1, *entries[index].span.position))
        name_counts = Counter(entries[index].name for index in shown)
        places: dict[int, tuple[Worksheet, tuple[int, int]]] = {}
        listed: set[str] = set()
        owners = _find_owners(self._model.declarations.file)
        for index in shown:
            entry, line, row = entries[index], lines.get(index), self.inputs.row_count
            if index in self.tables.inputs:
                places[index] = self.tables.sheet, self.tables.inputs[index]
                self._references[index] = self.tables.sheet.ref(*self.tables.inputs[index])
                if entry.param not in listed and line:
                    listed.add(entry.param)
                    sign = "±" if len(line.range) == 1 else ""
                    ends = [Cell(sign + end.span.text, style="faint") for end in line.range]
                    pointer = Cell("see Tables", style="right")
                    low, high = [*ends, None, None][:2]
                    self.inputs.add(entry.param, pointer, low, high, *self._describe(entry, line))
                continue
            owner = owners.get(entry.span)
            wanted = f"{entry.name}_{owner}" if owner and name_counts[entry.name] > 1 else entry.name
            self._references[index] = name = self._names.define(wanted, self.inputs.ref(row, 1))
            places[index] = self.inputs, (row, 1)
            limits = self._inputs.range(index) if self._inputs.has_range(index) else (math.nan, math.nan)
            shown_limits = [Cell(float(f"{end:.6g}"), style="faint") if math.isfinite(end) else None for end in limits]
            label = f"{entry.name} ({owner})" if owner else entry.name
            description = self._describe(entry, line, is_read=self._is_read(index))
            self.inputs.add(label, None, *shown_limits, *description, name)
        add_covariances(self.inputs, self._inputs, places)
        for index, (sheet, place) in places.items():
            sheet.cells[place] = self._value_cell(index)
        for place, term in self.tables.formulas.items():
            code = FormulaWriter(self).code(term, self.context)
            self.tables.sheet.cells[place] = Cell(self.context.evaluator.scalar(term), code)
        for joint in self._inputs.joints:
            if joint.kind == "dirichlet" and all(member in places for member in joint.members):
                total = "+".join(self._references[member] for member in joint.members)
                value = sum(float(self._inputs.base.inputs[member][0]) for member in joint.members)
                where = ", ".join(entries[member].name for member in joint.members)
                message = "A Dirichlet's members must sum to 1. Change the others too."
                self._checks.add_value(where, message, Cell(value, total), f"ABS(@-{number_formula(value).code})>1E-9")

    def _describe(self, entry: Input, line: s.Param | None, *, is_read: bool = True) -> list[Cell | str | None]:
        call = line.distribution if line else None
        written = print_formula(call).removesuffix("()") if call else ""
        if call and call.function.name == "mvnormal":
            written = "mvnormal: see below"
        distribution = Cell(written, style="indented prose") if written else None
        defined = describe_place(entry.span) if is_read else f"{describe_place(entry.span)}; no result reads it"
        prose = [Cell(text, style="prose") if text else None for text in (entry.description, entry.source)]
        return [distribution, *prose, defined]

    def _value_cell(self, index: int) -> Cell:
        entry, writer = self._inputs.inputs[index], FormulaWriter(self)
        value, writer.span = float(self._inputs.base.inputs[index][0]), entry.span
        if not self._is_read(index):
            return Cell(value, style="faint")
        if index not in self.tables.inputs:
            failure = failure_flag(f"NOT(ISNUMBER({self._references[index]}))")
            self._checks.add(entry.name, "It must be a number.", failure)
        follows = [part for part in bottom_up([entry.value]) if isinstance(part, (InputTerm, ColumnTerm))]
        if follows and not isinstance(entry.value, MeanTerm):
            return Cell(value, writer.code(entry.value, self.context))
        # A distribution's mean is written as a plain number, so the distribution's parameters must not change.
        for argument in entry.value.args if follows else ():
            if not isinstance(argument, NumberTerm):
                was = self.context.evaluator.scalar(argument)
                message = f"Its value is the mean of a distribution whose parameter must stay {was:g}. {EXPORT_AGAIN}"
                cell = Cell(was, writer.code(argument, self.context))
                self._checks.add_value(entry.name, message, cell, f"ABS(@-{number_formula(was).code})>1E-12*ABS(@)")
        return Cell(value, style="input")


def _find_owners(file: s.File) -> dict[Span, str]:
    """The strategy, subgroup, state or other block in which each let is defined, by the place of the let's name."""
    return {
        inner.name.span: line.name.name
        for line in reversed(file.body)
        if isinstance(line, s.Declaration)
        for inner in line.walk()
        if isinstance(inner, s.Let) and inner is not line
    }
