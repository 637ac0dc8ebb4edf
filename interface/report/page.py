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
from sojourn.analysis.validation.constraints import assign_verdicts
from sojourn.compiler.data.confinement import outside_file_warnings
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import plural, printable
from sojourn.render.output import PathLike, check_suffix, save_result
from sojourn.render.text import TextTable
from sojourn.report import inputs
from sojourn.report.analyses import Analyses, ReportOptions
from sojourn.report.blocks import Aside, Collapsible, Omission, Picture
from sojourn.report.cheers import build_checklist
from sojourn.report.conclusion import describe_certainty, describe_conclusion
from sojourn.report.diagrams import draw_diagrams
from sojourn.report.listing import Listings
from sojourn.report.overview import build_overview
from sojourn.report.provenance import Provenance, for_powershell, versions
from sojourn.report.sections import build_sections
from sojourn.report.slider import build_slider
from sojourn.results.audit import AuditResult
from sojourn.results.check import VERDICTS
from sojourn.results.headings import heading, wtp_change

_MIN_AUDIT_DRAWS, _MAX_AUDIT_DRAWS = 200, 2000
# Warnings that qualify the conclusion, and so stand beside it.
_PSA_CAVEATS = {"fixed-param", "no-distribution", "invalid-draws", "draws-dropped", "unconverged"}
_OTHER_CAVEATS = {"priors", "same-totals", "simulation-noise", "audit", "frontier-direction"}
# The template asks `block is table`, so that it depends on no class's name.
_BLOCK_KINDS = {"table": TextTable, "aside": Aside, "picture": Picture, "collapsible": Collapsible}


class Report:
    """A model with its results, their uncertainty, its checks and its source."""

    def __init__(self, model: CheckedModel, options: ReportOptions, executor: Executor) -> None:
        self._model = model
        resolve_roles(model, options.roles)  # so that a mistyped `--dead` is refused before the work
        provenance = Provenance(model)
        analyses = Analyses(model, options, executor)
        audit = _run_audit(analyses)
        incremental, psa, overview = analyses.base.incremental, analyses.psa, build_overview(model)
        listings = Listings(model, provenance.name)
        base_only = {item.span for item in model.diagnostics if item.code == "base-only"}
        by_line = assign_verdicts(model, set(), base_only)
        verdicts = listings.group_by_value({at: VERDICTS[verdict] for at, verdict in by_line.items()})
        command = provenance.command(analyses.options)
        params, spare_params = inputs.list_params(model)
        content = {
            "title": heading(model),
            "wtp_change": wtp_change(model),
            "conclusion": describe_conclusion(incremental),
            "certainty": describe_certainty(incremental, psa) if isinstance(psa, Psa) else "",
            "slider": build_slider(analyses),
            "overview": overview,
            "diagrams": draw_diagrams(model),
            "import_notes": provenance.import_notes(),
            "params": params,
            "spare_params": spare_params,
            "tables": inputs.list_tables(model),
            "definitions": inputs.list_definitions(model),
            "sections": build_sections(analyses),
            "verdicts": verdicts,
            "audit": audit,
            "outcomes": Counter(test["outcome"] for test in audit["tests"]) if isinstance(audit, dict) else None,
            "cheers": build_checklist(analyses, overview, audited=isinstance(audit, dict)),
            "analyses": analyses,
            "has_psa": isinstance(psa, Psa),
            "provenance": provenance,
            "command": shlex.join(command),
            "powershell_command": for_powershell(command),
            "versions": versions(),
            "listings": listings,
        }
        outside = outside_file_warnings(model.declarations.file, model.request.sources, "report")
        warnings = (*model.diagnostics, *outside, *calibration_warnings(model), *analyses.warnings)
        self._diagnostics = tuple(dict.fromkeys(warnings))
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
        folder = resources.files(__package__)
        template, style, script = ((folder / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js"))
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_printable
        )
        environment.filters |= {"prose": _prose, "plural": plural, "file_name": _file_name}
        for name, kind in _BLOCK_KINDS.items():
            environment.tests[name] = lambda block, kind=kind: isinstance(block, kind)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        return environment.from_string(template).render(
            content,
            warnings=self._diagnostics,
            caveats=[item for item in self._diagnostics if item.code in _PSA_CAVEATS | _OTHER_CAVEATS],
            style=Markup(style),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )


def _file_name(path: str) -> str:
    """The name of a data file, without the folders of this machine."""
    return PurePath(path).name


def _run_audit(analyses: Analyses) -> dict[str, Any] | Omission:
    """The audit's JSON, with the number of its draws. A failed test becomes a warning."""
    asked = analyses.options
    draws = min(max(asked.draws, _MIN_AUDIT_DRAWS), _MAX_AUDIT_DRAWS)
    options = AuditOptions(asked.roles, draws, asked.people, asked.seed)
    audit = analyses.attempt("audit", lambda: run_audit(analyses.model, options, analyses.executor))
    if isinstance(audit, list):
        return audit
    content = AuditResult(audit).to_dict()
    if failed := sum(test["outcome"] == "failed" for test in content["tests"]):
        message = f"The model fails {failed} of the audit's {plural(len(content['tests']), 'test')}."
        analyses.warnings.append(warning("audit", message, hint="The report lists them, as does `sojourn audit`."))
    return content | {"draws": f"{draws:,}"}


def _prose(text: str) -> Markup:
    """A text as HTML, in which what backticks mark becomes code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


def _printable(value: object) -> object:
    return printable(value) if type(value) is str else value
