"""A model as a workbook with live formulas."""

from __future__ import annotations

from dataclasses import replace
from importlib.metadata import version

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.confinement import outside_file_warnings
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.render.output import PathLike, format_of, save_result
from sojourn.render.progress import progress
from sojourn.results.headings import heading, wtp_change
from sojourn.runtime.passes.plans import lay_out
from sojourn.workbook.book import Book
from sojourn.workbook.naming import with_names
from sojourn.workbook.pages import ALL_PASS, MOST_CELLS, MOST_COLUMNS, MOST_ROWS, STATUS, Cell, Page, refusal, to_bytes
from sojourn.workbook.results import Results
from sojourn.workbook.trees import Trees

_GUIDE = {
    "To use it": "Change a yellow cell, and all else follows. There are no macros.",
    "Checks": "If a change makes a probability invalid or a key leave its table, the results read “invalid”, and the "
    "second row of every sheet says why. An error in a cell that nobody reaches does no harm.",
    "What is fixed": "Each trace has rows for its horizon, and columns for its tunnels and trackers. A change that "
    "needs others fails a check: make it in the model, and export again. The workbook runs no PSA.",
    "Results": "Each strategy's totals for the whole cohort, and how the strategies compare.",
    "Inputs": "The params, and the model's other plain numbers. Formulas refer to them by name.",
    "Tables": "The tables that formulas read.",
    "Derived": "What follows from the inputs and is the same in every cycle.",
    "Trees": "Each strategy's tree, up to where its people enter a chain.",
}


class Workbook:
    """Making it raises `ModelError` for what a workbook cannot hold. `diagnostics` are the warnings."""

    def __init__(self, model: CheckedModel) -> None:
        if model.program.needs_simulation:
            hint = (
                "Use `sojourn simulate` or `sojourn report`. With bounded trackers and no traits, it can be exported."
            )
            raise ModelError(
                *(
                    replace(reason, message=f"{reason.message} A workbook cannot hold a simulation.", hint=hint)
                    for reason in model.program.needs_simulation
                )
            )
        _check_size(model)
        named, lost = with_names(model)
        self._files = model.files
        outside = outside_file_warnings(model.declarations.file, model.request.sources, "workbook")
        self.diagnostics: tuple[Diagnostic, ...] = (*model.diagnostics, *outside)
        if lost:
            message = f"In the workbook, {lost} are written into the formulas, and have no cells of their own."
            self.diagnostics += (warning("workbook", message, hint="To change one in the sheet, make it a `param`."),)
        book = Book(named)
        trees = Trees(book)
        totals = {}
        with progress("Strategies", len(book.program.arms)) as advance:
            for arm in book.program.arms:
                totals[arm] = trees.add(arm)
                advance(1)
        Results(book, totals)
        book.checks.finish()
        values = book.values
        optional = [values.inputs, values.tables.page, values.derived]
        front = [book.results, *(page for page in optional if page.rows > 4), book.trees]
        _add_read_me(book, front)
        self._pages, self._names = [book.read_me, *front, *book.traces, book.checks.page], book.names.defined
        for page in self._pages:
            if page.rows > MOST_ROWS or any(column >= MOST_COLUMNS for _, column in page.cells):
                what = f"the sheet `{page.name}`, which passes {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
                raise refusal(what, model.program.arms[0].cohort.span, "Export a smaller part of the model.")

    def save(self, path: PathLike) -> None:
        """Write it as an `.xlsx` file."""
        format_of(path, ("xlsx",))
        content = to_bytes(self._pages, self._names)
        save_result(path, lambda: [content], self._files)


def _check_size(model: CheckedModel) -> None:
    """Before the work, by the least that the traces take: a column for each row of a cohort, and for each payoff."""
    program, cells = model.program, 0
    for run in (run for arm in program.arms for run in arm.runs if run.live and run in model.cycles):
        cycles = model.cycles[run]
        cells += (cycles + 1) * (lay_out(run, cycles, program.inputs.base).size + len(program.payoffs))
        if cells > MOST_CELLS:
            what = f"this model: the rows and columns of its traces pass the limit of {MOST_CELLS:,} cells"
            hint = "Use fewer cycles or arms, a `tunnels` limit, or narrower trackers."
            raise refusal(what, run.chain.horizon.span, hint)


def _add_read_me(book: Book, front: list[Page]) -> None:
    page, model = book.read_me, book.model
    page.widths, page.frozen = (32, 100), (0, 0)
    page.add(heading(model), look="title")
    page.add(Cell(ALL_PASS, STATUS, "note"))
    source = model.request.file.name if model.request.file else "a model's text"
    lines = "its imported text" if source.lower().endswith(".trex") else "that"
    page.add(f"Written by Sojourn {version('sojourn')} from {source}. Line numbers refer to {lines}.", look="note")
    if change := wtp_change(model):
        page.add(change, look="note")
    page.add()
    for topic in ("To use it", "Checks", "What is fixed"):
        page.heights[page.add(topic, _GUIDE[topic], look="prose")] = 34
    page.add()
    page.add("Sheet", "What it holds", look="header")
    for other in front:
        page.add(other.name, _GUIDE[other.name])
    for trace in book.traces:
        page.add(trace.name, f"People, payoffs and transition probabilities by cycle: {trace.cells[0, 0].value}")
    page.add(book.checks.page.name, "All that must hold for the results to be valid.")
