"""Plan a chain once for all batches: lay out its rows, and build the sparse maps for its moves and payoffs.

A plan leaves out the states that nobody reaches and, unless something reads their head counts, inert absorbing states.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import get_args

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.timing_words import PayoffEvent, PayoffStage
from sojourn.runtime.arrays import Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.chains import Chain, ChainRun, Reward, State
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.passes.expansion import MAX_STATES, expand, needed_trackers
from sojourn.runtime.passes.layout import Layout, MapEntry, PathCheck, SparseMap, find_path_checks

PayoffRows = dict[tuple[int, bool], slice]  # a map's output rows, by account and by whether the timing weights it

_END_STAGES: tuple[tuple[PayoffStage, ...], ...] = (("initial",), ("final",), ("initial", "final"))


@dataclass(frozen=True)
class OutputRequest:
    """What to record of a chain besides its totals: by default, each state's head count and payoffs.

    Given `counts`, it records only those head counts, and computes only `payoffs`, which it does not discount.
    """

    counts: tuple[tuple[int, ...], ...] | None = None  # sets of states, each of which is counted as one
    payoffs: frozenset[int] = frozenset()


FULL_HISTORY = OutputRequest()


@dataclass(frozen=True)
class Plan:
    """All that running a chain needs, apart from the parameters' values."""

    layout: Layout
    moves: tuple[SparseMap, PayoffRows]  # gives the next stage's people, followed by the transitions' payoffs
    # The states' own payoffs: under "" at most stages, or under "initial", "final" or "initial final".
    stays: dict[str, tuple[SparseMap, PayoffRows]]
    events: dict[PayoffEvent, tuple[SparseMap, PayoffRows]]  # their payoffs for each event that has any
    head_counts: SparseMap | None  # gives the head counts of the requested sets of states


def tunnel_limit(state: State, evaluator: Evaluator, most: int) -> int:
    """The batch's last tunnel position, up to `most`. A limit that differs between sets is also in the formulas."""
    if not state.tunnels:
        return most
    return int(np.clip(np.rint(np.nan_to_num(evaluator(state.tunnels.term), nan=1).max()), 1, most))


def lay_out(run: ChainRun, cycles: int, evaluator: Evaluator) -> Layout:
    """Give each reachable state its rows, with tunnels long enough for every parameter set of the batch."""
    widths = [0] * len(run.chain.states)
    for index in run.reachable:
        state = run.chain.states[index]
        widths[index] = tunnel_limit(state, evaluator, cycles + 1) if state.reads_tunnel else 1
    if sum(widths) > MAX_STATES:
        message = f"The tunnels come to {sum(widths):,} states, more than the limit of {MAX_STATES:,}."
        hint = "Give the states that read `_tunnel` a limit, as in `tunnels 10`."
        raise ModelError(error("limit", message, run.chain.horizon.span, hint))
    expansion = expand(run, tuple(widths), cycles)
    return Layout(tuple(map(len, expansion.attributes) if expansion else widths), expansion)


def move_entries(chain: Chain, layout: Layout) -> list[MapEntry]:
    """The transitions as a map's entries. People who stay move one position down their tunnel; others enter at 1."""
    entries = []
    for index in layout.kept:
        width, state = layout.widths[index], chain.states[index]
        if layout.expansion:
            for (entry_point, share), rows in zip(state.transitions, layout.expansion.targets[index], strict=True):
                if layout.widths[entry_point.state]:
                    entries.append(MapEntry(index, share, layout.starts[entry_point.state] + rows))
            continue
        for target, share in state.moves:
            if layout.widths[target]:
                positions = np.zeros(width, dtype=np.intp)
                if target == index:
                    positions = np.minimum(np.arange(1, width + 1), width - 1)
                entries.append(MapEntry(index, share, layout.starts[target] + positions))
    return entries


def plan_chain(run: ChainRun, layout: Layout, request: OutputRequest | None) -> Plan:
    """The cached plan of a run's chain. A payoff has one output row, or with `FULL_HISTORY` one for each state."""
    return _build_plan(run.chain, run.reachable, run.reads_population, layout, request)


@cached_in_owner(keep=2, spare=256)
def _build_plan(
    chain: Chain, live: tuple[int, ...], reads_population: bool, layout: Layout, request: OutputRequest | None
) -> Plan:
    states, by_state = chain.states, request == FULL_HISTORY
    state_sets = request.counts if request else None
    if not by_state and not reads_population:
        inert = {i for i in layout.kept if _is_inert(states[i], i)}.difference(*state_sets or ())
        layout = replace(layout, widths=tuple(0 if i in inert else width for i, width in enumerate(layout.widths)))
    groups = len(states) if by_state else 1
    wanted = request.payoffs if request and not by_state else range(len(chain.account_discounts))

    def payoff_targets(state: int, key: tuple[int, bool], rows: PayoffRows, offset: int) -> Indices:
        rows.setdefault(key, slice(offset + len(rows) * groups, offset + (len(rows) + 1) * groups))
        return np.full(layout.widths[state], rows[key].start + state % groups)

    flows: PayoffRows = {}
    entries, checks = move_entries(chain, layout), []
    for index in layout.kept:
        for payoff, amount in states[index].branch_payments:
            if payoff in wanted:
                entries.append(MapEntry(index, amount, payoff_targets(index, (payoff, False), flows, layout.size)))
        checks += find_path_checks(index, states[index].steps, needed_trackers(chain, live)[index])
    moves = SparseMap(layout, layout.size + len(flows) * groups, entries, checks)

    def reward_map(select: Callable[[State], list[Reward]]) -> tuple[SparseMap, PayoffRows]:
        rows: PayoffRows = {}
        entries, checks = [], []
        for index in layout.kept:
            for reward in select(states[index]):
                for account in reward.accounts:
                    if account in wanted and not reward.amount.equals(0):
                        targets = payoff_targets(index, (account, not reward.when), rows, 0)
                        entries.append(MapEntry(index, reward.amount, targets))
                checks.append(PathCheck(index, reward.constraint, reward.constraint.term, weighted=not reward.when))
        return SparseMap(layout, len(rows) * groups, entries, checks), rows

    whens = {reward.when for index in layout.kept for reward in states[index].rewards}
    ends = [occasions for occasions in _END_STAGES if whens & set(occasions)]
    stays = {" ".join(occasions): reward_map(methodcaller("rewards_at", *occasions)) for occasions in [(), *ends]}
    events = {event: reward_map(methodcaller("rewards_on", event)) for event in get_args(PayoffEvent) if event in whens}
    head_counts = None if state_sets is None else _head_count_map(layout, state_sets)
    return Plan(layout, (moves, flows), stays, events, head_counts)


def _head_count_map(layout: Layout, state_sets: tuple[tuple[int, ...], ...]) -> SparseMap:
    one, entries = Terms().one, []
    for row, states in enumerate(state_sets):
        entries += [MapEntry(i, one, np.full(layout.widths[i], row)) for i in states if layout.widths[i]]
    return SparseMap(layout, len(state_sets), entries)


def _is_inert(state: State, index: int) -> bool:
    """Whether it is absorbing, and has nothing to pay or check, like most death states."""
    stays = all(target == index for target, _ in state.moves)
    return stays and not state.flows and not state.constraints
