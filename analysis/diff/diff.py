"""The diff's entry point: the changes, the results before and after, and the steps between them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from sojourn.analysis.cea.base_case import find_options_taken
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.intermediate import IntermediateModels, SimulationSettings, VersionRunner
from sojourn.analysis.diff.pairs import Pairing
from sojourn.analysis.diff.renames import (
    rename_arms,
    rename_definitions,
    rename_parts,
    rename_payoffs,
    rename_scenarios,
)
from sojourn.analysis.diff.step_summary import StepSummary, summarise_steps
from sojourn.analysis.diff.steps import DiffStep, find_steps
from sojourn.analysis.diff.version_results import ArmKey, GroupDecision, GroupKey, TotalKey, VersionResults
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.formatting import format_amount
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import option_record
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.ir.program import Program

_DEFAULT_PEOPLE = 20_000
_MAX_STANDARD_ERRORS = 6  # by which two simulations of one model may differ
_UNEXPLAINED = "the order of lines, or rounding"
_DecisionKey = tuple[str | None, str, tuple[str, ...]]  # a subgroup, a strategy, and the path to the decision


@dataclass(frozen=True)
class DiffOptions:
    """Whom to simulate, if either version cannot be run as a cohort."""

    people: int | None = None  # None for 20,000
    seed: int = 1


@dataclass(frozen=True)
class OptionChange:
    """A decision inside a strategy whose best option changed."""

    subgroup: str | None
    strategy: str
    at: tuple[str, ...]  # the branches that lead to it
    old: str
    new: str


@dataclass(frozen=True)
class Diff:
    """Two versions of a model, compared. Differences are new less old."""

    old: CheckedModel
    new: CheckedModel
    renamed_old: CheckedModel  # with the new names of its payoffs, strategies and subgroups, which `before` uses too
    simulation: SimulationSettings | None  # None if both versions ran as cohorts
    changes: tuple[Change, ...]  # in meaning
    wording: tuple[Change, ...]  # in labels, descriptions and sources, on which no result depends
    before: VersionResults
    after: VersionResults
    same_results: bool  # in the totals and the standings
    differences: Mapping[ArmKey, Mapping[str, float]]  # of every arm of either version, in the payoffs that both have
    standard_errors: Mapping[TotalKey, float]  # of the differences, if they are simulated
    changed_arms: tuple[ArmKey, ...]  # those in both versions whose totals or standing changed
    changed_payoffs: tuple[str, ...]  # those that differ in any arm, with the compared cost and effect first
    changed_outcomes: tuple[tuple[ArmKey, str], ...]  # in the arms that both versions have
    decisions: Mapping[GroupKey, tuple[GroupDecision | None, GroupDecision | None]]  # old and new
    option_changes: tuple[OptionChange, ...]
    steps: tuple[DiffStep, ...]
    step_summary: StepSummary | None
    warnings: tuple[Diagnostic, ...]


def run_diff(old: CheckedModel, new: CheckedModel, options: DiffOptions, executor: Executor) -> Diff:
    """List the changes in meaning, and attribute the difference in the results to them.

    The list is verified: the old version with every change applied must give the new version's results. If it does
    not, a last step holds the rest, with a warning.
    """
    people = check_people(_DEFAULT_PEOPLE if options.people is None else options.people)
    seed = whole_number("seed", options.seed, 0)
    simulation = None if old.cohort_base_case and new.cohort_base_case else SimulationSettings(people, seed)
    runner = VersionRunner(simulation, executor)
    before, after = runner.run(old, keep_people=True), runner.run(new, keep_people=True)

    models, renames, renamed_old, before = _pair_versions(old, new, before, runner)
    changes, warnings = renames + models.pairing.changes, []
    end = (models.run(frozenset(models.changed), keep_people=True) if models.changed else before) or after
    if end.agrees(after):
        end = after
    elif simulation and _differ_by_chance(end, after, people):
        # The order of branches decides where each random number leads. In the old order, people keep their paths.
        rows = {arm: replace(end.rows[arm], label=row.label) for arm, row in after.rows.items()}
        end = after = replace(end, rows=rows)
    steps = find_steps(models, before, end)
    if end is not after:
        changes.append(Change("unexplained", (_UNEXPLAINED,), None, None))
        steps.append(DiffStep(_UNEXPLAINED, changes[-1:], end, after))
        message = "The results differ by more than the changes of meaning explain. The last step holds the rest."
        hint = "Look for options that tie, of which the first is taken, and for a formula at the edge of a `floor`."
        warnings.append(warning("unexplained", message, hint=hint))

    groups = {group: place for place, group in enumerate(after.groups_with(before))}
    arms = sorted(after.rows | before.rows, key=lambda arm: groups[arm[0]])
    differences = {arm: after.minus(before, arm) for arm in arms}
    shared = [arm for arm in after.rows if arm in before.rows]
    reranked = {arm for arm in shared if _standing(before.rows[arm]) != _standing(after.rows[arm])}
    moved = {name for by_payoff in differences.values() for name, gap in by_payoff.items() if gap}
    return Diff(
        old=old,
        new=new,
        renamed_old=renamed_old,
        simulation=simulation,
        changes=tuple(changes),
        wording=tuple(models.pairing.wording),
        before=before,
        after=after,
        same_results=before.agrees(after) and not reranked,
        differences=differences,
        standard_errors=after.standard_errors(before, people) if simulation else {},
        changed_arms=tuple(arm for arm in shared if arm in reranked or any(differences[arm].values())),
        changed_payoffs=tuple(name for name in compared_first(new.program) if name in moved),
        changed_outcomes=tuple(after.changed_outcomes(before)),
        decisions={group: (before.decision(group), after.decision(group)) for group in groups},
        option_changes=tuple(_find_option_changes(renamed_old, new)),
        steps=tuple(steps),
        step_summary=summarise_steps(steps, before, after, renamed_old.program, new.program),
        warnings=tuple(warnings),
    )


def compared_first(program: Program) -> list[str]:
    """The payoffs' names, starting with the cost and the effect that the model compares."""
    compared = (program.comparison.cost, program.comparison.effect) if program.comparison else ()
    return [program.payoffs[i].name for i in sorted(range(len(program.payoffs)), key=lambda i: i not in compared)]


def _pair_versions(
    old: CheckedModel, new: CheckedModel, before: VersionResults, runner: VersionRunner
) -> tuple[IntermediateModels, list[Change], CheckedModel, VersionResults]:
    """Pair the lines, after applying the renames that leave the old results as they are.

    Results are keyed by the names of payoffs, outcomes, strategies and subgroups. So this also returns the old model
    and its results under their new names.
    """
    old_version, new_version = ModelVersion.from_model(old), ModelVersion.from_model(new)
    renamed, payoffs = rename_payoffs(old_version, new_version)
    renamed, parts = rename_parts(renamed, new_version)
    renamed, definitions = rename_definitions(renamed, new_version)
    renamed, more_parts = rename_parts(renamed, new_version)  # those that are paid in a renamed state
    renamed, arms = rename_arms(renamed, new_version)
    renamed, scenarios = rename_scenarios(renamed, new_version)
    parts += more_parts
    outcomes = {outcome.name for outcome in new.program.outcomes} & {change.new for change in definitions}
    if payoffs or parts or outcomes or arms or scenarios:
        models = IntermediateModels(Pairing(renamed, new_version), runner)
        if (results := models.run(frozenset(), keep_people=True)) and _have_same_totals(results, before):
            renames = payoffs + parts + definitions + arms + scenarios
            return models, renames, models.compile(frozenset()) or old, results
    renamed, definitions = rename_definitions(old_version, new_version)
    if definitions:
        models = IntermediateModels(Pairing(renamed, new_version), runner)
        if (results := models.run(frozenset())) and results.agrees(before):
            return models, definitions, old, before
    return IntermediateModels(Pairing(old_version, new_version), runner), [], old, before


def _have_same_totals(one: VersionResults, other: VersionResults) -> bool:
    """Whether they have the same totals in the same order, whatever their names."""
    pairs = zip(one.totals.values(), other.totals.values(), strict=True)
    return len(one.totals) == len(other.totals) and all(math.isclose(a, b, rel_tol=1e-10) for a, b in pairs)


def _differ_by_chance(one: VersionResults, other: VersionResults, people: int) -> bool:
    errors = other.standard_errors(one, people)
    return one.agrees(other, {key: _MAX_STANDARD_ERRORS * error for key, error in errors.items()})


def _standing(row: StrategyResult) -> tuple[object, ...]:
    """How a strategy ranks, to the precision that is shown."""
    return row.best, row.status, format_amount(row.icer), format_amount(row.net_benefit)


def _find_option_changes(old: CheckedModel, new: CheckedModel) -> Iterator[OptionChange]:
    """Compare the options taken at the decisions that people reach in both versions."""
    before = _options_by_decision(old)
    for key, option in _options_by_decision(new).items():
        if before.get(key, option) != option:
            yield OptionChange(*key, before[key], option)


def _options_by_decision(model: CheckedModel) -> dict[_DecisionKey, str]:
    if not (model.cohort_base_case and any(model.cohort_base_case.choices)):
        return {}
    taken = [option_record(model.graph, *option) for option in find_options_taken(model, model.program.arms)]
    return {(record["subgroup"], record["strategy"], tuple(record["at"])): record["option"] for record in taken}
