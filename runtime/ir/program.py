"""The Program: a model lowered to terms and indices. It is all that the engines need, and it pickles.

Its trees are in `trees.py`, and its Markov chains in `chains.py`.

An *account* is a payoff or a part of one, and the engines keep a total for each. The payoffs come first, so a payoff's
index is its account's too. What is paid to a part is paid to its payoff as well. So whatever reads only payoffs sees
the whole of each, and a model without parts has nothing more to run.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_

from sojourn.grammar.diagnostics import Diagnostic, Span
from sojourn.runtime.ir.chains import (
    ChainRun,
    Tracker,
)
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.outcomes import Outcome
from sojourn.runtime.ir.terms import CurveTerm, Term, bits
from sojourn.runtime.ir.trees import Step, tree_constraints

MAX_ARMS = 100_000  # of a model with families

Factors = Mapping[str, float | str]  # the values that a family's member has, by the factors' names


@dataclass(frozen=True, eq=False)
class Target:
    """One observed value of a measure, for calibration. A `target` line that reads a table gives one for each row."""

    span: Span
    statement_index: int  # which `target` line it comes from, counted from 0
    measure: str
    key: str | None  # of its row in the table
    row: int | None
    strategy: str
    subgroup: str | None  # None to pool them all
    likelihood: str  # a key of `LIKELIHOODS`
    observed: Term
    spread: Term  # the likelihood's `n` or `sd`
    is_ratio: bool  # whether its measure has `over`
    numeric_key: str = ""  # the part of `key` that is numbers or bands, such as `55-59`
    named_key: str = ""  # the part that is names, such as `Female`

    def applies_to(self, arm: Arm) -> bool:
        """Whether this arm counts towards the target."""
        return arm.strategy == self.strategy and self.subgroup in (None, arm.subgroup)


@dataclass(frozen=True, eq=False)
class Arm:
    """One strategy in one subgroup: a decision tree, and the runs of the chains that its leaves jump into."""

    subgroup: str | None
    strategy: str
    label: str
    cohort: Constraint  # how many people enter
    tree: tuple[Step, ...]
    runs: tuple[ChainRun, ...]
    wtp: Constraint | None  # the willingness to pay
    trackers: tuple[Tracker, ...] = ()
    family: str | None = field(default=None, kw_only=True)  # of which its strategy is a member
    factors: Factors = field(default_factory=dict, kw_only=True)  # its strategy's, which its terms hold as constants
    cycle_length: Term = field(kw_only=True)  # of the top level, which curves follow outside a chain

    @property
    def has_inflow(self) -> bool:
        """Whether people join any of its chains on the way."""
        return any(run.chain.is_open for run in self.runs)

    @property
    def starts_with_counts(self) -> bool:
        """Whether a `start` has branches that need not sum to 1, and so may give numbers of people."""
        return any(step.anchor == "start" and step.unchecked for step in self.tree)


@dataclass(frozen=True, eq=False)
class Subgroup:
    """A `subgroup` line. A model without any has one subgroup, whose fields are all None."""

    name: str | None
    label: str | None
    weight: Constraint | None
    family: str | None = None  # of which it is a member
    factors: Factors = field(default_factory=dict)


@dataclass(frozen=True)
class Payoff:
    """A `payoff` line: something that is summed over the cohort, such as costs or QALYs."""

    name: str
    label: str
    hidden: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Part(Payoff):
    """A part of a payoff. Its `name` and `label` stand alone: `cost.drug`, and "Cost: Drugs"."""

    payoff: int
    own_label: str  # without its payoff's

    @property
    def own_name(self) -> str:
        """Its name without its payoff's: `drug`."""
        return self.name.partition(".")[2]


@dataclass(frozen=True)
class Comparison:
    """How strategies are judged: a `compare`, `maximize` or `minimize` line."""

    cost: int | None  # the index of a payoff, or None if the effect alone decides
    effect: int  # the index of a payoff
    sign: int  # -1 if less of the effect is better, or else 1


@dataclass(frozen=True, eq=False)
class Program:
    """A whole compiled model. `printer.format_program` lists one."""

    terms: tuple[Term, ...] = field(repr=False)  # first, and each after its arguments, so pickle never recurses deeply
    inputs: Inputs
    payoffs: tuple[Payoff, ...]
    comparison: Comparison | None
    subgroups: tuple[Subgroup, ...]
    arms: tuple[Arm, ...]
    targets: tuple[Target, ...] = ()
    outcomes: tuple[Outcome, ...] = ()
    needs_simulation: tuple[Diagnostic, ...] = ()  # why it can only be simulated
    parts: tuple[Part, ...] = ()  # by payoff. A payoff that has any has `other` as its last, and is their sum

    @property
    def shown_payoffs(self) -> dict[int, Payoff]:
        """The payoffs that printed tables have, by index: those that are compared, or else not `hidden`."""
        compared = (self.comparison.cost, self.comparison.effect) if self.comparison else ()
        return {index: payoff for index, payoff in enumerate(self.payoffs) if index in compared or not payoff.hidden}

    @property
    def hidden_names(self) -> set[str]:
        """The names of the other payoffs."""
        return {payoff.name for payoff in self.payoffs} - {payoff.name for payoff in self.shown_payoffs.values()}

    @cached_property
    def accounts(self) -> tuple[Payoff, ...]:
        """All that the engines total: the payoffs, and then their parts."""
        return self.payoffs + self.parts

    @property
    def reported(self) -> tuple[Payoff | Outcome, ...]:
        """What each row of results has a number for: the payoffs, and then the outcomes."""
        return (*self.payoffs, *self.outcomes)

    @cached_property
    def curves(self) -> list[CurveTerm]:
        """The survival curves that its formulas hold."""
        return [term for term in self.terms if isinstance(term, CurveTerm)]

    @cached_property
    def has_families(self) -> bool:
        """Whether some strategy or subgroup is a member of a family."""
        return any(arm.family for arm in self.arms) or any(subgroup.family for subgroup in self.subgroups)

    @property
    def compares_costs(self) -> bool:
        """Whether strategies are judged by cost per effect, rather than by one payoff or not at all."""
        return self.comparison is not None and self.comparison.cost is not None

    @cached_property
    def arm_index(self) -> dict[Arm, int]:
        """Each arm's position in `arms`."""
        return {arm: index for index, arm in enumerate(self.arms)}

    @cached_property
    def subgroups_by_name(self) -> dict[str | None, Subgroup]:
        """The subgroups. That of a model without any is under None."""
        return {subgroup.name: subgroup for subgroup in self.subgroups}

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The constraints of all formulas outside unreachable states."""
        constraints = [subgroup.weight for subgroup in self.subgroups]
        for arm in self.arms:
            constraints += [arm.cohort, arm.wtp, *tree_constraints(arm.tree)]
            for run in arm.runs:
                constraints += run.chain.settings + run.state_constraints
        return list(dict.fromkeys(filter(None, constraints)))

    @cached_property
    def inputs_read(self) -> int:
        """A bit for each input that those formulas, or the outcomes, read directly."""
        in_outcomes = sum(1 << index for index in self.outcome_inputs)
        return reduce(or_, (constraint.term.inputs for constraint in self.constraints), in_outcomes)

    @cached_property
    def outcome_inputs(self) -> list[int]:
        """The indices of the inputs that outcomes read directly."""
        return list(bits(reduce(or_, (outcome.inputs_read for outcome in self.outcomes), 0)))
