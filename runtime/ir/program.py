"""The Program: a model lowered to terms and indices. It is all that the engine needs, and it pickles."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.terms import PEOPLE, PERSON, Term

TrackerValues = tuple[Term, ...]  # each tracker's value
Amounts = tuple[tuple[int, Term], ...]  # each with the index of its payoff, or of the state that it moves people to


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
    constraints: tuple[Constraint, ...]
    place: Hashable
    memory: TrackerValues = ()
    updates: tuple[Constraint, ...] = ()
    state: int | None = None
    run: int | None = None
    entry_point: int | None = None
    anchor: str = ""
    unchecked: Constraint | None = None


class EntryPoint(NamedTuple):
    """A way into a state: with the trackers at these values."""

    state: int
    memory: TrackerValues


@dataclass(frozen=True, eq=False)
class Reward:
    """A payoff written directly in a state. `when` is `initial`, `final` or empty."""

    payoff: int
    when: str
    amount: Term
    constraint: Constraint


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
    transitions: tuple[tuple[EntryPoint, Term], ...]
    flows: Amounts
    rewards: tuple[Reward, ...]
    reads_tunnel: bool
    tunnels: Constraint | None
    inflow: Constraint | None = None
    share: Constraint | None = None
    gain: Constraint | None = None

    def rewards_at(self, *moments: str) -> list[Reward]:
        """At a stage that is `initial`, `final`, both or neither. The last of these replaces a payoff's others."""
        return list({r.payoff: r for when in ("", *moments) for r in self.rewards if r.when == when}.values())

    @property
    def own_constraints(self) -> list[Constraint]:
        settings = (self.tunnels, self.inflow, self.share, self.gain)
        return list(filter(None, [*(reward.constraint for reward in self.rewards), *settings]))

    @property
    def constraints(self) -> list[Constraint]:
        return [
            *self.own_constraints,
            *(constraint for step in self.steps for constraint in (*step.constraints, *step.updates)),
        ]


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    amount: Constraint
    over: Constraint | None


@dataclass(frozen=True, eq=False)
class TargetMeasure:
    """How a `target` line reads a chain: its measure, in the cycles `where` that holds, by the `row` of its table."""

    measure: Measure
    where: Constraint | None
    row: Constraint | None

    @property
    def constraints(self) -> tuple[Constraint | None, ...]:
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
    cycle_length: Constraint
    horizon: Constraint
    until: bool
    timing: str
    weights: Constraint | None
    discounts: tuple[Constraint | None, ...]
    discount_rates: tuple[Term | None, ...]
    measures: tuple[Measure, ...]
    trackers: tuple[Tracker, ...] = ()
    newcomers: TrackerValues = ()
    partition: Constraint | None = None
    target_measures: Mapping[int, TargetMeasure] = field(default_factory=dict)

    @property
    def settings(self) -> list[Constraint]:
        measures = [constraint for measure in self.measures for constraint in (measure.amount, measure.over)]
        own = (self.cycle_length, self.horizon, self.weights, self.partition)
        return list(filter(None, (*own, *self.discounts, *measures)))

    @cached_property
    def partitioned(self) -> bool:
        return any(state.share for state in self.states)

    @cached_property
    def inlets(self) -> tuple[EntryPoint, ...]:
        """Where the inflows lead."""
        return tuple(EntryPoint(index, self.newcomers) for index, state in enumerate(self.states) if state.inflow)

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
    entry_points: tuple[EntryPoint, ...]

    @property
    def joined(self) -> bool:
        """Whether newcomers can join it."""
        return self.chain.open and bool(self.live)

    @cached_property
    def reads_people(self) -> bool:
        """Whether its totals are out of proportion to the people who enter: it reads `count`, or others join."""
        constraints = [
            self.chain.horizon,
            *(constraint for state in self.live for constraint in self.chain.states[state].constraints),
        ]
        return self.chain.open or any(constraint.term.flags & PEOPLE for constraint in constraints)


@dataclass(frozen=True, eq=False)
class Arm:
    """One strategy in one subgroup."""

    subgroup: str | None
    strategy: str
    label: str
    cohort: Constraint
    tree: tuple[Step, ...]
    runs: tuple[Run, ...]
    wtp: Constraint | None
    trackers: tuple[Tracker, ...] = ()


@dataclass(frozen=True, eq=False)
class Subgroup:
    name: str | None
    label: str | None
    weight: Constraint | None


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
    needs_simulation: tuple[Diagnostic, ...] = ()  # why it can only be simulated

    @property
    def compares_costs(self) -> bool:
        """Whether strategies are judged by cost per effect, rather than by one payoff or not at all."""
        return self.comparison is not None and self.comparison.cost is not None

    @cached_property
    def constraints(self) -> list[Constraint]:
        """Every formula that someone may come to."""
        constraints = [subgroup.weight for subgroup in self.subgroups]
        for arm in self.arms:
            constraints += [
                arm.cohort,
                arm.wtp,
                *(constraint for step in arm.tree for constraint in (*step.constraints, *step.updates)),
            ]
            for run in arm.runs:
                constraints += [
                    *run.chain.settings,
                    *(c for state in run.live for c in run.chain.states[state].constraints),
                ]
        return list(dict.fromkeys(filter(None, constraints)))

    @cached_property
    def reads(self) -> int:
        """The bits of the inputs that its formulas name."""
        return reduce(or_, (constraint.term.inputs for constraint in self.constraints), 0)


MOST_CYCLES = 100_000
# A horizon that reads `count` is found by following the cohort, which with a tunnel takes cycles² of work.
# So past this many cycles, the search goes on only in a chain of at most this many states.
MOST_SEARCHED = 10_000


def decisions(tree: Sequence[Step]) -> dict[int, list[int]]:
    """The options of each decision, by their steps."""
    options: dict[int, list[int]] = {}
    for index, step in enumerate(tree):
        if index and step.probability is None:
            options.setdefault(step.parent, []).append(index)
    return options
