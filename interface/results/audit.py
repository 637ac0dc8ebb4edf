"""Present an audit: the outcome of each test."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sojourn.analysis.audit.audit import Audit
from sojourn.analysis.audit.findings import Finding
from sojourn.grammar.diagnostics import describe_line
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.headings import run_heading

_COLUMNS = ("id", "title", "outcome", "detail", "file", "line")
_MAX_FAILURES_SHOWN = 5


class AuditResult(Result):
    """The outcomes of the black-box tests that reviewers run by hand."""

    def __init__(self, audit: Audit) -> None:
        super().__init__(audit.model, audit.warnings)
        self._audit = audit

    @property
    def ok(self) -> bool:
        """Whether no test failed."""
        return self._audit.ok

    def _test_records(self) -> Iterator[dict[str, Any]]:
        for name, finding in self._audit.findings.items():
            faults = [{"message": f.message, "file": f.file, "line": f.line} for f in finding.failures]
            record = {"id": name, "title": self._audit.titles[name], "outcome": finding.outcome}
            place = {key: faults[0][key] if faults else None for key in ("file", "line")}
            yield {**record, "detail": _detail(finding), **place, "faults": faults}

    def _json(self) -> dict[str, Any]:
        roles, names = self._audit.roles, [payoff.name for payoff in self._model.program.payoffs]
        qalys, costs = [names[payoff] for payoff in roles.qalys], [names[payoff] for payoff in roles.costs]
        return {
            "ok": self.ok,
            "seed": self._audit.seed,
            "tests": list(self._test_records()),
            "roles": {"dead": list(roles.dead), "qaly": qalys, "cost": costs},
            "inferred": list(roles.inferred),
        }

    def _sheets(self) -> Sequence[Sheet]:
        return [Sheet("Audit", _COLUMNS, [[test[column] for column in _COLUMNS] for test in self._test_records()])]

    def _blocks(self) -> Sequence[TextBlock]:
        findings = self._audit.findings
        counts = Counter(finding.outcome for finding in findings.values())
        outcomes = f"{counts['failed']} failed, {counts['passed']} passed and {counts['not_applicable']} did not apply"
        blocks: list[TextBlock] = [run_heading(self._model), f"Of {len(findings)} tests, {outcomes}."]
        for name, finding in findings.items():
            if finding.failures:
                blocks.append(f"FAILED {name}: {self._audit.titles[name]}")
                shown = finding.failures[:_MAX_FAILURES_SHOWN]
                blocks += [f"{f.file}:{f.line}: {f.message}" if f.line else f.message for f in shown]
                blocks.append(_closing_text(finding))
        for outcome, header in (("passed", ["Passed", "Found"]), ("not_applicable", ["Not applicable", "Why"])):
            if rows := [[name, _detail(finding)] for name, finding in findings.items() if finding.outcome == outcome]:
                blocks.append(TextTable("", header, rows, text_columns=frozenset({1})))
        return [*blocks, " ".join(self._audit.roles.inferred)]


def _detail(finding: Finding) -> str:
    """The whole finding as one paragraph."""
    shown = finding.failures[:_MAX_FAILURES_SHOWN]
    messages = [f.message for f in shown]
    if len(shown) > 1:
        messages = [f"{describe_line(f.span, capital=True)}: {f.message}" if f.line else f.message for f in shown]
    return " ".join(text for text in (*messages, _closing_text(finding)) if text)


def _closing_text(finding: Finding) -> str:
    """What follows the failures that are shown: how many more there are, the summary and the hint."""
    hidden = len(finding.failures) - _MAX_FAILURES_SHOWN
    more = f"And {hidden:,} more, which `--json` lists." if hidden > 0 else ""
    return " ".join(text for text in (more, finding.summary, finding.hint) if text)
