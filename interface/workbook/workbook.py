"""`Workbook`, the public result of `sojourn export`. It builds the sheets and puts them in order."""

from dataclasses import replace
from importlib.metadata import version

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.confinement import outside_file_warnings
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.grammar.files import TREEAGE_SUFFIXES
from sojourn.render.output import PathLike, check_suffix, save_result
from sojourn.render.progress import progress
from sojourn.results.headings import heading, wtp_change
from sojourn.runtime.passes.plans import lay_out
from sojourn.workbook.columns import MAX_CELLS, SHRINK_HINT
from sojourn.workbook.naming import lower_with_names
from sojourn.workbook.outcomes import build_outcomes_sheet
from sojourn.workbook.parts import WorkbookParts
from sojourn.workbook.results import ResultsSheet
from sojourn.workbook.trees import TreesSheet
from sojourn.workbook.worksheets import Worksheet, cannot_hold
from sojourn.workbook.xlsx import to_bytes

_GUIDE = {
    "To use it": "Change a yellow cell, and all else follows. There are no macros.",
    "Checks": "If a change makes a probability invalid or a key leave its table, the results read “invalid”, and the "
    "second row of every sheet says why. An error in a cell that nobody reaches does no harm.",
    "What is fixed": "Each trace has rows for its horizon, and columns for its tunnels and trackers. A change that "
    "needs others fails a check: make it in the model, and export again. The workbook runs no PSA.",
    "Results": "Each strategy's totals for the whole cohort, and how the strategies compare.",
    "Outcomes": "What the model works out from each strategy's totals.",
    "Inputs": "The params, and the model's other plain numbers. Formulas refer to them by name.",
    "Tables": "The tables that formulas read.",
    "Derived": "What follows from the inputs and is the same in every cycle.",
    "Trees": "Each strategy's tree, up to where its people enter a chain.",
}


class Workbook:
    """A model as a workbook with live formulas. `diagnostics` holds the warnings.

    Creating one raises `ModelError` if a workbook cannot hold the model, as when it needs a simulation.
    """

    def __init__(self, model: CheckedModel) -> None:
        _check_is_cohort_model(model)
        _check_size(model)
        named, lost = lower_with_names(model)
        self._files = model.files
        outside = outside_file_warnings(model.declarations.file, model.request.sources, "workbook")
        self.diagnostics: tuple[Diagnostic, ...] = (*model.diagnostics, *outside)
        if lost:
            message = f"In the workbook, {lost} are written into the formulas, and have no cells of their own."
            self.diagnostics += (warning("workbook", message, hint="To change one in the sheet, make it a `param`."),)
        book = WorkbookParts(named)
        trees = TreesSheet(book)
        totals = {}
        with progress("Strategies", len(book.program.arms)) as advance:
            for arm in book.program.arms:
                totals[arm] = trees.add(arm)
                advance(1)
        ResultsSheet(book, totals)
        outcomes = [build_outcomes_sheet(book, model, totals)] if model.program.outcomes else []
        curves = book.values.curves.finish()
        book.checks.finish()
        optional = [book.values.inputs, book.values.tables.sheet, book.values.derived]
        front = [book.results, *outcomes, *(sheet for sheet in optional if sheet.row_count > 4), book.trees]
        _add_read_me(book, front, curves)
        self._sheets = [book.read_me, *front, *book.traces, *curves, book.checks.sheet]
        self._names = book.names.defined
        for sheet in self._sheets:
            sheet.check_size(model.program.arms[0].cohort.span)

    def save(self, path: PathLike) -> None:
        """Write it as an `.xlsx` file."""
        check_suffix(path, ("xlsx",))
        content = to_bytes(self._sheets, self._names)
        save_result(path, lambda: [content], self._files)


def _check_is_cohort_model(model: CheckedModel) -> None:
    hint = "Use `sojourn simulate` or `sojourn report`. With bounded trackers and no traits, it can be exported."
    if reasons := model.program.needs_simulation:
        refusal = "A workbook cannot hold a simulation."
        raise ModelError(*(replace(reason, message=f"{reason.message} {refusal}", hint=hint) for reason in reasons))


def _check_size(model: CheckedModel) -> None:
    """Refuse a model early if its traces cannot fit: each needs a column for every substate and every payoff."""
    program, cells = model.program, 0
    for run in (run for arm in program.arms for run in arm.runs if run.reachable and run in model.cycles):
        cycles = model.cycles[run]
        cells += (cycles + 1) * (lay_out(run, cycles, program.inputs.base).size + len(program.accounts))
        if cells > MAX_CELLS:
            what = f"this model: the rows and columns of its traces pass the limit of {MAX_CELLS:,} cells"
            raise cannot_hold(what, run.chain.horizon.span, SHRINK_HINT)


def _add_read_me(book: WorkbookParts, front: list[Worksheet], curves: list[Worksheet]) -> None:
    sheet, model = book.read_me, book.model
    source = model.request.file.name if model.request.file else "a model's text"
    lines = "its imported text" if source.lower().endswith(TREEAGE_SUFFIXES) else "that"
    note = f"Written by Sojourn {version('sojourn')} from {source}. Line numbers refer to {lines}."
    sheet.begin(heading(model), note)
    if change := wtp_change(model):
        sheet.add(change, style="note")
    sheet.add()
    for topic in ("To use it", "Checks", "What is fixed"):
        sheet.heights[sheet.add(topic, _GUIDE[topic], style="prose")] = 34
    sheet.add()
    sheet.add("Sheet", "What it holds", style="header")
    for other in front:
        sheet.add(other.name, _GUIDE[other.name])
    for trace in book.traces:
        sheet.add(trace.name, f"People, payoffs and transition probabilities by cycle: {trace.cells[0, 0].value}")
    for curve in curves:
        sheet.add(curve.name, f"The working for {curve.cells[0, 0].value}")
    sheet.add(book.checks.sheet.name, "All that must hold for the results to be valid.")
