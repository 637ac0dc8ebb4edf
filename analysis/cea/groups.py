"""The strategies that are compared with each other: those of each subgroup, and of the pooled population."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.cea.rows import StrategyResult, compare_strategies
from sojourn.analysis.selection import select_one, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.outcomes import evaluate_outcomes
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.net_benefit import find_best, net_benefit


@dataclass(frozen=True)
class StrategyGroup:
    """The totals of every strategy in one subgroup, or pooled over all, for a batch of parameter sets."""

    program: Program
    subgroup: str | None
    label: str
    pooled: bool
    arms: Sequence[Arm]
    payoffs: Array  # (strategies, payoffs, sets)
    parts: Array  # of the payoffs, (strategies, parts, sets). Empty if they were not kept
    wtp: Array | None  # a value for each set, or one for all
    inputs: Array  # the values of the Program's `outcome_inputs`, (inputs, sets)

    @property
    def name(self) -> str | None:
        """The subgroup's name, or `(pooled)`. None in a model without subgroups."""
        return "(pooled)" if self.pooled else self.subgroup

    def account(self, index: int) -> Array:
        """The totals of a payoff or a part, by its index in `Program.accounts`: (strategies, sets)."""
        payoffs = len(self.program.payoffs)
        return self.payoffs[:, index] if index < payoffs else self.parts[:, index - payoffs]

    def totals_of(self, strategy: int) -> list[float]:
        """One strategy's total of each account, in the first parameter set."""
        return [*self.payoffs[strategy, :, 0].tolist(), *self.parts[strategy, :, 0].tolist()]

    @cached_property
    def outcomes(self) -> Array:
        """Each outcome's value, or NaN where it has none: (strategies, outcomes, sets)."""
        program, strategies = self.program, [arm.strategy for arm in self.arms]
        kept = (*self.payoffs.swapaxes(0, 1), *self.parts.swapaxes(0, 1))
        totals = {account.name: values for account, values in zip(program.accounts, kept, strict=False)}
        evaluator = Evaluator(dict(zip(program.outcome_inputs, self.inputs, strict=True)), self.payoffs.shape[-1])
        return evaluate_outcomes(program.outcomes, self.subgroup, strategies, totals, evaluator)

    @cached_property
    def has_results(self) -> Mask:
        """The parameter sets in which the model is valid."""
        return np.asarray(~np.isnan(self.payoffs).any(axis=(0, 1)))

    @property
    def can_decide(self) -> bool:
        """Whether the model says enough to tell the best strategy."""
        comparison = self.program.comparison
        return comparison is not None and (comparison.cost is None or self.wtp is not None)

    @property
    def first_wtp(self) -> float | None:
        """The willingness to pay in the first parameter set. In a PSA, that is the base case's."""
        return self.wtp_in(0)

    def wtp_in(self, set_index: int) -> float | None:
        """The willingness to pay in one parameter set."""
        return None if self.wtp is None else float(self.wtp[set_index % len(self.wtp)])

    def net_benefit(self, wtp: float | None = None) -> Array:
        """Each strategy's net benefit, or the payoff that alone decides, (strategies, sets)."""
        assert self.program.comparison is not None
        model_wtp = 0.0 if self.wtp is None else self.wtp
        return net_benefit(self.program.comparison, self.payoffs, model_wtp if wtp is None else wtp)

    @cached_property
    def best(self) -> Mask:
        """Which strategies are the best in each set, (strategies, sets). None is, in a set without results."""
        return find_best(self.net_benefit()) if self.can_decide else np.zeros(self.payoffs[:, 0].shape, dtype=bool)

    def winners(self, set_index: int) -> frozenset[int]:
        """The best strategy in one parameter set, or those that tie."""
        return frozenset(np.flatnonzero(self.best[:, set_index]).tolist())

    def rows(self, set_index: int = 0) -> list[StrategyResult]:
        """The incremental analysis of one parameter set."""
        totals, outcomes = self.payoffs[:, :, set_index], self.outcomes[:, :, set_index]
        return compare_strategies(self.program, self.subgroup, self.arms, totals, outcomes, self.wtp_in(set_index))

    def index(self, strategy: str) -> int:
        """The position of a strategy that the user names. An unknown name is an error."""
        if isinstance(strategy, str) and strategy in self._positions:
            return self._positions[strategy]
        families = {arm.strategy: arm.family for arm in self.arms}
        only_one = "Only one strategy can be followed, or be the comparator"
        return self._positions[select_one("strategy", strategy, families, only_one)]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {arm.strategy: index for index, arm in enumerate(self.arms)}


def build_groups(model: CheckedModel, arms: Sequence[Arm], totals: Totals) -> list[StrategyGroup]:
    """`arms` holds every strategy of some subgroups. They are pooled if all are there, and all have weights."""
    program = model.program
    names = list(dict.fromkeys(arm.subgroup for arm in arms))
    size = len(arms) // len(names)
    accounts = totals.accounts.reshape(len(names), size, *totals.accounts.shape[1:])
    wtps = [wtp if arms[0].wtp else None for wtp in totals.wtps]
    groups = []
    for index, name in enumerate(names):
        label, strategies = subgroup_label(model, name), arms[index * size : (index + 1) * size]
        payoffs, parts = np.split(accounts[index], [len(program.payoffs)], axis=1)
        wtp = wtps[index]
        groups.append(StrategyGroup(program, name, label, False, strategies, payoffs, parts, wtp, totals.inputs))
    if len(names) == len(program.subgroups) and all(subgroup.weight for subgroup in program.subgroups):
        pooled = np.zeros(accounts.shape[1:])
        for weight, subgroup_accounts in zip(totals.weights, accounts, strict=True):
            pooled += weight * subgroup_accounts
        payoffs, parts = np.split(pooled, [len(program.payoffs)], axis=1)
        wtp = wtps[0] if len({arm.wtp and arm.wtp.term for arm in arms}) == 1 else None
        groups.append(StrategyGroup(program, None, "Pooled", True, arms[:size], payoffs, parts, wtp, totals.inputs))
    return groups


def base_case_groups(model: CheckedModel, arms: Sequence[Arm]) -> list[StrategyGroup]:
    """The groups of the base case, which was run when the model was checked."""
    accounts = model.base_case.accounts[[model.program.arm_index[arm] for arm in arms]]
    return build_groups(model, arms, Totals.of(model.program, arms, model.program.inputs.base, accounts))


def placeholder_groups(model: CheckedModel, arms: Sequence[Arm]) -> list[StrategyGroup]:
    """Groups with totals of zero: enough to refuse a wrong call before the work."""
    accounts = np.zeros((len(arms), len(model.program.accounts), 1))
    return build_groups(model, arms, Totals.of(model.program, arms, model.program.inputs.base, accounts))


def require_decision(groups: Sequence[StrategyGroup], what: str) -> list[StrategyGroup]:
    """The groups in which a strategy can be the best. Without any, `what` is refused."""
    deciding = [group for group in groups if group.can_decide]
    if not deciding:
        hint = "Add a line such as `compare cost per qaly wtp 50_000` or `maximize qaly`, or give a `--wtp`."
        raise ModelError(error("no-comparison", f"{what} needs to know which strategy is the best.", hint=hint))
    require_two_strategies(groups[0], what)
    return deciding


def require_two_strategies(group: StrategyGroup, what: str) -> None:
    """Refuse `what` if there is nothing to compare."""
    if len(group.arms) < 2:
        raise ModelError(error("no-comparison", f"{what} needs two strategies or more.", hint="Add a `strategy`."))


def check_comparator(group: StrategyGroup, against: str | None) -> str | None:
    """The comparator's name, if there is one. One that the model lacks is an error."""
    return None if against is None else group.arms[group.index(against)].strategy
