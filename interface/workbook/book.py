"""What all the sheets of a workbook share while they are made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge
from sojourn.compiler.paths import path_to
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.program import Step
from sojourn.workbook.checks import Checks
from sojourn.workbook.formulas import Formulas
from sojourn.workbook.inputs import Values
from sojourn.workbook.pages import MOST_CELLS, Names, Page


class Book:
    def __init__(self, model: CheckedModel) -> None:
        self.model, self.program, self.names = model, model.program, Names()
        self.read_me, self.results, self.trees = (Page(self.names.sheet(n)) for n in ("Read me", "Results", "Trees"))
        self.checks = Checks(self.names)
        self.values = Values(model, self.names, self.checks)
        self.formulas, self.reader = Formulas(self.values), self.values.reader
        self.traces: list[Page] = []

    @property
    def room(self) -> int:
        """The cells that further traces may take."""
        return MOST_CELLS - sum(len(page.cells) for page in self.traces)

    def path(self, steps: Sequence[Step], index: int) -> list[str]:
        """The labels down to a step of a strategy's or a state's tree."""
        return path_to(self.model.graph, replace(self.program.arms[0], tree=tuple(steps)), index)

    def span_of(self, step: Step) -> Span:
        span: Span = self.model.graph.edges[cast(Edge, step.place)]["branch"].span
        return span
