"""The chance in a simulation's totals, and in whatever is worked out from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.formatting import percent, plain
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.psa import Sample
from sojourn.runtime.net_benefit import net_benefit

_TOLERABLE = 0.1  # of a variance: it widens the intervals by 5%


@dataclass(frozen=True)
class StandardErrors:
    """`covariances` are those of the errors in a group's totals, with each strategy's payoffs side by side."""

    group: StrategyGroup
    covariances: Array

    def of(self, weights: Array, strategy: int, against: int | None = None) -> float:
        """The standard error of a weighted sum of one strategy's payoffs, or of its difference from another's."""
        contrast = np.zeros(self.group.payoffs.shape[:2])
        contrast[strategy] += weights
        if against is not None:
            contrast[against] -= weights
        variance = contrast.ravel() @ self.covariances @ contrast.ravel()
        gross = np.abs(contrast.ravel()) @ np.abs(self.covariances) @ np.abs(contrast.ravel())
        return math.sqrt(variance) if variance > 1e-14 * gross else 0.0

    def of_payoffs(self, strategy: int, against: int | None = None) -> list[float]:
        return [self.of(unit, strategy, against) for unit in np.eye(self.group.payoffs.shape[1])]

    def of_net_benefit(self, wtp: float, strategy: int, against: int | None = None) -> float:
        comparison = self.group.program.comparison
        assert comparison is not None
        return self.of(net_benefit(comparison, np.eye(self.group.payoffs.shape[1]), wtp), strategy, against)


def standard_errors(
    groups: Sequence[StrategyGroup], covariances: Sequence[Array], weights: Array
) -> list[StandardErrors]:
    """From each subgroup's covariances. They are different people, so a pooled error has no terms between them."""
    pooled = sum(weight**2 * each for weight, each in zip(weights.tolist(), covariances, strict=True))
    return [StandardErrors(*pair) for pair in zip(groups, [*covariances, np.asarray(pooled)], strict=False)]


class Noise:
    """How much of the spread between a PSA's draws comes from the few people in each, not from the params."""

    def __init__(self, sample: Sample, groups: Sequence[StrategyGroup]) -> None:
        self._people, draws = sample.job.people or 0, sample.census.kept.count
        weights = np.sqrt((sample.weights**2).mean(axis=1))
        errors = standard_errors(groups, [each / draws for each in sample.census.noise], weights)
        self._shares = [(each.group, _share(each)) for each in errors if draws > 1]

    def json(self) -> dict[str, Any]:
        return {"people": self._people, "noise": [group.key | {"share": plain(s)} for group, s in self._shares]}

    def warnings(self) -> list[Diagnostic]:
        share = max((share for _, share in self._shares), default=0)
        if share <= _TOLERABLE:
            return []
        message = (
            f"About {percent(share)} of the variance between draws is the chance of {self._people:,} people, not the "
            "params. The means are sound, but the intervals, the acceptability and the EVPI overstate the uncertainty."
        )
        needed = self._people * share / max(1 - share, 0.01) * (1 / _TOLERABLE - 1)
        hint = f"Simulate {'at least' if share > 0.9 else 'about'} {float(f'{needed:.2g}'):,.0f} people in each draw."
        return [warning("simulation-noise", message, hint=hint)]


def _share(errors: StandardErrors) -> float:
    """The greatest among the best strategy's leads in net benefit, or without a decision among the payoffs."""
    group = errors.group
    if group.can_decide and len(group.arms) > 1:
        worth, wtp = group.net_benefit(), 0.0 if group.wtp is None else float(group.wtp[0])
        best = int(worth.mean(axis=1).argmax())
        noise = np.array([errors.of_net_benefit(wtp, other, best) ** 2 for other in range(len(worth))])
        whole = (worth - worth[best]).var(axis=1, ddof=1)
    else:
        noise = np.square([errors.of_payoffs(strategy) for strategy in range(len(group.arms))]).sum(axis=0)
        whole = group.payoffs.var(axis=2, ddof=1).sum(axis=0)
    return float(np.minimum(noise[whole > 0] / whole[whole > 0], 1).max(initial=0))
