"""The Program: a model lowered to terms and indices. It is all that the engine needs, and it pickles."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import Literal, NamedTuple

from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.runtime.inputs import Inputs
from sojourn.runtime.terms import PEOPLE, PERSON, Term

Demand = Literal[
    "number",
    "probability",
    "rest",
    "sum",
    "share",
    "gain",
    "everyone",
    "not negative",
    "positive",
    "whole",
    "count",
    "integer",
]
Memory = tuple[Term, ...]  # each tracker's value
Amounts = tuple[tuple[int, Term], ...]  # each with the index of its payoff, or of the state that it moves people to


@dataclass(frozen=True, eq=False)
class Check:
    """What a formula must satisfy wherever someone reaches it.

    `what` and `parts` serve the message: the formula's role, and the named values in it.
    """

    demand: Demand
    term: Term
    span: Span
    what: str
    parts: tuple[tuple[Span, Term], ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """A node of a tree with the branch that leads to it. A tree lists its steps parents first.

    `probability` is None for an option. `checks` apply to whoever reaches this step, and cover its branches.
    `state` is the state that it jumps to. From a strategy's tree, `run` is which of the arm's runs that is, and `door`
    which of the run's. `place` finds it in the graph.

    `memory` is what the trackers hold once past this step. In a state's tree, all terms read the trackers as they were
    at the start of the cycle: the `set` lines on the way are worked in. `updates` checks this step's own, and matters
    to a cohort only as far as its rows tell the values.

    For a simulation, `anchor` names the subtree or `start` that this step enters, and `unchecked` stands for branches
    that need not be probabilities.
    """

    parent: int
    probability: Term | None
    payoffs: Amounts
    checks: tuple[Check, ...]
    place: Hashable
    memory: Memory = ()
    updates: tuple[Check, ...] = ()
    state: int | None = None
    run: int | None = None
    door: int | None = None
    anchor: str = ""
    unchecked: Check | None = None


class Door(NamedTuple):
    """A way into a state: with the trackers at these values."""

    state: int
    memory: Memory


@dataclass(frozen=True, eq=False)
class Reward:
    """A payoff written directly in a state. `when` is `initial`, `final` or empty."""

    payoff: int
    when: str
    amount: Term
    check: Check


@dataclass(frozen=True, eq=False)
class State:
    """`moves` and `flows` are the tree summed over its paths: where a person goes, and pays on the way.
    `passages` splits the moves by what the trackers then hold.

    A state that reads `_tunnel` has `tunnels`: its limit, or the horizon if that comes first. In a partitioned chain
    it has a `share` and no moves, and if it is absorbing the share's `gain` since the stage before.
    `inflow` gives the people who join it in a cycle.
    """

    name: str
    steps: tuple[Step, ...]
    moves: Amounts
    passages: tuple[tuple[Door, Term], ...]
    flows: Amounts
    rewards: tuple[Reward, ...]
    reads_tunnel: bool
    tunnels: Check | None
    inflow: Check | None = None
    share: Check | None = None
    gain: Check | None = None

    def rewards_at(self, *moments: str) -> list[Reward]:
        """At a stage that is `initial`, `final`, both or neither. The last of these replaces a payoff's others."""
        return list({r.payoff: r for when in ("", *moments) for r in self.rewards if r.when == when}.values())

    @property
    def own_checks(self) -> list[Check]:
        settings = (self.tunnels, self.inflow, self.share, self.gain)
        return list(filter(None, [*(reward.check for reward in self.rewards), *settings]))

    @property
    def checks(self) -> list[Check]:
        return [*self.own_checks, *(check for step in self.steps for check in (*step.checks, *step.updates))]


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    amount: Check
    over: Check | None


@dataclass(frozen=True, eq=False)
class Aim:
    """How a `target` line reads a chain: its measure, in the cycles `where` that holds, by the `row` of its table."""

    measure: Measure
    where: Check | None
    row: Check | None

    @property
    def checks(self) -> tuple[Check | None, ...]:
        return self.measure.amount, self.measure.over, self.where, self.row


@dataclass(frozen=True, eq=False)
class Target:
    """One observed value of a measure, from the `target` line of this number. Without a subgroup, it pools them."""

    span: Span
    line: int
    measure: str
    key: str | None
    row: int | None
    strategy: str
    subgroup: str | None
    family: str
    observed: Term
    spread: Term
    is_ratio: bool

    def holds_in(self, arm: Arm) -> bool:
        return arm.strategy == self.strategy and self.subgroup in (None, arm.subgroup)


@dataclass(frozen=True)
class Tracker:
    """`limits` are those of a bounded tracker."""

    name: str
    label: str
    span: Span
    limits: tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain under one set of definitions. `horizon` is its number of cycles, or with `until` a condition.

    `discounts` has each payoff's discount factor, and `discount_rates` the yearly rate behind it.
    Of the settings, only the horizon may differ between people. `newcomers` is the memory of those who join by an
    inflow. `partition` checks that the states' shares sum to 1, where that is not proved.
    """

    name: str | None
    states: tuple[State, ...]
    cycle_length: Check
    horizon: Check
    until: bool
    timing: str
    weights: Check | None
    discounts: tuple[Check | None, ...]
    discount_rates: tuple[Term | None, ...]
    measures: tuple[Measure, ...]
    trackers: tuple[Tracker, ...] = ()
    newcomers: Memory = ()
    partition: Check | None = None
    aims: Mapping[int, Aim] = field(default_factory=dict)

    @property
    def settings(self) -> list[Check]:
        measures = [check for measure in self.measures for check in (measure.amount, measure.over)]
        own = (self.cycle_length, self.horizon, self.weights, self.partition)
        return list(filter(None, (*own, *self.discounts, *measures)))

    @cached_property
    def partitioned(self) -> bool:
        return any(state.share for state in self.states)

    @cached_property
    def inlets(self) -> tuple[Door, ...]:
        """Where the inflows lead."""
        return tuple(Door(index, self.newcomers) for index, state in enumerate(self.states) if state.inflow)

    @property
    def personal_horizon(self) -> bool:
        """Whether the horizon may differ from person to person."""
        return bool(self.horizon.term.flags & PERSON)

    @property
    def untimed(self) -> bool:
        """Whether a fault leaves the number of cycles unknown."""
        return bool(self.horizon.term.broken or self.cycle_length.term.broken)

    @property
    def open(self) -> bool:
        return bool(self.inlets)


@dataclass(frozen=True, eq=False)
class Run:
    """The arrivals of an arm that share a chain and its definitions. `live` lists the states that they can reach."""

    chain: Chain
    live: tuple[int, ...]
    doors: tuple[Door, ...]

    @property
    def joined(self) -> bool:
        """Whether newcomers can join it."""
        return self.chain.open and bool(self.live)

    @cached_property
    def reads_people(self) -> bool:
        """Whether its totals are out of proportion to the people who enter: it reads `count`, or others join."""
        checks = [self.chain.horizon, *(check for state in self.live for check in self.chain.states[state].checks)]
        return self.chain.open or any(check.term.flags & PEOPLE for check in checks)


@dataclass(frozen=True, eq=False)
class Arm:
    """One strategy in one subgroup."""

    subgroup: str | None
    strategy: str
    label: str
    cohort: Check
    tree: tuple[Step, ...]
    runs: tuple[Run, ...]
    wtp: Check | None
    trackers: tuple[Tracker, ...] = ()


@dataclass(frozen=True, eq=False)
class Subgroup:
    name: str | None
    label: str | None
    weight: Check | None


@dataclass(frozen=True)
class Payoff:
    name: str
    label: str


@dataclass(frozen=True)
class Comparison:
    """Without a `cost`, the effect alone decides. `sign` is -1 where less of the effect is better."""

    cost: int | None
    effect: int
    sign: int


@dataclass(frozen=True, eq=False)
class Program:
    # First, and each after its arguments: pickle then never recurses deeply.
    terms: tuple[Term, ...] = field(repr=False)
    inputs: Inputs
    payoffs: tuple[Payoff, ...]
    comparison: Comparison | None
    subgroups: tuple[Subgroup, ...]
    arms: tuple[Arm, ...]
    targets: tuple[Target, ...] = ()
    obstacles: tuple[Diagnostic, ...] = ()  # why it can only be simulated

    @cached_property
    def checks(self) -> list[Check]:
        """Every formula that someone may come to."""
        checks = [subgroup.weight for subgroup in self.subgroups]
        for arm in self.arms:
            checks += [arm.cohort, arm.wtp, *(check for step in arm.tree for check in (*step.checks, *step.updates))]
            for run in arm.runs:
                checks += [*run.chain.settings, *(c for state in run.live for c in run.chain.states[state].checks)]
        return list(dict.fromkeys(filter(None, checks)))

    @cached_property
    def reads(self) -> int:
        """The bits of the inputs that its formulas name."""
        return reduce(or_, (check.term.inputs for check in self.checks), 0)
