"""The diagnostics of `sojourn check`, as an editor takes them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from lsprotocol import types

from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.validation.validate import check_model, find_scenario_diagnostics
from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.grammar.wording import printable
from sojourn.live.lsp.document import Document
from sojourn.render.output import to_diagnostics

_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}


def check_base_case(document: Document) -> list[types.Diagnostic]:
    """The diagnostics of the base case, which are published first."""
    try:
        return _to_protocol(document, document.report.diagnostics)
    except Exception as problem:  # or an older version's diagnostics would stay on show
        return _to_protocol(document, to_diagnostics(problem))


def check_scenarios_and_targets(document: Document, wanted: Callable[[], bool]) -> list[types.Diagnostic]:
    """The further diagnostics. Each scenario is a whole compilation, so this stops once they are not `wanted`."""
    report = document.report
    try:
        requests = {name: replace(document.request, scenarios=(name,)) for name in report.scenarios}
        others = {name: check_model(request) for name, request in requests.items() if wanted()}
        fitting = calibration_warnings(report.model) if report.model and wanted() else ()
        return _to_protocol(document, (*find_scenario_diagnostics(others, report.diagnostics), *fitting))
    except Exception as problem:
        return _to_protocol(document, to_diagnostics(problem))


def _to_protocol(document: Document, faults: Iterable[Diagnostic]) -> list[types.Diagnostic]:
    """Convert diagnostics for the editor. One in a data file is shown on the text that names that file."""
    items = []
    for fault in faults:
        spans, message = [fault.span], fault.message
        if fault.span.source is not document.source:
            # A workbook's source is named `path[sheet]`.
            name = fault.file or ""
            data_files = document.data_files() if name else ()
            named = [(text, path) for text, path in data_files if f"{name}[".startswith(f"{path}[")]
            spans = [text.span for text, _ in named] or [Span(document.source, 0, 0)]
            if named:
                file = named[0][0].value + name.removeprefix(str(named[0][1]))
                message = f"In `{file}`, line {fault.line}: {message}" if fault.line else f"In `{file}`: {message}"
        message = printable(message)
        if fault.hint:
            message += f"\nhint: {printable(fault.hint)}"
        for span in spans:
            item = types.Diagnostic(document.range(span), message, _SEVERITIES[fault.severity], fault.code)
            item.source, item.tags = "sojourn", [types.DiagnosticTag.Unnecessary] if fault.code == "unused" else None
            items.append(item)
    return items
