"""The state that all the sheets of a workbook share while they are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge
from sojourn.compiler.paths import path_to
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Step
from sojourn.workbook.checks import ChecksSheet, describe_requirement, violation_formula
from sojourn.workbook.formulas import FormulaWriter
from sojourn.workbook.inputs import InputSheets
from sojourn.workbook.worksheets import Cell, NameRegistry, Worksheet


class WorkbookParts:
    """The model, the names in use, the sheets built so far, and a writer for formulas that do not vary by stage."""

    def __init__(self, model: CheckedModel) -> None:
        self.model, self.program, self.names = model, model.program, NameRegistry()
        self.read_me = Worksheet(self.names.sheet("Read me"), (32, 100), frozen=(0, 0), repeated=None)
        # The Results' headings run over empty columns, so freezing more would cut them.
        self.results = Worksheet(self.names.sheet("Results"), frozen=(2, 1), repeated=None)
        self.trees = Worksheet(self.names.sheet("Trees"))
        self.checks = ChecksSheet(self.names)
        self.values = InputSheets(model, self.names, self.checks)
        self.writer, self.context = FormulaWriter(self.values), self.values.context
        self.traces: list[Worksheet] = []
        self.trace_cells = 0  # in all those together

    def cell(self, term: Term) -> Cell:
        """A cell with the formula and value of a term that does not vary by stage."""
        return Cell(self.context.evaluator.scalar(term), self.writer.code(term, self.context))

    def add_check(self, where: str, constraint: Constraint, reach: str = "") -> None:
        """Add a check on a constraint whose formula is read once, not in every cycle."""
        self.writer.span = constraint.span
        formula = self.writer.write(constraint.term, self.context)
        if constraint.domain != "number" or formula.may_fail:
            message, condition = f"{describe_requirement(constraint)}.", violation_formula(constraint, "@")
            self.checks.add_value(where, message, self.cell(constraint.term), condition, reach)

    def path(self, steps: Sequence[Step], index: int) -> list[str]:
        """The labels on the way to a step of a strategy's or a state's tree."""
        return path_to(self.model.graph, replace(self.program.arms[0], tree=tuple(steps)), index, by_jump_labels=True)

    def branch_span(self, step: Step) -> Span:
        """The place in the source of the branch that leads to a step."""
        span: Span = self.model.graph.edges[cast(Edge, step.node_id)]["branch"].span
        return span
