"""The state that all the sheets of a workbook share while they are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge
from sojourn.compiler.paths import path_to
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.program import Step
from sojourn.workbook.checks import ChecksSheet
from sojourn.workbook.formulas import FormulaWriter
from sojourn.workbook.inputs import InputSheets
from sojourn.workbook.worksheets import MAX_CELLS, NameRegistry, Worksheet


class WorkbookParts:
    """The model, the names in use, the sheets built so far, and a writer for formulas that do not vary by stage."""

    def __init__(self, model: CheckedModel) -> None:
        self.model, self.program, self.names = model, model.program, NameRegistry()
        self.read_me, self.results, self.trees = (
            Worksheet(self.names.sheet(n)) for n in ("Read me", "Results", "Trees")
        )
        self.checks = ChecksSheet(self.names)
        self.values = InputSheets(model, self.names, self.checks)
        self.writer, self.context = FormulaWriter(self.values), self.values.context
        self.traces: list[Worksheet] = []

    @property
    def cells_left(self) -> int:
        """How many more cells the traces may take."""
        return MAX_CELLS - sum(len(sheet.cells) for sheet in self.traces)

    def path(self, steps: Sequence[Step], index: int) -> list[str]:
        """The labels on the way to a step of a strategy's or a state's tree."""
        return path_to(self.model.graph, replace(self.program.arms[0], tree=tuple(steps)), index)

    def branch_span(self, step: Step) -> Span:
        """The place in the source of the branch that leads to a step."""
        span: Span = self.model.graph.edges[cast(Edge, step.node_id)]["branch"].span
        return span
