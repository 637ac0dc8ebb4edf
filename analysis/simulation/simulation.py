"""Microsimulation of the base case: totals and increments with standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.cea.axes import choose_axes
from sojourn.analysis.cea.groups import build_groups, check_comparator, placeholder_groups
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis, analyse_increments, close_call_warning
from sojourn.analysis.cea.rows import name_outcomes
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.formatting import format_amount
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.simulation import distributions
from sojourn.analysis.simulation.distributions import PersonDistribution, people_to_keep
from sojourn.analysis.simulation.histories import PersonHistory, simulate_histories
from sojourn.analysis.simulation.people import check_people, choose_options, is_reachable, simulate_blocks
from sojourn.analysis.simulation.standard_errors import StandardErrors, standard_errors
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.engines.api import SimulationJob, SimulationRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.batches import Totals

_MAX_HISTORIES = 1000


@dataclass(frozen=True)
class SimulationOptions:
    """What `sojourn simulate` is asked for."""

    people: int = 100_000
    seed: int = 1
    histories: int = 0
    against: str | None = None
    strategy: Names = None
    subgroup: Names = None
    x: str | None = None
    y: str | None = None


@dataclass(frozen=True)
class SimulatedIncrement:
    """One strategy's totals less another's, for the same people. Each `se` is a standard error."""

    against: str
    payoffs: dict[str, float]
    se: dict[str, float]
    icer: float | None = None
    icer_se: float | None = None  # None where the effect could well be 0
    net_benefit: float | None = None
    net_benefit_se: float | None = None


@dataclass(frozen=True)
class Simulation:
    """Totals are for the model's cohort, as in the base case. Distributions and histories are per person."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    people: int
    seed: int
    incremental: IncrementalAnalysis
    errors: Sequence[StandardErrors]  # of each group
    options_taken: Sequence[tuple[Arm, int]]
    variable_labels: Mapping[str, str]  # of each payoff and tracker
    kept: int  # how many people's own values were kept
    distributions: Sequence[PersonDistribution]  # of the payoffs and trackers
    part_distributions: Sequence[PersonDistribution]  # which are only plotted
    histories: Sequence[PersonHistory]

    def standard_errors(self, entry: Entry) -> dict[str, float]:
        """The standard error of each of a strategy's totals."""
        return dict(zip(entry.row.payoffs, self._errors(entry).of_payoffs(entry.index), strict=True))

    def part_errors(self, entry: Entry) -> list[float]:
        """The standard error of each part of those totals."""
        return self._errors(entry).of_parts(entry.index)

    def outcome_errors(self, entry: Entry) -> dict[str, float | None]:
        """The standard error of each of a strategy's outcomes, or None where it has none."""
        return name_outcomes(self.model.program, self._errors(entry).of_outcomes[entry.index].tolist())

    def increment(self, entry: Entry) -> SimulatedIncrement | None:
        """Over the strategy that was asked for, or else the one before it on the frontier, or else the first."""
        row, comparison, errors = entry.row, self.model.program.comparison, self._errors(entry)
        against = self.incremental.against or (row.increment.against if row.increment else entry.rivals[0].strategy)
        other = entry.group.index(against)
        if other == entry.index:
            return None
        gaps = (entry.group.payoffs[entry.index] - entry.group.payoffs[other])[:, 0].tolist()
        gap_errors = errors.of_payoffs(entry.index, other)
        payoffs = dict(zip(row.payoffs, gaps, strict=True))
        increment = SimulatedIncrement(against, payoffs, dict(zip(row.payoffs, gap_errors, strict=True)))
        if comparison is None or comparison.cost is None:
            return increment
        cost, effect = gaps[comparison.cost], comparison.sign * gaps[comparison.effect]
        if effect:
            # By the delta method, which fails when the effect could well be 0.
            error = errors.of_net_benefit(cost / effect, entry.index, other) / abs(effect)
            is_clear = abs(effect) > 3 * gap_errors[comparison.effect]
            increment = replace(increment, icer=cost / effect, icer_se=error if is_clear else None)
        if row.wtp is not None:
            error = errors.of_net_benefit(row.wtp, entry.index, other)
            increment = replace(increment, net_benefit=row.wtp * effect - cost, net_benefit_se=error)
        return increment

    def _errors(self, entry: Entry) -> StandardErrors:
        return next(errors for errors in self.errors if errors.group is entry.group)


def run_simulation(model: CheckedModel, options: SimulationOptions, executor: Executor) -> Simulation:
    """Follow the same people through every strategy."""
    people, seed = check_people(options.people), whole_number("seed", options.seed, 0)
    history_count = whole_number("histories", options.histories, 0, min(people, _MAX_HISTORIES))
    program, base = model.program, model.program.inputs.base
    arms = select_arms(model, None, options.subgroup)
    shown = {arm.strategy for arm in select_arms(model, options.strategy, None)}
    placeholders = placeholder_groups(model, arms)  # to refuse a wrong name before the work
    check_comparator(placeholders[0], options.against)
    choose_axes(placeholders, options.x, options.y)

    run = SimulationRun(program, tuple(arms), choose_options(model, arms, people, seed, executor), seed)
    block = simulate_blocks(model, SimulationJob(run, people_to_keep(run)), people, executor)
    totals = Totals.of(program, arms, base, run.accounts(block.moments, base))
    groups = build_groups(model, arms, totals)
    covariances = [by_set[0] for by_set in run.error_covariances(block.moments, base)]
    errors = standard_errors(groups, covariances, totals.weights[:, 0])
    incremental = analyse_increments(groups, shown, options.against).with_axes(options.x, options.y)
    taken = _options_taken(run)
    spreads, kept = distributions.person_distributions(run, block, shown, run.labels), block.kept[0].shape[2]
    of_parts = distributions.person_distributions(run, block, shown, {part.name for part in program.parts})
    histories = simulate_histories(model, run, history_count, shown) if history_count else []
    warnings = [*distributions.warn_of_rare_events(model, spreads), *_warn_of_close_calls(errors)]
    warnings += incremental.warnings
    return Simulation(
        model, warnings, people, seed, incremental, errors, taken, run.labels, kept, spreads, of_parts, histories
    )


def _options_taken(run: SimulationRun) -> list[tuple[Arm, int]]:
    """Each option that is taken, unless it lies behind one that is not."""
    return [
        (arm, int(option[0]))
        for arm, choices in zip(run.arms, run.choices, strict=True)
        if choices
        for decision, option in sorted(choices.items())
        if is_reachable(arm.tree, choices, decision)
    ]


def _warn_of_close_calls(all_errors: Sequence[StandardErrors]) -> Iterator[Diagnostic]:
    for errors in all_errors:
        group = errors.group
        if not group.can_decide:
            continue
        benefits = group.net_benefit()[:, 0]
        best, *others = np.argsort(-benefits, kind="stable").tolist()
        for other in others:
            lead, error = benefits[best] - benefits[other], errors.of_net_benefit(group.first_wtp or 0.0, best, other)
            if lead < 1.96 * error:
                hint = f"The standard error is {format_amount(error)}. Simulate more people, or take the two as equal."
                yield close_call_warning(group, best, other, lead, hint)
                break
