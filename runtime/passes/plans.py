"""What running a chain takes, worked out once and kept for every batch."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Chain, Run, State
from sojourn.runtime.ir.terms import Terms
from sojourn.runtime.passes.expansion import MAX_STATES, expand, remembered
from sojourn.runtime.passes.layout import Layout, MapEntry, PathCheck, SparseMap, guards_of
from sojourn.runtime.passes.outputs import FULL_HISTORY, OutputRequest

PayoffRows = dict[tuple[int, bool], slice]  # the output rows of each payoff, apart for what the timing weights


@dataclass(frozen=True)
class Plan:
    """`moves` gives the next stage's people, then what they pay on the way. `stays` gives the states' own payoffs:
    under "" at most stages, and under `initial`, `final` or both at a first or last stage that has its own.
    `census` gives the head counts that a watch asks for."""

    layout: Layout
    moves: tuple[SparseMap, PayoffRows]
    stays: dict[str, tuple[SparseMap, PayoffRows]]
    head_counts: SparseMap | None


def lay_out(run: Run, cycles: int, evaluator: Evaluator) -> Layout:
    widths = [0] * len(run.chain.states)
    for index in run.live:
        state = run.chain.states[index]
        widths[index] = cycles + 1 if state.reads_tunnel else 1
        if state.tunnels:
            limit = np.nan_to_num(evaluator(state.tunnels.term), nan=1).max()
            widths[index] = int(np.clip(np.rint(limit), 1, widths[index]))
    if sum(widths) > MAX_STATES:
        message = f"The tunnels come to {sum(widths):,} states, more than the limit of {MAX_STATES:,}."
        hint = "Give the states that read `_tunnel` a limit, as in `tunnels 10`."
        raise ModelError(error("limit", message, run.chain.horizon.span, hint))
    expansion = expand(run, tuple(widths), cycles)
    return Layout(tuple(map(len, expansion.kinds) if expansion else widths), expansion)


def move_entries(chain: Chain, layout: Layout) -> list[MapEntry]:
    """People who stay move one position down their tunnel. All others enter a state at its first."""
    entries = []
    for index in layout.kept:
        width, state = layout.widths[index], chain.states[index]
        if layout.expansion:
            for (entry_point, share), rows in zip(state.transitions, layout.expansion.targets[index], strict=True):
                entries += [MapEntry(index, share, layout.starts[entry_point.state] + rows)] * bool(
                    layout.widths[entry_point.state]
                )
            continue
        for target, share in state.moves:
            if layout.widths[target]:
                positions = np.minimum(np.arange(1, width + 1), width - 1) * (target == index)
                entries.append(MapEntry(index, share, layout.starts[target] + positions))
    return entries


def plan_chain(run: Run, layout: Layout, watch: OutputRequest | None) -> Plan:
    """A payoff has one output row, or one for each state if everything is watched."""
    return _build_plan(run.chain, run.live, run.reads_people, layout, watch)


@cached_in_owner(keep=2, spare=256)
def _build_plan(
    chain: Chain, live: tuple[int, ...], reads_people: bool, layout: Layout, watch: OutputRequest | None
) -> Plan:
    states, by_state = chain.states, watch == FULL_HISTORY
    sets = watch.counts if watch else None
    if not by_state and not reads_people:
        idle = {i for i in layout.kept if _is_inert(states[i], i)}.difference(*sets or ())
        layout = replace(layout, widths=tuple(0 if i in idle else width for i, width in enumerate(layout.widths)))
    groups = len(states) if by_state else 1
    wanted = watch.payoffs if watch and not by_state else range(len(chain.discounts))

    def paying(state: int, key: tuple[int, bool], rows: PayoffRows, offset: int) -> Indices:
        rows.setdefault(key, slice(offset + len(rows) * groups, offset + (len(rows) + 1) * groups))
        return np.full(layout.widths[state], rows[key].start + state % groups)

    flows: PayoffRows = {}
    entries, checks = move_entries(chain, layout), []
    for index in layout.kept:
        for payoff, amount in (flow for flow in states[index].flows if flow[0] in wanted):
            entries.append(MapEntry(index, amount, paying(index, (payoff, False), flows, layout.size)))
        checks += guards_of(index, states[index].steps, remembered(chain, live)[index])
    moves = SparseMap(layout, layout.size + len(flows) * groups, entries, checks)

    def staying(*moments: str) -> tuple[SparseMap, PayoffRows]:
        rows: PayoffRows = {}
        entries, checks = [], []
        for index in layout.kept:
            for reward in states[index].rewards_at(*moments):
                if reward.payoff in wanted and not reward.amount.equals(0):
                    entries.append(
                        MapEntry(index, reward.amount, paying(index, (reward.payoff, not reward.when), rows, 0))
                    )
                checks.append(PathCheck(index, reward.constraint, reward.constraint.term, weighted=not reward.when))
        return SparseMap(layout, len(rows) * groups, entries, checks), rows

    whens = {reward.when for index in layout.kept for reward in states[index].rewards}
    ends = [moments for moments in (("initial",), ("final",), ("initial", "final")) if whens & set(moments)]
    return Plan(
        layout,
        (moves, flows),
        {" ".join(moments): staying(*moments) for moments in [(), *ends]},
        None if sets is None else _head_count_map(layout, sets),
    )


def _head_count_map(layout: Layout, sets: tuple[tuple[int, ...], ...]) -> SparseMap:
    one, kept = Terms().one, set(layout.kept)
    entries = [
        MapEntry(i, one, np.full(layout.widths[i], row)) for row, own in enumerate(sets) for i in own if i in kept
    ]
    return SparseMap(layout, len(sets), entries)


def _is_inert(state: State, index: int) -> bool:
    """Whether nothing more comes of the people in it, as with most dead."""
    stays = all(target == index for target, _ in state.moves)
    return stays and not state.flows and not state.constraints
