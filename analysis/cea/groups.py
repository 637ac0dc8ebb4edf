"""The strategies that are compared with each other: those of each subgroup, and of the pooled population."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.analysis.cea.rows import StrategyResult, compare_strategies
from sojourn.analysis.selection import select_names, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.net_benefit import best, net_benefit

_CURRENCY = re.compile(r"[$£€¥₹₩]|\b(USD|EUR|GBP|CNY|RMB|JPY|CAD|AUD|NZD|CHF|SEK|NOK|DKK|INR|KRW|BRL|ZAR|THB)\b")


@dataclass(frozen=True)
class StrategyGroup:
    """`payoffs` is (strategies, payoffs, sets). `wtp` has a value for each set or one for all, or is None."""

    program: Program
    subgroup: str | None
    label: str
    pooled: bool
    arms: Sequence[Arm]
    payoffs: Array
    wtp: Array | None

    @property
    def key(self) -> dict[str, Any]:
        """What names it in JSON."""
        return {"subgroup": self.subgroup, **({"pooled": True} if self.pooled else {})}

    @property
    def cell(self) -> str | None:
        """What names it in a sheet."""
        return "(pooled)" if self.pooled else self.subgroup

    @property
    def can_decide(self) -> bool:
        comparison = self.program.comparison
        return comparison is not None and (comparison.cost is None or self.wtp is not None)

    def net_benefit(self, wtp: float | None = None) -> Array:
        """Each strategy's net benefit, or the payoff that alone decides, (strategies, sets)."""
        assert self.program.comparison is not None
        own = 0.0 if self.wtp is None else self.wtp
        return net_benefit(self.program.comparison, self.payoffs, own if wtp is None else wtp)

    @cached_property
    def best(self) -> Mask:
        """Which strategies are the best in each set, (strategies, sets). None is, in a set without results."""
        return best(self.net_benefit()) if self.can_decide else np.zeros(self.payoffs[:, 0].shape, dtype=bool)

    def winners(self, member: int) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.best[:, member]).tolist())

    def rows(self, member: int = 0) -> list[StrategyResult]:
        wtp = None if self.wtp is None else float(self.wtp[member % len(self.wtp)])
        return compare_strategies(self.program, self.subgroup, self.arms, self.payoffs[:, :, member], wtp)

    def index(self, strategy: str) -> int:
        names = [arm.strategy for arm in self.arms]
        return names.index(select_names("strategy", strategy, names)[0])


def build_groups(model: CheckedModel, arms: Sequence[Arm], totals: Totals) -> list[StrategyGroup]:
    """`arms` holds every strategy of some subgroups. They are pooled if all are there, and all have weights."""
    program = model.program
    names = list(dict.fromkeys(arm.subgroup for arm in arms))
    size = len(arms) // len(names)
    payoffs = totals.payoffs.reshape(len(names), size, *totals.payoffs.shape[1:])
    wtps = [wtp if arms[0].wtp else None for wtp in totals.wtps]
    groups = [
        StrategyGroup(
            program, name, subgroup_label(model, name), False, arms[i * size : (i + 1) * size], payoffs[i], wtps[i]
        )
        for i, name in enumerate(names)
    ]
    if len(names) == len(program.subgroups) and all(subgroup.weight for subgroup in program.subgroups):
        pooled = np.zeros(payoffs.shape[1:])
        for weight, own in zip(totals.weights, payoffs, strict=True):
            pooled += weight * own
        one_wtp = len({arm.wtp and arm.wtp.term for arm in arms}) == 1
        groups.append(StrategyGroup(program, None, "Pooled", True, arms[:size], pooled, wtps[0] if one_wtp else None))
    return groups


def base_case_groups(model: CheckedModel, arms: Sequence[Arm]) -> list[StrategyGroup]:
    program = model.program
    totals = Totals.of(program, arms, program.inputs.base, model.base.totals[[program.arms.index(a) for a in arms]])
    return build_groups(model, arms, totals)


def placeholder_groups(model: CheckedModel, arms: Sequence[Arm]) -> list[StrategyGroup]:
    """With totals of zero: enough to refuse a wrong call before the work."""
    program = model.program
    totals = np.zeros((len(arms), len(program.payoffs), 1))
    return build_groups(model, arms, Totals.of(program, arms, program.inputs.base, totals))


def require_decision(groups: Sequence[StrategyGroup], what: str) -> list[StrategyGroup]:
    """The groups in which a strategy can be the best."""
    deciding = [group for group in groups if group.can_decide]
    if not deciding:
        hint = "Add a line such as `compare cost per qaly wtp 50_000` or `maximize qaly`, or give a `--wtp`."
        raise ModelError(error("no-comparison", f"{what} needs to know which strategy is the best.", hint=hint))
    require_two_strategies(groups[0], what)
    return deciding


def require_two_strategies(group: StrategyGroup, what: str) -> None:
    if len(group.arms) < 2:
        raise ModelError(error("no-comparison", f"{what} needs two strategies or more.", hint="Add a `strategy`."))


def gain_label(program: Program) -> str:
    assert program.comparison is not None
    return (
        f"{program.payoffs[program.comparison.effect].label} {'gained' if program.comparison.sign > 0 else 'averted'}"
    )


def net_benefit_unit(program: Program) -> str:
    """The label of the payoff in whose unit a net benefit is."""
    comparison = program.comparison
    assert comparison is not None
    return program.payoffs[comparison.effect if comparison.cost is None else comparison.cost].label


def money_unit(program: Program) -> str:
    """`USD` from `Cost (USD)`. Brackets that name no currency, as in `Cost (NHS)`, are no unit."""
    label = net_benefit_unit(program)
    found = re.fullmatch(r"[^()]*\(([^()]*)\)", label)
    return found[1] if found and _CURRENCY.search(found[1]) else label


def icer_unit(program: Program) -> str:
    """`USD per QALY gained`."""
    return f"{money_unit(program)} per {re.sub('(?:(?<=LY)|(?<=year))s ', ' ', gain_label(program))}"
