"""Each strategy's totals, and its place among the others: dominance, the ICER and the net benefit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm, Factors, Program
from sojourn.runtime.methods.frontier import find_frontier
from sojourn.runtime.net_benefit import difference, find_best, net_benefit


@dataclass(frozen=True)
class Increment:
    """The incremental cost and effect of one strategy `against` another."""

    against: str
    cost: float
    effect: float  # what is gained, or averted where less is better

    @property
    def icer(self) -> float | None:
        """The incremental cost-effectiveness ratio, or None if the effects are equal."""
        return self.cost / self.effect if self.effect else None

    @property
    def quadrant(self) -> str:
        """Where it lies on the cost-effectiveness plane. An ICER means something else in each quadrant."""
        if not self.cost and not self.effect:
            return "equal"
        if self.cost <= 0 <= self.effect:
            return "dominant"
        if self.effect <= 0 <= self.cost:
            return "dominated"
        return "costs_more_gains_more" if self.cost > 0 else "costs_less_gains_less"

    def net_benefit(self, wtp: float) -> float:
        """The incremental net monetary benefit at this willingness to pay."""
        return wtp * self.effect - self.cost


class Membership(NamedTuple):
    """The families that a row's strategy and subgroup belong to, and the factors of both."""

    family: str | None
    subgroup_family: str | None
    factors: Factors


def find_membership(program: Program, arm: Arm, subgroup: str | None) -> Membership:
    """That of the arm's strategy in this subgroup, or pooled. As with lets, a strategy's factor hides a subgroup's."""
    if subgroup is None:
        return Membership(arm.family, None, arm.factors)
    group = program.subgroups_by_name[subgroup]
    return Membership(arm.family, group.family, {**group.factors, **arm.factors})


@dataclass(frozen=True)
class StrategyResult:
    """One strategy in one subgroup: a row of the results. What the model gives no way to tell is None."""

    subgroup: str | None
    strategy: str
    label: str
    membership: Membership
    payoffs: dict[str, float]
    outcomes: dict[str, float | None]
    status: str | None = None  # on the frontier, dominated, or extendedly dominated
    increment: Increment | None = None  # against the next cheaper strategy on the frontier
    wtp: float | None = None
    net_benefit: float | None = None
    best: bool | None = None

    @property
    def icer(self) -> float | None:
        """The ICER on the frontier."""
        return self.increment.icer if self.increment else None


def increment_between(program: Program, payoffs: dict[Any, float], other: dict[Any, float], against: str) -> Increment:
    """The increment of these totals over the `other` strategy's. Both list the payoffs in the Program's order."""
    comparison = program.comparison
    assert comparison is not None
    gaps = [difference(payoffs[name], other[name]) for name in payoffs]
    cost = 0.0 if comparison.cost is None else gaps[comparison.cost]
    return Increment(against, cost, comparison.sign * gaps[comparison.effect])


def name_outcomes(program: Program, values: Sequence[float]) -> dict[str, float | None]:
    """A value for each outcome, by its name, with None in place of NaN."""
    return {each.name: None if math.isnan(x) else x for each, x in zip(program.outcomes, values, strict=True)}


def compare_strategies(
    program: Program, subgroup: str | None, arms: Sequence[Arm], totals: Array, outcomes: Array, wtp: float | None
) -> list[StrategyResult]:
    """The rows of one subgroup, from its totals, (strategies, payoffs), and its outcomes, (strategies, outcomes)."""
    names, comparison = [payoff.name for payoff in program.payoffs], program.comparison
    payoffs = [dict(zip(names, row, strict=True)) for row in totals.tolist()]
    extras: list[dict[str, Any]] = [{"outcomes": name_outcomes(program, row)} for row in outcomes.tolist()]
    if comparison and comparison.cost is not None:
        effects = comparison.sign * totals[:, comparison.effect]
        for index, standing in enumerate(find_frontier(totals[:, comparison.cost].tolist(), effects.tolist())):
            extras[index] |= {"status": standing.status, "wtp": wtp}
            if (cheaper := standing.previous) is not None:
                against = arms[cheaper].strategy
                extras[index]["increment"] = increment_between(program, payoffs[index], payoffs[cheaper], against)
    if comparison and (comparison.cost is None or wtp is not None):
        benefits = net_benefit(comparison, totals[:, :, None], wtp or 0.0)
        best = find_best(benefits)
        for extra, benefit, wins in zip(extras, benefits[:, 0].tolist(), best[:, 0].tolist(), strict=True):
            extra |= {"best": wins, "net_benefit": None if comparison.cost is None else benefit}
    return [
        StrategyResult(subgroup, arm.strategy, arm.label, find_membership(program, arm, subgroup), arm_payoffs, **extra)
        for arm, arm_payoffs, extra in zip(arms, payoffs, extras, strict=True)
    ]
