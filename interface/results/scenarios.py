"""Present a scenario analysis."""

from functools import partial
from typing import Any

from sojourn.analysis.sensitivity.scenarios import ScenarioCase, Scenarios
from sojourn.grammar.wording import plural
from sojourn.render.sheets import Sheet
from sojourn.render.text import OutputLimit, TextBlock, TextTable, fits_width
from sojourn.results import incremental
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.psa.records import psa_row_json, summary_sheet
from sojourn.results.scenario_table import scenario_table


class ScenariosResult(Result):
    """The base case and every scenario, with a row for each."""

    def __init__(self, scenarios: Scenarios) -> None:
        super().__init__(scenarios.model, scenarios.warnings)
        self._cases, self._cumulative = scenarios.cases, scenarios.cumulative

    def _json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"scenarios": list(map(self._case_json, self._cases)), "cumulative": self._cumulative}
        if psa := self._cases[0].psa:
            record |= {"draws": psa.sample.summary.all.count, "seed": psa.sample.job.seed}
        return record

    def _case_json(self, case: ScenarioCase) -> dict[str, Any]:
        record: dict[str, Any] = {"scenario": case.name, "label": case.label, "applied": list(case.applied)}
        declared = self._model.declarations.scenarios.get(case.name or "")
        record |= {
            "family": declared.family if declared else None,
            "factors": dict(declared.factors) if declared else {},
        }
        if case.psa is None:
            return record | incremental.results_json(case.analysis)
        counts = case.psa.sample.summary
        record["invalid_draws"] = counts.all.count - counts.kept.count
        return record | incremental.results_json(case.analysis, partial(psa_row_json, case.psa))

    def _sheets(self) -> list[Sheet]:
        sheets = [summary_sheet(c.psa) if c.psa else incremental.results_sheet(c.analysis) for c in self._cases]
        rows = [[case.name, *row] for case, sheet in zip(self._cases, sheets, strict=True) for row in sheet.rows]
        return [Sheet("Scenarios", ["scenario", *sheets[0].header], rows)]

    def _blocks(self) -> list[TextBlock]:
        return self._around(scenario_table(self._cases, range(len(self._cases[0].analysis.groups))))

    def _short_blocks(self, limit: OutputLimit) -> list[TextBlock]:
        """As many subgroups and outcomes as fit, with the pooled rows first to stay. No scenario is left out."""
        groups = [group for group, _ in self._cases[0].analysis.groups]
        shown, fitting = list(range(len(groups))), max(limit.lines // (len(self._cases) + 1), 1)
        if len(groups) > fitting:
            shown = sorted(sorted(shown, key=lambda place: not groups[place].pooled)[: min(fitting, limit.groups)])
        whole = scenario_table(self._cases, shown)
        narrower = (scenario_table(self._cases, shown, count) for count in range(len(self._model.program.outcomes) + 1))
        table = next(filter(fits_width, narrower), whole)
        counts = {"subgroup": len(groups) - len(shown), "outcome": len(whole.header) - len(table.header)}
        left_out = " and ".join(plural(count, noun) for noun, count in counts.items() if count)
        return [*self._around(table), f"This leaves out {left_out}. {limit.elsewhere}" if left_out else ""]

    def _around(self, table: TextTable) -> list[TextBlock]:
        """The heading, the table, and how to read it."""
        base, psa, notes = self._cases[0].analysis, self._cases[0].psa, []
        if self._cumulative:
            notes.append("Each scenario is applied on top of those above it.")
        if psa:
            draws = plural(psa.sample.summary.all.count, "draw")
            notes.append(f"Means of {draws} with seed {psa.sample.job.seed}, from the same random numbers in each row.")
        if base.winners:
            wtps = {entry.row.wtp for case in self._cases for entry in case.analysis.entries}
            criterion = incremental.criterion_phrase(base) if len(wtps) == 1 else "at each row's willingness to pay"
            notes.append(f"Strategies are judged {criterion}.")
        return [run_heading(self._model), table, " ".join(notes)]
