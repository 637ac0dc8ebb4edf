"""The rows of a run: each strategy's totals, and its standing among the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.analysis.formatting import plain
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.frontier import frontier
from sojourn.runtime.net_benefit import best, difference, net_benefit


@dataclass(frozen=True)
class Increment:
    """One strategy less another. `effect` is what is gained, or averted."""

    against: str
    cost: float
    effect: float

    @property
    def icer(self) -> float | None:
        return self.cost / self.effect if self.effect else None

    @property
    def quadrant(self) -> str:
        """An ICER means something else in each."""
        if not self.cost and not self.effect:
            return "equal"
        if self.cost <= 0 <= self.effect:
            return "dominant"
        if self.effect <= 0 <= self.cost:
            return "dominated"
        return "costs_more_gains_more" if self.cost > 0 else "costs_less_gains_less"


@dataclass(frozen=True)
class StrategyResult:
    """`step` is the increment over the strategy before it on the frontier."""

    subgroup: str | None
    strategy: str
    label: str
    payoffs: dict[str, float]
    status: str | None = None
    increment: Increment | None = None
    wtp: float | None = None
    net_benefit: float | None = None
    best: bool | None = None

    @property
    def icer(self) -> float | None:
        return self.increment.icer if self.increment else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "subgroup": self.subgroup,
            "strategy": self.strategy,
            "label": self.label,
            "payoffs": {name: plain(total) for name, total in self.payoffs.items()},
            "status": self.status,
            "icer": plain(self.icer),
            "icer_against": self.increment.against if self.increment else None,
            "wtp": plain(self.wtp),
            "net_benefit": plain(self.net_benefit),
            "best": self.best,
        }


def increment_between(program: Program, payoffs: dict[Any, float], other: dict[Any, float], over: str) -> Increment:
    comparison = program.comparison
    assert comparison is not None
    gaps = [difference(payoffs[name], other[name]) for name in payoffs]
    return Increment(
        over, 0.0 if comparison.cost is None else gaps[comparison.cost], comparison.sign * gaps[comparison.effect]
    )


def compare_strategies(
    program: Program, subgroup: str | None, arms: Sequence[Arm], totals: Array, wtp: float | None
) -> list[StrategyResult]:
    """The rows of one subgroup, from its totals, (strategies, payoffs)."""
    names, comparison = [payoff.name for payoff in program.payoffs], program.comparison
    payoffs = [dict(zip(names, row, strict=True)) for row in totals.tolist()]
    extras: list[dict[str, Any]] = [{} for _ in arms]
    if comparison and comparison.cost is not None:
        effects = comparison.sign * totals[:, comparison.effect]
        for index, standing in enumerate(frontier(totals[:, comparison.cost].tolist(), effects.tolist())):
            extras[index] |= {"status": standing.status, "wtp": wtp}
            if (before := standing.previous) is not None:
                extras[index]["increment"] = increment_between(
                    program, payoffs[index], payoffs[before], arms[before].strategy
                )
    if comparison and (comparison.cost is None or wtp is not None):
        worth = net_benefit(comparison, totals[:, :, None], wtp or 0.0)
        for extra, value, wins in zip(extras, worth[:, 0].tolist(), best(worth)[:, 0].tolist(), strict=True):
            extra |= {"best": wins, "net_benefit": None if comparison.cost is None else value}
    return [
        StrategyResult(subgroup, a.strategy, a.label, p, **extra)
        for a, p, extra in zip(arms, payoffs, extras, strict=True)
    ]
