"""The values that a formula takes for the people who are really in a state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import cohorts
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.microsimulation.observers import Occasion
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.microsimulation.runs import BASE_CASE, SimulationRun
from sojourn.runtime.engines.tree import Tree
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm, Run, Step
from sojourn.runtime.ir.terms import PEOPLE, PERSON, Term
from sojourn.runtime.passes.plans import lay_out

_PEOPLE_WATCHED = 2000
Probe = tuple[int, Term]  # a state, and what to read in it


@dataclass(frozen=True)
class ObservedRange:
    """The least and the greatest value at each stage, or NaN where nobody is there."""

    low: Array
    high: Array

    def add(self, stage: int, values: Array) -> None:
        if stage < len(self.low) and values.size:
            self.low[stage] = np.fmin(self.low[stage], values.min())
            self.high[stage] = np.fmax(self.high[stage], values.max())

    @property
    def farthest(self) -> Array:
        """From 0, at each stage. It is 0 where nobody is there."""
        return np.nan_to_num(np.where(np.abs(self.low) > np.abs(self.high), self.low, self.high))


def tree_of(context: AuditContext, arm: Arm) -> Tree:
    choices = context.choices[context.program.arms.index(arm)]
    return Tree(context.program, arm, context.evaluator, Violations.of(context.evaluator), choices)


def observe(context: AuditContext, arm: Arm, history: History, probes: Sequence[Probe]) -> list[ObservedRange]:
    """At the stages that begin a cycle."""
    cycles = len(history.counts) - 1
    evaluator = context.evaluator.up_to_stage(cycles)
    counting = evaluator.with_people(history.counts)
    found, personal = [], []
    for state, term in probes:
        if term.flags & PERSON:
            found.append(ObservedRange(np.full(cycles, np.nan), np.full(cycles, np.nan)))
            personal.append((state, term, found[-1]))
        else:
            values = (counting if term.flags & PEOPLE else evaluator)(term).reshape(-1)
            values = np.where(history.counts[:, state, 0] != 0, values, np.nan)[:cycles]
            found.append(ObservedRange(values, values))
    if personal:
        (_watch_people if context.simulated else _watch_rows)(context, arm, history, personal)
    return found


def _watch_rows(
    context: AuditContext, arm: Arm, history: History, probes: list[tuple[int, Term, ObservedRange]]
) -> None:
    run, cycles, tree = history.run, len(history.counts) - 1, tree_of(context, arm)
    start = tree.starts(tree.reach(0, tree.cohort))[arm.runs.index(run)]
    layout = lay_out(run, cycles, context.evaluator)
    frames = {state: context.evaluator.along(layout.kinds(state)) for state, _, _ in probes}
    for stage, people in zip(range(cycles), cohorts(run, layout, start, context.evaluator, cycles), strict=False):
        now = {
            state: evaluator.at_stages([stage]).with_people(history.counts[[stage]])
            for state, evaluator in frames.items()
        }
        for state, term, seen in probes:
            there = people[layout.rows(state), 0] != 0
            if there.any():
                seen.add(stage, np.broadcast_to(now[state](term).reshape(-1), len(there))[there])


def _watch_people(
    context: AuditContext, arm: Arm, history: History, probes: list[tuple[int, Term, ObservedRange]]
) -> None:
    trial = SimulationRun(context.program, (arm,), (context.choices[context.program.arms.index(arm)],), context.seed)
    people, violations = range(min(context.people, _PEOPLE_WATCHED)), Violations.of(context.evaluator)
    next(trial.outcomes(context.evaluator, BASE_CASE, people, violations, [_Onlooker(history.run, probes)]))


@dataclass
class _Onlooker:
    """A witness who reads the probes for each party that begins a cycle."""

    run: Run
    probes: list[tuple[int, Term, ObservedRange]]
    inside: bool = False

    def enters(self, run: Run, cycles: int | None) -> None:
        self.inside = run is self.run

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        for own, term, seen in self.probes if self.inside and occasion != "last" else ():
            if own == state:
                seen.add(subset.stage or 0, np.asarray(subset(term)))

    def passes(self, step: Step, subset: Subset) -> None:
        pass

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        pass
