"""The trees of the Program: a strategy's decision tree, and the branches of a state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import Term

TrackerValues = tuple[Term, ...]  # each tracker's value
Amounts = tuple[tuple[int, Term], ...]  # each with the index of its payoff or state


@dataclass(frozen=True, eq=False)
class Hazard:
    """What a branch is given `at rate` or `at curve`. `lowering/hazards.py` turns it into a cycle's probability."""

    source: Term  # a yearly rate, or a curve
    span: Span
    cycle_length: Term
    cycles_passed: Term | None = None  # on a curve's clock: the chain's, or that of the stay in the state
    since_entry: bool = False
    parts: tuple[tuple[Span, Term], ...] = ()  # as a constraint's


@dataclass(frozen=True, eq=False)
class Step:
    """A node of a tree, with the branch that leads to it. A tree is a list of steps, parents first.

    In a state's tree, every term reads the trackers as they were at the start of the cycle: the `set` lines on the
    way to it are already substituted.
    """

    parent: int  # its index in the tree
    probability: Term | None  # None for an option of a decision
    payoffs: Amounts  # paid by whoever reaches this step
    constraints: tuple[Constraint, ...]  # hold for whoever reaches this step, and cover the branches that leave it
    node_id: Hashable  # in the model's graph: the edge that leads to it, or for the root its node
    tracker_values: TrackerValues = ()  # the trackers' values after this step
    updates: tuple[Constraint, ...] = ()  # on its `set` lines. A cohort checks only values that its rows determine
    state: int | None = None  # the state that it jumps to
    run: int | None = None  # for a jump from a strategy's tree: the index in `Arm.runs`
    entry_point: int | None = None  # and the index in that run's `entry_points`
    anchor: str = ""  # the subtree or `start` that it enters, by which a simulation addresses its random numbers
    unchecked: Constraint | None = None  # set under `branches unchecked`, for a simulation to report them
    parts: Amounts = ()  # the amounts of `payoffs` once more, by the accounts of their parts
    hazard: Hazard | None = None  # from which `probability` follows, if the branch has one

    @property
    def payments(self) -> Amounts:
        """What is paid here, by account."""
        return self.payoffs + self.parts


def find_decisions(tree: Sequence[Step]) -> dict[int, list[int]]:
    """The decisions in a tree: the step of each, with the steps of its options."""
    options: dict[int, list[int]] = {}
    for index, step in enumerate(tree):
        if index and step.probability is None:
            options.setdefault(step.parent, []).append(index)
    return options


def tree_constraints(tree: Sequence[Step]) -> list[Constraint]:
    """The constraints of these steps, those on their `set` lines included."""
    return [constraint for step in tree for constraint in (*step.constraints, *step.updates)]
