"""The diagnostics of `sojourn check`, as an editor takes them."""

from collections.abc import Callable, Iterable
from itertools import takewhile

from lsprotocol import types

from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.validation.validate import check_scenarios, find_scenario_diagnostics
from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.families import sample_members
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
        names = sample_members(report.model.declarations.scenarios) if report.model else report.scenarios
        checked = check_scenarios(document.request, [(name,) for name in names])
        others = dict(zip(takewhile(lambda _: wanted(), names), checked, strict=False))
        fitting = calibration_warnings(report.model) if report.model and wanted() else ()
        return _to_protocol(document, (*find_scenario_diagnostics(others, report.diagnostics), *fitting))
    except Exception as problem:
        return _to_protocol(document, to_diagnostics(problem))


def _to_protocol(document: Document, faults: Iterable[Diagnostic]) -> list[types.Diagnostic]:
    """Convert diagnostics for the editor. One in a used file or a data file is shown on the text that leads there."""
    items = []
    for fault in faults:
        if fault.code == "unused" and document.users:  # another model may read it
            continue
        spans, file = _find_origins(document, fault)
        message = fault.message
        if file:
            message = f"In `{file}`, line {fault.line}: {message}" if fault.line else f"In `{file}`: {message}"
        message = printable(message)
        if fault.hint:
            message += f"\nhint: {printable(fault.hint)}"
        for span in filter(None, (_find_in_document(document, span) for span in spans)):
            item = types.Diagnostic(document.range(span), message, _SEVERITIES[fault.severity], fault.code)
            item.source, item.tags = "sojourn", [types.DiagnosticTag.Unnecessary] if fault.code == "unused" else None
            if file and fault.span.source.included:
                location = document.location(fault.span)
                item.related_information = [types.DiagnosticRelatedInformation(location, printable(fault.message))]
            items.append(item)
    return items


def _find_origins(document: Document, fault: Diagnostic) -> tuple[list[Span], str]:
    """The places in the model's text that a fault concerns, and the name of its own file if that is another."""
    source, model = fault.span.source, document.model
    if source is document.source:
        return [fault.span], ""
    if source.included or source is model.request.source:
        return [fault.span], source.short_name
    # A workbook's source is named `path[sheet]`.
    paths = [(text, str(model.request.sources.resolve(text))) for text in find_data_files(model.whole)]
    named = [(text, path) for text, path in paths if f"{source.name}[".startswith(f"{path}[")]
    if not named:
        return [Span(document.source, 0, 0)], ""
    return [text.span for text, _ in named], named[0][0].value + source.name.removeprefix(named[0][1])


def _find_in_document(document: Document, span: Span) -> Span | None:
    """The span, or the `use` line that leads to it. None if it lies in the rest of a model that uses the document."""
    while span.source is not document.source:
        if span.source.used_at is None:
            return None
        span = span.source.used_at
    return span
