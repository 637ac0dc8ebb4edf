"""The standard errors of a simulation's totals, and of increments and net benefits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.simulation.outcome_errors import outcome_errors
from sojourn.runtime.arrays import Array
from sojourn.runtime.net_benefit import net_benefit


@dataclass(frozen=True)
class StandardErrors:
    """The Monte Carlo errors of one group's totals."""

    group: StrategyGroup
    covariances: Array  # of the totals, with each strategy's accounts side by side

    def of(self, weights: Array, strategy: int, against: int | None = None) -> float:
        """The standard error of a weighted sum of one strategy's accounts, or of its difference from another's.

        The `weights` may end with the payoffs.
        """
        signs = {strategy: 1} if against is None else {strategy: 1, against: -1}
        accounts = len(self.group.program.accounts)
        totals = [index * accounts + account for index in signs for account in range(len(weights))]
        contrast = np.concatenate([sign * weights for sign in signs.values()]) * (strategy != against)
        covariances = self.covariances[np.ix_(totals, totals)]
        variance, gross = contrast @ covariances @ contrast, np.abs(contrast) @ np.abs(covariances) @ np.abs(contrast)
        return math.sqrt(variance) if variance > 1e-14 * gross else 0.0

    def of_payoffs(self, strategy: int, against: int | None = None) -> list[float]:
        """The standard error of each payoff's total, or of its increment."""
        return [self.of(unit, strategy, against) for unit in np.eye(self.group.payoffs.shape[1])]

    def of_parts(self, strategy: int) -> list[float]:
        """The standard error of each part's total."""
        program = self.group.program
        return [self.of(unit, strategy) for unit in np.eye(len(program.accounts))[len(program.payoffs) :]]

    @cached_property
    def of_outcomes(self) -> Array:
        """Each outcome's standard error, or NaN where it has none: (strategies, outcomes)."""
        return outcome_errors(self.group, self.covariances)

    def of_net_benefit(self, wtp: float, strategy: int, against: int | None = None) -> float:
        """The standard error of the net benefit, or of the incremental net benefit."""
        comparison = self.group.program.comparison
        assert comparison is not None
        return self.of(net_benefit(comparison, np.eye(self.group.payoffs.shape[1]), wtp), strategy, against)


def standard_errors(
    groups: Sequence[StrategyGroup], covariances: Sequence[Array], weights: Array
) -> list[StandardErrors]:
    """From each subgroup's covariances. They are different people, so a pooled error has no terms between them."""
    pooled = sum(weight**2 * matrix for weight, matrix in zip(weights.tolist(), covariances, strict=True))
    return [StandardErrors(*pair) for pair in zip(groups, [*covariances, np.asarray(pooled)], strict=False)]
