"""The base case: totals, the frontier and the winner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis, analyse_increments
from sojourn.analysis.cea.undiscounted import undiscounted_groups
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.engines.api import ArmTree, run_batch
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.passes.plans import FULL_HISTORY


@dataclass(frozen=True)
class BaseCaseOptions:
    """What `sojourn run` is asked for."""

    strategy: Names = None
    subgroup: Names = None
    against: str | None = None
    by_state: bool = False
    undiscounted: bool = False
    x: str | None = None
    y: str | None = None


@dataclass(frozen=True)
class StateTotals:
    """What was paid in a state and on the branches out of it. No state means the tree before the chains."""

    arm: Arm
    chain: str | None
    state: str | None
    accounts: list[float]  # the payoffs, and then their parts


@dataclass(frozen=True)
class BaseCase:
    """The cost-effectiveness analysis at the base values."""

    model: CheckedModel
    incremental: IncrementalAnalysis
    options_taken: Sequence[tuple[Arm, int]]  # each as a step of its arm's tree
    by_state: Sequence[StateTotals]  # empty unless it was asked for
    undiscounted: Mapping[str | None, StrategyGroup]  # by the groups' names; likewise

    def undiscounted_totals(self, entry: Entry) -> list[float]:
        """A strategy's total of each payoff, without discounting."""
        totals: list[float] = self.undiscounted[entry.group.name].payoffs[entry.index, :, 0].tolist()
        return totals


def run_base_case(model: CheckedModel, options: BaseCaseOptions) -> BaseCase:
    """Compare the strategies. Their totals are known already, from checking the model."""
    shown = select_arms(model, options.strategy, options.subgroup)
    arms = select_arms(model, None, options.subgroup)
    groups = base_case_groups(model, arms)
    incremental = analyse_increments(groups, {arm.strategy for arm in shown}, options.against)
    incremental = incremental.with_axes(options.x, options.y)
    by_state = _totals_by_state(model.program, shown) if options.by_state else []
    undiscounted = {group.name: group for group in undiscounted_groups(model, arms)} if options.undiscounted else {}
    return BaseCase(model, incremental, find_options_taken(model, shown), by_state, undiscounted)


def find_options_taken(model: CheckedModel, arms: Sequence[Arm]) -> list[tuple[Arm, int]]:
    """The option taken at each decision that someone reaches, as a step of its arm's tree."""
    program, base, taken = model.program, model.base_case, []
    for arm in arms:
        if choices := base.choices[program.arm_index[arm]]:
            tree = ArmTree(program, arm, program.inputs.base, choices)
            taken += [(arm, option) for option in tree.options_taken()]
    return taken


def _totals_by_state(program: Program, arms: Sequence[Arm]) -> list[StateTotals]:
    rows = []
    arm_histories = run_batch(program, program.inputs.base, arms=arms, request=FULL_HISTORY).arm_histories
    for arm, arm_history in zip(arms, arm_histories, strict=True):
        paid: dict[tuple[str | None, str | None], Any] = {(None, None): arm_history.in_tree[:, 0]}
        for history in arm_history.histories:
            assert history.by_state is not None
            for index, state in enumerate(history.run.chain.states):
                key = (history.run.chain.name, state.name)
                paid[key] = paid.get(key, 0) + history.by_state[:, index, 0]
        rows += [StateTotals(arm, chain, name, totals.tolist()) for (chain, name), totals in paid.items()]
    return rows
