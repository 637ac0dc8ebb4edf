"""The Program: a model lowered to terms and indices. It is all that the engine needs, and it pickles."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import Literal

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.inputs import Inputs
from sojourn.runtime.terms import PEOPLE, Term

Demand = Literal["number", "probability", "rest", "sum", "not negative", "positive", "whole", "count"]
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
    `state` is the state that it jumps to, and `run` which of the arm's runs that is, from a strategy's tree.
    `place` finds it in the graph.
    """

    parent: int
    probability: Term | None
    payoffs: Amounts
    checks: tuple[Check, ...]
    place: Hashable
    state: int | None = None
    run: int | None = None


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

    A state that reads `_tunnel` has `tunnels`: its limit, or the horizon if that comes first.
    """

    name: str
    steps: tuple[Step, ...]
    moves: Amounts
    flows: Amounts
    rewards: tuple[Reward, ...]
    reads_tunnel: bool
    tunnels: Check | None

    @property
    def checks(self) -> list[Check]:
        own = filter(None, [*(reward.check for reward in self.rewards), self.tunnels])
        return [*own, *(check for step in self.steps for check in step.checks)]


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    amount: Check
    over: Check | None


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain under one set of definitions. `horizon` is its number of cycles, or with `until` a condition."""

    name: str | None
    states: tuple[State, ...]
    cycle_length: Check
    horizon: Check
    until: bool
    timing: str
    weights: Check | None
    discounts: tuple[Check | None, ...]
    measures: tuple[Measure, ...]

    @property
    def settings(self) -> list[Check]:
        measures = [check for measure in self.measures for check in (measure.amount, measure.over)]
        return list(filter(None, (self.cycle_length, self.horizon, self.weights, *self.discounts, *measures)))


@dataclass(frozen=True, eq=False)
class Run:
    """The arrivals of an arm that share a chain and its definitions. `live` lists the states that they can reach."""

    chain: Chain
    live: tuple[int, ...]

    @cached_property
    def reads_people(self) -> bool:
        """Whether what becomes of a person depends on the others."""
        checks = [self.chain.horizon, *(check for state in self.live for check in self.chain.states[state].checks)]
        return any(check.term.flags & PEOPLE for check in checks)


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

    @cached_property
    def checks(self) -> list[Check]:
        """Every formula that someone may come to."""
        checks = [subgroup.weight for subgroup in self.subgroups]
        for arm in self.arms:
            checks += [arm.cohort, arm.wtp, *(check for step in arm.tree for check in step.checks)]
            for run in arm.runs:
                checks += [*run.chain.settings, *(c for state in run.live for c in run.chain.states[state].checks)]
        return list(dict.fromkeys(filter(None, checks)))

    @cached_property
    def reads(self) -> int:
        """The bits of the inputs that its formulas name."""
        return reduce(or_, (check.term.inputs for check in self.checks), 0)
