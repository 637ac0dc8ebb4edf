"""The audit: every test in turn, and its report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.analysis.audit import (
    costs,
    discounting,
    distributions,
    engines,
    head_counts,
    life_years,
    mortality,
    params,
    settings,
)
from sojourn.analysis.audit import dead_payoffs as dead_earnings
from sojourn.analysis.audit import psa_means as means
from sojourn.analysis.audit import state_payoffs as earnings
from sojourn.analysis.audit import strategies as twins
from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import MOST_SHOWN, Finding, not_applicable
from sojourn.analysis.audit.roles import ResolvedRoles, Roles
from sojourn.analysis.errors import whole_number
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError
from sojourn.render.progress import progress
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading

TESTS: dict[str, tuple[str, Callable[[AuditContext], Finding]]] = {
    "cohort": ("Nobody is lost or counted twice", head_counts.cohort),
    "dead_stay_dead": ("The dead stay dead", mortality.dead_stay_dead),
    "everyone_can_die": ("Nobody lives for ever", mortality.everyone_can_die),
    "dead_earn_nothing": ("The dead earn nothing", dead_earnings.dead_earn_nothing),
    "utility_bounds": ("No utility is above 1 or below -1", earnings.utility_bounds),
    "life_years": ("Utilities of 1 give the life years", life_years.life_years),
    "discounting": ("Discounting is plausible, and done once", discounting.discounting),
    "costs_scale": ("Doubling the costs doubles only the cost", costs.costs_scale),
    "twins": ("Strategies differ by their own definitions", twins.twins),
    "every_param_matters": ("Every param moves a result", params.every_param_matters),
    "extremes": ("The model holds at the ends of each range", params.extremes),
    "ranges": ("Base values fit their ranges and distributions", distributions.ranges),
    "supports": ("Draws stay within what is possible", distributions.supports),
    "psa_mean": ("The PSA's means lie near the base case", means.psa_mean),
    "horizon": ("The decision does not rest on the horizon", settings.horizon),
    "timing": ("The decision does not rest on the timing", settings.timing),
    "two_engines": ("A microsimulation agrees with the cohort", engines.two_engines),
}
_COLUMNS = ("id", "title", "outcome", "detail", "file", "line")


class AuditResult(Result):
    """The black-box tests that reviewers run by hand. `ok` is whether none failed."""

    def __init__(self, model: CheckedModel, roles: Roles, draws: int, people: int | None, seed: int) -> None:
        super().__init__(model)
        draws, seed = whole_number("draws", draws, 1), whole_number("seed", seed, 0)
        context = AuditContext(
            model, ResolvedRoles(model, roles), draws, None if people is None else check_people(people), seed
        )
        self._cast, self._seed = context.cast, seed
        self._roles = {
            "dead": self._cast.dead,
            "qaly": context.names(self._cast.qalys),
            "cost": context.names(self._cast.costs),
        }
        _ = context.base  # a fault that only a larger simulation meets is the model's error, not one test's
        self._findings: dict[str, Finding] = {}
        with progress("Tests", len(TESTS)) as advance:
            for name, (_, test) in TESTS.items():
                self._findings[name] = _run(test, context)
                advance(1)

    @property
    def ok(self) -> bool:
        return all(finding.outcome != "failed" for finding in self._findings.values())

    def _tests(self) -> Iterator[dict[str, Any]]:
        for name, finding in self._findings.items():
            faults = [{"message": fault.message, "file": fault.file, "line": fault.line} for fault in finding.faults]
            place = {key: faults[0][key] if faults else None for key in ("file", "line")}
            yield {
                "id": name,
                "title": TESTS[name][0],
                "outcome": finding.outcome,
                "detail": finding.detail,
                **place,
                "faults": faults,
            }

    def _json(self) -> dict[str, Any]:
        tests = list(self._tests())
        return {
            "ok": self.ok,
            "seed": self._seed,
            "tests": tests,
            "roles": self._roles,
            "inferred": self._cast.inferred,
        }

    def _sheets(self) -> Sequence[Sheet]:
        return [Sheet("Audit", _COLUMNS, [[test[column] for column in _COLUMNS] for test in self._tests()])]

    def _blocks(self) -> Sequence[Block]:
        counts = Counter(finding.outcome for finding in self._findings.values())
        tally = f"{counts['failed']} failed, {counts['passed']} passed and {counts['not_applicable']} did not apply"
        blocks: list[Block] = [run_heading(self._model), f"Of {len(TESTS)} tests, {tally}."]
        for name, finding in self._findings.items():
            if finding.faults:
                blocks.append(f"FAILED {name}: {TESTS[name][0]}")
                blocks += [
                    f"{f.file}:{f.line}: {f.message}" if f.line else f.message for f in finding.faults[:MOST_SHOWN]
                ]
                blocks.append(f"{finding.ending} {finding.hint}".strip())
        for outcome, title in (("passed", "Passed"), ("not_applicable", "Not applicable")):
            rows = [[name, found.detail] for name, found in self._findings.items() if found.outcome == outcome]
            blocks += [
                Table("", [title, "Found" if outcome == "passed" else "Why"], rows, text_columns=frozenset({1}))
            ] * bool(rows)
        return [*blocks, " ".join(self._cast.inferred)]


def _run(test: Callable[[AuditContext], Finding], context: AuditContext) -> Finding:
    try:
        with np.errstate(all="ignore"):
            return test(context)
    except ModelError as fault:
        first = next(found for found in fault.diagnostics if found.severity == "error")
        return not_applicable(
            f"The test could not be run. {first.message}{f' See line {first.line}.' * bool(first.line)}"
        )
