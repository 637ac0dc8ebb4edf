"""Scenario analysis: the base case and every scenario, at the base values or each as a PSA."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.cea.incremental import IncrementalAnalysis, analyse_increments
from sojourn.analysis.errors import CallError
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.psa import Psa, PsaOptions, run_psa
from sojourn.analysis.selection import Names, list_names, select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_scenarios, find_scenario_diagnostics
from sojourn.compiler.scenarios import unknown_scenario_error
from sojourn.grammar.diagnostics import Diagnostic, ModelError


@dataclass(frozen=True)
class ScenariosOptions:
    """What `sojourn scenarios` is asked for."""

    strategy: Names = None
    subgroup: Names = None
    against: str | None = None
    only: Names = None  # the scenarios to run, in order; by default, all
    cumulative: bool = False  # each is applied on top of those before it
    draws: int | None = None  # makes each a PSA, with the options that follow
    seed: int = 1
    invalid: str = "stop"
    people: int | None = None

    def __post_init__(self) -> None:
        if self.draws is None and (self.people is not None or self.invalid != "stop"):
            message = f"`{'invalid' if self.people is None else 'people'}` serves only a PSA of the scenarios."
            raise CallError(message, "Add `--draws 1000`.", "Pass `draws=1000`.")


@dataclass(frozen=True)
class ScenarioCase:
    """The base case or one scenario, with its results."""

    name: str | None  # None for the base case
    label: str
    applied: Sequence[str]  # the scenarios in force, with those that they start from
    analysis: IncrementalAnalysis  # at the base values, or of the PSA's means
    psa: Psa | None = None


@dataclass(frozen=True)
class Scenarios:
    """The results of the base case, and then of each scenario."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    cases: Sequence[ScenarioCase]
    cumulative: bool = False


def run_scenarios(model: CheckedModel, options: ScenariosOptions, executor: Executor) -> Scenarios:
    """Check and run each scenario of a model that is loaded without one. An error in any raises `ModelError`."""
    names = _select_scenarios(model, options.only)
    runs = [tuple(names[: place + 1]) if options.cumulative else (name,) for place, name in enumerate(names)]
    reports = dict(zip(names, check_scenarios(model.request, runs, model), strict=True))
    added = find_scenario_diagnostics(reports, model.diagnostics)
    models = [model, *(report.model for report in reports.values() if report.model)]
    if len(models) <= len(reports):
        raise ModelError(*model.diagnostics, *added)
    if options.draws is None:
        return replace(compare_scenarios(models, options), warnings=added)
    psa = PsaOptions(options.draws, options.seed, options.invalid, against=options.against, people=options.people)
    psa = replace(psa, strategy=options.strategy, subgroup=options.subgroup)
    cases = [_draw_case(each, psa, executor) for each in models]
    return Scenarios(model, (*added, *_list_psa_warnings(cases)), cases, options.cumulative)


def _select_scenarios(model: CheckedModel, only: Names) -> list[str]:
    """The scenarios that these names stand for, in their order. A family's name stands for its members."""
    scenarios, selected = model.declarations.scenarios, []
    for name in list_names(only):
        members = [each for each, scenario in scenarios.items() if name in (each, scenario.family)]
        if not members:
            raise ModelError(unknown_scenario_error(name, scenarios))
        selected += members
    return list(dict.fromkeys(selected or scenarios))


def compare_scenarios(models: Sequence[CheckedModel], options: ScenariosOptions) -> Scenarios:
    """From models that are checked already, at their base values: the base case, and then the scenarios."""
    shown = {arm.strategy for arm in select_arms(models[0], options.strategy, options.subgroup)}
    cases = []
    for model in models:
        groups = base_case_groups(model, select_arms(model, None, options.subgroup))
        cases.append(_make_case(model, analyse_increments(groups, shown, options.against)))
    return Scenarios(models[0], (), cases, options.cumulative)


def _make_case(model: CheckedModel, analysis: IncrementalAnalysis, psa: Psa | None = None) -> ScenarioCase:
    if not model.request.scenarios:
        return ScenarioCase(None, "Base case", (), analysis, psa)
    name, applied = model.request.scenarios[-1], [scenario.name.name for scenario in model.scenarios]
    return ScenarioCase(name, model.declarations.scenarios[name].title, applied, analysis, psa)


def _draw_case(model: CheckedModel, options: PsaOptions, executor: Executor) -> ScenarioCase:
    try:
        psa = run_psa(model, options, executor)
    except ModelError as fault:
        if not model.request.scenarios:
            raise
        errors = (diagnostic for diagnostic in fault.diagnostics if diagnostic.severity == "error")
        raise ModelError(*_in_scenario(model.request.scenarios[-1], errors)) from None
    return _make_case(model, psa.means, psa)


def _list_psa_warnings(cases: Sequence[ScenarioCase]) -> list[Diagnostic]:
    """Each warning once, under the first scenario that has it."""
    seen: set[Diagnostic] = set()
    warnings: list[Diagnostic] = []
    for case in cases:
        new = [warning for warning in (case.psa.warnings if case.psa else ()) if warning not in seen]
        seen.update(new)
        warnings += _in_scenario(case.name, new) if case.name else new
    return warnings


def _in_scenario(name: str, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    lead = f"In the scenario `{name}`: "
    named = f"The scenario `{name}` "
    return [
        each if each.message.startswith(named) else replace(each, message=lead + each.message) for each in diagnostics
    ]
