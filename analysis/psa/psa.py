"""Probabilistic sensitivity analysis (PSA): run the model for many draws of its params, and summarise them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sojourn.analysis.cea.contenders import gather_identical_members
from sojourn.analysis.cea.groups import StrategyGroup, build_groups, check_comparator, placeholder_groups
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis, analyse_increments, close_call_warning
from sojourn.analysis.cea.rows import increment_between
from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.formatting import format_amount
from sojourn.analysis.psa.draws import run_draws
from sojourn.analysis.psa.evppi import Evppi, ParamGroups, check_evppi, estimate_evppis, param_groups, plan_regressions
from sojourn.analysis.psa.invalid_draws import drop_or_refuse
from sojourn.analysis.psa.lost_uncertainty import warn_of_lost_uncertainty
from sojourn.analysis.psa.simulation_noise import noise_shares, warn_of_noise
from sojourn.analysis.psa.summaries import AcceptabilityCurves, GroupSummary
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.methods.psa import PsaSample


@dataclass(frozen=True)
class PsaOptions:
    """What `sojourn psa` is asked for. With `people`, each draw is a simulation of that many."""

    draws: int = 10_000
    seed: int = 1
    invalid: str = "stop"
    evppi: ParamGroups = None
    rank: bool = False
    against: str | None = None
    max_wtp: float | None = None
    people: int | None = None
    strategy: Names = None
    subgroup: Names = None

    def __post_init__(self) -> None:
        if self.invalid not in ("stop", "drop"):
            raise CallError(f"`invalid` cannot be {self.invalid!r}.", "Choose `stop` or `drop`.")


@dataclass(frozen=True)
class Psa:
    """A PSA's draws and their summaries.

    Decisions are judged at the base case's willingness to pay, also if that is a param with a distribution.
    """

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    sample: PsaSample
    summaries: Sequence[GroupSummary]  # for each subgroup, and pooled
    means: IncrementalAnalysis
    evppis: Sequence[Evppi]
    noise: Sequence[tuple[StrategyGroup, float]]  # the share of the variance that is due to simulating few people
    max_wtp: float  # where the curves over the willingness to pay end

    @property
    def groups(self) -> list[StrategyGroup]:
        """The totals of every valid draw."""
        return [summary.group for summary in self.summaries]

    @cached_property
    def comparator(self) -> int:
        """The strategy at the origin of the cost-effectiveness plane: the one that was named, or else the first."""
        return 0 if self.means.against is None else self.groups[0].index(self.means.against)

    @cached_property
    def identical_members(self) -> dict[int, list[int]]:
        """The strategies that are shown, each under the first in its family with the same totals in every draw."""
        return gather_identical_members(self.groups, dict.fromkeys(entry.index for entry in self.means.entries))

    def summary(self, entry: Entry) -> GroupSummary:
        """The summary of the group that an entry of the `means` belongs to."""
        return self._summaries_by_subgroup[entry.group.name]

    @cached_property
    def _summaries_by_subgroup(self) -> dict[str | None, GroupSummary]:
        return {summary.group.name: summary for summary in self.summaries}

    def acceptability(self, points: int) -> list[AcceptabilityCurves]:
        """Each group's curves, at so many values of the willingness to pay."""
        return [summary.curves(np.linspace(0, self.max_wtp, points)) for summary in self.summaries]


def run_psa(model: CheckedModel, options: PsaOptions, executor: Executor) -> Psa:
    """Draw the params, and run every draw. Invalid draws raise `ModelError`, unless they may be dropped."""
    draws, seed = whole_number("draws", options.draws, 1), whole_number("seed", options.seed, 0)
    if options.max_wtp is not None and not 0 < options.max_wtp < np.inf:
        message = "The curves' highest willingness to pay must be above 0."
        raise CallError(message, "Write `--max-wtp 100000`.", "Pass `max_wtp=100_000`.")
    arms = select_arms(model, None, options.subgroup)
    shown = {arm.strategy for arm in select_arms(model, options.strategy, None)}
    bases, asked = placeholder_groups(model, arms), param_groups(model, options.evppi)
    check_comparator(bases[0], options.against)
    if asked or options.rank:
        check_evppi(model, bases, draws, asked, rank=options.rank)
    people = None if options.people is None else check_people(options.people)

    sample = run_draws(model, arms, draws, seed, people, executor)
    warnings = drop_or_refuse(model, sample, may_drop=options.invalid == "drop")
    wtps = np.array([[np.nan] if base.wtp is None else base.wtp for base in bases if not base.pooled])
    read = sample.inputs(model.program.outcome_inputs)
    groups = build_groups(model, arms, Totals(sample.accounts, wtps, sample.weights, read))
    summaries = [GroupSummary(group) for group in groups]
    means = analyse_increments([summary.means for summary in summaries], shown, options.against)
    evppis = []
    if asked or options.rank:
        regressions = plan_regressions(model, sample.summary.kept.count, asked, rank=options.rank)
        evppis = estimate_evppis(sample, groups, regressions, executor.progress, rank=options.rank)
    noise = noise_shares(sample, groups) if people else []

    warnings += warn_of_lost_uncertainty(model, sample.job, groups)
    warnings += _warn_of_close_calls(summaries)
    warnings += warn_of_noise(noise, people or 0)
    return Psa(model, warnings, sample, summaries, means, evppis, noise, options.max_wtp or _default_max_wtp(means))


def _warn_of_close_calls(summaries: Sequence[GroupSummary]) -> Iterator[Diagnostic]:
    for summary in summaries:
        group, lead = summary.group, summary.lead
        if lead and lead.mean < 1.96 * lead.error:
            hint = f"The Monte Carlo error is {format_amount(lead.error)}. Run more draws, or take the two as equal."
            yield close_call_warning(group, lead.best, lead.runner_up, lead.mean, hint)


def _default_max_wtp(means: IncrementalAnalysis) -> float:
    """Twice the willingness to pay, or without one twice the greatest ICER on the frontier, or off it."""
    wtps = [group.first_wtp or 0 for group, _ in means.groups]
    icers = [row.icer or 0 for _, rows in means.groups for row in rows]
    pairs = [pair for _, rows in means.groups for pair in pairwise(rows)] if means.program.comparison else []
    slopes = [abs(increment_between(means.program, a.payoffs, b.payoffs, b.strategy).icer or 0) for a, b in pairs]
    return 2 * (max(wtps) or max(icers) or max(slopes, default=0) or 1)
