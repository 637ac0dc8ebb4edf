"""The report: one HTML page that needs nothing else."""

import base64
import hashlib
import re
import shlex
from collections import Counter
from importlib import resources
from pathlib import PurePath
from typing import Any

import jinja2
from markupsafe import Markup, escape

from sojourn.analysis.audit.audit import AuditOptions, run_audit
from sojourn.analysis.audit.roles import resolve_roles
from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.psa import Psa
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.confinement import outside_file_warnings
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import plural, printable
from sojourn.render.output import PathLike, check_suffix, save_result
from sojourn.report import inputs
from sojourn.report.analyses import Analyses, ReportOptions
from sojourn.report.cheers import checklist
from sojourn.report.conclusion import certainty, conclusion
from sojourn.report.diagrams import diagrams
from sojourn.report.facts import facts
from sojourn.report.provenance import Provenance, for_powershell, versions
from sojourn.report.sections import sections
from sojourn.report.slider import slider
from sojourn.results.audit import AuditResult
from sojourn.results.check import VERDICTS
from sojourn.results.headings import heading, wtp_change

_MIN_AUDIT_DRAWS, _MAX_AUDIT_DRAWS = 200, 2000
# Warnings that qualify the conclusion, and so stand beside it.
_SERIOUS = (
    "priors",
    "fixed-param",
    "same-totals",
    "no-distribution",
    "invalid-draws",
    "draws-dropped",
    "unconverged",
    "simulation-noise",
    "audit",
)


class Report:
    """A model with its results, their uncertainty, its checks and its source."""

    def __init__(self, model: CheckedModel, options: ReportOptions, executor: Executor) -> None:
        self._model = model
        resolve_roles(model, options.roles)  # so that a mistyped `--dead` is refused before the work
        provenance = Provenance(model)
        analyses = Analyses(model, options, executor)
        audit = _audit(analyses)
        incremental, psa, known = analyses.base.incremental, analyses.psa, facts(model)
        verdicts: dict[str, list[int]] = {}
        for location, verdict in sorted(provenance.report.verdicts.items()):
            verdicts.setdefault(VERDICTS[verdict], []).append(location.line)
        command = provenance.command(analyses.options)
        content = {
            "title": heading(model),
            "wtp_change": wtp_change(model),
            "conclusion": conclusion(incremental),
            "certainty": certainty(incremental, psa) if isinstance(psa, Psa) else "",
            "slider": slider(analyses),
            "facts": known,
            "diagrams": diagrams(model),
            "account": provenance.account(),
            "params": inputs.params(model),
            "tables": inputs.tables(model),
            "definitions": inputs.definitions(model),
            "sections": sections(analyses),
            "verdicts": verdicts,
            "audit": audit,
            "outcomes": Counter(test["outcome"] for test in audit["tests"]) if isinstance(audit, dict) else None,
            "cheers": checklist(analyses, known, audited=isinstance(audit, dict)),
            "analyses": analyses,
            "has_psa": isinstance(psa, Psa),
            "provenance": provenance,
            "command": shlex.join(command),
            "powershell_command": for_powershell(command),
            "versions": versions(),
            "source": model.request.source.text.removesuffix("\n").split("\n"),
        }
        outside = outside_file_warnings(model.declarations.file, model.request.sources, "report")
        found = (*model.diagnostics, *outside, *calibration_warnings(model), *analyses.warnings)
        self._diagnostics = tuple(dict.fromkeys(found))
        self._html = self._render(content)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings of the model and of every analysis, and one for each part that failed."""
        return self._diagnostics

    def save(self, path: PathLike) -> None:
        """Write it as `.html`."""
        check_suffix(path, ("html",))
        save_result(path, lambda: [self._html.encode()], self._model.files)

    def __repr__(self) -> str:
        return f"<Report on {self._model.title or self._model.request.source.name!r}>"

    def _render(self, content: dict[str, Any]) -> str:
        template, style, script = (
            resources.files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
        )
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_printable
        )
        environment.filters |= {"prose": _prose, "plural": plural, "place": self._place}
        environment.filters["kind"] = lambda part: type(part).__name__
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        return environment.from_string(template).render(
            content,
            warnings=self._diagnostics,
            grave=[found for found in self._diagnostics if found.code in _SERIOUS],
            own=lambda found: found.span.source is self._model.request.source,
            style=Markup(style),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )

    def _place(self, found: Diagnostic) -> str:
        """Of a fault outside the source, without the folders of this machine."""
        return f"{PurePath(found.file or '').name}, line {found.line}"


def _audit(analyses: Analyses) -> Any:
    draws = min(max(analyses.options.draws, _MIN_AUDIT_DRAWS), _MAX_AUDIT_DRAWS)

    def run() -> dict[str, Any]:
        options = AuditOptions(analyses.options.roles, draws, analyses.options.people, analyses.options.seed)
        found = AuditResult(run_audit(analyses.model, options, analyses.executor)).to_dict()
        return found | {"draws": f"{draws:,}"}

    found = analyses.attempt("audit", run)
    if isinstance(found, dict) and (failed := sum(test["outcome"] == "failed" for test in found["tests"])):
        message = f"The model fails {failed} of the audit's {plural(len(found['tests']), 'test')}."
        analyses.warnings.append(warning("audit", message, hint="The report lists them, as does `sojourn audit`."))
    return found


def _prose(text: str) -> Markup:
    """Backticks mark code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


def _printable(value: object) -> object:
    return printable(value) if type(value) is str else value
