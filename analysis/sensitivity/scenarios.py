"""Scenario analysis: the base case and every scenario, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.cea.incremental import IncrementalAnalysis, analyse_increments
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model, find_scenario_diagnostics
from sojourn.grammar.diagnostics import Diagnostic, ModelError


@dataclass(frozen=True)
class ScenariosOptions:
    """What `sojourn scenarios` is asked for."""

    strategy: Names = None
    subgroup: Names = None
    against: str | None = None


@dataclass(frozen=True)
class Scenarios:
    """The incremental analysis of each scenario, by its name. The base case comes first, under None."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    cases: Mapping[str | None, IncrementalAnalysis]


def run_scenarios(model: CheckedModel, options: ScenariosOptions) -> Scenarios:
    """Check and run each scenario of a model that is loaded without one. An error in any raises `ModelError`."""
    reports = {name: check_model(replace(model.request, scenarios=(name,))) for name in model.declarations.scenarios}
    added = find_scenario_diagnostics(reports, model.diagnostics)
    cases = [report.model for report in reports.values() if report.model]
    if len(cases) < len(reports):
        raise ModelError(*model.diagnostics, *added)
    return replace(compare_scenarios([model, *cases], options), warnings=added)


def compare_scenarios(cases: Sequence[CheckedModel], options: ScenariosOptions) -> Scenarios:
    """From models that are checked already: the base case, then each of its scenarios in order."""
    base = cases[0]
    shown = {arm.strategy for arm in select_arms(base, options.strategy, options.subgroup)}
    analyses = {}
    for name, case in zip([None, *base.declarations.scenarios], cases, strict=True):
        groups = base_case_groups(case, select_arms(case, None, options.subgroup))
        analyses[name] = analyse_increments(groups, shown, options.against)
    return Scenarios(base, (), analyses)
