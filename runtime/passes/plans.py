"""Plan a chain once for all batches: lay out its rows, and build the sparse maps for its moves and payoffs.

A plan leaves out the states that nobody reaches and, unless something reads their head counts, inert absorbing states.
For totals alone, it also leaves out each payoff that has parts, which is their sum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller
from typing import NamedTuple, get_args

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.timing_words import PayoffEvent, PayoffStage
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.chains import Chain, ChainRun, Reward, State
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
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


class PayoffMap(NamedTuple):
    """A map from the cohort to what it pays."""

    map: SparseMap
    rows: PayoffRows


@dataclass(frozen=True, eq=False)
class Plan:
    """All that running a chain needs, apart from the parameters' values."""

    layout: Layout
    request: OutputRequest | None
    entry_rows: list[int | None]  # for each of the run's entry points; None if its state has no rows
    moves: SparseMap  # gives the next stage's people
    inflows: SparseMap | None  # from a 1 in each state's first row, gives the people who join
    shares: SparseMap | None  # of a partitioned chain: from the whole cohort in the first row, gives each state's
    flows: PayoffMap | None  # the payoffs on the branches, with all checks of the states' trees
    # The states' own payoffs: under "" at most stages, or under "initial", "final" or "initial final".
    stays: dict[str, PayoffMap]
    events: dict[PayoffEvent, PayoffMap]  # their payoffs for each event that has any
    head_counts: SparseMap | None  # gives the head counts of the requested sets of states

    @cached_property
    def maps(self) -> list[SparseMap]:
        """All its maps."""
        payoffs = filter(None, (self.flows, *self.stays.values(), *self.events.values()))
        others = filter(None, (self.moves, self.inflows, self.shares, self.head_counts))
        return [*others, *(each.map for each in payoffs)]

    @cached_property
    def reads_population(self) -> bool:
        """Whether any formula reads the head counts."""
        return any(sparse_map.reads_population for sparse_map in self.maps)

    @cached_property
    def moves_read_population(self) -> bool:
        """Whether the next stage's people depend on the head counts, so that formulas must go stage by stage."""
        return any(sparse_map.reads_population for sparse_map in (self.moves, self.inflows) if sparse_map)

    @property
    def pays_final(self) -> bool:
        """Whether any state has a `final` payoff."""
        return "final" in self.stays

    @property
    def payoff_groups(self) -> int:
        """How many output rows a payoff has: one, or with `FULL_HISTORY` one for each state."""
        return len(self.layout.widths) if self.request == FULL_HISTORY else 1

    @property
    def counted(self) -> int:
        """How many head counts a history has."""
        return self.head_counts.outputs if self.head_counts else len(self.layout.widths)

    def stays_during(self, stages: range, cycles: int) -> list[tuple[range, str]]:
        """Split these stages of a run by the key of their `stays`."""
        ends = {0: "initial", cycles: "final"} if cycles else {0: "initial final"}
        special = {stage: when for stage, when in ends.items() if when in self.stays and stage in stages}
        usual = range(stages.start + (0 in special), stages.stop - (cycles in special))
        parts = [(range(stage, stage + 1), when) for stage, when in special.items()]
        return [*parts, (usual, "")] if usual else parts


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


@cached_in_owner(keep=2, spare=256)
def plan_chain(run: ChainRun, layout: Layout, request: OutputRequest | None) -> Plan:
    """The plan of a run that has these rows."""
    chain, states, by_state = run.chain, run.chain.states, request == FULL_HISTORY
    state_sets = request.counts if request else None
    if not by_state and not run.reads_population:
        inert = {i for i in layout.kept if _is_inert(states[i], i)}.difference(*state_sets or ())
        layout = replace(layout, widths=tuple(0 if i in inert else width for i, width in enumerate(layout.widths)))
    groups = len(states) if by_state else 1
    wanted = request.payoffs if request and not by_state else frozenset(range(len(chain.account_discounts)))
    if request is None:
        wanted -= set(chain.part_payoffs)

    def payoff_entry(state: int, amount: Term, key: tuple[int, bool], rows: PayoffRows) -> MapEntry:
        rows.setdefault(key, slice(len(rows) * groups, (len(rows) + 1) * groups))
        return MapEntry(state, amount, np.full(layout.widths[state], rows[key].start + state % groups))

    def flow_map() -> PayoffMap:
        rows: PayoffRows = {}
        entries, checks = [], []
        for index in layout.kept:
            payments = ((account, amount) for account, amount in states[index].branch_payments if account in wanted)
            entries += [payoff_entry(index, amount, (account, False), rows) for account, amount in payments]
            checks += find_path_checks(index, states[index].steps, needed_trackers(chain, run.reachable)[index])
        return PayoffMap(SparseMap(layout, len(rows) * groups, entries, checks), rows)

    def reward_map(select: Callable[[State], list[Reward]]) -> PayoffMap:
        rows: PayoffRows = {}
        entries, checks = [], []
        for index in layout.kept:
            for reward in select(states[index]):
                for account in reward.accounts:
                    if account in wanted and not reward.amount.equals(0):
                        entries.append(payoff_entry(index, reward.amount, (account, not reward.when), rows))
                checks.append(PathCheck(index, reward.constraint, reward.constraint.term, weighted=not reward.when))
        return PayoffMap(SparseMap(layout, len(rows) * groups, entries, checks), rows)

    whens = {reward.when for index in layout.kept for reward in states[index].rewards}
    ends = [occasions for occasions in _END_STAGES if whens & set(occasions)]
    return Plan(
        layout=layout,
        request=request,
        entry_rows=[layout.entry_row(run, entry) if layout.widths[entry.state] else None for entry in run.entry_points],
        moves=SparseMap(layout, layout.size, move_entries(chain, layout)),
        inflows=_inflow_map(run, layout) if chain.is_open else None,
        shares=_share_map(chain, layout) if chain.partitioned else None,
        flows=None if chain.partitioned else flow_map(),  # there, a branch that pays is an error
        stays={" ".join(occasions): reward_map(methodcaller("rewards_at", *occasions)) for occasions in [(), *ends]},
        events={when: reward_map(methodcaller("rewards_on", when)) for when in get_args(PayoffEvent) if when in whens},
        head_counts=None if state_sets is None else _head_count_map(layout, state_sets),
    )


def _inflow_map(run: ChainRun, layout: Layout) -> SparseMap:
    entries, checks = [], []
    for entry_point in run.chain.inflow_entry_points:
        constraint, width = run.chain.states[entry_point.state].inflow, layout.widths[entry_point.state]
        if constraint and width and not constraint.term.broken:
            targets = np.full(width, layout.entry_row(run, entry_point))
            entries.append(MapEntry(entry_point.state, constraint.term, targets))
            checks.append(PathCheck(entry_point.state, constraint, constraint.term))
    return SparseMap(layout, layout.size, entries, checks)


def _share_map(chain: Chain, layout: Layout) -> SparseMap:
    shares = {index: state.share for index, state in enumerate(chain.states) if state.share}
    entries = [MapEntry(0, share.term, np.array([index])) for index, share in shares.items() if not share.term.broken]
    constraints = [*shares.values(), chain.partition]
    constraints += [change for state in chain.states for change in (state.gain, state.loss)]
    checks = [PathCheck(0, constraint, constraint.term) for constraint in constraints if constraint]
    return SparseMap(layout, layout.size, entries, checks)


def _head_count_map(layout: Layout, state_sets: tuple[tuple[int, ...], ...]) -> SparseMap:
    one, entries = Terms().one, []
    for row, states in enumerate(state_sets):
        entries += [MapEntry(i, one, np.full(layout.widths[i], row)) for i in states if layout.widths[i]]
    return SparseMap(layout, len(state_sets), entries)


def _is_inert(state: State, index: int) -> bool:
    """Whether it is absorbing, and has nothing to pay or check, like most death states."""
    stays = all(target == index for target, _ in state.moves)
    return stays and not state.flows and not state.constraints
