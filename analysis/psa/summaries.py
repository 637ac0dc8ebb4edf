"""What a PSA's draws say in one subgroup."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.analysis.cea.contenders import gather_identical_members
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import differences
from sojourn.runtime.methods import decisions
from sojourn.runtime.methods.decisions import Acceptability, Estimate, compute_acceptability


@dataclass(frozen=True)
class AcceptabilityCurves:
    """The decision at each willingness to pay."""

    wtps: Array
    decisions: list[Acceptability]


@dataclass(frozen=True)
class Lead:
    """The best strategy's mean incremental net benefit over the next best, with its Monte Carlo error."""

    best: int
    runner_up: int
    mean: float
    error: float


@dataclass(frozen=True)
class GroupSummary:
    """Summaries of one group's draws. Each takes a pass over them all, so it is computed when it is first read."""

    group: StrategyGroup

    @cached_property
    def estimates(self) -> list[list[Estimate]]:
        """Each payoff's mean and interval: by strategy, then by payoff."""
        return [[decisions.summarize_draws(values) for values in payoffs] for payoffs in self.group.payoffs]

    @cached_property
    def means(self) -> StrategyGroup:
        """The group with its mean totals and mean params as its only parameter set."""
        means = np.array([[estimate.mean for estimate in payoffs] for payoffs in self.estimates])
        parts = self.group.parts.mean(axis=2, keepdims=True)
        inputs = np.array([decisions.mean_and_error(values)[0] for values in self.group.inputs]).reshape(-1, 1)
        return replace(self.group, payoffs=means.reshape(*self.group.payoffs.shape[:2], 1), parts=parts, inputs=inputs)

    @cached_property
    def outcome_intervals(self) -> Array:
        """The limits of each outcome's central 95%, or NaN if any draw has no value: (strategies, outcomes, 2)."""
        intervals = np.full((*self.group.outcomes.shape[:2], 2), np.nan)
        for place in map(tuple, np.argwhere(~np.isnan(self.group.outcomes).any(axis=2))):
            intervals[place] = decisions.central_interval(self.group.outcomes[place])
        return intervals

    @cached_property
    def decision(self) -> Acceptability | None:
        """How often each strategy is the best, and its expected loss. None if the model cannot decide."""
        return compute_acceptability(self.group.net_benefit()) if self.group.can_decide else None

    @cached_property
    def evpi_error(self) -> float:
        """The Monte Carlo error of the expected value of perfect information."""
        assert self.decision is not None
        benefits = self.group.net_benefit()
        return decisions.mean_and_error(benefits.max(axis=0) - benefits[self.decision.winner])[1]

    @cached_property
    def lead(self) -> Lead | None:
        """By how much the best strategy on average beats the next."""
        if self.decision is None or len(self.group.arms) < 2:
            return None
        best, *others = np.argsort(self.decision.loss, kind="stable").tolist()
        # A lead over an identical member is always 0, which would hide how close the next strategy is.
        runner_up = next(
            (other for other in others if len(gather_identical_members([self.group], [best, other])) > 1), others[0]
        )
        return Lead(best, runner_up, *decisions.mean_and_error(self.incremental_net_benefit(best, runner_up)))

    def p_best_error(self, strategy: int) -> float:
        """The Monte Carlo error of the probability that a strategy is the best."""
        assert self.decision is not None
        share = float(self.decision.p_best[strategy])
        return float(np.sqrt(share * (1 - share) / self.group.payoffs.shape[-1]))

    def incremental_net_benefit(self, strategy: int, against: int) -> Array:
        """One strategy's net benefit less another's, in each draw."""
        benefits = self.group.net_benefit()
        gaps: Array = benefits[strategy] - benefits[against]
        return gaps

    def increments(self, strategy: int, against: int) -> tuple[Array, Array]:
        """The incremental cost and effect in each draw. What differs by rounding alone is 0."""
        comparison = self.group.program.comparison
        assert comparison is not None
        payoffs, comparator = self.group.payoffs[strategy], self.group.payoffs[against]
        effects = comparison.sign * differences(payoffs[comparison.effect], comparator[comparison.effect])
        if comparison.cost is None:
            return np.zeros_like(effects), effects
        return differences(payoffs[comparison.cost], comparator[comparison.cost]), effects

    def curves(self, wtps: Array) -> AcceptabilityCurves:
        """The decision at each of these values of the willingness to pay."""
        return AcceptabilityCurves(wtps, [compute_acceptability(self.group.net_benefit(wtp)) for wtp in wtps.tolist()])
