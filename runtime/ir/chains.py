"""The Markov chains of the Program: their states, what those pay, and their runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sojourn.grammar.diagnostics import Span
from sojourn.grammar.timing_words import MoveMoment, PayoffEvent, PayoffStage, PayoffWhen, TimingMethod
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import PERSON, POPULATION, PaidEarlierTerm, Term, bottom_up
from sojourn.runtime.ir.trees import Amounts, Step, TrackerValues, tree_constraints

MAX_CYCLES = 100_000
# A horizon that reads `count` is found by following the cohort, which with a tunnel takes cycles² of work.
# So past this many cycles, the search goes on only in a chain of at most this many states.
MAX_SEARCHED = 10_000


class EntryPoint(NamedTuple):
    """Where a jump puts people: a state, and the values that their trackers have on arrival."""

    state: int
    tracker_values: TrackerValues


@dataclass(frozen=True, eq=False)
class Reward:
    """A payoff line in a state or in one of its groups, rather than on a branch. A payoff's rewards add up.

    `entry` and `exit` payoffs are rewards only in a partitioned chain. Elsewhere they are paid by the jumps' steps.
    """

    payoff: int
    when: PayoffWhen  # empty for the usual amount of each stage
    amount: Term  # the constraint's term, with 0 in place of a fault
    constraint: Constraint
    part: int | None = None  # its part's account, if the payoff has parts

    @property
    def accounts(self) -> tuple[int, ...]:
        """The accounts that it is paid to: its payoff's, and last the most specific one."""
        return (self.payoff,) if self.part is None else (self.payoff, self.part)

    @property
    def recurs(self) -> bool:
        """Whether those who stay in the state pay it in every cycle."""
        return self.when in ("", "upfront")


@dataclass(frozen=True, eq=False)
class State:
    """A state of a chain. `moves`, `transitions` and `flows` are its tree, summed over all paths."""

    name: str
    steps: tuple[Step, ...]  # its tree
    moves: Amounts  # the probability of each next state. Empty in a partitioned chain
    transitions: tuple[tuple[EntryPoint, Term], ...]  # the moves, split by the trackers' new values
    flows: Amounts  # the expected payoffs on its branches
    rewards: tuple[Reward, ...]
    reads_tunnel: bool
    tunnels: Constraint | None  # if it reads `_tunnel`: the limit, or the horizon if that comes first
    inflow: Constraint | None = None  # the people who join it in a cycle
    share: Constraint | None = None  # its part of the cohort, in a partitioned chain
    gain: Constraint | None = None  # if it is absorbing, the change in its share since the stage before
    loss: Constraint | None = None  # if it has an `exit` payoff, the fall of its share since the stage before
    part_flows: Amounts = ()  # `flows` once more, by the accounts of their parts

    @property
    def branch_payments(self) -> Amounts:
        """The expected amounts on its branches, by account."""
        return self.flows + self.part_flows

    def rewards_at(self, *occasions: PayoffStage) -> list[Reward]:
        """The rewards at a stage. Those for the `occasions`, `initial` or `final`, replace their own part's usual."""
        paid: list[Reward] = []
        for when in ("", *occasions):
            later = [reward for reward in self.rewards if reward.when == when]
            replaced = {reward.accounts for reward in later}
            paid = [reward for reward in paid if reward.accounts not in replaced] + later
        return paid

    def rewards_on(self, event: PayoffEvent) -> list[Reward]:
        """The rewards that are paid for this event in each cycle. The timing never weights them."""
        return [reward for reward in self.rewards if reward.when == event]

    @property
    def own_constraints(self) -> list[Constraint]:
        """The constraints of its rewards and settings, without those of its tree."""
        settings = (self.tunnels, self.inflow, self.share, self.gain, self.loss)
        return [reward.constraint for reward in self.rewards] + [setting for setting in settings if setting]

    @property
    def constraints(self) -> list[Constraint]:
        """All its constraints, its tree's included."""
        return self.own_constraints + tree_constraints(self.steps)


@dataclass(frozen=True, eq=False)
class Measure:
    """A `measure` line: a series over the cycles, which is `amount`, or `amount` divided by `over`."""

    name: str
    amount: Constraint
    over: Constraint | None


@dataclass(frozen=True, eq=False)
class TargetMeasure:
    """How a `target` line reads its measure from one chain."""

    measure: Measure
    where: Constraint | None  # the condition that picks the cycles
    row: Constraint | None  # for `by`: the row of the target's table in which each cycle falls

    @property
    def constraints(self) -> tuple[Constraint | None, ...]:
        """Those of the measure, the condition and the row, with None for each that is absent."""
        return self.measure.amount, self.measure.over, self.where, self.row


@dataclass(frozen=True)
class Tracker:
    """A `track` line: a variable that each person carries."""

    name: str
    label: str
    span: Span
    limits: tuple[int, int] | None  # None if it is unbounded


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain, lowered under one set of definitions. Of its settings, only the horizon may vary by person."""

    name: str | None
    states: tuple[State, ...]
    cycle_length: Constraint  # in years
    horizon: Constraint  # the number of cycles, or a condition if `until`
    until: bool
    timing: TimingMethod
    weights: Constraint | None  # of each stage, for `timing weights`
    discounts: tuple[Constraint | None, ...]  # each payoff's discount factor
    moves_at: MoveMoment
    move_discounts: tuple[Constraint | None, ...]  # the same for a move in the cycle that begins at the stage
    discount_rates: tuple[Term | None, ...]  # the yearly rate behind each factor
    measures: tuple[Measure, ...]
    trackers: tuple[Tracker, ...] = ()
    inflow_tracker_values: TrackerValues = ()  # the trackers' values of people who join by an inflow
    partition: Constraint | None = None  # that the states' shares sum to 1, unless that is proved
    target_measures: Mapping[int, TargetMeasure] = field(default_factory=dict)  # by `Target.statement_index`
    part_payoffs: tuple[int, ...] = ()  # the payoff that each part belongs to

    @cached_property
    def account_discounts(self) -> tuple[Constraint | None, ...]:
        """Each account's discount factor. A part has its payoff's."""
        return self.discounts + tuple(self.discounts[payoff] for payoff in self.part_payoffs)

    @cached_property
    def account_move_discounts(self) -> tuple[Constraint | None, ...]:
        """Each account's discount factor for the moves."""
        return self.move_discounts + tuple(self.move_discounts[payoff] for payoff in self.part_payoffs)

    @property
    def settings(self) -> list[Constraint]:
        """The constraints that belong to the whole chain rather than to a state, its measures' included."""
        measures = [constraint for measure in self.measures for constraint in (measure.amount, measure.over)]
        settings = (self.cycle_length, self.horizon, self.weights, self.partition, *self.discount_factors, *measures)
        return [setting for setting in settings if setting]

    @property
    def discount_factors(self) -> list[Constraint]:
        """Each distinct discount factor, of the stages and of the moves."""
        return list(dict.fromkeys(filter(None, (*self.discounts, *self.move_discounts))))

    @cached_property
    def partitioned(self) -> bool:
        """Whether it is a partitioned survival model, whose states have shares in place of transitions."""
        return any(state.share for state in self.states)

    @cached_property
    def inflow_entry_points(self) -> tuple[EntryPoint, ...]:
        """Where the inflows put their people."""
        values = self.inflow_tracker_values
        return tuple(EntryPoint(index, values) for index, state in enumerate(self.states) if state.inflow)

    @property
    def personal_horizon(self) -> bool:
        """Whether the horizon may differ from person to person."""
        return bool(self.horizon.term.flags & PERSON)

    @cached_property
    def payoffs_in_horizon(self) -> tuple[PaidEarlierTerm, ...]:
        """The calls of `paid_last_cycle` and `paid_so_far` that its horizon reads."""
        parts = bottom_up([self.horizon.term], lambda term: not term.flags & POPULATION)
        return tuple(term for term in parts if isinstance(term, PaidEarlierTerm))

    @property
    def has_broken_horizon(self) -> bool:
        """Whether a compile error leaves the number of cycles unknown."""
        return bool(self.horizon.term.broken or self.cycle_length.term.broken)

    @property
    def is_open(self) -> bool:
        """Whether it is an open cohort: some state has an inflow."""
        return bool(self.inflow_entry_points)


@dataclass(frozen=True, eq=False)
class ChainRun:
    """One run of a chain within an arm. All who arrive in the chain under the same definitions run together."""

    chain: Chain
    reachable: tuple[int, ...]  # the states that they can reach
    entry_points: tuple[EntryPoint, ...]

    @cached_property
    def all_entry_points(self) -> tuple[EntryPoint, ...]:
        """Its own, and then those of its chain's inflows."""
        return self.entry_points + self.chain.inflow_entry_points

    @property
    def has_inflow(self) -> bool:
        """Whether an inflow adds people to it."""
        return self.chain.is_open and bool(self.reachable)

    @property
    def state_constraints(self) -> list[Constraint]:
        """The constraints of the states that can be reached."""
        return [constraint for state in self.reachable for constraint in self.chain.states[state].constraints]

    @cached_property
    def reads_population(self) -> bool:
        """Whether it reads `count` or has an inflow, so that its totals are not proportional to those who enter."""
        constraints = [self.chain.horizon, *self.state_constraints]
        return self.chain.is_open or any(constraint.term.flags & POPULATION for constraint in constraints)
