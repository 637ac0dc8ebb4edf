"""The diagnostics of `sojourn check`, as an editor takes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from lsprotocol import types

from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.validation.validate import added_by, check_model
from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.grammar.wording import printable
from sojourn.live.lsp.document import Document
from sojourn.render.output import faults_of

_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}


def check_base_case(document: Document) -> list[types.Diagnostic]:
    try:
        return _shown(document, document.report.diagnostics)
    except Exception as problem:  # or an older version's diagnostics would stay on show
        return _shown(document, faults_of(problem))


def check_scenarios_and_targets(document: Document, wanted: Callable[[], bool]) -> list[types.Diagnostic]:
    """What scenarios and targets add. Each scenario is a whole compilation, so it stops once it is not `wanted`."""
    report = document.report
    try:
        others = {
            name: check_model(replace(document.request, scenarios=(name,))) for name in report.scenarios if wanted()
        }
        fitting = calibration_warnings(report.model) if report.model and wanted() else ()
        return _shown(document, (*added_by(others, report.diagnostics), *fitting))
    except Exception as problem:
        return _shown(document, faults_of(problem))


def _shown(document: Document, faults: Iterable[Diagnostic]) -> list[types.Diagnostic]:
    shown = []
    for fault in faults:
        spans, message = [fault.span], fault.message
        if fault.span.source is not document.source:
            # A workbook's source is named `path[sheet]`.
            name = fault.file or ""
            data = document.data() if name else ()
            named = [(text, path) for text, path in data if f"{name}[".startswith(f"{path}[")]
            spans = [text.span for text, _ in named] or [Span(document.source, 0, 0)]
            if named:
                file = named[0][0].value + name.removeprefix(str(named[0][1]))
                message = f"In `{file}`{f', line {fault.line}' * bool(fault.line)}: {message}"
        message = printable(message) + f"\nhint: {printable(fault.hint)}" * bool(fault.hint)
        for span in spans:
            own = types.Diagnostic(document.range(span), message, _SEVERITIES[fault.severity], fault.code)
            own.source, own.tags = "sojourn", [types.DiagnosticTag.Unnecessary] if fault.code == "unused" else None
            shown.append(own)
    return shown
