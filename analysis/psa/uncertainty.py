"""What a PSA's draws say in one subgroup. Each summary is worked out when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.decisions import Estimate, Verdict, estimate, judge, mean_and_error
from sojourn.runtime.net_benefit import differences


@dataclass(frozen=True)
class Curves:
    """The verdict at each willingness to pay."""

    wtps: Array
    verdicts: list[Verdict]


@dataclass(frozen=True)
class Lead:
    """By how much the best strategy's mean net benefit passes the next one's, with the Monte Carlo error of that."""

    best: int
    runner_up: int
    mean: float
    error: float

    @property
    def is_unsure(self) -> bool:
        return self.mean < 1.96 * self.error


@dataclass(frozen=True)
class Uncertainty:
    group: StrategyGroup

    @cached_property
    def estimates(self) -> list[list[Estimate]]:
        """By strategy, then by payoff."""
        return [[estimate(values) for values in payoffs] for payoffs in self.group.payoffs]

    @cached_property
    def means(self) -> StrategyGroup:
        means = np.array([[each.mean for each in payoffs] for payoffs in self.estimates])
        return replace(self.group, payoffs=means.reshape(*self.group.payoffs.shape[:2], 1))

    @property
    def wtp(self) -> float | None:
        return None if self.group.wtp is None else float(self.group.wtp[0])

    @cached_property
    def verdict(self) -> Verdict | None:
        return judge(self.group.net_benefit()) if self.group.can_decide else None

    @cached_property
    def evpi_error(self) -> float:
        assert self.verdict is not None
        worth = self.group.net_benefit()
        return mean_and_error(worth.max(axis=0) - worth[self.verdict.winner])[1]

    @cached_property
    def lead(self) -> Lead | None:
        if self.verdict is None or len(self.group.arms) < 2:
            return None
        best, runner_up = np.argsort(self.verdict.loss, kind="stable")[:2].tolist()
        worth = self.group.net_benefit()
        return Lead(best, runner_up, *mean_and_error(worth[best] - worth[runner_up]))

    def increments(self, strategy: int, against: int) -> tuple[Array, Array]:
        """The added cost and the effect gained in each draw. What differs by rounding alone is 0."""
        comparison = self.group.program.comparison
        assert comparison is not None
        own, other = self.group.payoffs[strategy], self.group.payoffs[against]

        def gap(payoff: int) -> Array:
            return differences(own[payoff], other[payoff])

        effects = comparison.sign * gap(comparison.effect)
        return np.zeros_like(effects) if comparison.cost is None else gap(comparison.cost), effects

    def curves(self, wtps: Array) -> Curves:
        return Curves(wtps, [judge(self.group.net_benefit(wtp)) for wtp in wtps.tolist()])
